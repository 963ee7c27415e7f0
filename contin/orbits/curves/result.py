"""A curve of orbit bifurcations in two parameters, as users see it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from contin.arrays import Floats, Ints
from contin.continuation.problem import Node
from contin.curves.in_box import CurveInBox
from contin.errors import ConvergenceError, warn
from contin.model.model import Model
from contin.orbits.branch.arcs import arc_between
from contin.orbits.branch.points import OrbitPoint
from contin.orbits.collocation.cycle import Cycle
from contin.orbits.curves.nodes import halved, node_on_curve, orbit_on_branch
from contin.orbits.curves.points import OrbitCurvePoint, point_columns
from contin.orbits.curves.problem import with_point
from contin.orbits.orbit import DOUBTFUL_ERROR, Orbit
from contin.results.base import Columns, Result
from contin.results.tables import Table, around

TITLES = {
    "fold": "Curve of folds of orbits",
    "period_doubling": "Period-doubling curve",
    "torus": "Torus curve",
}
CLOSED = "closes on itself"
NUMBERS = ("period", "angle", "other_unstable")
# Straight pieces to a step in the outline, which is then within about 1e-4 of the box of the curve.
PIECES = 16
# As a part of its range, how far a parameter that is constant along a curve strays by the mesh's error.
_NO_CHANGE = 1e-7
# As a part of its range: the outline is never further than this from the curve.
_OUTLINE_ERROR = 1e-3
# A point is refined until it moves by less than this part of the parameter's unit, or for this many rounds.
_SETTLED, _ROUNDS = 3e-8, 3


@dataclass(frozen=True, eq=False, repr=False)
class OrbitCurve(CurveInBox, Result):
    """Folds, period doublings or torus points of orbits in two parameters. `curve["tau"]` is an array.

    Attributes
    ----------
    kind
        fold, period_doubling or torus.
    values, orbits
        The two parameters by name, and the orbits, in order along the curve. The special points are among
        them. Where the curve ends at an equilibrium, that is there as an orbit of amplitude zero.
    angle
        The argument of the multiplier on the unit circle, from 0 to π.
    other_unstable
        The number of multipliers outside the unit circle. Where it is 0, the curve borders stable orbits.
    endings
        Why the curve ends where it does, at its first and its last point.
    error
        How far halving the mesh moved a few of its points, relative to the parameters or their ranges.
    doubts
        Empty unless the curve stopped early, is inaccurate, or something on it may have been missed.
    """

    kind: str
    model: Model
    box: dict[str, tuple[float, float]]
    values: dict[str, Floats]
    orbits: tuple[Orbit, ...]
    other_unstable: Ints
    special_points: tuple[OrbitCurvePoint, ...]
    endings: tuple[str, str]
    error: float
    doubts: tuple[str, ...]
    _angles: Floats  # (N, 2): the angle without jumps, and its rate along each orbit's tangent
    _limits: tuple[bool, bool]  # whether each end is one at which the equations are singular
    _outline: Floats

    @property
    def period(self) -> Floats:
        return np.array([orbit.period for orbit in self.orbits])

    @property
    def angle(self) -> Floats:
        return np.asarray(np.abs(np.angle(np.exp(1j * self._angles[:, 0]))))

    def at(self, /, **value: float) -> list[OrbitPoint]:
        """Every point of the curve at which one parameter has the given value: `curve.at(n=8)`.

        Each is solved again on finer meshes, and is a bifurcation in the other parameter, as
        `continue_orbits` would give it. They are in ascending order of that parameter.
        """
        name, number, which, other = self._asked(value, _NO_CHANGE)
        points = []
        with np.errstate(all="ignore"):
            try:
                nodes = self._nodes_at(which, number)
            except ConvergenceError:
                raise ConvergenceError(
                    f"The curve turns or ends too near {name} = {number:.10g} for its point there to be "
                    "found. Change the value slightly."
                ) from None
            for node in nodes:
                for _ in range(_ROUNDS):
                    node, error = halved(node, which - 2)
                    if not error > _SETTLED:
                        break
                if error > DOUBTFUL_ERROR:
                    warn(f"At {name} = {number:.10g}, {other} has a relative error of about {error:.1g}.")
                points.append(OrbitPoint(self.kind, orbit_on_branch(node, other)))
        return sorted(points, key=lambda point: point.value)

    def _nodes_at(self, which: int, number: float) -> list[Node[Cycle]]:
        """Arclength is regular where the curve turns, and holding the parameter is not."""
        column, index = self.values[self.parameters[which]], which - 2
        regular = range(self._limits[0], len(self) - (self._limits[1] or self.closed))
        nodes = [self._node(place) for place in regular if column[place] == number]
        reach = _OUTLINE_ERROR * np.ptp(self.box[self.parameters[which]])
        for place in range(len(self) - 1):
            line = self._outline[place * PIECES : (place + 1) * PIECES + 1, which]
            if not line.min() - reach <= number <= line.max() + reach:
                continue
            ends = [place, place + 1][:: -1 if place == 0 else 1]  # a limit is no base for Newton's method
            path = arc_between(*map(self._node, ends))
            first, last = (end.tangent[index] for end in path.nodes)
            if first * last < 0 and min(abs(first), abs(last)) > _NO_CHANGE * path.nodes[0].scale[index]:
                path.add(*path.locate(lambda node: node.tangent[index], 0, tolerance=1e-7))
            sides = [column[ends[0]], *path.points[1:-1, index], column[ends[1]]] - np.array(number)
            for step in np.flatnonzero(sides[:-1] * sides[1:] < 0).tolist():
                _, node = path.locate(lambda node: node.point[index] - number, step, may_interpolate=False)
                point = node.point.copy()
                point[index] = number
                nodes.append(with_point(node, point))
        return nodes

    def _node(self, place: int) -> Node[Cycle]:
        return node_on_curve(self.orbits[place], self.kind, *self._angles[place])

    def _title(self) -> str:
        return self._titled(TITLES[self.kind])

    def _columns(self) -> Columns:
        after = {name: getattr(self, name) for name in NUMBERS}
        for state in self.model.states:
            after[f"min_{state}"] = [orbit.minimum[state] for orbit in self.orbits]
            after[f"max_{state}"] = [orbit.maximum[state] for orbit in self.orbits]
        return around({}, self.values, after)

    def _shown(self) -> Table:
        return Table(point_columns(self.special_points, self.parameters))

    def _notes(self) -> list[str]:
        notes = self._end_notes()
        if count := sum(bool(orbit.negative_states) for orbit in self.orbits):
            notes.append(f"A state goes below zero on {count} of these orbits.")
        return [*notes, *self.doubts]

    def _details(self) -> dict[str, Any]:
        names = ("kind", "box", "special_points", "closed", "complete", "endings", "error", "doubts")
        return {name: getattr(self, name) for name in names} | {"parameters": self.model.parameters}
