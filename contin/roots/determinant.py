"""The characteristic function f(λ) = det Δ(λ), as the count and Newton's method see it."""

from typing import NamedTuple, Protocol

import numpy as np

from contin.arrays import Complexes, Floats, Ints
from contin.roots.bounds import matrix_height
from contin.roots.system import EPSILON, LinearDelaySystem, inverted, once_per_system

# Matrix entries held at once while sampling.
_ENTRIES_AT_ONCE = 1_000_000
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


@once_per_system
def matrix_determinant(system: LinearDelaySystem) -> MatrixDeterminant:
    """Of a reduced system or batch."""
    if not system.is_sparse:
        return DenseDeterminant(system)
    from contin.roots.sparse import SparseDeterminant

    return SparseDeterminant(system)


class DenseDeterminant:
    """f by elimination: slower than an expansion, but of any size, and accurate at repeated roots."""

    def __init__(self, system: LinearDelaySystem) -> None:
        balanced = system.balanced()
        self._delays = np.atleast_2d(balanced.delays)
        self._matrices: Floats = balanced.matrices.reshape(*self._delays.shape, system.size, system.size)
        delays = (self._matrices != 0) * self._delays[..., None, None]
        self.span: Floats = np.minimum(*(delays.max(axis=(1, axis)).sum(axis=1) for axis in (2, 3)))
        self.longest_delay: Floats = self._delays.max(axis=1)
        self.most_samples = sample_budget(len(self._delays), system.size)

    def sample(self, points: Complexes, owners: Ints) -> Samples:
        parts = max(1, len(points) * self._matrices[0].size // _ENTRIES_AT_ONCE)
        chunks = map(self._sample, np.array_split(points, parts), np.array_split(owners, parts))
        return Samples(*map(np.concatenate, zip(*chunks, strict=True)))

    def _sample(self, points: Complexes, owners: Ints) -> Samples:
        matrix, slope, sizes = self._terms(points, owners)
        sign, magnitude = np.linalg.slogdet(matrix)
        inverse = inverted(matrix).mT
        noise = EPSILON * (np.abs(inverse) * sizes).sum(axis=(1, 2))
        return Samples(magnitude + 1j * np.angle(sign), (inverse * slope).sum(axis=(1, 2)), noise)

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
        return matrix_height(self._matrices, self._delays, lines)

    def corner_phase(self, corners: Complexes, logarithms: Complexes) -> Floats:
        # No eigenvalue of Σ A_k z_k enters the quadrant above and right of the corner as the z_k shrink to 0.
        factors = np.exp(-corners[:, None] * self._delays)
        frozen = np.nan_to_num((factors[..., None, None] * self._matrices).sum(axis=1), posinf=0, neginf=0)
        return quadrant_phase(corners[:, None] - np.linalg.eigvals(frozen))

    def _terms(self, points: Complexes, owners: Ints) -> tuple[Complexes, Complexes, Floats]:
        """Δ, Δ' and the sum of the absolute terms of each entry of Δ."""
        size = self._matrices.shape[-1]
        members = owners if len(self._delays) > 1 else slice(None)
        delays, matrices = self._delays[members], self._matrices[members]
        matrices = matrices.reshape(*delays.shape, size * size)
        exponents = points[:, None] * delays
        factors = np.exp(-exponents)
        entries = np.stack([-factors, delays * factors], axis=1) @ matrices
        sizes = (np.abs(factors) * (1 + np.abs(exponents)))[:, None, :] @ np.abs(matrices)
        entries[:, 0, :: size + 1] += points[:, None]
        entries[:, 1, :: size + 1] += 1
        sizes[:, 0, :: size + 1] += np.abs(points)[:, None]
        # Less than a rounding error. It keeps off exact zeros, at which the inverse would not show the noise.
        entries[:, 0, :: size + 1] += 0.23 * EPSILON * sizes[:, 0, :: size + 1]
        shape = (len(points), size, size)
        return entries[:, 0].reshape(shape), entries[:, 1].reshape(shape), sizes.reshape(shape)


def sample_budget(systems: int, size: int) -> int:
    return min(_MOST_SAMPLES, _MOST_IN_BATCH // systems, _MOST_ENTRIES // size**2)


def quadrant_phase(factors: Complexes) -> Floats:
    """The sum of the arguments along the last axis, with the branch cut inside the third quadrant."""
    turned = factors * (1 - 1j)
    return np.asarray(np.arctan2(turned.imag, turned.real).sum(axis=-1) + factors.shape[-1] * np.pi / 4)


def logarithm(values: Complexes) -> Complexes:
    """Several times faster than np.log, which takes pains over moduli near 1."""
    result = np.empty_like(values)
    result.real, result.imag = np.log(np.abs(values)), np.arctan2(values.imag, values.real)
    return result
