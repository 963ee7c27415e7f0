"""One equilibrium from a guess."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from contin.arrays import Floats, Ints
from contin.equilibria.balance import balance
from contin.equilibria.equilibrium import Equilibrium
from contin.equilibria.natural import natural_sizes
from contin.equilibria.scales import state_sizes
from contin.equilibria.steady import BACKWARD_ERROR, SteadyEquations
from contin.equilibria.zeros import NEGLIGIBLE, without_noise, without_unneeded
from contin.errors import ConvergenceError
from contin.model.kinds import checks_kinds
from contin.model.model import Model, require_model
from contin.numerics.linalg import diagonal_like, least_squares, solve
from contin.numerics.newton import STALLED, NewtonControl, Status, newton

# Enough to gain nine digits at a root of multiplicity five, where each step gains only a fifth.
_ITERATIONS = 100
_DAMPINGS = 0.5 ** np.arange(20)  # below these, a hundred steps would get nowhere
# An equilibrium off the positive orthant wins only if it is this much nearer the guess than a positive one.
_NEAR = 0.2
# Restarts lie around the guess, from 30% off to as far as a guess of 1 is from a count of cells.
_SPREADS = np.geomspace(0.3, 12, 24)


@checks_kinds
def find_equilibrium(model: Model, guess: Any = None) -> Equilibrium:
    """The equilibrium near `guess`: a sequence, a dict by state, or an Equilibrium.

    A guess close to an equilibrium gives that one. From a rough guess, an equilibrium that is positive
    wherever the guess is positive is preferred. Without a guess, the model's own is used, or else 1 for
    every state.

    A conserved total, such as S + I + R, counts those in transit through a delay. It has the value that the
    model's history gives it. Without a history, a class that only holds those in transit holds just them, and
    other totals keep the guess's value. Where nobody is in transit, a guess given here outranks the history.
    """
    require_model(model)
    is_given = guess is not None
    if isinstance(guess, Equilibrium):
        guess = guess.state
    if guess is None:
        guess = np.ones(len(model.states)) if model.guess is None else model.guess
    start = model.state_vector(guess, "guess")
    with np.errstate(all="ignore"):
        equations = SteadyEquations(model, start)
        equations = equations.holding(equations.totals.starting(start, is_given))
        direct, status = _damped(equations, start)
        state = _preferred(equations, start, direct)
    if state is None:
        shown = np.array2string(start, separator=", ", threshold=12)
        raise ConvergenceError(
            f"No equilibrium found from the guess {shown}: Newton's method {status.reason}, and wider "
            "searches failed too. There may be none at these parameters. Try another guess, or "
            "find_equilibria, which needs none."
        )
    return Equilibrium(model, state, equations.conserved)


def _preferred(equations: SteadyEquations, guess: Floats, direct: Floats | None) -> Floats | None:
    def keeps_signs(state: Floats) -> bool:
        return bool((state[guess > 0] > 0).all() and (state[guess == 0] >= 0).all())

    def distance(state: Floats) -> float:
        return float(np.linalg.norm(state - guess))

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
    yield from _balanced(equations, guess[None])
    yield relax(equations, guess)
    generator, spreads = np.random.default_rng(0), _SPREADS[[0, -1]] if equations.is_large else _SPREADS
    shifts = generator.normal(size=(len(spreads), 1)) + generator.normal(size=(len(spreads), len(guess))) / 2
    factors = np.exp(spreads[:, None] * shifts)
    sizes = state_sizes(equations.derivatives, guess, equations.parameters)
    for state, each in zip(_balanced(equations, guess * factors), factors, strict=True):
        yield state
        if any_sign:
            yield damped_newton(equations, sizes * each * generator.choice([1, 1, -1], len(guess)))
    if not equations.is_large:  # the guess may be in quite other units
        natural = np.sign(guess) * natural_sizes(equations.derivatives, equations.parameters)
        yield from _balanced(equations, natural * factors[: len(factors) // 2])


def _balanced(equations: SteadyEquations, starts: Floats) -> Iterator[Floats | None]:
    if equations.is_large or not (starts > 0).any():
        return iter([None] * len(starts))
    solved = balance(equations, starts, _ITERATIONS)
    pairs = zip(solved.points, solved.converged, strict=True)
    return (damped_newton(equations, state) if converged else None for state, converged in pairs)


def damped_newton(equations: SteadyEquations, guess: Floats) -> Floats | None:
    """The equilibrium that Newton's method finds from `guess`, with exact zeros; None if it fails."""
    return _damped(equations, guess)[0]


def _damped(equations: SteadyEquations, guess: Floats) -> tuple[Floats | None, Status]:
    """Steps are damped by the natural monotonicity test (Deuflhard, Newton Methods, 2004, section 3.3)."""
    parameters = equations.parameters
    sizes = state_sizes(equations.derivatives, guess, parameters)

    def correction(states: Floats, _: Ints) -> tuple[Floats, Floats]:
        state, residual = states[0], equations.residual(states[0], parameters)
        if not residual.any():
            return 0 * states, np.zeros(1)
        scale = np.maximum(np.abs(state), sizes)
        # It bears a line of equilibria, and the slope of I^0.5, which must not hide the one at I = 0.
        inverse = least_squares(equations.jacobian(state, parameters), scale)
        step = inverse.solve(residual)
        length = np.linalg.norm(step / scale, axis=0, keepdims=True)
        if length < NEGLIGIBLE / 10:  # the test would compare rounding errors
            cleaned = without_noise(equations, state - step, parameters, scale)
            if not _is_rest(equations, cleaned):  # a guess far too large makes true states look like noise
                cleaned = without_unneeded(equations, cleaned)
            distance = 0.0 if _is_rest(equations, cleaned) else 1.0 if (cleaned != state).any() else STALLED
            return states - cleaned, np.array([distance])
        for damping in _DAMPINGS if length < np.inf else ():
            following = inverse.solve(equations.residual(state - damping * step, parameters))
            if np.linalg.norm(following / scale) < (1 - damping / 4) * length:
                return damping * step[None], length
        return 0 * states, np.where(length < np.inf, STALLED, np.nan)

    solved = newton(correction, guess[None], NewtonControl(0.0, _ITERATIONS, np.inf))
    last, status = solved.points[0], Status(solved.status[0])
    last[np.abs(last) < np.finfo(float).tiny] = 0.0  # its terms would underflow, and seem to balance
    # A multiple root at zero is only ever approached, so the last resort is to drop all that has shrunk.
    for state in (without_unneeded(equations, last), last, last * (np.abs(last) >= NEGLIGIBLE * sizes)):
        if _is_rest(equations, state):
            # Far out on a decaying tail every term underflows to zero, which is no equilibrium.
            if equations.term_sizes(state, parameters).all() or not _has_underflowed(equations, state):
                return state + 0.0, Status.CONVERGED
            break
    return None, status or Status.DIVERGED


def _is_rest(equations: SteadyEquations, state: Floats) -> bool:
    return bool((np.abs(equations.imbalance(state, equations.parameters)) <= BACKWARD_ERROR).all())


def _has_underflowed(equations: SteadyEquations, state: Floats) -> bool:
    """Whether an equation with no terms here, nor close by, has some nearer the origin."""
    near_and_far = state * np.array([1.0, 0.999, 1e-2, 1e-4, 1e-8, 1e-16])[:, None]
    sizes = equations.term_sizes(near_and_far, equations.parameters)
    is_smooth = not equations.derivatives.switch_distances(
        equations.derivatives.at_rest(state), equations.parameters
    ).size
    return is_smooth and bool(((sizes[:2] < 1e-300).all(axis=0) & (sizes[2:] > 0).any(axis=0)).any())


def relax(equations: SteadyEquations, guess: Floats) -> Floats | None:
    """Follow the flow without delays, by implicit Euler steps that grow, then finish with Newton."""
    parameters, inertia = equations.parameters, np.ones(len(guess))
    inertia[equations.replaced] = 0
    sizes = state_sizes(equations.derivatives, guess, parameters)
    rate = (inertia * equations.term_sizes(guess, parameters) / sizes).max()  # one over the time step

    def correction(states: Floats, _: Ints) -> tuple[Floats, Floats]:
        nonlocal rate
        state, jacobian = states[0], equations.jacobian(states[0], parameters)
        step = solve(
            diagonal_like(jacobian, rate * inertia) - jacobian, equations.residual(state, parameters)
        )
        # No positive state may lose all that it has. Time steps grow more slowly than they shrink.
        is_modest = (np.abs(step) < 0.7 * np.maximum(np.abs(state), (guess <= 0) * sizes)).all()
        is_taken = is_modest and np.isfinite(equations.residual(state + step, parameters)).all()
        rate = rate / 1.6 if is_taken else rate * 3
        error = np.abs(equations.imbalance(states, parameters)).max(axis=1)
        return -step[None] if is_taken else 0 * states, error if 0 < rate < np.inf else error * np.nan

    relaxed = newton(correction, guess[None], NewtonControl(NEGLIGIBLE, 3 * _ITERATIONS, np.inf))
    return damped_newton(equations, relaxed.points[0])
