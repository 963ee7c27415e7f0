"""What the implicit method asks of a model: its right-hand side and its Jacobians, at any time."""

from functools import lru_cache
from itertools import product

import numpy as np

from contin import limits
from contin.arrays import Floats
from contin.model.derivatives import Compiled, derivatives_of
from contin.model.notation import t
from contin.model.system import System, state_symbol
from contin.numerics.linalg import Matrix
from contin.simulation.reading import point_delays


class TimedEquations:
    """`reads` have shape (..., K, n), and are measured from `origin`."""

    def __init__(self, system: System, parameters: Floats, origin: Floats | float = 0.0) -> None:
        self.system, self.parameters, self.origin = system, parameters, origin
        self._derivatives = derivatives_of(system)
        self.delays = point_delays(self._derivatives.reads(parameters))

    def rhs(self, reads: Floats, times: Floats) -> Floats:
        return self._derivatives.rhs(self.origin + reads, self.parameters, times)

    def jacobians(self, reads: Floats, time: float) -> list[Matrix]:
        """One for each delay. They only steer Newton's method, so an entry with no value is left out."""
        entries, derivatives = self._entries(self.origin + reads, time), self._derivatives
        is_large = derivatives.size > limits.DENSE_STATES
        return derivatives.sparse(entries) if is_large else list(derivatives.dense(entries))

    def magnitudes(self, state: Floats) -> Floats:
        """What the error of each unknown is relative to."""
        return np.abs(state)

    def _entries(self, reads: Floats, time: float) -> Floats:
        return timed_entries(self.system, self.parameters, reads, time)


def timed_entries(system: System, parameters: Floats, reads: Floats, time: float) -> Floats:
    """Of the Jacobians, at `Derivatives.pattern`."""
    entries = _compiled_entries(system)(reads.reshape(*reads.shape[:-2], -1), parameters, np.array([time]))
    return np.nan_to_num(entries, posinf=0.0, neginf=0.0)


@lru_cache(maxsize=16)
def _compiled_entries(system: System) -> Compiled:
    derivatives = derivatives_of(system)
    states = [state_symbol(i, k) for k, i in product(range(derivatives.slots), range(derivatives.size))]
    return Compiled([*states, *system.parameter_symbols, t], list(derivatives.symbolic_entries.values()))
