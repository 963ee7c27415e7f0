"""Branches of periodic orbits."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, overload

import numpy as np

from contin.arrays import Floats
from contin.continuation.loop import trace
from contin.continuation.problem import Ending, Node, StepControl
from contin.equilibria.points import HopfPoint
from contin.errors import ConvergenceError, InputError, finite_interval, finite_number, warn
from contin.model.model import Model
from contin.orbits import starts
from contin.orbits.course import LIMIT, REGULAR, Course, course_of
from contin.orbits.cycle import VALUE, Cycle
from contin.orbits.orbit import DOUBTFUL_ERROR, Orbit, OrbitEnd, OrbitPoint
from contin.orbits.problem import OrbitProblem
from contin.results import Columns, Result
from contin.simulation.trajectory import Trajectory
from contin.tables import Table

# Tolerances outside these limits are lost in rounding, or too rough to place the multipliers.
_TOLERANCES = (1e-12, 1e-5)
# A start this near the range, as a part of its own value, is on its edge: the edge was typed rounded.
_ON_EDGE = 1e-6
_STATES_SHOWN = 3
_ENDINGS = {Ending.BOUND: "range", Ending.STALLED: "stalled", Ending.TOO_LONG: "max_steps"}


@dataclass(frozen=True, eq=False, repr=False)
class OrbitBranch(Result):
    """The periodic orbits of one branch, as a sequence in order along it.

    Attributes
    ----------
    special_points
        Its folds, period doublings, torus points and branch points, in order along it.
    ends
        Where it begins and ends, and why.
    """

    model: Model
    parameter: str
    interval: tuple[float, float]
    special_points: tuple[OrbitPoint, ...]
    ends: tuple[OrbitEnd, OrbitEnd]
    _orbits: tuple[Orbit, ...]
    _course: Course
    _tolerance: float

    def __len__(self) -> int:
        return len(self._orbits)

    def __iter__(self) -> Iterator[Orbit]:
        return iter(self._orbits)

    @overload
    def __getitem__(self, index: int) -> Orbit: ...
    @overload
    def __getitem__(self, index: slice) -> tuple[Orbit, ...]: ...
    def __getitem__(self, index: int | slice) -> Orbit | tuple[Orbit, ...]:
        return self._orbits[index]

    @property
    def values(self) -> Floats:
        return np.array([orbit.value for orbit in self])

    @property
    def periods(self) -> Floats:
        return np.array([orbit.period for orbit in self])

    @property
    def complete(self) -> bool:
        """Whether the branch was followed to its true ends, or to those of the range."""
        return all(end.complete for end in self.ends)

    @property
    def reason(self) -> str:
        """Why the branch ends where it does."""
        return " ".join(dict.fromkeys(end.reason for end in self.ends))

    @property
    def stable_intervals(self) -> list[tuple[float, float]]:
        """The range of the parameter on each stable stretch, in order along the branch. They may overlap."""
        return self._intervals("stable")

    def at(self, value: float) -> list[Orbit]:
        """Every orbit of the branch at exactly this value, in order along the branch. There may be none.

        Each is solved again on finer meshes until it stops changing, and its `error` is the last change.
        """
        value = finite_number(value, f"The value of {self.parameter}")
        try:
            orbits = list(self._course.at(value, self._tolerance))
        except ConvergenceError as error:
            raise ConvergenceError(
                f"The orbit at {self.parameter} = {value:.15g} could not be computed: the value may be "
                "within rounding of a bifurcation. Try one a little further from it."
            ) from error
        if self.ends[0].kind == self.ends[1].kind == "closed" and value == self.ends[0].value:
            orbits.pop()
        for doubt in dict.fromkeys(doubt for orbit in orbits for doubt in orbit._doubts()):
            warn(f"At {self.parameter} = {value:.10g}: {doubt}")
        return orbits

    def _intervals(self, stability: str) -> list[tuple[float, float]]:
        stretches = (orbits for verdict, orbits in self._course.stretches() if verdict == stability)
        return [(min(values), max(values)) for values in ([o.value for o in orbits] for orbits in stretches)]

    def _title(self) -> str:
        name = f" of {self.model.name}" if self.model.name else ""
        return f"Branch of {len(self)} periodic orbits{name} in {self.parameter}"

    def _columns(self) -> Columns:
        columns = self._table(self._orbits, self.model.states)
        others = ("unstable_count", "error", "multiplier_error")
        columns |= {name: [getattr(orbit, name) for orbit in self] for name in ("stability", *others)}
        return {**columns, "negative": [bool(orbit.negative_states) for orbit in self]}

    def _table(self, orbits: tuple[Orbit, ...], states: tuple[str, ...]) -> dict[str, list[Any]]:
        columns = {"value": [o.value for o in orbits], "period": [o.period for o in orbits]}
        for state in states:
            columns[f"min_{state}"] = [orbit.minimum[state] for orbit in orbits]
            columns[f"max_{state}"] = [orbit.maximum[state] for orbit in orbits]
        return columns

    def _shown(self) -> Table:
        """The ends and special points, each with the stability of the orbits that follow it."""
        stations, arcs = self._course.stations, self._course.arcs
        kinds = {index: station.kind for index, station in enumerate(stations) if station.kind != REGULAR}
        kinds |= {len(arcs): self.ends[1].kind, 0: self.ends[0].kind}
        places = sorted(kinds)
        numbers = self._table(tuple(stations[i].orbit for i in places), self.model.states[:_STATES_SHOWN])
        extrema = {name: [f"{x:.6g}" for x in numbers[name]] for name in list(numbers)[2:]}
        columns = {"kind": [kinds[i] for i in places], "value": numbers["value"], "period": numbers["period"]}
        return Table(
            {**columns, **extrema, "then": [arcs[i].stability if i < len(arcs) else "" for i in places]}
        )

    def _notes(self) -> list[str]:
        notes = [end.reason for end in self.ends[self.ends[0].kind == "closed" :] if end.complete]
        for state in self.model.states:
            if values := [orbit.value for orbit in self if state in orbit.negative_states]:
                notes.append(
                    f"{state} goes below zero on orbits with {self._between(min(values), max(values))}."
                )
        if len(self._course.stations[0].orbit.trivial) > 1:
            notes.append("Each conserved total keeps its mean, and adds a trivial multiplier.")
        return notes + self._doubts()

    def _doubts(self) -> list[str]:
        doubts = list(dict.fromkeys(end.reason for end in self.ends if not end.complete))
        if not self._orbits and self.complete:
            doubts.append(f"No orbit of this branch has {self._between(*self.interval)}. Widen the range.")
        for low, high in self._intervals("undecided"):
            doubts.append(f"The multipliers do not decide stability for {self._between(low, high)}.")
        if unsearched := self._course.unsearched:
            doubts.append(
                f"Special points may be missing near {self._between(min(unsearched), max(unsearched))}."
            )
        if (error := max((orbit.error for orbit in self), default=0.0)) > max(
            DOUBTFUL_ERROR, self._tolerance
        ):
            doubts.append(f"Some orbits are accurate only to about {error:.1g}.")
        return doubts

    def _between(self, low: float, high: float) -> str:
        first, last = f"{low:.8g}", f"{high:.8g}"
        return f"{self.parameter} = {first}" if first == last else f"{self.parameter} from {first} to {last}"

    def _details(self) -> dict[str, Any]:
        names = ("parameter", "interval", "special_points", "ends", "stable_intervals", "complete")
        details = {name: getattr(self, name) for name in names}
        return {**details, "parameters": self.model.parameters, "multipliers": [o.multipliers for o in self]}


def continue_orbits(
    start: HopfPoint | OrbitPoint | Orbit | Trajectory,
    interval: tuple[float, float],
    *,
    parameter: str | None = None,
    tolerance: float = 1e-8,
    max_period: float | None = None,
    max_steps: int = 1000,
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
        path = trace(OrbitProblem(node, tolerance, longest), node, {VALUE: interval}, control)
        kind = _ENDINGS.get(path.ending, path.reason)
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
        holder = start.equilibrium if isinstance(start, HopfPoint) else getattr(start, "orbit", start)
        model = holder.model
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


def _origin(start: Any, parameter: str, width: float, tolerance: float) -> tuple[str, Node[Cycle]]:
    """The kind of point at which the branch is born, if it starts at one, and its first node."""
    if isinstance(start, HopfPoint):
        return "hopf", starts.from_hopf(start, width)
    if isinstance(start, OrbitPoint) and start.kind == "period_doubling":
        return start.kind, starts.from_doubling(start.orbit, width)
    if isinstance(start, Trajectory):
        return "", starts.from_run(start, parameter, width, tolerance)
    return "", starts.from_orbit(getattr(start, "orbit", start), parameter, width, tolerance)
