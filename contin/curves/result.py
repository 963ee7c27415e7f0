"""A curve of bifurcations in two parameters, as users see it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from contin.arrays import Array, Floats, Ints
from contin.continuation.corrector import at_value, crossings
from contin.curves.bordered import Linear
from contin.curves.codim2 import Survey
from contin.curves.points import CodimensionTwoPoint, joined, point_columns
from contin.curves.sheet import velocities
from contin.curves.track import CLOSED, CurveNode, End, Track
from contin.errors import ConvergenceError, InputError, finite_number, unknown_name
from contin.model.model import Model
from contin.normal_forms.points import SpecialPoint, branch_point, fold_point, hopf_point
from contin.results.base import Columns, Result
from contin.results.tables import Table

NAMES = {"hopf": "Hopf curve", "fold": "Fold curve", "branch_point": "Branch-point curve"}
# Straight pieces to a step in the outline, which is then within about 1e-5 of the box of the curve.
PIECES = 16
_LEAVES_SHEET = End("ends at a zero-Hopf point, where the equilibrium folds or turns negative")


@dataclass(frozen=True, eq=False, repr=False)
class BifurcationCurve(Result):
    """Hopf points, folds or branch points in two parameters. `curve["tau1"]` and `curve["I"]` are arrays.

    Attributes
    ----------
    kind
        hopf, fold or branch_point.
    values, states
        The two parameters by name, and the equilibria (N, n), in order along the curve. Every point solves
        the defining equations, and the special points are among them.
    omega, l1, criticality
        On a Hopf curve; on the others NaN and empty.
    other_unstable
        The number of roots right of the imaginary axis at each point.
    endings
        Why the curve ends where it does, at its first and its last point.
    doubts
        Empty unless the curve stopped early or something on it may have been missed.
    """

    kind: str
    model: Model
    box: dict[str, tuple[float, float]]
    values: dict[str, Floats]
    states: Floats
    omega: Floats
    l1: Floats
    criticality: Array
    other_unstable: Ints
    special_points: tuple[CodimensionTwoPoint, ...]
    endings: tuple[str, str]
    doubts: tuple[str, ...]
    _track: Track
    _outline: Floats

    @property
    def parameters(self) -> tuple[str, ...]:
        return tuple(self.box)

    @property
    def closed(self) -> bool:
        return self.endings[0] == CLOSED

    @property
    def complete(self) -> bool:
        return not self.doubts

    def __len__(self) -> int:
        return len(self.states)

    def __getitem__(self, name: str) -> Floats:
        columns = self.values | dict(zip(self.model.states, self.states.T, strict=True))
        if name not in columns:
            raise unknown_name("parameter or state", name, columns)
        return columns[name]

    def at(self, /, **value: float) -> list[SpecialPoint]:
        """Every point of the curve at which one parameter has the given value: `curve.at(tau1=2.05)`.

        Each is solved for, not interpolated, and is a bifurcation in the other parameter, as
        `continue_equilibrium` would give it. They are in ascending order of that parameter.
        """
        if len(value) != 1:
            raise InputError(
                f"Give the value of one of {' and '.join(self.box)}, such as {self.parameters[0]}=1."
            )
        ((name, number),) = value.items()
        if name not in self.box:
            raise unknown_name("parameter of the curve", name, self.box)
        number, which = finite_number(number, name), self.parameters.index(name)
        with np.errstate(all="ignore"):
            points = [self._point(node, 1 - which) for node in self._nodes_at(which, number)]
        return sorted(points, key=lambda point: point.value)

    def _nodes_at(self, which: int, number: float) -> list[CurveNode]:
        plane, found = self._track.plane, list[CurveNode]()
        index = plane.size + which
        if np.abs(self.values[self.parameters[which]] - number).max() < 1e-9 * plane.width[which]:
            raise InputError(f"The whole curve has that value. Give one of {self.parameters[1 - which]}.")
        for step in self._track.steps:
            for fraction in crossings(step, index, number):
                known = [end for end in (step.start, step.end) if end.point[index] == number]
                is_known = known and plane.gaps(known[0].point, step.interpolated(fraction)) < 1e-6
                node = known[0] if is_known else at_value(self._track.problem, step, fraction, index, number)
                if node is None:
                    raise ConvergenceError(
                        f"The curve turns or branches too near {self.parameters[which]} = {number:.10g} for "
                        "its point there to be found. Change the value slightly."
                    )
                if not any(np.abs((node.point - old.point) / node.scale).max() < 1e-8 for old in found):
                    found.append(node)
        return found

    def _point(self, node: CurveNode, which: int) -> SpecialPoint:
        plane, name = self._track.plane, self.parameters[which]
        equilibrium = plane.equilibrium(node.point)
        if self.kind != "hopf":
            return (fold_point if self.kind == "fold" else branch_point)(equilibrium, name)
        linear, root = Linear(plane, node.point), self._track.problem.root(node.point)
        vectors = linear.bordered(root, node.data)[1]
        velocity = velocities(plane, node.point[None, :-1], np.eye(2)[None, which])[0][0]
        speed = -linear.by_point(root, vectors) @ velocity / linear.by_root(root, vectors)
        return hopf_point(equilibrium, name, root.imag, speed)

    def _title(self) -> str:
        first, last = (
            self._track.plane.named(node.point).values() for node in self._track.nodes[:: len(self) - 1]
        )
        span = "from ({:.10g}, {:.10g}) to ({:.10g}, {:.10g})".format(*first, *last)
        shape = "closed" if self.closed else span
        return f"{NAMES[self.kind]} in ({', '.join(self.box)}), {shape}: {len(self)} points"

    def _columns(self) -> Columns:
        named = self.values | dict(zip(self.model.states, self.states.T, strict=True))
        return joined({}, named, {name: getattr(self, name) for name in NUMBERS})

    def _shown(self) -> Table:
        return Table(point_columns(self.special_points, self.parameters))

    def _notes(self) -> list[str]:
        first, last = self.endings
        ends = (
            f"At both ends it {first}."
            if first == last
            else f"At one end it {first}; at the other it {last}."
        )
        return [*([] if self.closed else [ends]), *self.doubts]

    def _details(self) -> dict[str, Any]:
        names = ("kind", "box", "special_points", "closed", "complete", "endings", "doubts")
        return {name: getattr(self, name) for name in names} | {"parameters": self.model.parameters}


NUMBERS = ("omega", "l1", "criticality", "other_unstable")


def curve_of(survey: Survey, first: int = 0, last: int | None = None) -> BifurcationCurve:
    """The surveyed curve, or its part between two nodes that are zero-Hopf points."""
    whole, plane = survey.track, survey.plane
    last = len(whole.nodes) - 1 if last is None else last
    ends = (
        whole.ends[0] if first == 0 else _LEAVES_SHEET,
        whole.ends[1] if last == len(whole.nodes) - 1 else _LEAVES_SHEET,
    )
    if _LEAVES_SHEET in ends and whole.ends[0].reason == CLOSED:
        ends = _LEAVES_SHEET, _LEAVES_SHEET
    track = Track(whole.problem, whole.nodes[first : last + 1], ends)
    unknowns = track.unknowns
    omega = l1 = np.full(len(unknowns), np.nan)
    criticality = np.full(len(unknowns), "")
    special = [(index - first, point) for index, point in survey.special_points if first <= index <= last]
    if track.problem.kind == "hopf":
        found = survey.hopf_coefficients(track.nodes)
        omega, l1, criticality = unknowns[:, -1], found.l1, found.criticality
        for index, point in special:
            if point.kind != "double_hopf":
                criticality[index] = "degenerate"
                l1[index] = l1[index] if point.kind == "generalized_hopf" else np.nan
    stops = [
        f"At {plane.text(point)} the curve {end.reason}."
        for point, end in zip(unknowns[[0, -1]], ends, strict=True)
        if end.is_early
    ]
    values = unknowns[:, plane.size : plane.size + 2].clip(plane.low, plane.high)
    return BifurcationCurve(
        kind=track.problem.kind,
        model=plane.origin.model,
        box=dict(plane.box),
        values=dict(zip(plane.names, values.T, strict=True)),
        states=plane.states(unknowns),
        omega=omega,
        l1=l1,
        criticality=criticality,
        other_unstable=survey.other_unstable[first : last + 1],
        special_points=tuple(point for _, point in special),
        endings=(ends[0].reason, ends[1].reason),
        doubts=(*stops, *survey.doubts),
        _track=track,
        _outline=track.outline(PIECES),
    )
