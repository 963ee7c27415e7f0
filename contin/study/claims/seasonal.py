"""Claims on a model with seasons or pulses, whose periodic solutions take the place of equilibria."""

from collections.abc import Callable
from dataclasses import replace
from types import SimpleNamespace
from typing import Any, cast

import numpy as np

from contin.errors import ContinError
from contin.model.model import internals
from contin.orbits.branch.points import OrbitPoint
from contin.orbits.forced.reproduction import PeriodicReproductionNumber
from contin.orbits.orbit import Orbit
from contin.simulation.run import simulate
from contin.study.claims import dynamics
from contin.study.digits import rounds_to
from contin.study.expressions import formula_function
from contin.study.setting import Entry
from contin.study.verdict import Conflict, Finding, Undecided, compared, other_convention
from contin.study.workspace import Workspace

# Relative errors: of the periodic R0, of a special point, and that below which a formula is R0.
_R0_ACCURACY, _POINT_ACCURACY, _SAME_FORMULA = 1e-8, 1e-7, 1e-6
# A formula is tried at so many other parameter sets, within this share of the study's.
_SAMPLES, _SPREAD = 4, 0.2
_PERIODS_RUN = 200  # unless a duration is given; a run that has not settled by then decides nothing
# A simulation from a solution stays within this share of each state's size, times the largest multiplier.
_STAYS, _TOO_UNSTABLE = 1e-5, 1e3
_AVERAGED = "What is stated is the value for averaged rates, which is not the threshold of invasion."


def described(orbit: Orbit) -> str:
    absent = [name for name in orbit.mean if orbit.minimum[name] == orbit.maximum[name] == 0]
    return f"the solution of period {orbit.period:.6g}" + f" without {', '.join(absent)}" * bool(absent)


def _confirmed(orbit: Orbit) -> str:
    growth = max(1.0, float(abs(orbit.multipliers[0])))
    if growth > _TOO_UNSTABLE:
        return ""
    times = orbit.period * (np.arange(50) + 0.381966) / 50
    states = orbit(times)
    gaps = np.abs(simulate(orbit.model, orbit, orbit.period)(times) - states)
    if (gaps > _STAYS * growth * (np.abs(states).max(axis=0) + orbit._profile.amplitudes)).any():
        raise Conflict(f"A simulation from {described(orbit)} does not follow it.")
    return " A simulation follows it."


def stable(workspace: Workspace, entry: Entry) -> Finding:
    orbit = workspace.orbit(entry.setting)
    largest = np.abs(np.delete(orbit.multipliers, orbit.trivial)).max(initial=0.0)
    reason = f"The largest multiplier of {described(orbit)} has modulus {largest:.7g}.{_confirmed(orbit)}"
    if orbit.stability == "undecided":
        return Finding(None, "", reason)
    return Finding(orbit.stable == entry.stated, orbit.stability, reason)


def reproduction_value(workspace: Workspace, entry: Entry) -> Finding:
    found = cast(PeriodicReproductionNumber, workspace.reproduction(entry.setting))
    if isinstance(entry.stated, str):
        return _formula(workspace, entry, found)
    finding = compared([found.value], [entry.stated], error=_R0_ACCURACY)
    if finding.holds is not False:
        return finding
    if np.isfinite(found.averaged) and rounds_to(found.averaged, entry.stated, 0):
        return replace(finding, reason=f"{finding.reason} {_AVERAGED}")
    other = other_convention(len(found.infected), lambda k: rounds_to(found.value**k, entry.stated, 0))
    return _unless_split(entry, found, finding, other)


def _unless_split(entry: Entry, found: PeriodicReproductionNumber, finding: Finding, other: str) -> Finding:
    """With several infected classes another split gives another R0, on the same side of 1."""
    split = "; ".join(f"{name}: {terms}" for name, terms in found.new_infections.items())
    reason = f"{finding.reason} Counted as new infections: {split}. {other}".strip()
    return replace(finding, holds=None if other else False, reason=reason)


def _formula(workspace: Workspace, entry: Entry, found: PeriodicReproductionNumber) -> Finding:
    """A state in the formula stands for its mean on the disease-free solution."""
    setting, random = entry.setting, np.random.default_rng(0)
    function = formula_function(entry.stated, setting.model, setting.definitions, at_crossing=False)

    def claimed(at: PeriodicReproductionNumber) -> float:
        means: Any = SimpleNamespace(model=at.model, state=np.array([*at._healthy.mean.values()]))
        return function.at(means)

    def is_same(first: float, second: float) -> bool:
        return bool(np.isclose(first, second, entry.options.get("tolerance", _SAME_FORMULA), 0))

    value, computed = claimed(found), f"{found.value:.7g}"
    finding = Finding(False, computed, f"The printed equations give {computed}.", f"formula: {value:.7g}")
    if not is_same(value, found.value):
        finding = replace(
            finding, error=abs(value / found.value - 1) if found.value and np.isfinite(value) else None
        )
        if is_same(value, found.averaged):
            return replace(finding, reason=f"{finding.reason} {_AVERAGED}")
        other = other_convention(len(found.infected), lambda k: is_same(found.value**k, value))
        return _unless_split(entry, found, finding, other)
    tried = 0
    for _ in range(entry.options.get("samples", _SAMPLES)):
        factors = np.exp(
            entry.options.get("spread", _SPREAD) * random.uniform(-1, 1, len(setting.model.parameters))
        )
        values = {
            name: given * by
            for (name, given), by in zip(setting.model.parameters.items(), factors, strict=True)
        }
        try:
            other_set = found._elsewhere(values)
        except ContinError:
            continue
        if other_set.doubts:
            continue
        if not is_same(claimed(other_set), other_set.value):
            place = ", ".join(f"{name} = {each:.4g}" for name, each in values.items())
            reason = f"At {place} it gives {claimed(other_set):.7g}, and R0 is {other_set.value:.7g}."
            return replace(finding, computed="equal here, but not nearby", reason=reason)
        tried += 1
    reason = f"It equals the periodic R0 here, and at {tried} other parameter sets nearby."
    return replace(finding, holds=True, reason=reason)


def threshold(workspace: Workspace, entry: Entry) -> Finding:
    """The values at which the solution's stability changes, counted from the low end of the range."""
    if isinstance(entry.stated, str):
        raise Undecided("With seasons or pulses a threshold is judged as a number, and not as a formula.")
    branch, number = workspace.orbit_branch(entry.setting), entry.options.get("crossing", 1)
    ends = {end for interval in branch.stable_intervals for end in interval}
    points = sorted(
        (point for point in branch.special_points if point.value in ends), key=lambda point: point.value
    )
    if number > len(points):
        reason = f"In this range the stability of the solution changes {len(points)} times."
        is_inside = branch.interval[0] < entry.stated < branch.interval[1]
        return Finding(False, "none", reason) if is_inside and not points else Finding(None, "", reason)
    return _at_point(points[number - 1], entry)


def special_point(workspace: Workspace, entry: Entry) -> Finding:
    """A fold or a branch point: the one on the solution's branch that is nearest to the printed value."""
    branch = workspace.orbit_branch(entry.setting)
    points = [point for point in branch.special_points if point.kind == entry.kind]
    if not (points and branch.interval[0] <= entry.stated <= branch.interval[1]):
        raise Undecided(
            f"This solution's branch has no {entry.kind.replace('_', ' ')} near that value. Check the "
            "range in vary, and guess."
        )
    return _at_point(min(points, key=lambda point: abs(point.value - float(entry.stated))), entry)


def _at_point(point: OrbitPoint, entry: Entry) -> Finding:
    how = f"{point._title()}, on {described(point.orbit)}.{_confirmed(point.orbit)}"
    return compared([point.value], [entry.stated], how, _POINT_ACCURACY)


def _from_runs(judge: Callable[[Workspace, Entry], Finding]) -> Callable[[Workspace, Entry], Finding]:
    def judged(workspace: Workspace, entry: Entry) -> Finding:
        if "bounds" not in entry.options and len(workspace.orbit(entry.setting)._profile.totals):
            raise Undecided("Random histories would change a conserved total. Give bounds, or claim stable.")
        _, derivatives, parameters = internals(entry.setting.model)
        options = {"duration": _PERIODS_RUN * derivatives.period(parameters), **entry.options}
        return judge(workspace, replace(entry, options=options))

    return judged


JUDGES: dict[str, Callable[[Workspace, Entry], Finding]] = {
    "R0": reproduction_value,
    "stable": stable,
    "threshold": threshold,
    "fold": special_point,
    "branch_point": special_point,
    "dies_out": _from_runs(dynamics.dies_out),
    "permanent": _from_runs(dynamics.permanent),
}
