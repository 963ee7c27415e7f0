"""Symbolic steps of bounded cost, and the splitting of a matrix into irreducible blocks."""

import math
from collections.abc import Mapping

import numpy as np
import symengine as se

from contin.arrays import Bools, Ints
from contin.model.notation import Expr

# Formulas longer than this, in symbols and operations, are given up: nobody could read them.
LONGEST_FORMULA = 4000
# Factoring is attempted only below these sizes of the expanded form, since its cost is exponential.
_FACTORED_TERMS, _FACTORED_DEGREE = 400, 24


class TooLargeError(Exception):
    """Symbolic work went past its limit. Callers fall back to numbers, and say so."""


def blocks(pattern: Bools) -> list[Ints]:
    """The strongly connected parts of a matrix's pattern. Its determinant is the product of theirs."""
    reach = pattern | np.eye(len(pattern), dtype=bool)
    for _ in range(len(pattern).bit_length()):
        reach = reach.astype(float) @ reach > 0
    leaders = (reach & reach.T).argmax(axis=1)
    return [np.flatnonzero(leaders == leader) for leader in sorted(set(leaders.tolist()))]


def length(expr: Expr) -> int:
    """The number of symbols and operations in `expr` written out; TooLargeError past the limit."""
    count, waiting = 0, [expr]
    while waiting:
        count += 1
        if count > LONGEST_FORMULA:
            raise TooLargeError
        waiting += waiting.pop().args
    return count


def value_of(expr: Expr, values: Mapping[Expr, float]) -> float:
    """`expr` as a real number, or NaN."""
    try:
        return float(expr.subs({symbol: se.RealDouble(values[symbol]) for symbol in expr.free_symbols}))
    except (RuntimeError, TypeError):
        return math.nan


def factored(expr: Expr) -> Expr:
    """`expr` as a product of factors in lowest terms if that is cheap, else as it is."""
    import sympy

    length(expr)
    # Exponentials, roots and the like are opaque, which also keeps exp(-d*tau) out of the denominator.
    opaque = {node: se.Symbol(f"opaque{i}") for i, node in enumerate(sorted(_opaque_parts(expr), key=str))}
    rational = expr.xreplace(opaque)
    above, below, degree = _expanded_size(rational)
    if max(above, below) > _FACTORED_TERMS or degree > _FACTORED_DEGREE:
        return expr
    product = se.sympify(sympy.factor(sympy.sympify(rational)))
    return product.xreplace({symbol: node for node, symbol in opaque.items()})


def tidied(expr: Expr) -> Expr:
    """The shorter of `expr` and its factored form."""
    return min(expr, factored(expr), key=length)


def _opaque_parts(expr: Expr) -> set[Expr]:
    if expr.is_Add or expr.is_Mul or (expr.is_Pow and expr.args[1].is_Integer):
        return set().union(*map(_opaque_parts, expr.args))
    return set() if expr.is_Symbol or expr.is_Rational else {expr}


def _expanded_size(expr: Expr) -> tuple[float, float, float]:
    """Bounds on the terms above and below the line, and an estimate of the degree, once it is expanded."""
    if not expr.args:
        return 1, 1, len(expr.free_symbols)
    if expr.is_Pow:
        (above, below, degree), power = _expanded_size(expr.args[0]), int(expr.args[1])
        if abs(power) > _FACTORED_DEGREE:
            return 1, 1, math.inf
        above, below = (above, below) if power > 0 else (below, above)
        return above ** abs(power), below ** abs(power), degree * abs(power)
    aboves, belows, degrees = zip(*map(_expanded_size, expr.args), strict=True)
    common = math.prod(belows)
    if expr.is_Mul:
        return math.prod(aboves), common, sum(degrees)
    return sum(a * common // b for a, b in zip(aboves, belows, strict=True)), common, max(degrees)
