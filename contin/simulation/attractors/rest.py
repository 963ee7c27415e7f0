"""Whether a state that hardly moves is near an equilibrium, or only drifts slowly."""

import numpy as np

from contin.arrays import Floats
from contin.model.derivatives import derivatives_of
from contin.model.system import System

_ROUNDING = 1e-13  # of the terms in a rate: a drift below this cannot be told from rest
_CURVATURE = 1e-9  # of the change in a rate over the reach: what its linear model is not trusted for
_MOST_STATES = 1000  # past this, the dense least squares takes longer than the run


def is_near_rest(system: System, parameters: Floats, time: float, state: Floats, reach: Floats) -> bool:
    """Whether moving each state by about its `reach` can bring all rates to zero; True if one is not finite.

    This is one step of Newton's method, damped so that conserved totals and lines of equilibria do no harm.
    """
    if len(state) > _MOST_STATES:
        return True
    derivatives, now = derivatives_of(system), np.array(time)

    def rates(at: Floats) -> Floats:
        return derivatives.rhs(derivatives.at_rest(at), parameters, now)

    with np.errstate(all="ignore"):
        present = rates(state)
        above, below = (np.array([rates(state + move) for move in np.diag(sign * reach)]) for sign in (1, -1))
        slopes = np.where(np.isfinite(below), (above - below) / 2, above - present).T
        terms = derivatives.term_sizes(derivatives.at_rest(state), parameters, np.array([time]))
        noise = _ROUNDING * terms + _CURVATURE * np.abs(slopes).sum(axis=1) + np.finfo(float).tiny
        matrix = np.vstack([slopes / noise[:, None], np.eye(len(state))])
        wanted = np.concatenate([-present / noise, np.zeros(len(state))])
    if not (np.isfinite(matrix).all() and np.isfinite(wanted).all()):
        return True
    return bool(np.abs(matrix @ np.linalg.lstsq(matrix, wanted)[0] - wanted).max() <= 1)
