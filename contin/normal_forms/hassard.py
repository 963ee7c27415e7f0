"""The Hopf normal form in the notation of Hassard, Kazarinoff and Wan (1981), as papers on delays use it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from contin.equilibria.equilibrium import Equilibrium
from contin.errors import InputError
from contin.model.model import internals
from contin.normal_forms.coefficients import NormalForm
from contin.normal_forms.level_set import LevelSet
from contin.normal_forms.series import Series
from contin.results.base import Columns, Result
from contin.results.tables import Table

# Inverse iteration leaves less than this in a component of the eigenvector that should be zero.
_AT_REST = 1e-30


@dataclass(frozen=True, eq=False, repr=False)
class Hassard(Result):
    """Hassard's quantities, with time in units of `time_scale` and the eigenvector 1 in `state`.

    As in the papers, μ2 = -Re C1(0)/Re λ′ and T2 = -(Im C1(0) + μ2·Im λ′)/(ω·time_scale) take λ′ = dλ/dp
    in the model's own time. The orbits lie on the side sign(μ2), and attract within the centre manifold
    if β2 < 0; their period grows with their size if T2 > 0.
    """

    g20: complex
    g11: complex
    g02: complex
    g21: complex
    C1: complex
    mu2: float
    beta2: float
    T2: float
    time_scale: float
    state: str
    degeneracy: str

    def _numbers(self) -> dict[str, complex]:
        return {
            name: getattr(self, name) for name in ("g20", "g11", "g02", "g21", "C1", "mu2", "beta2", "T2")
        }

    def _title(self) -> str:
        return (
            f"Hassard's quantities (time in units of {self.time_scale:.10g}; eigenvector 1 in {self.state})"
        )

    def _columns(self) -> Columns:
        return {name: [value] for name, value in self._numbers().items()}

    def _shown(self) -> Table:
        return Table({"quantity": list(self._numbers()), "value": list(self._numbers().values())})

    def _notes(self) -> list[str]:
        return [f"Degenerate, so the signs decide nothing: {self.degeneracy}."] if self.degeneracy else []

    def _details(self) -> dict[str, Any]:
        return {**self._numbers(), "time_scale": self.time_scale, "state": self.state}


def hassard_quantities(
    equilibrium: Equilibrium, form: NormalForm, omega: float, speed: complex, tau: float, state: str | None
) -> Hassard:
    """`speed` is NaN if the roots do not cross."""
    model = equilibrium.model
    _, derivatives, parameters = internals(model)
    if tau <= 0:
        raise InputError(f"time_scale must be positive, not {tau:g}.")
    state = model.states[0] if state is None else state
    component = complex(form.q[model.state_index(state)])
    if abs(component) < _AT_REST:
        raise InputError(
            f"{state} does not oscillate at this Hopf point, so its component cannot be made 1. "
            f"Pass another, such as state='{model.states[int(np.abs(form.q).argmax())]}'."
        )
    series = Series(LevelSet(derivatives, equilibrium.state, parameters))
    series.set((1, 0), np.asarray(1j * omega), form.q / component)
    with np.errstate(all="ignore"):
        g20, g11, g02 = (
            complex(weight * tau * component * form.p @ series.forcing(power))
            for weight, power in ((2, (2, 0)), (1, (1, 1)), (2, (0, 2)))
        )
    c1, frequency = tau * form.c1 / abs(component) ** 2, tau * omega
    g21 = 2 * c1 - 1j / frequency * (g20 * g11 - 2 * abs(g11) ** 2 - abs(g02) ** 2 / 3)
    mu2 = -c1.real / speed.real
    t2 = -(c1.imag + mu2 * speed.imag) / frequency
    return Hassard(g20, g11, g02, g21, c1, mu2, 2 * c1.real, t2, tau, state, degeneracy="")


def usual_time_scale(equilibrium: Equilibrium, parameter: str) -> float:
    """The delay that is varied, or else the longest, or else 1."""
    model, state = equilibrium.model, equilibrium.state
    _, derivatives, parameters = internals(model)
    reads = derivatives.reads(parameters, state)
    rates = derivatives.read_rates(parameters, (model.parameter_index(parameter),), state)[:, 0]
    varied = reads.lags[reads.transfer_rates(np.asarray(1j), rates) != 0]
    return float(model.delays.get(parameter, 0.0) or varied.max(initial=0.0) or reads.longest or 1.0)
