"""det Δ of dense systems, by elimination."""

from collections.abc import Callable

import numpy as np

from contin.arrays import Array, Complexes, Floats, Ints
from contin.linear.blocks import balanced
from contin.linear.characteristic import Characteristic, once_each
from contin.numerics.linalg import EPSILON, inverted, log_determinant
from contin.roots.bounds import matrix_height
from contin.roots.determinant import MatrixDeterminant, Samples, felt_span, quadrant_phase, sample_budget
from contin.roots.modal import modal

_ENTRIES_IN_CACHE = 40_000
# From this size, systems are taken one at a time, which spares copying their matrices for every point.
_WORTH_PARTING = 16


class DenseDeterminant:
    """f by elimination: slower than an expansion, but of any size, and accurate at repeated roots."""

    def __init__(self, delta: Characteristic) -> None:
        self._batch = balanced(delta if delta.shape else delta[None])
        self._alone = self._batch[0] if self._batch.shape == (1,) else None
        lags = (self._batch.matrices != 0) * self._batch.reads.lags[..., None, None]
        span = np.minimum(*(lags.max(axis=(1, axis)).sum(axis=1) for axis in (2, 3)))
        self.longest_delay: Floats = self._batch.reads.longest
        self.span = felt_span(span, self.longest_delay)
        self.floors = self._batch.floors
        self.most_samples = sample_budget(len(lags), delta.size)

    def sample(self, points: Complexes, owners: Ints) -> Samples:
        return Samples(*self._in_parts(self._sample, points, owners))

    def _in_parts(
        self, function: Callable[[Complexes, Ints], tuple[Array, ...]], points: Complexes, owners: Ints
    ) -> list[Array]:
        cuts = np.arange(len(points))[:: 1 + _ENTRIES_IN_CACHE // self._batch.size**2][1:]
        if self._batch.size >= _WORTH_PARTING:
            cuts = np.union1d(cuts, np.diff(owners).nonzero()[0] + 1)
        chunks = map(function, np.split(points, cuts), np.split(owners, cuts))
        return [*map(np.concatenate, zip(*chunks, strict=True))]

    def _sample(self, points: Complexes, owners: Ints) -> Samples:
        matrix, slope, sizes = self._terms(points, owners)
        inverse = inverted(matrix).mT
        noise = EPSILON * (np.abs(inverse) * sizes).sum(axis=(1, 2))
        return Samples(log_determinant(matrix), (inverse * slope).sum(axis=(1, 2)), noise)

    def nearest_steps(self, points: Complexes, owners: Ints) -> tuple[Complexes, Floats]:
        """The step to the nearest root of the pencil Δ(λ) + hΔ'(λ), and the noise of f as in `Samples`.

        This is Ruhe's method of successive linear problems (SIAM J. Numer. Anal. 10, 1973). Unlike Newton's
        method on f, it stays quadratic at the repeated roots that symmetry gives.
        """
        steps, noise = self._in_parts(self._nearest_steps, points, owners)
        return steps, noise

    def _nearest_steps(self, points: Complexes, owners: Ints) -> tuple[Complexes, Floats]:
        matrix, slope, sizes = self._terms(points, owners)
        inverse = inverted(matrix)
        pencil = inverse @ slope
        scale = np.abs(pencil).max(axis=(1, 2))
        pencil /= scale[:, None, None]
        square = pencil @ pencil
        # The ratio of the traces of two powers picks out the largest eigenvalue, however often repeated.
        steps = -(square * pencil.mT).sum(axis=(1, 2)) / (square * square.mT).sum(axis=(1, 2)) / scale
        return steps, EPSILON * (np.abs(inverse.mT) * sizes).sum(axis=(1, 2))

    def height(self, lines: Floats) -> Floats:
        return matrix_height(self._batch, lines)

    def corner_phase(self, corners: Complexes, logarithms: Complexes) -> Floats:
        matrix, neutral = self._batch.matrix(corners), self._batch.neutral
        if neutral is not None:
            matrix = inverted(neutral.matrix(corners)) @ matrix
        # No eigenvalue of Σ A_k z_k enters the quadrant above and right of the corner as the z_k shrink to 0.
        phases = quadrant_phase(np.linalg.eigvals(np.nan_to_num(matrix, posinf=0, neginf=0)))
        return phases if neutral is None else phases + neutral.phase(corners)

    def _terms(self, points: Complexes, owners: Ints) -> tuple[Complexes, Complexes, Floats]:
        """Δ, Δ' and the sum of the absolute terms of each entry of Δ."""
        delta = self._alone or self._batch[owners[0] if len(owners) and not np.ptp(owners) else owners]
        matrix, sizes, diagonal = delta.matrix(points), delta.term_sizes(points), np.arange(delta.size)
        # Less than a rounding error. It keeps off exact zeros, at which the inverse would not show the noise.
        matrix[:, diagonal, diagonal] += 0.23 * EPSILON * sizes[:, diagonal, diagonal]
        return matrix, delta.matrix(points, 1), sizes


@once_each
def matrix_determinant(delta: Characteristic) -> MatrixDeterminant:
    """Of a reduced system or batch."""
    if not delta.is_sparse:
        return modal(delta) or DenseDeterminant(delta)
    from contin.roots.sparse import SparseDeterminant

    return SparseDeterminant(delta)
