"""The frequencies ω at which |z| = 1 solves det M(iω, z) = 0, and the count of unstable roots.

For P(λ) + Q(λ)z these are the positive roots of |P(iω)|² - |Q(iω)|². Sweeping the gains instead of solving
that polynomial (Chen and Latchman, IEEE Trans. Automat. Control 40, 1995) also serves where other delays
make it transcendental, and keeps full accuracy for repeated factors and many states.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from contin.arrays import Array, Complexes, Floats, Ints
from contin.closed_forms import rounding
from contin.closed_forms.delays.pencil import Pencil
from contin.closed_forms.delays.zeros import may_hide_zeros, sag, zeros
from contin.errors import ConvergenceError

# Seconds of work. Roots are counted a dozen times over, so each count gets less.
_MOST_SAMPLES, _MOST_COUNTING_SAMPLES = 3_000_000, 200_000
# Gains far from 1 are cut off here, in log |μ|: the smallest are rounding noise about zero.
_SMALL_GAIN, _LARGE_GAIN = -3.0, 12.0
# A bend this strong in log |μ| is the flank of a resonance or a notch, whose tip may lie between samples.
_SHARP = 0.25
# The log |μ| that shows a root of P to be a pole of the gain, and so no root of the whole.
_RESONANT = 4.0
# Relative gaps in ω: narrower ones show only rounding, and equal gains have their zeros within the second.
_NARROWEST, _SAME_FREQUENCY = 1e-11, 1e-10
# The largest change in log det from one sample to the next at which its argument is followed safely: a
# quarter of the half turn at which it would be lost.
_SMALL_CHANGE = 0.8


@dataclass(frozen=True, eq=False)
class Frequencies:
    """Those of one slice, highest first. λ = iω is a root whenever ωh = angle + 2πj."""

    omegas: Floats
    angles: Floats  # in [0, 2π), from both the sine and the cosine
    signs: Ints  # +1 where |P|² - |Q|² rises through zero, -1 where it falls, 0 at a double root
    margin: float  # how near log |μ| comes to zero at a turning point: new frequencies are born there
    poles: int  # the roots of P right of the axis
    resonance: float  # the ω at which a root of P is nearest to the axis
    coupled: bool  # whether the gain is large there; if not, that root of P is nearly one of the whole


@dataclass(frozen=True)
class RootCount:
    unstable: int | None  # None if it could not be established
    on_axis: bool = False


def crossing_frequencies(pencil: Pencil, seeds: Floats | None = None) -> list[Frequencies]:
    """The frequencies of each slice. `seeds` are further samples for a pencil with one slice."""
    slices, omegas, levels, noise, logs = _resolved_gains(pencil, seeds)
    count, width = len(omegas), levels.shape[1]
    line = (slices + len(pencil.matrices) * np.arange(width)[:, None]).ravel()

    def level(points: Floats, samples: Ints) -> Floats:
        gains, _ = pencil.gains(slices[samples % count], points)
        return _levels(gains)[np.arange(len(points)), samples // count]

    x, y = np.tile(omegas, width), levels.T.ravel()
    samples, roots, slopes = zeros(level, x, y, line, np.tile(noise, width))
    order = np.lexsort((-roots, slices[samples % count]))
    samples, roots, slopes = samples[order], roots[order], slopes[order]
    owners = slices[samples % count]
    # Gains of equal size are told apart only if they are sorted at exactly the same frequency.
    fresh = (np.diff(owners, prepend=-1) != 0) | (-np.diff(roots, prepend=0) > _SAME_FREQUENCY * roots)
    shared = roots[np.flatnonzero(fresh)[fresh.cumsum() - 1]]
    gains = pencil.gains(owners, shared)[0][np.arange(len(roots)), samples // count]
    angles = np.where(np.abs(np.angle(gains)) < rounding.IN_SOLUTION, 0.0, np.angle(gains) % (2 * np.pi))
    edges = np.searchsorted(owners, np.arange(len(pencil.matrices) + 1))
    margins, peaks = _margins(slices, omegas, levels, noise), _resonances(slices, omegas, logs)
    poles = np.nan_to_num(_winding(pencil, slices, omegas, logs)[0]).round().astype(int)
    coupled = levels[peaks].max(axis=1, initial=0.0) > _RESONANT
    return [
        Frequencies(
            shared[a:b], angles[a:b], -slopes[a:b], margins[i], poles[i], omegas[peaks[i]], coupled[i]
        )
        for i, (a, b) in enumerate(pairwise(edges))
    ]


def _levels(gains: Complexes) -> Floats:
    return np.asarray(np.clip(np.log(np.abs(gains)), _SMALL_GAIN, _LARGE_GAIN))


def _resolved_gains(pencil: Pencil, seeds: Floats | None) -> list[Array]:
    """Slices, frequencies, log |μ| and its noise, sampled finely enough to show every zero."""

    def sampled(slices: Ints, omegas: Floats) -> list[Array]:
        gains, noise = pencil.gains(slices, omegas)
        return [slices, omegas, _levels(gains), noise, _log_determinants(pencil, slices, omegas)]

    slices, omegas = pencil.grid(_MOST_SAMPLES)
    if seeds is not None:
        omegas = np.sort(np.concatenate([omegas, seeds[(omegas[0] < seeds) & (seeds < omegas[-1])]]))
        omegas = omegas[np.diff(omegas, prepend=0) > 1e-7 * omegas]  # the halves of a double root are one
        slices = np.zeros(len(omegas), dtype=int)
    table = sampled(slices, omegas)
    while len(table[0]) <= _MOST_SAMPLES:
        slices, omegas, levels, noise, determinants = table
        # A root of P near the axis turns its argument fast, even where Q nearly cancels it.
        rough = np.abs(_wrapped(np.diff(determinants)).imag) > 2 * _SMALL_CHANGE
        for column in levels.T:
            sags = sag(omegas, column, slices)
            rough |= may_hide_zeros(column, sags, noise) | (sags > _SHARP + noise[1:])
        gaps = np.flatnonzero(rough & (np.diff(slices) == 0) & (np.diff(omegas) > _NARROWEST * omegas[1:]))
        if not len(gaps):
            return table
        added = sampled(slices[gaps], (omegas[gaps] + omegas[gaps + 1]) / 2)
        table = [np.insert(old, gaps + 1, new, axis=0) for old, new in zip(table, added, strict=True)]
    raise ConvergenceError("Rounding errors hide the crossing frequencies. Use continue_equilibrium.")


def _margins(slices: Ints, omegas: Floats, levels: Floats, noise: Floats) -> list[float]:
    """The least |log μ| at a turning point or at ω = 0, from the parabola through three samples."""
    widths = np.diff(omegas)[:, None]
    slopes = np.diff(levels, axis=0) / widths
    bends = np.diff(slopes, axis=0) / (widths[1:] + widths[:-1])
    heights = np.abs(levels[1:-1] - (slopes[:-1] + bends * widths[:-1]) ** 2 / (4 * bends))
    turning = (slopes[1:] * slopes[:-1] < 0) & (slices[2:] == slices[:-2])[:, None]
    # A gain within a hundred times its rounding of 1 is 1, as it is at ω = 0 for a conserved total.
    turning &= np.abs(levels[1:-1]) > 100 * noise[1:-1, None]
    first = np.flatnonzero(np.diff(slices, prepend=-1))
    lowest = np.abs(levels[first])
    at_zero = np.where(lowest > rounding.IN_PATH + 100 * noise[first, None], lowest, 1.0)
    margins = at_zero.min(axis=1, initial=1.0)
    np.minimum.at(margins, slices[1:-1], np.where(turning, heights, 1.0).min(axis=1, initial=1.0))
    return list(margins.tolist())


def count_unstable(pencil: Pencil, structural: int) -> RootCount:
    """The roots right of the axis, by the change in the argument of det M(iω) (Stépán, Retarded Dynamical
    Systems, 1989, section 2.3). The pencil has one slice and no z; `structural` zero roots are expected.
    """
    try:
        slices, omegas = pencil.grid(_MOST_COUNTING_SAMPLES)
    except ConvergenceError:
        return RootCount(None)
    logs = _log_determinants(pencil, slices, omegas)
    while (rough := ~(np.abs(_wrapped(np.diff(logs))) < _SMALL_CHANGE)).any():
        # A double root close to the axis can leave its own gap looking smooth, but not the next ones.
        gaps = np.flatnonzero(np.convolve(rough, np.ones(3))[1:-1])
        if (np.diff(omegas) < rounding.IN_MATRIX * omegas[1:])[rough].any():
            return RootCount(None, on_axis=True)
        if len(omegas) > 2 * _MOST_COUNTING_SAMPLES:
            return RootCount(None)
        middles = (omegas[gaps] + omegas[gaps + 1]) / 2
        logs = np.insert(logs, gaps + 1, _log_determinants(pencil, 0 * gaps, middles))
        omegas = np.insert(omegas, gaps + 1, middles)
    (count,), (order,) = _winding(pencil, np.zeros(len(omegas), int), omegas, logs)
    if not abs(count - np.round(count)) < 0.1:
        return RootCount(None)
    least, most = (1, 1) if pencil.orders is None else (pencil.orders.min(), pencil.orders.max())
    return RootCount(round(count), on_axis=bool(order > structural * most + least / 2))


def _winding(pencil: Pencil, slices: Ints, omegas: Floats, logs: Complexes) -> tuple[Floats, Floats]:
    """For each slice, the roots of the part free of z that lie right of the axis, and at zero."""
    first = np.flatnonzero(np.diff(slices, prepend=-1))
    last = np.append(first[1:], len(slices)) - 1
    order = (logs[first + 1] - logs[first]).real / np.log(omegas[first + 1] / omegas[first])
    argument = np.append(0.0, np.nan_to_num(_wrapped(np.diff(logs)).imag).cumsum())
    # Beyond the last sample, M divided by its dominant diagonal keeps its eigenvalues right of the axis.
    diagonal = pencil.leading(omegas[last]) + pencil.decays
    rest = np.linalg.eigvals(pencil.frozen(slices[last], omegas[last]) / diagonal[..., None])
    turn = argument[last] - argument[first] - (np.angle(diagonal) + np.angle(rest)).sum(axis=1)
    return -order / 2 - turn / np.pi, order


def _resonances(slices: Ints, omegas: Floats, logs: Complexes) -> Ints:
    """For each slice, the sample at which the argument of P turns fastest."""
    rates = np.abs(_wrapped(np.diff(logs)).imag) * omegas[1:] / np.diff(omegas)
    rates = np.append(np.where(np.diff(slices) == 0, np.nan_to_num(rates), -1.0), -1.0)
    return np.lexsort((-rates, slices))[np.flatnonzero(np.diff(slices, prepend=-1))]


def _log_determinants(pencil: Pencil, slices: Ints, omegas: Floats) -> Complexes:
    def logarithm(slices: Ints, omegas: Floats) -> tuple[Complexes]:
        sign, size = np.linalg.slogdet(pencil.frozen(slices, omegas))
        return (size + 1j * np.angle(sign),)

    return pencil.in_pieces(logarithm, slices, omegas)[0]


def _wrapped(changes: Complexes) -> Complexes:
    return np.asarray(changes - 2j * np.pi * np.round(changes.imag / (2 * np.pi)))
