"""Choosing the mesh and the coordinates in which a cycle is solved."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from operator import attrgetter

import numpy as np

from contin.arrays import Bools, Complexes, Floats
from contin.continuation.corrector import correct
from contin.continuation.problem import Node, StepControl
from contin.orbits.collocation.cycle import Cycle
from contin.orbits.collocation.equations import EQUATIONS
from contin.orbits.collocation.mesh import DEGREE, Mesh
from contin.orbits.collocation.pinned import PinnedMesh
from contin.orbits.collocation.residual import states_of

# The fewest hold a sinusoid to the default tolerance. With the most, a step takes seconds.
FEWEST_INTERVALS, MOST_INTERVALS = 6, 400
# A new mesh aims ten times below the tolerance, so that it lasts a few steps. That takes 10^(1/8) = 1.3 times
# the intervals, so a mesh is kept until it has that many more than it needs.
_HEADROOM, _WASTEFUL = 0.1, 1.3
# The estimate holds for small changes, so one round neither merges nor splits intervals by more than this.
_FEWEST_PIECES, _MOST_PIECES = 0.6, 4.0
# Rounds go from the fewest intervals to the most twice over. A smaller miss is within the estimate's error.
_ROUNDS, _NEAR_MISS = 8, 3.0
# A mode that turns through this many radians in an interval has its multiplier right to about seven digits.
_RADIANS_PER_INTERVAL = 2.5
# With no trivial multiplier to show that error, it is made a hundred times smaller. The mode's exponent may
# then bend by the second number in an interval.
_FORCED_RADIANS, _MOST_BEND = 1.7, 0.3
# Modes that decay by more than exp(-this) = 0.05 in a period cannot bear on stability, so need no resolving.
_FAST_DECAY = 3.0
# A season that undoes a whole period's growth is resolved if it lasts at least one part in this many.
_STEEPEST_SEASON = 10.0
# Six phases come within 13% of the fastest mode. Past 16 states their eigenvalues in every interval cost too
# much, and only the mean linearisation is searched.
_PHASES, _STATES_FROZEN_SEPARATELY = 6, 16
# A state whose maximum is this many times its minimum loses over a digit there, unless solved in logarithms.
SPIKY = 20.0
# One that has faded to this part of its unit may be about to vanish, at a branch point that its logarithm
# would never reach. So it waits until its trough would lose six digits.
_FADING, _VERY_SPIKY = 0.02, 1e6
# Halves are alike if their difference holds less than this part of the oscillation. One spike gives 0.7.
_ALIKE = 0.5
_SETTLED_MULTIPLIERS = 1e-6  # at the least: beside a double multiplier rounding moves them by 1e-8
# The error left is near the square of this last correction, which is below the least tolerance.
_NEWTON = StepControl(tolerance=1e-7, iterations=12)


def adapted(
    node: Node[Cycle],
    tolerance: float,
    hold_value: bool = False,
    errors_of: Callable[[Cycle], Floats] = attrgetter("errors"),
) -> Node[Cycle]:
    """The solution on a mesh that meets the tolerance, or on the best one that was reached.

    `hold_value` keeps the last parameter as it is. `errors_of` gives the error in each interval.
    """
    cycle, best = node.data, node
    errors = errors_of(cycle)
    least = float(errors.max())
    for attempt in range(_ROUNDS):
        logarithmic, for_modes = _logarithmic(cycle), pieces_for_modes(cycle)
        pieces = np.maximum(pieces_for_error(errors, tolerance), for_modes)
        is_enough = bool(
            errors.max() <= tolerance * (_NEAR_MISS if attempt else 1) and for_modes.max() <= _WASTEFUL
        )
        is_apt = (logarithmic == cycle.logarithmic).all() and _WASTEFUL * np.ceil(pieces.sum()) >= len(pieces)
        is_doubled = _is_nearly_doubled(cycle)
        is_enough = is_enough and (cycle.mesh.is_paired or not is_doubled)
        is_enough = is_enough and not (isinstance(cycle.mesh, PinnedMesh) and cycle.mesh.is_stale)
        if is_enough and (is_apt or attempt):
            return node
        if len(pieces) >= MOST_INTERVALS and pieces.sum() > _WASTEFUL * MOST_INTERVALS:
            break
        pieces *= min(1.0, MOST_INTERVALS / pieces.sum())
        mesh = cycle.mesh.paired(pieces) if is_doubled else cycle.mesh.redistributed(pieces)
        solved = solved_on(node, mesh, logarithmic, hold_value)
        if solved is None:
            break
        node, cycle, errors = solved, solved.data, errors_of(solved.data)
        if errors.max() <= max(tolerance, least):
            best, least = node, float(errors.max())
    return best


def _is_nearly_doubled(cycle: Cycle) -> bool:
    """Whether the cycle's halves are alike. Unlike halves of the mesh would then blur its period doubling."""
    if not cycle.may_halve:
        return False
    profile = cycle.profile / cycle.sizes
    parts = cycle.mesh.odd_part(profile), profile - cycle.mesh.quadrature @ profile
    odd, whole = (np.sqrt((cycle.mesh.quadrature @ part**2).sum()) for part in parts)
    return bool(odd < _ALIKE * whole)


def solved_on(node: Node[Cycle], mesh: Mesh, logarithmic: Bools, hold_value: bool) -> Node[Cycle] | None:
    guess = transferred(node, mesh, logarithmic)
    solved = correct(EQUATIONS, guess.point, guess, _NEWTON, -1 if hold_value else None)
    return None if solved is None else solved.data.node(solved.tangent)


def transferred(node: Node[Cycle], mesh: Mesh, logarithmic: Bools) -> Node[Cycle]:
    """The node and its tangent interpolated to another mesh and other coordinates."""
    old = node.data
    mesh = mesh.moved(old.parameters) if isinstance(mesh, PinnedMesh) else mesh
    states = states_of(mesh.sampled(partial(old.mesh.at, profile=old.profile)), old.logarithmic)
    logarithmic = logarithmic & (states > 0).all(axis=0)
    profile = np.log(states, out=states.copy(), where=logarithmic)
    change = mesh.sampled(partial(old.mesh.at, profile=old.profile_of(node.tangent))) * old.state_rates(
        states
    )
    change /= np.where(logarithmic, states, 1.0)
    point = np.concatenate([profile.ravel(), node.point[old.profile.size :]])
    cycle = Cycle(old.family, mesh, logarithmic, point)
    return cycle.node(np.concatenate([change.ravel(), node.tangent[old.profile.size :]]))


def pieces_for_error(errors: Floats, tolerance: float) -> Floats:
    """Into how many each interval must be cut. An estimate that vanishes by chance takes its neighbours'."""
    pieces = (errors / (_HEADROOM * tolerance)) ** (1 / (DEGREE + 1))
    nearby = (np.roll(pieces, 1) + np.roll(pieces, -1)) / 2
    return np.asarray(np.clip(np.maximum(pieces, nearby), _FEWEST_PIECES, _MOST_PIECES))


def pieces_for_modes(cycle: Cycle) -> Floats:
    """Into how many each interval must be cut for perturbations, which can be much faster than the orbit.

    With the coefficients frozen, a mode exp(λs) on the edge of stability makes λ an eigenvalue of
    Σ A_k exp(-iθ_k) for some phases θ_k. The fastest that does not decay quickly sets the need.
    """
    widths, collocation, derivatives = cycle.mesh.widths, cycle.collocation, cycle.collocation.derivatives
    entries, own = (part[DEGREE // 2 :: DEGREE] for part in collocation.frozen())
    if derivatives.size > _STATES_FROZEN_SEPARATELY:
        entries, own = (widths @ entries)[None], (widths @ own)[None]
    matrices = derivatives.dense(np.nan_to_num(entries, posinf=0, neginf=0))
    matrices[:, 0] += own[..., None] * np.eye(derivatives.size)
    # Irrational strides spread the phases of several delays. A short delay cannot reach them all.
    turns = np.outer(np.arange(_PHASES), np.arange(derivatives.slots) ** 0.5) / _PHASES % 1
    bound = np.abs(np.linalg.eigvals(np.abs(matrices).sum(axis=1).max(axis=0))).max()
    phases = turns * np.minimum(2 * np.pi, bound * collocation.lags)
    frozen = np.einsum("pk,jkab->jpab", np.exp(-1j * phases), matrices)
    modes = _modes_beyond(0.0 if cycle.family.is_forced else FEWEST_INTERVALS * _RADIANS_PER_INTERVAL, frozen)
    fast, radians, fewest = _FAST_DECAY, _RADIANS_PER_INTERVAL, np.full(len(widths), float(FEWEST_INTERVALS))
    if cycle.family.is_forced:  # what grows in one season may last through a steep decay in another
        growths = modes.real.max(axis=(1, 2))
        fast += _STEEPEST_SEASON * float((widths * growths.clip(0)).sum())
        # A mode also bends where its rate changes. A switch changes that on one side only.
        changes = np.abs([np.roll(growths, side) - growths for side in (1, -1)]).min(axis=0) * (
            growths > -fast
        )
        fewest = np.maximum(fewest * cycle.repeats, np.sqrt(changes / widths / _MOST_BEND))
        radians = _FORCED_RADIANS
    lasting = np.where(modes.real > -fast, np.abs(modes), 0.0).max(axis=(1, 2))
    return np.asarray(widths * np.maximum(lasting / radians, fewest))


def _modes_beyond(speed: float, matrices: Complexes) -> Complexes:
    """Their eigenvalues; but zeros for a matrix M that has none beyond `speed`, as the norm of M⁴ shows."""
    with np.errstate(all="ignore"):
        is_needed = ~(np.abs(np.linalg.matrix_power(matrices, 4)).sum(axis=-1).max(axis=-1) < speed**4)
    modes = np.zeros(matrices.shape[:-1], dtype=complex)
    modes[is_needed] = np.linalg.eigvals(matrices[is_needed])
    return modes


def are_spiky(mesh: Mesh, states: Floats, ratio: Floats | float = SPIKY) -> Bools:
    """The positive states that span this ratio. A pulse that all but empties a state is no spike."""
    low, high = states.min(axis=0), states.max(axis=0)
    if isinstance(mesh, PinnedMesh):
        pulses = mesh.by_interval(states)[mesh.jumps]
        ratio = ratio * np.fmax.reduce(pulses[:, 0] / pulses[:, -1], initial=1.0) ** 2
    return np.asarray((low > 0) & (high > ratio * low))


def _logarithmic(cycle: Cycle) -> Bools:
    """The spiky states that cannot reach zero, since there they would not be falling."""
    collocation = cycle.collocation
    is_fading = cycle.states.max(axis=0) < _FADING * cycle.family.amplitudes
    chosen = are_spiky(cycle.mesh, cycle.states, np.where(is_fading, _VERY_SPIKY, SPIKY))
    for index in np.flatnonzero(chosen):
        emptied = collocation.states.copy()
        emptied[:, collocation.lags == 0, index] = 0.0
        chosen[index] = not (collocation.derivatives.rhs(emptied, collocation.parameters)[:, index] < 0).any()
    return np.asarray(chosen)


def refined(node: Node[Cycle], tolerance: float) -> tuple[Node[Cycle], float]:
    """The solution at the same parameter value, with its error measured by halving every interval.

    The local estimate cannot see errors that the equations amplify, as they do near a fold.
    """
    node = adapted(node, tolerance, hold_value=True)
    error = float(node.data.errors.max())
    while (intervals := len(node.data.errors)) <= MOST_INTERVALS:
        coarse = node.data
        finer = solved_on(node, coarse.mesh.redistributed(np.full(intervals, 2.0)), coarse.logarithmic, True)
        if finer is None:
            break
        change = coarse.mesh.sampled(partial(finer.data.mesh.at, profile=finer.data.profile)) - coarse.profile
        relative = np.abs(coarse.mesh.by_interval(change)).max(axis=1) / coarse.error_units
        node, error = finer, max(float(relative.max()), abs(finer.data.period / coarse.period - 1))
        moved = _measure_multipliers(finer.data, coarse) if coarse.family.is_forced else 0.0
        if error <= 10 * tolerance and moved <= max(100 * tolerance, _SETTLED_MULTIPLIERS):
            break
    return node, error


def _measure_multipliers(finer: Cycle, coarse: Cycle) -> float:
    """With no trivial multiplier to show their error, it is the change of those that bear on stability."""
    new, old = (np.abs(cycle.floquet.others) for cycle in (finer, coarse))
    count = min(len(old), max(1, int((new > np.exp(-_FAST_DECAY)).sum())), len(new))
    moved = float((np.abs(new[:count] - old[:count]) / new.max(initial=1.0)).max(initial=0.0))
    # Halving gains a factor of over a hundred, of which the margin's safety is a tenth.
    vars(finer)["floquet"] = replace(finer.floquet, least_error=max(moved / 10, finer.floquet.least_error))
    return moved
