"""The first node of a branch: from a Hopf point, a period doubling, an orbit or a simulated run."""

from dataclasses import replace

import numpy as np

from contin.arrays import Floats
from contin.continuation.corrector import correct
from contin.continuation.problem import Node
from contin.equilibria.steady import SteadyEquations
from contin.errors import ConvergenceError
from contin.normal_forms.points import HopfPoint
from contin.orbits.adaptation import (
    FEWEST_INTERVALS,
    MOST_INTERVALS,
    SPIKY,
    adapted,
    pieces_for_error,
    pieces_for_modes,
    solved_on,
)
from contin.orbits.cycle import LOG_PERIOD, VALUE, Collocation, Cycle, Family
from contin.orbits.equations import EQUATIONS, node_of
from contin.orbits.mesh import Mesh
from contin.orbits.orbit import Orbit
from contin.orbits.problem import odd_part
from contin.orbits.units import critical_mode, swings_and_levels
from contin.simulation.period import last_period
from contin.simulation.trajectory import Trajectory

# A run is first fitted to this accuracy, which is above its own noise.
_FIT, _FIT_ROUNDS = 1e-4, 6
# A solution with less than this part of the run's amplitude is the equilibrium, or half as long an orbit.
_COLLAPSED = 1e-4


def from_hopf(point: HopfPoint, width: float) -> Node[Cycle]:
    """The equilibrium as an orbit of amplitude zero, whose tangent is the critical mode."""
    equilibrium, (q, swings) = point.equilibrium, critical_mode(point)
    model, state = equilibrium.model, equilibrium.state
    conserved = equilibrium.conserved.reshape(-1, len(state))
    reach = point.omega / abs(point.speed) if abs(point.speed) > 0 else np.inf
    span = _span(point.value, width, reach)
    units = swings_and_levels(model, state, swings, point.omega)
    family = Family(model, point.parameter, conserved, conserved @ state, *units, span)

    def on(mesh: Mesh) -> Node[Cycle]:
        mode = np.outer(np.exp(2j * np.pi * mesh.nodes), q)
        cycle = _cycle(family, mesh, np.tile(state, (mesh.size, 1)), 2 * np.pi / point.omega)
        tangent = np.concatenate([mode.real.ravel(), np.zeros(len(conserved) + 2)])
        return node_of(replace(cycle, guide=-mode.imag), tangent)

    needed = pieces_for_modes(Collocation(on(Mesh.uniform(1)).data)).sum()
    return on(Mesh.uniform(int(np.clip(np.ceil(needed), FEWEST_INTERVALS + 2, MOST_INTERVALS))))


def _span(value: float, width: float, reach: float) -> float:
    """The parameter's unit: the range's width, unless that is huge or tiny beside the parameter itself."""
    return float(max(min(width, max(abs(value), reach)), 1e-2 * abs(value)))


def _cycle(family: Family, mesh: Mesh, states: Floats, period: float) -> Cycle:
    rest = [*np.zeros(len(family.totals)), np.log(period), family.model.parameters[family.parameter]]
    point = np.concatenate([states.ravel(), rest])
    return Cycle(family, mesh, np.zeros(states.shape[1], dtype=bool), point, mesh.slopes(states))


def from_doubling(orbit: Orbit, width: float) -> Node[Cycle]:
    """The orbit run through twice, whose tangent is the mode that changes sign after one period."""
    single = orbit._node.data
    family = replace(single.family, span=_span(orbit.value, width, single.family.span))
    mesh, profile = single.mesh.twice(), np.tile(single.profile, (2, 1))
    point = np.concatenate([profile.ravel(), single.point[single.guide.size :]])
    point[LOG_PERIOD] += np.log(2)
    cycle = Cycle(family, mesh, single.logarithmic, point, mesh.slopes(profile))
    # One step of inverse iteration is enough, since the mode is in the Jacobian's kernel.
    base = node_of(cycle, _along_parameter(point))
    push = odd_part(cycle, np.random.default_rng(0).normal(size=len(point)))
    mode = EQUATIONS.solve(EQUATIONS.linearise(point, base)[1], base.normal, push[:, None], base.scale)
    return node_of(cycle, odd_part(cycle, mode[:, 0]))


def from_orbit(orbit: Orbit, parameter: str, width: float, tolerance: float) -> Node[Cycle]:
    """The orbit with its tangent along `parameter`, which need not be the one that it was found with."""
    node, value = orbit._node, orbit.model.parameters[parameter]
    family = replace(
        node.data.family, model=orbit.model, parameter=parameter, span=_span(value, width, width / 20)
    )
    cycle = replace(node.data, family=family, point=np.append(node.point[:VALUE], value))
    if parameter == orbit.parameter:  # its own tangent is good at a fold too
        start = node_of(cycle, node.tangent if node.tangent[VALUE] >= 0 else -node.tangent)
        return adapted(start, tolerance, hold_value=True)
    solved = correct(EQUATIONS, cycle.point, node_of(cycle, _along_parameter(cycle.point)), fixed=VALUE)
    if solved is None:
        raise ConvergenceError(
            f"The orbit cannot be followed in {parameter}. Start from one further from a fold."
        )
    return adapted(solved, tolerance, hold_value=True)


def from_run(run: Trajectory, parameter: str, width: float, tolerance: float) -> Node[Cycle]:
    """The orbit that the run's last period lies near."""
    period = last_period(run)
    while True:
        guess = _fitted(run, period, parameter, width)
        solved = solved_on(guess, guess.data.mesh, guess.data.logarithmic, hold_value=True)
        if solved is None or (np.ptp(solved.data.profile, axis=0) < _COLLAPSED * guess.data.sizes).all():
            raise ConvergenceError(
                f"No periodic orbit was found near the run's last oscillation, of period about {period:.6g}. "
                "It may be dying away or irregular: simulate for longer, or start from a Hopf point. If the "
                "equations jump, smooth the jump."
            )
        repeats = _repeats(solved.data)
        if repeats == 1:
            return adapted(solved, tolerance, hold_value=True)
        period /= repeats


def _repeats(cycle: Cycle) -> int:
    """How many times the cycle runs through one orbit, as it does if the run's transient alternates."""
    for repeats in range(len(cycle.errors) // FEWEST_INTERVALS, 1, -1):
        shifted = cycle.mesh.stencil(cycle.mesh.nodes + 1 / repeats).values(cycle.profile)
        if (np.abs(shifted - cycle.profile) < 10 * _FIT * cycle.sizes).all():
            return repeats
    return 1


def _fitted(run: Trajectory, period: float, parameter: str, width: float) -> Node[Cycle]:
    """The run's last period as a cycle, on a mesh that resolves it."""
    model, start = run.model, run.t[-1] - period
    recent = run(np.concatenate([run.t[run.t > start], np.linspace(start, run.t[-1], 200)]))
    low, high, level = recent.min(axis=0), recent.max(axis=0), recent.mean(axis=0)
    swings, levels = swings_and_levels(model, level, (high - low) / 2, 2 * np.pi / period)
    with np.errstate(all="ignore"):  # at its own size, a state that has died out could pass for conserved
        conserved = SteadyEquations(model, np.where(np.abs(level) < swings, swings, level)).conserved
    span = _span(model.parameters[parameter], width, width / 20)
    # Spiky, as opposed to dying out: it rises well above where the period starts and ends, or falls below.
    ends = run([start, run.t[-1]])
    logarithmic = (low > 0) & (high * ends.min(axis=0) > SPIKY * low * ends.max(axis=0))
    mesh = Mesh.uniform(4 * FEWEST_INTERVALS)
    for _ in range(_FIT_ROUNDS):
        states = run(start + period * np.append(mesh.nodes, 1.0))
        profile = np.log(np.maximum(states, low), out=states.copy(), where=logarithmic)
        profile = profile[:-1] - np.outer(mesh.nodes, profile[-1] - profile[0])  # closes the loop
        totals = conserved @ (mesh.quadrature @ states[:-1])
        family = Family(model, parameter, conserved, totals, swings, levels, span)
        cycle = replace(_cycle(family, mesh, profile, period), logarithmic=logarithmic)
        pieces = np.maximum(pieces_for_error(cycle.errors, _FIT), 1.0)
        if cycle.errors.max() < _FIT or pieces.sum() > MOST_INTERVALS:
            break
        mesh = mesh.redistributed(pieces)
    return node_of(cycle, _along_parameter(cycle.point))


def _along_parameter(point: Floats) -> Floats:
    return np.append(np.zeros(len(point) - 1), 1.0)
