"""The Hopf and Turing curves of one mode above 0."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from contin.arrays import Floats
from contin.continuation.events import Event, add_events
from contin.continuation.problem import Ending
from contin.curves.bordered import BorderedDeterminant, PinnedEquations
from contin.curves.kinds.fold import FoldProblem
from contin.curves.kinds.hopf import HopfProblem
from contin.curves.problem import AT_EDGE, CurveNode, CurvePath, CurveProblem, Mark
from contin.diffusion.modes.derivatives import ModeDerivatives
from contin.diffusion.modes.normal_forms import mode_coefficients, point_in_mode
from contin.equilibria.space import ParameterSpace
from contin.linear.characteristic import Characteristic
from contin.linear.linearisation import Linearisation
from contin.normal_forms.coefficients import HopfCoefficients
from contin.normal_forms.points import SpecialPoint


class ModeSpace(ParameterSpace):
    """The equilibria of a space, with the linearisation of one mode. That keeps no total."""

    def __init__(self, uniform: ParameterSpace, mode: int) -> None:
        own = ("rate", "slow_rate", "own_rates", "in_transit", "_general_entries")
        vars(self).update({name: value for name, value in vars(uniform).items() if name not in own})
        self._uniform, self.mode = uniform, mode
        self.derivatives = ModeDerivatives(uniform.derivatives, mode)
        self.laws, self.structural_zeros = uniform.laws[:0], 0
        self.only_delays = uniform.only_delays and self.derivatives.are_only_in_reads(self.active)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._uniform, self.mode)

    @property
    def steady(self) -> ParameterSpace:
        return self._uniform

    def pinned(self, linear: Linearisation) -> tuple[Characteristic, int]:
        return linear.delta, 0

    def _orientations(self, jacobian: Any) -> Floats:
        return self._uniform._orientations(jacobian)


class ModeHopfProblem(HopfProblem):
    space: ModeSpace

    def special_point(self, node: CurveNode, parameter: str) -> SpecialPoint:
        return _special_point(self, self.space, node, parameter)

    def add_marks(self, path: CurvePath) -> list[Mark]:
        """Generalized Hopf points have no l2 here."""
        ends = zip((path.nodes[0], path.nodes[-1]), path.ends, strict=True)
        poles = [node for node, end in ends if end.ending is Ending.BOUND and end != AT_EDGE]
        marks = [Mark(node, "bogdanov_takens", meets=(np.nan,)) for node in poles]
        for node in (
            [] if self.space.only_delays else add_events(path, Event(self._steady_determinant), poles)
        ):
            marks.append(Mark(node, "turing_hopf", (float(node.point[-1]),), meets=(np.nan,)))
        uniform = _add_uniform_zeros(self.space, path)
        marks += [Mark(node, "zero_hopf", (float(node.point[-1]),)) for node in uniform]
        flat = add_events(path, Event(self._first_lyapunov), [mark.node for mark in marks])
        return marks + [Mark(node, "generalized_hopf", (float(node.point[-1]),)) for node in flat]

    def _coefficients(self, nodes: Sequence[CurveNode]) -> HopfCoefficients:
        steady, unknowns = self.space.steady, np.array([node.point for node in nodes])
        at = unknowns[:, : steady.size], steady.parameters(unknowns), unknowns[:, -1]
        return mode_coefficients(steady.derivatives, self.space.mode, *at, steady.laws)


class TuringProblem(FoldProblem):
    """The fold's equations, with the determinant of the mode. The constant state passes through unharmed."""

    kind, title, source = "branch_point", "Turing curve", "branch_points"
    ends_equilibrium = False
    space: ModeSpace

    def special_point(self, node: CurveNode, parameter: str) -> SpecialPoint:
        return _special_point(self, self.space, node, parameter)

    def pair_mark(self, node: CurveNode, omega: float) -> Mark:
        return Mark(node, "turing_hopf", (omega,), meets=(omega,))

    def add_marks(self, path: CurvePath) -> list[Mark]:
        doubles = add_events(path, Event(self._double_zero))
        marks = [Mark(node, "bogdanov_takens", meets=(0.0,)) for node in doubles]
        return marks + [Mark(node, "zero_turing") for node in _add_uniform_zeros(self.space, path)]


MODE_KINDS: dict[str, type[CurveProblem]] = {each.kind: each for each in (ModeHopfProblem, TuringProblem)}


def determinants(space: ParameterSpace, nodes: Sequence[CurveNode]) -> tuple[Floats, Floats]:
    """Numbers with the sign and the zeros of det Δ(0) in this space, and their noise."""
    return HopfProblem(space)._steady_determinant(nodes)


def _add_uniform_zeros(space: ModeSpace, path: CurvePath) -> list[CurveNode]:
    """Where the constant state itself folds or branches."""
    if space.steady.only_delays:
        return []
    return add_events(path, Event(partial(determinants, space.steady), is_singular=True))


def _special_point(problem: CurveProblem, space: ModeSpace, node: CurveNode, parameter: str) -> SpecialPoint:
    root, point = problem.root(node.point), node.point[: len(space.start)]
    g = BorderedDeterminant(PinnedEquations(space, node.point), root, node.data)
    velocity = space.velocities(point[None], np.eye(2)[None, space.names.index(parameter)])[0][0]
    speed = complex(-g.by_point @ velocity / g.by_root)
    return point_in_mode(space.equilibrium(point), parameter, space.mode, root.imag, speed)
