"""The roots of successive snapshots, joined into paths."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from itertools import islice
from typing import TypeAlias

import numpy as np

from contin.roots.tracking.systems import SystemFamily, roots_at
from contin.roots.tracking.tracker import Tracking

# (position, root, speed) wherever one root was tracked.
TrackedRoot: TypeAlias = list[tuple[float, complex, complex]]

# A path is prolonged in steps whose end speeds explain all but this share of the move, which looks smooth,
# down to this share of an arc, which is below a pixel. All paths together get half a second's worth of steps.
_SMOOTH, _SHORTEST, _MOST_STEPS = 0.05, 1e-4, 500
# Relative distances. Polished roots are good to the first; near a double root, only to the second.
_ACCURACY, _SAME_ROOT = 1e-9, 1e-7


def tracked_roots(tracking: Tracking) -> list[TrackedRoot]:
    snapshots = tracking.snapshots
    paths: list[TrackedRoot] = []
    arriving: dict[int, TrackedRoot] = {}
    for row, partners in enumerate([*tracking.partners, None]):
        position, leaving = float(tracking.positions[row]), {}
        for column in np.flatnonzero(snapshots.multiplicities[row]).tolist():
            if not (path := arriving.get(column, [])):
                paths.append(path)
            path.append((position, snapshots.roots.item(row, column), snapshots.speeds.item(row, column)))
            leaving[-1 if partners is None else int(partners[column])] = path
        arriving = leaving
    return paths


def prolonged(family: SystemFamily, paths: list[TrackedRoot], floor: float) -> list[TrackedRoot]:
    """The paths, carried on at both ends until they fall below Re λ = `floor` or meet another.

    Stability needs only the roots near the axis, but a figure should have no path that stops in mid-air.
    """
    known: dict[float, list[complex]] = {}
    for position, root, _ in (point for path in paths for point in path):
        known.setdefault(position, []).append(root)
    paths, allowed = [list(path) for path in paths], _MOST_STEPS
    ends = [(path, way) for path in paths for way in (-1, 1)]
    ends.sort(key=lambda end: end[0][-(end[1] > 0)][1].real)  # the rightmost are taken first
    while ends:
        path, way = ends.pop()
        if not path:
            continue
        added = list(islice(_onwards(family, known, *path[-(way > 0)][:2], way, floor), allowed))
        allowed -= len(added)
        # A root that was off the list for a while arrives at the next piece of its own path.
        for other in filter(None, paths if added else []):
            (position, root, _), (last, reached, _) = other[-(way < 0)], added[-1]
            if position == last and abs(root - reached) <= _SAME_ROOT * abs(root):
                added[-1:], other[:] = other[::way], []
                ends.append((path, way))
                break
        path[:] = path + added if way > 0 else added[::-1] + path
    return [path for path in paths if path]


def _onwards(
    family: SystemFamily,
    known: dict[float, list[complex]],
    position: float,
    root: complex,
    way: int,
    floor: float,
) -> Iterator[tuple[float, complex, complex]]:
    """Points of one root's path from `position`. Those at snapshots are added to the roots `known` there."""

    def polished(position: float, guess: complex) -> tuple[complex, complex]:
        (found,), (speed,) = roots_at(family, np.array([position]), np.array([guess]), np.zeros(1))
        is_alike = (found.imag > _SAME_ROOT * abs(found)) == (root.imag > 0)
        return (complex(found), complex(speed)) if is_alike else (complex(np.nan), complex(np.nan))

    stops = sorted(known)
    ahead = stops[bisect_right(stops, position) :] if way > 0 else stops[: bisect_left(stops, position)][::-1]
    if root.real < floor or not ahead:
        return
    speed = polished(position, root)[1]
    for stop in ahead:
        step = span = stop - position
        while position != stop:
            if root.real < floor or abs(step) < _SHORTEST * abs(span) or not np.isfinite(speed):
                return
            target = stop if abs(step) >= abs(stop - position) else position + step
            found, rate = polished(target, root + (target - position) * speed)
            defect = found - root - (target - position) * (speed + rate) / 2
            if abs(defect) <= _SMOOTH * abs(found - root) + _ACCURACY * abs(root):
                position, root, speed, step = target, found, rate, 2 * step
                yield position, root, speed
            else:
                step = (target - position) / 3
        if np.isclose(known[stop], root, _SAME_ROOT, 0).any():
            return
        known[stop].append(root)
