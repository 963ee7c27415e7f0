"""The branch between two neighbouring orbits. The parameter is monotone there, since folds are among them."""

from dataclasses import replace

import numpy as np

from contin.continuation.path import Path
from contin.continuation.problem import Node
from contin.orbits.branch.problem import VALUE
from contin.orbits.collocation.adaptation import transferred
from contin.orbits.collocation.cycle import Cycle
from contin.orbits.collocation.equations import EQUATIONS
from contin.orbits.orbit import Orbit, node_of_orbit


def arc(first: Orbit, second: Orbit) -> Path[Cycle]:
    return arc_between(node_of_orbit(first), node_of_orbit(second))


def arc_between(*ends: Node[Cycle]) -> Path[Cycle]:
    """The path from one node to the other, on the finer of their meshes."""
    mesh = max((end.data.mesh for end in ends), key=lambda mesh: mesh.size)
    logarithmic = (ends[0].data.logarithmic | ends[1].data.logarithmic) & np.all(
        [end.data.extrema[0] > 0 for end in ends], axis=0
    )
    start, end = (transferred(end, mesh, logarithmic) for end in ends)
    end = replace(end, data=replace(start.data, point=end.point)).rescaled(start.scale)
    chord = end.point - start.point
    return Path(EQUATIONS, [node if node.normal @ chord >= 0 else node.reversed() for node in (start, end)])


def with_value(node: Node[Cycle], value: float) -> Node[Cycle]:
    point = np.append(node.point[:VALUE], value)
    return node if value == node.point[VALUE] else replace(node.data, point=point).node(node.tangent)
