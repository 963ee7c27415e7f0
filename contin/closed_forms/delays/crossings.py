"""What `critical_delays` returns."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from contin.arrays import Floats
from contin.equilibria.equilibrium import Equilibrium
from contin.formats.latex.symbols import name_latex, number_latex
from contin.formats.latex.typeset import aligned, polynomial_text
from contin.results.base import Columns, Result, Sequential
from contin.results.tables import Table

Form = Literal["single", "commensurate", "fixed_delays", "delay_dependent"]

_FORMS = {
    "single": "P(λ) + Q(λ)exp(-λτ)",
    "commensurate": "a polynomial in λ and exp(-λτ) (commensurate delays)",
    "fixed_delays": "other delays fixed and positive, so the frequency equation is transcendental",
    "delay_dependent": "coefficients that depend on the delay; crossings are the zeros of the functions Sn",
}
_ROWS_SHOWN = 12


@dataclass(frozen=True, eq=False)
class FrequencyCurve:
    """One root ω of the frequency equation, and its angle θ in [0, 2π), at each of the parameter's `values`.

    `delays` holds the delay h of which the others are multiples; mostly it is the parameter itself.
    `sign` is that of the slope of |P|² - |Q|² in ω.
    """

    family: int
    sign: int
    values: Floats
    delays: Floats
    omegas: Floats
    angles: Floats

    def sn(self, n: int) -> Floats:
        """Beretta and Kuang's S_n = h - (θ + 2πn)/ω, whose zeros are the crossings."""
        return np.asarray(self.delays - (self.angles + 2 * np.pi * n) / self.omegas)


class Candidate(NamedTuple):
    """A crossing of one factor, before it is checked against the characteristic matrix."""

    value: float
    omega: float
    direction: int
    curve: FrequencyCurve
    turns: int


@dataclass(frozen=True, eq=False, repr=False)
class Crossing(Result):
    """The roots ±iω lie on the imaginary axis when the parameter has this `value`.

    Attributes
    ----------
    direction
        +1 if they move right as the parameter grows, -1 if left, 0 if they touch the axis and turn back.
    family, index
        The k and j of τ(k, j) = (θ_k + 2πj)/ω_k. Families count from 1, and j from 0.
    speed
        dλ/dp; NaN for a repeated root.
    multiplicity
        How many pairs of roots are at ±iω.
    degenerate
        Whether the root is repeated or the real part of its speed is zero, so that Hopf's theorem fails.
    negative
        Whether the equilibrium has left the positive orthant here, and so means nothing for a population.
    """

    value: float
    omega: float
    direction: int
    family: int
    index: int
    speed: complex
    multiplicity: int
    degenerate: bool
    negative: bool
    equilibrium: Equilibrium

    @property
    def _remark(self) -> str:
        if self.multiplicity > 1:
            return f"degenerate: root of multiplicity {self.multiplicity}"
        return "degenerate: zero speed" if self.degenerate else ""

    def _title(self) -> str:
        return "Crossing" + (f" ({self._remark})" if self.degenerate else "")

    def _columns(self) -> Columns:
        return _columns((self,))


@dataclass(frozen=True, eq=False, repr=False)
class CriticalDelays(Result, Sequential[Crossing]):
    """The crossings in order of their value, as a sequence, with the working.

    Attributes
    ----------
    interval
        The part of [0, up_to] in which the equilibrium exists and no delay is negative.
    form
        "single", "commensurate", "fixed_delays" or "delay_dependent".
    frequency_polynomial
        In ω², for the first two forms: |P(iω)|² - |Q(iω)|², or the resultant that takes its place. Else None.
    frequencies
        ω of each family, highest first. Empty where they depend on the delay: see `curves`.
    curves
        Each family's ω, θ and S_n across the interval.
    stable_for_every_delay
        True if shown for all delays, also beyond `up_to`, or for all up to the end of a positive equilibrium;
        False if refuted; otherwise None.
    verdict
        The same as a sentence, with the reason.
    complete
        Whether the list passed every check. If not, the printed notes say why.
    """

    parameter: str
    up_to: float
    interval: tuple[float, float]
    form: Form
    frequency_polynomial: Polynomial | None
    frequencies: Floats
    curves: tuple[FrequencyCurve, ...]
    stable_intervals: list[tuple[float, float]]
    stable_for_every_delay: bool | None
    verdict: str
    complete: bool
    _crossings: tuple[Crossing, ...]
    _remarks: tuple[str, ...]
    _lasts: tuple[float, float] | None = None  # `interval`, up to the ends of a positive equilibrium
    _refuted_at: float | None = None  # a value at which it is not stable, perhaps outside the range

    def _members(self) -> tuple[Crossing, ...]:
        return self._crossings

    def latex(self) -> str:
        """The frequency polynomial, the families and the first crossings, as an amsmath `aligned` block."""
        name, rows = name_latex(self.parameter), []
        if self.frequency_polynomial is not None:
            rows.append(("0", polynomial_text(self.frequency_polynomial.coef, r"\omega", step=2, latex=True)))
        for curve in self.curves[: min(len(self.frequencies), _ROWS_SHOWN)]:
            omega, scale = curve.omegas[0], np.ptp(curve.values) / np.ptp(curve.delays)
            first = curve.values[0] + scale * (curve.angles[0] / omega - curve.delays[0])
            family = rf"{number_latex(first, 7)} + {number_latex(2 * np.pi * scale / omega, 7)}\,j"
            right = rf"{number_latex(omega, 7)}, \quad {{{name}}}^{{({curve.family}, j)}} = {family}"
            rows.append((rf"\omega_{{{curve.family}}}", right))
        for crossing in self[:_ROWS_SHOWN]:
            relation = {1: ">", 0: "=", -1: "<"}[crossing.direction]
            slope = rf"\operatorname{{Re}} \lambda' {relation} 0"
            value, frequency = number_latex(crossing.value, 7), number_latex(crossing.omega, 7)
            right = rf"{value}, \quad \omega = {frequency}, \quad {slope}"
            rows.append((f"{{{name}}}^{{({crossing.family}, {crossing.index})}}", right))
        return aligned(rows) if rows else r"\text{no crossing}"

    def _title(self) -> str:
        count = f"{len(self) or 'No'} critical delay{'' if len(self) == 1 else 's'}"
        where = f"{self.parameter} in [{self.interval[0]:.10g}, {self.interval[1]:.10g}]"
        negative = sum(crossing.negative for crossing in self)
        where += f", {negative} of them at an equilibrium with a negative state" if negative else ""
        return f"{count} for {where}" + ("" if self.complete else " (may be incomplete)")

    def _columns(self) -> Columns:
        return _columns(self._crossings)

    def _shown(self) -> Table:
        columns = self._columns()
        unused = ["multiplicity", "speed"]
        unused += [flag for flag in ("degenerate", "negative") if not any(columns[flag])]
        return Table({name: column for name, column in columns.items() if name not in unused})

    def _notes(self) -> list[str]:
        lines = [f"Form: {_FORMS[self.form]}."]
        if self.frequency_polynomial is not None:
            polynomial = polynomial_text(self.frequency_polynomial.coef, "ω", step=2)
            lines.append(f"Frequency equation: {polynomial} = 0")
        if self.form != "delay_dependent":
            roots = ", ".join(f"{omega:.10g}" for omega in self.frequencies[:_ROWS_SHOWN])
            roots += ", ..." if len(self.frequencies) > _ROWS_SHOWN else ""
            lines.append(f"Positive roots ω: {roots or 'none'}")
        lines += [f"At {each.value:.10g}, {each._remark}." for each in self if each.degenerate][:5]
        spans = ", ".join(f"({low:.10g}, {high:.10g})" for low, high in self.stable_intervals)
        return [*lines, *([f"Stable on {spans}."] if spans else []), self.verdict, *self._remarks]

    def _details(self) -> dict[str, Any]:
        names = ["parameter", "up_to", "interval", "form", "frequencies", "stable_intervals"]
        names += ["stable_for_every_delay", "verdict", "complete"]
        polynomial = None if self.frequency_polynomial is None else self.frequency_polynomial.coef
        return {name: getattr(self, name) for name in names} | {"frequency_polynomial": polynomial}

    def _repr_html_(self) -> str:
        return f"{super()._repr_html_()}<p>$${self.latex()}$$</p>"


def _columns(crossings: tuple[Crossing, ...]) -> Columns:
    names = ["value", "omega", "direction", "family", "index", "speed", "multiplicity", "degenerate"]
    return {name: [getattr(crossing, name) for crossing in crossings] for name in [*names, "negative"]}
