"""Finding positive equilibria by balancing each equation's gains against its losses, in logarithms.

Equilibria on the boundary do not attract this search, and for mass action it is nearly linear in any units.
"""

import numpy as np

from contin.arrays import Bools, Floats, Ints
from contin.equilibria.steady import SteadyEquations
from contin.numerics.linalg import EPSILON, dot, factor, times
from contin.numerics.newton import STALLED, NewtonControl, Solve, newton

_NUDGE = EPSILON ** (1 / 3)  # for differences of the logarithms, which only steer
_LARGEST_STEP = 3.0  # a factor of 20, over which a saturating term changes its character
# The slopes are exponents, of order 1. So the first damping is slight, and the last leaves hardly a step.
_FIRST_DAMPING, _LAST_DAMPING, _DAMPING_FACTOR = 1e-3, 1e4, 8.0
_NEAR = 1e-7  # one step of Newton's method takes this to rounding


def balance(equations: SteadyEquations, starts: Floats, iterations: int) -> Solve:
    """Levenberg-Marquardt on log(gains/losses), from each of `starts` (B, n). Only positive states move."""
    identity, is_free = np.eye(equations.size), starts > 0
    nudges = np.exp(_NUDGE * np.vstack([np.zeros(equations.size), identity]))
    counted, dampings = is_free.copy(), np.full(len(starts), _FIRST_DAMPING)
    counted[:, equations.replaced] = True

    def log_ratios(states: Floats, rows: Bools) -> Floats:
        imbalance = equations.imbalance(states, equations.parameters)
        return np.where(rows, np.arctanh(imbalance.clip(4 * EPSILON - 1, 1 - 4 * EPSILON)), 0.0)

    def correction(logarithms: Floats, members: Ints) -> tuple[Floats, Floats]:
        states, rows, damping = starts[members] * np.exp(logarithms), counted[members], dampings[members]
        values = log_ratios(states[:, None] * nudges, rows[:, None])
        value, slopes = values[:, 0], is_free[members, :, None] * (values[:, 1:] - values[:, :1]) / _NUDGE
        step = factor(slopes @ slopes.mT + damping[:, None, None] * identity).solve(times(slopes, value))
        step /= np.maximum(1, np.abs(step).max(axis=1, keepdims=True) / _LARGEST_STEP)
        trial = log_ratios(states * np.exp(-step), rows)
        is_better = dot(trial, trial) < (1 - _NUDGE) * dot(value, value)
        eased = np.maximum(damping / _DAMPING_FACTOR, _NEAR**2)
        dampings[members] = np.where(is_better, eased, damping * _DAMPING_FACTOR)
        distances = np.where(damping < _LAST_DAMPING, np.abs(value).max(axis=1), STALLED)
        return np.where(is_better[:, None], step, 0.0), distances

    solved = newton(correction, np.zeros_like(starts), NewtonControl(_NEAR, iterations, np.inf))
    return solved._replace(points=starts * np.exp(solved.points))
