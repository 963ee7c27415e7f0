"""All that a simulation asks of the model's `Reads`. A new kind of delay enters here and in the stepper."""

from collections.abc import Callable

import numpy as np

from contin.arrays import Floats
from contin.errors import InputError
from contin.model.model import Model, internals
from contin.model.reads import PointDelays, Reads


def longest_lag(model: Model) -> float:
    """How much history the equations read."""
    _, derivatives, parameters = internals(model)
    return float(derivatives.reads(parameters).longest)


def point_delays(reads: Reads) -> Floats:
    """The delay of each read, for what can take no other kind. None is rounded below zero."""
    if not isinstance(reads, PointDelays):
        raise InputError("Only constant point delays can be simulated.")
    return np.maximum(reads.lags, 0.0)


def read_past(reads: Reads, solution: Callable[[Floats], Floats], times: Floats | float) -> Floats:
    """What the reads give at each of the times, shape (..., K, n)."""
    return solution(np.asarray(times)[..., None] - point_delays(reads))
