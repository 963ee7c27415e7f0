"""Which roots of a table lie near given points, without comparing all with all.

A table (B, R) has a row of roots for each system, padded with NaN. Points come with the rows that own them.
"""

import numpy as np

from contin.arrays import Complexes, Floats, Ints
from contin.roots.counting import runs

# Roots are ordered along a direction that is almost upwards, as their chains run. The slant sets apart
# those that share a frequency, as real roots do.
_SLANT = 0.137


def order_keys(points: Complexes) -> Floats:
    """Points that are close have close keys."""
    return np.asarray(points.imag + _SLANT * points.real)


def nearby(table: Complexes, owners: Ints, points: Complexes, width: int) -> Ints:
    """The columns (P, width or R) that are nearest in order to each point."""
    if table.shape[1] <= width:
        return np.tile(np.arange(table.shape[1]), (len(owners), 1))
    order, ranks = _ranks(table, owners, order_keys(points))
    first = (ranks - width // 2).clip(0, table.shape[1] - width)
    return np.asarray(order[owners[:, None], first[:, None] + np.arange(width)])


def pairs_within(table: Complexes, owners: Ints, points: Complexes, radii: Floats) -> tuple[Ints, Ints]:
    """Indices of points and columns: every root within the radius of a point, and some more."""
    order, (low, high) = _ranks(table, owners, order_keys(points) + np.outer([-1, 1], (1 + _SLANT) * radii))
    indices, ranks = runs(high - low)
    return indices, order[owners[indices], low[indices] + ranks]


def _ranks(table: Complexes, owners: Ints, keys: Floats) -> tuple[Ints, Ints]:
    """Each row's order, and where keys fall in it. Complex numbers sort by parts: one search serves all."""
    own = order_keys(table)
    order = own.argsort(axis=1)
    listed, sought = np.empty(own.shape, complex), np.empty(keys.shape, complex)
    listed.real, listed.imag = np.arange(len(own))[:, None], np.fmin(np.sort(own, axis=1), np.inf)
    sought.real, sought.imag = owners, np.fmin(keys, np.inf)
    return order, listed.ravel().searchsorted(sought) - owners * own.shape[1]
