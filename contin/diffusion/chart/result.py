"""The chart and the curves of a constant state with diffusion, as users see them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from contin.arrays import Floats
from contin.charts.chart import StabilityChart
from contin.charts.probes import MARGINAL, UNKNOWN, Probes
from contin.charts.regions import meaning
from contin.curves.problem import CurveProblem
from contin.curves.result import BifurcationCurve
from contin.diffusion.chart.problems import MODE_KINDS, ModeSpace
from contin.diffusion.modes.spectrum import higher_modes
from contin.equilibria.space import ParameterSpace
from contin.results.base import Columns
from contin.results.tables import around


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ModalCurve(BifurcationCurve):
    """A `BifurcationCurve` of the mode cos(kπx/length), with k = `mode`.

    Above mode 0, one of branch points is a Turing curve. `other_unstable` counts the roots of all modes.
    """

    mode: int

    def _problem(self) -> CurveProblem:
        uniform = super()._problem()
        if not self.mode:
            return uniform
        return MODE_KINDS[self.kind](ModeSpace(uniform.space, self.mode), float(np.median(self.omega)))

    def _name(self) -> str:
        return f"{MODE_KINDS[self.kind].title if self.mode else super()._name()} of mode {self.mode}"

    def _details(self) -> dict[str, Any]:
        return {**super()._details(), "mode": self.mode}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ModalChart(StabilityChart):
    """The `StabilityChart` of a constant state with diffusion. Each curve has its `mode`.

    Attributes
    ----------
    highest_mode
        The highest that was searched. A bound shows that all above it are stable.
    """

    highest_mode: int

    def _counted(self, values: Floats) -> tuple[str, int | None]:
        with np.errstate(all="ignore"):
            return meaning(probes_in_all_modes(self._space, self._reach(values), False).labels[0])

    def _columns(self) -> Columns:
        modes = [getattr(curve, "mode", 0) for curve in self.curves for _ in range(len(curve))]
        return around({}, super()._columns(), {"mode": modes})

    def _notes(self) -> list[str]:
        return [*super()._notes(), f"A bound shows that every mode above {self.highest_mode} is stable."]


def probes_in_all_modes(space: ParameterSpace, points: Floats, skip_saddles: bool = True) -> Probes:
    probes = Probes.at(space, points, skip_saddles)
    counts, rows = probes.counts.copy(), (probes.counts >= 0) | (probes.counts == MARGINAL)
    if rows.any():
        at = space.states(points[rows]), space.parameters(points[rows])
        higher = higher_modes(space.derivatives, *at, np.zeros(rows.sum()))
        total = np.maximum(counts[rows], 0) + higher.unstable_counts
        is_marginal = (total == 0) & ((counts[rows] == MARGINAL) | ~higher.stable)
        counts[rows] = np.where(higher.complete, np.where(is_marginal, MARGINAL, total), UNKNOWN)
    return replace(probes, counts=counts)
