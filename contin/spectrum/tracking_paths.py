"""The roots of successive stations, joined into paths."""

from typing import TypeAlias

import numpy as np

from contin.arrays import Ints
from contin.spectrum.polishing import polish_roots
from contin.spectrum.tracking_member import Member
from contin.spectrum.tracking_station import Station

# (position, root, speed) at each station where the root was tracked. The speed is NaN if not computed.
RootTrail: TypeAlias = list[tuple[float, complex, complex]]

# Newton's method has found the same root if it corrects no more than this share of the predicted move.
_SAME_ROOT = 0.7


class Trails:
    """Adds a trail to `paths` for each root that it meets."""

    def __init__(self, first: Station, paths: list[RootTrail]) -> None:
        self._open: list[RootTrail] = [[] for _ in first.roots]  # one for each root of the last station
        self._all = paths
        self._all += self._open
        self._record(first)

    def extend(self, start: Station, member: Member, end: Station, pairs: tuple[Ints, Ints]) -> None:
        """`member` is the system at `start`."""
        trails = {after: self._open[before] for before, after in zip(*pairs, strict=True)}
        if newcomers := [index for index in range(len(end.roots)) if index not in trails]:
            entrances = _entrances(start, member, end, newcomers)
            self._all += entrances
            trails |= zip(newcomers, entrances, strict=True)
        self._open = [trails[index] for index in range(len(end.roots))]
        self._record(end)

    def _record(self, station: Station) -> None:
        for trail, root, speed in zip(
            self._open, station.roots.tolist(), station.speeds.tolist(), strict=True
        ):
            trail.append((station.position, root, speed))


def _entrances(start: Station, member: Member, end: Station, newcomers: list[int]) -> list[RootTrail]:
    """Where new roots were one station earlier, so that their paths come into a figure from outside."""
    moves = (end.position - start.position) * end.speeds[newcomers]
    guesses = end.roots[newcomers] - moves
    roots, errors = polish_roots(member.system, guesses)
    found = (errors < np.inf) & (np.abs(roots - guesses) < _SAME_ROOT * np.abs(moves)) & (roots.imag >= 0)
    unknown = complex(np.nan, np.nan)
    return [
        [(start.position, root, unknown)] if ok else []
        for root, ok in zip(roots.tolist(), found, strict=True)
    ]
