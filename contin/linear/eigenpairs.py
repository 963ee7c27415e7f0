"""Null vectors of Δ at its roots, and how its determinant and roots move along a family."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from contin.arrays import Array, Complexes, Floats
from contin.linear.characteristic import Characteristic, Motion
from contin.numerics.linalg import Matrix, dot, factor, generic_vectors, log_determinant, times

# Each pass of inverse iteration at a root gains twelve digits or more, so three outweigh any choice of units.
_PASSES = 3


class Eigenpair(NamedTuple):
    """pΔ = 0 = Δq, with ‖q‖₂ = 1, the largest component of q positive, and pΔ'q = 1; shapes (..., n).

    p multiplies without conjugation. At a repeated root they are one matching pair, and at a defective root,
    where pΔ'q = 0, p is huge.
    """

    p: Array
    q: Array


def eigenpair(matrix: Matrix, slope: Matrix) -> Eigenpair:
    """Of Δ at a root, given with Δ' there; or of any singular matrix, given with the identity."""
    factors, vectors = factor(matrix, at_root=True), []
    for transposed in (True, False):
        vector = np.broadcast_to(2 + generic_vectors(matrix.shape[-1], 1)[:, 0], matrix.shape[:-1])
        for done in range(_PASSES):
            vector = factors.solve(times(slope, vector, transposed) if done else vector, transposed)
            vector = vector / np.take_along_axis(vector, _largest(vector), axis=-1)
        vectors.append(vector)
    p, q = vectors
    q = q / np.linalg.norm(q, axis=-1, keepdims=True)
    return Eigenpair(p / dot(p, times(slope, q))[..., None], q)


def _largest(vectors: Array) -> Array:
    """Of components that symmetry makes equal in size, the first is taken, whichever rounding favours."""
    sizes = np.abs(vectors)
    return np.asarray((sizes >= (1 - 1e-9) * sizes.max(axis=-1, keepdims=True)).argmax(axis=-1)[..., None])


def root_speeds(
    delta: Characteristic, motion: Motion, roots: Complexes, radii: Floats | None = None
) -> Complexes:
    """dλ/ds = -f_s/f'. A repeated root gets its mean speed, from `radii` to either side; others have 0."""
    if not delta.is_sparse:
        return speeds_from(partial(delta.log_slopes, motion), roots, radii)
    speeds = np.array([_sparse_speed(delta, motion, root) for root in roots], dtype=complex)
    return np.asarray(np.where(roots.imag == 0, speeds.real, speeds), dtype=complex)


def speeds_from(
    slopes: Callable[[Complexes], tuple[Complexes, Complexes]], roots: Complexes, radii: Floats | None
) -> Complexes:
    """`root_speeds`, from anything that gives `log_slopes` at points."""
    if radii is None or not radii.any():
        by_root, by_position = slopes(roots)
    else:
        right, left = (np.array(slopes(roots + side * radii)) for side in (1, -1))
        by_root, by_position = np.where(radii > 0, right - left, right)
    speeds = -by_position / by_root
    return np.asarray(np.where(roots.imag == 0, speeds.real, speeds), dtype=complex)


def _sparse_speed(delta: Characteristic, motion: Motion, root: complex) -> complex:
    p, q = eigenpair(delta.matrix(root), delta.matrix(root, 1))
    return complex(-dot(p, times(delta.rate(root, motion), q)))


def log_determinants(delta: Characteristic, points: Any) -> Complexes:
    """log det Δ on any branch, at any number of points of a sparse system too."""
    if not delta.is_sparse:
        return log_determinant(delta.matrix(points))
    values = [log_determinant(delta.matrix(point)) for point in np.ravel(points)]
    return np.array(values, dtype=complex).reshape(np.shape(points))


def roots_near(delta: Characteristic, centres: Any, radii: Any) -> Floats:
    """About how many roots lie well within each radius: |det Δ| grows as that power of the distance."""
    near, far = (log_determinants(delta, centres + times_radius * radii).real for times_radius in (1, 2))
    return np.asarray((far - near) / np.log(2))
