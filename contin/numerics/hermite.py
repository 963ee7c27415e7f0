"""Cubic Hermite interpolation of arrays, real or complex."""

from collections.abc import Sequence

import numpy as np

from contin.arrays import Array


def hermite_cubic(start: Array, end: Array, first: Array, last: Array) -> Array:
    """Coefficients, constant first, of the cubic on [0, 1] with these end values and end slopes."""
    chord = end - start
    return np.array([start, first, 3 * chord - 2 * first - last, first + last - 2 * chord])


def hermite(
    span: Sequence[float], values: Sequence[Array], slopes: Sequence[Array], position: float
) -> tuple[Array, Array]:
    """Value and slope at `position` of the cubic with the given values and slopes at the ends of `span`."""
    length = span[1] - span[0]
    cubic = hermite_cubic(values[0], values[1], length * slopes[0], length * slopes[1])
    powers = ((position - span[0]) / length) ** np.arange(4)
    return powers @ cubic, powers[:3] * [1, 2, 3] @ cubic[1:] / length
