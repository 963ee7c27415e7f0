"""A traced curve as one smooth function of its arclength."""

from bisect import bisect_right
from typing import Generic

import numpy as np

from contin.arrays import Floats
from contin.continuation.corrector import correct
from contin.continuation.problem import Data, Node, Path, Problem, StepControl
from contin.errors import ConvergenceError
from contin.numerics.hermite import hermite

_SAME_DIRECTION = 0.05  # radians
# A tangent is only as accurate as Newton's last iterate but one. Where the last unknown moves by less than
# this share of the arclength its rate would be lost, so Newton goes on until rounding stops it.
_STEEP, _TO_ROUNDING = 1e-4, StepControl(tolerance=0.0, iterations=12)


class Curve(Generic[Data]):
    """Both paths from one start, joined. Position runs from the end of `backward` to that of `forward`.

    The problem's unknowns must keep their meaning along the curve; their scale may change.
    """

    def __init__(self, problem: Problem[Data], backward: Path[Data], forward: Path[Data]) -> None:
        self._problem = problem
        self.nodes = [*(node.reversed() for node in backward.nodes[:0:-1]), *forward.nodes]
        pairs = zip(self.nodes, self.nodes[1:], strict=False)
        chords = [np.linalg.norm((b.point - a.point) * 2 / (a.scale + b.scale)) for a, b in pairs]
        self.positions: list[float] = np.cumsum([0.0, *chords]).tolist()

    @property
    def length(self) -> float:
        return self.positions[-1]

    def spacing(self, position: float) -> float:
        """The length of the continuation step there: small where the curve bends."""
        index = self._index(position)
        return self.positions[index + 1] - self.positions[index]

    def interpolated(self, position: float) -> tuple[Floats, Floats]:
        """The point and velocity of the Hermite spline through the nodes."""
        index = self._index(position)
        start, end = self.nodes[index : index + 2]
        span = self.positions[index : index + 2]
        return hermite(span, (start.point, end.point), (start.tangent, end.tangent), position)

    def at(self, position: float) -> tuple[Floats, Floats]:
        """The point on the curve itself, and its derivative by position."""
        index = self._index(position)
        base = self.nodes[index]
        for known, node in zip(self.positions[index:], self.nodes[index : index + 2], strict=False):
            if position == known:
                return node.point, node.tangent
        guess, velocity = self.interpolated(position)
        solved: Node[Data] | None = correct(self._problem, guess, base)
        if solved is not None and abs(solved.tangent[-1]) < _STEEP * base.scale[-1]:
            solved = correct(self._problem, solved.point, base, _TO_ROUNDING) or solved
        # Beside a branch point Newton's method may land on the other branch, whose tangent differs.
        if solved is None or _angle(solved.tangent / base.scale, velocity / base.scale) > _SAME_DIRECTION:
            raise ConvergenceError("Newton's method failed between two points of the curve.")
        return solved.point, solved.tangent * (base.normal @ velocity) / (base.normal @ solved.tangent)

    def _index(self, position: float) -> int:
        return min(max(bisect_right(self.positions, position) - 1, 0), len(self.nodes) - 2)


def _angle(first: Floats, second: Floats) -> float:
    return float(np.linalg.norm(first / np.linalg.norm(first) - second / np.linalg.norm(second)))
