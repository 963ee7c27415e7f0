"""Where two routes to the same Hopf points meet: continuation, the closed form, and branches of orbits."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

from contin.branches.result import Branch
from contin.closed_forms.delays.crossings import CriticalDelays
from contin.normal_forms.points import HopfPoint
from contin.results.base import Columns, Result
from contin.results.tables import Table

if TYPE_CHECKING:  # slow to import, and seldom needed
    from contin.orbits.branch.result import OrbitBranch

# Closed form and continuation each reach about 1e-10. A relative gap past this is a disagreement, even where
# a root crosses so slowly that four digits are lost.
ROUTE_TOLERANCE = 1e-6
# Where a branch of orbits ends is extrapolated from its last small orbits, and so has fewer digits.
_END_TOLERANCE = 1e-4


class Stretch(NamedTuple):
    """Part of a branch: the range that it covers, its Hopf points, and where it is stable."""

    reach: tuple[float, float]
    points: Sequence[HopfPoint]
    stable_intervals: Sequence[tuple[float, float]]


@dataclass(frozen=True, eq=False, repr=False)
class Thresholds(Result):
    """Each row pairs a closed-form crossing with a Hopf point. One of the two is None if it has no match."""

    parameter: str
    rows: list[tuple[Any, HopfPoint | None]]
    changes: list[str]  # what each row does to stability
    conflict: str  # how the routes disagree where both apply; empty if they do not
    covers_branch: bool
    remarks: list[str]

    def _title(self) -> str:
        reach = "" if self.covers_branch else " where both reach"
        verdict = "THEY DISAGREE" if self.conflict else f"they agree{reach}"
        found = "Thresholds" if self.rows else "No Hopf point"
        return f"{found} in {self.parameter} by two independent routes: {verdict}"

    def _columns(self) -> Columns:
        closed = [crossing.value if crossing else math.nan for crossing, _ in self.rows]
        tracked = [point.value if point else math.nan for _, point in self.rows]
        either = [point or crossing for crossing, point in self.rows]
        words = {1: "to the right", -1: "to the left", 0: "touch the axis"}
        has_modes = any(point._has_mode for _, point in self.rows if point)
        return {
            **({"mode": [getattr(found, "mode", 0) for found in either]} if has_modes else {}),
            "closed form": closed,
            "continuation": tracked,
            "difference": [abs(a - b) for a, b in zip(closed, tracked, strict=True)],
            "omega": [found.omega for found in either],
            "roots move": [words[found.direction] for found in either],
            "stability": self.changes,
            "criticality": [point.criticality if point else "-" for _, point in self.rows],
        }

    def _shown(self) -> Table:
        columns = dict(self._columns())
        columns["difference"] = ["-" if math.isnan(gap) else f"{gap:.1e}" for gap in columns["difference"]]
        return Table(columns)

    def _notes(self) -> list[str]:
        return self.remarks

    def _details(self) -> dict[str, Any]:
        return {"parameter": self.parameter, "agree": not self.conflict}


def compare_routes(branch: Branch, closed: CriticalDelays, stretch: Stretch | None = None) -> Thresholds:
    """On the `stretch` that is the closed form's own equilibrium, or else on the whole branch."""
    # The closed form follows one equilibrium as far as it exists; the branch goes on round a fold.
    has_others = stretch is None and bool(branch.folds)
    followed = (
        (float(branch.values.min()), float(branch.values.max())) if branch.complete else branch.interval
    )
    stretch = stretch or Stretch(followed, branch.hopf_points, branch.stable_intervals)
    reach, rows = stretch.reach, _paired(closed, stretch)
    low, high = max(reach[0], closed.interval[0]), min(reach[1], closed.interval[1])
    # Each route finds the equilibrium's ends for itself.
    covers = (
        not has_others and max(low - reach[0], reach[1] - high) <= 2 * ROUTE_TOLERANCE * branch.interval[1]
    )
    remarks, conflict = [f"Closed form: {closed.verdict}"], ""
    for crossing, point in rows:
        lone = crossing if point is None else point if crossing is None and not has_others else None
        # At an end, rounding decides whether a route lists it.
        if lone and low + ROUTE_TOLERANCE * abs(low) < lone.value < high - ROUTE_TOLERANCE * abs(high):
            route, other = (
                ("Continuation", "the closed form") if point else ("The closed form", "continuation")
            )
            place = f"{branch.parameter} = {lone.value:.8g} with frequency {lone.omega:.6g}"
            conflict = conflict or f"{route} finds a crossing at {place}, and {other} does not."
    is_whole = covers and not branch.folds and branch.complete and closed.complete
    if is_whole and not conflict and _verdicts_differ(stretch, closed):
        conflict = "The two routes find different intervals of stability."
        remarks.append(conflict)
    if not covers and any(crossing is None for crossing, _ in rows):
        remarks.append("The branch goes further than the closed form, which does not check that part.")
    if negative := [f"{c.value:.10g}" for c, _ in rows if c is not None and c.negative]:
        remarks.append(f"The equilibrium has a negative state at {', '.join(negative)}.")
    changes = [_change(branch, point.value) if point else "-" for _, point in rows]
    return Thresholds(branch.parameter, rows, changes, conflict, covers, remarks)


def orbits_reach(point: HopfPoint, branches: Iterable["OrbitBranch"]) -> bool:
    """Whether one of these branches of orbits ends at the Hopf point."""
    return any(
        end.kind == "hopf"
        and _is_at(point, end.value, 2 * math.pi / end.period, _END_TOLERANCE, branch.interval)
        for branch in branches
        for end in branch.ends
    )


def _is_at(
    point: HopfPoint, value: float, omega: float, tolerance: float, interval: tuple[float, float]
) -> bool:
    """Nothing is relative to a value of zero, so there the range sets the scale."""
    near = math.isclose(point.value, value, rel_tol=tolerance, abs_tol=tolerance**2 * max(map(abs, interval)))
    return near and math.isclose(point.omega, omega, rel_tol=tolerance)


def _paired(closed: CriticalDelays, stretch: Stretch) -> list[tuple[Any, HopfPoint | None]]:
    """Each Hopf point with its crossing, and the stretch's other crossings, in increasing order."""
    unused = {crossing: crossing.multiplicity for crossing in closed}
    rows: list[tuple[Any, HopfPoint | None]] = []
    for point in stretch.points:
        alike = (
            crossing
            for crossing in closed
            if unused[crossing]
            and point.direction * crossing.direction >= 0
            and _is_at(point, crossing.value, crossing.omega, ROUTE_TOLERANCE, stretch.reach)
        )
        if partner := next(alike, None):
            unused[partner] -= 1
        rows.append((partner, point))
    low, high = stretch.reach
    rows += [
        (each, None) for each in closed if unused[each] == each.multiplicity and low <= each.value <= high
    ]
    return sorted(rows, key=lambda row: (row[1] or row[0]).value)


def _change(branch: Branch, value: float) -> str:
    """What a Hopf point does to stability, as the parameter grows."""
    for low, high in branch.stable_intervals:
        if value in (low, high):
            return "lost" if value == high else "gained"
    return "stays unstable" if branch.complete else "-"


def _verdicts_differ(stretch: Stretch, closed: CriticalDelays) -> bool:
    """Equal crossings do not show that the routes agree on the roots that never cross."""
    low, high = max(stretch.reach[0], closed.interval[0]), min(stretch.reach[1], closed.interval[1])
    routes = stretch.stable_intervals, closed.stable_intervals
    ends = sorted(
        {low, high, *(end for route in routes for span in route for end in span if low < end < high)}
    )
    middles = [(a + b) / 2 for a, b in pairwise(ends) if not math.isclose(a, b, rel_tol=ROUTE_TOLERANCE)]
    first, second = ([any(a < x < b for a, b in route) for x in middles] for route in routes)
    return first != second
