"""The characteristic function f(λ) = det Δ(λ), as the count and Newton's method see it."""

from typing import NamedTuple, Protocol

import numpy as np

from contin.arrays import Complexes, Floats, Ints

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
    # For a large system it is the `felt_span`.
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


class SmoothFunctions(Protocol):
    """Functions that are cheap enough, with two derivatives, to be iterated on from many starting points."""

    is_real: bool  # whether roots come in conjugate pairs
    span: Floats
    rates: Floats  # the size of the slower roots
    extremes: Complexes  # (B, ...): the roots for very long and for very short delays

    def derivatives(self, points: Complexes, owners: Ints, orders: int) -> Complexes:
        """f and its next derivatives, shape (orders, points)."""

    def rounding(self, points: Complexes, owners: Ints) -> Floats:
        """The rounding error of f."""


def sample_budget(systems: int, size: int) -> int:
    return min(_MOST_SAMPLES, _MOST_IN_BATCH // systems, _MOST_ENTRIES // size**2)


def felt_span(span: Floats, longest: Floats) -> Floats:
    """What serves as `span` in a product of many delayed terms.

    Their phases turn together, and smoothly, so samples may lie further apart: by up to half of the fastest
    period, beyond which it could be aliased.
    """
    return np.asarray(np.clip(2 * np.sqrt(span * longest), span / np.pi, span))


def quadrant_phase(factors: Complexes) -> Floats:
    """The sum of the arguments along the last axis, with the branch cut inside the third quadrant."""
    turned = factors * (1 - 1j)
    return np.asarray(np.arctan2(turned.imag, turned.real).sum(axis=-1) + factors.shape[-1] * np.pi / 4)
