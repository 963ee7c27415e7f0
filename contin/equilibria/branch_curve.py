"""The curve of equilibria in (states, one parameter), before any question of stability."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from contin.arrays import Floats
from contin.continuation.corrector import correct
from contin.continuation.curve import Curve
from contin.continuation.loop import trace, trace_both_ways
from contin.continuation.problem import Ending, Node, Path, Problem, Step, StepControl, Stop
from contin.errors import ConvergenceError
from contin.model.equilibrium import Equilibrium
from contin.model.model import internals
from contin.model.steady import SteadyEquations, solve

# Uneven numbers keep nodes off round parameter values, which is where bifurcations of test models sit.
_CONTROL = StepControl(first=0.0237, largest=0.193)
_LARGEST_PARAMETER_STEP = 0.0613
# A parameter that cannot be negative is measured against this multiple of itself, if the range is wider.
_PARAMETER_REACH = 10.0
# A state's scale follows it down to this share of its largest size so far, so that it can pass zero. One that
# only decays is followed further, or it could not be told from an equilibrium at which it is zero.
_SCALE_MEMORY, _DEEPEST_DECAY = 0.1, 1e-10
# The growth at which a branch is given up, if none, one or both of these hold: the parameter has all but
# stopped, as it does at a pole; a population is negative.
_UNBOUNDED, _STOPPED = (1e100, 1e9, 1e2), 1e-3
# Scaled distances from an end of the range: one that no regular branch steps to, and one that is as good as
# the end itself where the equations are singular there.
_CREEPING, _AT_THE_END = 1e-9, 1e-6
# The scaled distance at which to leave a branch point, where the tangent is not defined.
_SIDESTEP = 1e-3
_ROUNDING = 1e-12
_LEFT_THE_BOX = "left the states' bounds"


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

    def strain(self, step: Step[Floats]) -> float:
        moved = abs(step.end.point[-1] - step.start.point[-1]) / step.start.scale[-1]
        return 0.0 if self.only_delays else float(0.75 * moved / _LARGEST_PARAMETER_STEP)

    def stop(self, step: Step[Floats]) -> Stop[Floats] | None:
        end = step.end
        signs = int(abs(end.tangent[-1]) < _STOPPED * end.scale[-1]) + self.is_unphysical(end.point)
        if np.abs(end.point[:-1]).max() > _UNBOUNDED[signs] * self.first_scale.max():
            return Stop("grows without bound", end)
        if 0 < self._from_end(end.point[-1]) < min(_CREEPING, self._from_end(step.start.point[-1])):
            return Stop("nears an end of the range at which the equations are singular", end)
        if self.box is not None:
            state, slack = end.point[:-1], _SIDESTEP * end.scale[:-1]
            if ((state < self.box[:, 0] - slack) | (state > self.box[:, 1] + slack)).any():
                return Stop(_LEFT_THE_BOX, end)
        return None

    def is_unphysical(self, point: Floats) -> bool:
        """Whether a state is negative that no solution can take through zero, as for a population."""
        negative = self.state_at(point) < 0
        if not negative.any() or (self.origin.state < 0).any():
            return False
        derivatives, emptied = self.equations.derivatives, np.where(negative, 0.0, point[:-1])
        return not derivatives.rhs(derivatives.at_rest(emptied), self.parameters_at(point))[negative].all()

    def is_beside_the_point(self, point: Floats) -> bool:
        """Whether trouble here leaves the answer whole: at a negative population, or at a singular end."""
        is_rest = not self.only_delays and 0 < self._from_end(point[-1]) < _AT_THE_END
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

    def _from_end(self, value: float) -> float:
        return float(min(abs(value - end) for end in self.interval) / self._parameter_scale(value))

    def _first_scale(self) -> Floats:
        """A state's own size, or how far it is about to move if that is more."""
        state, parameters = self.origin.state, self.equations.parameters
        rates = self.equations.parameter_rates(state, parameters, self.active)[:, 0]
        travel = 0.1 * self._parameter_scale(parameters[self.active[0]])
        motion = travel * np.abs(solve(self.equations.jacobian(state, parameters), rates))
        largest = np.abs(state).max() or 1.0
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


@dataclass(frozen=True, eq=False)
class TracedCurve:
    curve: Curve[Floats]
    closed: bool
    doubts: list[str]
    remarks: list[str]


def trace_equilibria(problem: EquilibriumProblem, direction: Floats | None, max_steps: int) -> TracedCurve:
    """Both ways from the problem's equilibrium to the ends of the range, ordered from the lower end."""
    control = replace(_CONTROL, max_steps=max_steps)
    if problem.only_delays:
        control = replace(control, first=1.0, largest=1.0)
    start = _into_range(problem, _start(problem, direction), control)
    backward, forward = trace_both_ways(problem, start, {-1: problem.interval}, control)
    if forward.ending is Ending.CLOSED:  # the user's start may be a special point, which must not be the seam
        backward, forward = trace_both_ways(problem, forward.steps[1].start, {-1: problem.interval}, control)
    if not backward.steps and not forward.steps:
        raise ConvergenceError(
            f"The equilibrium cannot be continued from {problem.parameter} = {start.point[-1]:.10g}: it may "
            "not be isolated, or may not exist inside the range. Start from another value."
        )
    if backward.nodes[-1].point[-1] > forward.nodes[-1].point[-1] and forward.ending is not Ending.CLOSED:
        backward, forward = forward, backward
    doubts: list[str] = []
    remarks: list[str] = []
    for path in filter(_ended_early, (backward, forward)):
        is_harmless = problem.is_unphysical(path.nodes[-1].point) or _is_emptied(path)
        (remarks if is_harmless else doubts).append(_early_end(problem, path))
    return TracedCurve(Curve(problem, backward, forward), forward.ending is Ending.CLOSED, doubts, remarks)


def _is_emptied(path: Path[Floats]) -> bool:
    """Whether it ends as a state reaches zero, below which a term such as x^2.5 is not defined."""
    end = path.nodes[-1]
    arrives = (np.abs(end.point[:-1]) < _AT_THE_END * end.scale[:-1]) & (path.start.point[:-1] > 0)
    return path.ending is Ending.STALLED and bool(
        (arrives & (end.tangent < -_STOPPED * end.scale)[:-1]).any()
    )


def _ended_early(path: Path[Floats]) -> bool:
    return path.ending not in (Ending.BOUND, Ending.CLOSED) and path.reason != _LEFT_THE_BOX


def _early_end(problem: EquilibriumProblem, path: Path[Floats]) -> str:
    remedy = " Raise max_steps." if path.ending is Ending.TOO_LONG else ""
    where = f"{problem.parameter} = {path.nodes[-1].point[-1]:.10g}"
    reason = "reaches a state of zero, and cannot pass it" if _is_emptied(path) else path.reason
    return f"The branch stops at {where}, where it {reason}.{remedy}"


def _start(problem: EquilibriumProblem, direction: Floats | None) -> Node[Floats]:
    """The first node. At a fold its tangent is sought obliquely; at a branch point, a little way off."""
    origin = problem.origin
    point = np.append(origin.state, origin.model.parameters[problem.parameter])
    scale, floor = problem.scale(problem.first_scale, point[-1]), problem.first_scale * np.sqrt(_SCALE_MEMORY)
    along_parameter = np.append(np.zeros(len(floor)), 1.0)
    oblique = scale * np.random.default_rng(0).normal(size=len(scale))
    for heading in [along_parameter, oblique] if direction is None else [direction]:
        base = Node(point, heading, scale, floor).rescaled(scale)
        fixed = -1 if heading is along_parameter else None
        node = correct(problem, point, base, fixed=fixed) if direction is None else None
        if node is not None and _is_regular(problem, node):
            return problem.rebase(replace(node, point=point))
    # The sidestep is along the first heading, inwards if that is the range's end.
    base = Node(point, along_parameter if direction is None else direction, scale, floor).rescaled(scale)
    nodes = [correct(problem, point + side * _SIDESTEP * base.tangent, base) for side in (1, -1)]
    low, high = problem.interval
    if found := [node for node in nodes if node is not None]:
        return problem.rebase(min(found, key=lambda node: not low <= node.point[-1] <= high))
    raise ConvergenceError(
        f"No branch in {problem.parameter} leaves this equilibrium: its Jacobian is singular, so it may lie "
        "on a line of equilibria. Drop redundant states, or start from another equilibrium."
    )


def _is_regular(problem: EquilibriumProblem, node: Node[Floats]) -> bool:
    """Whether the curve really leaves along the node's tangent, as it need not at a branch point."""
    nearby = correct(problem, node.point + 1e-6 * node.tangent, node)
    return nearby is not None and bool(np.linalg.norm((nearby.tangent - node.tangent) / node.scale) < 0.2)


def _into_range(problem: EquilibriumProblem, start: Node[Floats], control: StepControl) -> Node[Floats]:
    """Follow the branch to the range's nearer end, if the model's own value lies outside it."""
    (low, high), value = problem.interval, start.point[-1]
    if low <= value <= high:
        return start
    edge = low if value < low else high
    start = start if (edge - value) * start.tangent[-1] >= 0 else start.reversed()
    wide = EquilibriumProblem(problem.origin, problem.parameter, (min(value, edge), max(value, edge)))
    end = trace(wide, wide.rebase(start), {-1: wide.interval}, control).nodes[-1]
    if end.point[-1] != edge:
        raise ConvergenceError(
            f"The equilibrium at {problem.parameter} = {value:g} cannot be followed into the range "
            f"({low:g}, {high:g}). Set {problem.parameter} inside the range and find an equilibrium there."
        )
    return problem.rebase(end)
