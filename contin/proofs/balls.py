"""Ball arithmetic. A comparison of balls is true only if it holds for every pair of their members."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from fractions import Fraction
from typing import Any, TypeAlias

import flint

Ball: TypeAlias = Any  # flint.arb or flint.acb, whose operators are not typed
Balls: TypeAlias = Sequence[Ball]
Bounds: TypeAlias = tuple[float, float]

arb: Any = flint.arb
acb: Any = flint.acb
ZERO, ONE = arb(0), arb(1)
# Two machine words: rounding stays far below the widths of a float's last bit, at little cost.
PRECISION = 128


class UnprovedError(Exception):
    """A step of the proof did not succeed. The message is the reason that the user reads."""


class TooWideError(UnprovedError):
    """The balls are too wide to decide, so smaller ones may succeed."""


class ContradictionError(UnprovedError):
    """The result says something else than the balls do."""


@dataclass(frozen=True)
class Clock:
    limit: float
    start: float

    def check(self) -> None:
        if time.monotonic() - self.start > self.limit:
            raise UnprovedError(f"The time limit of {self.limit:g} s was reached.")


def decimal(value: float) -> Fraction:
    """The number that a float's shortest digits spell: 1/10 for 0.1."""
    return Fraction(repr(float(value)))


def between(low: float, high: float) -> Ball:
    return arb(low).union(arb(high))


def about_zero(ball: Ball) -> Ball:
    """A real ball that holds every number no larger in modulus than a member of `ball`."""
    return arb(0, ball.abs_upper())


def bounds(ball: Ball) -> Bounds:
    """Floats on either side. The extra step outwards also covers the decimals that they print as."""
    low, high = float(ball.lower()), float(ball.upper())
    for _ in range(0 if ball.is_zero() else 2):
        low, high = math.nextafter(low, -math.inf), math.nextafter(high, math.inf)
    return low, high


def outwards(span: Bounds, digits: int) -> Bounds:
    """Decimals of at most 15 `digits`, which floats spell exactly, on either side."""
    low, high = map(Decimal, span)
    return float(Context(digits, ROUND_FLOOR).plus(low)), float(Context(digits, ROUND_CEILING).plus(high))


def sign(ball: Ball) -> int:
    """Zero if it is not decided."""
    return 1 if ball > 0 else -1 if ball < 0 else 0


def solve(matrix: Sequence[Balls], columns: Sequence[Balls] = ()) -> list[list[Ball]]:
    """Enclose A⁻¹b for every A in `matrix` and b in each column. Success proves every such A regular."""
    if not len(matrix):
        return [[] for _ in columns]
    is_complex = any(isinstance(entry, acb) for line in (*matrix, *columns) for entry in line)
    make: Any = flint.acb_mat if is_complex else flint.arb_mat
    square = make([list(row) for row in matrix])
    inverse = rough_inverse(square)
    # flint returns at once if there is no column, so the test of regularity gets one.
    right = make([list(column) for column in columns or [[ONE] * len(matrix)]]).transpose()
    return eliminated(inverse * square, inverse * right)[: len(columns)]


def rough_inverse(matrix: Any) -> Any:
    """Exact numbers that bring a flint matrix near the identity, where elimination widens balls least."""
    return matrix.mid().solve(matrix**0, nonstop=True, algorithm="approx").mid()


def eliminated(matrix: Any, right: Any) -> list[list[Ball]]:
    """The solution for each column on the right."""
    solution = matrix.solve(right, nonstop=True, algorithm="lu")
    if not all(entry.is_finite() for entry in solution.entries()):
        raise TooWideError("A matrix is singular, or too nearly so.")
    return list(solution.transpose().tolist())
