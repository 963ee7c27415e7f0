"""Newton's method back onto the curve, and the points and events inside a step."""

from collections.abc import Callable

import numpy as np

from contin.arrays import Floats
from contin.continuation.problem import Data, Node, Problem, Step, StepControl
from contin.errors import ConvergenceError

_PRECISE = StepControl(tolerance=1e-10, iterations=12)
# Corrections that stop shrinking below this size are rounding noise.
_NOISE = 1e-7


def correct(
    problem: Problem[Data],
    guess: Floats,
    base: Node[Data],
    control: StepControl = _PRECISE,
    fixed: int | None = None,
) -> Node[Data] | None:
    """The solution reached from `guess` at right angles to base's tangent, or with coordinate `fixed` held.

    Its tangent points the way base's does. To start a curve, pass a base with a rough tangent.
    """
    row = base.normal
    if fixed is not None:
        row = np.zeros(len(guess))
        row[fixed] = 1 / base.scale[fixed]
    right = np.zeros((len(guess), 2))
    right[-1, 1] = 1.0
    point, previous = guess, np.inf
    with np.errstate(all="ignore"):
        try:
            for _ in range(control.iterations):
                right[:-1, 0], jacobian = problem.linearise(point, base)
                correction, tangent = problem.solve(jacobian, row, right, base.scale).T
                if fixed is not None:
                    correction[fixed] = 0.0
                size = float(np.linalg.norm(correction / base.scale))
                point = point - correction
                if size <= control.tolerance or previous / 2 < size < _NOISE:
                    length = np.copysign(np.linalg.norm(tangent / base.scale), base.normal @ tangent)
                    tangent = tangent / length
                    return Node(point, tangent, base.scale, problem.describe(point, tangent, base))
                if not size < previous:
                    break
                previous = size
        except (np.linalg.LinAlgError, ConvergenceError):
            pass
    return None


def within(problem: Problem[Data], step: Step[Data], fraction: float) -> Node[Data]:
    """The solution at a fraction of the step's arclength."""
    if fraction in (0, 1):
        return step.end if fraction else step.start
    node = correct(problem, step.interpolated(fraction), step.start)
    if node is None:
        raise ConvergenceError("Newton's method failed inside a step of the continuation.")
    return node


def locate(
    problem: Problem[Data], step: Step[Data], test: Callable[[Node[Data]], float], tolerance: float = 1e-12
) -> tuple[float, Node[Data]]:
    """The fraction and node at which `test`, whose signs differ at the step's ends, is zero."""
    from scipy.optimize import brentq

    nodes: dict[float, Node[Data]] = {}

    def value(fraction: float) -> float:
        nodes[fraction] = within(problem, step, fraction)
        return test(nodes[fraction])

    try:
        fraction = brentq(value, 0.0, 1.0, xtol=tolerance / max(abs(step.length), tolerance))
    except (ValueError, RuntimeError) as error:
        raise ConvergenceError(f"An event could not be located: {error}") from error
    return fraction, nodes[fraction]


def crossings(step: Step[Data], index: int, value: float) -> Floats:
    """The fractions in [0, 1], ascending, at which the interpolant's coordinate `index` equals `value`."""
    coefficients = step.cubic()[:, index] - [value, 0, 0, 0]
    if abs(coefficients[0]) > np.abs(coefficients[1:]).sum() * (1 + 1e-9):
        return np.empty(0)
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
