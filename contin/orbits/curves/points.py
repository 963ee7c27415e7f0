"""A codimension-two point of a periodic orbit, as users see it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from contin.orbits.orbit import Orbit
from contin.results.base import Columns, Result
from contin.results.tables import around

TITLES = {
    "cusp": "Cusp of orbits",
    "resonance_1_1": "1:1 resonance",
    "resonance_1_2": "1:2 resonance",
    "resonance_1_3": "1:3 resonance",
    "resonance_1_4": "1:4 resonance",
    "fold_flip": "Fold-flip point",
    "fold_torus": "Fold-torus point",
    "flip_torus": "Flip-torus point",
    "double_torus": "Double torus point",
}


@dataclass(frozen=True, eq=False, repr=False)
class OrbitCurvePoint(Result):
    """A point of a curve of orbit bifurcations at which a second condition holds.

    Attributes
    ----------
    kind
        cusp; resonance_1_1 to resonance_1_4; or, where two multipliers or pairs are on the unit circle
        together, fold_flip, fold_torus, flip_torus or double_torus. A flip is a period doubling.
    values
        The two parameters, by name.
    other_unstable
        The number of multipliers outside the unit circle.
    """

    kind: str
    values: dict[str, float]
    orbit: Orbit
    other_unstable: int

    @property
    def period(self) -> float:
        return self.orbit.period

    def _title(self) -> str:
        where = ", ".join(f"{name} = {value:.10g}" for name, value in self.values.items())
        return f"{TITLES[self.kind]} at {where}"

    def _columns(self) -> Columns:
        return point_columns([self], list(self.values))

    def _details(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("kind", "values", "period", "other_unstable")}


def point_columns(points: Sequence[OrbitCurvePoint], parameters: Sequence[str]) -> Columns:
    own = {name: [point.values[name] for point in points] for name in parameters}
    after = {name: [getattr(point, name) for point in points] for name in ("period", "other_unstable")}
    return around({"kind": [point.kind for point in points]}, own, after)
