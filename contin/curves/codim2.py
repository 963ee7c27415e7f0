"""Finding the codimension-two points of a traced curve, and counting the other unstable roots along it."""

from collections.abc import Sequence
from functools import partial
from itertools import compress, pairwise

import numpy as np

from contin.arrays import Bools, Complexes, Floats, Ints
from contin.continuation.problem import Step
from contin.curves.bordered import NEAR_EDGE, Linear, Vectors, is_frozen
from contin.curves.points import CodimensionTwoPoint
from contin.curves.roots import (
    padded,
    passages,
    polished,
    spectra,
    unstable_counts,
    without_nearest,
)
from contin.curves.track import AT_BOGDANOV_TAKENS, CurveNode, Track, step_fraction
from contin.normal_forms.coefficients import (
    HopfCoefficients,
    cusp_coefficient,
    hopf_coefficients,
    second_lyapunov,
)
from contin.numerics.linalg import dot

_HALVINGS = 9
# Roots closer than this part of their size are one repeated root.
_REPEATED = 1e-6
# Nodes go this part of a step either side of a pole of l1, so that a zero beside it is not hidden.
_BESIDE_POLE = 2e-3
# Along a curve of pitchforks the quadratic term is rounding noise, far below this part of a typical rate.
_NO_CURVATURE = 1e-9


class Survey:
    """Adds a node to the track at each of its codimension-two points."""

    def __init__(self, track: Track) -> None:
        self.track, self.plane, self.problem = track, track.plane, track.problem
        self.doubts: list[str] = []
        self._others: dict[CurveNode, Complexes] = {}
        self._on_axis: dict[CurveNode, int] = {}  # the curve's own roots, with their copies
        self._marks: list[tuple[CurveNode, str, tuple[float, ...]]] = []
        self._unsure: set[CurveNode] = set()  # where the count of other roots is taken from the neighbours
        self._find_pairs()
        if self.problem.kind == "hopf":
            self._search_hopf_curve()
        else:
            self._search_zero_root_curve()
        self.other_unstable = self._count_others()
        order = {node: index for index, node in enumerate(track.nodes)}
        marks = sorted(self._marks, key=lambda mark: order[mark[0]])
        self.special_points = [(order[mark[0]], self._special_point(order[mark[0]], *mark)) for mark in marks]

    def other_roots(self, nodes: Sequence[CurveNode]) -> Complexes:
        """The rightmost roots at nodes, without those that the curve holds on the axis."""
        if new := [node for node in dict.fromkeys(nodes) if node not in self._others]:
            unknowns = np.array([node.point for node in new])
            roots, complete = spectra(self.plane, unknowns)
            listed = np.isfinite(roots).sum(axis=1)
            own = np.array([self.problem.root(point) for point in unknowns])
            for target in (own, own.conj()) if self.problem.kind == "hopf" else (own,):
                roots = without_nearest(roots, target)
                near = _REPEATED * (np.abs(target) + 0.01 * self.plane.pace)
                roots[np.abs(roots - target[:, None]) < near[:, None]] = np.nan
            self._others.update(zip(new, roots, strict=True))
            self._on_axis.update(zip(new, listed - np.isfinite(roots).sum(axis=1), strict=True))
            for node in compress(new, ~complete):
                ends = self.plane.place(self.track.unknowns[[0, -1]])
                if np.linalg.norm(ends - self.plane.place(node.point), axis=1).min() < NEAR_EDGE:
                    self._unsure.add(node)  # as where a range starts at a capacity of 0
                else:
                    self._doubt("Some roots may be missing", node.point)
        return padded([self._others[node] for node in nodes])

    def hopf_coefficients(self, nodes: Sequence[CurveNode]) -> HopfCoefficients:
        plane, unknowns = self.plane, np.array([node.point for node in nodes])
        states, parameters = unknowns[:, : plane.size], plane.parameters(unknowns)
        return hopf_coefficients(plane.derivatives, states, parameters, unknowns[:, -1], plane.laws)

    def _doubt(self, what: str, point: Floats) -> None:
        if not any(doubt.startswith(what) for doubt in self.doubts):
            self.doubts.append(f"{what} near {self.plane.text(point)}.")

    def _find_pairs(self) -> None:
        """Where another complex pair crosses the axis. Steps are halved until each root's path is clear."""
        crossings, waiting = [], self.track.steps
        for halvings_left in range(_HALVINGS, -1, -1):
            found, unclear = self._crossings(waiting)
            halves, long = [], set()
            for step in compress(waiting, unclear & (halvings_left > 0)):
                if middle := self.track.divide(self.track.nodes.index(step.start)):
                    halves += [Step(step.start, middle), Step(middle, step.end)]
                    long.add(step)
            crossings += [crossing for crossing in found if crossing[0] not in long]
            if not (waiting := halves):
                break
        for crossing in crossings:
            self._add_pair(*crossing)

    def _crossings(self, steps: list[Step[Vectors]]) -> tuple[list[tuple[Step[Vectors], Complexes]], Bools]:
        """Each root that crosses in one of the steps, as a cubic; and which steps are too long to tell."""
        roots = self.other_roots([step.start for step in steps] + [step.end for step in steps])
        cubics = np.array([step.cubic() for step in steps])[..., : self.plane.size + 2]
        ends = np.array([cubics[:, 0], cubics.sum(axis=1)])
        velocities = np.array([cubics[:, 1], np.arange(4) @ cubics])
        found = passages(self.plane, ends, velocities, roots[: len(steps)])
        before, after = unstable_counts(roots).reshape(2, -1)
        unexplained = after - before - 2 * np.bincount(found.arcs, found.changes, len(steps))
        unclear = (np.abs(unexplained) > 1) | (np.bincount(found.arcs, found.unclear, len(steps)) > 0)
        return [(steps[found.arcs[i]], found.cubics[i]) for i in np.flatnonzero(found.changes)], unclear

    def _add_pair(self, step: Step[Vectors], cubic: Complexes) -> None:
        def root_at(node: CurveNode) -> complex:
            fraction = step_fraction(step, node)
            return complex(polished(Linear(self.plane, node.point), fraction ** np.arange(4) @ cubic)[0])

        # Another root's crossing may have divided the step already.
        nodes = self.track.nodes
        index = nodes.index(step.start)
        while nodes[index + 1] is not step.end and (root_at(nodes[index + 1]).real > 0) == (
            cubic[0].real > 0
        ):
            index += 1
        node = self.track.add_zero(index, lambda node: root_at(node).real)
        root = root_at(node)
        if not abs(root.real) < 1e-6 * abs(root):
            self._doubt("A crossing of other roots could not be located", node.point)
        elif self.problem.kind == "hopf":
            self._mark(node, "double_hopf", node.point[-1], abs(root.imag))
        else:
            self._mark(node, "zero_hopf", abs(root.imag))

    def _mark(self, node: CurveNode, kind: str, *frequencies: float) -> None:
        self._unsure.add(node)
        if kind not in ("double_hopf", "generalized_hopf") and is_frozen(self.plane, node.point):
            return
        frequencies = tuple(sorted(map(float, frequencies)))
        for other, other_kind, others in self._marks:
            is_near = other_kind == kind and self.plane.gaps(node.point, other.point) < 1e-7
            if is_near and np.allclose(frequencies, others, rtol=1e-6, atol=0):
                return  # a repeated root, or a curve that closes or crosses itself
        self._marks.append((node, kind, frequencies))

    def _search_hopf_curve(self) -> None:
        track = self.track
        last = zip((track.nodes[0], track.nodes[-1]), track.ends, strict=True)
        poles = [node for node, end in last if end.reason == AT_BOGDANOV_TAKENS]
        for node in poles:
            self._mark(node, "bogdanov_takens")
        for node in [] if self.plane.only_delays else self._zero_roots(poles):
            self._mark(node, "zero_hopf", node.point[-1])
            poles.append(node)
            if node is not track.nodes[-1]:
                track.divide(track.nodes.index(node), _BESIDE_POLE)
            if node is not track.nodes[0]:
                track.divide(track.nodes.index(node) - 1, 1 - _BESIDE_POLE)
        for node in track.add_zeros(self._first_lyapunov, poles):
            self._mark(node, "generalized_hopf", node.point[-1])

    def _zero_roots(self, skip: list[CurveNode]) -> list[CurveNode]:
        """Where det f_x changes sign; and where it only touches zero, as the curve passes through a pitchfork
        to the mirror image of its equilibrium and turns straight back in the parameters."""
        track, plane = self.track, self.plane
        nodes = track.add_zeros(self._steady_determinant, skip, is_singular=True)

        def onward(first: CurveNode, node: CurveNode) -> float:
            return float((first.tangent * node.tangent)[plane.size : plane.size + 2] @ plane.width**-2)

        for index in reversed(range(len(track.nodes) - 1)):
            first, last = track.nodes[index : index + 2]
            if onward(first, last) < 0 and not {first, last} & {*skip, *nodes}:
                node = track.add_zero(index, partial(onward, first), is_singular=True)
                if self._singular_values([node])[1][0, -1] < _REPEATED * plane.pace:
                    nodes.append(node)
        return nodes

    def _singular_values(self, nodes: Sequence[CurveNode]) -> tuple[Floats, Floats]:
        """The sign of det f_x, and the singular values of f_x in balanced units."""
        matrices = Linear(self.plane, np.array([node.point for node in nodes])).by_state()
        matrices = np.nan_to_num(matrices * self.plane.sizes / self.plane.sizes[:, None])
        return np.linalg.slogdet(matrices)[0], np.linalg.svd(matrices, compute_uv=False)

    def _steady_determinant(self, nodes: Sequence[CurveNode]) -> tuple[Floats, Bools]:
        """A function with the sign and zeros of det f_x that cannot overflow."""
        signs, singular = self._singular_values(nodes)
        return signs * singular[:, -1], singular[:, -1] > 1e-14 * singular[:, 0]

    def _first_lyapunov(self, nodes: Sequence[CurveNode]) -> tuple[Floats, Bools]:
        found = self.hopf_coefficients(nodes)
        return found.l1, found.degeneracy == ""

    def _search_zero_root_curve(self) -> None:
        singular = self._singular_values(self.track.nodes)[1]
        if self.plane.size > 1 and np.median(singular[:, -2]) < _REPEATED * 1e-3 * self.plane.pace:
            return  # a zero root that symmetry repeats has no one null vector to test
        # With a total in transit, a double zero of the pinned equations is no double root.
        for node in self.track.add_zeros(self._double_zero) if not self.plane.in_transit else []:
            self._mark(node, "bogdanov_takens")
        for node in self.track.add_zeros(self._quadratic_term, is_singular=True):
            self._mark(node, "cusp" if self._is_cusp(node) else "branch_point")

    def _zero_root(self, nodes: Sequence[CurveNode]) -> tuple[Linear, Vectors]:
        """Null vectors of length one that turn continuously along the curve."""
        linear = Linear(self.plane, np.array([node.point for node in nodes]))
        borders = Vectors(*map(np.array, zip(*(node.data for node in nodes), strict=True)))
        return linear, linear.bordered(0.0, borders)[1].borders()

    def _double_zero(self, nodes: Sequence[CurveNode]) -> tuple[Floats, Bools]:
        linear, vectors = self._zero_root(nodes)
        values = linear.by_root(0.0, vectors)
        return values, np.abs(values) > 1e-13

    def _quadratic_term(self, nodes: Sequence[CurveNode]) -> tuple[Floats, Bools]:
        """w·f_xx(v, v). Unlike the normal form's coefficient, it has no pole at a Bogdanov-Takens point."""
        plane, (linear, vectors) = self.plane, self._zero_root(nodes)
        values = dot(linear.by_point(0.0, vectors).real[:, : plane.size], vectors.right * plane.sizes)
        return values, np.abs(values) > _NO_CURVATURE * plane.pace

    def _is_cusp(self, node: CurveNode) -> bool:
        """At a cusp the parameters still push along w; where branches cross, they do not."""
        index = self.track.nodes.index(node)
        linear, vectors = self._zero_root([node, *self.track.nodes[max(index - 2, 0) : index + 3]])
        pushes = np.einsum("mi,mip->mp", vectors.left / self.plane.sizes, linear.jacobian()[..., -2:])
        here, *around = np.linalg.norm(pushes * self.plane.width, axis=1)
        return self.problem.kind == "fold" and bool(here > 1e-2 * max(around))

    def _count_others(self) -> Ints:
        """At a special point another root may lie on the axis, so it takes its neighbours' lesser count."""
        track, special = self.track, self._unsure
        track.halve(i for i, pair in enumerate(pairwise(track.nodes)) if special.issuperset(pair))
        self.other_roots(
            [node for node in track.nodes if node not in special] or track.nodes
        )  # may add to it
        plain = np.array([node not in special for node in track.nodes])
        if not plain.any():
            return unstable_counts(self.other_roots(track.nodes))
        roots = self.other_roots(list(compress(track.nodes, plain)))
        counts, places = unstable_counts(roots), np.flatnonzero(plain)
        pairs = unstable_counts(np.where(roots.imag > 0, roots, np.nan))
        missed = (np.diff(places) == 1) & (np.abs(np.diff(counts)) > 1) & (np.diff(pairs) != 0)
        # Identical patches that are uncoupled at an edge share their roots there only.
        missed &= np.diff([self._on_axis[node] for node in compress(track.nodes, plain)]) == 0
        if missed.any():
            self._doubt(
                "Other roots cross at a point that was not found", track.nodes[places[missed.argmax()]].point
            )
        after = np.searchsorted(places, np.arange(len(plain)))
        sides = np.clip([after - ~plain, after], 0, len(places) - 1)
        return np.asarray(counts[sides].min(axis=0))

    def _special_point(
        self, index: int, node: CurveNode, kind: str, frequencies: tuple[float, ...]
    ) -> CodimensionTwoPoint:
        plane, coefficients = self.plane, {}
        at = plane.derivatives, node.point[: plane.size], plane.parameters(node.point)
        if kind == "generalized_hopf":
            coefficients["l2"] = float(second_lyapunov(*at, node.point[-1], plane.laws))
        elif kind == "cusp":
            coefficients["cubic"] = float(cusp_coefficient(*at, plane.laws))
        values, equilibrium = plane.named(node.point), plane.equilibrium(node.point)
        others = int(self.other_unstable[index])
        return CodimensionTwoPoint(kind, values, equilibrium, frequencies, coefficients, others)
