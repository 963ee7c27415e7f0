"""The delay equations at the collocation points of a periodic profile, and their derivatives.

With time s = t/T in periods, the equations are z'(s) = T·g(s) (Engelborghs, Luzyanina, in 't Hout and Roose,
SIAM J. Sci. Comput. 22 (2001), 1593-1609). A coordinate z_i is the state x_i, with g_i = f_i, or its
logarithm, with g_i = f_i/x_i. Each read of the past is a weighted sum of *samples* of x, by its quadrature.
"""

from functools import cached_property

import numpy as np

from contin.arrays import Bools, Floats, Ints
from contin.model.derivatives import Derivatives
from contin.orbits.collocation.entries import Entries
from contin.orbits.collocation.mesh import DEGREE, Mesh


def states_of(coordinates: Floats, logarithmic: Bools) -> Floats:
    if not logarithmic.any():
        return coordinates.copy()
    return np.asarray(np.exp(coordinates, out=coordinates.copy(), where=logarithmic))


class Collocation:
    """`states` has shape (points, reads, states). Newton's iterates may read the future, unless `causal`."""

    barrier = ""  # the kind of end, if any, that only this kind of model gives a branch

    def __init__(
        self,
        derivatives: Derivatives,
        parameters: Floats,
        mesh: Mesh,
        profile: Floats,
        logarithmic: Bools,
        period: float,
        causal: bool,
    ) -> None:
        self.derivatives, self.parameters = derivatives, parameters
        self._mesh, self._logarithmic, self._period = mesh, logarithmic, period
        self._reads = derivatives.reads(parameters)
        # A polynomial follows no more radians across its interval than its degree.
        self._frequency = DEGREE / (period * float(mesh.widths.min()))
        self._owners, lags, self._weights = self._reads.quadrature(self._frequency)
        self._lags = self._placed(lags, profile, causal)
        self._firsts = self._owners.searchsorted(np.arange(derivatives.slots))
        self._stencil = mesh.stencil(mesh.collocation_points[:, None] - self._lags)
        coordinates, self._slopes = self._stencil.values_and_slopes(profile)
        self._samples = states_of(coordinates, logarithmic)
        self._sample_rates = np.where(logarithmic, self._samples, 1.0)  # dx/dz
        self._gain = period / self._sample_rates[:, 0]  # T·g/f
        self.states = self._read(profile)

    def _placed(self, lags: Floats, profile: Floats, causal: bool) -> Floats:
        """How far back each sample lies, in periods."""
        return (np.maximum(lags, 0.0) if causal else lags) / self._period

    def _read(self, profile: Floats) -> Floats:
        return self._by_read(self._weights[:, None] * self._samples)

    @property
    def clearance(self) -> float:
        """Negative beyond the `barrier`."""
        return np.inf

    @property
    def lags(self) -> Floats:
        """How far back each read looks, in periods."""
        return np.maximum.reduceat(self._lags, self._firsts)

    @cached_property
    def field(self) -> Floats:
        """T·g, shape (points, states)."""
        return np.asarray(self._gain * self.derivatives.rhs(self.states, self.parameters))

    def frozen(self) -> tuple[Floats, Floats]:
        """T·∂g/∂z by whole reads, at the model's pattern; and what logarithms add to the diagonal."""
        slots, _, columns = self.derivatives.pattern
        read_rates = np.where(self._logarithmic, self.states, 1.0)
        return self._entries * read_rates[:, slots, columns], -self.field * self._logarithmic

    def weights(self, sizes: Floats) -> Floats:
        """Of each equation: its interval's share of the period, over its state's size."""
        return np.asarray(self._shares / sizes)

    def residual(self, sizes: Floats) -> Floats:
        return ((self._slopes[:, 0] - self.field) * self.weights(sizes)).ravel()

    def variational(self, sizes: Floats) -> Entries:
        """∂residual/∂(profile/sizes), with nodes counted back through earlier periods."""
        slots, rows, columns = self._linear[0]
        entry, samples = np.nonzero(slots[:, None] == self._owners)
        rows, columns = rows[entry], columns[entry]
        stencil, weights, count = self._stencil, self.weights(sizes), len(sizes)
        by_sample = (
            self._sample_entries(entry, samples) * self._sample_rates[:, samples, columns] * weights[:, rows]
        )
        by_sample *= -self._weights[samples] * sizes[columns]
        coupled = by_sample[..., None] * self._node_weights(samples, columns)
        diagonal = (self.field * self._logarithmic)[..., None] * stencil.weights[:, :1, 0]
        own = (stencil.weights[:, :1, 1] + diagonal) * (weights * sizes)[..., None]
        every = np.arange(count)
        samples, rows, columns = np.concatenate([[samples, rows, columns], [0 * every, every, every]], axis=1)
        equations = count * np.arange(len(own))[:, None] + rows
        unknowns = (count * stencil.nodes).take(samples, axis=1)
        unknowns += columns[:, None]
        values = np.concatenate([coupled, own], axis=1)
        return Entries(equations.repeat(values.shape[-1]), unknowns.ravel(), values.ravel())

    def rates(self, sizes: Floats, active: tuple[int, ...]) -> Floats:
        """∂residual by log T and then the active parameters, as columns. All may move the samples."""
        rates = self._field_rates(active, *self._moves(active))
        rates[..., 0] += self.field
        return (rates * -self.weights(sizes)[..., None]).reshape(self.field.size, -1)

    @property
    def _linear(self) -> tuple[tuple[Ints, Ints, Ints], Floats]:
        """The pattern and entries with which a change of the profile at each read acts."""
        return self.derivatives.pattern, self._entries

    def _node_weights(self, samples: Ints, columns: Ints) -> Floats:
        """How these states' samples follow from the nodes of their intervals."""
        return self._stencil.weights[:, :, 0].take(samples, axis=1)

    def _moves(self, active: tuple[int, ...]) -> tuple[Floats, Floats]:
        """Of the weighted samples (points, samples, states, 1 + active), and of their weights."""
        derivatives = self.derivatives
        lag_rates, weight_rates = np.zeros((2, len(self._lags), 1, 1 + len(active)))
        lag_rates[:, 0, 0] = -self._lags
        for place, change in enumerate(derivatives.read_rates(self.parameters, active).T, 1):
            moved = self._reads.quadrature_rates(self._frequency, change)
            lag_rates[:, 0, place], weight_rates[:, 0, place] = moved.lags / self._period, moved.weights
        slopes = self._weights[:, None] * self._sample_rates * self._slopes
        return -slopes[..., None] * lag_rates, weight_rates

    def _sample_entries(self, entry: Ints, samples: Ints) -> Floats:
        """The slopes by single samples, per unit of their weight."""
        return self._linear[1][:, entry]

    def _field_rates(self, active: tuple[int, ...], moves: Floats, weight_rates: Floats) -> Floats:
        """At a fixed gain, as the weighted samples make `moves` and their weights change."""
        derivatives, ((slots, rows, columns), entries) = self.derivatives, self._linear
        moves = self._by_read(self._samples[..., None] * weight_rates + moves)
        direct = self._gain[..., None] * derivatives.parameter_rates(self.states, self.parameters, active)
        rates = np.concatenate([np.zeros_like(self.field[..., None]), direct], axis=-1)
        by_entry = entries[..., None] * moves[:, slots, columns]
        places = np.arange(rates.size).reshape(rates.shape)[:, rows]
        return rates + np.bincount(places.ravel(), by_entry.ravel(), rates.size).reshape(rates.shape)

    @cached_property
    def _shares(self) -> Floats:
        """A stiff state's is its time to relax: its rows would otherwise be pivots, and swamp the others."""
        slots, rows, columns = self.derivatives.pattern
        own, decays = (slots == 0) & (rows == columns), np.zeros(self._gain.shape)
        decays[:, rows[own]] = np.abs(self._entries[:, own]) * self._sample_rates[:, 0, rows[own]]
        widths = np.repeat(self._mesh.widths, DEGREE)[:, None]
        # The slopes' own weights in a row are about the square of the degree.
        return np.asarray(widths / np.fmax(widths * decays / DEGREE**2, 1.0))

    @cached_property
    def _entries(self) -> Floats:
        """The Jacobians of f at the model's pattern, each row times T·g/f."""
        entries = self.derivatives.entries(self.states, self.parameters)
        return np.asarray(entries * self._gain[:, self.derivatives.pattern[1]])

    def _by_read(self, terms: Floats) -> Floats:
        """Terms (points, samples, ...) added over each read's samples."""
        return terms if len(self._firsts) == len(self._owners) else np.add.reduceat(terms, self._firsts, 1)
