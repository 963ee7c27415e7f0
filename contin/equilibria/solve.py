"""One equilibrium from a guess."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import numpy as np

from contin.arrays import Floats
from contin.equilibria.equilibrium import Equilibrium
from contin.equilibria.steady import SteadyEquations
from contin.errors import ConvergenceError
from contin.model.model import Model, require_model
from contin.numerics.linalg import solve

_ITERATIONS = 100
_SMALLEST_DAMPING = 1e-6
# A residual this small beside the terms of its own equation counts as zero, in any units.
_BACKWARD_ERROR = 1e-12
# An equilibrium off the positive orthant wins only if it is this much nearer the guess than a positive one.
_NEAR = 0.2
_LARGEST_LOG_STEP = 2.0
_RESTARTS = 24


def find_equilibrium(model: Model, guess: Any = None) -> Equilibrium:
    """The equilibrium near `guess`: a sequence, a dict by state, or an Equilibrium.

    A guess close to an equilibrium gives that one. From a rough guess, an equilibrium that is positive
    wherever the guess is positive is preferred. A conserved total, such as S + I + R, keeps the guess's
    value. Without a guess, the model's own is used, or else 1 for every state.
    """
    require_model(model)
    if isinstance(guess, Equilibrium):
        guess = guess.state
    if guess is None:
        guess = np.ones(len(model.states)) if model.guess is None else model.guess
    start = model.state_vector(guess, "guess")
    with np.errstate(all="ignore"):
        equations = SteadyEquations(model, start)
        state = _preferred(equations, start)
    if state is None:
        shown = np.array2string(start, separator=", ", threshold=12)
        raise ConvergenceError(
            f"No equilibrium found from the guess {shown}. There may be none at these parameters. "
            "Try another guess, or find_equilibria, which needs none."
        )
    return Equilibrium(model, state, equations.conserved)


def _preferred(equations: SteadyEquations, guess: Floats) -> Floats | None:
    def keeps_signs(state: Floats) -> bool:
        return bool((state[guess > 0] > 0).all() and (state[guess == 0] >= 0).all())

    def distance(state: Floats) -> float:
        return float(np.linalg.norm(state - guess))

    direct = newton(equations, guess)
    if direct is not None and (keeps_signs(direct) or distance(direct) <= 1e-6 * np.linalg.norm(guess)):
        return direct
    found = [] if direct is None else [direct]
    is_near = direct is not None and distance(direct) < _NEAR * np.linalg.norm(guess)
    for state in islice(_wider_searches(equations, guess, any_sign=direct is None), 1 if is_near else None):
        if state is not None and keeps_signs(state):
            return direct if direct is not None and distance(direct) < _NEAR * distance(state) else state
        found += [] if state is None else [state]
    # None is positive throughout, as when a latent class is empty at a delay of zero: take the fullest.
    usable = [state for state in found if (state[guess >= 0] >= 0).all()] or found[:1]
    best = max(usable, key=lambda state: np.count_nonzero(state[guess > 0]), default=None)
    return usable[0] if best is not None and distance(usable[0]) < _NEAR * distance(best) else best


def _wider_searches(equations: SteadyEquations, guess: Floats, any_sign: bool) -> Iterator[Floats | None]:
    yield _positive_newton(equations, guess)
    yield relax(equations, guess)
    generator = np.random.default_rng(0)
    restarts = 2 if equations.is_large else _RESTARTS
    for spread in np.geomspace(0.3, 12, restarts):
        factors = np.exp(spread * (generator.normal() + 0.5 * generator.normal(size=len(guess))))
        yield _positive_newton(equations, guess * factors)
        if any_sign:
            yield newton(equations, _typical(guess) * factors * generator.choice([1, 1, -1], len(guess)))


def _typical(state: Floats) -> Floats:
    return np.where(state != 0, np.abs(state), np.abs(state).max() or 1.0)


def _error(equations: SteadyEquations, state: Floats) -> float:
    """The largest residual relative to the terms of its equation; infinite outside the domain."""
    residual = np.abs(equations.residual(state, equations.parameters))
    sizes = equations.term_sizes(state, equations.parameters)
    error = np.where(residual == 0, 0.0, residual / sizes).max()
    return float(error) if np.isfinite(error) and np.isfinite(sizes).all() else np.inf


def newton(equations: SteadyEquations, guess: Floats) -> Floats | None:
    """Damped Newton with the natural monotonicity test (Deuflhard, Newton Methods, 2004, section 3.3)."""
    parameters, state, typical = equations.parameters, guess, _typical(guess)
    for _ in range(_ITERATIONS):
        residual = equations.residual(state, parameters)
        if not residual.any():
            break
        scale = np.maximum(np.abs(state), typical)
        inverse = _inverse(equations, state, scale)
        step = inverse(residual)
        length = np.linalg.norm(step / scale)
        if not np.isfinite(length):
            break
        if length < 1e-9:
            state = _with_exact_zeros(equations, state - step, scale)
            if _error(equations, state) <= _BACKWARD_ERROR:
                break
            continue
        damping = 1.0
        while damping > _SMALLEST_DAMPING:
            following = inverse(equations.residual(state - damping * step, parameters))
            if np.linalg.norm(following / scale) < (1 - damping / 4) * length:
                break
            damping /= 2
        else:
            break
        state = state - damping * step
    state = _with_exact_zeros(equations, state, np.abs(state).max(keepdims=True))
    # Far out on a decaying tail every term underflows to zero, which is no equilibrium.
    vanished = not equations.term_sizes(state, parameters).all() and _has_underflowed(equations, state)
    return state + 0.0 if _error(equations, state) <= _BACKWARD_ERROR and not vanished else None


def _has_underflowed(equations: SteadyEquations, state: Floats) -> bool:
    """Whether an equation with no terms here, nor close by, has some nearer the origin."""
    near_and_far = state * np.array([1.0, 0.999, 1e-2, 1e-4, 1e-8, 1e-16])[:, None]
    sizes = equations.term_sizes(near_and_far, equations.parameters)
    is_smooth = not equations.derivatives.switch_distances(
        equations.derivatives.at_rest(state), equations.parameters
    ).size
    return is_smooth and bool(((sizes[:2] < 1e-300).all(axis=0) & (sizes[2:] > 0).any(axis=0)).any())


def _inverse(equations: SteadyEquations, state: Floats, scale: Floats) -> Callable[[Floats], Floats]:
    """Applies the inverse Jacobian, or its least-squares stand-in where equilibria are not isolated."""
    jacobian = equations.jacobian(state, equations.parameters)
    if equations.is_large:
        return lambda residual: solve(jacobian, residual)
    # The slope of I^0.5 at I = 0 is infinite, which must not hide the disease-free equilibrium.
    scaled = np.where(np.isfinite(jacobian) | (state != 0), jacobian * scale, 0.0)
    rows = np.abs(scaled).max(axis=1)
    rows[rows == 0] = 1.0
    scaled /= rows[:, None]
    if not np.isfinite(scaled).all():
        return lambda residual: np.full_like(residual, np.nan)
    inverse = solve(scaled, np.eye(len(state)))
    if not np.abs(inverse).max() < 1e15:
        inverse = np.linalg.pinv(scaled)
    return lambda residual: scale * (inverse @ (residual / rows))


def _with_exact_zeros(equations: SteadyEquations, state: Floats, scale: Floats) -> Floats:
    """Set rounding noise to zero, unless the equations need it: a true 1e-20 stays."""
    cleaned = np.where(np.abs(state) < 1e-9 * scale, 0.0, state)
    return cleaned if (cleaned != state).any() and _error(equations, cleaned) <= _BACKWARD_ERROR else state


def _positive_newton(equations: SteadyEquations, guess: Floats) -> Floats | None:
    """Newton in the logarithms of the positive states, on log(gains/losses) of each equation.

    Boundary equilibria do not attract it, and for mass-action terms it is nearly linear in any units.
    """
    free = guess > 0
    if not free.any() or equations.is_large:
        return None
    parameters, count = equations.parameters, int(free.sum())
    nudges = np.exp(1e-6 * np.vstack([np.zeros(len(guess)), np.eye(len(guess))[free]]))

    def imbalance(states: Floats) -> Floats:
        ratio = equations.residual(states, parameters) / equations.term_sizes(states, parameters)
        return np.asarray(np.arctanh(np.clip(ratio[..., free], -1 + 1e-15, 1 - 1e-15)))

    state, damping = guess, 1e-3
    for _ in range(_ITERATIONS // 2):
        values = imbalance(state * nudges)
        if not np.isfinite(values).all():
            return None
        value, slopes = values[0], (values[1:] - values[0]).T / 1e-6
        if np.abs(value).max() < 1e-6:
            return newton(equations, state)
        while damping < 1e4:  # Levenberg-Marquardt
            step = -solve(slopes.T @ slopes + damping * np.eye(count), slopes.T @ value)
            trial = state.copy()
            trial[free] *= np.exp(step / max(1.0, np.abs(step).max() / _LARGEST_LOG_STEP))
            if np.linalg.norm(imbalance(trial)) < (1 - 1e-6) * np.linalg.norm(value):
                break
            damping *= 8
        else:
            return None
        state, damping = trial, max(damping / 8, 1e-14)
    return None


def relax(equations: SteadyEquations, guess: Floats) -> Floats | None:
    """Follow the flow without delays, by implicit Euler steps that grow, then finish with Newton."""
    parameters, state, typical = equations.parameters, guess, _typical(guess)
    inertia = np.ones(len(guess))
    inertia[equations.replaced] = 0
    if equations.is_large:
        from scipy.sparse import diags_array

        mass = diags_array(inertia)
    else:
        mass = np.diag(inertia)
    pace = (inertia * equations.term_sizes(state, parameters) / typical).max()
    for _ in range(3 * _ITERATIONS):
        if not 0 < pace < np.inf or _error(equations, state) < 1e-8:
            break
        jacobian = equations.jacobian(state, parameters)
        step = solve(pace * mass - jacobian, equations.residual(state, parameters))
        modest = (np.abs(step) < 0.7 * np.maximum(np.abs(state), (guess <= 0) * typical)).all()
        if modest and np.isfinite(equations.residual(state + step, parameters)).all():
            state, pace = state + step, pace / 1.6
        else:
            pace *= 3
    return newton(equations, state)
