"""Follow the rightmost roots along a family of linear delay systems, and find all their crossings.

The family is cut into arcs. Each round judges a batch of them, and cuts up those that are not certain.
"""

import logging
from dataclasses import dataclass

import numpy as np

from contin.arrays import Bools, Floats, Ints
from contin.errors import ConvergenceError
from contin.roots.counting import runs
from contin.roots.tracking.arcs import Passage, judge_arcs
from contin.roots.tracking.crossing import AxisCrossing, locate_crossings
from contin.roots.tracking.listing import take_snapshots
from contin.roots.tracking.snapshots import Snapshots, joined
from contin.roots.tracking.systems import SystemFamily

_log = logging.getLogger(__name__)

# Pieces are a fifth shorter than seems enough, since a further round costs more than they do. An error ratio
# above the most pieces says little: the trouble is then usually at one place, which the next round narrows.
_SAFETY, _MOST_PIECES = 0.8, 6
# Cuts are off centre by this share of a piece, to miss the round values at which models tend to be singular.
_OFF_CENTRE = 0.0371
# Shares of the family's length. An arc shorter than the accuracy of any threshold is taken as it is. The
# edge of a stretch without roots is found less closely, since the systems often degenerate towards it.
_SHORTEST, _EDGE = 1e-10, 1e-6
# Cutting down to the shortest arc at one place takes some 70 snapshots. Several times as many for each
# crossing, within this share of the length, mean that noise is asking for them.
_CELL, _MOST_IN_CELL = 1e-3, 250
# Noise seldom ends with its cell, so each time twice as much is given up, to at most this share.
_MOST_GIVEN_UP = 0.08
_MOST_SNAPSHOTS = 100_000  # a minute's work or more
# A round takes the first arcs only. So many outweigh its fixed cost, and meet noise before all of it is cut
# up. So many roots and frequencies at their starts keep its arrays to tens of megabytes.
_ARCS_AT_ONCE, _ROOTS_AT_ONCE = 50, 8000

STAYS_ON_AXIS = "A root stays on the imaginary axis, so the roots do not decide stability."
_LEFT_OUT = "The roots could not be followed, and a stretch is left out."
_UNCONFIRMED = "The argument principle does not confirm the roots, so crossings may be missing."
_ROUGH = "A root crosses the axis at a degenerate point, which is located only roughly."
JUMPS = (
    "The number of unstable roots changes without a simple crossing: the point is degenerate, "
    "or the equations have a corner there."
)


@dataclass(frozen=True, eq=False)
class Tracking:
    """N snapshots, and the N - 1 arcs between them. Nothing is known of an arc that is not followed."""

    positions: Floats
    snapshots: Snapshots
    partners: list[Ints | None]  # for each arc that is followed, as in `JudgedArcs`
    crossings: list[AxisCrossing]  # in order
    doubts: list[tuple[float, str]]  # (position, sentence)

    @property
    def is_followed(self) -> Bools:
        return np.array([partners is not None for partners in self.partners])

    @property
    def is_decided(self) -> Bools:
        """The arcs on which the number of unstable roots is established, and decides stability."""
        complete, marginal = self.snapshots.complete, self.snapshots.is_marginal
        return self.is_followed & complete[:-1] & complete[1:] & ~(marginal[:-1] & marginal[1:])


def track_roots(family: SystemFamily, positions: Floats) -> Tracking:
    """From `positions` that cover the family. A stretch on which that fails is left out, with a doubt."""
    with np.errstate(all="ignore"):
        arcs = _Arcs(family)
        steps = np.gradient(positions)
        while len(positions) or arcs.is_open[:-1].any():
            arcs.add(positions, steps)
            positions, steps = _cuts(np.hstack([arcs.edges(positions), arcs.judge()]))
        return arcs.finished()


def _cuts(stretches: Floats) -> tuple[Floats, Floats]:
    """The ascending positions that cut stretches (low, high, pieces) up, and the lengths of their pieces."""
    owners, ranks = runs(stretches[2].astype(int) - 1)
    low, high, pieces = stretches[:, owners]
    steps = (high - low) / pieces
    positions, order = np.unique(low + steps * (ranks + 1 + _OFF_CENTRE), return_index=True)
    return positions, steps[order]


class _Arcs:
    """Each arc is known by the position at which it starts."""

    snapshots: Snapshots

    def __init__(self, family: SystemFamily) -> None:
        self.family, self.positions = family, np.empty(0)
        self.is_open = np.empty(0, dtype=bool)
        self.failures: dict[float, str] = {}  # why a position has no snapshot
        self.accepted: dict[float, tuple[Ints, list[Passage]]] = {}
        self.left_out: dict[float, str] = {}
        self.is_edge_sought = False
        self.noisy: list[tuple[float, float]] = []  # stretches that are given up

    def add(self, positions: Floats, steps: Floats) -> None:
        if not len(positions):
            return
        systems, failures = self.family(positions)
        positions, steps = self._without(failures, positions, steps)
        if len(positions):
            found, failures = take_snapshots(systems, positions, steps, self._neighbours(positions))
            positions, _ = self._without(failures, positions, steps)
            if found is not None:
                merged = np.append(self.positions, positions)
                self.snapshots = joined([self.snapshots, found], merged) if len(self.positions) else found
                self.is_open = np.append(self.is_open, np.ones(len(positions), bool))[merged.argsort()]
                self.positions = np.sort(merged)
        _log.debug(
            "Roots are known at %d positions, and missing at %d", len(self.positions), len(self.failures)
        )
        if not len(self.positions):
            raise self._nowhere()

    def edges(self, fresh: Floats) -> Floats:
        """Stretches to cut, between a snapshot and a failure. A failure that proves lone is stepped over."""
        tried = np.sort(np.append(self.positions, [*self.failures]))
        failed = np.isin(tried, [*self.failures])
        is_lone = np.convolve(np.concatenate([[1], failed, [1]]), [1, 0, 1], "valid") == 0
        matters = failed & (~is_lone | np.isin(tried, fresh))
        is_edge = (matters[:-1] & ~failed[1:]) | (matters[1:] & ~failed[:-1])
        edges = np.flatnonzero(is_edge & (np.diff(tried) > _EDGE * self.family.length))
        self.is_edge_sought = bool(len(edges))
        return np.array([tried[edges], tried[edges + 1], np.full(len(edges), _MOST_PIECES / 2)])

    def judge(self) -> Floats:
        """Close the first open arcs that are certain or hopeless, and return the stretches to cut."""
        snapshots, length = self.snapshots, self.family.length
        size = snapshots.roots.shape[1] + np.nan_to_num(snapshots.heights / snapshots.depths).mean()
        arcs = np.flatnonzero(self.is_open[:-1])[: min(1 + int(_ROOTS_AT_ONCE / size), _ARCS_AT_ONCE)]
        if self.is_edge_sought or not len(arcs):
            return np.empty((3, 0))
        low, high = self.positions[arcs], self.positions[arcs + 1]
        judged = judge_arcs(snapshots[arcs], snapshots[arcs + 1], high - low, length)
        is_cut = ~(judged.error_ratios <= 1) & (high - low > _SHORTEST * length)
        failed = sorted(self.failures)
        first, last = np.searchsorted(failed, [low, high])
        reasons = {row: self.failures[failed[first[row]]] for row in np.flatnonzero(last - first > 1)}
        if len(self.positions) > _MOST_SNAPSHOTS:
            reasons |= dict.fromkeys(np.flatnonzero(is_cut), "They need too many steps. Use a shorter range.")
        noisy = np.flatnonzero(self._are_noisy(low, is_cut))
        reasons |= dict.fromkeys(noisy, "Rounding errors hide their motion.")
        self.left_out |= {low[row]: reason for row, reason in reasons.items()}
        is_accepted = ~is_cut
        is_accepted[[*reasons]] = is_cut[[*reasons]] = False
        self.accepted |= {low[row]: (judged.partners[row], []) for row in np.flatnonzero(is_accepted)}
        for passage in judged.passages:
            if is_accepted[passage.arc]:
                self.accepted[low[passage.arc]][1].append(passage)
        self.is_open[arcs] = is_cut
        pieces = np.ceil(np.fmin(judged.error_ratios / _SAFETY, _MOST_PIECES))
        return np.array([low, high, pieces])[:, is_cut]

    def finished(self) -> Tracking:
        positions, snapshots = self.positions, self.snapshots
        if not self.accepted:
            raise self._nowhere()
        arcs: list[tuple[Ints | None, list[Passage]]]
        arcs = [self.accepted.get(position, (None, [])) for position in positions[:-1]]
        marginal = snapshots.is_marginal
        rests = marginal[:-1] & marginal[1:] & [partners is not None for partners, _ in arcs]
        passages = [
            each._replace(arc=arc)
            for arc, (_, found) in enumerate(arcs)
            for each in found
            if each.change or not rests[arc]
        ]
        crossings = locate_crossings(self.family, positions, snapshots, passages)
        doubts = [(each.position, _ROUGH) for each in crossings if each.is_rough]
        for arc, change in enumerate(np.diff(snapshots.unstable_counts).tolist()):
            (partners, found), (low, high) = arcs[arc], positions[arc : arc + 2].tolist()
            if partners is None:
                doubts += _gap(low, high, self.left_out[low])
            elif unexplained := change - sum(each.change for each in found):
                crossings.append(
                    AxisCrossing((low + high) / 2, complex(np.nan, np.nan), 0j, unexplained, (low, high))
                )
                doubts.append((low, JUMPS))
            if rests[arc]:
                doubts += [(low, STAYS_ON_AXIS), (high, STAYS_ON_AXIS)]
        for end, nearest in ((0.0, positions[0]), (self.family.length, positions[-1])):
            doubts += _gap(end, nearest, self.failures[end]) if end in self.failures else []
        doubts += [(position, _UNCONFIRMED) for position in positions[~snapshots.complete].tolist()]
        crossings.sort(key=lambda crossing: crossing.position)
        return Tracking(positions, snapshots, [partners for partners, _ in arcs], crossings, doubts)

    def _without(self, failures: list[str], positions: Floats, steps: Floats) -> tuple[Floats, Floats]:
        self.failures |= {
            place: text for place, text in zip(positions.tolist(), failures, strict=True) if text
        }
        good = np.array([not text for text in failures])
        return positions[good], steps[good]

    def _neighbours(self, positions: Floats) -> list[tuple[Floats, Snapshots]]:
        """The later first: it is usually the richer in roots."""
        if not len(self.positions):
            return []
        after = self.positions.searchsorted(positions)
        sides = np.array([after, after - 1]).clip(0, len(self.positions) - 1)
        return [(self.positions[rows], self.snapshots[rows]) for rows in sides]

    def _are_noisy(self, starts: Floats, is_cut: Bools) -> Bools:
        is_noisy, length = np.zeros(len(starts), bool), self.family.length
        for low, high in self.noisy:
            is_noisy |= (low <= starts) & (starts <= high)
        first, last = self.positions.searchsorted(starts + np.array([[-0.5], [0.5]]) * _CELL * length)
        counts = self.snapshots.unstable_counts
        is_crowded = last - first > _MOST_IN_CELL * (1 + np.abs(counts[last - 1] - counts[first]))
        if not len(crowded := starts[is_cut & is_crowded & ~is_noisy]):
            return is_noisy
        share = min(_CELL * 2 ** len(self.noisy), _MOST_GIVEN_UP)
        self.noisy.append((crowded[0], crowded[0] + share * length))
        return self._are_noisy(starts, is_cut)

    def _nowhere(self) -> ConvergenceError:
        reason = [*self.failures.values(), *self.left_out.values()][-1]
        return ConvergenceError(f"The characteristic roots could not be followed anywhere. {reason}")


def _gap(low: float, high: float, reason: str) -> list[tuple[float, str]]:
    """The doubt is placed all along the stretch, so that it shows the extent even round a fold."""
    return [(place, f"{_LEFT_OUT} {reason}") for place in np.linspace(low, high, 9).tolist()]
