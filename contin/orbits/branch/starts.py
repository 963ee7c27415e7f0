"""The first node of a branch: from a Hopf point, a period doubling, an orbit or a simulated run."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from contin.arrays import Floats
from contin.continuation.problem import Node
from contin.equilibria.steady import SteadyEquations
from contin.errors import ConvergenceError
from contin.model.model import Model
from contin.normal_forms.points import HopfPoint
from contin.orbits.branch.crossing import across
from contin.orbits.branch.problem import VALUE, odd_part
from contin.orbits.branch.units import amplitudes_and_levels, critical_mode
from contin.orbits.collocation.adaptation import (
    FEWEST_INTERVALS,
    MOST_INTERVALS,
    SPIKY,
    adapted,
    pieces_for_error,
    pieces_for_modes,
    solved_on,
)
from contin.orbits.collocation.conditions import AUTONOMOUS
from contin.orbits.collocation.cycle import Cycle, Family
from contin.orbits.collocation.equations import EQUATIONS
from contin.orbits.collocation.mesh import DEGREE, Mesh
from contin.orbits.collocation.totals import totals_on
from contin.orbits.orbit import Orbit, node_of_orbit
from contin.simulation.period import last_period
from contin.simulation.trajectory import Trajectory

# A run is first fitted to this accuracy: above its own noise, yet near enough for Newton's method. A solution
# that is smaller beside the run is the equilibrium. A round can cut each interval in four, so six are ample.
_FIT, _FIT_ROUNDS = 1e-4, 6


def from_hopf(point: HopfPoint, width: float) -> Node[Cycle]:
    """The equilibrium as an orbit of amplitude zero, whose tangent is the critical mode."""
    equilibrium, (q, amplitudes) = point.equilibrium, critical_mode(point)
    model, state = equilibrium.model, equilibrium.state
    conserved = equilibrium.conserved.reshape(-1, len(state))
    reach = point.omega / abs(point.speed) if abs(point.speed) > 0 else np.inf
    spans = _spans(point.value, width, reach)
    units = amplitudes_and_levels(model, state, amplitudes, point.omega)
    totals = SteadyEquations(model, state, conserved).held.values
    family = Family(model, (point.parameter,), spans, conserved, totals, *units, AUTONOMOUS)
    plain, period = np.zeros(len(q), dtype=bool), 2 * np.pi / point.omega
    needed = pieces_for_modes(family.cycle(Mesh.uniform(1), plain, np.tile(state, (DEGREE, 1)), period)).sum()
    mesh = Mesh.uniform(int(np.clip(np.ceil(needed), FEWEST_INTERVALS + 2, MOST_INTERVALS)))
    cycle = family.cycle(mesh, plain, np.tile(state, (mesh.size, 1)), period)
    return cycle.node(family.unknowns(np.outer(np.exp(2j * np.pi * mesh.nodes), q).real))


def _spans(value: float, width: float, reach: float) -> Floats:
    """The parameter's unit: the range's width, unless that is huge or tiny beside the parameter itself."""
    return np.array([max(min(width, max(abs(value), reach)), 1e-2 * abs(value))])


def from_doubling(orbit: Orbit, width: float) -> Node[Cycle]:
    """The orbit run through twice, whose tangent is the mode that changes sign after one period."""
    single = node_of_orbit(orbit).data
    family = replace(single.family, spans=_spans(orbit.value, width, single.family.spans[VALUE]))
    twice = np.tile(single.profile, (2, 1))
    cycle = family.cycle(single.mesh.twice(), single.logarithmic, twice, 2 * orbit.period)
    # One step of inverse iteration is enough, since the mode is in the Jacobian's kernel.
    base = _along_parameter(cycle)
    push = odd_part(cycle, np.random.default_rng(0).normal(size=len(cycle.point)))
    mode = EQUATIONS.factor(EQUATIONS.linearise(cycle.point, base)[1], base.normal).solve(push)
    return cycle.node(odd_part(cycle, mode))


def from_branch_point(orbit: Orbit, width: float) -> tuple[Node[Cycle], bool]:
    """The orbit with the tangent of the other branch through it, and whether that is an invasion."""
    node = node_of_orbit(orbit)
    family = replace(node.data.family, spans=_spans(orbit.value, width, node.data.family.spans[VALUE]))
    return across(node.data.measured_by(family).node(node.tangent))


def from_orbit(orbit: Orbit, parameter: str, width: float, tolerance: float) -> Node[Cycle]:
    """The orbit with its tangent along `parameter`, which need not be the one that it was found with."""
    node, spans = node_of_orbit(orbit), _spans(orbit.model.parameters[parameter], width, width / 20)
    family = replace(node.data.family, parameters=(parameter,), spans=spans)
    cycle = family.cycle(node.data.mesh, node.data.logarithmic, node.data.profile, orbit.period)
    if family.parameters == node.data.family.parameters:  # its own tangent is good at a fold too
        start = cycle.node(node.tangent if node.tangent[VALUE] >= 0 else -node.tangent)
        return adapted(start, tolerance, hold_value=True)
    solved = solved_on(_along_parameter(cycle), cycle.mesh, cycle.logarithmic, hold_value=True)
    if solved is None:
        raise ConvergenceError(
            f"The orbit cannot be followed in {parameter}. Start from one further from a fold."
        )
    return adapted(solved, tolerance, hold_value=True)


def from_run(run: Trajectory, parameter: str, width: float, tolerance: float) -> Node[Cycle]:
    """The orbit that the run's last period lies near."""
    return from_shape(run.model, run, run.t, last_period(run), parameter, width, tolerance)


def from_shape(
    model: Model,
    run: Callable[[Any], Floats],
    times: Floats,
    period: float,
    parameter: str,
    width: float,
    tolerance: float,
) -> Node[Cycle]:
    """The same for any function, which the `times` resolve."""
    while True:
        guess = _fitted(model, run, times, period, parameter, width)
        solved = solved_on(guess, guess.data.mesh, guess.data.logarithmic, hold_value=True)
        if solved is None or (np.ptp(solved.data.profile, axis=0) < _FIT * guess.data.sizes).all():
            raise ConvergenceError(
                f"No periodic orbit was found near the run's last oscillation, of period about {period:.6g}. "
                "It may be dying away or irregular: simulate for longer, or start from a Hopf point. If the "
                "equations jump, smooth the jump."
            )
        if (repeats := _repeats(solved.data)) == 1:
            return adapted(solved, tolerance, hold_value=True)
        period /= repeats


def _repeats(cycle: Cycle) -> int:
    """How many times the cycle runs through one orbit, as it does if the run's transient alternates."""
    for repeats in range(len(cycle.errors) // FEWEST_INTERVALS, 1, -1):
        shifted = cycle.mesh.at(cycle.mesh.nodes + 1 / repeats, cycle.profile)
        if (np.abs(shifted - cycle.profile) < 10 * _FIT * cycle.sizes).all():
            return repeats
    return 1


def _fitted(
    model: Model, run: Callable[[Any], Floats], times: Floats, period: float, parameter: str, width: float
) -> Node[Cycle]:
    """The run's last period as a cycle, on a mesh that resolves it."""
    start = times[-1] - period
    recent = run(np.concatenate([times[times > start], np.linspace(start, times[-1], 200)]))
    low, high, level = recent.min(axis=0), recent.max(axis=0), recent.mean(axis=0)
    amplitudes, levels = amplitudes_and_levels(model, level, (high - low) / 2, 2 * np.pi / period)
    # at its own size, a state that has died out could pass for conserved
    conserved = SteadyEquations(model, np.where(np.abs(level) < amplitudes, amplitudes, level)).conserved
    spans = _spans(model.parameters[parameter], width, width / 20)
    # Spiky, as opposed to dying out: it rises well above where the period starts and ends, or falls below.
    ends = run([start, times[-1]])
    logarithmic = (low > 0) & (high * ends.min(axis=0) > SPIKY * low * ends.max(axis=0))
    mesh = Mesh.uniform(4 * FEWEST_INTERVALS)
    for _ in range(_FIT_ROUNDS):
        states = run(start + period * np.append(mesh.nodes, 1.0))
        profile = np.log(np.maximum(states, low), out=states.copy(), where=logarithmic)
        profile = profile[:-1] - np.outer(mesh.nodes, profile[-1] - profile[0])  # closes the loop
        totals = totals_on(model, conserved, mesh, states[:-1], period)
        family = Family(model, (parameter,), spans, conserved, totals, amplitudes, levels, AUTONOMOUS)
        cycle = family.cycle(mesh, logarithmic, profile, period)
        pieces = np.maximum(pieces_for_error(cycle.errors, _FIT), 1.0)
        if cycle.errors.max() < _FIT or pieces.sum() > MOST_INTERVALS:
            break
        mesh = mesh.redistributed(pieces)
    return _along_parameter(cycle)


def _along_parameter(cycle: Cycle) -> Node[Cycle]:
    return cycle.node(cycle.family.unknowns(0 * cycle.profile, values=[1.0]))
