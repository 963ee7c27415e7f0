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
# Within a step, a switch may bow by this share of its change plus its distance from zero. A parabola then
# cannot reach zero and turn back, with a factor of two to spare.
MOST_BOW = 0.125
# In units of the last place of the time. A state that nears a jump slowly can rest one rounding short of it,
# unmoved by any step that the jump allows. A step this short may then cross.
CROSSING_STEP = 1e7
# The stepper's one absolute tolerance, in its own units. It is also the share of its starting size down to
# which a positive state keeps all its digits: the depth of a trough decides when the next outbreak comes.
DEPTH = 1e-150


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
    before = core.watch(time, core.get_state(time))
    for _ in range(len(times)):
        if time + step > end:
            step = max(end - time, math.ulp(time))
        error, shortest = _error(core, step, shortest_delay, atol, rtol), SHORTEST_STEP * math.ulp(time)
        factor = SAFETY / float(np.cbrt(error)) if error else MOST_GROWTH
        if error <= 1 and before.size:
            ahead = time + step / 2, time + step
            middle, after = (core.watch(at, core.get_recent_state(at)) for at in ahead)
            allowed = _allowed_by_switches(before, middle, after)
            if allowed < 1 and step > shortest:
                step = max(shortest, min(step * allowed, step - math.ulp(time)))
                continue
            factor = min(factor, max(allowed, 1.0))
        elif not error <= 1:
            if step > shortest and not _is_crossing(core, before, step):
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
        before = core.watch(time, samples[2 * count + 1])
        count += 1
        if time >= end:
            break
        step = min(max_step, max(shortest, step * min(MOST_GROWTH, factor)))
    return count, step, False


def _allowed_by_switches(before: Floats, middle: Floats, after: Floats) -> float:
    """The step that the switches allow, as a multiple of the one tried.

    A step ends where a switch changes sign, and is short enough that none can do so twice unseen.
    """
    first, last, blur = before[::2], after[::2], np.fmax(before[1::2], after[1::2])
    nearest, change = np.minimum(np.abs(first), np.abs(last)), np.abs(last - first)
    bow = np.abs(middle[::2] - (first + last) / 2) / (MOST_BOW * (change + nearest) + blur)
    allowed = np.where(bow > 1, 0.5, np.maximum(1.0, SAFETY / np.sqrt(bow)))
    crosses = ((first > 0) != (last > 0)) & (nearest > blur)
    allowed = np.where(crosses, np.fmin(allowed, np.abs(first) / change), allowed)
    return float(np.fmin.reduce(allowed, initial=MOST_GROWTH))  # a switch in an unused branch may be NaN


def _is_crossing(core: Any, before: Floats, step: float) -> bool:
    """Whether the step is very short, and moves a switch only within what cannot be told from zero."""
    time = core.get_t()
    if not before.size or step > CROSSING_STEP * math.ulp(time):
        return False
    first, last = before[::2], core.watch(time + step, core.get_recent_state(time + step))[::2]
    return bool(((first != last) & (np.abs(first) + np.abs(last) <= before[1::2])).any())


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
