"""A branch of periodic orbits, as a result."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

from contin.arrays import Floats
from contin.errors import ConvergenceError, finite_number, warn
from contin.model.model import Model
from contin.orbits.branch.arcs import arc, with_value
from contin.orbits.branch.points import LIMIT, REGULAR, OrbitEnd, OrbitPoint
from contin.orbits.collocation.adaptation import refined
from contin.orbits.orbit import DOUBTFUL_ERROR, Orbit, node_of_orbit, orbit_of
from contin.results.base import Columns, Result, Sequential
from contin.results.tables import Table

_STATES_SHOWN = 3


@dataclass(frozen=True, eq=False, repr=False)
class OrbitBranch(Result, Sequential[Orbit]):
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
    _points: tuple[OrbitPoint, ...]  # all in order: regular, special, and the limits at which it is born
    _stabilities: tuple[str, ...]  # between each point and the next
    _unsearched: tuple[float, ...]  # values near which the search for special points failed
    _tolerance: float

    @cached_property
    def _orbits(self) -> tuple[Orbit, ...]:
        return tuple(point.orbit for point in self._points if point.kind == REGULAR)

    def _members(self) -> tuple[Orbit, ...]:
        return self._orbits

    @property
    def values(self) -> Floats:
        return np.array([orbit.value for orbit in self])

    @property
    def periods(self) -> Floats:
        return np.array([orbit.period for orbit in self])

    @property
    def complete(self) -> bool:
        """Whether the branch was followed to its true ends, or to those of the range.

        It is not if special points may be missing: the search failed, or its findings contradict each other.
        """
        return all(end.complete for end in self.ends) and not self._unsearched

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
        with np.errstate(all="ignore"):
            found = list(self._solved_at(value))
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

    def _solved_at(self, value: float) -> Iterator[Orbit | None]:
        """With None for an orbit that could not be computed."""
        arcs = self._points, self._points[1:] + self._points[-1:], (*self._stabilities, "undecided")
        for point, following, stability in zip(*arcs, strict=True):
            try:
                if point.value == value and point.kind == REGULAR:
                    yield orbit_of(*refined(node_of_orbit(point.orbit), self._tolerance))
                elif point.value == value and point.kind != LIMIT:
                    yield point.orbit
                elif min(point.value, following.value) < value < max(point.value, following.value):
                    # Arclength is regular near folds and Hopf points, where holding the parameter is not.
                    path = arc(point.orbit, following.orbit)
                    _, node = path.locate(lambda node: node.point[-1] - value, 0, may_interpolate=False)
                    orbit = orbit_of(*refined(with_value(node, value), self._tolerance))
                    if {orbit.stability, stability} == {"stable", "unstable"}:
                        warn(
                            f"The orbit at {self.parameter} = {value:.10g} is {orbit.stability}, on a part "
                            f"that was taken for {stability}. Special points are missing near it: follow the "
                            "branch from this orbit."
                        )
                    yield orbit
            except ConvergenceError:
                yield None

    def _stretches(self) -> Iterator[tuple[str, list[Orbit]]]:
        """Each part of the branch that has one stability, with the orbits at both its ends."""
        last = 0
        for stability, arcs in groupby(self._stabilities):
            first, last = last, last + len(list(arcs))
            yield stability, [point.orbit for point in self._points[first : last + 1]]

    def _intervals(self, stability: str) -> list[tuple[float, float]]:
        parts = [[o.value for o in orbits] for verdict, orbits in self._stretches() if verdict == stability]
        is_loop = self.ends[0].kind == "closed" and len(parts) > 1
        if is_loop and self._stabilities[0] == self._stabilities[-1] == stability:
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
        kinds = {index: point.kind for index, point in enumerate(self._points) if point.kind != REGULAR}
        kinds |= {len(self._stabilities): self.ends[1].kind, 0: self.ends[0].kind}
        places = sorted(kinds)
        numbers = self._table(tuple(self._points[i].orbit for i in places), self.model.states[:_STATES_SHOWN])
        extrema = {name: [f"{x:.6g}" for x in numbers[name]] for name in list(numbers)[2:]}
        columns = {"kind": [kinds[i] for i in places], "value": numbers["value"], "period": numbers["period"]}
        return Table({**columns, **extrema, "then": [(*self._stabilities, "")[i] for i in places]})

    def _notes(self) -> list[str]:
        notes = [end.reason for end in self.ends[self.ends[0].kind == "closed" :] if end.complete]
        notes += [f"{point._title()}." for point in self.special_points if point.invaders]
        for state in self.model.states:
            if values := [orbit.value for orbit in self if state in orbit.negative_states]:
                where = self._between(min(values), max(values))
                notes.append(f"{state} goes below zero on {len(values)} of these orbits, with {where}.")
        if len(self._points[0].orbit._profile.totals):
            notes.append(
                "Each conserved total, with those in transit, keeps its value, and adds a trivial multiplier."
            )
        return notes + self._doubts()

    def _doubts(self) -> list[str]:
        doubts = [end.reason for end in self.ends if not end.complete]
        if not self._orbits and self.complete:
            doubts.append(f"No orbit of this branch has {self._between(*self.interval)}. Widen the range.")
        for low, high in self._intervals("undecided"):
            doubts.append(f"The multipliers do not decide stability for {self._between(low, high)}.")
        if unsearched := self._unsearched:
            doubts.append(
                f"Special points may be missing near {self._between(min(unsearched), max(unsearched))}."
            )
        if (error := max((orbit.error for orbit in self), default=0.0)) > DOUBTFUL_ERROR:
            doubts.append(f"Some orbits are accurate only to about {error:.1g}.")
        return list(dict.fromkeys(doubts))

    def _between(self, low: float, high: float) -> str:
        first, last = f"{low:.8g}", f"{high:.8g}"
        return f"{self.parameter} = {first}" if first == last else f"{self.parameter} from {first} to {last}"

    def _details(self) -> dict[str, Any]:
        names = ("parameter", "interval", "special_points", "ends", "stable_intervals", "complete")
        details = {name: getattr(self, name) for name in names}
        return {**details, "parameters": self.model.parameters, "multipliers": [o.multipliers for o in self]}
