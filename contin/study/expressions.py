"""A user's formula, as text or as a Python function, made into a function of an equilibrium's values."""

import inspect
import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import symengine as se

from contin.equilibria.equilibrium import Equilibrium
from contin.errors import InputError, unknown_name
from contin.formats.latex.formula import is_latex, names_in
from contin.formats.text.equations import parse_expression
from contin.model.derivatives import Compiled
from contin.model.model import Model
from contin.model.names import NAME, declared_name, plain_name
from contin.model.notation import CURRENT, PAST, Expr, calls, t
from contin.study.digits import ROUNDING
from contin.study.setting import Setting

FREQUENCY = "frequency"


class UserFormula(NamedTuple):
    """`function` takes a value for each of `names`, in order."""

    names: tuple[str, ...]
    function: Callable[[list[float]], Any]

    def uses_frequency(self, model: Model) -> bool:
        return FREQUENCY in self.names and FREQUENCY not in [*model.parameters, *model.ties, *model.states]

    def at(self, equilibrium: Equilibrium, **extra: float) -> float:
        """The value, with each state standing for its value at the equilibrium. NaN where it is not real."""
        model = equilibrium.model
        known = {
            **extra,
            **model.parameters,
            **dict(zip(model.states, equilibrium.state.tolist(), strict=True)),
        }
        known |= {name: float(tie.subs(dict(model.parameters))) for name, tie in model.ties.items()}
        try:
            with np.errstate(all="ignore"):
                value = self.function([known[name] for name in self.names])
        except (ArithmeticError, ValueError):
            return math.nan
        try:
            number = complex(value)
        except (TypeError, ValueError, RuntimeError):
            raise InputError(f"The formula must give one number, not {value!r}.") from None
        return number.real if abs(number.imag) <= ROUNDING * abs(number.real) else math.nan


def formula_function(
    formula: str | Callable[..., Any], model: Model, definitions: Mapping[str, str] | None, at_crossing: bool
) -> UserFormula:
    """A formula in the parameters and the states; and, at a crossing, in its `frequency`."""
    own = [*model.parameters, *model.ties]
    parameters = own + [FREQUENCY] * (FREQUENCY not in [*own, *model.states])
    if isinstance(formula, str):
        expr = parse_expression(formula, parameters=parameters, states=model.states, definitions=definitions)
        found = _from_expression(_by_name(expr, model.states, at_rest=True))
    elif callable(formula):
        found = _from_function(formula, [*(parameters if at_crossing else own), *model.states])
    else:
        raise InputError(f"Give the formula as text or as a function, not {type(formula).__name__}.")
    if found.uses_frequency(model) and not at_crossing:
        raise InputError("'frequency' can be used only in a threshold, or in values with one range in vary.")
    return found


def without_frequency(definitions: Mapping[str, Any]) -> dict[str, Any]:
    """The definitions that do not rest on `frequency`, and so can be read beside a model's equations."""
    kept, dropped = dict(definitions), {FREQUENCY}
    while more := [key for key, text in kept.items() if dropped.intersection(_words(text))]:
        kept = {key: text for key, text in kept.items() if key not in more}
        dropped = {word for key in more for word in _words(key)[:1]}
    return kept


def read_with_adjoints(text: str, setting: Setting, adjoints: Sequence[str]) -> Expr:
    """A formula in which the adjoints are further states."""
    model, definitions = setting.model, without_frequency(setting.definitions)
    parameters, states = [*model.parameters, *model.ties], [*model.states, *adjoints]
    expr = parse_expression(text, parameters=parameters, states=states, definitions=definitions)
    return _by_name(expr, states, at_rest=False)


def _by_name(expr: Expr, states: Sequence[str], *, at_rest: bool) -> Expr:
    """y(i) as the symbol S, and y(i, s) as that too or as the call S(s), which `Model.equations` has."""
    named = {}
    for call in calls(expr):
        if call.get_name() == CURRENT:
            named[call] = se.Symbol(states[int(call.args[0])])
        elif call.get_name() == PAST:
            time, name = se.expand(call.args[0]), states[int(call.args[1])]
            named[call] = se.Symbol(name) if at_rest else se.Function(name)(time)
    return expr.xreplace(named)


def used_by(formula: str, definitions: Mapping[str, str]) -> dict[str, str]:
    """The definitions that a formula rests on."""
    used: dict[str, str] = {}
    wanted = set(_words(formula))
    while more := {
        k: text for k, text in definitions.items() if k not in used and wanted.intersection(_words(k)[:1])
    }:
        used |= more
        wanted = {word for text in more.values() for word in _words(text)}
    return used


def _words(text: Any) -> list[str]:
    words = names_in(str(text)) if is_latex(str(text)) else re.findall(NAME, str(text))
    return [plain_name(word) for word in words]


def _from_expression(expr: Expr) -> UserFormula:
    if calls(expr) or t in expr.free_symbols:
        raise InputError(
            "A formula may use the parameters and the states at equilibrium, but not the time t."
        )
    symbols = sorted(expr.free_symbols, key=str)
    inner = [se.Symbol(f"a{index}") for index in range(len(symbols))]  # symengine mistakes a user's x0
    compiled = Compiled(inner, [expr.xreplace(dict(zip(symbols, inner, strict=True)))], optimise=False)
    return UserFormula(tuple(symbol.name for symbol in symbols), lambda values: compiled(np.array(values))[0])


def _from_function(function: Callable[..., Any], known: list[str]) -> UserFormula:
    """The function's arguments are matched by name; `**values` takes all the rest."""
    keywords: dict[str, str] = {}
    for argument in inspect.signature(function).parameters.values():
        name = declared_name(argument.name, known)
        if argument.kind == argument.VAR_KEYWORD:
            keywords |= {name: name for name in known if name not in keywords.values()}
        elif argument.kind in (argument.POSITIONAL_ONLY, argument.VAR_POSITIONAL):
            raise InputError("The formula's arguments must be named after parameters and states.")
        elif name in known:
            keywords[argument.name] = name
        elif argument.default is argument.empty:
            raise unknown_name("argument of the formula", name, known)
    return UserFormula(
        tuple(keywords.values()), lambda values: function(**dict(zip(keywords, values, strict=True)))
    )
