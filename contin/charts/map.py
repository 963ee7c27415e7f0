"""The rightmost characteristic root on a grid in two parameters."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from contin import limits
from contin.arrays import Bools, Complexes, Floats, Ints
from contin.equilibria.carry import reach
from contin.equilibria.conserved import are_broken
from contin.equilibria.equilibrium import ON_SWITCH, Equilibrium, jacobian_entries
from contin.equilibria.space import ParameterSpace
from contin.equilibria.steady import SteadyEquations
from contin.equilibria.zeros import without_noise
from contin.errors import InputError, warn
from contin.linear.characteristic import ENTRIES_AT_ONCE, Characteristic
from contin.linear.neutral import MOST_FOLLOWED_GAIN
from contin.model.kinds import checks_kinds
from contin.model.model import Model, internals
from contin.progress import advance
from contin.results.base import Columns, Result
from contin.results.tables import Table
from contin.roots.find import find_roots
from contin.roots.sweep import rightmost_roots
from contin.stability.rounding import batch_delta, may_vanish_at_zero, model_errors, near_axis


@dataclass(frozen=True, eq=False, repr=False)
class StabilityMap(Result):
    """The rightmost root on a grid. Arrays are indexed [i, j], by the first parameter and then the second.

    Attributes
    ----------
    parameters, axes
        The two names, and their values.
    abscissa, frequency
        The real part, and the imaginary part ≥ 0, of the rightmost root that no conserved total accounts for.
        NaN where there is no equilibrium or no linearisation. With Caputo derivatives there may be no root
        near the axis at all, and the abscissa is then -inf. Where a kernel's transform ends before any root,
        it is the line right of which none lies.
    unstable_counts
        The number of roots right of the imaginary axis; -1 where it is not established.
    stable
        Where every such root is established to be left of the axis.
    complete
        Where the argument principle confirms that no root further right was missed.
    states
        The equilibrium in each cell, shape (I, J, states); NaN where it does not exist.
    """

    equilibrium: Equilibrium
    parameters: tuple[str, str]
    axes: tuple[Floats, Floats]
    abscissa: Floats
    frequency: Floats
    unstable_counts: Ints
    stable: Bools
    complete: Bools
    states: Floats

    @property
    def exists(self) -> Bools:
        """Where the equilibrium could be followed to."""
        return np.asarray(np.isfinite(self.states).all(axis=-1))

    @property
    def positive(self) -> Bools:
        """Where every state is above zero."""
        return np.asarray((self.states > 0).all(axis=-1))

    @property
    def negative(self) -> Bools:
        """Where some state is below zero, so that a population model's equilibrium has no meaning."""
        return np.asarray((self.states < 0).any(axis=-1))

    @property
    def _is_endless(self) -> Bools:
        """Where the abscissa is the essential one of neutral terms, and not negative."""
        return np.asarray(~self.complete & (self.abscissa >= 0) & np.isnan(self.frequency))

    def _title(self) -> str:
        names, stable = " and ".join(self.parameters), self.stable
        return f"Stability map in {names}: stable in {stable.sum()} of {_cells(stable.size)}"

    def _columns(self) -> Columns:
        names = ("abscissa", "frequency", "unstable_counts", "stable", "exists", "positive", "complete")
        columns = {name: getattr(self, name).ravel() for name in names}
        labels = [f"parameter_{name}" if name in columns else name for name in self.parameters]
        values = (axis.ravel() for axis in np.meshgrid(*self.axes, indexing="ij"))
        return dict(zip(labels, values, strict=True)) | columns

    def _shown(self) -> Table:
        counts, cells = np.unique(self.unstable_counts[self.complete], return_counts=True)
        parts = [self.abscissa[self.unstable_counts == count] for count in counts]
        return Table(
            {
                "unstable roots": counts,
                "cells": cells,
                "least abscissa": [part.min() for part in parts],
                "greatest abscissa": [part.max() for part in parts],
            }
        )

    def _doubts(self) -> list[str]:
        if not self.exists.any():
            return ["The equilibrium could not be followed to any cell. Start from one inside the grid."]
        unsure = np.count_nonzero(self.exists & ~self.complete & ~self._is_endless)
        cause = "the equations are not differentiable there"
        if internals(self.equilibrium.model)[0].slope_slots:
            cause = f"the gain of the neutral terms is above {MOST_FOLLOWED_GAIN}, {cause}"
        doubt = (
            f"The roots could not be confirmed in {_cells(unsure)}: {cause}, or the count failed. They are "
            "not called stable; see `complete`."
        )
        return [doubt] if unsure else []

    def _notes(self) -> list[str]:
        remarks = (
            (~self.exists, "No equilibrium in {}: it ends at a fold, or leaves the model's domain."),
            (self._is_endless, "The essential abscissa is not negative in {}: not stable, with no count."),
            (self.negative, "The equilibrium has a negative state in {}."),
            ((self.unstable_counts == 0) & ~self.stable, "A root is on the imaginary axis in {}."),
        )
        return [text.format(_cells(where.sum())) for where, text in remarks if where.any()] + self._doubts()

    def _details(self) -> dict[str, Any]:
        return {"axes": dict(zip(self.parameters, self.axes, strict=True)), "equilibrium": self.equilibrium}


def _cells(count: Any) -> str:
    return f"{count} cell{'' if count == 1 else 's'}"


@checks_kinds
def stability_map(equilibrium: Equilibrium, grid: Mapping[str, Any]) -> StabilityMap:
    """The real part and frequency of the rightmost characteristic root, on a grid in any two parameters.

    Parameters
    ----------
    equilibrium
        It is followed from its own parameter values to every cell.
    grid
        Two parameters and their values, such as {"tau1": np.linspace(0, 8, 40), "beta": [0.1, 0.2, 0.4]}.

    Returns
    -------
    StabilityMap
        With a warning if the roots of some cell cannot be confirmed.
    """
    jacobian_entries(equilibrium)  # refuses anything but an equilibrium with a linearisation
    (first, xs), (second, ys) = _checked_axes(equilibrium.model, grid)
    with np.errstate(all="ignore"):
        space = ParameterSpace(equilibrium, {first: _span(xs), second: _span(ys)})
        indices = np.indices((len(xs), len(ys))).reshape(2, -1).T
        targets = np.column_stack([xs[indices[:, 0]], ys[indices[:, 1]]])
        points = reach(space, targets, np.empty((0, len(space.start))), places=indices)[0]
        equations, cells = space.equations, space.parameters(points).reshape(len(xs), len(ys), -1)
        states = without_noise(
            equations, space.states(points).reshape(*cells.shape[:2], -1), cells, space.sizes
        )
        states[~space.derivatives.reads(cells, states).is_causal] = np.nan
        root, counts, stable, complete = _verdicts(equations, space.structural_zeros, states, cells)
    result = StabilityMap(
        equilibrium, (first, second), (xs, ys), root.real, np.abs(root.imag), counts, stable, complete, states
    )
    for doubt in result._doubts():
        warn(doubt)
    return result


def _span(axis: Floats) -> tuple[float, float]:
    """The axis as a range, which must have a width even for a single value."""
    low = float(axis.min())
    return low, low + float(np.ptp(axis) or abs(low) or 1.0)


def _checked_axes(model: Model, grid: Mapping[str, Any]) -> list[tuple[str, Floats]]:
    if (
        not isinstance(grid, Mapping)
        or len({model.parameter_name(name) for name in grid}) != 2
        or len(grid) != 2
    ):
        raise InputError(
            "Give the grid as a dict of two parameters and their values: {'a': [...], 'b': [...]}."
        )
    try:
        cells = int(np.prod([float(len(values)) for values in grid.values()]))
    except (TypeError, OverflowError):
        raise InputError(
            "Give a sequence of values for each parameter, such as np.linspace(0, 8, 40)."
        ) from None
    most = min(limits.GRID_POINTS, limits.OUTPUT_VALUES // max(len(model.states), len(model.parameters)))
    if cells > most:
        raise InputError(
            f"The grid has {cells:,} cells, and the limit for this model is {most:,}. Use fewer."
        )
    axes = [(model.parameter_name(name), _checked_values(name, values)) for name, values in grid.items()]
    for (name, values), (other, others) in (axes, axes[::-1]):
        # A delay such as τ2 - τ1 may be negative in a corner, but not along a whole edge.
        for value in (float(values.min()), float(values.max())):
            try:
                model.with_parameters(**{name: value, other: float(others.min())})
            except InputError:
                model.with_parameters(**{name: value, other: float(others.max())})
    return axes


def _checked_values(name: str, values: Any) -> Floats:
    try:
        axis = np.array(values)
    except ValueError:
        axis = np.empty(0)
    if axis.ndim != 1 or not len(axis) or axis.dtype.kind not in "iuf" or not np.isfinite(axis).all():
        raise InputError(f"The values of {name} must be a flat sequence of one or more finite real numbers.")
    return axis.astype(float)


def _verdicts(
    equations: SteadyEquations, zeros: int, states: Floats, cells: Floats
) -> tuple[Complexes, Ints, Bools, Bools]:
    """In each cell: the rightmost root, the number of unstable roots, stability, and completeness."""
    shape, derivatives = states.shape[:2], equations.derivatives
    rightmost, counts = np.full(shape, complex(np.nan, np.nan)), np.full(shape, -1)
    stable, complete = np.zeros((2, *shape), dtype=bool)
    places = np.argwhere(np.isfinite(states).all(axis=-1))
    at_once = 1 if equations.is_large else max(1, ENTRIES_AT_ONCE // (derivatives.slots * equations.size**2))
    for start in range(0, len(places), at_once):
        advance(f"cell {start} of {len(places)}")
        part = tuple(places[start : start + at_once].T)
        roots, errors, complete[part] = _roots(equations, zeros, states[part], cells[part])
        is_rootless = complete[part] & np.isnan(roots[:, 0]) & bool(derivatives.system.declared.orders)
        rightmost[part] = np.where(is_rootless, complex(-np.inf, np.nan), roots[:, 0])
        counts[part] = np.where(complete[part], (roots.real > errors).sum(axis=1), -1)
        stable[part] = complete[part] & ~(roots.real >= -errors).any(axis=1)
    return rightmost, counts, stable, complete


def _roots(
    equations: SteadyEquations, zeros: int, states: Floats, parameters: Floats
) -> tuple[Complexes, Floats, Bools]:
    """For a batch of equilibria: rows of roots without structural zeros, their errors, and completeness."""
    derivatives = equations.derivatives
    at_rest = derivatives.at_rest(states)
    entries = derivatives.entries(at_rest, parameters)
    entries[(derivatives.switch_distances(at_rest, parameters) < ON_SWITCH).any(axis=1)] = np.nan
    _, rows, columns = derivatives.pattern
    if len(equations.conserved) and are_broken(derivatives, equations.conserved, entries):
        raise InputError(
            "A total is conserved at this equilibrium's parameters, but not over the whole grid. "
            "Start from an equilibrium at general parameter values, or use the total to remove one state."
        )
    delta = batch_delta(derivatives, entries, parameters, states)
    if delta.is_sparse:
        roots, errors, complete = _sparse_roots(delta, zeros)
    else:
        roots, errors, lines, complete = rightmost_roots(delta, zeros, in_row=True)
        if derivatives.system.kernels:  # with no root in reach, the line that was counted
            is_bare = complete & ~(roots[:, 0].real > delta.floors)
            roots[is_bare, 0], errors[is_bare, 0] = np.fmax(lines, delta.floors)[is_bare], 0.0
    near = near_axis(roots, np.abs(entries[:, rows == columns]).max(axis=1, initial=0, keepdims=True))
    if (touched := near.any(axis=1)).any():
        suspects = np.where(near, roots, np.nan)[touched]
        errors[touched] += model_errors(equations, states[touched], parameters[touched], suspects)
    if delta.neutral is not None:  # where no root is listed, the endless ones stand in
        for cell in np.flatnonzero(np.isnan(roots[:, 0]) & np.isfinite(entries).all(axis=1)):
            if complete[cell] or delta.edges[cell] >= 0:
                roots[cell, 0], errors[cell, 0] = complex(delta.neutral.abscissa(int(cell)), np.nan), 0.0
    if (is_blurred := may_vanish_at_zero(equations, states, parameters, zeros)).any():
        at_zero = np.where(is_blurred, 0.0, np.nan)[:, None]
        roots, errors = np.hstack([roots, at_zero]), np.hstack([errors, at_zero])
        order = (-roots.real).argsort(axis=1, kind="stable")
        roots, errors = np.take_along_axis(roots, order, 1), np.take_along_axis(errors, order, 1)
    return roots, errors, complete


def _sparse_roots(system: Characteristic, zeros: int) -> tuple[Complexes, Floats, Bools]:
    """One large system's roots and errors as a row that ends in NaN, and completeness."""
    roots: Complexes = np.empty(0, dtype=complex)
    errors: Floats = np.empty(0)
    complete = False
    if all(np.isfinite(matrix.data).all() for matrix in system.matrices):
        with suppress(InputError):  # too many roots in one cell leave the others their answer
            found = find_roots(system, None, zeros, few=1)
            roots, errors = found.values[~found.structural], found.errors[~found.structural]
            complete = found.complete
    return (
        np.append(roots, complex(np.nan, np.nan))[None],
        np.append(errors, np.nan)[None],
        np.array([complete]),
    )
