"""A proof's statement in words that an author can cite, as plain text or LaTeX."""

from collections.abc import Sequence
from dataclasses import dataclass

import symengine as se

from contin.formats.latex.symbols import name_latex, telling_apart
from contin.formats.latex.typeset import expression_latex
from contin.model.arithmetic import is_as_written
from contin.model.model import Model, internals
from contin.model.notation import Expr
from contin.proofs.balls import Bounds, outwards
from contin.proofs.formulas import ROUNDED
from contin.proofs.statements import ProvedArc, ProvedCrossing, ProvedEquilibrium

# Digits of the thresholds' enclosures, and of what matters by its sign or only says which equilibrium it is.
_FINE, _COARSE = 12, 6
# A total's value that takes more characters than this is a quadrature of the history.
_LONGEST_VALUE = 80
_GREEK = {"ω": r"\omega", "±": r"\pm ", "∈": r"\in", "≈": r"\approx", "l1": r"\ell_1"}


@dataclass(frozen=True)
class Theorem:
    model: Model
    parameter: str
    totals: Sequence[tuple[Expr, Expr]]
    is_latex: bool

    def of_equilibrium(self, proved: ProvedEquilibrium) -> str:
        box = ", ".join(self._within(n, span, None) for n, span in zip(self._states, proved.box, strict=True))
        places = zip(self._states, proved.state, strict=True)
        state = ", ".join(self._within(name, span, _FINE) for name, span in places)
        return (
            f"{self._setting()} there is exactly one equilibrium with {box}, and it has {state}. No "
            f"characteristic root lies on the imaginary axis, and it is {_verdict(proved.unstable_count)}."
        )

    def of_crossing(self, crossing: ProvedCrossing) -> str:
        return (
            f"{self._setting()} the equilibrium {self._near(crossing.state)} has a Hopf point at "
            f"{self._crossing(self._name(self.parameter), crossing)}. There {self._simple_pair}."
        )

    def of_branch(self, arcs: Sequence[ProvedArc], crossings: Sequence[ProvedCrossing]) -> str:
        sentences = [f"{self._setting()} the following holds.", *(self._arc(a, crossings) for a in arcs)]
        if any(arc.has_margin for arc in arcs):
            sentences.append("Nothing is stated of the margins about folds, branch points and singular ends.")
        return " ".join(sentences)

    def _arc(self, arc: ProvedArc, crossings: Sequence[ProvedCrossing]) -> str:
        name = self._name(self.parameter)
        start = (
            f"For {self._within(name, arc.span, None)}, the equilibrium through "
            f"{self._near(arc.state)} at {self._math(f'{name} = {self._number(arc.value)}')}"
        )
        if not arc.crossings:
            verdict = _verdict(arc.unstable_counts[0])
            return f"{start} never has a characteristic root on the imaginary axis, and is {verdict}."
        labels = [f"h_{{{i + 1}}}" if self.is_latex else f"h{i + 1}" for i in arc.crossings]
        points = "; ".join(
            self._crossing(label, crossings[index])
            for index, label in zip(arc.crossings, labels, strict=True)
        )
        lows = [f"[{self._number(arc.span[0])}", *(f"({label}" for label in labels)]
        highs = [*(f"{label})" for label in labels), f"{self._number(arc.span[1])}]"]
        stretches = zip(arc.unstable_counts, lows, highs, strict=True)
        stable = " and ".join(self._math(f"{low}, {high}") for count, low, high in stretches if not count)
        counts = ", ".join(map(str, arc.unstable_counts))
        verdict = f"locally asymptotically stable on {stable}" if stable else "nowhere stable"
        return (
            f"{start} has characteristic roots on the imaginary axis only where {self._math(name)} is "
            f"{points}. There {self._simple_pair}. The stretches that this leaves have {counts} roots of "
            f"positive real part in turn, so it is {verdict}."
        )

    def _crossing(self, label: str, crossing: ProvedCrossing) -> str:
        side = "rightwards" if crossing.speed[0] > 0 else "leftwards"
        kind = "subcritical" if crossing.l1[0] > 0 else "supercritical"
        normal_form = f"{self._within(self._sign('l1'), crossing.l1, _COARSE)}, {kind}"
        if crossing.l1 == (0, 0):
            normal_form = f"{self._math(self._sign('l1') + ' = 0')}, as the equations are linear there"
        frequency = self._within(self._sign("ω"), crossing.omega, _FINE)
        return f"{self._within(label, crossing.value, _FINE)} ({frequency}, {side}, {normal_form})"

    @property
    def _simple_pair(self) -> str:
        pair = self._math(f"{self._sign('±')}i{self._sign('ω')}")
        return f"the only roots on the axis are a simple pair {pair}, which crosses it with nonzero speed"

    def _setting(self) -> str:
        values = self.model.parameters.items()
        given = [f"{self._name(k)} = {self._number(v)}" for k, v in values if k != self.parameter]
        given += [f"{self._name(name)} = {self._formula(expr)}" for name, expr in self.model.ties.items()]
        text = f"With {', '.join(map(self._math, given))}," if given else "In this model,"
        text += self._rounded_numbers()
        if not self.totals:
            return text
        totals = " and ".join(
            self._math(f"{self._formula(total)} = {self._formula(value)}")
            if len(str(value)) <= _LONGEST_VALUE
            else f"{self._math(self._formula(total))} at a quadrature of the history"
            for total, value in self.totals
        )
        return (
            f"{text} among the states that keep {totals}, and leaving out one zero root for each such total,"
        )

    def _rounded_numbers(self) -> str:
        """Reading 1 - exp(-1e-6) loses more digits than proofs allow for, so the theorem names the result."""
        system = internals(self.model)[0]
        found = {abs(float(n)) for expr in (*system.rhs, *system.delays) for n in expr.atoms(se.RealDouble)}
        listed = ", ".join(self._math(self._number(n)) for n in sorted(found) if not is_as_written(n))
        share = self._math(self._number(ROUNDED))
        return listed and f" taking the equations' rounded numbers to be {listed} within a relative {share},"

    def _near(self, state: Sequence[Bounds]) -> str:
        middles = (0.0 if low <= 0 <= high else float(f"{low:.{_COARSE}g}") for low, high in state)
        sides = ", ".join(self._states), ", ".join(map(self._number, middles))
        form = "({}) {} ({})" if len(state) > 1 else "{} {} {}"
        return self._math(form.format(sides[0], self._sign("≈"), sides[1]))

    @property
    def _states(self) -> list[str]:
        return [self._name(state) for state in self.model.states]

    def _within(self, symbol: str, span: Bounds, digits: int | None) -> str:
        return self._math(f"{symbol} {self._sign('∈')} [{self._ends(span, digits)}]")

    def _ends(self, span: Bounds, digits: int | None = None) -> str:
        """Rounded outwards to `digits`; without them, the decimals themselves."""
        return ", ".join(map(self._number, span if digits is None else outwards(span, digits)))

    def _number(self, value: float) -> str:
        digits, _, exponent = repr(float(value) + 0.0).removesuffix(".0").partition("e")
        if not exponent:
            return digits
        return rf"{digits} \times 10^{{{int(exponent)}}}" if self.is_latex else f"{digits}e{int(exponent)}"

    def _name(self, name: str) -> str:
        with telling_apart([*self.model.states, *self.model.parameters, *self.model.ties]):
            return name_latex(name) if self.is_latex else name

    def _formula(self, expr: Expr) -> str:
        with telling_apart([*self.model.states, *self.model.parameters, *self.model.ties]):
            return expression_latex(expr, variables=self.model.states) if self.is_latex else str(expr)

    def _sign(self, sign: str) -> str:
        return _GREEK[sign] if self.is_latex else sign

    def _math(self, text: str) -> str:
        return f"${text}$" if self.is_latex else text


def _verdict(count: int) -> str:
    if not count:
        return "locally asymptotically stable"
    return f"unstable, with exactly {count} root{'s' * (count > 1)} of positive real part"
