"""det Δ of small systems, multiplied out: f(λ) = Σ_m p_m(λ) exp(-λσ_m), with σ_0 = 0 and p_0 = det(λI - A_0).

A value of f then costs a few array operations, for any number of points and systems at once.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from contin.arrays import Array, Bools, Complexes, Floats, Ints
from contin.linear.blocks import pattern_of
from contin.linear.characteristic import Characteristic, once_each
from contin.model.distributed.reads import KernelReads
from contin.numerics.linalg import EPSILON, logarithm
from contin.numerics.traced import CAN_COMPILE, TracedLoop
from contin.roots.bounds import lowest_clear, quadrant_distances
from contin.roots.determinant import Samples, quadrant_phase, sample_budget

# Past these sizes elimination is as fast as the expansion, and more accurate.
_MOST_STATES, _MOST_PRODUCTS = 10, 1500
# A coefficient within this many rounding errors of zero is an exact zero, as in a matrix of rank one.
_CANCELLED = 8
# A kernel's transform takes several more operations than an exponential.
_TRANSFORM_ROUNDINGS = 4
# Few enough to stay in the processor's cache.
_TERMS_AT_ONCE = 100_000
# Compiling pays for so many systems or more, and takes 0.2 s at this many coefficients.
_WORTH_COMPILING, _MOST_COMPILED = 60, 200


class _Expansion(NamedTuple):
    """Leibniz's formula for one pattern of entries."""

    factors: Ints  # (n, products): positions among the flattened entries; one past them stands for λ
    targets: Floats  # (products, M·(n+1)): each product's sign, at the coefficient that it adds to
    roundings: Floats  # the same with EPSILON for each sign
    derivative: Floats  # (n+1, n+1): differentiates a row of coefficients
    degrees: Floats  # (n+1, 1): 0 to n
    uses: Floats  # (K, M): how often each delay occurs in σ_m


class QuasiPolynomial:
    """A `Determinant` and `SmoothFunctions`. Coefficients have shape (B, M, n+1), by rising powers of λ."""

    is_real = True

    def __init__(self, delta: Characteristic, expansion: _Expansion) -> None:
        size, delays = delta.size, delta.reads.lags.reshape(-1, delta.reads.lags.shape[-1])
        matrices = delta.matrices.reshape(*delays.shape, size, size)
        coefficients, rounding, self.extremes = _expand(matrices, expansion)
        present = coefficients.any(axis=2)
        kept = present.any(axis=0)
        self._coefficients, self._rounding = (
            coefficients.compress(kept, 1),
            rounding.compress(kept, 1)[:, None],
        )
        self._exponents = ((delays @ expansion.uses) * present).compress(kept, 1)[..., None]
        self._uses = expansion.uses.compress(kept, 1)
        self.span: Floats = self._exponents.max(axis=(1, 2))
        self.most_samples = sample_budget(len(delays), size)
        self._size, self._degrees = size, expansion.degrees
        is_worth_it = len(delays) >= _WORTH_COMPILING and self._coefficients[0].size <= _MOST_COMPILED
        self._is_compiled, self._kernels = CAN_COMPILE and is_worth_it, dict[int, TracedLoop]()
        # The coefficients of f, f' and f'', shape (B, 3, M, n+1).
        self._stacked = np.empty((len(delays), 3, *self._coefficients.shape[1:]))
        self._stacked[:, 0] = derived = self._coefficients
        turns = self._exponents * delta.is_plain  # other transfers are differentiated where they are used
        for order in (1, 2):
            self._stacked[:, order] = derived = derived @ expansion.derivative - turns * derived
        self._centres, moduli = self.extremes[:, :size], np.abs(self.extremes)
        self._moduli = moduli[:, :size]
        self.rates: Floats = np.minimum(1 / self.span, moduli.max(axis=1))

    def derivatives(self, points: Complexes, owners: Ints, orders: int) -> Complexes:
        """f and its next derivatives, shape (orders, points)."""
        if self._is_compiled:
            return self._traced(orders)(owners, points)
        return self._sum(self._stacked[:, :orders], points, points, owners)

    def rounding(self, points: Complexes, owners: Ints) -> Floats:
        """The rounding error of f."""
        if self._is_compiled:
            return np.asarray(self._traced(0)(owners, points.real, np.abs(points))[0])
        return np.asarray(self._sum(self._rounding, np.abs(points), points.real, owners)[0])

    def sample(self, points: Complexes, owners: Ints) -> Samples:
        value, slope = self.derivatives(points, owners, 2)
        noise = self.rounding(points, owners) / np.abs(value)
        return Samples(logarithm(value), slope / value, noise)

    def height(self, lines: Floats) -> Floats:
        """Above it, Σ |p_m| exp(-rσ_m) < |p_0|.

        With the roots a_j of p_0 by rising modulus, and d_j their distances from the quadrant,
        |λ^k/p_0| ≤ Π_{j≤k} (1 + |a_j|/d_j) / Π_{j>k} d_j.
        A stiff root is far from the whole quadrant, so it lowers the bound instead of raising it.
        """
        radii = np.exp(-lines[:, None, None] * self._exponents[:, 1:])
        weights = np.add.reduce(radii * np.abs(self._coefficients[:, 1:, :-1]), axis=1)[:, None]
        return self._height(lines, lambda _: weights)

    def _height(self, lines: Floats, weights_above: Callable[[Floats], Floats]) -> Floats:
        """Given Σ_m |p_m|·|transfers| by the power of λ, above heights (B, rungs); shape (B, rungs, n)."""
        rising = np.arange(len(lines))[:, None], self._moduli.argsort(axis=1)
        centres, moduli = self._centres[rising], self._moduli[rising]

        def is_clear(heights: Floats) -> Bools:
            distances = quadrant_distances(centres, lines, heights)
            reaches = distances + moduli.T[..., None]
            weights = weights_above(heights)
            total = weights[..., -1]
            for power in range(self._size - 2, -1, -1):
                total = weights[..., power] + reaches[power] * total
            return np.asarray(total < np.multiply.reduce(distances))

        # Each term is below 2^-(n-k) here, as in Fujiwara's bound on the roots of a polynomial.
        weights = weights_above(np.zeros((len(lines), 1)))[:, 0]
        clear = (weights ** (1 / self._degrees[:0:-1, 0])).max(axis=1) + self._size * moduli[:, -1]
        return lowest_clear(is_clear, 6 * clear, lines, self.span)

    def corner_phase(self, corners: Complexes, logarithms: Complexes) -> Floats:
        # There f/p_0 is within 1 of 1, so arg f is the one nearest to arg p_0.
        undelayed = quadrant_phase(corners[:, None] - self._centres)
        return np.asarray(undelayed + (logarithms.imag - undelayed + np.pi) % (2 * np.pi) - np.pi)

    def _traced(self, orders: int) -> TracedLoop:
        """`_sum` of so many orders; of none, that of the rounding errors."""
        if orders not in self._kernels:
            coefficients = self._stacked[:, :orders] if orders else self._rounding
            self._kernels[orders] = TracedLoop(_horner, coefficients, self._exponents[:, 1:, 0])
        return self._kernels[orders]

    def _sum(self, coefficients: Floats, bases: Array, points: Array, owners: Ints) -> Array:
        """Σ coefficients[owner, row, m, j] · base^j · exp(-point·σ_m), shape (rows, points)."""
        if len(points) > 1 and len(points) * coefficients[0].size > _TERMS_AT_ONCE:
            halves = zip(*(np.array_split(array, 2) for array in (bases, points, owners)), strict=True)
            return np.hstack([self._sum(coefficients, *half) for half in halves])
        if len(coefficients) == 1:  # one matrix product
            terms = np.exp(self._exponents[0] * -points)[:, None] * bases**self._degrees
            return np.asarray(
                coefficients.reshape(coefficients.shape[1], -1).dot(terms.reshape(-1, len(points)))
            )
        exponents = self._exponents.T[0, 1:].take(owners, axis=1)
        return _horner(coefficients.T.take(owners, axis=3), exponents, points, bases)


class KernelPolynomial(QuasiPolynomial):
    """The same with a product of kernels' transforms in place of each exponential."""

    def __init__(self, delta: Characteristic, expansion: _Expansion) -> None:
        super().__init__(delta, expansion)
        assert isinstance(delta.reads, KernelReads)
        self._reads, self.floors = delta.reads if delta.shape else delta.reads[None], delta.floors
        # For each term, the reads whose product it holds. The present, whose transfer is 1, fills the rows.
        counts = self._uses.T.astype(int)
        counts[:, 0] = max(1, counts.sum(axis=1).max()) - counts.sum(axis=1)
        self._factors = np.array([np.arange(len(row)).repeat(row) for row in counts]).T
        # Roots that barely feel a kernel with a tail gather near where its transform ends.
        near_edges = np.where(self.floors > -np.inf, self.floors, np.nan)[:, None] * [0.9, 0.7 - 0.3j]
        self.extremes = (
            np.hstack([self.extremes, near_edges]) if np.isfinite(near_edges).any() else self.extremes
        )

    def derivatives(self, points: Complexes, owners: Ints, orders: int) -> Complexes:
        own = self._of(owners)
        product = np.einsum("pomj,pj->opm", self._stacked[own, :orders], self._powers(points))
        for factor in np.moveaxis(self._reads[own].jets(points, orders)[..., self._factors], 2, 0):
            for order in range(orders - 1, -1, -1):  # Leibniz's rule, in place
                lower = (math.comb(order, k) * product[k] * factor[order - k] for k in range(order))
                product[order] = sum(lower, product[order] * factor[0])
        return np.asarray(product.sum(axis=-1))

    def rounding(self, points: Complexes, owners: Ints) -> Floats:
        own = self._of(owners)
        bounds = self._reads[own].bound_above(points.real, np.abs(points.imag))[:, self._factors].prod(axis=1)
        terms = np.einsum("pmj,pj->pm", self._rounding[own, 0], self._powers(np.abs(points)))
        return np.asarray(_TRANSFORM_ROUNDINGS * (terms * bounds).sum(axis=1))

    def height(self, lines: Floats) -> Floats:
        reads, sizes = self._reads[:, None], np.abs(self._coefficients[:, 1:, :-1])

        def weights_above(heights: Floats) -> Floats:
            bounds = reads.bound_above(lines[:, None], heights)
            return np.asarray(bounds[..., self._factors[:, 1:]].prod(axis=-2) @ sizes)

        return np.where(lines > self._reads.edge, self._height(lines, weights_above), np.inf)

    def _of(self, owners: Ints) -> Ints:
        return owners[:1] if len(self.span) == 1 else owners

    def _powers(self, points: Array) -> Array:
        return np.vander(points, self._size + 1, increasing=True)


def _horner(columns: Array, exponents: Array, points: Array, bases: Array | None = None) -> Array:
    """`_sum` for the coefficients (n+1, M, rows, P) and the exponents (M-1, P) that belong to each point."""
    bases = points if bases is None else bases
    total = columns[-1] * bases
    for column in columns[-2:0:-1]:
        total += column
        total *= bases
    total += columns[0]
    total[1:] *= np.exp(exponents * -points)[:, None]
    return np.asarray(np.add.reduce(total))


def _expand(matrices: Floats, expansion: _Expansion) -> tuple[Floats, Floats, Complexes]:
    """The coefficients of a batch and their rounding errors; and the roots without the delayed terms, which
    are those of p_0, followed by the roots with all delays zero."""
    if len(matrices) > 1 and not (differs := (matrices[1:] != matrices[:-1]).any(axis=(1, 2, 3))).all():
        is_new = np.append(True, differs)  # where only delays vary, neighbours share all this
        coefficients, rounding, roots = _expand(matrices[is_new], expansion)
        shared = is_new.cumsum() - 1
        return coefficients[shared], rounding[shared], roots[shared]
    entries = np.ones((len(matrices), matrices[0].size + 1))
    entries[:, :-1] = matrices.reshape(len(matrices), -1)
    products = entries.take(expansion.factors, axis=1).prod(axis=1)
    shape = (len(matrices), -1, len(expansion.degrees))
    coefficients = (products @ expansion.targets).reshape(shape)
    rounding = (np.abs(products) @ expansion.roundings).reshape(shape)
    coefficients[np.abs(coefficients) < _CANCELLED * rounding] = 0
    roots = np.linalg.eigvals(matrices.cumsum(axis=1).take([0, -1], axis=1))
    return coefficients, rounding, roots.astype(complex).reshape(len(matrices), -1)


@once_each
def expanded(delta: Characteristic) -> QuasiPolynomial | None:
    """The quasi-polynomial of a reduced system or batch; None if it has none, or too large a one."""
    has_kernels = isinstance(delta.reads, KernelReads)
    if delta.is_sparse or delta.size > _MOST_STATES or not (delta.is_plain or has_kernels):
        return None
    expansion = _expansion(pattern_of(delta.matrices).tobytes(), delta.size)
    return (
        None
        if expansion is None
        else (KernelPolynomial if has_kernels else QuasiPolynomial)(delta, expansion)
    )


@lru_cache(maxsize=256)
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
    degrees = np.arange(size + 1.0)
    derivative, roundings = np.diag(degrees[1:], -1), EPSILON * np.abs(targets)
    return _Expansion(
        factors.T.copy(), targets, roundings, derivative, degrees[:, None], uses.T.astype(float)
    )
