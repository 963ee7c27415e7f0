"""Curves of transcritical and pitchfork points."""

from dataclasses import replace

import numpy as np

from contin.arrays import Floats
from contin.continuation.problem import End, Ending, Step, Stop
from contin.curves.bordered import NEAR_EDGE, PinnedEquations, Vectors
from contin.curves.kinds.fold import FoldProblem
from contin.curves.problem import CurveNode, CurvePath, Mark
from contin.normal_forms.points import SpecialPoint, branch_point
from contin.numerics.linalg import solve

_NOT_PERSISTENT = "stops because the branches no longer cross"
# A central difference over this scaled length keeps ten digits.
_DIFFERENCE_STEP = 1e-6
# Branches that pass closer than about the square root of this are taken to cross.
_UNFOLDED = 1e-10


class BranchPointProblem(FoldProblem):
    """f + μb = 0, g(0) = 0 and p·f_p·d = 0, for a direction d across the curve. The last unknown is μ.

    Two branches keep crossing only through the model's structure, so the equations without μ would be one
    too many. With it they are regular at transcritical and pitchfork points alike, and μ stays zero (Moore,
    Numer. Funct. Anal. Optim. 2, 1980). An equilibrium that stays put cannot fold, so it takes the fold's
    equations, which allow a repeated zero root.
    """

    kind, title, source = "branch_point", "Branch-point curve", "branch_points"
    ends_equilibrium, joins_equilibria = False, True

    def unknowns(self, seed: Floats) -> Floats:
        return seed[:-1] if self.space.is_still else np.append(seed[:-1], 0.0)

    def scale(self, unknowns: Floats) -> Floats:
        return np.append(self.space.scale(unknowns), 1.0)[: len(unknowns)]

    def linearise(self, point: Floats, base: CurveNode) -> tuple[Floats, Floats]:
        space, size = self.space, self.space.size
        if space.is_still:
            return super().linearise(point, base)
        equations, g = self._determinant(point, base)
        steady, unfolding = equations.jacobian(), space.own_rates * space.sizes * base.data.left
        across = (base.tangent[size : size + 2] / space.width)[::-1] * [1, -1] * space.width
        jacobian = np.zeros((size + 2, size + 3))
        jacobian[:size, :-1], jacobian[:size, -1], jacobian[size, :-1] = steady, unfolding, g.by_point.real
        # With f_x·u + f_p·d along b, the change of p·f_p·d is p times that of the Jacobian along (u, d).
        whole = np.block([[steady[:, :size] * space.sizes, unfolding[:, None]], [base.data.right, 0.0]])
        move = np.append(solve(whole, np.append(-steady[:, size:] @ across, 0.0))[:-1] * space.sizes, across)
        step = _DIFFERENCE_STEP / np.linalg.norm(move / base.scale[:-1])
        ahead, behind = PinnedEquations(space, point[:-1] + np.outer([step, -step], move)).jacobian()
        jacobian[-1, :-1] = g.p @ (ahead - behind) / (2 * step)
        residual = equations.residual() + point[-1] * unfolding
        return np.append(residual, (g.value, g.p @ steady[:, size:] @ across)), jacobian

    def start(self, seed: Floats) -> CurveNode | None:
        seed, size = seed.copy(), self.space.size
        if self.in_chart:  # its seeds are rough, and a power such as x^1.5 has no value just below zero
            seed[:size] *= np.abs(seed[:size]) > NEAR_EDGE * self.space.sizes
        node = super().start(seed)
        return None if node is None or self._is_unfolded(node) else node

    def stop(self, step: Step[Vectors]) -> Stop[Vectors] | None:
        return Stop(_NOT_PERSISTENT, None) if self._is_unfolded(step.end) else super().stop(step)

    def end(self, end: End, last: CurveNode) -> End:
        return (
            replace(end, ending=Ending.STALLED) if end.reason == _NOT_PERSISTENT else super().end(end, last)
        )

    def special_point(self, node: CurveNode, parameter: str) -> SpecialPoint:
        return branch_point(self.space.equilibrium(node.point), parameter)

    def _is_unfolded(self, node: CurveNode) -> bool:
        return not self.space.is_still and abs(node.point[-1]) > _UNFOLDED

    def _hopf_curves(self, omega: float) -> tuple[float, ...]:
        """None can start here, where those of two equilibria cross."""
        return ()

    def _flat_mark(self, path: CurvePath, node: CurveNode) -> Mark:
        return Mark(node, "branch_point")
