"""Steps in which a multiplier may cross the unit circle and come back, as the multipliers' speeds show.

Two multipliers that pass each other can veer sideways, though neither moves sideways before or after. That
gives the tongues of parametric resonance: at -1 or +1 if the two are conjugates, and else between torus
points. To reach the unit circle, a tongue must be about as wide as the two are far from it.
"""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
from scipy.optimize import linear_sum_assignment

from contin.arrays import Complexes, Floats
from contin.continuation.problem import Node, Step
from contin.orbits.collocation.cycle import Cycle
from contin.orbits.collocation.floquet import Floquet

# In |log|μ||. From further off, a tongue that reaches the circle takes up most angles, so nodes hit it.
_NEAR = 1.2
# The scaled length over which speeds are measured: far above the multipliers' noise, and far below a step.
_NUDGE = 1e-6
# Multipliers on the circle have tongues of any width. In one this narrow, they grow by no more than this.
_NARROWEST = 1e-6
# Two exponents may close in by this part of their distance in one step, which leaves four steps in a tongue.
_APPROACH = 0.7

# The speeds of a set of multipliers, and the tangent along which they were measured.
_measured: WeakKeyDictionary[Floquet, tuple[Complexes, Floats]] = WeakKeyDictionary()


def may_resonate(step: Step[Cycle]) -> bool:
    """Whether two multipliers near the circle move too far for their distance from it and each other."""
    for exponents, moves in _motions(step):
        gaps = np.abs(np.log(np.exp(exponents[:, None] - exponents)))
        allowed = np.maximum(gaps, np.maximum(np.abs(exponents.real), _NARROWEST))
        # Where two collide their speeds are infinite, but the square of their distance changes smoothly.
        if (gaps * np.abs(moves[:, None] - moves) > _APPROACH * np.maximum(allowed, allowed.T) ** 2).any():
            return True
    return False


def may_return(step: Step[Cycle], touches_one: bool) -> bool:
    """Whether more multipliers head across the circle than the step's ends show to have crossed.

    If one `touches_one`, as at a Hopf point, the positive ones are left out.
    """
    before, after = step.start.data.floquet, step.end.data.floquet
    for exponents, moves in _motions(step):
        heads_across = exponents.real * (exponents + moves).real < 0
        heads_across &= np.abs(exponents.real) > max(before.margin, after.margin)
        if (heads_across & ~(touches_one & (exponents.imag == 0))).sum() > abs(
            after.outside - before.outside
        ):
            return True
    return False


def _motions(step: Step[Cycle]) -> list[tuple[Complexes, Complexes]]:
    """At each end, log μ near the circle, and how far each would go towards the other end at its speed.

    A lone multiplier has none to pass or to hide behind, so its speed is not worth a second eigenproblem.
    """
    ends = (step.start, step.length), (step.end, -step.length)
    if max(len(_near(end)) for end, _ in ends) < 2 or max(end.data.floquet.margin for end, _ in ends) > 0.1:
        return []
    return [(np.log(_near(end)), length * _speeds(end)) for end, length in ends if len(_near(end))]


def _near(node: Node[Cycle]) -> Complexes:
    others = node.data.floquet.others
    return others[np.abs(np.log(np.abs(others))) < _NEAR]


def _speeds(node: Node[Cycle]) -> Complexes:
    """Per unit of length. One step's end and the next one's start share them, each in its own scale."""
    floquet = node.data.floquet
    if floquet not in _measured:
        here, moved = _near(node), replace(node.data, point=node.point + _NUDGE * node.tangent).floquet.others
        rows, columns = linear_sum_assignment(np.abs(here[:, None] - moved) ** 2)
        speeds = np.zeros_like(here)
        speeds[rows] = np.log(moved[columns] / here[rows]) / _NUDGE
        _measured[floquet] = speeds, node.tangent
    speeds, tangent = _measured[floquet]
    return speeds / float(node.normal @ tangent)
