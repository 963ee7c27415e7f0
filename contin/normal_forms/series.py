"""The nonlinear terms of a model along a power series for its centre manifold."""

from collections import Counter
from collections.abc import Iterator
from functools import cache
from itertools import product
from math import factorial, prod
from typing import TypeAlias

import numpy as np

from contin.arrays import Array, Complexes, Floats
from contin.normal_forms.level_set import LevelSet

Power: TypeAlias = tuple[int, int]


class Series:
    """x(t + θ) = x* + Σ u_jk(θ) z^j z̄^k, with each u_jk (..., K, n) held as the equations read it.

    Setting u_jk sets u_kj to its conjugate. A series in one real z uses the powers (j, 0) alone.
    """

    def __init__(self, linear: LevelSet) -> None:
        self._linear = linear
        self._terms: dict[Power, Array] = {}
        self._times_theta: dict[Power, Array] = {}

    def set(self, power: Power, rate: Array | float, constant: Array, slope: Array | None = None) -> None:
        """u(θ) = exp(rate·θ)·(constant + θ·slope). A factor θ is a derivative by the rate."""
        mode = self._linear.mode
        for order, terms in enumerate([self._terms, self._times_theta][: 1 + bool(len(self._linear.laws))]):
            term = mode(rate, constant, order) + (0 if slope is None else mode(rate, slope, order + 1))
            terms[power[::-1]], terms[power] = term.conj(), term

    def __getitem__(self, power: Power) -> Array:
        return self._terms[power]

    def parts(self, power: Power, weighted: bool = False) -> Complexes:
        """The contributions (parts, ..., n) to the coefficient of z^j z̄^k in the nonlinear part of f.

        `weighted` multiplies one argument of each multilinear form by θ, and averages over the choice.
        """
        parts = []
        for order, (factors, weights) in _products(power).items():
            arguments = [np.stack([self._terms[term] for term in column]) for column in factors]
            if weighted:
                others = [np.stack([self._times_theta[term] for term in column]) for column in factors]
                values = sum(
                    self._form([*arguments[:at], other, *arguments[at + 1 :]]) / order
                    for at, other in enumerate(others)
                )
            else:
                values = self._form(arguments)
            parts.append(np.asarray(values).T * weights)
        return np.concatenate(parts, axis=-1).T

    def forcing(self, power: Power) -> Complexes:
        return np.asarray(self.parts(power).sum(axis=0))

    def level_parts(self, power: Power) -> Complexes:
        """`parts` of a constant term, to go with `LevelSet.at_zero`.

        If c·x + ∫ g(x(t + θ)) dθ is conserved, the mean of the integral's nonlinear terms is minus
        c times the weighted forcing. So g itself is never needed.
        """
        parts, laws = self.parts(power), self._linear.laws
        if len(laws):
            parts[..., self._linear.replaced] = self.parts(power, weighted=True) @ laws.T
        return parts

    def _form(self, arguments: list[Array]) -> Complexes:
        return self._linear.derivatives.form(self._linear.at_rest, self._linear.parameters, *arguments)


@cache
def _products(power: Power) -> dict[int, tuple[list[tuple[Power, ...]], Floats]]:
    """By order of the form: the terms in each argument, and the weights from Taylor's formula."""
    by_order: dict[int, list[tuple[Power, ...]]] = {}
    for split in _splits(power, (0, 1)):
        if len(split) > 1:
            by_order.setdefault(len(split), []).append(split)
    return {
        order: (
            list(zip(*splits, strict=True)),
            np.array([1 / prod(map(factorial, Counter(split).values())) for split in splits]),
        )
        for order, splits in by_order.items()
    }


def _splits(power: Power, least: Power) -> Iterator[tuple[Power, ...]]:
    """Every way to write `power` as a sum of powers in ascending order, from `least` up."""
    if power == (0, 0):
        yield ()
    for j, k in product(range(power[0] + 1), range(power[1] + 1)):
        if (j, k) >= least:
            for rest in _splits((power[0] - j, power[1] - k), (j, k)):
                yield ((j, k), *rest)
