"""symengine's operations, guarded against what would hang it, crash it or leave the real numbers."""

import math
import operator
from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import symengine as se

from contin.errors import InputError
from contin.model import formula_limits as limits
from contin.model.notation import Expr, t, with_exact_numbers

# Integers up to here are exact as floats too. Longer ones gain nothing and can grow without bound.
_EXACT_BITS = 53
# A number with more digits than this may be what rounding made of 0.1 + 0.2.
_WRITTEN_DIGITS = 10
_TOO_LARGE = "A number here is too large: the limit is about 1e308. Rescale the model."
_TOO_SMALL = "A number here is too small: the limit is about 1e-323. Rescale the model."
_NOT_REAL = "This is not a finite real number. Look for a division by zero, or a root or log of a negative."


def number(text: str) -> Expr:
    value = float(text)
    if math.isinf(value):
        raise InputError(_TOO_LARGE)
    if value == 0 and text.lower().partition("e")[0].strip("0."):
        raise InputError(_TOO_SMALL)
    return se.Integer(int(value)) if text.isdigit() and value < 2**_EXACT_BITS else se.RealDouble(value)


def apply(function: Callable[..., Expr], *args: Expr) -> Expr:
    try:
        value = function(*args)
    except (RuntimeError, TypeError, ArithmeticError) as error:
        raise InputError(_NOT_REAL) from error
    return _constant(value) if _is_fixed(value) else value


def _is_fixed(expr: Expr) -> bool:
    """Whether `expr` holds numbers only. symengine's is_number denies it of log(2)."""
    return not (expr.is_Symbol or isinstance(expr, se.FunctionSymbol)) and all(map(_is_fixed, expr.args))


def _constant(value: Expr) -> Expr:
    try:
        rounded = float(value) if value.is_Number else complex(value.n())
    except (RuntimeError, TypeError, ArithmeticError) as error:
        raise InputError(_NOT_REAL) from error
    if rounded.imag or math.isnan(rounded.real):
        raise InputError(_NOT_REAL)
    if math.isinf(rounded.real):
        raise InputError(_TOO_LARGE)
    # symengine leaves floor(2/pi) and sign(2/pi) as they are, and then cannot make floats of them.
    is_unwieldy = value.atoms(se.sign, se.floor, se.ceiling) or _bits(value) > _EXACT_BITS
    return se.RealDouble(rounded.real) if is_unwieldy else value


def _bits(value: Expr) -> int:
    return max(int(part).bit_length() for part in value.get_num_den()) if value.is_Rational else 0


def is_as_written(value: float) -> bool:
    return float(f"{value:.{_WRITTEN_DIGITS}g}") == value


def added(*terms: Expr) -> Expr:
    """Their sum. Written decimals cancel exactly: in floats, 1 - 0.999999 keeps only ten right digits."""
    alike: dict[tuple[Expr, ...], list[Expr]] = defaultdict(list)
    for term in (part for whole in terms for part in (whole.args if whole.is_Add else [whole])):
        factors = term.args if term.is_Mul else (term,)
        first, *rest = factors if factors[0].is_Number else (se.Integer(1), *factors)
        alike[tuple(rest)].append(first)
    if not any(map(_cancel, alike.values())):
        return se.Add(*terms)
    for numbers in filter(_cancel, alike.values()):
        exact = se.Add(*map(with_exact_numbers, numbers))
        numbers[:] = [se.RealDouble(operator.truediv(*map(int, exact.get_num_den())))] if exact != 0 else []
    return se.Add(*(se.Mul(first, *rest) for rest, numbers in alike.items() for first in numbers))


def _cancel(numbers: list[Expr]) -> bool:
    decimals = [float(each) for each in numbers if isinstance(each, se.RealDouble)]
    are_written = bool(decimals) and all(math.isfinite(each) and is_as_written(each) for each in decimals)
    return are_written and min(map(float, numbers)) < 0 < max(map(float, numbers))


def reciprocal(value: Expr) -> Expr:
    if value.is_Number and float(value) == 0:
        raise InputError("There is a division by zero.")
    return 1 / value


def power(base: Expr, exponent: Expr) -> Expr:
    if exponent.is_Number and float(exponent).is_integer():  # (-2)^2.0 would be taken for complex
        exponent = se.Integer(int(float(exponent)))
    if _is_fixed(base) and _is_fixed(exponent):
        if abs(float(exponent)) > _EXACT_BITS:
            base = se.RealDouble(float(base))
    elif _is_fixed(exponent):
        if abs(float(exponent)) > limits.POWER:
            raise InputError(f"The power {float(exponent):g} is past the limit of {limits.POWER:,}.")
    else:  # 2^(x + n) * 2^-x would be worked out exactly
        large = [n for n in exponent.atoms(se.Rational) if abs(float(n)) > limits.POWER]
        exponent = exponent.xreplace({n: se.RealDouble(float(n)) for n in large})
    value = base**exponent
    if value.is_Number and float(value) == 0 and not _is_fixed(base):  # as in (x/1e20)^20
        raise InputError(_TOO_SMALL)
    if value.is_Mul and value.args[0].is_Number:
        value = se.Mul(_constant(value.args[0]), *value.args[1:])
    return value


def comparison(relation: Callable[[Any, Any], Any], left: Expr, right: Expr) -> Expr:
    """The condition `relation(left, right)`, for one of the six in the module `operator`."""
    if _is_fixed(left) and _is_fixed(right):  # symengine holds 1 and 1.0 to differ
        return se.true if relation(float(left), float(right)) else se.false
    return {operator.eq: se.Eq, operator.ne: se.Ne}.get(relation, relation)(left, right)


def step(condition: Expr) -> Expr:
    """1 where `condition` holds, and 0 elsewhere."""
    return se.Piecewise((1, condition), (0, True))


def _sign(value: Expr) -> Expr:
    # symengine's own sign crashes on (-x)^a.
    above, below = (comparison(relation, value, se.Integer(0)) for relation in (operator.gt, operator.lt))
    return se.Piecewise((1, above), (-1, below), (0, True))


def _reciprocal_of(function: Callable[[Expr], Expr], value: Expr) -> Expr:
    return reciprocal(function(value))


def _of_reciprocal(function: Callable[[Expr], Expr], value: Expr) -> Expr:
    return function(reciprocal(value))


# By name: the function, and the least and most arguments that it takes.
Functions = Mapping[str, tuple[Callable[..., Expr], int, float]]

RECIPROCALS = {"cot": "tan", "sec": "cos", "csc": "sin", "coth": "tanh", "sech": "cosh", "csch": "sinh"}
_SAME_NAME = "exp log sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh erf erfc floor"
_BUILT_IN: dict[str, tuple[Callable[..., Expr], int, float]] = {
    name: (getattr(se, name), 1, 1) for name in _SAME_NAME.split()
} | {
    "ln": (se.log, 1, 1),
    "log10": (lambda x: se.log(x) / se.log(10), 1, 1),
    "log2": (lambda x: se.log(x) / se.log(2), 1, 1),
    "atan2": (se.atan2, 2, 2),
    "abs": (se.Abs, 1, 1),
    "ceil": (se.ceiling, 1, 1),
    "heav": (lambda x: step(comparison(operator.ge, x, se.Integer(0))), 1, 1),
    "sign": (_sign, 1, 1),
    "min": (se.Min, 2, math.inf),
    "max": (se.Max, 2, math.inf),
}
# Written in the functions above, which every compiler and file format has.
for _name, _other in RECIPROCALS.items():
    _BUILT_IN[_name] = (partial(_reciprocal_of, getattr(se, _other)), 1, 1)
    _BUILT_IN[f"a{_name}"] = (partial(_of_reciprocal, getattr(se, f"a{_other}")), 1, 1)
    _BUILT_IN[f"arc{_name}"], _BUILT_IN[f"arc{_other}"] = _BUILT_IN[f"a{_name}"], _BUILT_IN[f"a{_other}"]
FUNCTIONS: Functions = _BUILT_IN
OPERATORS: Mapping[str, Callable[..., Expr]] = {
    "+": added,
    "-": lambda x: -x,
    "*": se.Mul,
    "1/": reciprocal,
    "^": power,
}


class Gauge:
    """Measures formulas as written out in full, without writing them out, and refuses those past a limit."""

    def __init__(self) -> None:
        self._measured: dict[Expr, tuple[int, int]] = {}

    def terms(self, expr: Expr) -> int:
        return self._measure(expr, 0)[0]

    def _measure(self, expr: Expr, level: int) -> tuple[int, int]:
        if expr.is_Symbol:
            return 1, 0
        size, depth = self._measured.get(expr, (0, 0))
        if level + depth > limits.DEPTH:
            raise InputError(
                f"With its definitions written out, this is nested past the limit of {limits.DEPTH} levels."
            )
        if not size:
            if expr.is_Number and expr not in (se.oo, -se.oo):  # those are limits of integrals
                _constant(expr)
            parts = [self._measure(arg, level + 1) for arg in expr.args]
            size, depth = 1 + sum(part[0] for part in parts), 1 + max((part[1] for part in parts), default=-1)
            if size > limits.FORMULA_TERMS:
                raise too_many_terms("this formula", limits.FORMULA_TERMS)
            self._measured[expr] = size, depth
        return size, depth


def too_many_terms(what: str, limit: int) -> InputError:
    return InputError(
        f"With its definitions written out, {what} passes the limit of {limit:,} terms. Simplify it."
    )


def substituted(expr: Expr, values: Mapping[Expr, Expr]) -> Expr:
    """`expr.xreplace(values)` for symbols, under the same guards and limits as a formula read from text."""
    if values.keys().isdisjoint(expr.free_symbols):
        return expr
    gauge, copied = Gauge(), 0
    gauge.terms(expr)

    def rebuilt(node: Expr) -> Expr:
        nonlocal copied
        if node in values:
            copied += gauge.terms(values[node])
            if copied > limits.FORMULA_TERMS:
                raise too_many_terms("a formula", limits.FORMULA_TERMS)
            return values[node]
        old = node.args
        args = tuple(map(rebuilt, old))
        if all(new is part for new, part in zip(args, old, strict=True)):
            return node
        if isinstance(node, se.Piecewise):
            return se.Piecewise(*zip(args[::2], args[1::2], strict=True))
        if node.is_Boolean or node.is_Relational or isinstance(node, se.FunctionSymbol):
            return node.func(*args)
        return apply(power if node.is_Pow else node.func, *args)

    result = rebuilt(expr)
    gauge.terms(result)
    return result


def value_at_start(history: Expr, parameters: Mapping[str, float]) -> float:
    """The value of a history at t = 0."""
    values = {symbol: se.RealDouble(parameters[symbol.name]) for symbol in history.free_symbols - {t}}
    return float(substituted(history, values | {t: se.Integer(0)}))
