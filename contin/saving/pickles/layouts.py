"""The classes whose fields have changed since they were pickled, and how each becomes today's."""

from collections.abc import Callable
from typing import Any

import numpy as np

from contin.orbits.branch.points import OrbitPoint
from contin.orbits.collocation.mesh import Mesh
from contin.orbits.collocation.residual import states_of
from contin.orbits.collocation.totals import totals_on
from contin.orbits.orbit import OrbitProfile

# Classes of that release that are no longer stored. They are read, if at all, by whatever held them.
PARTS = {
    *("System", "Chain", "LaggedParameter", "Declarations", "CharacteristicFormula", "Formula"),
    *("Node", "Step", "Track", "End", "Vectors"),
    *("HopfProblem", "FoldProblem", "BranchPointProblem", "StillBranchPointProblem"),
    *("Course", "Station", "Arc", "Cycle", "Family", "Mesh", "Floquet"),
}


def _orbit(old: Any) -> dict[str, Any]:
    """Its unknowns were the states at the nodes, 7 to an interval, then log T and the value."""
    node, cycle, family = old._node, old._node.data, old._node.data.family
    intervals = len(cycle.mesh.edges) - 1
    rows = (7 * np.arange(intervals)[:, None] + np.arange(8)) % (7 * intervals)
    size = 7 * intervals * len(cycle.logarithmic)
    states = states_of(node.point[:size].reshape(7 * intervals, -1), cycle.logarithmic)
    profile = OrbitProfile(
        edges=cycle.mesh.edges,
        coordinates=node.point[:size].reshape(7 * intervals, -1)[rows],
        logarithmic=cycle.logarithmic,
        tangent=node.tangent[:size].reshape(7 * intervals, -1)[rows],
        log_period_rate=float(node.tangent[-2]),
        parameter_rates={family.parameter: float(node.tangent[-1])},
        parameter_scales={family.parameter: family.span},
        amplitudes=family.swings,
        levels=family.levels,
        conserved=family.conserved,
        # The stored ones leave out those in transit.
        totals=totals_on(old.model, family.conserved, Mesh(cycle.mesh.edges), states, old.period),
    )
    return {"_profile": profile}


def _orbit_branch(old: Any) -> dict[str, Any]:
    return {
        "_points": tuple(OrbitPoint(each.kind, each.orbit) for each in old._course.stations),
        "_stabilities": tuple(arc.stability for arc in old._course.arcs),
        "_unsearched": old._course.unsearched,
    }


def _curve(old: Any) -> dict[str, Any]:
    """The last of the unknowns was ω on a Hopf curve. On another, any that follows the parameters stays 0."""
    tangents = np.array([node.tangent for node in old._track.nodes])
    missing = old.states.shape[1] + 3 - tangents.shape[1]
    return {"_origin": old._track.plane, "_tangents": np.pad(tangents, ((0, 0), (0, missing)))}


def _partition(old: Any) -> dict[str, Any]:
    rough = tuple((face, tuple(places)) for face, places in old._rough)
    return {"faces": tuple(old.faces), "lines": tuple(old.lines), "rough": rough}


# The fields that are new or have changed. The others are taken as they were.
CHANGED: dict[str, Callable[[Any], dict[str, Any]]] = {
    "BifurcationCurve": _curve,
    "Orbit": _orbit,
    "OrbitBranch": _orbit_branch,
    "Partition": _partition,
}
