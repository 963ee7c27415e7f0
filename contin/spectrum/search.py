"""The roots of one irreducible block, by ever more careful means until their number equals the count."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from contin import limits
from contin.arrays import Complexes, Floats
from contin.errors import InputError
from contin.spectrum.clusters import identified, resolve_clusters, simple_eigenvalues
from contin.spectrum.collocation import collocation_guesses
from contin.spectrum.counting import MOST_SAMPLES, UNKNOWN, count_below
from contin.spectrum.determinant import DenseDeterminant
from contin.spectrum.multistart import distinct_roots, rightmost_few, roots_right_of
from contin.spectrum.polishing import Polished, pencil_iteration
from contin.spectrum.quasipolynomial import QuasiPolynomial, expanded
from contin.spectrum.system import EPSILON, LinearDelaySystem

# A line of our own choosing has no more roots than this to its right, unless they are unstable.
_PLENTY = 40
_LINES_TRIED = 40
# How far left of the line asked for the count is tried, in the system's own unit of rate.
_NUDGES = (1e-8, 1e-4, 3e-3, 0.1)
# The density of starting points in each quick attempt.
_QUICK_EFFORTS = (2.0, 7.0)
# For each careful attempt: the factor on the degree, and the radius of a cluster in the unit of rate.
_CAREFUL_EFFORTS = ((1.0, 0.01), (1.6, 0.03), (2.5, 0.1))


class BlockRoots(NamedTuple):
    """The roots right of `line`, with their conjugates, in any order."""

    roots: Complexes
    errors: Floats
    line: float
    complete: bool


class Region(NamedTuple):
    line: float
    height: float
    number: int  # of roots right of the line, or UNKNOWN


def search_block(system: LinearDelaySystem, line: float | None, few: int) -> BlockRoots:
    """Every root right of a line just left of `line`; without one, those not stable and about `few` more."""
    if len(system.delays) == 1:
        return _eigenvalues(system.matrices[0])
    polynomial = expanded(system)
    if polynomial is not None and not polynomial.span[0]:  # the delays cancel in the determinant
        return _eigenvalues(system.matrices[0])
    search = _Search(system, polynomial)
    return search.quickly(line, few) or search.carefully(line, few)


def too_many_roots(line: float) -> InputError:
    return InputError(
        f"There are too many characteristic roots right of {line:g}: the limit is {limits.ROOTS:,}. Their "
        "number grows with the delays, and exponentially to the left. Raise min_real, or shorten the delays."
    )


def _eigenvalues(matrix: Floats) -> BlockRoots:
    if len(matrix) == 1:
        return BlockRoots(matrix[0] + 0j, EPSILON * np.abs(matrix[0]), -np.inf, True)
    roots, errors = simple_eigenvalues(matrix)
    if (errors == np.inf).any():
        roots, errors = identified(DenseDeterminant(LinearDelaySystem(matrix[None], [0.0])), roots)
    return BlockRoots(roots, errors, -np.inf, bool((errors < np.inf).all()))


def _with_conjugates(table: Polished, line: float) -> Polished:
    """The roots right of the line in the first row of a table from `distinct_roots`."""
    inside = table.roots[0].real > line
    roots, errors = table.roots[0][inside], table.errors[0][inside]
    upper = roots.imag > 0
    return Polished(np.concatenate([roots, roots[upper].conj()]), np.concatenate([errors, errors[upper]]))


class _Search:
    def __init__(self, system: LinearDelaySystem, polynomial: QuasiPolynomial | None) -> None:
        self._system, self._polynomial = system, polynomial
        self._longest = float(system.delays.max())
        self._rate = float(np.abs(system.matrices.diagonal(0, 1, 2)).max()) or 1 / self._longest

    @cached_property
    def _dense(self) -> DenseDeterminant:
        return DenseDeterminant(self._system)

    def quickly(self, line: float | None, few: int) -> BlockRoots | None:
        if self._polynomial is None:
            return None
        lines = None if line is None else np.array([self._nudged(line, _NUDGES[0])])
        for effort in _QUICK_EFFORTS:
            if line is None or lines is None:
                attempt = rightmost_few(self._polynomial, few, effort, lines)
            else:
                attempt = roots_right_of(self._polynomial, lines, effort)
            lines = attempt.lines
            if attempt.complete[0]:
                return BlockRoots(*_with_conjugates(attempt.found, lines[0]), float(lines[0]), True)
            if not 0 <= attempt.counts[0] <= limits.ROOTS:
                break
        return None

    def carefully(self, line: float | None, few: int) -> BlockRoots:
        region = self._choose_region(few) if line is None else self._region(line)
        if self._is_crowded(region):
            raise too_many_roots(line or 0.0)
        found = Polished(np.empty(0, dtype=complex), np.empty(0))
        for effort, radius in _CAREFUL_EFFORTS:
            if len(found.roots) != region.number:
                found = self._collocate(region, effort, radius)
        return BlockRoots(*found, region.line, len(found.roots) == region.number)

    def _collocate(self, region: Region, effort: float, radius: float) -> Polished:
        system, line = self._system, region.line
        guesses = collocation_guesses(system, line, region.height, effort)
        if effort > 1:  # add the limits of a very long and a very short delay
            extremes = np.linalg.eigvals([system.matrices[0], system.matrices.sum(axis=0)])
            guesses = np.concatenate([guesses, extremes[extremes.imag >= 0]])
        owners = np.zeros(len(guesses), dtype=int)
        polished = pencil_iteration(self._dense, guesses, owners)
        radius *= min(1 / self._longest, region.height + self._rate)
        points = polished.roots[(polished.errors < np.inf) & (polished.roots.real > line - radius)]
        found = _with_conjugates(distinct_roots(polished, owners, 1), line)
        if len(found.roots) == region.number:
            return found
        roots, errors = resolve_clusters(system, points.real + 1j * np.abs(points.imag), radius)
        inside = (roots.real > line) & (errors < np.inf)
        return Polished(roots[inside], errors[inside])

    def _nudged(self, line: float, nudge: float) -> float:
        return line - nudge * min(1 / self._longest, abs(line) + self._rate)

    def _is_crowded(self, region: Region) -> bool:
        return region.number > limits.ROOTS or not region.height * self._longest < MOST_SAMPLES / 4

    def _region(self, line: float) -> Region:
        """The count right of a line a little left of `line`, moved on if it runs through a root."""
        for nudge in _NUDGES:
            region = self._count(self._nudged(line, nudge))
            if region.number != UNKNOWN or self._is_crowded(region):
                break
        return region

    def _count(self, line: float) -> Region:
        lines = np.array([line])
        if self._polynomial is not None:
            heights = self._polynomial.height(lines)
            if (number := int(count_below(self._polynomial, lines, heights)[0])) != UNKNOWN:
                return Region(line, float(heights[0]), number)
        heights = self._dense.height(lines)
        return Region(line, float(heights[0]), int(count_below(self._dense, lines, heights)[0]))

    def _choose_region(self, few: int) -> Region:
        """Step left from the axis until there are a few more roots, and back by halves if there are many."""
        best = axis = self._region(0.0)
        if axis.number == UNKNOWN:
            return axis
        left, step = -np.inf, 1 / self._longest
        for _ in range(_LINES_TRIED):
            region = self._region(max(best.line - step, (best.line + left) / 2))
            extra = region.number - axis.number
            if region.number == UNKNOWN or extra > _PLENTY + 2 * self._system.size:
                left = region.line
            else:
                best, step = region, 1.5 * step
            if best.number > axis.number and (best.number >= axis.number + few or step > 3 / self._longest):
                break
        return best
