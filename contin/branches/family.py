"""The linearisations along a curve of equilibria, as a family whose roots can be tracked."""

import numpy as np

from contin.arrays import Floats
from contin.branches.problem import EquilibriumProblem
from contin.continuation.curve import Curve
from contin.errors import ConvergenceError
from contin.numerics.hermite import hermite
from contin.roots.tracking.member import Member

# No step covers more of the branch than this, however quiet the roots seem.
_LONGEST_SHARE = 0.0831
# A relative change in the parameter that counts as none, as near x = 0 on the branch p = 1 + x^10.
_STILL = 1e-11
_DIFFERENCE = 1e-6  # in position


class BranchFamily:
    def __init__(self, problem: EquilibriumProblem, curve: Curve[Floats]) -> None:
        self.problem, self.curve = problem, curve
        self._solved: dict[float, tuple[Floats, Floats]] = {}

    def at(self, position: float) -> tuple[Floats, Floats]:
        """The point (x, p) and its derivative by position."""
        if position not in self._solved:
            is_straight = self.problem.only_delays and position not in self.curve.positions
            point, velocity = self.curve.interpolated(position) if is_straight else self.curve.at(position)
            state = self.problem.origin.state if is_straight else self.problem.state_at(point)
            self._solved[position] = np.append(state, point[-1]), velocity
        return self._solved[position]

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

    def _entries(self, point: Floats) -> Floats:
        derivatives = self.problem.equations.derivatives
        return derivatives.entries(
            derivatives.at_rest(self.problem.state_at(point)), self.problem.parameters_at(point)
        )

    def __call__(self, position: float) -> Member:
        point, velocity = self.at(position)
        equations, active = self.problem.equations, self.problem.active
        derivatives, parameters = equations.derivatives, self.problem.parameters_at(point)
        states = derivatives.at_rest(point[:-1])
        entries = derivatives.entries(states, parameters)
        rates = np.zeros_like(entries)
        if not self.problem.only_delays:
            state_rates = derivatives.at_rest(velocity[:-1])
            rates = derivatives.entry_rates(states, parameters, state_rates, active, velocity[-1:])
            if not np.isfinite(rates).all():  # ∞·0, as from I^1.5 while I stays at zero
                before, after = (self._entries(point + side * _DIFFERENCE * velocity) for side in (-1, 1))
                rates = np.where(np.isfinite(rates), rates, (after - before) / (2 * _DIFFERENCE))
        delays = derivatives.delays(parameters)
        delay_rates = derivatives.delay_rates(parameters, active)[:, 0] * velocity[-1]
        if not np.isfinite(entries.sum() + rates.sum() + delays.sum() + delay_rates.sum()):
            raise ConvergenceError("The equations are not differentiable there.")
        if delays.min() < -1e-12 * delays.max():
            raise ConvergenceError("A delay turns negative there.")
        as_matrices = derivatives.sparse if equations.is_large else derivatives.dense
        reach = min(1.3 * self.curve.spacing(position), _LONGEST_SHARE * self.curve.length)
        return Member(as_matrices(entries), np.maximum(delays, 0.0), as_matrices(rates), delay_rates, reach)
