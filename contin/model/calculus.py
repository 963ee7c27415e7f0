"""Symbolic derivatives that stay finite at zero and pass through abs, min, max and piecewise terms."""

from collections.abc import Mapping
from itertools import combinations
from typing import TypeAlias

import symengine as se

from contin.errors import InputError
from contin.model.distributed.areas import area_rate, holds_place, is_area, varying_part
from contin.model.notation import Expr
from contin.model.saturation import factors_of, held

_Rates: TypeAlias = dict[int, Expr]  # by the number of the direction; those that are zero are left out

_ZERO, _ONE = se.Integer(0), se.Integer(1)
_STEPS = (se.sign, se.floor, se.ceiling)
_COMPARISONS = (se.LessThan, se.StrictLessThan, se.Equality, se.Unequality)
_KINKED = (se.Abs, se.Max, se.Min, se.Piecewise, *_STEPS)


def derivative(expr: Expr, direction: Mapping[Expr, Expr]) -> Expr:
    """The derivative of `expr` as each symbol in `direction` moves at its given rate."""
    # Its own symbols only: the direction may name every state of a large model.
    moving = {symbol: {0: direction[symbol]} for symbol in expr.free_symbols if symbol in direction}
    return _derivatives(expr, moving).get(0, _ZERO)


def _derivatives(expr: Expr, moving: Mapping[Expr, _Rates]) -> _Rates:
    """Along several numbered directions in one pass. `moving` has the rates of the symbols."""
    known: dict[Expr, _Rates] = {}

    def rates(node: Expr) -> _Rates:
        if node.is_Symbol:
            return moving.get(node, {})
        if not node.args or isinstance(node, _STEPS):
            return {}
        if node not in known:
            known[node] = {way: rate for way, rate in compound_rates(node).items() if rate != 0}
        return known[node]

    def compound_rates(node: Expr) -> _Rates:
        args = node.args
        if isinstance(node, se.UnevaluatedExpr):
            return held_rates(args[0])
        if is_area(node):
            return {way: area_rate(node, rate) for way, rate in rates(varying_part(node)).items()}
        if isinstance(node, se.Piecewise):
            pieces = [(rates(value), when) for value, when in zip(args[::2], args[1::2], strict=True)]
            ways = {way for piece, _ in pieces for way in piece}
            return {w: se.Piecewise(*((piece.get(w, _ZERO), when) for piece, when in pieces)) for w in ways}
        terms: dict[int, list[Expr]] = {}
        for index, speeds in enumerate(map(rates, args)):
            slope = _slope(node, args, index) if speeds else _ZERO
            for way, speed in speeds.items():
                terms.setdefault(way, []).append(slope * speed)
        return {way: se.Add(*parts) for way, parts in terms.items()}

    def held_rates(inner: Expr) -> _Rates:
        """The quotient rule, in quotients that stay held. Terms of the divisor that are in proportion to the
        dividend would cancel, and are left out."""
        divisors = [f.args[0] for f in factors_of(inner) if f.is_Pow and f.args[1] == -1 and f.args[0].is_Add]
        if not divisors:
            return {way: held(rate) for way, rate in rates(inner).items()}
        total, found = divisors[0], {}
        above = inner * total
        for way in rates(above).keys() | rates(total).keys():
            rest = se.Add(*(term for term in total.args if way in rates(term / above)))
            gain, loss = (held(rates(part).get(way, _ZERO) / total) for part in (above, rest))
            found[way] = gain * held(rest / total) - held(inner) * loss
        return found

    return rates(expr)


def _slope(node: Expr, args: tuple[Expr, ...], index: int) -> Expr:
    """The partial derivative of a sum, product, power or function by one of its arguments."""
    if node.is_Add:
        return _ONE
    if node.is_Mul:
        return se.Mul(*args[:index], *args[index + 1 :])
    if node.is_Pow:
        base, power = args
        if index == 1:  # x^n log x tends to 0 with x
            limit = (_ZERO, se.Eq(base, 0))
            return (
                se.Piecewise(limit, (node * se.log(base), True)) if base.free_symbols else node * se.log(base)
            )
        slope = power * base ** (power - 1)
        return slope if power.is_number else se.Piecewise((_ZERO, se.Eq(power, 0)), (slope, True))
    if isinstance(node, se.Abs):
        # symengine's sign crashes on some powers
        return se.Piecewise((_ONE, args[0] > 0), (-_ONE, args[0] < 0), (_ZERO, True))
    if isinstance(node, se.Max | se.Min):
        # Of tied arguments the first counts, so that the slopes add up to one.
        earlier = [(_ZERO, se.Eq(other, node)) for other in args[:index]]
        return se.Piecewise(*earlier, (_ONE, se.Eq(args[index], node)), (_ZERO, True))
    dummy = se.Dummy("argument")
    slope = node.func(*args[:index], dummy, *args[index + 1 :]).diff(dummy)
    if slope.atoms(se.Derivative):
        raise InputError(f"The function {type(node).__name__} has no known derivative. Use another.")
    return slope.xreplace({dummy: args[index]})


def gradient(expr: Expr, symbols: list[Expr]) -> list[Expr]:
    """The partial derivatives of `expr`, by symengine's much faster rules where those are safe."""
    if expr.atoms(*_KINKED, se.UnevaluatedExpr, se.FunctionSymbol) or _has_symbolic_power(expr):
        ways = {symbol: way for way, symbol in enumerate(symbols)}
        found = _derivatives(expr, {symbol: {way: _ONE} for symbol, way in ways.items()})
        return [found.get(ways[symbol], _ZERO) for symbol in symbols]
    try:
        return [expr.diff(symbol) for symbol in symbols]
    except RuntimeError as error:
        raise InputError(
            "An equation has no derivative. Is True, False or a comparison used as a number?"
        ) from error


def _has_symbolic_power(expr: Expr) -> bool:
    if expr.is_Pow and expr.args[0] != se.E and not expr.args[1].is_Number:
        return True
    return any(map(_has_symbolic_power, expr.args))


def switches(expr: Expr) -> list[Expr]:
    """Expressions that are zero where `expr` may have a corner or a jump."""
    return _switches(expr, signed=False)


def signed_switches(expr: Expr) -> list[Expr]:
    """Expressions that change sign there. Some also do so where `expr` is smooth."""
    return _switches(expr, signed=True)


def _switches(expr: Expr, signed: bool) -> list[Expr]:
    found = []
    comparisons = (se.LessThan, se.StrictLessThan) if signed else _COMPARISONS
    for node in expr.atoms(*_KINKED):
        if isinstance(node, se.Max | se.Min):
            pairs = combinations(node.args, 2)
            found += [first - second if signed else 2 * node - first - second for first, second in pairs]
        elif isinstance(node, se.Piecewise):
            tests = (test for when in node.args[1::2] for test in when.atoms(*comparisons))
            found += [test.args[0] - test.args[1] for test in tests]
        elif isinstance(node, se.floor | se.ceiling):
            found.append(se.sin(se.pi * node.args[0]))
        else:
            found.append(node.args[0])
    return [switch for switch in found if not holds_place(switch)]


def term_size(expr: Expr) -> Expr:
    """`expr` with every term counted as positive: the size against which its rounding error is judged."""
    if expr.is_Add:
        return se.Add(*map(term_size, expr.args))
    if expr.is_Mul:
        return se.Mul(*map(term_size, expr.args))
    if expr.is_Pow and expr.args[1].is_Integer and expr.args[1] > 0:
        return term_size(expr.args[0]) ** expr.args[1]
    if isinstance(expr, se.UnevaluatedExpr):
        return held(term_size(expr.args[0]))
    if isinstance(expr, se.log):  # log(x) is zero at 1, where its rounding error is not
        return 1 + se.Abs(expr)
    if isinstance(expr, se.sin | se.cos | se.tan):
        return se.Abs(expr) + term_size(expr.args[0])
    return se.Abs(expr)
