"""Whether a state is zero. Rounding must not make a disease-free state look positive or negative.

A small state is zero if the equations do without it: zero is an equilibrium too, and the same one.
"""

import numpy as np

from contin.arrays import Bools, Floats
from contin.equilibria.steady import BACKWARD_ERROR, SteadyEquations

# Half the digits, which is all that a state has at a branch point.
NEGLIGIBLE = 1e-8
_MAGNIFIED = NEGLIGIBLE ** -np.arange(4.0)[:, None]


def without_noise(equations: SteadyEquations, states: Floats, parameters: Floats, sizes: Floats) -> Floats:
    """Equilibria (..., n) with the states that are negligible beside `sizes` set to zero, if they may be."""
    cleaned = np.where(np.abs(states) < NEGLIGIBLE * sizes, 0.0, states)
    if (cleaned == states).all():
        return states
    is_rest = np.abs(equations.imbalance(cleaned, parameters)) <= BACKWARD_ERROR
    is_same = is_rest & ~_is_bent(equations, states, cleaned, parameters)
    return np.where(is_same.all(axis=-1, keepdims=True), cleaned, states)


def without_unneeded(equations: SteadyEquations, state: Floats) -> Floats:
    """The same for one equilibrium of which no sizes are known: all is zero but what the equations need."""
    derivatives, parameters = equations.derivatives, equations.parameters
    (_, rows, columns), at = derivatives.pattern, (derivatives.at_rest(state), parameters)
    effects = np.abs(derivatives.without_slopes(derivatives.entries(*at)) * state[columns])
    counts = effects > NEGLIGIBLE * derivatives.term_sizes(*at)[rows]
    shares = np.abs(equations.conserved * state) * (equations.held.values != 0)[:, None]
    needed = (shares > NEGLIGIBLE * shares.sum(axis=1, keepdims=True)).any(axis=0)
    needed |= np.bincount(columns, effects, len(state)) == 0  # any value of it would do
    while not (needed | (state == 0)).all():
        cleaned, unsettled = np.where(needed, state, 0.0), counts & ~needed[columns]
        wrong = ~(np.abs(equations.imbalance(cleaned, parameters)) <= NEGLIGIBLE)
        if not wrong.any() and not (wrong := _is_bent(equations, state, cleaned, parameters)).any():
            # Noise stops being at rest once it is magnified. A point on a line of equilibria does not.
            beyond = equations.imbalance(cleaned + _MAGNIFIED * (state - cleaned), parameters)
            return state if (np.abs(beyond) <= NEGLIGIBLE).all() else cleaned
        # The equations with the fewest states to blame go first, since those may be to blame in the others.
        suspects = (np.bincount(rows, unsettled, len(state)) * wrong)[rows] * unsettled
        if not suspects.any():
            break
        needed[columns[suspects == suspects[suspects > 0].min()]] = True
    return state


def _is_bent(equations: SteadyEquations, states: Floats, cleaned: Floats, parameters: Floats) -> Bools:
    """Which equations are not linear between two points, as some must be between two isolated equilibria."""
    share = 0.37  # off the middle, where an odd function is zero
    points = np.array([states, cleaned, cleaned + share * (states - cleaned)])
    far, near, between = equations.residual(points, parameters)
    bend = np.abs(between - near - share * (far - near))
    return np.asarray(bend > NEGLIGIBLE * equations.term_sizes(states, parameters))
