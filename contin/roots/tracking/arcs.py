"""What the roots do along a batch of arcs, each between two snapshots, and whether that is certain."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from contin.arrays import Complexes, Floats, Ints
from contin.numerics.hermite import hermite_cubic
from contin.roots.tracking.neighbours import nearby, pairs_within
from contin.roots.tracking.snapshots import Snapshots

# A root that is not followed along an arc may cover this share of its distance from the axis. Its speed can
# then double on the way, or come from either end, without bringing it there.
_FREE_TRAVEL = 0.6
# Two ends belong to one root if their speeds explain all but this share of the displacement. A root that
# leaves a collision as the square root of the position is still caught, and a neighbour seldom is.
_SAME_ROOT = 0.25
# A root's partner is sought among this many. A miss only makes the arc shorter.
_CANDIDATES = 8
# A visit across the axis is not resolved below this share of the root's travel over the whole family. Real
# roots touch zero at pitchforks, where the equilibrium itself is ill-conditioned, so they get more room.
_RESOLUTION_COMPLEX, _RESOLUTION_REAL = 1e-14, 1e-10
_MOST_STEPS = 1e5  # that travel is extrapolated from one arc by no more than this factor
# Two roots that pass at a relative travel v and veer by e each show a defect of 4e²/v. Smooth motion may
# cancel some of that, so they are taken to veer this many times as far as the defects say.
_VEER_MARGIN = 30.0
# An arc this much too long is cut into as many pieces as any, so nothing more need be learnt of it.
_HOPELESS = 5.0
# The lag must grow linearly along an arc, to this share, for λτ to be judged with a constant rate of τ.
_EVEN = 1e-6
# A root that does not belong to the chain moves in λτ, and its real part oscillates with each 2π that it
# travels. It is followed over no more than this.
_MOST_RADIANS = 1.0
# Of det Δ(0), as a share of its larger value on an arc. A root at zero is listed, and sets the value to zero.
_STEADY_ERROR = 1e-300
_FRACTIONS = np.linspace(0, 1, 5)[:, None]


class Passage(NamedTuple):
    """A root changes sides, or only touches the axis (`change` 0), between two fractions of an arc."""

    arc: int
    low: float
    high: float
    cubic: Complexes  # the root as a polynomial in the fraction
    multiplicity: int
    change: int  # in the number of unstable roots
    growth: float = 0.0  # the cubic is that of λ·(1 + growth·fraction)


class JudgedArcs(NamedTuple):
    error_ratios: Floats  # each arc's length over the longest that is certain
    partners: Ints  # (B, R): for each root of a start, the column of the end that continues it, or -1
    passages: list[Passage]


def judge_arcs(starts: Snapshots, ends: Snapshots, steps: Floats, length: float = 100.0) -> JudgedArcs:
    """Each root must be either interpolated well enough to see its crossings, or too slow to reach the axis.

    A pair can cross and come back within an arc, so the cubic through λ and dλ/ds is searched inside it.
    `steps` are the arcs' lengths in position, and `length` is about that of the family that they are part of.

    As a long delay τ grows, its chain of roots slides down the axis, but stands almost still in λτ. The sides
    of the axis are the same in both, so an arc that fails in λ may pass in λτ, and be far longer.
    """
    if starts.at_origin.size:
        return _judged_on_sheet(starts, ends, steps, length)
    judged, growths = _judged(starts, ends, steps, length), starts.stretches * steps
    is_even = np.abs(ends.stretches * steps * (1 + growths) - growths) < _EVEN * np.abs(growths)
    if not len(rows := np.flatnonzero(is_even & ~(judged.error_ratios <= 1))):
        return judged
    sides = starts[rows].stretched(np.ones(len(rows))), ends[rows].stretched(1 + growths[rows])
    second = _judged(*sides, steps[rows], length, _MOST_RADIANS / starts.lags[rows])
    is_better = ~(second.error_ratios >= judged.error_ratios[rows])
    better = rows[is_better]
    judged.error_ratios[better], judged.partners[better] = (part[is_better] for part in second[:2])
    passages = [each for each in judged.passages if each.arc not in better]
    for each in (each for each in second.passages if is_better[each.arc]):
        passages.append(each._replace(arc=int(rows[each.arc]), growth=float(growths[rows[each.arc]])))
    return judged._replace(passages=passages)


def _judged_on_sheet(starts: Snapshots, ends: Snapshots, steps: Floats, length: float) -> JudgedArcs:
    """With Caputo derivatives: the pairs, then det Δ(0) as if it were the one real root (see `origin`)."""
    sides = starts, ends
    pairs = _judged(_without_real_roots(starts), _without_real_roots(ends), steps, length, is_whole=False)
    left = ends.unstable_counts - starts.unstable_counts
    for passage in pairs.passages:
        left[passage.arc] -= passage.change
    logarithms, rates = np.array([side.at_origin for side in sides]).transpose(2, 0, 1)
    values = np.exp(logarithms - logarithms.real.max(axis=0))
    speeds = np.nan_to_num(values * rates).real
    values = np.where([(side.roots == 0).any(axis=1) for side in sides], 0.0, values.real)
    # It is positive on the side that has more unstable roots.
    ways = np.where(np.select([left > 0, left < 0], values[::-1], -values.sum(axis=0)) < 0, -1, 1)
    ones = np.ones((len(steps), 1), int)
    still = {
        "multiplicities": ones,
        "errors": _STEADY_ERROR * ones,
        "depths": np.inf * steps,
        "drifts": 0 * steps,
    }
    first, last = (
        replace(side, roots=(ways * value + 0j)[:, None], speeds=(ways * speed + 0j)[:, None], **still)
        for side, value, speed in zip(sides, values, speeds, strict=True)
    )
    real = _judged(first, last, steps, length)
    crossings = np.zeros(len(steps))
    for passage in real.passages:
        left[passage.arc] -= passage.change
        crossings[passage.arc] += abs(passage.change)
    ratios = np.maximum(
        np.maximum(pairs.error_ratios, real.error_ratios), 2.0 * ((left != 0) | (crossings > 1))
    )
    partners = pairs.partners
    arcs, before, after = _partners(starts, ends, *(steps[:, None] * side.speeds for side in sides))
    is_real = (starts.roots.imag[arcs, before] == 0) & (crossings[arcs] == 0)
    partners[arcs[is_real], before[is_real]] = after[is_real]
    return JudgedArcs(ratios, partners, pairs.passages + real.passages)


def _without_real_roots(side: Snapshots) -> Snapshots:
    is_pair = side.roots.imag > 0
    roots = np.where(is_pair, side.roots, complex(np.nan, np.nan))
    return replace(side, roots=roots, multiplicities=side.multiplicities * is_pair)


def _judged(
    starts: Snapshots,
    ends: Snapshots,
    steps: Floats,
    length: float,
    most_travel: Floats | None = None,
    is_whole: bool = True,
) -> JudgedArcs:
    moves = steps[:, None] * starts.speeds, steps[:, None] * ends.speeds
    arcs, columns, partner_columns = _partners(starts, ends, *moves)
    before, after = (arcs, columns), (arcs, partner_columns)
    origin, chord = starts.roots[before], ends.roots[after] - starts.roots[before]
    first, last = moves[0][before], moves[1][after]
    cubic = hermite_cubic(origin, origin + chord, first, last)
    defect, bend = chord - (first + last) / 2, np.abs(last - first)
    travel = np.abs(chord) + bend + 1e-300
    rounding = starts.errors[before] + ends.errors[after]
    is_same = np.abs(defect) <= _SAME_ROOT * travel + rounding + 1e-9 * np.abs(origin)

    # The cubic's error is of higher order than the trapezoidal rule's defect, which so bounds it. The real
    # defect can vanish by accident: add the complex one and the next order, as far as motion is sideways.
    # A root that travels further than the strip is deep may also be turned by an unlisted one that it passes.
    roughness = np.abs(defect) + 0.1 * bend * (bend / travel) ** 2
    sideways = np.minimum((np.abs(chord.real) + np.abs(first.real) + np.abs(last.real)) / travel, 1.0)
    passing = np.maximum(travel / np.minimum(starts.depths, ends.depths)[arcs] - 1, 0) / 4
    error = np.abs(defect.real) + sideways * roughness + passing * np.abs(defect)
    resolution = np.where(origin.imag == 0, _RESOLUTION_REAL, _RESOLUTION_COMPLEX)
    number = np.minimum(length / steps, _MOST_STEPS)[arcs]
    noise = rounding + resolution * (np.abs(chord) + bend * number) * number
    turns = _turning_fractions(cubic.real)
    room = np.maximum(_leeway(cubic.real, turns), noise + 1e-300)
    followed = np.where(is_same, np.cbrt(error / room), np.inf)
    if most_travel is not None:
        followed = np.maximum(followed, travel / most_travel[arcs])

    # While only delays move, the height up to which the axis can be crossed stays as it is.
    top = np.where(starts.stretches != 0, np.maximum(starts.heights, ends.heights), np.inf)[:, None]
    free = [
        np.abs(move) / (_FREE_TRAVEL * np.fmax(np.abs(side.roots.real), side.roots.imag - top) + 1e-300)
        for side, move in zip((starts, ends), moves, strict=True)
    ]
    rests = (
        starts.on_axis[before] & ends.on_axis[after]
    )  # its motion is rounding noise, and is reported apart
    was, is_now = starts.unstable[before], ends.unstable[after]
    unfollowed = np.where(was == is_now, np.maximum(free[0][before], free[1][after]), np.inf)
    free[0][before] = free[1][after] = np.where(rests, 0.0, np.fmin(followed, unfollowed))
    drifts = steps * np.maximum(starts.drifts, ends.drifts) / _FREE_TRAVEL
    ratios = np.fmax.reduce(np.column_stack([*free, drifts]), axis=1)
    for side, move, places in ((starts, moves[0], before), (ends, -moves[1], after)):
        defects = np.full(move.shape, np.inf)
        defects[places] = np.where(is_same, np.maximum(roughness - noise, 0), np.inf)
        ratios = np.fmax(ratios, _resonance(side.roots, move * (ratios < _HOPELESS)[:, None], defects))

    passages = []
    is_near = (_values(cubic.real, turns) * origin.real <= noise * np.abs(origin.real)).any(axis=0)
    multiplicities, weights = starts.multiplicities[before], starts.weights[before]
    unexplained = ends.unstable_counts - starts.unstable_counts
    for i in np.flatnonzero((followed <= 1) & ~rests & ((was != is_now) | is_near)):
        for low, high, way in _changes_of_side(cubic[:, i].real, turns[:, i], was[i], is_now[i], noise[i]):
            change = way * int(weights[i])
            passages.append(Passage(int(arcs[i]), low, high, cubic[:, i], int(multiplicities[i]), change))
            unexplained[arcs[i]] -= change
    partners = np.full(starts.roots.shape, -1)
    partners[before] = np.where(is_same, partner_columns, -1)
    return JudgedArcs(np.maximum(ratios, 2.0 * is_whole * (unexplained != 0)), partners, passages)


def _partners(
    starts: Snapshots, ends: Snapshots, first: Complexes, last: Complexes
) -> tuple[Ints, Ints, Ints]:
    """The arcs and both columns of roots of one kind that are each other's nearest in mid-arc."""
    middles = starts.roots + first / 2, ends.roots - last / 2
    kinds = [side.multiplicities * np.where(side.roots.imag > 0, 1, -1) for side in (starts, ends)]
    nearest = [np.full(kind.shape, -1) for kind in kinds]
    for own, other in ((0, 1), (1, 0)):
        arcs, _ = places = kinds[own].nonzero()
        points = middles[own][places]
        candidates = arcs[:, None], nearby(middles[other], arcs, points, _CANDIDATES)
        is_alike = kinds[other][candidates] == kinds[own][places][:, None]
        best = np.where(is_alike, np.abs(middles[other][candidates] - points[:, None]), np.inf).argmin(axis=1)
        nearest[own][places] = np.where(is_alike.any(axis=1), candidates[1][np.arange(len(arcs)), best], -1)
    arcs, before = np.nonzero(nearest[0] >= 0)
    after = nearest[0][arcs, before]
    is_mutual = nearest[1][arcs, after] == before
    return arcs[is_mutual], before[is_mutual], after[is_mutual]


def _resonance(roots: Complexes, moves: Complexes, defects: Floats) -> Floats:
    """Each arc's error ratio for roots that may pass each other, seen from one end.

    They can veer sideways as they pass, with no such speed at either end. So their relative travel may not
    exceed their distance, unless they cannot veer as far as the axis. A root's conjugate counts as another.
    """
    clearances = np.maximum(np.minimum(np.abs(roots.real), (roots + moves).real * np.sign(roots.real)), 0)
    reaches = np.abs(moves) + np.fmax.reduce(np.abs(moves), axis=1)[:, None]
    places = np.nonzero(clearances < reaches)
    indices, columns = pairs_within(roots, places[0], roots[places], reaches[places])
    own = places[0][indices], places[1][indices]
    other, is_own = (own[0], columns), own[1] == columns
    distances = np.where(is_own, 2 * roots[own].imag, np.abs(roots[own] - roots[other]))
    travels = np.where(is_own, 2 * np.abs(moves[own].imag), np.abs(moves[own] - moves[other]))
    veers = np.minimum(travels, _VEER_MARGIN * np.sqrt((defects[own] + defects[other]) * travels / 8))
    ratios = np.zeros(len(roots))
    np.fmax.at(ratios, own[0], np.minimum(travels / distances, veers / (clearances[own] + 1e-300)))
    return ratios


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


def _changes_of_side(
    cubic: Floats, turns: Floats, was: bool, is_now: bool, noise: float
) -> list[tuple[float, float, int]]:
    """Fractions between which the cubic goes right (+1) or left (-1), and those at which it touches (0)."""
    changes, marks = [], [(0.0, was)]
    for turn in turns[np.isfinite(turns)]:
        value = float(_values(cubic, turn))
        if abs(value) > noise:
            marks.append((float(turn), value > 0))
        elif was == is_now and np.abs(cubic[1:]).max() > 1e-6 * noise:
            changes.append((turn, turn, 0))
    for (low, first), (high, second) in zip(marks, [*marks[1:], (1.0, is_now)], strict=True):
        if first != second:
            changes.append((low, high, 1 if second else -1))
    return changes
