"""A model linearised at a batch of equilibria: its Δ, and how that changes with states and parameters."""

from functools import cached_property
from typing import Any

import numpy as np

from contin import limits
from contin.arrays import Array, Floats
from contin.errors import InputError
from contin.linear.characteristic import Characteristic, Motion
from contin.model.caputo import CaputoReads
from contin.model.derivatives import Derivatives
from contin.model.reads import Reads
from contin.numerics.linalg import dot

# Stands for a state of zero where x·x^1.5 would give 0·∞. Its cube is still a number.
_ALMOST_ZERO = 1e-100


class Linearisation:
    """At `state` (..., n) and `parameters` (..., P). `active` are positions of parameters.

    One point of a large model has sparse matrices, unless `dense`.
    """

    def __init__(
        self, derivatives: Derivatives, state: Floats, parameters: Floats, dense: bool = False
    ) -> None:
        self.derivatives, self.state, self.parameters = derivatives, state, parameters
        self.at_rest = derivatives.at_rest(state)
        if derivatives.size > limits.DENSE_STATES and derivatives.system.declared.orders:
            raise InputError(
                f"With Caputo derivatives, stability is found for up to {limits.DENSE_STATES} states."
            )
        self.is_sparse = derivatives.size > limits.DENSE_STATES and state.ndim == 1 and not dense

    @cached_property
    def entries(self) -> Floats:
        """Of the matrices A_k, at `Derivatives.pattern`."""
        return self.derivatives.entries(self.at_rest, self.parameters)

    @cached_property
    def reads(self) -> Reads:
        return self.derivatives.reads(self.parameters, self.state)

    @cached_property
    def delta(self) -> Characteristic:
        return Characteristic(self._matrices(self.entries), self.reads)

    def mode(self, root: Any, vector: Array, order: int = 0) -> Array:
        """What each read gives for vector·t^order·exp(λt), shape (..., K, n)."""
        return np.asarray(self.reads.transfer(np.asarray(root), order)[..., None] * vector[..., None, :])

    def motion(self, state_rates: Floats, active: tuple[int, ...], rates: Floats) -> Motion:
        """How Δ changes as the state (..., n) and the active parameters (..., A) move at these rates."""
        if state_rates.any() or not self.derivatives.are_only_in_reads(active):
            changes = self._entry_rates(self.derivatives.at_rest(state_rates), active, rates)
        else:
            changes = np.zeros_like(self.entries)
        read_rates = dot(
            self.derivatives.read_rates(self.parameters, active, self.state), rates[..., None, :]
        )
        if self.derivatives.system.varying_slots:
            read_rates = read_rates + dot(self._delay_moves, state_rates[..., None, :])
        return Motion(self._matrices(changes), read_rates)

    def gradient(
        self, root: Any, p: Array, q: Array, active: tuple[int, ...], only_reads: bool = False
    ) -> Array:
        """The derivatives of p·Δ(λ)·q by the states and then the active parameters, shape (..., n + A).

        With `only_reads` the matrices are taken as fixed.
        """
        (slots, rows, columns), root, count = self.derivatives.pattern, np.asarray(root), len(active)
        left, read_rates = p[..., rows], self.derivatives.read_rates(self.parameters, active, self.state)
        transfer_rates = self.reads.transfer_rates(
            root, read_rates.transpose(-1, *range(read_rates.ndim - 1))
        )
        by_parameter = dot(transfer_rates[..., slots], left * self.entries * q[..., columns])
        if isinstance(self.reads, CaputoReads):
            by_parameter = by_parameter - dot(
                self.reads.power_rates(root, np.moveaxis(read_rates, -1, 0)), p * q
            )
        found = np.zeros((*by_parameter.shape[1:], self.derivatives.size + count), dtype=complex)
        if not only_reads:
            mode = self.mode(root, q)
            # Second derivatives are symmetric, so moving the states along the mode gives every ∂/∂x at once.
            moves, rates = np.zeros((2 + count, *mode.shape)), np.zeros((2 + count, *mode.shape[:-2], count))
            moves[0], moves[1] = mode.real, mode.imag
            for index in range(count):
                rates[2 + index, ..., index] = 1
            changes = left * self._entry_rates(moves, active, rates)
            found[..., : self.derivatives.size] = self.derivatives.sum_by_column(changes[0] + 1j * changes[1])
            by_parameter = by_parameter + dot(changes[2:], mode[..., slots, columns])
            if self.derivatives.system.varying_slots:
                by_delay = -root[..., None] * left * self.entries * mode[..., slots, columns]
                moved = by_delay[..., None] * self._delay_moves[..., slots, :]
                found[..., : self.derivatives.size] += moved.sum(axis=-2)
        found[..., self.derivatives.size :] = by_parameter.transpose(*range(1, by_parameter.ndim), 0)
        return -found

    @cached_property
    def _delay_moves(self) -> Floats:
        return self.derivatives.delay_moves(self.parameters, self.state)

    def _entry_rates(self, moves: Floats, active: tuple[int, ...], rates: Floats) -> Floats:
        changes = self.derivatives.entry_rates(self.at_rest, self.parameters, moves, active, rates)
        if np.isnan(changes).any():
            beside = np.where(self.at_rest == 0, _ALMOST_ZERO, self.at_rest)
            changes = self.derivatives.entry_rates(beside, self.parameters, moves, active, rates)
        return changes

    def _matrices(self, entries: Floats) -> Any:
        return self.derivatives.sparse(entries) if self.is_sparse else self.derivatives.dense(entries)
