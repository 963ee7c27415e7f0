"""A curve of bifurcations in two parameters, as users see it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from contin.arrays import Array, Floats, Ints
from contin.continuation.path import Path
from contin.continuation.problem import End, Ending
from contin.curves.codim2 import MarkedCurve
from contin.curves.in_box import CurveInBox
from contin.curves.kinds.catalogue import KINDS
from contin.curves.points import CodimensionTwoPoint, point_columns
from contin.curves.problem import CurvePath, CurveProblem, is_early
from contin.equilibria.equilibrium import Equilibrium
from contin.equilibria.space import ParameterSpace
from contin.errors import ConvergenceError, unknown_name
from contin.model.model import Model
from contin.normal_forms.points import SpecialPoint
from contin.results.base import Columns, Result
from contin.results.tables import Table, around

NUMBERS = ("omega", "l1", "criticality", "other_unstable")
# Straight pieces to a step in the outline, which is then within about 1e-5 of the box of the curve.
PIECES = 16
# As a part of its range, how far a parameter that is constant along a curve strays by rounding.
_NO_CHANGE = 1e-9
_CUT = End(Ending.PROBLEM, "ends at a zero-Hopf point, where the equilibrium folds or turns negative")


@dataclass(frozen=True, eq=False, repr=False)
class BifurcationCurve(CurveInBox, Result):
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
    _origin: Equilibrium  # where it was started, which sets the scales and the conserved totals
    _tangents: Floats  # (N, n + 3): of the states, the parameters and ω
    _outline: Floats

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
        name, number, which, other = self._asked(value, _NO_CHANGE)
        with np.errstate(all="ignore"):
            problem, path = self._traced
            try:
                nodes = path.where(problem.space.size + which, number)
            except ConvergenceError:
                raise ConvergenceError(
                    f"The curve turns or branches too near {name} = {number:.10g} for its point there to be "
                    "found. Change the value slightly."
                ) from None
            points = [problem.special_point(node, other) for node in nodes]
        return sorted(points, key=lambda point: point.value)

    def _problem(self) -> CurveProblem:
        return KINDS[self.kind](ParameterSpace(self._origin, self.box), float(np.median(self.omega)))

    def _name(self) -> str:
        return KINDS[self.kind].title

    @cached_property
    def _traced(self) -> tuple[CurveProblem, CurvePath]:
        problem = self._problem()
        points = map(problem.unknowns, np.column_stack([self.states, *self.values.values(), self.omega]))
        pairs = zip(points, self._tangents, strict=True)
        return problem, Path(
            problem, [problem.node(point, tangent[: len(point)]) for point, tangent in pairs]
        )

    def _title(self) -> str:
        return self._titled(self._name())

    def _columns(self) -> Columns:
        named = self.values | dict(zip(self.model.states, self.states.T, strict=True))
        return around({}, named, {name: getattr(self, name) for name in NUMBERS})

    def _shown(self) -> Table:
        return Table(point_columns(self.special_points, self.parameters))

    def _notes(self) -> list[str]:
        return [*self._end_notes(), *self.doubts]

    def _details(self) -> dict[str, Any]:
        names = ("kind", "box", "special_points", "closed", "complete", "endings", "doubts")
        return {name: getattr(self, name) for name in names} | {"parameters": self.model.parameters}


def curve_of(marked: MarkedCurve, first: int, last: int) -> BifurcationCurve:
    """The curve between two nodes, which are its ends or zero-Hopf points."""
    problem, path, space = marked.problem, marked.path, marked.space
    ends = [path.ends[0] if first == 0 else _CUT, path.ends[1] if last == len(path.steps) else _CUT]
    ends = [_CUT, _CUT] if _CUT in ends and path.is_closed else ends
    nodes, others = path.nodes[first : last + 1], marked.other_unstable[first : last + 1]
    marks = [(index - first, mark) for index, mark in marked.marks if first <= index <= last]
    omega, l1, criticality = problem.columns(nodes, dict(marks))
    points, width = path.points[first : last + 1], len(space.start)
    outline = path.interpolated(path.divided(PIECES)[first * PIECES : last * PIECES + 1])[0]
    outline[::PIECES], tangents = points, np.zeros((len(nodes), width + 1))
    tangents[:, : points.shape[1]] = [node.tangent for node in nodes]
    stops = zip(points[[0, -1]], ends, strict=True)
    doubts = [f"At {space.text(point)} the curve {end.reason}." for point, end in stops if is_early(end)]
    values, outline = (each[:, space.size : width].clip(space.low, space.high) for each in (points, outline))
    return BifurcationCurve(
        kind=problem.kind,
        model=space.origin.model,
        box=dict(space.box),
        values=dict(zip(space.names, values.T, strict=True)),
        states=space.states(points),
        omega=omega,
        l1=l1,
        criticality=criticality,
        other_unstable=others,
        special_points=tuple(
            CodimensionTwoPoint(
                mark.kind,
                space.named(points[index]),
                space.equilibrium(points[index]),
                mark.frequencies,
                int(others[index]),
                _sizes=space.sizes,
            )
            for index, mark in marks
        ),
        endings=(ends[0].reason, ends[1].reason),
        doubts=(*doubts, *marked.doubts),
        _origin=space.origin,
        _tangents=tangents,
        _outline=outline,
    )
