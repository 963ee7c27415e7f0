"""A branch of periodic orbits, as a result."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, overload

import numpy as np

from contin.arrays import Floats
from contin.errors import finite_number, warn
from contin.model.model import Model
from contin.orbits.course import REGULAR, Course
from contin.orbits.orbit import DOUBTFUL_ERROR, Orbit, OrbitEnd, OrbitPoint
from contin.results.base import Columns, Result
from contin.results.tables import Table

_STATES_SHOWN = 3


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
        found = list(self._course.at(value, self._tolerance))
        orbits = [orbit for orbit in found if orbit is not None]
        if len(orbits) < len(found):
            warn(
                f"An orbit at {self.parameter} = {value:.15g} could not be computed, and is left out. The "
                "value may be within rounding of a bifurcation: try one a little further from it."
            )
        if not found and any(end.kind == "pole" for end in self.ends):
            warn(
                f"The branch has no orbit at {self.parameter} = {value:.10g}, but it was not followed all "
                "the way to a singularity at negative states. To go on, start from the orbit at that end."
            )
        if self.ends[0].kind == self.ends[1].kind == "closed" and value == self.ends[0].value:
            del orbits[-1:]
        for doubt in dict.fromkeys(doubt for orbit in orbits for doubt in orbit._doubts()):
            warn(f"At {self.parameter} = {value:.10g}: {doubt}")
        return orbits

    def _intervals(self, stability: str) -> list[tuple[float, float]]:
        values = [station.orbit.value for station in self._course.stations]
        stretches = (places for verdict, places in self._course.stretches() if verdict == stability)
        parts = [values[places.start : places.stop + 1] for places in stretches]
        arcs = self._course.arcs
        if (
            self.ends[0].kind == "closed"
            and len(parts) > 1
            and arcs[0].stability == arcs[-1].stability == stability
        ):
            parts[0] += parts.pop()
        return [(min(part), max(part)) for part in parts]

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
                where = self._between(min(values), max(values))
                notes.append(f"{state} goes below zero on {len(values)} of these orbits, with {where}.")
        if len(self._course.stations[0].orbit.trivial) > 1:
            notes.append("Each conserved total keeps its mean, and adds a trivial multiplier.")
        return notes + self._doubts()

    def _doubts(self) -> list[str]:
        doubts = [end.reason for end in self.ends if not end.complete]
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
        return list(dict.fromkeys(doubts))

    def _between(self, low: float, high: float) -> str:
        first, last = f"{low:.8g}", f"{high:.8g}"
        return f"{self.parameter} = {first}" if first == last else f"{self.parameter} from {first} to {last}"

    def _details(self) -> dict[str, Any]:
        names = ("parameter", "interval", "special_points", "ends", "stable_intervals", "complete")
        details = {name: getattr(self, name) for name in names}
        return {**details, "parameters": self.model.parameters, "multipliers": [o.multipliers for o in self]}
