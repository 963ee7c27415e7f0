"""Conserved totals, verified in exact algebra. The result only suggests their weights and values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import symengine as se

from contin.equilibria.equilibrium import Equilibrium
from contin.equilibria.totals import Totals
from contin.model.notation import Expr
from contin.proofs.balls import UnprovedError
from contin.proofs.formulas import Formulas, rational

# Weights and values come with this share of rounding, within which the simplest number is taken.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Law:
    """weights·x + in_transit is constant along solutions. It takes the place of equation `pivot`.

    `in_transit` is each flow times its delay, which is the integral over that delay if the flow is steady.
    """

    weights: tuple[Expr, ...]
    pivot: int
    in_transit: Expr


def verified_laws(
    hints: Sequence[Sequence[float]], rhs: Sequence[Expr], reads: Mapping[Expr, tuple[int, Expr]]
) -> list[Law]:
    """`reads` has the state's index and the delay of each state symbol."""
    laws = []
    for hint in hints:
        weights = tuple(map(_simplest, hint))
        in_transit = _in_transit(se.expand(se.Add(*map(se.Mul, weights, rhs))), reads)
        laws.append(Law(weights, next(i for i, weight in enumerate(weights) if weight != 0), in_transit))
    if any(law.weights[other.pivot] != int(law is other) for law in laws for other in laws):
        raise UnprovedError("The conserved totals are not in echelon form.")
    return laws


def _in_transit(rate: Expr, reads: Mapping[Expr, tuple[int, Expr]]) -> Expr:
    """If rate = Σ G(t - τ) with Σ G(t) = 0, then the total with Σ ∫G over the last τ is constant."""
    undelayed, in_transit = [], []
    for term in rate.args if rate.is_Add else [rate]:
        read = {symbol: reads[symbol] for symbol in term.free_symbols & reads.keys()}
        # Any of the term's delays serves. A fixed order makes shifted copies of one flow choose alike.
        shift = min((delay for _, delay in read.values()), key=_length, default=se.Integer(0))
        moved = {s: se.Symbol(f"{i} at {se.expand(delay - shift)}") for s, (i, delay) in read.items()}
        undelayed.append(term.xreplace(moved))
        in_transit.append(shift * term)
    if se.expand(se.Add(*undelayed)) != 0:
        raise UnprovedError("A total could not be shown to be exactly conserved along every solution.")
    return se.Add(*in_transit)


def _length(delay: Expr) -> float:
    symbols = sorted(delay.free_symbols, key=str)
    return float(Formulas([], [delay.subs(dict.fromkeys(symbols, se.pi))])([])[0])


def _simplest(value: float) -> Expr:
    fraction = Fraction(value).limit_denominator(1000)
    if abs(fraction - value) <= _ROUNDING * abs(value):
        return se.Rational(*fraction.as_integer_ratio())
    return _shortest(value, abs(value))


def _shortest(value: float, size: float) -> Expr:
    rounded = (0.0, *(float(f"{value:.{digits}g}") for digits in range(1, 18)))
    return rational(next(short for short in rounded if abs(short - value) <= _ROUNDING * size))


def levels_of(equilibrium: Equilibrium) -> list[Expr]:
    """The value of each total, in internal symbols. The theorem states them, so they need no proof."""
    state = equilibrium.state
    with np.errstate(all="ignore"):
        totals = Totals(equilibrium.model, equilibrium.conserved, state)
        held = totals.held_at(totals.at_rest(state))
    sizes = np.abs(totals.laws) @ np.abs(state) + np.abs(held.offsets)
    parts = zip(held.offsets.tolist(), sizes.tolist(), totals.in_transit, held.extras, strict=True)
    return [
        _shortest(offset, size) + (0 if extra == counted else se.expand(counted - extra))
        for offset, size, counted, extra in parts
    ]
