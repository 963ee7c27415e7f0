"""The equations away from rest, where the mean of a nonlinear integrand is not its value at the mean.

`System.rhs` has the second, which gives the same equilibria and the same linearisation at them. Orbits,
normal forms and simulations take the first from here.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import symengine as se

from contin.arrays import Array, Floats
from contin.model.derivatives import Derivatives, derivatives_of
from contin.model.notation import Expr
from contin.model.reads import Quadrature
from contin.model.system import System, state_symbol


class Integrand(NamedTuple):
    """The first equation of `derivatives` is the integrand, of the states in `slots` and any point delays."""

    derivatives: Derivatives
    slots: tuple[int, ...]

    @property
    def place(self) -> tuple[int, int]:
        """The read and state that stand for its mean. Its slots are its own, so nothing else is there."""
        return self.slots[0], 0


class Composition(NamedTuple):
    outer: Derivatives
    integrands: list[Integrand]


@lru_cache(maxsize=64)
def composition_of(system: System) -> Composition:
    def with_equations(*rhs: Expr) -> Derivatives:
        padded = (*rhs, *[se.Integer(0)] * (len(system.states) - len(rhs)))
        return derivatives_of(replace(system, controlled_rhs=padded, integrals=(), averages=()))

    integrands = [Integrand(with_equations(average.term), average.slots) for average in system.averages]
    places = {average.symbol: state_symbol(0, average.slots[0]) for average in system.averages}
    return Composition(with_equations(*(expr.xreplace(places) for expr in system.averaged_rhs)), integrands)


def by_read(nodes: Quadrature, terms: Array) -> Array:
    """Weighted sums (..., K, m) of terms (..., Q, m)."""
    firsts = nodes.reads.searchsorted(np.arange(nodes.reads[-1] + 1))
    return np.add.reduceat(nodes.weights[..., None] * terms, firsts, axis=-2)


class Sampled:
    """The equations where the states (..., Q, n) are known at the nodes of a quadrature."""

    def __init__(self, system: System, parameters: Floats, nodes: Quadrature, samples: Floats) -> None:
        self.outer, self._integrands = composition_of(system)
        self._parameters, self._nodes, self._samples = parameters, nodes, samples
        self.reads = by_read(nodes, samples)

    @cached_property
    def arguments(self) -> Floats:
        """Those of the `outer` equations."""
        arguments = self.reads.copy()
        for integrand, own, states in self.each_integrand():
            values = integrand.derivatives.rhs(states, self._parameters)[..., 0]
            arguments[(..., *integrand.place)] = (values * self._nodes.weights[..., own]).sum(axis=-1)
        return arguments

    def rhs(self, times: Floats | None = None) -> Floats:
        return self.outer.rhs(self.arguments, self._parameters, times)

    def each_integrand(self) -> Iterator[tuple[Integrand, slice, Floats]]:
        """With the nodes of its first slot, and its arguments (..., nodes, K, n) at them."""
        for integrand in self._integrands:
            own = self.nodes_of(integrand.slots[0])
            states = self.reads[..., None, :, :].repeat(own.stop - own.start, axis=-3)
            for slot in integrand.slots:
                states[..., slot, :] = self._samples[..., self.nodes_of(slot), :]
            yield integrand, own, states

    def nodes_of(self, slot: int) -> slice:
        return slice(*self._nodes.reads.searchsorted([slot, slot + 1]).tolist())
