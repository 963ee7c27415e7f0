"""The characteristic roots of an equilibrium, and the verdict on its stability."""

from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np

from contin.arrays import Bools, Complexes, Floats
from contin.equilibria.equilibrium import Equilibrium, jacobian_entries
from contin.equilibria.steady import SteadyEquations
from contin.equilibria.structural import structural_zeros
from contin.errors import finite_number, warn
from contin.linear.caputo import is_fractional
from contin.linear.characteristic import Characteristic
from contin.linear.linearisation import Linearisation
from contin.model.kinds import checks_kinds
from contin.model.model import internals
from contin.results.base import Columns, Result
from contin.roots.find import Roots, find_roots
from contin.stability.convergence import convergence_notes, listed_line
from contin.stability.rounding import may_vanish_at_zero, model_errors, near_axis

_ON_SHEET = (
    "These are the roots on the principal sheet. A disturbance also has a part that decays as a power of t."
)

_TIED = (
    "The neutral delays are tied by a sum but have no common step, so essential_abscissa is only an upper "
    "bound. The smallest change in the delays can reach it."
)


@dataclass(frozen=True, eq=False, repr=False)
class Spectrum(Result):
    """The characteristic roots of an equilibrium. It has a length, and can be indexed and iterated.

    Attributes
    ----------
    roots
        Every root right of `min_real`, rightmost first, with conjugates and multiplicities.
    errors
        For each root, an estimate with a margin of what rounding does to it.
    structural
        Marks the exact zeros in `roots` that conserved totals and lines of equilibria give. They take no
        part in the verdict.
    unstable_count, marginal_count
        How many roots are right of the imaginary axis, and how many are on it to within their error. Both
        count the whole spectrum, whatever `min_real` is.
    complete
        Whether the argument principle confirms that no root is missing or doubled.
    essential_abscissa
        With neutral terms, the real part of the rightmost vertical line at which roots gather; else -inf.
        Roots are listed only right of it. If it is positive none are listed, and `unstable_count` is inf.
    strong_abscissa
        The most that it can be after changes of the delays, however small. It differs only if several
        neutral delays are in a rational ratio, or one is zero.
    """

    equilibrium: Equilibrium
    roots: Complexes
    errors: Floats
    structural: Bools
    min_real: float
    unstable_count: int
    marginal_count: int
    complete: bool
    essential_abscissa: float = field(default=-np.inf, kw_only=True)
    strong_abscissa: float = field(default=-np.inf, kw_only=True)

    @property
    def strongly_stable(self) -> bool:
        """Whether it is stable, and stays so under small changes in the delays of its neutral terms."""
        return self.stable and self.strong_abscissa < 0

    @property
    def stable(self) -> bool:
        """Whether every root, structural zeros apart, is established to be left of the imaginary axis."""
        return self.complete and not self.unstable_count and not self.marginal_count

    @property
    def rightmost(self) -> complex:
        """The first of `roots` that is not structural, with Im λ ≥ 0; NaN if there is none."""
        others = self.roots[~self.structural]
        return complex(others[0].real, abs(others[0].imag)) if len(others) else complex(np.nan, np.nan)

    def __len__(self) -> int:
        return len(self.roots)

    def __getitem__(self, index: Any) -> Any:
        return self.roots[index]

    @property
    def _is_only_bounded(self) -> bool:
        """Whether a verdict of instability rests on the strong abscissa alone."""
        if self.essential_abscissa < 0:
            return False
        neutral = characteristic_matrix(self.equilibrium).neutral
        return neutral is not None and neutral.is_only_bounded()

    def _title(self) -> str:
        if self._is_only_bounded:
            return "Spectrum: not strongly stable, and undecided for the delays exactly as they are"
        if self.essential_abscissa > 0:
            return f"Spectrum: unstable, with infinitely many roots near Re λ = {self.essential_abscissa:.6g}"
        if self.essential_abscissa == 0:
            return (
                "Spectrum: not exponentially stable, since infinitely many roots approach the imaginary axis"
            )
        if self.unstable_count:
            verdict = f"unstable, with {_roots(self.unstable_count)} in the right half-plane"
        else:
            verdict = "stable" if self.stable else "stability undecided"
        region = f"right of {self.min_real:.6g}" if self.min_real > -np.inf else "in all"
        return f"Spectrum: {verdict}; {_roots(len(self.roots))} {region}"

    def _columns(self) -> Columns:
        return {"real": self.roots.real, "imag": self.roots.imag}

    def _doubts(self) -> list[str]:
        doubts = [_TIED] * self._is_only_bounded
        if self.stable and not self.strongly_stable:
            doubts.append(
                "Stability does not survive small changes in the delays: the smallest can move the essential "
                f"abscissa to {self.strong_abscissa:.6g}. It is not strongly stable."
            )
        if not self.complete and self.essential_abscissa < 0:
            doubts.append(
                "The argument principle does not confirm this list, so roots may be missing or doubled. "
                "Try a min_real nearer to zero."
            )
        if self.marginal_count:
            doubts.append(
                f"On the imaginary axis to within rounding, and counted as neither stable nor unstable: "
                f"{_roots(self.marginal_count)}. The parameters are at a bifurcation: move one slightly."
            )
        return doubts

    def _notes(self) -> list[str]:
        zeros, totals = structural_zeros(self.equilibrium), len(self.equilibrium.conserved)
        causes = ["each conserved total"] * bool(totals)
        causes += ["each line of equilibria, along which a disturbance may move it for good"] * (
            zeros > totals
        )
        note = f"Left out of the verdict: {_roots(zeros)} at zero, one for {' and for '.join(causes)}."
        return (
            [note] * bool(zeros)
            + [_ON_SHEET] * bool(internals(self.equilibrium.model)[0].declared.orders)
            + convergence_notes(self.equilibrium.model)
            + self._neutral_notes()
            + self._doubts()
        )

    def _neutral_notes(self) -> list[str]:
        if not (slopes := internals(self.equilibrium.model)[0].slope_slots):
            return []
        note = f"The essential abscissa is {self.essential_abscissa:.10g}."
        if self._is_only_bounded:
            return [f"The strong abscissa is {self.strong_abscissa:.10g}, so no roots are counted or listed."]
        if self.essential_abscissa >= 0:
            return [f"{note} It is not negative, so no roots are counted or listed."]
        survives = (
            f" Stability survives small changes in the delays (strong abscissa {self.strong_abscissa:.6g})."
        )
        return [
            f"{note} Roots are listed only right of it."
            + survives * (self.strongly_stable and len(slopes) > 1)
        ]

    def _details(self) -> dict[str, Any]:
        names = ("stable", "unstable_count", "marginal_count", "complete", "min_real", "errors", "structural")
        neutral = ("essential_abscissa", "strong_abscissa", "strongly_stable") * bool(
            internals(self.equilibrium.model)[0].slope_slots
        )
        return {name: getattr(self, name) for name in (*names, *neutral, "equilibrium")}


def _roots(count: int) -> str:
    return f"{count} root{'' if count == 1 else 's'}"


def characteristic_matrix(equilibrium: Equilibrium) -> Characteristic:
    """Δ at an equilibrium, or an error if the equations have no linearisation there."""
    entries = jacobian_entries(equilibrium)
    _, derivatives, parameters = internals(equilibrium.model)
    linear = Linearisation(derivatives, equilibrium.state, parameters)
    linear.entries = entries
    return linear.delta


@checks_kinds
def characteristic_roots(equilibrium: Equilibrium, min_real: float | None = None) -> Spectrum:
    """The roots of the characteristic equation at an equilibrium, and whether it is stable.

    Parameters
    ----------
    equilibrium
        From `find_equilibrium`.
    min_real
        Every root with at least this real part is returned. By default, the unstable ones and a few more.
        It is raised to where the transforms of any kernels converge.

    Returns
    -------
    Spectrum
        With a warning if the roots cannot be shown to be complete, or if one lies on the imaginary axis.
    """
    system = characteristic_matrix(equilibrium)
    line = listed_line(equilibrium.model, None if min_real is None else finite_number(min_real, "min_real"))
    abscissas = {}
    if system.neutral is not None:
        abscissas = {
            "essential_abscissa": system.neutral.abscissa(),
            "strong_abscissa": system.neutral.strong_abscissa(),
        }
        if (essential := abscissas["essential_abscissa"]) >= 0:
            none, is_unstable = np.empty(0), essential > 0 and not system.neutral.is_only_bounded()
            count = cast(int, np.inf if is_unstable else 0)
            endless = Spectrum(equilibrium, none + 0j, none, none > 0, np.inf, count, 0, False, **abscissas)
            for doubt in endless._doubts():
                warn(doubt)
            return endless
        if line is not None and line <= system.edges[0]:
            line = float(system.floors[0])
            warn(f"Roots without end gather near or right of min_real, so the list stops at {line:.6g}.")
    found = _with_model_errors(equilibrium, system, find_roots(system, line, structural_zeros(equilibrium)))
    found = _with_blurred_zero(equilibrium, found) if is_fractional(system) else found
    line = found.min_real if line is None else line
    shown = found.values.real + found.errors >= line
    spectrum = Spectrum(
        equilibrium,
        found.values[shown],
        found.errors[shown],
        found.structural[shown],
        line,
        found.unstable_count,
        int(np.count_nonzero(found.marginal)),
        found.complete,
        **abscissas,
    )
    for doubt in spectrum._doubts():
        warn(doubt)
    return spectrum


def _with_model_errors(equilibrium: Equilibrium, system: Characteristic, found: Roots) -> Roots:
    near = near_axis(found.values, system.largest_entry) & ~found.structural
    if not near.any():
        return found
    errors = found.errors.copy()
    with np.errstate(all="ignore"):
        equations = SteadyEquations(equilibrium.model, equilibrium.state, equilibrium.conserved)
        point = equilibrium.state[None], equations.parameters[None]
        errors[near] += model_errors(equations, *point, found.values[near][None])[0]
    return replace(found, errors=errors)


@np.errstate(all="ignore")
def _with_blurred_zero(equilibrium: Equilibrium, found: Roots) -> Roots:
    equations = SteadyEquations(equilibrium.model, equilibrium.state, equilibrium.conserved)
    at = equilibrium.state[None], equations.parameters[None], structural_zeros(equilibrium)
    if (found.marginal & (found.values.imag == 0)).any() or not may_vanish_at_zero(equations, *at)[0]:
        return found
    place = np.count_nonzero(found.values.real > 0)
    values, errors = np.insert(found.values, place, 0), np.insert(found.errors, place, 0)
    structural = np.insert(found.structural, place, False)
    return replace(found, values=values, errors=errors, structural=structural)
