"""Carrying an equilibrium to other parameter values, many at once, and never past a fold."""

import logging

import numpy as np

from contin.arrays import Bools, Floats, Ints
from contin.equilibria.space import ParameterSpace
from contin.equilibria.steady import BACKWARD_ERROR
from contin.numerics.newton import NewtonControl, newton
from contin.numerics.steps import next_length

_log = logging.getLogger(__name__)

# As a share of the way, the step at which the equilibrium has ended. At a fold, half its digits are left.
SHORTEST = 1e-8
# The longest step in the box, and the most that a state may move in one: four samples of any feature.
_LONGEST, _LONGEST_MOVE = 0.25, 0.5
# The tangents at both ends must predict a step to this share of its move, as they do not across a jump. A
# little more is allowed for its length, or a state that turns back would need steps of no length.
_BEND, _BEND_BY_LENGTH = 0.25, 0.02
# As a share of its size, the least state whose loss is noticed. A smaller miss is let pass, to get round a
# corner of f; but not on slopes as steep as near a fold.
_SMALLEST_STATE, _STEEP = 1e-6, 1e4
# Only a step this short may change the sign of det f_x. Longer ones could jump between branches that nearly
# cross, and shorter ones would need Newton's method where it has no digits to spare.
_ACROSS_BRANCH_POINT = 3e-5
# From a predictor that passes the test above, Newton's method halves its error at once and is done in five.
_NEWTON = NewtonControl(tolerance=1e-9, iterations=6, contraction=0.5)
_ROUNDS = 600  # several times what it takes to creep up to a fold
_NEIGHBOURS = 12  # on a grid, all within two cells


def carry(
    space: ParameterSpace, points: Floats, targets: Floats, shortest: float = SHORTEST
) -> tuple[Floats, Bools]:
    """Each equilibrium (M, n + A) carried in a straight line to its target (M, A), and whether it got there.

    One that did not is left where it ceased to exist. It passes straight through branch points.
    """
    points, size = points.copy(), space.size
    if space.is_still:
        points[:, size:] = targets
        if space.only_delays:
            return points, np.ones(len(points), dtype=bool)
        imbalance = space.equations.imbalance(points[:, :size], space.parameters(points))
        return points, np.asarray((np.abs(imbalance) <= BACKWARD_ERROR).all(axis=1))
    left = np.linalg.norm((targets - points[:, size:]) / space.width, axis=1)
    headings = (targets - points[:, size:]) / np.where(left > 0, left, 1.0)[:, None]
    slopes, signs = space.velocities(points, headings)
    slopes = np.nan_to_num(slopes, posinf=0.0, neginf=0.0)
    unit = np.maximum(left, 1.0)  # a start far outside a small box is not to cost more steps
    lengths, least, may_grow = _LONGEST * unit, shortest * left, np.ones(len(left), dtype=bool)
    for _ in range(_ROUNDS):
        if not len(live := np.flatnonzero((left > 0) & (lengths >= least))):
            break
        old, slope, heading = points[live], slopes[live], headings[live]
        scale = np.maximum(np.abs(old[:, :size]), space.sizes)
        steepness = np.abs(slope[:, :size] / scale).max(axis=1) * unit[live]
        planned = np.minimum(lengths[live], unit[live] * np.minimum(_LONGEST, _LONGEST_MOVE / steepness))
        step = np.minimum(planned, left[live])
        new = old + step[:, None] * slope
        new[:, size:] = targets[live] - (left[live] - step)[:, None] * heading
        new[:, :size], converged = _corrected(space, new, scale)
        new_slope, sign = space.velocities(new, heading)
        predicted = step[:, None] * np.array([slope, new_slope])[..., :size] / scale
        flips, share = (sign * signs[live] < 0) & (new != old)[:, :size].any(axis=1), step / unit[live]
        slack = _BEND_BY_LENGTH * share + _SMALLEST_STATE * (~flips & (steepness < _STEEP))
        ratio = _error_ratios(old[:, :size] / scale, new[:, :size] / scale, predicted, slack)
        ratio = np.where(converged & ~(flips & (share > _ACROSS_BRANCH_POINT)), ratio, np.inf)
        good = ratio <= 1
        moved = live[good]
        points[moved], slopes[moved], signs[moved] = new[good], new_slope[good], sign[good]
        left[moved] -= step[good]
        lengths[live], may_grow[live] = next_length(step, ratio, may_grow[live]), good
    # A target exactly at a branch point defeats Newton's method, but the tangent reaches it; not a fold.
    rest = left[:, None] * slopes
    is_level = (np.abs(rest) <= 10 * _ACROSS_BRANCH_POINT * space.scale(points)).all(axis=1)
    arrived = (left <= 0) | (is_level & (left * shortest < _ACROSS_BRANCH_POINT * least))
    points[arrived, :size], points[arrived, size:] = (points + rest)[arrived, :size], targets[arrived]
    return points, arrived


def _corrected(space: ParameterSpace, guesses: Floats, scale: Floats) -> tuple[Floats, Bools]:
    equations, parameters = space.equations, space.parameters(guesses)

    def correction(states: Floats, members: Ints) -> tuple[Floats, Floats]:
        at = states, parameters[members]
        steps = equations.steps(equations.jacobian(*at), equations.residual(*at), scale[members])
        return steps, np.abs(steps / scale[members]).max(axis=1)

    solved = newton(correction, guesses[:, : space.size], _NEWTON)
    return solved.points, solved.converged


def _error_ratios(old: Floats, new: Floats, predicted: Floats, slack: Floats) -> Floats:
    """From scaled states, and the moves (2, M, n) that the tangents at the two ends predict."""
    misses = np.abs(new - old - predicted).max(axis=0)
    # A jump across R0 = 1 to the disease-free equilibrium keeps the sign of det f_x, and other states may
    # move far enough to hide it. It drops a small state to about zero, where the tangents do not lead.
    sizes = np.abs(old)
    is_lost = (np.abs(new) < _BEND * sizes) & (misses > 2 * _BEND * sizes) & (sizes > _SMALLEST_STATE)
    ratios = misses.max(axis=1) / (_BEND * np.abs(new - old).max(axis=1) + slack)
    return np.where(is_lost.any(axis=1), np.inf, ratios)


def reach(
    space: ParameterSpace,
    targets: Floats,
    known: Floats,
    shortest: float = SHORTEST,
    places: Floats | Ints | None = None,
) -> tuple[Floats, Floats]:
    """The space's equilibrium at parameters (M, A), with NaN states where it has none; and where it ended.

    It is carried in a straight line from the start, or failing that from the neighbours that it has reached,
    `known` points included. That leads around obstacles, and only around a cusp does the route matter.
    `places` of the targets and then the known points say which are neighbours; by default those in the box.
    """
    size, count = space.size, len(targets)
    points, arrived = carry(space, np.tile(space.start, (count, 1)), targets, shortest)
    if not arrived.all() and not space.is_still and count + len(known) > 1:
        from scipy.spatial import KDTree

        points, arrived = np.vstack([points, known]), np.append(arrived, np.ones(len(known), dtype=bool))
        if places is None:
            places = (np.vstack([targets, known[:, size:]]) - space.low) / space.width
        lost, fresh = np.flatnonzero(~arrived), arrived.copy()
        near = KDTree(places).query(places[lost], k=min(len(places), _NEIGHBOURS + 1))[1]
        goals, sources = lost.repeat(near.shape[1]), near.ravel()
        while True:
            # One with a state that has all but vanished may be a disease-free neighbour: it must not spread.
            fresh &= (np.abs(points[:, :size]) >= _SMALLEST_STATE * np.abs(space.origin.state)).all(axis=1)
            if not len(tries := np.flatnonzero(fresh[sources] & ~arrived[goals])):
                break
            found, success = carry(space, points[sources[tries]], targets[goals[tries]], shortest)
            reached, nearest = np.unique(goals[tries[success]], return_index=True)
            _log.debug("Carried the equilibrium around an obstacle to %d more points", len(reached))
            points[reached], arrived[reached] = found[success][nearest], True
            fresh = np.isin(np.arange(len(points)), reached)
        points, arrived = points[:count], arrived[:count]
    ends = points[~arrived]
    if space.derivatives.system.varying_slots:  # with a negative delay it is no equilibrium of the model
        arrived = arrived & space.linearisation(points).reads.is_causal
    points[~arrived, :size], points[:, size:] = np.nan, targets
    return points, ends[~space.has_escaped(ends)]
