"""Follow the rightmost roots along a family of linear delay systems, and find all their crossings."""

from dataclasses import dataclass, field

import numpy as np

from contin.errors import ContinError, ConvergenceError
from contin.spectrum.polishing import polish_roots
from contin.spectrum.tracking_crossing import Crossing, locate_crossing
from contin.spectrum.tracking_member import Family, Member
from contin.spectrum.tracking_station import Station, carried_station, solved_station
from contin.spectrum.tracking_step import Verdict, judge

__all__ = ["Crossing", "Member", "Tracking", "track_roots"]

_GROWTH, _SAFETY = 2.0, 0.8
# A step this short, as a share of the family's length, is taken whatever the verdict.
_SHORTEST = 1e-10
_MOST_FORCED, _MOST_TRIALS = 30, 100_000


@dataclass(eq=False)
class Tracking:
    """A path lists (position, root, speed) for one root. A doubt is (position, sentence)."""

    stations: list[Station] = field(default_factory=list)
    paths: list[list[tuple[float, complex, complex]]] = field(default_factory=list)
    crossings: list[Crossing] = field(default_factory=list)
    doubts: list[tuple[float, str]] = field(default_factory=list)


def track_roots(family: Family, length: float, structural_zeros: int = 0) -> Tracking:
    """Track from position 0 to `length`. If it has to stop early, the last station and doubt say where."""
    with np.errstate(all="ignore"):
        tracker = _Tracker(family, length, structural_zeros)
        try:
            tracker.run()
        except ContinError as error:
            tracker.doubt(f"The roots could not be followed further. {error}")
    tracker.tracking.crossings.sort(key=lambda crossing: crossing.position)
    return tracker.tracking


class _Tracker:
    def __init__(self, family: Family, length: float, zeros: int) -> None:
        self.family, self.length, self.zeros = family, length, zeros
        self.tracking, self.member = Tracking(), family(0.0)
        self.open_paths: list[
            list[tuple[float, complex, complex]]
        ] = []  # one for each root of the last station
        self._add(solved_station(self.member, 0.0, zeros), {})

    @property
    def last(self) -> Station:
        return self.tracking.stations[-1]

    def doubt(self, sentence: str) -> None:
        if all(sentence != earlier for _, earlier in self.tracking.doubts):
            self.tracking.doubts.append((self.last.position, sentence))

    def run(self) -> None:
        step, shortest, forced = 0.71 * self.member.reach, _SHORTEST * self.length, 0
        for _ in range(_MOST_TRIALS):
            start = self.last
            if start.position == self.length:
                return
            step = max(min(step, self.member.reach, 0.5 / start.drift if start.drift else np.inf), shortest)
            position = start.position + step if start.position + 1.1 * step < self.length else self.length
            try:
                member = self.family(position)
                end = carried_station(member, position, start, self.zeros)
                end = end or solved_station(member, position, self.zeros)
            except ConvergenceError:
                if step <= shortest:
                    raise
                step *= 0.6
                continue
            verdict = judge(start, end, self.length)
            if verdict.strain <= 1 or step <= shortest:
                self._accept(end, verdict)
                self.member, forced = member, forced + (verdict.strain > 1)
                if forced > _MOST_FORCED:
                    raise ConvergenceError("They move too abruptly for the shortest step.")
            step = (position - start.position) * min(max(_SAFETY / (verdict.strain + 1e-9), 0.25), _GROWTH)
        raise ConvergenceError("They need too many steps. Use a shorter range.")

    def _accept(self, end: Station, verdict: Verdict) -> None:
        start = self.last
        crossings = [locate_crossing(self.family, self.length, start, end, each) for each in verdict.passages]
        if unexplained := end.unstable_count - start.unstable_count - sum(each.change for each in crossings):
            bracket = start.position, end.position
            crossings.append(Crossing(sum(bracket) / 2, complex(np.nan, np.nan), 0j, unexplained, bracket))
            self.doubt(
                "The number of unstable roots changes without a simple crossing: the point is degenerate, "
                "or the equations have a corner there."
            )
        if start.is_marginal and end.is_marginal:
            self.doubt("A root stays on the imaginary axis, so the roots do not decide stability.")
            crossings = [crossing for crossing in crossings if crossing.change]
        self.tracking.crossings += crossings
        self._add(end, dict(zip(verdict.pairs[1].tolist(), verdict.pairs[0].tolist(), strict=True)))

    def _add(self, station: Station, earlier: dict[int, int]) -> None:
        """`earlier` gives each root's index at the last station, if it continues one there."""
        newcomers = [index for index in range(len(station.roots)) if index not in earlier]
        fresh = dict(zip(newcomers, self._entrances(station, newcomers), strict=True))
        self.tracking.paths += fresh.values()
        paths = [fresh[i] if i in fresh else self.open_paths[earlier[i]] for i in range(len(station.roots))]
        for path, root, speed in zip(paths, station.roots.tolist(), station.speeds.tolist(), strict=True):
            path.append((station.position, root, speed))
        self.open_paths = paths
        self.tracking.stations.append(station)
        if not station.complete:
            self.doubt("The argument principle does not confirm the roots, so crossings may be missing.")

    def _entrances(
        self, station: Station, newcomers: list[int]
    ) -> list[list[tuple[float, complex, complex]]]:
        """Where new roots were one station earlier, so that their paths come into a figure from outside."""
        if not (newcomers and self.tracking.stations):
            return [[] for _ in newcomers]
        moves = (station.position - self.last.position) * station.speeds[newcomers]
        guesses = station.roots[newcomers] - moves
        roots, errors = polish_roots(self.member.system, guesses)
        found = (errors < np.inf) & (np.abs(roots - guesses) < 0.7 * np.abs(moves)) & (roots.imag >= 0)
        unknown = complex(np.nan, np.nan)
        return [
            [(self.last.position, root, unknown)] * ok
            for root, ok in zip(roots.tolist(), found.tolist(), strict=True)
        ]
