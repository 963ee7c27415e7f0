"""The number of roots right of a line, by the argument principle.

As λ climbs the line from the real axis to infinity, arg det Δ grows by π(n/2 - N), where N roots lie to its
right (Stépán, Retarded Dynamical Systems, 1989, theorem 2.15). Above the height of all those roots the growth
is known in closed form; below, it is summed over samples.
"""

from typing import Any

import numpy as np

from contin.arrays import Bools, Floats, Ints
from contin.spectrum.determinant import DenseDeterminant, Determinant, Samples
from contin.spectrum.quasipolynomial import expanded
from contin.spectrum.system import EPSILON, LinearDelaySystem

UNKNOWN = -1

# The first samples are this many radians of the longest delay apart, so that no oscillation is aliased.
_FIRST_SPACING = 1.0
# One system starts with more samples, since a further pass costs it more than they do.
_FEWEST_ALONE, _FEWEST_IN_BATCH = 96, 10
# The most that h²|(f'/f)'| may be on a segment of length h. One root beside the segment makes it 4 or more.
_MOST_BEND = 1.0
# How far the trapezoidal rule on f'/f may miss the change of log f.
_MOST_MISMATCH = 0.25
_MOST_PIECES = 12
# Where rounding is this share of f, a root may lie on either side of the line.
_MOST_NOISE = 0.01
_MOST_PASSES = 40
MOST_SAMPLES = 400_000


def count_roots(system: LinearDelaySystem, right_of: float) -> int | None:
    """The number of roots with Re λ > `right_of`, with multiplicities.

    None if it cannot be established: a root lies on the line to within rounding, or there are far too many.
    """
    count = int(count_roots_batch(system, right_of)[0])
    return None if count == UNKNOWN else count


def count_roots_batch(systems: LinearDelaySystem, right_of: Any) -> Ints:
    """`count_roots` for each of a batch, with one line for all or one each; UNKNOWN (-1) in place of None."""
    reduced = systems.reduced
    lines = np.zeros(reduced.delays.shape[:-1] or 1) + right_of
    counts = np.full(len(lines), UNKNOWN)
    with np.errstate(all="ignore"):
        if (polynomial := expanded(reduced)) is not None:
            counts = count_below(polynomial, lines, polynomial.height(lines))
        if (failed := counts == UNKNOWN).any():
            determinant = DenseDeterminant(reduced if failed.all() else reduced[failed])
            heights = determinant.height(lines[failed])
            counts[failed] = count_below(determinant, lines[failed], heights)
    return counts


def count_below(determinant: Determinant, lines: Floats, heights: Floats) -> Ints:
    """The counts, given bounds on the height of the roots right of each line."""
    growth = _phase_growth(determinant, lines, heights)
    counts = (determinant.corner_phase(lines + 1j * heights) - growth) / np.pi
    whole = counts.round()
    return np.where((np.abs(counts - whole) < 0.1) & (whole >= 0), whole, UNKNOWN).astype(int)


def _phase_growth(determinant: Determinant, lines: Floats, heights: Floats) -> Floats:
    """The growth of arg f up each line from the real axis to its height; NaN where it is not established.

    The samples of all systems lie in one array, in order. Segments are split until each is smooth.
    """
    growth = np.full(len(lines), np.nan)
    fewest = _FEWEST_ALONE if len(lines) == 1 else _FEWEST_IN_BATCH
    wanted = heights * determinant.span / _FIRST_SPACING + fewest
    numbers = np.where(wanted < MOST_SAMPLES, wanted, 0).astype(int)
    owners, ranks = _runs(numbers)
    omegas = ranks * (heights / (numbers - 1))[owners]
    samples = determinant.sample(lines[owners] + 1j * omegas, owners)
    for _ in range(_MOST_PASSES):
        if not len(owners):
            break
        joined = owners[1:] == owners[:-1]
        lengths = omegas[1:] - omegas[:-1]
        turns, pieces = _judge_segments(samples, lengths, joined)
        lost = np.zeros(len(lines), dtype=bool)
        lost[owners[~(samples.noise < _MOST_NOISE)]] = True
        added = np.bincount(owners[1:], pieces - 1, len(lines))
        finished = (added == 0) & (numbers > 0) & ~lost
        growth[finished] = np.bincount(owners[1:], turns, len(lines))[finished]
        if finished.all():
            break
        lost[owners[1:][(pieces > 1) & (lengths < 64 * EPSILON * omegas[1:])]] = True
        numbers = (numbers + added) * ((added > 0) & ~lost & (numbers + added < MOST_SAMPLES))
        pieces = np.append(pieces, 1) * (numbers > 0)[owners]
        parents, ranks = _runs(pieces)
        omegas = omegas[parents] + ranks * (np.append(lengths, 0) / pieces)[parents]
        owners, fresh = owners[parents], np.flatnonzero(ranks)
        samples = Samples(*(column[parents] for column in samples))
        fresh_samples = determinant.sample(lines[owners[fresh]] + 1j * omegas[fresh], owners[fresh])
        for column, values in zip(samples, fresh_samples, strict=True):
            column[fresh] = values
    return growth


def _judge_segments(samples: Samples, lengths: Floats, joined: Bools) -> tuple[Floats, Ints]:
    """The turn of arg f over each segment, and into how many pieces to split it before trusting that.

    Phases alone would miss a full turn, such as a double root beside a segment makes. But each root adds a pole
    to f'/f, which bends it. The bend of the neighbours counts too, so that roots there cannot mask one here.
    """
    slopes = samples.log_slope
    predicted = 0.5j * lengths * (slopes[1:] + slopes[:-1])
    mismatch = samples.logarithm[1:] - samples.logarithm[:-1] - predicted
    mismatch.imag -= 2 * np.pi * (mismatch.imag / (2 * np.pi)).round()
    bends = np.zeros(len(lengths) + 2)
    np.divide(np.abs(slopes[1:] - slopes[:-1]), lengths, out=bends[1:-1], where=joined)
    bend = np.maximum(np.maximum(bends[2:], bends[:-2]), bends[1:-1])
    excess = np.maximum(lengths * np.sqrt(bend / _MOST_BEND), np.abs(mismatch) / _MOST_MISMATCH)
    pieces = np.where(joined & ~(excess <= 1), np.fmin(2 * excess + 1, _MOST_PIECES), 1).astype(int)
    return np.where(joined, predicted.imag + mismatch.imag, 0.0), pieces


def _runs(lengths: Ints) -> tuple[Ints, Ints]:
    """For runs of these lengths laid end to end: the run of each place, and its rank within the run."""
    runs = np.arange(len(lengths)).repeat(lengths)
    return runs, np.arange(len(runs)) - (lengths.cumsum() - lengths)[runs]
