"""Pontryagin's conditions in LaTeX, from the same derivatives that `pontryagin.check` evaluates."""

import symengine as se

from contin.control.problem import ControlProblem
from contin.formats.latex.symbols import name_latex, telling_apart
from contin.formats.latex.typeset import aligned, expression_latex, rate_latex
from contin.model.calculus import gradient
from contin.model.derivatives import derivatives_of
from contin.model.notation import Expr, t
from contin.model.system import state_symbol


def conditions_latex(problem: ControlProblem) -> str:
    """The adjoint equations, their final values and each G_u, as an aligned block."""
    with telling_apart([*problem.system.states, *problem.system.parameters, *problem.controls]):
        return _conditions(problem)


def _conditions(problem: ControlProblem) -> str:
    size, writer = problem.size, _Writer(problem)
    final = gradient(problem.terminal, [state_symbol(index) for index in range(size)])
    rates = [(rate_latex(writer.adjoint(index)), writer.slope(index, -1)) for index in range(size)]
    ends = [(f"{writer.adjoint(index)}(T)", writer.at_horizon(value)) for index, value in enumerate(final)]
    controls = enumerate(problem.controls, start=size)
    return aligned(rates + ends + [(f"G_{{{name_latex(name)}}}", writer.slope(k, 1)) for k, name in controls])


class _Writer:
    """Typesets terms of G in the user's names, with each function at its shifted time."""

    def __init__(self, problem: ControlProblem) -> None:
        self._system, self._size = problem.system, problem.size
        self._delays = [self._system.readable(delay) for delay in self._system.delays]
        self._names: dict[str, str] = {}

    def adjoint(self, index: int) -> str:
        return rf"\lambda_{{{name_latex(self._system.states[index])}}}"

    def slope(self, column: int, sign: int) -> str:
        entries, parts = derivatives_of(self._system).symbolic_entries, []
        for slot, delay in enumerate(self._delays):
            terms = [
                sign * self._shifted(entry, t + delay) * self._price(row, t + delay)
                for (entry_slot, row, entry_column), entry in entries.items()
                if (entry_slot, entry_column) == (slot, column)
            ]
            if terms and slot:
                limit = expression_latex(delay)
                limit = rf"\left({limit}\right)" if delay.is_Add else limit
                parts.append(rf"\chi_{{[0,\,T - {limit}]}}(t) \left[{self._latex(se.Add(*terms))}\right]")
            elif terms:
                parts.append(self._latex(se.Add(*terms)))
        return r" \\ &\quad + ".join(parts) or "0"

    def at_horizon(self, expr: Expr) -> str:
        states = enumerate(self._system.states[: self._size])
        swaps = {state_symbol(index): self._symbol(f"{name_latex(name)}(T)") for index, name in states}
        return self._latex(self._system.readable(expr.xreplace(swaps | {t: self._symbol("T")})))

    def _price(self, row: int, time: Expr) -> Expr:
        return self._at(self.adjoint(row), time) if row < self._size else se.Integer(1)

    def _shifted(self, expr: Expr, time: Expr) -> Expr:
        swaps = {
            symbol: self._at(name_latex(self._system.states[index]), time - self._delays[slot])
            for symbol, (slot, index) in self._system.variables.items()
            if symbol in expr.free_symbols
        }
        return self._system.readable(expr.xreplace(swaps)).xreplace({t: time})

    def _at(self, name: str, time: Expr) -> Expr:
        shift = se.expand(time - t)
        text = expression_latex(shift)
        return self._symbol(name if shift == 0 else f"{name}(t {'' if text.startswith('-') else '+ '}{text})")

    def _symbol(self, latex: str) -> Expr:
        self._names[f"<{latex}>"] = latex  # no user's name, and no internal one, has this form
        return se.Symbol(f"<{latex}>")

    def _latex(self, expr: Expr) -> str:
        return expression_latex(expr, variables=sorted(self._names), names=self._names)
