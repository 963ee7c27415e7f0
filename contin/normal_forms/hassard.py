"""The Hopf normal form in the notation of Hassard, Kazarinoff and Wan (1981), as papers on delays use it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from contin.errors import InputError, finite_number
from contin.model.model import internals
from contin.normal_forms.matrix import Characteristic
from contin.normal_forms.series import Series
from contin.results.base import Columns, Result
from contin.results.tables import Table

if TYPE_CHECKING:
    from contin.normal_forms.points import HopfPoint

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


def hassard_quantities(point: "HopfPoint", time_scale: float | None, state: str | None) -> Hassard:
    model, form = point.equilibrium.model, point.normal_form
    _, derivatives, parameters = internals(model)
    tau = _delay_of(point) if time_scale is None else finite_number(time_scale, "time_scale")
    if tau <= 0:
        raise InputError(f"time_scale must be positive, not {tau:g}.")
    state = model.states[0] if state is None else state
    component = complex(form.q[model.state_index(state)])
    if abs(component) < _AT_REST:
        raise InputError(
            f"{state} does not oscillate at this Hopf point, so its component cannot be made 1. "
            f"Pass another, such as state='{model.states[int(np.abs(form.q).argmax())]}'."
        )
    series = Series(Characteristic(derivatives, point.equilibrium.state, parameters))
    series.set((1, 0), np.asarray(1j * point.omega), form.q / component)
    with np.errstate(all="ignore"):
        g20, g11, g02 = (
            complex(factor * tau * component * form.p @ series.forcing(power))
            for factor, power in ((2, (2, 0)), (1, (1, 1)), (2, (0, 2)))
        )
    c1, frequency = tau * form.c1 / abs(component) ** 2, tau * point.omega
    g21 = 2 * c1 - 1j / frequency * (g20 * g11 - 2 * abs(g11) ** 2 - abs(g02) ** 2 / 3)
    mu2 = -c1.real / point.speed.real if point.direction else np.nan
    t2 = -(c1.imag + mu2 * point.speed.imag) / frequency
    return Hassard(g20, g11, g02, g21, c1, mu2, 2 * c1.real, t2, tau, state, point.degeneracy)


def _delay_of(point: "HopfPoint") -> float:
    model = point.equilibrium.model
    _, derivatives, parameters = internals(model)
    delays = derivatives.delays(parameters)
    varied = derivatives.delay_rates(parameters, (model.parameter_index(point.parameter),))[:, 0] != 0
    own = model.delays.get(point.parameter, 0.0)
    return float(own or delays[varied].max(initial=0.0) or delays.max() or 1.0)
