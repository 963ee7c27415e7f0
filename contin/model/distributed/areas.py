"""Integrals of the parameters alone, as parts of expressions: the weight of a kernel, and its mean.

They stay unevaluated, since a closed form such as (1 - exp(-d·w))/d loses its digits as d nears zero.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import TypeAlias

import numpy as np
import symengine as se

from contin.arrays import Floats
from contin.model.distributed.rules import adaptive_rule, moments, tail_cuts
from contin.model.notation import Expr

MOMENT, AREA, _PLACE = "contin_moment", "contin_area", "contin_place"
_MEMBERS_AT_ONCE = 500  # each takes some hundred kilobytes

# From arguments and expressions to a function of arrays, as `Compiled` is.
Compiler: TypeAlias = Callable[[Sequence[Expr], Sequence[Expr]], Callable[..., Floats]]


def moment(power: int, exponent: Expr) -> Expr:
    """∫ x^power·exp(-exponent·x) over [0, 1]."""
    return se.Rational(1, power + 1) if exponent == 0 else se.Function(MOMENT)(power, exponent)


def area(density: Expr, variable: Expr, width: Expr) -> Expr:
    """The mean of `density` as the symbol `variable` runs from 0 to `width`; or its integral, to ∞.

    The variable is scaled to the width, so that the limits stay put. The result holds no symbol for it.
    """
    if density == 0:
        return se.Integer(0)
    place = se.Function(_PLACE)(len(_named(density, AREA)))
    unit = 1 if width == se.oo else width
    return se.Function(AREA)(density.xreplace({variable: unit * place}), place, int(width == se.oo), unit)


def is_area(expr: Expr) -> bool:
    return isinstance(expr, se.FunctionSymbol) and expr.get_name() in (MOMENT, AREA)


def is_part_of_area(call: Expr) -> bool:
    return call.get_name() in (MOMENT, AREA, _PLACE)


def holds_place(expr: Expr) -> bool:
    """Whether it has a value only inside an area."""
    return bool(_named(expr, _PLACE)) and bool(
        _named(expr.xreplace(dict.fromkeys(_named(expr, AREA), se.Dummy())), _PLACE)
    )


def area_rate(call: Expr, rate: Expr) -> Expr:
    """The derivative of an area, given that of its `varying_part`."""
    if call.get_name() == MOMENT:
        return -rate * moment(int(call.args[0]) + 1, call.args[1])
    return se.Function(AREA)(rate, *call.args[1:])


def varying_part(call: Expr) -> Expr:
    return call.args[call.get_name() == MOMENT]


def outermost_areas(expressions: Sequence[Expr]) -> list[Expr]:
    found: dict[Expr, None] = {}
    waiting, seen = [expr for expr in map(se.sympify, expressions) if expr.atoms(se.FunctionSymbol)], set()
    while waiting:
        if is_area(node := waiting.pop()):
            found[node] = None
        elif node not in seen:
            seen.add(node)
            waiting += node.args
    return [*found]


class AreaValues:
    """The areas as a function of the arguments (..., A) of the expressions that hold them."""

    def __init__(self, areas: Sequence[Expr], arguments: Sequence[Expr], compiler: Compiler) -> None:
        used = set().union(*(call.free_symbols for call in areas))
        self._columns = [index for index, symbol in enumerate(arguments) if symbol in used]
        own = [arguments[index] for index in self._columns]
        self._functions = [_function(call, own, compiler) for call in areas]
        self._last: tuple[object, Floats] = None, np.empty(0)
        self._single = lru_cache(maxsize=64)(lambda row: self._of_rows(np.frombuffer(row)[None].copy()))

    def __call__(self, arguments: Floats) -> Floats:
        rows = arguments.take(self._columns, axis=-1)
        if (last := self._last)[0] == (key := (rows.shape, rows.tobytes())):
            return last[1]
        flat = rows.reshape(math.prod(rows.shape[:-1]), len(self._columns))
        is_new = np.append(True, (flat[1:] != flat[:-1]).any(axis=1))[: len(flat)]
        distinct = flat[is_new]
        values = self._single(distinct.tobytes()) if len(distinct) == 1 else self._of_rows(distinct)
        values = values[is_new.cumsum() - 1].reshape(*rows.shape[:-1], len(self._functions))
        self._last = key, values
        return np.asarray(values)

    @np.errstate(all="ignore")
    def _of_rows(self, rows: Floats) -> Floats:
        return np.column_stack([function(rows) for function in self._functions])


def _function(call: Expr, arguments: list[Expr], compiler: Compiler) -> Callable[[Floats], Floats]:
    if call.get_name() == MOMENT:
        exponent = compiler(arguments, [call.args[1]])
        return lambda rows: moments(exponent(rows)[:, 0], int(call.args[0]), 1)[0]
    variable = se.Symbol(f"place{call.args[1].args[0]}")
    formula = compiler([*arguments, variable], [call.args[0].xreplace({call.args[1]: variable})])

    def integrals(rows: Floats) -> Floats:
        if len(rows) > _MEMBERS_AT_ONCE:
            return np.concatenate([*map(integrals, np.array_split(rows, 2))])
        ends: Floats = np.ones(len(rows))
        if call.args[2] == 1:
            ends = tail_cuts(lambda at, own: formula(rows[own, None], at[..., None])[..., 0], len(rows))
        rule = adaptive_rule(
            lambda at, own: formula(rows[own, None], (at * ends[own, None])[..., None])[..., 0], len(rows)
        )
        return np.asarray(ends * rule.totals(len(rows)))

    return integrals


def written_out(expr: Expr, letter: Callable[[int], Expr]) -> Expr:
    """For display: in closed form, or as an integral. `letter` names the variable of each depth."""
    swaps = {}
    for call in outermost_areas([expr]):
        inside = written_out(varying_part(call), letter)
        if call.get_name() == MOMENT:
            swaps[call] = closed_moment(int(call.args[0]), inside)
        else:
            _, place, is_infinite, unit = call.args
            variable, unit = letter(int(place.args[0])), written_out(unit, letter)
            inside = inside.xreplace({place: variable / unit})
            swaps[call] = (
                se.Function("integral")(inside, variable, 0, se.oo if is_infinite == 1 else unit) / unit
            )
    return expr.xreplace(swaps) if swaps else expr


def closed_moment(power: int, exponent: Expr) -> Expr:
    series = se.Add(*(exponent**k / math.factorial(k) for k in range(power + 1)))
    return math.factorial(power) * (1 - series * se.exp(-exponent)) / exponent ** (power + 1)


def _named(expr: Expr, name: str) -> list[Expr]:
    return [call for call in expr.atoms(se.FunctionSymbol) if call.get_name() == name]
