"""One periodic orbit as a result, and the way from the collocation to it and back."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from contin.arrays import Bools, Complexes, Floats
from contin.continuation.problem import Node
from contin.errors import ConvergenceError, InputError, unknown_name
from contin.model.model import Model, internals, is_forced
from contin.model.reads import Reads
from contin.orbits.collocation.conditions import AUTONOMOUS, FORCED
from contin.orbits.collocation.cycle import Condition, Cycle, Family
from contin.orbits.collocation.floquet import by_modulus
from contin.orbits.collocation.mesh import Mesh
from contin.orbits.collocation.pinned import CLEARANCE, NARROWEST, PinnedMesh, Pins
from contin.orbits.collocation.residual import states_of
from contin.orbits.collocation.totals import held_totals
from contin.results.base import Columns, Result
from contin.results.tables import Table, format_cell

# A kernel's tail is cut after about 35 e-foldings. Modes that fall by so many in that time are clear of it.
_TAIL_DECAYS = 20.0
_MULTIPLIERS_SHOWN, _TIMES_PER_INTERVAL = 6, 32
_SUMMARIES = ("minimum", "maximum", "mean")
# A state that stays at zero shows rounding noise of either sign, of a few ε = 2e-16 times its level.
_ZERO = 1e-13
# Past this relative error, the loosest tolerance, an orbit says that it is less accurate than usual.
DOUBTFUL_ERROR = 1e-5


class _ByState(dict[str, float]):
    def __missing__(self, name: str) -> float:
        raise unknown_name("state", name, self)


@dataclass(frozen=True, eq=False)
class OrbitProfile:
    """What an orbit keeps, to be evaluated and continued. These names are part of the file format.

    `coordinates` (intervals, degree + 1, states) are the states, or their logarithms, at the Lobatto nodes
    between `edges`, which are in periods. Each interval has both its ends, so that a jump can be held too.
    `tangent` and the rates are the direction of the orbit's curve. The rest is as in `Family`.
    """

    edges: Floats
    coordinates: Floats
    logarithmic: Bools
    tangent: Floats
    log_period_rate: float
    parameter_rates: dict[str, float]
    parameter_scales: dict[str, float]
    amplitudes: Floats
    levels: Floats
    conserved: Floats
    totals: Floats
    pins: Pins | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Orbit(Result):
    """A periodic solution. `orbit(t)` gives the states at any times, so it can be a simulation's history.

    Attributes
    ----------
    model, parameter, value
        The model at this orbit's parameter values; the parameter that was varied, and its value.
        From `find_orbit` those are "" and NaN.
    minimum, maximum, mean
        By state name, over the whole period and not only at the mesh's nodes.
    multipliers
        The dominant Floquet multipliers by falling modulus, the trivial ones included.
    trivial
        The places in `multipliers` of those that are 1 in theory: one for each conserved total,
        and one more unless the model has seasons or pulses.
    multiplier_error
        How far the trivial multipliers are from 1. With seasons or pulses, an estimate of the others' error.
    stability
        "stable", "unstable", or "undecided" if a multiplier is too near the unit circle for the accuracy.
    unstable_count
        How many multipliers are clearly outside the unit circle.
    negative_states
        The names of the states that go below zero.
    error
        An estimate of the profile's error, relative to each state's amplitude, or to its value if smaller.
    """

    model: Model
    parameter: str
    value: float
    period: float
    minimum: dict[str, float]
    maximum: dict[str, float]
    mean: dict[str, float]
    multipliers: Complexes
    trivial: tuple[int, ...]
    multiplier_error: float
    stability: str
    unstable_count: int
    negative_states: tuple[str, ...]
    error: float
    _profile: OrbitProfile = field(repr=False)

    def __post_init__(self) -> None:
        for name in _SUMMARIES:
            object.__setattr__(self, name, _ByState(getattr(self, name)))

    @property
    def stable(self) -> bool:
        """Whether the orbit is known to attract. See `stability` for the undecided case."""
        return self.stability == "stable"

    @property
    def t(self) -> Floats:
        """Times from 0 to the period, closer together where the orbit changes fast."""
        edges = self.period * self._profile.edges
        if (pins := self._profile.pins) is None:
            return np.append(
                np.linspace(edges[:-1], edges[1:], _TIMES_PER_INTERVAL, endpoint=False).T, edges[-1]
            )
        wide = np.diff(edges) > _TIMES_PER_INTERVAL * CLEARANCE * self.period
        times = np.linspace(edges[:-1][wide], edges[1:][wide], _TIMES_PER_INTERVAL, endpoint=False)
        before_pulses = self.period * (np.arange(1, pins.repeats + 1) / pins.repeats - CLEARANCE)
        return np.sort(np.concatenate([times.ravel(), before_pulses, [self.period]]))

    def __getitem__(self, name: str) -> Floats:
        """One state at the times `t`."""
        return self(self.t)[:, self.model.state_index(name)]

    def __call__(self, t: Any) -> Floats:
        """The states at a time, shape (n,), or at an array of times, shape (..., n)."""
        try:
            times = np.asarray(t, dtype=float)
        except (TypeError, ValueError, RuntimeError):
            times = np.array(np.nan)
        if not np.isfinite(times).all():
            raise InputError(f"An orbit is evaluated at finite times, not at {t!r}.")
        kept = self._profile
        phases = times.ravel() / self.period % 1
        if kept.pins is not None:  # a time within rounding of a pulse comes after it
            pulses = np.round(phases * kept.pins.repeats) / kept.pins.repeats
            phases = np.where(np.abs(phases - pulses) < 4 * NARROWEST, pulses + NARROWEST / 4, phases)
        coordinates = Mesh(kept.edges).at(phases, _at_nodes(kept.coordinates))
        return states_of(coordinates, kept.logarithmic).reshape(*times.shape, len(self.model.states))

    def _title(self) -> str:
        verdict = "stability undecided" if self.stability == "undecided" else self.stability
        place = f" at {self.parameter} = {self.value:.10g}" if self.parameter else ""
        return f"Periodic orbit{place}: period {self.period:.10g}, {verdict}"

    def _columns(self) -> Columns:
        return {"t": self.t, **dict(zip(self.model.states, self(self.t).T, strict=True))}

    def _shown(self) -> Table:
        extremes = {name: list(getattr(self, name).values()) for name in _SUMMARIES}
        return Table({"state": self.model.states, **extremes})

    def _notes(self) -> list[str]:
        shown = self.multipliers[: max(_MULTIPLIERS_SHOWN, self.unstable_count + 2)]
        cells = [format_cell(value) + " (trivial)" * (i in self.trivial) for i, value in enumerate(shown)]
        notes = ["Multipliers: " + ", ".join(cells + ["..."] * (len(shown) < len(self.multipliers)))]
        system, derivatives, parameters = internals(self.model)
        if system.kernels and (least := _least_multiplier(derivatives.reads(parameters), self.period)):
            notes.append(
                f"A kernel's tail hides multipliers below {least:.2g}: any shown there is only as small."
            )
        if self.negative_states:
            notes.append(f"Below zero for part of the period: {', '.join(self.negative_states)}.")
        for law, total in zip(self._profile.conserved, self._profile.totals, strict=True):
            if is_forced(self.model) and np.count_nonzero(law) == 1:
                name = self.model.states[int(np.abs(law).argmax())]
                if abs(total) > DOUBTFUL_ERROR * abs(self.mean[name]):
                    notes.append(f"The history left {total:.6g} in {name}, which no flow takes out.")
        return notes + self._doubts()

    def _doubts(self) -> list[str]:
        doubts = []
        if self.stability == "undecided":
            doubts.append(
                "The multipliers do not decide stability: one may lie on the unit circle, as far as their "
                "accuracy tells. "
                + (
                    f"Their error is about {self.multiplier_error:.1g}."
                    if is_forced(self.model)
                    else f"The trivial one is {self.multiplier_error:.1g} from 1."
                )
            )
        if self.error > DOUBTFUL_ERROR:
            doubts.append(f"The orbit is accurate only to about {self.error:.1g}.")
        return doubts

    def _details(self) -> dict[str, Any]:
        public = {name: value for name, value in vars(self).items() if name not in ("model", "_profile")}
        return {**public, "stable": self.stable, "parameters": self.model.parameters}


def _named(names: tuple[str, ...], values: Floats) -> dict[str, float]:
    return dict(zip(names, values.tolist(), strict=True))


def _least_multiplier(reads: Reads, period: float) -> float:
    """Smaller ones belong to the cut in an infinite kernel's tail, and not to the orbit."""
    return (
        float(np.exp(period * max(reads.edge, -_TAIL_DECAYS / reads.window))) if reads.edge > -np.inf else 0.0
    )


def orbit_of(node: Node[Cycle], error: float | None = None) -> Orbit:
    cycle, family, floquet = node.data, node.data.family, node.data.floquet
    names = family.model.states
    extrema = cycle.extrema
    is_noise = np.abs(extrema) <= _ZERO * np.maximum(cycle.sizes, family.levels)
    low, high = np.where(is_noise & ~cycle.logarithmic, 0.0, extrema)
    multipliers = by_modulus(np.concatenate([floquet.trivial, floquet.others]))
    if internals(family.model)[0].kernels:
        least = _least_multiplier(internals(family.model)[1].reads(cycle.parameters), cycle.period)
        multipliers = multipliers[: max(int((np.abs(multipliers) > least).sum()), len(floquet.trivial) + 1)]
    trivial = np.flatnonzero(np.isin(multipliers, floquet.trivial))[: len(floquet.trivial)]
    return Orbit(
        model=model_of(cycle),
        parameter=family.parameters[-1],
        value=float(cycle.values[-1]),
        period=cycle.period,
        minimum=_named(names, low),
        maximum=_named(names, high),
        mean=_named(names, cycle.mesh.quadrature @ cycle.states),
        multipliers=multipliers,
        trivial=tuple(trivial.tolist()),
        multiplier_error=floquet.error,
        stability=floquet.stability,
        unstable_count=floquet.unstable_count,
        negative_states=tuple(names[index] for index in np.flatnonzero(low < 0)),
        error=float(cycle.errors.max()) if error is None else error,
        _profile=kept_profile(node),
    )


def orbit_of_model(model: Model, node: Node[Cycle], error: float) -> Orbit:
    """For a node that was solved with a spare parameter: an orbit on no branch."""
    if (collocation := node.data.collocation).barrier == "negative_delay" and collocation.clearance < 0:
        raise ConvergenceError("A delay turns negative on the only periodic solution that was found.")
    orbit = orbit_of(node, error)
    profile = replace(orbit._profile, parameter_rates={}, parameter_scales={})
    return replace(orbit, model=model, parameter="", value=np.nan, _profile=profile)


def model_of(cycle: Cycle) -> Model:
    return cycle.family.model.with_parameters(**_named(cycle.family.parameters, cycle.values))


def kept_profile(node: Node[Cycle]) -> OrbitProfile:
    cycle, family = node.data, node.data.family
    rates = node.tangent[-1 - len(family.parameters) :]
    # An absent class stays absent in a simulation from the orbit only if it has no rounding noise.
    is_present = ~cycle.absent | (not family.is_forced)
    may_move = len(family.totals) and not family.is_forced
    return OrbitProfile(
        edges=cycle.mesh.edges,
        coordinates=cycle.mesh.by_interval(cycle.profile * is_present),
        logarithmic=cycle.logarithmic,
        tangent=cycle.mesh.by_interval(cycle.profile_of(node.tangent)),
        log_period_rate=float(rates[0]),
        parameter_rates=_named(family.parameters, rates[1:]),
        parameter_scales=_named(family.parameters, family.spans),
        amplitudes=family.amplitudes,
        levels=family.levels,
        conserved=family.conserved,
        totals=held_totals(family).values_at(model_of(cycle)) if may_move else family.totals,
        pins=cycle.mesh.pins if isinstance(cycle.mesh, PinnedMesh) else None,
    )


def node_of_orbit(orbit: Orbit) -> Node[Cycle]:
    return node_of_profile(
        orbit.model, orbit.period, orbit._profile, FORCED if is_forced(orbit.model) else AUTONOMOUS
    )


def node_of_profile(
    model: Model, period: float, kept: OrbitProfile, conditions: tuple[Condition, ...]
) -> Node[Cycle]:
    spans = np.array([kept.parameter_scales[name] for name in kept.parameter_rates])
    shared = kept.conserved, kept.totals, kept.amplitudes, kept.levels
    family = Family(model, tuple(kept.parameter_rates), spans, *shared, conditions)
    mesh, (system, _, parameters) = Mesh(kept.edges), internals(model)
    if kept.pins is not None:
        mesh = PinnedMesh(kept.edges, system, parameters, family.active, kept.pins)
    cycle = family.cycle(mesh, kept.logarithmic, _at_nodes(kept.coordinates), period)
    rates = [*kept.parameter_rates.values()]
    return cycle.node(family.unknowns(_at_nodes(kept.tangent), kept.log_period_rate, rates))


def _at_nodes(by_interval: Floats) -> Floats:
    return by_interval[:, :-1].reshape(-1, by_interval.shape[-1])
