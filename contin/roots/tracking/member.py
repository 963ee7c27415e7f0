"""One member of a family of linear delay systems, and how fast its determinant and roots move."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from contin.arrays import Complexes, Floats, Ints
from contin.linear.characteristic import ENTRIES_AT_ONCE, Characteristic, Motion
from contin.linear.eigenpairs import log_determinants, log_slopes, root_speeds, roots_near

# The step in position, as a share of `reach`, of the difference quotient for a sparse determinant.
_DIFFERENCE = 1e-5


@dataclass(frozen=True, eq=False)
class Member:
    """The matrices and delays at one position s, their derivatives by s, and the longest step from there."""

    system: Characteristic
    motion: Motion
    reach: float

    def speeds(self, roots: Complexes, multiplicities: Ints, radii: Floats) -> Complexes:
        return root_speeds(self.system, self.motion, roots, np.where(multiplicities > 1, radii, 0.0))

    def multiplicities(self, roots: Complexes, radii: Floats) -> Ints:
        return np.asarray(np.nan_to_num(roots_near(self.system, roots, radii)).round().astype(int))

    def drift(self, points: Complexes) -> Complexes:
        """∂ log f/∂s."""
        if not self.system.is_sparse:
            parts = np.array_split(points, 1 + len(points) * self.system.size**2 // ENTRIES_AT_ONCE)
            return np.concatenate([log_slopes(self.system, self.motion, part)[1] for part in parts])
        step = _DIFFERENCE * self.reach
        ahead = self.system.moved(self.motion, step)
        change = log_determinants(ahead, points) - log_determinants(self.system, points)
        change.imag = (change.imag + np.pi) % (2 * np.pi) - np.pi
        return change / step


# The member at each position. It raises ConvergenceError where it cannot be evaluated.
Family: TypeAlias = Callable[[float], Member]
