"""The equations of a periodic orbit as a problem for the continuation's corrector."""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from contin.arrays import Array, Floats
from contin.continuation.problem import Node, Problem, Step
from contin.errors import ConvergenceError
from contin.numerics.linalg import Factors, Matrix, factor
from contin.orbits.collocation.cycle import Cycle
from contin.orbits.collocation.entries import SPARSE_PIVOTING, Entries
from contin.orbits.collocation.pinned import PinnedMesh

# An iterate whose period has changed by this factor is lost, and may read too many periods back to index.
_RUNAWAY = 2e4
# Full rows are scaled down so that they are not chosen as pivots early, which would fill a sparse factor.
_FULL_ROW = 1e-4
# Kept factors serve while each refinement gains a digit. A few then cost less than factorising again.
_CONTRACTION, _REFINEMENTS = 0.1, 5
# They are refined to this part of Newton's step, and the tangent to that step's length, as if exact.
_INEXACT = 1e-4
# Up to this many unknowns, a few products are faster with the dense matrix than entry by entry.
_QUICKLY_ASSEMBLED = 350


class Jacobian(NamedTuple):
    """The periodic `core` in scaled unknowns, the columns beside it, the rows below, and all units."""

    core: Entries
    columns: Floats
    rows: Floats
    units: Floats


class _Bordered(Factors):
    """Solves by refining with the factors of `kept`, a matrix near this one, for as long as that pays."""

    def __init__(self, jacobian: Jacobian, kept: "_Bordered | None") -> None:
        self._core, columns, rows, units = jacobian
        top, rows, self._units = len(columns), rows * units, units[:, None]
        self._weights = np.ones((len(units), 1))
        self._weights[top:, 0] = _FULL_ROW / np.abs(rows).max(axis=1)
        self._columns, self._rows = columns * units[top:], rows * self._weights[top:]
        if not np.isfinite(self._core.values.sum() + columns.sum() + rows.sum()):
            raise ConvergenceError("The equations have no finite derivative on the orbit.")
        self._factors: Factors | None = kept._factors if kept else None
        self._last: Array | None = kept._last if kept else None

    def solve_columns(self, columns: Array, transposed: bool = False) -> Array:
        inner, outer = (self._units, self._weights) if transposed else (self._weights, self._units)
        right = inner * columns
        solved = None if transposed else self._refined(right)
        if solved is None:
            self._factors = factor(self._matrix, diag_pivot_thresh=SPARSE_PIVOTING)
            solved = self._factors.solve_columns(right, transposed)
        self._last = solved
        return np.asarray(outer * solved)

    @cached_property
    def _matrix(self) -> Matrix:
        return self._core.bordered(self._columns, self._rows)

    def _times(self, columns: Array) -> Array:
        if len(columns) <= _QUICKLY_ASSEMBLED:
            return np.array([self._matrix @ column for column in columns.T]).T
        top = len(self._columns)
        above = self._core.times(columns[:top], top) + self._columns @ columns[top:]
        return np.concatenate([above, self._rows @ columns])

    def _refined(self, right: Array) -> Array | None:
        """Newton's step and the tangent, which sets out from the last one."""
        if self._factors is None or self._last is None or right.shape[1] != 2:
            return None
        solved, before = self._last * [0, 1], np.inf
        for _ in range(_REFINEMENTS):
            change = self._factors.solve_columns(right - self._times(solved))
            solved = solved + change
            lengths = np.sqrt(np.vecdot(solved.T, solved.T))
            changes = np.sqrt(np.vecdot(change.T, change.T)) / lengths
            contraction, before = changes[1] / before, changes[1]
            # The first pass shows no contraction, and near a singularity there may be little.
            if (changes * (contraction or 1.0) < [_INEXACT, max(lengths[0], _INEXACT**3)]).all():
                return np.asarray(solved)
            if not contraction < _CONTRACTION:
                break
        return None


class OrbitEquations(Problem[Cycle]):
    """The collocation, then each of the family's side conditions."""

    def linearise(self, point: Floats, base: Node[Cycle]) -> tuple[Floats, Jacobian]:
        cycle, sizes = replace(base.data, point=point), base.data.sizes
        if not 1 / _RUNAWAY < cycle.period / base.data.period < _RUNAWAY:
            raise ConvergenceError("The period ran away.")
        collocation, unknowns = cycle.collocated(causal=False), cycle.profile.size
        if not np.isfinite(collocation.field).all():
            raise ConvergenceError("The orbit left the domain of the equations.")
        residual, columns = collocation.residual(sizes), collocation.rates(sizes, cycle.family.active)
        if cycle.family.angles:
            columns = np.hstack([np.zeros((unknowns, cycle.family.angles)), columns])
        borders = [condition(cycle, base) for condition in cycle.family.conditions]
        if sources := [border.sources for border in borders if border.sources is not None]:
            by_drift = (collocation.weights(sizes)[..., None] * np.vstack(sources).T).reshape(unknowns, -1)
            residual, columns = residual + by_drift @ cycle.drifts, np.hstack([by_drift, columns])
        core, rows = collocation.variational(sizes), np.vstack([border.rows for border in borders])
        units = np.concatenate([np.tile(sizes, cycle.mesh.size), base.scale[unknowns:]])
        jacobian = Jacobian(Entries(core.rows, core.columns % unknowns, core.values), columns, rows, units)
        return np.concatenate([residual, *(border.residuals for border in borders)]), jacobian

    def factor(self, jacobian: Jacobian, row: Floats, scale: object = None, kept: Any = None) -> Factors:
        return _Bordered(jacobian._replace(rows=np.vstack([jacobian.rows, row])), kept)

    def turns_corner(self, step: Step[Cycle]) -> bool:
        mesh = step.start.data.mesh
        return isinstance(mesh, PinnedMesh) and mesh.is_reordered_in(step.end.data.mesh)

    def describe(self, point: Floats, tangent: Floats, base: Node[Cycle]) -> Cycle:
        return replace(base.data, point=point, anchor=base.data.anchor or base.data)


EQUATIONS = OrbitEquations()
