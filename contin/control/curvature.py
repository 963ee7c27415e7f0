"""The second-order condition. IPOPT stops wherever the slope is zero, at a saddle too."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.linalg import eigh
from scipy.sparse.linalg import splu

from contin.arrays import Floats

_HELD = 1e-4  # a bound whose multiplier passes this, where a cell's cost is about one, holds its control
_FLAT = 1e-9  # curvature below this share of its terms is rounding
_MOST_FREE = 2500  # coefficients; the dense eigenproblem then takes some seconds


def downward_direction(solver: Any, found: Mapping[str, Any], states: tuple[int, ...]) -> Floats | None:
    """A change of the scaled controls, at most 1, along which the cost curves down; None if there is none.

    The unknowns begin with the states' coefficients, which have the shape `states` and a fixed first row.
    """
    count = int(np.prod(states))
    dependent = np.flatnonzero(np.arange(count) % states[0])
    multipliers = found["lam_x"].full().ravel()[count:]
    free = np.flatnonzero(np.abs(multipliers) < _HELD)
    if not 0 < len(free) <= _MOST_FREE:
        return None
    jacobian = solver.get_function("nlp_jac_g")(found["x"], [])[1].sparse()
    upper = solver.get_function("nlp_hess_l")(found["x"], [], 1, found["lam_g"]).sparse()
    moves = np.zeros((jacobian.shape[1], len(free)))
    moves[count + free, np.arange(len(free))] = 1.0
    try:
        moves[dependent] = -splu(jacobian[:, dependent].tocsc()).solve(jacobian[:, count + free].toarray())
    except RuntimeError:  # the controls do not determine the states, so the replay will disagree
        return None
    hessian = upper + upper.T - upper.multiply(upper.T.astype(bool))
    weights = np.sqrt((np.abs(moves) * (abs(hessian) @ np.abs(moves))).sum(axis=0))
    if not (np.isfinite(weights).all() and weights.any()):
        return None
    weights = np.maximum(weights, np.sqrt(_FLAT) * weights.max())
    moves /= weights
    values, vectors = eigh(moves.T @ (hessian @ moves), subset_by_index=(0, 0))
    if values[0] > -_FLAT * len(free):
        return None
    direction = np.zeros(len(multipliers))
    direction[free] = vectors[:, 0] / weights
    return np.asarray(direction / np.abs(direction).max())
