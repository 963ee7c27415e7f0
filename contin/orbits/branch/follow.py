"""Following a branch of periodic orbits from any kind of start."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from contin.continuation.arclength import trace
from contin.continuation.corrector import correct
from contin.continuation.path import Path
from contin.continuation.problem import Ending, Node, StepControl
from contin.errors import InputError, finite_interval, finite_number, warn
from contin.model.kinds import checks_kinds
from contin.model.model import Model, is_forced
from contin.normal_forms.points import HopfPoint
from contin.orbits.branch import starts
from contin.orbits.branch.events import Searched, kind_at, searched
from contin.orbits.branch.points import LIMIT, REGULAR, OrbitEnd, OrbitPoint
from contin.orbits.branch.problem import STILL, VALUE, OrbitProblem
from contin.orbits.branch.result import OrbitBranch
from contin.orbits.collocation.adaptation import adapted
from contin.orbits.collocation.cycle import Cycle
from contin.orbits.forced.search import forced_orbit
from contin.orbits.orbit import DOUBTFUL_ERROR, Orbit
from contin.simulation.trajectory import Trajectory

# Tolerances outside these limits are lost in rounding, or too rough to place the multipliers.
_TOLERANCES = (1e-12, DOUBTFUL_ERROR)
# A start this near the range, as a part of its own value, is on its edge, typed to seven digits.
_ON_EDGE = 1e-6
# A branch that stalls has shortened its steps for a while, so within this many it has not left its start.
_FIRST_STEPS = 10
# An orbit is dear, so steps are longer than for equilibria. Newton's leaves about 1e-12, the least tolerance.
CONTROL = StepControl(first=0.06, largest=0.2, smallest=1e-7, turn=0.3, tolerance=1e-6)


@checks_kinds
def continue_orbits(
    start: HopfPoint | OrbitPoint | Orbit | Trajectory,
    interval: tuple[float, float],
    *,
    parameter: str | None = None,
    tolerance: float = 1e-8,
    max_period: float | None = None,
    max_steps: int = 400,
) -> OrbitBranch:
    """Follow periodic orbits, stable or not, as one parameter varies.

    Parameters
    ----------
    start
        A Hopf point; a period doubling, for the orbits of twice the period; or an orbit or a simulated run
        that ends near one, from which the branch is followed both ways. With seasons or pulses, also a
        branch point, for the other branch through it: at an invasion, that on which the invaders are present.
    interval
        The parameter's range (low, high). From a start outside it, the branch begins where it enters.
    parameter
        The parameter to vary. A run or a result of `find_orbit` needs it;
        an orbit may be given another than it was found with.
    tolerance
        The error that the mesh aims for, relative to each state's amplitude, or to its value if smaller.
    max_period
        Stop once the period exceeds this. A period that diverges ends the branch in any case.
    max_steps
        The most steps taken in each direction.

    Returns
    -------
    OrbitBranch
        The orbits, with the special points between them and the reason for each end.
    """
    model, parameter = _model_and_parameter(start, parameter)
    interval = _range(model, parameter, interval)
    tolerance, longest = checked_limits(tolerance, max_period)
    control = replace(CONTROL, max_steps=max_steps)
    with np.errstate(all="ignore"):
        branch = branch_from(start, model, parameter, interval, tolerance, longest, control)
    for doubt in branch._doubts():
        warn(doubt)
    return branch


def checked_limits(tolerance: float, max_period: float | None) -> tuple[float, float]:
    tolerance = finite_number(tolerance, "The tolerance")
    if not _TOLERANCES[0] <= tolerance <= _TOLERANCES[1]:
        raise InputError(f"The tolerance must be from {_TOLERANCES[0]} to {_TOLERANCES[1]}, not {tolerance}.")
    longest = np.inf if max_period is None else finite_number(max_period, "max_period")
    if not longest > 0:
        raise InputError(f"max_period must be positive, not {max_period}.")
    return tolerance, longest


def branch_from(
    start: Any,
    model: Model,
    parameter: str,
    interval: tuple[float, float],
    tolerance: float,
    max_period: float,
    control: StepControl,
    problem_type: type[OrbitProblem] = OrbitProblem,
) -> OrbitBranch:
    """`continue_orbits` for checked arguments, without a warning."""
    value, (low, high) = model.parameters[parameter], interval
    width = max(high, value) - min(low, value)
    problem_from = partial(problem_type, width=width, tolerance=tolerance, max_period=max_period)
    born, origin = _origin(start, parameter, width, tolerance)
    if isinstance(start, HopfPoint):
        control = replace(control, first=_first_step(start, origin))
    if enters := not low <= value <= high:
        entry = _entry(
            problem_from, [origin, origin.reversed()][: 1 + (born in ("", "branch_point"))], interval, control
        )
        born, origin = "", adapted(entry, tolerance, hold_value=True)

    def follow(node: Node[Cycle]) -> tuple[Searched, OrbitEnd]:
        problem = problem_from(node)
        leaves = born and _is_born_outwards(problem, node, interval)
        path = Path(problem, [node]) if leaves else trace(problem, node, {VALUE: interval}, control)
        kind = _end_kind(path)
        if kind == "stalled" and len(path.steps) < _FIRST_STEPS and getattr(start, "degeneracy", False):
            kind = "degenerate"
        if kind == "unresolved" and path.steps:  # the orbit at fault ends the last step
            path = Path(problem, path.nodes[:-1], arrivals=[step.end for step in path.steps[:-1]])
        found = searched(path, (bool(born), kind in ("hopf", "period_doubling")), interval, tolerance)
        return found, OrbitEnd(kind, parameter, found.points[-1].value, found.points[-1].period)

    (points, stabilities, unsearched), end = follow(origin)
    first_kind = "range" if enters else born or "closed"
    beginning = OrbitEnd(first_kind, parameter, float(origin.point[VALUE]), origin.data.period)
    if first_kind == "branch_point":  # the other branch runs both ways from it
        back, beginning = follow(origin.reversed())
        points = (*back.points[:0:-1], OrbitPoint(first_kind, points[0].orbit), *points[1:])
        stabilities, unsearched = back.stabilities[::-1] + stabilities, unsearched + back.unsearched
    elif first_kind == "closed" and end.kind != "closed":
        back, beginning = follow(origin.reversed())
        points = _with_start(points, back.points[0], origin)
        points, stabilities = back.points[:0:-1] + points, back.stabilities[::-1] + stabilities
        unsearched += back.unsearched
    elif first_kind == "closed":
        points = _with_start(points, points[0], origin)
    if isinstance(start, HopfPoint) and born and _contradicts(start, points):
        unsearched += (start.value,)
    special = tuple(point for point in points if point.kind not in (REGULAR, LIMIT))
    kept = points, stabilities, unsearched, tolerance
    return OrbitBranch(model, parameter, interval, special, (beginning, end), *kept)


def _with_start(
    points: tuple[OrbitPoint, ...], other: OrbitPoint, origin: Node[Cycle]
) -> tuple[OrbitPoint, ...]:
    """The first point gets the kind of the event on which it lies. `other` is its copy on the way back."""
    kind = next((each.kind for each in (points[0], other) if each.kind != REGULAR), None) or kind_at(origin)
    return (OrbitPoint(kind, points[0].orbit), *points[1:])


def _first_step(hopf: HopfPoint, node: Node[Cycle]) -> float:
    """The length over which the normal form bends the branch by most of the turn that is allowed."""
    c1, cycle = hopf.normal_form.c1, node.data
    if hopf.degeneracy:
        return CONTROL.first
    radius_squared = (cycle.mesh.quadrature @ cycle.profile_of(node.tangent) ** 2).sum() / 2
    shift = -c1.real / hopf.speed.real
    bend = np.hypot(shift / node.scale[VALUE], (c1.imag + hopf.speed.imag * shift) / hopf.omega)
    return float(np.clip(0.3 * CONTROL.turn / (radius_squared * bend), 1e-4, CONTROL.first))


def _contradicts(hopf: HopfPoint, points: tuple[OrbitPoint, ...]) -> bool:
    """Whether the first orbits lie on the other side of the Hopf point than its normal form says."""
    if len(points) < 2 or points[1].kind == "fold":
        return False
    moved = (points[1].value - hopf.value) / points[0].orbit._profile.parameter_scales[hopf.parameter]
    return bool(moved * hopf.side < -STILL)


def _end_kind(path: Path[Cycle]) -> str:
    kinds = {Ending.PROBLEM: path.ends[1].reason, Ending.STALLED: "stalled", Ending.TOO_LONG: "max_steps"}
    return kinds.get(path.ends[1].ending, "range")


def _model_and_parameter(start: object, parameter: str | None) -> tuple[Model, str]:
    if not isinstance(start, HopfPoint | OrbitPoint | Orbit | Trajectory):
        raise InputError(
            f"Orbits cannot start from {type(start).__name__}. Give one Hopf point, such as "
            "branch.hopf_points[0], a period doubling, one orbit, or a simulated run."
        )
    if (parameter := getattr(start, "parameter", None) or None if parameter is None else parameter) is None:
        source = "this orbit" if isinstance(start, Orbit) else "a simulated run"
        raise InputError(f"Say which parameter to vary from {source}, as in parameter='tau'.")
    if isinstance(start, HopfPoint | OrbitPoint) and str(parameter) != start.parameter:
        raise InputError(
            f"This point was found by varying {start.parameter}, so its orbits are followed in that. "
            f"To vary {parameter}, start from one of those orbits."
        )
    holder = start.orbit if isinstance(start, OrbitPoint) else start
    model = holder.equilibrium.model if isinstance(holder, HopfPoint) else holder.model
    model.parameter_index(parameter)
    return model, str(parameter)


def _range(model: Model, parameter: str, interval: Any) -> tuple[float, float]:
    low, high = finite_interval(interval, f"The range of {parameter}")
    for edge in (low, high):
        model.with_parameters(**{parameter: edge})  # refuses a negative delay
    value = model.parameters[parameter]
    if max(low - value, value - high) > _ON_EDGE * abs(value):
        return low, high
    return min(low, value), max(high, value)


def _entry(
    problem_from: Callable[[Node[Cycle]], OrbitProblem],
    origins: list[Node[Cycle]],
    interval: tuple[float, float],
    control: StepControl,
) -> Node[Cycle]:
    """Where a branch that starts outside the range first meets it. It may set out the other way, and fold."""
    (parameter,), value = origins[0].data.family.parameters, origins[0].point[VALUE]
    edge, beyond = sorted(interval, key=lambda end: abs(end - value))
    detour = np.copysign(max(abs(value - beyond), abs(value)), value - edge)
    far = value + detour if value * (value + detour) > 0 or value == 0 else 0.0  # as a delay must
    for origin in sorted(origins, key=lambda node: node.tangent[VALUE] * detour):
        path = trace(problem_from(origin), origin, {VALUE: (min(edge, far), max(edge, far))}, control)
        if _end_kind(path) == "range" and path.nodes[-1].point[VALUE] == edge:
            return path.nodes[-1]
    last, kind = path.nodes[-1].data, _end_kind(path)
    ending = OrbitEnd(kind, parameter, last.point[VALUE], last.period).reason
    if kind == "range":
        ending = f"It leads away, to {parameter} = {last.point[VALUE]:.10g}."
    raise InputError(
        f"The start is at {parameter} = {value:.10g}, outside the range ({interval[0]:.10g}, "
        f"{interval[1]:.10g}), and its branch was not found to get there. {ending} Widen the range to hold "
        "the start."
    )


def _is_born_outwards(problem: OrbitProblem, node: Node[Cycle], interval: tuple[float, float]) -> bool:
    """Whether the branch starts on an edge and bends out of the range, which its tangent does not show."""
    value, (low, high) = node.point[VALUE], interval
    if min(value - low, high - value) > 1e-9 * node.scale[VALUE]:
        return False
    near = correct(problem, node.point + 1e-2 * node.tangent, node)
    return near is not None and (near.point[VALUE] - value) * (low + high - 2 * value) < 0


def _origin(start: Any, parameter: str, width: float, tolerance: float) -> tuple[str, Node[Cycle]]:
    """The kind of point at which the branch is born, if it starts at one, and its first node."""
    if isinstance(start, HopfPoint):
        return "hopf", starts.from_hopf(start, width)
    if isinstance(start, OrbitPoint) and start.kind == "period_doubling":
        return start.kind, starts.from_doubling(start.orbit, width)
    if isinstance(start, OrbitPoint) and start.kind == "branch_point" and is_forced(start.orbit.model):
        node, is_invasion = starts.from_branch_point(start.orbit, width)
        return "invasion" if is_invasion else start.kind, node
    if isinstance(start, Trajectory) and is_forced(start.model):
        return "", starts.from_orbit(
            forced_orbit(start.model, start, None, tolerance), parameter, width, tolerance
        )
    if isinstance(start, Trajectory):
        return "", starts.from_run(start, parameter, width, tolerance)
    return "", starts.from_orbit(getattr(start, "orbit", start), parameter, width, tolerance)
