"""Newton's method back onto the curve."""

from collections.abc import Sequence

import numpy as np

from contin.arrays import Floats, Ints
from contin.continuation.problem import Data, Node, Problem, Step, StepControl
from contin.errors import ConvergenceError
from contin.numerics.linalg import Factors
from contin.numerics.newton import NewtonControl, Status, newton

# For points that are reported: the tangent is only as accurate as the last correction is small.
PRECISE = StepControl(tolerance=1e-10, iterations=12)
# Rounding alone gives corrections this large at a condition number of 1e9, as beside a branch point.
_NOISE = 1e-7


def corrected(
    problem: Problem[Data],
    guess: Floats,
    base: Node[Data],
    control: StepControl = PRECISE,
    fixed: int | None = None,
) -> Node[Data]:
    """The solution reached from `guess` at right angles to base's tangent, or with coordinate `fixed` held.

    Its tangent points the way base's does. To start a curve, pass a base with a rough tangent. If there is
    none, a ConvergenceError says why.
    """
    row = base.normal
    if fixed is not None:
        row = np.zeros(len(guess))
        row[fixed] = 1 / base.scale[fixed]
    right = np.zeros((len(guess), 2))
    right[-1, 1] = 1.0
    factors: Factors | None = None
    tangent = base.tangent

    def correction(points: Floats, members: Ints) -> tuple[Floats, Floats]:
        nonlocal factors, tangent
        right[:-1, 0], jacobian = problem.linearise(points[0], base)
        factors = problem.factor(jacobian, row, base.scale, factors)
        change, tangent = factors.solve_columns(right).T
        if fixed is not None:
            change[fixed] = 0.0
        return change[None], np.array([np.linalg.norm(change / base.scale)])

    with np.errstate(all="ignore"):  # a guess may lie anywhere
        (point,), (status,), _ = newton(correction, guess[None], _newton_control(control))
        tangent = tangent / np.copysign(np.linalg.norm(tangent / base.scale), base.normal @ tangent)
        if status or not np.isfinite(tangent).all():
            raise ConvergenceError(f"Newton's method {Status(status or Status.NO_STEP).reason}.")
        return Node(point, tangent, base.scale, problem.describe(point, tangent, base))


def correct(
    problem: Problem[Data],
    guess: Floats,
    base: Node[Data],
    control: StepControl = PRECISE,
    fixed: int | None = None,
) -> Node[Data] | None:
    """`corrected`, for callers that need no reason."""
    try:
        return corrected(problem, guess, base, control, fixed)
    except (ConvergenceError, np.linalg.LinAlgError):
        return None


def correct_batch(
    problem: Problem[Data], guesses: Floats, bases: Sequence[Node[Data]], control: StepControl = PRECISE
) -> list[Node[Data] | None]:
    """`correct` for guesses (B, m + 1), each with its base."""
    if not problem.is_batched or len(bases) < 2:
        return [correct(problem, *each, control) for each in zip(guesses, bases, strict=True)]
    rows, scales = np.array([(base.normal, base.scale) for base in bases]).swapaxes(0, 1)
    tangents = np.full_like(guesses, np.nan)

    def correction(points: Floats, members: Ints) -> tuple[Floats, Floats]:
        right = np.zeros((*points.shape, 2))
        right[:, :-1, 0], jacobian = problem.linearise_batch(points, [bases[each] for each in members])
        right[:, -1, 1] = 1.0
        solved = problem.factor(jacobian, rows[members], scales[members], None).solve_columns(right)
        changes, tangents[members] = solved[..., 0], solved[..., 1]
        return changes, np.linalg.norm(changes / scales[members], axis=1)

    nodes: list[Node[Data] | None] = [None] * len(bases)
    with np.errstate(all="ignore"):
        solve = newton(correction, guesses, _newton_control(control))
        tangents /= np.linalg.norm(tangents / scales, axis=1, keepdims=True)
        if len(good := np.flatnonzero(solve.converged & np.isfinite(tangents).all(axis=1))):
            solved = solve.points[good], tangents[good], [bases[row] for row in good.tolist()]
            for row, data in zip(good.tolist(), problem.describe_batch(*solved), strict=True):
                nodes[row] = Node(solve.points[row], tangents[row], bases[row].scale, data)
    return nodes


def _newton_control(control: StepControl) -> NewtonControl:
    return NewtonControl(control.tolerance, control.iterations, noise=_NOISE)


def crossings(step: Step[Data], index: int, value: float) -> Floats:
    """The fractions in [0, 1], ascending, at which the interpolant's coordinate `index` equals `value`."""
    offset, *rest = step.cubic()[:, index].tolist()
    if abs(offset - value) > sum(map(abs, rest)) * (1 + 1e-9):
        return np.empty(0)
    coefficients = np.array([offset - value, *rest])
    coefficients[np.abs(coefficients) < 1e-12 * np.abs(coefficients).max()] = 0
    roots = np.roots(coefficients[::-1])
    real = roots.real[np.abs(roots.imag) < 1e-9]
    return np.sort(real[(real > -1e-9) & (real < 1 + 1e-9)].clip(0, 1))


def at_value(
    problem: Problem[Data], step: Step[Data], fraction: float, index: int, value: float
) -> Node[Data] | None:
    """The solution near a fraction of the step whose coordinate `index` is exactly `value`."""
    guess = step.interpolated(fraction)
    guess[index] = value
    return correct(problem, guess, step.start, fixed=index)
