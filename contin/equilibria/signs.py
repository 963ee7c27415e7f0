"""Whether a model is one of populations, whose negative states mean nothing."""

import numpy as np
import symengine as se

from contin.equilibria.scales import state_sizes
from contin.model.model import Model, internals

_SAMPLES = 16
_ROUNDING = 1e-12  # of the sum of the sizes of a rate's terms
# These are written for a quantity of either sign, such as an angle or a neuron's potential.
_SIGNED = (se.tanh, se.sin, se.cos, se.tan, se.atan, se.sinh, se.sign)


def has_signed_states(model: Model) -> bool:
    """True if the guess is negative, a state can fall through zero, or the rates treat both signs alike."""
    system, derivatives, parameters = internals(model)
    size, random = len(model.states), np.random.default_rng(0)
    if model.guess is not None and (model.guess < 0).any():
        return True
    calls = (call for expr in system.rhs for call in expr.atoms(*_SIGNED))
    if any(call.free_symbols & system.variables.keys() for call in calls):
        return True
    with np.errstate(all="ignore"):
        sizes = state_sizes(derivatives, np.ones(size) if model.guess is None else model.guess, parameters)
        points = sizes * 10 ** random.uniform(-2, 2, (_SAMPLES, size))
        faces = derivatives.at_rest((points[:, None] * (1 - np.eye(size))).reshape(-1, size))
        slack = derivatives.rhs(faces, parameters) + _ROUNDING * derivatives.term_sizes(faces, parameters)
        if (slack.reshape(-1, size, size).diagonal(axis1=1, axis2=2) < 0).any():
            return True
        # With its parameters moved, a Hill function of an even power is not taken for a symmetry.
        moved = parameters * random.uniform(1.01, 1.02, len(parameters))
        rates, mirrored = (derivatives.rhs(derivatives.at_rest(each), moved) for each in (points, -points))
    return bool(np.allclose(rates, -mirrored, rtol=1e-9, atol=0))
