"""What the characteristic roots say along a curve of equilibria: counts, crossings and special points."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from contin.arrays import Bools, Floats, Ints
from contin.branches.events import events_of, special_points
from contin.branches.family import BranchFamily
from contin.branches.result import ModalRootPath, RootPath
from contin.normal_forms.points import SpecialPoint
from contin.roots.tracking.crossing import AxisCrossing
from contin.roots.tracking.paths import prolonged, tracked_roots
from contin.roots.tracking.systems import SystemFamily
from contin.roots.tracking.tracker import Tracking, track_roots


class BranchSpectra(NamedTuple):
    """At N ascending positions, none of which is a crossing."""

    positions: Floats
    unstable_counts: Ints
    abscissas: Floats
    stable: Bools
    is_decided: Bools  # (N - 1,): the arcs on which the count is established, and decides stability
    events: list[AxisCrossing]
    points: list[tuple[float, SpecialPoint]]  # each after its position
    doubts: list[tuple[Floats, str]]  # each after its point
    paths: Callable[[float], tuple[RootPath | ModalRootPath, ...]]  # down to a real part


def spectra_along(family: BranchFamily) -> BranchSpectra:
    tracking = track_roots(family, family.first_positions())
    events, snapshots = events_of(family, tracking), tracking.snapshots
    points, doubts = special_points(family, tracking, events)
    abscissas = np.fmax.reduce(snapshots.roots.real, axis=1, initial=-np.inf)
    if family.problem.space.derivatives.system.kernels:  # with no root in reach, the line that was counted
        abscissas = np.where(abscissas > -np.inf, abscissas, -snapshots.depths)
    return BranchSpectra(
        tracking.positions,
        snapshots.unstable_counts,
        abscissas,
        snapshots.complete & (snapshots.unstable_counts == 0) & ~snapshots.is_marginal,
        tracking.is_decided,
        events,
        points,
        doubts + [(family.interpolated(position), text) for position, text in tracking.doubts],
        partial(root_paths, family, family.along, tracking),
    )


def root_paths(
    family: SystemFamily, along: Callable[[Floats], tuple[Floats, Floats]], tracking: Tracking, floor: float
) -> tuple[RootPath, ...]:
    paths = []
    with np.errstate(all="ignore"):
        for path in prolonged(family, tracked_roots(tracking), floor):
            positions, roots, speeds = zip(*path, strict=True)
            values, rates = (part[:, -1] for part in along(np.array(positions)))
            paths.append(RootPath(values, np.array(roots), np.array(speeds) / rates))
    return tuple(paths)
