"""A discretised periodic solution, with the units in which it is measured."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, TypeAlias, cast

import numpy as np

from contin.arrays import Bools, Floats
from contin.continuation.problem import Node
from contin.errors import ConvergenceError
from contin.model.model import Model, internals
from contin.orbits.collocation.averaged import AveragedCollocation
from contin.orbits.collocation.corners import corners_move, has_corners
from contin.orbits.collocation.floquet import Floquet, floquet
from contin.orbits.collocation.forced import ForcedCollocation, Forcing
from contin.orbits.collocation.mesh import Mesh
from contin.orbits.collocation.pinned import PinnedMesh, pinned
from contin.orbits.collocation.residual import Collocation, states_of
from contin.orbits.collocation.varying import NeutralCollocation, VaryingCollocation

# No oscillation is measured against less than this part of its level: rounding is then 1e-11 of it.
LEAST_AMPLITUDE = 1e-5
# Errors are relative to the state's own value down to this part of its amplitude, where the default tolerance
# nears rounding. Logarithms need no such floor.
_DEEPEST_TROUGH = 1e-4


class Border(NamedTuple):
    """A side condition's residuals (m,) and their derivatives (m, unknowns).

    Each row of `sources` (k, states), times a drift of its own, is added to the differential equations.
    """

    residuals: Floats
    rows: Floats
    sources: Floats | None = None


# Of Newton's iterate, and the node from which it set out.
Condition: TypeAlias = Callable[["Cycle", Node["Cycle"]], Border]


@dataclass(frozen=True, eq=False)
class Family:
    """What the orbits of a curve share: the `parameters` that vary, and the side `conditions`.

    For each row c of `conserved`, the mean of c·x is its entry in `totals`. Typical `amplitudes` of the
    states and changes of the parameters (`spans`) make lengths free of units. Rounding errors are relative to
    `levels`: each state's size, or that of the terms that cancel in its rate. The conditions may have
    `angles` as unknowns of their own.
    """

    model: Model
    parameters: tuple[str, ...]
    spans: Floats
    conserved: Floats
    totals: Floats
    amplitudes: Floats
    levels: Floats
    conditions: tuple[Condition, ...]
    angles: int = 0

    @cached_property
    def active(self) -> tuple[int, ...]:
        return tuple(map(self.model.parameter_index, self.parameters))

    @cached_property
    def is_forced(self) -> bool:
        return internals(self.model)[0].declared.period is not None

    def laid(self, mesh: Mesh, repeats: int) -> Mesh:
        """The mesh, pinned to any corners of a solution over so many periods of the forcing."""
        system, _, parameters = internals(self.model)
        if not has_corners(system):
            return mesh
        return pinned(mesh, np.ones(len(mesh.widths)), system, parameters, self.active, repeats)

    def cycle(self, mesh: Mesh, logarithmic: Bools, profile: Floats, period: float) -> "Cycle":
        """At the model's own values of the parameters."""
        values = [self.model.parameters[name] for name in self.parameters]
        if isinstance(old := mesh, PinnedMesh) and old.active != self.active:
            if old.moves or corners_move(old.system, self.active):
                mesh = self.laid(old, old.pins.repeats)
                profile = mesh.sampled(partial(old.at, profile=profile))
            else:
                mesh = replace(old, active=self.active)
        return Cycle(self, mesh, logarithmic, self.unknowns(profile, np.log(period), values))

    def unknowns(self, profile: Floats, log_period: float = 0.0, values: list[float] | None = None) -> Floats:
        """A cycle's `point`, or a change of it."""
        rest = [log_period, *(values or np.zeros(len(self.parameters)))]
        return np.concatenate([profile.ravel(), np.zeros(len(self.totals) + self.angles), rest])


@dataclass(frozen=True, eq=False)
class Cycle:
    """`point` holds the profile, one drift for each conserved total, any angles, log T and the parameters.

    A drift is an artificial source that keeps the equations regular, and is zero on a true orbit
    (Muñoz-Almaraz, Freire, Galán, Doedel and Vanderbauwhede, Physica D 181 (2003), 1-38).

    Cycles within one step keep the `anchor` from which it set out, so that their phases vary smoothly.
    """

    family: Family
    mesh: Mesh
    logarithmic: Bools
    point: Floats
    anchor: "Cycle | None" = None

    def __post_init__(self) -> None:
        if isinstance(self.mesh, PinnedMesh) and self.mesh.moves:
            object.__setattr__(self, "mesh", self.mesh.moved(self.parameters))

    @property
    def period(self) -> float:
        if self.family.is_forced:
            return self.repeats * self._forcing_period
        return float(np.exp(self.log_period))

    @property
    def log_period(self) -> float:
        return float(self.point[-1 - len(self.family.parameters)])

    @property
    def repeats(self) -> int:
        """How many periods of the forcing it lasts."""
        if not 0.5 < (count := np.exp(self.log_period) / self._forcing_period) < np.inf:
            raise ConvergenceError("The period ran away.")
        return round(float(count))

    @property
    def may_halve(self) -> bool:
        """Whether there can be orbits of half the period."""
        return not (self.family.is_forced and self.repeats % 2)

    @cached_property
    def _forcing_period(self) -> float:
        return internals(self.family.model)[1].period(self.parameters)

    @cached_property
    def parameters(self) -> Floats:
        """The values of all the model's."""
        parameters = internals(self.family.model)[2]
        parameters[list(self.family.active)] = self.values
        return parameters

    @property
    def values(self) -> Floats:
        return self.point[len(self.point) - len(self.family.parameters) :]

    @cached_property
    def profile(self) -> Floats:
        return self.profile_of(self.point)

    @property
    def drifts(self) -> Floats:
        return self.point[self.profile.size :][: len(self.family.totals)]

    @cached_property
    def slopes(self) -> Floats:
        return self.mesh.slopes(self.profile)

    @cached_property
    def states(self) -> Floats:
        """At the nodes."""
        return states_of(self.profile, self.logarithmic)

    @property
    def absent(self) -> Bools:
        """The states that are zero throughout, but for a few roundings."""
        return np.asarray((np.abs(self.profile).max(axis=0) <= 1e-13 * self.sizes) & ~self.logarithmic)

    @property
    def extrema(self) -> Floats:
        """The states' minima and maxima, shape (2, states)."""
        peaks = self.mesh.maxima(np.hstack([-self.profile, self.profile])).reshape(2, -1)
        return states_of(peaks * [[-1], [1]], self.logarithmic) + 0.0

    def profile_of(self, vector: Floats) -> Floats:
        return vector[: self.mesh.size * len(self.logarithmic)].reshape(self.mesh.size, -1)

    def state_rates(self, states: Floats) -> Floats:
        """dx/dz."""
        return np.where(self.logarithmic, states, 1.0)

    def measured_by(self, family: Family) -> "Cycle":
        """The cycle in the units of `family`. It starts a new step, and keeps what was computed."""
        cycle = replace(self, family=family, anchor=None)
        vars(cycle).update({key: vars(self)[key] for key in vars(self).keys() & {"floquet", "collocation"}})
        return cycle

    def node(self, tangent: Floats) -> Node["Cycle"]:
        """The cycle as a base for the corrector. Nodes weigh alike, so a spike counts as much as a lull."""
        nodes = np.tile(self.sizes * np.sqrt(self.profile.size), self.mesh.size)
        scale = np.concatenate([nodes, np.ones(len(self.drifts) + self.family.angles + 1), self._spans])
        return Node(self.point, tangent / np.linalg.norm(tangent / scale), scale, self)

    @cached_property
    def _spans(self) -> Floats:
        """The parameters' units. Where corners pass, nodes slide back along the profile: the branch turns.

        It turns by less than a right angle if the parameter outweighs all that nodes can gain by sliding.
        """
        mesh, spans = self.mesh, self.family.spans
        if not (isinstance(mesh, PinnedMesh) and (speeds := mesh.passing_speeds(spans)).any()):
            return spans
        rises = np.diff(mesh.by_interval(self.profile / self.sizes), axis=1)
        slopes = np.delete(np.abs(rises).sum(axis=1) / mesh.widths[:, None], mesh.jumps, axis=0)
        return np.asarray(spans / np.maximum(speeds * np.linalg.norm(slopes) / np.sqrt(slopes.size), 1.0))

    @cached_property
    def sizes(self) -> Floats:
        """The unit of each coordinate."""
        least = np.maximum(self.family.amplitudes, LEAST_AMPLITUDE * np.abs(self.states).max(axis=0))
        return np.asarray(np.maximum(np.ptp(self.profile, axis=0) / 2, np.where(self.logarithmic, 1, least)))

    @cached_property
    def error_units(self) -> Floats:
        """The unit of an error, by interval and coordinate: the amplitude, or less in a trough."""
        profile = self.profile
        low, high = profile.min(axis=0), profile.max(axis=0)
        least = LEAST_AMPLITUDE * np.max([high, -low, self.family.levels], axis=0)
        amplitude = np.max([(high - low) / 2, 1e-3 * self.sizes, least], axis=0)
        deepest = np.maximum(_DEEPEST_TROUGH * amplitude, least)
        trough = np.clip(np.abs(self.mesh.by_interval(profile)).min(axis=1), deepest, amplitude)
        return np.where(self.logarithmic, 1.0, np.where((low > 0) | (high < 0), trough, amplitude))

    @cached_property
    def errors(self) -> Floats:
        """The relative error in each interval."""
        if self.family.is_forced:
            return np.asarray(np.maximum((self._defects[0] / self.error_units).max(axis=1), self.mode_errors))
        return np.asarray((self.mesh.errors(self.profile) / self.error_units).max(axis=1))

    @property
    def mode_errors(self) -> Floats:
        """Of a forced cycle: in each interval, the error that the season causes in a perturbation."""
        return self._defects[1]

    @cached_property
    def _defects(self) -> tuple[Floats, Floats]:
        return cast(ForcedCollocation, self.collocation).errors(self.sizes)

    def collocated(self, causal: bool, periods: Floats | None = None) -> Collocation:
        """`periods` replaces the profile by several that differ: this one, the next, and then the past."""
        if self.family.is_forced:
            return ForcedCollocation(self.forcing(causal, periods))
        profile = self.profile if periods is None else periods
        derivatives, parameters = internals(self.family.model)[1], self.parameters
        kind = AveragedCollocation if derivatives.system.averages else Collocation
        if derivatives.system.varying_slots or derivatives.system.slope_slots:
            kind = VaryingCollocation if derivatives.system.varying_slots else NeutralCollocation
        return kind(derivatives, parameters, self.mesh, profile, self.logarithmic, self.period, causal)

    def forcing(self, causal: bool = False, periods: Floats | None = None) -> Forcing:
        system, profile = internals(self.family.model)[0], self.profile if periods is None else periods
        return Forcing(
            system,
            self.parameters,
            self.mesh,
            profile,
            self.logarithmic,
            self.repeats,
            self.family.spans,
            causal,
        )

    @cached_property
    def collocation(self) -> Collocation:
        return self.collocated(causal=True)

    @cached_property
    def floquet(self) -> Floquet:
        variational = self.collocation.variational(self.sizes)
        if not self.family.is_forced:
            found = floquet(variational, self.mesh.size, len(self.sizes), 1 + len(self.drifts))
            # No mesh shows an essential spectrum on or outside the unit circle.
            is_hidden = isinstance(self.collocation, NeutralCollocation) and self.collocation.gain >= 1
            return replace(found, least_error=1.0) if is_hidden else found
        # No shift in time is a solution, so no multiplier need be 1 and show the error.
        found = floquet(variational, self.mesh.size, len(self.sizes), len(self.drifts))
        return replace(found, least_error=float(self.errors.max()))
