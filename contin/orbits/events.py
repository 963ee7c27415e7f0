"""Folds, period doublings, torus points and branch points inside the steps of a path."""

from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np
from scipy.optimize import linear_sum_assignment, minimize_scalar

from contin.continuation.corrector import locate, within
from contin.continuation.problem import Node, Step
from contin.errors import ConvergenceError
from contin.orbits.cycle import VALUE, Cycle
from contin.orbits.equations import OrbitEquations
from contin.orbits.floquet import Floquet
from contin.orbits.problem import STILL

Event: TypeAlias = tuple[str, Node[Cycle]]

_EQUATIONS = OrbitEquations()
# Events that stay together through this many halvings of a step are one, as under a symmetry.
_HALVINGS = 12
# In scaled length. Newton's method is singular at a branch point, so that is bracketed and not hit.
_PRECISION, _BRANCH_POINT_HALVINGS = 1e-9, 8
# At a Hopf point or the start of a doubled branch a second multiplier is 1, so this part of the step is left out.
_BLIND_PART = 1 / 16


def searchable(step: Step[Cycle], singular_start: bool, singular_end: bool) -> Step[Cycle]:
    """The step, less the neighbourhoods of ends at which its tests vanish."""
    start = within(_EQUATIONS, step, _BLIND_PART * singular_start)
    return Step(start, within(_EQUATIONS, step, 1 - _BLIND_PART * singular_end))


def events_in(step: Step[Cycle], neighbours: Sequence[Step[Cycle] | None]) -> list[Event]:
    """The events in order. The steps before and after show whether a multiplier may cross and come back."""
    turn = _excursion(step, *neighbours)
    parts = [step] if turn is None else [Step(step.start, turn), Step(turn, step.end)]
    return [event for part in parts for event in _separated(part, _HALVINGS)]


def _separated(step: Step[Cycle], halvings: int) -> Iterator[Event]:
    before, after = step.start.data.floquet, step.end.data.floquet
    paces = _pace(step.start), _pace(step.end)
    folds = paces[0] * paces[1] < 0 and min(map(abs, paces)) > STILL
    index = min(before.outside, after.outside)
    # A side of the circle that is within the error says nothing: such are the changes that a new mesh makes.
    clear = [abs(end.excess(index)) / end.margin for end in (before, after)]
    crosses = before.outside != after.outside and max(clear) > 1 and min(clear) > 0.1
    if halvings and max(before.margin, after.margin) < 0.1 and _event_count(before, after) > 1:
        middle = within(_EQUATIONS, step, 0.5)
        yield from _separated(Step(step.start, middle), halvings - 1)
        yield from _separated(Step(middle, step.end), halvings - 1)
    elif folds:
        yield "fold", locate(_EQUATIONS, step, _pace, _PRECISION)[1]
    elif crosses:
        yield _crossing(step, index)


def _pace(node: Node[Cycle]) -> float:
    return float(node.tangent[VALUE] / node.scale[VALUE])


def _event_count(before: Floquet, after: Floquet) -> int:
    """The fewest events that would take one set of multipliers to the other."""
    first, second = (end.others / (1 + np.abs(end.others)) for end in (before, after))
    rows, columns = linear_sum_assignment(np.abs(first[:, None] - second) ** 2)
    first, second = before.others[rows], after.others[columns]
    crossed = (np.abs(first) > 1) != (np.abs(second) > 1)
    matched = int((crossed & (first.imag >= 0)).sum())
    both = np.concatenate([before.others, after.others])
    real = both.real[both.imag == 0]
    parities = int((real > 1).sum()) % 2 + int((real < -1).sum()) % 2
    return max(matched, parities, (abs(after.outside - before.outside) + 1) // 2)


def _crossing(step: Step[Cycle], index: int) -> Event:
    """The point at which the multiplier at this place, in order of modulus, has modulus one."""

    def excess(node: Node[Cycle]) -> float:
        return node.data.floquet.excess(index)

    ends = step.start, step.end
    outside = [end.data.floquet.others[: end.data.floquet.outside] for end in ends]
    if sum(int(((values.imag == 0) & (values.real > 0)).sum()) for values in outside) % 2:
        # In a canard explosion the parameter turns by less than rounding.
        return "fold" if min(abs(_pace(end)) for end in ends) <= STILL else "branch_point", _bracketed(
            step, index
        )
    node = locate(_EQUATIONS, step, excess, _PRECISION)[1]
    multiplier = node.data.floquet.others[index]
    if abs(multiplier.imag) > 1e-5:
        return "torus", node
    return "period_doubling" if multiplier.real < 0 else "branch_point", node


def _bracketed(step: Step[Cycle], index: int) -> Node[Cycle]:
    """The crossing at +1, interpolated between solutions on either side of it."""
    from dataclasses import replace

    for _ in range(_BRANCH_POINT_HALVINGS):
        try:
            middle = within(_EQUATIONS, step, 0.5)
        except ConvergenceError:
            break
        if not abs(_pace(middle) - _pace(step.start)) < 0.5:
            break
        is_past = middle.data.floquet.excess(index) * step.start.data.floquet.excess(index) < 0
        step = Step(step.start, middle) if is_past else Step(middle, step.end)
    first, last = (end.data.floquet.excess(index) for end in (step.start, step.end))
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
    if predicted.min() > least / 2:
        return None
    found = minimize_scalar(
        lambda fraction: clearance(within(_EQUATIONS, step, fraction)), bounds=(0, 1), options={"xatol": 1e-3}
    )
    return within(_EQUATIONS, step, found.x) if found.fun < -margin else None
