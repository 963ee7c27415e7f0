"""Conserved totals of a model with seasons or pulses. Each counts those in transit through a delay.

A flow that comes back after a delay does so in another season, so such totals do not balance at rest. They do
over any periodic motion, which is how they are found.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
import symengine as se

from contin.arrays import Floats
from contin.equilibria import transit
from contin.equilibria.conserved import laws_among
from contin.model.derivatives import Derivatives, derivatives_of
from contin.model.model import internals
from contin.model.seasons import clocked, pulse_map, with_clock
from contin.model.system import System, state_symbol
from contin.orbits.collocation.cycle import Cycle
from contin.orbits.collocation.forced import Forcing, Reading
from contin.orbits.collocation.mesh import Mesh
from contin.simulation.reading import lags_at, read_past
from contin.simulation.trajectory import Trajectory

_SPARE_MOTIONS = 3  # beyond one for each state
_GAUSS = np.polynomial.legendre.leggauss(2)  # on each step of a run, which is a parabola


def find_laws(system: System, parameters: Floats, mesh: Mesh, sizes: Floats) -> Floats:
    """The rows c for which c·x gains nothing over a period of any motion, and nothing in any pulse."""
    random, samples = np.random.default_rng(0), []
    for _ in range(len(sizes) + _SPARE_MOTIONS):
        level, phase = random.uniform(0.3, 1.0, (2, len(sizes)))
        profile = sizes * level * (1 + 0.3 * np.cos(2 * np.pi * (mesh.nodes[:, None] + 2 * phase)))
        forcing = Forcing(system, parameters, mesh, profile, np.zeros(len(sizes), dtype=bool), 1, np.ones(0))
        flow = Reading(derivatives_of(clocked(system)), forcing, mesh.collocation_points)
        terms = flow.derivatives.term_sizes(flow.states, flow.parameters)
        samples.append(forcing.period * mesh.collocation_weights @ np.array([flow.values, terms]))
        if system.declared.pulses:
            pulse = Reading(derivatives_of(pulse_map(system)), forcing, np.array([0.5]))
            jump = pulse.values[0] - pulse.states[0, 0]
            samples.append(np.array([jump, np.abs(jump)]))
    gains, terms = (
        np.array([each for each in samples if np.isfinite(each).all()])
        .reshape(-1, 2, len(sizes))
        .swapaxes(0, 1)
    )
    return laws_among(gains, terms) if len(gains) >= len(sizes) else np.empty((0, len(sizes)))


def mean_totals(cycle: Cycle) -> tuple[Floats, Floats]:
    """Their values (L,) on a periodic solution, and the derivatives (L, unknowns) of those."""
    forcing, laws, mesh = cycle.forcing(), cycle.family.conserved, cycle.mesh
    reading = Reading(
        _totals(forcing.system, tuple(map(tuple, laws.tolist()))), forcing, mesh.collocation_points
    )
    weights, count, entries = mesh.collocation_weights, laws.shape[1], reading.by_profile()
    rows, (points, own) = np.zeros((count, len(cycle.point))), np.divmod(entries.rows, count)
    np.add.at(rows, (own, entries.columns % cycle.profile.size), weights[points] * entries.values)
    rates = reading.rates(cycle.family.active)
    if forcing.edge_speeds is not None:
        widening = (np.diff(forcing.edge_speeds, axis=0) / mesh.widths[:, None]).repeat(
            mesh.size // len(mesh.widths), 0
        )
        rates += reading.values[..., None] * widening[:, None]
    rows[:, -rates.shape[-1] :] = np.tensordot(weights, rates, 1)
    return (weights @ reading.values)[: len(laws)], rows[: len(laws)]


def totals_of_run(run: Trajectory, laws: Floats) -> Floats:
    """At t = 0: c·x, and all that the history will still bring. The run must outlast every delay."""
    system, derivatives, parameters = internals(run.model)
    totals, reads, knots = laws @ run.states[0], derivatives.reads(parameters), run.t
    for index, law in enumerate(laws.tolist()):
        for slot, flow in _flows(system, tuple(law)).items():
            # The flow comes from the history for as long as it reads times before zero.
            read = knots - lags_at(reads, knots)[..., slot]
            edges = np.append(knots[read < 0], np.interp(0.0, np.maximum.accumulate(read), knots))
            halves = np.diff(edges)[:, None] / 2
            times = (edges[:-1, None] + halves * (1 + _GAUSS[0])).ravel()
            states = read_past(reads, run._at, times)
            flows = _in_rows(system, (flow,)).rhs(states, with_clock(parameters, times))[:, 0]
            totals[index] += (halves * _GAUSS[1]).ravel() @ flows
    return np.asarray(totals)


@lru_cache(maxsize=256)
def _flows(system: System, law: tuple[float, ...]) -> dict[int, se.Basic]:
    """The delayed ones, in the clocked system."""
    return {slot: flow for slot, flow in transit.flows_of(clocked(system), law).items() if slot}


@lru_cache(maxsize=64)
def _totals(system: System, laws: tuple[tuple[float, ...], ...]) -> Derivatives:
    """With right-hand sides whose means over a period are the totals."""
    counted = (
        se.Add(*(transit.number(weight) * state_symbol(index) for index, weight in enumerate(law) if weight))
        + transit.at_steady_flow(clocked(system), _flows(system, law))
        for law in laws
    )
    return _in_rows(system, tuple(counted))


def _in_rows(system: System, expressions: tuple[se.Basic, ...]) -> Derivatives:
    rest = (se.Integer(0),) * (len(system.states) - len(expressions))
    return derivatives_of(replace(clocked(system), controlled_rhs=expressions + rest))
