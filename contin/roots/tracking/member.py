"""One member of a family of linear delay systems, and how fast its determinant and roots move."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from contin.arrays import Complexes, Floats, Ints
from contin.roots.polishing import null_vectors
from contin.roots.system import LinearDelaySystem, factorised, inverted

_ENTRIES_AT_ONCE = 1_000_000
# The step in position, as a share of `reach`, of the difference quotient for a sparse determinant.
_DIFFERENCE = 1e-5


@dataclass(frozen=True, eq=False)
class Member:
    """The matrices and delays at one position s, their derivatives by s, and the longest step from there."""

    matrices: Any
    delays: Floats
    matrix_rates: Any
    delay_rates: Floats
    reach: float

    @cached_property
    def system(self) -> LinearDelaySystem:
        return LinearDelaySystem(self.matrices, self.delays)

    def speeds(self, roots: Complexes, multiplicities: Ints, radii: Floats) -> Complexes:
        """dλ/ds = -f_s/f' for f = det Δ. A repeated root gets its mean speed, from `radii` to either side."""
        if self.system.is_sparse:
            return np.array([self._sparse_speed(root) for root in roots], dtype=complex)
        if (multiplicities == 1).all():
            by_root, by_position = self._log_rates(roots)
        else:
            offsets = np.where(multiplicities > 1, radii, 0.0) * np.array([[1], [-1]])
            both = np.array(self._log_rates((roots + offsets).ravel())).reshape(2, 2, -1)
            by_root, by_position = np.where(multiplicities > 1, both[:, 0] - both[:, 1], both[:, 0])
        speeds = -by_position / by_root
        return np.asarray(np.where(roots.imag == 0, speeds.real, speeds))

    def multiplicities(self, roots: Complexes, radii: Floats) -> Ints:
        """How many roots lie well inside each radius: |f| grows as that power of the distance."""
        near, far = (self._log_determinants(self.system, roots + k * radii).real for k in (1, 2))
        return np.asarray(np.nan_to_num((far - near) / np.log(2)).round().astype(int))

    def drift(self, points: Complexes) -> Complexes:
        """∂ log f/∂s."""
        if not self.system.is_sparse:
            parts = np.array_split(points, 1 + len(points) * self.system.size**2 // _ENTRIES_AT_ONCE)
            return np.concatenate([self._log_rates(part)[1] for part in parts])
        step = _DIFFERENCE * self.reach
        moved = [matrix + step * rate for matrix, rate in zip(self.matrices, self.matrix_rates, strict=True)]
        ahead = LinearDelaySystem(moved, self.delays + step * self.delay_rates)
        change = self._log_determinants(ahead, points) - self._log_determinants(self.system, points)
        change.imag = (change.imag + np.pi / 2) % np.pi - np.pi / 2  # pivoting may flip the sign
        return change / step

    def _log_rates(self, points: Complexes) -> tuple[Complexes, Complexes]:
        """f'/f and f_s/f, by Jacobi's formula: the traces of Δ⁻¹Δ' and Δ⁻¹Δ_s."""
        slots, size = len(self.delays), self.system.size
        inverse = inverted(self.system.matrix(points)).mT.reshape(len(points), size * size)
        factors = np.exp(-points[:, None] * self.delays)
        traces = factors * (inverse @ self.matrices.reshape(slots, -1).T)
        of_rates = factors * (inverse @ self.matrix_rates.reshape(slots, -1).T)
        by_root = inverse[:, :: size + 1].sum(axis=1) + traces @ self.delays
        return by_root, points * (traces @ self.delay_rates) - of_rates.sum(axis=1)

    def _sparse_speed(self, root: complex) -> complex:
        left, right = null_vectors(self.system, root)
        terms, rates = (
            np.array([left @ (m @ right) for m in ms]) for ms in (self.matrices, self.matrix_rates)
        )
        speed = complex(np.exp(-root * self.delays) @ (rates - root * self.delay_rates * terms))
        return speed if root.imag else speed.real

    @staticmethod
    def _log_determinants(system: LinearDelaySystem, points: Complexes) -> Complexes:
        """log f, up to multiples of πi."""
        if system.is_sparse:
            return np.array([np.log(factorised(system.matrix(z)).U.diagonal()).sum() for z in points])
        sign, magnitude = np.linalg.slogdet(system.matrix(points))
        return np.asarray(magnitude + 1j * np.angle(sign))


# The member at each position. It raises ConvergenceError where it cannot be evaluated.
Family: TypeAlias = Callable[[float], Member]
