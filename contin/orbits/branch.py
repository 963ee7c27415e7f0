"""Following a branch of periodic orbits from any kind of start."""

from dataclasses import replace
from typing import Any

import numpy as np

from contin.continuation.corrector import correct
from contin.continuation.loop import trace
from contin.continuation.problem import Ending, Node, Path, StepControl
from contin.equilibria.points import HopfPoint
from contin.errors import InputError, finite_interval, finite_number, warn
from contin.model.model import Model
from contin.orbits import starts
from contin.orbits.branch_result import OrbitBranch
from contin.orbits.course import LIMIT, REGULAR, Course, course_of
from contin.orbits.cycle import VALUE, Cycle
from contin.orbits.orbit import Orbit, OrbitEnd, OrbitPoint
from contin.orbits.problem import OrbitProblem
from contin.simulation.trajectory import Trajectory

# Tolerances outside these limits are lost in rounding, or too rough to place the multipliers.
_TOLERANCES = (1e-12, 1e-5)
# A start this near the range, as a part of its own value, is on its edge: the edge was typed rounded.
_ON_EDGE = 1e-6
_ENDINGS = {Ending.BOUND: "range", Ending.STALLED: "stalled", Ending.TOO_LONG: "max_steps"}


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
        that ends near one, from which the branch is followed both ways.
    interval
        The parameter's range (low, high), which must hold the start.
    parameter
        The parameter to vary. A run needs it; an orbit may be given another than it was found with.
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
    low, high = interval = _range(model, parameter, interval)
    tolerance = finite_number(tolerance, "The tolerance")
    if not _TOLERANCES[0] <= tolerance <= _TOLERANCES[1]:
        raise InputError(f"The tolerance must be from {_TOLERANCES[0]} to {_TOLERANCES[1]}, not {tolerance}.")
    longest = np.inf if max_period is None else finite_number(max_period, "max_period")
    if not longest > 0:
        raise InputError(f"max_period must be positive, not {max_period}.")
    control = StepControl(
        first=0.06, largest=0.2, smallest=1e-7, turn=0.3, tolerance=1e-6, max_steps=max_steps
    )
    born, origin = _origin(start, parameter, high - low, tolerance)

    def follow(node: Node[Cycle]) -> tuple[Course, OrbitEnd]:
        problem = OrbitProblem(node, high - low, tolerance, longest)
        if born and _is_born_outwards(problem, node, interval):
            path = Path(node, (), Ending.BOUND, "")
        else:
            path = trace(problem, node, {VALUE: interval}, control)
        kind = _ENDINGS.get(path.ending, path.reason)
        if kind == "unresolved":  # the orbit at fault ends the last step
            path = replace(path, steps=path.steps[:-1])
        course = course_of(path, (bool(born), kind in ("hopf", "period_doubling")), interval, tolerance)
        last = course.stations[-1].orbit
        return course, OrbitEnd(kind, parameter, last.value, last.period)

    course, end = follow(origin)
    beginning = OrbitEnd(born or "closed", parameter, origin.data.value, origin.data.period)
    if not born and end.kind != "closed":
        backward, beginning = follow(origin.reversed())
        course = course.after(backward)
    special = tuple(OrbitPoint(s.kind, s.orbit) for s in course.stations if s.kind not in (REGULAR, LIMIT))
    orbits = tuple(station.orbit for station in course.stations if station.kind == REGULAR)
    branch = OrbitBranch(model, parameter, interval, special, (beginning, end), orbits, course, tolerance)
    for doubt in branch._doubts():
        warn(doubt)
    return branch


def _model_and_parameter(start: object, parameter: str | None) -> tuple[Model, str]:
    if isinstance(start, Trajectory):
        if parameter is None:
            raise InputError("Say which parameter to vary from a simulated run, as in parameter='tau'.")
        model = start.model
    elif isinstance(start, HopfPoint | OrbitPoint | Orbit):
        parameter = start.parameter if parameter is None else parameter
        if not isinstance(start, Orbit) and str(parameter) != start.parameter:
            raise InputError(
                f"This point was found by varying {start.parameter}, so its orbits are followed in that. "
                f"To vary {parameter}, start from one of those orbits."
            )
        if isinstance(start, HopfPoint):
            model = start.equilibrium.model
        else:
            model = start.model if isinstance(start, Orbit) else start.orbit.model
    else:
        raise InputError(
            f"Orbits cannot start from {type(start).__name__}. Give one Hopf point, such as "
            "branch.hopf_points[0], a period doubling, one orbit, or a simulated run."
        )
    model.parameter_index(parameter)
    return model, str(parameter)


def _range(model: Model, parameter: str, interval: Any) -> tuple[float, float]:
    low, high = finite_interval(interval, f"The range of {parameter}")
    for edge in (low, high):
        model.with_parameters(**{parameter: edge})  # refuses a negative delay
    value = model.parameters[parameter]
    if max(low - value, value - high) > _ON_EDGE * abs(value):
        raise InputError(
            f"The start is at {parameter} = {value:.10g}, outside the range ({low:.10g}, {high:.10g}). "
            "Widen the range to hold it."
        )
    return min(low, value), max(high, value)


def _is_born_outwards(problem: OrbitProblem, node: Node[Cycle], interval: tuple[float, float]) -> bool:
    """Whether the branch starts on an edge and bends out of the range, which its tangent does not show."""
    value, (low, high) = node.data.value, interval
    if min(value - low, high - value) > 1e-9 * node.scale[VALUE]:
        return False
    near = correct(problem, node.point + 1e-2 * node.tangent, node)
    return near is not None and (near.data.value - value) * (low + high - 2 * value) < 0


def _origin(start: Any, parameter: str, width: float, tolerance: float) -> tuple[str, Node[Cycle]]:
    """The kind of point at which the branch is born, if it starts at one, and its first node."""
    if isinstance(start, HopfPoint):
        return "hopf", starts.from_hopf(start, width)
    if isinstance(start, OrbitPoint) and start.kind == "period_doubling":
        return start.kind, starts.from_doubling(start.orbit, width)
    if isinstance(start, Trajectory):
        return "", starts.from_run(start, parameter, width, tolerance)
    return "", starts.from_orbit(getattr(start, "orbit", start), parameter, width, tolerance)
