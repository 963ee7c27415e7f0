"""Where stability changes along a path: folds, period doublings, torus points and branch points."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from contin.continuation.events import may_hide_zeros
from contin.continuation.path import Path
from contin.continuation.problem import Node
from contin.errors import ConvergenceError
from contin.orbits.branch.arcs import with_value
from contin.orbits.branch.points import LIMIT, REGULAR, OrbitPoint
from contin.orbits.branch.problem import STILL, VALUE, value_rate
from contin.orbits.branch.resonance import may_resonate, may_return
from contin.orbits.collocation.adaptation import adapted
from contin.orbits.collocation.cycle import Cycle
from contin.orbits.collocation.floquet import Floquet
from contin.orbits.orbit import orbit_of

# Events within this part of a step are one: it leaves their multipliers about 1e-4 apart.
_SIMULTANEOUS = 2.0**-12
# In scaled length: a tenth of the default error of the orbits themselves.
_PRECISION = 1e-9
# Where a branch is born a second multiplier is 1. This part of a step away it is some 1e-5 off, and readable.
_BLIND_PART = 1 / 16
# Each approach goes three times nearer. After these, the parameter is within rounding of the limit's.
_APPROACHES = 6
# With a wider margin, as beside a homoclinic loop, the trivial multiplier's error says little of the others'.
_ACCURATE = 1e-2
# Along the tangent this far, a multiplier has left its margin, and the error of leaving the curve has not.
_ASIDE = 1e-4
# An orbit this near an event adds nothing to it but a stretch too short for its stability to be decided.
_BESIDE = 1e-5
# A start that was itself located as an event is this near it again: a hundred times the precision.
_AT_START = 100 * _PRECISION
# An error of 1e-10 splits a double real multiplier by its square root, into a pair this far from the axis.
_REAL = 1e-5
# Multipliers that stay this close over a step are equal by a symmetry: no coincidence lasts to eight digits.
_SAME = 1e-8


class _Mark(NamedTuple):
    position: float
    kind: str
    node: Node[Cycle]


class Searched(NamedTuple):
    points: tuple[OrbitPoint, ...]
    stabilities: tuple[str, ...]  # between each point and the next
    unsearched: tuple[
        float, ...
    ]  # values near which the search failed, or its findings contradict each other


def searched(
    path: Path[Cycle], limits: tuple[bool, bool], interval: tuple[float, float], tolerance: float
) -> Searched:
    """The path's orbits and events. `limits` says whether each end is a Hopf point or a period doubling."""
    marks = [_Mark(at, REGULAR, node) for at, node in zip(path.positions, path.nodes, strict=True)]
    marks[0] = _Mark(0.0, LIMIT if limits[0] else REGULAR, path.nodes[0])
    if path.steps:  # no step set out from the last node, so its mesh is still that of the one before
        last = path.nodes[-1]
        last = last if limits[1] else adapted(last, tolerance, last.point[VALUE] in interval)
        marks[-1] = _Mark(path.length, LIMIT if limits[1] else REGULAR, last)
    events, unsearched = _special_points(path, limits)
    if events and not limits[0] and events[0].position < _AT_START:  # the start itself is that event
        marks[0] = marks[0]._replace(kind=events.pop(0).kind)
    marks[1:-1] = [
        mark for mark in marks[1:-1] if all(abs(mark.position - event.position) > _BESIDE for event in events)
    ]
    marks = sorted(marks[:-1] + events, key=lambda mark: mark.position) + marks[-1:]
    for index in range(1, len(marks) - 1):  # a node may have landed on an event, which neither step then sees
        if all(mark.kind == REGULAR for mark in marks[index - 1 : index + 2]):
            marks[index] = marks[index]._replace(kind=kind_at(marks[index].node))
    points = []
    for _, kind, node in marks:
        inside = float(np.clip(node.point[VALUE], *interval))  # rounding must not make a delay negative
        points.append(OrbitPoint(kind, orbit_of(with_value(node, inside))))
    stabilities = tuple(_stability(path, *ends) for ends in pairwise(marks))
    return Searched(tuple(points), stabilities, (*unsearched, *_unexplained(marks)))


def kind_at(node: Node[Cycle]) -> str:
    """The event on which a node lies, if any. Neither path from it sees the multiplier change side."""
    floquet = node.data.floquet
    critical = floquet.others[np.abs(np.abs(floquet.others) - 1).argmin()]
    if not abs(abs(critical) - 1) < floquet.margin < _ACCURATE:
        return REGULAR
    sides = (replace(node.data, point=node.point + side * node.tangent).floquet for side in (-_ASIDE, _ASIDE))
    if len({side.unstable_count for side in sides}) == 1:
        return REGULAR
    is_fold = crossing_kind(critical) == "branch_point" and abs(value_rate(node)) < _ASIDE
    return "fold" if is_fold else crossing_kind(critical)


def _stability(path: Path[Cycle], *ends: _Mark) -> str:
    """That on which the regular ends agree; without one that is decided, that of the middle."""
    verdicts = {end.node.data.floquet.stability for end in ends if end.kind == REGULAR} - {"undecided"}
    if verdicts:
        return verdicts.pop() if len(verdicts) == 1 else "undecided"
    try:
        return path.node_at((ends[0].position + ends[1].position) / 2).data.floquet.stability
    except ConvergenceError:
        return "undecided"


def _special_points(path: Path[Cycle], limits: tuple[bool, bool]) -> tuple[list[_Mark], list[float]]:
    marks: list[_Mark] = []
    unsearched: list[float] = []
    for low, high in pairwise(path.positions):
        first, last = limits[0] and low == 0, limits[1] and high == path.length
        shortest = max(_SIMULTANEOUS * (high - low), 10 * _PRECISION)
        try:
            start = _beside_limit(path, low, high, unsearched) if first else path.add(low)
            end = _beside_limit(path, high, low, unsearched) if last else path.add(high)
            index = path.nodes.index(start)
            while path.nodes[index] is not end:
                left, right = path.positions[index : index + 2]
                may_hide = right - left > shortest and _may_hide_events(path, index, first or last)
                if may_hide or (right - left > 10 * _PRECISION and may_resonate(path.steps[index])):
                    path.add((left + right) / 2)
                else:
                    marks += _event(path, index)
                    index += 1
        except ConvergenceError:
            unsearched.append(float(path.nodes[path.index(low)].data.values[-1]))
    return marks, unsearched


def _beside_limit(path: Path[Cycle], limit: float, far: float, unsearched: list[float]) -> Node[Cycle]:
    """A node so near the limit that no event is left between them.

    The parameter is even in the distance s, so its rate over s is a + b·s². A fold makes the two differ in
    sign. Other events show in the multipliers at the limit itself.
    """
    at_limit, outer = _outside_but_one(path.add(limit).data.floquet), path.add(far)
    before, distance = far - limit, _BLIND_PART * (far - limit)
    for _ in range(_APPROACHES):
        node = path.add(limit + distance)
        bend, outer_bend = value_rate(node) / distance, value_rate(outer) / before
        at_zero = bend - (outer_bend - bend) / ((before / distance) ** 2 - 1)
        may_fold = abs(value_rate(node)) > STILL and at_zero / bend < 0.5
        counts = _outside_but_one(node.data.floquet)
        if not may_fold and counts[0] <= at_limit[1] and at_limit[0] <= counts[1]:
            return node
        outer, before, distance = node, distance, distance / 3
    unsearched.append(float(node.point[VALUE]))
    return node


def _outside_but_one(floquet: Floquet) -> tuple[int, int]:
    """The least and the most multipliers that are outside the circle, without the one that is nearest 1."""
    moduli = np.abs(np.delete(floquet.others, np.abs(floquet.others - 1).argmin()))
    return int((moduli > 1 + floquet.margin).sum()), int((moduli > 1 - floquet.margin).sum())


def _unexplained(marks: list[_Mark]) -> Iterator[float]:
    """Where neighbouring orbits clearly differ in their unstable multipliers, with no event between them."""
    for ends in pairwise(marks):
        if ends[0].kind == ends[1].kind == REGULAR:
            sides = [end.node.data.floquet for end in ends]
            possible = [(np.abs(side.others) > 1 - side.margin).sum() for side in sides]
            is_accurate = max(side.margin for side in sides) < _ACCURATE
            if is_accurate and max(side.unstable_count for side in sides) > min(possible):
                yield from (float(end.node.point[VALUE]) for end in ends)


def _may_hide_events(path: Path[Cycle], index: int, is_beside_limit: bool) -> bool:
    """Whether a step has several events, or its neighbours show that a multiplier may cross and come back."""
    step = path.steps[index]
    before, after = step.start.data.floquet, step.end.data.floquet
    margin, outside = max(before.margin, after.margin), before.outside
    if margin < 0.1 and not _twins(before, after) and event_count(before, after) > 1:
        return True

    def clearance(floquet: Floquet) -> float:
        return min(-floquet.excess(outside), floquet.excess(outside - 1) if outside else np.inf)

    # A multiplier touches the circle at a limit and where the parameter turns, and halving would hit it.
    turns = value_rate(step.start) * value_rate(step.end) < 0
    if may_return(step, is_beside_limit or turns):
        return True
    if is_beside_limit or turns or min(clearance(before), clearance(after)) <= margin:
        return False
    near = slice(max(index - 1, 0), index + 3)
    clearances = np.array([clearance(node.data.floquet) for node in path.nodes[near]])
    return index - near.start in may_hide_zeros(np.diff(path.positions[near]), clearances)


def _event(path: Path[Cycle], index: int) -> Iterator[_Mark]:
    """That of a step which has at most one."""
    step = path.steps[index]
    before, after = step.start.data.floquet, step.end.data.floquet
    rates, critical = (value_rate(step.start), value_rate(step.end)), min(before.outside, after.outside)
    # A side of the circle that is within the error says nothing: such are the changes that a new mesh makes.
    clear = [abs(end.excess(critical)) / end.margin for end in (before, after)]
    # Where no multiplier can bear a fold out, as beside a homoclinic loop, a turn may be the mesh's error.
    noise = float(step.end.data.errors.max()) if max(before.margin, after.margin) == np.inf else 0.0
    passes_one = _real_beyond(1, before, after) % 2 == 1
    is_still = min(map(abs, rates)) <= STILL or max(map(abs, rates)) * step.length <= noise

    def excess(node: Node[Cycle]) -> float:
        return node.data.floquet.excess(critical)

    def growth(node: Node[Cycle]) -> float:
        """Smooth at its zero, unlike the excess, as interpolation needs."""
        return float(np.log(np.abs(node.data.floquet.others[: critical + 1]).min()))

    if rates[0] * rates[1] < 0 and not is_still:
        # The parameter also turns at the tip of a pitchfork, where a multiplier only touches 1.
        touches = not passes_one and all(np.abs(e.others - 1).min() > e.margin for e in (before, after))
        position, node = path.locate(value_rate, index, touches, _PRECISION, may_interpolate=False)
        yield _Mark(position, "branch_point" if touches else "fold", node)
    elif before.outside != after.outside and max(clear) > 1 and min(clear) > 0.1:
        is_singular = passes_one or {*map(crossing_kind, _twins(before, after))} == {"branch_point"}
        test = growth if is_singular and min(len(before.others), len(after.others)) > critical else excess
        position, node = path.locate(test, index, is_singular, _PRECISION, may_interpolate=False)
        kind = "branch_point" if is_singular else crossing_kind(node.data.floquet.others[critical])
        # In a canard explosion the parameter turns by less than rounding.
        yield _Mark(position, "fold" if passes_one and is_still else kind, node)


def _twins(before: Floquet, after: Floquet) -> list[complex]:
    """A repeated multiplier at both ends, if it alone changes side. Halving the step would never split it."""
    first, last = sorted((before.outside, after.outside))
    groups = [end.others[first:last] for end in (before, after)]
    if last - first < 2 or any(len(group) < last - first for group in groups):
        return []
    if any(np.ptp(group.real) + np.ptp(np.abs(group.imag)) > _SAME for group in groups):
        return []
    copies = (last - first) // (2 if crossing_kind(groups[0][0]) == "torus" else 1)
    return [group[0] for group in groups] if 1 < copies == event_count(before, after) else []


def crossing_kind(multiplier: complex) -> str:
    if abs(multiplier.imag) > _REAL:
        return "torus"
    return "period_doubling" if multiplier.real < 0 else "branch_point"


def _real_beyond(side: int, before: Floquet, after: Floquet) -> int:
    """The number of real multipliers past +1 or -1, at both ends together. It is odd if one crossed there."""
    both = np.concatenate([before.others, after.others])
    return int(((both.imag == 0) & (side * both.real > 1)).sum())


def event_count(before: Floquet, after: Floquet) -> int:
    """The fewest events that would take one set of multipliers to the other."""
    first, second = (end.others / (1 + np.abs(end.others)) for end in (before, after))
    rows, columns = linear_sum_assignment(np.abs(first[:, None] - second) ** 2)
    first, second = before.others[rows], after.others[columns]
    crossed = (np.abs(first) > 1) != (np.abs(second) > 1)
    matched = int((crossed & (first.imag >= 0)).sum())
    parities = _real_beyond(1, before, after) % 2 + _real_beyond(-1, before, after) % 2
    return max(matched, parities, (abs(after.outside - before.outside) + 1) // 2)
