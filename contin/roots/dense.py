"""det Δ of dense systems, by elimination."""

import numpy as np

from contin.arrays import Complexes, Floats, Ints
from contin.linear.blocks import balanced
from contin.linear.characteristic import ENTRIES_AT_ONCE, Characteristic, once_each
from contin.numerics.linalg import EPSILON, inverted, log_determinant
from contin.roots.bounds import matrix_height
from contin.roots.determinant import MatrixDeterminant, Samples, quadrant_phase, sample_budget
from contin.roots.modal import modal


class DenseDeterminant:
    """f by elimination: slower than an expansion, but of any size, and accurate at repeated roots."""

    def __init__(self, delta: Characteristic) -> None:
        self._batch = balanced(delta if delta.shape else delta[None])
        self._alone = self._batch[0] if self._batch.shape == (1,) else None
        lags = (self._batch.matrices != 0) * self._batch.reads.lags[..., None, None]
        self.span: Floats = np.minimum(*(lags.max(axis=(1, axis)).sum(axis=1) for axis in (2, 3)))
        self.longest_delay: Floats = self._batch.reads.longest
        self.most_samples = sample_budget(len(lags), delta.size)

    def sample(self, points: Complexes, owners: Ints) -> Samples:
        parts = max(1, len(points) * self._batch.matrices[0].size // ENTRIES_AT_ONCE)
        chunks = map(self._sample, np.array_split(points, parts), np.array_split(owners, parts))
        return Samples(*map(np.concatenate, zip(*chunks, strict=True)))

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
        # No eigenvalue of Σ A_k z_k enters the quadrant above and right of the corner as the z_k shrink to 0.
        return quadrant_phase(
            np.linalg.eigvals(np.nan_to_num(self._batch.matrix(corners), posinf=0, neginf=0))
        )

    def _terms(self, points: Complexes, owners: Ints) -> tuple[Complexes, Complexes, Floats]:
        """Δ, Δ' and the sum of the absolute terms of each entry of Δ."""
        delta = self._alone or self._batch[owners]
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
