"""Where a solution only grazes a switch, the least error decides how long the switch is on, or whether."""

import math

import numpy as np

from contin.arrays import Floats
from contin.model.calculus import term_size
from contin.model.derivatives import Compiled
from contin.model.model import internals
from contin.model.notation import t
from contin.simulation.reading import read_past
from contin.simulation.stepper.switches import switches_of
from contin.simulation.trajectory import Trajectory

_ERROR_PER_CYCLE = 2.0  # in units of rtol and of the switch's terms: what an undamped oscillation loses
# A turn is a graze if it is this many times nearer to the switch than the turns beside it, and those stand
# this many times above the error.
_GRAZE = 100.0


def graze_error(run: Trajectory, rtol: float) -> float:
    """The run's likely error as a share of the depth of its shallowest graze; 0 if it has none."""
    system, derivatives, parameters = internals(run.model)
    switches = [switch for switch in switches_of(system) if switch.free_symbols & system.variables.keys()]
    if not switches:
        return 0.0
    arguments = [t, *system.variables, *system.parameter_symbols]
    function = Compiled(arguments, [*switches, *map(term_size, switches)], optimise=False)
    slots, indices = np.array([*system.variables.values()]).T
    reads, times = derivatives.reads(parameters), run.t
    values = np.concatenate(
        [
            function(part[:, None], read_past(reads, run._at, part)[:, slots, indices], parameters)
            for part in np.array_split(times, math.ceil(len(times) * len(system.delays) / 100_000))
        ]
    ).T
    return max(_shallowest(values[k], values[len(switches) + k], rtol) for k in range(len(switches)))


def _shallowest(heights: Floats, sizes: Floats, rtol: float) -> float:
    rising = np.diff(heights) > 0
    turns = np.r_[0, 1 + np.flatnonzero(rising[1:] != rising[:-1]), len(heights) - 1]
    depths = np.abs(heights[turns])
    beside = np.minimum(depths[:-2], depths[2:])
    errors = _ERROR_PER_CYCLE * rtol * sizes[turns[1:-1]]
    clear = beside > _GRAZE * errors
    grazes = clear & (beside > _GRAZE * depths[1:-1]) & (errors > 0)
    with np.errstate(divide="ignore"):
        return float(((errors * np.cumsum(clear))[grazes] / depths[1:-1][grazes]).max(initial=0.0))
