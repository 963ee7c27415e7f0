"""What the roots do between two stations, and whether that is certain."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from contin.arrays import Complexes, Floats, Ints
from contin.numerics.hermite import hermite_cubic
from contin.roots.tracking.station import Station

# A root that is not followed through a step may cover this share of its distance from the axis.
_FREE_TRAVEL = 0.6
# Two ends belong to one root if their speeds explain this much of the displacement.
_SAME_ROOT = 0.25
# A visit across the axis is not resolved below this share of the root's travel over the whole family. Real
# roots touch zero at pitchforks, where the equilibrium itself is ill-conditioned, so they get more room.
_RESOLUTION_COMPLEX, _RESOLUTION_REAL = 1e-14, 1e-10
_MOST_STEPS = 1e5  # that travel is extrapolated from one step by no more than this factor
_FRACTIONS = np.linspace(0, 1, 5)[:, None]


class Passage(NamedTuple):
    """A root changes sides, or only touches the axis (`change` 0), between two fractions of the step."""

    low: float
    high: float
    cubic: Complexes
    multiplicity: int
    change: int  # in the number of unstable roots


@dataclass(frozen=True, eq=False)
class Verdict:
    strain: float  # the step's length over the longest that is safe
    pairs: tuple[Ints, Ints]  # the indices, at each station, of the roots that continue each other
    passages: list[Passage]


def judge(start: Station, end: Station, length: float) -> Verdict:
    """Each root must be either interpolated well enough to see its crossings, or too slow to reach the axis.

    A pair can cross and come back within a step, so the cubic through λ and dλ/ds is searched inside it.
    """
    step = end.position - start.position
    before, after = _pairs(start, end, step)
    origin, chord = start.roots[before], end.roots[after] - start.roots[before]
    first, last = step * start.speeds[before], step * end.speeds[after]
    cubic = hermite_cubic(origin, origin + chord, first, last)
    defect, bend = chord - (first + last) / 2, np.abs(last - first)
    travel = np.abs(chord) + bend + 1e-300
    rounding = start.errors[before] + end.errors[after]
    is_same = np.abs(defect) <= _SAME_ROOT * travel + rounding + 1e-9 * np.abs(origin)

    # The cubic's error is of higher order than the trapezoidal rule's defect, which so bounds it. The real
    # defect can vanish by accident: add the complex one and the next order, as far as motion is sideways.
    sideways = np.minimum((np.abs(chord.real) + np.abs(first.real) + np.abs(last.real)) / travel, 1.0)
    error = np.abs(defect.real) + sideways * (np.abs(defect) + 0.1 * bend * (bend / travel) ** 2)
    resolution = np.where(origin.imag == 0, _RESOLUTION_REAL, _RESOLUTION_COMPLEX)
    steps = min(length / step, _MOST_STEPS)
    noise = rounding + resolution * (np.abs(chord) + bend * steps) * steps
    turns = _turning_fractions(cubic.real)
    strains = np.where(
        is_same, np.cbrt(error / np.maximum(_leeway(cubic.real, turns), noise + 1e-300)), np.inf
    )

    free = [step * np.abs(s.speeds) / (_FREE_TRAVEL * np.abs(s.roots.real) + 1e-300) for s in (start, end)]
    rests = start.on_axis[before] & end.on_axis[after]  # its motion is rounding noise, and is reported apart
    same_side = start.unstable[before] == end.unstable[after]
    unfollowed = np.where(same_side, np.maximum(free[0][before], free[1][after]), np.inf)
    free[0][before] = free[1][after] = np.where(rests, 0.0, np.fmin(strains, unfollowed))
    strain = max(*(each.max(initial=0.0) for each in free), step * max(start.drift, end.drift) / _FREE_TRAVEL)

    passages = []
    near = _values(cubic.real, turns) * origin.real <= noise * np.abs(origin.real)
    for index in np.flatnonzero((strains <= 1) & ~rests & (~same_side | near.any(axis=0))):
        sides = bool(start.unstable[before[index]]), bool(end.unstable[after[index]])
        weights = int(start.multiplicities[before[index]]), int(start.weights[before[index]])
        passages += _passages(cubic[:, index], turns[:, index], sides, float(noise[index]), *weights)
    if sum(passage.change for passage in passages) != end.unstable_count - start.unstable_count:
        strain = max(strain, 2.0)
    return Verdict(float(strain), (before[is_same], after[is_same]), passages)


def _pairs(start: Station, end: Station, step: float) -> tuple[Ints, Ints]:
    """Match the roots that meet best in the middle of the step, closest first."""
    forward, backward = start.roots + step / 2 * start.speeds, end.roots - step / 2 * end.speeds
    unlike = (start.weights[:, None] != end.weights) | (
        (start.roots.imag > 0)[:, None] != (end.roots.imag > 0)
    )
    distances = np.where(unlike, np.inf, np.abs(forward[:, None] - backward))
    before, after = np.empty(0, dtype=int), np.empty(0, dtype=int)
    rows = np.arange(len(forward))
    while distances.size and distances.min() < np.inf:
        nearest = distances.argmin(axis=1)
        mutual = (distances.argmin(axis=0)[nearest] == rows) & (distances[rows, nearest] < np.inf)
        before, after = np.append(before, rows[mutual]), np.append(after, nearest[mutual])
        distances[mutual] = distances[:, nearest[mutual]] = np.inf
    return before, after


def _values(cubic: Floats, fractions: Floats) -> Floats:
    return np.asarray(cubic[0] + fractions * (cubic[1] + fractions * (cubic[2] + fractions * cubic[3])))


def _turning_fractions(cubic: Floats) -> Floats:
    """Each cubic's extrema inside (0, 1), ascending, shape (2, roots); NaN for each one that it lacks."""
    a, b, c = 3 * cubic[3], 2 * cubic[2], cubic[1]
    half = -(b + np.copysign(np.sqrt(b * b - 4 * a * c), b)) / 2
    turns = np.array([half / a, c / half])
    return np.sort(np.where((turns > 0) & (turns < 1), turns, np.nan), axis=0)


def _leeway(cubic: Floats, turns: Floats) -> Floats:
    """The error that cannot change how often a cubic crosses zero: everywhere it is far off, or steep."""
    slopes = cubic[1] + _FRACTIONS * (2 * cubic[2] + 3 * _FRACTIONS * cubic[3])
    along = np.maximum(np.abs(_values(cubic, _FRACTIONS)), np.abs(slopes) / 8).min(axis=0)
    return np.asarray(np.fmin(along, np.fmin(*np.abs(_values(cubic, turns)))) / 2)


def _passages(
    cubic: Complexes, turns: Floats, sides: tuple[bool, bool], noise: float, multiplicity: int, weight: int
) -> list[Passage]:
    passages, marks = [], [(0.0, sides[0])]
    for turn in turns[np.isfinite(turns)]:
        value = float(_values(cubic.real, turn))
        if abs(value) > noise:
            marks.append((float(turn), value > 0))
        elif sides[0] == sides[1] and np.abs(cubic.real[1:]).max() > 1e-6 * noise:
            passages.append(Passage(turn, turn, cubic, multiplicity, 0))
    for (low, was), (high, is_now) in zip(marks, [*marks[1:], (1.0, sides[1])], strict=True):
        if was != is_now:
            passages.append(Passage(low, high, cubic, multiplicity, weight if is_now else -weight))
    return passages
