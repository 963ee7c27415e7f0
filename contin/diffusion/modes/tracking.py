"""The roots of every mode along a curve of constant states, each tracked only where the bound asks for it."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from contin.arrays import Bools, Floats, Ints
from contin.continuation.path import Path
from contin.diffusion.modes.derivatives import ModeDerivatives
from contin.diffusion.modes.tail import MOST_MODES, Tail, examined, unbounded_text
from contin.equilibria.space import ParameterSpace
from contin.errors import ConvergenceError
from contin.linear.linearisation import Linearisation
from contin.roots.tracking.crossing import AxisCrossing
from contin.roots.tracking.systems import MovingSystems
from contin.roots.tracking.tracker import Tracking, track_roots

# Points and their derivatives at positions, with NaN where there are none.
Along: TypeAlias = Callable[[Floats], tuple[Floats, Floats]]

# The bound is taken so many times in each step of the curve, and along the whole of it at least.
_SAMPLES_IN_STEP, _FEWEST_SAMPLES = 4, 64
# A mode is tracked if it is within this share of the bound at a sample, which covers a peak between two.
_MARGIN = 1.02
# Where the bound grows by more than this factor, as a diffusivity nears zero, samples are put between.
_STEEP, _HALVINGS = 1.25, 30
_FIRST_ARCS = 12  # as along a whole branch; a short stretch has fewer


class ModeFamily:
    """One mode's linear systems on a stretch of the curve, whose positions it counts from `start`."""

    def __init__(self, space: ParameterSpace, along: Along, mode: int, start: float, end: float) -> None:
        self.space, self.mode, self.start, self.end, self.length = space, mode, start, end, end - start
        self._along, self._derivatives = along, ModeDerivatives(space.derivatives, mode)

    def along(self, positions: Floats) -> tuple[Floats, Floats]:
        return self._along(np.where(positions >= self.length, self.end, self.start + positions))

    def __call__(self, positions: Floats) -> tuple[MovingSystems, list[str]]:
        space, (points, velocities) = self.space, self.along(positions)
        linear = Linearisation(self._derivatives, space.states(points), space.parameters(points))
        rates = velocities[:, space.size : len(space.start)]
        motion = linear.motion(space.states(velocities), space.active, rates)
        total = (linear.delta.matrices + motion.matrices).sum(axis=(1, 2, 3))
        exists = np.isfinite(total) & linear.reads.is_causal
        failures = np.where(exists, "", "The equations have no linearisation there.").tolist()
        return MovingSystems(linear.delta, motion)[np.flatnonzero(exists)], failures


class TrackedMode(NamedTuple):
    family: ModeFamily
    tracking: Tracking

    @property
    def crossings(self) -> list[AxisCrossing]:
        """At the positions of the whole curve."""
        start = self.family.start
        return [
            each._replace(position=start + each.position, bracket=tuple(np.add(start, each.bracket)))
            for each in self.tracking.crossings
        ]

    def state_at(self, positions: Floats) -> tuple[Ints, Bools]:
        """The number of unstable roots, and whether that decides stability."""
        tracking, family = self.tracking, self.family
        is_inside = (family.start <= positions) & (positions <= family.end)
        own, counts = positions - family.start, tracking.snapshots.unstable_counts
        arcs = (tracking.positions.searchsorted(own, side="right") - 1).clip(0, len(counts) - 2)
        counts = counts[arcs]
        for each in tracking.crossings:
            counts += each.change * ((tracking.positions[arcs] <= each.position) & (each.position < own))
        return counts * is_inside, tracking.is_decided[arcs] | ~is_inside


class HigherTracks:
    """Modes 1 and up along a curve. `doubts` are (position, sentence)."""

    def __init__(self, space: ParameterSpace, curve: Path[Any], along: Along, skip: int = 0) -> None:
        self._samples, highest = _bounds(space, curve)
        self._is_bounded = highest <= MOST_MODES
        self.doubts = [
            (float(position), unbounded_text(bound))
            for position, bound in zip(self._samples, highest, strict=True)
            if bound > MOST_MODES
        ]
        self._failed: list[tuple[float, float]] = []
        self.tracks: list[TrackedMode] = []
        for mode, start, end in _stretches(self._samples, examined(highest)):
            if mode != skip:
                self._track(ModeFamily(space, along, mode, start, end), curve.positions, curve.length)
        self.highest_mode = int(examined(highest).max())

    def state_at(self, positions: Floats) -> tuple[Ints, Bools]:
        """The number of unstable roots in these modes, and whether that is established."""
        counts = np.zeros(len(positions), dtype=int)
        is_decided = np.interp(positions, self._samples, self._is_bounded) == 1
        for start, end in self._failed:
            is_decided &= (positions < start) | (positions > end)
        for track in self.tracks:
            own, decides = track.state_at(positions)
            counts, is_decided = counts + own, is_decided & decides
        return counts, is_decided

    @property
    def edges(self) -> Floats:
        """The positions at which what is established may change, other than the crossings."""
        changes = np.flatnonzero(np.diff(self._is_bounded))
        edges = [self._samples[changes], self._samples[changes + 1], np.ravel(self._failed)]
        for family, tracking in self.tracks:
            changes = np.flatnonzero(np.diff(tracking.is_decided, prepend=True, append=True))
            edges.append(family.start + tracking.positions[changes])
        return np.concatenate(edges)

    def _track(self, family: ModeFamily, nodes: Floats, length: float) -> None:
        count = 2 + int(_FIRST_ARCS * family.length / length)
        inner = nodes[(family.start < nodes) & (nodes < family.end)] - family.start
        if len(inner) < count:  # off the even division, to miss round values
            inner = (np.arange(1, count) - 0.0917) * family.length / count
        try:
            tracking = track_roots(family, np.concatenate([[0.0], inner, [family.length]]))
        except ConvergenceError as error:
            self._failed.append((family.start, family.end))
            self.doubts += [(end, f"Mode {family.mode} is left out. {error}") for end in self._failed[-1]]
            return
        self.tracks.append(TrackedMode(family, tracking))
        self.doubts += [
            (family.start + place, f"In a mode above 0, {_lower(text)}") for place, text in tracking.doubts
        ]


def _lower(sentence: str) -> str:
    return sentence[0].lower() + sentence[1:]


def _bounds(space: ParameterSpace, curve: Path[Any]) -> tuple[Floats, Floats]:
    """Positions, and the highest mode that may be unstable at each."""

    def bound(positions: Floats) -> Floats:
        points = curve.interpolated(positions)[0]
        points[positions == 0], points[positions == curve.length] = curve.points[[0, -1]]
        return Tail(
            space.derivatives, space.states(points), space.parameters(points), _MARGIN
        ).highest_modes()

    positions = curve.divided(max(_SAMPLES_IN_STEP, -(-_FEWEST_SAMPLES // len(curve.steps))))
    highest = bound(positions)
    for _ in range(_HALVINGS):
        low, high = np.sort([highest[:-1], highest[1:]], axis=0)
        if not len(steep := np.flatnonzero((high > _STEEP * low + 2) & (low <= MOST_MODES))):
            break
        middles = (positions[steep] + positions[steep + 1]) / 2
        positions, highest = (
            np.insert(positions, steep + 1, middles),
            np.insert(highest, steep + 1, bound(middles)),
        )
    return positions, highest


def _stretches(positions: Floats, highest: Ints) -> Iterator[tuple[int, float, float]]:
    """Each mode and stretch on which it may be unstable, out to samples at which it is not."""
    reach = np.maximum(highest[:-1], highest[1:])
    for mode in range(1, int(reach.max()) + 1):
        ends = positions[np.flatnonzero(np.diff(reach >= mode, prepend=False, append=False))].tolist()
        yield from ((mode, start, end) for start, end in zip(ends[::2], ends[1::2], strict=True))
