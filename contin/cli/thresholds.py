"""The Hopf points of a branch beside the closed form's critical delays."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from contin.branches.result import Branch
from contin.closed_forms.crossings import CriticalDelays
from contin.errors import warn
from contin.normal_forms.points import HopfPoint
from contin.results.base import Columns, Result
from contin.results.tables import Table

# Both routes are good to about 1e-10, so more than this between them is a disagreement.
_AGREEMENT = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class Thresholds(Result):
    """Each row pairs a closed-form crossing with a Hopf point. One of the two is None if it has no match."""

    parameter: str
    rows: list[tuple[Any, HopfPoint | None]]
    changes: list[str]  # what each row does to stability
    agree: bool
    covers_branch: bool
    remarks: list[str]

    def _title(self) -> str:
        reach = "" if self.covers_branch else " where both reach"
        verdict = f"they agree{reach}" if self.agree else "THEY DISAGREE"
        found = "Thresholds" if self.rows else "No Hopf point"
        return f"{found} in {self.parameter} by two independent routes: {verdict}"

    def _columns(self) -> Columns:
        closed = [crossing.value if crossing else math.nan for crossing, _ in self.rows]
        tracked = [point.value if point else math.nan for _, point in self.rows]
        either = [point or crossing for crossing, point in self.rows]
        words = {1: "to the right", -1: "to the left", 0: "touch the axis"}
        return {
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
        return {"parameter": self.parameter, "agree": self.agree}


def compare_routes(branch: Branch, closed: CriticalDelays) -> Thresholds:
    low, high = branch.interval
    unmatched = branch.hopf_points
    rows: list[tuple[Any, HopfPoint | None]] = []
    for crossing in (crossing for crossing in closed if low <= crossing.value <= high):
        alike = [
            point
            for point in unmatched
            if math.isclose(point.value, crossing.value, rel_tol=_AGREEMENT, abs_tol=1e-12 * high)
            and math.isclose(point.omega, crossing.omega, rel_tol=_AGREEMENT)
            and point.direction * crossing.direction >= 0
        ]
        rows.append((crossing, alike[0] if alike else None))
        unmatched = [point for point in unmatched if point not in alike[:1]]
    rows += [(None, point) for point in unmatched]
    rows.sort(key=lambda row: next(found.value for found in row if found is not None))
    # The closed form follows one equilibrium as far as it exists; the branch goes on round a fold.
    covers_branch = not branch.folds and closed.interval[0] <= low and high <= closed.interval[1]
    agree = all(point is not None for _, point in rows) and not (unmatched and covers_branch)
    remarks = [f"Closed form{', from 0' if low else ''}: {closed.verdict}"]
    if agree and covers_branch and branch.complete and closed.complete and _verdicts_differ(branch, closed):
        agree = False
        remarks.append("The two routes find different intervals of stability.")
    if unmatched and not covers_branch:
        remarks.append("The branch goes further than the closed form, which does not check that part.")
    if negative := [f"{c.value:.10g}" for c, _ in rows if c is not None and c.negative]:
        remarks.append(f"The equilibrium has a negative state at {', '.join(negative)}.")
    if not agree:
        warn(f"The closed form and continuation disagree in {branch.parameter}. Trust neither unchecked.")
    changes = [_change(branch, point.value) if point else "-" for _, point in rows]
    return Thresholds(branch.parameter, rows, changes, agree, covers_branch, remarks)


def _change(branch: Branch, value: float) -> str:
    """What a Hopf point does to stability, as the parameter grows."""
    for low, high in branch.stable_intervals:
        if value in (low, high):
            return "lost" if value == high else "gained"
    return "stays unstable" if branch.complete else "-"


def _verdicts_differ(branch: Branch, closed: CriticalDelays) -> bool:
    """Equal crossings do not show that the routes agree on the roots that never cross."""
    low, high = branch.interval
    routes = branch.stable_intervals, closed.stable_intervals
    ends = sorted(
        {low, high, *(end for route in routes for span in route for end in span if low < end < high)}
    )
    middles = [(a + b) / 2 for a, b in pairwise(ends) if not math.isclose(a, b, rel_tol=_AGREEMENT)]
    first, second = ([any(a < x < b for a, b in route) for x in middles] for route in routes)
    return first != second
