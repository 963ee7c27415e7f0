"""det Δ of small systems, multiplied out: f(λ) = Σ_m p_m(λ) exp(-λσ_m), with σ_0 = 0 and p_0 = det(λI - A_0).

A value of f then costs a few array operations, for any number of points and systems at once.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from contin.arrays import Array, Bools, Complexes, Floats, Ints
from contin.spectrum.bounds import lowest_clear, quadrant_distances
from contin.spectrum.determinant import MOST_SAMPLES, Samples, logarithm, quadrant_phase
from contin.spectrum.system import EPSILON, LinearDelaySystem, once_per_system, pattern_of

# Past these sizes elimination is as fast as the expansion, and more accurate.
_MOST_STATES, _MOST_PRODUCTS = 10, 1500
# A coefficient within this many rounding errors of zero is an exact zero, as in a matrix of rank one.
_CANCELLED = 8
_PATTERNS_REMEMBERED = 256


class _Expansion(NamedTuple):
    """Leibniz's formula for one pattern of entries."""

    factors: Ints  # (n, products): positions among the flattened entries; one past them stands for λ
    targets: Floats  # (products, M·(n+1)): each product's sign, at the coefficient that it adds to
    roundings: Floats  # the same with EPSILON for each sign
    derivative: Floats  # (n+1, n+1): differentiates a row of coefficients
    uses: Floats  # (K, M): how often each delay occurs in σ_m


class QuasiPolynomial:
    """A `Determinant`. Coefficients have shape (B, M, n+1), by rising powers of λ."""

    most_samples = MOST_SAMPLES

    def __init__(self, system: LinearDelaySystem, expansion: _Expansion) -> None:
        size, delays = system.size, system.delays.reshape(-1, system.delays.shape[-1])
        entries = np.ones((len(delays), delays.shape[1] * size * size + 1))
        entries[:, :-1] = system.matrices.reshape(len(delays), -1)
        products = entries.take(expansion.factors, axis=1).prod(axis=1)
        shape = (len(delays), -1, size + 1)
        coefficients = (products @ expansion.targets).reshape(shape)
        rounding = (np.abs(products) @ expansion.roundings).reshape(shape)
        coefficients[np.abs(coefficients) < _CANCELLED * rounding] = 0
        present = coefficients.any(axis=2)
        kept = present.any(axis=0)
        self.coefficients, self._rounding = coefficients.compress(kept, 1), rounding.compress(kept, 1)
        self._exponents = ((delays @ expansion.uses) * present).compress(kept, 1)
        self.span: Floats = self._exponents.max(axis=1)
        self._size, self._is_alone = size, len(delays) == 1
        # The coefficients of f, f' and f'', one above the other.
        slopes = self.coefficients @ expansion.derivative - self._exponents[..., None] * self.coefficients
        bends = slopes @ expansion.derivative - self._exponents[..., None] * slopes
        self._stacked = np.concatenate([self.coefficients, slopes, bends], axis=1)
        # The roots without the delayed terms, which are those of p_0, then with all delays zero.
        matrices = system.matrices.reshape(*delays.shape, size, size)
        roots = np.linalg.eigvals(matrices.cumsum(axis=1).take([0, -1], axis=1))
        self.extremes: Complexes = roots.astype(complex).reshape(-1, 2 * size)
        self._centres = self.extremes[np.arange(len(roots))[:, None], np.abs(roots[:, 0]).argsort(axis=1)]
        self.rates: Floats = np.minimum(1 / self.span, np.abs(self.extremes).max(axis=1))

    def evaluate(self, points: Complexes, owners: Ints, orders: int) -> tuple[Complexes, Complexes]:
        """f and its next derivatives, shape (orders, points), and the exp(-λσ_m), shape (M, points)."""
        exponents = self._exponents.T if self._is_alone else self._exponents.T.take(owners, axis=1)
        factors = np.exp(exponents * -points)
        terms = self._polynomials(self._stacked[:, : orders * len(factors)], points, owners)
        terms = terms.reshape(orders, *factors.shape)
        terms *= factors
        return np.add.reduce(terms, axis=1), factors

    def rounding(self, points: Complexes, owners: Ints, factors: Complexes) -> Floats:
        """The rounding error of f, given the factors from `evaluate`."""
        terms = self._polynomials(self._rounding, np.abs(points), owners) * np.abs(factors)
        return np.asarray(np.add.reduce(terms))

    def sample(self, points: Complexes, owners: Ints) -> Samples:
        (value, slope), factors = self.evaluate(points, owners, 2)
        noise = self.rounding(points, owners, factors) / np.abs(value)
        return Samples(logarithm(value), slope / value, noise)

    def height(self, lines: Floats) -> Floats:
        """Above it, Σ |p_m| exp(-rσ_m) < |p_0|.

        With d_j the distance from the root a_j of p_0, |λ^k/p_0| ≤ Π_{j≤k} (1 + |a_j|/d_j) / Π_{j>k} d_j.
        A stiff root is far from the whole quadrant, so it lowers the bound instead of raising it.
        """
        radii = np.exp(-lines[:, None, None] * self._exponents[:, None, 1:])
        weights = (radii @ np.abs(self.coefficients[:, 1:, :-1]))[:, 0]
        moduli = np.abs(self._centres)

        def is_clear(heights: Floats) -> Bools:
            distances = quadrant_distances(self._centres, lines, heights)
            reaches = distances + moduli.T[..., None]
            total = weights[:, -1:]
            for power in range(self._size - 2, -1, -1):
                total = weights[:, power, None] + reaches[power] * total
            return np.asarray(total < np.multiply.reduce(distances))

        # Each term is below 2^-(n-k) here, as in Fujiwara's bound on the roots of a polynomial.
        clear = (weights ** (1 / np.arange(self._size, 0, -1))).max(axis=1) + self._size * moduli[:, -1]
        return lowest_clear(is_clear, 6 * clear, lines, self.span)

    def corner_phase(self, corners: Complexes, logarithms: Complexes) -> Floats:
        # There f/p_0 is within 1 of 1, so arg f is the one nearest to arg p_0.
        undelayed = quadrant_phase(corners[:, None] - self._centres)
        return np.asarray(undelayed + (logarithms.imag - undelayed + np.pi) % (2 * np.pi) - np.pi)

    def _polynomials(self, coefficients: Floats, points: Array, owners: Ints) -> Array:
        """Shape (rows of coefficients, points)."""
        if self._is_alone:
            powers = np.empty((self._size + 1, len(points)), dtype=points.dtype)
            powers[0], powers[1:] = 1, points
            for power in range(2, self._size + 1):
                powers[power] *= powers[power - 1]
            # Real coefficients act on real and imaginary parts alike, in half the work.
            return np.asarray(coefficients[0].dot(powers.view(float)).view(points.dtype))
        columns = coefficients.T.take(owners, axis=2)
        total = columns[-1] * points
        for column in columns[-2:0:-1]:
            total.real += column
            total *= points
        total.real += columns[0]
        return np.asarray(total)


@once_per_system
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
    targets[np.arange(len(slots)), monomials * (size + 1) + powers] = (-1.0) ** (inversions + size - powers)
    factors = np.minimum((slots * size + np.arange(size)) * size + columns, present.size)
    derivative = np.diag(np.arange(1.0, size + 1), -1)
    return _Expansion(factors.T.copy(), targets, EPSILON * np.abs(targets), derivative, uses.T.astype(float))
