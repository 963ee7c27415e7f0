"""The exact position at which a tracked root crosses the imaginary axis."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from contin.arrays import Complexes
from contin.continuation.hermite import hermite_cubic
from contin.errors import ConvergenceError
from contin.spectrum.polishing import polish_roots
from contin.spectrum.tracking_member import Family
from contin.spectrum.tracking_station import Station, probe_radii
from contin.spectrum.tracking_step import Passage

_ITERATIONS = 60
# Half-widths, as shares of the step, of the successive brackets round a real crossing.
_BRACKETS = (0.06, 0.01, 0.002)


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


def locate_crossing(
    family: Family, length: float, start: Station, end: Station, passage: Passage
) -> Crossing:
    origin, step = start.position, end.position - start.position

    def root_at(position: float) -> tuple[complex, complex]:
        member = family(position)
        guess = np.array([polyval((position - origin) / step, passage.cubic)])
        roots, errors = polish_roots(member.system, guess)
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
        # At a branch point the equilibrium is singular, so the zero is interpolated from either side.
        for share in _BRACKETS:
            low, high = max(position - share * step, 0.0), min(position + share * step, length)
            try:
                (left, first), (right, last) = root_at(low), root_at(high)
            except ConvergenceError:
                break
            cubic = hermite_cubic(*np.array([left, right, (high - low) * first, (high - low) * last]))
            position = min(max(low + (high - low) * _zero(cubic, -1.0, 2.0), 0.0), length)
            crossing = Crossing(position, 0j, (first + last) / 2, passage.change, (low, high))
        return crossing._replace(root=0j)
    low, high = origin + step * passage.low, origin + step * passage.high
    for _ in range(_ITERATIONS):  # Newton's method on Re λ(s), kept inside the bracket
        root, speed = root_at(position)
        low, high = (low, position) if root.real * passage.change > 0 else (position, high)
        move = -root.real / speed.real if speed.real else np.inf
        if abs(move) < 1e-8 * step or high - low < 1e-15 * length:
            move = move if abs(move) < 1e-8 * step else 0.0
            position, root = min(max(position + move, 0.0), length), root + move * speed
            break
        position = position + move if low < position + move < high else (low + high) / 2
    return crossing._replace(position=position, root=1j * root.imag, speed=speed)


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
