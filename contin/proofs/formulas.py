"""Exact, smooth formulas, and their values on balls."""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from typing import Any

import symengine as se

from contin.model.arithmetic import is_as_written
from contin.model.notation import Expr
from contin.proofs.balls import Ball, Balls, TooWideError, UnprovedError, arb, decimal, sign

_SMOOTH = (
    "sin cos tan cot sec csc sinh cosh tanh coth sech csch asin acos atan asinh acosh atanh log erf erfc"
)
_FUNCTIONS = {name: getattr(arb, name) for name in _SMOOTH.split()}
_RELATIONS = {
    "StrictLessThan": operator.lt,
    "LessThan": operator.le,
    "Equality": operator.eq,
    "Unequality": operator.ne,
}
# A number that is not as written stands for every number within this share of it: some fifty roundings.
ROUNDED = 1e-14
_INEXACT = "inexact"


def rational(value: float) -> Expr:
    return se.Rational(*decimal(value).as_integer_ratio())


def _literal(value: float) -> Expr:
    if is_as_written(value):
        return rational(value)
    return int(math.copysign(1, value)) * se.Symbol(f"{_INEXACT}{abs(value).hex()}")


def _float_of(inexact: Expr) -> float:
    return float.fromhex(inexact.name.removeprefix(_INEXACT))


def with_floats(expr: Expr) -> Expr:
    """For printing: each number that is not as written becomes a float again."""
    return expr.xreplace({s: _float_of(s) for s in expr.free_symbols if s.name.startswith(_INEXACT)})


def along(expressions: Sequence[Expr], direction: Mapping[Expr, Expr]) -> list[Expr]:
    """Each expression's derivative when every key of `direction` changes at the rate that it maps to."""
    return [
        se.Add(*(expr.diff(symbol) * direction[symbol] for symbol in expr.free_symbols & direction.keys()))
        for expr in expressions
    ]


class Formulas:
    """Expressions as a straight list of operations on balls. Every step must be finite on all its ball.

    Each key of `same` takes the value of the argument that it maps to.
    """

    def __init__(
        self, arguments: Sequence[Expr], expressions: Sequence[Expr], same: Mapping[Expr, Expr] | None = None
    ) -> None:
        self._places = {symbol: place for place, symbol in enumerate(arguments)}
        self._places |= {symbol: self._places[other] for symbol, other in (same or {}).items()}
        self._count = len(arguments)
        self._start: list[Any] = [None] * self._count
        self._steps: list[tuple[int, Callable[..., Ball], int, int | None]] = []
        self._outputs = [self._place(se.sympify(expr)) for expr in expressions]

    def __call__(self, arguments: Balls) -> list[Ball]:
        values = [*arguments, *self._start[self._count :]]
        for place, operation, first, second in self._steps:
            values[place] = (
                operation(values[first]) if second is None else operation(values[first], values[second])
            )
        # Not the outputs alone: a bounded function could hide a pole of its argument.
        if not all(value.is_finite() for value in values):
            raise TooWideError("The equations are not smooth at the equilibrium, or too near to it.")
        return [values[place] for place in self._outputs]

    def _place(self, expr: Expr) -> int:
        if expr not in self._places:
            self._places[expr] = self._build(expr)
        return self._places[expr]

    def _build(self, expr: Expr) -> int:
        name = type(expr).__name__
        if expr.is_Number and isinstance(expr, se.Rational | se.Integer):
            top, bottom = expr.get_num_den()
            return self._constant(arb(int(top)) / int(bottom))
        if expr in (se.pi, se.E):
            return self._constant(arb.pi() if expr == se.pi else arb.const_e())
        if expr.is_Symbol and expr.name.startswith(_INEXACT):
            return self._constant(_float_of(expr) * arb(1, ROUNDED))
        if expr.is_Add or expr.is_Mul:
            step = partial(self._step, operator.add if expr.is_Add else operator.mul)
            return reduce(step, [self._place(term) for term in expr.args])
        if expr.is_Pow:
            base, exponent = expr.args
            if base == se.E:
                return self._step(arb.exp, self._place(exponent))
            if exponent.is_Integer:
                return self._power(self._place(base), int(exponent))
            logarithm = self._step(arb.log, self._place(base))
            return self._step(arb.exp, self._step(operator.mul, logarithm, self._place(exponent)))
        if name in _FUNCTIONS and len(expr.args) == 1:
            return self._step(_FUNCTIONS[name], self._place(expr.args[0]))
        raise UnprovedError(f"The equations hold {name.lower()}, which proofs do not cover.")

    def _power(self, base: int, exponent: int) -> int:
        """By squaring, since flint's power of a ball centred on zero is not a number."""
        if exponent < 0:
            return self._step(operator.truediv, self._place(se.Integer(1)), self._power(base, -exponent))
        result = base
        for bit in f"{exponent:b}"[1:]:
            result = self._step(operator.mul, result, result)
            result = self._step(operator.mul, result, base) if bit == "1" else result
        return result

    def _constant(self, value: Ball | None) -> int:
        self._start.append(value)
        return len(self._start) - 1

    def _step(self, operation: Callable[..., Ball], first: int, second: int | None = None) -> int:
        operands = [self._start[place] for place in (first, second) if place is not None]
        if all(operand is not None for operand in operands):
            return self._constant(operation(*operands))
        self._steps.append((self._constant(None), operation, first, second))
        return self._steps[-1][0]


class Smoothing:
    """Rebuilds formulas with no floats, with `values` put in, and with the side of each corner or jump that
    holds at `point`. They equal the given ones wherever all `guards` are positive.
    """

    def __init__(self, values: Mapping[Expr, Expr], point: Mapping[Expr, Ball]) -> None:
        self._point = point
        self._taken = dict(values)
        self.guards: list[Expr] = []

    def smooth(self, expr: Expr) -> Expr:
        if expr not in self._taken:
            self._taken[expr] = self._smoothed(expr)
        return self._taken[expr]

    def _smoothed(self, expr: Expr) -> Expr:
        name = type(expr).__name__
        if name == "RealDouble":
            return _literal(float(expr))
        if name == "Piecewise":
            for piece, condition in zip(expr.args[::2], expr.args[1::2], strict=True):
                if self._holds(condition):
                    return self.smooth(piece)
            raise UnprovedError("No piece of a piecewise formula holds at the equilibrium.")
        parts = [self.smooth(part) for part in expr.args]
        if name in ("Abs", "sign"):
            return self._side(parts[0]) * (parts[0] if name == "Abs" else se.Integer(1))
        if name in ("Max", "Min"):
            return reduce(lambda a, b: a if (self._side(a - b) > 0) == (name == "Max") else b, parts)
        # Always built anew: a sum can hide a term 0.0, which would make floats of exact numbers.
        return expr.func(*parts) if parts else expr

    def _holds(self, condition: Expr) -> bool:
        name = type(condition).__name__
        if name in _RELATIONS:
            left, right = map(self.smooth, condition.args)
            return bool(_RELATIONS[name](self._side(left - right), 0))
        if name in ("And", "Or"):
            return (all if name == "And" else any)(map(self._holds, condition.args))
        if name == "Not":
            return not self._holds(condition.args[0])
        if name in ("BooleanTrue", "BooleanFalse"):
            return name == "BooleanTrue"
        raise UnprovedError(f"The equations hold the condition {name}, which proofs do not cover.")

    def _side(self, expr: Expr) -> int:
        side = sign(Formulas(list(self._point), [expr])(list(self._point.values()))[0])
        if not side and expr != 0:
            raise UnprovedError("The equilibrium lies on a corner or a jump of the equations.")
        self.guards += [side * expr] * abs(side)
        return side
