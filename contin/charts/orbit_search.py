"""The curves of orbit bifurcations in a chart, and the stable orbits between them.

Curves start from the codimension-two points that emit them. Orbits are also followed along lines, from the
border of the stable region and from each curve that borders stable orbits. Where these lose their stability
on no known curve, another curve starts.
"""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np
import shapely

from contin.arrays import Bools, Floats
from contin.charts.coexistence import (
    Coexistence,
    StableLine,
    coexistence_in,
    orbits_on,
    passages,
    stable_faces,
)
from contin.charts.regions import Geometry
from contin.continuation.problem import Step, Stop
from contin.curves.points import CodimensionTwoPoint
from contin.curves.result import BifurcationCurve
from contin.equilibria.space import ParameterSpace
from contin.errors import ContinError, collected_warnings
from contin.normal_forms.points import HopfPoint
from contin.orbits.branch.follow import CONTROL, branch_from
from contin.orbits.branch.points import OrbitPoint
from contin.orbits.branch.problem import OrbitProblem
from contin.orbits.branch.result import OrbitBranch
from contin.orbits.collocation.cycle import Cycle
from contin.orbits.curves import problem
from contin.orbits.curves.conditions import CONDITIONS
from contin.orbits.curves.follow import orbit_curve
from contin.orbits.curves.nodes import orbit_on_branch
from contin.orbits.curves.result import PIECES, OrbitCurve
from contin.orbits.curves.starts import EMITTED, NoCurveError
from contin.orbits.homoclinic.follow import continue_homoclinic
from contin.orbits.homoclinic.result import HomoclinicCurve
from contin.orbits.orbit import Orbit

logger = logging.getLogger(__name__)

# A curve takes seconds, so these bound the search to some minutes.
_MOST_CURVES, _MOST_STEPS = 30, 200
# Lines start this far apart along a curve, as a part of the box, and up to this many cross those of a face.
_SPACING, _CROSS_LINES = 0.35, 3
# They only need to place a bifurcation near enough to start its curve.
_LINE_TOLERANCE, _LINE_CONTROL = 1e-5, replace(CONTROL, max_steps=80)
# A point is on a curve within this part of the box, and this part of its period. Ends are known far better.
_ON_CURVE, _SAME_PERIOD, _AT_END = 1e-3, 0.02, 1e-5
# A homoclinic curve stops short of its Bogdanov-Takens point, by less than this part of the box.
_ON_LOOP = 1e-2
# With multipliers rougher than this, a line's special point may be its mesh's error, and starts no curve.
_ROUGH = 0.1


class _WhileStable(OrbitProblem):
    """Stops once the orbits are unstable, unless they were born so and a fold could still change that."""

    _was_stable = False

    def stop(self, step: Step[Cycle]) -> Stop[Cycle] | None:
        floquet = step.end.data.floquet
        self._was_stable |= floquet.stability == "stable" or bool(self._origin.data.slopes.any())
        may_fold = not self._was_stable and floquet.unstable_count == 1 and floquet.others[0].real > 0
        if floquet.unstable_count and not may_fold:
            return super().stop(step) or Stop("range", step.end)
        return super().stop(step)


class OrbitSearch:
    def __init__(self, space: ParameterSpace, max_steps: int) -> None:
        self.space, self._control = space, replace(problem.CONTROL, max_steps=min(max_steps, _MOST_STEPS))
        self.curves: list[OrbitCurve] = []
        self.homoclinics: list[HomoclinicCurve] = []
        self.doubts: list[str] = []
        self._stretches: list[StableLine] = []
        self._probed = 0  # the number of curves from which lines have been started

    def run(
        self,
        curves: Sequence[BifurcationCurve],
        bounding: Sequence[Bools],
        points: Sequence[CodimensionTwoPoint],
        stable: Geometry,
    ) -> list[Coexistence]:
        """`bounding` marks the steps of each curve that border the `stable` part of the unit square."""
        for point in sorted(points, key=lambda point: point.other_unstable):
            if point.kind == "bogdanov_takens":
                self._add_homoclinic(point, self._place([*point.values.values()]))
            for omega in point.frequencies if point.kind in EMITTED else ():
                if not self._ends_a_curve(point, omega):
                    self._add_curve(point, omega)
        for curve, borders in zip(curves, bounding, strict=True):
            if curve.kind == "hopf":
                self._probe_hopf_curve(curve, borders)
        self._probe_new_curves()
        outlines = [self._place(curve._outline) for curve in curves]

        def faces() -> list[Geometry]:
            lines = [curve._outline for curve in self.curves] + [curve._outline for curve in self.homoclinics]
            return stable_faces([*outlines, *map(self._place, lines)], stable)

        for face in faces():
            crossed = sorted(passages(face, self._stretches), key=lambda each: -each[1].length)
            for stretch, part, _ in crossed[: min(_CROSS_LINES, 1 + int(2 * face.length / _SPACING))]:
                self._follow(orbits_on(stretch, part)[0], 1 - stretch.axis)
        self._probe_new_curves()
        return coexistence_in(self.space, faces(), self._stretches)

    def _place(self, values: Any) -> Floats:
        return np.asarray((values - self.space.low) / self.space.width)

    def _place_of(self, orbit: Orbit) -> Floats:
        return self._place([orbit.model.parameters[name] for name in self.space.names])

    def _add_curve(self, point: OrbitPoint | CodimensionTwoPoint, omega: float = 0.0) -> None:
        if len(self.curves) >= _MOST_CURVES:
            self.doubts.append(f"Only {_MOST_CURVES} curves of orbits were followed. Take a smaller box.")
            return
        logger.info("Following orbits from: %s", point._title())
        try:
            self.curves.append(orbit_curve(point, dict(self.space.box), omega, self._control))
            self.doubts += self.curves[-1].doubts
        except NoCurveError:
            pass
        except ContinError as error:
            self.doubts.append(f"{point._title()}: {error}")

    def _add_homoclinic(self, start: OrbitBranch | CodimensionTwoPoint, place: Floats) -> None:
        lines = (shapely.linestrings(self._place(curve._outline)) for curve in self.homoclinics)
        if any(line.dwithin(shapely.points(place), _ON_LOOP) for line in lines):
            return
        try:
            with collected_warnings():
                self.homoclinics.append(
                    continue_homoclinic(start, self.space.box, max_steps=self._control.max_steps)
                )
            self.doubts += self.homoclinics[-1].doubts
        except ContinError as error:
            self.doubts.append(f"No homoclinic curve was followed from {self._text(place)}: {error}")

    def _text(self, place: Floats) -> str:
        return ", ".join(map("{} = {:.6g}".format, self.space.names, self.space.values(place)))

    def _ends_a_curve(self, point: CodimensionTwoPoint, omega: float) -> bool:
        place = self._place([*point.values.values()])
        return any(
            np.linalg.norm(self._place_of(end) - place) < _AT_END
            and abs(end.period * omega / 2 / np.pi - 1) < _AT_END
            for curve in self.curves
            for end in (curve.orbits[0], curve.orbits[-1])
            if curve.kind == EMITTED[point.kind]
        )

    def _is_on_a_curve(self, point: OrbitPoint) -> bool:
        place = shapely.points(self._place_of(point.orbit))
        for curve in (curve for curve in self.curves if curve.kind == point.kind):
            line = self._place(curve._outline)
            near = np.flatnonzero(
                shapely.dwithin(shapely.linestrings(np.stack([line[:-1], line[1:]], 1)), place, _ON_CURVE)
            )
            periods = curve.period[[near // PIECES, near // PIECES + 1]] / point.period
            if ((periods.min(axis=0) < 1 + _SAME_PERIOD) & (periods.max(axis=0) > 1 - _SAME_PERIOD)).any():
                return True
        return False

    def _starts(
        self, curve: BifurcationCurve | OrbitCurve, labels: Sequence[Any]
    ) -> Iterator[tuple[int, int]]:
        """Nodes spread over each run of one true label, each with the axis that crosses the curve there."""
        places = self._place(np.array([*curve.values.values()]).T)
        lengths = np.append(0, np.linalg.norm(np.diff(places, axis=0), axis=1).cumsum())
        for label, run in groupby(range(1, len(places) - 1), lambda index: labels[index]):
            nodes = np.array(list(run))
            first, last = lengths[nodes[0] - 1], lengths[nodes[-1] + 1]
            count = int(np.ceil((last - first) / _SPACING)) if label else 0
            targets = first + (last - first) * (np.arange(count) + 0.5) / max(count, 1)
            for index in np.unique(nodes[np.abs(lengths[nodes] - targets[:, None]).argmin(axis=1)]):
                yield int(index), int(np.abs(places[index + 1] - places[index - 1]).argmin())

    def _probe_hopf_curve(self, curve: BifurcationCurve, borders: Bools) -> None:
        inner = np.pad(borders[:-1] & borders[1:], 1) & (curve.criticality != "degenerate")
        hopf, path = curve._traced
        for index, axis in self._starts(curve, np.where(inner, curve.criticality, "").tolist()):
            point = hopf.special_point(path.nodes[index], self.space.names[axis])
            assert isinstance(point, HopfPoint)
            self._follow(point, axis)

    def _probe_new_curves(self) -> None:
        while self._probed < len(self.curves):
            curve, self._probed = self.curves[self._probed], self._probed + 1
            special = [point.orbit for point in curve.special_points]
            labels = [
                count == 0 and orbit not in special
                for count, orbit in zip(curve.other_unstable, curve.orbits, strict=True)
            ]
            for index, axis in self._starts(curve, labels):
                self._follow(orbit_on_branch(curve._node(index), self.space.names[axis]), axis)

    def _follow(self, start: HopfPoint | Orbit, axis: int) -> None:
        """The orbits along one line, and the curves at which they lose their stability."""
        name = self.space.names[axis]
        model = start.model if isinstance(start, Orbit) else start.equilibrium.model
        where = self._text(self._place([model.parameters[each] for each in self.space.names]))
        logger.info("Following orbits in %s from %s", name, where)
        try:
            limits = self.space.box[name], _LINE_TOLERANCE, np.inf, _LINE_CONTROL
            branch = branch_from(start, model, name, *limits, _WhileStable)
        except ContinError:
            self.doubts.append(f"The orbits could not be followed from {where}.")
            return
        stable = [orbits for stability, orbits in branch._stretches() if stability == "stable"]
        self._stretches += [
            StableLine(axis, orbits, np.array([*map(self._place_of, orbits)])) for orbits in stable
        ]
        ends = [orbits[side] for orbits in stable for side in (0, -1)]
        for point in branch.special_points:
            is_sure = point.kind in CONDITIONS and point.orbit.multiplier_error < _ROUGH
            if is_sure and point.orbit in ends and not self._is_on_a_curve(point):
                self._add_curve(point)
        if stable and any(end.kind == "period_diverges" for end in branch.ends):
            self._add_homoclinic(branch, self._place_of(max(branch, key=lambda orbit: orbit.period)))
