"""A branch, arc by arc: every crossing, that there is no other, and the count of unstable roots between."""

import math
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from contin.arrays import Floats
from contin.branches.result import Branch
from contin.equilibria.equilibrium import Equilibrium
from contin.normal_forms.points import HopfPoint, SpecialPoint
from contin.proofs.agreement import PRINTED, check_state, checked_crossing, stated
from contin.proofs.axis import Axis, count_unstable
from contin.proofs.balls import Bounds, Clock, ContradictionError, UnprovedError, arb, bounds, decimal, sign
from contin.proofs.equations import ExactEquations
from contin.proofs.statements import ProvedArc, ProvedCrossing
from contin.proofs.tube import Tube, equilibrium_near

# The default margin, as a share of an arc's length. The work grows with its logarithm.
_MARGIN = 1e-4


class _Rows(NamedTuple):
    """Rows of a branch along which the parameter is monotone, and the Hopf points there by rising value."""

    rows: range
    hopf: list[int]


class BranchProver:
    def __init__(self, branch: Branch, margin: float | None, clock: Clock) -> None:
        self._branch, self._margin, self._clock = branch, margin, clock
        if len({*map(len, (branch.values, branch.states, branch.unstable_counts, branch.stable))}) > 1:
            raise UnprovedError("The branch's columns differ in length.")
        self._sizes: Floats = np.abs(branch.states).max(axis=0)
        self._crossings: dict[int, ProvedCrossing] = {}
        self._singular = {self._row_of(p) for p in branch.special_points if not isinstance(p, HopfPoint)}
        self._stable: list[Bounds] = []  # with the margins
        if not np.ptp(branch.values) > 0:
            raise UnprovedError("The branch has no length.")
        # The totals' values are read off one row, the largest, since a trivial state shows no flows.
        self._first = self._equilibrium(
            int(np.abs(branch.states / np.fmax(self._sizes, 1e-300)).sum(1).argmax())
        )
        self.equations: ExactEquations  # of the latest arc

    def prove(self) -> tuple[list[ProvedArc], list[ProvedCrossing]]:
        arcs = [self._arc(part) for part in self._parts()]
        if len(self._crossings) != len(self._branch.hopf_points):
            raise UnprovedError("A Hopf point lies on no arc of the branch.")
        self._check_stable_intervals()
        return arcs, [self._crossings[index] for index in sorted(self._crossings)]

    def _parts(self) -> list[_Rows]:
        values, points = self._branch.values, self._branch.hopf_points
        steps = np.diff(values)
        turns = np.flatnonzero(np.sign(steps[:-1]) != np.sign(steps[1:])) + 1
        # A row that repeats its neighbour's value is no turn.
        self._singular |= {int(row) for row in turns if steps[row - 1] and steps[row]}
        places = {index: self._row_of(point) for index, point in enumerate(points)}
        by_value = sorted(places, key=lambda index: points[index].value)
        return [
            _Rows(range(first, last + 1), [index for index in by_value if first <= places[index] <= last])
            for first, last in pairwise(sorted({0, len(values) - 1, *self._singular}))
            if values[first] != values[last]
        ]

    def _arc(self, part: _Rows) -> ProvedArc:
        branch, values = self._branch, self._branch.values
        points = [branch.hopf_points[index] for index in part.hopf]
        first, last = sorted((part.rows[0], part.rows[-1]), key=values.__getitem__)
        whole = float(values[first]), float(values[last])
        inner = [whole[1], *(point.value for point in points), whole[0]]
        span = self._end(first, whole[1], min(inner[:-1])), self._end(last, whole[0], max(inner[1:]))
        anchor = min(part.rows, key=lambda row: abs(values[row] - sum(span) / 2))
        value, state = float(values[anchor]), branch.states[anchor]
        if not span[0] <= value <= span[1]:
            value, state = sum(span) / 2, (branch.states[first] + branch.states[last]) / 2
        near = Equilibrium(
            branch.model.with_parameters(**{branch.parameter: value}), state, branch._conserved
        )
        equations = self.equations = ExactEquations(near, branch.parameter, self._first)
        equations.check_delays(span)
        reach = _outwards(span[0], -math.inf), _outwards(span[1], math.inf)
        axis = Axis(Tube(equations, value, state.tolist(), reach, self._clock), branch.parameter, self._clock)

        found = [checked_crossing(axis, point) for point in points]
        self._crossings |= dict(zip(part.hopf, map(stated, found), strict=True))
        ends = [span[0], *(end for index in part.hopf for end in self._crossings[index].value), span[1]]
        if not all(low < high for low, high in pairwise(ends)):
            raise UnprovedError("Two crossings are at one value, or too near each other to tell their order.")
        axis.exclude(reach, [crossing.alone for crossing in found])
        stretches = list(zip(ends[::2], ends[1::2], strict=True))
        counts = self._counts(axis, stretches, [sign(crossing.speed) for crossing in found])

        self._check_rows(axis.tube, part.rows, stretches, counts)
        knots = pairwise([whole[0], *(point.value for point in points), whole[1]])
        self._stable += [pair for pair, count in zip(knots, counts, strict=True) if not count]
        value = min(max(float(f"{value:.3g}"), span[0]), span[1])
        through = [bounds(x) for x in axis.tube.at(arb(value)).states]
        return ProvedArc(span, span != whole, value, through, part.hopf, stretches, counts)

    def _end(self, row: int, other: float, nearest: float) -> float:
        """An arc's end, or a short decimal within it if the end is singular. `nearest` must stay inside."""
        value = float(self._branch.values[row])
        if value in self._branch.interval and row not in self._singular and self._is_regular(row):
            return value
        margin = min(self._margin or _MARGIN * abs(other - value), abs(nearest - value) / 3)
        if not margin > 0:
            raise UnprovedError(f"A Hopf point meets a singular point at {value:.10g}.")
        inside = value + math.copysign(0.9 * margin, other - value)
        return round(inside, 1 - math.floor(math.log10(margin)))

    def _is_regular(self, row: int) -> bool:
        near = self._equilibrium(row)
        try:
            equations = ExactEquations(near, self._branch.parameter, self._first)
            equilibrium_near(equations, near.state.tolist(), equations.value)
        except UnprovedError:
            return False
        return True

    def _counts(self, axis: Axis, stretches: Sequence[Bounds], directions: Sequence[int]) -> list[int]:
        """Each crossing moves one pair. The count at the far end is not needed: it checks the prover."""
        first, last = (
            count_unstable(axis.determinant(arb(sum(stretch) / 2)), self._clock)
            for stretch in (stretches[0], stretches[-1])
        )
        counts = list(accumulate((2 * direction for direction in directions), initial=first))
        if counts[-1] != last:
            raise UnprovedError("The counts at the two ends contradict the crossings. Please report this.")
        return counts

    def _check_rows(
        self, tube: Tube, rows: range, stretches: Sequence[Bounds], counts: Sequence[int]
    ) -> None:
        branch = self._branch
        for row in rows:
            self._clock.check()
            value = float(branch.values[row])
            where = f" at {branch.parameter} = {value:.10g}"
            if any(value == point.value for point in branch.hopf_points):
                continue
            for (low, high), count in zip(stretches, counts, strict=True):
                if not low <= value <= high:
                    continue
                state = tube.at(arb(value)).states
                check_state(branch.states[row], state, branch.model.states, self._sizes, where)
                if branch.unstable_counts[row] != count or (branch.stable[row] and count):
                    raise ContradictionError(
                        f"The result counts {branch.unstable_counts[row]} unstable roots{where}"
                        f"{', and calls it stable' * bool(branch.stable[row])}, but there are {count}."
                    )

    def _check_stable_intervals(self) -> None:
        slack = PRINTED * float(np.abs(self._branch.values).max())
        proved, claimed = _merged(self._stable, slack), _merged(self._branch.stable_intervals, slack)
        if len(proved) != len(claimed) or not np.allclose(proved, claimed, rtol=0, atol=slack):
            spans = " and ".join(f"[{low:.10g}, {high:.10g}]" for low, high in proved)
            raise ContradictionError(
                f"The result's stable intervals are not the true ones: {spans or 'none'}."
            )

    def _row_of(self, point: SpecialPoint) -> int:
        branch = self._branch
        apart = np.abs(branch.states - point.equilibrium.state) / np.where(self._sizes > 0, self._sizes, 1.0)
        with np.errstate(all="ignore"):
            return int((np.abs(branch.values - point.value) / np.ptp(branch.values) + apart.max(1)).argmin())

    def _equilibrium(self, row: int) -> Equilibrium:
        branch = self._branch
        model = branch.model.with_parameters(**{branch.parameter: branch.values[row]})
        return Equilibrium(model, branch.states[row], branch._conserved)


def _outwards(value: float, direction: float) -> float:
    """A float beyond both `value` and the decimal that it spells."""
    return value if decimal(value) == value else math.nextafter(value, direction)


def _merged(spans: Sequence[Bounds], slack: float) -> list[Bounds]:
    merged: list[Bounds] = []
    for low, high in sorted(spans):
        if merged and low <= merged[-1][1] + slack:
            low, high = merged[-1][0], max(high, merged.pop()[1])
        merged.append((low, high))
    return merged
