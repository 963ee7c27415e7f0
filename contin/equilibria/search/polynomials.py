"""The equilibrium equations as polynomials with exact coefficients, and a bound on work with them."""

import math
from fractions import Fraction
from typing import Any, TypeAlias

import flint
import symengine as se

from contin.equilibria.steady import SteadyEquations
from contin.model.distributed.numbers import number_of
from contin.model.model import Model, internals
from contin.model.notation import Expr
from contin.model.system import state_symbol

Polynomial: TypeAlias = Any  # flint.fmpq_mpoly
Quotient: TypeAlias = tuple[Polynomial, Polynomial]

# Work is counted, not timed, so that the method chosen is the same on every machine. The limits on one
# polynomial keep a single call of FLINT short; the total comes to about a second.
_DEGREE, _TERMS, _BITS, _TOTAL_WORK = 200, 3000, 30_000, 1_500_000
# In words of coefficient: what handling any polynomial costs, and the size past which factoring
# it costs more than in proportion.
_OVERHEAD, _BULKY = 60, 1000


class NoElimination(Exception):
    """Why elimination cannot decide. The caller falls back on a numerical search."""


class Budget:
    def __init__(self) -> None:
        self._left = _TOTAL_WORK

    def spend(self, polynomial: Polynomial) -> Polynomial:
        terms = len(polynomial)
        bits = polynomial.leading_coefficient().height_bits() if terms else 0
        words = terms * (4 + bits // 64)
        self._left -= _OVERHEAD + words + words**2 // _BULKY
        if self._left < 0 or terms > _TERMS or bits > _BITS or polynomial.total_degree() > _DEGREE:
            raise NoElimination("the equations are too large for exact elimination")
        return polynomial


def exact(value: float) -> Any:
    """The shortest decimal that gives this float, so that 0.1 + 0.2 is 0.3 as the user meant."""
    if not math.isfinite(value):
        raise NoElimination("a coefficient is not a finite number")
    return flint.fmpq(*Fraction(repr(float(value))).as_integer_ratio())


class RationalSystem:
    """`numerators` = 0 with every one of `denominators` nonzero. The last variable is spare."""

    def __init__(self, model: Model, equations: SteadyEquations, budget: Budget) -> None:
        system, _, parameters = internals(model)
        self.ring = flint.fmpq_mpoly_ctx.get(("x", equations.size + 1), "lex")
        self.denominators: list[Polynomial] = []
        self._budget, self._one = budget, self.ring.constant(1)
        self._values = dict(zip(system.parameter_symbols, parameters.tolist(), strict=True))
        states = self.ring.gens()[:-1]
        self._known = {state_symbol(index): (state, self._one) for index, state in enumerate(states)}
        self._known |= {symbol: (states[index], self._one) for symbol, (_, index) in system.variables.items()}
        resting = map(system.at_rest, system.rhs) if system.slope_slots else system.rhs
        self.numerators = [self._quotient(expr)[0] for expr in resting]
        for row, total in zip(equations.replaced, equations.held.expressions(), strict=True):
            self.numerators[row] = self._quotient(total)[0]

    def _quotient(self, expr: Expr) -> Quotient:
        if expr not in self._known:
            self._known[expr] = self._converted(expr)
        return self._known[expr]

    def _converted(self, expr: Expr) -> Quotient:
        if expr.is_Add or expr.is_Mul:
            top, bottom = self._quotient(expr.args[0])
            for other_top, other_bottom in map(self._quotient, expr.args[1:]):
                top = top * other_bottom + other_top * bottom if expr.is_Add else top * other_top
                top, bottom = self._reduced(top, bottom * other_bottom)
            return top, bottom
        if expr.is_Rational:
            return self.ring.constant(flint.fmpq(*(int(part) for part in expr.get_num_den()))), self._one
        if expr.is_Pow and self._is_constant(expr.args[1]):
            power = self._number(expr.args[1])
            if power.is_integer() and abs(power) <= _DEGREE and expr.args[0] != se.E:
                return self._power(self._quotient(expr.args[0]), int(power))
        if self._is_constant(expr):
            return self.ring.constant(exact(self._number(expr))), self._one
        raise NoElimination("the equations are not rational in the states")

    def _power(self, base: Quotient, power: int) -> Quotient:
        top, bottom = base if power >= 0 else base[::-1]
        if power < 0:
            if bottom.is_zero():
                raise NoElimination("a denominator is zero for every state")
            self.denominators.append(bottom)
        result = self._one, self._one
        for _ in range(abs(power)):
            result = self._budget.spend(result[0] * top), self._budget.spend(result[1] * bottom)
        return result

    def _reduced(self, top: Polynomial, bottom: Polynomial) -> Quotient:
        common = self._budget.spend(top).gcd(self._budget.spend(bottom))
        return top / common, bottom / common

    def _is_constant(self, expr: Expr) -> bool:
        return bool(expr.free_symbols <= self._values.keys())

    def _number(self, expr: Expr) -> float:
        try:
            return number_of(expr, {symbol: self._values[symbol] for symbol in expr.free_symbols})
        except (TypeError, RuntimeError):
            return math.nan
