"""Whether a result says what has been proved. These comparisons are no part of any theorem."""

import math
from collections.abc import Sequence

import numpy as np

from contin.arrays import Floats
from contin.normal_forms.points import HopfPoint
from contin.proofs.axis import Axis
from contin.proofs.balls import Ball, Balls, ContradictionError, TooWideError, UnprovedError, bounds, sign
from contin.proofs.hopf import EnclosedCrossing, crossing_near
from contin.proofs.statements import ProvedCrossing

# Thresholds are printed with ten digits, and must be right to about those.
PRINTED = 1e-9
# States beside a fold, speeds and l1 are ill-conditioned, and are promised to fewer digits.
_STATES, _COEFFICIENTS = 1e-6, 1e-5


def differs(claimed: float, ball: Ball, tolerance: float) -> bool:
    return not (math.isfinite(claimed) and (ball - claimed).abs_lower() <= tolerance)


def check_state(claimed: Floats, state: Balls, names: Sequence[str], sizes: Floats, where: str = "") -> None:
    # A state that is zero may carry the others' rounding.
    sizes = np.fmax(sizes, PRINTED * (1.0 if all(ball.contains(0) for ball in state) else sizes.max()))
    for name, value, ball, size in zip(names, claimed.tolist(), state, sizes.tolist(), strict=True):
        if differs(value, ball, _STATES * size):
            raise ContradictionError(
                f"The result has {name} = {value:.10g}{where}, but it is {float(ball):.10g}."
            )


def checked_crossing(axis: Axis, point: HopfPoint) -> EnclosedCrossing:
    """The crossing that `point` stands for, if the point describes it rightly."""
    where = f"{point.parameter} = {point.value:.10g}"
    try:
        crossing = crossing_near(axis, point.value, point.omega)
    except UnprovedError as error:
        detail = " " + str(error)
        kind = "No simple crossing could be enclosed" if isinstance(error, TooWideError) else "It fails"
        raise UnprovedError(f"{kind} at {where}.{detail}") from None
    # A threshold at zero is measured by the change that moves the root by ω.
    size = abs(point.value) or abs(float(crossing.omega / crossing.speed))
    if differs(point.value, crossing.piece.p, PRINTED * max(size, PRINTED)):
        raise ContradictionError(
            f"The result has a crossing at {where}, but it is at {float(crossing.piece.p):.12g}."
        )
    state = point.equilibrium.state
    check_state(state, crossing.piece.states, point.equilibrium.model.states, np.abs(state), f" at {where}")
    if not (sign(crossing.l1) or (axis.tube.equations.is_linear and crossing.l1.is_zero())):
        raise UnprovedError(f"At {where}, l1 is zero or too near it to have a sign.")
    criticality = ("degenerate", "subcritical", "supercritical")[sign(crossing.l1)]
    claims = {
        "ω": (point.omega, crossing.omega, PRINTED),
        "the speed": (point.speed.real, crossing.speed, _COEFFICIENTS),
        "the direction": (point.direction, crossing.speed.sgn(), 0.0),
        "l1": (point.l1, crossing.l1, _COEFFICIENTS),
    }
    for name, (claimed, ball, share) in claims.items():
        if differs(claimed, ball, share * abs(claimed)):
            raise ContradictionError(
                f"At {where} the result has {claimed:.10g} for {name}, but it is {float(ball):.10g}."
            )
    if point.criticality != criticality or not sign(crossing.speed):
        raise ContradictionError(
            f"The result calls the crossing at {where} {point.criticality}; it is {criticality}."
        )
    return crossing


def stated(crossing: EnclosedCrossing) -> ProvedCrossing:
    balls = crossing.piece.p, crossing.omega, crossing.speed, crossing.l1
    value, omega, speed, l1 = map(bounds, balls)
    return ProvedCrossing(value, omega, speed, l1, [bounds(x) for x in crossing.piece.states])
