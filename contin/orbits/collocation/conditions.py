"""Side conditions: the equations that join the collocation to single out one orbit."""

import numpy as np

from contin.continuation.problem import Node
from contin.errors import ConvergenceError
from contin.orbits.collocation.cycle import Border, Cycle
from contin.orbits.collocation.forced_totals import mean_totals
from contin.orbits.collocation.totals import held_totals, mean_extra


def fixed_phase(cycle: Cycle, base: Node[Cycle]) -> Border:
    """∫ z₀'·(z - z₀) ds = 0, for a step's first profile z₀. At rest the tangent gives the phase."""
    near, mesh = base.data.anchor or base.data, cycle.mesh
    slopes = near.slopes if near.slopes.any() else mesh.slopes(near.profile_of(base.tangent))
    row = np.zeros((1, len(cycle.point)))
    row[0, : slopes.size] = (mesh.quadrature[:, None] * slopes / near.sizes**2).ravel()
    return Border(row @ (cycle.point - base.point), row)


def fixed_period(cycle: Cycle, base: Node[Cycle]) -> Border:
    """The period stays the base's, which takes one more free parameter."""
    row = cycle.family.unknowns(0 * cycle.profile, log_period=1.0)[None]
    return Border(row @ (cycle.point - base.point), row)


def forced_period(cycle: Cycle, base: Node[Cycle]) -> Border:
    """The period stays the same multiple of the model's. The season fixes the phase."""
    if cycle.repeats != base.data.repeats:
        raise ConvergenceError("The period ran away.")
    stretches = cycle.forcing().stretches(cycle.family.active)
    row = cycle.family.unknowns(0 * cycle.profile, 1.0, (-stretches).tolist())
    return Border(np.array([cycle.log_period - np.log(cycle.period)]), row[None])


def fixed_totals(cycle: Cycle, base: Node[Cycle]) -> Border:
    """Each conserved total keeps its value. Its source is a change of the coordinates that increases it."""
    family, weights, near = cycle.family, cycle.mesh.quadrature, base.data
    rows = np.zeros((len(family.totals), len(cycle.point)))
    if not len(rows):
        return Border(family.totals, rows)
    shares = family.conserved * near.sizes * near.state_rates(near.states).max(axis=0)
    sources = shares / np.abs(shares).max(axis=1, keepdims=True) * near.sizes
    if family.is_forced:
        values, slopes = mean_totals(cycle)
        return Border(values - family.totals, slopes, sources)
    mean_rates = weights[:, None] * cycle.state_rates(cycle.states)
    rows[:, : mean_rates.size] = (family.conserved[:, None] * mean_rates).reshape(len(rows), -1)
    held = held_totals(family)
    extra, extra_rows = mean_extra(cycle, held)
    residuals = family.conserved @ (weights @ cycle.states) + extra - held.offsets
    return Border(residuals, rows + extra_rows, sources)


# Those of an orbit whose period is free.
AUTONOMOUS = (fixed_totals, fixed_phase)
# Those of a model with seasons or pulses.
FORCED = (fixed_totals, forced_period)
