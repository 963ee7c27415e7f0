"""What the modes above 0 add to a branch of constant states."""

from collections.abc import Callable
from functools import partial

import numpy as np

from contin.arrays import Floats
from contin.branches.family import BranchFamily
from contin.branches.result import ModalRootPath, RootPath
from contin.branches.spectra import BranchSpectra, root_paths, spectra_along
from contin.diffusion.modes.derivatives import ModeDerivatives
from contin.diffusion.modes.normal_forms import point_in_mode
from contin.diffusion.modes.spectrum import higher_modes
from contin.diffusion.modes.tracking import HigherTracks, TrackedMode
from contin.equilibria.space import ParameterSpace
from contin.linear.eigenpairs import root_speeds
from contin.linear.linearisation import Linearisation
from contin.roots.sweep import rightmost_roots

_TOUCH = "A root of mode {} touches the imaginary axis. A crossing there and back cannot be excluded."
_MISCOUNTED = (
    "A direct count of all modes differs from that of the tracked roots, so crossings may be missing."
)
# The direct count is made at the samples of mode 0, and between so many of the first crossings.
_MOST_BETWEEN = 60


def spectra_in_all_modes(family: BranchFamily) -> BranchSpectra:
    uniform, space = spectra_along(family), family.problem.space
    higher = HigherTracks(space, family.curve, family.along)
    events, points, doubts = list(uniform.events), list(uniform.points), list(uniform.doubts)
    doubts += [(family.interpolated(position), text) for position, text in higher.doubts]
    for track in higher.tracks:
        mode = track.family.mode
        for crossing in track.crossings:
            events.append(crossing)
            if not crossing.change:
                doubts.append((family.interpolated(crossing.position), _TOUCH.format(mode)))
            elif np.isfinite(crossing.root):  # the tracker has reported any other
                point, velocity = family.at(crossing.position)
                speed = (
                    crossing.speed if crossing.root.imag else zero_root_speed(space, mode, point, velocity)
                )
                at = space.equilibrium(point), family.problem.parameter, mode, crossing.root.imag
                points.append((crossing.position, point_in_mode(*at, complex(speed / velocity[-1]))))
    events.sort(key=lambda event: event.position)
    places = np.array([event.position for event in events])
    extra = np.append(higher.edges, (places[:-1] + places[1:])[np.diff(places) > 1e-8 * family.length] / 2)
    extra = extra[(uniform.positions[0] < extra) & (extra < uniform.positions[-1])]
    positions = np.union1d(uniform.positions, extra)
    positions = positions[np.isfinite(family.along(positions)[0]).all(axis=1)]
    middles = (positions[:-1] + positions[1:]) / 2
    arcs = (uniform.positions.searchsorted(positions, side="right") - 1).clip(0, len(uniform.positions) - 1)
    counts, is_established = higher.state_at(positions)
    own = uniform.unstable_counts[arcs]
    for each in uniform.events:
        own += each.change * ((uniform.positions[arcs] <= each.position) & (each.position < positions))

    # A direct count gives the abscissa, and checks the tracking. It is left out where it would cost most.
    abscissas = np.interp(positions, uniform.positions, uniform.abscissas)
    is_own = np.isin(positions, uniform.positions)
    rows = np.flatnonzero(is_own | (own + counts == 0) | ((~is_own).cumsum() <= _MOST_BETWEEN))
    along = family.along(positions[rows])[0]
    states, parameters = space.states(along), space.parameters(along)
    if (added := ~is_own[rows]).any():
        delta = Linearisation(space.derivatives, states[added], parameters[added]).delta
        abscissas[rows[added]] = rightmost_roots(delta, space.structural_zeros).roots[:, 0].real
    direct = higher_modes(space.derivatives, states, parameters, abscissas[rows])
    abscissas = np.interp(positions, positions[rows], np.fmax(abscissas[rows], direct.rightmost.real))
    differs = direct.complete & is_established[rows] & (direct.unstable_counts != counts[rows])
    differs &= np.abs(positions[rows, None] - places).min(axis=1, initial=np.inf) > 1e-8 * family.length
    doubts += [(point, _MISCOUNTED) for point in along[differs]]
    is_established[rows[differs]] = False

    is_decided = uniform.is_decided[arcs.clip(max=len(uniform.is_decided) - 1)]
    stable = np.where(is_own, uniform.stable[arcs], is_decided & (own == 0)) & is_established & (counts == 0)
    stable[rows] &= direct.stable
    is_decided = is_decided[:-1] & higher.state_at(middles)[1]
    is_decided &= ~np.isin(np.arange(len(middles)), [rows[differs], rows[differs] - 1])
    paths = partial(_paths, uniform.paths, higher.tracks)
    points.sort(key=lambda pair: pair[0])
    return BranchSpectra(
        positions, own + counts, abscissas, stable, is_decided, events, points, doubts, paths
    )


def zero_root_speed(space: ParameterSpace, mode: int, point: Floats, velocity: Floats) -> float:
    """Of a mode's root at zero, as the point moves at this velocity."""
    derivatives = ModeDerivatives(space.derivatives, mode)
    linear = Linearisation(derivatives, space.states(point), space.parameters(point))
    motion = linear.motion(space.states(velocity), space.active, velocity[space.size : len(space.start)])
    return float(root_speeds(linear.delta, motion, np.zeros(1, dtype=complex))[0].real)


def _paths(
    uniform: Callable[[float], tuple[RootPath | ModalRootPath, ...]], tracks: list[TrackedMode], floor: float
) -> tuple[ModalRootPath, ...]:
    by_mode = [(0, uniform(floor))]
    by_mode += [
        (family.mode, root_paths(family, family.along, tracking, floor)) for family, tracking in tracks
    ]
    return tuple(ModalRootPath(*path[:3], mode) for mode, paths in by_mode for path in paths)
