"""A batch of linear systems from a family, and what the tracker asks of them."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np

from contin.arrays import Array, Complexes, Floats, Ints
from contin.linear.blocks import reduced
from contin.linear.caputo import is_fractional
from contin.linear.characteristic import ENTRIES_AT_ONCE, Characteristic, Motion
from contin.linear.eigenpairs import log_determinants, root_speeds, roots_near, speeds_from
from contin.roots.counting import count_roots_batch, root_heights
from contin.roots.modal import ModalDeterminant, modal
from contin.roots.multistart import QuickDeterminant, quick_determinant
from contin.roots.polishing import Polished, polish_roots
from contin.roots.sheet.determinant import SheetDeterminant, sheet
from contin.roots.tracking.origin import steady_logarithms, steady_rates, structural_states

# Without a fast state, the bound on heights seldom exceeds the fastest rate by more than this.
_FAR_ABOVE = 30.0


class MovingSystems:
    """B dense systems, their derivatives by position, and how many structural zero roots each has.

    `owners` says which system each of a list of points belongs to. Real roots beyond `rate` only relax.
    """

    def __init__(self, delta: Characteristic, motion: Motion, zeros: int = 0, rate: float = np.inf) -> None:
        self._delta, self._motion, self.zeros, self._rate = delta, motion, zeros, rate
        self.lags: Floats = delta.reads.longest
        self.is_sparse, self.is_fractional = False, is_fractional(delta)

    def __getitem__(self, rows: Ints) -> "MovingSystems":
        """For ascending rows."""
        if len(rows) == len(self.lags):
            return self
        return MovingSystems(self._delta[rows], self._motion.of(rows), self.zeros, self._rate)

    def alone(self, row: int) -> Characteristic:
        return self._delta[row]

    @property
    def deepest(self) -> Floats | float:
        """How far left of the axis a strip may reach."""
        return np.inf if self.is_sparse else -self._delta.floors

    @property
    def polynomial(self) -> QuickDeterminant | None:
        return quick_determinant(reduced(self._delta))

    @property
    def sheet(self) -> SheetDeterminant | None:
        return sheet(reduced(self._delta)) if self.is_fractional else None

    def at_origin(self) -> Complexes:
        """For systems with Caputo derivatives, `steady_logarithms` and their rates; shape (B, 2)."""
        if not self.is_fractional:
            return np.empty((len(self.lags), 0), dtype=complex)
        delta, zeros = self._delta, self.zeros
        return np.column_stack([steady_logarithms(delta, zeros), steady_rates(delta, self._motion, zeros)])

    def phases(self, owners: Ints, points: Complexes) -> tuple[Floats, Complexes]:
        """With Caputo derivatives: arg f and ∂ log f/∂s, for det Δ without the λ^α of structural zeros."""
        marks, size = structural_states(self._delta, self.zeros), self._delta.size
        power, rate = (
            (marks * each[:, -size:]).sum(axis=1)[owners] * np.log(points)
            for each in (self._delta.reads.values, self._motion.reads)
        )
        logarithms = self._at(lambda delta, _, at: log_determinants(delta, at), owners, points)
        return (logarithms - power).imag, self.log_slopes(owners, points)[1] - rate

    @cached_property
    def _modal(self) -> ModalDeterminant | None:
        """Of Δ with its reads unmerged, since equal delays may move apart."""
        found = None if self.is_sparse or not len(self.lags) else modal(simpler := reduced(self._delta))
        if found is None or (simpler.matrices == self._delta.matrices).all():
            return found
        return modal(self._delta)

    @property
    def stretches(self) -> Floats:
        """The relative rate at which the longest delay grows, if nothing but delays moves; else zero."""
        if self.is_sparse or not self._delta.is_plain or self._motion.matrices.any():
            return np.zeros(len(self.lags))
        rates = self._motion.reads[np.arange(len(self.lags)), self._delta.reads.lags.argmax(axis=1)]
        return np.asarray(np.divide(rates, self.lags, out=np.zeros(len(rates)), where=self.lags > 0))

    def heights(self, lines: Floats) -> Floats:
        """They also serve as a scale. With no delay to set one, the bound goes with the fastest root."""
        heights = root_heights(self._delta, lines)
        is_high = (heights > _FAR_ABOVE * self._rate) & (heights < np.inf)
        if is_high.any() and not self.is_fractional:
            matrices = reduced(self._delta).matrices
            is_undelayed = ~matrices[:, 1:].any(axis=(1, 2, 3)) | (self._delta.is_plain & (self.lags == 0))
            rows = np.flatnonzero(is_high & is_undelayed)
            frequencies = np.linalg.eigvals(matrices[rows].sum(axis=1)).imag.max(axis=1)
            heights[rows] = np.maximum(2 * frequencies, _FAR_ABOVE * self._rate)
        return heights

    def counts(self, lines: Floats) -> Ints:
        return count_roots_batch(self._delta, lines)

    def polished(self, guesses: Complexes) -> Polished:
        return polish_roots(self._delta, guesses)

    def speeds(self, owners: Ints, roots: Complexes, radii: Floats) -> Complexes:
        if self._modal is not None:
            return speeds_from(partial(self.log_slopes, owners), roots, radii)
        return self._at(root_speeds, owners, roots, radii)

    def multiplicities(self, owners: Ints, roots: Complexes, radii: Floats) -> Floats:
        if self._modal is not None:
            return np.asarray((radii * self._modal.sample(roots + radii, owners).log_slope).real.round())
        return self._at(lambda delta, _, *at: roots_near(delta, *at), owners, roots, radii).round()

    def log_slopes(self, owners: Ints, points: Complexes) -> tuple[Complexes, Complexes]:
        """The derivatives of log det Δ by λ and by position. Sparse systems give NaN for the first."""
        if self._modal is not None:
            return self._modal.log_slopes(self._motion, points, owners)
        by_root, by_position = self._at(
            lambda delta, *at: np.column_stack(delta.log_slopes(*at)), owners, points
        ).T
        return by_root, by_position

    def _at(self, function: Callable[..., Array], owners: Ints, *columns: Array) -> Array:
        most = 1 + ENTRIES_AT_ONCE // self._delta.matrices[0].size
        parts = [slice(start, start + most) for start in range(0, max(len(owners), 1), most)]
        return np.concatenate(
            [
                function(
                    self._delta[owners[part]], self._motion.of(owners[part]), *(c[part] for c in columns)
                )
                for part in parts
            ]
        )


class SparseSystems(MovingSystems):
    """They take their turns. `difference` is a step in position over which they are as good as linear."""

    def __init__(self, systems: list[tuple[Characteristic, Motion]], zeros: int, difference: float) -> None:
        self._systems, self.zeros, self._difference = systems, zeros, difference
        self.lags = np.array([delta.reads.longest for delta, _ in systems])
        self.is_sparse, self.is_fractional = True, False

    def __getitem__(self, rows: Ints) -> "SparseSystems":
        return SparseSystems([self._systems[row] for row in rows], self.zeros, self._difference)

    def alone(self, row: int) -> Characteristic:
        return self._systems[row][0]

    @property
    def polynomial(self) -> None:
        return None

    def heights(self, lines: Floats) -> Floats:
        return np.concatenate(self._each(root_heights, lines))

    def counts(self, lines: Floats) -> Ints:
        return np.concatenate(self._each(count_roots_batch, lines))

    def polished(self, guesses: Complexes) -> Polished:
        return Polished(*map(np.array, zip(*self._each(polish_roots, guesses), strict=True)))

    def log_slopes(self, owners: Ints, points: Complexes) -> tuple[Complexes, Complexes]:
        def quotient(delta: Characteristic, motion: Motion, points: Complexes) -> Complexes:
            ahead = delta.moved(motion, self._difference)
            change = log_determinants(ahead, points) - log_determinants(delta, points)
            change.imag = (change.imag + np.pi) % (2 * np.pi) - np.pi
            return change / self._difference

        return points * np.nan, self._at(quotient, owners, points)

    def _each(self, function: Callable[[Characteristic, Any], Any], rows: Array) -> list[Any]:
        return [function(self.alone(index), row) for index, row in enumerate(rows)]

    def _at(self, function: Callable[..., Array], owners: Ints, *columns: Array) -> Array:
        """For ascending owners."""
        parts = [
            function(*self._systems[row], *(c[owners == row] for c in columns)) for row in np.unique(owners)
        ]
        return np.concatenate([np.empty(0), *parts])


class SystemFamily(Protocol):
    @property
    def length(self) -> float:
        """Positions run from zero to this."""

    def __call__(self, positions: Floats) -> tuple[MovingSystems, list[str]]:
        """The systems that exist, and for each position a sentence on why it has none, or ""."""


def roots_at(
    family: SystemFamily, positions: Floats, guesses: Complexes, radii: Floats
) -> tuple[Complexes, Complexes]:
    """The root nearest to one guess at each position, and its speed; NaN where there is none."""
    systems, failures = family(positions)
    rows = np.flatnonzero([not failure for failure in failures])
    roots, speeds = np.full((2, len(positions)), complex(np.nan, np.nan))
    if len(rows):
        found, errors = systems.polished(guesses[rows, None])
        owners = np.flatnonzero(errors[:, 0] < np.inf)
        roots[rows[owners]] = found = found[owners, 0]
        speeds[rows[owners]] = systems.speeds(owners, found, radii[rows[owners]])
    return roots, speeds
