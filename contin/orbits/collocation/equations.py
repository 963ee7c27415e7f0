"""The equations of a periodic orbit as a problem for the continuation's corrector."""

from dataclasses import replace

import numpy as np

from contin.arrays import Array, Floats
from contin.continuation.problem import Node, Problem
from contin.errors import ConvergenceError
from contin.numerics.linalg import Factors, factor
from contin.orbits.collocation.cycle import Cycle
from contin.orbits.collocation.entries import SPARSE_PIVOTING, Entries

# An iterate whose period has changed by this factor is lost, and may read too many periods back to index.
_RUNAWAY = 2e4
# Full rows are scaled down so that they are not chosen as pivots early, which would fill a sparse factor.
_FULL_ROW = 1e-4
# The periodic core in scaled unknowns, the columns beside it, the conditions' rows, and the unknowns' units.
_Jacobian = tuple[Entries, Floats, Floats, Floats]


class _Bordered(Factors):
    def __init__(self, core: Entries, columns: Floats, rows: Floats, units: Floats) -> None:
        top, rows, self._units = len(columns), rows * units, units[:, None]
        self._weights = np.append(np.ones(top), _FULL_ROW / np.abs(rows).max(axis=1))[:, None]
        if not np.isfinite(core.values.sum() + columns.sum() + rows.sum()):
            raise ConvergenceError("The equations have no finite derivative on the orbit.")
        matrix = core.bordered(columns * units[top:], rows * self._weights[top:])
        self._factors = factor(matrix, diag_pivot_thresh=SPARSE_PIVOTING)

    def solve_columns(self, columns: Array, transposed: bool = False) -> Array:
        inner, outer = (self._units, self._weights) if transposed else (self._weights, self._units)
        return np.asarray(outer * self._factors.solve_columns(inner * columns, transposed))


class OrbitEquations(Problem[Cycle]):
    """The collocation, then each of the family's side conditions."""

    def linearise(self, point: Floats, base: Node[Cycle]) -> tuple[Floats, _Jacobian]:
        cycle, sizes = replace(base.data, point=point), base.data.sizes
        if not 1 / _RUNAWAY < cycle.period / base.data.period < _RUNAWAY:
            raise ConvergenceError("The period ran away.")
        collocation, unknowns = cycle.collocated(causal=False), cycle.profile.size
        if not np.isfinite(collocation.field).all():
            raise ConvergenceError("The orbit left the domain of the equations.")
        residual, columns = collocation.residual(sizes), collocation.rates(sizes, cycle.family.active)
        borders = [condition(cycle, base) for condition in cycle.family.conditions]
        if sources := [border.sources for border in borders if border.sources is not None]:
            by_drift = (collocation.weights(sizes)[..., None] * np.vstack(sources).T).reshape(unknowns, -1)
            residual, columns = residual + by_drift @ cycle.drifts, np.hstack([by_drift, columns])
        core, rows = collocation.variational(sizes), np.vstack([border.rows for border in borders])
        units = np.concatenate([np.tile(sizes, cycle.mesh.size), base.scale[unknowns:]])
        jacobian = Entries(core.rows, core.columns % unknowns, core.values), columns, rows, units
        return np.concatenate([residual, *(border.residuals for border in borders)]), jacobian

    def factor(self, jacobian: _Jacobian, row: Floats, *_: object) -> Factors:
        return _Bordered(*jacobian[:2], np.vstack([jacobian[2], row]), jacobian[3])

    def describe(self, point: Floats, tangent: Floats, base: Node[Cycle]) -> Cycle:
        return replace(base.data, point=point)


EQUATIONS = OrbitEquations()
