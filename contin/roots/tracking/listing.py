"""Snapshots of a batch of systems, by the cheapest means that a count confirms."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from contin.arrays import Complexes, Floats, Ints
from contin.errors import ContinError, InputError
from contin.roots.counting import count_roots
from contin.roots.find import ERROR_MARGIN, find_roots
from contin.roots.multistart import multistart_roots
from contin.roots.sheet.search import sheet_roots
from contin.roots.tracking.snapshots import RootRows, Snapshots, distinct, in_motion, joined, probe_radii
from contin.roots.tracking.systems import MovingSystems, SystemFamily

# The strip left of the axis in which all roots are known: this deep in units of 1/lag, or this share of the
# greatest frequency if that is less. Deeper strips allow longer steps, but hold exponentially more roots.
_DEPTH_BY_LAG, _DEPTH_BY_HEIGHT = 0.55, 0.1
# Where roots are sparse the strip takes in this many stable ones, for the figure, and ends clear of the last.
_STABLE_SHOWN, _CLEAR_OF = 3, 1.07
# A strip with more roots than this, beyond the unstable ones, is made narrower. Sparse roots cost far more.
_CROWD, _SPARSE_CROWD = 200, 8
# Each crossing costs more as the unstable roots grow in number. Past this many, following them takes minutes.
MOST_UNSTABLE = 1500
# At the far end of a range they may be too many even to count, so this many powers of ten below it are tried.
_DECADES = 16
# Up to this many roots in a row, a fresh search costs no more than polishing them, and also finds newcomers.
_FEW_ROOTS = 24
# The density of its starting points, which roots.md's first attempt has too.
_EFFORT = 2.0
# With Caputo derivatives: how far above the axis' height roots are sought, and by how many e-foldings
# the height of a count may grow in order to confirm the rightmost.
_ABOVE_HEIGHT, _DEEPEST_ON_SHEET = 1.4, 3.0


def take_snapshots(
    systems: MovingSystems, positions: Floats, steps: Floats, sides: Sequence[tuple[Floats, Snapshots]]
) -> tuple[Snapshots | None, list[str]]:
    """The snapshots that can be had, and for each system a sentence on why it has none, or "".

    `positions` ascend, about `steps` apart. Each of `sides` has a neighbour for each, and its position.
    """
    listing = _Listing(systems, positions, steps)
    means: list[Callable[[Ints], None]] = [partial(listing.carry, *side) for side in sides]
    is_dear = (sheet := systems.sheet) is not None and sheet.has_many_states
    means.insert(int(bool(sides) and (is_dear or sides[0][1].roots.shape[1] > _FEW_ROOTS)), listing.search)
    for attempt in means:
        if listing.is_pending.any():
            attempt(np.flatnonzero(listing.is_pending))
    listing.finish_in_turn()
    found = joined(listing.parts, np.concatenate(listing.rows)) if listing.parts else None
    return found, listing.failures


def overrun_position(family: SystemFamily) -> float | None:
    """A position with too many unstable roots to follow, sought from the far end towards the start."""
    for position in (family.length * 0.1 ** np.arange(_DECADES)).tolist():
        systems, failures = family(np.array([position]))
        if any(failures) or systems.heights(np.zeros(1))[0] * systems.lags[0] <= MOST_UNSTABLE:
            break
        if _is_overrun(systems, 0):
            return float(position)
    return None


def _is_overrun(systems: MovingSystems, row: int) -> bool:
    """Worth asking only if height·lag exceeds the limit too: roots lie about 2π/lag apart."""
    return (count_roots(systems.alone(row), 1e-6 / systems.lags[row]) or 0) > MOST_UNSTABLE


class _Listing:
    def __init__(self, systems: MovingSystems, positions: Floats, steps: Floats) -> None:
        self.systems, self.positions, self.steps = systems, positions, steps
        self.heights = systems.heights(np.zeros(len(positions)))
        self.usual_depths = np.minimum(_DEPTH_BY_LAG / systems.lags, _DEPTH_BY_HEIGHT * self.heights)
        self.usual_depths = np.minimum(self.usual_depths, systems.deepest / 2)
        self.is_pending, self.failures = np.ones(len(positions), bool), [""] * len(positions)
        self.parts: list[Snapshots] = []
        self.rows: list[Ints] = []

    def search(self, rows: Ints) -> None:
        """From many starting points. Twice as deep as the strip, so that neighbours can start here."""
        rows = rows[(self.heights * self.systems.lags)[rows] < np.pi * MOST_UNSTABLE]
        systems, narrowing = self.systems[rows], np.ones(len(rows))
        if len(rows) and (sheet := systems.sheet) is not None:
            roots, errors = sheet_roots(sheet, _ABOVE_HEIGHT * self.heights[rows], 1.0)
            errors[roots.real * (sheet.span / sheet.orders.min(axis=1))[:, None] < -_DEEPEST_ON_SHEET] = (
                np.inf
            )
            self._confirm(systems, rows, roots, None, errors, narrowing)
            return
        if not len(rows) or (polynomial := systems.polynomial) is None:
            return
        while True:
            lines = -2 * narrowing * self.usual_depths[rows]
            heights = polynomial.height(lines)
            # A bound on heights is tight only to a fifth, so that much growth is no sign of a crowd.
            if not (
                crowded := (heights - 1.25 * self.heights[rows]) * polynomial.span > np.pi * _CROWD
            ).any():
                break
            narrowing[crowded] /= 2
        roots, errors = multistart_roots(polynomial, lines, heights, _EFFORT)
        self._confirm(systems, rows, roots, None, errors, narrowing)

    def carry(self, origins: Floats, neighbours: Snapshots, rows: Ints) -> None:
        """By predictor and Newton."""
        systems, old = self.systems[rows], neighbours[rows]
        # With this correction the predictor is exact for the roots that go as 1/lag, and for those at rest.
        ways = (self.positions - origins)[rows] * np.where(old.stretches != 0, old.lags / systems.lags, 1.0)
        roots, errors = systems.polished(old.roots + ways[:, None] * old.speeds)
        self._confirm(systems, rows, roots, old.multiplicities, errors, old.narrowing)

    def finish_in_turn(self) -> None:
        """Solve the first that is left with care, and carry its roots on to ever more of the next."""
        while self.is_pending.any():
            first, followers = int(self.is_pending.argmax()), 1
            try:
                self._solve(first)
            except ContinError as error:
                self.is_pending[first], self.failures[first] = False, str(error)
            while not self.failures[first] and not self.is_pending[first] and self.is_pending.any():
                rows, last = np.flatnonzero(self.is_pending)[:followers], np.full(len(self.positions), -1)
                self.carry(self.positions[self.rows[-1][last]], self.parts[-1][last], rows)
                first, followers = rows[0], 1 if self.is_pending[rows].any() else 2 * followers

    def _solve(self, row: int) -> None:
        delta, zeros, height = self.systems.alone(row), self.systems.zeros, self.heights[row]
        if height * self.systems.lags[row] > MOST_UNSTABLE and _is_overrun(self.systems, row):
            raise InputError(f"More than {MOST_UNSTABLE} roots are unstable there. Use a shorter range.")
        found = find_roots(delta, None, zeros)
        usual, narrowing = 2 * self.usual_depths[row], 1.0
        most = len(found.values) + (_SPARSE_CROWD if delta.is_sparse else _CROWD)
        while narrowing * usual > -found.min_real:
            number = count_roots(delta, -narrowing * usual)
            if number is not None and number <= most:
                deeper = find_roots(delta, -narrowing * usual, zeros) if number > len(found.values) else found
                if deeper.complete or not (found.complete and self.systems.is_fractional):
                    found = deeper
                    break
            narrowing /= 2
        depth = min(max(-found.min_real, narrowing * usual), max(height, usual))
        errors = np.append(np.where(found.structural, np.inf, found.errors), np.inf)[None]
        listed = RootRows(np.append(found.values, 0j)[None], np.ones(errors.shape, int), errors)
        rows = np.array([row])
        strip = np.array([depth]), self.heights[rows], np.array([narrowing]), np.array([found.complete])
        self._add(
            rows, in_motion(self.systems[rows], distinct(listed, add_copies=True), *strip, self.steps[rows])
        )

    def _confirm(
        self,
        systems: MovingSystems,
        rows: Ints,
        roots: Complexes,
        multiplicities: Ints | None,
        errors: Floats,
        narrowing: Floats,
    ) -> None:
        """Keep the rows in which the count agrees with these polished roots.

        Without `multiplicities`, a root is listed as often as it is repeated.
        """
        errors = ERROR_MARGIN * errors
        roots.imag = np.where(np.abs(roots.imag) > errors, np.abs(roots.imag), 0.0)
        if systems.zeros:
            errors[np.abs(roots) <= errors] = np.inf
        copies = np.ones(roots.shape, int) if multiplicities is None else multiplicities
        found = distinct(RootRows(roots, copies, errors), add_copies=multiplicities is None)
        depths = _depths(found.roots, narrowing * self.usual_depths[rows], systems.lags)
        depths = np.minimum(depths, systems.deepest)
        weights, reals = found.weights, found.roots.real
        # There may be no root at all where a kernel's transform converges.
        is_bare = ~weights.any(axis=1) & (systems.deepest < np.inf)
        depths = np.where(is_bare, systems.deepest, np.minimum(depths, systems.deepest))
        good = systems.counts(-depths) == systems.zeros + (weights * (reals > -depths[:, None])).sum(axis=1)
        good &= (weights.any(axis=1) | is_bare | systems.is_fractional | (systems.deepest < np.inf)) & (
            (weights * (reals > 0)).sum(axis=1) <= MOST_UNSTABLE
        )
        owners, _ = repeated = np.nonzero(found.multiplicities > 1)
        if len(owners):
            roots, multiplicities, errors = found.at(repeated)
            radii = probe_radii(roots, multiplicities, errors, depths[owners])
            good[owners[systems.multiplicities(owners, roots, radii) != multiplicities]] = False
        if len(kept := np.flatnonzero(good)):
            rows, found = rows[kept], found.at(kept)
            strip = depths[kept], self.heights[rows], narrowing[kept], good[kept]
            self._add(rows, in_motion(systems[kept], found, *strip, self.steps[rows]))

    def _add(self, rows: Ints, snapshots: Snapshots) -> None:
        self.is_pending[rows] = False
        self.rows.append(rows)
        self.parts.append(snapshots)


def _depths(roots: Complexes, least: Floats, lags: Floats) -> Floats:
    """Deep enough to confirm the rightmost root, and a few more if that is cheap."""
    stable = np.sort(np.where(roots.real < 0, -roots.real, np.nan), axis=1)[:, :_STABLE_SHOWN]
    shown = np.minimum(_CLEAR_OF * np.fmax.reduce(stable, axis=1), _DEPTH_BY_LAG / lags)
    return np.asarray(np.fmax(np.fmax(least, shown), -_CLEAR_OF * np.fmax.reduce(roots.real, axis=1)))
