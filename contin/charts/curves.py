"""The curves of a chart: started from seeds, each traced once, and cut to the chart's own equilibrium."""

from itertools import pairwise

import numpy as np

from contin.arrays import Floats
from contin.charts.probes import is_approached, is_reached
from contin.curves.codim2 import Survey
from contin.curves.points import CodimensionTwoPoint
from contin.curves.problems import FoldProblem, HopfProblem, branch_point_problem
from contin.curves.result import BifurcationCurve, curve_of
from contin.curves.roots import settle
from contin.curves.track import Track, trace_track
from contin.equilibria.plane import Plane

MOST_CURVES = 400
_MOST_FAILURES = 200
# Scaled distances: within which a seed is the point that its curve starts from, and within which other seeds
# are given up with one that started no curve.
_SAME_POINT, _GIVEN_UP = 2e-5, 0.03
_FOLD_REACH, _NO_EXTENT = 0.05, 1e-7
_SAMPLES_OF_PIECE = 7


class Collection:
    """A seed is a point of the plane followed by a frequency, which is NaN for a zero root."""

    def __init__(self, plane: Plane, max_steps: int) -> None:
        self.plane, self._max_steps = plane, max_steps
        self._tracks: list[Track] = []
        self._curves: dict[Track, list[BifurcationCurve]] = {}
        self._failed: list[Floats] = []

    @property
    def curves(self) -> list[BifurcationCurve]:
        curves = [curve for pieces in self._curves.values() for curve in pieces]
        kinds = ["hopf", "fold", "branch_point"]
        return sorted(curves, key=lambda curve: (kinds.index(curve.kind), *curve._outline[0].tolist()))

    @property
    def is_full(self) -> bool:
        return len(self._tracks) >= MOST_CURVES or len(self._failed) >= _MOST_FAILURES

    def grow(self, seeds: Floats, known: Floats) -> bool:
        """Trace the curves through seeds and those they meet; say if any are new. `known` is for `reach`."""
        before, seeds = len(self._tracks), self._fresh(seeds)
        while len(seeds) and not self.is_full:
            # From deep inside the box a start is least likely to be degenerate.
            best = int(np.abs(self.plane.place(seeds) - 0.5).max(axis=1).argmin())
            seed, seeds = seeds[best], np.delete(seeds, best, axis=0)
            track = self._trace(seed)
            if track is None:
                self._failed.append(seed)
                seeds = self._unknown(seeds, [], [seed])
                continue
            seeds = self._unknown(seeds, [track], [])
            self._tracks.append(track)
            if self._is_own(track, known):
                survey = Survey(track)
                self._add(track, self._own_pieces(survey, known))
                seeds = np.vstack([seeds, self._fresh(self._met(survey))])
        return len(self._tracks) > before

    def special_points(self) -> list[CodimensionTwoPoint]:
        """Each once, from the curve on which its equations are best conditioned."""
        points: list[CodimensionTwoPoint] = []
        places: list[Floats] = []
        for point in (point for curve in self.curves[::-1] for point in curve.special_points):
            place = _as_point(point)
            tolerance = 1e-6 if point.kind in ("double_hopf", "generalized_hopf") else 1e-4
            near = np.flatnonzero(self.plane.gaps(place, np.reshape(places, (-1, len(place)))) < tolerance)
            alike = (points[index] for index in near if points[index].kind == point.kind)
            if not any(
                np.allclose(point.frequencies, other.frequencies, rtol=1e-3, atol=0) for other in alike
            ):
                points.append(point)
                places.append(place)
        return sorted(points, key=lambda point: (point.kind, *point.values.values()))

    def _fresh(self, seeds: Floats) -> Floats:
        # Where a rate's range starts at 0, a root is often zero all along that edge, and bounds nothing.
        is_inside = np.abs(self.plane.place(seeds) - 0.5).max(axis=1) < 0.5 - _SAME_POINT
        wanted = np.where(np.isnan(seeds[:, -1]), is_inside, ~self.plane.is_moot(seeds[:, :-1]))
        return self._unknown(seeds[wanted], self._tracks, self._failed)

    def _unknown(self, seeds: Floats, tracks: list[Track], failed: list[Floats]) -> Floats:
        for track in tracks:
            is_hopf = track.problem.kind == "hopf"
            alike = np.flatnonzero(np.isnan(seeds[:, -1]) != is_hopf)
            if len(alike):
                seeds = np.delete(seeds, alike[track.holds(seeds[alike, : None if is_hopf else -1])], axis=0)
        for seed in failed:
            is_alike = np.isclose(seeds[:, -1], seed[-1], rtol=_GIVEN_UP, atol=0, equal_nan=True)
            seeds = seeds[~(is_alike & (self.plane.gaps(seed, seeds) < _GIVEN_UP))]
        return seeds

    def _trace(self, seed: Floats) -> Track | None:
        plane, omega = self.plane, float(seed[-1])
        # A curve of branch points solves the fold's equations too, so it is tried first.
        problems = (
            [branch_point_problem(plane), FoldProblem(plane)]
            if np.isnan(omega)
            else [HopfProblem(plane, omega, stops_where_moot=True)]
        )
        for problem in problems:
            guess = seed[:-1].copy()
            if problem.kind == "branch_point":  # a power such as x^1.5 has no value just below zero
                guess[:-2] *= np.abs(guess[:-2]) > _SAME_POINT / 2 * plane.sizes
            start = problem.start(guess, omega)
            if start is None or not plane.gaps(start.point, seed) < _SAME_POINT:
                continue
            if np.abs(start.tangent[plane.size : plane.size + 2] / plane.width).max() < _NO_EXTENT:
                continue  # a line of equilibria at one point of the box
            exact = np.append(
                start.point[: plane.size + 2], start.point[-1] if problem.kind == "hopf" else np.nan
            )
            if not len(self._unknown(exact[None], self._tracks, [])):
                return None
            track = trace_track(problem, start, self._max_steps)
            if np.ptp(plane.place(track.unknowns), axis=0).max() > _NO_EXTENT:
                return track
        return None

    def _is_own(self, track: Track, known: Floats) -> bool:
        """A seed can slip round a fold, to another equilibrium's branch points. Hopf curves are cut later."""
        samples = track.unknowns[:: 1 + len(track.nodes) // 30]
        return track.problem.kind != "branch_point" or is_approached(self.plane, samples, known)

    def _add(self, track: Track, pieces: list[BifurcationCurve]) -> None:
        """A curve that stopped early gives way to a longer tracing of it."""
        for old in [old for old in self._curves if any(end.is_early for end in old.ends)]:
            if old.problem.kind == track.problem.kind and track.holds(old.unknowns).mean() > 0.9:
                del self._curves[old]
        self._curves[track] = pieces

    def _own_pieces(self, survey: Survey, known: Floats) -> list[BifurcationCurve]:
        """At a zero-Hopf point a Hopf curve can go round a fold, and on along the other equilibrium."""
        if survey.problem.kind != "hopf" or self.plane.is_still:
            return [curve_of(survey)]
        unknowns = survey.track.unknowns
        turns = [index for index, point in survey.special_points if point.kind == "zero_hopf"]
        pieces = list(pairwise(sorted({0, *turns, len(unknowns) - 1})))
        samples = (
            np.array([np.linspace(*piece, _SAMPLES_OF_PIECE + 2)[1:-1] for piece in pieces])
            .round()
            .astype(int)
        )
        is_own = is_reached(self.plane, unknowns[samples.ravel()], known).reshape(samples.shape)
        is_own &= ~np.isin(samples, turns)
        runs: list[list[int]] = []
        for (first, last), keep in zip(pieces, map(any, is_own), strict=True):
            if keep and runs and runs[-1][1] == first:
                runs[-1][1] = last
            elif keep:
                runs.append([first, last])
        return [curve_of(survey, *run) for run in runs]

    def _met(self, survey: Survey) -> Floats:
        """Seeds of the other curves through this one's special points, and of those close beside a fold."""
        plane, kind = self.plane, survey.problem.kind
        seeds: list[Floats] = [np.empty((0, plane.size + 3))]
        for point in (point for _, point in survey.special_points):
            if point.kind == "double_hopf":
                frequencies = point.frequencies
            elif point.kind in ("zero_hopf", "bogdanov_takens") and kind != "branch_point":
                frequencies = (np.nan,) if kind == "hopf" else (point.omega,)
            else:
                continue  # at a branch point the Hopf curves of two equilibria cross
            seeds += [np.append(_as_point(point), omega)[None] for omega in frequencies]
        if kind == "fold":
            nodes = survey.track.nodes
            seeds.append(
                settle(
                    plane, survey.track.unknowns, survey.other_roots(nodes), np.full(len(nodes), _FOLD_REACH)
                )
            )
        return np.vstack(seeds)


def _as_point(point: CodimensionTwoPoint) -> Floats:
    return np.append(point.equilibrium.state, list(point.values.values()))
