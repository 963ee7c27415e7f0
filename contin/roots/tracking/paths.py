"""The roots of successive stations, joined into paths."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from itertools import islice
from typing import TypeAlias

import numpy as np

from contin.arrays import Ints
from contin.errors import ContinError
from contin.roots.polishing import polish_roots
from contin.roots.tracking.member import Family
from contin.roots.tracking.station import Station

# (position, root, speed) at each station where the root was tracked.
RootTrail: TypeAlias = list[tuple[float, complex, complex]]

# A path is prolonged in steps whose end speeds explain all but this share of the move, down to this share of
# the distance between stations. The rightmost paths go first, since there are only so many steps for all.
_SMOOTH, _SHORTEST, _MOST_STEPS = 0.05, 1e-4, 500


class Trails:
    """Adds a trail to `paths` for each root that it meets."""

    def __init__(self, first: Station, paths: list[RootTrail]) -> None:
        self._open: list[RootTrail] = [[] for _ in first.roots]  # one for each root of the last station
        self._all = paths
        self._all += self._open
        self._record(first)

    def extend(self, end: Station, pairs: tuple[Ints, Ints]) -> None:
        trails = {after: self._open[before] for before, after in zip(*pairs, strict=True)}
        newcomers: dict[int, RootTrail] = {
            index: [] for index in range(len(end.roots)) if index not in trails
        }
        self._all += newcomers.values()
        trails |= newcomers
        self._open = [trails[index] for index in range(len(end.roots))]
        self._record(end)

    def _record(self, station: Station) -> None:
        for trail, root, speed in zip(
            self._open, station.roots.tolist(), station.speeds.tolist(), strict=True
        ):
            trail.append((station.position, root, speed))


def prolonged(family: Family, trails: list[RootTrail], floor: float) -> list[RootTrail]:
    """The trails, carried on at both ends until they fall below Re λ = `floor` or meet another.

    Stability needs only the roots near the axis, but a figure should have no path that stops in mid-air.
    """
    known: dict[float, list[complex]] = {}
    for position, root, _ in (point for trail in trails for point in trail):
        known.setdefault(position, []).append(root)
    trails, allowed = [list(trail) for trail in trails], _MOST_STEPS
    ends = [(trail, way) for trail in trails for way in (-1, 1)]
    for trail, way in sorted(ends, key=lambda end: -end[0][-(end[1] > 0)][1].real):
        added = list(islice(_onwards(family, known, *trail[-(way > 0)][:2], way, floor), allowed))
        trail[:] = trail + added if way > 0 else added[::-1] + trail
        allowed -= len(added)
    return trails


def _onwards(
    family: Family, known: dict[float, list[complex]], position: float, root: complex, way: int, floor: float
) -> Iterator[tuple[float, complex, complex]]:
    """Points of one root's path from `position`. Those at stations are added to the roots `known` there."""

    def polished(position: float, guess: complex) -> tuple[complex, complex]:
        try:
            member = family(position)
        except ContinError:
            return complex(np.nan), complex(np.nan)
        roots, errors = polish_roots(member.system, np.array([guess]))
        if not (errors[0] < np.inf and (roots[0].imag > errors[0]) == (root.imag > 0)):
            return complex(np.nan), complex(np.nan)
        return complex(roots[0]), complex(member.speeds(roots, np.ones(1, int), errors)[0])

    stations = sorted(known)
    ahead = (
        stations[bisect_right(stations, position) :]
        if way > 0
        else stations[: bisect_left(stations, position)][::-1]
    )
    if root.real < floor or not ahead:
        return
    speed = polished(position, root)[1]
    for station in ahead:
        step = span = station - position
        while position != station:
            if root.real < floor or abs(step) < _SHORTEST * abs(span) or not np.isfinite(speed):
                return
            target = station if abs(step) >= abs(station - position) else position + step
            found, rate = polished(target, root + (target - position) * speed)
            defect = found - root - (target - position) * (speed + rate) / 2
            if abs(defect) <= _SMOOTH * abs(found - root) + 1e-9 * abs(root):
                position, root, speed, step = target, found, rate, 2 * step
                yield position, root, speed
            else:
                step = (target - position) / 3
        if np.isclose(known[station], root, 1e-7, 0).any():
            return
        known[station].append(root)
