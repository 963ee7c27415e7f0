"""Pseudo-arclength continuation (Keller, 1977): the one loop behind every branch and curve."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from contin.continuation.corrector import at_value, correct, crossings
from contin.continuation.problem import Data, Ending, Node, Path, Problem, Step, StepControl

Bounds: TypeAlias = Mapping[int, tuple[float, float]]

_GROWTH, _SAFETY = 2.0, 0.75
# How near, in scaled length, the curve must come to its start to count as closed.
_SAME_POINT = 1e-6


def trace(problem: Problem[Data], start: Node[Data], bounds: Bounds, control: StepControl) -> Path[Data]:
    """Follow the curve along start's tangent, until a coordinate lands exactly on one of its `bounds`."""
    steps: list[Step[Data]] = []

    def ended(ending: Ending, reason: str = "") -> Path[Data]:
        return Path(start, tuple(steps), ending, reason or ending.value)

    base, length, growth = start, control.first, _GROWTH
    while not _is_leaving(base, bounds):
        if len(steps) >= control.max_steps:
            return ended(Ending.TOO_LONG)
        if length < control.smallest:
            return ended(Ending.STALLED)
        step = _advance(problem, base, length, bounds, control, steps[-1] if steps else None)
        strain = np.inf if step is None else _strain(problem, step, control)
        if step is None or not strain <= 1:
            tried = length if step is None else min(length, abs(step.length))
            length = tried * (max(0.2, _SAFETY / strain) if strain < np.inf else 0.4)
            growth = 1.0  # growing straight back would only fail again
            continue
        closing = _closing(problem, start, step) if len(steps) > 1 else None
        step = closing or step
        if stop := problem.stop(step):
            steps += [] if stop.last is None else [Step(base, stop.last)]
            return ended(Ending.PROBLEM, stop.reason)
        steps.append(step)
        if closing:
            return ended(Ending.CLOSED)
        if _is_leaving(step.end, bounds):
            break
        base = problem.rebase(step.end)
        length = min(control.largest, length * min(growth, _SAFETY / max(strain, 1e-3)))
        growth = _GROWTH
    return ended(Ending.BOUND)


def trace_both_ways(
    problem: Problem[Data], start: Node[Data], bounds: Bounds, control: StepControl
) -> tuple[Path[Data], Path[Data]]:
    """The paths against and along start's tangent. On a closed curve the first is empty."""
    forward = trace(problem, start, bounds, control)
    if forward.ending is Ending.CLOSED:
        return Path(start.reversed(), (), forward.ending, forward.reason), forward
    return trace(problem, start.reversed(), bounds, control), forward


def _is_leaving(node: Node[Data], bounds: Bounds) -> bool:
    return any(
        (node.point[index] <= low and node.tangent[index] < -1e-12 * node.scale[index])
        or (node.point[index] >= high and node.tangent[index] > 1e-12 * node.scale[index])
        for index, (low, high) in bounds.items()
    )


def _advance(
    problem: Problem[Data],
    base: Node[Data],
    length: float,
    bounds: Bounds,
    control: StepControl,
    previous: Step[Data] | None,
) -> Step[Data] | None:
    """One step, cut short at a bound. The predictor never leaves the bounds: a delay may not be negative."""
    heading = base.tangent
    if previous is not None and previous.end.point is base.point:
        # Allowing for the last step's curvature saves a Newton iteration.
        turned = base.tangent - previous.start.tangent / (base.normal @ previous.start.tangent)
        heading = base.tangent + turned * min(length / (2 * previous.length), 1.0)
    fixed, edge = None, 0.0
    for index, (low, high) in bounds.items():
        if abs(heading[index]) > 1e-12 * base.scale[index]:
            target = high if heading[index] > 0 else low
            reach = (target - base.point[index]) / heading[index]
            if 0 < reach < length * (1.05 if fixed is None else 1):  # leave no sliver of a step
                fixed, edge, length = index, target, reach
    guess = base.point + length * heading
    if fixed is not None:
        guess[fixed] = edge
    end = correct(problem, guess, base, control, fixed)
    if end is None or not base.normal @ (end.point - base.point) > 0:
        return None
    return _cut_at_bounds(problem, Step(base, end), bounds)


def _cut_at_bounds(problem: Problem[Data], step: Step[Data], bounds: Bounds) -> Step[Data] | None:
    """The corrector may have left the bounds, or the arc may leave them and come back."""
    exits = [
        (fraction, index, edge)
        for index, edges in bounds.items()
        for edge in edges
        if np.isfinite(edge) and abs(step.start.tangent[index]) + abs(step.end.tangent[index]) > 0
        for fraction in crossings(step, index, edge)
        if fraction > 1e-6 and (fraction < 1 - 1e-6 or step.end.point[index] != edge)
    ]
    if exits:
        end = at_value(problem, step, *min(exits))
        if end is None:
            return None
        step = Step(step.start, end)
    slack = 1e-10 * step.start.scale
    inside = all(low - slack[i] <= step.end.point[i] <= high + slack[i] for i, (low, high) in bounds.items())
    return step if inside and step.length > 0 else None


def _strain(problem: Problem[Data], step: Step[Data], control: StepControl) -> float:
    """The chord is compared too, since two curves side by side have the same tangent."""
    start, end = step.start, step.end
    chord = (end.point - start.point) / start.scale
    turn = np.linalg.norm((end.tangent - start.tangent) / start.scale)
    swerve = np.linalg.norm(chord / np.linalg.norm(chord) - (start.tangent + end.tangent) / (2 * start.scale))
    geometric = float(max(turn, 4 * swerve) / control.turn)
    return max(geometric, problem.strain(step)) if geometric <= 1 else geometric


def _closing(problem: Problem[Data], start: Node[Data], step: Step[Data]) -> Step[Data] | None:
    """The step cut at the curve's start, if it passes through that."""
    base = step.start
    target = problem.returns_to(start, base)
    if target is None:
        return None
    fraction = float(base.normal @ (target - base.point)) / step.length
    if not 0 < fraction <= 1 + 1e-9:
        return None
    guess = step.interpolated(fraction)
    if np.linalg.norm((guess - target) / base.scale) > 0.1 * step.length:
        return None
    end = correct(problem, guess, base)
    is_start = end is not None and np.linalg.norm((end.point - target) / base.scale) < _SAME_POINT
    return Step(base, end) if end is not None and is_start else None
