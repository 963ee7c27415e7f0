"""The equations of an equilibrium, f(x, p) = B(p)·T(x, p), on balls.

The terms T are shared between equations. A flow that leaves one class and enters another then cancels before
its width counts, which lets the boxes of a nearly closed population be wider by orders of magnitude.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import flint
import symengine as se

from contin.model.notation import Expr
from contin.proofs.balls import Ball, Balls, TooWideError, eliminated, rough_inverse
from contin.proofs.formulas import Formulas

_matrix: Any = flint.arb_mat


class SteadyBalls:
    """Wherever these succeed, the `defined` are finite and the `guards` positive.

    Those two keep their delayed states, which `now` maps to x: algebra would cancel x(t - 1)/x(t - 2).
    """

    def __init__(
        self,
        x: Sequence[Expr],
        p: Expr,
        steady: Sequence[Expr],
        defined: Sequence[Expr],
        guards: Sequence[Expr],
        now: Mapping[Expr, Expr],
    ) -> None:
        self._size, self._guards = len(x), len(guards)
        weights: dict[Expr, list[Expr]] = defaultdict(lambda: [se.Integer(0)] * len(x))
        for row, expr in enumerate(steady):
            for summand in expr.args if expr.is_Add else [expr]:
                factors = summand.args if summand.is_Mul else [summand]
                term = se.Mul(*(factor for factor in factors if factor.free_symbols & set(x)))
                weights[term][row] += se.Mul(
                    *(factor for factor in factors if not factor.free_symbols & set(x))
                )
        # A weight that moves with p is a term of its own in the last column: ∂f/∂p = B·∂T/∂p + B′·T.
        rows = [(column, [term.diff(symbol) for symbol in (*x, p)]) for term, column in weights.items()]
        rows += [
            ([weight.diff(p) for weight in column], [0] * len(x) + [term])
            for term, column in weights.items()
            if any(p in weight.free_symbols for weight in column)
        ]
        self._count = len(rows)
        self._residual = Formulas([*x, p], steady)
        entries = [*(column[row] for row in range(len(x)) for column, _ in rows)]
        entries += [slope for _, slopes in rows for slope in slopes]
        self._slopes = Formulas([*x, p], [*entries, *weights, *defined, *guards], now)

    def residual(self, x: Balls, p: Ball) -> Balls:
        return self._residual([*x, p])

    def divided(self, x: Balls, p: Ball, *columns: Balls) -> list[list[Ball]]:
        """-J⁻¹·∂f/∂p, and then -J⁻¹·b for each column, for every Jacobian J on the box. Each J is regular."""
        values, size, count = self._slopes([*x, p]), self._size, self._count
        if self._guards and not all(guard > 0 for guard in values[-self._guards :]):
            raise TooWideError("The equilibrium meets a corner or a jump of the equations.")
        weights = _matrix(size, count, values[: size * count])
        slopes = [values[size * count + row * (size + 1) :][: size + 1] for row in range(count)]
        by_state, by_parameter = _matrix([row[:-1] for row in slopes]), _matrix([row[-1:] for row in slopes])
        inverse = rough_inverse(weights.mid() * by_state.mid())
        balanced = inverse * weights
        right = [balanced * by_parameter, *(inverse * _matrix(size, 1, list(column)) for column in columns)]
        return eliminated(balanced * by_state, -_matrix([each.entries() for each in right]).transpose())
