"""Following a homoclinic orbit in two parameters."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from contin import progress
from contin.continuation.arclength import trace
from contin.continuation.path import Path
from contin.continuation.problem import Ending, Node, StepControl
from contin.curves.follow import Box, checked_box
from contin.curves.points import CodimensionTwoPoint
from contin.errors import ConvergenceError, InputError, warn
from contin.model.kinds import checks_kinds
from contin.orbits.branch.follow import checked_limits
from contin.orbits.branch.result import OrbitBranch
from contin.orbits.collocation.cycle import Cycle
from contin.orbits.curves.problem import CONTROL
from contin.orbits.curves.starts import Ranges
from contin.orbits.homoclinic.problem import HomoclinicProblem, refined
from contin.orbits.homoclinic.result import HomoclinicCurve, homoclinic_orbit
from contin.orbits.homoclinic.starts import from_bogdanov_takens, from_long_orbit
from contin.orbits.orbit import DOUBTFUL_ERROR

_TRUE_ENDS = {
    "edge": "reaches the edge of the box",
    "closed": "closes on itself",
    "bogdanov_takens": "shrinks to a Bogdanov-Takens point",
    "shrinks": "shrinks to a point",
    "heteroclinic": "reaches a second equilibrium, and ends on a heteroclinic loop",
}
_ENDS = _TRUE_ENDS | {
    "not_hyperbolic": "stops since a root of the saddle nears the axis, as at a fold or Hopf curve",
    "drift": "stops since a total that is conserved at rest drifts on the orbit",
    "unresolved": "stops since the finest mesh no longer resolves the orbit",
    "stalled": "stops since Newton's method fails even with the smallest step",
    "max_steps": "stops after max_steps steps",
}
# As a part of the box: a parameter whose rate along the curve is less is constant, and does not turn.
_NO_RATE = 1e-7


@checks_kinds
@progress.working("Following a homoclinic orbit")
def continue_homoclinic(
    start: OrbitBranch | CodimensionTwoPoint,
    box: Box,
    *,
    tolerance: float = 1e-8,
    max_steps: int = CONTROL.max_steps,
) -> HomoclinicCurve:
    """The curve of orbits that are homoclinic to a saddle, in two parameters.

    A curve that stops early is returned with the reason, and warns.

    Parameters
    ----------
    start
        A branch of orbits whose period diverges, or a Bogdanov-Takens point of a curve or chart.
    box
        The ranges of any two parameters, such as {"beta": (0.4, 0.5), "delta": (0.4, 0.7)}.
    tolerance, max_steps
        As in `continue_orbits`.
    """
    tolerance, control = checked_limits(tolerance, None)[0], replace(CONTROL, max_steps=max_steps)
    if isinstance(start, OrbitBranch) and len(start):
        longest = max(start, key=lambda orbit: orbit.period)
        model = longest.model
    elif isinstance(start, CodimensionTwoPoint) and start.kind == "bogdanov_takens":
        model = start.equilibrium.model
    else:
        given = f"a {start.kind} point" if isinstance(start, CodimensionTwoPoint) else type(start).__name__
        raise InputError(
            f"A homoclinic curve starts from a branch of orbits or a Bogdanov-Takens point, not from {given}."
        )
    ranges = checked_box(model, box)
    for name, (low, high) in ranges.items():
        if not low <= (value := model.parameters[name]) <= high:
            raise InputError(
                f"The start has {name} = {value:.10g}, outside the range ({low:g}, {high:g}). Widen it."
            )
    with np.errstate(all="ignore"):
        if isinstance(start, OrbitBranch):
            node = from_long_orbit(longest, ranges, tolerance)
        else:
            node = from_bogdanov_takens(start, ranges, tolerance)
        curve = _curve(node, ranges, tolerance, control)
    if curve.doubts:
        warn(" ".join(curve.doubts))
    return curve


def _curve(start: Node[Cycle], box: Ranges, tolerance: float, control: StepControl) -> HomoclinicCurve:
    low, high = np.array([*box.values()]).T
    reach = np.minimum(low, start.data.values), np.maximum(high, start.data.values)
    bounds = dict(zip((-2, -1), zip(*reach, strict=True), strict=True))

    def half(node: Node[Cycle]) -> tuple[list[Node[Cycle]], str]:
        path = trace(problem := HomoclinicProblem(high - low, tolerance, node), node, bounds, control)
        ends = {Ending.PROBLEM: path.ends[1].reason, Ending.STALLED: "stalled", Ending.TOO_LONG: "max_steps"}
        end = ends.get(path.ends[1].ending, "edge")
        if end in ("stalled", "unresolved") and path.steps:
            end = problem.vanishing(path.steps[-1], is_blurred=True) or end
        return _with_turns(path), end

    ahead, last = half(start)
    behind, first = ([start], last) if last == "closed" else half(start.reversed())
    nodes, ends = [*(node.reversed() for node in behind[:0:-1]), *ahead], (first, last)
    if nodes[0].data.values[0] > nodes[-1].data.values[0]:
        nodes, ends = [node.reversed() for node in nodes[::-1]], (last, first)
    if len(nodes) < 2:
        raise ConvergenceError(f"No homoclinic curve enters the box from this start: it {_ENDS[last]}.")

    places = (", ".join(map("{} = {:.8g}".format, box, node.data.values)) for node in (nodes[0], nodes[-1]))
    stops = zip(places, ends, strict=True)
    doubts = [f"At {place} the curve {_ENDS[end]}." for place, end in stops if end not in _TRUE_ENDS]
    samples = {len(nodes) // 8, len(nodes) // 2, len(nodes) - 1 - len(nodes) // 8}
    error = float(np.fmax.reduce([refined(nodes[index])[1] for index in samples]))
    if not error <= DOUBTFUL_ERROR:
        doubts.append(f"The curve is accurate only to about {error:.1g} of the parameters.")
    orbits = tuple(homoclinic_orbit(node, error) for node in nodes)
    endings = _ENDS[ends[0]], _ENDS[ends[1]]
    return HomoclinicCurve(start.data.family.model, box, orbits, endings, error, tuple(doubts), tolerance)


def _with_turns(path: Path[Cycle]) -> list[Node[Cycle]]:
    """The nodes, with one wherever a parameter turns. Between nodes both are then monotone."""
    for index in (-2, -1):
        for place, step in reversed(list(enumerate(path.steps))):
            first, last = (end.tangent[index] / end.scale[index] for end in (step.start, step.end))
            if first * last < 0 and min(abs(first), abs(last)) > _NO_RATE:
                with suppress(ConvergenceError):
                    path.add(*path.locate(partial(_rate, index), place, tolerance=1e-5))
    return list(path.nodes)


def _rate(index: int, node: Node[Cycle]) -> float:
    return float(node.tangent[index])
