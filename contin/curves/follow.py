"""Following a Hopf point, a fold or a branch point in two parameters."""

from collections.abc import Mapping

import numpy as np

from contin.curves.codim2 import Survey
from contin.curves.problems import CurveProblem, FoldProblem, HopfProblem, branch_point_problem
from contin.curves.result import BifurcationCurve, curve_of
from contin.curves.track import MAX_STEPS, trace_track
from contin.equilibria.plane import Plane
from contin.errors import ConvergenceError, InputError, warn
from contin.normal_forms.points import BranchPoint, FoldPoint, HopfPoint, SpecialPoint

Box = Mapping[str, tuple[float, float]]

_FUNCTIONS = {"hopf": "continue_hopf", "fold": "continue_fold", "branch_point": "continue_branch_point"}


def continue_hopf(point: HopfPoint, box: Box, *, max_steps: int = MAX_STEPS) -> BifurcationCurve:
    """The curve of Hopf points through `point`, with its codimension-two points.

    It runs both ways, until it reaches the edge of the box, closes, or ends at a Bogdanov-Takens point.

    Parameters
    ----------
    point
        One of a branch's `hopf_points`, inside the box.
    box
        The ranges of any two parameters, such as {"tau1": (0, 8), "tau2": (0, 8)}.
    max_steps
        The most steps to take each way. A curve that stops early is returned with the reason, and warns.
    """
    plane = _plane(point, "hopf", box)
    return _continued(HopfProblem(plane, point.omega), point.omega, max_steps)


def continue_fold(point: FoldPoint, box: Box, *, max_steps: int = MAX_STEPS) -> BifurcationCurve:
    """The curve of folds through one of a branch's `folds`. The arguments are those of `continue_hopf`."""
    return _continued(FoldProblem(_plane(point, "fold", box)), 0.0, max_steps)


def continue_branch_point(point: BranchPoint, box: Box, *, max_steps: int = MAX_STEPS) -> BifurcationCurve:
    """The curve of transcritical or pitchfork points, such as R0 = 1, through one of the `branch_points`.

    The arguments are those of `continue_hopf`.
    """
    return _continued(branch_point_problem(_plane(point, "branch_point", box)), 0.0, max_steps)


def _plane(point: object, kind: str, box: Box) -> Plane:
    if not isinstance(point, SpecialPoint):
        source = {"hopf": "hopf_points", "fold": "folds"}.get(kind, "branch_points")
        raise InputError(
            f"{_FUNCTIONS[kind]} starts from a point such as branch.{source}[0], not from a "
            f"{type(point).__name__}. Get the branch from continue_equilibrium."
        )
    if point.kind != kind:
        raise InputError(f"This is a {type(point).__name__}. Follow it with {_FUNCTIONS[point.kind]}.")
    plane = Plane(point.equilibrium, box)
    for (name, (low, high)), value in zip(plane.box.items(), plane.start[-2:], strict=True):
        if not low - 1e-9 * (high - low) <= value <= high + 1e-9 * (high - low):
            raise InputError(
                f"The point has {name} = {value:.10g}, outside the range ({low:g}, {high:g}). Widen the "
                "range, or use stability_chart, which finds the curves in a box by itself."
            )
    return plane


def _continued(problem: CurveProblem, omega: float, max_steps: int) -> BifurcationCurve:
    plane = problem.plane
    with np.errstate(all="ignore"):
        start = problem.start(plane.start, omega)
        is_there = start is not None and plane.gaps(start.point, plane.start) < 1e-4
        track = trace_track(problem, start, max_steps) if start and is_there else None
        if track is None or len(track.nodes) < 2:
            raise ConvergenceError(
                f"No curve in {' and '.join(plane.names)} enters the box from {plane.text(plane.start)}. The "
                "point may be isolated or degenerate, or depend on neither parameter, or its curve may only "
                "touch the box. Try other parameters, or a wider box."
            )
        curve = curve_of(Survey(track))
    if curve.doubts:
        warn(" ".join(curve.doubts))
    return curve
