"""Saturating terms, regrouped so that they and their derivatives can be evaluated in any units.

As written, the third derivative of xⁿ/(Kⁿ + xⁿ) holds (Kⁿ + xⁿ)⁴, which overflows for counts of cells, and
its first is a difference of two terms that are all but equal once x is well above K. Here each such quotient
is *held*: symengine then cannot merge it with its neighbours, and `calculus` differentiates it as a whole.
The result is for evaluation only, and is never shown.
"""

from collections.abc import Set

import symengine as se

from contin.model.notation import Expr

# Up to this power, no size that a state has in practice leaves the range of floating point.
_MILD_POWER = 4
# A longer sum is a total, such as a population over many classes. It has no high powers, and is slow to hold.
_MOST_TERMS = 12


def held(expr: Expr) -> Expr:
    return expr if expr.is_Number or expr.is_Symbol else se.UnevaluatedExpr(expr)


def factors_of(expr: Expr) -> tuple[Expr, ...]:
    return tuple(expr.args) if expr.is_Mul else (expr,)


def regrouped(expr: Expr, states: Set[Expr]) -> Expr:
    """`expr` with the same value, and with its high powers and its quotients by sums of `states` held."""
    known: dict[Expr, Expr] = {}

    def rebuilt(node: Expr) -> Expr:
        if not node.args:
            return node
        if node not in known:
            known[node] = _with_quotients(_with_powers_joined(factors(node)), states, node)
        return known[node]

    def factors(node: Expr) -> list[Expr]:
        return [inside(factor) for factor in factors_of(node)]

    def inside(node: Expr) -> Expr:
        old = node.args
        new = tuple(map(rebuilt, old))
        if new == tuple(old):
            return node
        if isinstance(node, se.Piecewise):
            return se.Piecewise(*zip(new[::2], new[1::2], strict=True))
        return node.func(*new)

    return rebuilt(expr)


def _is_steep(factor: Expr) -> bool:
    if not factor.is_Pow or factor.args[0] == se.E:
        return False
    return not factor.args[1].is_Number or abs(float(factor.args[1])) > _MILD_POWER


def _is_negative(exponent: Expr) -> bool:
    first = factors_of(exponent)[0]
    return bool(first.is_Number and first < 0)


def _with_powers_joined(factors: list[Expr]) -> list[Expr]:
    """symengine writes (x/K)¹² as x¹²·K⁻¹². This puts it back."""
    by_exponent: dict[Expr, list[Expr]] = {}
    for factor in factors:
        if _is_steep(factor) and factor.args[1].is_Integer and not factor.args[0].is_Add:
            by_exponent.setdefault(abs(factor.args[1]), []).append(factor)
    for exponent, powers in by_exponent.items():
        if len(powers) > 1:
            base = se.Mul(*(power.args[0] ** (power.args[1] / exponent) for power in powers))
            factors = [*(factor for factor in factors if factor not in powers), held(base) ** exponent]
    return factors


def _with_quotients(factors: list[Expr], states: Set[Expr], node: Expr) -> Expr:
    """The product of the factors, or `node` itself if they are still its own."""
    for divisor in [factor for factor in factors if factor.is_Pow or isinstance(factor, se.log)]:
        total = divisor.args[0]
        if not total.is_Add or len(total.args) > _MOST_TERMS or states.isdisjoint(total.free_symbols):
            continue
        if divisor not in factors:  # it went into an earlier quotient
            continue
        others = [factor for factor in factors if factor is not divisor]
        if isinstance(divisor, se.log):
            factors = [*others, -se.log(held(1 / total))] if _is_steep_sum(total) else factors
        elif divisor.args[1] == -1:
            factors = _divided(others, total, states)
        elif _is_negative(divisor.args[1]) or (_is_steep_sum(total) and not divisor.args[1].is_Integer):
            factors = [*others, held(1 / total) ** -divisor.args[1]]
    if tuple(factors) == factors_of(node):
        return node
    return factors[0] if len(factors) == 1 else se.Mul(*factors)


def _is_steep_sum(total: Expr) -> bool:
    """Whether it is like Kⁿ + xⁿ, which is never zero."""
    steep = any(_is_steep(factor) for term in total.args for factor in factors_of(term))
    return steep and not any(map(_is_negative, total.args))


def _divided(factors: list[Expr], total: Expr, states: Set[Expr]) -> list[Expr]:
    """The factors of their product over `total`. Those that `total` has too go into the quotient."""
    factors, total = _in_own_unit(factors, total)
    parts = {part for term in total.args for part in factors_of(term) if not part.is_Number}
    above = se.Mul(*(factor for factor in factors if factor in parts))
    growths = [p.args[1] for p in parts if p.is_Pow and p.args[0] == se.E and p.free_symbols & states]
    if growths:  # a steep sigmoid: its largest exponential is divided out
        shrink = se.exp(-se.floor(se.Max(0, *growths)))
        above, total = above * shrink, se.Add(*(term * shrink for term in total.args))
    return [*(factor for factor in factors if factor not in parts), held(above / total)]


def _in_own_unit(factors: list[Expr], total: Expr) -> tuple[list[Expr], Expr]:
    """If `total` is a sum of n-th powers and one factor is too, both measured in a unit near their bases.

    The unit is a power of two, so that it costs no rounding and has no derivative.
    """
    for exponent in [factor.args[1] for factor in factors_of(total.args[0]) if _is_steep(factor)]:
        powers = [_power_in(term, exponent) for term in total.args]
        if any(power is None for power in powers):
            continue
        largest = se.Max(*(se.Abs(power.args[0]) for power in powers if power is not None))
        unit = held(2 ** se.floor(se.log(largest) / se.log(2.0) + 0.5))
        below = _measured(total, exponent, unit)
        for index, factor in enumerate(factors):
            if (above := _measured(factor, exponent, unit)) is not None and below is not None:
                return [*factors[:index], *factors[index + 1 :], *factors_of(above)], below
    return factors, total


def _power_in(term: Expr, exponent: Expr) -> Expr | None:
    """A factor of `term` that has this exponent, or one a little higher, as x·xⁿ has."""
    for factor in filter(_is_steep, factors_of(term)):
        excess = factor.args[1] - exponent
        if excess.is_Number and 0 <= float(excess) <= _MILD_POWER:
            return factor
    return None


def _measured(expr: Expr, exponent: Expr, unit: Expr) -> Expr | None:
    """`expr` over unit^exponent, if each of its terms has such a power."""
    terms = []
    for term in expr.args if expr.is_Add else [expr]:
        if (power := _power_in(term, exponent)) is None:
            return None
        base, own = power.args
        terms.append(term / power * held(base / unit) ** exponent * base ** (own - exponent))
    return se.Add(*terms)
