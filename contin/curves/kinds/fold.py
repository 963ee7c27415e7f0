"""Curves of folds."""

from collections.abc import Sequence

import numpy as np

from contin.arrays import Floats
from contin.continuation.events import Event, add_events
from contin.curves.bordered import BorderedDeterminant, PinnedEquations, Vectors
from contin.curves.problem import CurveNode, CurvePath, CurveProblem, Mark
from contin.normal_forms.points import SpecialPoint, fold_point
from contin.numerics.linalg import EPSILON, dot

# What vanishes all along a curve by symmetry is rounding, far below this part of a typical rate.
_BY_SYMMETRY = 1e-9
# Where branches cross, the parameters' push falls by digits from two nodes away. At a cusp it hardly changes.
_STILL_PUSHED = 1e-2


class FoldProblem(CurveProblem):
    """f = 0 and g(0) = 0."""

    kind, title, source = "fold", "Fold curve", "folds"
    ends_equilibrium = True

    def linearise(self, point: Floats, base: CurveNode) -> tuple[Floats, Floats]:
        equations, g = self._determinant(point, base)
        return np.append(equations.residual(), g.value), np.vstack([equations.jacobian(), g.by_point.real])

    def special_point(self, node: CurveNode, parameter: str) -> SpecialPoint:
        return fold_point(self.space.equilibrium(node.point), parameter)

    def pair_mark(self, node: CurveNode, omega: float) -> Mark:
        return Mark(node, "zero_hopf", (omega,), meets=self._hopf_curves(omega))

    def add_marks(self, path: CurvePath) -> list[Mark]:
        space, singular = self.space, self._singular_values(path.nodes)[1]
        if space.size > 1 and np.median(singular[:, -2]) < _BY_SYMMETRY * space.slow_rate:
            return []  # a repeated zero root has no one null vector to test
        # With a total that drifts, a double zero of the pinned equations is no double root.
        doubles = [] if space.drifts else add_events(path, Event(self._double_zero))
        flats = add_events(path, Event(self._quadratic_term, is_singular=True))
        marks = [Mark(node, "bogdanov_takens", meets=self._hopf_curves(0.0)) for node in doubles]
        return marks + [self._flat_mark(path, node) for node in flats]

    def _hopf_curves(self, omega: float) -> tuple[float, ...]:
        return (omega,)

    def _flat_mark(self, path: CurvePath, node: CurveNode) -> Mark:
        """At a cusp the parameters still push along p; where branches cross, they do not."""
        space, index = self.space, path.nodes.index(node)
        equations, g = self._zero_root([node, *path.nodes[max(index - 2, 0) : index + 3]])
        pushes = np.einsum("mi,mip->mp", g.p, equations.jacobian()[..., -2:])
        here, *around = np.linalg.norm(pushes * space.width, axis=1)
        return Mark(node, "cusp" if here > _STILL_PUSHED * max(around) else "branch_point")

    def _zero_root(self, nodes: Sequence[CurveNode]) -> tuple[PinnedEquations, BorderedDeterminant]:
        """With null vectors of length one that turn continuously along the curve."""
        equations = PinnedEquations(self.space, np.array([node.point for node in nodes]))
        borders = Vectors(*map(np.array, zip(*(node.data for node in nodes), strict=True)))
        borders = BorderedDeterminant(equations, 0.0, borders).vectors.borders()
        return equations, BorderedDeterminant(equations, 0.0, borders)

    def _double_zero(self, nodes: Sequence[CurveNode]) -> tuple[Floats, float]:
        return self._zero_root(nodes)[1].by_root, 500 * EPSILON  # rounding in a balanced p·Δ′·q, with room

    def _quadratic_term(self, nodes: Sequence[CurveNode]) -> tuple[Floats, float]:
        """p·f_xx(q, q). Unlike the normal form's coefficient, it has no pole at a Bogdanov-Takens point."""
        g = self._zero_root(nodes)[1]
        return dot(g.by_point.real[:, : self.space.size], g.q), _BY_SYMMETRY * self.space.slow_rate
