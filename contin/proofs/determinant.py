"""D(λ, p) = det Δ(λ, p)/λᴸ on the imaginary axis, for L conserved totals, with its derivatives.

A total with weights c has c·ΣAₖ = 0, so c·Δ(λ)/λ = c + Σ c·Aₖ·wₖ(λ), where the *window* wₖ is the integral
of exp(-λs) over 0 < s < τₖ. That row takes the place of the total's pivot. D is then expanded into terms:
a polynomial in λ, times powers of exp(-λτₖ), times windows.
"""

from collections import defaultdict
from typing import Any, NamedTuple, TypeAlias

import flint

from contin.proofs.balls import ONE, ZERO, Ball, Balls, Clock, UnprovedError, acb, arb
from contin.proofs.equations import MOST_STATES, ExactEquations
from contin.proofs.tube import Piece

_polynomial: Any = flint.arb_poly
_complex: Any = flint.acb_poly
_NOTHING = _polynomial([])
# A term's key has one digit in this base for each exponential and each window, so that keys add.
_BASE = MOST_STATES + 1
# Polynomials and their derivatives by p, by key.
Expansion: TypeAlias = dict[int, tuple[Any, Any]]


class QuasiTerm(NamedTuple):
    polynomial: Any
    by_root: Any
    by_parameter: Any
    delay: Ball
    delay_rate: Ball
    windows: tuple[tuple[Ball, Ball], ...]  # the length of each, and its rate


class Slopes(NamedTuple):
    value: Ball
    by_root: Ball
    by_parameter: Ball


class BallDeterminant:
    """Over one piece of the tube. The first of its `terms` has no exponential and no window."""

    def __init__(self, equations: ExactEquations, piece: Piece, expansion: Expansion) -> None:
        self.p, self.degree = piece.p, equations.size - len(equations.laws)
        delays, rates = equations.delays_at(piece.p)
        self.terms = []
        for key in sorted(expansion):
            polynomial, by_parameter = map(_complex, expansion[key])
            powers = [key // _BASE**place % _BASE for place in range(2 * len(delays))]
            delay, rate = (sum(map(arb.__mul__, each, powers[::2]), ZERO) for each in (delays, rates))
            windows = tuple((delays[k], rates[k]) for k, n in enumerate(powers[1::2]) for _ in range(n))
            self.terms.append(
                QuasiTerm(polynomial, polynomial.derivative(), by_parameter, delay, rate, windows)
            )
        self.longest = max(float(term.delay.abs_upper()) for term in self.terms)

    def value(self, omega: Ball) -> Ball:
        root, total = acb(0, omega), acb(0)
        for term in self.terms:
            part = term.polynomial(root) * acb(0, -omega * term.delay).exp()
            for length, _ in term.windows:
                part *= _window(omega, length)[0]
            total += part
        return total

    def slopes(self, omega: Ball) -> Slopes:
        root = acb(0, omega)
        values = by_roots = by_parameters = acb(0)
        for term in self.terms:
            value = term.polynomial(root)
            by_root = term.by_root(root) - term.delay * value
            by_parameter = term.by_parameter(root) - term.delay_rate * root * value
            for length, rate in term.windows:
                window, slope, end = _window(omega, length)
                by_root, by_parameter = (
                    by_root * window + value * slope,
                    by_parameter * window + value * end * rate,
                )
                value *= window
            turn = acb(0, -omega * term.delay).exp()
            values += value * turn
            by_roots += by_root * turn
            by_parameters += by_parameter * turn
        return Slopes(values, by_roots, by_parameters)

    def dominant(self, omega: Ball) -> int | None:
        """The index of a term that is larger in modulus than all others together, whatever their phases."""
        root, lower, upper = acb(0, omega), [], []
        for term in self.terms:
            value = term.polynomial(root)
            lower.append(ZERO if term.windows else value.abs_lower())
            size = value.abs_upper()
            for length, _ in term.windows:
                size *= length.abs_upper().min(2 / omega.lower()) if omega > 0 else length.abs_upper()
            upper.append(size)
        total = sum(upper, ZERO)
        return next((index for index, size in enumerate(upper) if lower[index] + size > total), None)

    def reach(self) -> float:
        """A radius beyond which |D/λ^degree - 1| < 1 in the closed right half-plane, if no delay is negative.

        There no exponential exceeds 1 in modulus, and no window exceeds 2/|λ|.
        """
        sizes: dict[int, Ball] = defaultdict(arb)
        for index, term in enumerate(self.terms):
            for power, coefficient in enumerate(term.polynomial.coeffs()):
                size = (coefficient - int(index == 0 and power == self.degree)).abs_upper()
                sizes[self.degree - power + len(term.windows)] += size * 2 ** len(term.windows)
        # Each share is then at most 3^-order, and they sum to less than a half.
        radius = (
            3 * max((float(size.root(order)) for order, size in sizes.items() if order), default=0) or 1.0
        )
        if not sum((size / arb(radius) ** order for order, size in sizes.items()), ZERO) < ONE:
            raise UnprovedError("The characteristic roots could not be bounded.")
        return radius


def _window(omega: Ball, length: Ball) -> tuple[Ball, Ball, Ball]:
    """The window at λ = iω, and its derivatives by λ and by its length."""
    root, end = acb(0, omega), acb(0, -omega * length).exp()
    # Both integrals are means of exp(-λs), which serves where the closed forms divide by nearly zero.
    mean = acb(0, -omega * length.union(ZERO)).exp()
    window, slope = length * mean, -length * length / 2 * mean
    if omega > 0:
        window = min(window, (1 - end) / root, key=lambda ball: float(ball.rad()))
        slope = min(slope, (length * end - window) / root, key=lambda ball: float(ball.rad()))
    return window, slope, end


def matrix_at(equations: ExactEquations, piece: Piece, root: Ball) -> tuple[list[Balls], list[Balls]]:
    """Δ(λ) itself, and Δ′(λ)."""
    size, delays = equations.size, equations.delays_at(piece.p)[0]
    matrix = [[root * int(i == j) for j in range(size)] for i in range(size)]
    slope = [[acb(int(i == j)) for j in range(size)] for i in range(size)]
    entries = equations.entries(piece.states, piece.p, piece.speeds)[0]
    for (k, i, j), entry in zip(equations.pattern, entries, strict=True):
        term = entry * (-root * delays[k]).exp()
        matrix[i][j] -= term
        slope[i][j] += delays[k] * term
    return list(matrix), list(slope)


def expanded(equations: ExactEquations, piece: Piece, clock: Clock) -> Expansion:
    """Laplace's expansion, row by row. Minors are shared, and nothing is divided."""
    rows = _rows(equations, piece)
    minors: dict[int, Expansion] = {0: {0: (_polynomial([1]), _NOTHING)}}  # by the bits of their columns
    for index, row in enumerate(rows):
        later = {column for other in rows[index + 1 :] for column in other}
        needed = sum(1 << column for column in range(len(rows)) if column not in later)
        larger: dict[int, Expansion] = defaultdict(dict)
        for used, minor in minors.items():
            clock.check()
            for column, entry in row.items():
                if not used >> column & 1 and not needed & ~(used | 1 << column):
                    _add_product(larger[used | 1 << column], minor, entry, (used >> column).bit_count() % 2)
        minors = larger
    return minors[(1 << len(rows)) - 1]


def _add_product(total: Expansion, first: Expansion, second: Expansion, is_negated: int) -> None:
    for key, (a, a_rate) in second.items():
        a, a_rate = (-a, -a_rate) if is_negated else (a, a_rate)
        for other, (b, b_rate) in first.items():
            value, rate = total.get(key + other, (_NOTHING, _NOTHING))
            total[key + other] = value + a * b, rate + a * b_rate + a_rate * b


def _rows(equations: ExactEquations, piece: Piece) -> list[dict[int, Expansion]]:
    rows: list[dict[int, Expansion]] = [defaultdict(dict) for _ in range(equations.size)]
    laws = {law.pivot: weights for law, weights in zip(equations.laws, equations.weights, strict=True)}

    def add(row: int, column: int, key: int, value: Balls, rate: Balls) -> None:
        before = rows[row][column].get(key, (_NOTHING, _NOTHING))
        rows[row][column][key] = before[0] + _polynomial(value), before[1] + _polynomial(rate)

    for row in range(equations.size):
        for column, weight in enumerate(laws.get(row, ())):
            if not weight.is_zero():
                add(row, column, 0, [weight], [])
        if row not in laws:
            add(row, row, 0, [0, 1], [])
    entries = equations.entries(piece.states, piece.p, piece.speeds)
    for (k, row, column), entry, rate in zip(equations.pattern, *entries, strict=True):
        if row not in laws:
            add(row, column, _BASE ** (2 * k) if k else 0, [-entry], [-rate])
        for pivot, weights in laws.items():
            if k and not weights[row].is_zero():
                add(pivot, column, _BASE ** (2 * k + 1), [weights[row] * entry], [weights[row] * rate])
    return rows
