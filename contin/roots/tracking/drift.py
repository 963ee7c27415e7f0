"""A bound on the motion of the roots that are not listed.

Let g be det Δ with the listed roots divided out. A root of g reaches the imaginary axis only once g has
changed there by its own size (Rouché's theorem). The *drift* is the largest |∂ log g/∂s| on the axis.
"""

from typing import NamedTuple

import numpy as np

from contin.arrays import Complexes, Floats, Ints
from contin.roots.counting import runs
from contin.roots.tracking.neighbours import nearby
from contin.roots.tracking.systems import MovingSystems

# Samples up the axis: enough to see a quotient without roots, and as many as a count of limits.ROOTS takes.
_FEWEST_FREQUENCIES, _MOST_FREQUENCIES = 8, 20_000
# Roots divided out at each sample. Those further off only add a smooth term, which errs on the safe side.
_DIVIDED_OUT = 16
# Under a shallow strip, samples this many radians of the longest delay apart are tried first, if they are
# this many times fewer.
_COARSE_SPACING, _WORTH_TRYING = 0.2, 3
# A root of g within a spacing of a sample adds 1 or more to spacing·|g'/g| there.
_MOST_CHANGE = 0.6
# What is left of a rate that the listed roots explain in full. It matters where all of Δ but λ vanishes.
_ROUNDING = 1e-14


class Listed(NamedTuple):
    """The fields of `Snapshots` that have these names."""

    roots: Complexes
    multiplicities: Ints
    speeds: Complexes
    depths: Floats
    heights: Floats
    stretches: Floats


def drifts_of(systems: MovingSystems, listed: Listed) -> tuple[Floats, Floats]:
    """At fixed λ, and at fixed λ·lag.

    As g has no root within the depth of the axis, samples that far apart resolve it. Fewer will do where they
    show that its roots are further off.
    """
    numbers = _numbers(listed.heights / listed.depths)
    if (sheet := systems.sheet) is not None:
        drifts = _sampled_on_sheet(systems, listed, numbers, sheet.origin.radius)
        return drifts, drifts.copy()
    coarse = _numbers(listed.heights * systems.lags / _COARSE_SPACING)
    is_coarse = (_WORTH_TRYING * coarse < numbers) & (not systems.is_sparse)
    drifts, stretched, changes = _sampled(systems, listed, np.where(is_coarse, coarse, numbers))
    if len(rows := np.flatnonzero(is_coarse & ~(changes < _MOST_CHANGE))):
        again = Listed._make(field[rows] for field in listed)
        drifts[rows], stretched[rows], _ = _sampled(systems[rows], again, numbers[rows])
    return drifts, stretched


def _numbers(spacings: Floats) -> Ints:
    return np.asarray(np.fmin(np.fmax(spacings, 0) + _FEWEST_FREQUENCIES, _MOST_FREQUENCIES), dtype=int)


def _sampled(systems: MovingSystems, listed: Listed, numbers: Ints) -> tuple[Floats, Floats, Floats]:
    """Both drifts, and the most that log g changes from one sample to the next."""
    roots, multiplicities, speeds, depths, heights, stretches = listed
    (owners, ranks), spacings = runs(numbers), heights / (numbers - 1)
    points = 1j * spacings[owners] * (ranks + 0.382)  # never at zero, where roots gather
    places = owners[:, None], nearby(roots, owners, points, _DIVIDED_OUT)
    # Each entry stands with its mirror image, so a real root counts half. Padding counts for nothing.
    weights = np.where(roots.imag == 0, multiplicities / 2, multiplicities)[places]
    roots = np.where(np.isnan(roots), -depths[:, None], roots)
    near = roots[places]
    gaps = points[:, None] - near
    poles, mirrored = weights / gaps, weights / (points[:, None] - near.conj())
    is_cancellation = np.abs(gaps).min(axis=1) < 1e-2 * np.minimum(depths, heights / numbers)[owners]

    def largest(rates: Complexes, rounding: Floats | float = 0.0) -> Floats:
        sizes = np.where(is_cancellation, 0, np.fmax(np.abs(rates) - rounding, 0))
        return np.maximum.reduceat(sizes, numbers.cumsum() - numbers)

    by_root, by_position = systems.log_slopes(owners, points)
    motions, rounding = speeds[places], _ROUNDING * np.abs(by_position)
    by_position = by_position + (motions * poles + motions.conj() * mirrored).sum(axis=1)
    by_root = by_root - (poles + mirrored).sum(axis=1)
    drifts = largest(by_position, rounding)
    if not stretches.any():
        return drifts, drifts.copy(), spacings * largest(by_root)
    # Each factor that is divided out grows with the unit of time.
    stretched = by_position - stretches[owners] * (points * by_root + 2 * weights.sum(axis=1))
    return drifts, largest(stretched, rounding), spacings * largest(by_root)


def _sampled_on_sheet(systems: MovingSystems, listed: Listed, numbers: Ints, lowest: Floats) -> Floats:
    """With Caputo derivatives: by decades from the `lowest` frequency, and with the real roots left in g.

    g(0) vanishes as a real root comes or goes. But no pair can cross where Im g keeps its sign, so up to the
    first zero of Im g its drift serves too.
    """
    spacings = listed.heights / (numbers - 1)
    below = np.nan_to_num(np.log(spacings / lowest)).clip(1, None).astype(int) + 1
    owners, ranks = runs(numbers + below)
    points = 1j * spacings[owners] * np.logaddexp(0, ranks - below[owners] - 0.382)
    places = owners[:, None], nearby(listed.roots, owners, points, _DIVIDED_OUT)
    weights = (listed.multiplicities * (listed.roots.imag > 0))[places]
    near = np.where(weights, listed.roots[places], 1j * points[:, None])
    gaps, mirrored, motions = points[:, None] - near, points[:, None] - near.conj(), listed.speeds[places]
    phases, rates = systems.phases(owners, points)
    phases = phases - (weights * np.angle(gaps * mirrored)).sum(axis=1)
    rates = rates + (weights * (motions / gaps + motions.conj() / mirrored)).sum(axis=1)
    sines, firsts = np.sin(phases), np.flatnonzero(ranks == 0)
    turned = (sines * sines[firsts][owners] <= 0).cumsum()
    # A zero lies beyond the next sample.
    is_early = np.append(turned[1:], turned[-1]) == (turned - (sines == 0))[firsts][owners]
    sizes = np.fmin(
        np.abs(rates), np.where(is_early, np.abs(rates.real + rates.imag / np.tan(phases)), np.inf)
    )
    is_cancellation = np.abs(gaps).min(axis=1) < 1e-2 * np.minimum(spacings[owners], points.imag)
    return np.maximum.reduceat(np.where(is_cancellation, 0, np.nan_to_num(sizes)), firsts)
