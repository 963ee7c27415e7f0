"""Folds, period doublings, torus points and branch points inside the steps of a path."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from scipy.optimize import linear_sum_assignment, minimize_scalar

from contin.continuation.corrector import locate, within
from contin.continuation.problem import Node, Step
from contin.errors import ConvergenceError
from contin.orbits.branch.problem import STILL, VALUE
from contin.orbits.collocation.cycle import Cycle
from contin.orbits.collocation.equations import EQUATIONS
from contin.orbits.collocation.floquet import Floquet

Event: TypeAlias = tuple[str, Node[Cycle]]

# Events that stay together through this many halvings of a step are one.
_HALVINGS = 12
# In scaled length. Newton's method is singular at a branch point, so that is bracketed and not hit.
_PRECISION, _BRANCH_POINT_HALVINGS = 1e-9, 8
# Where a branch is born a second multiplier is 1, so this part of the step is left out.
_BLIND_PART = 1 / 16
# Rounding can split a double real multiplier into a complex pair this far from the axis.
_REAL = 1e-5
# Multipliers that stay this close over a step are equal by a symmetry.
_SAME = 1e-8


def searchable(step: Step[Cycle], singular_start: bool, singular_end: bool) -> Step[Cycle]:
    """The step, less the neighbourhoods of ends at which its tests vanish."""
    start = within(EQUATIONS, step, _BLIND_PART * singular_start)
    return Step(start, within(EQUATIONS, step, 1 - _BLIND_PART * singular_end))


def events_in(step: Step[Cycle], neighbours: Sequence[Step[Cycle] | None]) -> list[Event]:
    """The events in order. The steps before and after show whether a multiplier may cross and come back."""
    turn = _excursion(step, *neighbours)
    parts = [step] if turn is None else [Step(step.start, turn), Step(turn, step.end)]
    return [event for part in parts for event in _separated(part, _HALVINGS)]


def _separated(step: Step[Cycle], halvings: int) -> Iterator[Event]:
    before, after = step.start.data.floquet, step.end.data.floquet
    rates = _value_rate(step.start), _value_rate(step.end)
    index = min(before.outside, after.outside)
    # A side of the circle that is within the error says nothing: such are the changes that a new mesh makes.
    clear = [abs(end.excess(index)) / end.margin for end in (before, after)]
    passes_one = _real_beyond(1, before, after) % 2
    is_accurate, twins = max(before.margin, after.margin) < 0.1, _twins(before, after)
    if halvings and is_accurate and not twins and _event_count(before, after) > 1:
        middle = within(EQUATIONS, step, 0.5)
        yield from _separated(Step(step.start, middle), halvings - 1)
        yield from _separated(Step(middle, step.end), halvings - 1)
    elif rates[0] * rates[1] < 0 and min(map(abs, rates)) > STILL:
        # The parameter also turns at the tip of a pitchfork, where a multiplier only touches 1.
        touches = not passes_one and all(np.abs(e.others - 1).min() > e.margin for e in (before, after))
        if touches:
            yield "branch_point", _bracketed(step, _value_rate)
        else:
            yield "fold", locate(EQUATIONS, step, _value_rate, _PRECISION)[1]
    elif before.outside != after.outside and max(clear) > 1 and min(clear) > 0.1:

        def excess(node: Node[Cycle]) -> float:
            return node.data.floquet.excess(index)

        if passes_one:  # in a canard explosion the parameter turns by less than rounding
            yield "fold" if min(map(abs, rates)) <= STILL else "branch_point", _bracketed(step, excess)
        elif twins and all(_kind(multiplier) == "branch_point" for multiplier in twins):
            yield "branch_point", _bracketed(step, excess)
        else:
            node = locate(EQUATIONS, step, excess, _PRECISION)[1]
            yield _kind(node.data.floquet.others[index]), node


def _twins(before: Floquet, after: Floquet) -> list[complex]:
    """A repeated multiplier at both ends, if it alone changes side. Halving the step would never split it."""
    first, last = sorted((before.outside, after.outside))
    groups = [end.others[first:last] for end in (before, after)]
    if last - first < 2 or any(len(group) < last - first for group in groups):
        return []
    if any(np.ptp(group.real) + np.ptp(np.abs(group.imag)) > _SAME for group in groups):
        return []
    copies = (last - first) // (2 if _kind(groups[0][0]) == "torus" else 1)
    return [group[0] for group in groups] if 1 < copies == _event_count(before, after) else []


def _kind(multiplier: complex) -> str:
    if abs(multiplier.imag) > _REAL:
        return "torus"
    return "period_doubling" if multiplier.real < 0 else "branch_point"


def _real_beyond(side: int, before: Floquet, after: Floquet) -> int:
    """The number of real multipliers past +1 or -1, at both ends together. It is odd if one crossed there."""
    both = np.concatenate([before.others, after.others])
    return int(((both.imag == 0) & (side * both.real > 1)).sum())


def _value_rate(node: Node[Cycle]) -> float:
    return float(node.tangent[VALUE] / node.scale[VALUE])


def _event_count(before: Floquet, after: Floquet) -> int:
    """The fewest events that would take one set of multipliers to the other."""
    first, second = (end.others / (1 + np.abs(end.others)) for end in (before, after))
    rows, columns = linear_sum_assignment(np.abs(first[:, None] - second) ** 2)
    first, second = before.others[rows], after.others[columns]
    crossed = (np.abs(first) > 1) != (np.abs(second) > 1)
    matched = int((crossed & (first.imag >= 0)).sum())
    parities = _real_beyond(1, before, after) % 2 + _real_beyond(-1, before, after) % 2
    return max(matched, parities, (abs(after.outside - before.outside) + 1) // 2)


def _bracketed(step: Step[Cycle], test: Callable[[Node[Cycle]], float]) -> Node[Cycle]:
    """The zero of `test` at a branch point, interpolated between solutions on either side of it."""
    for _ in range(_BRANCH_POINT_HALVINGS):
        try:
            middle = within(EQUATIONS, step, 0.5)
        except ConvergenceError:
            break
        if middle.normal @ step.start.tangent < 0.9:  # it fell on the other branch
            break
        step = Step(step.start, middle) if test(middle) * test(step.start) < 0 else Step(middle, step.end)
    first, last = test(step.start), test(step.end)
    point = step.interpolated(first / (first - last))
    return Node(point, step.start.tangent, step.start.scale, replace(step.start.data, point=point))


def _excursion(
    step: Step[Cycle], previous: Step[Cycle] | None, following: Step[Cycle] | None
) -> Node[Cycle] | None:
    """A solution inside the step with another number of unstable multipliers than its ends have."""
    outside = step.start.data.floquet.outside

    def clearance(node: Node[Cycle]) -> float:
        floquet = node.data.floquet
        return min(-floquet.excess(outside), floquet.excess(outside - 1) if outside else np.inf)

    samples = [(0.0, step.start), (1.0, step.end)]
    if previous is not None:
        samples.append((-previous.length / step.length, previous.start))
    if following is not None:
        samples.append((1 + following.length / step.length, following.end))
    fractions, values = [fraction for fraction, _ in samples], [clearance(node) for _, node in samples]
    least, margin = min(values[:2]), max(node.data.floquet.margin for _, node in samples[:2])
    if least <= margin:
        return None
    predicted = np.polyval(np.polyfit(fractions, values, len(values) - 1), np.linspace(0, 1, 11))
    dips = predicted.min() < least - margin or (len(values) == 4 and least == min(values))
    if not dips or predicted.min() > (max(values) - predicted.min()) / 2:
        return None
    found = minimize_scalar(
        lambda fraction: clearance(within(EQUATIONS, step, fraction)), bounds=(0, 1), options={"xatol": 1e-3}
    )
    return within(EQUATIONS, step, found.x) if found.fun < -margin else None
