"""All that a simulation asks of the model's `Reads`. A new kind of delay enters here and in the stepper."""

from collections.abc import Callable

import numpy as np

from contin.arrays import Floats
from contin.errors import InputError
from contin.model.distributed.reads import KernelReads
from contin.model.model import Model, internals
from contin.model.reads import NeutralDelays, PointDelays, Reads, StateDelays, TimedDelays

# Of a delay: the step of a second-order difference, which is then good to ten digits.
_DIFFERENCE = 1e-6


def longest_lag(model: Model) -> float:
    """How much history the equations read; NaN if that depends on the state."""
    _, derivatives, parameters = internals(model)
    return float(derivatives.reads(parameters).window)


def point_delays(reads: Reads) -> Floats:
    """The delay of each read, for what can take no other kind. None is rounded below zero.

    A kernel gives its mean lag. That serves to steer and to diagnose; the equations take it in full.
    """
    if isinstance(reads, KernelReads):
        return np.maximum(reads.mean_lags, 0.0)
    if not isinstance(reads, PointDelays | NeutralDelays):
        raise InputError("Only constant point delays can be simulated.")
    return np.maximum(reads.lags, 0.0)


def echo_lags(reads: Reads) -> Floats:
    """The lags after which a corner of the solution comes back."""
    if isinstance(reads, KernelReads):
        return np.unique(np.maximum([reads.starts, reads.ends], 0.0))
    return point_delays(reads)


def read_past(reads: Reads, solution: Callable[[Floats], Floats], times: Floats | float) -> Floats:
    """What the reads give at each of the times, shape (..., K, n)."""
    if isinstance(reads, StateDelays):
        return moving_reads(reads, solution, np.asarray(times))[0]
    earlier = np.asarray(times)[..., None] - lags_at(reads, times)
    values = solution(earlier)
    if isinstance(reads, NeutralDelays):  # from the right, as at a corner that has just been passed
        steps = _DIFFERENCE * np.where(reads.lags > 0, reads.lags, 1.0)
        near, far = (solution(earlier + count * steps) - values for count in (1, 2))
        values = np.where(reads.slopes[:, None], (2 * near - far / 2) / steps[:, None], values)
    return values


def moving_reads(
    reads: StateDelays, solution: Callable[[Floats], Floats], times: Floats, present: Floats | None = None
) -> tuple[Floats, Floats]:
    """`read_past`, and the delays (..., K). One that is not positive reads the `present` states (..., n)."""
    now = solution(times[..., None]) if present is None else present[..., None, :]
    states = now.repeat(len(reads.values), axis=-2)
    for slot in range(1, len(reads.values)):
        lags = np.fmax(reads.lags_of(states)[..., slot, None], 0.0)
        states[..., [slot], :] = np.where(lags[..., None] > 0, solution(times[..., None] - lags), now)
    return states, reads.lags_of(states)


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
