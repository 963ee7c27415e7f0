"""Characteristic roots at many points of a box, and how they move."""

from collections.abc import Sequence

import numpy as np

from contin.arrays import Array, Floats
from contin.equilibria.space import ParameterSpace
from contin.linear.characteristic import ENTRIES_AT_ONCE
from contin.linear.linearisation import Linearisation
from contin.model.caputo import CaputoReads
from contin.roots.sweep import Sweep, rightmost_roots
from contin.roots.tracking.snapshots import Snapshots, joined, swept
from contin.roots.tracking.systems import MovingSystems

# A curve's points are solved to rounding, which parts a double root by its square root: far less than this.
REPEATED = 1e-6
# The first stable root is often a slow real one, which hides the pair that is about to cross.
_STABLE_ROOTS = 5
# Of a typical rate: what a curve's error leaves of λ^α at the root that it holds at zero, with room.
_HELD = 1e-9


def spectra(space: ParameterSpace, points: Floats) -> Sweep:
    """The rightmost roots, without structural zeros. A real part smaller than its error is exactly zero."""
    parts = (space.pinned(_linearised(space, points[part])) for part in batches(space, len(points)))
    found = stacked([rightmost_roots(*part, stable=_STABLE_ROOTS) for part in parts])
    return found._replace(roots=found.roots - found.roots.real * (np.abs(found.roots.real) <= found.errors))


def with_zero_root(space: ParameterSpace, points: Floats, found: Sweep) -> Sweep:
    """For points that have a zero root. With Caputo derivatives, rounding may have taken it off the sheet."""
    if not isinstance(reads := space.derivatives.reads(space.parameters(points)), CaputoReads):
        return found
    is_zero = np.abs(found.roots) ** reads.orders.max(axis=1, keepdims=True) < _HELD * space.rate
    is_zero &= found.roots.imag == 0
    zeros = np.zeros((len(points), 1))
    roots = np.hstack([np.where(is_zero, np.nan, found.roots), zeros])
    return found._replace(roots=roots, errors=np.hstack([np.where(is_zero, np.nan, found.errors), zeros]))


def moving_roots(
    space: ParameterSpace, points: Floats, moves: Floats, found: Sweep, share: float = 1.0
) -> Snapshots:
    """Their `spectra` for the root tracker, as the points make a share of these moves."""
    parts, size = [], space.size
    for part in batches(space, len(points)):
        linear = _linearised(space, points[part])
        rates = share * moves[part, size : size + 2]
        motion = linear.motion(share * space.states(moves[part]), space.active, rates)
        delta, zeros = space.pinned(linear)
        parts.append(swept(MovingSystems(delta, motion, zeros, space.rate), rows_of(found, part)))
    return joined(parts, np.arange(len(points)))


def rows_of(found: Sweep, rows: Array | slice) -> Sweep:
    return Sweep._make(column[rows] for column in found)


def stacked(parts: Sequence[Sweep]) -> Sweep:
    width = max(part.roots.shape[1] for part in parts)

    def widened(column: Array) -> Array:
        if column.ndim == 1 or column.shape[1] == width:
            return column
        return np.hstack([column, np.full((len(column), width - column.shape[1]), np.nan)])

    return Sweep(*(np.concatenate([*map(widened, columns)]) for columns in zip(*parts, strict=True)))


def batches(space: ParameterSpace, count: int) -> list[slice]:
    length = max(1, ENTRIES_AT_ONCE // (2 * space.derivatives.slots * space.size**2))
    return [slice(start, start + length) for start in range(0, max(count, 1), length)]


def _linearised(space: ParameterSpace, points: Floats) -> Linearisation:
    return space.linearisation(np.hstack([space.states(points), points[:, space.size :]]))
