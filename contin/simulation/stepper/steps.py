"""Step-size control for jitcdde's stepper.

templates/steps.c is this file line for line in C. It is compiled into each model's stepper, where it makes
a simulation several times faster; this version runs where there is no compiler.
"""

import math
from typing import Any

import numpy as np

from contin.arrays import Floats

OVERFLOW = 1e100  # in the stepper's units; far below the slope that stands for NaN
SHORTEST_STEP = 8  # in units of the last place of the time
SAFETY, MOST_GROWTH, MOST_SHRINKING = 0.9, 5.0, 0.2  # the usual controller for a third-order method
ITERATIONS = 6  # for a step longer than a delay, which reads its own result


def take_steps(
    core: Any,
    times: Floats,
    samples: Floats,
    end: float,
    step: float,
    max_step: float,
    shortest_delay: float,
    atol: float,
    rtol: float,
) -> tuple[int, float, bool]:
    """Try as many steps as `times` has room for, writing each one's end there and its middle and end states.

    Returns the number taken, the next step's length, and whether no further step can be taken.
    """
    time, count = core.get_t(), 0
    for _ in range(len(times)):
        if time + step > end:
            step = max(end - time, math.ulp(time))
        error, shortest = _error(core, step, shortest_delay, atol, rtol), SHORTEST_STEP * math.ulp(time)
        factor = SAFETY / float(np.cbrt(error)) if error else MOST_GROWTH
        if not error <= 1:
            if step > shortest:
                step = max(shortest, step * max(MOST_SHRINKING, factor))
                continue
            # Time cannot be resolved further, so a jump in the equations is simply crossed.
            if not (error < OVERFLOW and np.abs(core.get_recent_state(time + step)).max() < OVERFLOW):
                return count, step, True
            factor = 1.0
        core.accept_step()
        samples[2 * count : 2 * count + 2] = [
            core.get_recent_state(time + share * step) for share in (0.5, 1)
        ]
        time = times[count] = time + step
        count += 1
        if time >= end:
            break
        step = min(max_step, max(shortest, step * min(MOST_GROWTH, factor)))
    return count, step, False


def _error(core: Any, step: float, shortest_delay: float, atol: float, rtol: float) -> float:
    """Try a step, and return its error as a share of the tolerance."""
    core.get_next_step(step)
    if step <= shortest_delay:
        return float(core.get_p(atol, rtol))
    for _ in range(ITERATIONS):
        core.get_next_step(step)
        if core.check_new_y_diff(atol, rtol):
            return float(core.get_p(atol, rtol))
    return 1 / MOST_SHRINKING
