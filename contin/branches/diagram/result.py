"""A bifurcation diagram: several branches of equilibria in one parameter."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from contin.arrays import Bools, Floats
from contin.branches.result import Branch
from contin.epidemic.reproduction import ReproductionNumber
from contin.errors import InputError
from contin.model.model import Model
from contin.normal_forms.points import PointsByKind, SpecialPoint
from contin.results.base import Columns, Result
from contin.results.tables import Table, around


@dataclass(frozen=True, eq=False, repr=False)
class Diagram(PointsByKind, Result):
    """The `branches` that pass through the bounds, and their `special_points` there, in ascending order.

    A branch may run a step past the bounds. Tables and figures leave that part out.
    """

    model: Model
    parameter: str
    interval: tuple[float, float]
    branches: list[Branch]
    special_points: list[SpecialPoint]
    doubts: tuple[str, ...]
    _directions: list[str | None]  # of each special point
    _inside: list[Bools]  # of each branch's rows
    _seeds_are_exact: bool
    _r0: ReproductionNumber | None

    @property
    def direction(self) -> str | None:
        """How the disease invades: "forward", "backward", or "degenerate" on the border between them.

        None if nothing invades in the range, and "mixed" if several branch points differ.
        """
        found = set(self._directions) - {None}
        return "mixed" if len(found) > 1 else next(iter(found), None)

    @property
    def complete(self) -> bool:
        """Whether every branch that was met could be followed in full."""
        return not self.doubts

    def r0_at(self, values: Any) -> Floats:
        """R0 at one value of the parameter, or at an array of them."""
        if self._r0 is None:
            raise InputError("This diagram has no R0. Give bifurcation_diagram the infected states.")
        listed = np.ravel(values)
        found = self._r0.along(self.parameter, listed) if listed.size else np.empty(0)
        return found.reshape(np.shape(values))[()]

    def _title(self) -> str:
        count = f"{len(self.branches)} branch{'' if len(self.branches) == 1 else 'es'}"
        verdict = f", {self.direction} bifurcation" if self.direction else ""
        return f"Diagram in {self.parameter}: {count}{verdict}" + ("" if self.complete else " (with doubts)")

    def _columns(self) -> Columns:
        parts = [
            {name: column[inside] for name, column in branch.to_arrays().items()}
            for branch, inside in zip(self.branches, self._inside, strict=True)
        ]
        if not parts:
            return {self.parameter: []}
        columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        added = {"branch": np.repeat(range(len(parts)), [inside.sum() for inside in self._inside])}
        added |= {} if self._r0 is None else {"R0": self.r0_at(columns[self.parameter])}
        return around(added, columns, {})

    def _shown(self) -> Table:
        points = self.special_points
        columns: dict[str, Any] = {"kind": [point.kind for point in points]}
        columns |= {} if self._r0 is None else {"R0": self.r0_at([point.value for point in points])}
        named = {self.parameter: [point.value for point in points]}
        named |= {name: [point.equilibrium[name] for point in points] for name in self.model.states[:4]}
        pairs = zip(points, self._directions, strict=True)
        return Table(
            around(columns, named, {"type": [getattr(point, "criticality", kind) for point, kind in pairs]})
        )

    def _notes(self) -> list[str]:
        searched = "The starting equilibria came from a search, which can miss a branch that meets no other."
        return [*([] if self._seeds_are_exact else [searched]), *self.doubts]

    def _details(self) -> dict[str, Any]:
        names = ("parameter", "interval", "direction", "complete", "special_points")
        return {name: getattr(self, name) for name in names} | {"parameters": self.model.parameters}
