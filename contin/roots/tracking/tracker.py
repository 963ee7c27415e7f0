"""Follow the rightmost roots along a family of linear delay systems, and find all their crossings."""

from dataclasses import dataclass, field

import numpy as np

from contin.errors import ContinError, ConvergenceError
from contin.roots.tracking.crossing import Crossing, locate_crossing
from contin.roots.tracking.member import Family, Member
from contin.roots.tracking.paths import RootTrail, Trails
from contin.roots.tracking.station import Station, carried_station, solved_station
from contin.roots.tracking.step import Verdict, judge

_GROWTH, _SAFETY, _STRETCH = 2.0, 0.8, 1.15
# A step this short, as a share of the family's length, is taken whatever the verdict.
_SHORTEST = 1e-10
_MOST_FORCED, _MOST_TRIALS = 30, 100_000
# So many trials must find a crossing or cover this share of the length. Else noise is setting the step.
_PATIENCE, _PROGRESS = 250, 1e-3
# The shares of the length that are left out after the first failure, the second, and so on.
_GAPS = (1e-6, 1e-4, 1e-3, 0.01, 0.02, 0.04, *[0.08] * 12)

STAYS_ON_AXIS = "A root stays on the imaginary axis, so the roots do not decide stability."


@dataclass(eq=False)
class Tracking:
    """A doubt is (position, sentence). Nothing is known of the step that ends at a `resumed` position."""

    stations: list[Station] = field(default_factory=list)
    paths: list[RootTrail] = field(default_factory=list)
    crossings: list[Crossing] = field(default_factory=list)
    doubts: list[tuple[float, str]] = field(default_factory=list)
    resumed: set[float] = field(default_factory=set)


def track_roots(family: Family, length: float, structural_zeros: int = 0) -> Tracking:
    """Track from position 0 to `length`. A stretch on which that fails is left out, with a doubt."""
    tracking, position, failure = Tracking(), 0.0, ""
    for gap in _GAPS:
        known = len(tracking.stations)
        try:
            with np.errstate(all="ignore"):
                _Tracker(family, length, structural_zeros, tracking, position).run()
            break
        except ContinError as error:
            failure = str(error)
        reached = tracking.stations[-1].position if len(tracking.stations) > known else position
        position = min(reached + gap * length, length)
        # The doubt is placed all along the gap, so that it shows the extent.
        sentence = f"The roots could not be followed, and a stretch is left out. {failure}"
        tracking.doubts += [(place, sentence) for place in np.linspace(reached, position, 9).tolist()]
        if position == length:
            break
    if len(tracking.stations) < 2:
        raise ConvergenceError(f"The characteristic roots could not be followed anywhere. {failure}")
    tracking.crossings.sort(key=lambda crossing: crossing.position)
    return tracking


class _Tracker:
    def __init__(
        self, family: Family, length: float, zeros: int, tracking: Tracking, position: float
    ) -> None:
        self.family, self.length, self.zeros, self.tracking = family, length, zeros, tracking
        self.member = family(position)  # at the last station
        first = solved_station(self.member, position, zeros)
        self.trails = Trails(first, tracking.paths)
        if position:
            tracking.resumed.add(position)
        self._add(first)
        # Stations that were too far for one step, the nearest last. They are reached in several.
        self.ahead: list[tuple[Member, Station]] = []

    @property
    def last(self) -> Station:
        return self.tracking.stations[-1]

    def doubt(self, sentence: str) -> None:
        self.tracking.doubts.append((self.last.position, sentence))

    def run(self) -> None:
        step, shortest, forced = 0.71 * self.member.reach, _SHORTEST * self.length, 0
        passed, found = -np.inf, 0
        for trial in range(_MOST_TRIALS):
            start = self.last
            if start.position == self.length:
                return
            if not trial % _PATIENCE:
                if (
                    start.position < passed + _PROGRESS * self.length
                    and len(self.tracking.crossings) == found
                ):
                    raise ConvergenceError("Rounding errors hide their motion.")
                passed, found = start.position, len(self.tracking.crossings)
            step = max(min(step, self.member.reach, 0.5 / start.drift if start.drift else np.inf), shortest)
            try:
                member, end = self._next(step)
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
            else:
                self.ahead.append((member, end))
            step = (end.position - start.position) * min(
                max(_SAFETY / (verdict.strain + 1e-9), 0.25), _GROWTH
            )
        raise ConvergenceError("They need too many steps. Use a shorter range.")

    def _next(self, step: float) -> tuple[Member, Station]:
        """A station about one step on. The full search runs only if no neighbour's roots serve."""
        goal = self.ahead[-1][1].position if self.ahead else self.length
        gap = goal - self.last.position
        steps = np.ceil(gap / (_STRETCH * step))
        if steps <= 1 and self.ahead:
            return self.ahead.pop()
        position = goal if steps <= 1 else self.last.position + min(step, gap / min(steps, 2))
        member = self.family(position)
        for neighbour in [*(station for _, station in self.ahead[-1:]), self.last]:
            if station := carried_station(member, position, neighbour, self.zeros):
                return member, station
        return member, solved_station(member, position, self.zeros)

    def _accept(self, end: Station, verdict: Verdict) -> None:
        start = self.last
        crossings = [
            locate_crossing(self.family, self.length, start, end, each, self.zeros)
            for each in verdict.passages
        ]
        rough = "A real root crosses zero at a degenerate point, which is located only roughly."
        self.tracking.doubts += [(each.position, rough) for each in crossings if each.is_rough]
        if unexplained := end.unstable_count - start.unstable_count - sum(each.change for each in crossings):
            bracket = start.position, end.position
            crossings.append(Crossing(sum(bracket) / 2, complex(np.nan, np.nan), 0j, unexplained, bracket))
            self.doubt(
                "The number of unstable roots changes without a simple crossing: the point is degenerate, "
                "or the equations have a corner there."
            )
        if start.is_marginal and end.is_marginal:
            self.tracking.doubts += [(start.position, STAYS_ON_AXIS), (end.position, STAYS_ON_AXIS)]
            crossings = [crossing for crossing in crossings if crossing.change]
        self.tracking.crossings += crossings
        self.trails.extend(end, verdict.pairs)
        self._add(end)

    def _add(self, station: Station) -> None:
        self.tracking.stations.append(station)
        if not station.complete:
            self.doubt("The argument principle does not confirm the roots, so crossings may be missing.")
