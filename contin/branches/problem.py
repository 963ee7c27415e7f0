"""The equations of a curve of equilibria, with the scales of their unknowns and the reasons to stop."""

from dataclasses import replace
from typing import Any

import numpy as np

from contin.arrays import Bools, Floats
from contin.continuation.problem import Node, Problem, Step, Stop
from contin.equilibria.equilibrium import Equilibrium
from contin.equilibria.steady import SteadyEquations
from contin.model.model import internals
from contin.numerics.linalg import solve

_LARGEST_PARAMETER_STEP = 0.0613
# A parameter that cannot be negative is measured against this multiple of itself, if the range is wider.
_PARAMETER_REACH = 10.0
# A state's scale follows it down to this share of its largest size so far, so that it can pass zero. One that
# only decays is followed further, or it could not be told from an equilibrium at which it is zero.
_SCALE_MEMORY, _DEEPEST_DECAY = 0.1, 1e-10
# The growth at which a branch is given up, if none, one or both of these hold: the parameter has all but
# stopped, as it does at a pole; a population is negative.
_UNBOUNDED, STOPPED = (1e100, 1e9, 1e2), 1e-3
# Scaled distances from an end of the range: one that no regular branch steps to, and one that is as good as
# the end itself where the equations are singular there.
_CREEPING, AT_THE_END = 1e-9, 1e-6
# Near a pole the fastest rate is this many times that of the start, and above its square in units of 1/delay.
_POLE = 10.0
_PLUNGE = 0.1
# The scaled distance at which to leave a branch point, where the tangent is not defined.
SIDESTEP = 1e-3
_ROUNDING = 1e-12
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
        self.origin, self.parameter, self.interval, self.box = equilibrium, parameter, interval, box
        self.active = (equilibrium.model.parameter_index(parameter),)
        self.equations = SteadyEquations(equilibrium.model, equilibrium.state, equilibrium.conserved)
        system = internals(equilibrium.model)[0]
        symbol = system.parameter_symbols[self.active[0]]
        self.only_delays = not any(symbol in expr.free_symbols for expr in system.rhs)
        self.first_scale = self._first_scale()

    def parameters_at(self, point: Floats) -> Floats:
        parameters = self.equations.parameters.copy()
        parameters[self.active[0]] = point[-1]
        return parameters

    def state_at(self, point: Floats) -> Floats:
        """Without the rounding noise that would make a disease-free state look positive or negative."""
        state = point[..., :-1]
        return np.where((self.origin.state == 0) & (np.abs(state) < _ROUNDING * self.first_scale), 0.0, state)

    def equilibrium_at(self, point: Floats) -> Equilibrium:
        value = min(max(float(point[-1]), self.interval[0]), self.interval[1])
        model = self.origin.model.with_parameters(**{self.parameter: value})
        return replace(self.origin, model=model, state=self.state_at(point))

    def linearise(self, point: Floats, base: Node[Floats]) -> tuple[Floats, Any]:
        state, parameters = point[:-1], self.parameters_at(point)
        if self.only_delays:  # regular even where the equilibrium is not isolated
            return state - self.origin.state, self._joined(self._identity(), np.zeros((len(state), 1)))
        rates = self.equations.parameter_rates(state, parameters, self.active)
        jacobian = self.equations.jacobian(state, parameters)
        return self.equations.residual(state, parameters), self._joined(jacobian, rates)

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
        moved = abs(step.end.point[-1] - step.start.point[-1]) / step.start.scale[-1]
        return (
            2.0
            if self._has_jumped(step) or self._plunges(step)
            else float(0.75 * moved / _LARGEST_PARAMETER_STEP)
        )

    def _plunges(self, step: Step[Floats]) -> bool:
        """Whether a state that cannot pass zero all but lands on it, where another branch may lie."""
        start, end = step.start.point, step.end.point
        return self._has_no_beyond(start, (start[:-1] > 0) & (end[:-1] < _PLUNGE * start[:-1]))

    def _has_no_beyond(self, point: Floats, states: Bools) -> bool:
        """Whether the equations are undefined where these states are negative, as x^2.5 is."""
        mirrored = np.where(states, -point[:-1], point[:-1])
        return bool(
            states.any()
            and not np.isfinite(self.equations.residual(mirrored, self.parameters_at(point))).all()
        )

    def _has_jumped(self, step: Step[Floats]) -> bool:
        """Whether a state changes sign though it is fed at zero, so that no equilibrium has it there.

        A few imported cases turn a branch point into two branches that all but touch.
        """
        start, end = step.start.point, step.end.point
        crossing = self.state_at(start) * self.state_at(end) < 0
        if not crossing.any():
            return False
        first = crossing.argmax()
        points = np.array([start, step.interpolated(start[first] / (start[first] - end[first])), end])
        states, parameters = (
            np.where(crossing, 0.0, points[:, :-1]),
            np.array([*map(self.parameters_at, points)]),
        )
        feeds = self.equations.residual(states, parameters)[:, crossing]
        is_real = np.abs(feeds) > _ROUNDING * self.equations.term_sizes(states, parameters)[:, crossing]
        return bool((is_real & (np.abs(feeds - feeds[1]) < 0.5 * np.abs(feeds[1]))).all(axis=0).any())

    def stop(self, step: Step[Floats]) -> Stop[Floats] | None:
        end = step.end
        signs = int(abs(end.tangent[-1]) < STOPPED * end.scale[-1]) + self.is_unphysical(end.point)
        if np.abs(end.point[:-1]).max() > _UNBOUNDED[signs] * self.first_scale.max():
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
        lower = np.where(falling, state / 2, state), self.parameters_at(node.point)
        is_flat = np.abs(self.equations.residual(*lower)) <= AT_THE_END * self.equations.term_sizes(*lower)
        return bool(is_flat.all())

    def _meets_pole(self, step: Step[Floats]) -> bool:
        """Whether a rate shoots up in the step, as that of I/(1 + I) at -1. Endless roots cross there."""
        derivatives, (_, rows, columns) = self.equations.derivatives, self.equations.derivatives.pattern
        origin = np.append(self.origin.state, self.equations.parameters[self.active[0]])
        points = np.array([origin, *map(step.interpolated, np.linspace(0, 1, 33))])
        parameters = np.array([self.parameters_at(point) for point in points])
        entries = derivatives.entries(derivatives.at_rest(points[:, :-1]), parameters)[:, rows == columns]
        rates = np.abs(entries).max(axis=1, initial=0.0) * derivatives.delays(parameters).max(axis=1)
        return bool(rates.max() > _POLE * max(rates[0], _POLE))

    def is_unphysical(self, point: Floats) -> bool:
        """Whether a state is negative that no solution can take through zero, as for a population."""
        negative = self.state_at(point) < 0
        if not negative.any() or (self.origin.state < 0).any():
            return False
        derivatives, emptied = self.equations.derivatives, np.where(negative, 0.0, point[:-1])
        return not derivatives.rhs(derivatives.at_rest(emptied), self.parameters_at(point))[negative].all()

    def is_beside_the_point(self, point: Floats) -> bool:
        """Whether trouble here leaves the answer whole: at a negative population, or at a singular end."""
        is_rest = not self.only_delays and 0 < self.from_end(point[-1]) < AT_THE_END
        return is_rest or self.is_unphysical(point)

    def scale(self, sizes: Floats, value: float) -> Floats:
        """States count by their root mean square, so that the steps do not shrink as cells are added."""
        return np.append(sizes * np.sqrt(len(sizes)), self._parameter_scale(value))

    def _parameter_scale(self, value: float) -> float:
        """The range's width, or less near the foot of a range that spans decades."""
        low, high = self.interval
        least = low or self.equations.parameters[self.active[0]]
        if self.only_delays or least <= 0:
            return high - low
        return float(min(high - low, _PARAMETER_REACH * max(value, least)))

    def from_end(self, value: float) -> float:
        return float(min(abs(value - end) for end in self.interval) / self._parameter_scale(value))

    def first_node(self, heading: Floats) -> Node[Floats]:
        """The given equilibrium, with a rough tangent."""
        point = np.append(self.origin.state, self.equations.parameters[self.active[0]])
        scale = self.scale(self.first_scale, point[-1])
        return Node(point, heading, scale, self.first_scale * np.sqrt(_SCALE_MEMORY)).rescaled(scale)

    def _first_scale(self) -> Floats:
        """A state's own size, or how far it is about to move if that is more."""
        state, parameters = self.origin.state, self.equations.parameters
        rates = self.equations.parameter_rates(state, parameters, self.active)[:, 0]
        travel = 0.1 * self._parameter_scale(parameters[self.active[0]])
        motion = travel * np.abs(solve(self.equations.jacobian(state, parameters), rates))
        largest = np.abs(state).max() or 1.0
        motion[motion < _ROUNDING * largest] = 0.0
        sizes = np.maximum(np.abs(state), np.fmin(motion, largest))
        return np.where(sizes > 0, sizes, largest)

    def _identity(self) -> Any:
        if not self.equations.is_large:
            return np.eye(self.equations.size)
        from scipy.sparse import eye_array

        return eye_array(self.equations.size)

    def _joined(self, jacobian: Any, rates: Floats) -> Any:
        if not self.equations.is_large:
            return np.concatenate([jacobian, rates], axis=1)
        from scipy.sparse import csc_array, hstack

        return hstack([jacobian, csc_array(rates)], format="csr")
