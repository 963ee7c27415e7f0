"""Determinants and resultants in exact rational arithmetic, so that nothing is lost to cancellation."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import TypeAlias

import flint
import numpy as np
from numpy.polynomial import Polynomial

from contin.arrays import Floats, Ints
from contin.closed_forms.algebra import Poly, TooLargeError, ring
from contin.closed_forms.equation.linearisation import linear_factors, symbolic_system
from contin.equilibria.equilibrium import Equilibrium
from contin.model.model import internals

Terms: TypeAlias = dict[tuple[int, ...], Fraction]  # coefficients by their exponents

# An elimination is given up once an entry has more terms than this: each step multiplies two.
_MOST_TERMS = 1500
# A frequency polynomial of higher degree in ω² is of no use to a reader, and its roots are ill conditioned.
_LARGEST_DEGREE = 24
# A coefficient is rounding noise if a relative change of 1e-14 in the data could cancel it. That is
# the product of a nudge, small enough to act linearly, and a share of its effect.
_NUDGE, _NOISE = 1e-9, Fraction(1, 10**5)


def determinant(rows: Sequence[Sequence[Poly]]) -> Poly:
    """By Bareiss's elimination (Math. Comp. 22, 1968). The pivots are monic in λ, so never zero."""
    previous = 1
    while len(rows) > 1:
        (pivot, *top), *rest = rows
        rows = [
            [(pivot * entry - row[0] * above) / previous for entry, above in zip(row[1:], top, strict=True)]
            for row in rest
        ]
        previous = pivot
        if max(len(entry) for row in rows for entry in row) > _MOST_TERMS:
            raise TooLargeError
    return rows[0][0]


def characteristic_polynomial(matrices: Floats, powers: Ints, slopes: Sequence[int] = ()) -> Poly:
    """det(λ - Σ A_k z^powers[k]), in λ and as many z as `powers` has columns. The `slopes` have λ·A_k."""
    context, size = ring(1 + powers.shape[1]), matrices.shape[-1]
    rows = [[context.gen(0) * int(i == j) for j in range(size)] for i in range(size)]
    for slot, i, j in np.argwhere(matrices).tolist():
        coefficient = flint.fmpq(*float(matrices[slot, i, j]).as_integer_ratio())
        rows[i][j] -= context.from_dict({(int(slot in slopes), *powers[slot].tolist()): coefficient})
    return determinant(rows)


def terms_of(polynomial: Poly) -> Terms:
    return {tuple(map(int, key)): Fraction(int(c.p), int(c.q)) for key, c in polynomial.terms()}


def significant_terms(compute: Callable[[Floats], Terms], data: Floats) -> Terms:
    """`compute(data)`, less the coefficients that are zero but for rounding in the data."""
    nudged = compute(data * (1 + _NUDGE * np.random.default_rng(0).uniform(-1, 1, data.shape)))
    return {key: c for key, c in compute(data).items() if abs(c) > _NOISE * abs(nudged.get(key, 0) - c)}


def numeric_terms(matrices: Floats, powers: Ints | None = None, slopes: Sequence[int] = ()) -> Terms:
    """`characteristic_polynomial` without noise. By default each delay has a z of its own."""
    exponents = np.eye(len(matrices), dtype=int)[:, 1:] if powers is None else powers
    return significant_terms(
        lambda data: terms_of(characteristic_polynomial(data, exponents, slopes)), matrices
    )


def by_delay(powers: tuple[int, ...]) -> tuple[int, tuple[int, ...]]:
    """The order in which products of exponentials are written."""
    return sum(powers), powers[::-1]


def rounded(number: Fraction) -> float:
    try:
        return float(number)
    except OverflowError:
        return math.inf if number > 0 else -math.inf


def frequency_polynomial(equilibrium: Equilibrium, multiples: Ints) -> Polynomial | None:
    """The monic polynomial in ω² that vanishes at each crossing frequency; None if it is too large.

    On the axis, z = exp(-λh) solves both D(λ, z) = 0 and D(-λ, 1/z) = 0, so their resultant in z is zero.
    For D = P + Qz that is |P(iω)|² - |Q(iω)|². Factors free of z, and copies of a factor, are left out.
    """
    if len(equilibrium.state) > _LARGEST_DEGREE:
        return None
    product, seen = np.ones(1), set()
    try:
        for factor in linear_factors(symbolic_system(equilibrium)):
            coefficients = _resultant(factor.matrices, multiples, internals(equilibrium.model)[0].slope_slots)
            if (key := tuple(f"{c:.10g}" for c in coefficients)) not in seen:
                seen.add(key)
                product = np.convolve(product, coefficients)
    except TooLargeError:
        return None
    usable = 1 < len(product) <= _LARGEST_DEGREE + 1 and np.isfinite(product).all()
    return Polynomial(product, symbol="ω2") if usable else None


def _resultant(matrices: Floats, multiples: Ints, slopes: Sequence[int]) -> list[float]:
    size = matrices.shape[-1]
    if size > _LARGEST_DEGREE / 2 and np.linalg.matrix_rank(np.hstack(list(matrices[multiples > 0]))) > 2:
        raise TooLargeError  # known before the costly determinant
    kept = {power for _, power in numeric_terms(matrices, multiples[:, None], slopes)}
    top, step = max(kept), math.gcd(*kept)
    if not top:
        return [1.0]
    if top // step * size > _LARGEST_DEGREE:
        raise TooLargeError

    def compute(data: Floats) -> Terms:
        terms = [(*key, c) for key, c in characteristic_polynomial(data, multiples[:, None], slopes).terms()]
        forward = {(i, m // step): c for i, m, c in terms if m in kept}
        mirrored = {(i, (top - m) // step): c * (-1) ** i for i, m, c in terms if m in kept}
        resultant = terms_of(ring(2).from_dict(forward).resultant(ring(2).from_dict(mirrored), "x1"))
        return {(i // 2,): c * (-1) ** (i // 2) for (i, _), c in resultant.items()}

    terms = significant_terms(compute, matrices)
    (degree,) = max(terms)
    return [rounded(terms.get((power,), 0) / terms[degree,]) for power in range(degree + 1)]
