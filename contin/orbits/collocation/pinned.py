"""A mesh with an edge on every corner of a forced solution, which moves as the parameters move the corners.

A pulse is an interval of next to no width at the end of each period of the forcing, so profiles stay
continuous. A corner that is about to enter a period waits at its end in another such interval, so the
unknowns keep their number and meaning when corners pass each other or a pulse.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from contin.arrays import Bools, Floats, Ints
from contin.errors import ConvergenceError
from contin.model.system import System
from contin.orbits.collocation.corners import corner_phases, corners_move
from contin.orbits.collocation.mesh import DEGREE, Mesh

# In periods. The narrowest interval still has a thousand numbers to place its points among. A hundred of them
# side by side stay within the second distance, by which reads keep clear of a jump.
NARROWEST, CLEARANCE = 2.0**-43, 2e-11
# An interval this narrow is never divided, and corners this near may pass each other in any step.
_SLIVER = 1e-7
# Corners this near to a period's ends are held ready, until others come within the second distance.
_READY, _DUE = 0.35, 0.2
_ROUNDING = 1e-6  # of a count of intervals
# Of a parameter's unit: the difference that gives the edges' speeds, which steer Newton's method only, and
# the longest step in which corners may pass.
NUDGE, _SOON = 1e-6, 0.02


@dataclass(frozen=True, eq=False)
class Pins:
    """The `edges` that lie on corners and on the ends of the forcing's periods, by their index.

    `phases` are the corners. Repeated in every period and sorted, those from number `first` on are pinned.
    These names are part of the file format.
    """

    edges: Ints
    phases: Floats
    first: int
    repeats: int


@dataclass(frozen=True, eq=False)
class PinnedMesh(Mesh):
    """For these values of the `parameters`, of which the `active` ones vary."""

    system: System
    parameters: Floats
    active: tuple[int, ...]
    pins: Pins

    @cached_property
    def moves(self) -> bool:
        return corners_move(self.system, self.active)

    @cached_property
    def jumps(self) -> Ints:
        """The intervals that are pulses."""
        ends = self.pins.edges[:: (len(self.pins.edges) - 1) // self.pins.repeats][1:]
        return ends[: len(ends) * bool(self.system.declared.pulses)] - 1

    @property
    def _count(self) -> int:
        return (len(self.pins.edges) - 1) // self.pins.repeats - 1 - bool(self.system.declared.pulses)

    def moved(self, parameters: Floats) -> "PinnedMesh":
        if not self.moves or (parameters == self.parameters).all():
            return self
        pins, phases = self.pins, corner_phases(self.system, parameters)
        if len(phases) != len(pins.phases) or not np.isfinite(phases).all():
            raise ConvergenceError("The season gains or loses a switch.")
        phases = phases - np.round(phases - pins.phases)
        before, *posts, after = _sorted(phases, pins.first - 1, self._count + 2)
        if len(phases) and (before > 0 or after < 1):
            raise ConvergenceError("The corners of the solution moved too far in one step.")
        skeleton = _skeleton(self.system, np.array(posts), pins.repeats)
        segments = np.interp(self.edges, self.edges[pins.edges], np.arange(len(skeleton)))
        edges = _apart(np.interp(segments, np.arange(len(skeleton)), skeleton), pins)
        return replace(self, edges=edges, parameters=parameters, pins=replace(pins, phases=phases))

    @property
    def is_stale(self) -> bool:
        """Whether a corner that is not held ready nears the period."""
        if not (self.moves and len(self.pins.phases)):
            return False
        before, *_, after = _sorted(self.pins.phases, self.pins.first - 1, self._count + 2)
        return bool(before > -_DUE or after < 1 + _DUE)

    def is_reordered_in(self, other: Mesh) -> bool:
        """Whether corners pass each other on the way, which puts a corner in the branch itself."""
        if not (self.moves and isinstance(other, PinnedMesh)):
            return False
        # The last phase is that of the period's ends.
        first, last = (np.subtract.outer(*[np.append(m.pins.phases, 0.0)] * 2) for m in (self, other))
        passed = (np.floor(first) != np.floor(last)) | (np.abs(first - first.round()) < _SLIVER)
        return bool((passed & (np.abs(last - first) > CLEARANCE)).any())

    def passing_speeds(self, spans: Floats) -> Floats:
        """The most that an edge moves over each active parameter's span; zero unless corners soon pass."""
        if not self.moves:
            return np.zeros(len(spans))
        phases = np.append(self.pins.phases, 0.0)
        nudged = self.parameters + NUDGE * spans[:, None] * np.eye(len(self.parameters))[list(self.active)]
        try:
            speeds = (
                np.array([np.append(self.moved(each).pins.phases, 0.0) - phases for each in nudged]) / NUDGE
            )
        except ConvergenceError:
            return np.zeros(len(spans))
        gaps, closing = np.subtract.outer(phases, phases), speeds[..., None] - speeds[:, None]
        is_near = (np.abs(gaps - gaps.round()) + _SLIVER < _SOON * np.abs(closing)).any(axis=(1, 2))
        return np.asarray(is_near * np.abs(speeds).max(axis=1) / self.pins.repeats)

    def redistributed(self, pieces: Floats) -> "PinnedMesh":
        return pinned(self, pieces, self.system, self.parameters, self.active, self.pins.repeats)

    def paired(self, pieces: Floats) -> "PinnedMesh":
        plain = Mesh(self.edges).paired(np.where(self.widths < _SLIVER, 0.0, pieces))
        ones = np.ones(len(plain.widths))
        return pinned(plain, ones, self.system, self.parameters, self.active, self.pins.repeats)

    def twice(self) -> "PinnedMesh":
        edges = np.append(self.pins.edges, len(self.widths) + self.pins.edges[1:])
        pins = replace(self.pins, edges=edges, repeats=2 * self.pins.repeats)
        return replace(self, edges=super().twice().edges, pins=pins)

    def errors(self, profile: Floats) -> Floats:
        """At a corner the slope jumps in truth, so the interval after one is not judged."""
        errors = super().errors(profile)
        errors[self.pins.edges[:-1]] = 0.0
        return errors

    def sampled(self, function: Callable[[Floats], Floats]) -> Floats:
        """The function may have its own jumps a rounding off this mesh's."""
        if not len(self.jumps):
            return function(self.nodes)
        ends = np.ceil(self.nodes * self.pins.repeats - NARROWEST / 1e3) / self.pins.repeats
        places = np.where(self._ends_period, self.nodes + NARROWEST, np.minimum(self.nodes, ends - CLEARANCE))
        profile = function(places)
        for first in DEGREE * self.jumps:
            before, after = profile[first], profile[(first + DEGREE) % self.size]
            profile[first : first + DEGREE] = before + np.outer(SHARES[:-1], after - before)
        return profile

    @property
    def _ends_period(self) -> Bools:
        return np.isin(np.arange(self.size), DEGREE * (self.jumps + 1) % self.size)


# How far across its interval each node lies.
SHARES = np.append(Mesh.uniform(1).nodes, 1.0)


def pinned(
    mesh: Mesh, pieces: Floats, system: System, parameters: Floats, active: tuple[int, ...], repeats: int
) -> PinnedMesh:
    """As `mesh.redistributed(pieces)`, for so many periods of the forcing."""
    phases, first = corner_phases(system, parameters), 0
    if corners_move(system, active) and len(phases):
        first = int(np.ceil(-_READY - phases).sum())
        posts = _sorted(phases, first, int(np.ceil(1 + _READY - phases).sum()) - first)
    else:
        posts = np.sort(phases % 1)
        posts = posts[(np.diff(posts, prepend=0.0) > CLEARANCE / 4) & (posts < 1 - CLEARANCE / 4)]
    skeleton = _skeleton(system, posts, repeats)
    counts = np.append(0.0, np.cumsum(np.where(mesh.widths < _SLIVER, _ROUNDING**2, pieces)))
    at_pins = np.interp(skeleton, mesh.edges, counts)
    each = np.where(np.diff(skeleton) < _SLIVER, 1, np.maximum(np.ceil(np.diff(at_pins) - _ROUNDING), 1))
    pins = Pins(np.append(0, np.cumsum(each)).astype(int), phases, first, repeats)
    edges = np.interp(np.interp(np.arange(pins.edges[-1] + 1), pins.edges, at_pins), counts, mesh.edges)
    edges[pins.edges] = skeleton
    return PinnedMesh(_apart(edges, pins), system, parameters, active, pins)


def _sorted(phases: Floats, first: int, count: int) -> Floats:
    """Of all the phases plus whole periods, in order. Each number's value is continuous in the phases."""
    if not len(phases):
        return np.zeros(count)
    turns, places = np.divmod(first + np.arange(count) + int(np.floor(phases).sum()), len(phases))
    return np.asarray(np.sort(phases - np.floor(phases))[places] + turns)


def _skeleton(system: System, posts: Floats, repeats: int) -> Floats:
    one = np.concatenate([[0.0], posts.clip(0, 1), [1.0] * bool(system.declared.pulses)])
    return np.asarray(np.append(np.add.outer(np.arange(repeats), one), repeats) / repeats)


def _apart(edges: Floats, pins: Pins) -> Floats:
    """With no interval below the narrowest, and each period of the forcing where it was."""
    ends = pins.edges[:: (len(pins.edges) - 1) // pins.repeats]
    for number, (first, last) in enumerate(pairwise(ends)):
        widths = np.cumsum(np.maximum(np.diff(edges[first : last + 1]), NARROWEST))
        edges[first + 1 : last + 1] = (number + widths / widths[-1]) / pins.repeats
    return edges
