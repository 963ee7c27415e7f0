"""The number of roots right of a line, by the argument principle.

As λ climbs the line from the real axis to infinity, arg det Δ grows by π(n/2 - N), where N roots lie to its
right (Stépán, Retarded Dynamical Systems, 1989). Above the height of all those roots the growth
is known in closed form; below, it is summed over samples.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from contin.arrays import Bools, Complexes, Floats, Ints
from contin.linear.blocks import reduced
from contin.linear.characteristic import Characteristic
from contin.numerics.linalg import EPSILON, logarithm
from contin.roots.dense import matrix_determinant
from contin.roots.determinant import Determinant, Samples
from contin.roots.modal import modal
from contin.roots.quasipolynomial import expanded
from contin.roots.sheet.determinant import SheetDeterminant, SlitContour, sheet

UNKNOWN = -1

# The first samples are this many radians of the longest delay apart, so that no oscillation is aliased.
_FIRST_SPACING = 1.0
# One system starts with more samples, since a further pass costs it more than they do.
_FEWEST_ALONE, _FEWEST_IN_BATCH = 32, 8
# The most that h²|(f'/f)'| may be on a segment of length h. One root beside the segment makes it 4 or more.
_MOST_BEND = 1.0
# How far the trapezoidal rule on f'/f may miss the change of log f.
_MOST_MISMATCH = 0.25
# Of one segment in one pass: more would be wasted on its parts that are far from the root.
_MOST_PIECES = 12
# Where rounding is this share of f, a root may lie on either side of the line.
_MOST_NOISE = 0.01
# Each pass splits a segment in three or more, so this many reach rounding.
_MOST_PASSES = 40
# The share of the allowed samples that the first pass may take.
_FIRST_SHARE = 0.25


def count_roots(delta: Characteristic, right_of: float) -> int | None:
    """The number of roots with Re λ > `right_of`, with multiplicities.

    None if it cannot be established: a root lies on the line to within rounding, or there are far too many.
    """
    count = int(count_roots_batch(delta, right_of)[0])
    return None if count == UNKNOWN else count


def count_roots_batch(delta: Characteristic, right_of: Any) -> Ints:
    """`count_roots` for each of a batch, with one line for all or one each; UNKNOWN (-1) in place of None."""
    delta = reduced(delta)
    lines = np.zeros(delta.shape or 1) + right_of
    counts = np.full(len(lines), UNKNOWN)
    with np.errstate(all="ignore"):
        if (polynomial := modal(delta) or expanded(delta)) is not None:
            counts = count_below(polynomial, lines, polynomial.height(lines))
        if (failed := counts == UNKNOWN).any():
            rest = delta if failed.all() else delta[failed]
            determinant = sheet(rest) or matrix_determinant(rest)
            heights = determinant.height(lines[failed])
            counts[failed] = count_below(determinant, lines[failed], heights)
    return counts


def root_heights(delta: Characteristic, right_of: Any) -> Floats:
    """Bounds on |Im λ| over the roots of each of a batch right of a line: one for all, or one each."""
    with np.errstate(all="ignore"):
        delta = reduced(delta)
        determinant = modal(delta) or expanded(delta) or sheet(delta) or matrix_determinant(delta)
        return determinant.height(np.zeros(delta.shape or 1) + right_of)


def root_height(delta: Characteristic, right_of: float) -> float:
    return float(root_heights(delta, right_of)[0])


def is_affordable(determinant: Determinant, heights: Floats) -> Bools:
    return np.asarray(heights * determinant.span < _FIRST_SHARE * _FIRST_SPACING * determinant.most_samples)


def count_below(
    determinant: Determinant, lines: Floats, heights: Floats, known: Complexes | None = None
) -> Ints:
    """The counts, given bounds on the height of the roots right of each line.

    `known` (R, B) may hold roots whose errors are far below their distance from the line, and points well
    away from it. Their share of the phase is taken in closed form, which leaves a smoother f to sample.
    """
    if isinstance(determinant, SheetDeterminant):
        return _count_on_sheet(determinant, lines, heights)

    def sample(omegas: Floats, owners: Ints) -> Samples:
        points = lines[owners] + 1j * omegas
        samples = determinant.sample(points, owners)
        if known is None:
            return samples
        inverses = 1 / (points - (known if len(lines) == 1 else known.take(owners, axis=1)))
        divided = samples.logarithm + logarithm(np.multiply.reduce(inverses * heights[owners]))
        return Samples(divided, samples.log_slope - np.add.reduce(inverses), samples.noise)

    fewest = _FEWEST_ALONE if len(lines) == 1 else _FEWEST_IN_BATCH
    numbers = np.where(
        is_affordable(determinant, heights), heights * determinant.span / _FIRST_SPACING + fewest, 0
    )
    if not numbers.any():
        return np.full(len(lines), UNKNOWN)
    growth, tops = _phase_growth(sample, heights, numbers.astype(int), determinant.most_samples)
    corners = lines + 1j * heights
    if known is not None:
        offsets = corners - known
        ratios = offsets / (lines - known)
        growth += np.add.reduce(np.arctan2(ratios.imag, ratios.real))
        tops.imag += np.add.reduce(np.arctan2(offsets.imag, offsets.real))
    return _whole((determinant.corner_phase(corners, tops) - growth) / np.pi)


def _count_on_sheet(determinant: SheetDeterminant, lines: Floats, heights: Floats) -> Ints:
    """With Caputo derivatives the contour also runs along the cut, and round the origin."""
    contour = SlitContour(determinant, lines, heights)
    is_usable = is_affordable(determinant, heights) & np.isfinite(contour.lengths).reshape(3, -1).all(axis=0)
    if not is_usable.any():
        return np.full(len(lines), UNKNOWN)
    numbers = np.where(np.tile(is_usable, 3), contour.lengths / _FIRST_SPACING + _FEWEST_IN_BATCH, 0)
    growth, _ = _phase_growth(contour.sample, contour.lengths, numbers.astype(int), determinant.most_samples)
    corners = lines + 1j * heights
    return _whole((determinant.corner_phase(corners, corners) - contour.growth(growth)) / np.pi)


def _whole(counts: Floats) -> Ints:
    whole = np.rint(counts)
    return np.where((np.abs(counts - whole) < 0.1) & (whole >= 0), whole, UNKNOWN).astype(int)


def _phase_growth(
    sample: Callable[[Floats, Ints], Samples], heights: Floats, numbers: Ints, most: int
) -> tuple[Floats, Complexes]:
    """The growth of arg f up each line to its height, NaN where it is not established; and log f at the top.

    The samples of all systems lie in one array, in order. Segments are split until each is smooth.
    """
    systems = len(heights)
    growth = np.full(systems, np.nan)
    owners, ranks = runs(numbers)
    omegas = ranks * (heights / (numbers - 1))[owners]
    samples = sample(omegas, owners)
    tops = samples.logarithm[numbers.cumsum() - 1]
    for _ in range(_MOST_PASSES):
        lengths = omegas[1:] - omegas[:-1]
        turns, pieces = _judge_segments(samples, lengths, owners[1:] == owners[:-1])
        numbers[owners[~(samples.noise < _MOST_NOISE)]] = 0
        added = np.bincount(owners[1:], pieces - 1, systems)
        np.copyto(growth, np.bincount(owners[1:], turns, systems), where=(added == 0) & (numbers > 0))
        if not added.any():
            break
        numbers[owners[1:][(pieces > 1) & (lengths < 64 * EPSILON * omegas[1:])]] = 0
        numbers = (numbers + added).astype(int) * ((added > 0) & (numbers > 0) & (numbers + added < most))
        if not numbers.any():
            break
        pieces = np.concatenate([pieces, [1]]) * (numbers > 0)[owners]
        parents, ranks = runs(pieces)
        omegas = omegas[parents] + ranks * (np.concatenate([lengths, [0]]) / pieces)[parents]
        owners, (fresh,) = owners[parents], ranks.nonzero()
        samples = Samples._make(column[parents] for column in samples)
        for column, values in zip(samples, sample(omegas[fresh], owners[fresh]), strict=True):
            column[fresh] = values
    return growth, tops


def _judge_segments(samples: Samples, lengths: Floats, joined: Bools) -> tuple[Floats, Ints]:
    """The turn of arg f over each segment, and into how many pieces to split it before trusting that.

    Phases alone would miss a full turn, such as a double root beside a segment makes. But each root adds a
    pole to f'/f, which bends it. The neighbours' bend counts too, so that roots there cannot mask one here.
    """
    slopes = samples.log_slope
    change = samples.logarithm[1:] - samples.logarithm[:-1]
    mismatch = change - 0.5j * lengths * (slopes[1:] + slopes[:-1])
    wraps = 2 * np.pi * np.rint(mismatch.imag / (2 * np.pi))
    mismatch.imag -= wraps
    bends = np.zeros(len(lengths) + 2)
    np.divide(np.abs(slopes[1:] - slopes[:-1]), lengths, out=bends[1:-1], where=joined)
    bend = np.maximum(np.maximum(bends[2:], bends[:-2]), bends[1:-1])
    excess = np.maximum(lengths * np.sqrt(bend / _MOST_BEND), np.abs(mismatch) / _MOST_MISMATCH)
    pieces = np.where((excess <= 1) | ~joined, 1, np.fmin(2 * excess + 1, _MOST_PIECES).astype(int))
    return np.where(joined, change.imag - wraps, 0.0), pieces


def runs(lengths: Ints) -> tuple[Ints, Ints]:
    """For runs of these lengths laid end to end: the run of each place, and its rank within the run."""
    if len(lengths) == 1:
        return np.zeros(lengths[0], dtype=int), np.arange(lengths[0])
    owners = np.arange(len(lengths)).repeat(lengths)
    return owners, np.arange(len(owners)) - (lengths.cumsum() - lengths)[owners]
