"""The characteristic matrix on the imaginary axis, with one delay h singled out.

With z = exp(-λh) it is M(λ, z) = λ - Σ A_k exp(-λ c_k) z^m_k, since each delay is c_k + m_k h.
The term of a delayed derivative has a factor λ too.
With Caputo derivatives the first term is λ^α, with the order α of each state.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from contin.arrays import Array, Bools, Complexes, Floats, Ints
from contin.closed_forms import rounding
from contin.errors import ConvergenceError, InputError

# Below this fraction of the slowest rate, the gain differs from that at ω = 0 only by rounding.
_LOWEST = 1e-6
# A survival factor can take rates below this, where their squares would underflow.
_VANISHED = 1e-100
_PER_DECADE = 6  # enough for a gain with no resonance, which bends over about a decade
# Radians that the fastest exponential may turn between the first samples: nine to a period.
_LARGEST_TURN = 0.7
# The sweep reaches 1/(1 - this) times as high as it would without delayed derivatives.
_STRONGEST_NEUTRAL = 0.999
_NUMBERS_AT_ONCE = 500_000  # 8 MB for each complex array
_ROUNDING = 16 * np.finfo(float).eps  # a gain takes a sum, an inverse, a product and an eigenvalue


@dataclass(frozen=True, eq=False)
class Pencil:
    """A batch of such matrices, one for each *slice*: a value of the parameter that is being varied."""

    matrices: Floats  # (slices, K, n, n); the first of the K is undelayed
    offsets: Floats  # c_k, (slices, K)
    multiples: Ints  # m_k, (K,)
    bases: Floats  # h, (slices,)
    slopes: Bools  # (K,): marks the delayed derivatives
    orders: Floats | None = None  # α, (n,)

    @property
    def size(self) -> int:
        return int(self.matrices.shape[-1])

    def leading(self, omegas: Floats) -> Complexes:
        """(iω)^α, or iω; it broadcasts to (len(omegas), n)."""
        if self.orders is None:
            return 1j * omegas[:, None]
        return np.asarray(omegas[:, None] ** self.orders * np.exp(0.5j * np.pi * self.orders))

    def frozen(self, slices: Ints, omegas: Floats) -> Complexes:
        """The part of M(iω, z) that is free of z."""
        return self._frozen(self._terms(slices, omegas), omegas)

    def gains(self, slices: Ints, omegas: Floats) -> tuple[Complexes, Floats]:
        """Every μ = 1/z with det M(iω, z) = 0, smallest first, and the rounding error of log |μ|.

        For P(λ) + Q(λ)z there is one, -Q(iω)/P(iω). In general they are eigenvalues of a companion matrix.
        """
        gains, noise = self.in_pieces(self._gains, slices, omegas)
        return gains, noise

    def in_pieces(
        self, function: Callable[[Ints, Floats], tuple[Array, ...]], slices: Ints, omegas: Floats
    ) -> list[Array]:
        """The arrays that `function` returns, computed a part at a time to keep memory flat."""
        numbers = max(self.matrices[0].size, int(self.multiples.max() * len(self._delayed)) ** 2)
        count = 1 + len(omegas) * numbers // _NUMBERS_AT_ONCE
        parts = map(function, np.array_split(slices, count), np.array_split(omegas, count))
        return [np.concatenate(arrays) for arrays in zip(*parts, strict=True)]

    def grid(self, most: int) -> tuple[Ints, Floats]:
        """Slices and frequencies from `lowest` to `highest` that follow every exponential."""
        # No term of the determinant turns faster than the product of each row's fastest.
        fastest = (self.matrices.any(axis=3) * self.offsets[..., None]).max(axis=1).sum(axis=1)
        ratio = 10 ** (1 / _PER_DECADE)
        knees = np.clip(_LARGEST_TURN / (ratio - 1) / fastest, self.lowest, self.highest)
        lows = 2 + (_PER_DECADE * np.log10(knees / self.lowest)).astype(int)
        highs = np.ceil((self.highest - knees) * fastest / _LARGEST_TURN)
        if not (lows + highs).sum() <= most:
            raise ConvergenceError(
                "The delays are too long beside the fastest rates for a sweep of all frequencies. "
                "Use continue_equilibrium."
            )
        counts = lows + highs.astype(int)
        slices = np.repeat(np.arange(len(counts)), counts)
        past_knee = np.arange(counts.sum()) - (counts.cumsum() - counts + lows - 1)[slices]
        linear = np.maximum(past_knee, 0) * ((self.highest - knees) / np.maximum(highs, 1))[slices]
        return slices, knees[slices] * ratio ** np.minimum(past_knee, 0) + linear

    @cached_property
    def decays(self) -> Floats:
        """Each state's own undelayed rate of loss, (slices, n)."""
        return np.asarray(np.maximum(-self.matrices[:, 0].diagonal(axis1=1, axis2=2), 0.0))

    @cached_property
    def highest(self) -> Floats:
        """A frequency above which M is diagonally dominant, after scaling, whatever the delays."""
        rates, neutral = (np.abs(self.matrices[:, part]).sum(axis=1) for part in (~self.slopes, self.slopes))
        rest = rates - self.decays[..., None] * np.eye(self.size)

        def radius(matrices: Floats) -> Floats:
            return np.asarray(np.abs(np.linalg.eigvals(matrices)).max(axis=1))

        if self.slopes.any():
            if (strength := radius(neutral).max()) > _STRONGEST_NEUTRAL:
                raise InputError(
                    f"The delayed derivatives have a combined weight of {strength:.6g}, and the closed form "
                    "needs less than 1. From 1 on, roots may gather on or right of the axis at every delay: "
                    "characteristic_roots gives the essential abscissa."
                )
            rates = np.linalg.solve(np.eye(self.size) - neutral, rates)
        # The margins, a fifth and a tenth, keep the last sample clear of any root.
        bound = 1.2 * radius(rates)
        bound[bound == 0] = 1.0
        factors = [1 / 256, 1 / 16, 1 / 4, 1 / 2]
        if self.orders is not None:  # the state that sets this bound may be far from needing it
            bound, factors = (bound[:, None] ** (1 / self.orders)).max(axis=1), [2.0**-32, 2.0**-16, *factors]
        for factor in factors:
            least = np.hypot(np.abs(self.leading(factor * bound)), self.decays)
            dominant = radius(rest / least[..., None] + neutral) < 0.9
            bound = np.where(dominant, factor * bound, bound)
        return np.asarray(np.maximum(bound, _VANISHED))

    @cached_property
    def lowest(self) -> Floats:
        """A frequency far below every rate of the system but those that are zero."""
        matrices = self.matrices * ~self.slopes[:, None, None]
        sums = [matrices.sum(axis=1), matrices[:, self.multiples == 0].sum(axis=1)]
        rates = np.abs(np.hstack([np.linalg.eigvals(total) for total in sums]))
        noise = _VANISHED + rounding.IN_MATRIX * np.abs(matrices).max(axis=(1, 2, 3))
        slowest = rates.min(axis=1, where=rates > noise[:, None], initial=np.inf)
        if self.orders is not None:
            slowest = ((_LOWEST * slowest[:, None]) ** (1 / self.orders)).min(axis=1) / _LOWEST
        return np.asarray(_LOWEST * np.min([slowest, self.highest, 1 / self.offsets.max(axis=1)], axis=0))

    @cached_property
    def _delayed(self) -> Ints:
        """The states that enter with a power of z."""
        return np.flatnonzero(self.matrices[:, self.multiples > 0].any(axis=(0, 1, 2)))

    def _terms(self, slices: Ints, omegas: Floats) -> Complexes:
        turns = np.exp(-1j * omegas[:, None] * self.offsets[slices])
        turns[:, self.slopes] *= 1j * omegas[:, None]
        return np.asarray(self.matrices[slices] * turns[..., None, None])

    def _frozen(self, terms: Complexes, omegas: Floats) -> Complexes:
        free = terms[:, self.multiples == 0].sum(axis=1)
        return np.asarray(self.leading(omegas)[..., None] * np.eye(self.size) - free)

    def _gains(self, slices: Ints, omegas: Floats) -> tuple[Complexes, Floats]:
        terms, delayed = self._terms(slices, omegas), self._delayed
        try:
            inverse = np.linalg.inv(self._frozen(terms, omegas))[:, delayed]
        except np.linalg.LinAlgError:  # exactly on a pole
            inverse = np.linalg.inv(self._frozen(terms, omegas * (1 + rounding.IN_MATRIX)))[:, delayed]
        by_power = [terms[:, self.multiples == m].sum(axis=1) for m in range(1, self.multiples.max() + 1)]
        top = inverse @ np.concatenate([term[..., delayed] for term in by_power], axis=2)
        if top.shape[2] <= 1:
            gains = top.sum(axis=1)
        else:
            companion = np.tile(np.eye(top.shape[2], k=-len(delayed), dtype=complex), (len(top), 1, 1))
            companion[:, : len(delayed)] = top
            gains = np.linalg.eigvals(companion)
            gains = np.take_along_axis(gains, np.abs(gains).argsort(axis=1), axis=1)
        sizes = np.abs(self.leading(omegas)) + np.abs(self.matrices[:, ~self.slopes]).sum(axis=(1, 3))[slices]
        condition = (np.abs(inverse) @ sizes[..., None]).max(axis=(1, 2), initial=1.0)
        return gains, _ROUNDING * condition * (1 + omegas * self.offsets.max(axis=1)[slices])


def balancing(sizes: Floats) -> Floats:
    """Factors, entry by entry, of the change of units that evens out rows and columns (Osborne, 1960).

    Importing scipy's routine would take longer than most closed forms do.
    """
    units, between = np.ones(len(sizes)), sizes - np.diag(sizes.diagonal())
    for _ in range(12):
        for index in range(len(sizes)):
            inward, outward = between[index] @ units, between[:, index] @ (1 / units)
            if inward and outward:
                units[index] = np.sqrt(inward / outward)
    exact = 2.0 ** np.round(np.log2(units))
    return np.asarray(exact / exact[:, None])
