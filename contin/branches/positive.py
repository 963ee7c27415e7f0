"""The part of a branch on which an equilibrium keeps its positive states.

An endemic equilibrium ends where R0 = 1. The curve goes on, to negative states or to a mirror image, and the
points there mean nothing for a population. A state that passes zero with no branch point, as a displacement
may, ends nothing.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from contin.branches.result import Branch, ModalRootPath, RootPath, RootPaths, ends_of, row_of, stable_rows
from contin.equilibria.equilibrium import Equilibrium
from contin.results.deferred import Deferred


def positive_part(branch: Branch, start: Equilibrium) -> Branch:
    """The branch between the ends on either side of `start`; itself if there are none."""
    if not branch.branch_points:
        return branch
    here, every = row_of(branch, start), ends_of(branch)
    before = [end for end in every if end.side < 0 and end.row <= here]
    after = [end for end in every if end.side > 0 and end.row >= here]
    if (start.state < 0).any() or not (before or after):
        return branch
    kept = range(before[-1].row if before else 0, after[0].row + 1 if after else len(branch.values))
    values, states = branch.values[kept], branch.states[kept]
    ends = before[-1:] + after[:1]
    for end in ends:
        # Where the branch is flat, rounding leaves the rows beside the end on either side of zero.
        states[:, end.vanishing] = states[:, end.vanishing].clip(0.0)
        states[end.row - kept.start, end.vanishing] = 0.0

    def is_kept(span: tuple[float, float], rows: range) -> bool:
        return rows[len(rows) // 2] in kept if rows else bool(values.min() < np.mean(span) < values.max())

    spans = zip(branch.stable_intervals, stable_rows(branch), strict=True)
    return replace(
        branch,
        values=values,
        states=states,
        unstable_counts=branch.unstable_counts[kept],
        abscissa=branch.abscissa[kept],
        stable=branch.stable[kept],
        root_paths=RootPaths(
            branch.parameter, Deferred(partial(_within, branch.root_paths, values.min(), values.max()))
        ),
        special_points=[
            point for point in branch.special_points if row_of(branch, point.equilibrium) in kept
        ],
        stable_intervals=[span for span, rows in spans if is_kept(span, rows)],
        _negative_remarks=(),
        _cut_at=tuple(end.sentence for end in ends),
    )


def _within(paths: RootPaths, low: float, high: float) -> tuple[RootPath | ModalRootPath, ...]:
    inside = ((path, np.flatnonzero((low <= path.values) & (path.values <= high))) for path in paths)
    return tuple(
        p._replace(values=p.values[rows], roots=p.roots[rows], speeds=p.speeds[rows])
        for p, rows in inside
        if len(rows) > 1
    )
