"""Probes: points of the box at which the equilibrium is found and its roots are counted directly."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import Delaunay, KDTree

from contin.arrays import Bools, Complexes, Floats, Ints
from contin.curves.roots import padded, passages, spectra
from contin.curves.sheet import SHORTEST, follow, velocities
from contin.equilibria.carry import SMALLEST_STATE
from contin.equilibria.plane import Plane

# In place of a count. For MOOT, see `Plane.is_moot`.
MARGINAL, MOOT, ABSENT, UNKNOWN = -4, -3, -2, -1

_FIRST_LINES = 9
# How near to the edges the probes go.
INSET = 3e-4
_WAVES, _NEIGHBOURS = 30, 16
# Equilibria closer than this, in scaled length, are the same one.
_SAME = 1e-5
# Beside a pitchfork the equilibrium differs by the square root of the distance.
_BESIDE, _APPROACHED = 1e-6 * np.array([[1, 0.1], [-0.6, 0.9], [-0.4, -1]]), 0.03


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


def reach(plane: Plane, targets: Floats, known: Floats, shortest: float = SHORTEST) -> tuple[Floats, Floats]:
    """The chart's equilibrium at parameters (M, 2), with NaN states where it has none; and where it ended.

    It is carried along the straight line from the start, or failing that from the nearest point reached,
    `known` ones included. Only around a cusp does the route matter.
    """
    points, arrived = follow(plane, np.tile(plane.start, (len(targets), 1)), targets, shortest)
    tried = np.full((2, len(targets)), np.inf)
    for _ in range(_WAVES):
        sources, lost = np.vstack([known, points[arrived]]), np.flatnonzero(~arrived)
        # One with a state that has all but vanished may be a disease-free neighbour, which must not spread.
        sources = sources[(np.abs(sources[:, :-2]) >= SMALLEST_STATE * np.abs(plane.start[:-2])).all(axis=1)]
        if not len(lost) or not len(sources):
            break
        places, goals = plane.place(sources), (targets[lost] - plane.low) / plane.width
        distances, near = KDTree(places).query(goals, k=list(range(1, min(len(sources), _NEIGHBOURS) + 1)))
        # The nearest may be cut off by a fold, with a way still open from the other side.
        blocked = plane.place(points[lost]) - goals
        is_opposite = np.einsum("mki,mi->mk", places[near] - goals[:, None], blocked) < 0
        is_second = distances[:, 0] >= tried[0, lost]
        distances[is_second[:, None] & ~is_opposite] = np.inf
        choice, attempt = distances.argmin(axis=1), is_second.astype(int)
        is_new = distances.min(axis=1) < tried[attempt, lost]
        if not is_new.any():
            break
        again, origins = lost[is_new], sources[near[is_new, choice[is_new]]]
        points[again], arrived[again] = follow(plane, origins, targets[again], shortest)
        tried[attempt[is_new], again] = distances.min(axis=1)[is_new]
    ends = points[~arrived]
    points[~arrived, :-2], points[:, -2:] = np.nan, targets
    return points, ends[~plane.has_escaped(ends)]


def is_reached(plane: Plane, points: Floats, known: Floats) -> Bools:
    """Whether these equilibria are the chart's own."""
    own = reach(plane, points[:, plane.size : plane.size + 2].clip(plane.low, plane.high), known)[0]
    return np.asarray((plane.gaps(own, points) < _SAME) & ~plane.is_moot(own))


def is_approached(plane: Plane, points: Floats, known: Floats) -> bool:
    """Whether the chart's equilibrium comes up to any of these branch points, or ends at most of them."""
    beside = points[:, None, plane.size : plane.size + 2] + _BESIDE * plane.width
    own = reach(plane, beside.reshape(-1, 2).clip(plane.low, plane.high), known)[0]
    gaps = plane.gaps(own, points.repeat(len(_BESIDE), axis=0)).reshape(len(points), -1)
    ends_there = np.isnan(gaps).any(axis=1) & np.isfinite(gaps).any(axis=1)
    return bool((gaps < _APPROACHED).any() or ends_there.mean() > 0.5)


@dataclass(frozen=True, eq=False)
class Probes:
    plane: Plane
    points: Floats
    roots: Complexes
    counts: Ints  # unstable roots, or one of the codes above

    @classmethod
    def at(cls, plane: Plane, points: Floats, skip_moot: bool = True) -> "Probes":
        counts = np.where(np.isfinite(points).all(axis=1), UNKNOWN, ABSENT)
        if skip_moot:
            counts[plane.is_moot(points)] = MOOT
        wanted = counts == UNKNOWN
        if not wanted.any():
            return cls(plane, points, np.full((len(points), 1), np.nan + 0j), counts)
        found, complete = spectra(plane, points[wanted])
        roots = np.full((len(points), found.shape[1]), np.nan + 0j)
        roots[wanted], counts[wanted] = found, np.where(complete, (found.real > 0).sum(axis=1), UNKNOWN)
        counts[(counts == 0) & (roots.real == 0).any(axis=1)] = MARGINAL
        return cls(plane, points, roots, counts)

    def __add__(self, other: "Probes") -> "Probes":
        points, counts = np.vstack([self.points, other.points]), np.append(self.counts, other.counts)
        return Probes(self.plane, points, padded([self.roots, other.roots]), counts)

    def __len__(self) -> int:
        return len(self.points)

    @property
    def places(self) -> Floats:
        return self.plane.place(self.points)

    @property
    def existing(self) -> Floats:
        return np.asarray(self.points[self.counts != ABSENT])

    @property
    def negative(self) -> Bools:
        return np.asarray((self.plane.states(self.points) < 0).any(axis=1))

    @property
    def labels(self) -> Ints:
        """One number for all that must be the same throughout a region."""
        return 2 * self.counts + self.negative

    def edges(self) -> tuple[Ints, Floats]:
        """Pairs (E, 2) of neighbours, and the distance within each. Slivers along the edge are left out."""
        places, pairs = self.places, neighbours(self.places)
        lengths = np.linalg.norm(places[pairs[:, 0]] - places[pairs[:, 1]], axis=1)
        is_on_hull = (np.abs(places[pairs].mean(axis=1) - 0.5) > 0.5 - 10 * INSET).any(axis=1)
        is_sliver = is_on_hull & (KDTree(places).query(places[pairs].mean(axis=1))[0] < 0.25 * lengths)
        return pairs[~is_sliver], lengths[~is_sliver]

    def are_far_apart(self, pairs: Ints) -> Bools:
        """Whether, between the two of a pair, a root might cross the axis and come back unseen."""
        exists = (self.counts[pairs] >= UNKNOWN).all(axis=1)
        both_ways = np.vstack([pairs[exists], pairs[exists, ::-1]])
        ends = self.points[both_ways.T]
        headings = ends[1, :, -2:] - ends[0, :, -2:]
        rates = np.array([velocities(self.plane, end, headings)[0] for end in ends])
        found = passages(self.plane, ends, rates, self.roots[both_ways[:, 0]])
        unclear = np.zeros(len(pairs), dtype=bool)
        unclear[np.tile(np.flatnonzero(exists), 2)[found.arcs[found.unclear]]] = True
        return unclear

    def are_joined(self, pairs: Ints) -> Bools:
        """Whether the first of a pair turns into the second, and is not another equilibrium beside it."""
        first, second = self.points[pairs.T]
        carried, arrived = follow(self.plane, first, second[:, -2:])
        return np.asarray(arrived & (self.plane.gaps(second, carried) < _SAME))
