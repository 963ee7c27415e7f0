"""Point delays beside Caputo derivatives. The orders travel with the delays, so no copy of Δ loses them."""

from typing import Self

import numpy as np

from contin.arrays import Array, Floats, Ints
from contin.model.reads import PointDelays, Quadrature, Reads

NO_ORBITS = (
    "a model with Caputo derivatives has no periodic solution, so there is no l1 and no branch of orbits"
)


class CaputoReads(Reads):
    """The values are the `slots` delays, and then the order of each state."""

    def __init__(self, values: Floats, slots: int) -> None:
        super().__init__(values)
        self.slots, self.delays = slots, PointDelays(values[..., :slots])

    @classmethod
    def of(cls, delays: Reads, orders: Floats) -> Self:
        return cls(np.concatenate([delays.values, orders], axis=-1), delays.values.shape[-1])

    def with_values(self, values: Floats) -> Self:
        return type(self)(values, self.slots)

    @property
    def orders(self) -> Floats:
        return self.values[..., self.slots :]

    @property
    def lags(self) -> Floats:
        return self.delays.values

    def transfer(self, points: Array, order: int = 0) -> Array:
        return self.delays.transfer(points, order)

    def transfer_rates(self, points: Array, rates: Floats) -> Array:
        return self.delays.transfer_rates(points, rates[..., : self.slots])

    def bound(self, lines: Floats) -> Floats:
        return self.delays.bound(lines)

    def quadrature(self, frequency: float) -> Quadrature:
        return self.delays.quadrature(frequency)

    def quadrature_rates(self, frequency: float, rates: Floats) -> Quadrature:
        return self.delays.quadrature_rates(frequency, rates[..., : self.slots])

    def merged(self, matrices: Floats) -> tuple[Floats, Self]:
        matrices, delays = self.delays.merged(matrices)
        return matrices, self.of(delays, self.orders)

    def kept(self, used: Ints) -> tuple[Ints, Self]:
        return used, self.of(self.delays.kept(used)[1], self.orders)

    def of_states(self, states: Ints) -> Reads:
        """For a block of Δ. If all its orders are 1 it is an ordinary one."""
        orders = self.orders[..., states]
        return self.delays if (orders == 1).all() else self.of(self.delays, orders)

    def powers(self, points: Array, order: int = 0) -> Array:
        """λ^α on the principal sheet, or a derivative of it by λ; shape (..., n)."""
        orders, factors = self.orders, np.ones(1)
        for done in range(order):
            factors = factors * (orders - done)
        if not np.iscomplexobj(points) or not points.all():
            return np.asarray(factors * points[..., None] ** (orders - order))
        return np.asarray(factors * np.exp(np.log(points)[..., None] * (orders - order)))

    def power_rates(self, points: Array, rates: Floats) -> Array:
        """How `powers` change as the values move at `rates` (..., V)."""
        logarithms = np.log(np.where(points == 0, 1, points))[..., None]
        return np.asarray(logarithms * self.powers(points) * rates[..., self.slots :])
