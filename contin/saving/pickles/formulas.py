"""Expressions as symengine pickles them.

Its own reader is not safe: it unpickles whatever a symbol carries, crashes on damage, and opens only what
the same version wrote. The layout is a byte order and a version, then a tree. Each node is an address, a flag
that says whether this is its first use and, if so, a type code and its parts.
"""

import struct
from typing import Any

import symengine as se

from contin.errors import InputError
from contin.model.notation import Expr
from contin.saving.expressions import ExpressionBuilder

_HEADER = struct.pack("<BHH", 1, 0, 16)  # little-endian, version 0.16
# Runs of consecutive type codes, by the first of each.
_RUNS = {
    0: "Integer Rational",
    6: "Float",
    13: "Symbol",
    15: "Mul Add Pow",
    29: "log",
    31: "Constant sign floor ceiling sin cos tan cot csc sec asin acos asec acsc atan acot atan2",
    48: "sinh csch cosh sech tanh coth asinh acsch acosh atanh acoth asech",
    65: "erf erfc gamma",
    71: "loggamma",
    73: "FunctionSymbol",
    77: "Abs Max Min",
    94: "Piecewise",
    97: "Boolean Not And Or Xor Equality Unequality LessThan StrictLessThan",
    121: "UnevaluatedExpr",
}
_KINDS = {code: kind for first, run in _RUNS.items() for code, kind in enumerate(run.split(), first)}
_CONSTANTS = {"E": "Exp1", "pi": "Pi"}


def pickled_expression(data: bytes, builder: ExpressionBuilder) -> Expr:
    if not data.startswith(_HEADER):
        raise InputError(
            "Its formulas were not written by symengine 0.16, the only version whose pickles can be read."
        )
    try:
        return _Reader(data, builder).node()
    except struct.error as error:
        raise InputError("A formula in it is cut short.") from error


class _Reader:
    def __init__(self, data: bytes, builder: ExpressionBuilder) -> None:
        self._data, self._at, self._build = data, len(_HEADER), builder.build
        self._seen: dict[int, Expr] = {}

    def node(self) -> Expr:
        address = self._take("Q")
        if self._take("?"):
            self._seen[address] = self._parts(self._take("B"))
        return self._seen[address]

    def _take(self, layout: str) -> Any:
        (value,) = struct.unpack_from("<" + layout, self._data, self._at)
        self._at += struct.calcsize("<" + layout)
        return value

    def _text(self) -> str:
        return str(self._take(f"{self._take('Q')}s").decode())

    def _nodes(self, each: int = 1) -> list[Expr]:
        return [self.node() for _ in range(each * self._take("Q"))]

    def _parts(self, code: int) -> Expr:
        match kind := _KINDS.get(code, f"number {code}"):
            case "Integer":
                return self._build("Rational", label=f"{self._text()}/1")
            case "Rational":
                return self._build(kind, label=f"{int(self.node())}/{int(self.node())}")
            case "Float":
                return self._build(kind, label=self._take("d"))
            case "Symbol":
                if self._take("?"):
                    raise InputError("A symbol in its formulas carries a Python object, which is not opened.")
                return self._build(kind, label=self._text())
            case "Constant":
                name = self._text()
                return self._build(_CONSTANTS.get(name, name))
            case "Boolean":
                return se.true if self._take("?") else se.false
            case "FunctionSymbol":
                name = self._text()
                return self._build(kind, self._nodes(), name)
            case "Add" | "Mul":  # a number, then terms with their coefficients or factors with their powers
                number, parts = self.node(), self._nodes(2)
                pairs = zip(parts[::2], parts[1::2], strict=True)
                joined = [self._build("Mul" if kind == "Add" else "Pow", pair) for pair in pairs]
                return self._build(kind, [number, *joined])
            case "Piecewise":
                return self._build(kind, self._nodes(2))
            case "Max" | "Min" | "And" | "Or" | "Xor":
                return self._build(kind, self._nodes())
            case "Pow" | "atan2" | "Equality" | "Unequality" | "LessThan" | "StrictLessThan":
                return self._build(kind, [self.node(), self.node()])
        return self._build(kind, [self.node()] if code in _KINDS else [])
