"""Equations, definitions and derived parameters given as text, turned into the arguments of a Model."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

import symengine as se

from contin import limits
from contin.errors import InputError, finite_number
from contin.formats.text.scope import Definition, Scope
from contin.formats.text.source import Source, shortened
from contin.formats.text.tokens import PLAIN_SIGNS, tightened
from contin.formats.text.values import is_constant, read_number
from contin.formats.text.written import PastedScope, WrittenScope
from contin.model.declarations import TABLES
from contin.model.names import NAME, Names, is_name
from contin.model.notation import Expr

_AT_T = r"(?:\(t\))?"
_LEFT_SIDE = re.compile(rf"d({NAME}){_AT_T}/dt|({NAME})'?{_AT_T}")
_HEADING = re.compile(rf"({NAME})(?:\(({NAME}(?:,{NAME})*)\))?")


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
    equations: Mapping[str, str],
    parameters: Mapping[str, Any],
    definitions: Mapping[str, str],
    history: Mapping[str, Any] | None,
    outputs: Mapping[str, str] | None,
    declared: Mapping[str, Any],
) -> dict[str, Any]:
    """The keyword arguments of Model for a model written as text. `declared` holds orders and the like."""
    written = as_table(equations, "equations", '{"N": "r*N*(1 - N(t-tau))"}')
    check_state_count(len(written))
    states = [_state_name(key) for key in written]
    given = {_name(k, "parameter"): v for k, v in as_table(parameters, "parameters", '{"tau": 1.0}').items()}
    defined = _definitions(definitions)
    Names([*states, *given, *defined])
    values = {name: _parameter(name, value, given) for name, value in given.items()}
    derived = {
        name: Definition(value, is_parameter=True)
        for name, value in values.items()
        if isinstance(value, Source)
    }
    scope = PastedScope(states, [name for name in values if name not in derived], defined | derived)
    texts = zip(states, written.values(), strict=True)
    return {
        "equations": scope.read_equations(
            _source(text, f"the equation for {state}") for state, text in texts
        ),
        "states": states,
        "parameters": values | scope.derived,
        "history": {
            state: history_formula(scope, _source(value, f"the history of {state}"))
            for state, value in respelt(as_table(history, "history", '{"N": 0.5}'), states).items()
        },
        "outputs": {
            _name(name, "output"): scope.read(_source(text, f"the output {name}"))
            for name, text in as_table(outputs, "outputs", '{"total": "S + I"}').items()
        },
        **{key: _declared(scope, key, value, states) for key, value in declared.items() if value is not None},
        "notes": list(scope.notes),
    }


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
    Names(map(str, values))
    known = Names(names)
    return {known.find(str(key)) or str(key): value for key, value in values.items()}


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
        heading = _HEADING.fullmatch(tightened(str(key)))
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
    if isinstance(value, str):
        if "," not in value or not is_constant(value, ("e", "pi")):
            return Source(value, what)
        value = read_number(value, what)
    return Source(repr(finite_number(value, f"Unless it is text, {what}")).removesuffix(".0"), what)


def _state_name(key: Any) -> str:
    """S from any of S, S', Ṡ, S(t) and dS/dt."""
    undotted = "".join(map(_undotted, str(key).translate(PLAIN_SIGNS)))
    match = _LEFT_SIDE.fullmatch(tightened(undotted))
    return (match[1] or match[2]) if match else _name(key, "state")


def _undotted(letter: str) -> str:
    parts = unicodedata.normalize("NFD", letter)
    return parts[:-1] if parts.endswith(("\u0307", "˙")) else letter


def _name(key: Any, kind: str) -> str:
    name = str(key).strip()
    if not is_name(name):
        raise InputError(
            f"'{shortened(key)}' cannot name a {kind}. Start with a letter, and use letters, digits and '_'."
        )
    return name
