"""The other branch through a branch point of a forced model, as where an absent class invades."""

from dataclasses import replace

import numpy as np

from contin.arrays import Bools, Floats
from contin.continuation.corrector import correct
from contin.continuation.problem import Node
from contin.errors import ConvergenceError
from contin.numerics.linalg import generic_vectors
from contin.orbits.collocation.cycle import Cycle
from contin.orbits.collocation.equations import EQUATIONS

# A part of the mode below this share of its largest is the error of the point's location.
_PART = 1e-5
# Scaled distances at which the other branch is sought, until it is straight enough there to aim along.
_DISTANCES, _STRAIGHT = (1e-3, 1e-4, 1e-5), 0.05


def _kernel(node: Node[Cycle]) -> Floats:
    """The direction, across the branch, in which the equations hold as well. By inverse iteration."""
    factors = EQUATIONS.factor(EQUATIONS.linearise(node.point, node)[1], node.normal)
    mode = factors.solve(np.append(generic_vectors(len(node.point) - 1, 1)[:, 0], 0.0))
    return np.asarray(mode / np.linalg.norm(mode / node.scale))


def _critical_mode(node: Node[Cycle]) -> Floats:
    """The profile of the perturbation whose multiplier is 1, in the cycle's units."""
    mode = _kernel(node)
    if abs(node.tangent[-1]) > _PART * node.scale[-1]:
        mode = mode - mode[-1] / node.tangent[-1] * node.tangent
    return node.data.profile_of(mode) / node.data.sizes


def invaders(node: Node[Cycle]) -> Bools:
    """The states that are zero at the branch point, and not on the other branch."""
    if not (absent := node.data.absent).any():
        return absent
    with np.errstate(all="ignore"):
        heights = np.abs(_critical_mode(node)).max(axis=0)
    return np.asarray(absent & (heights > _PART * heights.max()))


def across(node: Node[Cycle]) -> tuple[Node[Cycle], bool]:
    """The point with the other branch's tangent, and whether that is an invasion. Invaders then rise."""
    cycle, invading = node.data, invaders(node)
    if invading.any():
        # An absent state has no size of its own. It gets that at which it moves the others by theirs.
        heights = np.abs(_critical_mode(node)).max(axis=0)
        response = heights[~cycle.absent].max(initial=0.0)
        sizes = cycle.sizes * heights / (response if response > _PART**2 * heights.max() else heights.max())
        family = replace(cycle.family, amplitudes=np.where(invading, sizes, cycle.family.amplitudes))
        node = (cycle := replace(cycle, family=family)).node(node.tangent)
    mode = _kernel(node)
    mode *= -1 if (cycle.profile_of(mode) / cycle.sizes)[:, invading].sum() < 0 else 1
    base = cycle.node(mode)
    for distance in _DISTANCES:
        if (near := correct(EQUATIONS, base.point + distance * base.tangent, base)) is not None:
            chord = cycle.node(near.point - base.point).tangent
            if np.linalg.norm((chord - near.tangent) / base.scale) < _STRAIGHT:
                return cycle.node(2 * chord - near.tangent), bool(invading.any())
    raise ConvergenceError(
        "No other branch could be started from this branch point. It may be degenerate, with several "
        "multipliers at 1. Start from a solution beside it, from find_orbit."
    )
