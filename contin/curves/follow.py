"""Following a Hopf point, a fold or a branch point in two parameters."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np

from contin.curves.codim2 import MarkedCurve
from contin.curves.kinds.catalogue import KINDS
from contin.curves.mirror import without_mirror_image
from contin.curves.problem import MAX_STEPS
from contin.curves.result import BifurcationCurve
from contin.equilibria.equilibrium import Equilibrium, jacobian_entries
from contin.equilibria.space import ParameterSpace
from contin.errors import ConvergenceError, InputError, finite_interval, warn
from contin.model.kinds import checks_kinds
from contin.model.model import Model
from contin.normal_forms.points import BranchPoint, FoldPoint, HopfPoint, SpecialPoint

Box = Mapping[str, tuple[float, float]]

# The matrices here are dense, and each curve needs hundreds of spectra.
_MOST_STATES = 200
# The error of a branch's point: in its parameters, and in all its unknowns, which a branch point blurs.
_IN_BOX, _SAME_POINT = 1e-9, 1e-4


@checks_kinds
def continue_hopf(point: HopfPoint, box: Box, *, max_steps: int = MAX_STEPS) -> BifurcationCurve:
    """The curve of Hopf points through `point`, with its codimension-two points.

    It runs both ways, until it reaches the edge of the box, closes, or ends at a Bogdanov-Takens point.
    It also ends at a pitchfork, if beyond that it would only go back over itself on the mirror image.

    Parameters
    ----------
    point
        One of a branch's `hopf_points`, inside the box.
    box
        The ranges of any two parameters, such as {"tau1": (0, 8), "tau2": (0, 8)}.
    max_steps
        The most steps to take each way. A curve that stops early is returned with the reason, and warns.
    """
    return _continued("hopf", point, box, max_steps)


@checks_kinds
def continue_fold(point: FoldPoint, box: Box, *, max_steps: int = MAX_STEPS) -> BifurcationCurve:
    """The curve of folds through one of a branch's `folds`. The arguments are those of `continue_hopf`."""
    return _continued("fold", point, box, max_steps)


@checks_kinds
def continue_branch_point(point: BranchPoint, box: Box, *, max_steps: int = MAX_STEPS) -> BifurcationCurve:
    """The curve of transcritical or pitchfork points, such as R0 = 1, through one of the `branch_points`.

    The arguments are those of `continue_hopf`.
    """
    return _continued("branch_point", point, box, max_steps)


def checked_space(equilibrium: Equilibrium, box: Any) -> ParameterSpace:
    jacobian_entries(equilibrium)  # refuses anything that has no linearisation
    space = ParameterSpace(equilibrium, checked_box(equilibrium.model, box))
    space.require_lasting_totals()
    return space


def checked_box(model: Model, box: Any) -> dict[str, tuple[float, float]]:
    if not isinstance(box, Mapping) or len(box) != 2:
        raise InputError(
            f"The box must give the ranges of two parameters, such as {{'tau1': (0, 8), 'tau2': (0, 8)}}, "
            f"not {box!r}."
        )
    if len(model.states) > _MOST_STATES:
        raise InputError(
            f"Curves in two parameters are limited to {_MOST_STATES} states, and this model has "
            f"{len(model.states)}. Use continue_equilibrium along a few lines, or stability_map."
        )
    ranges = {str(name): finite_interval(ends, f"The range of {name}") for name, ends in box.items()}
    for name in ranges:
        model.parameter_index(name)
    for corner in product(*ranges.values()):
        values = dict(zip(ranges, corner, strict=True))
        try:
            model.with_parameters(**values)
        except InputError as error:
            raise InputError(f"At the box's corner {values}: {error} Choose a smaller box.") from None
    return ranges


def _continued(kind: str, point: object, box: Box, max_steps: int) -> BifurcationCurve:
    if not isinstance(point, SpecialPoint):
        raise InputError(
            f"continue_{kind} starts from a point such as branch.{KINDS[kind].source}[0], not from a "
            f"{type(point).__name__}. Get the branch from continue_equilibrium."
        )
    if point.kind != kind:
        raise InputError(f"This is a {type(point).__name__}. Follow it with continue_{point.kind}.")
    space, omega = checked_space(point.equilibrium, box), getattr(point, "omega", np.nan)
    for (name, (low, high)), value in zip(space.box.items(), space.start[-2:], strict=True):
        if not low - _IN_BOX * (high - low) <= value <= high + _IN_BOX * (high - low):
            raise InputError(
                f"The point has {name} = {value:.10g}, outside the range ({low:g}, {high:g}). Widen the "
                "range, or use stability_chart, which finds the curves in a box by itself."
            )
    with np.errstate(all="ignore"):
        problem = KINDS[kind](space, omega)
        start = problem.start(np.append(space.start, omega))
        is_there = start is not None and space.gaps(start.point, space.start) < _SAME_POINT
        path = problem.traced(start, max_steps) if start and is_there else None
        if path is None or not path.steps:
            raise ConvergenceError(
                f"No curve in {' and '.join(space.names)} enters the box from {space.text(space.start)}. The "
                "point may be isolated or degenerate, or depend on neither parameter, or its curve may only "
                "touch the box. Try other parameters, or a wider box."
            )
        curve = without_mirror_image(MarkedCurve(problem, path), max_steps)
    if curve.doubts:
        warn(" ".join(curve.doubts))
    return curve
