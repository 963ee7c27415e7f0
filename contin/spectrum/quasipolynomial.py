"""det Δ of small systems, multiplied out: f(λ) = Σ_m p_m(λ) exp(-λσ_m), with σ_0 = 0 and p_0 = det(λI - A_0).

A value of f then costs a few array operations, for any number of points and systems at once.
"""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from contin.arrays import Array, Bools, Complexes, Floats, Ints
from contin.spectrum.bounds import least_height, lowest_clear, quadrant_distances
from contin.spectrum.determinant import Samples, quadrant_phase
from contin.spectrum.system import EPSILON, LinearDelaySystem, pattern_of

# Past these sizes elimination is as fast as the expansion, and more accurate.
_MOST_STATES, _MOST_PRODUCTS = 10, 1500
# A coefficient this small beside the products that it sums is an exact zero, as in a matrix of rank one.
_CANCELLED = 8 * EPSILON
_PATTERNS_REMEMBERED = 256


class _Expansion(NamedTuple):
    """Leibniz's formula for one pattern of entries."""

    factors: Ints  # (n, products): positions among the flattened entries; one past them stands for λ
    signs: Floats  # (products,)
    targets: Floats  # (products, M·(n+1)): 1 at the coefficient that each product adds to
    uses: Floats  # (K, M): how often each delay occurs in σ_m


class QuasiPolynomial:
    """A `Determinant`. Coefficients have shape (B, M, n+1), by rising powers of λ."""

    def __init__(self, system: LinearDelaySystem, expansion: _Expansion) -> None:
        size, delays = system.size, system.delays.reshape(-1, system.delays.shape[-1])
        entries = np.ones((len(delays), delays.shape[1] * size * size + 1))
        entries[:, :-1] = system.matrices.reshape(len(delays), -1)
        products = entries[:, expansion.factors].prod(axis=1)
        shape = (len(delays), -1, size + 1)
        coefficients = ((products * expansion.signs) @ expansion.targets).reshape(shape)
        sizes = (np.abs(products) @ expansion.targets).reshape(shape)
        coefficients[np.abs(coefficients) < _CANCELLED * sizes] = 0
        present = coefficients.any(axis=2)
        kept = present.any(axis=0)
        self.coefficients, self._sizes = coefficients[:, kept], EPSILON * sizes[:, kept]
        self._exponents = ((delays @ expansion.uses) * present)[:, kept]
        self.span: Floats = self._exponents.max(axis=1)
        slopes = -self._exponents[..., None] * self.coefficients
        self._degrees = np.arange(size + 1)
        slopes[..., :-1] += self.coefficients[..., 1:] * self._degrees[1:]
        self._both = np.concatenate([self.coefficients, slopes], axis=1)
        self._undelayed = system.matrices[..., 0, :, :].reshape(-1, size, size)

    @cached_property
    def centres(self) -> Complexes:
        """The roots of p_0 by rising modulus, shape (B, n)."""
        roots = np.linalg.eigvals(self._undelayed).astype(complex)
        return np.asarray(roots[np.arange(len(roots))[:, None], np.abs(roots).argsort(axis=1)])

    def sample(self, points: Complexes, owners: Ints) -> Samples:
        (value, slope), factors = self._evaluate(points, owners)
        moduli, magnitude = np.abs(points), np.abs(value)
        sizes = (self._polynomials(self._sizes, moduli, owners) * np.abs(factors)).sum(axis=0)
        logarithm = np.log(magnitude) + 1j * np.arctan2(value.imag, value.real)
        return Samples(logarithm, slope / value, sizes / magnitude)

    def newton_steps(self, points: Complexes, owners: Ints) -> Complexes:
        (value, slope), _ = self._evaluate(points, owners)
        return np.asarray(-value / slope)

    def rounding_errors(self, roots: Complexes, owners: Ints) -> Floats:
        """How far rounding can move simple roots."""
        (_, slope), factors = self._evaluate(roots, owners)
        sizes = (self._polynomials(self._sizes, np.abs(roots), owners) * np.abs(factors)).sum(axis=0)
        return np.asarray(sizes / np.abs(slope) + EPSILON * np.abs(roots))

    def height(self, lines: Floats) -> Floats:
        """Above it, Σ |p_m| exp(-rσ_m) < |p_0|.

        With d_j the distance from the root a_j of p_0, |λ^k/p_0| ≤ Π_{j≤k} (1 + |a_j|/d_j) / Π_{j>k} d_j. A
        stiff root is far from the whole quadrant, so it lowers the bound instead of raising it.
        """
        centres, size = self.centres, len(self._degrees) - 1
        radii = np.exp(-lines[:, None] * self._exponents[:, 1:])
        weights = (radii[:, None, :] @ np.abs(self.coefficients[:, 1:, :-1]))[:, 0]
        moduli = np.abs(centres)

        def is_clear(heights: Floats) -> Bools:
            distances = quadrant_distances(centres, lines, heights)
            reaches = distances + moduli.T[..., None]
            total = weights[:, -1:]
            for power in range(size - 2, -1, -1):
                total = weights[:, power, None] + reaches[power] * total
            return np.asarray(total < distances.prod(axis=0))

        fujiwara = 4 * (weights ** (1 / (size - self._degrees[:-1]))).max(axis=1)
        clear = 2 * size * moduli[:, -1] + fujiwara + least_height(centres, lines)
        return lowest_clear(is_clear, clear, self.span)

    def corner_phase(self, corners: Complexes) -> Floats:
        (value, _), _ = self._evaluate(corners, np.arange(len(corners)))
        factors = corners[:, None] - self.centres
        return np.asarray(quadrant_phase(factors) + np.angle(value / factors.prod(axis=1)))

    def _evaluate(self, points: Complexes, owners: Ints) -> tuple[Complexes, Complexes]:
        """f and f', shape (2, points), and the factors exp(-λσ_m), shape (M, points)."""
        exponents = self._exponents.T if len(self.span) == 1 else self._exponents.T.take(owners, axis=1)
        factors = np.exp(exponents * -points)
        polynomials = self._polynomials(self._both, points, owners).reshape(2, *factors.shape)
        return (polynomials * factors).sum(axis=1), factors

    def _polynomials(self, coefficients: Floats, points: Array, owners: Ints) -> Array:
        """Horner's rule; shape (rows of coefficients, points)."""
        columns = coefficients.T if len(self.span) == 1 else coefficients.T.take(owners, axis=2)
        total = columns[-1] * points
        for column in columns[-2:0:-1]:
            total += column
            total *= points
        total += columns[0]
        return np.asarray(total)


def expanded(system: LinearDelaySystem) -> QuasiPolynomial | None:
    """The quasi-polynomial of a reduced system or batch; None if it is too large to be worth having."""
    if system.is_sparse or system.size > _MOST_STATES:
        return None
    expansion = _expansion(pattern_of(system.matrices).tobytes(), system.size)
    return None if expansion is None else QuasiPolynomial(system, expansion)


@lru_cache(maxsize=_PATTERNS_REMEMBERED)
def _expansion(pattern: bytes, size: int) -> _Expansion | None:
    present = np.frombuffer(pattern, dtype=bool).reshape(-1, size, size)
    # Choose one term of Δ from each row in turn, in a column not yet taken. Slot K is the term λ.
    terms = np.concatenate([present, np.eye(size, dtype=bool)[None]])
    slots, columns = np.empty((2, 1, 0), dtype=int)
    for row in range(size):
        slot, column = np.nonzero(terms[:, row])
        earlier, chosen = np.nonzero((columns[:, :, None] != column).all(axis=1))
        if len(earlier) > 4 * _MOST_PRODUCTS:
            return None
        slots = np.column_stack([slots[earlier], slot[chosen]])
        columns = np.column_stack([columns[earlier], column[chosen]])
    if len(slots) > _MOST_PRODUCTS:
        return None
    tally = (slots[:, :, None] == np.arange(len(terms))).sum(axis=1)
    powers, tally[:, 0] = tally[:, -1], 0
    uses, monomials = np.unique(tally[:, :-1], axis=0, return_inverse=True)
    inversions = np.triu(columns[:, :, None] > columns[:, None, :]).sum(axis=(1, 2))
    targets = np.zeros((len(slots), len(uses) * (size + 1)))
    targets[np.arange(len(slots)), monomials * (size + 1) + powers] = 1
    factors = np.minimum((slots * size + np.arange(size)) * size + columns, present.size)
    return _Expansion(factors.T.copy(), (-1.0) ** (inversions + size - powers), targets, uses.T.astype(float))
