"""What a delay that depends on the state adds to the reads along a centre manifold.

With the delay at τ + δ, a read is x(t - τ - δ) = Σ_j x⁽ʲ⁾(t - τ)·(-δ)ʲ/j!, and δ is itself a series in the
reads. All but j = 0 are nonlinear terms, so Δ has the frozen delay and the normal forms do not.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import product
from math import comb, factorial, perm
from typing import TypeAlias

import numpy as np

from contin.arrays import Array
from contin.equilibria.equilibrium import ON_SWITCH
from contin.linear.linearisation import Linearisation

Power: TypeAlias = tuple[int, ...]
# The rate and the vectors of a term exp(rate·θ)·Σ θ^m·vectors[m] of the series.
Term: TypeAlias = tuple[Array | complex, Sequence[Array]]


class MovingReads:
    """`term` gives the series' term at a power, and `shift` that of the delays (..., K)."""

    def __init__(
        self, linear: Linearisation, term: Callable[[Power], Term], shift: Callable[[Power], Array]
    ) -> None:
        self._linear, self._term, self._shift = linear, term, shift
        distances = linear.derivatives.of_delays.switch_distances(linear.at_rest, linear.parameters)
        # A delay with a corner at the equilibrium, such as 1 + |x|, has no series.
        self._nothing = np.where((distances < ON_SWITCH).any(axis=-1), np.nan, 0.0)[..., None, None]

    def correction(self, power: Power) -> Array:
        """To the reads (..., K, n) at this power. It needs only the terms of lower powers."""
        total = self._nothing + 0 * self._linear.at_rest
        for own, rest in _pairs(power):
            for order in range(1, sum(rest) + 1):
                factor = (-1) ** order / factorial(order) * self._shift_to_the(order, rest)
                total = total + factor[..., None] * self._slope(own, order)
        return np.asarray(total)

    def _shift_to_the(self, exponent: int, power: Power) -> Array:
        if exponent == 1:
            return self._shift(power)
        pairs = (pair for pair in _pairs(power) if sum(pair[1]) >= exponent - 1)
        return np.asarray(
            sum(self._shift(own) * self._shift_to_the(exponent - 1, rest) for own, rest in pairs)
        )

    def _slope(self, power: Power, order: int) -> Array:
        """The reads of a term's derivative by θ, by Leibniz's rule."""
        rate, vectors = self._term(power)
        rates = np.asarray(rate)[..., None, None]
        return np.asarray(
            sum(
                comb(order, i) * perm(m, i) * rates ** (order - i) * self._linear.mode(rate, vector, m - i)
                for m, vector in enumerate(vectors)
                for i in range(min(order, m) + 1)
            )
        )


def _pairs(power: Power) -> Iterator[tuple[Power, Power]]:
    """Every way to write `power` as a sum of two, neither of them zero."""
    for first in product(*(range(degree + 1) for degree in power)):
        if any(first) and first != power:
            yield first, tuple(a - b for a, b in zip(power, first, strict=True))
