"""From the crossings of the roots along a branch to its special points."""

from itertools import groupby, pairwise

import numpy as np

from contin.arrays import Floats
from contin.branches.family import BranchFamily
from contin.branches.problem import SAME_VALUE
from contin.normal_forms.points import SpecialPoint, branch_point, fold_point, hopf_point
from contin.numerics.zeros import singular_zero
from contin.roots.polishing import CANCELLATION
from contin.roots.tracking.crossing import AxisCrossing
from contin.roots.tracking.tracker import Tracking

# In scaled arclength. A touch is only the extremum of a cubic, which is good to about this much.
_SAME_EVENT = 1e-3
_TOUCH = "A root touches the imaginary axis. A crossing there and back cannot be excluded."
# Of its frequency. The error of a root is overrated some tens of times, so past this six digits are in doubt.
_BLURRED = 2e-5
_ROUNDED = "Rounding blurs the roots, so a Hopf point may have few digits, or be false. " + CANCELLATION
_HIDDEN_FOLD = (
    "A real root crosses zero though the branch is regular, since a total is conserved only at rest."
)


def events_of(family: BranchFamily, tracking: Tracking) -> list[AxisCrossing]:
    """The crossings, and an event without change wherever the branch turns and no root crosses."""
    events = tracking.crossings
    positions, headings = tracking.positions, family.headings(tracking.positions)
    is_followed = tracking.is_followed
    for first, last in pairwise(np.flatnonzero(headings)):
        if headings[first] == headings[last] or not is_followed[first:last].all():
            continue
        low, high = float(positions[first]), float(positions[last])
        real = [each for each in events if not each.root.imag > 0]
        inside = [each for each in real if each.change and low <= each.position <= high]
        # With a total that drifts, a root may cross close to a fold and yet not at it.
        if not any(not each.change % 2 or _is_singular(family, each) for each in inside):
            flat = positions[first + 1 : last].tolist()
            turn = (
                AxisCrossing(flat[len(flat) // 2], 0j, 0j, 0, (low, high))
                if flat
                else _turn(family, low, high)
            )
            reach = high - low if flat else _SAME_EVENT
            touches = [
                each for each in real if not each.change and abs(each.position - turn.position) <= reach
            ]
            events = [*(each for each in events if each not in touches), turn]
    merged = []
    events = sorted(events, key=lambda event: event.position)
    for sides, group in groupby(events, lambda event: _flat_stretch(family, tracking, event)):
        blurred = list(group)
        change = sum(event.change for event in blurred)
        if sides is None:
            merged += blurred
        elif change or not {positions[0], positions[-1]} & {*sides}:
            merged.append(blurred[len(blurred) // 2]._replace(change=change))
    return merged


def _flat_stretch(
    family: BranchFamily, tracking: Tracking, event: AxisCrossing
) -> tuple[float, float] | None:
    """The positions on either side of a degenerate real event at which the parameter has moved, or the ends.

    In between, as near x = 0 on p = 1 + x³, rounding sets the signs of the root and of the parameter's rate.
    So all such events there are one, and only the sides tell whether the branch turns.
    """
    if event.root != 0 or (event.change and not event.is_rough):
        return None
    positions, value = tracking.positions, family.between(event.bracket, event.position)[-1]
    has_moved = np.abs(family.along(positions)[0][:, -1] - value) > SAME_VALUE * abs(value)
    low = positions[has_moved & (positions < event.position)].max(initial=positions[0])
    high = positions[has_moved & (positions > event.position)].min(initial=positions[-1])
    is_flat = (~has_moved & (low <= positions) & (positions <= high)).any()
    return (float(low), float(high)) if is_flat else None


def _turn(family: BranchFamily, low: float, high: float) -> AxisCrossing:
    """Where the parameter's rate is zero, from either side: a pitchfork is singular."""

    def rate(position: float) -> float:
        return float(family.at(position)[1][-1])

    zero = singular_zero(rate, (low, high), (rate(low), rate(high)), (0.0, family.length))
    return AxisCrossing(zero.position, 0j, 0j, 0, (zero.samples[-2], zero.samples[-1]))


def point_of(family: BranchFamily, event: AxisCrossing) -> Floats:
    if event.root.imag > 0:
        return family.at(event.position)[0]
    point = family.between(event.bracket, event.position)
    return np.append(family.problem.space.states(point), point[-1])


def special_points(
    family: BranchFamily, tracking: Tracking, events: list[AxisCrossing]
) -> tuple[list[tuple[float, SpecialPoint]], list[tuple[Floats, str]]]:
    """The points as (position, point), and doubts as (point, sentence).

    A real root crosses zero at a fold, where the branch turns, and at a branch point, where it does not. On
    the side branch of a pitchfork the branch turns and the root only touches zero.
    """
    problem = family.problem
    points: list[tuple[float, SpecialPoint]] = []
    doubts = []
    for event in events:
        point = point_of(family, event)
        equilibrium = problem.space.equilibrium(point)
        sides = _flat_stretch(family, tracking, event) or event.bracket
        turns = np.prod([family.at(end)[1][-1] for end in sides]) < 0
        if event.root.imag > 0 and event.change:
            speed = event.speed / family.at(event.position)[1][-1]
            points.append(
                (event.position, hopf_point(equilibrium, problem.parameter, event.root.imag, speed))
            )
            if _is_blurred(tracking, event):
                doubts.append((point, _ROUNDED))
        elif event.root.imag > 0 or not (event.change or turns):
            doubts.append((point, _TOUCH))
        elif _is_singular(family, event):
            kind = fold_point if turns else branch_point
            points.append((event.position, kind(equilibrium, problem.parameter)))
        elif event.change % 2:
            doubts.append((point, _HIDDEN_FOLD))
        elif event.root.imag == 0:  # NaN marks an unresolved change, which the tracker has reported
            points.append((event.position, branch_point(equilibrium, problem.parameter)))
    return points, doubts


def _is_blurred(tracking: Tracking, event: AxisCrossing) -> bool:
    near = tracking.snapshots[int(np.abs(tracking.positions - event.position).argmin())]
    gaps = np.nan_to_num(np.abs(near.roots - event.root), nan=np.inf)
    return bool(gaps.size and near.errors[gaps.argmin()] > _BLURRED * event.root.imag)


def _is_singular(family: BranchFamily, event: AxisCrossing) -> bool:
    """Whether the determinant of the equilibrium equations changes sign.

    It does with each real crossing, unless a total is conserved only at rest.
    """
    equations = family.problem.equations
    if not family.problem.space.drifts or equations.is_large:
        return bool(event.change % 2)
    ends = [family.at(end)[0] for end in event.bracket]
    jacobians = [equations.jacobian(point[:-1], family.problem.space.parameters(point)) for point in ends]
    return bool(np.prod(np.linalg.slogdet(jacobians).sign) < 0)
