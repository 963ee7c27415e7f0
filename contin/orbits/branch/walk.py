"""From a traced path to the points of a branch, and the stability between them."""

from typing import NamedTuple

import numpy as np

from contin.continuation.corrector import within
from contin.continuation.problem import Node, Path, Step
from contin.errors import ConvergenceError
from contin.orbits.branch.arcs import with_value
from contin.orbits.branch.events import Event, events_in, searchable
from contin.orbits.branch.points import LIMIT, REGULAR, OrbitPoint
from contin.orbits.branch.problem import VALUE
from contin.orbits.collocation.adaptation import adapted
from contin.orbits.collocation.cycle import Cycle
from contin.orbits.collocation.equations import EQUATIONS
from contin.orbits.orbit import orbit_of


class Walk(NamedTuple):
    points: tuple[OrbitPoint, ...]
    stabilities: tuple[str, ...]
    unsearched: tuple[float, ...]


def walk(
    path: Path[Cycle], limits: tuple[bool, bool], interval: tuple[float, float], tolerance: float
) -> Walk:
    """The path with its events. `limits` says whether each end is a Hopf point or a period doubling."""

    def point(kind: str, node: Node[Cycle]) -> OrbitPoint:
        inside = float(np.clip(node.point[VALUE], *interval))  # rounding must not make a delay negative
        return OrbitPoint(kind, orbit_of(node if inside == node.point[VALUE] else with_value(node, inside)))

    points, stabilities, unsearched = [point(LIMIT if limits[0] else REGULAR, path.start)], [], []
    for index, step in enumerate(path.steps):
        is_last = index == len(path.steps) - 1
        try:
            events = _events(path, index, limits[0] and index == 0, limits[1] and is_last)
        except ConvergenceError:
            events = []
            unsearched.append(float(step.start.point[VALUE]))
        if not is_last:
            ending = point(REGULAR, path.steps[index + 1].start)
        elif limits[1]:
            ending = point(LIMIT, step.end)
        else:
            ending = point(REGULAR, adapted(step.end, tolerance, step.end.point[VALUE] in interval))
        nodes = [step.start, *(node for _, node in events), step.end]
        for number, reached in enumerate([*(point(*event) for event in events), ending]):
            stabilities.append(_stability(Step(nodes[number], nodes[number + 1]), points[-1], reached))
            points.append(reached)
    return Walk(tuple(points), tuple(stabilities), tuple(unsearched))


def _events(path: Path[Cycle], index: int, singular_start: bool, singular_end: bool) -> list[Event]:
    steps = path.steps
    previous = steps[index - 1] if index and not singular_end else None
    following = steps[index + 1] if index + 1 < len(steps) and not singular_start else None
    return events_in(searchable(steps[index], singular_start, singular_end), (previous, following))


def _stability(step: Step[Cycle], *ends: OrbitPoint) -> str:
    """That on which the regular ends agree; without one that is decided, that of the middle."""
    verdicts = {end.orbit.stability for end in ends if end.kind == REGULAR} - {"undecided"}
    if verdicts:
        return verdicts.pop() if len(verdicts) == 1 else "undecided"
    try:
        return within(EQUATIONS, step, 0.5).data.floquet.stability
    except ConvergenceError:
        return "undecided"
