"""The branch between two neighbouring orbits. The parameter is monotone there, since folds are among them."""

from dataclasses import replace

import numpy as np

from contin.continuation.path import Path
from contin.continuation.problem import Node
from contin.orbits.branch.problem import VALUE
from contin.orbits.collocation.adaptation import transferred
from contin.orbits.collocation.conditions import fixed_phase
from contin.orbits.collocation.cycle import Cycle
from contin.orbits.collocation.equations import EQUATIONS
from contin.orbits.orbit import Orbit, node_of_orbit

# In periods. Neighbouring orbits differ by far less, unless one has all but shrunk to a point.
_SMALL_SHIFT = 0.05


def arc(first: Orbit, second: Orbit) -> Path[Cycle]:
    return arc_between(node_of_orbit(first), node_of_orbit(second))


def arc_between(*ends: Node[Cycle]) -> Path[Cycle]:
    """The path from one node to the other, on the finer of their meshes."""
    mesh = max((end.data.mesh for end in ends), key=lambda mesh: mesh.size)
    logarithmic = (ends[0].data.logarithmic | ends[1].data.logarithmic) & np.all(
        [end.data.extrema[0] > 0 for end in ends], axis=0
    )
    start, end = (transferred(end, mesh, logarithmic) for end in ends)
    if fixed_phase in start.data.family.conditions and start.data.slopes.any() and end.data.slopes.any():
        # The start needs no shift, but in other coordinates its tangent too has left the phase condition.
        start, end = _in_phase(start, start).rescaled(start.scale), _in_phase(end, start)
    end = replace(end, data=replace(start.data, point=end.point)).rescaled(start.scale)
    chord = end.point - start.point
    return Path(EQUATIONS, [node if node.normal @ chord >= 0 else node.reversed() for node in (start, end)])


def _in_phase(node: Node[Cycle], base: Node[Cycle]) -> Node[Cycle]:
    """The node shifted to meet the base's phase condition, which new coordinates or units have changed."""
    cycle, mesh, (row,) = node.data, node.data.mesh, fixed_phase(node.data, base).rows
    turn, size = cycle.family.unknowns(cycle.slopes), cycle.profile.size
    shift = -row @ (node.point - base.point) / (row @ turn)
    if not abs(shift) < _SMALL_SHIFT:
        return node
    point, tangent = (
        np.append(mesh.at(mesh.nodes + shift, cycle.profile_of(vector)), vector[size:])
        for vector in (node.point, node.tangent - turn * (row @ node.tangent) / (row @ turn))
    )
    return replace(node, point=point, tangent=tangent)


def with_value(node: Node[Cycle], value: float) -> Node[Cycle]:
    point = np.append(node.point[:VALUE], value)
    return node if value == node.point[VALUE] else replace(node.data, point=point).node(node.tangent)
