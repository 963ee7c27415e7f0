"""A first try, for any number of systems at once: iterate from many starting points, then count.

It takes small systems, and those with modes. When the count agrees, no eigenvalue problem is needed. It fails
at repeated roots of one mode or polynomial, and at times by chance.
"""

from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from contin.arrays import Bools, Complexes, Floats, Ints
from contin.linear.characteristic import Characteristic
from contin.roots.counting import count_below, is_affordable, runs
from contin.roots.determinant import Determinant, SmoothFunctions
from contin.roots.distinct import distinct_roots
from contin.roots.modal import ModalDeterminant, modal
from contin.roots.polishing import APART, Polished, halley
from contin.roots.quasipolynomial import QuasiPolynomial, expanded

QuickDeterminant: TypeAlias = QuasiPolynomial | ModalDeterminant

# In radians and e-foldings of the longest delay: the spacing of the starting points up the plane, where roots
# are about 2π apart; the slope of their curve; the radius of the disc. Tuned on epidemic and random systems.
_SPACING, _CHAIN_SLOPE, _DISC_RADIUS = 5.0, 0.6, 6.0
_DISC_STARTS = 6  # at unit effort: about one for each root that the disc can hold
# In radians of the longest delay, how high the rightmost roots are sought at unit effort.
_FIRST_HEIGHT = 40.0
# In the same unit, a height below which roots are too many for all to have been missed by chance.
_CROWDED = 400.0
# Above the hasty effort, close pairs of roots are expected, to which the iteration at first converges slowly.
_HASTY, _ITERATIONS, _ITERATIONS_FOR_TWINS = 2.0, 6, 14
# In a batch one straggler costs a whole further attempt, so it is given longer.
_ITERATIONS_IN_BATCH = 8
# In e-foldings of the longest delay: how far left of the first stable root others are worth having,
# and how far the line may lie from the last root.
_WINDOW, _MARGIN = 4.0, 0.25
# Of systems in a row, one in so many is searched, and passes on so many more roots than are wanted.
_STRIDE, _PASSED_ON = 5, 3
# How many of the roots nearest to the line smooth the count, of one system and of each of a batch.
_SMOOTHING_ALONE, _SMOOTHING_IN_BATCH = 16, 4


class Attempt(NamedTuple):
    """For B systems. The roots have shape (B, R): rightmost first, Im λ ≥ 0, padded with NaN."""

    found: Polished
    lines: Floats
    heights: Floats
    counts: Ints
    complete: Bools


def quick_determinant(delta: Characteristic) -> QuickDeterminant | None:
    """Of a reduced system or batch, if it has one that can be searched in this way."""
    return modal(delta) or expanded(delta)


def roots_right_of(polynomial: QuickDeterminant, lines: Floats, effort: float) -> Attempt:
    heights = polynomial.height(lines)
    searched = np.where(is_affordable(polynomial, heights), heights, 1 / polynomial.span)
    return _checked(polynomial, multistart_roots(polynomial, lines, searched, effort), lines, heights)


def rightmost_few(
    polynomial: QuickDeterminant,
    few: int,
    effort: float,
    depths: Floats | None = None,
    in_row: bool = False,
    hints: Complexes | None = None,
) -> Attempt:
    """Search as far left as `depths`, and check the rightmost few of the roots that turn up.

    Systems `in_row` are each like the next, as on a grid. `hints` (B, R) are further starts, or NaN.
    """
    if depths is None:
        depths = -min(1 + few / 2, _WINDOW) / np.where(polynomial.span > 0, polynomial.span, np.inf)
    depths = np.fmax(depths, getattr(polynomial, "floors", -np.inf))
    # A little height will do at first: once roots are known the line moves right, and the bound falls.
    spans = polynomial.longest_delay if isinstance(polynomial, ModalDeterminant) else polynomial.span
    heights = np.minimum(polynomial.height(depths), _FIRST_HEIGHT * effort**2 / spans)
    if in_row and isinstance(polynomial, QuasiPolynomial):
        found = _from_neighbours(polynomial, depths, heights, effort, few)
    elif isinstance(polynomial, QuasiPolynomial):
        found = _from_starts(polynomial, depths, heights, effort, hints=hints)
    else:
        found = multistart_roots(polynomial, depths, heights, effort)
    return checked_few(polynomial, found, few, depths)


def checked_few(determinant: Determinant, found: Polished, few: int, depths: Floats) -> Attempt:
    """Draw each line after about `few` stable roots, or else left of `depths`; then count."""
    reals, members = found.roots.real, np.arange(len(depths))
    stable = reals < -APART * found.errors
    first_stable = stable.argmax(axis=1)
    unit = np.where(determinant.span > 0, 1 / determinant.span, np.fmax.reduce(np.abs(found.roots), axis=1))
    weights = stable * (1 + (found.roots.imag > 0))
    within = reals > (reals[members, first_stable] - _WINDOW * unit)[:, None]
    last = np.maximum(((weights.cumsum(axis=1) - weights < few) & within).sum(axis=1) - 1, first_stable)
    # All copies of a repeated root.
    last = (reals >= (reals - APART * found.errors)[members, last, None]).sum(axis=1) - 1
    final = reals[members, last]
    # The spread of the stable roots also limits the margin, for the sake of almost vertical chains.
    spread = reals[members, first_stable] - final
    beyond = np.fmin(
        final - reals[members, last + 1],
        np.where(spread > APART * found.errors[members, last], spread, np.nan),
    )
    margins = np.fmin(beyond / 2, _MARGIN * unit)
    lines = np.where(stable.any(axis=1), final - margins, 2 * depths - unit)
    lines = np.fmax(lines, floors := getattr(determinant, "floors", -np.inf))
    heights = determinant.height(lines)
    # Nothing is found where an expansion has lost its digits, as when two states exchange fast.
    is_futile = ~stable.any(axis=1) & (heights * determinant.span > _CROWDED)
    attempt = _checked(determinant, found, lines, np.where(is_futile, np.inf, heights))
    return attempt._replace(complete=attempt.complete & (stable.any(axis=1) | (lines == floors)))


def multistart_roots(polynomial: QuickDeterminant, lines: Floats, heights: Floats, effort: float) -> Polished:
    """A table as of `distinct_roots`. A root that several modes share is there once for each."""
    if isinstance(polynomial, QuasiPolynomial):
        return _from_starts(polynomial, lines, heights, effort)
    modes = len(polynomial.each_mode.span) // len(lines)
    found = _from_starts(polynomial.each_mode, lines.repeat(modes), heights.repeat(modes), effort)
    roots, errors = (part.reshape(len(lines), -1) for part in found)
    columns = (-roots.real).argsort(axis=1)[:, : np.isfinite(roots).sum(axis=1).max() + 2]
    return Polished._make(np.take_along_axis(part, columns, axis=1) for part in (roots, errors))


def _from_neighbours(
    polynomial: SmoothFunctions, lines: Floats, heights: Floats, effort: float, few: int
) -> Polished:
    """For systems in a row, each like the next. Some are searched, and pass their rightmost roots on."""
    systems = len(lines)
    leaders = _from_starts(polynomial, lines, heights, effort, _STRIDE).roots[:, : few + _PASSED_ON]
    nearest = np.minimum((np.arange(systems) + _STRIDE // 2) // _STRIDE, len(leaders) - 1)
    owners, _ = places = np.isfinite(guesses := leaders[nearest]).nonzero()
    return distinct_roots(_upper(polynomial, guesses[places], owners, _ITERATIONS), owners, systems)


def _from_starts(
    polynomial: SmoothFunctions,
    lines: Floats,
    heights: Floats,
    effort: float,
    stride: int = 1,
    hints: Complexes | None = None,
) -> Polished:
    """Start along the logarithmic curve that chains of roots follow, on a half disc around the origin, and
    beside the roots for very long and for very short delays. A hasty search may skip by a `stride`."""
    lines, heights = lines[::stride], heights[::stride]
    systems, unit = len(lines), np.minimum(1 / polynomial.span[::stride], heights)
    numbers = np.fmax(effort * heights / (_SPACING * unit) + 1, 1).astype(int)
    owners, ranks = runs(numbers)
    shares = (ranks + 0.5) / numbers[owners]
    chain = (
        np.minimum(lines[owners] - _CHAIN_SLOPE * unit[owners] * np.log(shares), 0)
        + 1j * heights[owners] * shares
    )
    disc = np.minimum(_DISC_RADIUS * unit, heights)[:, None] * _half_disc(round(effort * _DISC_STARTS))
    # Off the real axis, which the iteration could not leave.
    others = np.concatenate([disc, polynomial.extremes[::stride] * (1 + 0.02j)], axis=1)
    owners = np.concatenate([owners, np.arange(systems).repeat(others.shape[1])])
    guesses = np.concatenate([chain, others.ravel()])
    if hints is not None:
        places = (hints.imag >= 0).nonzero()
        owners, guesses = np.append(owners, places[0]), np.append(guesses, hints[places])
    if effort <= _HASTY:
        iterations = _ITERATIONS if systems == 1 else _ITERATIONS_IN_BATCH
        return distinct_roots(_upper(polynomial, guesses, stride * owners, iterations), owners, systems)
    polished = _upper(polynomial, guesses, owners, _ITERATIONS_FOR_TWINS)
    return _with_twins(polynomial, distinct_roots(polished, owners, systems))


def _upper(polynomial: SmoothFunctions, guesses: Complexes, owners: Ints, iterations: int) -> Polished:
    """The roots reached, unless they are below the real axis and have no conjugate above it."""
    roots, errors = found = halley(polynomial, guesses, owners, iterations)
    if not polynomial.is_real:
        errors[roots.imag < -APART * errors] = np.inf
    return found


def _with_twins(polynomial: SmoothFunctions, found: Polished) -> Polished:
    """Like patches give roots in close pairs. Beside one of them f is a parabola, which shows the other."""
    places = np.nonzero(np.isfinite(found.roots))
    roots, owners = found.roots[places], places[0]
    if not len(roots):
        return found
    _, slope, bend = polynomial.derivatives(roots, owners, 3)
    twins = _upper(polynomial, roots - 2 * slope / bend, owners, _ITERATIONS)
    both = Polished(np.append(roots, twins.roots), np.append(found.errors[places], twins.errors))
    return distinct_roots(both, np.tile(owners, 2), len(found.roots))


@lru_cache
def _half_disc(number: int) -> Complexes:
    """Points spread evenly over the upper half of the unit disc, like the seeds of a sunflower."""
    ranks = np.arange(number) + 0.5
    return np.asarray(np.sqrt(ranks / number) * np.exp(1j * np.pi * (0.15 + 0.85 * (0.618 * ranks % 1))))


def _checked(determinant: Determinant, found: Polished, lines: Floats, heights: Floats) -> Attempt:
    offsets = found.roots.real - lines[:, None]
    distances = np.abs(offsets)
    # The padding, and roots too near the line to be sure of, become a point that is far from it.
    known = np.where(distances > APART * found.errors, found.roots, (lines - 1e3 * heights)[:, None])
    most = _SMOOTHING_ALONE if len(lines) == 1 else _SMOOTHING_IN_BATCH
    if known.shape[1] > most:
        known = known[np.arange(len(lines))[:, None], distances.argsort(axis=1)[:, :most]]
    counts = count_below(determinant, lines, heights, known.T)
    inside = offsets > 0
    found.roots[~inside] = np.nan
    return Attempt(
        found, lines, heights, counts, (inside * (1 + (found.roots.imag > 0))).sum(axis=1) == counts
    )
