"""Finding the codimension-two points of a traced curve, and counting the other unstable roots along it."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import compress

import numpy as np

from contin.arrays import Complexes, Floats, Ints
from contin.continuation.problem import Step
from contin.curves.bordered import NEAR_EDGE, Vectors, is_frozen
from contin.curves.points import WITHOUT_ZERO_ROOT
from contin.curves.problem import CurveNode, CurvePath, CurveProblem, Mark
from contin.curves.spectra import (
    REPEATED,
    KnownRoots,
    moving_roots,
    rows_of,
    spectra,
    stacked,
    with_zero_root,
)
from contin.errors import ConvergenceError
from contin.roots.polishing import polish_roots
from contin.roots.sweep import Sweep
from contin.roots.tracking.arcs import Passage, judge_arcs

# Steps that are still unclear at 1/512 of their length lie at a corner or a degenerate point.
_HALVINGS = 9
# In such steps, how far from a special point its colliding roots stay unclear.
_BESIDE = 10
# The error of a curve's point moves its roots by up to this part of themselves.
_ON_AXIS = 1e-10
# Scaled distance. Singular points are located to about 1e-8.
_SAME_POINT = 1e-7


class MarkedCurve:
    """A path with a node added at each codimension-two point. `marks` has those, each after its index."""

    def __init__(self, problem: CurveProblem, path: CurvePath, known: KnownRoots | None = None) -> None:
        self._known = known
        self.problem, self.path, self.space = problem, path, problem.space
        self.doubts: list[str] = []
        self._spectra: dict[CurveNode, Sweep] = {}
        self._unsure: set[CurveNode] = set()  # where the count of other roots is taken from the neighbours
        self._unclear: list[Step[Vectors]] = []
        marks = [*self._add_pairs(), *problem.add_marks(path)]
        self._doubt_unclear(marks)
        self._unsure.update(mark.node for mark in marks)
        self.other_unstable = self._count_others()
        found = [(path.nodes.index(mark.node), mark) for mark in self._distinct(marks)]
        self.marks = sorted(found, key=lambda each: each[0])

    def other_roots(self, nodes: Sequence[CurveNode]) -> Complexes:
        """The rightmost roots at nodes, without those that the curve holds on the axis."""
        roots, own = self._roots(nodes).roots, self._held(nodes)[:, None]
        for target in (own, own.conj()) if self.problem.has_frequency else (own,):
            distances = np.nan_to_num(np.abs(roots - target), nan=np.inf)
            roots[np.arange(len(roots)), distances.argmin(axis=1)] = np.nan
            roots[distances < REPEATED * (np.abs(target) + 0.01 * self.space.slow_rate)] = np.nan
        return roots

    def _held(self, nodes: Sequence[CurveNode]) -> Complexes:
        return np.array([self.problem.root(node.point) for node in nodes], dtype=complex)

    def _roots(self, nodes: Sequence[CurveNode]) -> Sweep:
        if new := [node for node in dict.fromkeys(nodes) if node not in self._spectra]:
            points = np.array([node.point for node in new])
            found = spectra(self.space, points, self._known)
            found = found if self.problem.has_frequency else with_zero_root(self.space, points, found)
            self._spectra.update((node, rows_of(found, slice(row, row + 1))) for row, node in enumerate(new))
            for node in compress(new, ~found.complete):
                ends = self.space.place(self.path.points[[0, -1]])
                if np.linalg.norm(ends - self.space.place(node.point), axis=1).min() < NEAR_EDGE:
                    self._unsure.add(node)  # as where a range starts at a capacity of 0
                else:
                    self._doubt("Some roots may be missing", node.point)
        return stacked([self._spectra[node] for node in nodes])

    def _doubt(self, what: str, point: Floats) -> None:
        if not any(doubt.startswith(what) for doubt in self.doubts):
            self.doubts.append(f"{what} near {self.space.text(point)}.")

    def _add_pairs(self) -> list[Mark]:
        """Where another complex pair crosses the axis. Steps are halved until each root's path is clear."""
        path, crossings, waiting = self.path, [], np.arange(len(self.path.steps))
        for halvings_left in range(_HALVINGS, -1, -1):
            steps, lengths = [path.steps[index] for index in waiting], np.diff(path.positions)[waiting]
            indices, rows = np.unique([waiting, waiting + 1], return_inverse=True)
            nodes, unit = [path.nodes[index] for index in indices], lengths.max()
            points, moves = np.array([(node.point, unit * node.tangent) for node in nodes]).swapaxes(0, 1)
            roots = moving_roots(self.space, points, moves, self._roots(nodes)).holding(self._held(nodes))
            starts, ends = (roots[side] for side in rows.reshape(2, -1))
            judged = judge_arcs(starts, ends, lengths / unit, path.length / unit)
            is_unclear = (judged.error_ratios > 1) & starts.complete & ends.complete
            path.halve(waiting[is_unclear] if halvings_left else [])
            whole = set(path.steps)
            self._unclear += [step for step in compress(steps, is_unclear) if step in whole]
            crossings += [(steps[each.arc], each) for each in judged.passages if steps[each.arc] in whole]
            firsts = [path.nodes.index(step.start) for step in steps if step not in whole]
            if not len(waiting := np.add.outer(firsts, [0, 1]).ravel()):
                break
        marks = (self._add_pair(*each) for each in crossings if each[1].change and each[1].cubic[0].imag > 0)
        return [mark for mark in marks if mark]

    def _doubt_unclear(self, marks: list[Mark]) -> None:
        """Roots collide at special points, and equations degenerate at ends. Elsewhere that is news."""
        explained = np.vstack([self.path.points[[0, -1]], *(mark.node.point for mark in marks)])
        for step in self._unclear:
            if not self.space.gaps(step.start.point, explained).min() < _BESIDE * step.length:
                self._doubt("The other roots could not be followed, and may cross", step.start.point)

    def _add_pair(self, step: Step[Vectors], passage: Passage) -> Mark | None:
        def root_at(node: CurveNode) -> complex:
            fraction = step.start.normal @ (node.point - step.start.point) / step.length
            delta = self.space.pinned(self.space.linearisation(node.point, dense=True))[0]
            return complex(polish_roots(delta, [fraction ** np.arange(4) @ passage.cubic]).roots[0])

        path, origin = self.path, self.path.position_of(step.start)
        length = path.position_of(step.end) - origin
        with suppress(ConvergenceError):
            first, last = (path.add(origin + length * each) for each in (passage.low, passage.high))
            index = path.nodes.index(first)  # another root's crossing may have divided the step already
            while (
                path.nodes[index + 1] is not last and root_at(path.nodes[index + 1]).real * passage.change < 0
            ):
                index += 1
            root = root_at(node := path.add(*path.locate(lambda node: root_at(node).real, index)))
            if abs(root.real) < REPEATED * abs(root):
                return self.problem.pair_mark(node, abs(root.imag))
        self._doubt("A crossing of other roots could not be located", step.start.point)
        return None

    def _distinct(self, marks: list[Mark]) -> list[Mark]:
        """A repeated root, or a curve that closes or crosses itself, gives the same one twice."""
        kept: list[Mark] = []
        for mark in marks:
            is_known = any(
                other.kind == mark.kind
                and self.space.gaps(mark.node.point, other.node.point) < _SAME_POINT
                and np.allclose(mark.frequencies, other.frequencies, rtol=REPEATED, atol=0)
                for other in kept
            )
            if not is_known and (
                mark.kind in WITHOUT_ZERO_ROOT or not is_frozen(self.space, mark.node.point)
            ):
                kept.append(mark)
        return kept

    def _count_others(self) -> Ints:
        """At a special point another root may lie on the axis, so it takes its neighbours' lesser count."""
        path, unsure = self.path, self._unsure
        path.halve(index for index, step in enumerate(path.steps) if {step.start, step.end} <= unsure)
        self._roots([node for node in path.nodes if node not in unsure] or path.nodes)  # may add to them
        plain = np.array([node not in unsure or unsure.issuperset(path.nodes) for node in path.nodes])
        nodes, places = list(compress(path.nodes, plain)), np.flatnonzero(plain)
        roots = self.other_roots(nodes)
        is_unstable = roots.real > _ON_AXIS * np.abs(roots)
        counts, pairs = is_unstable.sum(axis=1), (is_unstable & (roots.imag > 0)).sum(axis=1)
        missed = (np.diff(places) == 1) & (np.abs(np.diff(counts)) > 1) & (np.diff(pairs) != 0)
        # Identical patches that are uncoupled at an edge share their roots there only.
        missed &= np.diff((np.isnan(roots) != np.isnan(self._roots(nodes).roots)).sum(axis=1)) == 0
        if missed.any():
            self._doubt("Other roots cross at a point that was not found", nodes[missed.argmax()].point)
        after = np.searchsorted(places, np.arange(len(plain)))
        return np.asarray(counts[np.clip([after - ~plain, after], 0, len(places) - 1)].min(axis=0))
