"""From a traced path to the points of a branch, and the stability between them."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from contin.continuation.path import Path
from contin.errors import ConvergenceError
from contin.orbits.branch.arcs import with_value
from contin.orbits.branch.events import Mark, special_points
from contin.orbits.branch.points import LIMIT, REGULAR, OrbitPoint
from contin.orbits.branch.problem import VALUE
from contin.orbits.collocation.adaptation import adapted
from contin.orbits.collocation.cycle import Cycle
from contin.orbits.orbit import orbit_of


class Walk(NamedTuple):
    points: tuple[OrbitPoint, ...]
    stabilities: tuple[str, ...]
    unsearched: tuple[float, ...]


def walk(
    path: Path[Cycle], limits: tuple[bool, bool], interval: tuple[float, float], tolerance: float
) -> Walk:
    """The path with its events. `limits` says whether each end is a Hopf point or a period doubling."""
    marks = [Mark(position, REGULAR, node) for position, node in zip(path.positions, path.nodes, strict=True)]
    if limits[0]:
        marks[0] = marks[0]._replace(kind=LIMIT)
    if path.steps:  # no step set out from the last node, so its mesh is still that of the one before
        last = path.nodes[-1]
        last = last if limits[1] else adapted(last, tolerance, last.point[VALUE] in interval)
        marks[-1] = Mark(path.length, LIMIT if limits[1] else REGULAR, last)
    events, unsearched = special_points(path, limits)
    marks = sorted(marks[:-1] + events, key=lambda mark: mark.position) + marks[-1:]
    points = []
    for _, kind, node in marks:
        inside = float(np.clip(node.point[VALUE], *interval))  # rounding must not make a delay negative
        points.append(OrbitPoint(kind, orbit_of(with_value(node, inside))))
    return Walk(tuple(points), tuple(_stability(path, *ends) for ends in pairwise(marks)), tuple(unsearched))


def _stability(path: Path[Cycle], *ends: Mark) -> str:
    """That on which the regular ends agree; without one that is decided, that of the middle."""
    verdicts = {end.node.data.floquet.stability for end in ends if end.kind == REGULAR} - {"undecided"}
    if verdicts:
        return verdicts.pop() if len(verdicts) == 1 else "undecided"
    try:
        return path.node_at((ends[0].position + ends[1].position) / 2).data.floquet.stability
    except ConvergenceError:
        return "undecided"
