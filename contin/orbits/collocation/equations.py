"""The equations of a periodic orbit as a problem for the continuation's corrector."""

from dataclasses import dataclass, replace

import numpy as np

from contin.arrays import Floats
from contin.continuation.problem import Node, Problem
from contin.errors import ConvergenceError
from contin.numerics.linalg import factor
from contin.orbits.collocation.cycle import Cycle
from contin.orbits.collocation.entries import SPARSE_PIVOTING, Entries

# An iterate whose period has changed by this factor is lost, and may read too many periods back to index.
_RUNAWAY = 2e4
# Full rows are scaled down so that they are not chosen as pivots early, which would fill a sparse factor.
_FULL_ROW = 1e-4


@dataclass(frozen=True, eq=False)
class _Jacobian:
    """A periodic `core` in the units `sizes`, with full columns to its right and full rows below."""

    core: Entries
    sizes: Floats
    columns: Floats
    rows: Floats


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
        core = collocation.variational(sizes)
        periodic = Entries(core.rows, core.columns % unknowns, core.values)
        jacobian = _Jacobian(periodic, sizes, columns, np.vstack([border.rows for border in borders]))
        return np.concatenate([residual, *(border.residuals for border in borders)]), jacobian

    def solve(self, jacobian: _Jacobian, row: Floats, right: Floats, scale: Floats) -> Floats:
        (unknowns, extra), total, core = jacobian.columns.shape, len(row), jacobian.core
        units = np.concatenate([np.tile(jacobian.sizes, unknowns // len(jacobian.sizes)), scale[unknowns:]])
        rows = np.vstack([jacobian.rows, row]) * units
        weights = np.concatenate([np.ones(unknowns), _FULL_ROW / np.abs(rows).max(axis=1)])
        beside, below = np.indices((unknowns, extra)).reshape(2, -1), np.indices(rows.shape).reshape(2, -1)
        borders = (jacobian.columns * units[unknowns:]).ravel(), (rows * weights[unknowns:, None]).ravel()
        entries = Entries(
            np.concatenate([core.rows, beside[0], unknowns + below[0]]),
            np.concatenate([core.columns, unknowns + beside[1], below[1]]),
            np.concatenate([core.values, *borders]),
        )
        if not np.isfinite(entries.values).all():
            raise np.linalg.LinAlgError("The equations have no finite derivative on the orbit.")
        factors = factor(entries.matrix(total, total), diag_pivot_thresh=SPARSE_PIVOTING)
        return np.asarray(units[:, None] * factors.solve_columns(right * weights[:, None]))

    def describe(self, point: Floats, tangent: Floats, base: Node[Cycle]) -> Cycle:
        return replace(base.data, point=point)


EQUATIONS = OrbitEquations()
