"""The one Newton driver. It iterates a batch, drops each member as it stops, and says why that stopped.

What a step is belongs to the caller: plain, damped, least-squares, deflated, or with factors that are kept.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple, TypeAlias

import numpy as np

from contin.arrays import Array, Bools, Floats, Ints

# From the live points (M, ...) and their places (M,) in the batch: what to subtract from each, and how far
# each point is from a solution, free of units. That is usually the scaled length of the step.
Correction: TypeAlias = Callable[[Array, Ints], tuple[Array, Floats]]

# The distance by which a correction says that it can find no better point. The member ends as DIVERGED.
STALLED = float(np.finfo(float).max)


class Status(IntEnum):
    CONVERGED = 0
    NO_STEP = 1
    DIVERGED = 2
    EXHAUSTED = 3

    @property
    def reason(self) -> str:
        return (
            "converged",
            "met a singular Jacobian, or a point where the equations have no value",
            "stopped getting closer",
            "used up its iterations",
        )[self]


@dataclass(frozen=True)
class NewtonControl:
    tolerance: float  # on the last distance; its step is still taken, so about its square is left
    iterations: int
    contraction: float = 1.0  # each distance must be below this multiple of the last; inf for a global search
    noise: float = 0.0  # distances below this that no longer halve are rounding, and count as converged


class Solve(NamedTuple):
    """The last iterates, also of the members that failed."""

    points: Array
    status: Ints
    iterations: int

    @property
    def converged(self) -> Bools:
        return np.asarray(self.status == Status.CONVERGED.value)


def newton(correction: Correction, guesses: Array, control: NewtonControl) -> Solve:
    """Iterate from each of `guesses` (B, ...), real or complex. A step that is not finite is not taken."""
    points, status = guesses.copy(), np.full(len(guesses), Status.EXHAUSTED.value)
    live, members, iterations = points, np.arange(len(points)), 0
    previous: Floats | float = np.inf
    while len(members) and iterations < control.iterations:
        iterations += 1
        steps, distances = correction(live, members)
        converged = distances <= control.tolerance
        if control.noise:
            converged |= (distances < control.noise) & (distances > previous / 2)
        bound = (
            STALLED if iterations == 1 or control.contraction == np.inf else previous * control.contraction
        )
        going = (distances < bound) & ~converged
        if np.count_nonzero(going) == len(going):
            live, previous = live - steps, distances
            continue
        has_step = distances < np.inf
        points[members] = np.where(has_step, (live - steps).T, live.T).T
        outcome = np.where(has_step, Status.DIVERGED.value * ~converged, Status.NO_STEP.value)
        status[members] = np.where(going, Status.EXHAUSTED.value, outcome)
        members, previous = members[going], distances[going]
        live = points[members]
    points[members] = live
    return Solve(points, status, iterations)
