"""The multilinear forms of equations with nonlinear integrands, by the chain rule through their means."""

from collections.abc import Iterator
from functools import cache
from itertools import product

import numpy as np

from contin.arrays import Array, Complexes
from contin.linear.linearisation import Linearisation
from contin.model.distributed.averages import Integrand, by_read, composition_of

# A quadrature for this many times a frequency is exact to rounding whatever the kernel.
_MARGIN = 5.0


class AveragedForms:
    """For functions of the past no faster than `frequency`, each held by its samples (..., Q, n)."""

    def __init__(self, linear: Linearisation, frequency: float) -> None:
        self._linear, self._nodes = linear, linear.reads.quadrature(_MARGIN * frequency)
        self._outer, self._integrands = composition_of(linear.derivatives.system)
        self._arguments = linear.at_rest.copy()
        for each in self._integrands:
            self._arguments[(..., *each.place)] = each.derivatives.rhs(linear.at_rest, linear.parameters)[
                ..., 0
            ]

    def mode(self, root: Array | complex, vector: Array, order: int = 0) -> Array:
        """As `Linearisation.mode`."""
        factors = np.exp(-np.asarray(root)[..., None] * self._nodes.lags) * (-self._nodes.lags) ** order
        return np.asarray(factors[..., None] * vector[..., None, :])

    def form(self, arguments: list[Array]) -> Complexes:
        """Faà di Bruno's formula: a term for each way to gather the arguments into blocks."""
        reads = [by_read(self._nodes, samples) for samples in arguments]

        @cache
        def change(block: tuple[int, ...]) -> Complexes:
            """Of the outer arguments."""
            found = reads[block[0]] * complex(len(block) == 1)
            for each in self._integrands:
                found[(..., *each.place)] = self._mean(each, [(arguments[i], reads[i]) for i in block])
            return found

        at = self._arguments, self._linear.parameters
        return np.asarray(
            sum(self._outer.form(*at, *map(change, blocks)) for blocks in _partitions(len(reads)))
        )

    def _mean(self, integrand: Integrand, directions: list[tuple[Array, Array]]) -> Complexes:
        """Of the integrand's form. At rest that is one tensor for all nodes, in its few variables."""
        linear, owners, places = (
            self._linear,
            self._nodes.reads,
            [*integrand.derivatives.system.variables.values()],
        )
        units = np.zeros((len(places), *linear.at_rest.shape[-2:]))
        units[(np.arange(len(places)), *np.transpose(places))] = 1
        choices = np.array([*product(range(len(places)), repeat=len(directions))]).T
        at = linear.at_rest[..., None, :, :], linear.parameters[..., None, :]
        tensor = integrand.derivatives.form(*at, *units[choices])[..., None, :, 0]
        for samples, reads in directions:
            columns = [
                samples[..., owners == slot, index]
                if slot in integrand.slots
                else reads[..., slot, index, None]
                for slot, index in places
            ]
            vectors = np.stack(np.broadcast_arrays(*columns), axis=-1)[..., None, :]
            tensor = (tensor.reshape(*tensor.shape[:-1], -1, len(places)) * vectors).sum(axis=-1)
        return np.asarray(
            (tensor[..., 0] * self._nodes.weights[..., owners == integrand.slots[0]]).sum(axis=-1)
        )


def _partitions(count: int) -> Iterator[list[tuple[int, ...]]]:
    if not count:
        yield []
        return
    for blocks in _partitions(count - 1):
        yield [*blocks, (count - 1,)]
        for index, block in enumerate(blocks):
            yield [*blocks[:index], (*block, count - 1), *blocks[index + 1 :]]
