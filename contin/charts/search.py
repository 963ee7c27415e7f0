"""The search for a chart's curves, and its check against direct counts.

Probes are added until they follow every root near the axis. From each, those roots are driven to the axis,
and the curves through the points found are traced. The curves cut the box into faces; all probes in a face
must then agree. Where they do not, more are put between them and the search goes on.
"""

import logging
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from contin.arrays import Bools, Floats, Ints
from contin.charts.between import look_between
from contin.charts.collection import Collection
from contin.charts.probes import ABSENT, NEGATIVE_SADDLE, UNKNOWN, Probes, first_places, neighbours
from contin.charts.regions import Partition, centre, just_inside
from contin.charts.seeds import driven_to_axis, zero_roots_at
from contin.curves.kinds.catalogue import KINDS
from contin.curves.problem import is_loose
from contin.curves.result import BifurcationCurve
from contin.equilibria.carry import reach
from contin.equilibria.space import ParameterSpace
from contin.errors import ConvergenceError

logger = logging.getLogger(__name__)

# Lengths in the unit square below which no probe is added: to follow roots, which caps them at about 3,000;
# and between witnesses that differ, which is two pixels of a figure.
FINEST_FOR_ROOTS, _FINEST = 0.024, 0.004
# So many changes of count are closed in on, to a tenth of the distance that tells a curve's sides apart.
_BISECTED, _CLOSEST = 4, 3e-5
# The share of a rough border that may stay unresolved, and the least distance that can be triangulated.
_UNRESOLVED, _APART = 0.1, 1e-7
# Ordinary charts take a few thousand probes and a dozen rounds.
_MOST_PROBES, _MOST_ROUNDS = 20_000, 40
# Curves that leave a branch point cannot be started from it, so probes go round it instead.
_RING = 3e-3 * np.array([[np.cos(angle), np.sin(angle)] for angle in 0.3 + np.arange(8) * np.pi / 4])


@dataclass(frozen=True, eq=False)
class Findings:
    collection: Collection
    probes: Probes
    partition: Partition
    labels: Ints
    checks: int
    doubts: list[str]
    unresolved: Floats


class Search:
    def __init__(self, space: ParameterSpace, collection: Collection) -> None:
        self.space, self.collection = space, collection
        points, self._ends = reach(space, space.values(first_places()), np.empty((0, space.size + 2)))
        self.probes = self.probe(points)
        self._hunted = 0  # probes before this one have been searched from
        self._cut_short = False
        self._unseen: Floats = np.empty((0, 2))

    def probe(self, points: Floats) -> Probes:
        return Probes.at(self.space, points, known=self.collection.roots)

    def run(self) -> Findings:
        self._surround_start()
        unresolved = self._resolve_roots()
        logger.info("The roots are followed between %d probes", len(self.probes))
        partition = Partition.cut_by([])
        for _ in range(_MOST_ROUNDS):
            if self._hunt():
                partition = Partition.cut_by([self._cut(curve) for curve in self.collection.curves])
                logger.info("%d curves cut the box into %d parts", len(partition.lines), len(partition.faces))
            voters = self._voters(partition)
            pairs, lengths = self._without_seams(*self._disagreements(voters))
            wanted = [
                self._between(pairs, lengths),
                self._unvisited(partition, voters),
                self._along_borders(partition, voters),
                self._rings(),
            ]
            if not self._add(np.vstack([*wanted, self._closing_in(pairs, lengths)])):
                break
        else:
            self._cut_short, voters = True, self._voters(partition)
        labels = self.probes.labels
        doubts = self._doubts(partition, voters)
        partition, labels = partition.labelled(self.probes.places, labels, voters)
        checks = int((voters >= 0).sum())
        return Findings(self.collection, self.probes, partition, labels, checks, doubts, unresolved)

    def _unit(self, values: Floats) -> Floats:
        return np.asarray((values - self.space.low) / self.space.width)

    def _cut(self, curve: BifurcationCurve) -> Floats:
        """The outline, drawn on out of the box from any loose end, so that it parts its two sides."""
        line = self._unit(curve._outline)
        for end in self.collection.ends(curve):
            line = line[::-1]
            behind = line[np.linalg.norm(line - line[-1], axis=1) > _FINEST]
            if end and is_loose(end) and len(behind):
                heading = line[-1] - behind[-1]
                line = np.vstack([line, line[-1] + 2 * heading / np.linalg.norm(heading)])
        return line

    def _add(self, places: Floats) -> bool:
        """Probe the places that are not probed already; say if there were any."""
        places = places[(np.abs(places - 0.5) < 0.5).all(axis=1)]
        places = places[KDTree(self.probes.places).query(places)[0] > _APART]
        places = np.delete(places, KDTree(places).query_pairs(_APART, output_type="ndarray")[:, 1], axis=0)
        if len(self.probes) + len(places) > _MOST_PROBES:
            self._cut_short = True
            return False
        if len(places):
            points, ends = reach(self.space, self.space.values(places), self.probes.existing)
            self.probes, self._ends = (
                self.probes + self.probe(points),
                np.vstack([self._ends, ends]),
            )
        return bool(len(places))

    def _middles(self, pairs: Ints) -> Floats:
        return np.asarray(self.probes.places[pairs].mean(axis=1))

    def _between(self, pairs: Ints, lengths: Floats) -> Floats:
        """A border that is no curve is left once nearly all of it is resolved: slivers never run out."""
        is_long = lengths > _FINEST
        if is_long.sum() < _UNRESOLVED * len(pairs):
            is_long &= self._differ_in_count(pairs)
        return self._middles(pairs[is_long])

    def _differ_in_count(self, pairs: Ints) -> Bools:
        counts = self.probes.counts[pairs]
        return np.asarray((counts >= 0).all(axis=1) & (counts[:, 0] != counts[:, 1]))

    def _closing_in(self, pairs: Ints, lengths: Floats) -> Floats:
        """A few changes of count are bisected much further, for a curve that is found only from close by."""
        differ = np.flatnonzero(self._differ_in_count(pairs))
        closest = differ[lengths[differ].argsort()[:_BISECTED]]
        return self._middles(pairs[closest]) if (lengths[closest] > _CLOSEST).all() else np.empty((0, 2))

    def _surround_start(self) -> None:
        """The equilibrium may exist in so small a part of the box that the first probes all miss it."""
        space = self.space
        if (self.probes.counts == ABSENT).any():
            self._add(space.place(space.start) + np.vstack([_RING, _RING / 30]))
        if (self.probes.counts == ABSENT).all():
            raise ConvergenceError(
                "The equilibrium cannot be followed into the box from where it was found. It may end at a "
                f"fold first, or not be isolated. Set {' and '.join(space.names)} to values inside the box, "
                "and find an equilibrium there."
            )

    def _resolve_roots(self) -> Floats:
        """Returns the places at which even the closest probes do not follow the roots."""
        checked, followed = 0, [np.empty(0, dtype=int)]
        for _ in range(_MOST_ROUNDS):
            pairs, lengths = self.probes.edges
            pairs, checked = pairs[(pairs[:, 1] >= checked) & (lengths > FINEST_FOR_ROOTS)], len(self.probes)
            is_unclear = self.probes.are_far_apart(pairs)
            followed.append(pairs[~is_unclear] @ [_MOST_PROBES, 1])
            if not self._add(self._middles(pairs[is_unclear])):
                break
        pairs = self.probes.edges[0]
        pairs = pairs[~np.isin(pairs @ [_MOST_PROBES, 1], np.concatenate(followed))]
        pairs = pairs[self.probes.are_far_apart(pairs)]
        sightings, self._unseen = look_between(self.probes, pairs, self.collection.roots)
        self._add(sightings)
        return self._middles(pairs)

    def _hunt(self) -> bool:
        """Look for curves from the new probes and from where the equilibrium ended; say if any are new."""
        probes, new = self.probes, slice(self._hunted, None)
        pairs, lengths = probes.edges
        reaches = np.full(len(probes), FINEST_FOR_ROOTS)
        np.maximum.at(reaches, pairs.ravel(), lengths.repeat(2))
        roots = probes.spectra.roots
        roots = np.where(roots.real == 0, np.nan, roots)  # on the axis all over, by structure
        seeds = [
            driven_to_axis(self.space, probes.points[new], roots[new], reaches[new]),
            zero_roots_at(self.space, self._ends, FINEST_FOR_ROOTS),
        ]
        self._hunted, self._ends = len(probes), self._ends[:0]
        return self.collection.grow(np.vstack(seeds), probes.existing)

    def _voters(self, partition: Partition) -> Ints:
        """The face in which each probe is a witness, or -1. One beside a curve is a last resort."""
        places = self.probes.places
        faces = np.where(self.probes.counts == UNKNOWN, -1, partition.locate(places))
        voters = np.where(partition.are_clear(places), faces, -1)
        for face in np.setdiff1d(faces[faces >= 0], voters):
            middle, radius = centre(partition.faces[face])
            voters[(faces == face) & (np.linalg.norm(places - middle, axis=1) < radius / 2)] = face
        # Where an equilibrium that is negative already runs off to infinity is not worth a border.
        counts = self.probes.counts
        return np.where((counts == ABSENT) & np.isin(voters, voters[counts == NEGATIVE_SADDLE]), -1, voters)

    def _disagreements(self, voters: Ints) -> tuple[Ints, Floats]:
        """Pairs of neighbouring witnesses in one face that differ, and the distance within each."""
        places, labels = self.probes.places, self.probes.labels
        faces = (np.flatnonzero(voters == face) for face in np.unique(voters[voters >= 0]))
        mixed = [inside[neighbours(places[inside])] for inside in faces if np.ptp(labels[inside])]
        pairs = np.vstack([np.empty((0, 2), dtype=int), *mixed])
        found = pairs[labels[pairs[:, 0]] != labels[pairs[:, 1]]]
        return found, np.linalg.norm(places[found[:, 0]] - places[found[:, 1]], axis=1)

    def _without_seams(self, pairs: Ints, lengths: Floats) -> tuple[Ints, Floats]:
        """Beside a cusp, close neighbours may hold different equilibria. No border lies between them."""
        is_seam = (self.probes.counts[pairs] != ABSENT).all(axis=1) & (lengths < FINEST_FOR_ROOTS)
        is_seam[is_seam] = ~self.probes.are_joined(pairs[is_seam])
        return pairs[~is_seam], lengths[~is_seam]

    def _unvisited(self, partition: Partition, voters: Ints) -> Floats:
        empty = np.setdiff1d(np.arange(len(partition.faces)), voters)
        return np.array([centre(partition.faces[face])[0] for face in empty]).reshape(-1, 2)

    def _along_borders(self, partition: Partition, voters: Ints) -> Floats:
        """A border that is no curve may leave a thin strip beside one that is, outside all the witnesses."""
        labels, places = self.probes.labels, list[Floats]([np.empty((0, 2))])
        for face in np.unique(voters[voters >= 0]):
            votes = labels[voters == face]
            if np.ptp(votes) or votes[0] // 2 == ABSENT:
                places.append(just_inside(partition.faces[face]))
        return np.vstack(places)

    def _rings(self) -> Floats:
        curves = [curve for curve in self.collection.curves if KINDS[curve.kind].joins_equilibria]
        values = [list(point.values.values()) for curve in curves for point in curve.special_points]
        return np.reshape(self._unit(np.reshape(values, (-1, 1, 2))) + _RING, (-1, 2))

    def _doubts(self, partition: Partition, voters: Ints) -> list[str]:
        probes, doubts = self.probes, []
        pairs, lengths = self._disagreements(voters)
        pairs = pairs[lengths.argsort()]
        # The equilibrium may turn negative, leave the domain or give way to another with no bifurcation.
        pairs = pairs[self._differ_in_count(pairs)]
        if len(pairs := pairs[probes.are_joined(pairs)]):
            first, second = probes.counts[pairs[0]]
            doubts.append(
                f"The self-check failed: near {self.space.text(probes.points[pairs[0, 0]])} the count of "
                f"unstable roots goes from {first} to {second} with no curve between. The border there is "
                "approximate."
            )
        if len(unknown := np.flatnonzero(probes.counts == UNKNOWN)):
            doubts.append(
                f"The roots could not be counted at {len(unknown)} of {len(probes)} points, such as "
                f"{self.space.text(probes.points[unknown[0]])}."
            )
        if len(self._unseen):
            where = self.space.text(np.append(self.space.sizes, self.space.values(self._unseen[0])))
            doubts.append(
                f"The roots move too fast to be followed, as near {where}, so thin regions may be missing. "
                "Choose a smaller box."
            )
        if self._cut_short or self.collection.is_full:
            doubts.append("The search reached its limit, so curves may be missing. Choose a smaller box.")
        return doubts
