"""Roots that coincide or nearly do, with their multiplicities.

Newton's method cannot tell how many roots it has found at one place. Near that place Δ equals its Taylor
polynomial to rounding, and the eigenvalues of that matrix polynomial are all the roots there.
"""

import math

import numpy as np

from contin.arrays import Complexes, Floats, Ints
from contin.linear.blocks import balanced
from contin.linear.characteristic import Characteristic
from contin.model.reads import PointDelays
from contin.numerics.linalg import EPSILON, inverted
from contin.roots.dense import DenseDeterminant
from contin.roots.polishing import APART, Polished, pencil_iteration

# Roots are one repeated root if det Δ between them is within 1/this of its rounding, or of its size at them.
_INDISTINCT = 0.01
# A repeated root that rounding scatters by more than this share of its size is defective.
_DEFECTIVE = 1e-7
# The contours tried round such a root, in units of its scatter.
_RADII, _CIRCLE = 3.0 ** np.arange(1, 15), np.exp(2j * np.pi * (np.arange(48) + 0.5) / 48)
# LAPACK's errors go with the largest entry. At this many times a root's own rounding, it is polished.
_SWAMPED = 1e3


def resolve_clusters(delta: Characteristic, points: Complexes, radius: float) -> Polished:
    """All roots near `points`, which have Im λ ≥ 0; some conjugates too. The system is dense and reduced.

    Discs are laid over the points in turn, and a root belongs to the first disc that holds it.
    """
    determinant, delta = DenseDeterminant(delta), balanced(delta)
    centres, radii = np.empty(0, dtype=complex), np.empty(0)
    roots: list[Complexes] = [np.empty(0, dtype=complex)]
    errors: list[Floats] = [np.empty(0)]
    points = points[points.imag.argsort()]
    while len(points):
        # A disc is centred on the real axis, or clear of it, so that conjugates stay together.
        is_real = points[0].imag < 0.8 * radius
        centre, reach = (points[0].real, radius) if is_real else (points[0], 0.75 * radius)
        distances = np.abs(points - centre) / reach
        near, points = points[:1], points[distances > 0.85]
        if is_real or np.count_nonzero(distances < 1.15) > 1:
            near = _local_roots(delta, centre, reach)
        folded = near.real + 1j * np.abs(near.imag)
        found = identified(determinant, near[(np.abs(folded[:, None] - centres) >= radii).all(axis=1)])
        roots.append(found.roots)
        errors.append(found.errors)
        centres, radii = np.append(centres, centre), np.append(radii, reach)
    return Polished(np.concatenate(roots), np.concatenate(errors))


def _local_roots(delta: Characteristic, centre: complex, radius: float) -> Complexes:
    """The roots in a disc, from the companion matrix in radius/(λ - origin)."""
    size, origin = delta.size, centre + 0.437 * radius  # off the roots, so that Δ can be inverted
    reach, degree = 1.5 * radius * float(delta.reads.longest), 1
    while reach**degree / math.factorial(degree + 1) > EPSILON:
        degree += 1
    terms = [delta.matrix(origin + 0j, j) * radius**j / math.factorial(j) for j in range(1, degree + 1)]
    companion = np.eye(size * degree, k=-size, dtype=complex)
    companion[:size] = -inverted(delta.matrix(origin + 0j)) @ np.hstack(terms)
    roots = origin + radius / np.linalg.eigvals(companion if centre.imag else companion.real).astype(complex)
    return np.asarray(roots[np.abs(roots - centre) < radius])


def identified(determinant: DenseDeterminant, roots: Complexes) -> Polished:
    """Polish the simple roots. Replace those that rounding has scattered by their mean, which it spares."""
    first, second = _spanning_tree(roots)
    # Both ends of each pair, and two places between, since a third root may lie at one of them.
    places = (roots[first] + np.array([[0], [1], [0.37], [0.71]]) * (roots[second] - roots[first])).ravel()
    noise = determinant.sample(places, np.zeros(len(places), dtype=int)).noise.reshape(4, -1)
    linked = ~(noise[2:] < _INDISTINCT * np.fmin(noise[:2].min(axis=0), 1)).any(axis=0)
    labels = np.arange(len(roots))
    for one, other in zip(first[linked], second[linked], strict=True):
        labels[other] = labels[one]
    leaders, labels, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    polished, errors = pencil_iteration(determinant, roots[leaders], np.zeros(len(leaders), dtype=int))
    for label in np.flatnonzero(sizes > 1):
        group = roots[labels == label]
        spread = np.abs(group - group.mean()).max()
        mean = _contour_mean(determinant, group.mean(), spread, len(group))
        errors[label] = spread + np.nan_to_num(errors[label], posinf=0)
        polished[label] = mean if abs(mean.imag) > errors[label] else mean.real
    return Polished(polished[labels], errors[labels])


def _contour_mean(determinant: DenseDeterminant, mean: complex, spread: float, number: int) -> complex:
    """The mean of a defective cluster from ∮ λ·f'/f (Delves and Lyness, Math. Comp. 21, 1967).

    Rounding spoils a small circle and other roots a large one; the one with the truest count is used.
    """
    if not spread > _DEFECTIVE * abs(mean):
        return mean
    offsets = spread * _RADII[:, None] * _CIRCLE
    samples = determinant.sample(mean + offsets.ravel(), np.zeros(offsets.size, dtype=int))
    terms = offsets * samples.log_slope.reshape(offsets.shape) / number
    doubts = np.nan_to_num(np.abs(terms.mean(axis=1) - 1), nan=np.inf)
    best = doubts.argmin()
    return mean + (offsets * terms)[best].mean() if doubts[best] < _DEFECTIVE else mean


def _spanning_tree(points: Complexes) -> tuple[Ints, Ints]:
    """The edges of the shortest tree through the points, each from an earlier point to a new one (Prim)."""
    edges, newest = [], 0
    distances, nearest = np.full(len(points), np.inf), np.zeros(len(points), dtype=int)
    outside = np.arange(len(points)) > 0
    while outside.any():
        lengths = np.abs(points - points[newest])
        nearest[lengths < distances] = newest
        distances = np.minimum(distances, lengths)
        newest = int(np.where(outside, distances, np.inf).argmin())
        edges.append((nearest[newest], newest))
        outside[newest] = False
    first, second = np.array(edges, dtype=int).reshape(-1, 2).T
    return first, second


def simple_eigenvalues(matrices: Floats) -> Polished:
    """The eigenvalues (..., n) of real matrices. Errors are infinite where two cannot be told apart."""
    values, right = np.linalg.eig(matrices)
    values, right = values.astype(complex), right.astype(complex)
    left = np.abs(inverted(right)).mT
    rounding = EPSILON * (left * (np.abs(matrices) @ np.abs(right))).sum(axis=-2)
    errors = rounding + (left * np.abs(matrices @ right - right * values[..., None, :])).sum(axis=-2)
    if (is_swamped := errors > _SWAMPED * rounding).any():
        batch = matrices.reshape(-1, 1, *matrices.shape[-2:])
        determinant = DenseDeterminant(Characteristic(batch, PointDelays(np.zeros((len(batch), 1)))))
        old = Polished(values[is_swamped], errors[is_swamped])
        new = pencil_iteration(determinant, old.roots, np.flatnonzero(is_swamped) // batch.shape[-1])
        is_better = (new.errors < old.errors) & (np.abs(new.roots - old.roots) < 2 * old.errors)
        values[is_swamped], errors[is_swamped] = (
            np.where(is_better, *pair) for pair in zip(new, old, strict=True)
        )
    near = ~(np.abs(values[..., None] - values[..., None, :]) > APART * errors[..., None])
    return Polished(values, np.where(near.sum(axis=-1) > 1, np.inf, errors))
