"""Every root right of a line: collocation proposes, Newton's method polishes, the argument principle counts."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from contin import limits
from contin.arrays import Bools, Complexes, Floats
from contin.errors import InputError
from contin.spectrum.clusters import resolve_clusters
from contin.spectrum.collocation import collocation_guesses
from contin.spectrum.counting import MOST_SAMPLES, UNKNOWN, count_below
from contin.spectrum.determinant import DenseDeterminant
from contin.spectrum.polishing import ACCURATE, Polished, newton, pencil_iteration
from contin.spectrum.quasipolynomial import expanded
from contin.spectrum.system import EPSILON, LinearDelaySystem

# Without a line, this many roots are sought, and no more than the second number unless they are unstable.
_FEW, _PLENTY = 6, 40
_LINES_TRIED = 60
# How far left of the line asked for the count is tried, in the system's own unit of rate.
_NUDGES = (1e-7, 1e-4, 3e-3, 0.1)
# For each attempt: the factor on the degree, and the radius of a cluster in the unit of rate.
_ATTEMPTS = ((1.0, 0.01), (1.6, 0.03), (2.5, 0.1))
# Simple roots are distinct if they are this many errors apart.
_APART = 1e3
# A root this many errors from a line is not known to be on either side of it.
_ERROR_MARGIN = 30.0


@dataclass(frozen=True, eq=False)
class Roots:
    """All roots right of `min_real`, which is never above zero; rightmost first, with their conjugates."""

    values: Complexes
    errors: Floats  # bounds on what rounding does to each root
    structural: Bools  # marks the exact zeros that conserved totals give
    min_real: float
    complete: bool  # whether the count confirms that none is missing or doubled

    @property
    def unstable_count(self) -> int:
        return int(np.count_nonzero(self.values.real > self.errors))

    @property
    def marginal(self) -> Bools:
        """Marks the roots, other than structural ones, that are on the imaginary axis to within their error."""
        return np.asarray((np.abs(self.values.real) <= self.errors) & ~self.structural)


class _Region(NamedTuple):
    line: float
    height: float
    number: int  # of roots right of the line, or UNKNOWN


def find_roots(system: LinearDelaySystem, min_real: float | None = None, structural_zeros: int = 0) -> Roots:
    """Every root right of `min_real` or of the imaginary axis; without it, at least the rightmost few.

    Raises InputError if there are more than `limits.ROOTS`.
    """
    line = None if min_real is None else min(min_real, 0.0)
    with np.errstate(all="ignore"):
        parts = [_Block(block).roots(line, structural_zeros) for block in system.blocks()]
    values = np.concatenate([found.roots for found, _, _ in parts])
    errors = _ERROR_MARGIN * np.concatenate([found.errors for found, _, _ in parts])
    order = np.lexsort((-values.imag, np.abs(values.imag), -values.real))
    values, errors = values[order], errors[order]
    structural = np.zeros(len(values), dtype=bool)
    if structural_zeros:
        structural[np.abs(values).argsort()[:structural_zeros]] = True
        values[structural] = 0
    if line is None:
        line = _after_few(values, errors, max(reached for _, reached, _ in parts), _FEW + structural_zeros)
    kept = values.real + errors >= line
    if np.count_nonzero(kept) > limits.ROOTS:
        raise _too_many(line)
    return Roots(values[kept], errors[kept], structural[kept], line, all(sure for _, _, sure in parts))


def _after_few(values: Complexes, errors: Floats, reached: float, few: int) -> float:
    """A line in the first gap after the rightmost few roots and left of the axis, or else `reached`."""
    reals = values.real
    gaps = np.flatnonzero((reals[:-1] - reals[1:] > errors[:-1] + errors[1:]) & (reals[:-1] < -errors[:-1]))
    gaps = gaps[gaps >= few - 1]
    return max(reached, float(reals[gaps[0]] + reals[gaps[0] + 1]) / 2) if len(gaps) else reached


def _too_many(line: float) -> InputError:
    return InputError(
        f"There are too many characteristic roots right of {line:g}: the limit is {limits.ROOTS:,}, and their "
        "number grows exponentially to the left. Raise min_real or leave it out, or shorten the delays."
    )


class _Block:
    """The search in one irreducible block."""

    def __init__(self, system: LinearDelaySystem) -> None:
        self.system, self.polynomial = system, expanded(system)
        self.longest = float(system.delays.max())
        self._dense: DenseDeterminant | None = None

    @property
    def dense(self) -> DenseDeterminant:
        self._dense = self._dense or DenseDeterminant(self.system)
        return self._dense

    def roots(self, line: float | None, zeros: int) -> tuple[Polished, float, bool]:
        """The roots, the line that they are right of, and whether they are complete."""
        if not self.longest or (self.polynomial is not None and not self.polynomial.span[0]):
            return self._finite_spectrum(), -np.inf, True
        region = self._choose_region(_FEW + zeros) if line is None else self._region(line)
        if self._is_crowded(region):
            raise _too_many(line or 0.0)
        found = self._search(region)
        return found, region.line, len(found.roots) == region.number

    def _finite_spectrum(self) -> Polished:
        undelayed = self.system.matrices[0]
        if self.system.size == 1:
            return Polished(undelayed[0] + 0j, EPSILON * np.abs(undelayed[0]))
        return resolve_eigenvalues(LinearDelaySystem(undelayed[None], [0.0]))

    def _is_crowded(self, region: _Region) -> bool:
        return region.number > limits.ROOTS or not region.height * self.longest < MOST_SAMPLES / 4

    def _unit(self, rate: float) -> float:
        """The distance over which Δ changes appreciably."""
        return min(1 / self.longest, rate)

    def _region(self, line: float) -> _Region:
        """The count right of a line a little left of `line`, moved on if it runs through a root."""
        unit = self._unit(abs(line) + float(np.abs(self.system.matrices).max()))
        for nudge in _NUDGES:
            region = self._count(line - nudge * unit)
            if region.number != UNKNOWN or self._is_crowded(region):
                break
        return region

    def _count(self, line: float) -> _Region:
        lines = np.array([line])
        if self.polynomial is not None:
            heights = self.polynomial.height(lines)
            if (number := int(count_below(self.polynomial, lines, heights)[0])) != UNKNOWN:
                return _Region(line, float(heights[0]), number)
        heights = self.dense.height(lines)
        return _Region(line, float(heights[0]), int(count_below(self.dense, lines, heights)[0]))

    def _choose_region(self, few: int) -> _Region:
        """Step left until there are a few roots, and back by bisection if there are then very many."""
        right, left, step = 0.0, -np.inf, 1 / self.longest
        best: _Region | None = None
        for _ in range(_LINES_TRIED):
            region = self._region(right - step if left == -np.inf else (left + right) / 2)
            if region.number == UNKNOWN or region.number > _PLENTY + 2 * self.system.size:
                if best is None and (best := self._region(0.0)).number > _PLENTY:
                    return best
                if (
                    best.number
                    and region.number != UNKNOWN
                    and not self._is_crowded(region)
                    and left > -np.inf
                ):
                    return best
                left = region.line
            else:
                best, right, step = region, region.line, 1.5 * step
                if region.number >= few or (region.number and (left > -np.inf or step > 3 / self.longest)):
                    break
        return best or region

    def _search(self, region: _Region) -> Polished:
        best = Polished(np.empty(0, dtype=complex), np.empty(0))
        for effort, radius in _ATTEMPTS:
            if len(best.roots) == region.number:
                break
            guesses = collocation_guesses(self.system, region.line, region.height, effort)
            owners = np.zeros(len(guesses), dtype=int)
            if self.polynomial is not None:
                found = _simple_roots(newton(self.polynomial, guesses, owners), region.line)
                if (
                    len(found.roots) == region.number
                    and (found.errors < ACCURATE * np.abs(found.roots)).all()
                ):
                    return found
            if effort > 1:  # the limits of a very long and a very short delay
                extremes = np.linalg.eigvals([self.system.matrices[0], self.system.matrices.sum(axis=0)])
                guesses = np.concatenate([guesses, extremes[extremes.imag >= 0]])
            polished = pencil_iteration(self.dense, guesses, np.zeros(len(guesses), dtype=int))
            found = _simple_roots(polished, region.line)
            if len(found.roots) != region.number:
                points = polished.roots[polished.errors < np.inf]
                radius *= self._unit(region.height)
                points = points[points.real > region.line - radius]
                roots, errors = resolve_clusters(self.system, points.real + 1j * np.abs(points.imag), radius)
                inside = (roots.real > region.line) & (errors < np.inf)
                found = Polished(roots[inside], errors[inside])
            best = found
        return best


def resolve_eigenvalues(system: LinearDelaySystem) -> Polished:
    from contin.spectrum.clusters import _identified

    return _identified(DenseDeterminant(system), np.linalg.eigvals(system.matrices[0]).astype(complex))


def _simple_roots(polished: Polished, line: float) -> Polished:
    """The distinct roots right of the line, each once, and their conjugates."""
    inside = (polished.roots.real > line) & (polished.errors < np.inf)
    roots, errors = polished.roots[inside], polished.errors[inside]
    heights = np.abs(roots.imag)
    roots.imag = np.where(heights > _APART * errors, heights, 0.0)
    same = np.abs(roots[:, None] - roots) <= _APART * (errors[:, None] + errors)
    first = ~np.tril(same, -1).any(axis=1)
    upper = first & (roots.imag > 0)
    return Polished(
        np.concatenate([roots[first], roots[upper].conj()]), np.concatenate([errors[first], errors[upper]])
    )
