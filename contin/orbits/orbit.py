"""One periodic orbit, and the special points and ends of a branch of them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from contin.arrays import Complexes, Floats
from contin.continuation.problem import Node
from contin.errors import InputError, unknown_name
from contin.model.model import Model
from contin.orbits.cycle import Cycle
from contin.orbits.floquet import by_modulus
from contin.results.base import Columns, Result
from contin.results.tables import Table, format_cell

_MULTIPLIERS_SHOWN, _TIMES_PER_INTERVAL = 6, 32
# A state that stays at zero shows rounding noise of either sign, far below this part of its level.
_ZERO = 1e-13
# Past this relative error an orbit says that it is less accurate than usual.
DOUBTFUL_ERROR = 1e-5


class _ByState(dict[str, float]):
    def __missing__(self, name: str) -> float:
        raise unknown_name("state", name, self)


@dataclass(frozen=True, eq=False, repr=False)
class Orbit(Result):
    """A periodic solution. `orbit(t)` gives the states at any times, so it can be a simulation's history.

    Attributes
    ----------
    model, parameter, value
        The model at this orbit's parameter values; the parameter that was varied, and its value.
    minimum, maximum, mean
        By state name, over the whole period and not only at the mesh's nodes.
    multipliers
        The dominant Floquet multipliers by falling modulus, the trivial ones included.
    trivial
        The places in `multipliers` of those that are 1 in theory: one, and one for each conserved total.
    multiplier_error
        How far the trivial multipliers are from 1.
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
    _node: Node[Cycle] = field(repr=False)

    @property
    def stable(self) -> bool:
        """Whether the orbit is known to attract. See `stability` for the undecided case."""
        return self.stability == "stable"

    @property
    def t(self) -> Floats:
        """Times from 0 to the period, closer together where the orbit changes fast."""
        edges = self.period * self._node.data.mesh.edges
        return np.append(np.linspace(edges[:-1], edges[1:], _TIMES_PER_INTERVAL, endpoint=False).T, edges[-1])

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
        cycle = self._node.data
        coordinates = cycle.mesh.stencil(times.ravel() / self.period % 1).values(cycle.profile)
        return cycle.states_of(coordinates).reshape(*times.shape, len(self.model.states))

    def _title(self) -> str:
        verdict = "stability undecided" if self.stability == "undecided" else self.stability
        return f"Periodic orbit at {self.parameter} = {self.value:.10g}: period {self.period:.10g}, {verdict}"

    def _columns(self) -> Columns:
        return {"t": self.t, **dict(zip(self.model.states, self(self.t).T, strict=True))}

    def _shown(self) -> Table:
        extremes = {name: list(getattr(self, name).values()) for name in ("minimum", "maximum", "mean")}
        return Table({"state": self.model.states, **extremes})

    def _notes(self) -> list[str]:
        shown = self.multipliers[: max(_MULTIPLIERS_SHOWN, self.unstable_count + 2)]
        cells = [format_cell(value) + " (trivial)" * (i in self.trivial) for i, value in enumerate(shown)]
        notes = ["Multipliers: " + ", ".join(cells + ["..."] * (len(shown) < len(self.multipliers)))]
        if self.negative_states:
            notes.append(f"Below zero for part of the period: {', '.join(self.negative_states)}.")
        return notes + self._doubts()

    def _doubts(self) -> list[str]:
        doubts = []
        if self.stability == "undecided":
            doubts.append(
                "The multipliers do not decide stability: one may lie on the unit circle, as far as their "
                f"accuracy tells. The trivial one is {self.multiplier_error:.1g} from 1."
            )
        if self.error > DOUBTFUL_ERROR:
            doubts.append(f"The orbit is accurate only to about {self.error:.1g}.")
        return doubts

    def _details(self) -> dict[str, Any]:
        public = {name: value for name, value in vars(self).items() if name not in ("model", "_node")}
        return {**public, "stable": self.stable, "parameters": self.model.parameters}


def orbit_of(node: Node[Cycle], error: float | None = None) -> Orbit:
    cycle, family, floquet = node.data, node.data.family, node.data.floquet
    names = family.model.states
    extrema = cycle.extrema
    is_noise = np.abs(extrema) <= _ZERO * np.maximum(cycle.sizes, family.levels)
    low, high = np.where(is_noise & ~cycle.logarithmic, 0.0, extrema)
    multipliers = by_modulus(np.concatenate([floquet.trivial, floquet.others]))
    trivial = np.flatnonzero(multipliers == floquet.trivial[0])[: len(floquet.trivial)]

    def by_state(values: Floats) -> _ByState:
        return _ByState(zip(names, values.tolist(), strict=True))

    return Orbit(
        model=family.model.with_parameters(**{family.parameter: cycle.value}),
        parameter=family.parameter,
        value=cycle.value,
        period=cycle.period,
        minimum=by_state(low),
        maximum=by_state(high),
        mean=by_state(cycle.mesh.quadrature @ cycle.states),
        multipliers=multipliers,
        trivial=tuple(trivial.tolist()),
        multiplier_error=floquet.error,
        stability=floquet.stability,
        unstable_count=floquet.unstable_count,
        negative_states=tuple(names[index] for index in np.flatnonzero(low < 0)),
        error=float(cycle.errors.max()) if error is None else error,
        _node=node,
    )


@dataclass(frozen=True, eq=False, repr=False)
class OrbitPoint(Result):
    """A bifurcation of `orbit`: `kind` is "fold", "period_doubling", "torus" or "branch_point"."""

    kind: str
    orbit: Orbit

    @property
    def parameter(self) -> str:
        return self.orbit.parameter

    @property
    def value(self) -> float:
        return self.orbit.value

    @property
    def values(self) -> dict[str, float]:
        return {self.parameter: self.value}

    @property
    def period(self) -> float:
        return self.orbit.period

    @property
    def multiplier(self) -> complex:
        """The multiplier on the unit circle; of a conjugate pair, the upper one."""
        others = np.delete(self.orbit.multipliers, self.orbit.trivial)
        critical = others[np.abs(np.abs(others) - 1).argmin()]
        return complex(critical.real, abs(critical.imag))

    def _title(self) -> str:
        name = {"period_doubling": "Period doubling", "torus": "Torus point"}.get(self.kind)
        name = name or self.kind.replace("_", " ").capitalize()
        return f"{name} of orbits at {self.parameter} = {self.value:.10g}"

    def _columns(self) -> Columns:
        return {
            name: [getattr(self, name)] for name in ("kind", "parameter", "value", "period", "multiplier")
        }

    def _details(self) -> dict[str, Any]:
        row = {name: column[0] for name, column in self._columns().items()}
        return {**row, "minimum": self.orbit.minimum, "maximum": self.orbit.maximum}


# For each kind of end: whether it is a true end, and what is said of the branch.
_ENDS = {
    "range": (True, "reaches the end of the range"),
    "hopf": (True, "shrinks to a Hopf point"),
    "period_doubling": (True, "meets orbits of half the period, at their period doubling"),
    "closed": (True, "closes on itself"),
    "period_diverges": (True, "ends where the period diverges, near a homoclinic or heteroclinic loop"),
    "max_period": (True, "passes max_period"),
    "unbounded": (False, "grows without bound"),
    "underflow": (
        False,
        "stops since a state's minimum is below 1e-260, near the least that numbers can hold",
    ),
    "vertical": (False, "is vertical: orbits of every size exist at one value, as in a linear model"),
    "pole": (
        True,
        "has left the positive states, and nears a singularity of the equations such as a denominator's zero",
    ),
    "crowded": (
        False,
        "stops since the multipliers are now too many to follow quickly (to go on, start from that orbit)",
    ),
    "degenerate": (
        False,
        "stops beside a degenerate Hopf point, where several branches may be born (start from a simulation)",
    ),
    "drift": (False, "stops since a total that is conserved at rest drifts on an oscillation"),
    "unresolved": (False, "stops since the finest mesh no longer resolves the orbit"),
    "stalled": (False, "stops since Newton's method fails even with the smallest step"),
    "max_steps": (False, "stops after max_steps steps (raise it to go on)"),
}


@dataclass(frozen=True, eq=False, repr=False)
class OrbitEnd(Result):
    """Where and why a branch of orbits ends. It is `complete` unless the computation gave up."""

    kind: str
    parameter: str
    value: float
    period: float

    @property
    def complete(self) -> bool:
        return _ENDS[self.kind][0]

    @property
    def reason(self) -> str:
        place = f"At {self.parameter} = {self.value:.10g}, with period {self.period:.6g}"
        return f"{place}, the branch {_ENDS[self.kind][1]}."

    def _title(self) -> str:
        return self.reason

    def _columns(self) -> Columns:
        return {name: [value] for name, value in vars(self).items()}

    def _details(self) -> dict[str, Any]:
        return {**vars(self), "complete": self.complete}
