"""Pulses in a simulation: when the next is due, and the state that it leaves."""

import math
from collections.abc import Callable

import numpy as np

from contin.arrays import Floats
from contin.model.derivatives import derivatives_of
from contin.model.seasons import period_of, pulse_map, with_clock
from contin.model.system import System

# In units of the last place of the time. A pulse is a piece this wide, which ends as much before its time:
# so 3*0.1 and 0.3 both come after the third pulse.
_WIDTH = 8
# As a part of the period or the time, so long before a pulse are the states read that it acts on.
_JUST_BEFORE = 1e-12


def just_before(time: float, period: float) -> float:
    """How long before `time` to read a solution, to be clear of a pulse there."""
    return _JUST_BEFORE * max(time, period)


class Pulses:
    def __init__(self, system: System, parameters: Floats) -> None:
        self.period, self._parameters = period_of(system, parameters), parameters
        self._map = derivatives_of(pulse_map(system))

    def next_after(self, time: float) -> tuple[float, float]:
        """The start and the end of the first pulse that has not ended by `time`."""
        due = self.period * (math.floor((time + just_before(time, self.period)) / self.period) + 1)
        if (earlier := self._span(due - self.period))[1] > time:
            return earlier
        return self._span(due)

    def _span(self, due: float) -> tuple[float, float]:
        due = self.period * round(due / self.period)
        return due - 2 * _WIDTH * math.ulp(due), due - _WIDTH * math.ulp(due)

    def applied(self, time: float, read: Callable[[float], Floats]) -> Floats:
        """The state after the pulse at `time`. `read` gives what the equations read at a time."""
        with np.errstate(all="ignore"):
            states = read(time - just_before(time, self.period))
            return self._map.rhs(states, with_clock(self._parameters, 0.0))
