"""Equations, definitions and derived parameters given as text, turned into the arguments of a Model."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import symengine as se

from contin import limits
from contin.errors import InputError, finite_number
from contin.formats.latex.formula import is_latex, plain_key
from contin.formats.text.left_sides import LeftSide, left_side
from contin.formats.text.scope import Definition, Scope
from contin.formats.text.source import Source, shortened
from contin.formats.text.tokens import LAPLACIAN, Tokenized, tightened
from contin.formats.text.unsupported import IN_SPACE
from contin.formats.text.values import is_constant, read_number
from contin.formats.text.written import PastedScope, WrittenScope
from contin.model.declarations import TABLES, refuse_other_spaces
from contin.model.names import MARKED_NAME, NAME, Names, is_name
from contin.model.notation import Expr, t, y

_HEADING = re.compile(rf"({MARKED_NAME})(?:\(({NAME}(?:,{NAME})*)\))?")


def parse_expression(
    text: str,
    *,
    parameters: Iterable[str],
    states: Iterable[str] = (),
    definitions: Mapping[str, str] | None = None,
    what: str = "the formula",
) -> Expr:
    """Read one formula.

    Parameters
    ----------
    text
        Such as "I + c/2*u^2".
    parameters, states
        The names that it may use. A parameter becomes the symbol of its declared name, and state number
        i becomes y(i), or y(i, t - tau).
    definitions
        Named expressions and functions, such as {"G(I)": "I/(1 + a*I)"}.
    what
        What errors call the formula.
    """
    scope = WrittenScope(list(states), list(parameters), _definitions(definitions))
    return scope.read(_source(text, what))


def model_arguments(
    equations: Mapping[Any, Any],
    parameters: Mapping[str, Any],
    definitions: Mapping[str, str],
    history: Mapping[str, Any] | None,
    outputs: Mapping[str, str] | None,
    declared: Mapping[str, Any],
) -> dict[str, Any]:
    """The keyword arguments of Model for a model written as text. `declared` holds orders and the like."""
    written = as_table(equations, "equations", '{"N": "r*N*(1 - N(t-tau))"}')
    check_state_count(len(written))
    refuse_other_spaces(declared.get("diffusion"), declared.get("length"))
    sides = [left_side(key) for key in written]
    states = [state for side in sides for state in side.states]
    given = {_name(k, "parameter"): v for k, v in as_table(parameters, "parameters", '{"tau": 1.0}').items()}
    if blank := [name for name, value in given.items() if isinstance(value, str) and value.strip() == "?"]:
        raise InputError(
            f"These parameters have no value: {', '.join(blank)}. Put a number in place of each '?'."
        )
    defined = _definitions(definitions)
    Names([*states, *given, *defined])
    values = {name: _parameter(name, value, given) for name, value in given.items()}
    derived = {
        name: Definition(value, is_parameter=True)
        for name, value in values.items()
        if isinstance(value, Source)
    }
    scope = PastedScope(states, [name for name in values if name not in derived], defined | derived)
    texts = zip(sides, written.values(), strict=True)
    sources = [_source(text, f"the equation for {side.state}") for side, text in texts]
    if declared.get("length") is not None:
        _refuse_terms_in_space(sources, [*states, *given, *defined])
    rates, implied = _first_order(scope, sides, sources)
    stated = {
        key: _declared(scope, key, value, states) for key, value in declared.items() if value is not None
    }
    for key in implied.keys() & stated.keys():
        raise InputError(f"The equations give the {key} already. Give them in one place.")
    past = scope
    if "diffusion" in implied | stated and "x" not in [*states, *given, *defined]:  # it is the position
        past = PastedScope(
            states, [*(name for name in values if name not in derived), "x"], defined | derived
        )
    return {
        "equations": rates,
        "states": states,
        "parameters": values | scope.derived,
        "history": {
            state: history_formula(past, _source(value, f"the history of {state}"))
            for state, value in respelt(as_table(history, "history", '{"N": 0.5}'), states).items()
        },
        "outputs": {
            _name(name, "output"): scope.read(_source(text, f"the output {name}"))
            for name, text in as_table(outputs, "outputs", '{"total": "S + I"}').items()
        },
        **implied,
        **stated,
        "notes": list(scope.notes),
    }


def _refuse_terms_in_space(sources: list[Source], names: list[str]) -> None:
    for source in sources:
        if isinstance(source, Tokenized) or is_latex(source.text):
            continue  # the LaTeX reader refuses these itself
        text = re.sub(r"\w+", lambda word: "a" if word[0] in names else word[0], source.text).replace(" ", "")
        for pattern, message in IN_SPACE.items():
            if pattern.search(text):
                raise source.error(message)
        if re.search(r"(?<![\w∂,])x\b", text):
            raise source.error("Coefficients that vary with the position x are not supported.")


def _first_order(
    scope: Scope, sides: list[LeftSide], sources: list[Source]
) -> tuple[list[Expr], dict[str, dict[str, Expr]]]:
    """The rate of each state, and the orders and diffusivities that the equations hold."""
    rates: list[Expr] = []
    implied: dict[str, dict[str, Expr]] = {}
    for side, source, rate in zip(sides, sources, scope.read_equations(sources), strict=True):
        if side.formula:
            rate = scope.solved(side.formula, rate, side.state + "'" * side.order)
        if side.order > 1:
            scope.notes[f"{side.states[-1]}' adds {', '.join(side.states[1:])} to the states."] = None
        if side.caputo is not None:
            order = scope.read(_source(side.caputo, f"the order of {side.state}"))
            implied.setdefault("orders", {})[side.state] = order
            scope.notes["The fractional derivatives are read as Caputo's."] = None
        rates += [y(scope.states[state]) for state in side.states[1:]]
        for call in (scope.has_laplacians and rate.atoms(se.FunctionSymbol)) or ():
            if call.get_name() == LAPLACIAN:
                spread = se.Dummy("spread")
                rate = rate.xreplace({call: spread})
                factor, rate = rate.diff(spread), rate.xreplace({spread: se.Integer(0)})
                varies = factor.atoms(se.FunctionSymbol) or factor.free_symbols & {t, spread}
                if call.args != (y(len(rates)),) or varies:
                    raise source.error(
                        "Cross-diffusion, and diffusion that is delayed or varies, are not supported. "
                        f"The equation may hold a constant times ∇²{side.state}."
                    )
                implied.setdefault("diffusion", {})[side.state] = factor
        rates.append(rate)
    return rates, implied


def _declared(scope: Scope, key: str, value: Any, states: list[str]) -> Any:
    if key in TABLES and isinstance(value, Mapping):
        named = respelt(value, states).items()
        return {state: scope.read(_source(v, f"the {TABLES[key]} {state}")) for state, v in named}
    return scope.read(_source(value, f"the {key}"))


def check_state_count(count: int) -> None:
    """Refuse early what Model would refuse only after every formula was read."""
    if count > limits.STATES:
        raise InputError(f"The model has {count:,} states, which is past the limit of {limits.STATES:,}.")


def respelt(values: Mapping[str, Any], names: list[str]) -> dict[str, Any]:
    """`values` under the spellings in `names`."""
    Names(map(plain_key, values))
    known = Names(names)
    return {known.find(plain_key(key)) or plain_key(key): value for key, value in values.items()}


def history_formula(scope: Scope, source: Source) -> Expr:
    expr = scope.read(source)
    if expr.atoms(se.FunctionSymbol):
        raise source.error("A history may use t and the parameters only, with '*' before a bracket.")
    return expr


def _parameter(name: str, value: Any, given: Mapping[str, Any]) -> Any:
    """A number, or the source of a formula in other parameters."""
    if not isinstance(value, str):
        return value
    what = f"the parameter {name}"
    return read_number(value, what) if is_constant(value, given) else Source(value, what)


def _definitions(definitions: Mapping[str, str] | None) -> dict[str, Definition]:
    found = []
    for key, text in as_table(definitions, "definitions", '{"G(I)": "I/(1 + a*I)"}').items():
        heading = _HEADING.fullmatch(tightened(plain_key(key)))
        if not heading:
            raise InputError(f"'{shortened(key)}' cannot be defined. Use a name, N, or a function, G(S, I).")
        arguments = tuple(re.findall(NAME, heading[2] or ""))
        Names(arguments)
        # With N(t) = S(t) + I(t), a bare N is meant too.
        definition = Definition(
            _source(text, f"the definition of {key}"), () if arguments == ("t",) else arguments
        )
        found.append((heading[1], definition))
    Names(name for name, _ in found)
    return dict(found)


def as_table(table: Any, what: str, example: str) -> Mapping[Any, Any]:
    if not isinstance(table, Mapping | None):
        raise InputError(f"Give the {what} as a table of names and values, such as {example}.")
    return table or {}


def _source(value: Any, what: str) -> Source:
    if isinstance(value, Source):
        return value
    if isinstance(value, str):
        if "," not in value or not is_constant(value, ("e", "pi")):
            return Source(value, what)
        value = read_number(value, what)
    return Source(repr(finite_number(value, f"Unless it is text, {what}")).removesuffix(".0"), what)


def _name(key: Any, kind: str) -> str:
    name = plain_key(key).strip()
    if not is_name(name):
        raise InputError(
            f"'{shortened(key)}' cannot name a {kind}. Start with a letter, and use letters, digits and '_'."
        )
    return name
