"""The roots of a large sparse system, by walking from root to root until the count is reached.

At any point, a Krylov space of Δ⁻¹Δ' gives guesses for the roots around it. Each is polished. At the root
that it reaches, another Krylov space gives that root's multiplicity, and guesses for its neighbours.
"""

import heapq
import itertools

import numpy as np

from contin.arrays import Complexes, Floats
from contin.roots.distinct import with_conjugates
from contin.roots.polishing import Polished, pencil_iteration
from contin.roots.sparse import KRYLOV_BLOCK, SparseDeterminant

# In the system's unit of rate: within this distance the linear pencil gives roots to rounding.
_EXACT_RADIUS = 1e-6
# The relative residual below which a step within that radius is good to rounding.
_CONVERGED = 1e-6
# Points from which the walk sets out: up the line, in each of ever finer rounds.
_STARTS = (3, 12, 48, 200)
# Guesses polished, for each root that is wanted and besides.
_TRIES_PER_ROOT, _SPARE_TRIES = 6, 800
# The most copies of one root that are sought: the projected eigenvalue problem then takes a minute.
_LARGEST_BLOCK = 800


def walk_to_roots(determinant: SparseDeterminant, line: float, height: float, number: int) -> Polished:
    """Up to `number` roots right of the line, with their conjugates."""
    walk = _Walk(determinant, line)
    tries = _TRIES_PER_ROOT * number + _SPARE_TRIES
    # About as far right as roots can lie: the delayed terms add no more to Re λ than to Im λ.
    right = max(determinant.undelayed_reach(), line) + height
    for starts in _STARTS:
        shares = (np.arange(starts) + 0.3) / starts
        low = line + 1j * min(height, starts * determinant.unit) * shares
        inside = line + (right - line) * (0.618 * np.arange(1, starts + 1) % 1) ** 2 + 1j * height * shares
        for start in (*low, *inside):
            if walk.count() >= number or tries <= 0:
                return walk.roots()
            walk.look_from(start)
            while walk.count() < number and tries > 0 and walk.follow_best_guess():
                tries -= 1
    return walk.roots()


class _Walk:
    def __init__(self, determinant: SparseDeterminant, line: float) -> None:
        self._determinant, self._line = determinant, line
        self._radius = _EXACT_RADIUS * determinant.unit
        self._found, self._errors = np.empty(0, dtype=complex), np.empty(0)  # with Im λ ≥ 0
        self._visited = np.empty(0, dtype=complex)
        self._guesses: list[tuple[float, int, complex, float]] = []  # a heap, rightmost first
        self._serial = itertools.count()

    def roots(self) -> Polished:
        return with_conjugates(self._found, self._errors, self._line)

    def count(self) -> int:
        return len(self.roots().roots)

    def look_from(self, point: complex) -> None:
        self._remember(point, *self._determinant.nearby_roots(point, KRYLOV_BLOCK), trust=0.0)

    def follow_best_guess(self) -> bool:
        """Polish the rightmost guess that is not a known root; False if there is none."""
        while self._guesses:
            _, _, guess, doubt = heapq.heappop(self._guesses)
            if (np.abs(self._found - guess) > doubt).all():
                roots, errors = pencil_iteration(self._determinant, np.array([guess]), np.zeros(1, dtype=int))
                root = complex(roots[0].real, abs(roots[0].imag))
                if (
                    errors[0] < np.inf
                    and (np.abs(self._found - root) > 10 * errors[0] + 1e-4 * self._radius).all()
                ):
                    self._visit(root, errors[0])
                return True
        return False

    def _visit(self, root: complex, error: float) -> None:
        """Enter every root within the exact radius that no earlier visit has entered."""
        radius, block = self._radius, KRYLOV_BLOCK
        point = root + 0.1 * radius  # off the root, which would drown its neighbours
        while True:
            steps, residuals = self._determinant.nearby_roots(point, block)
            near = np.abs(steps) < radius
            if block > _LARGEST_BLOCK or (near.sum() < block and (residuals[near] < _CONVERGED).all()):
                break
            block *= 2
        roots = point + steps[near]
        errors = error + np.abs(steps[near]) * (
            residuals[near] + np.abs(steps[near]) / self._determinant.unit
        )
        roots.imag[np.abs(roots.imag) <= 10 * errors] = 0
        new = (roots.imag >= 0) & (np.abs(roots[:, None] - self._visited) >= radius).all(axis=1)
        self._found, self._errors = np.append(self._found, roots[new]), np.append(self._errors, errors[new])
        self._visited = np.append(self._visited, point)
        self._remember(point, steps[~near], residuals[~near], trust=0.5)

    def _remember(self, point: complex, steps: Complexes, residuals: Floats, trust: float) -> None:
        """Keep the guesses that may be right of the line. One within its doubt of a known root is no use."""
        lengths = np.abs(steps)
        doubts = lengths * (residuals + lengths * self._determinant.longest_delay[0])
        guesses = point + steps
        kept = (guesses.real + doubts > self._line) & (
            (doubts < lengths) | (lengths == lengths.min(initial=np.inf))
        )
        for guess, doubt in zip(guesses[kept], doubts[kept], strict=True):
            entry = (
                -guess.real,
                next(self._serial),
                complex(guess.real, abs(guess.imag)),
                trust * doubt + 1e-3 * self._radius,
            )
            heapq.heappush(self._guesses, entry)
