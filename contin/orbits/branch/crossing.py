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
# Of a state's size: the error with which a point is located, where two branches cross.
_ZERO = 1e-7
# An invader's unit is changed by up to the first factor, so many times, until it is right to the last.
_MOST_RESCALING, _RESCALINGS, _BALANCED = 1e4, 6, 3.0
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


def _vanishing(node: Node[Cycle]) -> tuple[Bools, Bools]:
    """The states that are zero at the point: all along its branch, and only there."""
    cycle = node.data
    heights, rates = (
        np.abs(cycle.profile_of(each)).max(axis=0) / cycle.sizes for each in (node.point, node.tangent)
    )
    is_zero = (heights < _ZERO) & ~cycle.logarithmic
    return is_zero & (rates < _PART), is_zero & (rates >= _PART)


def _entering(node: Node[Cycle]) -> Bools:
    if not (absent := _vanishing(node)[0]).any():
        return absent
    with np.errstate(all="ignore"):
        heights = np.abs(_critical_mode(node)).max(axis=0)
    return np.asarray(absent & (heights > _PART * heights.max()))


def invaders(node: Node[Cycle]) -> Bools:
    """The states that are absent on one of the two branches through the point, and not on the other."""
    return leaving if (leaving := _vanishing(node)[1]).any() else _entering(node)


def across(node: Node[Cycle]) -> tuple[Node[Cycle], bool]:
    """The point with the other branch's tangent, and whether that is an invasion. Invaders then rise."""
    leaving = _vanishing(node)[1]
    entering = _entering(node) & ~leaving.any()
    found = _invaded(node, entering) if entering.any() else _turned(node, entering)
    if found is None:
        raise ConvergenceError(
            "No other branch could be started from this branch point. It may be degenerate, with several "
            "multipliers at 1. Start from a solution beside it, from find_orbit."
        )
    found = found if entering.any() or found.tangent[-1] >= 0 else found.reversed()
    point, tangent = found.point.copy(), found.tangent.copy()
    if (np.abs(found.data.profile_of(tangent / found.scale)[:, leaving]) < _STRAIGHT**2).all():
        found.data.profile_of(point)[:, leaving] = found.data.profile_of(tangent)[:, leaving] = 0.0
    return replace(found.data, point=point).node(tangent), bool(entering.any())


def _invaded(node: Node[Cycle], entering: Bools) -> Node[Cycle] | None:
    """An absent state has no size of its own. It gets that at which it moves all else by theirs."""
    cycle, heights = node.data, np.abs(_critical_mode(node)).max(axis=0)
    sizes, first = cycle.sizes * heights / heights[entering].max(), None
    for _ in range(_RESCALINGS):
        family = replace(cycle.family, amplitudes=np.where(entering, sizes, cycle.family.amplitudes))
        if (found := _turned(replace(cycle, family=family).node(node.tangent), entering)) is None:
            sizes = sizes / _MOST_RESCALING
            continue
        rates, first = found.tangent / found.scale, first or found
        own = np.linalg.norm(cycle.profile_of(rates)[:, entering])
        cycle.profile_of(rates)[:, entering] = 0.0
        if 1 / _BALANCED < (ratio := own / np.linalg.norm(rates)) < _BALANCED:
            return found
        sizes = sizes * np.clip(ratio, 1 / _MOST_RESCALING, _MOST_RESCALING)
    return first  # nothing else moves, as in a linear model


def _turned(node: Node[Cycle], entering: Bools) -> Node[Cycle] | None:
    cycle, mode = node.data, _kernel(node)
    base = cycle.node(-mode if (cycle.profile_of(mode) / cycle.sizes)[:, entering].sum() < 0 else mode)
    for distance in _DISTANCES:
        if (near := correct(EQUATIONS, base.point + distance * base.tangent, base)) is not None:
            chord = cycle.node(near.point - base.point).tangent
            if np.linalg.norm((chord - near.tangent) / base.scale) < _STRAIGHT:
                return cycle.node(2 * chord - near.tangent)
    return None
