"""The origin, where a system with Caputo derivatives has a branch point.

A real root does not pass through it: it leaves the sheet there, at a speed that falls to zero. So real roots
are not followed. det Δ(0) stands in for them all, being smooth and changing sign as one comes or goes.
"""

import numpy as np

from contin.arrays import Complexes, Floats
from contin.linear.blocks import reduced
from contin.linear.caputo import without_memory
from contin.linear.characteristic import Characteristic, Motion
from contin.linear.eigenpairs import log_determinants
from contin.numerics.linalg import inverted

# Shares of the largest entry at which the determinant is read on the imaginary axis: far below rounding; or,
# where structural zeros are divided out, the square root of rounding, which balances it against the offset.
_PROBE, _PROBE_WITH_ZEROS = 1e-30, 1e-8


def _probes(delta: Characteristic, zeros: int) -> Floats:
    sizes = np.abs(np.diagonal(delta.matrices, axis1=-2, axis2=-1)).max(axis=(-2, -1))
    return np.asarray((_PROBE_WITH_ZEROS if zeros else _PROBE) * sizes + 1e-150)


def steady_logarithms(delta: Characteristic, zeros: int) -> Complexes:
    """Their exponential's real part is det Δ(0), without the structural zeros."""
    points = 1j * _probes(delta, zeros)
    return np.asarray(log_determinants(without_memory(reduced(delta)), points) - zeros * np.log(points))


def steady_rates(delta: Characteristic, motion: Motion, zeros: int) -> Complexes:
    """Of `steady_logarithms` along the family."""
    still = without_memory(delta)
    return still.log_slopes(Motion(motion.matrices, still.reads.values), 1j * _probes(delta, zeros))[1]


def structural_states(delta: Characteristic, zeros: int) -> Floats:
    """Marks (B, n) of one state for each structural zero. Near 0, det Δ has the factor λ^α of each."""
    if not zeros:
        return np.zeros((*delta.shape, delta.size))
    shares = np.abs(
        inverted(without_memory(delta).matrix(1j * _probes(delta, zeros))).diagonal(axis1=1, axis2=2)
    )
    return np.asarray((-shares).argsort(axis=1).argsort(axis=1) < zeros, dtype=float)
