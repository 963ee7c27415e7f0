"""What every kind of curve in two parameters has in common, and what each must supply.

The unknowns are a point of the box, then whatever the kind adds. A node's data are the borders from which the
next step computes g. A *seed* is a point followed by a frequency, which is NaN for a zero root.
"""

import logging
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, TypeAlias

import numpy as np

from contin.arrays import Array, Bools, Floats
from contin.continuation.arclength import trace_both_ways
from contin.continuation.corrector import correct
from contin.continuation.path import Path
from contin.continuation.problem import End, Ending, Node, Problem, Step, StepControl, Stop
from contin.curves.bordered import NEAR_EDGE, BorderedDeterminant, PinnedEquations, Vectors
from contin.equilibria.space import ParameterSpace
from contin.normal_forms.points import SpecialPoint

CurveNode: TypeAlias = Node[Vectors]
CurvePath: TypeAlias = Path[Vectors]

logger = logging.getLogger(__name__)

MAX_STEPS = 5000  # at the longest step, two hundred times across the box
AT_EDGE, CLOSED = End(Ending.BOUND, "reaches the edge of the box"), End(Ending.CLOSED, "closes on itself")
NEGATIVE_DELAY = End(Ending.PROBLEM, "stops just before a delay turns negative")
ESSENTIAL = End(Ending.PROBLEM, "stops where the essential spectrum nears the imaginary axis")
ESCAPED = End(Ending.PROBLEM, "stops because the equilibrium grows without bound")
LEAVES_DOMAIN = End(Ending.PROBLEM, "ends where the equations have no value")
# A direction in the unit square that no curve is likely to run along, or at right angles to.
OBLIQUE = np.array([0.8137, -0.5813])

# Uneven lengths keep nodes off round parameter values, which is where symmetric models bifurcate.
_CONTROL = StepControl(first=0.0137, largest=0.0413)
# The error of a solved point, as a part of the box. A start this near an edge is put on it, and a curve that
# runs along an edge may stray ten times as far past it.
_ON_EDGE = 1e-10


@dataclass(frozen=True)
class Mark:
    """A codimension-two point on a path. `meets` has the seed's frequency of each other curve through it."""

    node: CurveNode
    kind: str
    frequencies: tuple[float, ...] = ()
    meets: tuple[float, ...] = ()


def is_early(end: End) -> bool:
    return end.ending in (Ending.STALLED, Ending.TOO_LONG)


def is_loose(end: End) -> bool:
    """Whether it meets neither the edge nor another curve."""
    return is_early(end) or end in (ESCAPED, LEAVES_DOMAIN, NEGATIVE_DELAY, ESSENTIAL)


class CurveProblem(Problem[Vectors]):
    kind: ClassVar[str]
    title: ClassVar[str]
    source: ClassVar[str]  # the list in which a branch has its points
    has_frequency: ClassVar[bool] = False
    # For charts: whether the equilibrium ends at the curve, or another one passes through it.
    ends_equilibrium: ClassVar[bool] = False
    joins_equilibria: ClassVar[bool] = False

    def __init__(self, space: ParameterSpace, omega: float = np.nan, in_chart: bool = False) -> None:
        """`omega` is a typical frequency, if it `has_frequency`."""
        self.space, self.in_chart = space, in_chart
        self._latest: Vectors

    @abstractmethod
    def pair_mark(self, node: CurveNode, omega: float) -> Mark:
        """What it is called when another pair of roots is on the axis, at ±iω."""

    @abstractmethod
    def add_marks(self, path: CurvePath) -> list[Mark]:
        """Add a node at each codimension-two point of every other sort."""

    @abstractmethod
    def special_point(self, node: CurveNode, parameter: str) -> SpecialPoint:
        """The node as a branch in one of the two parameters would report it."""

    def columns(self, nodes: Sequence[CurveNode], marks: Mapping[int, Mark]) -> tuple[Floats, Floats, Array]:
        """ω, l1 and the criticality at each node."""
        return np.full(len(nodes), np.nan), np.full(len(nodes), np.nan), np.full(len(nodes), "")

    def unknowns(self, seed: Floats) -> Floats:
        return seed[:-1]

    def seed(self, unknowns: Floats) -> Floats:
        return np.append(unknowns[: len(self.space.start)], unknowns[-1] if self.has_frequency else np.nan)

    def holds(self, path: CurvePath, seeds: Floats) -> Bools:
        is_on = np.isnan(seeds[:, -1]) != self.has_frequency
        if is_on.any():
            is_on[is_on] = path.holds(seeds[is_on, : None if self.has_frequency else -1])
        return np.asarray(is_on)

    def scale(self, unknowns: Floats) -> Floats:
        return self.space.scale(unknowns)

    def root(self, unknowns: Floats) -> complex | float:
        """The root that is held on the imaginary axis, with its conjugate."""
        return 0.0

    def bounds(self) -> dict[int, tuple[float, float]]:
        return dict(enumerate(self.space.box.values(), self.space.size))

    def describe(self, point: Floats, tangent: Floats, base: CurveNode) -> Vectors:
        return self._latest.borders()

    def rebase(self, node: CurveNode) -> CurveNode:
        return node.rescaled(self.scale(node.point))

    def stop(self, step: Step[Vectors]) -> Stop[Vectors] | None:
        system = self.space.derivatives.system
        if system.varying_slots or system.slope_slots:
            delta = self.space.linearisation(step.end.point).delta
            if not delta.reads.is_causal:
                return Stop(NEGATIVE_DELAY.reason, None)
            if not delta.can_be_followed:
                return Stop(ESSENTIAL.reason, None)
        return Stop(ESCAPED.reason, step.end) if self.space.has_escaped(step.end.point) else None

    def node(self, unknowns: Floats, tangent: Floats) -> CurveNode:
        """For a point on or very near the curve."""
        determinant = BorderedDeterminant(PinnedEquations(self.space, unknowns), self.root(unknowns))
        return self.rebase(Node(unknowns, tangent, tangent, determinant.vectors.borders()))

    def start(self, seed: Floats) -> CurveNode | None:
        """The curve's node at or very near a seed, if it is a regular one."""
        guess, size = self.unknowns(seed), self.space.size
        heading = np.zeros(len(guess))
        heading[size : size + 2] = OBLIQUE * self.space.width
        node = self.node(guess, heading)
        jacobian = self.linearise(guess, node)[1] * node.scale
        jacobian /= np.abs(jacobian).max(axis=1, keepdims=True)
        if not np.isfinite(jacobian).all():
            return None
        found = correct(self, guess, replace(node, tangent=np.linalg.svd(jacobian)[2][-1] * node.scale))
        return None if found is None else self._into_bounds(found)

    def traced(self, start: CurveNode, max_steps: int) -> CurvePath:
        """Both ways from `start`, ordered from the end with the lower first parameter."""
        bounds, size = self.bounds(), self.space.size
        for index in (size, size + 1):
            (low, high), value, slack = bounds[index], start.point[index], 10 * _ON_EDGE * start.scale[index]
            if abs(start.tangent[index]) < 1e3 * slack:
                bounds[index] = low - slack * (value <= low), high + slack * (value >= high)
        path = trace_both_ways(self, self.rebase(start), bounds, replace(_CONTROL, max_steps=max_steps))
        path.ends = self.end(path.ends[0], path.nodes[0].reversed()), self.end(path.ends[1], path.nodes[-1])
        logger.debug("%s through %s: %d steps", self.title, self.space.text(start.point), len(path.steps))
        first, last = self.space.place(path.points[[0, -1]]).round(6).tolist()
        return path.reversed() if first > last else path

    def end(self, end: End, last: CurveNode) -> End:
        """A path's end in the words of a curve. The tangent of `last` points outwards."""
        space = self.space
        if end.ending is Ending.STALLED:
            if np.abs(space.place(last.point) - 0.5).max() > 0.5 - NEAR_EDGE:
                return AT_EDGE
            if not np.isfinite(
                PinnedEquations(space, last.point + NEAR_EDGE * last.tangent).residual()
            ).all():
                return LEAVES_DOMAIN
            linear = space.linearisation(last.point)
            if (space.derivatives.switch_distances(linear.at_rest, linear.parameters) < NEAR_EDGE).any():
                return replace(end, reason="could not be continued past a corner or jump of the equations")
        too_long = replace(end, reason=f"{end.reason}: raise max_steps")
        return {Ending.BOUND: AT_EDGE, Ending.CLOSED: CLOSED, Ending.TOO_LONG: too_long}.get(end.ending, end)

    def _determinant(self, point: Floats, base: CurveNode) -> tuple[PinnedEquations, BorderedDeterminant]:
        equations = PinnedEquations(self.space, point)
        determinant = BorderedDeterminant(equations, self.root(point), base.data)
        self._latest = determinant.vectors
        return equations, determinant

    def _singular_values(self, nodes: Sequence[CurveNode]) -> tuple[Floats, Floats]:
        """The sign of det Δ(0), and its singular values as rates."""
        equations = PinnedEquations(self.space, np.array([node.point for node in nodes]))
        matrices = np.nan_to_num(equations.balanced() * self.space.rate)
        return np.linalg.slogdet(matrices)[0], np.linalg.svd(matrices, compute_uv=False)

    def _into_bounds(self, node: CurveNode) -> CurveNode | None:
        for index, (low, high) in self.bounds().items():
            point = node.point.copy()
            point[index] = low if point[index] - low < high - point[index] else high
            if abs(point[index] - node.point[index]) < _ON_EDGE * node.scale[index]:
                node = replace(node, point=point)
            elif not low <= node.point[index] <= high:
                if (found := correct(self, point, node, fixed=index)) is None:
                    return None
                node = found
        return node if all(low <= node.point[i] <= high for i, (low, high) in self.bounds().items()) else None
