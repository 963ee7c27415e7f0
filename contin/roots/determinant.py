"""The characteristic function f(λ) = det Δ(λ), as the count and Newton's method see it."""

from typing import NamedTuple, Protocol

import numpy as np

from contin.arrays import Complexes, Floats, Ints
from contin.linear.blocks import balanced
from contin.linear.characteristic import ENTRIES_AT_ONCE, Characteristic, once_each
from contin.numerics.linalg import (
    EPSILON,
    inverted,
    log_determinant,
)
from contin.roots.bounds import matrix_height

# The most samples in one count, which is ample for `limits.ROOTS` roots; the most in one batch, for
# memory's sake; and the most times the entries of Δ, which is some tens of seconds' worth.
_MOST_SAMPLES, _MOST_IN_BATCH, _MOST_ENTRIES = 400_000, 16_000_000, 200_000_000


class Samples(NamedTuple):
    logarithm: Complexes  # log f, on any branch
    log_slope: Complexes  # f'/f
    noise: Floats  # the rounding error of f, relative to f


class Determinant(Protocol):
    """f for a batch of B reduced systems. `owners` says which system each point belongs to."""

    # The longest delay in f, or a bound on it, shape (B,): f oscillates no faster than exp(-λ·span).
    span: Floats
    # How many samples one count may take.
    most_samples: int

    def sample(self, points: Complexes, owners: Ints) -> Samples: ...

    def height(self, lines: Floats) -> Floats:
        """For each system, a bound on |Im λ| over the roots right of its line; infinite on overflow."""

    def corner_phase(self, corners: Complexes, logarithms: Complexes) -> Floats:
        """arg f at line + i·height, given log f there, on the branch that tends to nπ/2 far up the line."""


class MatrixDeterminant(Determinant, Protocol):
    """One that keeps the matrix Δ, and so can tell repeated roots from ill-conditioned ones."""

    longest_delay: Floats

    def nearest_steps(self, points: Complexes, owners: Ints) -> tuple[Complexes, Floats]: ...


@once_each
def matrix_determinant(delta: Characteristic) -> MatrixDeterminant:
    """Of a reduced system or batch."""
    if not delta.is_sparse:
        return DenseDeterminant(delta)
    from contin.roots.sparse import SparseDeterminant

    return SparseDeterminant(delta)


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


def sample_budget(systems: int, size: int) -> int:
    return min(_MOST_SAMPLES, _MOST_IN_BATCH // systems, _MOST_ENTRIES // size**2)


def quadrant_phase(factors: Complexes) -> Floats:
    """The sum of the arguments along the last axis, with the branch cut inside the third quadrant."""
    turned = factors * (1 - 1j)
    return np.asarray(np.arctan2(turned.imag, turned.real).sum(axis=-1) + factors.shape[-1] * np.pi / 4)
