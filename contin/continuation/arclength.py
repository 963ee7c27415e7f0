"""Pseudo-arclength continuation (Keller, 1977): the one loop behind every branch and curve."""

import logging
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from contin.continuation.corrector import correct, corrected, crossings
from contin.continuation.path import Path
from contin.continuation.problem import Data, End, Ending, Node, Problem, Step, StepControl
from contin.errors import ConvergenceError
from contin.numerics.steps import next_length
from contin.progress import advance

Bounds: TypeAlias = Mapping[int, tuple[float, float]]

logger = logging.getLogger(__name__)

# Scaled lengths, and parts of a step, that count as none: a hundred times Newton's tolerance.
_SAME_POINT = 1e-6
# A unit tangent's component that is only rounding.
_NO_RATE = 1e-12
# A corner is passed in a step this short. One of over a right angle is not reached by any.
_CORNER_STEP = 0.02


def trace(problem: Problem[Data], start: Node[Data], bounds: Bounds, control: StepControl) -> Path[Data]:
    """Follow the curve along start's tangent, until a coordinate lands exactly on one of its `bounds`."""
    steps: list[Step[Data]] = []
    end = _extend(steps, problem, start, bounds, control)
    logger.debug("After %d steps the path ends: %s", len(steps), end.reason)
    ends = end if end.ending is Ending.CLOSED else _end(Ending.START), end
    # A node keeps the scale in which it was reached: the next can differ abruptly, just after an event.
    arrivals = [step.end for step in steps]
    if problem.changes_coordinates and steps:
        return Path(problem, [*(step.start for step in steps), arrivals[-1]], ends, arrivals)
    return Path(problem, [start, *arrivals], ends)


def trace_both_ways(
    problem: Problem[Data], start: Node[Data], bounds: Bounds, control: StepControl
) -> Path[Data]:
    """The whole curve, in the direction of start's tangent. A closed one begins and ends at `start`."""
    forward = trace(problem, start, bounds, control)
    return forward if forward.is_closed else forward.after(trace(problem, start.reversed(), bounds, control))


def _end(ending: Ending) -> End:
    return End(ending, ending.value)


def _extend(
    steps: list[Step[Data]], problem: Problem[Data], start: Node[Data], bounds: Bounds, control: StepControl
) -> End:
    base, length, may_grow, obstacle = start, control.first, True, ""
    while not _is_leaving(base, bounds):
        if len(steps) >= control.max_steps:
            return _end(Ending.TOO_LONG)
        if length < control.smallest:
            return End(Ending.STALLED, f"{Ending.STALLED.value}: even with the smallest step, {obstacle}")
        try:
            step = _advance(problem, base, length, bounds, control, steps[-1] if steps else None)
            ratio, obstacle = _error_ratio(problem, step, control), "it changed too abruptly"
        except ConvergenceError as error:
            step, ratio, obstacle = None, np.inf, str(error).rstrip(".")
            obstacle = obstacle if obstacle.startswith("Newton") else obstacle[:1].lower() + obstacle[1:]
        logger.debug("Step %d of length %.3g has error ratio %.3g", len(steps) + 1, length, ratio)
        if step is None or not ratio <= 1:
            tried = length if step is None else min(length, step.length)
            length, may_grow = next_length(tried, ratio), False
            continue
        closing = _closing(problem, start, step) if len(steps) > 1 else None
        step = closing or step
        if stop := problem.stop(step):
            steps += [] if stop.last is None else [Step(base, stop.last)]
            return End(Ending.PROBLEM, stop.reason)
        steps.append(step)
        advance(f"step {len(steps)}")
        if closing:
            return _end(Ending.CLOSED)
        if _is_leaving(step.end, bounds):
            break
        base = problem.rebase(step.end)
        length, may_grow = min(control.largest, next_length(length, ratio, may_grow)), True
    return _end(Ending.BOUND)


def _is_leaving(node: Node[Data], bounds: Bounds) -> bool:
    return any(
        (node.point[index] <= low and node.tangent[index] < -_NO_RATE * node.scale[index])
        or (node.point[index] >= high and node.tangent[index] > _NO_RATE * node.scale[index])
        for index, (low, high) in bounds.items()
    )


def _advance(
    problem: Problem[Data],
    base: Node[Data],
    length: float,
    bounds: Bounds,
    control: StepControl,
    previous: Step[Data] | None,
) -> Step[Data]:
    """One step, cut short at a bound. The predictor never leaves the bounds: a delay may not be negative."""
    heading = base.tangent
    if previous is not None and previous.end.point is base.point:
        # Allowing for the last step's curvature saves a Newton iteration.
        turned = base.tangent - previous.start.tangent / (base.normal @ previous.start.tangent)
        heading = base.tangent + turned * min(length / (2 * previous.length), 1.0)
    fixed, edge = None, 0.0
    for index, (low, high) in bounds.items():
        if abs(heading[index]) > _NO_RATE * base.scale[index]:
            target = high if heading[index] > 0 else low
            reach = (target - base.point[index]) / heading[index]
            if 0 < reach < length * (1.05 if fixed is None else 1):  # leave no sliver of a step
                fixed, edge, length = index, target, reach
    guess = base.point + length * heading
    if fixed is not None:
        guess[fixed] = edge
    return _cut_at_bounds(problem, Step(base, corrected(problem, guess, base, control, fixed)), bounds)


def _cut_at_bounds(problem: Problem[Data], step: Step[Data], bounds: Bounds) -> Step[Data]:
    """The corrector may have left the bounds, or the arc may leave them and come back."""
    exits = [
        (fraction, index, edge)
        for index, edges in bounds.items()
        for edge in edges
        if np.isfinite(edge) and abs(step.start.tangent[index]) + abs(step.end.tangent[index]) > 0
        for fraction in crossings(step, index, edge)
        if fraction > _SAME_POINT and (fraction < 1 - _SAME_POINT or step.end.point[index] != edge)
    ]
    if exits and step.length > 0:
        fraction, index, edge = min(exits)
        guess = step.interpolated(fraction)
        guess[index] = edge
        step = Step(step.start, corrected(problem, guess, step.start, fixed=index))
    slack = 1e-10 * step.start.scale
    inside = all(low - slack[i] <= step.end.point[i] <= high + slack[i] for i, (low, high) in bounds.items())
    if not (inside and step.length > 0):
        raise ConvergenceError("Newton's method went backwards or out of the range.")
    return step


def _error_ratio(problem: Problem[Data], step: Step[Data], control: StepControl) -> float:
    """The chord is compared too, since two curves side by side have the same tangent."""
    start, end = step.start, step.end
    chord = (end.point - start.point) / start.scale
    turn = np.linalg.norm((end.tangent - start.tangent) / start.scale)
    swerve = np.linalg.norm(chord / np.linalg.norm(chord) - (start.tangent + end.tangent) / (2 * start.scale))
    geometric = float(max(turn, 4 * swerve) / control.turn)
    if geometric > 1 and problem.turns_corner(step):
        geometric = min(geometric, step.length / _CORNER_STEP)
    return max(geometric, problem.error_ratio(step)) if geometric <= 1 else geometric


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
