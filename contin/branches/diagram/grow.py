"""The whole bifurcation diagram of a model's equilibria in one parameter."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from contin.arrays import Bools, Floats
from contin.branches.diagram.result import Diagram
from contin.branches.follow import trace_branch
from contin.branches.result import Branch
from contin.epidemic.reproduction import reproduction_number
from contin.equilibria.equilibrium import Equilibrium
from contin.equilibria.search.listing import equilibria_and_doubts, state_box
from contin.equilibria.steady import BACKWARD_ERROR, SteadyEquations
from contin.errors import ContinError, ConvergenceError, InputError, finite_interval, warn
from contin.model.kinds import checks_kinds
from contin.model.model import Model, require_model
from contin.normal_forms.points import BranchPoint, SpecialPoint
from contin.normal_forms.reduction import Reduction

# Where in the range all equilibria are sought. Uneven shares avoid the round values at which models
# are often singular, and the outer ones lie just inside the ends.
_SECTIONS = (0.5137, 0.0001, 0.9999, 0.0213, 0.1291, 0.2609, 0.3847, 0.6353, 0.7561, 0.8783)
# Points are the same if they agree to this part of each state's size, and of the range.
_SAME = 1e-6
_MOST_BRANCHES = 40
# On a branch as flat as p = 1 + x^10, a branch point may be placed this share of the states away.
_FLAT_REACH = 0.3
# Inverse iteration leaves less than this in a component of a null vector that should be zero.
_NOT_INVOLVED = 1e-25


@checks_kinds
def bifurcation_diagram(
    model: Model,
    parameter: str,
    interval: tuple[float, float],
    *,
    infected: Sequence[str] | None = None,
    bounds: Any = None,
    guess: Any = None,
) -> Diagram:
    """Every branch of equilibria over a range of one parameter, with stability and special points.

    Branches start from all the equilibria at ten values of the parameter, and from every branch point.

    Parameters
    ----------
    infected
        The infected states. With them the diagram holds R0 too, and can be drawn against it.
    bounds, guess
        As for `find_equilibria`. A branch is followed until it leaves the bounds.
    """
    parameter = require_model(model).parameter_name(parameter)
    interval = finite_interval(interval, f"The range of {parameter}")
    growth = _Growth(parameter, interval, state_box(model, bounds))
    seeds: list[Equilibrium] = []
    exact = True
    for share in _SECTIONS:
        section = model.with_parameters(**{parameter: interval[0] + share * (interval[1] - interval[0])})
        found, doubts = equilibria_and_doubts(section, growth.box, guess)
        seeds += found
        growth.doubts += doubts
        exact &= found.method == "elimination"
    with np.errstate(all="ignore"):
        for seed in sorted(seeds, key=lambda seed: np.count_nonzero(seed.state)):
            growth.add(seed)
        growth.switch_branches()
    points = growth.special_points()
    with_totals = seeds[0] if seeds and len(seeds[0].conserved) else model
    r0 = None if infected is None else reproduction_number(with_totals, infected)
    rows = [model.state_index(name) for name in r0.infected] if r0 else []
    directions = [_direction(point, rows) for point in points]
    doubts = list(dict.fromkeys(growth.doubts + [doubt for each in growth.branches for doubt in each.doubts]))
    if doubts:
        warn(" ".join(doubts))
    inside = [growth.is_inside(branch.states, branch) for branch in growth.branches]
    return Diagram(
        model, parameter, interval, growth.branches, points, tuple(doubts), directions, inside, exact, r0
    )


class _Growth:
    """The branches so far. None is followed twice."""

    def __init__(self, parameter: str, interval: tuple[float, float], box: Floats) -> None:
        self._parameter, self._interval, self.box = parameter, interval, box
        self.branches: list[Branch] = []
        self.doubts: list[str] = []
        self._failures: set[bytes] = set()

    def add(self, start: Equilibrium, direction: Floats | None = None) -> bool:
        """Follow the branch from `start`, and say whether it is a new one."""
        if direction is None and self._is_known(start.model.parameters[self._parameter], start.state):
            return False
        if len(self.branches) >= _MOST_BRANCHES:
            self.doubts.append(f"Only the first {_MOST_BRANCHES} branches were followed. Narrow the bounds.")
            return False
        try:
            branch = trace_branch(start, self._parameter, self._interval, direction, box=self.box)
        except (ConvergenceError, InputError) as error:
            if (face := (start.state == 0).tobytes()) not in self._failures:  # else the same branch again
                self._failures.add(face)
                shown = np.array2string(start.state, separator=", ", threshold=12)
                self.doubts.append(f"The branch through {shown} is missing. {error}")
            return False
        if _is_vertical(branch) and any(_is_vertical(old) and _spans(old, branch) for old in self.branches):
            return False
        rows = np.flatnonzero(self.is_inside(branch.states, branch))
        # Beside a branch point the parameter does not pin the state down, so only other rows are compared.
        meetings = [point.value for point in branch.branch_points] + [*branch.values[[0, -1]]]
        clear = np.abs(branch.values[rows, None] - meetings).min(axis=1) > _SAME * np.abs(branch.values[rows])
        rows = rows[clear] if clear.any() else rows
        if all(self._is_known(branch.values[row], branch.states[row]) for row in rows):
            return False
        self.branches.append(branch)
        return True

    def switch_branches(self) -> None:
        """At each branch point that only one branch passes, follow the other."""
        for branch in self.branches:  # grows as it is read
            for point in branch.branch_points:
                if (
                    self.is_inside(point.equilibrium.state, branch)
                    and len(list(self._copies(point, branch))) < 2
                    and not any(self._ends_at(other, point) for other in self.branches if other is not branch)
                ):
                    tangents = Reduction(point).tangents()
                    if not tangents:
                        self.doubts.append(
                            f"The branch point at {self._parameter} = {point.value:.10g} is not a simple "
                            "crossing, so branches that leave it may be missing."
                        )
                    # The tangent with less of the parameter in it is usually the new one.
                    tangents.sort(key=lambda tangent: abs(tangent[-1]) / np.linalg.norm(tangent))
                    any(self.add(point.equilibrium, tangent) for tangent in tangents)

    def special_points(self) -> list[SpecialPoint]:
        """Those in the box, by value. Of a branch point's copies, the one with exact zeros is kept."""
        points: list[SpecialPoint] = []
        for branch in self.branches:
            for point in branch.special_points:
                best = min(
                    self._copies(point, branch), key=lambda copy: np.count_nonzero(copy.equilibrium.state)
                )
                if best is point and self.is_inside(point.equilibrium.state, branch):
                    points.append(point)
        return sorted(points, key=lambda point: point.value)

    def is_inside(self, states: Floats, branch: Branch) -> Bools:
        slack = _SAME * _sizes(branch)
        return np.asarray(
            ((self.box[:, 0] - slack <= states) & (states <= self.box[:, 1] + slack)).all(axis=-1)
        )

    def _copies(self, point: SpecialPoint, home: Branch) -> Iterator[SpecialPoint]:
        """The point itself and, for a branch point, its like on other branches."""
        for branch in self.branches:
            if branch is home:
                yield point
            elif isinstance(point, BranchPoint):
                sizes = np.maximum(_sizes(home), _sizes(branch))
                yield from (other for other in branch.branch_points if self._is_same(point, other, sizes))

    def _ends_at(self, branch: Branch, point: BranchPoint) -> bool:
        """Whether the branch stops there, as it must if it holds a term such as x^2.5."""
        is_level = np.abs(branch.values[[0, -1]] - point.value) <= _SAME * abs(point.value)
        is_near = np.abs(branch.states[[0, -1]] - point.equilibrium.state) <= _FLAT_REACH * _sizes(branch)
        return bool((is_level & is_near.all(axis=1)).any())

    def _is_same(self, point: BranchPoint, other: BranchPoint, sizes: Floats) -> bool:
        """Where two branches meet, a state is fixed only to the square root of rounding, or a higher root."""
        if abs(other.value - point.value) > _SAME * (self._interval[1] - self._interval[0]):
            return False
        here = point.equilibrium
        apart = other.equilibrium.state - here.state
        if (np.abs(apart) <= np.sqrt(_SAME) * sizes).all():
            return True
        equations = SteadyEquations(here.model, here.state, here.conserved)
        imbalance = equations.imbalance(here.state + 0.382 * apart, equations.parameters)
        return bool(((np.abs(apart) <= _FLAT_REACH * sizes) & (np.abs(imbalance) <= BACKWARD_ERROR)).all())

    def _is_known(self, value: float, state: Floats) -> bool:
        for branch in self.branches:
            slack = _SAME * (np.abs(state) + _SAME * _sizes(branch))
            try:
                if any((np.abs(found.state - state) <= slack).all() for found in branch.equilibria_at(value)):
                    return True
            except ContinError:
                continue
        return False


def _sizes(branch: Branch) -> Floats:
    """Each state's typical size. The median is not swayed by an end that runs off to infinity."""
    return np.asarray(np.median(np.abs(branch.states), axis=0))


def _is_vertical(branch: Branch) -> bool:
    """Whether it is a line of equilibria at one value, as where two strains have the same R0."""
    return bool(np.ptp(branch.values) <= _SAME * np.abs(branch.values).max())


def _spans(branch: Branch, other: Branch) -> bool:
    """Whether the middle of the other lies within this one's range, in the parameter and in each state."""
    points, others = (np.column_stack([each.states, each.values]) for each in (branch, other))
    middle, slack = others.mean(axis=0), _SAME * np.abs(points).max(axis=0)
    return bool(((points.min(axis=0) - slack <= middle) & (middle <= points.max(axis=0) + slack)).all())


def _direction(point: SpecialPoint, infected: list[int]) -> str | None:
    """Forward or backward, where states that were zero invade; None at any other point.

    With the invaders' part of q positive, ż = az² is backward if a > 0 (Castillo-Chavez and Song, Math.
    Biosci. Eng. 1, 2004).
    """
    if not isinstance(point, BranchPoint):
        return None
    state = point.equilibrium.state
    invaders = (state == 0) & (np.abs(point.q) > _NOT_INVOLVED)
    signs = set(np.sign(point.q[invaders]))
    if len(signs) != 1 or (infected and (state[infected].any() or not invaders[infected].any())):
        return None
    return (
        "degenerate" if point.degeneracy else "backward" if point.coefficient * signs.pop() > 0 else "forward"
    )
