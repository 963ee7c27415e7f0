"""The branch between two neighbouring orbits. The parameter is monotone there, since folds are among them."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from contin.arrays import Floats
from contin.continuation.path import Path
from contin.continuation.problem import Node
from contin.orbits.branch.problem import VALUE
from contin.orbits.collocation.adaptation import transferred
from contin.orbits.collocation.cycle import Cycle
from contin.orbits.collocation.equations import EQUATIONS
from contin.orbits.orbit import Orbit, node_of_orbit

# Steps turn by at most 0.3 radians, so with this many pieces no corner shows.
_DRAWN_FRACTIONS = (0.25, 0.5, 0.75)


def arc(first: Orbit, second: Orbit) -> Path[Cycle]:
    """The path from one orbit to the other, on the finer of their meshes."""
    ends = node_of_orbit(first), node_of_orbit(second)
    mesh = max((end.data.mesh for end in ends), key=lambda mesh: mesh.size)
    logarithmic = (ends[0].data.logarithmic | ends[1].data.logarithmic) & np.all(
        [end.data.extrema[0] > 0 for end in ends], axis=0
    )
    start, end = (transferred(end, mesh, logarithmic) for end in ends)
    end = replace(end, data=replace(start.data, point=end.point)).rescaled(start.scale)
    chord = end.point - start.point
    return Path(EQUATIONS, [node if node.normal @ chord >= 0 else node.reversed() for node in (start, end)])


def at_value(path: Path[Cycle], value: float) -> Node[Cycle]:
    """Searching along the arc is regular near folds and Hopf points, where holding the parameter is not."""
    return with_value(path.locate(lambda node: node.point[VALUE] - value, 0, may_interpolate=False)[1], value)


def with_value(node: Node[Cycle], value: float) -> Node[Cycle]:
    point = np.append(node.point[:VALUE], value)
    return node if value == node.point[VALUE] else replace(node.data, point=point).node(node.tangent)


def outline(orbits: Sequence[Orbit]) -> tuple[Floats, Floats, Floats]:
    """Values (M,), periods (M,) and extrema (M, 2, states) along these orbits, dense enough to draw."""
    cycles = [node_of_orbit(orbits[0]).data]
    for first, second in pairwise(orbits):
        (step,) = arc(first, second).steps
        cycles += [replace(step.start.data, point=step.interpolated(part)) for part in _DRAWN_FRACTIONS]
        cycles.append(node_of_orbit(second).data)
    values, periods = np.array([(cycle.point[VALUE], cycle.period) for cycle in cycles]).T
    return values, periods, np.array([cycle.extrema for cycle in cycles])
