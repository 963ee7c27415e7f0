"""A discretised periodic solution, and the collocation equations that it satisfies.

With time s = t/T in periods, the equations are z'(s) = T·g(z(s - τ_0/T), ..., z(s - τ_K/T)) at the
collocation points (Engelborghs, Luzyanina, in 't Hout and Roose, SIAM J. Sci. Comput. 22 (2001), 1593-1609).
A coordinate z_i is the state x_i, with g_i = f_i, or its logarithm, with g_i = f_i/x_i.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from contin.arrays import Bools, Floats
from contin.model.derivatives import Derivatives
from contin.model.model import Model, internals
from contin.orbits.floquet import Floquet, floquet
from contin.orbits.matrices import Entries
from contin.orbits.mesh import Mesh

# The positions of the last two unknowns.
LOG_PERIOD, VALUE = -2, -1

# An oscillation is not measured against less than this part of its level, since rounding would show.
LEAST_SWING = 1e-5
# Errors are relative to the state's own value down to this part of its swing. Logarithms need no such floor.
_DEEPEST_TROUGH = 1e-4


@dataclass(frozen=True, eq=False)
class Family:
    """What the orbits of a branch share.

    For each row c of `conserved`, the mean of c·x is held at its entry in `totals`. `swings` are amplitudes
    typical of the states, and `span` a typical change of the parameter: they make lengths free of units.
    Rounding errors are relative to `levels`: each state's size, or that of the terms that cancel in its rate.
    """

    model: Model
    parameter: str
    conserved: Floats
    totals: Floats
    swings: Floats
    levels: Floats
    span: float

    @cached_property
    def position(self) -> int:
        return self.model.parameter_index(self.parameter)

    def at(self, value: float) -> tuple[Derivatives, Floats]:
        """The compiled model and its parameter vector. Newton's iterates may make a delay negative."""
        _, derivatives, parameters = internals(self.model)
        parameters[self.position] = value
        return derivatives, parameters


@dataclass(frozen=True, eq=False)
class Cycle:
    """`point` holds the profile, one drift for each conserved total, log T and the parameter's value.

    A drift is an artificial source that keeps the equations regular, and is zero on a true orbit
    (Muñoz-Almaraz, Freire, Galán, Doedel and Vanderbauwhede, Physica D 181 (2003), 1-38).
    The phase is fixed by ∫ guide·Δz ds = 0, where `guide` is the derivative of a nearby profile.
    """

    family: Family
    mesh: Mesh
    logarithmic: Bools
    point: Floats
    guide: Floats

    @property
    def period(self) -> float:
        return float(np.exp(self.point[LOG_PERIOD]))

    @property
    def value(self) -> float:
        return float(self.point[VALUE])

    @property
    def profile(self) -> Floats:
        return self.profile_of(self.point)

    @property
    def drifts(self) -> Floats:
        return self.point[self.guide.size : LOG_PERIOD]

    @cached_property
    def states(self) -> Floats:
        """At the nodes."""
        return self.states_of(self.profile)

    @property
    def extrema(self) -> Floats:
        """The states' minima and maxima, shape (2, states)."""
        peaks = self.mesh.maxima(np.hstack([-self.profile, self.profile])).reshape(2, -1)
        return self.states_of(peaks * [[-1], [1]]) + 0.0

    def profile_of(self, vector: Floats) -> Floats:
        return vector[: self.guide.size].reshape(self.guide.shape)

    def states_of(self, coordinates: Floats) -> Floats:
        return np.asarray(np.exp(coordinates, out=coordinates.copy(), where=self.logarithmic))

    def state_rates(self, states: Floats) -> Floats:
        """dx/dz."""
        return np.where(self.logarithmic, states, 1.0)

    def rebased(self, family: Family) -> "Cycle":
        """The cycle as its own phase reference, in the units of `family`. Its multipliers are kept."""
        cycle = replace(self, family=family, guide=self.mesh.slopes(self.profile))
        if "floquet" in vars(self):
            vars(cycle)["floquet"] = self.floquet
        return cycle

    @cached_property
    def sizes(self) -> Floats:
        """The unit of each coordinate."""
        least = np.maximum(self.family.swings, LEAST_SWING * np.abs(self.states).max(axis=0))
        return np.asarray(np.maximum(np.ptp(self.profile, axis=0) / 2, np.where(self.logarithmic, 1, least)))

    @property
    def scale(self) -> Floats:
        """Units of the unknowns. Nodes weigh alike, so a short spike counts as much as a long lull."""
        nodes = np.tile(self.sizes * np.sqrt(self.guide.size), self.mesh.size)
        return np.concatenate([nodes, np.ones(len(self.drifts) + 1), [self.family.span]])

    @cached_property
    def error_units(self) -> Floats:
        """What an error is measured against, by interval and coordinate: the swing, or less in a trough."""
        profile = self.profile
        low, high = profile.min(axis=0), profile.max(axis=0)
        least = LEAST_SWING * np.max([high, -low, self.family.levels], axis=0)
        swing = np.max([(high - low) / 2, 1e-3 * self.sizes, least], axis=0)
        deepest = np.maximum(_DEEPEST_TROUGH * swing, least)
        trough = np.clip(np.abs(self.mesh.by_interval(profile)).min(axis=1), deepest, swing)
        return np.where(self.logarithmic, 1.0, np.where((low > 0) | (high < 0), trough, swing))

    @cached_property
    def errors(self) -> Floats:
        """The relative error in each interval."""
        return np.asarray((self.mesh.errors(self.profile) / self.error_units).max(axis=1))

    @cached_property
    def floquet(self) -> Floquet:
        with np.errstate(all="ignore"):
            variational = Collocation(self, causal=True).variational(self.sizes)
        return floquet(variational, self.mesh.size, len(self.sizes), 1 + len(self.drifts))


class Collocation:
    """The equations of a cycle at its collocation points. Arrays have shape (points, slots, states)."""

    def __init__(self, cycle: Cycle, causal: bool = False) -> None:
        self.cycle = cycle
        self.derivatives, self.parameters = cycle.family.at(cycle.value)
        self.period = np.exp(cycle.point[LOG_PERIOD])
        delays = self.derivatives.delays(self.parameters)
        self.lags = (np.maximum(delays, 0.0) if causal else delays) / self.period
        self.stencil = cycle.mesh.stencil(cycle.mesh.collocation_points[:, None] - self.lags)
        coordinates, self.slopes = self.stencil.values_and_slopes(cycle.profile)
        self.states = cycle.states_of(coordinates)
        self._rates = cycle.state_rates(self.states)
        self._pace = self.period / self._rates[:, 0]

    @cached_property
    def field(self) -> Floats:
        """T·g, shape (points, states)."""
        return np.asarray(self._pace * self.derivatives.rhs(self.states, self.parameters))

    @cached_property
    def entries(self) -> Floats:
        """T·∂g/∂z at the model's pattern, but for the term -T·g on the diagonal of a logarithm."""
        slots, rows, columns = self.derivatives.pattern
        entries = self.derivatives.entries(self.states, self.parameters)
        return np.asarray(entries * self._rates[:, slots, columns] * self._pace[:, rows])

    def residual(self, sizes: Floats) -> Floats:
        """Each equation is multiplied by its point's share of the period, and divided by its state's size."""
        return ((self.slopes[:, 0] - self.field) * self.weights(sizes)).ravel()

    def weights(self, sizes: Floats) -> Floats:
        mesh = self.cycle.mesh
        return np.repeat(mesh.widths, mesh.size // len(mesh.widths))[:, None] / sizes

    def variational(self, sizes: Floats) -> Entries:
        """∂residual/∂(profile/sizes), with nodes counted back through earlier periods."""
        slots, rows, columns = self.derivatives.pattern
        stencil, weights, count = self.stencil, self.weights(sizes), len(sizes)
        coupled = -(self.entries * weights[:, rows] * sizes[columns])[..., None] * stencil.weights[:, slots]
        diagonal = (self.field * self.cycle.logarithmic)[..., None] * stencil.weights[:, :1]
        own = (stencil.slope_weights[:, :1] + diagonal) * (weights * sizes)[..., None]
        every = np.arange(count)
        slots, rows, columns = map(np.concatenate, ([slots, 0 * every], [rows, every], [columns, every]))
        equations = count * np.arange(len(own))[:, None] + rows
        unknowns = count * stencil.nodes[:, slots] + columns[:, None]
        values = np.concatenate([coupled, own], axis=1)
        return Entries(equations.repeat(values.shape[-1]), unknowns.ravel(), values.ravel())

    def period_and_parameter_rates(self, sizes: Floats) -> Floats:
        """∂residual/∂(log T, p), as two columns. Both also move the points at which the past is read."""
        slots, rows, columns = self.derivatives.pattern
        active = (self.cycle.family.position,)
        lag_rates = self.derivatives.delay_rates(self.parameters, active)[:, 0] / self.period
        by_lag = self.entries * self.slopes[:, slots, columns]
        rates = np.zeros((*self.field.shape, 2))
        moves = np.stack([-self.lags, lag_rates], axis=1)[slots]
        np.add.at(rates.swapaxes(0, 1), rows, by_lag.T[..., None] * moves[:, None])
        rates[..., 0] -= self.field
        rates[..., 1] -= (
            self._pace * self.derivatives.parameter_rates(self.states, self.parameters, active)[..., 0]
        )
        return (rates * self.weights(sizes)[..., None]).reshape(-1, 2)
