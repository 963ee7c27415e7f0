"""A traced curve as a list of nodes, to which more are added wherever something is looked for."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from contin.arrays import Bools, Floats
from contin.continuation.corrector import correct, locate
from contin.continuation.loop import trace_both_ways
from contin.continuation.problem import Ending, Node, Path, Step, StepControl
from contin.curves.bordered import NEAR_EDGE, Linear, Vectors, is_frozen
from contin.curves.problems import ESCAPED, NOT_PERSISTENT, CurveProblem
from contin.errors import ConvergenceError

CurveNode = Node[Vectors]
# A test function's values at nodes, and whether each sign is more than rounding noise.
Test = Callable[[Sequence[CurveNode]], tuple[Floats, Bools]]

AT_EDGE, AT_BOGDANOV_TAKENS = "reaches the edge of the box", "ends at a Bogdanov-Takens point"
CLOSED, LEAVES_DOMAIN = "closes on itself", "ends where the equations have no value"
MAX_STEPS = 5000

# Uneven lengths keep nodes off round parameter values, which is where symmetric models bifurcate.
_CONTROL = StepControl(first=0.0137, largest=0.0413)
# A curve that runs along an edge may stray this far past it by rounding.
_SLACK = 1e-9
# Equations may degenerate at ω = 0: a curve that stalls this near has arrived.
_NEAR_ZERO_FREQUENCY = 1e-3
_HALVINGS = 7
_AFAR = 0.02 * np.array([-3, -2, -1, 1, 2, 3])  # parts of a step
# Parts of a step's length: the interpolant is never further from the curve than the first, and seldom than
# the second.
_MAY_BE_ON, _IS_ON = 0.03, 2e-4


@dataclass(frozen=True)
class End:
    reason: str
    is_early: bool = False

    @property
    def is_loose(self) -> bool:
        """Whether it meets neither the edge nor another curve."""
        return self.is_early or ESCAPED in self.reason or self.reason == LEAVES_DOMAIN


class Track:
    def __init__(self, problem: CurveProblem, nodes: list[CurveNode], ends: tuple[End, End]) -> None:
        self.problem, self.plane, self.nodes, self.ends = problem, problem.plane, nodes, ends
        self._kept: list[Floats] = []

    @property
    def unknowns(self) -> Floats:
        return np.array([node.point for node in self.nodes])

    @property
    def steps(self) -> list[Step[Vectors]]:
        return [Step(*pair) for pair in pairwise(self.nodes)]

    def step(self, index: int) -> Step[Vectors]:
        return Step(*self.nodes[index : index + 2])

    def divide(self, index: int, fraction: float = 0.5) -> CurveNode | None:
        """Add a node inside a step. Later steps' indices go up by one."""
        step = self.step(index)
        node = correct(self.problem, step.interpolated(fraction), step.start)
        if node is None or not _turn(node, step, fraction) < _CONTROL.turn:
            return None
        self.nodes.insert(index + 1, node)
        return node

    def halve(self, indices: Iterable[int]) -> bool:
        """Whether any of these steps could be halved."""
        added = [self.divide(index) for index in sorted(indices, reverse=True)]
        return any(node is not None for node in added)

    def add_zero(
        self, index: int, test: Callable[[CurveNode], float], is_singular: bool = False
    ) -> CurveNode:
        """Add the node of a step at which `test` changes sign.

        If another curve may cross there (`is_singular`), Newton's method is poor at the zero itself.
        """
        step, seen = self.step(index), {}

        def recorded(node: CurveNode) -> float:
            if not np.isfinite(value := test(node)):
                raise ConvergenceError("The test function has no value here.")
            seen[node] = abs(value)
            return value

        try:
            node = locate(self.problem, step, recorded, tolerance=1e-6 if is_singular else 1e-11)[1]
        except ConvergenceError:
            node, is_singular = min(seen, key=seen.__getitem__, default=step.start), True
        if is_singular:
            node = self._zero_from_afar(step, step_fraction(step, node), test) or node
        if not 1e-9 < step_fraction(step, node) * step.length < step.length - 1e-9:
            return step.end if step_fraction(step, node) > 0.5 else step.start
        self.nodes.insert(index + 1, node)
        return node

    def _zero_from_afar(
        self, step: Step[Vectors], fraction: float, test: Callable[[CurveNode], float]
    ) -> CurveNode | None:
        """Interpolate to the zero between nodes that keep their distance from it."""
        guesses = (step.interpolated(fraction + offset) for offset in _AFAR)
        nodes = [node for guess in guesses if (node := correct(self.problem, guess, step.start))]
        values = np.array([test(node) for node in nodes])
        if len(nodes) < len(_AFAR) or abs(np.sign(np.diff(values)).sum()) != len(_AFAR) - 1:
            return None
        weights = np.linalg.inv(np.vander(values / np.abs(values).max()))[-1]
        point, tangent = weights @ [node.point for node in nodes], weights @ [node.tangent for node in nodes]
        return Node(point, tangent, step.start.scale, nodes[0].data) if values[0] * values[-1] < 0 else None

    def add_zeros(
        self, test: Test, skip: Sequence[CurveNode] = (), is_singular: bool = False
    ) -> list[CurveNode]:
        """Add every node at which `test` changes sign, but not next to `skip`, where it may have a pole."""
        known: dict[CurveNode, tuple[float, bool]] = dict.fromkeys(skip, (np.nan, False))

        def lookup(nodes: Sequence[CurveNode]) -> tuple[Floats, Bools]:
            if new := [node for node in nodes if node not in known]:
                known.update(zip(new, zip(*test(new), strict=True), strict=True))
            values, is_clear = zip(*(known[node] for node in nodes), strict=True)
            return np.array(values), np.array(is_clear)

        for _ in range(_HALVINGS):
            values, is_clear = lookup(self.nodes)
            if not self.halve(_may_hide_zeros(self._lengths(), np.where(is_clear, values, np.nan))):
                break
        values, is_clear = lookup(self.nodes)
        signs = np.sign(values)
        # One sign may be unclear: a node can fall on the zero itself.
        beyond = np.pad(is_clear, 1)
        is_met = (is_clear[:-1] | (beyond[:-3] & is_clear[1:])) & (is_clear[1:] | beyond[3:])
        changes = np.flatnonzero(
            ((signs[:-1] > 0) != (signs[1:] > 0)) & np.isfinite(np.diff(values)) & is_met
        )
        found = []
        for index in changes[::-1]:
            if not self._is_touch(index, signs, is_clear):
                node = self.add_zero(index, lambda node: float(lookup([node])[0][0]), is_singular)
                # A pole or a jump changes the sign too.
                if not abs(lookup([node])[0][0]) > 1e-3 * np.abs(values[index : index + 2]).max():
                    found.append(node)
        return list(dict.fromkeys(found[::-1]))

    @staticmethod
    def _is_touch(index: int, signs: Floats, is_clear: Bools) -> bool:
        before, after = index - (not is_clear[index]), index + 1 + (not is_clear[index + 1])
        return bool(signs[before] == signs[after])

    def holds(self, unknowns: Floats) -> Bools:
        """Which of these solutions (M, ...) lie on this curve. They may lack the last unknown."""
        width, on_curve = unknowns.shape[1], np.zeros(len(unknowns), dtype=bool)
        *arrays, lengths = self._geometry()
        cubics, normals, scales = (array[..., :width] for array in arrays)
        fractions = (unknowns @ normals.T - (cubics[:, 0] * normals).sum(axis=1)) / lengths
        rows, columns = np.nonzero(np.abs(fractions - 0.5) < 0.5 + 0.02 + NEAR_EDGE / lengths)
        fractions = fractions[rows, columns]
        nearest = np.einsum("mk,mki->mi", fractions[:, None] ** np.arange(4), cubics[columns])
        gaps = np.linalg.norm((nearest - unknowns[rows]) / scales[columns], axis=1)
        on_curve[rows[gaps < _IS_ON * lengths[columns] + 1e-6]] = True
        for pair in np.flatnonzero((gaps < _MAY_BE_ON * lengths[columns]) & ~on_curve[rows]):
            step = self.step(columns[pair])
            node = correct(self.problem, step.interpolated(fractions[pair]), step.start)
            gap = (
                0.0
                if node is None
                else np.abs((node.point[:width] - unknowns[rows[pair]]) / node.scale[:width])
            )
            on_curve[rows[pair]] |= np.max(gap) < 1e-6
        return on_curve

    def _geometry(self) -> list[Floats]:
        """Each step's cubic, normal, scale and length. They are kept until a node is added."""
        if not self._kept or len(self._kept[0]) != len(self.nodes) - 1:
            rows = [(step.cubic(), step.start.normal, step.start.scale, step.length) for step in self.steps]
            self._kept = [np.array(column) for column in zip(*rows, strict=True)]
        return self._kept

    def outline(self, pieces: int) -> Floats:
        """The curve in the parameter plane, with each step cut into `pieces`."""
        size = self.plane.size
        cubics = self._geometry()[0][..., size : size + 2]
        inner = (np.arange(pieces) / pieces)[:, None] ** np.arange(4) @ cubics
        line = np.vstack([inner.reshape(-1, 2), self.nodes[-1].point[size : size + 2]])
        return np.asarray(line.clip(self.plane.low, self.plane.high))

    def _lengths(self) -> Floats:
        return np.array([step.length for step in self.steps])


def trace_track(problem: CurveProblem, start: CurveNode, max_steps: int) -> Track:
    """Both ways from `start`, ordered from the end with the lower first parameter."""
    bounds, size = problem.bounds(), problem.plane.size
    for index in (size, size + 1):
        (low, high), slack = bounds[index], _SLACK * start.scale[index]
        if abs(start.tangent[index]) < 1e3 * slack:
            bounds[index] = (
                low - slack * (start.point[index] <= low),
                high + slack * (start.point[index] >= high),
            )
    paths = trace_both_ways(problem, problem.rebase(start), bounds, replace(_CONTROL, max_steps=max_steps))
    first, last = (problem.plane.place(path.nodes[-1].point).round(6).tolist() for path in paths)
    backward, forward = paths[::-1] if first > last else paths
    nodes = [*(node.reversed() for node in backward.nodes[:0:-1]), *forward.nodes]
    return Track(problem, nodes, (_end(problem, backward), _end(problem, forward)))


def _end(problem: CurveProblem, path: Path[Vectors]) -> End:
    last = path.nodes[-1]
    to_edge = 0.5 - np.abs(problem.plane.place(last.point) - 0.5).max()
    frequency = last.point[-1] / last.scale[-1] if problem.kind == "hopf" else np.inf
    has_stalled = path.ending is Ending.STALLED
    if path.ending is Ending.CLOSED:
        return End(CLOSED)
    if frequency <= (_NEAR_ZERO_FREQUENCY if has_stalled else 0):
        return End(AT_EDGE if is_frozen(problem.plane, last.point) else AT_BOGDANOV_TAKENS)
    if path.ending is Ending.BOUND or (has_stalled and to_edge < NEAR_EDGE):
        return End(AT_EDGE)
    if path.ending is Ending.PROBLEM:
        return End(f"stops because {path.reason}", is_early=path.reason == NOT_PERSISTENT)
    beyond = last.point + NEAR_EDGE * last.tangent
    if has_stalled and not np.isfinite(Linear(problem.plane, beyond).residual()).all():
        return End(LEAVES_DOMAIN)
    states = problem.plane.derivatives.at_rest(last.point[: problem.plane.size])
    switches = problem.plane.derivatives.switch_distances(states, problem.plane.parameters(last.point))
    if has_stalled and (switches < NEAR_EDGE).any():
        return End("could not be continued past a corner or jump of the equations", is_early=True)
    return End(path.reason + ("" if has_stalled else ": raise max_steps"), is_early=True)


def _turn(node: CurveNode, step: Step[Vectors], fraction: float) -> float:
    """The angle between a node's tangent and the step's interpolant."""
    velocity = [0, 1, 2 * fraction, 3 * fraction**2] @ step.cubic() / node.scale
    return float(np.linalg.norm(node.tangent / node.scale - velocity / np.linalg.norm(velocity)))


def step_fraction(step: Step[Vectors], node: CurveNode) -> float:
    return float(step.start.normal @ (node.point - step.start.point)) / step.length


def _may_hide_zeros(lengths: Floats, values: Floats) -> list[int]:
    """The steps in which the function's curvature leaves room for two more zeros than its signs show."""
    changes = np.diff(values)
    curvatures = np.pad(np.abs(np.diff(changes / lengths)) / (lengths[:-1] + lengths[1:]), 1)
    sag = np.fmax(curvatures[:-1], curvatures[1:]) * lengths**2 / 4
    is_monotone = np.abs(changes) > 8 * sag
    is_far = (values[:-1] * values[1:] > 0) & (np.minimum(np.abs(values[:-1]), np.abs(values[1:])) > 3 * sag)
    return np.flatnonzero(~is_monotone & ~is_far & (sag > 0) & np.isfinite(changes)).tolist()
