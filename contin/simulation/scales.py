"""The sizes of a problem's states and rates, so that no setting depends on the user's units.

They come from the right-hand side alone, unlike those of equilibria/scales.py: it may hold explicit time or
jumps, and a run that checks the roots must not rest on their Jacobian.
"""

import numpy as np

from contin.arrays import Floats
from contin.model.derivatives import derivatives_of
from contin.model.system import System

_PROBE = 1e-6  # relative step of the differences: small enough to be linear, and ten digits above rounding
_PROBED_STATES = 200  # a sample of the states is enough to find the order of the fastest rate
_FEEDING_LINKS = 8  # a size is passed this far along empty states: further than from exposure to recovery


def probed_rate(system: System, parameters: Floats, state: Floats, sizes: Floats) -> float:
    """About the spectral radius of Σ|A_k| at `state`, which bounds every unstable root. It may be zero."""
    derivatives = derivatives_of(system)
    probed = np.unique(np.linspace(0, len(state) - 1, min(len(state), _PROBED_STATES)).astype(int))
    rest, rows = derivatives.at_rest(state), {index: row for row, index in enumerate(probed.tolist())}
    coupling = np.zeros((len(probed), len(probed)))
    with np.errstate(all="ignore"):
        unmoved = derivatives.rhs(rest, parameters)
        for slot, index in system.variables.values():
            if index in rows and slot not in system.slope_slots:
                rest[slot, index] += _PROBE * sizes[index]
                change = derivatives.rhs(rest, parameters) - unmoved
                coupling[rows[index]] += np.abs(change / (_PROBE * sizes))[probed]
                rest[slot, index] = state[index]
    return float(np.abs(np.linalg.eigvals(np.nan_to_num(coupling, posinf=0.0))).max())


def filled_sizes(system: System, parameters: Floats, sizes: Floats, duration: float) -> Floats:
    """`sizes` with each zero replaced by what flows into that state in the problem's shortest time."""
    if sizes.all():
        return sizes
    derivatives = derivatives_of(system)
    fallback = sizes[sizes > 0].min() if sizes.any() else 1.0
    rate = probed_rate(system, parameters, sizes, np.where(sizes > 0, sizes, fallback))
    for _ in range(_FEEDING_LINKS):
        states = derivatives.at_rest(sizes)[None]
        inflow = np.abs(derivatives.rhs(states, parameters, np.linspace(0, duration, 7)))
        gained = np.nan_to_num(inflow, posinf=0.0).max(axis=0) / max(rate, 1 / duration)
        sizes = np.where(sizes > 0, sizes, gained)
    return np.where(sizes > 0, sizes, fallback)
