"""The Hopf points of a branch beside the closed form's critical delays."""

import math
from dataclasses import dataclass
from typing import Any

from contin.analytic.crossings import CriticalDelays
from contin.equilibria.branch_result import Branch
from contin.equilibria.points import HopfPoint
from contin.errors import warn
from contin.results import Columns, Result
from contin.tables import Table

# Both routes are good to about 1e-10, so more than this between them is a disagreement.
_AGREEMENT = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class Thresholds(Result):
    """Each row pairs a closed-form crossing with a Hopf point. One of the two is None if it has no match."""

    parameter: str
    rows: list[tuple[Any, HopfPoint | None]]
    agree: bool
    remarks: list[str]

    def _title(self) -> str:
        verdict = "they agree" if self.agree else "THEY DISAGREE"
        found = "Thresholds" if self.rows else "No threshold"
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
    remarks = [f"Closed form: {closed.verdict}"]
    if unmatched and not covers_branch:
        remarks.append("The branch goes further than the closed form, which does not check that part.")
    if negative := [f"{c.value:.10g}" for c, _ in rows if c is not None and c.negative]:
        remarks.append(f"The equilibrium has a negative state at {', '.join(negative)}.")
    if not agree:
        warn(f"The closed form and continuation disagree in {branch.parameter}. Trust neither unchecked.")
    return Thresholds(branch.parameter, rows, agree, remarks)
