"""A steady state that varies in space."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from contin.arrays import Floats
from contin.diffusion.grid.domain import Domain
from contin.diffusion.grid.grids import CosineGrid, LobattoGrid, SpectralGrid
from contin.equilibria.equilibrium import Equilibrium
from contin.errors import InputError
from contin.model.derivatives import Derivatives
from contin.model.model import Model
from contin.results.base import Columns
from contin.results.tables import Table

# A state that differs from its mean by less than this share is constant: ten times the accuracy of a profile.
FLAT = 1e-8


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Profile(Equilibrium):
    """A steady state with diffusion, held on a grid.

    `eq["u"]` is a state at the positions `eq.x`, and `eq(positions)` gives all the states anywhere. `state`
    holds the greatest value of each.
    """

    _grid: CosineGrid | LobattoGrid
    _unknowns: Floats
    _laws: Floats  # the totals over the whole grid that are conserved
    _remarks: tuple[str, ...] = ()

    @property
    def x(self) -> Floats:
        return self._domain.length * self._domain.places

    def __getitem__(self, name: str) -> Floats:  # type: ignore[override]
        return self()[:, self.model.state_index(name)]

    def __call__(self, positions: ArrayLike | None = None) -> Floats:
        return self._domain.evaluate(self._unknowns, self._domain.places_of(positions))

    @property
    def maximum(self) -> dict[str, float]:
        return dict(zip(self.model.states, self.state.tolist(), strict=True))

    @property
    def minimum(self) -> dict[str, float]:
        return dict(zip(self.model.states, self._domain.extremes(self._unknowns)[0].tolist(), strict=True))

    @property
    def positive(self) -> bool:
        """Whether every state is above zero inside the domain."""
        return bool((self._unknowns > 0).all())

    @property
    def mode(self) -> int | None:
        """Between no-flux ends, the k whose cos(kπx/length) is strongest."""
        return strongest_mode(self()) if self._grid.boundary == "neumann" else None

    @cached_property
    def _domain(self) -> Domain[SpectralGrid]:
        return Domain(self.model, self._grid)

    @property
    def _is_constant(self) -> bool:
        return False

    def _linearised(self) -> Derivatives:
        raise InputError("This needs a constant state, and this steady state varies in space.")

    def _continued(self, _: Floats, places: Floats) -> Floats:
        return self._domain.evaluate(self._unknowns, places)[None]

    def _title(self) -> str:
        of = f" of {self.model.name}" if self.model.name else ""
        mode = f", mainly of mode {self.mode}" if self.mode else ""
        return f"Steady state{of} on (0, {self._domain.length:.10g}){mode}"

    def _columns(self) -> Columns:
        return {position_name(self.model): self.x, **dict(zip(self.model.states, self().T, strict=True))}

    def _shown(self) -> Table:
        return Table({"state": self.model.states, "least": [*self.minimum.values()], "greatest": self.state})

    def _notes(self) -> list[str]:
        totals = "A total over the domain is conserved, and keeps the value that the guess gave it."
        return [*self._remarks, *[totals] * bool(len(self._laws))]

    def _details(self) -> dict[str, Any]:
        return {"minimum": self.minimum, "maximum": self.maximum, "parameters": self.model.parameters}


def profile_of(equilibrium: Equilibrium, model: Model, grid: SpectralGrid, *remarks: str) -> Profile:
    """From an equilibrium of the model as it is written out on this grid."""
    assert isinstance(grid, CosineGrid | LobattoGrid)
    model = model.with_parameters(**equilibrium.model.parameters)
    unknowns, laws = equilibrium.state, equilibrium.conserved
    greatest = Domain(model, grid).extremes(unknowns)[1]
    return Profile(model, greatest, _grid=grid, _unknowns=unknowns, _laws=laws, _remarks=remarks)


def strongest_mode(values: Floats, flat: float = FLAT) -> int:
    """Of states (X, n) at even places from end to end, in the one that varies most. 0 if none does."""
    sizes = np.abs(values).max(axis=0)
    shares = values / np.where(sizes > 0, sizes, np.inf)
    if np.ptp(shares, axis=0).max() <= flat:
        return 0
    varied = shares[:, np.ptp(shares, axis=0).argmax()]
    return 1 + int(np.abs(np.fft.rfft(np.append(varied, varied[-2:0:-1])))[1:].argmax())


def position_name(model: Model) -> str:
    return "position" if "x" in [*model.states, *model.outputs] else "x"
