"""Conserved totals on a periodic orbit: the mean of c·x, plus the mean of those in transit."""

from functools import lru_cache

import numpy as np

from contin.arrays import Floats
from contin.equilibria.totals import HeldTotals, Totals
from contin.model.model import Model, internals
from contin.orbits.collocation.cycle import Cycle, Family
from contin.orbits.collocation.mesh import Mesh
from contin.orbits.collocation.residual import states_of

# A run's total is its history's if they agree to this share, far above the error of a run and its quadrature.
_SAME = 1e-4


def held_totals(family: Family) -> HeldTotals:
    parts = family.conserved, family.totals, family.levels
    return _held(family.model, *(tuple(part.ravel().tolist()) for part in parts))


@lru_cache(maxsize=16)  # every Newton step asks
def _held(model: Model, *parts: tuple[float, ...]) -> HeldTotals:
    laws, values, levels = map(np.array, parts)
    with np.errstate(all="ignore"):
        return Totals(model, laws, levels).held_at(values)


@np.errstate(all="ignore")
def totals_on(model: Model, laws: Floats, mesh: Mesh, states: Floats, period: float) -> Floats:
    """Their values for a periodic solution with these states at the nodes."""
    if not len(laws):
        return np.empty(0)
    _, derivatives, parameters = internals(model)
    totals = Totals(model, laws, np.abs(states).max(axis=0))
    reads = mesh.at(mesh.nodes[:, None] - derivatives.reads(parameters, states[0]).lags / period, states)
    values, given = mesh.quadrature @ totals.of(reads), totals.from_history
    if given is not None and (np.abs(values - given) <= _SAME * totals.sizes(reads).max(axis=0)).all():
        return given
    return np.asarray(values)


def mean_extra(cycle: Cycle, held: HeldTotals) -> tuple[Floats, Floats]:
    """The mean of what the totals have besides c·x, and its derivatives (L, unknowns)."""
    extra, family, mesh = held.extra, cycle.family, cycle.mesh
    rows = np.zeros((len(held.values), len(cycle.point)))
    if extra is None:
        return rows[:, 0], rows
    parameters = internals(family.model)[2].copy()
    parameters[list(family.active)] = cycle.values
    lags = extra.reads(parameters).lags / cycle.period
    stencil = mesh.stencil(mesh.nodes[:, None] - lags)
    coordinates, slopes = stencil.values_and_slopes(cycle.profile)
    states, replaced = states_of(coordinates, cycle.logarithmic), held.totals.replaced
    slots, equations, columns = extra.pattern
    laws = (equations[:, None] == replaced).argmax(axis=1)
    entries = extra.entries(states, parameters) * cycle.state_rates(states)[:, slots, columns]
    entries *= mesh.quadrature[:, None]
    unknowns = stencil.nodes[:, slots] % mesh.size * len(cycle.logarithmic) + columns[:, None]
    np.add.at(rows, (laws[:, None], unknowns), entries[..., None] * stencil.weights[:, slots, 0])
    # The period and the delays move the places that are read. No mean depends on where a kernel's is.
    lag_rates = np.column_stack(
        [-lags, extra.read_rates(parameters, family.active)[: len(lags)] / cycle.period]
    )
    by_lag = -(entries * slopes[:, slots, columns]).sum(axis=0)
    np.add.at(rows[:, -lag_rates.shape[1] :], laws, by_lag[:, None] * lag_rates[slots])
    direct = extra.parameter_rates(states, parameters, family.active)[:, replaced]
    rows[:, rows.shape[1] - len(family.active) :] += np.tensordot(mesh.quadrature, direct, 1)
    return mesh.quadrature @ extra.rhs(states, parameters)[:, replaced], rows
