"""Symbolic steps of bounded cost, and the splitting of a matrix into irreducible blocks."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import flint
import numpy as np
import symengine as se

from contin.arrays import Bools, Floats, Ints
from contin.model.distributed.numbers import number_of
from contin.model.notation import Expr, with_exact_numbers
from contin.model.system import parameter_symbol, state_symbol

Poly: TypeAlias = Any  # flint's polynomials in several variables

# Formulas longer than this, in symbols and operations, are given up: nobody could read them.
LONGEST_FORMULA = 4000
# Factoring is attempted only below these sizes of the expanded form, since its cost is exponential.
_FACTORED_TERMS, _FACTORED_DEGREE = 400, 40


class TooLargeError(Exception):
    """Symbolic work went past its limit. Callers fall back to numbers, and say so."""


def irreducible_parts(pattern: Bools) -> list[Ints]:
    """The strongly connected parts of a matrix's pattern. Its determinant is the product of theirs.

    By squaring the pattern: importing scipy's routine would take longer than most closed forms do.
    """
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


def point_of(state: Floats, parameters: Floats) -> dict[Expr, float]:
    """The values by their symbols, the states first."""
    symbols = [*map(state_symbol, range(len(state))), *map(parameter_symbol, range(len(parameters)))]
    return dict(zip(symbols, [*state.tolist(), *parameters.tolist()], strict=True))


def unrelated(point: Mapping[Expr, float]) -> dict[Expr, float]:
    """Values near these, none zero and none a round number: what cancels there cancels identically."""
    random = np.random.default_rng(0)
    return {symbol: (value or 0.37) * random.uniform(0.9, 1.0) for symbol, value in point.items()}


def as_sympy(expr: Expr | None) -> Any:
    import sympy

    return None if expr is None else sympy.sympify(expr, strict=True)


def value_of(expr: Expr, values: Mapping[Expr, float]) -> float:
    """`expr` as a real number, or NaN."""
    try:
        return number_of(expr, {symbol: se.RealDouble(values[symbol]) for symbol in expr.free_symbols})
    except (RuntimeError, TypeError):
        return math.nan


def on_its_piece(expr: Expr, point: Mapping[Expr, float]) -> Expr:
    """`expr` with each piecewise part replaced by the piece that holds at `point`."""
    while nodes := expr.atoms(se.Piecewise):
        node = max(nodes, key=lambda node: len(str(node)))
        values = {symbol: point[symbol] for symbol in node.free_symbols}
        pieces = list(zip(node.args[::2], node.args[1::2], strict=True))
        holding = (piece for piece, when in pieces if when.subs(values) == se.true)
        expr = expr.xreplace({node: next(holding, pieces[-1][0])})
    # The value and slope of I^n at I = 0 jump with n, so a formula cannot keep n.
    return expr.subs(
        {n: with_exact_numbers(se.RealDouble(point[n])) for n in _exponents_of_zero(expr, point)}
    )


def _exponents_of_zero(expr: Expr, point: Mapping[Expr, float]) -> set[Expr]:
    exponent = expr.args[1].free_symbols if expr.is_Pow else set()
    own = exponent if exponent and value_of(expr.args[0], point) == 0 else set()
    return set(own).union(*(_exponents_of_zero(part, point) for part in expr.args))


def ring(variables: int) -> Any:
    return flint.fmpq_mpoly_ctx.get([f"x{index}" for index in range(variables)])


def factored(expr: Expr) -> Expr:
    """`expr` as a product of factors in lowest terms if that is cheap, else as it is."""
    length(expr)
    atoms = sorted(_atoms(expr), key=str)
    if not atoms:
        return expr

    def product(polynomial: Poly) -> Expr:
        number, factors = polynomial.factor()
        sums = [(se.Add(*(_term(c, atoms, key) for key, c in f.terms())), power) for f, power in factors]
        return _term(number, *zip(*sums, strict=True)) if sums else _term(number, (), ())

    try:
        above, below = _as_ratio(expr, dict(zip(atoms, ring(len(atoms)).gens(), strict=True)))
    except (TooLargeError, ZeroDivisionError):
        return expr
    return product(above) / product(below)


def tidied(expr: Expr) -> Expr:
    """The shorter of `expr` and its factored form."""
    return min(expr, factored(expr), key=length)


def _term(number: Any, bases: Sequence[Expr], powers: Sequence[int]) -> Expr:
    raised = (base ** int(power) for base, power in zip(bases, powers, strict=True))
    return se.Mul(se.Rational(int(number.p), int(number.q)), *raised)


def _is_rational_step(expr: Expr) -> bool:
    is_power = expr.is_Pow and expr.args[1].is_Integer and abs(int(expr.args[1])) <= _FACTORED_DEGREE
    return bool(expr.is_Add or expr.is_Mul or is_power)


def _atoms(expr: Expr) -> set[Expr]:
    """Symbols, and all else that is not rational in them, such as exp(-d*tau)."""
    if _is_rational_step(expr):
        return set().union(*map(_atoms, expr.args))
    return set() if expr.is_Rational else {expr}


def _as_ratio(expr: Expr, variables: Mapping[Expr, Poly]) -> tuple[Poly, Poly]:
    one = next(iter(variables.values())) ** 0
    if not _is_rational_step(expr):
        return (one * int(expr.p), one * int(expr.q)) if expr.is_Rational else (variables[expr], one)
    if expr.is_Pow:
        base, power = _as_ratio(expr.args[0], variables), int(expr.args[1])
        parts = [base if power > 0 else base[::-1]] * abs(power)
    else:
        parts = [_as_ratio(part, variables) for part in expr.args]
    above, below = parts[0]
    for top, bottom in parts[1:]:
        above, below = above * bottom + top * below if expr.is_Add else above * top, below * bottom
        common = above.gcd(below)
        above, below = above / common, below / common
        degree = max(above.total_degree(), below.total_degree())
        if max(len(above), len(below)) > _FACTORED_TERMS or degree > _FACTORED_DEGREE:
            raise TooLargeError
    return above, below
