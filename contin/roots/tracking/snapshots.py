"""The rightmost roots of a batch of systems, how they move, and a bound on the motion of all the others."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import starmap
from typing import Any, NamedTuple

import numpy as np

from contin.arrays import Array, Bools, Complexes, Floats, Ints
from contin.numerics.linalg import EPSILON
from contin.roots.sweep import Sweep
from contin.roots.tracking.drift import Listed, drifts_of
from contin.roots.tracking.neighbours import order_keys
from contin.roots.tracking.systems import MovingSystems

# Below twice the strip's depth only this many roots stay listed, for the figure of their paths.
_DEEP_SHOWN = 8
# The matrices carry rounding of their own, as in βS - γ, which blurs roots by this share of the height.
_LEAST_ERROR = 10 * EPSILON
# With fewer roots listed than this, a second way of measuring time saves less than it costs.
_CHAIN = 10
# A curve's points are solved to about 1e-10, which parts a double root by up to the square root of that.
_SAME_AS_HELD = 1e-6


class RootRows(NamedTuple):
    """Distinct roots with Im λ ≥ 0, structural zeros apart, shape (B, R). Padding has multiplicity 0."""

    roots: Complexes
    multiplicities: Ints
    errors: Floats

    @property
    def weights(self) -> Ints:
        """How many roots each entry stands for, with its conjugate."""
        return np.asarray(self.multiplicities * (1 + (self.roots.imag > 0)))

    def at(self, places: Any) -> "RootRows":
        return RootRows(self.roots[places], self.multiplicities[places], self.errors[places])

    def kept(self, marks: Bools) -> "RootRows":
        """In order up the plane, with as little padding as may be."""
        roots = np.where(marks, self.roots, complex(np.nan, np.nan))
        columns = order_keys(roots).argsort(axis=1)[:, : marks.sum(axis=1).max(initial=1)]
        places = np.arange(len(roots))[:, None], columns
        return RootRows(roots[places], (self.multiplicities * marks)[places], self.errors[places])


@dataclass(frozen=True, eq=False)
class Snapshots:
    """For each of B systems, `RootRows` that hold all roots right of -depth, if `complete`."""

    roots: Complexes
    multiplicities: Ints
    errors: Floats
    speeds: Complexes
    depths: Floats
    heights: Floats  # no root near the axis lies higher
    narrowing: Floats  # the share of the usual depth that a crowd of roots leaves
    drifts: Floats  # the inverse of the distance in which a root that is not listed could reach the axis
    complete: Bools
    lags: Floats
    stretches: Floats  # as in `MovingSystems`, or zero where time is not to be measured in lags
    stretched_drifts: Floats  # the drifts when it is
    at_origin: Complexes  # as in `MovingSystems`

    def __getitem__(self, rows: Any) -> "Snapshots":
        return Snapshots(*(field[rows] for field in vars(self).values()))

    @property
    def weights(self) -> Ints:
        return RootRows(self.roots, self.multiplicities, self.errors).weights

    @property
    def unstable(self) -> Bools:
        return self.roots.real > self.errors

    @property
    def unstable_counts(self) -> Ints:
        return np.asarray((self.weights * self.unstable).sum(axis=1))

    @property
    def on_axis(self) -> Bools:
        return np.abs(self.roots.real) <= self.errors

    @property
    def is_marginal(self) -> Bools:
        return np.asarray(self.on_axis.any(axis=1))

    def stretched(self, units: Floats) -> "Snapshots":
        """With time in a unit that grows as the lag does, and is now `units` long."""
        factors, speeds = units[:, None], self.speeds + self.stretches[:, None] * np.nan_to_num(self.roots)
        return replace(
            self,
            roots=factors * self.roots,
            errors=factors * self.errors,
            speeds=factors * speeds,
            depths=units * self.depths,
            heights=units * self.heights,
            drifts=self.stretched_drifts,
        )

    def holding(self, held: Complexes) -> "Snapshots":
        """Without the root nearest to each of `held` (B,) and its copies, which a curve keeps on the axis."""
        distances = np.abs(self.roots - held[:, None])
        reach = np.fmin.reduce(distances, axis=1) + _SAME_AS_HELD * (np.abs(held) + self.depths)
        others = distances > reach[:, None]
        roots = np.where(others, self.roots, complex(np.nan, np.nan))
        at_origin = np.where(held[:, None] == 0, 0.0, self.at_origin)  # where det Δ(0) is held at zero
        return replace(self, roots=roots, multiplicities=self.multiplicities * others, at_origin=at_origin)


def joined(parts: Sequence[Snapshots], rows: Ints | Floats) -> Snapshots:
    """The parts, whose rows laid end to end belong in the order of `rows`."""
    width = max(part.roots.shape[1] for part in parts)

    def widened(name: str, field: Array) -> Array:
        if field.ndim == 1 or field.shape[1] == width or name == "at_origin":
            return field
        padding = {"c": complex(np.nan, np.nan), "f": np.nan, "i": 0}[field.dtype.kind]
        return np.hstack([field, np.full((len(field), width - field.shape[1]), padding)])

    fields = zip(*(starmap(widened, vars(part).items()) for part in parts), strict=True)
    return Snapshots(*map(np.concatenate, fields))[rows.argsort()]


def distinct(found: RootRows, add_copies: bool = False) -> RootRows:
    """Of roots that are equal within their errors, one stays. Those with no finite error go."""
    roots, multiplicities, errors = found = found.kept((found.errors < np.inf) & (found.roots.imag >= 0))
    is_first = multiplicities > 0
    is_first[:, 1:] &= np.abs(roots[:, 1:] - roots[:, :-1]) > errors[:, 1:] + errors[:, :-1]
    if add_copies:
        multiplicities[is_first] = np.add.reduceat(multiplicities.ravel(), np.flatnonzero(is_first))
    return found.kept(is_first)


def swept(systems: MovingSystems, sweep: Sweep) -> Snapshots:
    """From roots that are known already. The systems' motion is that over one whole arc."""
    found = distinct(RootRows(sweep.roots, np.ones(sweep.roots.shape, int), sweep.errors), add_copies=True)
    heights, ones = systems.heights(np.zeros(len(sweep.roots))), np.ones(len(sweep.roots))
    return in_motion(
        systems, found, np.minimum(-sweep.min_real, heights), heights, ones, sweep.complete, ones, False
    )


def in_motion(
    systems: MovingSystems,
    found: RootRows,
    depths: Floats,
    heights: Floats,
    narrowing: Floats,
    complete: Bools,
    steps: Floats,
    is_tracked: bool = True,
) -> Snapshots:
    """Add the speeds and the drift. `steps` are about as long as the arcs that will end here.

    Only a family that `is_tracked` gets a figure of its roots' paths, and arcs that are measured in lags.
    """
    ranks = (-found.roots.real).argsort(axis=1).argsort(axis=1)
    is_shallow = (found.roots.real > -2 * depths[:, None]) | (ranks == 0)
    roots, multiplicities, errors = found.kept(
        (found.multiplicities > 0) & (is_shallow | (ranks < _DEEP_SHOWN * is_tracked))
    )
    owners, _ = places = multiplicities.nonzero()
    speeds = np.zeros_like(roots)
    radii = probe_radii(roots[places], multiplicities[places], errors[places], depths[owners])
    speeds[places] = np.nan_to_num(systems.speeds(owners, roots[places], radii))
    # Deep, fast roots would only shorten the steps. Off the list, they count in the drift.
    is_deep = (roots.real < -2 * depths[:, None]) & (roots.real < np.fmax.reduce(roots.real, axis=1)[:, None])
    dropped = is_deep & (np.abs(speeds) * steps[:, None] > -0.5 * roots.real)
    roots[dropped], multiplicities[dropped] = complex(np.nan, np.nan), 0
    if not systems.is_fractional:  # there a root is a power of such an entry, and may be tiny
        errors = np.maximum(errors, _LEAST_ERROR * heights[:, None])
    stretches = systems.stretches if is_tracked and roots.shape[1] >= _CHAIN else np.zeros(len(roots))
    drifts, stretched = drifts_of(systems, Listed(roots, multiplicities, speeds, depths, heights, stretches))
    strip = depths, heights, narrowing, drifts, complete
    motion = systems.lags, stretches, stretched, systems.at_origin()
    return Snapshots(roots, multiplicities, errors, speeds, *strip, *motion)


def probe_radii(roots: Complexes, multiplicities: Ints, errors: Floats, depths: Floats) -> Floats:
    """How far from repeated roots rounding no longer matters, and other roots do not yet. 0 if simple."""
    return np.where(multiplicities > 1, np.maximum(10 * errors, 1e-7 * (np.abs(roots) + depths)), 0.0)
