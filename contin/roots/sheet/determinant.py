"""det Δ with λ^α in place of λ: how high and how near to zero its roots lie, their count, and polishing.

The plane is cut along the negative real axis, and 0 is a branch point. Roots are spread over many decades
near it, so contours and iterations work in log λ.
"""

from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from contin.arrays import Bools, Complexes, Floats, Ints
from contin.linear.caputo import is_fractional
from contin.linear.characteristic import Characteristic, once_each
from contin.model.caputo import CaputoReads
from contin.numerics.linalg import EPSILON, inverted
from contin.numerics.newton import NewtonControl, newton
from contin.roots.bounds import lowest_clear
from contin.roots.dense import DenseDeterminant
from contin.roots.determinant import Samples

# Roots within this angle of the cut count as on it. A state of order 1 can put one there exactly.
BESIDE_CUT = 1e-6
# An eigenvalue of Σ A_k below this share of the largest entry is zero, and makes λ = 0 a root.
ZERO_SHARE = 1e-12
# Of the least eigenvalue, or singular value if there is no zero: the |λ^α| below which there is no root.
_INSIDE_SINGULAR, _INSIDE_REGULAR = 1e-4, 0.2
_TINY = 1e-290
# The distance is the step in log λ over 1e-9, whose square is rounding, or over its own rounding.
_LAST_STEP, _POLISH = 1e-9, NewtonControl(tolerance=1.0, iterations=12, contraction=np.inf)
# This near to a root, in log λ, the iteration allows for its multiplicity.
_NEAR = 1e-2
_FEW_STATES = 4


class Origin(NamedTuple):
    """Within `radius` of λ = 0 lie no roots but the `zeros` at 0 itself. Shapes (B,)."""

    radius: Floats
    zeros: Ints


class SheetDeterminant(DenseDeterminant):
    def __init__(self, delta: Characteristic) -> None:
        super().__init__(delta)
        self.matrices, self._reads = self._batch.matrices, cast(CaputoReads, self._batch.reads)
        self.orders, self.has_many_states = self._reads.orders, delta.size > _FEW_STATES
        self._own = np.diagonal(self.matrices[:, 0], axis1=1, axis2=2)

    @cached_property
    def eigenvalues(self) -> Complexes:
        """Of Σ A_k."""
        return np.linalg.eigvals(self.matrices.sum(axis=1)).astype(complex)

    @cached_property
    def origin(self) -> Origin:
        moduli, sizes = np.abs(self.eigenvalues), np.abs(self.matrices).max(axis=(1, 2, 3))
        is_zero = moduli <= ZERO_SHARE * sizes[:, None]
        least = np.minimum(moduli.min(axis=1, where=~is_zero, initial=np.inf), np.where(sizes > 0, sizes, 1))
        regular = _INSIDE_REGULAR / np.abs(inverted(self.matrices.sum(axis=1))).sum(axis=2).max(axis=1)
        power = np.where(is_zero.any(axis=1), _INSIDE_SINGULAR * least, regular)
        delayed = (np.abs(self.matrices).sum(axis=3).max(axis=2) * self._reads.lags).sum(axis=1)
        radius = np.minimum((power[:, None] ** (1 / self.orders)).min(axis=1), power / delayed)
        radius = np.minimum(radius, _INSIDE_REGULAR / self.longest_delay)
        return Origin(np.where(radius > _TINY, radius, np.nan), is_zero.sum(axis=1))

    def radius(self, lines: Floats) -> Floats:
        """A bound on |λ| over the roots right of each line, from the sums of the rows."""
        return np.asarray(((1.01 * self._bounds(lines).sum(axis=2)) ** (1 / self.orders)).max(axis=1))

    def _bounds(self, lines: Floats) -> Floats:
        terms = np.abs(self.matrices) * self._reads.bound(lines)[..., None, None]
        return np.asarray(np.where(self.matrices != 0, terms, 0.0).sum(axis=1))

    def height(self, lines: Floats) -> Floats:
        """Above it Δ is diagonally dominant in some units, as in `bounds`."""
        identity, own, orders = np.eye(self._batch.size), self._own[:, None], self.orders[:, None]
        rest = self._bounds(lines) * (1 + 16 * EPSILON) - np.abs(own) * identity

        def is_clear(heights: Floats) -> Bools:
            widest = np.arctan2(heights, np.minimum(lines, 0)[:, None])[..., None] * orders
            turns = np.exp(1j * widest * (own < 0))
            nearest = np.maximum(heights[..., None] ** orders, own * turns.real) * turns
            comparison = np.abs(nearest - own)[..., None] * identity - rest[:, None]
            comparison = np.nan_to_num(comparison, posinf=0, neginf=0)
            return np.asarray((inverted(comparison).sum(axis=-1) > 0).all(axis=-1))

        return lowest_clear(is_clear, self.radius(lines), lines, self.span, costly=True)

    def corner_phase(self, corners: Complexes, logarithms: Complexes) -> Floats:
        # Over its diagonal of λ^α - a, which lies above the real axis, Δ has its eigenvalues within 1 of 1.
        diagonal = self._reads.powers(corners) - self._own
        rest = np.nan_to_num(self._batch.matrix(corners) / diagonal[..., None], posinf=0, neginf=0)
        return np.asarray((np.angle(diagonal) + np.angle(np.linalg.eigvals(rest))).sum(axis=1))

    def polished(self, guesses: Complexes, owners: Ints) -> tuple[Complexes, Floats]:
        """Roots and errors, in log λ: by Halley's method, then Schröder's. Off the sheet there are none."""
        errors, lowest = np.full(len(guesses), np.inf), np.log(self.origin.radius)[owners] - 1

        def correction(logarithms: Complexes, members: Ints) -> tuple[Complexes, Floats]:
            steps, noise = self._in_parts(self._steps, np.exp(logarithms), owners[members])
            lengths = np.abs(steps)
            errors[members] = lengths * noise + 2 * EPSILON + EPSILON * np.abs(logarithms)
            is_lost = (np.abs(logarithms.imag) > np.pi + 0.5) | ~(logarithms.real > lowest[members])
            distances = np.minimum(lengths / _LAST_STEP, 0.1 / noise)
            steps = np.where(noise < 0.1, steps / np.maximum(lengths, 1), 0)
            return steps, np.where(is_lost | (lengths * noise > _NEAR), np.inf, distances)

        solved = newton(correction, np.log(guesses), _POLISH)
        roots = np.exp(solved.points)
        is_root = solved.converged & (np.abs(np.angle(roots)) < np.pi - BESIDE_CUT)
        return roots, np.where(is_root, errors * np.abs(roots), np.inf)

    def _steps(self, points: Complexes, owners: Ints) -> tuple[Complexes, Floats]:
        """What to take from log λ, and the noise of f. With many states, the other factors of f mislead."""
        matrix, first, sizes = self._terms(points, owners)
        inverse = inverted(matrix)
        ratio = inverse @ first * points[:, None, None]
        slope, square = ratio.trace(axis1=1, axis2=2), (ratio * ratio.mT).sum(axis=(1, 2))
        if self.has_many_states:  # high powers pick out the nearest root, but lose digits beside it
            twice = ratio @ ratio
            far = (twice * ratio.mT).sum(axis=(1, 2)) / (twice * twice.mT).sum(axis=(1, 2))
            steps = np.where(np.abs(slope) * _NEAR**2 > 1, slope / square, far)
        else:
            second = (self._alone or self._batch[owners]).matrix(points, 2)
            bend = slope + points * (points * (inverse.mT * second).sum(axis=(1, 2))) - square
            steps = np.where(np.abs(slope) * _NEAR > 1, -slope / bend, 2 * slope / (slope**2 - bend))
        # These steps also vanish where the slope does.
        steps = np.where(np.abs(steps * slope) < _NEAR * (np.abs(steps) < _NEAR**2), 1.0, steps)
        return steps, EPSILON * (np.abs(inverse.mT) * sizes).sum(axis=(1, 2))

    def offsets(self, points: Complexes, owners: Ints) -> Complexes:
        """From each point to the n roots of the pencil that Δ is there, in log λ; nearest first."""

        def find(points: Complexes, owners: Ints) -> tuple[Complexes]:
            matrix, slope, _ = self._terms(points, owners)
            pencil = np.nan_to_num(inverted(matrix) @ slope * points[:, None, None], posinf=0, neginf=0)
            return (-1 / np.linalg.eigvals(pencil),)

        (found,) = self._in_parts(find, points, owners)
        return np.take_along_axis(found, np.abs(found).argsort(axis=1), axis=1)


class SlitContour:
    """The upper half of the edge of the region right of a line, in three legs for each of B systems.

    They run round the origin, out along the cut, and up the line: by decades at first and then evenly. Each
    has a parameter from 0 to its length, of which about one sample in each unit is needed.
    """

    def __init__(self, determinant: SheetDeterminant, lines: Floats, heights: Floats) -> None:
        self._determinant, self._systems = determinant, len(lines)
        radius, self.zeros = determinant.origin
        self._lines = np.where(lines == 0, -radius, lines)
        self._inner = np.minimum(radius, np.abs(self._lines) / 2)
        self._is_slit = self._lines < 0
        self._foot = np.maximum(-self._lines, 0) * BESIDE_CUT
        self._spacing = np.minimum(1 / determinant.span, heights / 4)
        self._first = np.log(np.minimum(np.abs(self._lines) / self._spacing, 1)) - 1
        self._offset = np.logaddexp(0, self._first)
        top = (heights - self._foot) / self._spacing + self._offset
        climb = top + np.log(-np.expm1(-top)) - self._first
        outwards = np.log(np.abs(self._lines) / self._inner)
        self.lengths = np.concatenate([np.full(len(lines), np.pi - BESIDE_CUT), outwards, climb])

    def sample(self, places: Floats, legs: Ints) -> Samples:
        """With the slope that a path up a vertical line would have."""
        kinds, owners = np.divmod(legs, self._systems)
        turned = np.where(kinds == 0, 1j * places, places + 1j * (np.pi - BESIDE_CUT))
        round_origin = self._inner[owners] * np.exp(turned * (kinds < 2))
        shifted, spacing = places + self._first[owners], self._spacing[owners]
        rise = spacing * (np.logaddexp(0, shifted) - self._offset[owners])
        points = np.where(kinds < 2, round_origin, self._lines[owners] + 1j * (self._foot[owners] + rise))
        speeds = np.choose(kinds, [points, -1j * points, spacing / (1 + np.exp(-shifted))])
        samples = self._determinant.sample(points, owners)
        return samples._replace(log_slope=samples.log_slope * speeds)

    def growth(self, by_leg: Floats) -> Floats:
        """Of arg f along each whole contour, with the roots at zero taken as inside it."""
        around, outwards, up = by_leg.reshape(3, -1)
        return np.asarray(up + np.where(self._is_slit, around + outwards - np.pi * self.zeros, 0.0))


@once_each
def sheet(delta: Characteristic) -> SheetDeterminant | None:
    """Of a reduced system or batch; None unless it has Caputo derivatives."""
    return SheetDeterminant(delta) if is_fractional(delta) else None
