"""The exact positions at which tracked roots cross the imaginary axis."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from contin.arrays import Complexes, Floats
from contin.linear.eigenpairs import log_determinants
from contin.numerics.hermite import hermite_cubic
from contin.numerics.linalg import EPSILON
from contin.numerics.zeros import regular_zero, singular_zero
from contin.roots.tracking.arcs import Passage
from contin.roots.tracking.snapshots import Snapshots, probe_radii
from contin.roots.tracking.systems import SystemFamily, roots_at

# Convergence is quadratic, so after a move of this share of the arc the next would be lost in rounding.
# Two or three rounds get there; only noise takes more.
_LAST_MOVE, _MOST_ROUNDS = 1e-8, 30
# The last pair of samples round a simple real zero moves it by 1e-7 of the arc or less; round a multiple
# one, by 1e-3 or more.
_ROUGH = 1e-5
# Structural zeros make det Δ(0) vanish, so it is read at i times this share of the greatest frequency. The
# square root of rounding balances cancellation against the offset.
_PROBE = 1e-8


class AxisCrossing(NamedTuple):
    """`change` is that of the number of unstable roots as the position grows; 0 if the root only touches.

    `root` is NaN if the count changes in a way that could not be resolved. The family is regular at both ends
    of `bracket`, which it need not be at a real crossing itself.
    """

    position: float
    root: complex
    speed: complex
    change: int
    bracket: tuple[float, float]
    is_rough: bool = False


class _Estimate:
    """A root as a cubic over `span`, in its passage's unit of time, and where within `limits` it crosses."""

    def __init__(self, passage: Passage, positions: Floats, snapshots: Snapshots) -> None:
        self.passage, self.cubic = passage, passage.cubic
        self.arc = self.span = float(positions[passage.arc]), float(positions[passage.arc + 1])
        self.step = self.arc[1] - self.arc[0]
        self._unit_rate = passage.growth / self.step
        self.limits = self.arc[0] + self.step * passage.low, self.arc[0] + self.step * passage.high
        self.position = self._zero()
        self.is_real, self.is_settled = not self.cubic[0].imag, not passage.change
        self.radius, self.last_speed = 0.0, self.speed(self.position)
        if passage.multiplicity > 1:
            start = snapshots[passage.arc]
            column = [np.nanargmin(np.abs(start.roots - self.cubic[0]))]
            parts = start.roots[column], start.multiplicities[column], start.errors[column]
            self.radius = float(probe_radii(*parts, start.depths)[0])

    def root(self, position: float) -> complex:
        return self._value(position) / self._unit(position)

    def speed(self, position: float) -> complex:
        return (self._slope(position) - self._unit_rate * self.root(position)) / self._unit(position)

    def _unit(self, position: float) -> float:
        return 1 + self._unit_rate * (position - self.arc[0])

    def _value(self, position: float) -> complex:
        return complex(polyval((position - self.span[0]) / (self.span[1] - self.span[0]), self.cubic))

    def _slope(self, position: float) -> complex:
        width = self.span[1] - self.span[0]
        return complex(polyval((position - self.span[0]) / width, self.cubic[1:] * [1, 2, 3]) / width)

    def improve(self, root: complex, speed: complex) -> None:
        """Make the true root at `position` an end of the cubic, which is then all but exact close by."""
        near, is_past = self.position, root.real * self.passage.change > 0
        far = min(self.span) if is_past else max(self.span)
        if far != near:
            value, slope = self._unit(near) * root, self._unit(near) * speed + self._unit_rate * root
            ends = np.array([value, self._value(far), (far - near) * slope, (far - near) * self._slope(far)])
            self.cubic, self.span = hermite_cubic(*ends), (near, far)
            self.limits = (self.limits[0], near) if is_past else (near, self.limits[1])
            self.position = self._zero()
        self.last_speed = speed  # the cubic's own is lost in rounding once its span is tiny
        self.is_settled = abs(self.position - near) <= _LAST_MOVE * self.step

    def crossing(self) -> AxisCrossing:
        root, speed = 1j * self.root(self.position).imag, self.last_speed
        return AxisCrossing(self.position, root, speed, self.passage.change, self.arc, not self.is_settled)

    def _zero(self) -> float:
        (a, b, c, d), (origin, end) = self.cubic.real.tolist(), self.span

        def real_part(position: float) -> float:
            fraction = (position - origin) / (end - origin)
            return float(a + fraction * (b + fraction * (c + fraction * d)))

        low, high = self.limits
        return regular_zero(real_part, self.limits, (real_part(low), real_part(high)), EPSILON * high)


def locate_crossings(
    family: SystemFamily, positions: Floats, snapshots: Snapshots, passages: list[Passage]
) -> list[AxisCrossing]:
    """Those of complex pairs are improved together, one batch of systems in each round."""
    estimates = [_Estimate(passage, positions, snapshots) for passage in passages]
    reals = [each for each in estimates if each.is_real and each.passage.change]
    pending = [each for each in estimates if not each.is_real and each.passage.change]
    for _ in range(_MOST_ROUNDS):
        if not pending:
            break
        places, radii = np.array([(each.position, each.radius) for each in pending]).T
        roots, speeds = roots_at(family, places, np.array([e.root(e.position) for e in pending]), radii)
        found = np.flatnonzero(np.isfinite(speeds))
        for row in found:
            pending[row].improve(complex(roots[row]), complex(speeds[row]))
        pending = [pending[row] for row in found if not pending[row].is_settled]
    return [
        _real_crossing(family, each, reals, snapshots) if each in reals else each.crossing()
        for each in estimates
    ]


def _real_crossing(
    family: SystemFamily, estimate: _Estimate, reals: list[_Estimate], snapshots: Snapshots
) -> AxisCrossing:
    """Interpolated from either side, since a branch point itself is singular.

    det Δ(0) is smooth however the root mingles with a slow one, such as the death rate's. Where it has other
    zeros on the arc, the root itself must serve.
    """
    passage, (low, high) = estimate.passage, estimate.arc
    probe = 1j * _PROBE * snapshots.heights[passage.arc]

    def by_root(position: float) -> float:
        guess, radius = np.array([estimate.root(position)]), np.array([estimate.radius])
        return float(roots_at(family, np.array([position]), guess, radius)[0][0].real)

    def logarithm(position: float) -> complex:
        systems, failures = family(np.array([position]))
        if any(failures):
            return complex(np.nan)
        if systems.is_fractional:
            return complex(systems.at_origin()[0, 0])
        points: Complexes = np.array([probe * bool(systems.zeros)])
        return complex(log_determinants(systems.alone(0), points)[0] - systems.zeros * np.log(probe))

    def by_determinant(position: float) -> float:
        """Scaled to equal the root at both ends, which takes out the trend of all the other roots."""
        return float(np.exp(logarithm(position) - scales[0] - trend * (position - low)).real)

    function = by_root
    if abs(passage.change) == 1 and sum(each.arc == estimate.arc for each in reals) == 1:
        scales = np.array([logarithm(end) - np.log(estimate.root(end)) for end in estimate.arc])
        # A root that is zero at an end gives no scale there.
        is_blurred = snapshots[passage.arc : passage.arc + 2].is_marginal
        scales = np.where(is_blurred, scales[::-1], scales)
        trend = (scales[1] - scales[0]).real / (high - low)
        function = by_root if is_blurred.all() and not snapshots.at_origin.size else by_determinant
    values = estimate.root(estimate.limits[0]).real, estimate.root(estimate.limits[1]).real
    zero = singular_zero(function, estimate.limits, values, (0.0, family.length), estimate.position)
    bracket = zero.samples[-2], zero.samples[-1]
    position = min(max(zero.position, np.nextafter(low, high)), np.nextafter(high, low))
    return AxisCrossing(position, 0j, 0j, passage.change, bracket, zero.error > _ROUGH * estimate.step)
