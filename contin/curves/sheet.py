"""Carrying equilibria along straight lines of the parameter plane, many at once, and never past a fold."""

import numpy as np

from contin.arrays import Bools, Floats
from contin.curves.bordered import Linear, inverted
from contin.equilibria.carry import falls_to_zero
from contin.equilibria.plane import Plane
from contin.numerics.linalg import times

# Lengths in the unit square.
_LONGEST, SHORTEST = 0.1, 1e-8
# Longer steps may not change the sign of det f_x: they could jump between branches that nearly cross.
_ACROSS_BRANCH_POINT = 3e-4
# How far the slope at either end may miss the step, as a part of it; and outright, to pass a corner of f.
_BEND, _CORNER = 0.25, 1e-6
# A slope above this is no corner, but the approach to a fold or pitchfork.
_STEEP = 1e4
_TOLERANCE, _ITERATIONS, _ROUNDS = 1e-9, 6, 600


def follow(plane: Plane, points: Floats, targets: Floats, shortest: float = SHORTEST) -> tuple[Floats, Bools]:
    """Each equilibrium (M, n + 2) carried to its target parameters (M, 2), and whether it got there.

    One that did not is left where it ceased to exist. It passes straight through branch points.
    """
    points, lengths = points.copy(), np.linalg.norm((targets - points[:, -2:]) / plane.width, axis=1)
    headings = (targets - points[:, -2:]) / np.where(lengths > 0, lengths, 1.0)[:, None]
    if plane.is_still:
        points[:, -2:] = targets
        return points, lengths >= 0
    slopes, signs = velocities(plane, points, headings)
    # A start far outside a small box is not to cost more steps.
    longest = _LONGEST * np.maximum(lengths, 1.0)
    steps = longest.copy()
    for _ in range(_ROUNDS):
        live = np.flatnonzero((lengths > 0) & (steps >= shortest) & ~plane.has_escaped(points))
        if not len(live):
            break
        old, step = points[live], np.minimum(steps[live], lengths[live])
        guess = old + step[:, None] * slopes[live]
        guess[:, -2:] = targets[live] - (lengths[live] - step)[:, None] * headings[live]
        new, converged = _corrected(plane, guess)
        slope, sign = velocities(plane, new, headings[live])
        scale = plane.scale(old)
        chord = (new - old) / scale
        misses = np.abs(chord - step[:, None] * np.array([slopes[live], slope]) / scale).max(axis=0)
        flips = sign * signs[live] < 0
        is_steep = np.linalg.norm(slopes[live] / scale, axis=1) > _STEEP
        slack = np.where(flips | is_steep, 0.0, _CORNER)
        good = converged & (np.linalg.norm(misses, axis=1) <= _BEND * np.linalg.norm(chord, axis=1) + slack)
        good &= ~flips | (step <= _ACROSS_BRANCH_POINT)
        good &= ~falls_to_zero(old[:, :-2] / scale[:, :-2], new[:, :-2] / scale[:, :-2], misses[:, :-2])
        moved = live[good]
        points[moved], slopes[moved], signs[moved] = new[good], slope[good], sign[good]
        lengths[moved] -= step[good]
        steps[live] = np.where(good, np.minimum(1.7 * steps[live], longest[live]), 0.2 * step)
    return points, lengths <= 0


def _inverses(plane: Plane, linear: Linear) -> Floats:
    balance = plane.sizes / plane.sizes[:, None]
    return np.asarray(inverted(linear.by_state() * balance) / balance)


def velocities(plane: Plane, points: Floats, headings: Floats) -> tuple[Floats, Floats]:
    """The points' velocities, and the signs of det f_x."""
    linear = Linear(plane, points)
    motion = -times(_inverses(plane, linear), times(linear.jacobian()[..., -2:], headings))
    return np.hstack([motion, headings]), np.linalg.slogdet(linear.by_state())[0]


def _corrected(plane: Plane, points: Floats) -> tuple[Floats, Bools]:
    errors, live = np.full(len(points), np.inf), np.arange(len(points))
    for _ in range(_ITERATIONS):
        linear = Linear(plane, points[live])
        change = times(_inverses(plane, linear), linear.residual())
        points[live, :-2] -= change
        error = np.abs(change / plane.scale(points[live])[:, :-2]).max(axis=1)
        goes_on = (error > _TOLERANCE) & (error < errors[live] / 2)
        errors[live], live = error, live[goes_on]
        if not len(live):
            break
    return points, errors <= _TOLERANCE
