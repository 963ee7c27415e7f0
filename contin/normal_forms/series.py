"""The nonlinear terms of a model along a power series for its centre manifold."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from itertools import product
from math import factorial, prod
from typing import TypeAlias

import numpy as np

from contin.arrays import Array, Complexes, Floats
from contin.normal_forms.averaged import AveragedForms
from contin.normal_forms.level_set import LevelSet
from contin.normal_forms.moving_reads import MovingReads

Power: TypeAlias = tuple[int, ...]


class Series:
    """x(t + θ) = x* + Σ u_μ(θ) w^μ, with each u_μ (..., K, n) held as the equations read it."""

    def __init__(self, linear: LevelSet) -> None:
        self._linear = linear
        self._terms: dict[Power, Array] = {}
        self._given: dict[Power, tuple[Array | complex, Sequence[Array]]] = {}
        self._shifts: dict[Power, Array] = {}
        is_varying = linear.derivatives.system.varying_slots
        self._moving = MovingReads(linear, self._given.__getitem__, self._shift) if is_varying else None

    def put(self, power: Power, rate: Array | complex, vectors: Sequence[Array]) -> None:
        """u(θ) = exp(rate·θ)·Σ θ^m·vectors[m]."""
        self._given[power] = rate, vectors
        self._terms[power] = self._times_theta(power, 0, self._linear.mode)
        if self._moving and sum(power) > 1:
            self._terms[power] = self._terms[power] + self._moving.correction(power)

    def set(self, power: Power, rate: Array | float, constant: Array) -> None:
        """For w = (z, z̄): u_jk and its conjugate u_kj. One real z uses the powers (j, 0) alone."""
        self.put(power, rate, [constant])
        if power != power[::-1]:
            self._given[power[::-1]] = np.conj(rate), [constant.conj()]
            self._terms[power[::-1]] = self._terms[power].conj()

    def parts(self, power: Power, weight: int = 0) -> Complexes:
        """The contributions (parts, ..., n) to the coefficient of w^power in the nonlinear part of f.

        One argument of each multilinear form is multiplied by θ^weight, on average over the choice.
        """
        parts, terms, mode, form = [], self._terms, self._linear.mode, self._form
        if self._linear.derivatives.system.averages:
            rates = (
                np.abs(np.nan_to_num(rate)).max() / sum(term)
                for term, (rate, _) in self._given.items()
                if any(term)
            )
            averaged = AveragedForms(self._linear, sum(power) * float(max(rates)))
            mode, form = averaged.mode, averaged.form
            terms = {term: self._times_theta(term, 0, mode) for term in terms}
        for order, (factors, weights) in _products(power).items():
            arguments = [np.stack([terms[term] for term in column]) for column in factors]
            if weight:
                others = [
                    np.stack([self._times_theta(term, weight, mode) for term in column]) for column in factors
                ]
                values = sum(
                    form([*arguments[:at], other, *arguments[at + 1 :]]) / order
                    for at, other in enumerate(others)
                )
            else:
                values = form(arguments)
            parts.append(np.asarray(values).T * weights)
        # No conserved total has a flow through such a delay, so a weight would leave nothing of this part.
        if self._moving:
            parts.append(form([self._moving.correction(power)[None]]).T * (not weight))
        return np.concatenate(parts, axis=-1).T

    def _shift(self, power: Power) -> Array:
        """The coefficient of w^power in the delays, shape (..., K)."""
        if power not in self._shifts:
            linear, terms = self._linear, self._terms
            form = partial(linear.derivatives.of_delays.form, linear.at_rest, linear.parameters)
            self._shifts[power] = form(terms[power]) + sum(
                np.tensordot(weights, form(*(np.stack([terms[t] for t in column]) for column in factors)), 1)
                for factors, weights in _products(power).values()
            )
        return self._shifts[power]

    def forcing(self, power: Power) -> Complexes:
        return np.asarray(self.parts(power).sum(axis=0))

    def level_parts(self, power: Power) -> Complexes:
        """`parts` of a constant term, to go with `LevelSet.at_zero`.

        If c·x + ∫ g(x(t + θ)) dθ is conserved, the mean of the integral's nonlinear terms is minus
        c times the weighted forcing. So g itself is never needed.
        """
        parts, laws = self.parts(power), self._linear.laws
        if len(laws):
            parts[..., self._linear.replaced] = self.parts(power, weight=1) @ laws.T
        return parts

    def _times_theta(self, power: Power, weight: int, mode: Callable[..., Array]) -> Array:
        """A factor θ is a derivative by the rate."""
        rate, (first, *others) = self._given[power]
        higher = (mode(rate, vector, m + weight) for m, vector in enumerate(others, 1))
        return sum(higher, mode(rate, first, weight))

    def _form(self, arguments: list[Array]) -> Complexes:
        return self._linear.derivatives.form(self._linear.at_rest, self._linear.parameters, *arguments)


@cache
def _products(power: Power) -> dict[int, tuple[list[tuple[Power, ...]], Floats]]:
    """By order of the form: the terms in each argument, and the weights from Taylor's formula."""
    by_order: dict[int, list[tuple[Power, ...]]] = {}
    for split in _splits(power, (0,) * (len(power) - 1) + (1,)):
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
    if not any(power):
        yield ()
    for first in product(*(range(degree + 1) for degree in power)):
        if first >= least:
            for rest in _splits(tuple(a - b for a, b in zip(power, first, strict=True)), first):
                yield (first, *rest)
