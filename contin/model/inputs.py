"""A Model's arguments, checked and made plain: equations and helpers in any form that jitcdde takes."""

import numbers
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import islice
from typing import Any

import symengine as se

from contin import limits
from contin.errors import InputError, unknown_name
from contin.model.notation import Expr, calls, t, y


def as_expression(value: Any, what: str) -> Expr:
    # Text never reaches sympify, which misreads I, E and 1/2x, and can hang.
    if isinstance(value, str):
        raise InputError(f"{what} is text. Use Model.from_equations for equations written as text.")
    if not isinstance(value, se.Basic | numbers.Real) and not hasattr(value, "free_symbols"):
        raise InputError(f"{what} must be a symbolic expression or a number, not {type(value).__name__}.")
    try:
        return se.sympify(value)
    except (se.SympifyError, TypeError, RuntimeError) as error:
        raise InputError(f"{what} cannot be read as an expression: {error}") from error


def listed_equations(equations: Any) -> tuple[Expr, ...]:
    """The right-hand sides in order, from a sequence, a generator (function), or a dict keyed by y(i)."""
    if callable(equations) and not isinstance(equations, se.Basic):
        equations = equations()
    if isinstance(equations, Mapping):
        if any(isinstance(key, str) for key in equations):
            raise InputError("A dict of equations is keyed by y(0), y(1), ... For names use from_equations.")
        by_state = {as_expression(key, "A key of the equations"): value for key, value in equations.items()}
        if missing := [index for index in range(len(by_state)) if y(index) not in by_state]:
            raise InputError(f"The dict of equations has no entry for y({missing[0]}).")
        equations = [by_state[y(index)] for index in range(len(by_state))]
    if isinstance(equations, str) or not isinstance(equations, Iterable):
        raise InputError("Give the equations as a list, one right-hand side for each state.")
    require_order(equations, "equations")
    listed = list(islice(equations, limits.STATES + 1))
    if not listed:
        raise InputError("The model has no equations. Give one right-hand side for each state.")
    if len(listed) > limits.STATES:
        raise InputError(f"The model has more than {limits.STATES} states, which is the limit.")
    return tuple(as_expression(expr, f"Equation {index}") for index, expr in enumerate(listed))


def require_order(items: Any, what: str) -> None:
    if isinstance(items, set | frozenset) and len(items) > 1:
        raise InputError(f"A set has no order. Give the {what} as a list: write [ ] in place of {{ }}.")


def resolved(
    definitions: Mapping[Expr, Expr], substitute: Callable[[Expr, Mapping[Expr, Expr]], Expr]
) -> dict[Expr, Expr]:
    """Definitions that refer to each other in any order, each written out in full."""
    uses = {symbol: expr.free_symbols & definitions.keys() for symbol, expr in definitions.items()}
    try:
        order = list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        circle = " -> ".join(map(str, error.args[1]))
        raise InputError(f"These definitions go round in a circle: {circle}. Give one a value.") from None
    full: dict[Expr, Expr] = {}
    for symbol in order:
        full[symbol] = substitute(definitions[symbol], {used: full[used] for used in uses[symbol]})
    return full


def substituted(expr: Expr, definitions: Mapping[Expr, Expr]) -> Expr:
    used = {symbol: definitions[symbol] for symbol in expr.free_symbols if symbol in definitions}
    return expr.xreplace(used) if used else expr


def helper_definitions(helpers: Any) -> dict[Expr, Expr]:
    """jitcdde's helpers, given as pairs (symbol, expression) or as a dict."""
    pairs = helpers.items() if isinstance(helpers, Mapping) else helpers or ()
    definitions = {}
    for pair in pairs:
        if not (isinstance(pair, tuple | list) and len(pair) == 2):
            raise InputError(f"A helper is a pair (symbol, expression), not {pair!r}.")
        symbol = as_expression(pair[0], "A helper's name")
        if not symbol.is_Symbol:
            raise InputError(f"A helper's name must be a symbol, not {symbol}.")
        definitions[symbol] = as_expression(pair[1], f"Helper {symbol}")
    return definitions


def is_formula(value: Any) -> bool:
    return isinstance(value, str) or bool(getattr(value, "free_symbols", None))


def parameter_formula(name: str, value: Any, known: Sequence[str]) -> Expr:
    if isinstance(value, str):
        from contin.formats.text.equations import parse_expression

        value = parse_expression(value, parameters=known, what=f"the formula for {name}")
    expr = as_expression(value, f"The formula for {name}")
    if calls(expr) or t in expr.free_symbols:
        raise InputError(f"The formula for the parameter {name} may use other parameters only.")
    for symbol in expr.free_symbols:
        if symbol.name not in known:
            raise unknown_name("parameter", symbol.name, known)
    return expr


def state_names(states: Sequence[str] | None, count: int, parameters: Iterable[str]) -> tuple[str, ...]:
    if isinstance(states, str) or not isinstance(states, Iterable | None):
        raise InputError(f"Give the states' names as a list, such as ['S', 'I'], not {states!r}.")
    require_order(states, "states' names")
    names = tuple(f"y{index}" for index in range(count)) if states is None else tuple(map(str, states))
    if len(names) != count:
        raise InputError(f"There are {count} equations and {len(names)} state names. Give one name for each.")
    uses = Counter([*names, *parameters])
    if t.name in uses:
        raise InputError("'t' is time, so it cannot name a state or a parameter. Rename it.")
    if repeated := [name for name, number in uses.items() if number > 1]:
        raise InputError(f"'{repeated[0]}' names more than one state or parameter. Rename one.")
    return names
