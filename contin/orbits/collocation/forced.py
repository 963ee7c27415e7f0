"""Collocation of a model with seasons or pulses. Its period is a multiple of the model's, and not free.

Across a pulse's interval the profile runs straight from the state before it to the state that it leaves.
"""

from functools import cached_property
from typing import Any

import numpy as np

from contin.arrays import Bools, Floats
from contin.model.derivatives import Derivatives, derivatives_of
from contin.model.seasons import clocked, pulse_map, with_clock
from contin.model.system import System
from contin.orbits.collocation.entries import Entries
from contin.orbits.collocation.mesh import DEGREE, ERROR_PER_JUMP, Mesh, at_left_ends
from contin.orbits.collocation.pinned import CLEARANCE, NARROWEST, NUDGE, SHARES, PinnedMesh
from contin.orbits.collocation.residual import Collocation, states_of

# In a period, a mode turns through about the first. A coupling below the second, in scaled units, is none.
_RADIANS, _NOISE = 2 * np.pi, 1e-6


class Forcing:
    """A profile over `repeats` periods of the forcing, and how its frame moves with the active parameters."""

    def __init__(
        self,
        system: System,
        parameters: Floats,
        mesh: Mesh,
        profile: Floats,
        logarithmic: Bools,
        repeats: int,
        spans: Floats,
        causal: bool = True,
    ) -> None:
        self.system, self.parameters, self._spans = system, parameters, spans
        self.mesh, self.profile, self.logarithmic = mesh, profile, logarithmic
        self.causal = causal  # Newton's iterates may read the future
        self.period = repeats * derivatives_of(system).period(parameters)

    def stretches(self, active: tuple[int, ...]) -> Floats:
        """∂log T/∂p."""
        derivatives = derivatives_of(self.system)
        return derivatives.period_rates(self.parameters, active) / derivatives.period(self.parameters)

    @cached_property
    def edge_speeds(self) -> Floats | None:
        """Shape (edges, active), or None if the mesh stays."""
        if not (isinstance(mesh := self.mesh, PinnedMesh) and mesh.moves):
            return None
        steps = NUDGE * self._spans
        moved = self.parameters + steps[:, None] * np.eye(len(self.parameters))[list(mesh.active)]
        return np.asarray(np.transpose([mesh.moved(each).edges - mesh.edges for each in moved]) / steps)

    def speeds(self, places: Floats) -> Floats:
        """Of the mesh at these places, shape (..., active)."""
        if self.edge_speeds is None:
            return np.zeros((*places.shape, len(self._spans)))
        return np.stack([np.interp(places % 1, self.mesh.edges, each) for each in self.edge_speeds.T], -1)


class Reading:
    """What the equations of a clocked system read at some points, each from the `side` -1 or 1 of a jump."""

    def __init__(self, derivatives: Derivatives, forcing: Forcing, points: Floats, side: int = -1) -> None:
        self.derivatives, self._forcing, self._points = derivatives, forcing, points
        aside = side * CLEARANCE * isinstance(forcing.mesh, PinnedMesh)
        self.parameters = with_clock(forcing.parameters, forcing.period * (points + aside))
        lags = derivatives.delays(self.parameters) / forcing.period
        self.lags = np.maximum(lags, 0.0) if forcing.causal else lags
        self._places = points[:, None] + aside * (self.lags > CLEARANCE) - self.lags
        self.stencil = forcing.mesh.stencil(self._places)
        coordinates, self.slopes = self.stencil.values_and_slopes(forcing.profile)
        self.states = states_of(coordinates, forcing.logarithmic)
        self.state_rates = np.where(forcing.logarithmic, self.states, 1.0)

    @cached_property
    def values(self) -> Floats:
        """Of the right-hand sides, shape (points, states)."""
        return self.derivatives.rhs(self.states, self.parameters)

    @cached_property
    def entries(self) -> Floats:
        return self.derivatives.entries(self.states, self.parameters)

    def by_profile(self) -> Entries:
        """∂values/∂profile, with nodes counted back through earlier periods."""
        (slots, rows, columns), count = self.derivatives.pattern, self.derivatives.size
        values = (self.entries * self.state_rates[:, slots, columns])[..., None] * self.stencil.weights[
            :, slots, 0
        ]
        equations = count * np.arange(len(values))[:, None] + rows
        unknowns = count * self.stencil.nodes[:, slots] + columns[:, None]
        return Entries(equations.repeat(DEGREE + 1), unknowns.ravel(), values.ravel())

    def rates(self, active: tuple[int, ...]) -> Floats:
        """∂values/∂p, shape (points, states, active). The points move with the mesh."""
        forcing, derivatives, (slots, rows, columns) = (
            self._forcing,
            self.derivatives,
            self.derivatives.pattern,
        )
        timed, stretches = (*active, len(forcing.parameters)), forcing.stretches(active)
        own = forcing.speeds(self._points)
        clock = (forcing.period * (own + self._points[:, None] * stretches))[:, None]

        def total(rates: Floats) -> Floats:
            return np.asarray(rates[..., :-1] + rates[..., -1:] * clock)

        lag_rates = total(derivatives.delay_rates(self.parameters, timed)) / forcing.period
        shifts = own[:, None] - forcing.speeds(self._places) - lag_rates + self.lags[..., None] * stretches
        shifts[:, 0] = 0.0
        by_place = self.entries * (self.state_rates * self.slopes)[:, slots, columns]
        rates = total(derivatives.parameter_rates(self.states, self.parameters, timed))
        np.add.at(rates.swapaxes(0, 1), rows, (by_place[..., None] * shifts[:, slots]).swapaxes(0, 1))
        return rates


class ForcedCollocation(Collocation):
    """`derivatives` are those of the clocked system, and `parameters` have a row for each point."""

    def __init__(self, forcing: Forcing) -> None:
        self.forcing, self.derivatives = forcing, derivatives_of(clocked(forcing.system))
        self._mesh, self._logarithmic, self._period = forcing.mesh, forcing.logarithmic, forcing.period
        self._reading = reading = Reading(self.derivatives, forcing, self._mesh.collocation_points)
        self.parameters, self.states = reading.parameters, reading.states
        self._stencil, self._slopes, self._sample_rates = reading.stencil, reading.slopes, reading.state_rates
        self._owners, self._weights = np.arange(self.derivatives.slots), np.ones(self.derivatives.slots)
        self._gain = self._period / self._sample_rates[:, 0]
        self._jumps = self._mesh.jumps if isinstance(self._mesh, PinnedMesh) else np.empty(0, dtype=int)
        # The nodes of each pulse, of which all but the first have an equation, in the row before.
        self._jump_nodes = DEGREE * self._jumps[:, None] + np.arange(DEGREE + 1)

    @property
    def lags(self) -> Floats:
        return np.asarray(self._reading.lags.max(axis=0))

    @cached_property
    def _pulse(self) -> Reading:
        derivatives = derivatives_of(pulse_map(self.forcing.system))
        return Reading(derivatives, self.forcing, self._mesh.edges[self._jumps])

    def _pulse_gains(self, sizes: Floats) -> Floats:
        """∂residual/∂(the state that a pulse leaves), shape (pulses, DEGREE, states)."""
        units = sizes * np.where(self._logarithmic, self._pulse.values, 1.0)
        return np.asarray(-SHARES[1:, None] / units[:, None])

    def weights(self, sizes: Floats) -> Floats:
        weights = super().weights(sizes)
        weights[self._jump_nodes[:, :-1]] = 0.0
        return weights

    def residual(self, sizes: Floats) -> Floats:
        residual = super().residual(sizes).reshape(-1, len(sizes))
        if len(self._jumps):
            after = np.log(self._pulse.values, out=self._pulse.values.copy(), where=self._logarithmic)
            nodes = self.forcing.profile.take(self._jump_nodes % len(self.forcing.profile), axis=0)
            rises = nodes[:, 1:] - nodes[:, :1] - SHARES[1:, None] * (after[:, None] - nodes[:, :1])
            residual[self._jump_nodes[:, :-1]] = rises / sizes
        return residual.ravel()

    def variational(self, sizes: Floats) -> Entries:
        flow, count = super().variational(sizes), len(sizes)
        if not len(self._jumps):
            return flow
        unknowns = count * self._jump_nodes[..., None] + np.arange(count)
        rows, read = unknowns[:, :-1], self._pulse.by_profile()
        pulse, state = np.divmod(read.rows, count)
        by_read = (
            self._pulse_gains(sizes)[pulse, :, state] * (read.values * sizes[read.columns % count])[:, None]
        )
        parts: list[Any] = [
            flow,
            np.broadcast_arrays(rows, unknowns[:, 1:], 1.0),
            np.broadcast_arrays(rows, unknowns[:, :1], SHARES[1:, None] - 1),
            np.broadcast_arrays(rows[pulse, :, state], read.columns[:, None], by_read),
        ]
        return Entries(*(np.concatenate([part[k].ravel() for part in parts]) for k in range(3)))

    def rates(self, sizes: Floats, active: tuple[int, ...]) -> Floats:
        """The unknown log T only follows the parameters, so its column is zero."""
        forcing = self.forcing
        stretches = forcing.stretches(active)[None]
        if forcing.edge_speeds is not None:
            widening = np.diff(forcing.edge_speeds, axis=0) / self._mesh.widths[:, None]
            stretches = stretches + widening.repeat(DEGREE, axis=0)
        rates = (
            self._gain[..., None] * self._reading.rates(active) + self.field[..., None] * stretches[:, None]
        )
        rates *= -self.weights(sizes)[..., None]
        if len(self._jumps):
            by_pulse = self._pulse_gains(sizes)[..., None] * self._pulse.rates(active)[:, None]
            rates[self._jump_nodes[:, :-1]] = by_pulse
        return np.hstack([np.zeros((self.field.size, 1)), rates.reshape(self.field.size, -1)])

    def errors(self, sizes: Floats) -> tuple[Floats, Floats]:
        """From the defects at the intervals' left ends: the profile's (intervals, states), and a mode's.

        A mode feels the season even where the profile does not, as on a solution without the disease.
        """
        mesh, (slots, rows, columns) = self._mesh, self.derivatives.pattern
        ends = Reading(self.derivatives, self.forcing, mesh.edges[:-1] + NARROWEST / 16, side=1)
        gain, units = self._period / ends.state_rates[:, 0], ERROR_PER_JUMP * mesh.widths[:, None]
        units[self._jumps] = 0.0
        inside = self._entries * self._sample_rates[:, slots, columns]
        outside = ends.entries * gain[:, rows] * ends.state_rates[:, slots, columns]
        missed = (
            np.abs(at_left_ends(inside) - outside)
            + np.abs(outside) * _RADIANS * np.abs(at_left_ends(self._reading.lags) - ends.lags)[:, slots]
        )
        # Whatever the units, what counts of a coupling is its share, at the rate of the states that it joins.
        strengths = np.abs(inside).max(axis=0, initial=0.0) + np.finfo(float).tiny
        own = np.bincount(rows[rows == columns], strengths[rows == columns], len(sizes))
        shares = (
            missed / strengths * np.where(rows == columns, strengths, 1 + np.sqrt(own[rows] * own[columns]))
        )
        # Entries that rounding alone keeps from zero have no shape to resolve.
        shares *= strengths * sizes[columns] > _NOISE * sizes[rows]
        of_modes = np.nan_to_num(units * shares, posinf=0.0).max(axis=1, initial=0.0)
        return units * np.abs(ends.slopes[:, 0] - gain * ends.values), of_modes
