"""det Δ of one large system, from sparse LU factors."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from contin.arrays import Bools, Complexes, Floats, Ints
from contin.linear.characteristic import Characteristic
from contin.numerics.linalg import EPSILON, SparseLU, factor, generic_vectors, log_determinant
from contin.roots.bounds import lowest_clear
from contin.roots.determinant import Samples, quadrant_phase

# The step of the difference quotient for f'/f, in the system's unit of rate. The count needs few digits.
_DIFFERENCE = 1e-6
# The most samples in one count, and the most that they may be times the number of entries: about a minute.
_MOST_SAMPLES, _MOST_WORK = 40_000, 1e8
# Each gains the ratio of the distances to the two nearest roots, and the outer iteration does the rest.
_POWER_ITERATIONS = 3
# Enough for the fourfold roots of a square grid, in a space of 24 vectors.
KRYLOV_BLOCK, _KRYLOV_DEPTH = 6, 4
# Below this many radians of the longest delay, a better bound saves less than it costs.
_CHEAP_PHASE = 6.0
# The weight of a one-way coupling in the choice of units, beside that of a two-way coupling of like size.
_ONE_WAY_WEIGHT = 1e-3


class SparseDeterminant:
    """A `Determinant` of one reduced system."""

    def __init__(self, delta: Characteristic) -> None:
        self._size, self.longest_delay = delta.size, delta.reads.longest[None]
        self._matrices = _symmetrised(delta.matrices, float(self.longest_delay[0]))
        self._delta = Characteristic(self._matrices, delta.reads)
        self.norm = float(sum(abs(matrix).sum(axis=1).max() for matrix in self._matrices))
        # f can hold exp(-nλτ), but the roots of such a term show in f'/f from about 1/(τ√n) away.
        self.span: Floats = self.longest_delay * self._size**0.5
        self.most_samples = min(_MOST_SAMPLES, int(_MOST_WORK / self._delta.matrix(0.0).nnz))

    @cached_property
    def unit(self) -> float:
        """The distance over which Δ changes appreciably: 1/τ, or that from 0 to its tenth root or so."""
        floor = 1e-9 * self.norm
        distances = np.sort(np.abs(self.nearby_roots(1j * floor, KRYLOV_BLOCK)[0]))[:10]
        return float(min(1 / self.longest_delay[0], max(distances[-1], floor)))

    def sample(self, points: Complexes, owners: Ints) -> Samples:
        step = 1j * _DIFFERENCE * self.unit
        logarithms, changes = np.empty((2, len(points)), dtype=complex)
        for index, point in enumerate(points):
            logarithms[index] = log_determinant(self._delta.matrix(point))
            changes[index] = log_determinant(self._delta.matrix(point + step)) - logarithms[index]
        changes.imag = (changes.imag + np.pi) % (2 * np.pi) - np.pi
        return Samples(logarithms, changes / step, EPSILON * self.norm * np.abs(changes / step))

    def nearest_steps(self, points: Complexes, owners: Ints) -> tuple[Complexes, Floats]:
        """As for a dense system, by inverse iteration from both sides."""
        steps, noise = np.empty(len(points), dtype=complex), np.empty(len(points))
        for index, point in enumerate(points):
            factors, slope = factor(self._delta.matrix(point), at_root=True), self._delta.matrix(point, 1)
            right = left = generic_vectors(self._size, 1)[:, 0]
            for _ in range(_POWER_ITERATIONS):
                right, left = factors.solve(slope @ right), factors.solve(slope.T @ left, transposed=True)
                right, left = right / np.abs(right).max(), left / np.abs(left).max()
            rate = left @ (slope @ factors.solve(slope @ right))
            weight = left @ (slope @ right)
            steps[index] = -weight / rate
            error = EPSILON * np.abs(left) @ (self._delta.term_sizes(point) @ np.abs(right)) / abs(weight)
            noise[index] = error / abs(steps[index])
        return steps, noise

    def nearby_roots(self, point: complex, block: int) -> tuple[Complexes, Floats]:
        """Steps to the nearer roots of the pencil Δ(λ) + hΔ'(λ), and the relative residual of each.

        Block Arnoldi on Δ⁻¹Δ' (Saad, Numerical Methods for Large Eigenvalue Problems, 2011). It
        sees a repeated root as many times as it occurs, up to the size of the block.
        """
        factors, slope = factor(self._delta.matrix(point), at_root=True), self._delta.matrix(point, 1)
        basis = images = np.empty((self._size, 0), dtype=complex)
        fresh = factors.solve_columns(generic_vectors(self._size, min(block, self._size)))
        while (room := min(_KRYLOV_DEPTH * block, self._size) - basis.shape[1]) > 0:
            fresh = fresh[:, :room]
            for _ in range(2):  # once more, to mend the rounding of the first
                fresh = np.linalg.qr(fresh - basis @ (basis.conj().T @ fresh))[0]
            basis, fresh = np.hstack([basis, fresh]), factors.solve_columns(slope @ fresh)
            images = np.hstack([images, fresh])
        rates, vectors = np.linalg.eig(basis.conj().T @ images)
        residuals = np.linalg.norm(images @ vectors - basis @ vectors * rates, axis=0)
        return -1 / rates, residuals / np.abs(rates)

    def height(self, lines: Floats) -> Floats:
        """The lower of two bounds: the field of values suits diffusion, and dominance suits fast stages."""
        undelayed, line = self._matrices[0], float(lines[0])
        radii = self._delta.reads.bound(lines[0])
        delayed = sum((r * abs(m) for r, m in zip(radii[1:], self._matrices[1:], strict=True)), 0 * undelayed)
        radius = np.sqrt(delayed.sum(axis=0).max() * delayed.sum(axis=1).max())
        gap = max(line - self.undelayed_reach(), 0.0)
        skew = abs(undelayed - undelayed.T).sum(axis=1).max() / 2
        height = np.fmin(skew + np.sqrt(np.maximum(radius**2 - gap**2, 0)) + 0.1 * self.unit, np.inf)
        if not _CHEAP_PHASE < height / self.unit < np.inf:
            return np.array([height])
        centres = undelayed.diagonal()
        rest = delayed + abs(undelayed - sparse.diags_array(centres))

        def is_clear(heights: Floats) -> Bools:
            distances = np.hypot(np.maximum(line - centres, 0), heights.T)
            comparisons = ((sparse.diags_array(row) - rest).tocsc() for row in distances)
            return np.array([[factor(m).solve(np.ones(self._size)).min() > 0 for m in comparisons]])

        return lowest_clear(is_clear, np.array([height]), lines, np.array([1 / self.unit]), costly=True)

    def undelayed_reach(self) -> float:
        """A bound on the real part of the field of values of A_0."""
        symmetric = (self._matrices[0] + self._matrices[0].T) / 2
        return float((abs(symmetric).sum(axis=1) + 2 * np.minimum(symmetric.diagonal(), 0)).max())

    def corner_phase(self, corners: Complexes, logarithms: Complexes) -> Floats:
        # Under either bound, elimination needs no exchanges and no pivot enters the third quadrant.
        in_order = {
            "permc_spec": "MMD_AT_PLUS_A",
            "diag_pivot_thresh": 0.0,
            "options": {"SymmetricMode": True},
        }
        return quadrant_phase(SparseLU(self._delta.matrix(corners[0]), False, **in_order).pivots[None])


def _symmetrised(matrices: list[Any], longest_delay: float) -> list[Any]:
    """The matrices in units that make opposite couplings equal, in the least squares of their logarithms.

    Diffusion on any grid, with any ends, then becomes symmetric. One-way couplings tend to a typical rate.
    """
    total = sparse.csr_array(sum(map(abs, matrices)))
    typical = 1 / longest_delay if longest_delay else np.median(total.diagonal()) or 1.0
    coupled = (total - sparse.diags_array(total.diagonal())).tocoo()
    if not coupled.nnz:
        return matrices
    rows, columns = coupled.coords
    targets = np.sqrt(coupled.data * total[columns, rows])
    weights = np.where(targets > 0, targets, _ONE_WAY_WEIGHT * typical)
    wanted = np.log(np.where(targets > 0, targets, typical) / coupled.data)
    identity = sparse.eye_array(total.shape[0], format="csr")
    differences = identity[columns] - identity[rows]
    normal = differences.T @ sparse.diags_array(weights) @ differences
    # A common factor of all units is free; a little more on the diagonal fixes it.
    anchor = sparse.diags_array(1e-14 * normal.diagonal() + (normal.diagonal() == 0))
    scales = spsolve((normal + anchor).tocsc(), differences.T @ (weights * wanted))
    scaled = [matrix.tocoo(copy=True) for matrix in matrices]
    for matrix in scaled:
        matrix.data *= np.exp(scales[matrix.col] - scales[matrix.row])
    return [matrix.tocsc() for matrix in scaled]
