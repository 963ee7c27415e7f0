"""Between a curve's nodes and the orbits that users see, and how accurate a node is."""

from dataclasses import replace

import numpy as np

from contin.continuation.corrector import correct
from contin.continuation.problem import Node, StepControl
from contin.numerics.linalg import generic_vectors
from contin.orbits.collocation.adaptation import MOST_INTERVALS, transferred
from contin.orbits.collocation.cycle import Cycle
from contin.orbits.collocation.equations import EQUATIONS
from contin.orbits.curves.conditions import ANGLE, VALUES, held
from contin.orbits.orbit import Orbit, node_of_orbit, orbit_of

_NEWTON = StepControl(tolerance=1e-7, iterations=12)


def node_on_curve(orbit: Orbit, kind: str, angle: float, angle_rate: float) -> Node[Cycle]:
    """From an orbit that has kept the curve's tangent."""
    single, kept = node_of_orbit(orbit).data, orbit._profile
    family = held(single.family, kind)
    cycle = family.cycle(single.mesh, single.logarithmic, single.profile, orbit.period)
    tangent = family.unknowns(kept.tangent[:, :-1], kept.log_period_rate, [*kept.parameter_rates.values()])
    if family.angles:
        cycle.point[ANGLE], tangent[ANGLE] = angle, angle_rate
    return cycle.node(tangent)


def orbit_on_branch(node: Node[Cycle], parameter: str, error: float | None = None) -> Orbit:
    """The node as the branch in one parameter would have it, with that branch's tangent."""
    both = node_of_orbit(orbit_of(node)).data
    span = both.family.spans[[both.family.parameters.index(parameter)]]
    family = replace(both.family, parameters=(parameter,), spans=span)
    cycle = family.cycle(both.mesh, both.logarithmic, both.profile, both.period)
    vars(cycle).update(floquet=node.data.floquet)
    base = cycle.node(generic_vectors(len(cycle.point), 1)[:, 0])
    row = generic_vectors(len(cycle.point), 1)[:, 0] / base.scale
    factors = EQUATIONS.factor(EQUATIONS.linearise(cycle.point, base)[1], row)
    return orbit_of(cycle.node(factors.solve(np.eye(1, len(row), len(row) - 1)[0])), error)


def halved(node: Node[Cycle], fixed: int | None = None) -> tuple[Node[Cycle], float]:
    """The solution with every interval halved, and how far that moves the curve in its scaled parameters.

    If there is none, it is the node itself with NaN.
    """
    cycle = node.data
    if len(cycle.errors) > MOST_INTERVALS:
        return node, np.nan
    guess = transferred(node, cycle.mesh.redistributed(np.full(len(cycle.errors), 2.0)), cycle.logarithmic)
    if (finer := correct(EQUATIONS, guess.point, guess, _NEWTON, fixed)) is None:
        return node, np.nan
    moved = (finer.data.values - cycle.values) / cycle.family.spans
    if fixed is None:  # a move along the curve is no error
        along = (node.tangent / node.scale)[VALUES]
        moved -= along * (along @ moved) / (along @ along)
    return finer.data.measured_by(cycle.family).node(finer.tangent), float(np.abs(moved).max())
