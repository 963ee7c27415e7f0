"""How far the rounding of the model itself can move a root that lies near the imaginary axis.

At R0 = 1 an entry such as βS - γ is pure rounding, and at a fold the equilibrium has only half its digits.
The linear system cannot know that, so the roots are found again with states and parameters slightly moved.
"""

from collections.abc import Iterator

import numpy as np

from contin import limits
from contin.arrays import Bools, Complexes, Floats
from contin.equilibria.steady import SteadyEquations
from contin.linear.characteristic import Characteristic
from contin.model.derivatives import Derivatives
from contin.numerics.linalg import EPSILON
from contin.roots.find import ERROR_MARGIN
from contin.roots.polishing import polish_roots

# Further from the axis than this share of the largest rate, or of 1, not even a fold's error matters.
_NEAR_AXIS = 1e-6
_TRIALS = 3


def near_axis(roots: Complexes, rates: Floats | float) -> Bools:
    return np.asarray(np.abs(roots.real) < _NEAR_AXIS * np.maximum(rates, 1.0))


def batch_delta(
    derivatives: Derivatives, entries: Floats, parameters: Floats, states: Floats
) -> Characteristic:
    """Δ from a batch of `Derivatives.entries`. A large model's batch has one member, and its Δ is sparse."""
    if derivatives.size > limits.DENSE_STATES:
        return Characteristic(derivatives.sparse(entries[0]), derivatives.reads(parameters[0], states[0]))
    return Characteristic(derivatives.dense(entries), derivatives.reads(parameters, states))


def model_errors(equations: SteadyEquations, states: Floats, parameters: Floats, roots: Complexes) -> Floats:
    """Bounds (B, R) on the shift in the real part of each root. B is 1 if the model is large."""
    derivatives, shifts = equations.derivatives, np.zeros(roots.shape)
    for entries in _rounded_entries(equations, states, parameters):
        found, errors = polish_roots(batch_delta(derivatives, entries, parameters, states), roots)
        shifts = np.fmax(
            shifts, np.where(errors < np.inf, np.abs(found.real - roots.real), np.abs(roots.real))
        )
    return shifts


def may_vanish_at_zero(equations: SteadyEquations, states: Floats, parameters: Floats, zeros: int) -> Bools:
    """Whether rounding decides the sign of det Δ(0), beyond the structural `zeros`; shape (B,).

    With Caputo derivatives no root shows that on the stable side, where it is off the sheet.
    """
    derivatives = equations.derivatives
    if not derivatives.system.declared.orders or zeros >= derivatives.size:
        return np.zeros(len(states), dtype=bool)
    exact = np.nan_to_num(derivatives.entries(derivatives.at_rest(states), parameters))
    matrices = derivatives.dense(np.array([exact, *_rounded_entries(equations, states, parameters)]))
    least = np.sort(np.abs(np.linalg.eigvals(matrices.sum(axis=-3))))[..., zeros]
    return np.asarray(np.abs(least[1:] - least[0]).max(axis=0) >= least[0])


def _rounded_entries(equations: SteadyEquations, states: Floats, parameters: Floats) -> Iterator[Floats]:
    derivatives, generator = equations.derivatives, np.random.default_rng(0)
    residuals, sizes = equations.residual(states, parameters), equations.term_sizes(states, parameters)
    jacobian = equations.jacobian(states, parameters)
    for _ in range(_TRIALS):
        noise = EPSILON * generator.normal(size=(2, states.shape[1]))
        doubts = equations.steps(jacobian, residuals + noise[0] * sizes, np.abs(states))
        moved = states + ERROR_MARGIN * (np.nan_to_num(doubts, posinf=0, neginf=0) + noise[1] * states)
        factors = 1 + ERROR_MARGIN * EPSILON * generator.normal(size=parameters.shape[1])
        yield np.nan_to_num(derivatives.entries(derivatives.at_rest(moved), parameters * factors))
