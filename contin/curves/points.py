"""A codimension-two point, as users see it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from contin.arrays import Floats
from contin.equilibria.equilibrium import Equilibrium
from contin.normal_forms.codim2 import Coefficients
from contin.normal_forms.unfoldings import unfolding
from contin.results.base import Columns, Result
from contin.results.deferred import OnDemand
from contin.results.tables import around

TITLES = {
    "double_hopf": "Double Hopf point",
    "generalized_hopf": "Generalized Hopf point",
    "zero_hopf": "Zero-Hopf point",
    "bogdanov_takens": "Bogdanov-Takens point",
    "cusp": "Cusp",
    "turing_hopf": "Turing-Hopf point",
    "double_turing": "Double Turing point",
    "zero_turing": "Zero-Turing point",
    "branch_point": "Degenerate branch point",
}
WITHOUT_ZERO_ROOT = ("double_hopf", "generalized_hopf")
_SHOWN = ("l2", "cubic", "a2", "b2", "s", "theta", "delta")


@dataclass(frozen=True, eq=False, repr=False)
class CodimensionTwoPoint(Result):
    """A point of a curve at which a second condition holds.

    Attributes
    ----------
    kind
        double_hopf, generalized_hopf, zero_hopf, bogdanov_takens or cusp; or branch_point, where a
        transcritical bifurcation changes from forward to backward and a fold curve touches its curve. With
        diffusion also turing_hopf, double_turing, and zero_turing, where mode 0 has a zero root too.
    values
        The two parameters, by name.
    frequencies
        The ω > 0 of the roots ±iω, ascending: two at a double Hopf point.
    coefficients
        Those of the normal form, by name, such as "l2", "a2" and "b2", or "theta" and "delta".
    meaning
        One sentence on what they imply nearby.
    other_unstable
        The number of roots right of the imaginary axis. If it is 0, the point can border the stable region.
    modes
        With diffusion, that of each root on the axis: in the order of `frequencies`, and zero roots last.
    """

    kind: str
    values: dict[str, float]
    equilibrium: Equilibrium
    frequencies: tuple[float, ...]
    other_unstable: int
    modes: tuple[int, ...] = ()
    coefficients: OnDemand[dict[str, Any]] = OnDemand(lambda point: point._unfolding[0])  # noqa: RUF009
    meaning: OnDemand[str] = OnDemand(lambda point: point._unfolding[1])  # noqa: RUF009
    _sizes: Floats | None = None  # the usual ones of the states

    @cached_property
    def _unfolding(self) -> tuple[Coefficients, str]:
        sizes = np.abs(self.equilibrium.state) if self._sizes is None else self._sizes
        return unfolding(
            self.kind, self.equilibrium, self.frequencies, sizes, self.other_unstable, [*self.values]
        )

    @property
    def omega(self) -> float:
        """The lowest frequency; 0 where only zero roots lie on the axis."""
        return min(self.frequencies, default=0.0)

    @property
    def l2(self) -> float:
        """The second Lyapunov coefficient at a generalized Hopf point, and NaN elsewhere."""
        return float(self.coefficients.get("l2", np.nan))

    def _title(self) -> str:
        where = ", ".join(f"{name} = {value:.10g}" for name, value in self.values.items())
        return f"{TITLES[self.kind]} at {where}"

    def _columns(self) -> Columns:
        return point_columns([self], list(self.values))

    def _notes(self) -> list[str]:
        return [self.meaning]

    def _details(self) -> dict[str, Any]:
        state = dict(zip(self.equilibrium.model.states, self.equilibrium.state, strict=True))
        names = ("kind", "values", "frequencies", "coefficients", "meaning", "other_unstable")
        modes = {"modes": self.modes} if self.modes else {}
        return {name: getattr(self, name) for name in names} | {"state": state} | modes


def point_columns(points: Sequence[CodimensionTwoPoint], parameters: Sequence[str]) -> Columns:
    """One row for each point. Columns that would be empty are left out."""
    nan = float("nan")
    frequencies = [(*point.frequencies, nan, nan) for point in points]
    extra = {"omega": [pair[0] for pair in frequencies], "omega2": [pair[1] for pair in frequencies]}
    extra |= {name: [point.coefficients.get(name, nan) for point in points] for name in _SHOWN}
    own = {name: [point.values[name] for point in points] for name in parameters}
    modes = [" and ".join(map(str, point.modes)) for point in points]
    return around(
        {"kind": [point.kind for point in points]} | ({"modes": modes} if any(modes) else {}),
        own,
        {name: column for name, column in extra.items() if any(cell == cell for cell in column)}
        | {"other_unstable": [point.other_unstable for point in points]},
    )
