"""Slow, steady change in a run, as against the fluctuation of chaos."""

import numpy as np

from contin.arrays import Bools, Floats
from contin.simulation.pieces import Pieces

_BLOCKS = 8  # so many chance values are in order once in 20,000 times
_LOOKS_PER_CYCLE, _MOST_LOOKS = 16, 20_000  # the second in one block
_ROUNDING = 1e-12  # of a state, summed over the steps of a stage


def has_trend(values: Floats, least: Floats | float) -> Bools:
    """For each column, whether it moves the same way from every row to the next, by over `least` in all."""
    changes = np.diff(values, axis=0)
    one_way = (changes > 0).all(axis=0) | (changes < 0).all(axis=0)
    return np.asarray(one_way & (np.abs(values[-1] - values[0]) > least))


def is_creeping(stretch: Pieces, reach: Floats) -> Bools:
    """For each state, whether it moves one way, and slows too little to stop within its `reach`."""
    values = stretch(np.linspace(stretch.start, stretch.end, _BLOCKS + 1))
    first, second = np.abs(np.diff(values[:: _BLOCKS // 2], axis=0))
    # As a geometric series, what is left of the way is second² / (first - second).
    goes_on = second**2 > reach * (first - second - _ROUNDING / _BLOCKS * np.abs(values[-1]))
    return np.asarray(has_trend(values, _ROUNDING * np.abs(values[-1])) & goes_on)


def block_moments(stretch: Pieces, cycles: int) -> tuple[Floats, Floats]:
    """Each state's mean and standard deviation in successive blocks of time.

    A smooth window makes them converge fast on a quasi-periodic run, so that a slight decay shows.
    """
    count = min(_LOOKS_PER_CYCLE * cycles // _BLOCKS, _MOST_LOOKS)
    times = np.linspace(stretch.start, stretch.end, _BLOCKS * count).reshape(_BLOCKS, count)
    window = np.hanning(count) ** 2
    values, weights = stretch(times), window / window.sum()
    means = weights @ values
    return means, np.sqrt(weights @ (values - means[:, None]) ** 2)
