"""The special points and the ends of a branch of periodic orbits."""

from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from contin.orbits.branch.crossing import invaders
from contin.orbits.orbit import Orbit, node_of_orbit
from contin.results.base import Columns, Result

# The kinds of point that are not special: an orbit of the branch, and the limit at which it is born.
REGULAR, LIMIT = "regular", "limit"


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

    @property
    def invaders(self) -> tuple[str, ...]:
        """At a branch point of a forced model, the absent states that can begin to grow."""
        return self._invaders

    @cached_property
    def _invaders(self) -> tuple[str, ...]:
        if self.kind != "branch_point" or not (node := node_of_orbit(self.orbit)).data.family.is_forced:
            return ()
        return tuple(compress(self.orbit.model.states, invaders(node)))

    def _title(self) -> str:
        if self.invaders:
            return f"Invasion by {', '.join(self.invaders)} at {self.parameter} = {self.value:.10g}"
        name = {"period_doubling": "Period doubling", "torus": "Torus point"}.get(self.kind)
        name = name or self.kind.replace("_", " ").capitalize()
        return f"{name} of orbits at {self.parameter} = {self.value:.10g}"

    def _columns(self) -> Columns:
        names = "kind", "parameter", "value", "period", "multiplier"
        return {name: [getattr(self, name)] for name in names}

    def _details(self) -> dict[str, Any]:
        row = {name: column[0] for name, column in self._columns().items()}
        return {**row, "minimum": self.orbit.minimum, "maximum": self.orbit.maximum}


# What is said of the branch at each kind of end: the true ends, and then those where the computation gave up.
_TRUE_ENDS = {
    "range": "reaches the end of the range",
    "hopf": "shrinks to a Hopf point",
    "period_doubling": "meets orbits of half the period, at their period doubling",
    "closed": "closes on itself",
    "invasion": "is born where an absent class invades",
    "branch_point": "leaves another branch, at a branch point",
    "dies_out": "ends as a class dies out, beside the point where it invades",
    "period_diverges": "ends where the period diverges, near a homoclinic or heteroclinic loop",
    "max_period": "passes max_period",
    "negative_delay": "ends where a delay turns negative on the orbit",
    "pole": "has left the positive states, and nears a singularity of the equations such as a "
    "denominator's zero",
}
_ENDS = _TRUE_ENDS | {
    "sawtooth": "stops since its multipliers are lost in rounding, as when a delay grows as fast as time",
    "essential": "stops since the essential spectrum of its neutral terms nears the unit circle",
    "unbounded": "grows without bound",
    "underflow": "stops since a state's minimum is below 1e-260, near the least that numbers can hold",
    "vertical": "is vertical: orbits of every size exist at one value, as in a linear model",
    "crowded": "stops since the multipliers are now too many to follow quickly (to go on, start from that "
    "orbit)",
    "degenerate": "stops beside a degenerate Hopf point, where several branches may be born (start from a "
    "simulation)",
    "drift": "stops since a total that is conserved at rest drifts on an oscillation",
    "unresolved": "stops since the finest mesh no longer resolves the orbit",
    "stalled": "stops since Newton's method fails even with the smallest step",
    "max_steps": "stops after max_steps steps (raise it to go on)",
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
        return self.kind in _TRUE_ENDS

    @property
    def reason(self) -> str:
        place = f"At {self.parameter} = {self.value:.10g}, with period {self.period:.6g}"
        return f"{place}, the branch {_ENDS[self.kind]}."

    def _title(self) -> str:
        return self.reason

    def _columns(self) -> Columns:
        return {name: [value] for name, value in vars(self).items()}

    def _details(self) -> dict[str, Any]:
        return {**vars(self), "complete": self.complete}
