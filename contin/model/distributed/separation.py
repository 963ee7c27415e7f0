"""An integrand as a sum of products, each of a kernel and a function of the states."""

import math
from collections.abc import Callable, Iterator, Set
from itertools import filterfalse, product
from typing import NamedTuple

import symengine as se

from contin.errors import InputError
from contin.model.distributed.kernels import VARIABLE, AnyFormula, Gamma, Profile, Window
from contin.model.notation import Expr, t
from contin.model.saturation import factors_of

_ZERO, _ONE = se.Integer(0), se.Integer(1)
# A kernel is opened into so many terms with closed transforms at most: more would cancel too many digits.
_MOST_CLOSED_TERMS, _HIGHEST_POWER = 6, 12
_MOST_PRODUCTS, _MOST_JUMPS = 200, 12


class SmoothPart(NamedTuple):
    """An integrand with no jump, for VARIABLE from 0 to `width`, which was VARIABLE - offset before."""

    integrand: Expr
    offset: Expr
    width: Expr


def pieces(integrand: Expr, width: Expr) -> Iterator[SmoothPart]:
    """Cut at each jump, wherever the parameters put it. A piece that they push outside has no width."""
    waiting, cuts = [(integrand, _ZERO, width)], 0
    while waiting:
        expr, low, high = waiting.pop()
        if (jump := _first_jump(expr)) is None:
            if expr != 0:
                shifted = expr.xreplace({VARIABLE: low + VARIABLE})
                yield SmoothPart(shifted, low, high if high == se.oo else se.expand(high - low))
            continue
        if (cuts := cuts + 1) > _MOST_JUMPS:
            raise InputError(f"Its kernel has more than {_MOST_JUMPS} jumps.")
        place, before, after = jump
        cut = se.Max(low, place if high == se.oo else se.Min(place, high))
        waiting += [part for part in ((before, low, cut), (after, cut, high)) if part[1] != part[2]]


def _first_jump(expr: Expr) -> tuple[Expr, Expr, Expr] | None:
    """Its place, and `expr` to either side."""
    nodes = expr.atoms(se.LessThan, se.StrictLessThan, se.sign, se.floor, se.ceiling)
    node = min((node for node in nodes if VARIABLE in node.free_symbols), key=str, default=None)
    if node is None:
        return None
    is_test = isinstance(node, se.LessThan | se.StrictLessThan)
    switch = node.args[1] - node.args[0] if is_test else node.args[0]
    slope = switch.diff(VARIABLE) if is_test or isinstance(node, se.sign) else VARIABLE
    if not slope.is_Number or slope == 0 or any(s.name[0] != "p" for s in switch.free_symbols - {VARIABLE}):
        raise InputError(
            "Its kernel may jump only where the variable meets an expression of parameters, as in s < c. "
            "Write it so, or write one integral for each piece."
        )
    sides = [expr.subs({node: value}) for value in ((se.false, se.true) if is_test else (-_ONE, _ONE))]
    before, after = sides if slope > 0 else sides[::-1]
    return se.expand(-switch.subs({VARIABLE: 0}) / slope), before, after


def products(expr: Expr, is_state: Callable[[Expr], bool]) -> list[tuple[Expr, Expr]]:
    """Pairs of a factor free of the states and one free of VARIABLE."""
    symbols = expr.free_symbols
    if VARIABLE not in symbols:
        return [(_ONE, expr)]
    if not any(map(is_state, symbols)):
        return [(expr, _ONE)]
    if expr.is_Add:
        return [pair for term in expr.args for pair in products(term, is_state)]
    factors = [part for factor in factors_of(expr) for part in _parted(factor, is_state)]
    options = [products(factor, is_state) for factor in factors] if len(factors) > 1 else []
    if not options or math.prod(map(len, options)) > _MOST_PRODUCTS:
        raise InputError(
            "Its integrand must be a kernel times a function of the states, or a sum of such products. The "
            "variable may not stand with a state inside one function, nor may t stand in the kernel."
        )
    return [
        (se.Mul(*(kernel for kernel, _ in choice)), se.Mul(*(rest for _, rest in choice)))
        for choice in product(*options)
    ]


def _parted(factor: Expr, is_state: Callable[[Expr], bool]) -> list[Expr]:
    """exp(kernel + states) as two factors. A square in the kernel stays closed, to keep its digits."""

    def has_states(expr: Expr) -> bool:
        return any(map(is_state, expr.free_symbols))

    if not (_is_exponential(factor) and has_states(factor)):
        return [factor]
    opened = (se.expand(term) if has_states(term) else term for term in _terms(factor.args[1]))
    terms = [term for each in opened for term in _terms(each)]
    moving = se.Add(*filter(has_states, terms))
    return [part for part in (se.exp(moving), se.exp(se.Add(*filterfalse(has_states, terms)))) if part != 1]


def _terms(expr: Expr) -> tuple[Expr, ...]:
    return tuple(expr.args) if expr.is_Add else (expr,)


def _opened(kernel: Expr) -> Iterator[tuple[Expr, Expr]]:
    """The base and exponent of each factor, with exp(a + b·v) as two."""
    for factor in factors_of(kernel):
        base, exponent = factor.args if factor.is_Pow else (factor, _ONE)
        is_exponential = VARIABLE in exponent.free_symbols - base.free_symbols
        yield from ((base, term) for term in (_terms(se.expand(exponent)) if is_exponential else [exponent]))


def summands(expr: Expr, moving: Set[Expr]) -> Iterator[tuple[Expr, Expr]]:
    """Pairs of a factor free of the `moving` symbols, and one that has no such factor or is 1."""
    fixed = [factor for factor in factors_of(expr) if moving.isdisjoint(factor.free_symbols)]
    rest = se.Mul(*(factor for factor in factors_of(expr) if factor not in fixed))
    for term in rest.args if rest.is_Add else ():
        yield from ((se.Mul(*fixed, factor), part) for factor, part in summands(term, moving))
    if not rest.is_Add:
        yield se.Mul(*fixed), rest


def profiles(kernel: Expr, width: Expr) -> list[tuple[Expr, Profile]]:
    """The kernel as a sum of coefficient·profile.formula, in closed transforms if it has them."""
    if (whole := _closed(kernel, width)) is not None:
        return [whole]
    found: dict[Profile, Expr] = {}
    is_short = all(
        abs(power.args[1]) <= _HIGHEST_POWER for power in kernel.atoms(se.Pow) if power.args[1].is_Integer
    )
    opened = se.expand(kernel) if is_short else kernel
    terms = [_closed(term, width) for term in opened.args] if opened.is_Add else [None]
    for coefficient, profile in filter(None, terms):
        found[profile] = found.get(profile, _ZERO) + coefficient
    if all(terms) and len(found) <= _MOST_CLOSED_TERMS:
        return [(found[profile], profile) for profile in sorted(found, key=str)]
    if len(parts := _bells_apart(kernel)) > 1:
        return [pair for part in parts for pair in profiles(part, width)]
    # exp(a - b·v) stays whole, since either part alone could overflow.
    fixed = [factor for factor in factors_of(kernel) if VARIABLE not in factor.free_symbols]
    formula = se.Mul(*(factor for factor in factors_of(kernel) if factor not in fixed))
    return [(se.Mul(*fixed), AnyFormula(width, formula))]


def _bells_apart(kernel: Expr) -> list[Expr]:
    """Each term like exp(-(v - m)²), and the rest. Beside a broad term, a narrow one may be missed."""
    moving = [factor for factor in factors_of(kernel) if VARIABLE in factor.free_symbols]
    others = [factor for factor in moving if not _is_exponential(factor)]
    if len(others) != 1 or not others[0].is_Add:  # the terms of (1 - exp(-v²))/v² diverge apart
        return [kernel]
    common = se.Mul(*(factor for factor in factors_of(kernel) if factor != others[0]))
    parts = [*filter(_is_bell, others[0].args), se.Add(*filterfalse(_is_bell, others[0].args))]
    return [common * part for part in parts if part != 0]


def _is_exponential(factor: Expr) -> bool:
    return bool(factor.is_Pow and factor.args[0] == se.E)


def _is_bell(term: Expr) -> bool:
    parts = [part for factor in filter(_is_exponential, factors_of(term)) for part in _terms(factor.args[1])]
    squares = (
        each.args[0] for part in parts for each in factors_of(part) if each.is_Pow and each.args[1] == 2
    )
    return any(base.is_Add and VARIABLE in base.free_symbols for base in squares)


def _closed(kernel: Expr, width: Expr) -> tuple[Expr, Profile] | None:
    coefficient, power, decay = _ONE, _ZERO, _ZERO
    for base, exponent in _opened(kernel):
        if VARIABLE not in base.free_symbols | exponent.free_symbols:
            coefficient *= base**exponent
        elif VARIABLE not in (base / VARIABLE).free_symbols | exponent.free_symbols:
            coefficient, power = coefficient * (base / VARIABLE) ** exponent, power + exponent
        elif VARIABLE not in (base.free_symbols | (exponent / VARIABLE).free_symbols):
            decay -= se.log(base) * exponent / VARIABLE
        else:
            return None
    if width == se.oo:
        is_gamma = decay != 0 and not (power.is_Number and power <= -1)
        return (coefficient, Gamma(se.expand(power + 1), 1 / decay)) if is_gamma else None
    is_whole = power.is_Number and float(power).is_integer() and 0 <= float(power) <= _HIGHEST_POWER
    return (coefficient, Window(width, decay, int(power))) if is_whole else None


def without_time(expr: Expr) -> Expr:
    """`expr` with the sums opened in which t cancels, as in exp(-d·(t - (t - v)))."""
    if t not in expr.free_symbols or not expr.args:
        return expr
    args = [*map(without_time, expr.args)]
    if isinstance(expr, se.Piecewise):
        return se.Piecewise(*zip(args[::2], args[1::2], strict=True))
    if expr.is_Relational:
        return expr.func(se.expand(args[0] - args[1]), 0)
    rebuilt = expr.func(*args)
    return opened if rebuilt.is_Add and t not in (opened := se.expand(rebuilt)).free_symbols else rebuilt
