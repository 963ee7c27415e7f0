"""Characteristic roots at points of the plane: how they move, and where they reach the imaginary axis."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from contin.arrays import Bools, Complexes, Floats, Ints
from contin.curves.bordered import Linear, Vectors, inverted
from contin.curves.sheet import velocities
from contin.equilibria.plane import Plane
from contin.numerics.hermite import hermite_cubic
from contin.numerics.linalg import dot, times
from contin.roots.sweep import rightmost_roots

# A real part this small beside the root itself has no sign.
_ON_AXIS = 1e-10
# The first stable root is often a slow real one, which hides the pair that is about to cross.
_STABLE_ROOTS = 5
_POLISH_ITERATIONS, _SETTLE_ITERATIONS = 6, 30
# Newton's method converges only linearly to a branch point, so a real root is not taken as far.
_SETTLED, _SETTLED_IF_REAL = 1e-9, 1e-7
# A root is watched if its real part is less than these multiples of its frequency, and of its motion.
_DAMPING, _WITHIN_REACH = 0.5, 1.5
# A direction across any curve; the part of itself below which a state has vanished; and how near, in the unit
# square, a branch point is to where an equilibrium was lost on the way to it.
_OBLIQUE, _VANISHED, _AT_END = np.array([0.8137, -0.5813]), 0.2, 1e-5
# Matrix entries held at once.
_BATCH = 500_000


def spectra(plane: Plane, points: Floats) -> tuple[Complexes, Bools]:
    """The rightmost roots (M, R), padded with NaN, and which rows are complete.

    Structural zeros are left out, and a real part that is smaller than its error is exactly zero.
    """
    points = np.hstack([plane.states(points), points[:, plane.size :]])
    parts = [
        rightmost_roots(*Linear(plane, points[part]).system(), stable=_STABLE_ROOTS)
        for part in batches(plane, len(points))
    ]
    roots = [part.roots - part.roots.real * (np.abs(part.roots.real) <= part.errors) for part in parts]
    return padded(roots), np.concatenate([part.complete for part in parts])


def without_nearest(roots: Complexes, targets: Complexes | Floats) -> Complexes:
    distances = np.nan_to_num(np.abs(roots - targets[:, None]), nan=np.inf)
    return np.where(np.arange(roots.shape[1]) == distances.argmin(axis=1)[:, None], np.nan, roots)


def unstable_counts(roots: Complexes) -> Ints:
    return np.asarray((roots.real > _ON_AXIS * np.abs(roots)).sum(axis=-1))


def padded(rows: list[Complexes]) -> Complexes:
    """Arrays of roots, each (R,) or (M, R), as the rows of one."""
    blocks = [np.atleast_2d(row) for row in rows]
    result = np.full((sum(map(len, blocks)), max(block.shape[1] for block in blocks)), np.nan + 0j)
    start = 0
    for block in blocks:
        result[start : start + len(block), : block.shape[1]] = block
        start += len(block)
    return result


def batches(plane: Plane, count: int) -> list[slice]:
    length = max(1, _BATCH // (plane.derivatives.slots * plane.size**2))
    return [slice(start, start + length) for start in range(0, max(count, 1), length)]


def polished(linear: Linear, roots: Complexes) -> tuple[Complexes, Vectors]:
    """Newton's method from good guesses. A root that does not converge is NaN."""
    vectors = linear.bordered(roots)[1]
    for _ in range(_POLISH_ITERATIONS):
        g, vectors = linear.bordered(roots, vectors.borders())
        change = g / linear.by_root(roots, vectors)
        roots, is_moving = roots - change, np.abs(change) > 1e-7 * np.abs(roots)
        if not is_moving.any():
            break
    return np.where(is_moving, np.nan, roots), vectors


def _speeds(linear: Linear, roots: Complexes, vectors: Vectors, velocities: Floats) -> Complexes:
    return np.asarray(-dot(linear.by_point(roots, vectors), velocities) / linear.by_root(roots, vectors))


class Passages(NamedTuple):
    """The complex roots that come near the axis along arcs, with one entry for each root and arc."""

    arcs: Ints
    cubics: Complexes  # (entries, 4): each root as a polynomial in the fraction of its arc
    changes: Ints  # +1 if the root crosses to the right, -1 if to the left, and else 0
    unclear: Bools  # the arc is too long to tell


def passages(plane: Plane, ends: Floats, velocities: Floats, roots: Complexes) -> Passages:
    """Follow `roots` (M, R) along arcs with the given `ends` and `velocities`, both (2, M, n + 2)."""
    arcs, columns = np.nonzero(_DAMPING * roots.imag > np.abs(roots.real))
    parts = [
        _passages(plane, arcs[part], ends, velocities, roots[arcs[part], columns[part]])
        for part in batches(plane, len(arcs))
    ]
    return Passages(*map(np.concatenate, zip(*parts, strict=True)))


def _passages(plane: Plane, arcs: Ints, ends: Floats, velocities: Floats, start: Complexes) -> Passages:
    linear = Linear(plane, ends[0, arcs])
    first = _speeds(linear, start, linear.bordered(start)[1], velocities[0, arcs])
    is_near = np.abs(start.real) < _WITHIN_REACH * np.abs(first)
    arcs, start, first = arcs[is_near], start[is_near], first[is_near]
    linear = Linear(plane, ends[1, arcs])
    end, vectors = polished(linear, start + first)
    last = _speeds(linear, end, vectors, velocities[1, arcs])
    chord, noise = end - start, _ON_AXIS * np.abs(start)
    error = chord - (first + last) / 2
    is_same_root = np.abs(error) < 0.1 * np.abs(chord) + 0.25 * np.abs(start.real) + noise
    crosses = (end.real > noise) != (start.real > noise)
    bend = np.abs((last - first).real) + 8 * np.abs(error.real)
    is_monotone = np.abs(chord.real) + noise > bend
    is_far = ~crosses & (np.minimum(np.abs(start.real), np.abs(end.real)) > bend / 4)
    changes = np.where(crosses & is_same_root, np.sign(chord.real), 0).astype(int)
    cubics = hermite_cubic(start, end, first, last).T
    return Passages(arcs, cubics, changes, ~(is_same_root & (is_monotone | is_far)))


def settle(plane: Plane, points: Floats, roots: Complexes, reaches: Floats) -> Floats:
    """Points of the box at which `roots` (M, R) lie on the axis, each within its reach.

    Each is followed by its frequency, or by NaN for a zero root. Equilibrium and root move by the shortest
    Newton steps that bring the real part to zero, which climbs to an island that no sample has fallen in.
    """
    rows, columns = np.nonzero((roots.imag > 0) | ((roots.imag == 0) & (not plane.only_delays)))
    parts = [
        _settle(plane, points[rows[part]], roots[rows[part], columns[part]], reaches[rows[part]])
        for part in batches(plane, len(rows))
    ]
    return np.vstack(parts)


def zero_roots_at(plane: Plane, ends: Floats, reach: float) -> Floats:
    """As `settle`, for the folds and branch points at which equilibria ceased to exist.

    With a Hill term, an equilibrium such as x = (R0 - 1)^(1/10) ends on x = 0 too steeply to be followed
    there. So each is also carried on in a straight line, until a state is zero.
    """
    if not len(ends):
        return np.empty((0, plane.size + 3))
    states, landed = ends[:, :-2], ends.copy()
    slopes = velocities(plane, ends, np.tile(_OBLIQUE * plane.width, (len(ends), 1)))[0][:, :-2]
    rates = np.nan_to_num(slopes / plane.states(ends), posinf=0, neginf=0)
    landed[:, :-2] = states - slopes / rates[np.arange(len(ends)), np.abs(rates).argmax(axis=1), None]
    landed[:, :-2] *= np.abs(landed[:, :-2]) > _VANISHED * np.abs(states)
    zeros, reaches = np.zeros((len(ends), 1), dtype=complex), np.full(len(ends), reach)
    steep = settle(plane, landed, zeros, 10 * reaches)
    is_at_end = KDTree(plane.place(ends)).query(plane.place(steep))[0] < _AT_END
    return np.vstack([settle(plane, ends, zeros, reaches), steep[is_at_end]])


def _settle(plane: Plane, points: Floats, roots: Complexes, reaches: Floats) -> Floats:
    live, settled = np.arange(len(points)), np.zeros(len(points), dtype=bool)
    origins, borders = plane.place(points), None
    for _ in range(_SETTLE_ITERATIONS):
        linear, root = Linear(plane, points[live]), roots[live]
        g, vectors = linear.bordered(root, borders)
        by_root = linear.by_root(root, vectors)
        gradient, root = -linear.by_point(root, vectors) / by_root[:, None], root - g / by_root
        move = _shortest_move(linear, gradient.real, root.real)
        length = np.linalg.norm(move / plane.scale(linear.points), axis=1)
        points[live] += move * np.minimum(1.0, reaches[live] / length)[:, None]
        points[live, -2:] = points[live, -2:].clip(plane.low, plane.high)
        roots[live] = root + dot(gradient, points[live] - linear.points)
        tolerance = np.where(root.imag == 0, _SETTLED_IF_REAL, _SETTLED)
        is_still = np.abs(g / by_root) + np.abs(root.real) < 1e3 * tolerance * (np.abs(root) + plane.pace)
        settled[live] = (length < tolerance) & is_still
        strayed = np.linalg.norm(plane.place(points[live]) - origins[live], axis=1) > 2 * reaches[live]
        goes_on = ~settled[live] & ~strayed & (length < 5 * reaches[live]) & np.isfinite(roots[live])
        live, borders = live[goes_on], Vectors(*(vector[goes_on] for vector in vectors)).borders()
        if not len(live):
            break
    frequencies = np.abs(roots[settled].imag)
    return np.column_stack([points[settled], np.where(frequencies > 1e-6 * plane.pace, frequencies, np.nan)])


def _shortest_move(linear: Linear, gradient: Floats, real_part: Floats) -> Floats:
    """Gauss-Newton for f = 0 and Re λ = 0. A parameter that would leave the box from its edge is held."""
    plane = linear.plane
    jacobian = np.concatenate([linear.jacobian(), gradient[:, None]], axis=1)
    residual = np.concatenate([linear.residual(), real_part[:, None]], axis=1)

    def solved(scale: Floats) -> Floats:
        matrix = jacobian * scale[:, None]
        rows = np.abs(matrix).max(axis=2) + 1e-300
        matrix /= rows[..., None]
        transposed = matrix.swapaxes(1, 2)
        gram = matrix @ transposed + 1e-15 * np.eye(plane.size + 1)
        return np.asarray(-scale * times(transposed, times(inverted(gram), residual / rows)))

    scale, values = plane.scale(linear.points), linear.points[:, -2:]
    move = solved(scale)
    leaves = ((values <= plane.low) & (move[:, -2:] < 0)) | ((values >= plane.high) & (move[:, -2:] > 0))
    leaves &= np.abs(move[:, -2:]) > _SETTLED * plane.width
    if not leaves.any():
        return move
    scale[:, -2:] *= ~leaves
    return np.where(leaves.all(axis=1)[:, None], np.nan, solved(scale))
