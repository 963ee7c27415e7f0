"""The notation that models are written in: jitcdde's `y` and `t`, made here without importing jitcdde."""

from fractions import Fraction
from typing import Any, TypeAlias

import symengine as se

Expr: TypeAlias = Any  # symengine ships no type information

CURRENT, PAST, PAST_SLOPE, MEMORY = "current_y", "past_y", "past_dy", "contin_memory"

t = se.Symbol("t")


def y(index: int, time: Expr = t) -> Expr:
    """State number `index` at `time`: the same expression that `jitcdde.y` gives."""
    if time == t:
        return se.Function(CURRENT)(index)
    return se.Function(PAST)(time, index, se.Function("anchors")(time))


def memory(term: Expr, mean: Expr, shape: int = 1) -> Expr:
    """The average of `term` over the past, with a gamma kernel of the given mean and whole-number shape.

    Shape 1 is the exponential kernel exp(-s/mean)/mean. The model gains `shape` states, by the linear
    chain trick; they take their history and equilibrium guess from the states in `term`.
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
