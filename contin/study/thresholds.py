"""Each threshold by three routes that share no numerical method: closed form, continuation and simulation."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from contin.branches.follow import continue_equilibrium
from contin.branches.positive import positive_part
from contin.branches.problem import AT_THE_END
from contin.branches.result import Branch, row_of
from contin.closed_forms.delays.critical import critical_delays_within
from contin.closed_forms.delays.crossings import CriticalDelays, Crossing
from contin.diffusion.ordinary import as_ordinary
from contin.equilibria.equilibrium import Equilibrium
from contin.errors import ContinError, collected_warnings
from contin.model.model import internals, is_delay
from contin.normal_forms.points import HopfPoint
from contin.simulation.growth import GrowthRate, growth_rate
from contin.stability.spectrum import characteristic_roots
from contin.study.comparison import ROUTE_TOLERANCE, Stretch, compare_routes
from contin.study.verdict import Conflict, Undecided, root_text

# A run disagrees with a root if it misses by this share of |λ|, beyond its own estimated error. It is the
# error up to which `growth_rate` calls a run reliable, so no more can be asked.
RUN_TOLERANCE = 1e-3
# Runs are made this share of the threshold to either side, or a third of the way to the next event: far
# enough, as a rule, for the growth rate to exceed that error.
_SIDE_STEP = 0.02
# A share of the range that is the error of a branch point.
_NO_WIDTH = 1e-8


@dataclass(frozen=True, eq=False)
class RunCheck:
    """The rightmost root beside what a simulation measures; `growth` is None if there was no usable run."""

    equilibrium: Equilibrium
    root: complex
    growth: GrowthRate | None

    @property
    def confirms(self) -> bool | None:
        """Whether the run reproduces the root, its sign included. None if the run cannot tell."""
        if self.growth is None or not self.growth.reliable:
            return None
        run, slack = self.growth, RUN_TOLERANCE * abs(self.root)
        if run.algebraic or math.isnan(slack):  # with Caputo derivatives, there may be no mode to compare
            return True if run.stable and not self.root.real > 0 else None
        if abs(run.rate - self.root.real) > slack + run.rate_error or run.stable == (self.root.real > 0):
            return False
        # Two modes that grow alike can be taken for each other; that contradicts nothing.
        same_mode = abs(run.omega - self.root.imag) <= slack + run.omega_error
        return True if same_mode and run.stable is not None else None

    def require_no_conflict(self) -> None:
        if self.growth and self.confirms is False:
            measured = root_text(complex(self.growth.rate, self.growth.omega))
            raise Conflict(
                f"The rightmost root is {root_text(self.root)}, but a simulation gives {measured}."
            )


def run_check(equilibrium: Equilibrium, root: complex) -> RunCheck:
    with collected_warnings():  # an unreliable run says so in its result
        try:
            has_space = internals(equilibrium.model)[0].declared.diffusion
            simulated = as_ordinary(equilibrium) if has_space else equilibrium
            return RunCheck(equilibrium, root, growth_rate(simulated, tolerance=RUN_TOLERANCE))
        except ContinError:
            return RunCheck(equilibrium, root, None)


@dataclass(frozen=True, eq=False)
class Routes:
    """The Hopf points of one equilibrium in one parameter, in increasing order.

    `reach` is the part of the range on which that equilibrium exists. `closed` is None if there is no
    closed form, and `why_not_closed` then says why. `conflict` says how it disagrees, if it does.
    """

    branch: Branch
    reach: tuple[float, float]
    points: Sequence[HopfPoint]
    stable_intervals: Sequence[tuple[float, float]]
    closed: CriticalDelays | None
    why_not_closed: str
    crossings: Mapping[HopfPoint, Crossing]  # the closed form's match for each point that has one
    conflict: str
    _runs: dict[float, list[RunCheck]] = field(default_factory=dict)

    def closed_value(self, point: HopfPoint) -> float:
        return self.crossings[point].value if point in self.crossings else math.nan

    def gap(self, point: HopfPoint) -> float:
        """The relative gap between the two routes, in value or in frequency; NaN if there is one route."""
        if (crossing := self.crossings.get(point)) is None:
            return math.nan
        return max(abs(crossing.value / point.value - 1), abs(crossing.omega / point.omega - 1))

    def numbered(self, number: int) -> HopfPoint:
        """The Hopf point that has this number, counting from 1, if the routes agree."""
        if self.conflict:
            raise Conflict(self.conflict)
        if number > len(self.points):
            raise Undecided(self.summary() + " Widen the range in vary." * self.branch.complete)
        return self.points[number - 1]

    def summary(self) -> str:
        count, (low, high) = len(self.points), self.branch.interval
        number = ["no Hopf point", "one Hopf point", f"{count} Hopf points"][min(count, 2)]
        span = f"{low:g} ≤ {self.branch.parameter} ≤ {high:g}"
        lead = "The printed equations give" if self.branch.complete else "The search found"
        return f"{lead} {number} for {span}. {self.ending()}".strip()

    @property
    def switches(self) -> list[HopfPoint]:
        """The points at which stability is lost or regained."""
        return [each for each in self.points if any(each.value in ends for ends in self.stable_intervals)]

    def runs(self, point: HopfPoint) -> list[RunCheck]:
        """Simulations just below and just above a threshold."""
        if point.value not in self._runs:
            self._runs[point.value] = [self._run(point, side) for side in (-1, 1)]
        return self._runs[point.value]

    def _run(self, point: HopfPoint, side: int) -> RunCheck:
        events = [*self.reach, *(other.value for other in self.branch.special_points)]
        gaps = [side * (event - point.value) for event in events]
        room = min((gap for gap in gaps if gap > ROUTE_TOLERANCE * abs(point.value)), default=0.0)
        step = min(_SIDE_STEP * (abs(point.value) or room), room / 3)
        nearby = self.branch.equilibria_at(point.value + side * step)
        equilibrium = min(nearby, key=lambda each: float(np.abs(each.state - point.equilibrium.state).max()))
        with collected_warnings() as doubts:
            root = characteristic_roots(equilibrium).rightmost
        return RunCheck(equilibrium, root, None) if doubts else run_check(equilibrium, root)

    def confirmed(self, point: HopfPoint) -> str:
        """A sentence that names the routes which support a threshold. There must be two, and none against."""
        for run in self.runs(point):
            run.require_no_conflict()
        simulated = all(run.confirms for run in self.runs(point))
        if point not in self.crossings:
            if not (simulated and point in self.switches):
                found = f"{self.branch.parameter} = {point.value:.8g}"
                raise Undecided(
                    f"Continuation gives {found}, and no second route confirms it. {self.why_not_closed}"
                )
            return "Continuation and simulations on both sides agree; there is no closed form."
        if not simulated:
            return "Closed form and continuation agree; simulations on either side were inconclusive."
        if point not in self.switches:
            return "Closed form and continuation agree; roots that are already unstable hide it from a run."
        return "Closed form, continuation and simulations on both sides agree."

    def unstable_windows(self) -> list[tuple[float, float]]:
        """Within `reach`. Past a fold another equilibrium may take over, so that range is refused."""
        if self.branch.folds and self.ending():
            raise Undecided(f"{self.ending()} Narrow the range in vary.")
        ends = [self.reach[0], *(end for span in self.stable_intervals for end in span), self.reach[1]]
        return [(start, stop) for start, stop in zip(ends[::2], ends[1::2], strict=True) if start < stop]

    def unstable_from(self) -> float | None:
        """The least value from which the equilibrium is not stable."""
        low, high = self.reach
        held = max((stop for start, stop in self.stable_intervals if start == low), default=low)
        return held if held < high else None

    def ending(self) -> str:
        """Where the equilibrium exists, if that is not the whole range."""
        span = f"{self.reach[0]:.7g} ≤ {self.branch.parameter} ≤ {self.reach[1]:.7g}"
        missing = np.ptp(self.branch.interval) - np.ptp(self.reach)
        is_whole = missing <= 2 * AT_THE_END * np.ptp(self.branch.interval)
        verb = "exists" if self.branch.complete else "was followed"
        return "" if is_whole else f"This equilibrium {verb} only for {span}."


def find_routes(equilibrium: Equilibrium, name: str, interval: tuple[float, float]) -> Routes:
    """Thresholds of an equilibrium whose own value of the parameter lies in `interval`."""
    branch = positive_part(continue_equilibrium(equilibrium, name, interval), equilibrium)
    places = _places(branch, equilibrium)
    low, high = sorted(branch.values[[places[0], places[-1]]].tolist())
    points = [point for point in branch.hopf_points if row_of(branch, point.equilibrium) in places]
    points.sort(key=lambda point: point.value)
    stretch = Stretch((low, high), points, _stable_intervals(branch, places))
    closed, why_not = closed_form(equilibrium, name, interval)
    if closed is None:
        return Routes(branch, *stretch, None, why_not, {}, "")
    compared = compare_routes(branch, closed, stretch)
    crossings = {point: crossing for crossing, point in compared.rows if point and crossing}
    return Routes(branch, *stretch, closed, "", crossings, compared.conflict)


def _stable_intervals(branch: Branch, places: range) -> list[tuple[float, float]]:
    """Those of the branch's that belong to this stretch, and not to another past a fold."""
    values, stable, own = branch.values[places], branch.stable[places], set()
    first, last = sorted(values[[0, -1]].tolist())
    slack = _NO_WIDTH * min(last - first, max(abs(first), abs(last)))
    for start, stop in branch.stable_intervals:
        inside = stable[(start < values) & (values < stop)]
        low, high = max(start, float(values.min())), min(stop, float(values.max()))
        if low < high and (not branch.folds or (inside.any() and inside.all())):
            own.add((first if low - first <= slack else low, last if last - high <= slack else high))
    return sorted(own)


def closed_form(
    equilibrium: Equilibrium, name: str, interval: tuple[float, float], judges: bool = True
) -> tuple[CriticalDelays | None, str]:
    """The critical delays up to the equilibrium's end, or None and why they cannot be had in full."""
    if not is_delay(equilibrium.model, name):
        return None, f"There is no closed form, since {name} is not a delay."
    with collected_warnings() as doubts:
        try:
            closed = critical_delays_within(equilibrium, name, interval, judges)
        except ContinError as error:
            return None, str(error)
    return (closed, "") if closed.complete else (None, " ".join(doubts))


def _places(branch: Branch, start: Equilibrium) -> range:
    """The rows at which the branch is still that equilibrium: up to a fold."""
    here, ends = row_of(branch, start), [row_of(branch, point.equilibrium) for point in branch.folds]
    first = max((end for end in ends if end < here), default=0)
    return range(first, min((end for end in ends if end >= here), default=len(branch.values) - 1) + 1)
