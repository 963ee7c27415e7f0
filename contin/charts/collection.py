"""The curves of a chart: started from seeds, each traced once, and cut to the chart's own equilibrium."""

from itertools import pairwise

import numpy as np

from contin.arrays import Floats
from contin.charts.probes import is_approached, is_reached
from contin.charts.seeds import driven_to_axis
from contin.continuation.problem import End
from contin.curves.codim2 import MarkedCurve
from contin.curves.kinds.catalogue import KINDS
from contin.curves.points import WITHOUT_ZERO_ROOT, CodimensionTwoPoint
from contin.curves.problem import CurvePath, CurveProblem, is_early
from contin.curves.result import BifurcationCurve, curve_of
from contin.curves.spectra import KnownRoots
from contin.equilibria.space import ParameterSpace

# More curves could not be told apart in a figure; more failures mean that the equations are degenerate.
_MOST_CURVES, _MOST_FAILURES = 400, 200
# Scaled distances. A seed at a branch point has about half the digits of its last move.
_SAME_POINT = 2e-5
# Seeds within about a step of one that started no curve would fail too, and are given up.
_GIVEN_UP = 0.03
# Hopf curves can run this close beside a fold, between it and the nearest probes.
_FOLD_REACH = 0.05
# As a part of the box, the extent of a curve that is only rounding.
_NO_EXTENT = 1e-7
# Enough for one to miss the parts of a piece that another equilibrium hides beside a cusp.
_SAMPLES_OF_PIECE = 7
# A curve is judged by so many of its nodes, and lies on another if this share of them do.
_SAMPLES, _MOSTLY = 30, 0.9


class Collection:
    kinds = KINDS  # of the curves that are sought

    def __init__(self, space: ParameterSpace, max_steps: int) -> None:
        self.space, self._max_steps = space, max_steps
        self.roots = KnownRoots()  # at the probes too
        self._traced: dict[CurvePath, CurveProblem] = {}
        self._pieces: dict[CurvePath, list[BifurcationCurve]] = {}
        self._failed: list[Floats] = []

    @property
    def curves(self) -> list[BifurcationCurve]:
        curves = [curve for pieces in self._pieces.values() for curve in pieces]
        return sorted(curves, key=lambda curve: (list(KINDS).index(curve.kind), *curve._outline[0].tolist()))

    @property
    def is_full(self) -> bool:
        return len(self._traced) >= _MOST_CURVES or len(self._failed) >= _MOST_FAILURES

    def ends(self, curve: BifurcationCurve) -> list[End | None]:
        """Those of its path, or None where it was cut."""
        path = next(path for path, pieces in self._pieces.items() if curve in pieces)
        return [
            end if end.reason == text else None for end, text in zip(path.ends, curve.endings, strict=True)
        ]

    def grow(self, seeds: Floats, known: Floats) -> bool:
        """Trace the curves through seeds and those they meet; say if any are new. `known` is for `reach`."""
        before, seeds = len(self._traced), self._fresh(seeds)
        while len(seeds) and not self.is_full:
            # From deep inside the box a start is least likely to be degenerate.
            best = int(np.abs(self.space.place(seeds) - 0.5).max(axis=1).argmin())
            seed, seeds = seeds[best], np.delete(seeds, best, axis=0)
            if (traced := self._trace(seed)) is None:
                self._failed.append(seed)
                seeds = self._apart_from(seeds, seed)
                continue
            problem, path = traced
            seeds, self._traced[path] = seeds[~problem.holds(path, seeds)], problem
            # A seed can slip round a fold, to another equilibrium's branch points.
            samples = path.points[:: 1 + len(path.nodes) // _SAMPLES]
            if not problem.joins_equilibria or is_approached(self.space, samples, known):
                marked = MarkedCurve(problem, path, self.roots)
                self._add(marked, known)
                seeds = np.vstack([seeds, self._fresh(self._met(marked))])
        return len(self._traced) > before

    def special_points(self) -> list[CodimensionTwoPoint]:
        """Each once, from the curve on which its equations are best conditioned."""
        points: list[CodimensionTwoPoint] = []
        places: list[Floats] = []
        for point in (point for curve in self.curves[::-1] for point in curve.special_points):
            place = np.append(point.equilibrium.state, list(point.values.values()))
            # Two curves locate one point alike to about 1e-8, but a zero root may cost half the digits.
            tolerance = 1e-6 if point.kind in WITHOUT_ZERO_ROOT else 1e-4
            near = np.flatnonzero(self.space.gaps(place, np.reshape(places, (-1, len(place)))) < tolerance)
            alike = (points[index].frequencies for index in near if points[index].kind == point.kind)
            if not any(np.allclose(point.frequencies, other, rtol=1e-3, atol=0) for other in alike):
                points.append(point)
                places.append(place)
        return sorted(points, key=lambda point: (point.kind, *point.values.values()))

    def _fresh(self, seeds: Floats) -> Floats:
        # Where a rate's range starts at 0, a root is often zero all along that edge, and bounds nothing.
        is_inside = np.abs(self.space.place(seeds) - 0.5).max(axis=1) < 0.5 - _SAME_POINT
        seeds = seeds[np.where(np.isnan(seeds[:, -1]), is_inside, ~self.space.is_negative_saddle(seeds))]
        for path, problem in self._traced.items():
            seeds = seeds[~problem.holds(path, seeds)]
        for seed in self._failed:
            seeds = self._apart_from(seeds, seed)
        return seeds

    def _apart_from(self, seeds: Floats, failed: Floats) -> Floats:
        is_alike = np.isclose(seeds[:, -1], failed[-1], rtol=_GIVEN_UP, atol=0, equal_nan=True)
        return np.asarray(seeds[~(is_alike & (self.space.gaps(failed, seeds) < _GIVEN_UP))])

    def _trace(self, seed: Floats) -> tuple[CurveProblem, CurvePath] | None:
        space = self.space
        for kind in [kind for kind in self.kinds.values() if kind.has_frequency != np.isnan(seed[-1])][::-1]:
            problem = kind(space, seed[-1], in_chart=True)
            start = problem.start(seed)
            if start is None or not space.gaps(start.point, seed) < _SAME_POINT:
                continue
            if np.abs(start.tangent[space.size : space.size + 2] / space.width).max() < _NO_EXTENT:
                continue  # a line of equilibria at one point of the box
            if any(old.holds(path, problem.seed(start.point)[None])[0] for path, old in self._traced.items()):
                return None
            path = problem.traced(start, self._max_steps)
            # Where a curve is singular, a seed cannot be shown to lie on it, and leads to a copy.
            copy = np.array(
                [problem.seed(point) for point in path.points[:: 1 + len(path.nodes) // _SAMPLES]]
            )
            alike = (other for other, old in self._traced.items() if old.kind == problem.kind)
            if any(problem.holds(other, copy).mean() > _MOSTLY for other in alike):
                return None
            if np.ptp(space.place(path.points), axis=0).max() > _NO_EXTENT:
                return problem, path
        return None

    def _add(self, marked: MarkedCurve, known: Floats) -> None:
        """A curve that stopped early gives way to a longer tracing of it."""
        for old in [old for old in self._pieces if any(map(is_early, old.ends))]:
            # Its last nodes, where it stalled, are too rough to be found on the other.
            is_alike = self._traced[old].kind == marked.problem.kind
            if is_alike and marked.path.holds(old.points).mean() > _MOSTLY:
                del self._pieces[old]
        self._pieces[marked.path] = [curve_of(marked, *run) for run in self._own_runs(marked, known)]

    def _own_runs(self, marked: MarkedCurve, known: Floats) -> list[list[int]]:
        """First and last nodes. Where a root is zero, a curve can go round a fold to another equilibrium."""
        problem, points = marked.problem, marked.path.points
        if problem.ends_equilibrium or problem.joins_equilibria or self.space.is_still:
            return [[0, len(points) - 1]]
        turns = [index for index, mark in marked.marks if mark.kind not in WITHOUT_ZERO_ROOT]
        pieces = list(pairwise(sorted({0, *turns, len(points) - 1})))
        samples = np.rint([np.linspace(a, b, _SAMPLES_OF_PIECE + 2)[1:-1] for a, b in pieces]).astype(int)
        is_own = is_reached(self.space, points[samples.ravel()], known).reshape(samples.shape)
        runs: list[list[int]] = []
        for (first, last), keep in zip(pieces, map(any, is_own & ~np.isin(samples, turns)), strict=True):
            if keep and runs and runs[-1][1] == first:
                runs[-1][1] = last
            elif keep:
                runs.append([first, last])
        return runs

    def _met(self, marked: MarkedCurve) -> Floats:
        """Seeds of the other curves through this one's special points, and of those close beside a fold."""
        width, nodes = len(self.space.start), marked.path.nodes
        met = [np.append(mark.node.point[:width], omega) for _, mark in marked.marks for omega in mark.meets]
        seeds = np.reshape(met, (-1, width + 1))
        if not marked.problem.ends_equilibrium:
            return seeds
        beside = marked.path.points, marked.other_roots(nodes), np.full(len(nodes), _FOLD_REACH)
        return np.vstack([seeds, driven_to_axis(self.space, *beside)])
