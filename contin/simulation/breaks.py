"""Times at which a solution may not be smooth. Steps end on them, so that none passes over a pulse."""

import numpy as np

from contin.arrays import Floats
from contin.model.derivatives import Compiled
from contin.model.notation import t
from contin.model.system import System
from contin.numerics.zeros import regular_zero
from contin.simulation.stepper.switches import switches_of

# Each pass through a delay smooths a jump by one order, and the method is of order three
# (Bellen and Zennaro, Numerical Methods for Delay Differential Equations, 2003).
_PASSES = 3
_MOST_BREAKS = 2000  # error control alone copes with those left out
_SWITCH_GRID = 20_001  # ten looks in each of the longest steps of a forced run


def propagated(times: Floats, delays: Floats, most: int = _MOST_BREAKS) -> Floats:
    """`times` and their echoes after one delay, and after two and three while there are under `most`."""
    for _ in range(_PASSES):
        times = np.unique(times[:, None] + delays)  # the first delay is zero
        if len(times) * len(delays) > most:
            break
    return np.unique(times)


def switching_times(system: System, parameters: Floats, duration: float) -> Floats:
    """Where a term in explicit time, such as a lockdown from day 50 to day 60, switches."""
    known = {t, *system.parameter_symbols}
    timed = [switch for switch in switches_of(system) if switch.free_symbols <= known]
    if not timed:
        return np.empty(0)
    function = Compiled([t, *system.parameter_symbols], timed, optimise=False)
    grid = np.linspace(0, duration, _SWITCH_GRID)

    def heights(times: Floats) -> Floats:
        """Bounded, and never zero: a switch that rests at zero, as max(0, t - 50) does, is plainly off."""
        values = np.tanh(function(times[..., None], parameters))
        return np.where(np.abs(values) > 0, values, -1.0)

    def located(cell: int, which: int) -> float:
        bracket, values = (tuple(array[cell : cell + 2].tolist()) for array in (grid, sampled[:, which]))
        return regular_zero(lambda time: float(heights(np.array(time))[which]), bracket, values, 0.0)

    sampled = heights(grid)
    return np.array([located(*place) for place in np.argwhere(np.diff(sampled > 0, axis=0))])
