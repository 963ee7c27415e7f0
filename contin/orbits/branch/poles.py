"""Whether a state that has turned negative is about to meet a singularity of the equations."""

import numpy as np

from contin.arrays import Bools
from contin.orbits.collocation.cycle import Cycle

# A singularity is near if the negative values would reach it by growing this many times. Nearer still, the
# orbit develops a spike, and each step needs a finer mesh and gains less than the one before.
_REACH = 1.15
# Each round samples around the steepest point of the last, 8 times finer: the last resolves 2e-6 of a trough.
_SAMPLES, _ROUNDS = 17, 5
# So the first sees a pole as at least this rise in a derivative, and the last as one that no smooth term has.
_SUSPECT, _SINGULAR = 3.0, 1e4


def nears_pole(cycle: Cycle, watched: Bools) -> bool:
    """Whether the equations' derivatives blow up a little beyond the negative troughs of these states."""
    watched = watched & (cycle.states.min(axis=0) < 0)
    if not watched.any():
        return False
    collocation = cycle.collocation
    states, derivatives, parameters = collocation.states, collocation.derivatives, collocation.parameters
    usual = np.abs(derivatives.entries(states, parameters)).max(axis=0)
    lowest = np.unique(states[..., watched].argmin(axis=0))
    troughs, parameters = states[lowest], parameters[lowest] if parameters.ndim > 1 else parameters
    deeper = np.minimum(troughs, 0) * watched
    low, high = 0.0, _REACH - 1
    for _ in range(_ROUNDS):
        parts = np.linspace(low, high, _SAMPLES)
        entries = derivatives.entries(troughs + np.multiply.outer(parts, deeper), parameters)
        rises = (np.abs(entries[..., usual > 0]) / usual[usual > 0]).max(axis=(1, 2))
        if not _SUSPECT < rises.max() < _SINGULAR:
            return not rises.max() < _SINGULAR
        steepest = int(rises.argmax())
        low, high = parts[max(steepest - 1, 0)], parts[min(steepest + 1, _SAMPLES - 1)]
    return False
