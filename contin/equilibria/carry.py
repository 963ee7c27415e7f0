"""An equilibrium followed to every cell of a grid in two parameters, all cells at once."""

import numpy as np

from contin.arrays import Bools, Floats, Ints
from contin.equilibria.steady import SteadyEquations
from contin.numerics.linalg import determinant_sign, solve

_NEWTON_STEPS = 6
_CONVERGED, _BACKWARD_ERROR = 1e-10, 1e-12
# A step is on the same branch if the tangents at both its ends predict it to this share of its length.
_MOST_DEVIATION = 0.3
# No state moves by more than this share of its size in one step.
_LONGEST_MOVE = 0.7
# Not powers of one number, so that a step which lands on a singular point is not taken again.
_SHRINK, _GROW = 0.37, 1.9
# As a share of the whole way, the step at which the equilibrium is taken to have ended.
_SHORTEST_STEP = 1e-6
# As a share of the whole way, how closely branch points are approached.
_NEAR = 2e-5
# As a share of its size, the least state whose loss is noticed. One below it may pass a corner of f.
SMALLEST_STATE = 1e-6
_MOST_STEPS = 400
_NEIGHBOURS = ((1, 0), (-1, 0), (0, 1), (0, -1))


def states_on_grid(
    equations: SteadyEquations, state: Floats, cells: Floats, active: tuple[int, int]
) -> Floats:
    """The equilibrium (I, J, n) at the parameter vectors `cells` (I, J, P); NaN where it does not reach.

    It is followed along a straight line to each cell. Where that ends at a fold or leaves the model's domain,
    it is followed from the neighbouring cells, which leads around such obstacles.
    """
    shape = cells.shape[:2]
    targets = cells.reshape(-1, cells.shape[-1])
    starts = np.broadcast_to(equations.parameters, targets.shape)
    typical = np.where(state != 0, np.abs(state), np.abs(state).max() or 1.0)
    states = _follow(equations, np.tile(state, (len(targets), 1)), starts, targets, active, typical)
    fresh = np.flatnonzero(np.isfinite(states[:, 0]))
    while len(fresh):
        sources, goals = _steps_out(fresh, np.isnan(states[:, 0]), shape)
        reached = _follow(equations, states[sources], targets[sources], targets[goals], active, typical)
        arrived = np.isfinite(reached[:, 0])
        states[goals[arrived]] = reached[arrived]
        fresh = np.unique(goals[arrived])
    return _without_noise(equations, states, targets, typical).reshape(*shape, -1)


def _steps_out(fresh: Ints, missing: Bools, shape: tuple[int, ...]) -> tuple[Ints, Ints]:
    """Each pair of a fresh cell and a neighbour that is missing."""
    rows, columns = np.unravel_index(fresh, shape)
    moved = np.array([(rows + down, columns + across) for down, across in _NEIGHBOURS]).swapaxes(0, 1)
    goals = np.ravel_multi_index(tuple(moved), shape, mode="clip").ravel()
    return np.tile(fresh, len(_NEIGHBOURS))[missing[goals]], goals[missing[goals]]


def _without_noise(equations: SteadyEquations, states: Floats, parameters: Floats, typical: Floats) -> Floats:
    """Set tiny states to zero, unless the equations need them."""
    cleaned = np.where(np.abs(states) < _CONVERGED * typical, 0.0, states)
    residuals, sizes = equations.residual(cleaned, parameters), equations.term_sizes(cleaned, parameters)
    return np.where(
        (np.abs(residuals) <= _BACKWARD_ERROR * sizes).all(axis=1, keepdims=True), cleaned, states
    )


def _follow(
    equations: SteadyEquations,
    states: Floats,
    starts: Floats,
    ends: Floats,
    active: tuple[int, int],
    typical: Floats,
) -> Floats:
    """Continuation along a batch of straight lines, each with its own step. It stops at folds, by design."""
    states, ways = states.copy(), ends - starts

    def tangents(points: Floats, parameters: Floats, members: Ints) -> Floats:
        rates = equations.parameter_rates(points, parameters, active) * ways[members][:, None, active]
        return -solve_rows(equations, points, parameters, rates.sum(axis=2))

    members = np.arange(len(states))
    slopes = np.nan_to_num(tangents(states, starts, members), posinf=0, neginf=0)
    signs, (left, steps) = _orientations(equations, states, starts), np.ones((2, len(states)))
    for _ in range(_MOST_STEPS):
        if not len(members := members[(left[members] > 0) & (steps[members] > _SHORTEST_STEP)]):
            break
        old, slope, step = states[members], slopes[members], np.minimum(steps[members], left[members])
        scale = np.maximum(np.abs(old), typical)
        step = np.fmin(step, _LONGEST_MOVE / np.abs(slope / scale).max(axis=1))
        parameters = ends[members] - (left[members] - step)[:, None] * ways[members]
        new = _corrected(equations, old + step[:, None] * slope, parameters, scale)
        new_slope, sign = tangents(new, parameters, members), _orientations(equations, new, parameters)
        moves = (new - old) / scale
        misses = np.abs(moves - step[:, None] * np.array([slope, new_slope]) / scale).max(axis=0)
        good = misses.max(axis=1) <= _MOST_DEVIATION * np.abs(moves).max(axis=1) + _CONVERGED
        good &= ~falls_to_zero(old / scale, new / scale, misses)
        # Where two branches cross, det J changes sign. So it does in a jump between two that only come close.
        good &= (sign == signs[members]) | (step < _NEAR)
        good |= (new == old).all(axis=1)
        moved = members[good]
        states[moved], slopes[moved] = new[good], np.nan_to_num(new_slope[good], posinf=0, neginf=0)
        signs[moved], left[moved] = sign[good], left[moved] - step[good]
        steps[members] = step * np.where(good, _GROW, _SHRINK)
    # An end exactly at a branch point defeats Newton's method, but the tangent reaches it; not so at a fold.
    rest = left[:, None] * slopes
    near = (left < _NEAR) & (np.abs(rest) <= 10 * _NEAR * np.maximum(np.abs(states), typical)).all(axis=1)
    return np.where(near[:, None], states + rest, np.nan)


def falls_to_zero(old: Floats, new: Floats, misses: Floats) -> Bools:
    """Whether a step drops a small state to about zero, where the tangents do not lead. All are scaled.

    That is a jump across R0 = 1 to the disease-free equilibrium. It keeps the sign of det J, and other states
    may move far enough to hide it.
    """
    is_lost = (np.abs(new) < _MOST_DEVIATION * np.abs(old)) & (misses > 2 * _MOST_DEVIATION * np.abs(old))
    return np.asarray((is_lost & (np.abs(old) > SMALLEST_STATE)).any(axis=1))


def _orientations(equations: SteadyEquations, states: Floats, parameters: Floats) -> Floats:
    """The sign of det J; zero where there is no state."""
    signs, members = np.zeros(len(states)), np.flatnonzero(np.isfinite(states).all(axis=1))
    if equations.is_large:
        signs[members] = [determinant_sign(equations.jacobian(states[i], parameters[i])) for i in members]
    else:
        signs[members] = np.linalg.slogdet(equations.jacobian(states[members], parameters[members])).sign
    return signs


def _corrected(equations: SteadyEquations, guesses: Floats, parameters: Floats, scale: Floats) -> Floats:
    """Newton's method from each guess; NaN where it does not converge at once."""
    states, members = guesses.copy(), np.arange(len(guesses))
    for _ in range(_NEWTON_STEPS):
        points = states[members]
        steps = solve_rows(
            equations, points, parameters[members], equations.residual(points, parameters[members])
        )
        states[members] -= steps
        if not len(members := members[np.abs(steps / scale[members]).max(axis=1) > _CONVERGED]):
            break
    states[members] = np.nan
    return states


def solve_rows(equations: SteadyEquations, states: Floats, parameters: Floats, right: Floats) -> Floats:
    """J⁻¹ times each row of `right`: zero for a zero row, and otherwise NaN where J is singular."""
    solutions = np.where(right.any(axis=1, keepdims=True), np.nan, right)
    members = np.flatnonzero(right.any(axis=1) & np.isfinite(right).all(axis=1))
    if equations.is_large:
        for member in members:
            solutions[member] = solve(equations.jacobian(states[member], parameters[member]), right[member])
    elif len(members):
        jacobians = equations.jacobian(states[members], parameters[members])
        regular = np.isfinite(np.linalg.slogdet(jacobians).logabsdet)
        solutions[members[regular]] = solve(jacobians[regular], right[members[regular], :, None])[..., 0]
    return solutions
