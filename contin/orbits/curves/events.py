"""The codimension-two points on a traced curve of orbit bifurcations."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from contin.continuation.path import Path
from contin.continuation.problem import Node, Step
from contin.errors import ConvergenceError
from contin.orbits.branch.events import crossing_kind, event_count
from contin.orbits.collocation.cycle import Cycle
from contin.orbits.collocation.floquet import Floquet, by_modulus
from contin.orbits.curves.conditions import ANGLE, VALUES, kind_of, multiplier_of

# By the curve's kind and that of the other crossing, in either order.
_MEETINGS = {
    frozenset(kinds): name
    for *kinds, name in [
        ("fold", "resonance_1_1"),
        ("period_doubling", "resonance_1_2"),
        ("torus", "double_torus"),
        ("fold", "period_doubling", "fold_flip"),
        ("fold", "torus", "fold_torus"),
        ("period_doubling", "torus", "flip_torus"),
    ]
}
# The strong resonances, by the angle in twelfths of a turn.
_RESONANCES = {0: 1, 3: 4, 4: 3, 6: 2, 8: 3, 9: 4}
# Multipliers this near a repeated one share its Jordan block: an error of 1e-6 parts three by its cube root.
_ENTANGLED = 3e-2
# In scaled length: a tenth of the default error of the orbits themselves.
_PRECISION = 1e-9
# Events within this part of a step are one.
_SIMULTANEOUS = 2.0**-6
# At a cusp the parameters stand still. At a mere bend they keep more than this part of their speed.
_STANDSTILL = 1e-2


class CurveMark(NamedTuple):
    position: float
    kind: str
    node: Node[Cycle]


def other_multipliers(cycle: Cycle) -> Floquet:
    """Without the trivial ones and those that the curve holds. The product of these gives the error."""
    held, floquet = multiplier_of(cycle), cycle.floquet
    targets = np.array([*np.ones(len(floquet.trivial)), held, *[held.conjugate()] * cycle.family.angles])
    others, taken = floquet.computed, np.zeros(len(targets), dtype=complex)
    for index, target in enumerate(targets):
        nearest = np.abs(others - target).argmin()
        taken[index], others = others[nearest], np.delete(others, nearest)
    for side in (1, -1):
        own, near = np.abs(targets - side) < _ENTANGLED, np.abs(others - side) < _ENTANGLED
        if own.any() and near.sum() == 1:
            others[near] = (others[near] * taken[own].prod() / targets[own].prod()).real
            taken[own] = targets[own]
    error = abs(taken.prod() / targets.prod() - 1)
    return Floquet(np.array([1 + error]), by_modulus(others), floquet.computed)


def marks_on(path: Path[Cycle], ends_at_limit: bool) -> tuple[list[CurveMark], list[Node[Cycle]]]:
    """The points in order, and the nodes after which the search failed. Steps with several are halved."""
    marks: list[CurveMark] = []
    failures, index = [], 0
    shortest = _SIMULTANEOUS * np.diff(path.positions).min(initial=np.inf)
    if ends_at_limit and path.steps:  # where multipliers lie on the circle, and nothing can be solved for
        path.halve([len(path.steps) - 1])
        path.halve([len(path.steps) - 1])
    while index < len(path.steps) - ends_at_limit:
        step = path.steps[index]
        before, after = (other_multipliers(end.data) for end in (step.start, step.end))
        is_accurate = max(before.margin, after.margin) < 0.1 and len(before.others) and len(after.others)
        is_crowded = (is_accurate and event_count(before, after) > 1) or _may_turn_twice(step)
        if is_crowded and step.length > shortest and path.halve([index]):
            continue
        for search in (partial(_crossing, before, after), _cusp, _resonances):
            try:
                marks += search(path, index)
            except ConvergenceError:
                failures.append(step.start)
        index += 1
    return sorted(marks, key=lambda mark: mark.position), failures


def _located(
    path: Path[Cycle], index: int, test: Callable[[Node[Cycle]], float], is_singular: bool = False
) -> tuple[float, Node[Cycle]]:
    return path.locate(test, index, is_singular, _PRECISION)


def _crossing(before: Floquet, after: Floquet, path: Path[Cycle], index: int) -> Iterator[CurveMark]:
    """Where another multiplier passes the unit circle."""
    place = min(before.outside, after.outside)
    clear = [abs(end.excess(place)) / end.margin for end in (before, after)]
    if before.outside != after.outside and max(clear) > 1 and min(clear) > 0.1:
        position, node = _located(path, index, lambda node: other_multipliers(node.data).excess(place))
        other = crossing_kind(other_multipliers(node.data).others[place]).replace("branch_point", "fold")
        yield CurveMark(position, _MEETINGS[frozenset((kind_of(node.data.family), other))], node)


def _onward(first: Node[Cycle], node: Node[Cycle]) -> float:
    """The parameters' speed, in the direction that they have at `first`."""
    direction, rates = ((each.tangent / first.scale)[VALUES] for each in (first, node))
    return float(direction @ rates / np.linalg.norm(direction))


def _may_turn_twice(step: Step[Cycle]) -> bool:
    """Whether the parameters slow down in a step whose ends head the same way, as between two cusps."""
    if kind_of(step.start.data.family) != "fold" or not _onward(step.start, step.end) > 0:
        return False
    along = (step.cubic() / step.start.scale)[1:, VALUES] @ (step.start.tangent / step.start.scale)[VALUES]
    speeds = np.linspace(0, 1, 9)[:, None] ** np.arange(3) @ (along * [1, 2, 3])
    return bool(speeds.min() < 0.5 * speeds[[0, -1]].min())


def _cusp(path: Path[Cycle], index: int) -> Iterator[CurveMark]:
    step = path.steps[index]
    if kind_of(step.start.data.family) == "fold" and _onward(step.start, step.end) < 0:
        position, node = _located(path, index, partial(_onward, step.start))
        *ends, speed = (_onward(each, each) for each in (step.start, step.end, node))
        if not speed > _STANDSTILL * max(ends):
            yield CurveMark(position, "cusp", node)


def _resonances(path: Path[Cycle], index: int) -> Iterator[CurveMark]:
    """Where a torus curve's multiplier is a root of unity of order at most four."""
    step, twelfth = path.steps[index], np.pi / 6
    if not step.start.data.family.angles:
        return
    low, high = sorted(end.point[ANGLE] / twelfth for end in (step.start, step.end))
    for count in range(int(np.floor(low)) + 1, int(np.floor(high)) + 1):
        if order := _RESONANCES.get(count % 12):
            test = partial(lambda angle, node: node.point[ANGLE] - angle, count * twelfth)
            position, node = _located(path, index, test, is_singular=order < 3)
            yield CurveMark(position, f"resonance_1_{order}", node)
