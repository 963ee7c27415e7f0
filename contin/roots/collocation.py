"""Guesses for the roots: eigenvalues of the solution operator's generator, collocated at Chebyshev points.

Breda, Maset and Vermiglio, SIAM J. Sci. Comput. 27 (2005). The degree follows from the size of the region, as
in Wu and Michiels, J. Comput. Appl. Math. 236 (2012). A tall region is cut into strips, each with its own
shift, so that the work grows only in proportion to the number of roots.
"""

from functools import lru_cache

import numpy as np

from contin.arrays import Array, Complexes, Floats
from contin.linear.characteristic import Characteristic
from contin.model.reads import NeutralDelays, Quadrature
from contin.numerics.linalg import inverted

# exp(λθ) on [-τ, 0] needs a degree of |λ|τ/2, and a few more for the digits that Newton's method starts from.
_DEGREE_PER_RADIAN, _SPARE_DEGREE = 0.55, 5.0
# Half the height of a strip, in radians of the longest delay.
_STRIP_RADIANS = 40.0
# Roots lie within about this many e-foldings of the longest delay right of the line, but for a few that
# hardly feel the delays.
_WIDTH = 3.0
# In radii of the region: a rate that costs the guesses digits, and a point that no model has for a root.
_STIFF, _POLE = 1e5, 0.437


def collocation_guesses(delta: Characteristic, line: float, height: float, effort: float) -> Complexes:
    """Guesses with Im λ ≥ 0 for the roots of a reduced dense system right of `line` and below `height`."""
    longest = float(delta.reads.longest)
    reach = min(height, _STRIP_RADIANS / longest)
    radius = np.hypot(reach, min(_WIDTH / longest, height + abs(line)))
    shift = line + _WIDTH / 2 / longest if abs(line) * longest > _WIDTH / 2 else 0.0
    nodes, guesses = delta.reads.quadrature(height + abs(line)), []
    for centre in np.arange(0, height + reach, 2 * reach):
        middle = complex(shift, centre) if centre else shift
        values = middle + _small_eigenvalues(_generator(delta, nodes, middle, radius, effort), radius)
        inside = (np.abs(values.imag - centre) <= 1.05 * reach) & (values.real > line - 0.5 / longest)
        guesses.append(values[inside & (values.imag >= 0)])
    return np.concatenate(guesses).astype(complex)


def _small_eigenvalues(matrix: Array, radius: float) -> Array:
    """All of them, but accurate only within about `radius`. A fast state's would swamp those: so invert."""
    if np.abs(matrix.diagonal()).max() < _STIFF * radius:
        return np.linalg.eigvals(matrix)
    shifted = matrix - _POLE * radius * np.eye(len(matrix))
    rows = np.abs(shifted).max(axis=1)
    inverses = np.linalg.eigvals(inverted(shifted / rows[:, None]) / rows)
    return np.asarray(_POLE * radius + 1 / inverses[inverses != 0])


def _generator(
    delta: Characteristic, nodes: Quadrature, shift: complex, radius: float, effort: float
) -> Array:
    """The generator of the system whose roots are λ - shift. Each state has a history as long as it needs."""
    size, delays = delta.size, nodes.lags
    matrices = delta.matrices[nodes.reads] * (nodes.weights * np.exp(-shift * delays))[:, None, None]
    memories = (delta.matrices[nodes.reads].any(axis=1) * delays[:, None]).max(axis=0)
    slopes = (
        delta.reads.slopes[nodes.reads]
        if isinstance(delta.reads, NeutralDelays)
        else np.zeros(len(delays), bool)
    )
    # A slope is read from a history, even if its own delay is zero.
    memories[(memories == 0) & matrices[slopes].any(axis=(0, 1))] = delays.max()
    phases = radius * memories
    degrees = np.ceil(effort * (_DEGREE_PER_RADIAN * phases + _SPARE_DEGREE * np.minimum(phases, 1) ** 0.25))
    generator = np.zeros((size + int(degrees.sum()),) * 2, dtype=matrices.dtype)
    generator[:size, :size] = matrices[0] - shift * np.eye(size)
    start = size
    for state in np.flatnonzero(memories):
        degree = int(degrees[state])
        past = slice(start, start + degree)
        derivative, to_series = _chebyshev(degree)
        angles = np.arccos(np.maximum(1 - 2 * delays[1:] / memories[state], -1))
        reading = np.cos(angles[:, None] * np.arange(degree + 1)) @ to_series
        if slopes.any():
            differentiated = reading @ derivative * (2 / memories[state]) + shift * reading
            reading = np.where(slopes[1:, None], differentiated, reading)
        coupling = matrices[1:, :, state].T @ reading
        generator[:size, state] += coupling[:, 0]
        generator[:size, past] = coupling[:, 1:]
        generator[past, state] = derivative[1:, 0] * (2 / memories[state])
        generator[past, past] = derivative[1:, 1:] * (2 / memories[state])
        start += degree
    return generator


@lru_cache(maxsize=64)
def _chebyshev(degree: int) -> tuple[Floats, Floats]:
    """From values at cos(jπ/degree): the derivative's values, and the Chebyshev coefficients."""
    ranks = np.arange(degree + 1)
    nodes, ends = np.cos(np.pi * ranks / degree), np.where(ranks % degree, 1.0, 2.0)
    signed = ends * (-1.0) ** ranks
    derivative = signed[:, None] / signed / (nodes[:, None] - nodes + np.eye(degree + 1))
    derivative -= np.diag(derivative.sum(axis=1))
    return derivative, 2 / degree * np.cos(np.pi * np.outer(ranks, ranks) / degree) / np.outer(ends, ends)
