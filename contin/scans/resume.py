"""Which stored rows a scan may keep. A few are computed again, since no digest sees all that code reads."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from contin.errors import InputError, warn
from contin.scans.file import REMEDY
from contin.scans.task import Cell, Row
from contin.scans.workers import CRASHED, OVERRAN, overrun_text

# Two rows, and one more in every twenty, keep the cost of the check near 5% of the work that is saved.
_FEWEST_CHECKED, _ROWS_PER_CHECK, _MOST_CHECKED = 2, 20, 12
# Relative. Another processor's rounding changes adaptive steps; an earlier release's methods differ by more.
SAME_RELEASE, EARLIER_RELEASE = 1e-6, 1e-4
# This share of a column's largest value is rounding left in place of zero.
_ZERO = 1e-12

Compute = Callable[[Sequence[int]], Mapping[int, Row]]


def kept_rows(
    stored: Sequence[Row], compute: Compute, tolerance: float, time_limit: float | None, place: str
) -> dict[int, Row]:
    """The rows that still hold, by sample. It raises an error if they are those of another analysis."""
    rows = {row.sample: row for row in stored}
    rows = {
        sample: row
        for sample, row in sorted(rows.items())
        if not row.error.startswith(OVERRAN) or (time_limit and row.error == overrun_text(time_limit))
    }
    sound = [row for row in rows.values() if not row.error]
    failed = [row for row in rows.values() if row.error and not _was_cut_short(row)]
    # Where every row has an error, that of one analysis of several, the others' values need the check.
    checked = _telling(sound or [row for row in failed if row.outputs])
    fresh = compute(sorted({row.sample for row in (*checked, *failed[:1])}))
    if failed and fresh[failed[0].sample].error != failed[0].error:  # their cause is gone
        rows = {sample: row for sample, row in rows.items() if not row.error or _was_cut_short(row)}
        checked = [row for row in checked if not row.error]
    sizes: dict[str, float] = {}
    for name, cell in (item for row in rows.values() for item in row.outputs.items()):
        if isinstance(cell, float) and math.isfinite(cell):
            sizes[name] = max(sizes.get(name, 0.0), abs(cell))

    def differing(first: Row, second: Row) -> set[str]:
        return {
            name
            for name in first.outputs.keys() | second.outputs.keys()
            if (name in first.outputs) != (name in second.outputs)
            or not _is_same(first.outputs[name], second.outputs[name], tolerance, _ZERO * sizes.get(name, 0))
        }

    checked = [row for row in checked if not _was_cut_short(fresh[row.sample])]
    if not (changed := [row for row in checked if differing(row, fresh[row.sample])]):
        return rows
    again = compute([row.sample for row in changed])
    repeats = [(fresh[sample], row) for sample, row in again.items() if not _was_cut_short(row)]
    random = set().union(*(differing(*pair) for pair in repeats))
    for row in changed:
        now = fresh[row.sample]
        for name in sorted(differing(row, now) - random):
            raise InputError(
                f"{place} is from a scan with another analysis or model: sample {row.sample} has {name} = "
                f"{row.outputs.get(name)} there, and now gives {now.error or now.outputs.get(name)}. {REMEDY}"
            )
    warn(
        f"The analysis gives another {', '.join(sorted(random))} each time it runs, so that column of "
        f"{place} could not be checked. Its rows are kept."
    )
    return rows


def _was_cut_short(row: Row) -> bool:
    return row.error.startswith((CRASHED, OVERRAN))


def _telling(rows: Sequence[Row]) -> list[Row]:
    """Rows spread over the file, and those with values first: an empty or zero row survives most changes."""
    count = min(_MOST_CHECKED, _FEWEST_CHECKED + len(rows) // _ROWS_PER_CHECK)
    filled = [sum(bool(cell) and cell == cell for cell in row.outputs.values()) for row in rows]
    most = max(filled, default=0)
    fullest = [row for row, cells in zip(rows, filled, strict=True) if cells == most]
    others = [row for row, cells in zip(rows, filled, strict=True) if cells < most][-1:]
    places = np.unique(np.linspace(len(fullest) - 1, 0, min(count, len(fullest))).round().astype(int))
    return [*(fullest[place] for place in places), *others]


def _is_same(first: Cell, second: Cell, tolerance: float, zero: float) -> bool:
    if isinstance(first, float) and isinstance(second, float):
        are_missing = math.isnan(first) and math.isnan(second)
        return are_missing or math.isclose(first, second, rel_tol=tolerance, abs_tol=zero)
    return first == second
