"""A traced curve as one smooth function of position, to which nodes are added where something is sought."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import starmap
from typing import Any, Generic

import numpy as np

from contin.arrays import Bools, Floats
from contin.continuation.corrector import at_value, correct, correct_batch, corrected, crossings
from contin.continuation.problem import Data, End, Ending, Node, Problem, Step, StepControl
from contin.errors import ConvergenceError
from contin.numerics.hermite import hermite_cubic
from contin.numerics.linalg import dot
from contin.numerics.zeros import regular_zero, regular_zeros, singular_zero

_OPEN = End(Ending.START, Ending.START.value)
# Radians. The interpolant's direction is far better than this; a solution that differs is on another curve.
_SAME_DIRECTION = 0.05
# A tangent is only as accurate as Newton's last iterate but one. Where the last unknown moves by less than
# this share of the arclength its rate would be lost, so Newton goes on until rounding stops it.
_STEEP, _TO_ROUNDING = 1e-4, StepControl(tolerance=0.0, iterations=12)
# Scaled distances. Nodes this close are one; so are solutions within the second, even beside a branch point.
_SAME_NODE, _SAME_SOLUTION = 1e-9, 1e-6
# A scaled coordinate is known to the first. That parts a double zero by up to the second, in parts of a step.
_ROUNDING, _TOUCH = 1e-14, 1e-5
# Parts of a step: the interpolant is never further from the curve than the first, seldom than the second.
_MAY_BE_ON, _IS_ON = 0.03, 2e-4
# From the interpolant this takes one iteration, and leaves an error of its square: below _SAME_SOLUTION.
_ROUGHLY = StepControl(tolerance=1e-4)
# How closely an event is located by default: the accuracy of a node.
_LOCATED = 1e-11


class Path(Generic[Data]):
    """Position is scaled arclength from the first node. Adding a node changes no position.

    If the problem `changes_coordinates`, `arrivals[i]` is node i + 1 in those of node i. Each position then
    has the coordinates of its step, so positions must be taken one at a time.
    """

    def __init__(
        self,
        problem: Problem[Data],
        nodes: Sequence[Node[Data]],
        ends: tuple[End, End] = (_OPEN, _OPEN),
        arrivals: Sequence[Node[Data]] | None = None,
    ) -> None:
        self.problem, self.nodes, self.ends = problem, list(nodes), ends
        self.steps = list(
            starmap(Step, zip(nodes, nodes[1:] if arrivals is None else arrivals, strict=False))
        )
        pairs = [(step.start, step.end) for step in self.steps]
        chords = [np.linalg.norm((b.point - a.point) * 2 / (a.scale + b.scale)) for a, b in pairs]
        self.positions: Floats = np.cumsum([0.0, *chords])
        self._velocities = [(a.tangent, b.tangent) for a, b in pairs]

    @property
    def length(self) -> float:
        return float(self.positions[-1])

    @property
    def is_closed(self) -> bool:
        return self.ends[1].ending is Ending.CLOSED

    @property
    def points(self) -> Floats:
        return np.array([node.point for node in self.nodes])

    def reversed(self) -> "Path[Data]":
        nodes, arrivals = [node.reversed() for node in self.nodes[::-1]], None
        if self.problem.changes_coordinates:
            nodes, arrivals = [*(step.end.reversed() for step in self.steps[::-1]), nodes[-1]], nodes[1:]
        return Path(self.problem, nodes, (self.ends[1], self.ends[0]), arrivals)

    def after(self, backward: "Path[Data]") -> "Path[Data]":
        """Joined to the path that leaves the same first node the other way."""
        first = backward.reversed()
        arrivals = (
            [step.end for step in first.steps + self.steps] if self.problem.changes_coordinates else None
        )
        return Path(self.problem, first.nodes[:-1] + self.nodes, (first.ends[0], self.ends[1]), arrivals)

    def position_of(self, node: Node[Data]) -> float:
        return float(self.positions[self.nodes.index(node)])

    def index(self, positions: Any) -> Any:
        """Of the steps that hold the positions. A node belongs to the step that leaves it."""
        return self.positions[1:-1].searchsorted(positions, side="right")

    def spacing(self, positions: Any) -> Any:
        """The length of the step there: small where the curve bends."""
        index = self.index(positions)
        return self.positions[index + 1] - self.positions[index]

    def interpolated(self, positions: Any) -> tuple[Floats, Floats]:
        """Points and their derivatives by position on the Hermite spline, for one position or an array."""
        index, spans = self.index(positions), self.spacing(positions)[..., None]
        cubics = self._cubics[index] if np.ndim(index) else self._cubic(index)
        powers = ((positions - self.positions[index])[..., None] / spans) ** np.arange(4)
        slopes = powers[..., :3] * [1, 2, 3] / spans
        return (powers[..., None, :] @ cubics)[..., 0, :], (slopes[..., None, :] @ cubics[..., 1:, :])[
            ..., 0, :
        ]

    def at(self, positions: Floats) -> tuple[Floats, Floats]:
        """The same on the curve itself, for positions (B,). Rows at which Newton's method fails are NaN."""
        points, velocities = self.interpolated(positions)
        following = self.positions[:-1].searchsorted(positions)
        is_node = self.positions[following] == positions
        for row in np.flatnonzero(is_node):
            points[row] = self.nodes[following[row]].point
        if len(rows := np.flatnonzero(~is_node)):
            bases = [self.nodes[index] for index in self.index(positions[rows])]
            scales, normals = np.array([(base.scale, base.normal) for base in bases]).swapaxes(0, 1)
            solved, tangents = _arrays(correct_batch(self.problem, points[rows], bases), points[rows])
            rates = tangents / scales
            if len(steep := np.flatnonzero(np.abs(rates[:, -1]) < _STEEP * np.linalg.norm(rates, axis=1))):
                nodes = correct_batch(self.problem, solved[steep], [bases[i] for i in steep], _TO_ROUNDING)
                again = _arrays(nodes, solved[steep])
                better = np.isfinite(again[0][:, 0])
                solved[steep[better]], tangents[steep[better]] = again[0][better], again[1][better]
            tangents *= (dot(normals, velocities[rows]) / dot(normals, tangents))[:, None]
            is_found = _are_parallel(tangents / scales, velocities[rows] / scales) & np.isfinite(solved[:, 0])
            points[rows], velocities[rows] = np.where(is_found[:, None], [solved, tangents], np.nan)
        return points, velocities

    def node_at(self, position: float) -> Node[Data]:
        """The solution at a position, which is not added. Raises ConvergenceError."""
        index = int(self.index(position))
        base = self.nodes[index]
        if position in self.positions[index : index + 2]:
            return base if position == self.positions[index] else self.nodes[index + 1]
        guess, velocity = self.interpolated(position)
        node = corrected(self.problem, guess, base)
        is_on = _are_parallel(node.tangent / base.scale, velocity / base.scale)
        if not (is_on or self.problem.turns_corner(self.steps[index])):
            raise ConvergenceError("Newton's method landed on another curve.")
        return node

    def nodes_at(self, positions: Sequence[float]) -> dict[float, Node[Data]]:
        """`node_at` for those of the positions that have a solution."""
        found: dict[float, Node[Data]] = {}
        if self.problem.is_batched and len(positions) > 1:
            guesses, velocities = self.interpolated(np.array(positions))
            nodes = correct_batch(self.problem, guesses, [self.nodes[i] for i in self.index(positions)])
            for position, node, velocity in zip(positions, nodes, velocities, strict=True):
                if node is not None and _are_parallel(node.tangent / node.scale, velocity / node.scale):
                    found[position] = node
            return found
        for position in positions:
            with suppress(ConvergenceError):
                found[position] = self.node_at(position)
        return found

    def add(self, position: float, node: Node[Data] | None = None) -> Node[Data]:
        """Make the solution at a position a node, unless one is there already. Raises ConvergenceError."""
        index = int(self.index(position))
        for neighbour in (index, index + 1):
            if abs(position - self.positions[neighbour]) < _SAME_NODE:
                return self.nodes[neighbour]
        node, step, (first, last) = node or self.node_at(position), self.steps[index], self._velocities[index]
        velocity = node.tangent * (node.normal @ self.interpolated(position)[1])
        self.nodes.insert(index + 1, node)
        self.positions = np.insert(self.positions, index + 1, position)
        self.steps[index : index + 1] = Step(step.start, node), Step(node, step.end)
        self._velocities[index : index + 1] = (first, velocity), (velocity, last)
        self.__dict__.pop("_cubics", None)
        return node

    def halve(self, indices: Iterable[int]) -> bool:
        """Whether any of these steps could be halved."""
        count = len(self.nodes)
        middles = [float(self.positions[index : index + 2].mean()) for index in indices]
        for middle, node in self.nodes_at(middles).items():
            self.add(middle, node)
        return len(self.nodes) > count

    def locate(
        self,
        test: Callable[[Node[Data]], float],
        index: int,
        is_singular: bool = False,
        tolerance: float = _LOCATED,
        may_interpolate: bool = True,
    ) -> tuple[float, Node[Data]]:
        """The position and solution in a step at which `test` changes sign. It is not added.

        If another curve may cross there (`is_singular`), or Newton's method fails near it, it is interpolated
        from solutions that keep their distance. Unless it `may_interpolate`, that failure is raised instead.
        """
        step, bracket = self.steps[index], (float(self.positions[index]), float(self.positions[index + 1]))
        nodes = {bracket[0]: step.start, bracket[1]: step.end}
        values = float(test(step.start)), float(test(step.end))

        def value(position: float) -> float:
            nodes[position] = self.node_at(position)
            return float(test(nodes[position]))

        if not is_singular or not values[0] * values[1] < 0:
            with suppress(*[ConvergenceError] if may_interpolate else []):
                position = regular_zero(value, bracket, values, tolerance)
                return position, nodes[position]
        limits = bracket if self.problem.changes_coordinates else (0.0, self.length)
        zero = singular_zero(value, bracket, values, limits)
        samples = [nodes[sample].rescaled(step.start.scale) for sample in zero.samples]
        point, tangent = np.tensordot(zero.weights, [(node.point, node.tangent) for node in samples], 1)
        return zero.position, Node(
            point, tangent, step.start.scale, self.problem.describe(point, tangent, step.start)
        )

    def locate_together(
        self, test: Callable[[Sequence[Node[Data]]], Floats], indices: Sequence[int]
    ) -> list[tuple[float, Node[Data]] | None]:
        """`locate` in several steps, for a test that takes a batch. None where that must go further."""
        nodes = dict(zip(self.positions.tolist(), self.nodes, strict=True))

        def tested(asked: dict[int, float]) -> list[float]:
            nodes.update(self.nodes_at([*asked.values()]))
            solved = [position for position in asked.values() if position in nodes]
            found = dict(zip(solved, test([nodes[position] for position in solved]).tolist(), strict=True))
            return [found.get(position, np.nan) for position in asked.values()]

        values = test(self.nodes)
        brackets = [(self.positions.item(index), self.positions.item(index + 1)) for index in indices]
        ends = [(values.item(index), values.item(index + 1)) for index in indices]
        zeros = regular_zeros(tested, brackets, ends, _LOCATED, [None] * len(indices))
        return [None if zero is None else (zero, nodes[zero]) for zero in zeros]

    def where(self, coordinate: int, value: float) -> list[Node[Data]]:
        """The solutions at which a coordinate has exactly this value, in order. Raises ConvergenceError."""

        def has_value(node: Node[Data]) -> bool:
            return bool(abs(node.point[coordinate] - value) <= _ROUNDING * node.scale[coordinate])

        def is_same_touch(step: Step[Data], end: float, node: Node[Data]) -> bool:
            """Beside a flat touch the coordinate keeps its value, to rounding, for some way."""
            fraction = float(step.start.normal @ (node.point - step.start.point)) / step.length
            middle = correct(self.problem, step.interpolated((end + fraction) / 2), step.start)
            return middle is not None and has_value(middle)

        found: list[Node[Data]] = []
        for step in self.steps:
            # The coordinate may only touch the value at a node, as at the end of a Hopf curve.
            ends = {end: node for end, node in ((0.0, step.start), (1.0, step.end)) if has_value(node)}
            fractions = crossings(step, coordinate, value).tolist()
            apart = [each for each in fractions if all(abs(each - end) > _TOUCH for end in ends)]
            for fraction in sorted([*ends, *apart]):
                node = ends.get(fraction)
                if node is None or node.point[coordinate] != value:
                    node = at_value(self.problem, step, fraction, coordinate, value)
                    node = node or next(iter(ends.values()), None)  # a cubic overshoots a flat touch
                if node is None:
                    raise ConvergenceError("The curve turns or branches too near that value.")
                if fraction not in ends and any(is_same_touch(step, end, node) for end in ends):
                    continue
                if not any(_gap(old.point, node) < 10 * _SAME_NODE for old in found):
                    found.append(node)
        return found

    def holds(self, points: Floats) -> Bools:
        """Which of these solutions (M, ...) are shown to lie on the path. They may lack the last unknowns."""
        width, lengths = points.shape[1], np.diff(self.positions)
        cubics, scales = self._cubics[..., :width], np.array([node.scale[:width] for node in self.nodes[:-1]])
        chords = cubics[:, 1:].sum(axis=1)
        normals = chords / scales**2 / dot(chords / scales, chords / scales)[:, None]
        fractions = points @ normals.T - dot(cubics[:, 0], normals)
        # Outside a bend, the slabs across two chords leave a wedge.
        rows, steps = np.nonzero(np.abs(fractions - 0.5) < 0.5 + _MAY_BE_ON + 10 * _SAME_SOLUTION / lengths)
        positions = self.positions[steps] + fractions[rows, steps] * lengths[steps]
        for _ in range(3):  # Gauss-Newton to the nearest point
            nearest, velocities = (each[:, :width] / scales[steps] for each in self.interpolated(positions))
            misses = points[rows] / scales[steps] - nearest
            positions = positions + dot(misses, velocities) / dot(velocities, velocities)
            positions = positions.clip(-10 * _SAME_SOLUTION, self.length + 10 * _SAME_SOLUTION)
        gaps, is_on = np.linalg.norm(misses, axis=1), np.zeros(len(points), dtype=bool)
        is_on[rows[gaps < _IS_ON * lengths[steps] + _SAME_SOLUTION]] = True
        pairs = np.flatnonzero((gaps < _MAY_BE_ON * lengths[steps]) & ~is_on[rows])
        guesses, bases = self.interpolated(positions[pairs])[0], [self.nodes[step] for step in steps[pairs]]
        nodes = correct_batch(self.problem, guesses, bases, _ROUGHLY)
        for pair, guess, node in zip(pairs, guesses, nodes, strict=True):
            guess[:width] = points[rows[pair]]
            if node is not None:
                guess -= node.tangent * (node.normal @ (guess - node.point))
                is_on[rows[pair]] |= np.abs((guess - node.point) / node.scale)[:width].max() < _SAME_SOLUTION
        return is_on

    def divided(self, pieces: int) -> Floats:
        """The positions that cut each step into equal pieces."""
        inner = self.positions[:-1, None] + np.diff(self.positions)[:, None] * np.arange(pieces) / pieces
        return np.append(inner, self.length)

    def _cubic(self, index: int) -> Floats:
        step, (first, last) = self.steps[index], self._velocities[index]
        span = self.positions[index + 1] - self.positions[index]
        return hermite_cubic(step.start.point, step.end.point, span * first, span * last)

    @cached_property
    def _cubics(self) -> Floats:
        ends = np.array([(step.start.point, step.end.point) for step in self.steps]).swapaxes(0, 1)
        slopes = np.array(self._velocities).swapaxes(0, 1) * np.diff(self.positions)[:, None]
        return hermite_cubic(*ends, *slopes).swapaxes(0, 1)


def _arrays(nodes: Sequence[Node[Data] | None], guesses: Floats) -> Floats:
    """Points and tangents, shape (2, B, m + 1), with NaN where there is no node."""
    missing = np.full((2, guesses.shape[1]), np.nan)
    return np.array([missing if node is None else (node.point, node.tangent) for node in nodes]).swapaxes(
        0, 1
    )


def _are_parallel(first: Floats, second: Floats) -> Bools:
    cosines = dot(first, second) / np.sqrt(dot(first, first) * dot(second, second))
    return np.asarray(cosines > np.cos(_SAME_DIRECTION))


def _gap(point: Floats, node: Node[Data]) -> float:
    return (
        float(np.abs((point - node.point) / node.scale).max()) if point.shape == node.point.shape else np.inf
    )
