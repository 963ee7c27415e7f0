"""From guesses to roots."""

import math
from typing import Any, NamedTuple

import numpy as np

from contin.arrays import Complexes, Floats, Ints
from contin.linear.blocks import reduced
from contin.linear.characteristic import Characteristic
from contin.numerics.linalg import EPSILON
from contin.numerics.newton import NewtonControl, newton
from contin.roots.dense import matrix_determinant
from contin.roots.determinant import MatrixDeterminant, SmoothFunctions
from contin.roots.modal import modal
from contin.roots.quasipolynomial import expanded
from contin.roots.sheet.determinant import sheet

# Convergence is cubic, so a guess that needs more is not near a simple root.
_HALLEY_ITERATIONS = 6
# After a step this small beside the distance over which f' changes, the next is lost in rounding.
_SETTLED = 1e-5
# A root from the expansion that is less accurate than this, relatively, is polished again on the matrix.
_ACCURATE = 1e-11
# Accuracy is relative to |λ| plus this share of the system's own rate, so that a root at zero can have some.
_SMALL_ROOT = 0.01
# Up to this many points, dropping those that have settled costs more than it saves.
_FEW_POINTS = 200
# Distances are det Δ over its rounding. A defective root gains only one bit in each iteration.
_PENCIL = NewtonControl(tolerance=10.0, iterations=40, contraction=np.inf, noise=1e5)
# Past this exponent the delayed terms would overflow.
_LARGEST_EXPONENT = 600.0
# Simple roots are distinct if they are this many errors apart.
APART = 1e3
CANCELLATION = (
    "Large terms cancel, as when two states exchange very fast: make their sum a state in place of one."
)


class Polished(NamedTuple):
    roots: Complexes
    errors: Floats  # an estimate of each root's absolute error; infinite where the iteration failed


def polish_roots(delta: Characteristic, guesses: Any) -> Polished:
    """The root near each guess. Guesses have any shape for one system, and shape (B, ...) for a batch.

    Repeated roots converge too, but two guesses may reach the same root. Real roots stay real,
    and NaN guesses are skipped.
    """
    delta, guesses = reduced(delta), np.asarray(guesses, dtype=complex)
    members = math.prod(delta.shape)
    starts, owners = guesses.ravel(), np.arange(members).repeat(guesses.size // members)
    roots, errors = starts.copy(), np.full(len(starts), np.inf)
    with np.errstate(all="ignore"):
        if (on_sheet := sheet(delta)) is not None:
            (usable,) = np.isfinite(starts).nonzero()
            roots[usable], errors[usable] = on_sheet.polished(starts[usable], owners[usable])
            return Polished(roots.reshape(guesses.shape), errors.reshape(guesses.shape))
        if modal(delta) is None and (polynomial := expanded(delta)) is not None:
            roots, errors = halley(polynomial, starts, owners, _HALLEY_ITERATIONS)
        if len(again := np.flatnonzero((errors == np.inf) & np.isfinite(starts))):
            roots[again], errors[again] = pencil_iteration(
                matrix_determinant(delta), starts[again], owners[again]
            )
    return Polished(roots.reshape(guesses.shape), errors.reshape(guesses.shape))


def halley(polynomial: SmoothFunctions, guesses: Complexes, owners: Ints, iterations: int) -> Polished:
    """Newton's method with Halley's correction, on the expanded determinant. It finds simple roots only.

    The correction matters here: it reaches a root of a + b·exp(-λτ) from almost anywhere in its strip.
    """
    roots = points = guesses.copy()
    active, members = np.arange(len(roots)), owners
    for _ in range(iterations - 1):
        value, slope, bend = polynomial.derivatives(points, members, 3)
        steps = value / (slope - 0.5 * bend * value / slope)
        points -= steps
        moving = np.abs(steps / points) > _SETTLED
        if not np.count_nonzero(moving):
            break
        if len(points) > _FEW_POINTS:
            roots[active] = points
            active, points, members = active[moving], points[moving], members[moving]
    roots[active] = points
    value, slope, bend = polynomial.derivatives(roots, owners, 3)
    steps, bend = value / slope, bend / slope
    errors = polynomial.rounding(roots, owners) / np.abs(slope)
    roots -= steps / (1 - 0.5 * steps * bend)
    sizes = np.abs(roots) + _SMALL_ROOT * polynomial.rates[owners]
    settled = (np.abs(steps) + errors) * (np.abs(bend) + 1 / sizes) < _SETTLED
    return Polished(
        roots, np.where(settled & (errors < _ACCURATE * sizes), errors + EPSILON * np.abs(roots), np.inf)
    )


def pencil_iteration(determinant: MatrixDeterminant, guesses: Complexes, owners: Ints) -> Polished:
    """Iterate on the matrix until the steps are lost in rounding."""
    errors = np.full(len(guesses), np.inf)

    def correction(points: Complexes, members: Ints) -> tuple[Complexes, Floats]:
        steps, noise = np.zeros_like(points), np.full(len(points), np.nan)
        usable = -points.real * determinant.longest_delay[owners[members]] < _LARGEST_EXPONENT
        usable &= np.isfinite(points)
        steps[usable], noise[usable] = determinant.nearest_steps(points[usable], owners[members[usable]])
        errors[members] = np.abs(steps) * np.maximum(noise, 1) + EPSILON * np.abs(points)
        return np.where(noise < 1, -steps, 0), 1 / noise

    solved = newton(correction, guesses, _PENCIL)
    roots, errors = solved.points, np.where(solved.converged, errors, np.inf)
    roots.imag[(guesses.imag == 0) & (np.abs(roots.imag) <= errors)] = 0
    return Polished(roots, errors)
