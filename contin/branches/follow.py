"""Continuation of an equilibrium in one parameter, with its stability and special points."""

from bisect import bisect_left
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from contin.arrays import Floats
from contin.branches.events import point_of
from contin.branches.family import BranchFamily
from contin.branches.problem import AT_THE_END, SAME_VALUE, EquilibriumProblem
from contin.branches.result import Branch, RootPaths, path_depth
from contin.branches.spectra import BranchSpectra, spectra_along
from contin.branches.trace import TracedCurve, trace_equilibria
from contin.equilibria.equilibrium import Equilibrium, jacobian_entries
from contin.equilibria.solve import damped_newton
from contin.equilibria.steady import SteadyEquations
from contin.equilibria.zeros import without_noise
from contin.errors import InputError, finite_interval, warn
from contin.model.kinds import checks_kinds
from contin.model.model import Model
from contin.normal_forms.points import SpecialPoint
from contin.results.deferred import Deferred
from contin.roots.tracking.listing import MOST_UNSTABLE, overrun_position
from contin.roots.tracking.tracker import JUMPS, STAYS_ON_AXIS
from contin.stability.convergence import tail_remarks

MAX_STEPS = 2000
_ABOVE_ZERO = 1e-6  # of the range: invisible in a figure, and not yet so stiff that slow roots lose digits
# A total that the parameter breaks is left by this share of the range. The state may then move by this share.
# The first keeps nine digits in the root that leaves zero; the second tells a branch from a jump to another.
_NUDGE, _STILL_NEAR = 1e-7, 1e-2


class _Row(NamedTuple):
    position: float
    point: Floats
    unstable_count: int
    abscissa: float
    stable: bool
    change: int | None  # in the count, at a crossing; None at a snapshot


@checks_kinds
def continue_equilibrium(
    equilibrium: Equilibrium, parameter: str, interval: tuple[float, float], *, max_steps: int = MAX_STEPS
) -> Branch:
    """Follow an equilibrium over a range of one parameter, and find where its stability changes.

    Parameters
    ----------
    equilibrium
        The start. The branch is followed both ways from it, round folds, until it leaves the range. With
        diffusion it may be a branch point, such as a Turing point: the states that leave it are followed.
    parameter
        Any free parameter, a delay or not.
    interval
        (low, high).
    max_steps
        The most steps along the curve of equilibria in each direction.

    Returns
    -------
    Branch
        With every Hopf point, fold and branch point. Anything uncertain is in `doubts`, and is warned of.
    """
    branch = trace_branch(equilibrium, parameter, interval, max_steps=max_steps)
    for doubt in branch.doubts:
        warn(doubt)
    return branch


def trace_branch(
    equilibrium: Equilibrium,
    parameter: str,
    interval: tuple[float, float],
    direction: Floats | None = None,
    max_steps: int = MAX_STEPS,
    box: Floats | None = None,
    spectra: Callable[[BranchFamily], BranchSpectra] = spectra_along,
    problem_type: Callable[..., EquilibriumProblem] = EquilibriumProblem,
) -> Branch:
    """`continue_equilibrium` without warnings.

    At a branch point, `direction` (dx, dp) picks the branch. It ends just outside the states' `box` (n, 2).
    """
    jacobian_entries(equilibrium)
    model = equilibrium.model
    parameter = model.parameter_name(parameter)
    interval = finite_interval(interval, f"The range of {parameter}")
    interval, cut = usable_range(model, parameter, interval)
    with np.errstate(all="ignore"):
        equilibrium = _with_lasting_totals(equilibrium, parameter, interval)
        given, moved = model.parameters[parameter], equilibrium.model.parameters[parameter]
        interval = (
            moved if interval[0] == given else interval[0],
            moved if interval[1] == given else interval[1],
        )
        problem = problem_type(equilibrium, parameter, interval, box)
        traced = trace_equilibria(problem, direction, max_steps)
        family = BranchFamily(problem, traced.curve)
        if problem.only_delays:
            _require_few_unstable(family)
        found = spectra(family)
        rows = _rows(family, found)
        ends = {point.value: _singular_end(problem, traced, point) for _, point in found.points}
        points = [point for _, point in found.points if ends[point.value] is None]
        traced.limits.update({value: end for value, end in ends.items() if end is not None})
        serious, remarks, negative = _sorted_out(
            problem, found.doubts, [point.value for point in points if point.kind != "hopf"]
        )
    along, abscissa = np.array([row.point for row in rows]), np.array([row.abscissa for row in rows])
    with np.errstate(all="ignore"):  # a latent class is empty at τ = 0, and not a rounding error below that
        at_zero, space = along[:, -1] == 0, problem.space
        along[at_zero, :-1] = without_noise(
            problem.equations, along[at_zero, :-1], space.parameters(along[at_zero]), space.sizes
        )
    return Branch(
        model,
        parameter,
        interval,
        along[:, -1].clip(*interval),
        along[:, :-1],
        np.array([row.unstable_count for row in rows]),
        abscissa,
        np.array([row.stable for row in rows]),
        RootPaths(parameter, Deferred(partial(found.paths, -path_depth(abscissa)))),
        points,
        _stable_intervals(rows, found, traced, interval),
        (*traced.doubts, *serious),
        equilibrium.conserved,
        (*cut, *traced.remarks, *remarks, *tail_remarks(model)),
        (*traced.negative_remarks, *negative),
    )


def usable_range(
    model: Model, parameter: str, interval: tuple[float, float]
) -> tuple[tuple[float, float], list[str]]:
    """The range, and a remark if it must start just above zero, as the mean of a memory does."""

    def fault(value: float) -> InputError | None:
        try:
            model.with_parameters(**{parameter: value})
        except InputError as error:
            return InputError(f"The range of {parameter} cannot reach {value:g}. {error}")
        return None

    low, high = interval
    remarks = []
    if low == 0 and fault(low) and not fault(_ABOVE_ZERO * high):
        low = _ABOVE_ZERO * high
        remarks = [f"The model is not defined at {parameter} = 0, so the range starts at {low:g}."]
    if error := fault(low) or fault(high):
        raise error
    return (low, high), remarks


def _singular_end(problem: EquilibriumProblem, traced: TracedCurve, point: SpecialPoint) -> float | None:
    """The end of the range, if a zero root only shows that the equations degenerate there: a rate of 0."""
    if point.kind == "hopf" or problem.from_end(point.value) >= AT_THE_END:
        return None
    end = min(problem.interval, key=lambda end: abs(end - point.value))
    lasts = [traced.curve.nodes[side].point[-1] for side in (0, -1)]
    falls_short = any(0 < abs(last - end) <= abs(point.value - end) for last in lasts)
    return end if falls_short or (point.degeneracy and problem.from_end(point.value) < SAME_VALUE) else None


def _require_few_unstable(family: BranchFamily) -> None:
    """Refuse a range of delays at once, where tracking would take minutes to reach its limit."""
    if (position := overrun_position(family)) is not None:
        raise InputError(
            f"More than {MOST_UNSTABLE} roots are unstable at {family.problem.parameter} = "
            f"{family.at(position)[0][-1]:.6g}, too many to follow. Use a shorter range."
        )


def _sorted_out(
    problem: EquilibriumProblem, doubts: list[tuple[Floats, str]], singular: list[float]
) -> tuple[list[str], list[str], list[str]]:
    """Each sentence once, with where it holds: doubts, harmless ones, and those on negative populations.

    Trouble is no news at the `singular` values, those of the folds and branch points.
    """
    places: dict[str, list[Floats]] = {}
    for point, text in doubts:
        places.setdefault(text, []).append(point)
    serious: list[str] = []
    remarks: list[str] = []
    negative: list[str] = []
    for text, points in places.items():
        mattering = [point for point in points if not problem.is_beside_the_point(point)]
        if any(np.allclose([point[-1] for point in points], value, SAME_VALUE, 0) for value in singular):
            continue
        values = [point[-1] for point in mattering or points]
        low, high, name = f"{min(values):.10g}", f"{max(values):.10g}", problem.parameter
        where = f"At {name} = {low}" if low == high else f"For {name} from {low} to {high}"
        is_one_value = text == STAYS_ON_AXIS and np.ptp(values) <= SAME_VALUE * abs(values[0])
        is_one_value |= text == JUMPS and not any(map(problem.from_end, values))  # on an end of the range
        harmless = negative if all(map(problem.is_unphysical, points)) else remarks
        (harmless if is_one_value or not mattering else serious).append(
            f"{where}: {text[0].lower()}{text[1:]}"
        )
    return serious, remarks, negative


def _with_lasting_totals(
    equilibrium: Equilibrium, parameter: str, interval: tuple[float, float]
) -> Equilibrium:
    """The start, moved a little if a total is conserved only there, as S + I + R is at a death rate of 0."""
    if not len(equilibrium.conserved):
        return equilibrium
    model, state = equilibrium.model, equilibrium.state
    value = model.parameters[parameter]
    way = max((end - value for end in interval), key=abs)
    lasting = SteadyEquations(model.with_parameters(**{parameter: value + 0.382 * way}), state).conserved
    if len(lasting) >= len(equilibrium.conserved):
        return equilibrium
    nudged = model.with_parameters(**{parameter: value + _NUDGE * way})
    moved = damped_newton(SteadyEquations(nudged, state, lasting), state)
    if moved is None or np.linalg.norm(moved - state) > _STILL_NEAR * np.linalg.norm(state):
        raise InputError(
            f"A total is conserved at {parameter} = {value:g} but not beside it, and no branch leaves this "
            f"equilibrium. Set {parameter} inside the range and find an equilibrium there."
        )
    return Equilibrium(nudged, moved, lasting)


def _rows(family: BranchFamily, found: BranchSpectra) -> list[_Row]:
    """Snapshots and crossings in order. A crossing has the smaller of the counts on its two sides."""
    positions, abscissas = found.positions.tolist(), found.abscissas.tolist()
    counts = found.unstable_counts.tolist()  # later, after the events so far on each arc
    columns = positions, family.along(found.positions)[0], counts, abscissas, found.stable.tolist()
    rows = [_Row._make((*row, None)) for row in zip(*columns, strict=True)]
    for crossing in found.events:
        arc = max(bisect_left(positions, crossing.position) - 1, 0)
        least = counts[arc] + min(crossing.change, 0)
        counts[arc] += crossing.change
        abscissa = float(np.interp(crossing.position, positions, abscissas)) if least else 0.0
        rows.append(
            _Row(crossing.position, point_of(family, crossing), least, abscissa, False, crossing.change)
        )
    return sorted(rows, key=lambda row: row.position)


def _stable_intervals(
    rows: list[_Row], found: BranchSpectra, traced: TracedCurve, interval: tuple[float, float]
) -> list[tuple[float, float]]:
    """The stretches between crossings on which no root is unstable, and that is established."""
    is_decided, count, arc = found.is_decided, 0, -1
    stretches: list[list[float]] = [[]]
    for row, following in pairwise(rows):
        count = row.unstable_count if row.change is None else count + row.change
        arc += row.change is None
        is_stable = not count and is_decided[min(arc, len(is_decided) - 1)]
        if row.change is not None or not is_stable:
            stretches.append([])
        if is_stable:
            stretches[-1] += [
                traced.limits.get(each.point[-1], float(each.point[-1])) for each in (row, following)
            ]
    if traced.closed and len(stretches) > 1 and rows[0].stable:
        stretches[0] += stretches.pop()
    spans = [(max(min(values), interval[0]), min(max(values), interval[1])) for values in stretches if values]
    shortest = 1e-12 * np.median([abs(row.point[-1]) for row in rows])
    return sorted((low, high) for low, high in spans if high - low > shortest)
