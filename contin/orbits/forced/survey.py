"""All the branches of a forced model that one solution leads to, for reports."""

from contextlib import suppress

from contin.errors import ConvergenceError, collected_warnings, warn
from contin.model.model import internals
from contin.orbits.branch.follow import continue_orbits
from contin.orbits.branch.points import OrbitPoint
from contin.orbits.branch.result import OrbitBranch
from contin.orbits.orbit import Orbit

_MOST_BRANCHES = 8  # more make no readable figure
_SAME = 1e-6  # of the range: one point, as two branches locate it


def survey(orbit: Orbit, parameter: str, interval: tuple[float, float], doublings: int) -> list[OrbitBranch]:
    """The orbit's branch, those that cross it, and those of up to so many successive period doublings.

    A branch that goes on to negative states is given from its invasion on, after the one that it invades.
    """
    with collected_warnings() as doubts:
        first = continue_orbits(orbit, interval, parameter=parameter)
    leaving = [
        p for p in first.special_points if p.invaders and any(orbit.maximum[name] > 0 for name in p.invaders)
    ]
    replaced = None
    with suppress(ConvergenceError):
        replaced = continue_orbits(leaving[0], interval) if leaving else None
    for doubt in doubts if replaced is None else ():
        warn(doubt)
    branches, visited = [first if replaced is None else replaced], list[OrbitPoint]()

    def is_same(point: OrbitPoint, value: float) -> bool:
        return abs(point.value - value) < _SAME * (interval[1] - interval[0])

    for branch in branches:  # grows as it is read
        for point in branch.special_points:
            is_new = not any(is_same(point, other.value) for other in visited) and not any(
                is_same(point, end.value) for other in branches for end in other.ends
            )
            may_double = point.kind == "period_doubling" and _repeats(point.orbit) < 2**doublings * _repeats(
                orbit
            )
            if is_new and (may_double or point.kind == "branch_point") and not point.orbit.negative_states:
                if len(branches) == _MOST_BRANCHES:
                    warn(f"Only the first {_MOST_BRANCHES} branches were followed. Narrow the range.")
                    return branches
                visited.append(point)
                try:
                    branches.append(continue_orbits(point, interval))
                except ConvergenceError as error:
                    warn(f"At {parameter} = {point.value:.8g}: {error}")
    if replaced is not None and not any(each.at(orbit.model.parameters[parameter]) for each in branches[1:]):
        branches.append(first)
    return branches


def _repeats(orbit: Orbit) -> int:
    _, derivatives, parameters = internals(orbit.model)
    return round(orbit.period / derivatives.period(parameters))
