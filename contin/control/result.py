"""The result of `optimal_control`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from contin.arrays import Floats
from contin.model.model import Model
from contin.model.named import NamedValues
from contin.results.base import Columns, Result
from contin.results.tables import Table
from contin.simulation.trajectory import Trajectory


@dataclass(frozen=True, eq=False, repr=False)
class OptimalControl(Result):
    """A control that meets Pontryagin's conditions. `best["u"]` and `best["I"]` are arrays over `t`.

    Attributes
    ----------
    cost, cost_error
        The least cost found, and its estimated absolute error.
    replayed_cost
        The cost when jitcdde runs the same control.
    uncontrolled, uncontrolled_cost
        The run and its cost with each control left at its value in the model; None and infinity if it fails.
    adjoints, adjoint_latex
        The adjoints over `t` by state, for H = L + λ·f, and their equations.
    residual
        The largest relative violation of Pontryagin's conditions.
    converged
        Whether this is a local minimum, to the tolerance, and the replay agreed. If not, `notes` says why.
    """

    model: Model
    bounds: Mapping[str, tuple[float, float]]
    t: Floats
    controls: Mapping[str, Floats]
    states: Mapping[str, Floats]
    adjoints: Mapping[str, Floats]
    adjoint_latex: str
    cost: float
    cost_error: float
    replayed_cost: float
    uncontrolled: Trajectory | None
    uncontrolled_cost: float
    residual: float
    converged: bool
    notes: tuple[str, ...]

    def __getitem__(self, name: str) -> Floats:
        return NamedValues("control or state", {**self.controls, **self.states})[name].copy()

    def _title(self) -> str:
        what = "Optimal control" if self.converged else "Control NOT confirmed as optimal"
        return f"{what} on [0, {self.t[-1]:g}]: cost {self.cost:.9g}"

    def _columns(self) -> Columns:
        adjoints = {f"adjoint {name}": values for name, values in self.adjoints.items()}
        free = self.uncontrolled(self.t).T if self.uncontrolled else ()
        without = {f"{name} without control": values for name, values in zip(self.states, free, strict=False)}
        return {"t": self.t, **self.controls, **self.states, **adjoints, **without}

    def _shown(self) -> Table:
        rows = {
            "cost": self.cost,
            "its estimated error": float(f"{self.cost_error:.2g}"),
            "cost replayed by jitcdde": self.replayed_cost,
            "cost without control": self.uncontrolled_cost,
            "Pontryagin residual": float(f"{self.residual:.2g}"),
        }
        for name, values in self.controls.items():
            rows |= {
                f"least {name}": float(f"{values.min():.5g}"),
                f"greatest {name}": float(f"{values.max():.5g}"),
            }
        return Table({"quantity": list(rows), "value": list(rows.values())})

    def _notes(self) -> tuple[str, ...]:
        return (
            *self.notes,
            "The conditions are local: a problem that is not convex may have a better control.",
        )

    def _details(self) -> dict[str, Any]:
        costs = ("cost", "cost_error", "replayed_cost", "uncontrolled_cost")
        names = (*costs, "residual", "converged", "bounds", "adjoint_latex")
        return {"parameters": self.model.parameters, **{name: getattr(self, name) for name in names}}
