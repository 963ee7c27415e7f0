"""From guesses to roots, and from roots to their null vectors."""

from typing import Any, NamedTuple

import numpy as np

from contin.arrays import Complexes, Floats, Ints
from contin.roots.determinant import MatrixDeterminant, matrix_determinant
from contin.roots.quasipolynomial import QuasiPolynomial, expanded
from contin.roots.system import EPSILON, LinearDelaySystem, factorised, generic_vectors, inverted

_HALLEY_ITERATIONS, _PENCIL_ITERATIONS = 6, 40
# After a step this small beside the distance over which f' changes, the next is lost in rounding.
_SETTLED = 1e-5
# A root from the expansion that is less accurate than this, relatively, is polished again on the matrix.
_ACCURATE = 1e-11
# Accuracy is relative to |λ| plus this share of the system's own rate, so that a root at zero can have some.
_SMALL_ROOT = 0.01
# Up to this many points, dropping those that have settled costs more than it saves.
_FEW_POINTS = 200
# A point is a root once rounding is this share of det Δ; or the second share, if the steps stop shrinking.
_ROOT_NOISE, _STALLED_NOISE = 0.1, 1e-5
# Past this exponent the delayed terms would overflow.
_LARGEST_EXPONENT = 600.0
_INVERSE_ITERATIONS = 3
# Simple roots are distinct if they are this many errors apart.
APART = 1e3


class Polished(NamedTuple):
    roots: Complexes
    errors: Floats  # an estimate of each root's absolute error; infinite where the iteration failed


def polish_roots(system: LinearDelaySystem, guesses: Any) -> Polished:
    """The root near each guess. Guesses have any shape for one system, and shape (B, ...) for a batch.

    Repeated roots converge too, but two guesses may reach the same root. Real roots stay real,
    and NaN guesses are skipped.
    """
    reduced, guesses = system.reduced, np.asarray(guesses, dtype=complex)
    members = len(reduced.delays) if reduced.delays.ndim > 1 else 1
    starts, owners = guesses.ravel(), np.arange(members).repeat(guesses.size // members)
    roots, errors = starts.copy(), np.full(len(starts), np.inf)
    with np.errstate(all="ignore"):
        if (polynomial := expanded(reduced)) is not None:
            roots, errors = halley(polynomial, starts, owners, _HALLEY_ITERATIONS)
        if len(again := np.flatnonzero((errors == np.inf) & np.isfinite(starts))):
            roots[again], errors[again] = pencil_iteration(
                matrix_determinant(reduced), starts[again], owners[again]
            )
    return Polished(roots.reshape(guesses.shape), errors.reshape(guesses.shape))


def halley(polynomial: QuasiPolynomial, guesses: Complexes, owners: Ints, iterations: int) -> Polished:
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
    roots, (errors, previous) = guesses.copy(), np.full((2, len(guesses)), np.inf)
    active = np.arange(len(guesses))
    for _ in range(_PENCIL_ITERATIONS):
        active = active[np.isfinite(roots[active])]
        active = active[-roots[active].real * determinant.longest_delay[owners[active]] < _LARGEST_EXPONENT]
        if not len(active):
            break
        steps, noise = determinant.nearest_steps(roots[active], owners[active])
        lengths = np.abs(steps)
        settled = (noise > _ROOT_NOISE) | ((noise > _STALLED_NOISE) & (lengths >= previous[active]))
        roots[active] += np.where(settled, 0, steps)
        errors[active[settled]] = (lengths * np.maximum(noise, 1) + EPSILON * np.abs(roots[active]))[settled]
        previous[active], active = lengths, active[~settled]
    roots.imag[(guesses.imag == 0) & (np.abs(roots.imag) <= errors)] = 0
    return Polished(roots, errors)


def null_vectors(system: LinearDelaySystem, roots: Any) -> tuple[Complexes, Complexes]:
    """Row vectors p and column vectors q, shape (..., n), with pΔ = 0, Δq = 0, ‖q‖₂ = 1 and pΔ'q = 1.

    They are in the system's own units, and p multiplies without conjugation. At a repeated root they are one
    matching pair; at a defective root, where pΔ'q = 0, p is huge.
    """
    roots = np.asarray(roots, dtype=complex)
    if system.is_sparse and roots.ndim:
        pairs = np.array([null_vectors(system, root) for root in roots.ravel()])
        pairs = pairs.reshape(*roots.shape, 2, system.size)
        return pairs[..., 0, :], pairs[..., 1, :]
    right = left = generic_vectors(system.size, 1)
    with np.errstate(all="ignore"):
        slope = system.slope(roots)
        if system.is_sparse:
            factors = factorised(system.matrix(roots))
            right, left = factors.solve(right), factors.solve(left, "T")
            for _ in range(_INVERSE_ITERATIONS - 1):
                right, left = factors.solve(slope @ _unit(right)), factors.solve(slope.T @ _unit(left), "T")
        else:
            inverse = inverted(system.matrix(roots))
            right, left = inverse @ right, inverse.mT @ left
            for _ in range(_INVERSE_ITERATIONS - 1):
                right, left = inverse @ (slope @ _unit(right)), inverse.mT @ (slope.mT @ _unit(left))
        right, left = _unit(right), _unit(left)
        left = left / (left.mT @ (slope @ right))
    return left[..., 0], right[..., 0]


def _unit(columns: Complexes) -> Complexes:
    return np.asarray(columns / np.linalg.norm(columns, axis=-2, keepdims=True))
