"""A function of time as a chain of parabolas: the form in which histories and solutions are both held."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from contin.arrays import Floats

_FIRST_PIECES = 256  # a pulse in a history is seen if it is wider than a quarter of one of these
_MOST_SAMPLES = 250_000  # only noise, or thousands of jumps, needs more
_HALVINGS = 40  # these take a piece to the rounding of time; what is still not a parabola is a jump
# Halving a parabola's span divides its error by eight, and the halves are what is kept.
_GAIN_OF_HALVING = 8.0
# A state that reaches zero has no relative error there, and is held to rtol times this share of its size.
# That covers the troughs of most oscillations, and leaves the default tolerance well above rounding.
SHARE_AT_ZERO = 1e-4


@dataclass(frozen=True, eq=False)
class Pieces:
    """Piece k spans knots[k] to knots[k+1], with samples[2k : 2k+3] at its start, middle and end."""

    knots: Floats
    samples: Floats

    @classmethod
    def constant(cls, state: Floats, start: float, end: float) -> "Pieces":
        return cls(np.array([start, end]), np.tile(state, (3, 1)))

    @classmethod
    def joined(cls, parts: Sequence["Pieces"]) -> "Pieces":
        """Parts that each start where the one before ends, with the same value."""
        knots = np.concatenate([parts[0].knots[:1], *(part.knots[1:] for part in parts)])
        return cls(knots, np.concatenate([parts[0].samples[:1], *(part.samples[1:] for part in parts)]))

    @property
    def start(self) -> float:
        return float(self.knots[0])

    @property
    def end(self) -> float:
        return float(self.knots[-1])

    @property
    def sample_times(self) -> Floats:
        return np.interp(np.arange(len(self.samples)) / 2, np.arange(len(self.knots)), self.knots)

    def __call__(self, times: Floats) -> Floats:
        """Shape (*times.shape, states)."""
        piece = np.searchsorted(self.knots[1:-1], times, side="right")
        start = self.knots[piece]
        x = ((times - start) / (self.knots[piece + 1] - start))[..., None]
        first, middle, last = (self.samples.take(2 * piece + offset, axis=0) for offset in range(3))
        values: Floats = first + x * (4 * (1 - x) * (middle - first) + (2 * x - 1) * (last - first))
        return values

    def since(self, time: float) -> "Pieces":
        """The fewest last pieces that reach back to `time`."""
        first = int(np.searchsorted(self.knots[1:-1], time, side="right"))
        return Pieces(self.knots[first:], self.samples[2 * first :])

    def with_samples(self, samples: Floats) -> "Pieces":
        return Pieces(self.knots, samples)

    def slopes(self) -> tuple[Floats, Floats]:
        """The derivative at the start and at the end of each piece."""
        widths = np.diff(self.knots)[:, None]
        early, late = self.samples[1::2] - self.samples[:-1:2], self.samples[2::2] - self.samples[1::2]
        return (3 * early - late) / widths, (3 * late - early) / widths

    def rises(self, index: int, level: float) -> Floats:
        """The times at which one state rises through `level`."""
        heights = self.samples[:, index] - level
        piece = np.flatnonzero((heights[:-1:2] < 0) & (heights[2::2] >= 0))
        samples = heights[2 * piece + np.arange(3)[:, None]]
        first, middle, last = samples / (samples[2] - samples[0])  # or their squares could underflow
        slope, bend = 4 * middle - 3 * first - last, 2 * (first - 2 * middle + last)
        # The root at which it rises, by the form of the quadratic formula in which nothing cancels.
        mean = (np.abs(slope) + np.sqrt(np.abs(slope**2 - 4 * bend * first))) / 2
        share = np.where(slope > 0, -first, mean) / np.where(slope > 0, mean, bend)
        return np.asarray(self.knots[piece] + share * np.diff(self.knots)[piece])

    def peaks(self, index: int, sign: float = 1.0) -> tuple[Floats, Floats]:
        """Times and values of one state's local maxima, or with `sign` -1 its minima."""
        column = self.with_samples(sign * self.samples[:, [index]])
        values = column.samples[:, 0]
        tops = 1 + np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:]))
        # The true top lies in a piece that touches the highest sample: try the vertex of each.
        piece = np.stack([(tops - 1) // 2, tops // 2])
        first, last = (slope[piece, 0] for slope in column.slopes())
        share = np.divide(first, first - last, out=np.zeros(piece.shape), where=first > last).clip(0, 1)
        times = self.knots[piece] + share * (self.knots[piece + 1] - self.knots[piece])
        heights = column(times)[..., 0]
        best = heights.argmax(axis=0), np.arange(len(tops))
        return times[best], sign * heights[best]

    def extremes(self) -> tuple[Floats, Floats]:
        """Each state's least and greatest value."""
        first, last = self.slopes()
        turning = np.sign(first) * np.sign(last) < 0
        share = np.divide(first, first - last, out=np.zeros(first.shape), where=turning)
        vertices = self.samples[:-1:2] + first * share * np.diff(self.knots)[:, None] / 2
        values = np.concatenate([vertices, self.samples[-1:]])
        return values.min(axis=0), values.max(axis=0)


def fit(function: Callable[[Floats], Floats], start: float, rtol: float) -> tuple[Pieces, Floats, bool]:
    """`function` on [start, 0], by halving each piece until it is a parabola.

    Returns the pieces, the times of its jumps, and whether the tolerance was met.
    """
    times = np.linspace(start, 0.0, 2 * _FIRST_PIECES + 1)
    values = function(times)
    all_times, all_values = [times], [values]
    at, seen = (np.stack([array[:-1:2], array[1::2], array[2::2]], axis=1) for array in (times, values))
    floor = np.where(values.min(axis=0) > 0, 0.0, SHARE_AT_ZERO * np.abs(values).max(axis=0))
    for _ in range(_HALVINGS):
        if not len(at) or sum(map(len, all_times)) > _MOST_SAMPLES:
            break
        quarters = (at[:, :2] + at[:, 1:]) / 2
        found = function(quarters.ravel()).reshape(len(at), 2, -1)
        all_times.append(quarters.ravel())
        all_values.append(found.reshape(2 * len(at), -1))
        expected = np.array([[3, 6, -1], [-1, 6, 3]]) / 8 @ seen
        allowed = _GAIN_OF_HALVING * rtol * (np.abs(seen).max(axis=1) + floor)
        rough = (np.abs(found - expected).max(axis=1) > allowed).any(axis=1)
        at, seen = _halves(at[rough], quarters[rough]), _halves(seen[rough], found[rough])
    times = np.concatenate(all_times)
    order = np.argsort(times, kind="stable")
    pieces = Pieces(times[order][::2], np.concatenate(all_values)[order])
    narrow = at[:, 2] - at[:, 0] < -start * 2.0**-_HALVINGS
    return pieces, at[narrow, 1], bool(narrow.all())


def _halves(thirds: Floats, quarters: Floats) -> Floats:
    """From (start, middle, end) of some pieces and their two quarter points, the same for their halves."""
    halves = [np.stack([thirds[:, k], quarters[:, k], thirds[:, k + 1]], axis=1) for k in (0, 1)]
    return np.concatenate(halves)
