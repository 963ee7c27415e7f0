"""Where a branch of patterns meets a constant state, at a Turing point.

On a grid, rounding blurs that pitchfork, and beyond it lie only shifted or mirrored patterns. So the branch
stops just short of it, and the point itself is found mode by mode.
"""

from contextlib import suppress
from dataclasses import replace
from inspect import unwrap
from typing import Any

import numpy as np

from contin.arrays import Floats
from contin.branches.follow import trace_branch
from contin.branches.problem import LEFT_THE_BOX, EquilibriumProblem
from contin.branches.result import Branch
from contin.continuation.problem import Step, Stop
from contin.diffusion.grid.domain import Domain
from contin.diffusion.grid.grids import SpectralGrid
from contin.diffusion.grid.profile import strongest_mode
from contin.diffusion.modes.branch import spectra_in_all_modes
from contin.equilibria.solve import find_equilibrium
from contin.errors import ContinError
from contin.normal_forms.points import BranchPoint

# The amplitude, as a share of the states, at which to stop. The root that nears zero is about its square.
_FAINT = 4e-3
# No step takes the amplitude below this share of what it was.
_FADING = 0.3
# The Turing point is sought within this share of the parameter: some hundred times its usual distance.
_NEARBY = 3e-3


class PatternProblem(EquilibriumProblem):
    """For a model that is written out on `count` nodes between no-flux ends."""

    def __init__(self, count: int, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._count = count

    def error_ratio(self, step: Step[Floats]) -> float:
        start, end = self._patterns(step)
        passes = np.linalg.norm(start) > _FAINT and start @ end < _FADING * start @ start
        return np.inf if passes else super().error_ratio(step)

    def stop(self, step: Step[Floats]) -> Stop[Floats] | None:
        start, end = self._patterns(step)
        if np.linalg.norm(start) <= _FAINT and start @ end < start @ start:
            return Stop(LEFT_THE_BOX, None)  # which is no cause for doubt
        return super().stop(step)

    def _patterns(self, step: Step[Floats]) -> Floats:
        return _pattern(np.array([step.start.point[:-1], step.end.point[:-1]]), self._count)


def _pattern(unknowns: Floats, count: int) -> Floats:
    """What varies in space, as a share of each state; its norm is a root mean square over the domain."""
    values = unknowns.reshape(len(unknowns), -1, count)
    sizes = np.abs(values).max(axis=2, keepdims=True)
    shares = (values - values.mean(axis=2, keepdims=True)) / np.where(sizes > 0, sizes, np.inf)
    return np.asarray(shares.reshape(unknowns.shape) / count**0.5)


def with_turing_points(branch: Branch, domain: Domain[SpectralGrid]) -> Branch:
    """The branch on the grid, with each faint end moved onto its Turing point."""
    for row in (0, -1):
        value, count = float(branch.values[row]), domain.grid.count
        if value in branch.interval or np.linalg.norm(_pattern(branch.states[[row]], count)) > _FAINT:
            continue
        if (point := _turing_point(domain, branch.parameter, value, branch.states[row])) is None:
            doubt = f"Near {branch.parameter} = {value:.6g} the pattern fades, but no Turing point was found."
            branch = replace(branch, doubts=(*branch.doubts, doubt))
            continue
        values, states, stable = branch.values.copy(), branch.states.copy(), branch.stable.copy()
        values[row], states[row], stable[row] = point.value, point.equilibrium.state.repeat(count), False
        spans = [
            (point.value if low == value else low, point.value if high == value else high)
            for low, high in branch.stable_intervals
        ]
        points = [*branch.special_points, point] if row else [point, *branch.special_points]
        branch = replace(
            branch, values=values, states=states, stable=stable, stable_intervals=spans, special_points=points
        )
    return branch


def _turing_point(domain: Domain[SpectralGrid], name: str, value: float, faint: Floats) -> BranchPoint | None:
    mode, reach = strongest_mode(domain.evaluate(faint, domain.places)), _NEARBY * (abs(value) or 1.0)
    with suppress(ContinError):
        model = domain.model.with_parameters(**{name: value})
        constant = unwrap(find_equilibrium)(model, domain.by_state(faint).mean(axis=1))
        near = trace_branch(constant, name, (value - reach, value + reach), spectra=spectra_in_all_modes)
        points = [point for point in near.branch_points if point.mode == mode]
        return min(points, key=lambda point: abs(point.value - value), default=None)
    return None
