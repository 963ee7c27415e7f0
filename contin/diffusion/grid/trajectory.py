"""The result of a simulation with diffusion."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from contin.arrays import Floats
from contin.diffusion.grid.domain import Domain
from contin.diffusion.grid.grids import CellGrid, Grid, LobattoGrid
from contin.diffusion.grid.profile import position_name
from contin.errors import unknown_name
from contin.model.model import Model
from contin.results.base import Columns, Result
from contin.results.tables import Table
from contin.simulation.implicit.polynomials import Polynomials
from contin.simulation.pieces import Pieces
from contin.simulation.trajectory import checked_times, outputs_at

_ROWS = 50_000  # of a table, which has one for each time and position


@dataclass(frozen=True, eq=False, repr=False)
class SpatialTrajectory(Result):
    """A solution with diffusion from t = 0.

    `run["u"]` is a state or an output at the integrator's times `run.t` and the positions `run.x`, with shape
    (times, positions). `run(times, positions)` gives all the states anywhere, with the states as last axis.
    Tables hold an even sample of the steps.

    Attributes
    ----------
    error
        The greatest difference from a run on a coarser grid, as a share of each state's greatest size. The
        first hundredth of the run is left out of it.
    """

    model: Model
    _grid: LobattoGrid | CellGrid
    _history: Pieces
    _solution: Polynomials
    error: float = np.nan
    notes: tuple[str, ...] = ()

    @property
    def t(self) -> Floats:
        return self._solution.knots.copy()

    @property
    def x(self) -> Floats:
        return self._domain.length * self._domain.places

    @property
    def states(self) -> Floats:
        """Shape (len(t), len(x), states)."""
        return self(self.t)

    def __getitem__(self, name: str) -> Floats:
        return self._named(name, self.t)

    def __call__(self, times: ArrayLike, positions: ArrayLike | None = None) -> Floats:
        at = checked_times(self.model, times, float(self._solution.knots[-1]))
        return self._domain.evaluate(self._at(at), self._domain.places_of(positions))

    @cached_property
    def _domain(self) -> Domain[Grid]:
        return Domain(self.model, self._grid)

    def _at(self, times: Floats) -> Floats:
        values = self._history(times.clip(self._history.start, 0.0))
        if len(self._solution.knots) > 1:
            values = np.where(times[..., None] < 0, values, self._solution(np.maximum(times, 0.0)))
        return values

    def _continued(self, times: Floats, places: Floats) -> Floats:
        """This run as the history of another."""
        return self._domain.evaluate(self._at(self._solution.knots[-1] + times), places)

    def _named(self, name: str, times: Floats) -> Floats:
        if name in self.model.states:
            return self(times)[..., self.model.state_index(name)]
        if name not in list(self.model.outputs):
            raise unknown_name("state or output", name, [*self.model.states, *self.model.outputs])
        return outputs_at(self.model, lambda at: self(at).swapaxes(1, 2), times, times[:, None])[name]

    def _title(self) -> str:
        of = f" of {self.model.name}" if self.model.name else ""
        span = f"from t = 0 to {self.t[-1]:.10g} on (0, {self._domain.length:.10g})"
        return f"Simulation{of} {span}, in {len(self.t) - 1} steps on {self._grid.count} nodes"

    def _columns(self) -> Columns:
        rows = np.unique(np.linspace(0, len(self.t) - 1, _ROWS // len(self.x)).astype(int))
        times, positions = np.meshgrid(self.t[rows], self.x, indexing="ij")
        named = {n: self._named(n, self.t[rows]).ravel() for n in [*self.model.states, *self.model.outputs]}
        return {"t": times.ravel(), position_name(self.model): positions.ravel(), **named}

    def _shown(self) -> Table:
        states = self.states
        ends = {"least at the end": states[-1].min(axis=0), "greatest at the end": states[-1].max(axis=0)}
        whole = {"least": states.min(axis=(0, 1)), "greatest": states.max(axis=(0, 1))}
        return Table({"state": self.model.states, **ends, **whole})

    def _notes(self) -> tuple[str, ...]:
        checked = f"A coarser grid differs by {self.error:.0e} of the states' sizes."
        return (*[checked] * bool(self.error >= 0), *self.notes)

    def _details(self) -> dict[str, Any]:
        return {"parameters": self.model.parameters, "error": self.error}
