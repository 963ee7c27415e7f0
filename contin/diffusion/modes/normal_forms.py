"""Hopf and Turing points in a mode k above 0, for x = x* + z·q·cos(kπx/length) with ‖q‖₂ = 1.

The square of the mode is ½ + ½·cos(2kπx/length), so the quadratic terms drive modes 0 and 2k (Faria, Trans.
Amer. Math. Soc. 352, 2000). Projected back on mode k, cos³ leaves ¾, mode 0 leaves 1 and mode 2k leaves ½.
So the cubic coefficient is ¾ of the usual one, taken with ⅔ of the response of mode 0 and ⅓ of that of 2k.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from contin.arrays import Array, Floats
from contin.diffusion.modes.derivatives import ModeDerivatives
from contin.equilibria.equilibrium import Equilibrium
from contin.linear.eigenpairs import eigenpair, roots_near
from contin.model.derivatives import Derivatives
from contin.model.model import internals
from contin.normal_forms.coefficients import (
    DOUBLE_ROOT,
    NOT_SMOOTH,
    VANISHES,
    HopfCoefficients,
    NormalForm,
)
from contin.normal_forms.level_set import LevelSet
from contin.normal_forms.points import ZERO_SPEED, BranchPoint, HopfPoint
from contin.normal_forms.series import Series
from contin.numerics.linalg import dot, factor

# As for mode 0: points are located to about 1e-10, and a double root splits by the square root of rounding.
_CANCELLED, _SAME_ROOT, _ZERO_ROOT = 1e-8, 1e-6, 1e-8
_RESONANCE = "mode 0 or mode 2k has a root that the quadratic terms drive (spatial resonance)"


@dataclass(frozen=True, eq=False, repr=False)
class TuringPoint(BranchPoint):
    """A real root of a mode above 0 is zero, and two patterns leave the constant state.

    There ż = speed·(p - value)·z + cubic·z³, with x = x* + z·q·cos(kπx/length) and ‖q‖₂ = 1.
    """

    cubic: float
    speed: float

    @property
    def criticality(self) -> str:
        """Supercritical if `cubic` < 0, so that the patterns exist where the mode grows."""
        return "degenerate" if self.degeneracy else "supercritical" if self.cubic < 0 else "subcritical"

    @property
    def side(self) -> int:
        """+1 if the small patterns exist above `value`, -1 if below, and 0 at a degenerate point."""
        return 0 if self.degeneracy else -int(np.sign(self.speed * self.cubic))

    def _title(self) -> str:
        return (
            f"Turing point at {self.parameter} = {self.value:.10g}, in mode {self.mode}: {self.criticality}"
        )

    def _numbers(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("speed", "cubic", "criticality")}

    def _notes(self) -> list[str]:
        side = f"{self.parameter} {'>' if self.side > 0 else '<'} {self.value:.10g}"
        return super()._notes() or [f"Small patterns exist for {side}. continue_equilibrium follows them."]


def mode_coefficients(
    reactions: Derivatives, mode: int, state: Floats, parameters: Floats, omega: Floats | float, laws: Floats
) -> HopfCoefficients:
    """The normal form at Hopf points of one mode, batched; or at Turing points, where `omega` is 0."""
    omega = np.asarray(omega, dtype=float)
    is_turing = not omega.any()
    root: Array = omega if is_turing else 1j * omega
    with np.errstate(all="ignore"):
        uniform = LevelSet(reactions, state, parameters, laws)
        own, double = (LevelSet(ModeDerivatives(reactions, k), state, parameters) for k in (mode, 2 * mode))
        p, q = eigenpair(own.delta.matrix(root), own.delta.matrix(root, 1))
        series = Series(uniform)
        series.set((1, 0), root, q)
        steady = (2, 0) if is_turing else (1, 1)
        at_rest = (
            factor(uniform.at_zero()).solve(series.level_parts(steady).sum(axis=0).real),
            factor(double.at_zero()).solve(series.forcing(steady).real),
        )
        if not is_turing:
            first, second = (
                factor(each.delta.matrix(2 * root)).solve(series.forcing((2, 0)))
                for each in (uniform, double)
            )
            series.set((2, 0), 2 * root, (2 * first + second) / 3)
        series.set(steady, 0.0, (2 * at_rest[0] + at_rest[1]) / 3)
        parts = 0.75 * series.parts((3, 0) if is_turing else (2, 1))
        cubic, size = dot(p, parts.sum(axis=0)), dot(np.abs(p), np.abs(parts).sum(axis=0))

        rate = uniform.typical_rate() if is_turing else omega
        driven = [roots_near(uniform.delta, 0.0, _ZERO_ROOT * rate) - len(uniform.laws)]
        driven += [roots_near(double.delta, 0.0, _ZERO_ROOT * rate)]
        if not is_turing:
            driven += [roots_near(each.delta, 2 * root, _SAME_ROOT * rate) for each in (uniform, double)]
        near = roots_near(own.delta, root, (_ZERO_ROOT if is_turing else _SAME_ROOT) * rate)
        absent = {
            DOUBLE_ROOT: ~(near < 1.5),
            _RESONANCE: ~(np.max(driven, axis=0) < 0.5),
            NOT_SMOOTH: ~np.isfinite(cubic),
        }
    degeneracy = np.select(
        [*absent.values(), ~(np.abs(cubic.real) > _CANCELLED * size)], [*absent, VANISHES], ""
    )
    cubic = np.where(np.any([*absent.values()], axis=0), complex(np.nan, np.nan), cubic)
    return HopfCoefficients(omega, cubic, q, p, degeneracy)


def point_in_mode(
    equilibrium: Equilibrium, parameter: str, mode: int, omega: float, speed: complex
) -> HopfPoint | TuringPoint:
    """At an equilibrium whose model holds the critical values. `omega` is 0 at a Turing point."""
    _, reactions, parameters = internals(equilibrium.model)
    found = mode_coefficients(reactions, mode, equilibrium.state, parameters, omega, equilibrium.conserved)
    value = equilibrium.model.parameters[parameter]
    crosses = abs(speed.real) > 0 and (not value or abs(speed.real * value) > _ZERO_ROOT * omega)
    head = equilibrium, parameter, str(found.degeneracy) or ZERO_SPEED * (not crosses)
    if not omega:
        return TuringPoint(
            *head, 0.0, found.q.real, found.p.real, float(found.c1.real), speed.real, mode=mode
        )
    form = NormalForm(complex(found.c1), found.q, found.p)
    return HopfPoint(*head, float(omega), speed, int(np.sign(speed.real)) * crosses, form, mode=mode)
