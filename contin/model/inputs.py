"""Equations and helpers in any form that jitcdde takes, reduced to a plain tuple of expressions."""

import numbers
from collections.abc import Callable, Iterable, Mapping
from graphlib import CycleError, TopologicalSorter
from itertools import islice
from typing import Any

import symengine as se

from contin import limits
from contin.errors import InputError
from contin.model.notation import Expr, y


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
    listed = list(islice(equations, limits.STATES + 1))
    if not listed:
        raise InputError("The model has no equations. Give one right-hand side for each state.")
    if len(listed) > limits.STATES:
        raise InputError(f"The model has more than {limits.STATES} states, which is the limit.")
    return tuple(as_expression(expr, f"Equation {index}") for index, expr in enumerate(listed))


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
