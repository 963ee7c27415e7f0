"""The equations of a curve of equilibria, with the scales of their unknowns and the reasons to stop."""

from collections.abc import Sequence

import numpy as np

from contin.arrays import Bools, Floats
from contin.continuation.problem import Node, Problem, Step, Stop
from contin.equilibria.equilibrium import Equilibrium
from contin.equilibria.space import ParameterSpace
from contin.equilibria.steady import BACKWARD_ERROR
from contin.numerics.linalg import Matrix

# A dozen steps to the range at least; no round number, at which bifurcations often sit.
_LARGEST_PARAMETER_STEP = 0.0817
# A parameter that cannot be negative is measured against this multiple of itself, if the range is wider, so
# that each decade gets a few steps.
_PARAMETER_REACH = 10.0
# A state's scale follows it down to this share of its largest size so far, so that it can pass zero. One that
# only decays is followed further, or it could not be told from an equilibrium at which it is zero.
_SCALE_MEMORY, _DEEPEST_DECAY = 0.1, 1e-10
# The growth at which a branch is given up, if none, one or both of these hold: the parameter has all but
# stopped, as it does at a pole; a population is negative. Only the first can be a state that someone wants.
_UNBOUNDED, STOPPED = (1e100, 1e9, 1e2), 1e-3
# Scaled distances from an end of the range: one that no regular branch steps to, and one that is as good as
# the end itself where the equations are singular there.
_CREEPING, AT_THE_END = 1e-9, 1e-6
# Near a pole the fastest rate is this many times that of the start, and above its square in units of 1/delay:
# some thirty roots are then near the axis.
_POLE = 10.0
# The scaled distance at which to leave a branch point. The Jacobian there still has ten good digits.
SIDESTEP = 1e-3
# Values of the parameter that differ by less than this share are one, to the accuracy of any threshold.
SAME_VALUE = 1e-9
LEFT_THE_BOX = "left the states' bounds"
EMPTIED = "reaches a state of zero, and cannot pass it"


class EquilibriumProblem(Problem[Floats]):
    """Unknowns (x, p). A node's data is the floor under each state's scale.

    `box` has a row (low, high) for each state. The curve ends one step outside it.
    """

    def __init__(
        self,
        equilibrium: Equilibrium,
        parameter: str,
        interval: tuple[float, float],
        box: Floats | None = None,
    ) -> None:
        self.parameter, self.interval, self.box = parameter, interval, box
        value = equilibrium.model.parameters[parameter]
        self._foot = interval[0] or value  # the range is measured by decades above this, if it is positive
        span = np.array([self._parameter_scale(value)])
        self.space = ParameterSpace(equilibrium, {parameter: interval}, span, may_branch=True)
        self.origin, self.equations = self.space.origin, self.space.equations
        self.only_delays = self.space.only_delays
        if self.only_delays:
            self._foot = 0.0

    def linearise(self, point: Floats, base: Node[Floats]) -> tuple[Floats, Matrix]:
        return self.space.system(point)

    @property
    def is_batched(self) -> bool:
        return not self.equations.is_large

    def linearise_batch(self, points: Floats, bases: Sequence[Node[Floats]]) -> tuple[Floats, Floats]:
        return self.space.system(points)

    def describe(self, point: Floats, tangent: Floats, base: Node[Floats]) -> Floats:
        return np.maximum(base.data, _SCALE_MEMORY * np.abs(point[:-1]))

    def rebase(self, node: Node[Floats]) -> Node[Floats]:
        state, value = node.point[:-1], node.point[-1]
        travel = 0.1 * self._parameter_scale(value) * np.abs(node.tangent[:-1] / node.tangent[-1])
        floor = np.fmin(node.data, np.maximum(travel, _DEEPEST_DECAY * node.data))
        floor = np.where(self.origin.state * state > 0, floor, node.data)
        return node.rescaled(self.scale(np.maximum(np.abs(state), floor), value))

    def error_ratio(self, step: Step[Floats]) -> float:
        if self.only_delays:
            return 0.0
        start, end = step.start.point, step.end.point
        # A state that cannot pass zero must not all but land on it, where another branch may lie.
        plunges = (start[:-1] > 0) & (end[:-1] < _SCALE_MEMORY * start[:-1])
        if self._has_jumped(step) or self._has_no_beyond(start, plunges):
            return np.inf
        return float(abs(end[-1] - start[-1]) / step.start.scale[-1] / _LARGEST_PARAMETER_STEP)

    def _has_no_beyond(self, point: Floats, states: Bools) -> bool:
        """Whether the equations are undefined where these states are negative, as x^2.5 is."""
        mirrored = np.where(states, -point[:-1], point[:-1])
        return bool(
            states.any()
            and not np.isfinite(self.equations.residual(mirrored, self.space.parameters(point))).all()
        )

    def _has_jumped(self, step: Step[Floats]) -> bool:
        """Whether a state changes sign though it is fed at zero, so that no equilibrium has it there.

        A few imported cases turn a branch point into two branches that all but touch.
        """
        start, end = step.start.point, step.end.point
        crossing = self.space.states(start) * self.space.states(end) < 0
        if not crossing.any():
            return False
        first = crossing.argmax()
        points = np.array([start, step.interpolated(start[first] / (start[first] - end[first])), end])
        states, parameters = np.where(crossing, 0.0, points[:, :-1]), self.space.parameters(points)
        feeds = self.equations.residual(states, parameters)[:, crossing]
        is_real = np.abs(self.equations.imbalance(states, parameters))[:, crossing] > BACKWARD_ERROR
        return bool((is_real & (np.abs(feeds - feeds[1]) < 0.5 * np.abs(feeds[1]))).all(axis=0).any())

    def stop(self, step: Step[Floats]) -> Stop[Floats] | None:
        end = step.end
        signs = int(abs(end.tangent[-1]) < STOPPED * end.scale[-1]) + self.is_unphysical(end.point)
        if np.abs(end.point[:-1]).max() > _UNBOUNDED[signs] * self.space.sizes.max():
            return Stop("grows without bound", end)
        if 0 < self.from_end(end.point[-1]) < min(_CREEPING, self.from_end(step.start.point[-1])):
            return Stop("nears an end of the range at which the equations are singular", end)
        if self.is_unphysical(step.start.point) and self._meets_pole(step):
            return Stop("has a negative state and nears a pole of the equations", None)
        if self._runs_out(end):
            return Stop(EMPTIED, end)
        if self.box is not None:
            state, slack = end.point[:-1], SIDESTEP * end.scale[:-1]
            if ((state < self.box[:, 0] - slack) | (state > self.box[:, 1] + slack)).any():
                return Stop(LEFT_THE_BOX, end)
        return None

    def _runs_out(self, node: Node[Floats]) -> bool:
        """Whether a state falls to zero at a fixed parameter, with nothing beyond: p = 1 + x^9.65."""
        state, value, slopes = node.point[:-1], node.point[-1], node.tangent[-1] / node.tangent[:-1]
        falling = (state > 0) & (node.tangent[:-1] < 0) & (state * np.abs(slopes) < SAME_VALUE * abs(value))
        if not self._has_no_beyond(node.point, falling):
            return False
        # At a fold the parameter stops too, but the state is not on its way to zero.
        lower = np.where(falling, state / 2, state), self.space.parameters(node.point)
        return bool((np.abs(self.equations.imbalance(*lower)) <= AT_THE_END).all())

    def _meets_pole(self, step: Step[Floats]) -> bool:
        """Whether a rate shoots up in the step, as that of I/(1 + I) at -1. Endless roots cross there."""
        _, rows, columns = self.space.derivatives.pattern
        points = np.array([self.space.start, *map(step.interpolated, np.linspace(0, 1, 33))])
        linear = self.space.linearisation(points)
        rates = np.abs(linear.entries[:, rows == columns]).max(axis=1, initial=0.0) * linear.reads.longest
        return bool(rates.max() > _POLE * max(rates[0], _POLE))

    def is_unphysical(self, point: Floats) -> bool:
        """Whether a state is negative that no solution can take through zero, as for a population."""
        if not self.space.is_negative(point):
            return False
        negative = self.space.states(point) < 0
        derivatives, emptied = self.equations.derivatives, np.where(negative, 0.0, point[:-1])
        return not derivatives.rhs(derivatives.at_rest(emptied), self.space.parameters(point))[negative].all()

    def is_beside_the_point(self, point: Floats) -> bool:
        """Whether trouble here leaves the answer whole: at a negative population, or at a singular end."""
        is_rest = not self.only_delays and 0 < self.from_end(point[-1]) < AT_THE_END
        return is_rest or self.is_unphysical(point)

    def scale(self, sizes: Floats, value: float) -> Floats:
        """States count by their root mean square, so that the steps do not shrink as cells are added."""
        return np.append(sizes * np.sqrt(len(sizes)), self._parameter_scale(value))

    def _parameter_scale(self, value: float) -> float:
        """The range's width, or less near the foot of a range that spans decades."""
        width = self.interval[1] - self.interval[0]
        return float(min(width, _PARAMETER_REACH * max(value, self._foot))) if self._foot > 0 else width

    def from_end(self, value: float) -> float:
        return float(min(abs(value - end) for end in self.interval) / self._parameter_scale(value))

    def first_node(self, heading: Floats) -> Node[Floats]:
        """The given equilibrium, with a rough tangent."""
        point, sizes = self.space.start, self.space.sizes
        scale = self.scale(sizes, point[-1])
        return Node(point, heading, scale, sizes * np.sqrt(_SCALE_MEMORY)).rescaled(scale)
