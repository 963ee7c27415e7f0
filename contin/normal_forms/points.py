"""Special points of a branch of equilibria: Hopf points, folds and branch points."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from contin.arrays import Floats
from contin.equilibria.equilibrium import Equilibrium
from contin.equilibria.solve import damped_newton
from contin.equilibria.steady import SteadyEquations
from contin.errors import ContinError, InputError, finite_number
from contin.linear.linearisation import Linearisation
from contin.model.caputo import NO_ORBITS
from contin.model.model import internals
from contin.normal_forms.coefficients import UNDEFINED, NormalForm, fold_coefficients, hopf_coefficients
from contin.normal_forms.hassard import Hassard, hassard_quantities, usual_time_scale
from contin.numerics.linalg import dot, times
from contin.results.base import Columns, Result

ZERO_SPEED = "the roots meet the imaginary axis with zero speed"
# A crossing is looked at more closely if doubling the parameter would move Re λ by less than this part of ω.
_SLOW_CROSSING = 1e-3
# Its speed must then predict a change in Re λ of this part of ω, which is well above rounding.
_RESOLVED = 1e-11


@dataclass(frozen=True, eq=False, repr=False)
class SpecialPoint(Result):
    """A bifurcation of `equilibrium` as `parameter` varies.

    `degeneracy` is empty at an ordinary point, and else says why the normal form decides nothing. With
    diffusion, `mode` is the k of cos(kπx/length) that turns unstable; None for a state on a grid.
    """

    kind: ClassVar[str]
    equilibrium: Equilibrium
    parameter: str
    degeneracy: str
    mode: int | None = field(default=0, kw_only=True)

    @property
    def _has_mode(self) -> bool:
        return self.mode is not None and bool(internals(self.equilibrium.model)[0].declared.diffusion)

    @property
    def value(self) -> float:
        return self.equilibrium.model.parameters[self.parameter]

    @property
    def values(self) -> dict[str, float]:
        return {self.parameter: self.value}

    def _numbers(self) -> dict[str, Any]:
        raise NotImplementedError

    def _columns(self) -> Columns:
        row = {"kind": self.kind, "parameter": self.parameter, "value": self.value, **self._numbers()}
        row |= {"mode": self.mode} if self._has_mode else {}
        return {name: [cell] for name, cell in row.items()}

    def _notes(self) -> list[str]:
        return [f"Degenerate: {self.degeneracy}."] if self.degeneracy else []

    def _details(self) -> dict[str, Any]:
        state = dict(zip(self.equilibrium.model.states, self.equilibrium.state, strict=True))
        row = {name: column[0] for name, column in self._columns().items()}
        return {**row, "state": state, "degeneracy": self.degeneracy}


@dataclass(frozen=True, eq=False, repr=False)
class HopfPoint(SpecialPoint):
    """The roots ±iω cross the imaginary axis with `speed` dλ/dp, and small periodic orbits are born."""

    kind: ClassVar[str] = "hopf"
    omega: float
    speed: complex
    direction: int  # +1 if the roots move right as the parameter grows, -1 if left, 0 if they only touch
    normal_form: NormalForm

    @property
    def l1(self) -> float:
        """The first Lyapunov coefficient, Re c1/ω."""
        return self.normal_form.c1.real / self.omega + 0.0

    @property
    def criticality(self) -> str:
        """Supercritical if l1 < 0, whichever way the roots cross; subcritical if l1 > 0; or degenerate.

        With Caputo derivatives it is undefined.
        """
        if self.degeneracy == NO_ORBITS:
            return UNDEFINED
        return "degenerate" if self.degeneracy else "supercritical" if self.l1 < 0 else "subcritical"

    @property
    def side(self) -> int:
        """+1 if the small orbits exist above `value`, -1 if below, and 0 at a degenerate point."""
        return 0 if self.degeneracy else self.direction * (1 if self.l1 < 0 else -1)

    def amplitude(self, value: float) -> dict[str, float]:
        """Half of each state's range on the small orbit at this parameter value, to leading order."""
        halves = 2 * math.sqrt(self._radius_squared(value)) * np.abs(self.normal_form.q)
        return dict(zip(self.equilibrium.model.states, halves.tolist(), strict=True))

    def period(self, value: float | None = None) -> float:
        """The small orbit's period at this parameter value, to first order; 2π/ω at the point itself."""
        if value is None:
            return 2 * math.pi / self.omega
        shift = self.normal_form.c1.imag * self._radius_squared(value) + self.speed.imag * (
            value - self.value
        )
        return 2 * math.pi / self.omega * (1 - shift / self.omega)

    def hassard(self, *, time_scale: float | None = None, state: str | None = None) -> Hassard:
        """g20, g11, g02, g21, C1(0), μ2, β2 and T2, as papers that follow Hassard print them.

        Parameters
        ----------
        time_scale
            The unit of time. By default the delay that is varied, or else the longest, or else 1.
        state
            The state whose component of the eigenvector is 1. By default the first.
        """
        if self.degeneracy == NO_ORBITS:
            raise InputError(f"Hassard's quantities are undefined: {NO_ORBITS}.")
        if self.mode != 0:
            raise InputError("With diffusion, Hassard's quantities are given for mode 0 only. Use l1.")
        if time_scale is None:
            time_scale = usual_time_scale(self.equilibrium, self.parameter)
        tau, speed = finite_number(time_scale, "time_scale"), self.speed if self.direction else math.nan
        numbers = hassard_quantities(self.equilibrium, self.normal_form, self.omega, speed, tau, state)
        return replace(numbers, degeneracy=self.degeneracy)

    def _radius_squared(self, value: float) -> float:
        offset = finite_number(value, f"The value of {self.parameter}") - self.value
        if self.degeneracy:
            raise InputError(f"The normal form predicts no orbit, since {self.degeneracy}. Use simulate.")
        if offset * self.side < 0:
            raise InputError(
                f"The small orbits exist for {self._side_text()}, not at {value:.10g}. Give a value there."
            )
        return abs(self.speed.real * offset / self.normal_form.c1.real)

    def _side_text(self) -> str:
        return f"{self.parameter} {'>' if self.side > 0 else '<'} {self.value:.10g}"

    def _title(self) -> str:
        mode = f", in mode {self.mode}" * self._has_mode
        kind = f": {self.criticality}" * (self.degeneracy != NO_ORBITS)
        return f"Hopf point at {self.parameter} = {self.value:.10g}{mode}{kind}"

    def _numbers(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("omega", "speed", "direction", "l1", "criticality")}

    def _notes(self) -> list[str]:
        if self.degeneracy == NO_ORBITS:
            return [f"A pair of roots crosses, but {NO_ORBITS}."]
        orbits = f"Small orbits of period near {self.period():.6g} exist for {self._side_text()}."
        return super()._notes() or [orbits]

    def _details(self) -> dict[str, Any]:
        return {**super()._details(), "c1": self.normal_form.c1}


@dataclass(frozen=True, eq=False, repr=False)
class ZeroRootPoint(SpecialPoint):
    """A real root is zero: ż = coefficient·z², with x = x* + zq, ‖q‖₂ = 1 and pΔ′(0)q = 1.

    The largest component of q is positive.
    """

    coefficient: float
    q: Floats
    p: Floats

    def _title(self) -> str:
        return f"{self.kind.replace('_', ' ').capitalize()} at {self.parameter} = {self.value:.10g}"

    def _numbers(self) -> dict[str, Any]:
        return {"coefficient": self.coefficient}


class FoldPoint(ZeroRootPoint):
    """Two equilibria meet and vanish."""

    kind = "fold"


class BranchPoint(ZeroRootPoint):
    """Two branches of equilibria cross. The coefficient is zero at a pitchfork."""

    kind = "branch_point"


class PointsByKind:
    """For a result that has `special_points`: those of each kind, in the same order."""

    special_points: list[SpecialPoint]

    @property
    def hopf_points(self) -> list[HopfPoint]:
        return [point for point in self.special_points if isinstance(point, HopfPoint)]

    @property
    def folds(self) -> list[FoldPoint]:
        return [point for point in self.special_points if isinstance(point, FoldPoint)]

    @property
    def branch_points(self) -> list[BranchPoint]:
        return [point for point in self.special_points if isinstance(point, BranchPoint)]


def hopf_point(equilibrium: Equilibrium, parameter: str, omega: float, speed: complex) -> HopfPoint:
    """The Hopf point at an equilibrium whose model holds the critical parameter values."""
    _, derivatives, parameters = internals(equilibrium.model)
    omega, speed = (
        float(omega),
        complex(speed.real, speed.imag if abs(speed.imag) > 1e-14 * abs(speed) else 0),
    )
    found = hopf_coefficients(derivatives, equilibrium.state, parameters, omega, equilibrium.conserved)
    form, degeneracy = NormalForm(complex(found.c1), found.q, found.p), str(found.degeneracy)
    with np.errstate(all="ignore"):
        crosses = _crosses(equilibrium, parameter, omega, speed.real, form)
    direction = int(np.sign(speed.real)) if crosses else 0
    degeneracy = degeneracy if crosses or math.isnan(form.c1.real) else ZERO_SPEED
    return HopfPoint(equilibrium, parameter, degeneracy, omega, speed, direction, form)


def _crosses(equilibrium: Equilibrium, parameter: str, omega: float, speed: float, form: NormalForm) -> bool:
    """Whether the speed differs from zero: it must predict the smallest change that can be measured."""
    model = equilibrium.model
    value = model.parameters[parameter]
    if not abs(speed) > 0:
        return False
    if abs(speed * value) > _SLOW_CROSSING * omega:
        return True
    try:
        moved = model.with_parameters(**{parameter: value + _RESOLVED * omega / abs(speed)})
    except ContinError:
        return False
    equations = SteadyEquations(model, equilibrium.state, equilibrium.conserved).at(moved)
    state = damped_newton(equations, equilibrium.state)
    if state is None:
        return False
    before = Linearisation(equations.derivatives, equilibrium.state, internals(model)[2]).delta
    after = Linearisation(equations.derivatives, state, equations.parameters).delta
    change = -dot(form.p, times(after.matrix(1j * omega) - before.matrix(1j * omega), form.q)).real
    return bool(abs(change / math.copysign(_RESOLVED * omega, speed) - 1) < 0.5)


def fold_point(equilibrium: Equilibrium, parameter: str) -> FoldPoint:
    """The fold at an equilibrium whose model holds the critical parameter values."""
    return FoldPoint(equilibrium, parameter, *_zero_root_form(equilibrium))


def branch_point(equilibrium: Equilibrium, parameter: str) -> BranchPoint:
    """The branch point at an equilibrium whose model holds the critical parameter values."""
    return BranchPoint(equilibrium, parameter, *_zero_root_form(equilibrium))


def _zero_root_form(equilibrium: Equilibrium) -> tuple[str, float, Floats, Floats]:
    _, derivatives, parameters = internals(equilibrium.model)
    found = fold_coefficients(derivatives, equilibrium.state, parameters, equilibrium.conserved)
    return str(found.degeneracy), float(found.a), found.q, found.p
