"""A branch of equilibria, with its stability and special points."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from contin.arrays import Bools, Complexes, Floats, Ints
from contin.equilibria.equilibrium import Equilibrium, drift_notes
from contin.equilibria.solve import damped_newton
from contin.equilibria.steady import SteadyEquations
from contin.errors import ConvergenceError, finite_number
from contin.model.model import Model
from contin.normal_forms.points import PointsByKind, SpecialPoint
from contin.results.base import Columns, Result
from contin.results.tables import Table, around, unused

# Paths reach this much further left than the rightmost root usually lies.
_ROOM_BELOW = 1.3
# Rounding, amplified, beside a state's usual size: a class that is empty at τ = 0 is not negative there.
_NOISE = 1e-11
# Values of the parameter this near to a branch point's are at it. On p = 1 - x¹² many rows are.
_AT_THE_POINT = 1e-8
# Beside its neighbours, a state this small is zero at the point, and does not just pass zero nearby.
_VANISHED = 1e-2
_NAMES_SHOWN = 6


def path_depth(abscissa: Floats) -> float:
    """How far left of the axis paths are of interest. Roots beyond would flatten those that matter."""
    finite = abscissa[np.isfinite(abscissa)]
    top, usual = finite.max(initial=0.0), np.median(np.abs(finite)) if len(finite) else 0.0
    return float(_ROOM_BELOW * max(top, min(-finite.min(initial=0.0), 4 * usual)) or 1.0)


class RootPath(NamedTuple):
    """One characteristic root (of a pair, the upper) over the parameter values at which it was tracked."""

    values: Floats
    roots: Complexes
    speeds: Complexes  # dλ/dp


class ModalRootPath(NamedTuple):
    """A `RootPath` of a constant state with diffusion."""

    values: Floats
    roots: Complexes
    speeds: Complexes
    mode: int


@dataclass(frozen=True, eq=False, repr=False)
class RootPaths(Result):
    """The paths of the rightmost roots. It has a length, and can be indexed and iterated."""

    parameter: str
    _paths: Sequence[RootPath | ModalRootPath]  # deferred: their deep ends cost time and serve only figures

    def __len__(self) -> int:
        return len(self._paths)

    def __getitem__(self, index: int) -> RootPath | ModalRootPath:
        return self._paths[index]

    def __iter__(self) -> Iterator[RootPath | ModalRootPath]:
        return iter(self._paths)

    def _title(self) -> str:
        return f"{len(self)} paths of characteristic roots against {self.parameter}"

    def _columns(self) -> Columns:
        values, roots = (np.concatenate([[], *(path[field] for path in self)]) for field in (0, 1))
        numbers = np.arange(len(self)).repeat([len(path.values) for path in self])
        modes = np.array([path.mode for path in self if isinstance(path, ModalRootPath)])
        columns = {"path": numbers, "value": values, "real": roots.real, "imag": roots.imag}
        return columns | ({"mode": modes[numbers]} if len(modes) else {})


@dataclass(frozen=True, eq=False, repr=False)
class Branch(PointsByKind, Result):
    """Equilibria along one parameter. Arrays run along the branch, and include the special points.

    Attributes
    ----------
    values, states
        The parameter (N,) and the equilibria (N, n). `branch["I"]` is one state's column.
    unstable_counts, abscissa, stable
        The number of roots right of the axis, the largest real part, and whether all lie left of the axis.
        Structural zero roots of conserved totals count in none of these. Where a kernel's transform ends
        before any root, `abscissa` is a line right of which none lies.
    stable_intervals
        (low, high) for each stable stretch. Where a branch folds they may overlap.
    doubts
        Whatever could not be established. `complete` says that there is nothing.
    """

    model: Model
    parameter: str
    interval: tuple[float, float]
    values: Floats
    states: Floats
    unstable_counts: Ints
    abscissa: Floats
    stable: Bools
    root_paths: RootPaths
    special_points: list[SpecialPoint]
    stable_intervals: list[tuple[float, float]]
    doubts: tuple[str, ...]
    _conserved: Floats
    _remarks: tuple[str, ...]
    _negative_remarks: tuple[str, ...] = ()  # on the parts with a negative population
    _cut_at: tuple[str, ...] = ()  # a sentence for each end of a positive part

    @property
    def complete(self) -> bool:
        return not self.doubts

    def __getitem__(self, name: str) -> Floats:
        return self.states[:, self.model.state_index(name)]

    def equilibria_at(self, value: float) -> list[Equilibrium]:
        """Every equilibrium of the branch at exactly this parameter value, in order along it."""
        value = finite_number(value, f"The value of {self.parameter}")
        offsets = self.values - value
        brackets = np.append(offsets[:-1] * offsets[1:] < 0, False)
        found: list[Equilibrium] = []
        for index in np.flatnonzero(brackets | (offsets == 0)):
            model, state = self.model.with_parameters(**{self.parameter: value}), self.states[index]
            if offsets[index]:
                share = offsets[index] / (offsets[index] - offsets[index + 1])
                guess = state + share * (self.states[index + 1] - state)
                with np.errstate(all="ignore"):
                    state = damped_newton(self._equations(int(index)).at(model), guess)
            if state is None:
                raise ConvergenceError(f"Newton's method failed at {self.parameter} = {value:g}.")
            if not (
                found and np.allclose(found[0].state, state, rtol=1e-10, atol=0)
            ):  # a loop ends at its start
                found.append(Equilibrium(model, state, self._conserved))
        return found

    def _equations(self, row: int) -> SteadyEquations:
        model = self.model.with_parameters(**{self.parameter: self.values[row]})
        return SteadyEquations(model, self.states[row], self._conserved)

    def _title(self) -> str:
        negative = self._is_negative()
        spans = " and ".join(
            f"[{low:.10g}, {high:.10g}]" + " (negative state)" * bool(negative[rows].any())
            for (low, high), rows in zip(self.stable_intervals, stable_rows(self), strict=True)
        )
        verdict = (
            f"stable on {spans}" if spans else "nowhere stable" if self.complete else "nowhere shown stable"
        )
        reach = f"from {self.values.min():.10g} to {self.values.max():.10g}"
        return f"Branch in {self.parameter} {reach}: {verdict}" + ("" if self.complete else " (with doubts)")

    def _is_negative(self) -> Bools:
        """The rows outside the positive orthant, if some are inside. A branch point is on its edge."""
        below = np.asarray(_below_zero(self).any(axis=1))
        negative = below & ~below.all()
        for point in self.branch_points if negative.any() else ():
            negative[_rows_at(self, point)] = False
        return np.asarray(negative)

    def _columns(self) -> Columns:
        named = {self.parameter: self.values, **dict(zip(self.model.states, self.states.T, strict=True))}
        verdicts = {"unstable_count": self.unstable_counts, "abscissa": self.abscissa, "stable": self.stable}
        return around({}, named, verdicts)

    def _shown(self) -> Table:
        points = self.special_points
        columns: dict[str, list[Any]] = {
            unused("kind", [self.parameter]): [point.kind for point in points],
            self.parameter: [point.value for point in points],
        }
        if any(point._has_mode for point in points):
            columns["mode" + "_" * (self.parameter == "mode")] = [point.mode for point in points]
        if self.hopf_points:
            for name in ("omega", "speed", "l1", "criticality"):
                heading = name + " (Hopf)" * (name == self.parameter)
                columns[heading] = [getattr(point, name, None) for point in points]
        negative = [
            bool(point.equilibrium.state.min() < 0) and point.kind != "branch_point" for point in points
        ]
        if any(negative) and (self.states >= 0).all(axis=1).any():
            columns["negative state"] = negative
        return Table(columns)

    def _notes(self) -> list[str]:
        notes = [] if self.special_points else ["No Hopf point, fold or branch point."]
        notes += self._cut_at or [end.sentence for end in ends_of(self)]
        for run in _runs(self._is_negative()):
            values = self.values[max(run.start - 1, 0) : run.stop + 1]
            notes.append(
                f"A state is negative on a part of the branch within {self.parameter} in "
                f"[{values.min():.6g}, {values.max():.6g}]."
            )
        if len(self._conserved):
            with np.errstate(all="ignore"):
                equations = self._equations(int(np.abs(self.states).sum(axis=1).argmax()))
            which = "Conserved totals" + ", with those in transit," * equations.totals.have_transit
            kept = "have the history's values" if equations.held.follow_history else "keep their values"
            notes.append(f"{which} {kept}, and their zero roots are left out of the verdict.")
            notes += drift_notes(equations.totals)
        return [*notes, *self._remarks, *self._negative_remarks, *self.doubts]

    def _details(self) -> dict[str, Any]:
        names = ("parameter", "interval", "stable_intervals", "complete", "special_points", "root_paths")
        return {"parameters": self.model.parameters} | {name: getattr(self, name) for name in names}


class PositiveEnd(NamedTuple):
    """A row at which the `vanishing` states reach zero. They are negative on its `side`, -1 or 1."""

    row: int
    side: int
    vanishing: Bools
    sentence: str


def ends_of(branch: Branch) -> list[PositiveEnd]:
    """The branch points at which the branch leaves the positive orthant, in order along it."""
    below, ends = _below_zero(branch), []
    for point in branch.branch_points:
        rows = _rows_at(branch, point)
        before, after = below[max(rows.start - 1, 0)], below[min(rows.stop, len(below) - 1)]
        there, beside = branch.states[rows], branch.states[max(rows.start - 1, 0) : rows.stop + 1]
        is_zero = np.abs(there).min(axis=0) <= _VANISHED * np.abs(beside).max(axis=0)
        is_zero |= there.min(axis=0) * there.max(axis=0) < 0
        if before.any() != after.any() and (is_zero & (before | after)).any():
            names = ", ".join(np.array(branch.model.states)[before | after][:_NAMES_SHOWN])
            names += ", ..." * int((before | after).sum() > _NAMES_SHOWN)
            what = "part of the branch" if branch.folds else "equilibrium"
            where = f"{branch.parameter} = {point.value:.10g}"
            sentence = f"The positive {what} ends at {where}, with {names} at zero."
            ends.append(
                PositiveEnd(
                    row_of(branch, point.equilibrium), 1 if after.any() else -1, before | after, sentence
                )
            )
    return sorted(ends, key=lambda end: end.row)


def row_of(branch: Branch, equilibrium: Equilibrium) -> int:
    """The row that is nearest to an equilibrium."""
    rows = np.column_stack([branch.values, branch.states])
    target = np.append(equilibrium.model.parameters[branch.parameter], equilibrium.state)
    sizes = np.fmax(np.median(np.abs(rows), axis=0), np.abs(target))  # the largest may be beside a pole
    return int(np.abs((rows - target) / np.where(sizes > 0, sizes, 1.0)).sum(axis=1).argmin())


def stable_rows(branch: Branch) -> list[range]:
    """For each stable interval, the run of stable rows that fills it best. A mirror image has its own."""
    free, found = [range(run.start, run.stop) for run in _runs(branch.stable)], []
    for low, high in branch.stable_intervals:
        inside = [run for run in free if low <= branch.values[run].min() and branch.values[run].max() <= high]
        # A run's neighbours are the special points that bound it.
        around = [branch.values[max(run.start - 1, 0) : run.stop + 1] for run in inside]
        misses = [abs(values.min() - low) + abs(values.max() - high) for values in around]
        found.append(inside[int(np.argmin(misses))] if inside else range(0))
        free = [run for run in free if run != found[-1]]
    return found


def _below_zero(branch: Branch) -> Bools:
    return np.asarray(branch.states < -_NOISE * np.median(np.abs(branch.states), axis=0))


def _rows_at(branch: Branch, point: SpecialPoint) -> slice:
    """The point's own row, with those beside it at which the parameter has not moved."""
    row = row_of(branch, point.equilibrium)
    is_there = np.abs(branch.values - point.value) <= _AT_THE_POINT * abs(point.value)
    return next((run for run in _runs(is_there) if run.start <= row < run.stop), slice(row, row + 1))


def _runs(flags: Bools) -> list[slice]:
    """The stretches of consecutive true values."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(map(slice, edges[::2], edges[1::2]))
