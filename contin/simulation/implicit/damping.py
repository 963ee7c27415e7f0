"""Implicit steps damp whatever is far faster than they are, even if it should grow. No error test sees it."""

import numpy as np

from contin import limits
from contin.arrays import Floats
from contin.errors import ContinError
from contin.linear.characteristic import Characteristic
from contin.model.derivatives import derivatives_of
from contin.model.system import System
from contin.roots.counting import count_roots
from contin.roots.find import find_roots
from contin.simulation.implicit.equations import timed_entries

# In one step: the growth that makes a rounding error large within two hundred steps, and the |λ| past which
# a step cannot be following the root.
_GROWTH, _UNRESOLVED = 0.2, 4.0


@np.errstate(all="ignore")
def damping_doubt(system: System, parameters: Floats, reads: Floats, time: float, step: float) -> str:
    """A sentence if the equations, frozen at `reads` (K, n), have a growing mode that `step` passes over."""
    derivatives = derivatives_of(system)
    if derivatives.size > limits.DENSE_STATES:
        return ""
    matrices = derivatives.dense(timed_entries(system, parameters, reads, time))
    is_present = reads.any(axis=0)  # a state that is absent stays so, however well it could invade
    delta = Characteristic(matrices * np.outer(is_present, is_present), derivatives.reads(parameters))
    try:
        roots = find_roots(delta, 0.0).values if count_roots(delta, _GROWTH / step) else np.empty(0)
    except ContinError:
        return ""
    missed = roots[(roots.real * step > _GROWTH) & (np.abs(roots) * step > _UNRESOLVED)]
    if not len(missed):
        return ""
    return (
        f"By t = {time:.4g} the solution is unstable: a disturbance would grow at the rate "
        f"{missed[0].real:.2g}, but implicit steps of {step:.2g} damp it. The true solution may leave this "
        f"one. To see whether it does, set max_step to {0.5 / abs(missed[0]):.1g}."
    )
