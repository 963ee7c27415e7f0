"""Probes: points of the box at which the equilibrium is found and its roots are counted directly."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.spatial import Delaunay, KDTree

from contin.arrays import Bools, Floats, Ints
from contin.curves.spectra import KnownRoots, moving_roots, rows_of, spectra, stacked
from contin.equilibria.carry import carry, reach
from contin.equilibria.space import ParameterSpace
from contin.errors import InputError
from contin.linear.neutral import MOST_FOLLOWED_GAIN
from contin.roots.sweep import Sweep
from contin.roots.tracking.arcs import judge_arcs
from contin.roots.tracking.snapshots import Snapshots, joined

# In place of a count.
MARGINAL, NEGATIVE_SADDLE, ABSENT, UNKNOWN = -4, -3, -2, -1

# Enough to show which roots come near the axis. The rest are added where those need them.
_FIRST_LINES = 9
# How near to the edges the probes go: as near as to a curve, since an edge may be one.
INSET = 3e-4
# Equilibria closer than this, in scaled length, are the same one, even beside a branch point.
_SAME = 1e-5
# Beside a pitchfork the equilibrium differs by the square root of the distance.
_BESIDE, _APPROACHED = 1e-6 * np.array([[1, 0.1], [-0.6, 0.9], [-0.4, -1]]), 0.03
# A motion so slow that the tracker drops no root as too fast, and lists the same ones along both axes.
_SLOWLY = 2.0**-60
_UNCOUNTED = Sweep(np.full((1, 1), np.nan + 0j), np.full((1, 1), np.nan), np.zeros(1), np.zeros(1, bool))


def first_places() -> Floats:
    """A grid in the unit square. Its uneven lines avoid the edges and diagonals, where models degenerate."""
    lines = np.linspace(INSET, 1 - INSET, _FIRST_LINES)
    shifts = 0.013 * np.sin(np.arange(1, 2 * _FIRST_LINES + 1) ** 2).reshape(2, -1)
    shifts[:, [0, -1]] = INSET * np.array([[-0.1, 0.2], [-0.3, 0.1]])
    return np.stack(np.meshgrid(*(lines + shifts), indexing="ij"), axis=-1).reshape(-1, 2)


def neighbours(places: Floats) -> Ints:
    """The edges (E, 2) of the Delaunay triangulation, each with its lower index first."""
    if len(places) < 4:
        return np.column_stack(np.triu_indices(len(places), 1))
    triangles = np.sort(Delaunay(places, qhull_options="QJ").simplices, axis=1).astype(int)
    pairs = triangles[:, [0, 1, 0, 2, 1, 2]].reshape(-1, 2)
    return np.column_stack(np.divmod(np.unique(pairs @ [len(places), 1]), len(places)))


def _require_few_curves(space: ParameterSpace, points: Floats) -> None:
    """Hopf curves without end gather where the essential spectrum reaches the axis."""
    if space.derivatives.system.slope_slots and len(points):
        for point in points[~space.linearisation(points).delta.can_be_followed][:1]:
            where = ", ".join(f"{n} = {v:.4g}" for n, v in zip(space.box, point[space.size :], strict=False))
            raise InputError(
                f"At {where} the essential spectrum of the neutral terms is at or beyond the imaginary axis, "
                "where Hopf curves gather without end. Choose a box in which the delayed derivatives have a "
                f"gain below {MOST_FOLLOWED_GAIN}, or use stability_map."
            )


def is_reached(space: ParameterSpace, points: Floats, known: Floats) -> Bools:
    """Whether these equilibria are the chart's own."""
    own = reach(space, points[:, space.size : space.size + 2].clip(space.low, space.high), known)[0]
    return np.asarray((space.gaps(own, points) < _SAME) & ~space.is_negative_saddle(own))


def is_approached(space: ParameterSpace, points: Floats, known: Floats) -> bool:
    """Whether the chart's equilibrium comes up to any of these branch points, or ends at most of them."""
    beside = points[:, None, space.size : space.size + 2] + _BESIDE * space.width
    own = reach(space, beside.reshape(-1, 2).clip(space.low, space.high), known)[0]
    gaps = space.gaps(own, points.repeat(len(_BESIDE), axis=0)).reshape(len(points), -1)
    ends_there = np.isnan(gaps).any(axis=1) & np.isfinite(gaps).any(axis=1)
    return bool((gaps < _APPROACHED).any() or ends_there.mean() > 0.5)


@dataclass(eq=False)
class Probes:
    space: ParameterSpace
    points: Floats
    spectra: Sweep
    counts: Ints  # unstable roots, or one of the codes above
    _along_axes: list[Snapshots] = field(default_factory=list)

    @classmethod
    def at(
        cls, space: ParameterSpace, points: Floats, skip_saddles: bool = True, known: KnownRoots | None = None
    ) -> "Probes":
        counts = np.where(np.isfinite(points).all(axis=1), UNKNOWN, ABSENT)
        if skip_saddles:
            counts[space.is_negative_saddle(points)] = NEGATIVE_SADDLE
        found = _UNCOUNTED
        if (wanted := counts == UNKNOWN).any():
            _require_few_curves(space, points[wanted])
            found = stacked([found, spectra(space, points[wanted], known)])
        found = rows_of(found, wanted.cumsum() * wanted)
        counts = np.where(found.complete, (found.roots.real > 0).sum(axis=1), counts)
        counts[(counts == 0) & (found.roots.real == 0).any(axis=1)] = MARGINAL
        return cls(space, points, found, counts)

    def __add__(self, other: "Probes") -> "Probes":
        points, counts = np.vstack([self.points, other.points]), np.append(self.counts, other.counts)
        return Probes(self.space, points, stacked([self.spectra, other.spectra]), counts, self._along_axes)

    def __len__(self) -> int:
        return len(self.points)

    @cached_property
    def places(self) -> Floats:
        return self.space.place(self.points)

    @property
    def existing(self) -> Floats:
        return np.asarray(self.points[self.counts != ABSENT])

    @property
    def negative(self) -> Bools:
        return np.asarray((self.space.states(self.points) < 0).any(axis=1))

    @property
    def clearances(self) -> Floats:
        """From the imaginary axis to the nearest root that is off it."""
        distances = np.abs(self.spectra.roots.real)
        return np.asarray(np.where(distances > 0, distances, np.inf).min(axis=1))

    @property
    def labels(self) -> Ints:
        """One number for all that must be the same throughout a region."""
        return 2 * self.counts + self.negative

    @cached_property
    def edges(self) -> tuple[Ints, Floats]:
        """Pairs (E, 2) of neighbours, and the distance within each. Slivers along the edge are left out."""
        places, pairs = self.places, neighbours(self.places)
        lengths = np.linalg.norm(places[pairs[:, 0]] - places[pairs[:, 1]], axis=1)
        middles = places[pairs].mean(axis=1)
        is_sliver = (np.abs(middles - 0.5) > 0.5 - 10 * INSET).any(axis=1)
        is_sliver[is_sliver] = KDTree(places).query(middles[is_sliver])[0] < 0.25 * lengths[is_sliver]
        return pairs[~is_sliver], lengths[~is_sliver]

    def are_far_apart(self, pairs: Ints, is_searched: bool = True) -> Bools:
        """Whether, between the two of a pair, a root might cross the axis and come back unseen.

        If seeds are sought from both (`is_searched`), each has only half the way to answer for.
        """
        is_unclear = np.asarray((self.counts[pairs] >= 0).all(axis=1))
        if count := is_unclear.sum():
            ends = pairs[is_unclear].T
            ways = np.diff(self.places[ends], axis=0)[0]
            first, second = (self._moving(side, ways) for side in ends)
            ratios, _, passages = judge_arcs(first, second, np.ones(count))
            hidden = -np.abs(np.diff(self.counts[ends], axis=0)[0])
            for passage in passages:
                hidden[passage.arc] += abs(passage.change)
            is_unclear[is_unclear] = ratios >= 2 if is_searched else (ratios > 1) | (hidden > 0)
        return is_unclear

    def are_joined(self, pairs: Ints) -> Bools:
        """Whether the first of a pair turns into the second, and is not another equilibrium beside it."""
        first, second = self.points[pairs.T]
        carried, arrived = carry(self.space, first, second[:, -2:])
        return np.asarray(arrived & (self.space.gaps(second, carried) < _SAME))

    def _moving(self, probes: Ints, ways: Floats) -> Snapshots:
        """The roots of counted probes as they move by `ways` (M, 2) in the unit square.

        A probe has several neighbours, so its motion along each axis is found once, and then combined.
        """
        counted, done = np.flatnonzero(self.counts >= 0), sum(len(part.roots) for part in self._along_axes)
        if len(new := counted[done // 2 :].repeat(2)):
            space, points = self.space, self.points[new]
            moves = space.velocities(points, np.tile(np.diag(space.width), (len(new) // 2, 1)))[0]
            added = moving_roots(space, points, moves, rows_of(self.spectra, new), _SLOWLY)
            self._along_axes = [joined([*self._along_axes, added], np.arange(2 * len(counted)))]
        across, up = (self._along_axes[0][2 * counted.searchsorted(probes) + axis] for axis in (0, 1))
        x, y = ways.T / _SLOWLY
        speeds = x[:, None] * across.speeds + y[:, None] * up.speeds
        at_origin = across.at_origin.copy()
        at_origin[:, 1:] = x[:, None] * across.at_origin[:, 1:] + y[:, None] * up.at_origin[:, 1:]
        drifts = np.abs(x) * across.drifts + np.abs(y) * up.drifts
        return replace(across, speeds=speeds, drifts=drifts, at_origin=at_origin)
