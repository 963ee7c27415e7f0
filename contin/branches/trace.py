"""The curve of equilibria in (states, one parameter), before any question of stability."""

from dataclasses import dataclass, replace

import numpy as np

from contin.arrays import Floats
from contin.branches.problem import (
    AT_THE_END,
    EMPTIED,
    LEFT_THE_BOX,
    SAME_VALUE,
    SIDESTEP,
    STOPPED,
    EquilibriumProblem,
)
from contin.continuation.arclength import trace, trace_both_ways
from contin.continuation.corrector import correct
from contin.continuation.path import Path
from contin.continuation.problem import Ending, Node, StepControl
from contin.errors import ConvergenceError

# Uneven numbers keep nodes off round parameter values, where bifurcations often sit.
_CONTROL = StepControl(first=0.0237, largest=0.193)


@dataclass(frozen=True, eq=False)
class TracedCurve:
    curve: Path[Floats]
    closed: bool
    doubts: list[str]
    remarks: list[str]
    negative_remarks: list[str]  # on ends at a negative population
    limits: dict[float, float]  # where it stops, and the end of the range that it has as good as reached


def trace_equilibria(problem: EquilibriumProblem, direction: Floats | None, max_steps: int) -> TracedCurve:
    """Both ways from the problem's equilibrium to the ends of the range, ordered from the lower end."""
    control = replace(_CONTROL, max_steps=max_steps)
    if problem.only_delays:
        return TracedCurve(_straight(problem), False, [], [], [], {})
    start = _into_range(problem, _start(problem, direction), control)
    curve = trace_both_ways(problem, start, {-1: problem.interval}, control)
    if curve.is_closed:  # the user's start may be a special point, which must not be the seam
        curve = trace_both_ways(problem, problem.rebase(curve.nodes[1]), {-1: problem.interval}, control)
    if not curve.steps:
        raise ConvergenceError(
            f"The equilibrium cannot be continued from {problem.parameter} = {start.point[-1]:.10g}: it may "
            "not be isolated, or may not exist inside the range. Start from another value."
        )
    if curve.nodes[0].point[-1] > curve.nodes[-1].point[-1] and not curve.is_closed:
        curve = curve.reversed()
    doubts: list[str] = []
    remarks: list[str] = []
    negative: list[str] = []
    limits = {}
    for path in filter(_ended_early, (curve.reversed(), curve)):
        last = path.nodes[-1]
        if (end := _limit(problem, path)) is not None:
            limits[float(last.point[-1])] = end
            remarks.append(
                f"The equations are singular at {problem.parameter} = {end:g}, which is reached as a limit."
            )
        else:
            harmless = negative if problem.is_unphysical(last.point) else remarks
            is_harmless = harmless is negative or _is_emptied(problem, path)
            (harmless if is_harmless and path.ends[1].ending is not Ending.TOO_LONG else doubts).append(
                _early_end(problem, path)
            )
    return TracedCurve(curve, curve.is_closed, doubts, remarks, negative, limits)


def _straight(problem: EquilibriumProblem) -> Path[Floats]:
    """The curve of an equilibrium that a delay does not move."""
    node = problem.rebase(problem.first_node(np.append(np.zeros(problem.space.size), 1.0)))
    return Path(problem, [replace(node, point=np.append(node.point[:-1], end)) for end in problem.interval])


def _limit(problem: EquilibriumProblem, path: Path[Floats]) -> float | None:
    """The end of the range, if it is all but reached and the states have settled: r = 0 in N' = rN(1 - N)."""
    last = path.nodes[-1].point
    end = min(problem.interval, key=lambda end: abs(end - last[-1]))
    # The tangent is all rounding there, so the slope is taken from a point well before.
    before = (node.point for node in path.nodes[::-1] if abs(node.point[-1] - end) > 10 * abs(last[-1] - end))
    chord = last - next(before, path.nodes[0].point)
    is_settled = (
        np.abs(chord[:-1] * (end - last[-1])) <= AT_THE_END * problem.space.sizes * abs(chord[-1])
    ).all()
    return end if is_settled and problem.from_end(last[-1]) < AT_THE_END else None


def _is_emptied(problem: EquilibriumProblem, path: Path[Floats]) -> bool:
    """Whether it ends as a state reaches zero, below which a term such as x^2.5 is not defined."""
    end = path.nodes[-1]
    arrives = (np.abs(end.point[:-1]) < AT_THE_END * end.scale[:-1]) & (problem.origin.state > 0)
    return path.ends[1].reason == EMPTIED or (
        path.ends[1].ending is Ending.STALLED
        and bool((arrives & (end.tangent < -STOPPED * end.scale)[:-1]).any())
    )


def _ended_early(path: Path[Floats]) -> bool:
    return path.ends[1].ending not in (Ending.BOUND, Ending.CLOSED) and path.ends[1].reason != LEFT_THE_BOX


def _early_end(problem: EquilibriumProblem, path: Path[Floats]) -> str:
    remedy = " Raise max_steps." if path.ends[1].ending is Ending.TOO_LONG else ""
    where = f"{problem.parameter} = {path.nodes[-1].point[-1]:.10g}"
    reason = EMPTIED if _is_emptied(problem, path) else path.ends[1].reason
    return f"The branch stops at {where}, where it {reason}.{remedy}"


def _start(problem: EquilibriumProblem, direction: Floats | None) -> Node[Floats]:
    """The first node. At a fold its tangent is sought obliquely; at a branch point, a little way off."""
    along_parameter = np.append(np.zeros(problem.space.size), 1.0)
    first = problem.first_node(along_parameter)
    point, scale = first.point, first.scale
    oblique = scale * np.random.default_rng(0).normal(size=len(scale))
    for heading in [along_parameter, oblique] if direction is None else [direction]:
        base = problem.first_node(heading)
        fixed = -1 if heading is along_parameter else None
        node = correct(problem, point, base, fixed=fixed) if direction is None else None
        if node is not None and _is_regular(problem, node):
            return problem.rebase(replace(node, point=point))
    # The sidestep is along the first heading, inwards if that is the range's end.
    base = first if direction is None else problem.first_node(direction)
    nodes = [correct(problem, point + side * SIDESTEP * base.tangent, base) for side in (1, -1)]
    low, high = problem.interval
    if found := [node for node in nodes if node is not None]:
        return problem.rebase(min(found, key=lambda node: not low <= node.point[-1] <= high))
    raise ConvergenceError(
        f"No branch in {problem.parameter} leaves this equilibrium: its Jacobian is singular, so it may lie "
        "on a line of equilibria. Drop redundant states, or start from another equilibrium."
    )


def _is_regular(problem: EquilibriumProblem, node: Node[Floats]) -> bool:
    """Whether the curve really leaves along the node's tangent, as it need not at a branch point."""
    nearby = correct(problem, node.point + 1e-6 * node.tangent, node)
    return nearby is not None and bool(np.linalg.norm((nearby.tangent - node.tangent) / node.scale) < 0.2)


def _into_range(problem: EquilibriumProblem, start: Node[Floats], control: StepControl) -> Node[Floats]:
    """Follow the branch to the range's nearer end, if the model's own value lies outside it."""
    (low, high), value = problem.interval, start.point[-1]
    if low <= value <= high:
        return start
    edge = low if value < low else high
    if abs(value - edge) <= SAME_VALUE * abs(edge):  # too short a way to step along
        snapped = replace(start, point=np.append(start.point[:-1], edge))
        return correct(problem, snapped.point, start, fixed=-1) or snapped
    start = start if (edge - value) * start.tangent[-1] >= 0 else start.reversed()
    wide = EquilibriumProblem(problem.origin, problem.parameter, (min(value, edge), max(value, edge)))
    end = trace(wide, wide.rebase(start), {-1: wide.interval}, control).nodes[-1]
    if end.point[-1] != edge:
        raise ConvergenceError(
            f"The equilibrium at {problem.parameter} = {value:g} cannot be followed into the range "
            f"({low:g}, {high:g}). Set {problem.parameter} inside the range and find an equilibrium there."
        )
    return problem.rebase(end)
