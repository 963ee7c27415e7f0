"""The rightmost roots at one position of a family, confirmed by a count."""

from dataclasses import dataclass

import numpy as np

from contin.arrays import Bools, Complexes, Floats, Ints
from contin.errors import InputError
from contin.roots.counting import count_roots, root_height
from contin.roots.find import find_roots
from contin.roots.polishing import polish_roots
from contin.roots.tracking.member import Family, Member

# The strip left of the axis in which all roots are known: this deep in units of 1/delay, or this share of the
# greatest frequency if that is less. A full solve goes twice as deep, so that it serves for many steps.
_DEPTH_BY_DELAY, _DEPTH_BY_HEIGHT = 0.55, 0.1
# Where roots are sparse the strip takes in this many stable ones, for the figure of their paths.
_STABLE_SHOWN, _ALWAYS_KEPT = 3, 8
# A strip with more roots than this, beyond the unstable ones, is made narrower.
_CROWD = 200
# Each crossing costs more as the unstable roots grow in number. Past this many, following them takes minutes.
MOST_UNSTABLE = 1500
_OVERRUN = f"More than {MOST_UNSTABLE} roots are unstable there. Use a shorter range."
# At the far end of a range they may be too many even to count, so this many powers of ten below it are tried.
_DECADES = 16
_TOO_FAST = 2.0  # times its distance from the axis, in the longest step
_ERROR_MARGIN = 30.0
# The matrices carry rounding of their own, as in βS - γ, which blurs roots by this share of the height.
_LEAST_ERROR = 2e-15
_MOST_FREQUENCIES, _FEWEST_FREQUENCIES = 20_000, 8


@dataclass(frozen=True, eq=False)
class Station:
    """Distinct roots with Im λ ≥ 0, structural zeros apart: all those right of -depth, if `complete`."""

    position: float
    roots: Complexes
    multiplicities: Ints
    errors: Floats
    speeds: Complexes
    depth: float
    height: float  # no root near the axis lies higher
    narrowing: float  # the share of the usual depth that a crowd of roots leaves
    drift: float  # the inverse of the distance in which a root that is not listed could reach the axis
    complete: bool

    @property
    def weights(self) -> Ints:
        """How many roots each entry stands for, with its conjugate."""
        return _weights(self.roots, self.multiplicities)

    @property
    def unstable(self) -> Bools:
        return self.roots.real > self.errors

    @property
    def unstable_count(self) -> int:
        return int(self.weights @ self.unstable)

    @property
    def on_axis(self) -> Bools:
        return np.abs(self.roots.real) <= self.errors

    @property
    def is_marginal(self) -> bool:
        return bool(self.on_axis.any())


def solved_station(member: Member, position: float, zeros: int) -> Station:
    """By the eigenvalue problem."""
    system = member.system
    height = root_height(system, 0.0)
    if _may_be_overrun(member, height) and _is_overrun(member):
        raise InputError(_OVERRUN)
    found = find_roots(system, None, zeros)
    usual, narrowing = 2 * _usual_depth(member, height), 1.0
    while narrowing * usual > -found.min_real:
        number = count_roots(system, -narrowing * usual)
        if number is not None and number <= len(found.values) + (
            _ALWAYS_KEPT if system.is_sparse else _CROWD
        ):
            found = find_roots(system, -narrowing * usual, zeros) if number > len(found.values) else found
            break
        narrowing /= 2
    listed = ~found.structural & (found.values.imag >= 0)
    roots, errors = found.values[listed], found.errors[listed]
    first = _first_of_each(roots, errors)
    distinct, multiplicities = np.unique(first, return_counts=True)
    depth = min(max(-found.min_real, narrowing * usual), max(height, usual))
    parts = roots[distinct], multiplicities, errors[distinct]
    return _station(member, position, *parts, depth, height, narrowing, found.complete)


def carried_station(member: Member, position: float, previous: Station, zeros: int) -> Station | None:
    """By predictor and Newton from the previous station; None if the count then disagrees."""
    kept = (previous.roots.real > -4 * previous.depth) | (_ranks(previous.roots) < _ALWAYS_KEPT)
    if not kept.any():
        return None
    guesses = (previous.roots + (position - previous.position) * previous.speeds)[kept]
    roots, errors = polish_roots(member.system, guesses)
    errors = _ERROR_MARGIN * errors
    roots.imag = np.where(np.abs(roots.imag) > errors, np.abs(roots.imag), 0.0)
    usable = (errors < np.inf) & (_first_of_each(roots, errors) == np.arange(len(roots)))
    if zeros:
        usable &= np.abs(roots) > errors
    roots, errors, multiplicities = roots[usable], errors[usable], previous.multiplicities[kept][usable]
    if not len(roots):
        return None
    if _weights(roots, multiplicities) @ (roots.real > 0) > MOST_UNSTABLE:
        raise InputError(_OVERRUN)
    height = root_height(member.system, 0.0)
    if (repeated := multiplicities > 1).any():
        radii = probe_radii(roots[repeated], errors[repeated], previous.depth)
        if (member.multiplicities(roots[repeated], radii) != multiplicities[repeated]).any():
            return None
    depth = _depth(member, roots, previous.narrowing * _usual_depth(member, height))
    listed = zeros + _weights(roots, multiplicities) @ (roots.real > -depth)
    if count_roots(member.system, -depth) != listed:
        return None
    return _station(member, position, roots, multiplicities, errors, depth, height, previous.narrowing, True)


def overrun_position(family: Family, length: float) -> float | None:
    """A position with too many unstable roots to follow, sought from the far end towards the start."""
    for position in (length * 0.1 ** np.arange(_DECADES)).tolist():
        member = family(position)
        if not _may_be_overrun(member, root_height(member.system, 0.0)):
            break
        if _is_overrun(member):
            return float(position)
    return None


def _may_be_overrun(member: Member, height: float) -> bool:
    """By a cheap bound, which spares a count: roots lie about 2π/delay apart."""
    return height * float(member.system.reads.longest) > MOST_UNSTABLE


def _is_overrun(member: Member) -> bool:
    return (count_roots(member.system, 1e-6 / float(member.system.reads.longest)) or 0) > MOST_UNSTABLE


def probe_radii(roots: Complexes, errors: Floats, depth: float) -> Floats:
    """Distances from repeated roots at which rounding no longer matters, and other roots do not yet."""
    return np.asarray(np.maximum(10 * errors, 1e-7 * (np.abs(roots) + depth)))


def _station(
    member: Member,
    position: float,
    roots: Complexes,
    multiplicities: Ints,
    errors: Floats,
    depth: float,
    height: float,
    narrowing: float,
    complete: bool,
) -> Station:
    speeds = np.nan_to_num(member.speeds(roots, multiplicities, probe_radii(roots, errors, depth)))
    # Deep, fast roots would only shorten the steps. Off the list, they count in the drift.
    kept = (roots.real > -2 * depth) | (np.abs(speeds) * member.reach < -_TOO_FAST * roots.real)
    kept |= roots.real == roots.real.max(initial=-np.inf)
    roots, multiplicities, errors, speeds = roots[kept], multiplicities[kept], errors[kept], speeds[kept]
    errors = np.maximum(errors, _LEAST_ERROR * height)
    drift = _unlisted_drift(member, roots, multiplicities * speeds, depth, height)
    return Station(position, roots, multiplicities, errors, speeds, depth, height, narrowing, drift, complete)


def _unlisted_drift(
    member: Member, roots: Complexes, motions: Complexes, depth: float, height: float
) -> float:
    """The largest |∂ log g/∂s| on the imaginary axis, where g is det Δ with the listed roots divided out.

    A root of g reaches the axis only once g has changed there by its own size (Rouché's theorem). As g has no
    root within `depth` of the axis, samples that far apart resolve it.
    """
    number = int(min(height / depth + _FEWEST_FREQUENCIES, _MOST_FREQUENCIES))
    points = np.asarray(1j * height * (np.arange(number) + 0.382) / (number - 1), dtype=complex)
    paired = roots.imag > 0
    roots, motions = np.append(roots, roots[paired].conj()), np.append(motions, motions[paired].conj())
    drift = member.drift(points)
    for start in range(0, len(roots), _CROWD):
        gaps = points[:, None] - roots[start : start + _CROWD]
        drift += (1 / gaps) @ motions[start : start + _CROWD]
        drift[np.abs(gaps).min(axis=1) < 1e-2 * min(depth, height / number)] = 0  # all cancellation
    return float(np.nan_to_num(np.abs(drift)).max())


def _usual_depth(member: Member, height: float) -> float:
    return min(float(_DEPTH_BY_DELAY / member.system.reads.longest), _DEPTH_BY_HEIGHT * height)


def _depth(member: Member, roots: Complexes, least: float) -> float:
    """Deep enough to confirm the rightmost root, and a few more if that is cheap."""
    depths = np.sort(-roots.real)
    shown = depths[depths > 0][:_STABLE_SHOWN].max(initial=0.0)
    return float(
        max(least, 1.07 * depths[0], min(1.07 * shown, _DEPTH_BY_DELAY / member.system.reads.longest))
    )


def _weights(roots: Complexes, multiplicities: Ints) -> Ints:
    return np.asarray(multiplicities * (1 + (roots.imag > 0)))


def _ranks(roots: Complexes) -> Ints:
    return (-roots.real).argsort().argsort()


def _first_of_each(roots: Complexes, errors: Floats) -> Ints:
    """For each root, the first in the list that equals it to within their errors."""
    finite = np.where(errors < np.inf, errors, np.nan)
    same = np.abs(roots[:, None] - roots) <= finite[:, None] + finite
    return np.asarray(
        (same | np.eye(len(roots), dtype=bool)).argmax(axis=1) if len(roots) else np.empty(0, int)
    )
