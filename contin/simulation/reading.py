"""All that a simulation asks of the model's `Reads`. A new kind of delay enters here and in the stepper."""

from collections.abc import Callable

import numpy as np

from contin.arrays import Floats
from contin.errors import InputError
from contin.model.distributed.reads import KernelReads
from contin.model.model import Model, internals
from contin.model.reads import PointDelays, Reads, TimedDelays


def longest_lag(model: Model) -> float:
    """How much history the equations read."""
    _, derivatives, parameters = internals(model)
    return float(derivatives.reads(parameters).window)


def point_delays(reads: Reads) -> Floats:
    """The delay of each read, for what can take no other kind. None is rounded below zero.

    A kernel gives its mean lag. That serves to steer and to diagnose; the equations take it in full.
    """
    if isinstance(reads, KernelReads):
        return np.maximum(reads.mean_lags, 0.0)
    if not isinstance(reads, PointDelays):
        raise InputError("Only constant point delays can be simulated.")
    return np.maximum(reads.lags, 0.0)


def echo_lags(reads: Reads) -> Floats:
    """The lags after which a corner of the solution comes back."""
    if isinstance(reads, KernelReads):
        return np.unique(np.maximum([reads.starts, reads.ends], 0.0))
    return point_delays(reads)


def read_past(reads: Reads, solution: Callable[[Floats], Floats], times: Floats | float) -> Floats:
    """What the reads give at each of the times, shape (..., K, n)."""
    return solution(np.asarray(times)[..., None] - lags_at(reads, times))


def lags_at(reads: Reads, times: Floats | float) -> Floats:
    if isinstance(reads, TimedDelays):
        return np.maximum(reads.lags_at(np.asarray(times)), 0.0)
    return point_delays(reads)


def shortest_lag(reads: Reads) -> float:
    """The longest step that does not read its own result."""
    delays = point_delays(reads)
    # A delay that passes through zero is read by all steps but the first, which are tiny.
    least = np.maximum(reads.least, 1e-9 * delays) if isinstance(reads, TimedDelays) else delays
    return float(least[delays > 0].min(initial=np.inf))
