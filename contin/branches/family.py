"""The linearisations along a curve of equilibria, as a family whose roots can be tracked."""

import numpy as np

from contin.arrays import Array, Floats
from contin.branches.problem import EquilibriumProblem
from contin.continuation.path import Path
from contin.errors import ConvergenceError
from contin.linear.blocks import is_best_sparse
from contin.linear.characteristic import Characteristic, Motion
from contin.linear.neutral import MOST_FOLLOWED_GAIN
from contin.numerics.hermite import hermite
from contin.roots.tracking.systems import MovingSystems, SparseSystems

# However quiet the roots seem, no arc covers more than a twelfth of the branch, nor much more than one of
# the curve's own steps, which are short where it bends.
_LONGEST_SHARE, _LONGEST_IN_STEPS = 0.0831, 1.3
# With so few states, a further round of cuts costs as much as thirty more arcs in the first.
_SMALL, _LONGEST_IF_SMALL = 6, 0.0331
# Arcs end this share of an arc off the even division, to miss the round values where models are singular.
_OFF_CENTRE = 0.0917
# A relative change in the parameter that counts as none, as near x = 0 on the branch p = 1 + x^10. It is
# what rounding leaves in a tangent whose equations have lost five digits.
_STILL = 1e-11
# The step of a difference quotient, as a share of the branch. It leaves five digits, and a bound needs one.
_DIFFERENCE = 1e-7
_ESSENTIAL = (
    f"The neutral terms have a gain above {MOST_FOLLOWED_GAIN}, which reaches 1. From 1 on, the "
    "essential abscissa is not negative, at least after the smallest change in the delays, so the "
    "equilibrium is not strongly stable. characteristic_roots judges any one value."
)
_NEARLY_ESSENTIAL = "The essential spectrum is so near the imaginary axis that the roots are not followed."
_NO_POINT = "Newton's method failed between two points of the curve."


class BranchFamily:
    def __init__(self, problem: EquilibriumProblem, curve: Path[Floats]) -> None:
        self.problem, self.curve, self.length = problem, curve, curve.length
        self._solved: dict[float, tuple[Floats, Floats]] = {}

    def first_positions(self) -> Floats:
        share = _LONGEST_IF_SMALL if self.problem.space.size <= _SMALL else _LONGEST_SHARE
        needs = np.maximum(np.diff(self.curve.positions) / (share * self.length), 1 / _LONGEST_IN_STEPS)
        totals = np.cumsum([0.0, *needs])
        number = int(totals[-1]) + 1
        inner = (np.arange(1, number) - _OFF_CENTRE) * totals[-1] / number
        return np.concatenate([[0.0], np.interp(inner, totals, self.curve.positions), [self.length]])

    def along(self, positions: Floats) -> tuple[Floats, Floats]:
        """The points (x, p) and their derivatives by position; NaN where Newton's method fails."""
        if new := [position for position in positions.tolist() if position not in self._solved]:
            is_straight = self.problem.only_delays
            points, velocities = (self.curve.interpolated if is_straight else self.curve.at)(np.array(new))
            points[np.equal(new, self.length)] = self.curve.nodes[-1].point
            points[:, :-1] = self.problem.origin.state if is_straight else self.problem.space.states(points)
            self._solved.update(zip(new, zip(points, velocities, strict=True), strict=True))
        both = np.array([self._solved[position] for position in positions.tolist()])
        return both[:, 0], both[:, 1]

    def at(self, position: float) -> tuple[Floats, Floats]:
        (point,), (velocity,) = self.along(np.array([position]))
        if np.isnan(point).any():
            raise ConvergenceError(_NO_POINT)
        return point, velocity

    def headings(self, positions: Floats) -> Floats:
        """The way that the parameter moves: +1, -1, or 0 if by no more than its rounding."""
        values, rates = (part[:, -1] for part in self.along(positions))
        return np.asarray(np.sign(rates) * (np.abs(rates) > _STILL * np.abs(values)))

    def interpolated(self, position: float) -> Floats:
        """The point to a few digits, also where Newton's method fails."""
        point = self._solved.get(position, (np.array(np.nan),))[0]
        return self.curve.interpolated(position)[0] if np.isnan(point).any() else point

    def between(self, bracket: tuple[float, float], position: float) -> Floats:
        """The point, interpolated from two close by: Newton's method fails at a branch point."""
        if position in self._solved and not np.isnan(point := self._solved[position][0]).any():
            return point
        points, velocities = self.along(np.array(bracket))
        return hermite(bracket, [*points], [*velocities], position)[0]

    def __call__(self, positions: Floats) -> tuple[MovingSystems, list[str]]:
        points, velocities = self.along(positions)
        zeros = self.problem.space.structural_zeros
        if is_best_sparse(points.shape[1] - 1, len(self.problem.space.derivatives.pattern[0])):
            each = [self._linearised(*row) for row in zip(points, velocities, strict=True)]
            failures = [str(failure) for _, _, failure in each]
            systems = [(delta, motion) for delta, motion, failure in each if not str(failure)]
            return SparseSystems(systems, zeros, _DIFFERENCE * self.length), failures
        delta, motion, reasons = self._linearised(points, velocities)
        moving = MovingSystems(delta, motion, zeros, self.problem.space.rate)
        return moving[np.flatnonzero(reasons == "")], reasons.tolist()

    def _linearised(self, points: Floats, velocities: Floats) -> tuple[Characteristic, Motion, Array]:
        """For one point or a batch, with a sentence for each that has no system."""
        space = self.problem.space
        linear = space.linearisation(points)
        # Noise in the rate of a state that stays at zero would be infinite in that of I^1.5.
        motion = linear.motion(space.states(velocities), space.active, velocities[..., -1:])
        matrices = motion.matrices
        rates = sum(each.sum() for each in matrices) if linear.is_sparse else matrices.sum(axis=(-3, -2, -1))
        total = rates + linear.entries.sum(axis=-1) + (linear.reads.values + motion.reads).sum(axis=-1)
        reasons = np.where(linear.reads.is_causal, "", "A delay turns negative there.")
        if (neutral := linear.delta.neutral) is not None:
            why = np.where(neutral.gains.reshape(linear.delta.shape) < 1, _NEARLY_ESSENTIAL, _ESSENTIAL)
            reasons = np.where(linear.delta.can_be_followed, reasons, why)
        reasons = np.where(np.isfinite(total), reasons, "The equations are not differentiable there.")
        return linear.delta, motion, np.where(np.isnan(points[..., -1]), _NO_POINT, reasons)
