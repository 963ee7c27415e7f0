"""The phases at which a forced solution is not smooth: pulses, switches of the season, and their echoes."""

from functools import lru_cache

import numpy as np

from contin.arrays import Floats
from contin.model.derivatives import derivatives_of
from contin.model.notation import Expr, t
from contin.model.seasons import clocked, period_of, with_clock
from contin.model.system import System
from contin.simulation.breaks import switching_times
from contin.simulation.stepper.switches import switches_of

# Each pass through a delay smooths by one order. A jump in a higher derivative than this is left to the
# mesh's error control, as are the echoes that would take the count past the second number.
_SMOOTH_ORDER, _MOST_CORNERS = 4, 30
# Switches are sought in a period that starts at no round phase, so that none is found twice or not at all.
_FIRST_PHASE = 0.381966
_GRID, _SECANTS = np.linspace(0, 1, 513), 6


def has_corners(system: System) -> bool:
    return bool(system.declared.pulses or _switches(system))


def corners_move(system: System, active: tuple[int, ...]) -> bool:
    """Whether these parameters may change their phases."""
    terms = [*_switches(system), *system.delays[1:]]
    used = {symbol for term in filter(None, [*terms, system.declared.period]) for symbol in term.free_symbols}
    return bool(terms) and any(system.parameter_symbols[index] in used for index in active)


def corner_phases(system: System, parameters: Floats) -> Floats:
    """In periods, in an order that the parameters' values do not change. The pulse itself is left out."""
    period = period_of(system, parameters)
    used = {symbol for switch in _switches(system) for symbol in switch.free_symbols}
    own = np.where([symbol in used for symbol in system.parameter_symbols], parameters, 0.0)
    switches = _switching_phases(system, tuple(own.tolist()), period)
    lags = derivatives_of(system).delays(parameters) / period
    # With each phase, the first constant delay that may follow: sums of those are taken in one order only.
    found: list[tuple[float, int]] = []
    latest = [(0.0, 1)] * bool(system.declared.pulses)
    for order in range(1, _SMOOTH_ORDER + 1):
        echoes = [(phase, 1) for phase in switches] if order == 1 else []
        for phase, first in latest:
            echoes += [(phase + lags[k], k) for k in range(first, len(lags)) if k not in system.timed_slots]
            echoes += [(at, 1) for k in system.timed_slots for at in _arrivals(system, parameters, k, phase)]
        if order > 2 and len(found) + len(echoes) > _MOST_CORNERS:
            break
        found, latest = found + echoes, echoes
    return np.array([phase for phase, _ in found])


@lru_cache(maxsize=64)
def _switches(system: System) -> tuple[Expr, ...]:
    known = {t, *system.parameter_symbols}
    return tuple(switch for switch in switches_of(system) if switch.free_symbols <= known)


@lru_cache(maxsize=64)
def _switching_phases(system: System, parameters: tuple[float, ...], period: float) -> list[float]:
    phases = switching_times(system, np.array(parameters), (1.1 + _FIRST_PHASE) * period) / period
    return sorted(phases[(phases >= _FIRST_PHASE) & (phases < 1 + _FIRST_PHASE)].tolist())


def _arrivals(system: System, parameters: Floats, slot: int, phase: float) -> list[float]:
    """The phases at which a seasonal delay reads this one."""
    derivatives, period = derivatives_of(clocked(system)), period_of(system, parameters)

    def read(phases: Floats) -> Floats:
        return phases - derivatives.delays(with_clock(parameters, period * phases))[:, slot] / period - phase

    grid = _FIRST_PHASE + _GRID
    turns = np.floor(read(grid))
    cells = np.flatnonzero(np.diff(turns))
    targets, older, newer = np.maximum(turns[cells], turns[cells + 1]), grid[cells], grid[cells + 1]
    for _ in range(_SECANTS):
        before, miss = read(older) - targets, read(newer) - targets
        step = np.divide(miss * (newer - older), miss - before, out=0 * miss, where=miss != before)
        older, newer = newer, np.clip(newer - step, grid[cells], grid[cells + 1])
    return list(newer.tolist())
