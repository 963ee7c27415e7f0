"""The equations of a periodic orbit as a problem for the continuation's corrector."""

from dataclasses import dataclass, replace

import numpy as np

from contin.arrays import Floats
from contin.continuation.problem import Node, Problem
from contin.errors import ConvergenceError
from contin.orbits.cycle import LOG_PERIOD, Collocation, Cycle
from contin.orbits.matrices import Entries, inverse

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
    """Collocation, then each conserved total, then the phase condition."""

    def linearise(self, point: Floats, base: Node[Cycle]) -> tuple[Floats, _Jacobian]:
        if not abs(point[LOG_PERIOD] - base.point[LOG_PERIOD]) < 10:
            raise ConvergenceError("The period ran away.")
        cycle, sizes = replace(base.data, point=point), base.data.sizes
        collocation, family, unknowns = Collocation(cycle), cycle.family, cycle.guide.size
        if not np.isfinite(collocation.field).all():
            raise ConvergenceError("The orbit left the domain of the equations.")
        rows = np.zeros((len(family.totals) + 1, len(point)))
        rows[-1, :unknowns] = (cycle.mesh.quadrature[:, None] * cycle.guide / sizes**2).ravel()
        residual, conditions = collocation.residual(sizes), rows @ (point - base.point)
        columns = collocation.period_and_parameter_rates(sizes)
        if len(family.totals):
            sources = (collocation.weights(sizes)[..., None] * _sources(base.data).T).reshape(unknowns, -1)
            residual, columns = residual + sources @ cycle.drifts, np.hstack([sources, columns])
            conditions[:-1] = family.conserved @ (cycle.mesh.quadrature @ cycle.states) - family.totals
            mean_rates = cycle.mesh.quadrature[:, None] * cycle.state_rates(cycle.states)
            rows[:-1, :unknowns] = (family.conserved[:, None] * mean_rates).reshape(-1, unknowns)
        core = collocation.variational(sizes)
        periodic = Entries(core.rows, core.columns % unknowns, core.values)
        return np.concatenate([residual, conditions]), _Jacobian(periodic, sizes, columns, rows)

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
        return np.asarray(units[:, None] * inverse(entries.matrix(total, total))(right * weights[:, None]))

    def describe(self, point: Floats, tangent: Floats, base: Node[Cycle]) -> Cycle:
        return replace(base.data, point=point)


EQUATIONS = OrbitEquations()


def _sources(cycle: Cycle) -> Floats:
    """For each conserved total, a change of the coordinates that increases it."""
    shares = cycle.family.conserved * cycle.sizes * cycle.state_rates(cycle.states).max(axis=0)
    return np.asarray(shares / np.abs(shares).max(axis=1, keepdims=True) * cycle.sizes)


def node_of(cycle: Cycle, tangent: Floats) -> Node[Cycle]:
    """The cycle as a base for the corrector, in its own scale."""
    scale = cycle.scale
    return Node(cycle.point, tangent / np.linalg.norm(tangent / scale), scale, cycle)
