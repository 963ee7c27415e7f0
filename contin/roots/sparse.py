"""det Δ of one large system, from sparse LU factors."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu, spsolve

from contin.arrays import Array, Bools, Complexes, Floats, Ints
from contin.roots.bounds import lowest_clear
from contin.roots.determinant import Samples, logarithm, quadrant_phase
from contin.roots.system import EPSILON, LinearDelaySystem, factorised, generic_vectors

# The step of the difference quotient for f'/f, in the system's unit of rate.
_DIFFERENCE = 1e-6
# The most samples in one count, and the most that they may be times the number of entries: about a minute.
_MOST_SAMPLES, _MOST_WORK = 40_000, 1e8
_POWER_ITERATIONS = 3
KRYLOV_BLOCK, _KRYLOV_DEPTH = 6, 4
# Below this many radians of the longest delay, a better bound saves less than it costs.
_CHEAP_PHASE = 6.0
# The weight of a one-way coupling in the choice of units, beside that of a two-way coupling of like size.
_ONE_WAY_WEIGHT = 1e-3


class SparseDeterminant:
    """A `Determinant` of one reduced system."""

    def __init__(self, system: LinearDelaySystem) -> None:
        self._size, self._delays = system.size, system.delays
        self.longest_delay: Floats = self._delays.max(keepdims=True)
        self._matrices = _symmetrised(system.matrices, float(self.longest_delay[0]))
        # Every matrix as a row of values on one pattern, which includes the diagonal.
        self._pattern = sum(map(abs, self._matrices), sparse.eye_array(self._size, format="csc")).tocsc()
        rows, columns = self._pattern.tocoo().coords
        self._values = np.array([matrix.tocsr()[rows, columns] for matrix in self._matrices])
        self._diagonal = rows == columns
        self.norm = float(sum(abs(matrix).sum(axis=1).max() for matrix in self._matrices))
        # f can hold exp(-nλτ), but the roots of such a term show in f'/f from about 1/(τ√n) away.
        self.span: Floats = self.longest_delay * self._size**0.5
        self.most_samples = min(_MOST_SAMPLES, int(_MOST_WORK / len(rows)))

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
            logarithms[index] = log_determinant(self._matrix(point))
            changes[index] = log_determinant(self._matrix(point + step)) - logarithms[index]
        changes.imag = (changes.imag + np.pi) % (2 * np.pi) - np.pi
        return Samples(logarithms, changes / step, EPSILON * self.norm * np.abs(changes / step))

    def nearest_steps(self, points: Complexes, owners: Ints) -> tuple[Complexes, Floats]:
        """As for a dense system, by inverse iteration from both sides."""
        steps, noise = np.empty(len(points), dtype=complex), np.empty(len(points))
        for index, point in enumerate(points):
            factors, slope = factorised(self._matrix(point)), self._slope(point)
            right = left = generic_vectors(self._size, 1)[:, 0]
            for _ in range(_POWER_ITERATIONS):
                right, left = factors.solve(slope @ right), factors.solve(slope.T @ left, "T")
                right, left = right / np.abs(right).max(), left / np.abs(left).max()
            rate = left @ (slope @ factors.solve(slope @ right))
            sizes = np.exp(-point.real * self._delays) @ np.abs(self._values) + abs(point) * self._diagonal
            weight = left @ (slope @ right)
            steps[index] = -weight / rate
            error = EPSILON * np.abs(left) @ (self._on_pattern(sizes) @ np.abs(right)) / abs(weight)
            noise[index] = error / abs(steps[index])
        return steps, noise

    def nearby_roots(self, point: complex, block: int) -> tuple[Complexes, Floats]:
        """Steps to the nearer roots of the pencil Δ(λ) + hΔ'(λ), and the relative residual of each.

        Block Arnoldi on Δ⁻¹Δ' (Saad, Numerical Methods for Large Eigenvalue Problems, 2011). It
        sees a repeated root as many times as it occurs, up to the size of the block.
        """
        factors, slope = factorised(self._matrix(point)), self._slope(point)
        basis = images = np.empty((self._size, 0), dtype=complex)
        fresh = factors.solve(generic_vectors(self._size, min(block, self._size)))
        while (room := min(_KRYLOV_DEPTH * block, self._size) - basis.shape[1]) > 0:
            fresh = fresh[:, :room]
            for _ in range(2):  # once more, to mend the rounding of the first
                fresh = np.linalg.qr(fresh - basis @ (basis.conj().T @ fresh))[0]
            basis, fresh = np.hstack([basis, fresh]), factors.solve(slope @ fresh)
            images = np.hstack([images, fresh])
        rates, vectors = np.linalg.eig(basis.conj().T @ images)
        residuals = np.linalg.norm(images @ vectors - basis @ vectors * rates, axis=0)
        return -1 / rates, residuals / np.abs(rates)

    def height(self, lines: Floats) -> Floats:
        """The lower of two bounds: the field of values suits diffusion, and dominance suits fast stages."""
        undelayed, line = self._matrices[0], float(lines[0])
        delayed = self._on_pattern(np.exp(-line * self._delays[1:]) @ np.abs(self._values[1:]))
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
            comparisons = ((sparse.diags_array(row) - rest).tocsc() for row in distances + 0j)
            return np.array([[factorised(m).solve(np.ones(self._size)).real.min() > 0 for m in comparisons]])

        return lowest_clear(is_clear, np.array([height]), lines, np.array([1 / self.unit]), costly=True)

    def undelayed_reach(self) -> float:
        """A bound on the real part of the field of values of A_0."""
        symmetric = (self._matrices[0] + self._matrices[0].T) / 2
        return float((abs(symmetric).sum(axis=1) + 2 * np.minimum(symmetric.diagonal(), 0)).max())

    def corner_phase(self, corners: Complexes, logarithms: Complexes) -> Floats:
        # Under either bound, elimination needs no exchanges and no pivot enters the third quadrant.
        factors = splu(self._matrix(corners[0]), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        return quadrant_phase(factors.U.diagonal()[None])

    def _on_pattern(self, values: Array) -> Any:
        return sparse.csc_array((values, self._pattern.indices, self._pattern.indptr), self._pattern.shape)

    def _matrix(self, point: complex) -> Any:
        return self._on_pattern(point * self._diagonal - np.exp(-point * self._delays) @ self._values + 0j)

    def _slope(self, point: complex) -> Any:
        return self._on_pattern(self._diagonal + self._delays * np.exp(-point * self._delays) @ self._values)


def log_determinant(matrix: Any) -> complex:
    """Of a sparse matrix, on any branch."""
    factors = factorised(matrix.astype(complex, copy=False))
    exchanges = _parity(factors.perm_r[factors.perm_c.argsort()])
    return complex(logarithm(factors.U.diagonal()).sum() + 1j * np.pi * exchanges)


def _parity(permutation: Ints) -> int:
    """Size less number of cycles, modulo 2. Each place learns the least index on its cycle by doubling."""
    least = places = np.arange(len(permutation))
    for _ in range(len(permutation).bit_length()):
        least, permutation = np.minimum(least, least[permutation]), permutation[permutation]
    return int(np.count_nonzero(least != places) % 2)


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
