"""The roots on the principal sheet, for many systems at once: iterate from many points, then count."""

import numpy as np

from contin.arrays import Complexes, Floats, Ints
from contin.linear.characteristic import Characteristic
from contin.roots.counting import count_below, is_affordable, runs
from contin.roots.distinct import distinct_roots
from contin.roots.multistart import Attempt
from contin.roots.polishing import APART, Polished
from contin.roots.sheet.determinant import SheetDeterminant

# The density of starting points in each attempt; only the systems that failed go on to the next.
_EFFORTS = (1.0, 2.5, 6.0, 15.0)
# In radians of the longest delay: the spacing of starts up the plane, and how high the first ones go.
_SPACING, _FIRST_HEIGHT = 4.0, 20.0
# In the same unit, how much higher than near the axis a line of our own choosing may need a count to go.
_CROWD = 100.0
# In e-foldings of the longest delay: how far left of the first stable root others are worth having, how
# far the line may lie from the last root, and where it lies if there is none.
_WINDOW, _MARGIN, _EMPTY = 1.5, 0.25, 0.5
# The angle at which to start for an eigenvalue whose own root is off the sheet: a delay may bring it in.
_WIDEST = 0.8 * np.pi
# How far a pencil's roots are of use, in log λ and in radians of the longest delay.
_REACH = 1.5
# At unit effort, how often to look for the neighbours of the roots, and for how many of each.
_WALKS, _NEIGHBOURS = 3, 5


def sheet_roots(determinant: SheetDeterminant, heights: Floats, effort: float) -> Polished:
    """A table as of `distinct_roots`, without the roots at zero. It is meant to reach up to `heights`."""
    is_thorough = effort > _EFFORTS[0]
    parts = [_from_eigenvalues(determinant)]
    parts += [] if determinant.has_many_states else [_along_chains(determinant, heights, effort)]
    parts += [_over_decades(determinant, heights, effort)] if is_thorough else []
    parts += (
        [_from_pencils(determinant, heights, effort)] if is_thorough or determinant.has_many_states else []
    )
    guesses, owners = map(np.concatenate, zip(*parts, strict=True))
    usable = np.isfinite(guesses) & (guesses != 0)
    guesses, owners = guesses[usable], owners[usable]
    found = distinct_roots(
        Polished(*determinant.polished(guesses, owners)), owners, len(heights), determinant
    )
    for _ in range(int(_WALKS * effort) if is_thorough or determinant.has_many_states else 0):
        known, found = found, _with_neighbours(determinant, found)
        if np.isfinite(found.roots).sum() <= np.isfinite(known.roots).sum():
            return known
    return found


def _from_pencils(determinant: SheetDeterminant, heights: Floats, effort: float) -> tuple[Complexes, Ints]:
    """All the roots that Δ, taken as linear, has near each of some points up the axis."""
    lags = np.where(determinant.span > 0, determinant.longest_delay, 0.0)
    owners, ranks = runs(np.where(lags > 0, effort**0.5 * (heights * lags + 2), 0).astype(int))
    points = 1j * (ranks + 0.7) / effort**0.5 / lags[owners]
    if effort > _EFFORTS[0]:  # chains run ever further left
        points, owners = (points - _REACH * np.arange(3)[:, None] / lags[owners]).ravel(), np.tile(owners, 3)
    offsets = determinant.offsets(points, owners)
    rows, columns = np.nonzero(
        np.abs(offsets) < np.minimum(_REACH / (np.abs(points) * lags[owners]), _REACH)[:, None]
    )
    return points[rows] * np.exp(offsets[rows, columns]), owners[rows]


def _with_neighbours(determinant: SheetDeterminant, found: Polished) -> Polished:
    """Like patches give roots in clusters. Beside one of them, the pencil shows the next."""
    owners, _ = places = np.nonzero(np.isfinite(found.roots))
    points = found.roots[places] * (1 + 1e-6j)
    offsets = determinant.offsets(points, owners)[:, : _NEIGHBOURS + 1]
    rows, columns = np.nonzero(np.abs(offsets) < 1)
    guesses = points[rows] * np.exp(offsets[rows, columns])
    gaps = np.fmin.reduce(np.abs(found.roots[owners[rows]] / guesses[:, None] - 1), axis=1)
    is_new = gaps > 0.05 * np.abs(offsets[rows, columns])
    roots, errors = determinant.polished(guesses[is_new], added := owners[rows[is_new]])
    both = Polished(np.append(found.roots[places], roots), np.append(found.errors[places], errors))
    return distinct_roots(both, np.append(owners, added), len(found.roots), determinant)


def _from_eigenvalues(determinant: SheetDeterminant) -> tuple[Complexes, Ints]:
    """λ^α is an eigenvalue if the orders are equal, and the delays very short or very long."""
    values, orders = determinant.eigenvalues, determinant.orders
    if determinant.span.any():
        values = np.hstack([values, np.linalg.eigvals(determinant.matrices[:, 0])])
    ends = np.column_stack([orders.min(axis=1), orders.max(axis=1)])
    ends[ends[:, 0] == ends[:, 1], 1] = np.nan
    logarithms = np.log(np.where(values.imag >= 0, values, np.nan))[:, None] / ends[..., None]
    angles = np.abs(logarithms.imag)
    logarithms.imag = np.where(angles < np.pi, angles + 0.02, _WIDEST)
    return np.exp(logarithms).ravel(), np.arange(len(values)).repeat(logarithms[0].size)


def _along_chains(determinant: SheetDeterminant, heights: Floats, effort: float) -> tuple[Complexes, Ints]:
    """Where the delayed terms are as large as λ^α; and twice as far left, for a loop through two states."""
    span = determinant.span
    numbers = np.where(span > 0, effort * (heights * span / _SPACING + 1) + 0.5, 0).astype(int)
    owners, ranks = runs(numbers)
    omegas = (ranks + 0.6) * _SPACING / effort / span[owners]
    gains = np.abs(determinant.matrices[:, 1:]).sum(axis=1).max(axis=(1, 2))[owners]
    reals = np.log(gains / omegas ** determinant.orders.mean(axis=1)[owners]) / span[owners]
    guesses = np.concatenate([reals, np.minimum(2 * reals, 0)]) + 1j * np.tile(omegas, 2)
    return guesses, np.tile(owners, 2)


def _over_decades(determinant: SheetDeterminant, heights: Floats, effort: float) -> tuple[Complexes, Ints]:
    """Points spread evenly in log λ, like the seeds of a sunflower."""
    low = np.log(determinant.origin.radius)
    widths = np.log(np.maximum(determinant.radius(0 * heights), heights)) - low
    densities = effort * np.sqrt(determinant.orders.shape[1]) * determinant.orders.max(axis=1)
    numbers = np.nan_to_num(densities * np.maximum(widths, 1), posinf=0).astype(int) + 1
    owners, ranks = runs(numbers)
    moduli = low[owners] + widths[owners] * (ranks + 0.5) / numbers[owners]
    return np.exp(moduli + 1j * np.pi * (0.618 * ranks % 1)), owners


def search_sheet(delta: Characteristic, few: int, line: float | None = None) -> list[tuple[Ints, Attempt]]:
    """Members of a reduced batch with their roots right of `line`, or else the unstable and `few` more.

    Roots at zero are listed. A member is in several attempts if the earlier were not complete.
    """
    attempts: list[tuple[Ints, Attempt]] = []
    pending: Ints = np.arange(delta.shape[0])
    heights: Floats = np.zeros(len(pending))
    for effort in _EFFORTS:
        determinant = SheetDeterminant(delta[pending])
        span, lines = determinant.span, np.full(len(pending), line or 0.0)
        if line is not None:  # off a root that lies on it
            lines -= 1e-8 * effort**4 * np.minimum(1 / span, determinant.radius(lines) - lines + 1e-100)
        own = determinant.height(lines)
        heights = np.maximum(heights, own)
        heights = np.where(is_affordable(determinant, heights), heights, 0.0)
        found = sheet_roots(determinant, np.maximum(heights, np.where(span, _FIRST_HEIGHT / span, 0)), effort)
        if line is None:
            lines = _after_few(determinant, found, few, is_last=effort == _EFFORTS[-1])
            lines = _short_of_crowds(determinant, lines, own)
        attempts.append((pending, attempt := _counted(determinant, found, lines)))
        pending, heights = pending[~attempt.complete], attempt.heights[~attempt.complete]
        if not len(pending):
            break
    return attempts


def _after_few(determinant: SheetDeterminant, found: Polished, few: int, is_last: bool) -> Floats:
    """A line after about `few` stable roots. The last attempt settles for one that decides stability."""
    reals, unit = found.roots.real, 1 / determinant.span
    stable = np.where(reals < -APART * found.errors, reals, np.nan)
    first = np.fmax.reduce(stable, axis=1)
    is_wanted = (np.isfinite(stable).cumsum(axis=1) <= (few + 1) // 2) & (
        stable > (first - _WINDOW * unit)[:, None]
    )
    final = np.fmin.reduce(np.where(is_wanted, stable, np.nan), axis=1)
    following = np.fmax.reduce(np.where(stable < final[:, None], stable, np.nan), axis=1)
    lines = np.fmax((final + following) / 2, final - _MARGIN * np.minimum(unit, -final))
    lines = np.where(np.isfinite(lines), lines, -_EMPTY * unit)
    if is_last:
        lines = np.fmax(first / 2, -0.1 * _EMPTY * unit)
    return np.where(unit < np.inf, lines, -1.1 * determinant.radius(np.zeros(len(unit))) - 1e-100)


def _short_of_crowds(determinant: SheetDeterminant, lines: Floats, at_axis: Floats) -> Floats:
    """Left of the axis, the height grows as the power 1/α of the delays' factors."""
    span = determinant.span
    while (crowded := (span > 0) & ~((determinant.height(lines) - 2 * at_axis) * span < _CROWD)).any():
        if not (crowded := crowded & (lines * span < -1e-3)).any():
            break
        lines = np.where(crowded, 0.6 * lines, lines)
    return lines


def _counted(determinant: SheetDeterminant, found: Polished, lines: Floats) -> Attempt:
    heights, zeros = determinant.height(lines), determinant.origin.zeros
    counts = count_below(determinant, lines, heights)
    roots = np.where(found.roots.real > lines[:, None], found.roots, np.nan)
    at_zero = np.where(np.arange(zeros.max()) < zeros[:, None], 0.0, np.nan)
    roots, errors = np.hstack([roots, at_zero]), np.hstack([found.errors, at_zero + 1e-300])
    columns = (-roots.real).argsort(axis=1)
    listed = Polished._make(np.take_along_axis(part, columns, axis=1) for part in (roots, errors))
    number = (np.isfinite(roots) * (1 + (roots.imag > 0))).sum(axis=1)
    return Attempt(listed, np.where(determinant.span > 0, lines, -np.inf), heights, counts, number == counts)
