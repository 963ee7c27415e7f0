"""Every solution of a small polynomial system, by exact elimination and certified root isolation.

The system is split at each factor and each leading coefficient into disjoint triangular cases (after
Wang, Elimination Methods, 2001), so that no solution is lost and none is invented.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import flint
import numpy as np

from contin.arrays import Floats
from contin.equilibria.search.polynomials import Budget, NoElimination, Polynomial, RationalSystem, exact
from contin.equilibria.steady import SteadyEquations
from contin.model.model import Model

_PRECISIONS = (256, 2048, 16384)
# A free state of a family is tried at these multiples of its typical value, to find one point in the box.
_FAMILY_SAMPLES = (0.5, 0.0, 1e-3, 1e3, -0.5)


@dataclass(frozen=True)
class _Case:
    """`zero` all vanish and `nonzero` do not. Each of `solved` is (v, a, b), for x_v = -b/a."""

    zero: tuple[Polynomial, ...]
    nonzero: tuple[Polynomial, ...]
    free: tuple[int, ...]
    solved: tuple[tuple[int, Polynomial, Polynomial], ...] = ()


class Elimination:
    """The solutions in a box. `families` has one point of each continuum that was found there."""

    def __init__(self, model: Model, equations: SteadyEquations, box: Floats, typical: Floats) -> None:
        self._budget, self._box, self._typical = Budget(), box, typical
        system = RationalSystem(model, equations, self._budget)
        self._ring, self._size = system.ring, equations.size
        self._may_be_negative = np.append(box[:, 0] < 0, True)
        self._factored: dict[str, list[Polynomial]] = {}
        self.isolated: list[Floats] = []
        self.families: list[Floats] = []
        self.undecided = False  # a continuum exists, perhaps only outside the box or the real numbers
        nonzero = (factor for bottom in system.denominators for factor in self._factors(bottom))
        start = _Case(tuple(system.numerators), tuple(nonzero), tuple(range(self._size)))
        for case in self._triangular(start):
            if len(case.zero) == len(case.free):
                self.isolated += self._points(case)
            elif (point := self._point_of_family(case)) is not None:
                self.families.append(point)
            else:
                self.undecided = True

    def _triangular(self, start: _Case) -> Iterator[_Case]:
        """Cases with at most one equation left in one state, or with fewer equations than states."""
        pending = [start]
        while pending:
            case, products = self._factored_case(pending.pop())
            following = _split(case, products) if products else self._eliminate(case)
            if following is None:
                yield case
            pending += reversed(following or [])

    def _factored_case(self, case: _Case) -> tuple[_Case, list[list[Polynomial]]]:
        """The case with its distinct irreducible equations, and the possible factors of the others."""
        parts = (part for polynomial in case.zero if polynomial != 0 for part in self._by_sign(polynomial))
        factored = [
            [factor for factor in self._factors(part) if factor not in case.nonzero] for part in parts
        ]
        single = {str(factors[0]): factors[0] for factors in factored if len(factors) == 1}
        return replace(case, zero=tuple(single.values())), [each for each in factored if len(each) != 1]

    def _eliminate(self, case: _Case) -> list[_Case] | None:
        """Simpler cases that together have the same solutions; None if the case is finished."""
        degrees = np.array([polynomial.degrees() for polynomial in case.zero], dtype=int)
        choices = []
        for row, variable in zip(*np.nonzero(degrees.reshape(-1, self._size + 1)), strict=True):
            column, alone = degrees[:, variable], np.count_nonzero(degrees[row]) == 1
            is_linear = column[row] == 1 and (variable < self._size or len(case.free) == 1)
            if is_linear or (
                np.count_nonzero(column >= column[row]) > 1 and (alone or variable < self._size)
            ):
                lead = _leading(case.zero[row], variable)
                rank = 0 if alone else 1 if is_linear else 2 + variable
                size = lead.total_degree(), case.zero[row].total_degree(), len(case.zero[row])
                choices.append(((rank, column[row], *size), int(row), int(variable), is_linear))
        if choices:
            return self._divide(case, *min(choices)[1:])
        if len(case.zero) < len(case.free) or len(case.free) <= 1:
            return None
        if self._size in case.free:
            raise NoElimination("the equations have a repeated root that elimination cannot separate")
        # Solutions that share a coordinate, as symmetric ones do, differ in a generic sum of the states.
        *states, spare = self._ring.gens()
        total = sum((3 + 7 * index + 13 * index**3) * states[index] for index in case.free)
        return [replace(case, zero=(*case.zero, total - spare), free=(*case.free, self._size))]

    def _divide(self, case: _Case, row: int, variable: int, solves: bool) -> list[_Case]:
        """Reduce the rest by one equation; and, apart, the case in which its leading coefficient is zero."""
        pivot, others = case.zero[row], case.zero[:row] + case.zero[row + 1 :]
        lead = _leading(pivot, variable)
        tail = pivot - lead * self._ring.gen(variable) ** pivot.degrees()[variable]
        cases = [] if lead.is_constant() else [replace(case, zero=(lead, tail, *others))]
        zero = tuple(self._remainder(other, pivot, variable) for other in others)
        if not solves:
            return [replace(case, zero=(pivot, *zero), nonzero=(*case.nonzero, *self._factors(lead))), *cases]
        nonzero = [lead, *(self._remainder(other, pivot, variable) for other in case.nonzero)]
        if any(polynomial.is_zero() for polynomial in nonzero):
            return cases
        factors = {str(factor): factor for polynomial in nonzero for factor in self._factors(polynomial)}
        free = tuple(index for index in case.free if index != variable)
        return [_Case(zero, tuple(factors.values()), free, (*case.solved, (variable, lead, tail))), *cases]

    def _remainder(self, polynomial: Polynomial, pivot: Polynomial, variable: int) -> Polynomial:
        """The pseudo-remainder: zero just where `polynomial` is, if the pivot is and its lead is not."""
        lead, x, degree = _leading(pivot, variable), self._ring.gen(variable), pivot.degrees()[variable]
        while (excess := polynomial.degrees()[variable] - degree) >= 0:
            top = _leading(polynomial, variable)
            common = top.gcd(lead)
            polynomial = self._budget.spend(lead / common * polynomial - top / common * x**excess * pivot)
        return polynomial

    def _factors(self, polynomial: Polynomial) -> list[Polynomial]:
        key = str(self._budget.spend(polynomial))
        if key not in self._factored:
            self._factored[key] = [factor for factor, _ in polynomial.factor()[1]]
        return self._factored[key]

    def _by_sign(self, polynomial: Polynomial) -> list[Polynomial]:
        """Terms of one sign, in states that cannot be negative, add up to zero only if each is zero."""
        used = np.array(polynomial.degrees(), dtype=int) > 0
        if (used & self._may_be_negative).any() or len({c > 0 for c in polynomial.coeffs()}) > 1:
            return [polynomial]
        return [self._ring.term(1, monomial) for monomial in polynomial.monoms()]

    def _points(self, case: _Case) -> list[Floats]:
        """The real solutions in the box, each coordinate correct to the last bit."""
        if case.zero and any((other % case.zero[0]).is_zero() for other in case.nonzero):
            return []
        for precision in _PRECISIONS:
            with flint.ctx.workprec(precision):
                balls = [self._substituted(case, root) for root in _real_roots(case)]
                if all(_is_sharp(ball) for point in balls for ball in point):
                    points = np.array([[float(x) if x != 0 else 0.0 for x in point] for point in balls])
                    return [x for x in points if ((self._box[:, 0] <= x) & (x <= self._box[:, 1])).all()]
        raise NoElimination("a root could not be isolated")

    def _substituted(self, case: _Case, root: Any) -> list[Any]:
        values = [root] * (self._size + 1)
        for variable, lead, tail in reversed(case.solved):
            values[variable] = -_value(tail, values) / _value(lead, values)
        return values[:-1]

    def _point_of_family(self, case: _Case) -> Floats | None:
        for variable in (index for index in case.free if index < self._size):
            low, high = self._box[variable]
            values = [factor * self._typical[variable] for factor in _FAMILY_SAMPLES] + [(low + high) / 2]
            for value in (value for value in values if np.isfinite(value) and low <= value <= high):
                fixed = replace(case, zero=(*case.zero, self._ring.gen(variable) - exact(value)))
                for smaller in self._triangular(fixed):
                    is_finite = len(smaller.zero) == len(smaller.free)
                    for point in self._points(smaller) if is_finite else [self._point_of_family(smaller)]:
                        if point is not None:
                            return point
        return None


def _split(case: _Case, products: list[list[Polynomial]]) -> list[_Case]:
    """One case for each factor of the simplest product. An equation with no possible factor leaves none."""
    first, *rest = sorted(products, key=lambda factors: sum(map(len, factors)))
    others = (*case.zero, *map(math.prod, rest))
    return [
        replace(case, zero=(factor, *others), nonzero=(*case.nonzero, *first[:index]))
        for index, factor in enumerate(first)
    ]


def _leading(polynomial: Polynomial, variable: int) -> Polynomial:
    """The coefficient of the highest power of a variable."""
    return polynomial // polynomial.context().gen(int(variable)) ** polynomial.degrees()[variable]


def _real_roots(case: _Case) -> list[Any]:
    if not case.zero:
        return [flint.arb(0)]
    by_power = {sum(monomial): coefficient for monomial, coefficient in case.zero[0].terms()}
    polynomial: Any = flint.fmpq_poly([by_power.get(power, 0) for power in range(max(by_power) + 1)])
    return [root.real for root, _ in polynomial.complex_roots() if root.imag.is_zero()]


def _value(polynomial: Polynomial, values: list[Any]) -> Any:
    total = flint.arb(0)
    for monomial, coefficient in polynomial.terms():
        term = flint.arb(coefficient)
        for value, power in zip(values, monomial, strict=True):
            if power:
                term *= value**power
        total += term
    return total


def _is_sharp(ball: Any) -> bool:
    """Whether the ball fixes a float: it is narrow beside its middle, or smaller than any float."""
    return bool(ball.is_finite() and (ball.rel_accuracy_bits() > 64 or abs(ball) < 5e-324))
