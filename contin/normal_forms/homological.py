"""One solver of the homological equations, for a centre manifold of any dimension.

Let x = x* + H(w) with ẇ = G(w) in normal form. Time differentiates series in w by an operator L, so the model
reads Δ(L)·H = nonlinear terms. L multiplies the term in w^μ by its rate μ·λ, and adds a remainder R from
the rest of G. The two commute, so at each power Σ Δ⁽ᵐ⁾(μ·λ)·RᵐH/m! equals the nonlinear terms.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import product
from math import factorial
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from contin.arrays import Array, Complexes
from contin.linear.eigenpairs import roots_near
from contin.normal_forms.coefficients import SAME_ROOT
from contin.normal_forms.level_set import LevelSet
from contin.normal_forms.series import Power, Series
from contin.numerics.linalg import Matrix, solve

Terms: TypeAlias = dict[Power, Array]


class CentreCoordinate(NamedTuple):
    """One w, with x = x* + w·vector + …. Its root is i times the sum of `turns` times each frequency."""

    turns: tuple[int, ...]
    vector: Array


class Monomial(NamedTuple):
    """w^power in the equation of one coordinate."""

    equation: int
    power: Power


class CentreManifold:
    """`jordan` are the linear terms of G off its diagonal, each with the coefficient 1."""

    def __init__(
        self,
        linear: LevelSet,
        frequencies: Sequence[float],
        coordinates: Sequence[CentreCoordinate],
        jordan: Sequence[Monomial] = (),
    ) -> None:
        self._linear, self._frequencies, self._coordinates = linear, frequencies, coordinates
        self._series, self._field = Series(linear), dict.fromkeys(jordan, 1 + 0j)
        self._vectors: Terms = dict(zip(self._powers(1), (c.vector for c in coordinates), strict=True))
        self._put(self._powers(1))

    def coefficients(self, kept: Sequence[Monomial]) -> list[complex]:
        """Of the terms that stay in G. Below the highest degree, every such term must be listed.

        Those that rest on a resonance with another root are NaN.
        """
        highest = max(sum(term.power) for term in kept)
        for degree in range(2, highest + 1):
            blocks: dict[tuple[int, ...], list[Power]] = defaultdict(list)
            for power in self._powers(degree):
                blocks[self._turns(power)].append(power)
            for powers in blocks.values():
                unknown = [term for term in kept if term.power in powers]
                if unknown or degree < highest:
                    self._solve(powers, unknown)
        return [self._field[term] for term in kept]

    def _solve(self, powers: list[Power], unknown: list[Monomial]) -> None:
        """For the terms of one degree and rate. The equations are linear in their vectors and `unknown`."""
        size, rate = self._linear.derivatives.size, self._rate(powers[0])
        # Rᵐ/m! among these powers, which only a Jordan block couples.
        couplings = [self._jets({power: np.ones(())}, self._field) for power in powers]
        blocks: list[list[Matrix]] = [
            [
                sum(
                    self._delta(rate, m) * jet.get(row, 0.0)
                    for m, jet in enumerate(jets)
                    if not m or row in jet
                )
                for jets in couplings
            ]
            for row in powers
        ]
        known = self._operated(powers, self._field)
        for term in unknown:
            column = self._operated(powers, {**self._field, term: 1.0}) - known
            for row, part in zip(blocks, column, strict=True):
                row.append(part[:, None])
        # Each kept term leaves H free to move along a null vector. The last powers are those that it moves.
        turns = self._turns(powers[0])
        across = [c.vector.conj()[None] for c in self._coordinates if c.turns == turns]
        for place in range(len(powers) - len(unknown), len(powers)):
            blocks.append([across[0] if index == place else None for index in range(len(blocks[0]))])
        matrix = sparse.block_array(
            [[b if b is None else sparse.coo_array(b) for b in row] for row in blocks]
        )
        right = np.append(self._forcing(powers) - known, np.zeros(len(unknown)))
        solution = solve(matrix.tocsc() if self._linear.is_sparse else matrix.toarray(), right)
        if rate and roots_near(self._linear.delta, rate, SAME_ROOT * abs(rate)) > len(across) + 0.5:
            solution = solution * np.nan
        vectors, values = np.split(solution, [size * len(powers)])
        self._vectors |= dict(zip(powers, vectors.reshape(-1, size), strict=True))
        self._field |= dict(zip(unknown, values.tolist(), strict=True))
        self._put(powers)

    def _operated(self, powers: list[Power], field: Mapping[Monomial, complex]) -> Complexes:
        """Δ(L)·H at these powers, with the vectors that are known so far."""
        rate, total = self._rate(powers[0]), np.zeros((len(powers), self._linear.derivatives.size), complex)
        for order, jet in enumerate(self._jets(self._vectors, field, sum(powers[0]))):
            for row, power in enumerate(powers):
                if power in jet:
                    total[row] += self._delta(rate, order) @ jet[power]
        return total

    def _forcing(self, powers: list[Power]) -> Complexes:
        """At the rate 0, a conserved total stands for its equation: see `Series.level_parts`."""
        forcing, laws = np.array([self._series.forcing(power) for power in powers]), self._linear.laws
        if self._rate(powers[0]) or not len(laws):
            return forcing
        degree = sum(powers[0])
        still = [power for d in range(2, degree + 1) for power in self._powers(d) if not self._rate(power)]
        forcing[:, self._linear.replaced] = 0
        # Dividing by L brings in Σ (-R)ᵐ/(m + 1)! of the forcing weighted by θ^(m + 1).
        for order in range(len(self._jets(dict.fromkeys(still, np.ones(())), self._field, degree))):
            weighted = {power: self._series.parts(power, order + 1).sum(axis=0) @ laws.T for power in still}
            jet = self._jets(weighted, self._field, degree)[order]
            for row, power in enumerate(powers):
                forcing[row, self._linear.replaced] += (-1) ** order * jet.get(power, 0.0) / (order + 1)
        return forcing

    def _jets(self, terms: Terms, field: Mapping[Monomial, complex], degree: int = 0) -> list[Terms]:
        """Rᵐ/m! of a series for m = 0, 1, …, up to a degree, which by default is the series' own."""
        degree = degree or max(map(sum, terms))
        jets: list[Terms] = []
        while terms:
            jets.append({power: vector / factorial(len(jets)) for power, vector in terms.items()})
            moved: Terms = {}
            for (power, vector), ((index, added), coefficient) in product(terms.items(), field.items()):
                new = tuple(
                    a + b - (place == index) for place, (a, b) in enumerate(zip(power, added, strict=True))
                )
                if power[index] and sum(new) <= degree:
                    moved[new] = moved.get(new, 0.0) + power[index] * coefficient * vector
            terms = moved
        return jets

    def _put(self, powers: list[Power]) -> None:
        jets, zero = self._jets(self._vectors, self._field), np.zeros(self._linear.derivatives.size)
        for power in powers:
            last = max(order for order, jet in enumerate(jets) if power in jet)
            self._series.put(power, self._rate(power), [jet.get(power, zero) for jet in jets[: last + 1]])

    def _delta(self, rate: complex, order: int) -> Matrix:
        return self._linear.delta.matrix(rate, order) if rate else self._linear.at_zero(order)

    def _powers(self, degree: int) -> list[Power]:
        """In descending order."""
        every = product(range(degree, -1, -1), repeat=len(self._coordinates))
        return [power for power in every if sum(power) == degree]

    def _turns(self, power: Power) -> tuple[int, ...]:
        by_frequency = zip(*(coordinate.turns for coordinate in self._coordinates), strict=True)
        return tuple(int(np.dot(turns, power)) for turns in by_frequency)

    def _rate(self, power: Power) -> complex | float:
        return 1j * float(np.dot(self._turns(power), self._frequencies)) or 0.0
