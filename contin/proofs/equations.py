"""A model with exact numbers and at most one free parameter p, and its derivatives on balls."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import symengine as se

from contin.equilibria.equilibrium import Equilibrium
from contin.model.model import Model, internals
from contin.model.notation import Expr
from contin.model.system import parameter_symbol, state_symbol
from contin.proofs.balls import Ball, Balls, Bounds, UnprovedError, arb, sign
from contin.proofs.formulas import Formulas, Smoothing, along, rational
from contin.proofs.steady import SteadyBalls
from contin.proofs.totals import Law, levels_of, verified_laws

# The determinant is expanded by minors, whose number may double with each state.
MOST_STATES = 16
# A delay's sign is tested on this many parts of the range, on each of which it must be positive or monotone.
_DELAY_PARTS = 64


def check_covered(model: Model) -> None:
    system, size = internals(model)[0], len(model.states)
    if system.kinds or not system.is_autonomous:
        kinds = " and ".join(sorted(kind.value for kind in system.kinds)) or "terms in t"
        raise UnprovedError(f"Proofs cover constant point delays, and this model has {kinds}.")
    if size > MOST_STATES:
        raise UnprovedError(f"Proofs cover up to {MOST_STATES} states, and this model has {size}.")


class ExactEquations:
    """x' = f(x(t - delays[0]), ...), where delays[0] is 0 and no two delays are the same formula.

    Of any corner or jump it has the side that holds at `near`. Totals have their values at `held` or `near`.
    """

    def __init__(self, near: Equilibrium, parameter: str | None, held: Equilibrium | None = None) -> None:
        model, system = near.model, internals(near.model)[0]
        if near.state.shape != (len(model.states),):
            raise UnprovedError("The result does not have one value for each state.")
        self.size = len(model.states)
        self.p = parameter_symbol(model.parameter_index(parameter)) if parameter else se.Symbol("unused")
        values = dict(zip(system.parameter_symbols, map(rational, model.parameters.values()), strict=True))
        self.value = Formulas([], [values.pop(self.p, 0)])([])[0]
        self._x = [state_symbol(index) for index in range(self.size)]
        point = {symbol: arb(float(near.state[i])) for symbol, (_, i) in system.variables.items()}
        smoothing = Smoothing(values, point | {self.p: self.value})
        prepared = smoothing.smooth

        written = [se.expand(prepared(delay)) for delay in system.delays]
        self.delays = list(dict.fromkeys(written))
        slots = {s: (self.delays.index(written[k]), i) for s, (k, i) in system.variables.items()}
        merged = {symbol: state_symbol(i, k) for symbol, (k, i) in slots.items()}
        self._rhs = [prepared(expr).xreplace(merged) for expr in system.rhs]
        self.variables = {state_symbol(i, k): (k, i) for k, i in sorted(set(slots.values()))}
        reads = {symbol: (i, self.delays[k]) for symbol, (k, i) in self.variables.items()}
        self.laws: list[Law] = verified_laws(near.conserved.tolist(), self._rhs, reads)
        self.levels = [prepared(level) for level in levels_of(held or near)] if self.laws else []
        guards = [guard.xreplace(merged) for guard in smoothing.guards]

        self._now = {symbol: self._x[index] for symbol, (_, index) in self.variables.items()}
        # On balls first, since symengine raises an error for what a pole at rest does to a formula.
        Formulas([*self._x, self.p], self._rhs, self._now)([*map(arb, near.state.tolist()), self.value])
        steady = self._resting(self._rhs)
        for law, level in zip(self.laws, self.levels, strict=True):
            steady[law.pivot] = self.total(law) - level
        # The equations that totals replace must be defined too.
        self.steady = SteadyBalls(self._x, self.p, steady, self._rhs, guards, self._now)
        self.is_fixed = not any(self.p in expr.free_symbols for expr in (*steady, *self._rhs))

        entries = {
            (k, row, i): entry
            for row, expr in enumerate(self._rhs)
            for symbol, (k, i) in self.variables.items()
            if (entry := expr.diff(symbol)) != 0
        }
        self.pattern = list(entries)  # (delay, row, column)
        speeds = [se.Symbol(f"speed{index}") for index in range(self.size)]
        motion = dict(zip([*self._x, self.p], [*speeds, se.Integer(1)], strict=True))
        resting = self._resting(list(entries.values()))
        self._entries = self._formulas([*resting, *along(resting, motion)], speeds)
        self._delays = Formulas([self.p], [*self.delays, *(delay.diff(self.p) for delay in self.delays)])
        self.weights = [Formulas([], law.weights)([]) for law in self.laws]

    def total(self, law: Law) -> Expr:
        """Its value at an equilibrium."""
        return se.Add(*map(se.Mul, law.weights, self._x), *self._resting([law.in_transit]))

    def entries(self, x: Balls, p: Ball, speeds: Balls) -> tuple[Balls, Balls]:
        """The linearisation's entries as in `pattern`, and their rates of change in p if x' = `speeds`."""
        values = self._entries([*x, p, *speeds])
        return values[: len(self.pattern)], values[len(self.pattern) :]

    def delays_at(self, p: Ball) -> tuple[Balls, Balls]:
        """The delays, and their rates of change."""
        values = self._delays([p])
        return values[: len(self.delays)], values[len(self.delays) :]

    def check_delays(self, span: Bounds) -> None:
        """No delay is negative between these decimals."""
        low, high = map(rational, span)
        ends = [low + (high - low) * se.Rational(part, _DELAY_PARTS) for part in range(_DELAY_PARTS + 1)]
        for index, delay in enumerate(self.delays):
            for pair in pairwise(ends) if self.p in delay.free_symbols else [(low, low)]:
                # Substituted exactly, since a delay is often exactly zero at an end.
                first, last, *values = Formulas([], [*pair, *(delay.subs({self.p: e}) for e in pair)])([])
                whole, slope = (each[index] for each in self.delays_at(first.union(last)))
                is_monotone = bool(sign(slope)) or slope.is_zero()
                if not (whole >= 0 or (is_monotone and all(value >= 0 for value in values))):
                    raise UnprovedError("A delay could not be shown to stay at or above zero.")

    @property
    def is_linear(self) -> bool:
        return all(expr == 0 for expr in self._second)

    def second(self, x: Balls, p: Ball, u: Balls, v: Balls) -> tuple[Balls, Balls]:
        """D²f(u, v), and the same of each law's `in_transit`. Directions run over `variables`."""
        values = self._forms[0]([*x, p, *u, *v])
        return values[: self.size], values[self.size :]

    def third(self, x: Balls, p: Ball, u: Balls, v: Balls, w: Balls) -> Balls:
        return self._forms[1]([*x, p, *u, *v, *w])

    @cached_property
    def _directions(self) -> list[dict[Expr, Expr]]:
        return [{symbol: se.Symbol(f"{name}_{symbol}") for symbol in self.variables} for name in "uvw"]

    @cached_property
    def _second(self) -> list[Expr]:
        u, v, _ = self._directions
        return along(along([*self._rhs, *(law.in_transit for law in self.laws)], u), v)

    @cached_property
    def _forms(self) -> tuple[Formulas, Formulas]:
        u, v, w = (list(direction.values()) for direction in self._directions)
        third = along(self._second[: self.size], self._directions[2])
        return self._formulas(self._second, u + v), self._formulas(third, u + v + w)

    def _resting(self, expressions: Sequence[Expr]) -> list[Expr]:
        return [expr.xreplace(self._now) for expr in expressions]

    def _formulas(self, expressions: Sequence[Expr], others: Sequence[Expr] = ()) -> Formulas:
        return Formulas([*self._x, self.p, *others], self._resting(expressions))
