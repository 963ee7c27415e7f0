"""An equilibrium carried to other values of its parameters by predictor and Newton steps, in batches.

It stops at a fold. The closed forms need no more, and so share nothing with pseudo-arclength continuation.
"""

from collections import deque
from collections.abc import Iterator

import numpy as np

from contin.arrays import Bools, Floats
from contin.closed_forms import rounding
from contin.equilibria.steady import SteadyEquations

# Closing in on a fold takes about a hundred steps. From a good prediction Newton's method needs four or five.
_STEPS, _NEWTON_STEPS = 600, 7
# As a fraction of the way. An equilibrium that cannot be carried this far has ended.
_SHORTEST_STEP = 1e-12
# A step that bends more than this may have landed on another equilibrium.
_LARGEST_BEND = 0.3
# Changes this small beside the state itself say nothing about which equilibrium it is.
_NEGLIGIBLE = 1e-4


def steps_towards(
    equations: SteadyEquations, states: Floats, start: Floats, end: Floats, longest: float = 1.0
) -> Iterator[tuple[Floats, Floats]]:
    """Carry states (N, n) from parameters `start` straight to `end` (N, P).

    After each step, of at most `longest`, it yields the fraction of the way done, and the states.
    """
    way = end - start
    active = tuple(np.flatnonzero(way.any(axis=0)).tolist())
    done, steps = np.where(way.any(axis=1), 0.0, 1.0), np.full(len(states), longest)
    states, floor = states.copy(), _NEGLIGIBLE * np.abs(states)
    yield done.copy(), states.copy()
    rates = state_rates(equations, states, start, active) @ way[:, active, None]
    tangents = np.nan_to_num(rates[..., 0], posinf=0.0, neginf=0.0)
    for _ in range(_STEPS):
        moving = np.flatnonzero((done < 1) & (steps >= _SHORTEST_STEP))
        if not len(moving):
            return
        reached = np.minimum(done[moving] + steps[moving], 1.0)
        length = (reached - done[moving])[:, None]
        parameters = end[moving] - (1 - reached[:, None]) * way[moving]
        old, move = states[moving], length * tangents[moving]
        new, converged = at_rest_nearby(equations, old + move, parameters)
        tangent = (state_rates(equations, new, parameters, active) @ way[moving][:, active, None])[..., 0]
        bend = np.maximum(np.abs(new - old - move), np.abs(length * tangent - move) / 2)
        # A state that decays as exp(-dτ) is never negligible: it could be lost to the equilibrium at zero.
        floors = np.where(np.abs(new) < _LARGEST_BEND * np.abs(old), 0.0, floor[moving])
        allowed = _LARGEST_BEND * np.abs(move) + _NEGLIGIBLE * (np.abs(old) + floors * (old * new >= 0))
        allowed += _rounding(equations, new, parameters)
        good = converged & ((bend <= allowed) | (old == 0)).all(axis=1)
        taken = moving[good]
        done[taken], states[taken], tangents[taken] = reached[good], new[good], tangent[good]
        # Not powers of one number, so that a step which lands on a singular point is not taken again.
        steps[moving] = np.minimum(length[:, 0] * np.where(good, 1.7, 0.3), longest)
        yield done.copy(), states.copy()


def followed(
    equations: SteadyEquations, states: Floats, start: Floats, end: Floats, longest: float = 1.0
) -> tuple[Floats, Bools]:
    """Where `steps_towards` ends, and which states arrived. One state or start may serve for all."""
    states, start = np.broadcast_to(states, (len(end), states.shape[-1])), np.broadcast_to(start, end.shape)
    ((done, states),) = deque(steps_towards(equations, states, start, end, longest), maxlen=1)
    return states, done == 1


def state_rates(
    equations: SteadyEquations, states: Floats, parameters: Floats, active: tuple[int, ...]
) -> Floats:
    """dx/dp of the equilibria by implicit differentiation, shape (N, n, len(active))."""
    pushes = equations.parameter_rates(states, parameters, active)
    return _keeping_zeros(-_applied(_inverse(equations, states, parameters), pushes), states[..., None])


def at_rest_nearby(equations: SteadyEquations, states: Floats, parameters: Floats) -> tuple[Floats, Bools]:
    """Newton's method from close by, and whether it converged."""
    for _ in range(_NEWTON_STEPS):
        inverse = _inverse(equations, states, parameters)
        residual = equations.residual(states, parameters)[..., None]
        step = _keeping_zeros(_applied(inverse, residual)[..., 0], states)
        noise = _rounding(equations, states, parameters, inverse)
        converged = (np.abs(step) <= 1e-10 * np.abs(states) + noise).all(axis=1)  # its square is left
        states = states - step
        if converged.all():
            break
    return states, np.asarray(converged)


def _inverse(equations: SteadyEquations, states: Floats, parameters: Floats) -> Floats:
    """Of `equations.jacobian`, but dense and batched at any size."""
    derivatives = equations.derivatives
    by_read = derivatives.jacobians(derivatives.at_rest(states), parameters)
    matrices: Floats = by_read[..., ~derivatives.slopes, :, :].sum(axis=-3)
    matrices[..., equations.replaced, :] = equations.held.slopes(derivatives.at_rest(states), parameters)
    usable = np.isfinite(np.linalg.slogdet(matrices).logabsdet)
    inverses = np.full_like(matrices, np.nan)
    inverses[usable] = np.linalg.inv(matrices[usable])
    return inverses


def _applied(inverses: Floats, columns: Floats) -> Floats:
    """The products. Where nothing pushes, nothing moves, even if the Jacobian is singular."""
    return np.where(columns.any(axis=1, keepdims=True), inverses @ columns, 0.0)


def _rounding(
    equations: SteadyEquations, states: Floats, parameters: Floats, inverse: Floats | None = None
) -> Floats:
    """How far rounding in the equations can move each state."""
    inverse = _inverse(equations, states, parameters) if inverse is None else inverse
    sizes = equations.term_sizes(states, parameters)
    return np.asarray(1e-15 * np.nan_to_num(np.abs(inverse) @ sizes[..., None])[..., 0])  # five ulps


def _keeping_zeros(changes: Floats, states: Floats) -> Floats:
    """A state that is exactly zero, as at a disease-free equilibrium, takes no rounding noise from others."""
    noise = rounding.IN_FORMULA * np.abs(changes).max(axis=1, keepdims=True, initial=0.0)
    return np.where((states == 0) & (np.abs(changes) <= noise), 0.0, changes)
