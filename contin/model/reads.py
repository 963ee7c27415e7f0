"""How the equations read their past. Every numerical layer knows a delay through `Reads` alone.

A *read* is a linear functional of the past that gives a constant back unchanged, such as x(t - τ). The
right-hand side is a function of K reads of the state, and read 0 is the present. A new kind of delay is a new
class here, made by `Derivatives.reads`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from contin.arrays import Array, Bools, Floats, Ints

# A difference of delays that should be zero, such as τ2 - τ1, can round to this share of them below it.
ROUNDING = 1e-12


class Quadrature(NamedTuple):
    """Read k is the sum of weight·x(t - lag) over the Q nodes that belong to it. Node 0 is the present."""

    reads: Ints  # (Q,), ascending
    lags: Floats  # (..., Q)
    weights: Floats  # (..., Q)


class Reads(ABC):
    """The K reads of a model at a batch of parameter values. Points λ broadcast against that batch.

    `values` (..., V) are the numbers that define them, such as the delays. `rates` are changes of those.
    """

    def __init__(self, values: Floats) -> None:
        self.values = values

    def with_values(self, values: Floats) -> Self:
        return type(self)(values)

    def __getitem__(self, members: Any) -> Self:
        """Index the batch's axes."""
        return self.with_values(self.values[members])

    @property
    @abstractmethod
    def lags(self) -> Floats:
        """How far back each read looks, shape (..., K). Its transfer changes over distances of 1/lag."""

    @abstractmethod
    def transfer(self, points: Array, order: int = 0) -> Array:
        """What each read gives for exp(λt) at t = 0, or a derivative of that by λ; shape (..., K)."""

    @abstractmethod
    def transfer_rates(self, points: Array, rates: Floats) -> Array:
        """How `transfer` changes as the values move at `rates` (..., V)."""

    @abstractmethod
    def bound(self, lines: Floats) -> Floats:
        """The most that |transfer| can be right of Re λ = line, shape (..., K)."""

    @abstractmethod
    def quadrature(self, frequency: float) -> Quadrature:
        """The reads as point delays, exact to rounding for functions no faster than `frequency`."""

    @abstractmethod
    def quadrature_rates(self, frequency: float, rates: Floats) -> Quadrature:
        """How the lags and weights of `quadrature` change as the values move at `rates` (..., V)."""

    def merged(self, matrices: Floats) -> tuple[Floats, Self]:
        """Matrices (..., K, m, n) and reads with the same sum, in which no read is there twice."""
        return matrices, self

    def kept(self, used: Ints) -> tuple[Ints, Self]:
        """Reads that include those `used`, and where they are among these."""
        return np.arange(self.lags.shape[-1]), self

    @property
    def longest(self) -> Floats:
        return np.asarray(self.lags.max(axis=-1))

    @property
    def window(self) -> Floats:
        """How much of the past they need. A kernel's tail may reach far beyond its lag."""
        return self.longest

    @property
    def edge(self) -> Floats:
        """The transfers exist only right of this line."""
        return np.full(self.values.shape[:-1], -np.inf)

    @property
    def is_causal(self) -> Bools:
        """Whether none reads the future, as a negative delay would."""
        return np.asarray(self.lags.min(axis=-1) >= -ROUNDING * self.longest)


class PointDelays(Reads):
    """x(t - τ_k). The values are the delays, which may be zero or equal, and the first is zero."""

    @property
    def lags(self) -> Floats:
        return self.values

    def transfer(self, points: Array, order: int = 0) -> Array:
        factors = np.exp(-points[..., None] * self.values)
        return np.asarray(factors * (-self.values) ** order if order else factors)

    def transfer_rates(self, points: Array, rates: Floats) -> Array:
        return np.asarray(-points[..., None] * rates * self.transfer(points))

    def bound(self, lines: Floats) -> Floats:
        return self.transfer(lines)

    def quadrature(self, frequency: float) -> Quadrature:
        return Quadrature(np.arange(self.values.shape[-1]), self.values, np.ones_like(self.values))

    def quadrature_rates(self, frequency: float, rates: Floats) -> Quadrature:
        return Quadrature(np.arange(self.values.shape[-1]), rates, np.zeros_like(rates))

    def merged(self, matrices: Floats) -> tuple[Floats, Self]:
        """Each matrix is added to the first that has its delay. Delays rounded below zero become zero."""
        delays = np.maximum(self.values, 0.0)
        equal = delays[..., :, None] == delays[..., None, :]
        if np.count_nonzero(equal) == delays.size:
            return matrices, self
        targets = equal & (equal.cumsum(axis=-2) == 1)
        merged = (targets @ matrices.reshape(*delays.shape, -1)).reshape(matrices.shape)
        return merged, self.with_values(delays * targets.any(axis=-1))

    def kept(self, used: Ints) -> tuple[Ints, Self]:
        return used, self.with_values(self.values.take(used, axis=-1))


class StateDelays(PointDelays):
    """x(t - τ_k(x)) with no state to freeze it at, so that such values are NaN.

    `lags_of` gives the delays (..., K) from the reads (..., K, n). Each needs only the reads before its own.
    """

    def __init__(self, values: Floats, lags_of: Callable[[Floats], Floats]) -> None:
        super().__init__(values)
        self.lags_of = lags_of


class NeutralDelays(Reads):
    """Point delays, of which those marked in `slopes` read x'(t - τ_k), and so give zero for a constant."""

    def __init__(self, values: Floats, slopes: Bools) -> None:
        super().__init__(values)
        self.slopes, self._points = slopes, PointDelays(values)

    def with_values(self, values: Floats) -> Self:
        return type(self)(values, self.slopes)

    @property
    def lags(self) -> Floats:
        return self.values

    def transfer(self, points: Array, order: int = 0) -> Array:
        plain = self._points.transfer(points, order)
        lower = order * self._points.transfer(points, order - 1) if order else 0.0
        return np.where(self.slopes, points[..., None] * plain + lower, plain)

    def transfer_rates(self, points: Array, rates: Floats) -> Array:
        return np.asarray(-points[..., None] * rates * self.transfer(points))

    def bound(self, lines: Floats) -> Floats:
        """For a slope, that of transfer/λ."""
        return self._points.bound(lines)

    def quadrature(self, frequency: float) -> Quadrature:
        """For a slope, its node samples x'."""
        return self._points.quadrature(frequency)

    def quadrature_rates(self, frequency: float, rates: Floats) -> Quadrature:
        return self._points.quadrature_rates(frequency, rates)

    def merged(self, matrices: Floats) -> tuple[Floats, Self]:
        """States and slopes are merged apart."""
        merged, delays = matrices.copy(), self.values.copy()
        for part in (self.slopes, ~self.slopes):
            merged[..., part, :, :], reads = PointDelays(delays[..., part]).merged(matrices[..., part, :, :])
            delays[..., part] = reads.values
        return merged, self.with_values(delays)

    def kept(self, used: Ints) -> tuple[Ints, Any]:
        values, slopes = self.values.take(used, axis=-1), self.slopes[used]
        return used, NeutralDelays(values, slopes) if slopes.any() else PointDelays(values)


class TimedDelays(PointDelays):
    """x(t - τ_k(t)), for a simulation. The values are the longest that each delay gets."""

    def __init__(self, least: Floats, longest: Floats, lags_at: Callable[[Floats], Floats]) -> None:
        super().__init__(longest)
        self.least, self.lags_at = least, lags_at

    def transfer(self, points: Array, order: int = 0) -> Array:
        raise NotImplementedError("A delay that varies has no transfer function.")
