"""The roots of one irreducible block, by ever more careful means until their number equals the count."""

from typing import NamedTuple

import numpy as np

from contin import limits
from contin.arrays import Complexes, Floats
from contin.errors import InputError
from contin.linear.blocks import balanced
from contin.linear.caputo import is_fractional
from contin.linear.characteristic import Characteristic
from contin.model.reads import PointDelays
from contin.numerics.linalg import EPSILON
from contin.roots.clusters import identified, resolve_clusters, simple_eigenvalues
from contin.roots.collocation import collocation_guesses
from contin.roots.counting import UNKNOWN, count_below, is_affordable
from contin.roots.dense import DenseDeterminant
from contin.roots.determinant import Determinant
from contin.roots.distinct import distinct_roots, with_conjugates
from contin.roots.multistart import QuickDeterminant, quick_determinant, rightmost_few, roots_right_of
from contin.roots.polishing import Polished, pencil_iteration
from contin.roots.quasipolynomial import expanded
from contin.roots.sheet.search import search_sheet

# A line of our own choosing has no more stable roots than this to its right, unless they are a cluster.
_PLENTY = 40
# Steps grow by half, so this many cover ten decades; a crowd that survives the halvings is a cluster.
_LINES_TRIED, _HALVINGS = 60, 6
# For a sparse system that cannot be counted: how many roots are sought, and within how many e-foldings of
# the longest delay from the axis.
_UNCOUNTED, _NEAR_AXIS = 200, 2.0
# How far left of the line asked for the count is tried, in the system's own unit of rate.
_NUDGES = (1e-8, 1e-4, 3e-3, 0.1)
# The density of starting points in each quick attempt.
_QUICK_EFFORTS = (2.0, 7.0)
# For each careful attempt: the factor on the degree, and the radius of a cluster in the unit of rate.
_CAREFUL_EFFORTS = ((1.0, 0.02), (1.6, 0.07), (2.5, 0.25))


class BlockRoots(NamedTuple):
    """The roots right of `line`, with their conjugates, in any order."""

    roots: Complexes
    errors: Floats
    line: float
    complete: bool


class _Counted(NamedTuple):
    """The region right of a line and below a height."""

    line: float
    height: float
    number: int  # of roots right of the line, or UNKNOWN
    is_affordable: bool  # whether the count could be tried


def search_block(delta: Characteristic, line: float | None, few: int) -> BlockRoots:
    """Every root right of a line just left of `line`; without one, those not stable and about `few` more."""
    if is_fractional(delta):
        return _on_sheet(delta, line, few)
    if delta.is_sparse:
        return _SparseSearch(delta).carefully(line, few)
    if delta.neutral is not None and not delta.reads.longest:
        return _eigenvalues(np.linalg.solve(delta.matrix(0.0, 1), -delta.matrix(0.0)))
    is_delayed = delta.matrices[1:].any()
    polynomial = quick_determinant(delta) if is_delayed else None
    # The delays may also cancel in the determinant.
    if not is_delayed or (polynomial is not None and not polynomial.span[0]):
        return _eigenvalues(delta.matrices[0])
    quick = None if polynomial is None else _quickly(polynomial, line, few)
    return quick or _DenseSearch(delta).carefully(line, few)


def too_many_roots(line: float) -> InputError:
    return InputError(
        f"There are too many characteristic roots right of {line:g} to count and list (the limit is "
        f"{limits.ROOTS:,}, and less for large models). Their number grows with the delays, and "
        "exponentially to the left. Raise min_real, or shorten the delays."
    )


def _on_sheet(delta: Characteristic, line: float | None, few: int) -> BlockRoots:
    _, (found, lines, heights, counts, complete) = search_sheet(delta[None], few, line)[-1]
    if counts[0] > limits.ROOTS or (counts[0] == UNKNOWN and heights[0] * delta.reads.longest > limits.ROOTS):
        raise too_many_roots(line or 0.0)
    return BlockRoots(*with_conjugates(*found, lines[0]), float(lines[0]), bool(complete[0]))


def _eigenvalues(matrix: Floats) -> BlockRoots:
    if len(matrix) == 1:
        return BlockRoots(matrix[0] + 0j, EPSILON * np.abs(matrix[0]), -np.inf, True)
    roots, errors = simple_eigenvalues(matrix)
    if (errors == np.inf).any():
        roots, errors = identified(
            DenseDeterminant(Characteristic(matrix[None], PointDelays(np.zeros(1)))), roots
        )
    return BlockRoots(roots, errors, -np.inf, bool((errors < np.inf).all()))


def _quickly(polynomial: QuickDeterminant, line: float | None, few: int) -> BlockRoots | None:
    lines = (
        None if line is None else line - _NUDGES[0] * np.minimum(1 / polynomial.span, polynomial.rates - line)
    )
    for effort in _QUICK_EFFORTS:
        if line is None or lines is None:
            attempt = rightmost_few(polynomial, few, effort, lines)
        else:
            attempt = roots_right_of(polynomial, lines, effort)
        lines = attempt.lines
        if attempt.complete[0]:
            return BlockRoots(*with_conjugates(*attempt.found, lines[0]), float(lines[0]), True)
        if not 0 <= attempt.counts[0] <= limits.ROOTS:
            break
    return None


class _Search:
    """Count first, then look for that many roots."""

    _determinants: list[Determinant]  # the fastest first
    _stride: float  # how far apart roots are expected to be
    _rate: float  # the size of the roots that do not come from the delays
    _floor = -np.inf  # the leftmost line to choose

    def carefully(self, line: float | None, few: int) -> BlockRoots:
        region = self._choose_region(few) if line is None else self._region(line)
        if region.number > limits.ROOTS:
            raise too_many_roots(line or 0.0)
        found = self._find(region)
        return BlockRoots(*found, region.line, len(found.roots) == region.number)

    def _find(self, region: _Counted) -> Polished:
        raise NotImplementedError

    def _region(self, line: float) -> _Counted:
        """The count right of a line a little left of `line`, moved on if it runs through a root."""
        for nudge in _NUDGES:
            lines = np.array([line - nudge * min(self._stride, self._rate - line)])
            for determinant in self._determinants:
                heights = determinant.height(lines)
                number = int(count_below(determinant, lines, heights)[0])
                region = _Counted(
                    float(lines[0]), float(heights[0]), number, bool(is_affordable(determinant, heights)[0])
                )
                if number != UNKNOWN:
                    return region
            if not region.is_affordable:
                break
        return region

    def _choose_region(self, few: int) -> _Counted:
        """Step left from the axis until there are a few more roots, and back by halves if there are many."""
        best = axis = self._region(0.0)
        crowded, step, halvings = _Counted(-np.inf, np.inf, UNKNOWN, False), self._stride, 0
        for _ in range(0 if axis.number == UNKNOWN else _LINES_TRIED):
            region = self._region(max(best.line - step, (best.line + crowded.line) / 2, self._floor))
            if region.number == UNKNOWN or region.number - axis.number > _PLENTY:
                crowded, halvings = region, halvings + 1
            else:
                best, step = region, 1.5 * step
            if best.number > axis.number and (best.number >= axis.number + few or step > 3 * self._stride):
                break
            if halvings > _HALVINGS and 0 <= crowded.number <= limits.ROOTS:  # a cluster that will not split
                return best if best.number > axis.number else crowded
            if best.line <= self._floor or (halvings > _HALVINGS and self._floor > -np.inf):
                break
        return best


class _DenseSearch(_Search):
    def __init__(self, delta: Characteristic) -> None:
        self._delta, self._dense = delta, DenseDeterminant(delta)
        self._determinants = [*filter(None, [expanded(delta)]), self._dense]
        self._stride, self._floor = 1 / float(delta.reads.longest), float(delta.floors[0])
        self._rate = float(np.abs(balanced(delta).matrices).max())

    def _find(self, region: _Counted) -> Polished:
        if region.number == UNKNOWN and not region.is_affordable:
            raise too_many_roots(region.line)
        region = region._replace(height=min(region.height, self._dense.height(np.array([region.line]))[0]))
        found = Polished(np.empty(0, dtype=complex), np.empty(0))
        for effort, radius in _CAREFUL_EFFORTS:
            if len(found.roots) != region.number:
                found = self._collocate(region, effort, radius * min(self._stride, self._rate - region.line))
        return found

    def _collocate(self, region: _Counted, effort: float, radius: float) -> Polished:
        delta, line = self._delta, region.line
        guesses = collocation_guesses(balanced(delta), line, region.height, effort)
        if effort > 1:  # add the limits of a very long and a very short delay
            extremes = np.linalg.eigvals([delta.matrices[0], delta.matrices.sum(axis=0)])
            guesses = np.concatenate([guesses, extremes[extremes.imag >= 0]])
        owners = np.zeros(len(guesses), dtype=int)
        polished = pencil_iteration(self._dense, guesses, owners)
        points = polished.roots[(polished.errors < np.inf) & (polished.roots.real > line - radius)]
        found = with_conjugates(*distinct_roots(polished, owners, 1, self._dense), line)
        if len(found.roots) == region.number:
            return found
        roots, errors = resolve_clusters(delta, points.real + 1j * np.abs(points.imag), radius)
        return with_conjugates(np.where(errors < np.inf, roots, np.nan), errors, line)


class _SparseSearch(_Search):
    def __init__(self, delta: Characteristic) -> None:
        from contin.roots.sparse import SparseDeterminant

        self._sparse = SparseDeterminant(delta)
        self._determinants = [self._sparse]
        self._stride, self._rate = self._sparse.unit / 2, self._sparse.norm

    def _find(self, region: _Counted) -> Polished:
        from contin.roots.krylov import walk_to_roots

        # Near the axis, a count that costs too much is the fault of the bound: list what can be found.
        if not region.is_affordable and -region.line * self._sparse.longest_delay[0] > _NEAR_AXIS:
            raise too_many_roots(region.line)
        number = _UNCOUNTED if region.number == UNKNOWN else region.number
        return walk_to_roots(self._sparse, region.line, region.height, number)
