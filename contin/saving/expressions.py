"""Stored expressions, built again operation by operation. No text is parsed."""

import math
from collections.abc import Sequence
from typing import Any

import symengine as se
from symengine.lib import symengine_wrapper

from contin.errors import InputError
from contin.model import arithmetic, formula_limits
from contin.model.notation import Expr

_CONSTANTS = {
    type(each).__name__: each
    for each in (se.E, se.pi, se.EulerGamma, se.Catalan, se.GoldenRatio, se.true, se.false)
}
_LOGIC = {"And", "Or", "Not", "Xor"}
# Whatever symengine can compile, by the names of its classes.
_NAMES = (
    "Add Mul Max Min Abs sign floor ceiling log atan2 erf erfc gamma loggamma UnevaluatedExpr "
    "sin cos tan cot sec csc asin acos atan acot asec acsc "
    "sinh cosh tanh coth sech csch asinh acosh atanh acoth asech acsch "
    "Equality Unequality LessThan StrictLessThan"
)
_OPERATIONS = {name: getattr(symengine_wrapper, name) for name in [*_NAMES.split(), *_LOGIC]}
# A float written as an exact fraction takes up to 1,130 bits, and a delay may multiply a few.
_FRACTION_BITS = 8192


class ExpressionBuilder:
    """Builds exactly what was stored, under the limits that keep symengine from hanging or crashing."""

    def __init__(self) -> None:
        self._gauge = arithmetic.Gauge()

    def build(self, kind: str, args: Sequence[Expr] = (), label: Any = None) -> Expr:
        """`label` is the name of a symbol or function, or the value of a number."""
        expr = _operation(kind, args, label)
        for part in (expr, *expr.args[:1]):  # the number in a sum or product comes first
            if part.is_Rational and max(int(n).bit_length() for n in part.get_num_den()) > _FRACTION_BITS:
                raise InputError("A fraction in its formulas has too many digits.")
        self._gauge.terms(expr)
        return expr


def _operation(kind: str, args: Sequence[Expr], label: Any) -> Expr:
    for place, arg in enumerate(args):
        is_condition = isinstance(arg, symengine_wrapper.Boolean)
        if is_condition != (kind in _LOGIC or (kind == "Piecewise" and place % 2 == 1)):
            raise InputError(f"Its formulas confuse a number with a condition, in {kind}.")
    match kind, label:
        case "Symbol", str():
            return se.Symbol(label)
        case "FunctionSymbol", str():
            return se.Function(label)(*args)
        case "Rational", str():
            numerator, denominator = map(int, label.split("/"))
            return se.Rational(numerator, denominator)
        case "Float", float() if math.isfinite(label):
            return se.RealDouble(label)
        case "Piecewise", None if args:
            return se.Piecewise(*zip(args[::2], args[1::2], strict=True))
        case "Pow", None:
            base, exponent = args
            # Powers of exact numbers are worked out in full, also those inside a product or a power.
            may_explode = (base.is_Number or base.is_Mul or base.is_Pow) and _has_large_fraction(exponent)
            return arithmetic.power(base, exponent) if may_explode else base**exponent
        case (("gamma" | "loggamma"), None) if args[0].is_Rational and _has_large_fraction(args[0]):
            raise InputError("Its formulas hold a factorial that is too large.")
        case _, None if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        case _, None if kind in _OPERATIONS and args:
            return _OPERATIONS[kind](*args)
    raise InputError(f"Its formulas use the operation {kind[:40]!r}, which this release does not know.")


def _has_large_fraction(expr: Expr) -> bool:
    return any(abs(float(number)) > formula_limits.POWER for number in expr.atoms(se.Rational))
