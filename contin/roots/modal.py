"""det Δ as the product of its scalar modes. A value then costs n operations, and not n³."""

from collections.abc import Callable

import numpy as np

from contin.arrays import Array, Bools, Complexes, Floats, Ints
from contin.linear.blocks import balanced_with_units, in_units
from contin.linear.characteristic import Characteristic, Motion, once_each
from contin.linear.modes import Modes, modes_of
from contin.model.reads import Reads
from contin.numerics.linalg import EPSILON, logarithm
from contin.roots.bounds import lowest_clear, quadrant_distances
from contin.roots.determinant import Samples, felt_span, quadrant_phase, sample_budget

# Smaller systems are as fast multiplied out, and seldom have modes.
_FEWEST_STATES = 4
# So many factors are multiplied before a logarithm is taken: few enough not to overflow.
_FACTORS_AT_ONCE = 6
# Few enough to stay in the processor's cache.
_TERMS_AT_ONCE = 30_000


class ModalDeterminant:
    """A `MatrixDeterminant`. Repeated and close roots belong to different modes, so they cost nothing."""

    def __init__(self, batch: Characteristic, modes: Modes, scale: Floats) -> None:
        self._reads, self._modes, self._scale, self._size = batch.reads, modes, scale, batch.size
        self.longest_delay: Floats = batch.reads.longest
        span = (_are_present(modes) * batch.reads.lags[..., None]).max(axis=1).sum(axis=1)
        self.span = felt_span(span, self.longest_delay)
        self.rates: Floats = np.minimum(1 / self.span, np.abs(modes.gains).max(axis=(1, 2)))
        self.most_samples = sample_budget(len(self.span), 1)
        self.each_mode = _EachMode(modes, batch.reads)

    def sample(self, points: Complexes, owners: Ints) -> Samples:
        def sampled(points: Complexes, owners: Ints) -> tuple[Array, ...]:
            values, slopes, rounding = self._factors(points, owners)
            products = np.multiply.reduceat(values, np.arange(0, self._size, _FACTORS_AT_ONCE), axis=1)
            noise = (rounding / np.abs(values)).sum(axis=1)
            return logarithm(products).sum(axis=1), (slopes / values).sum(axis=1), noise

        return Samples(*self._in_parts(sampled, points, owners))

    def nearest_steps(self, points: Complexes, owners: Ints) -> tuple[Complexes, Floats]:
        """Newton's step in the mode where it is shortest, and the noise of that mode."""

        def stepped(points: Complexes, owners: Ints) -> tuple[Array, ...]:
            values, slopes, rounding = self._factors(points, owners)
            nearest = np.arange(len(points)), np.abs(values / slopes).argmin(axis=1)
            return -values[nearest] / slopes[nearest], rounding[nearest] / np.abs(values[nearest])

        steps, noise = self._in_parts(stepped, points, owners)
        return steps, noise

    def log_slopes(self, motion: Motion, points: Complexes, owners: Ints) -> tuple[Complexes, Complexes]:
        """f'/f and f_s/f, for the motion of the whole batch."""
        gain_rates = self._modes.diagonals(in_units(motion.matrices, self._scale))

        def sloped(points: Complexes, owners: Ints) -> tuple[Array, ...]:
            (values, slopes, _), reads = self._factors(points, owners), self._reads[owners]
            rates = _mixed(reads.transfer_rates(points, motion.reads[owners]), self._modes.gains[owners])
            rates += _mixed(reads.transfer(points), gain_rates[owners])
            return (slopes / values).sum(axis=1), -(rates / values).sum(axis=1)

        by_root, by_position = self._in_parts(sloped, points, owners)
        return by_root, by_position

    def height(self, lines: Floats) -> Floats:
        """Each mode's roots lie in a disc round its undelayed gain."""
        gains, errors = self._modes.gains, self._modes.errors
        bounds = self._reads.bound(lines)[:, 1:, None]
        radii = errors[:, 0] + np.nan_to_num(bounds * (np.abs(gains) + errors)[:, 1:], posinf=np.inf).sum(1)

        def is_clear(heights: Floats) -> Bools:
            return np.asarray((quadrant_distances(gains[:, 0], lines, heights) > radii.T[..., None]).all(0))

        clear = (np.abs(gains[:, 0].imag) + radii + 1e-6 * np.abs(gains[:, 0])).max(axis=1)
        return lowest_clear(is_clear, clear, lines, self.longest_delay)

    def corner_phase(self, corners: Complexes, logarithms: Complexes) -> Floats:
        return quadrant_phase(self._factors(corners, np.arange(len(corners)))[0])

    def _factors(self, points: Complexes, owners: Ints) -> tuple[Complexes, Complexes, Floats]:
        """Each mode's value, slope and rounding error, shape (points, n)."""
        reads, gains, moduli = self._reads[owners], self._modes.gains[owners], np.abs(points)[:, None]
        transfers = reads.transfer(points)
        errors = self._modes.errors[owners] + EPSILON * np.abs(gains) * (moduli * reads.lags)[..., None]
        rounding = EPSILON * moduli + _mixed(reads.bound(points.real), errors)
        # Less than a rounding error keeps off exact zeros.
        values = points[:, None] - _mixed(transfers, gains)
        values = np.where(values == 0, 0.23 * rounding, values)
        return values, 1 - _mixed(reads.transfer(points, 1), gains), rounding

    def _in_parts(
        self, function: Callable[[Complexes, Ints], tuple[Array, ...]], points: Complexes, owners: Ints
    ) -> list[Array]:
        parts = 1 + len(points) * self._size // _TERMS_AT_ONCE
        chunks = map(function, np.array_split(points, parts), np.array_split(owners, parts))
        return [*map(np.concatenate, zip(*chunks, strict=True))]


class _EachMode:
    """The modes of a batch as B·n `SmoothFunctions`. The conjugates of a mode's roots may be another's."""

    is_real = False

    def __init__(self, modes: Modes, reads: Reads) -> None:
        self._gains, self._errors = (part.transpose(1, 0, 2).reshape(part.shape[1], -1) for part in modes[:2])
        self._delays = reads.lags.T.repeat(modes.gains.shape[2], axis=1)
        self.span: Floats = self._delays.max(axis=0)
        self.extremes: Complexes = np.column_stack([self._gains[0], self._gains.sum(axis=0)])
        self.rates: Floats = np.minimum(1 / self.span, np.abs(self._gains).max(axis=0))

    def derivatives(self, points: Complexes, owners: Ints, orders: int) -> Complexes:
        gains, delays = self._gains.take(owners, axis=1), self._delays[1:].take(owners, axis=1)
        terms = gains[1:] * np.exp(-delays * points)
        slopes = delays * terms
        values = points - gains[0] - terms.sum(axis=0), 1 + slopes.sum(axis=0), -(delays * slopes).sum(axis=0)
        return np.array(values[:orders])

    def rounding(self, points: Complexes, owners: Ints) -> Floats:
        delays, moduli = self._delays.take(owners, axis=1), EPSILON * np.abs(points)
        errors = (
            self._errors.take(owners, axis=1) + np.abs(self._gains).take(owners, axis=1) * moduli * delays
        )
        return np.asarray(moduli + (errors * np.exp(-delays * points.real)).sum(axis=0))


def _are_present(modes: Modes) -> Bools:
    return np.abs(modes.gains) > modes.errors


def _mixed(weights: Array, gains: Array) -> Array:
    """Σ_k weights[p, k]·gains[p, k, j]."""
    total = weights[:, 0, None] * gains[:, 0]
    for read in range(1, weights.shape[1]):
        total += weights[:, read, None] * gains[:, read]
    return np.asarray(total)


@once_each
def modal(delta: Characteristic) -> ModalDeterminant | None:
    """Of a reduced system or batch; None if it has no modes."""
    if delta.is_sparse or delta.size < _FEWEST_STATES or not delta.is_plain:
        return None
    batch, scale = balanced_with_units(delta if delta.shape else delta[None])
    modes = modes_of(batch)
    return None if modes is None else ModalDeterminant(batch, modes, scale)
