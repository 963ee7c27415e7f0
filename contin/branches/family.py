"""The linearisations along a curve of equilibria, as a family whose roots can be tracked."""

import numpy as np

from contin.arrays import Floats
from contin.branches.problem import EquilibriumProblem
from contin.continuation.path import Path
from contin.errors import ConvergenceError
from contin.linear.linearisation import Linearisation
from contin.numerics.hermite import hermite
from contin.roots.tracking.member import Member

# No step covers more of the branch than this, however quiet the roots seem.
_LONGEST_SHARE = 0.0831
# A relative change in the parameter that counts as none, as near x = 0 on the branch p = 1 + x^10.
_STILL = 1e-11


class BranchFamily:
    def __init__(self, problem: EquilibriumProblem, curve: Path[Floats]) -> None:
        self.problem, self.curve = problem, curve
        self._solved: dict[float, tuple[Floats, Floats]] = {}

    def at(self, position: float) -> tuple[Floats, Floats]:
        """The point (x, p) and its derivative by position."""
        if position not in self._solved:
            is_straight = self.problem.only_delays and position not in self.curve.positions
            point, velocity = self.curve.interpolated(position) if is_straight else self._exact(position)
            state = self.problem.origin.state if is_straight else self.problem.state_at(point)
            self._solved[position] = np.append(state, point[-1]), velocity
        return self._solved[position]

    def _exact(self, position: float) -> tuple[Floats, Floats]:
        (point,), (velocity,) = self.curve.at(np.array([position]))
        if np.isnan(point).any():
            raise ConvergenceError("Newton's method failed between two points of the curve.")
        return point, velocity

    def heading(self, position: float) -> int:
        """The way that the parameter moves: +1, -1, or 0 if by no more than its rounding."""
        point, velocity = self.at(position)
        return int(np.sign(velocity[-1])) * int(abs(velocity[-1]) > _STILL * abs(point[-1]))

    def interpolated(self, position: float) -> Floats:
        """The point to a few digits, also where Newton's method fails."""
        return self._solved.get(position, self.curve.interpolated(position))[0]

    def between(self, bracket: tuple[float, float], position: float) -> Floats:
        """The point, interpolated from two close by: Newton's method fails at a branch point."""
        if position in self._solved:
            return self._solved[position][0]
        points, velocities = zip(*map(self.at, bracket), strict=True)
        return hermite(bracket, points, velocities, position)[0]

    def __call__(self, position: float) -> Member:
        point, velocity = self.at(position)
        problem = self.problem
        linear = Linearisation(problem.equations.derivatives, point[:-1], problem.parameters_at(point))
        # Noise in the rate of a state that stays at zero would be infinite in that of I^1.5.
        motion = linear.motion(problem.state_at(velocity), problem.active, velocity[-1:])
        rates = [matrix.sum() for matrix in motion.matrices]
        if not np.isfinite(
            linear.entries.sum() + sum(rates) + linear.reads.values.sum() + motion.reads.sum()
        ):
            raise ConvergenceError("The equations are not differentiable there.")
        if not linear.reads.is_causal:
            raise ConvergenceError("A delay turns negative there.")
        return Member(
            linear.delta, motion, min(1.3 * self.curve.spacing(position), _LONGEST_SHARE * self.curve.length)
        )
