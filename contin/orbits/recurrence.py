"""The period of the oscillation that a simulated run ends in."""

import numpy as np

from contin.errors import InputError
from contin.orbits.units import rounding_levels
from contin.simulation.trajectory import Trajectory

# Returns to the section that are tried as the period: enough for four period doublings.
_RETURNS = 16
# Mismatches between one period and the one before, as parts of each state's range. Below the first, a longer
# period is not looked for. Above the second, the run is not near an orbit.
_CLOSE, _FAR = 2e-3, 0.3
# A state whose range is less than this part of its size, or of the terms in its rate, shows only noise.
_NOISE, _ROUNDING = 1e-7, 1e-14


def last_period(run: Trajectory) -> float:
    """The shortest time after which the end of the run repeats itself about as well as after any."""
    late = run.t >= run.t[-1] - 2 / 3 * (run.t[-1] - run.t[0])
    times, states = run.t[late], run.states[late]
    ending = states[len(states) // 2 :]
    ranges, sizes = np.ptp(ending, axis=0), np.abs(states).max(axis=0)
    heights = states - (ending.min(axis=0) + ranges / 2)
    rises = (heights[:-1] < 0) & (heights[1:] >= 0)
    rounding = _ROUNDING * rounding_levels(run.model, ending.mean(axis=0), sizes, 1 / np.ptp(times))
    # A state that only decays, or only shows noise, says nothing of the period.
    moving = (ranges > _NOISE * sizes + rounding) & (rises.sum(axis=0) > 1)
    lead = int((ranges / np.where(moving, np.abs(run.states).max(axis=0), np.inf)).argmax())
    height, rising = heights[:, lead], np.flatnonzero(rises[:, lead])[-_RETURNS - 1 :]
    returns = times[rising] - height[rising] * np.diff(times)[rising] / np.diff(height)[rising]
    periods = returns[-1:] - returns[-2::-1]
    periods = periods[2 * periods <= run.t[-1] - run.t[0]]
    if not moving.any() or not len(periods):
        raise InputError(
            "The run does not end in an oscillation of two periods or more. Simulate for longer, or at "
            "parameters where the equilibrium is unstable."
        )

    def mismatch(period: float) -> float:
        recent = np.linspace(run.t[-1] - period, run.t[-1], 200)
        return float((np.abs(run(recent) - run(recent - period))[:, moving] / ranges[moving]).max())

    mismatches = np.array([mismatch(period) for period in periods])
    if mismatches.min() > _FAR:
        raise InputError(
            "The end of the run does not repeat itself: it may be chaotic, quasi-periodic or still settling. "
            "Simulate for longer, or start from a Hopf point."
        )
    return float(periods[np.argmax(mismatches <= max(_CLOSE, 2 * mismatches.min()))])
