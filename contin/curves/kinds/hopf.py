"""Curves of Hopf points."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from contin.arrays import Array, Floats
from contin.continuation.events import Event, add_events
from contin.continuation.problem import End, Ending, Step, Stop
from contin.curves.bordered import BorderedDeterminant, PinnedEquations, Vectors, is_frozen
from contin.curves.problem import AT_EDGE, CurveNode, CurvePath, CurveProblem, Mark
from contin.curves.spectra import REPEATED
from contin.equilibria.space import ParameterSpace
from contin.errors import ConvergenceError
from contin.normal_forms.coefficients import UNDEFINED, HopfCoefficients, hopf_coefficients
from contin.normal_forms.points import SpecialPoint, hopf_point
from contin.numerics.linalg import EPSILON

_AT_BOGDANOV_TAKENS = End(Ending.BOUND, "ends at a Bogdanov-Takens point")
# Radians by which any ωτ may change in a step. The curve and l1 oscillate with it and with its double.
_PHASE_STEP = 0.35
# Im g/ω is a complex-step derivative for ω this far below its scale: exact, and defined at ω = 0.
_LEAST_FREQUENCY = 1e-8
# Parameters change as ω² there, so a curve that stalls this near ω = 0 is within 1e-6 of its end.
_NEAR_ZERO_FREQUENCY = 1e-3
# Nodes go this part of a step either side of a pole of l1, so that a zero beside it is not hidden.
_BESIDE_POLE = 2e-3
# In scaled length, how well a pole is located. A node that is nearer has no known side.
_POLE_ERROR = 1e-8
# With more states the arithmetic outweighs the cost of a call, and a batch saves nothing.
_MOST_BATCHED = 20


class HopfProblem(CurveProblem):
    """f = 0, Re g(iω) = 0 and Im g(iω)/ω = 0. The last unknown is ω.

    Dividing by ω leaves out the folds, and keeps the system regular where ω reaches 0 at a Bogdanov-Takens
    point.
    """

    kind, title, source = "hopf", "Hopf curve", "hopf_points"
    has_frequency = True

    def __init__(self, space: ParameterSpace, omega: float = 0.0, in_chart: bool = False) -> None:
        super().__init__(space, omega, in_chart)
        self._slowest = max(0.5 * omega, 0.1 * space.slow_rate)
        self._known: dict[CurveNode, tuple[float, str]] = {}

    def unknowns(self, seed: Floats) -> Floats:
        return seed

    def scale(self, unknowns: Floats) -> Floats:
        return np.append(self.space.scale(unknowns), max(abs(unknowns[-1]), self._slowest))

    def root(self, unknowns: Floats) -> complex:
        omega, least = unknowns[-1], _LEAST_FREQUENCY * self._slowest
        return complex(0, omega if abs(omega) > least else least)

    def bounds(self) -> dict[int, tuple[float, float]]:
        return super().bounds() | {self.space.size + 2: (0.0, np.inf)}

    def linearise(self, point: Floats, base: CurveNode) -> tuple[Floats, Floats]:
        return _system(*self._determinant(point, base), np.asarray(self.root(point).imag))

    @property
    def is_batched(self) -> bool:
        return self.space.size <= _MOST_BATCHED

    def linearise_batch(self, points: Floats, bases: Sequence[CurveNode]) -> tuple[Floats, Floats]:
        return _system(*self._determinants(points, bases))

    def describe_batch(self, points: Floats, tangents: Floats, bases: Sequence[CurveNode]) -> list[Vectors]:
        return [*map(Vectors, *self._determinants(points, bases)[1].vectors.borders())]

    def _determinants(
        self, points: Floats, bases: Sequence[CurveNode]
    ) -> tuple[PinnedEquations, BorderedDeterminant, Floats]:
        equations, roots = PinnedEquations(self.space, points), np.array([*map(self.root, points)])
        borders = Vectors(*np.array([base.data for base in bases]).swapaxes(0, 1))
        return equations, BorderedDeterminant(equations, roots, borders), roots.imag

    def error_ratio(self, step: Step[Vectors]) -> float:
        ends = np.array([step.start.point, step.end.point])
        phases = ends[:, -1:] * self.space.linearisation(ends).reads.lags
        return float(np.abs(phases[1] - phases[0]).max() / _PHASE_STEP)

    def stop(self, step: Step[Vectors]) -> Stop[Vectors] | None:
        if self.in_chart and self.space.is_negative_saddle(step.end.point):
            return Stop("stops because the equilibrium turns negative", step.end)
        return super().stop(step)

    def end(self, end: End, last: CurveNode) -> End:
        if last.point[-1] <= _NEAR_ZERO_FREQUENCY * last.scale[-1] * (end.ending is Ending.STALLED):
            return AT_EDGE if is_frozen(self.space, last.point) else _AT_BOGDANOV_TAKENS
        return super().end(end, last)

    def special_point(self, node: CurveNode, parameter: str) -> SpecialPoint:
        space, root = self.space, self.root(node.point)
        g = BorderedDeterminant(PinnedEquations(space, node.point), root, node.data)
        heading = np.eye(2)[None, space.names.index(parameter)]
        speed = -g.by_point @ space.velocities(node.point[None, :-1], heading)[0][0] / g.by_root
        return hopf_point(space.equilibrium(node.point), parameter, root.imag, speed)

    def columns(self, nodes: Sequence[CurveNode], marks: Mapping[int, Mark]) -> tuple[Floats, Floats, Array]:
        l1, criticality = self._lyapunov(nodes)
        for index, mark in marks.items():
            if mark.kind != "double_hopf":
                criticality[index] = "degenerate"
                l1[index] = l1[index] if mark.kind == "generalized_hopf" else np.nan
        return np.array([node.point[-1] for node in nodes]), l1, criticality

    def pair_mark(self, node: CurveNode, omega: float) -> Mark:
        frequencies = tuple(sorted((float(node.point[-1]), omega)))
        return Mark(node, "double_hopf", frequencies, meets=frequencies)

    def add_marks(self, path: CurvePath) -> list[Mark]:
        space, ends = self.space, zip((path.nodes[0], path.nodes[-1]), path.ends, strict=True)
        poles = [node for node, end in ends if end == _AT_BOGDANOV_TAKENS]
        marks = [Mark(node, "bogdanov_takens", meets=(np.nan,)) for node in poles]
        for node in [] if space.only_delays else self._add_zero_roots(path, poles):
            marks.append(Mark(node, "zero_hopf", (float(node.point[-1]),), meets=(np.nan,)))
            poles.append(node)
            index = path.nodes.index(node)
            position, neighbours = path.positions[index], path.positions[max(index - 1, 0) : index + 2]
            for neighbour in neighbours[_BESIDE_POLE * np.abs(neighbours - position) > _POLE_ERROR]:
                with suppress(ConvergenceError):
                    path.add(position + _BESIDE_POLE * (neighbour - position))
        flat = add_events(path, Event(self._first_lyapunov), poles)
        return marks + [Mark(node, "generalized_hopf", (float(node.point[-1]),)) for node in flat]

    def _add_zero_roots(self, path: CurvePath, skip: list[CurveNode]) -> list[CurveNode]:
        """Where det f_x changes sign; and where it only touches zero, as the curve passes through a pitchfork
        to the mirror image of its equilibrium and turns straight back in the parameters."""
        space, nodes = self.space, add_events(path, Event(self._steady_determinant, is_singular=True), skip)

        def onward(first: CurveNode, node: CurveNode) -> float:
            return float((first.tangent * node.tangent)[space.size : space.size + 2] @ space.width**-2)

        for index in reversed(range(len(path.steps))):
            first, last = path.nodes[index : index + 2]
            if onward(first, last) < 0 and not {first, last} & {*skip, *nodes}:
                node = path.add(*path.locate(partial(onward, first), index, is_singular=True))
                if self._singular_values([node])[1][0, -1] < REPEATED * space.slow_rate:
                    nodes.append(node)
        return nodes

    def _steady_determinant(self, nodes: Sequence[CurveNode]) -> tuple[Floats, Floats]:
        """A function with the sign and zeros of det f_x that cannot overflow."""
        signs, singular = self._singular_values(nodes)
        return signs * singular[:, -1], 50 * EPSILON * singular[:, 0]  # the SVD's rounding, with room

    def _first_lyapunov(self, nodes: Sequence[CurveNode]) -> tuple[Floats, Floats]:
        l1, criticality = self._lyapunov(nodes)
        return l1, np.where(np.isin(criticality, ("degenerate", UNDEFINED)), np.inf, 0.0)

    def _lyapunov(self, nodes: Sequence[CurveNode]) -> tuple[Floats, Array]:
        """l1 and the criticality. The search for zeros leaves few to be found for the result."""
        if new := [node for node in nodes if node not in self._known]:
            found = self._coefficients(new)
            self._known.update(zip(new, zip(found.l1, found.criticality, strict=True), strict=True))
        l1, criticality = zip(*map(self._known.__getitem__, nodes), strict=True)
        return np.array(l1), np.array(criticality, dtype="U13")

    def _coefficients(self, nodes: Sequence[CurveNode]) -> HopfCoefficients:
        space, unknowns = self.space, np.array([node.point for node in nodes])
        states, parameters = unknowns[:, : space.size], space.parameters(unknowns)
        return hopf_coefficients(space.derivatives, states, parameters, unknowns[:, -1], space.laws)


def _system(equations: PinnedEquations, g: BorderedDeterminant, omega: Floats) -> tuple[Floats, Floats]:
    """The residual and Jacobian at one point or a batch."""
    size, quotient = equations.space.size, g.value.imag / omega
    residual, jacobian = np.empty((*omega.shape, size + 2)), np.zeros((*omega.shape, size + 2, size + 3))
    residual[..., :-2], residual[..., -2], residual[..., -1] = equations.residual(), g.value.real, quotient
    jacobian[..., :-2, :-1] = equations.jacobian()
    jacobian[..., -2, :-1], jacobian[..., -2, -1] = g.by_point.real, -g.by_root.imag
    jacobian[..., -1, :-1] = g.by_point.imag / omega[..., None]
    jacobian[..., -1, -1] = (g.by_root.real - quotient) / omega
    return residual, jacobian
