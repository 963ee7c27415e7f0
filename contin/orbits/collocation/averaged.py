"""Collocation of equations with nonlinear integrands, whose slopes differ from one sample to the next."""

from functools import cached_property

import numpy as np

from contin.arrays import Floats, Ints
from contin.model.distributed.averages import Sampled
from contin.model.reads import Quadrature
from contin.orbits.collocation.residual import Collocation


class AveragedCollocation(Collocation):
    @cached_property
    def field(self) -> Floats:
        return np.asarray(self._gain * self._sampled.rhs())

    def _sample_entries(self, entry: Ints, samples: Ints) -> Floats:
        _, rows, columns = self.derivatives.pattern
        return self._slopes_by_sample[:, samples, rows[entry], columns[entry]]

    def _field_rates(self, active: tuple[int, ...], moves: Floats, weight_rates: Floats) -> Floats:
        sampled, parameters, gain = self._sampled, self.parameters, self._gain[..., None]
        rates = gain * sampled.outer.parameter_rates(sampled.arguments, parameters, active)
        rates = np.concatenate([np.zeros_like(gain), rates], axis=-1)
        rates += np.einsum("pqij,pqja->pia", self._slopes_by_sample, moves, optimize=True)
        changes = self._by_read(self._samples[..., None] * weight_rates)
        for integrand, own, states in sampled.each_integrand():
            change = integrand.derivatives.rhs(states, parameters)[..., 0] @ weight_rates[own, 0]
            direct = integrand.derivatives.parameter_rates(states, parameters, active)[..., 0, :]
            change[:, 1:] += self._weights[own] @ direct
            changes[(slice(None), *integrand.place)] = change
        return np.asarray(rates + np.einsum("pkij,pkja->pia", self._outer_slopes, changes))

    @cached_property
    def _entries(self) -> Floats:
        slots, rows, columns = self.derivatives.pattern
        weighted = self._weights[:, None, None] * self._slopes_by_sample
        return self._by_read(weighted)[:, slots, rows, columns]

    @cached_property
    def _sampled(self) -> Sampled:
        nodes = Quadrature(self._owners, self._lags, self._weights)
        return Sampled(self.derivatives.system, self.parameters, nodes, self._samples)

    @cached_property
    def _outer_slopes(self) -> Floats:
        """Shape (points, K, n, n), each row times T·g/f."""
        slopes = self._sampled.outer.jacobians(self._sampled.arguments, self.parameters)
        return np.asarray(slopes * self._gain[:, None, :, None])

    @cached_property
    def _slopes_by_sample(self) -> Floats:
        """By each sample, per unit of its weight; shape (points, samples, n, n)."""
        sampled = self._sampled
        integrands, slopes = [*sampled.each_integrand()], self._outer_slopes[:, self._owners]
        for integrand, own, _ in integrands:
            slopes[:, own, :, integrand.place[1]] = 0
        for integrand, own, states in integrands:
            by_mean = self._outer_slopes[:, None, integrand.place[0], :, integrand.place[1]]
            entries = np.moveaxis(integrand.derivatives.entries(states, self.parameters), -1, 0)
            for slot, _, column, entry in zip(*integrand.derivatives.pattern, entries, strict=True):
                inner = entry if slot in integrand.slots else entry @ self._weights[own, None]
                slopes[:, sampled.nodes_of(slot), :, column] += by_mean * inner[..., None]
        return slopes
