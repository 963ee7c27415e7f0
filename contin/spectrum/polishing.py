"""From guesses to roots, and from roots to their null vectors."""

from typing import Any, NamedTuple

import numpy as np

from contin.arrays import Complexes, Floats, Ints
from contin.spectrum.determinant import DenseDeterminant
from contin.spectrum.quasipolynomial import QuasiPolynomial, expanded
from contin.spectrum.system import EPSILON, LinearDelaySystem, factorised, inverted

_NEWTON_ITERATIONS, _PENCIL_ITERATIONS = 12, 60
# After a Newton step this small beside the root, the next would be lost in rounding.
_SETTLED = 1e-9
# A root from the expansion that is less accurate than this, relatively, is polished again on the matrix.
ACCURATE = 1e-12
# A step within this multiple of its own rounding error ends the iteration.
_ROUNDING_MARGIN = 8.0
# Past this exponent the delayed terms would overflow.
_LARGEST_EXPONENT = 600.0
_INVERSE_ITERATIONS = 3


class Polished(NamedTuple):
    roots: Complexes
    errors: Floats  # an estimate of each root's absolute error; infinite where the iteration failed


def polish_roots(system: LinearDelaySystem, guesses: Any) -> Polished:
    """The root near each guess. Guesses have any shape for one system, and shape (B, ...) for a batch.

    Repeated roots converge too, but two guesses may reach the same root. Real guesses of real roots stay real,
    and NaN guesses are skipped.
    """
    reduced, guesses = system.reduced, np.asarray(guesses, dtype=complex)
    members = len(reduced.delays) if reduced.delays.ndim > 1 else 1
    starts, owners = guesses.ravel(), np.arange(members).repeat(guesses.size // members)
    roots, errors = starts.copy(), np.full(len(starts), np.inf)
    with np.errstate(all="ignore"):
        if (polynomial := expanded(reduced)) is not None:
            roots, errors = newton(polynomial, starts, owners)
        again = np.flatnonzero(~(errors <= ACCURATE * np.abs(roots)) & np.isfinite(starts))
        if len(again):
            resumed = np.where(errors[again] < np.inf, roots[again], starts[again])
            roots[again], errors[again] = pencil_iteration(DenseDeterminant(reduced), resumed, owners[again])
    return Polished(roots.reshape(guesses.shape), errors.reshape(guesses.shape))


def newton(polynomial: QuasiPolynomial, guesses: Complexes, owners: Ints) -> Polished:
    """Newton's method on the expanded determinant: fast, and enough for simple roots."""
    roots, errors = guesses.copy(), np.full(len(guesses), np.inf)
    active, points, members = np.arange(len(guesses)), guesses, owners
    for _ in range(_NEWTON_ITERATIONS):
        steps = polynomial.newton_steps(points, members)
        points = points + steps
        moving = np.abs(steps) > _SETTLED * np.abs(points)
        if not moving.all():
            roots[active] = points
            errors[active[~moving]] = 0
            active, points, members = active[moving], points[moving], members[moving]
            if not len(active):
                break
    roots[active] = points
    errors += polynomial.rounding_errors(roots, owners) + np.abs(polynomial.newton_steps(roots, owners))
    return Polished(roots, np.where(errors < np.inf, errors, np.inf))


def pencil_iteration(determinant: DenseDeterminant, guesses: Complexes, owners: Ints) -> Polished:
    """Iterate on the matrix until the steps are lost in rounding."""
    roots, errors = guesses.copy(), np.full(len(guesses), np.inf)
    active = np.arange(len(guesses))
    for _ in range(_PENCIL_ITERATIONS):
        active = active[np.isfinite(roots[active])]
        active = active[-roots[active].real * determinant.longest_delay[owners[active]] < _LARGEST_EXPONENT]
        if not len(active):
            break
        steps, rounding = determinant.nearest_steps(roots[active], owners[active])
        rounding += EPSILON * np.abs(roots[active])
        settled = np.abs(steps) <= _ROUNDING_MARGIN * rounding
        roots[active] += steps
        errors[active[settled]] = (rounding + np.abs(steps))[settled]
        active = active[~settled]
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
    # Inverse iteration, from a vector that no symmetry of the system can share.
    right = left = np.cos(np.arange(1.0, system.size + 1) ** 2)[:, None] + 0j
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
