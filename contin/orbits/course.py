"""A traced branch as a chain of orbits joined by arcs, on each of which the parameter is monotone."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from contin.arrays import Floats
from contin.continuation.corrector import locate, within
from contin.continuation.problem import Node, Path, Step
from contin.errors import ConvergenceError
from contin.orbits.adaptation import adapted, refined
from contin.orbits.cycle import VALUE, Cycle
from contin.orbits.equations import EQUATIONS
from contin.orbits.events import Event, events_in, searchable
from contin.orbits.orbit import Orbit, orbit_of

# The kinds of station other than special points: an orbit of the branch, and the limit at which it is born.
REGULAR, LIMIT = "regular", "limit"

_DRAWN_PIECES = 4


@dataclass(frozen=True, eq=False)
class Station:
    kind: str
    orbit: Orbit


@dataclass(frozen=True, eq=False)
class Arc:
    """The ends of `step` are on its own mesh, so they differ slightly from the stations."""

    step: Step[Cycle]
    stability: str
    backward: bool = False


@dataclass(frozen=True, eq=False)
class Course:
    """Arc i joins stations i and i + 1. Near the values `unsearched`, the search for events failed."""

    stations: tuple[Station, ...]
    arcs: tuple[Arc, ...]
    unsearched: tuple[float, ...]

    def after(self, backward: "Course") -> "Course":
        """Joined to the course that leaves the same first station the other way."""
        stations = backward.stations[:0:-1] + self.stations
        arcs = (*(replace(arc, backward=True) for arc in reversed(backward.arcs)), *self.arcs)
        return Course(stations, arcs, backward.unsearched + self.unsearched)

    def stretches(self) -> Iterator[tuple[str, range]]:
        """Each run of arcs of one stability. Its stations are those in the range, and the one after."""
        first = 0
        for stability, arcs in groupby(arc.stability for arc in self.arcs):
            places = range(first, first + len(list(arcs)))
            yield stability, places
            first = places.stop

    def outline(self, places: range) -> tuple[Floats, Floats, Floats]:
        """Values (M,), periods (M,) and extrema (M, 2, states) along these arcs, dense enough to draw."""
        cycles = [self.stations[places.start].orbit._node.data]
        for index in places:
            step, reached = self.arcs[index].step, self.stations[index + 1].orbit._node.data
            fractions = np.linspace(0, 1, _DRAWN_PIECES + 1)[1:-1][:: -1 if self.arcs[index].backward else 1]
            cycles += [replace(step.start.data, point=step.interpolated(part)) for part in fractions]
            cycles.append(reached)
        values, periods = np.array([(cycle.value, cycle.period) for cycle in cycles]).T
        return values, periods, np.array([cycle.extrema for cycle in cycles])

    def at(self, value: float, tolerance: float) -> Iterator[Orbit | None]:
        """The orbits at a value, with None for one that could not be computed."""
        signs = np.sign([station.orbit.value - value for station in self.stations])
        for index, station in enumerate(self.stations):
            try:
                if signs[index] == 0 and station.kind != LIMIT:
                    is_special = station.kind != REGULAR
                    yield station.orbit if is_special else orbit_of(*refined(station.orbit._node, tolerance))
                elif index < len(self.arcs) and signs[index] * signs[index + 1] < 0:
                    yield orbit_of(*refined(_on_arc(self.arcs[index].step, value), tolerance))
            except ConvergenceError:
                yield None


def _on_arc(step: Step[Cycle], value: float) -> Node[Cycle]:
    """Searching along the arc is regular near folds and Hopf points, where holding the parameter is not."""

    def offset(node: Node[Cycle]) -> float:
        return node.data.value - value

    if np.sign(offset(step.start)) * np.sign(offset(step.end)) < 0:
        node = locate(EQUATIONS, step, offset, 1e-10)[1]
    else:
        node = min(step.start, step.end, key=lambda end: abs(offset(end)))
    return _with_value(node, value)


def _with_value(node: Node[Cycle], value: float) -> Node[Cycle]:
    point = np.append(node.point[:VALUE], value)
    return Node(point, node.tangent, node.scale, replace(node.data, point=point))


def course_of(
    path: Path[Cycle], limits: tuple[bool, bool], interval: tuple[float, float], tolerance: float
) -> Course:
    """The path with its events. `limits` says whether each end is a Hopf point or a period doubling."""

    def station(kind: str, node: Node[Cycle]) -> Station:
        inside = float(np.clip(node.data.value, *interval))  # rounding must not make a delay negative
        return Station(kind, orbit_of(node if inside == node.data.value else _with_value(node, inside)))

    stations, arcs, unsearched = [station(LIMIT if limits[0] else REGULAR, path.start)], [], []
    for index, step in enumerate(path.steps):
        is_last = index == len(path.steps) - 1
        try:
            events = _events(path, index, limits[0] and index == 0, limits[1] and is_last)
        except ConvergenceError:
            events = []
            unsearched.append(step.start.data.value)
        if not is_last:
            ending = station(REGULAR, path.steps[index + 1].start)
        elif limits[1]:
            ending = station(LIMIT, step.end)
        else:
            ending = station(
                REGULAR, adapted(step.end, tolerance, hold_value=step.end.data.value in interval)
            )
        nodes = [step.start, *(node for _, node in events), step.end]
        for number, reached in enumerate([*(station(*event) for event in events), ending]):
            arcs.append(_arc(Step(nodes[number], nodes[number + 1]), stations[-1], reached))
            stations.append(reached)
    return Course(tuple(stations), tuple(arcs), tuple(unsearched))


def _events(path: Path[Cycle], index: int, singular_start: bool, singular_end: bool) -> list[Event]:
    steps = path.steps
    previous = steps[index - 1] if index and not singular_end else None
    following = steps[index + 1] if index + 1 < len(steps) and not singular_start else None
    return events_in(searchable(steps[index], singular_start, singular_end), (previous, following))


def _arc(step: Step[Cycle], *ends: Station) -> Arc:
    """The stability on which the regular ends agree; without one that is decided, that of the middle."""
    verdicts = {end.orbit.stability for end in ends if end.kind == REGULAR} - {"undecided"}
    if verdicts:
        return Arc(step, verdicts.pop() if len(verdicts) == 1 else "undecided")
    try:
        return Arc(step, within(EQUATIONS, step, 0.5).data.floquet.stability)
    except ConvergenceError:
        return Arc(step, "undecided")
