"""The exact position at which a tracked root crosses the imaginary axis."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

from contin.arrays import Complexes
from contin.errors import ConvergenceError
from contin.numerics.hermite import hermite_cubic
from contin.roots.polishing import polish_roots
from contin.roots.tracking.member import Family
from contin.roots.tracking.station import Station, probe_radii
from contin.roots.tracking.step import Passage

_ITERATIONS = 60
# Half-widths, as shares of the step, of the successive brackets round a real crossing.
_BRACKETS = (0.06, 0.01, 0.002)
_SETTLED = 1e-5  # the last of them moves the estimate by less than this share of the step
_PROBE = 1e-8  # as a share of the greatest frequency


class Crossing(NamedTuple):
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


def locate_crossing(
    family: Family, length: float, start: Station, end: Station, passage: Passage, zeros: int
) -> Crossing:
    origin, step = start.position, end.position - start.position

    def root_at(position: float, guess: complex) -> tuple[complex, complex]:
        member = family(position)
        roots, errors = polish_roots(member.system, np.array([guess]))
        if not errors[0] < np.inf:
            raise ConvergenceError("A root was lost while its crossing was being located.")
        speeds = member.speeds(
            roots, np.array([passage.multiplicity]), probe_radii(roots, errors, start.depth)
        )
        return complex(roots[0]), complex(speeds[0])

    fraction = _zero(passage.cubic, passage.low, passage.high)
    root, position = complex(polyval(fraction, passage.cubic)), origin + step * fraction
    crossing = Crossing(position, root, 0j, passage.change, (origin, end.position))
    if not passage.change:
        return crossing
    if not root.imag:
        # With conserved totals det Δ is zero at λ = 0 throughout, so it is read just above.
        probe = 1j * _PROBE * start.height * bool(zeros)
        crossing = crossing._replace(root=0j)
        return _by_root(root_at, length, crossing, passage.cubic) or _by_determinant(
            family, length, crossing, probe
        )
    low, high = origin + step * passage.low, origin + step * passage.high
    for _ in range(_ITERATIONS):  # Newton's method on Re λ(s), kept inside the bracket
        root, speed = root_at(position, complex(polyval((position - origin) / step, passage.cubic)))
        low, high = (low, position) if root.real * passage.change > 0 else (position, high)
        move = -root.real / speed.real if speed.real else np.inf
        if abs(move) < 1e-8 * step or high - low < 1e-15 * length:
            move = move if abs(move) < 1e-8 * step else 0.0
            position, root = min(max(position + move, 0.0), length), root + move * speed
            break
        position = position + move if low < position + move < high else (low + high) / 2
    return crossing._replace(position=position, root=1j * root.imag, speed=speed)


def _by_root(
    root_at: Callable[[float, complex], tuple[complex, complex]],
    length: float,
    crossing: Crossing,
    cubic: Complexes,
) -> Crossing | None:
    """A real root's zero, interpolated from either side, since a branch point itself is singular.

    None if a slow root, such as the death rate's, is so close that it is found instead or bends this one.
    """
    step = crossing.bracket[1] - crossing.bracket[0]
    for share in _BRACKETS:
        origin, span = crossing.bracket[0], crossing.bracket[1] - crossing.bracket[0]
        low, high = _bracket(crossing.position, share * step, length)
        fractions = (np.array([low, high]) - origin) / span
        try:
            roots, speeds = np.array(list(map(root_at, (low, high), polyval(fractions, cubic)))).T
        except ConvergenceError:
            continue
        expected = polyval(fractions, polyder(cubic)) / span
        if not np.abs(speeds - expected).max() <= share * np.abs(expected).max() / 10:
            continue
        cubic = hermite_cubic(*roots, *(high - low) * speeds)
        position = min(max(low + (high - low) * _zero(cubic, -1.0, 2.0), 0.0), length)
        crossing = crossing._replace(position=position, bracket=(low, high))
        if share == _BRACKETS[-1]:
            return crossing
    return None


def _by_determinant(family: Family, length: float, crossing: Crossing, probe: complex) -> Crossing:
    """The zero of f/f_s for f = det Δ(0), which is smooth however the roots near zero mingle."""
    step, error = crossing.bracket[1] - crossing.bracket[0], np.inf
    positions: list[float] = []
    ratios: list[float] = []
    for share in _BRACKETS:
        ends = _bracket(crossing.position, share * step, length)
        try:
            ratios += [(1 / family(end).drift(np.array([probe]))[0]).real for end in ends]
        except ConvergenceError:
            continue
        positions += ends
        nodes, values = np.array(positions[-4:]), np.array(ratios[-4:])
        weights = [
            np.prod([other / (other - own) for other in np.delete(values, i)]) for i, own in enumerate(values)
        ]
        estimate = float(np.dot(weights, nodes))  # by inverse interpolation
        if not abs(estimate - crossing.position) < step:
            break
        # At a zero of order m the slope is 1/m. Any other slope means that a second zero lies close by.
        is_alone = abs(abs(crossing.change) * (values[-1] - values[-2]) / (ends[1] - ends[0]) - 1) < 0.1
        error = abs(estimate - crossing.position) if is_alone else np.inf
        crossing = crossing._replace(position=min(max(estimate, 0.0), length), bracket=ends)
    return crossing._replace(is_rough=error > _SETTLED * step)


def _bracket(position: float, reach: float, length: float) -> tuple[float, float]:
    return max(position - reach, 0.0), min(position + reach, length)


def _zero(cubic: Complexes, low: float, high: float) -> float:
    """Where the real part of the cubic is zero between two fractions, or else the better of the two."""
    a, b, c, d = cubic.real.tolist()

    def value(fraction: float) -> float:
        return float(a + fraction * (b + fraction * (c + fraction * d)))

    if low < 0 and value(0) * value(1) <= 0:  # look outside the step only if need be
        low, high = 0.0, 1.0
    if value(low) * value(high) >= 0:
        return min(low, high, key=lambda fraction: abs(value(fraction)))
    is_rising = value(high) > 0
    for _ in range(_ITERATIONS):
        middle = (low + high) / 2
        low, high = (low, middle) if (value(middle) > 0) == is_rising else (middle, high)
    return middle
