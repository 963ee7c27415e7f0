"""The defining systems of Hopf, fold and branch-point curves, as problems for the continuation loop.

The unknowns are a point of the plane, then ω on a Hopf curve or an unfolding on a curve of branch points.
A node's data are the borders from which the next step computes g (see `Linear.bordered`).
"""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from contin.arrays import Floats
from contin.continuation.corrector import correct
from contin.continuation.problem import Node, Problem, Step, Stop
from contin.curves.bordered import Linear, Vectors
from contin.equilibria.plane import Plane
from contin.errors import ConvergenceError

ESCAPED = "the equilibrium grows without bound"
TURNS_NEGATIVE = "the equilibrium turns negative"
NOT_PERSISTENT = "the branches no longer cross"
# Radians by which any ωτ may change in a step. The curve and l1 oscillate with it and with its double.
_PHASE_STEP = 0.35
# Im g/ω is a complex-step derivative for ω this far below its scale: exact, and defined at ω = 0.
_LEAST_FREQUENCY = 1e-8
_DIFFERENCE_STEP = 1e-6
# Branches that pass closer than about the square root of this are taken to cross.
_UNFOLDED = 1e-10
# A start nearer than this part of the box to an edge is put on it.
_ON_EDGE = 1e-10


class CurveProblem(Problem[Vectors]):
    kind: ClassVar[str]

    def __init__(self, plane: Plane) -> None:
        self.plane = plane
        self._latest: Vectors

    @abstractmethod
    def unknowns(self, point: Floats, omega: float) -> Floats:
        """A point of the plane with what this problem adds to it."""

    def scale(self, unknowns: Floats) -> Floats:
        return self.plane.scale(unknowns)

    def root(self, unknowns: Floats) -> complex | float:
        """The root that is held on the imaginary axis."""
        return 0.0

    def bounds(self) -> dict[int, tuple[float, float]]:
        return dict(enumerate(self.plane.box.values(), self.plane.size))

    def describe(self, point: Floats, tangent: Floats, base: Node[Vectors]) -> Vectors:
        if not np.isfinite(tangent).all():
            raise ConvergenceError("The curve has no tangent here.")
        return self._latest.borders()

    def rebase(self, node: Node[Vectors]) -> Node[Vectors]:
        return node.rescaled(self.scale(node.point))

    def stop(self, step: Step[Vectors]) -> Stop[Vectors] | None:
        return Stop(ESCAPED, step.end) if self.plane.has_escaped(step.end.point) else None

    def start(self, point: Floats, omega: float = 0.0) -> Node[Vectors] | None:
        """The curve's node at or very near a point, if it is a regular one."""
        guess = self.unknowns(point, omega)
        borders = Linear(self.plane, guess).bordered(self.root(guess))[1].borders()
        node = Node(guess, self._across(guess, borders), self.scale(guess), borders)
        jacobian = self.linearise(guess, node)[1] * node.scale
        jacobian /= np.abs(jacobian).max(axis=1, keepdims=True)
        if not np.isfinite(jacobian).all():
            return None
        node = Node(guess, np.linalg.svd(jacobian)[2][-1] * node.scale, node.scale, borders)
        found = correct(self, guess, node)
        return None if found is None else self._into_bounds(found)

    def _across(self, unknowns: Floats, borders: Vectors) -> Floats:
        """A stand-in for the tangent, while that is still unknown."""
        return self.scale(unknowns)

    def _into_bounds(self, node: Node[Vectors]) -> Node[Vectors] | None:
        for index, (low, high) in self.bounds().items():
            edge = low if node.point[index] - low < high - node.point[index] else high
            gap = (edge - node.point[index]) / node.scale[index]
            if abs(gap) < _ON_EDGE or not low <= node.point[index] <= high:
                point = node.point.copy()
                point[index] = edge
                is_near = abs(gap) < _ON_EDGE
                moved = Node(point, node.tangent, node.scale, node.data)
                found = moved if is_near else correct(self, point, node, fixed=index)
                if found is None:
                    return None
                node = found
        return node if all(low <= node.point[i] <= high for i, (low, high) in self.bounds().items()) else None


class HopfProblem(CurveProblem):
    """f = 0, Re g(iω) = 0 and Im g(iω)/ω = 0.

    Dividing by ω leaves out the folds, and keeps the system regular where ω reaches 0 at a Bogdanov-Takens
    point.
    """

    kind = "hopf"

    def __init__(self, plane: Plane, omega: float, stops_where_moot: bool = False) -> None:
        """`omega` is a typical frequency; 0 if none is known."""
        super().__init__(plane)
        self._stops_where_moot = stops_where_moot
        self.slowest = max(0.5 * omega, 0.1 * plane.pace)

    def unknowns(self, point: Floats, omega: float) -> Floats:
        return np.append(point, omega)

    def scale(self, unknowns: Floats) -> Floats:
        return np.append(self.plane.scale(unknowns), max(abs(unknowns[-1]), self.slowest))

    def root(self, unknowns: Floats) -> complex:
        omega, least = unknowns[-1], _LEAST_FREQUENCY * self.slowest
        return complex(0, omega if abs(omega) > least else least)

    def bounds(self) -> dict[int, tuple[float, float]]:
        return super().bounds() | {self.plane.size + 2: (0.0, np.inf)}

    def linearise(self, point: Floats, base: Node[Vectors]) -> tuple[Floats, Floats]:
        linear, root = Linear(self.plane, point), self.root(point)
        g, self._latest = linear.bordered(root, base.data)
        by_root, by_point = linear.by_root(root, self._latest), linear.by_point(root, self._latest)
        omega = root.imag
        jacobian = np.zeros((len(point) - 1, len(point)))
        jacobian[:-2, :-1] = linear.jacobian()
        jacobian[-2, :-1], jacobian[-2, -1] = by_point.real, -by_root.imag
        jacobian[-1, :-1], jacobian[-1, -1] = by_point.imag / omega, (by_root.real - g.imag / omega) / omega
        return np.append(linear.residual(), (g.real, g.imag / omega)), jacobian

    def strain(self, step: Step[Vectors]) -> float:
        ends = np.array([step.start.point, step.end.point])
        phases = ends[:, -1:] * self.plane.derivatives.delays(self.plane.parameters(ends))
        return float(np.abs(phases[1] - phases[0]).max() / _PHASE_STEP)

    def stop(self, step: Step[Vectors]) -> Stop[Vectors] | None:
        is_moot = self._stops_where_moot and self.plane.is_moot(step.end.point)
        return Stop(TURNS_NEGATIVE, step.end) if is_moot else super().stop(step)


class FoldProblem(CurveProblem):
    """f = 0 and g(0) = 0."""

    kind = "fold"

    def unknowns(self, point: Floats, omega: float) -> Floats:
        return point

    def linearise(self, point: Floats, base: Node[Vectors]) -> tuple[Floats, Floats]:
        linear = Linear(self.plane, point)
        g, self._latest = linear.bordered(0.0, base.data)
        gradient = linear.by_point(0.0, self._latest).real
        return np.append(linear.residual(), g), np.vstack([linear.jacobian(), gradient])


class StillBranchPointProblem(FoldProblem):
    """g(0) = 0 at an equilibrium that stays put. It cannot fold, and the zero root may be a repeated one."""

    kind = "branch_point"


def branch_point_problem(plane: Plane) -> CurveProblem:
    return StillBranchPointProblem(plane) if plane.is_still else BranchPointProblem(plane)


class BranchPointProblem(CurveProblem):
    """f + μb = 0, g(0) = 0 and w·f_p·d = 0, for a direction d across the curve.

    Two branches keep crossing only through the model's structure, so the equations without μ would be one
    too many. With it they are regular at transcritical and pitchfork points alike, and μ stays zero (Moore,
    Numer. Funct. Anal. Optim. 2, 1980).
    """

    kind = "branch_point"

    def unknowns(self, point: Floats, omega: float) -> Floats:
        return np.append(point, 0.0)

    def scale(self, unknowns: Floats) -> Floats:
        return np.append(self.plane.scale(unknowns), 1.0)

    def linearise(self, point: Floats, base: Node[Vectors]) -> tuple[Floats, Floats]:
        plane, size = self.plane, self.plane.size
        linear = Linear(plane, point)
        g, self._latest = linear.bordered(0.0, base.data)
        steady, left = linear.jacobian(), self._latest.left / plane.sizes
        unfolding = plane.rate * plane.sizes * base.data.left
        across = base.tangent[size : size + 2][::-1] / plane.width[::-1] * [1, -1] * plane.width
        jacobian = np.zeros((size + 2, size + 3))
        jacobian[:size, :-1], jacobian[:size, -1] = steady, unfolding
        jacobian[size, :-1] = linear.by_point(0.0, self._latest).real
        # With f_x·u + f_p·d along b, the change of w·f_p·d is w times that of the Jacobian along (u, d).
        whole = np.block([[steady[:, :size] * plane.sizes, unfolding[:, None]], [base.data.right, 0.0]])
        motion = np.linalg.solve(whole, np.append(-steady[:, size:] @ across, 0.0))[:-1] * plane.sizes
        move = np.append(motion, across)
        step = _DIFFERENCE_STEP / np.linalg.norm(move / base.scale[:-1])
        ahead, behind = Linear(plane, point[:-1] + np.outer([step, -step], move)).jacobian()
        jacobian[-1, :-1] = left @ (ahead - behind) / (2 * step)
        residual = linear.residual() + point[-1] * unfolding
        return np.append(residual, (g, left @ steady[:, size:] @ across)), jacobian

    def stop(self, step: Step[Vectors]) -> Stop[Vectors] | None:
        return Stop(NOT_PERSISTENT, None) if abs(step.end.point[-1]) > _UNFOLDED else super().stop(step)

    def start(self, point: Floats, omega: float = 0.0) -> Node[Vectors] | None:
        try:
            node = super().start(point)
        except np.linalg.LinAlgError:
            return None
        return node if node is not None and abs(node.point[-1]) <= _UNFOLDED else None

    def _across(self, unknowns: Floats, borders: Vectors) -> Floats:
        """An oblique direction, which no curve is likely to cross at exactly a right angle."""
        return np.concatenate([np.zeros(self.plane.size), self.plane.width * [0.8137, -0.5813], [0.0]])
