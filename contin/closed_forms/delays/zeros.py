"""Every zero of smooth functions of one variable, from samples that are added until none can hide.

Many functions are handled at once, laid end to end in flat arrays; `line` says which each sample is of.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from contin.arrays import Array, Bools, Floats, Ints

# Evaluates, at each point, the function of the sample whose position is given with it.
Sampler: TypeAlias = Callable[[Floats, Ints], Floats]

# A parabola strays from its chord by a quarter of `sag`, so this leaves a margin of sixteen.
_SAFETY = 4.0
_ITERATIONS = 80  # a simple zero takes under ten; this is for one at a jump
# The relative step of the central differences that place a point of tangency, good to about 1e-10.
_DIFFERENCE = 1e-5
_LAST_PLACES = 1e-15  # of a position, or of a value: the functions here are of order 1


def sag(x: Floats, y: Floats, line: Ints) -> Floats:
    """For each gap between samples, its width squared times the larger second divided difference there."""
    joined, widths = np.diff(line) == 0, np.diff(x)
    bends = np.abs(np.diff(np.diff(y) / widths) / (widths[1:] + widths[:-1]))
    bends = np.concatenate([[0.0], np.where(joined[1:] & joined[:-1], bends, 0.0), [0.0]])
    return np.asarray(np.fmax(bends[1:], bends[:-1])[: len(widths)] * widths**2)


def may_hide_zeros(y: Floats, sags: Floats, noise: Floats) -> Bools:
    """The gaps in which the function could reach zero and is not plainly monotone."""
    distance = np.where(y[1:] * y[:-1] > 0, np.minimum(np.abs(y[1:]), np.abs(y[:-1])), 0.0)
    visible = _SAFETY * sags > np.maximum(noise[1:], noise[:-1])
    return np.asarray(visible & (_SAFETY * sags > np.maximum(distance, np.abs(np.diff(y)))))


def zeros(sampler: Sampler, x: Floats, y: Floats, line: Ints, noise: Floats) -> tuple[Ints, Floats, Ints]:
    """For each zero: a sample just before it, its place, and the sign of the slope (0 where it only touches).

    Samples within `noise` of zero have no sign, so rounding creates no zeros.
    """
    signed = np.flatnonzero(np.abs(y) > noise)
    left, right = signed[:-1], signed[1:]
    together, change = line[left] == line[right], y[left] * y[right] < 0
    a, b = left[together & change], right[together & change]
    crossings = _solve(sampler, a, x[a], x[b], y[a], y[b])
    gaps = together & ~change & (right > left + 1)
    closest = [i + np.abs(y[i:j]).argmin() for i, j in zip(left[gaps], right[gaps], strict=True)]
    touches = np.array([index for index in closest if noise[index] < _DIFFERENCE**2], dtype=int)
    places = np.concatenate([crossings, _vertex(sampler, touches, x[touches])])
    return np.concatenate([a, touches]), places, np.concatenate([np.sign(y[b]), 0 * touches]).astype(int)


def _solve(sampler: Sampler, samples: Ints, a: Floats, b: Floats, fa: Floats, fb: Floats) -> Floats:
    """Regula falsi with the scaling of Anderson and Björck (BIT 13, 1973), on all brackets at once."""
    active: Array = np.arange(len(a))
    for _ in range(_ITERATIONS):
        step = fb[active] * (b[active] - a[active]) / (fb[active] - fa[active])
        moving = np.abs(step) > _LAST_PLACES * np.abs(b[active])
        active, step = active[moving], step[moving]
        if not len(active):
            break
        point = b[active] - step
        value = sampler(point, samples[active])
        crossed, shrink = value * fb[active] < 0, 1 - value / fb[active]
        a[active] = np.where(crossed, b[active], a[active])
        fa[active] = np.where(crossed, fb[active], fa[active] * np.where(shrink > 0.1, shrink, 0.5))
        b[active], fb[active] = point, value
        active = active[np.abs(value) > _LAST_PLACES]
    return b


def _vertex(sampler: Sampler, samples: Ints, x: Floats) -> Floats:
    if not len(x):
        return x
    step = _DIFFERENCE * x
    before, here, after = (sampler(x + side * step, samples) for side in (-1, 0, 1))
    shift = step * (after - before) / (2 * (after - 2 * here + before))
    return np.where(np.abs(shift) < step, x - shift, x)
