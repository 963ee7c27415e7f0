"""Collocation with delays that depend on the state, and with delayed derivatives."""

from functools import cached_property
from typing import cast

import numpy as np

from contin.arrays import Floats, Ints
from contin.linear.neutral import MOST_FOLLOWED_GAIN, gains_of
from contin.model.reads import StateDelays
from contin.orbits.collocation.residual import Collocation, states_of

# A corner is followed through so many delays to find its mean gain, from so many phases.
_ECHOES, _PHASES = 48, 32
# The mesh allows for modes as fast as this gain makes them. Faster ones decay with the essential spectrum.
_RESOLVED_GAIN = 0.6
# No iterate of Newton's method reads further than this many periods away, so that places can be indexed.
_FURTHEST = 1e4
_TOUCH = 1e-10  # a delay that only touches zero may be computed this many periods below it


class VaryingCollocation(Collocation):
    """Read k is x(t - τ_k), and changes by δx(t - τ_k) - x'(t - τ_k)·δτ_k.

    δτ_k follows from the reads before it. So the Jacobians gain entries, and are then those of fixed places.
    """

    barrier = "negative_delay"

    def _placed(self, lags: Floats, profile: Floats, causal: bool) -> Floats:
        self._profile = profile
        lags = self._lags_at(self._mesh.collocation_points, profile, causal)
        return np.maximum(lags, 0.0) if causal else lags

    def _lags_at(self, points: Floats, profile: Floats, causal: bool) -> Floats:
        """In periods, shape (points, reads)."""
        lags_of, count = cast(StateDelays, self._reads).lags_of, self.derivatives.slots
        states = states_of(self._mesh.at(points, profile), self._logarithmic)[:, None].repeat(count, axis=1)
        for slot in sorted({*self.derivatives.of_delays.pattern[0].tolist()} - {0}):
            lags = np.nan_to_num(lags_of(states)[:, slot] / self._period).clip(
                0 if causal else -_FURTHEST, _FURTHEST
            )
            states[:, slot] = states_of(self._mesh.at(points - lags, profile), self._logarithmic)
        lags = np.nan_to_num(lags_of(states) / self._period, nan=-_FURTHEST)
        return np.asarray(lags.clip(-_FURTHEST, _FURTHEST))

    @cached_property
    def clearance(self) -> float:
        """The least that a delay gets on the orbit, in periods."""
        lags = self._lags_at(self._mesh.nodes, self._profile, False)[:, self.derivatives.system.varying_slots]
        return _TOUCH - float(self._mesh.maxima(-lags).max())

    @property
    def lags(self) -> Floats:
        return np.asarray(self._lags.max(axis=0))

    @cached_property
    def _linear(self) -> tuple[tuple[Ints, Ints, Ints], Floats]:
        delays, speeds = self.derivatives.of_delays, self._sample_rates * self._slopes / self._period
        entries = dict(
            zip(map(tuple, np.transpose(self.derivatives.pattern).tolist()), self._entries.T, strict=True)
        )
        by_read = list(zip(*delays.pattern, delays.entries(self.states, self.parameters).T, strict=True))
        for moved in self.derivatives.system.varying_slots[::-1]:
            by_delay: dict[int, Floats] = {}
            for (slot, row, column), entry in entries.items():
                if slot == moved:
                    by_delay[row] = by_delay.get(row, 0.0) - entry * speeds[:, slot, column]
            for slot, _, column, rate in (each for each in by_read if each[1] == moved):
                for row, effect in by_delay.items():
                    entries[slot, row, column] = entries.get((slot, row, column), 0.0) + effect * rate
        slots, rows, columns = np.array(list(entries)).T
        return (slots, rows, columns), np.column_stack(list(entries.values()))

    def _moves(self, active: tuple[int, ...]) -> tuple[Floats, Floats]:
        rates = self.derivatives.of_delays.parameter_rates(self.states, self.parameters, active)
        lag_rates = np.concatenate([-self._lags[..., None], rates / self._period], axis=-1)
        return -(self._sample_rates * self._slopes)[..., None] * lag_rates[:, :, None], np.zeros(1)


class NeutralCollocation(Collocation):
    """A delayed derivative is the slope of the profile's polynomial, and needs no unknowns of its own."""

    barrier = "essential"

    @property
    def clearance(self) -> float:
        return MOST_FOLLOWED_GAIN - self.gain

    def _read(self, profile: Floats) -> Floats:
        self._profile, self._is_slope = profile, self.derivatives.slopes[:, None]
        return np.where(self._is_slope, self._sample_rates * self._slopes / self._period, self._samples)

    def _node_weights(self, samples: Ints, columns: Ints) -> Floats:
        values, slopes = np.moveaxis(self._stencil.weights[:, samples], 2, 0)
        growth = (self._slopes * self._logarithmic)[:, samples, columns, None]
        return np.asarray(
            np.where(self._is_slope[samples], (slopes + growth * values) / self._period, values)
        )

    def _moves(self, active: tuple[int, ...]) -> tuple[Floats, Floats]:
        bends = self._mesh.bends(self._stencil, self._profile)
        bends = self._sample_rates * (bends + self._logarithmic * self._slopes**2) / self._period
        rates = self.derivatives.read_rates(self.parameters, active) / self._period
        moves = -bends[..., None] * np.column_stack([-self._lags, rates])[:, None]
        moves[..., 0] -= self.states
        return np.where(self._is_slope[..., None], moves, super()._moves(active)[0]), np.zeros(1)

    def frozen(self) -> tuple[Floats, Floats]:
        """Delayed derivatives have no rate of their own, but speed up the others."""
        entries, own = super().frozen()
        factor = 1 / (1 - min(self.gain, _RESOLVED_GAIN))
        return factor * self.derivatives.without_slopes(entries), own

    @cached_property
    def gain(self) -> float:
        """By how much a corner grows from one delay to the next. Below 1, the essential spectrum is stable.

        With several delayed derivatives it is the largest gain at any phase.
        """
        derivatives, points = self.derivatives, self._mesh.collocation_points
        entries = np.nan_to_num(derivatives.entries(self.states, self.parameters), posinf=0, neginf=0)
        matrices = derivatives.dense(entries)[:, derivatives.slopes]
        if matrices.shape[1] > 1:
            return float(gains_of(matrices[:: -(-len(points) // _PHASES)]).max())
        phases = np.arange(_PHASES) / _PHASES - np.outer(np.arange(_ECHOES), self._lags[derivatives.slopes])
        nearest = np.searchsorted((points[1:] + points[:-1]) / 2, phases % 1)
        product = np.eye(derivatives.size)
        for factor in matrices[nearest, 0]:
            product = product @ factor
        radii = np.abs(np.linalg.eigvals(np.nan_to_num(product)))
        return float(radii.max() ** (1 / _ECHOES))
