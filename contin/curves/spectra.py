"""Characteristic roots at many points of a box, and how they move."""

from collections.abc import Sequence

import numpy as np

from contin.arrays import Array, Complexes, Floats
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
# So many points lend their roots to a new one: about those that surround it.
_NEIGHBOURS = 3


class KnownRoots:
    """The spectra found so far in one box. Those nearby lead to roots that a quick search would miss."""

    def __init__(self) -> None:
        self._places: list[Floats] = []
        self._spectra: list[Sweep] = []

    def add(self, places: Floats, found: Sweep) -> None:
        self._places.append(places)
        self._spectra = [stacked([*self._spectra, found])]

    def near(self, places: Floats) -> Complexes | None:
        from scipy.spatial import KDTree  # a single curve need not wait for it

        if sum(map(len, self._places)) < _NEIGHBOURS:
            return None
        nearest = KDTree(np.vstack(self._places)).query(places, _NEIGHBOURS)[1]
        return np.asarray(self._spectra[0].roots[nearest].reshape(len(places), -1))


def spectra(space: ParameterSpace, points: Floats, known: KnownRoots | None = None) -> Sweep:
    """The rightmost roots, without structural zeros. A real part smaller than its error is exactly zero."""
    places, parts = np.nan_to_num(space.place(points)), []
    for part in batches(space, len(points)):
        delta, zeros = space.pinned(_linearised(space, points[part]))
        hints = known.near(places[part]) if known else None
        parts.append(rightmost_roots(delta, zeros, _STABLE_ROOTS, hints=hints))
    found = stacked(parts)
    if known:
        known.add(places, found)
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
