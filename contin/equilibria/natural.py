"""The sizes that a model's own equations suggest for its states, with no guess to go by."""

import math
from functools import cache

import numpy as np
import symengine as se

from contin.arrays import Floats
from contin.model.derivatives import Derivatives
from contin.model.distributed.numbers import number_of
from contin.model.notation import Expr

_COMPARED = (se.Add, se.Max, se.Min, se.Piecewise, se.LessThan, se.StrictLessThan)
_LARGEST_LOGARITHM = 230.0  # 1e100: products of a few such states stay finite


@np.errstate(all="ignore")
def natural_sizes(derivatives: Derivatives, parameters: Floats) -> Floats:
    """Where the terms of every sum are most alike, and every function's argument is nearest to 1.

    In logarithms that is a linear fit, and its result changes with the units exactly as the states do. A size
    that no term decides is 1.
    """
    system, size = derivatives.system, derivatives.size
    values = dict(zip(system.parameter_symbols, map(se.RealDouble, parameters), strict=True))
    conditions: list[Floats] = []  # each should be zero

    @cache
    def logarithm(expr: Expr) -> Floats:
        """log|expr| as its factors of each log state, and last of 1. Not finite if it has no size."""
        if expr in system.variables:
            return np.eye(1, size + 1, system.variables[expr][1]).ravel()
        if system.variables.keys().isdisjoint(expr.free_symbols):
            return np.append(np.zeros(size), np.log(abs(_number(expr, values))))
        if expr.is_Pow and system.variables.keys().isdisjoint(expr.args[1].free_symbols):
            return _number(expr.args[1], values) * logarithm(expr.args[0])
        if expr.is_Mul or isinstance(expr, se.Abs):
            return np.asarray(np.sum([*map(logarithm, expr.args)], axis=0))
        parts = [part for part in map(logarithm, expr.args) if np.isfinite(part).all()]
        if not isinstance(expr, _COMPARED):
            conditions.extend(parts)
            return np.zeros(size + 1)
        mean = np.mean(parts, axis=0) if parts else np.full(size + 1, np.nan)
        conditions.extend(part - mean for part in parts)
        return np.full(size + 1, np.nan) if expr.is_Relational else np.asarray(mean)

    for equation in system.rhs:
        logarithm(equation)
    table = np.reshape(conditions, (-1, size + 1))
    fit = np.linalg.lstsq(table[:, :-1], -table[:, -1], rcond=1e-10)[0]
    return np.asarray(np.exp(fit.clip(-_LARGEST_LOGARITHM, _LARGEST_LOGARITHM)))


def _number(expr: Expr, values: dict[Expr, Expr]) -> float:
    try:
        return number_of(expr, {symbol: values[symbol] for symbol in expr.free_symbols & values.keys()})
    except (RuntimeError, TypeError, ArithmeticError):  # a condition, or not real
        return math.nan
