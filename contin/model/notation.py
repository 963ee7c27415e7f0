"""The notation that models are written in: jitcdde's `y` and `t`, made here without importing jitcdde."""

import math
from fractions import Fraction
from typing import Any, TypeAlias

import symengine as se

from contin.errors import InputError

Expr: TypeAlias = Any  # symengine ships no type information

CURRENT, PAST, PAST_SLOPE, MEMORY = "current_y", "past_y", "past_dy", "contin_memory"
INTEGRAL = "contin_integral"  # of (term, variable, lower, upper)
_VARIABLE = "contin_variable"

t = se.Symbol("t")


def y(index: int, time: Expr = t) -> Expr:
    """State number `index` at `time`: the same expression that `jitcdde.y` gives."""
    if time == t:
        return se.Function(CURRENT)(index)
    return se.Function(PAST)(time, index, se.Function("anchors")(time))


def dy(index: int, time: Expr) -> Expr:
    """The derivative of state number `index` at an earlier `time`, as `jitcdde.dy` gives it."""
    return se.Function(PAST_SLOPE)(time, index, se.Function("anchors")(time))


def integral(term: Expr, variable: Expr, lower: Expr, upper: Expr) -> Expr:
    """The integral of `term` as the symbol `variable` runs from `lower` to `upper`. A limit may be infinite.

    Write a distributed delay as integral(k(s)*y(0, t - s), s, 0, w) or as integral(y(0, s), s, t - w, t).
    """
    if any(isinstance(part, str) for part in (term, variable, lower, upper)):
        raise InputError("integral takes symbolic expressions. For text, use Model.from_equations.")
    term, variable = se.sympify(term), se.sympify(variable)
    if not variable.is_Symbol or variable == t:
        raise InputError(f"The variable of an integral must be a symbol other than t, not {variable}.")
    infinite = {se.RealDouble(math.inf): se.oo, se.RealDouble(-math.inf): -se.oo}
    lower, upper = (infinite.get(end, end) for end in map(se.sympify, (lower, upper)))
    # A reserved name, so that no parameter or tie captures it. Each level of nesting has its own.
    inner = {call.args[1] for call in calls(term) if call.get_name() == INTEGRAL}
    own = se.Symbol(f"{_VARIABLE}{len(inner)}")
    return se.Function(INTEGRAL)(term.xreplace({variable: own}), own, lower, upper)


def is_integration_variable(symbol: Expr) -> bool:
    """symengine counts these among the free symbols of an integral."""
    return bool(symbol.name.startswith(_VARIABLE))


def memory(term: Expr, mean: Expr, shape: Expr = 1) -> Expr:
    """The average of `term` over the past, with a gamma kernel of the given mean and positive shape.

    Shape 1 is the exponential kernel exp(-s/mean)/mean. A whole number adds that many states, by the linear
    chain trick; they take their history and equilibrium guess from the states in `term`. Any other shape,
    such as 2.5 or a parameter, adds none.
    """
    return se.Function(MEMORY)(term, mean, shape)


def calls(expr: Expr) -> list[Expr]:
    """Every state, memory term and undefined function in `expr`, in a repeatable order."""
    return sorted(expr.atoms(se.FunctionSymbol), key=str)


def with_exact_numbers(expr: Expr) -> Expr:
    """`expr` with each float replaced by the fraction that its decimal digits spell."""
    fractions = {number: Fraction(repr(float(number))) for number in expr.atoms(se.RealDouble)}
    return expr.xreplace({number: se.Rational(*f.as_integer_ratio()) for number, f in fractions.items()})


def negated(expr: Expr) -> Expr:
    """-expr with sums opened, so that t - (a + b) and t - a - b agree. A full expansion could explode."""
    if expr.is_Add:
        return se.Add(*map(negated, expr.args))
    if expr.is_Mul and len(expr.args) == 2 and expr.args[0].is_Number and expr.args[1].is_Add:
        return se.Add(*(negated(expr.args[0] * term) for term in expr.args[1].args))
    return -expr


def as_text(expr: Expr) -> str:
    """An expression in the user's names, with N(t - T) for symengine's N(-T + t), and (T*) for T*."""
    swaps = {symbol: se.Symbol(f"({symbol.name})") for symbol in expr.free_symbols if "*" in symbol.name}
    for call in expr.atoms(se.FunctionSymbol):
        if len(call.args) == 1 and call.args[0].is_Add and t in call.args[0].args:
            terms = sorted(as_text(-term) for term in call.args[0].args if term != t)
            time = " - ".join(["t", *terms]).replace(" - -", " + ")
            swaps[call] = se.Symbol(f"{call.get_name()}({time})")
    return str(expr.xreplace(swaps) if swaps else expr)
