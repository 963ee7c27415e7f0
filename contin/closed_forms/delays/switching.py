"""Crossings when the coefficients depend on the delay (Beretta and Kuang, SIAM J. Math. Anal. 33, 2002).

Each frequency ω and its angle θ are then functions of the parameter p, and the crossings are the zeros of
S_n(p) = h - (θ + 2πn)/ω. These are sought all at once, as the points where (ωh - θ)/2π is a whole number.
"""

from dataclasses import dataclass
from itertools import pairwise, permutations

import numpy as np

from contin.arrays import Bools, Floats, Ints
from contin.closed_forms import rounding
from contin.closed_forms.delays.crossings import Candidate, FrequencyCurve
from contin.closed_forms.delays.family import DelayFamily
from contin.closed_forms.delays.frequencies import Frequencies, crossing_frequencies
from contin.closed_forms.delays.zeros import may_hide_zeros, sag, zeros

_TURN = 2 * np.pi
# Work is given up, and the result marked incomplete, past this many slices of a small model.
_MOST_SLICES, _SLICES_AT_ONCE = 30_000, 256
# Frequencies of neighbouring slices are the same one if this close, in radians and relative ω together.
_LINK = 0.5
_LARGEST_PHASE_STEP = 0.2  # in turns; at a half, the angle could not be unwrapped
# Relative widths to which these are pinned down: the end of any curve; one that may cross before it ends
# at ω = 0; a root that P and Q share; and everything else. Each costs slices, so it is as wide as the
# answer allows: the last two give a crossing's value itself.
_COARSE, _MEDIUM, _UNCOUPLED, _FINE = 1e-4, 1e-7, 1e-10, 1e-12


@dataclass(frozen=True, eq=False)
class _Slice:
    value: float
    base: float
    found: Frequencies


@dataclass(frozen=True, eq=False)
class _Chain:
    """One frequency through consecutive slices, from number `start` on."""

    start: int
    roots: list[int]
    curve: FrequencyCurve
    phases: Floats  # (ωh - θ)/2π, with θ continuous


def sn_zeros(family: DelayFamily, block: Ints) -> tuple[list[FrequencyCurve], list[Candidate], bool]:
    """The frequency curves of one block, the zeros of their S_n, and whether the search ran to its end."""
    tracer = _Tracer(family, block)
    finished = tracer.refine()
    shared = tracer.shared_zeros()
    curves = [chain.curve for chain in tracer.chains] + [candidate.curve for candidate in shared]
    candidates = [*tracer.interior_zeros(), *tracer.edge_zeros(), *tracer.turning_zeros(), *shared]
    return curves, candidates, finished


class _Tracer:
    def __init__(self, family: DelayFamily, block: Ints) -> None:
        self.family, self.block = family, block
        self.low, self.high = family.interval
        pencil = family.pencil(family.nodes, block)
        self.quickest = 1 / pencil.highest[0]
        # Survival factors change most at short delays, and any other delay that moves must be followed too.
        graded = self.low + self.quickest * 1.4 ** np.arange(120)
        turns = np.abs(np.diff(pencil.offsets, axis=0)).max(axis=1) * pencil.highest[1:]
        between = _divided(family.nodes, np.minimum(1 + 2 * turns, _MOST_SLICES / len(turns)).astype(int))
        graded = graded[graded < self.low + (self.high - self.low) / 16]
        self.slices = self._sliced(np.unique(np.concatenate([family.nodes, between, graded])))
        self.typical = float(self.slices[0].found.omegas.max(initial=0.1 / self.quickest))
        self._links: dict[tuple[float, float], dict[int, int]] = {}
        self.chains = self._chained()

    @property
    def values(self) -> Floats:
        return np.array([piece.value for piece in self.slices])

    def refine(self) -> bool:
        """Add slices until no zero and no curve can lie between two of them."""
        most = _MOST_SLICES / (1 + (len(self.block) / 6) ** 2)
        while len(added := _divided(self.values, self._pieces_needed())):
            if len(self.slices) + len(added) > most:
                return False
            self.slices = sorted([*self.slices, *self._sliced(added)], key=lambda piece: piece.value)
            self.chains = self._chained()
        return True

    def _sliced(self, values: Floats) -> list[_Slice]:
        slices: list[_Slice] = []
        for part in np.array_split(values, 1 + len(values) // _SLICES_AT_ONCE):
            pencil = self.family.pencil(part, self.block)
            slices += map(_Slice, part.tolist(), pencil.bases.tolist(), crossing_frequencies(pencil))
        return slices

    def _chained(self) -> list[_Chain]:
        runs = [(0, [root]) for root in range(len(self.slices[0].found.omegas))]
        open_runs = {run[1][-1]: run for run in runs}
        for index, (left, right) in enumerate(pairwise(self.slices), start=1):
            if (key := (left.value, right.value)) not in self._links:
                self._links[key] = _pairs(left.found, right.found, self.typical)
            open_runs = {new: open_runs[old] for old, new in self._links[key].items()}
            for root in range(len(right.found.omegas)):
                if root not in open_runs:
                    open_runs[root] = (index, [])
                    runs.append(open_runs[root])
                open_runs[root][1].append(root)
        return [self._chain(start, roots) for start, roots in runs]

    def _chain(self, start: int, roots: list[int]) -> _Chain:
        places = list(zip(self.slices[start : start + len(roots)], roots, strict=True))
        rows = [(s.value, s.base, s.found.omegas[root], s.found.angles[root]) for s, root in places]
        values, bases, omegas, angles = np.array(rows).T
        curve = FrequencyCurve(0, int(places[0][0].found.signs[roots[0]]), values, bases, omegas, angles)
        return _Chain(start, roots, curve, (omegas * bases - np.unwrap(angles)) / _TURN)

    def _pieces_needed(self) -> Ints:
        """Into how many parts each gap between slices is to be cut."""
        values = self.values
        scales = np.minimum(self.high - self.low, values[1:] - self.low + self.quickest)
        widths = np.diff(values) / np.maximum(scales, values[1:] / 100)
        margins, line = np.array([piece.found.margin for piece in self.slices]), np.zeros(len(values), int)
        pieces = 1 + (may_hide_zeros(margins, sag(values, margins, line), 0 * values) & (widths > _COARSE))
        ends, risky = np.zeros(len(widths), int), np.zeros(len(widths), bool)
        for chain in self.chains:
            x, y = chain.curve.values, np.sin(np.pi * chain.phases)
            gaps = slice(chain.start, chain.start + len(x) - 1)
            steps = np.minimum(np.ceil(np.abs(np.diff(chain.phases)) / _LARGEST_PHASE_STEP), 32)
            hiding = may_hide_zeros(y, sag(x, y, line[: len(x)]), _noise(chain.phases))
            pieces[gaps] = np.maximum(pieces[gaps], np.maximum(steps, 1 + hiding))
            for gap, last in ((gaps.start - 1, slice(0, 2)), (gaps.stop, slice(-1, -3, -1))):
                if 0 <= gap < len(widths):
                    ends[gap] += 1
                    risky[gap] |= _may_cross(x[last], chain.phases[last], values[gap + 1] - values[gap])
        enough = np.where(risky, np.where(ends > 1, _FINE, _MEDIUM), _COARSE)
        pieces[(ends > 0) & (widths > enough)] = 4
        pieces[self._uncoupled_gaps() & (widths > _UNCOUPLED)] = 8
        return np.where(widths > _FINE, pieces, 1)

    def _uncoupled_gaps(self) -> Bools:
        """Where a pair of roots of P crosses the axis without showing in the gain.

        Either a frequency curve is still to be found there, or P and Q share the roots.
        """
        found = [piece.found for piece in self.slices]
        return np.array(
            [abs(b.poles - a.poles) > 1 and not (a.coupled and b.coupled) for a, b in pairwise(found)]
        )

    def shared_zeros(self) -> list[Candidate]:
        """Those of a factor common to P and Q, which have no S_n."""
        found = []
        for gap in np.flatnonzero(self._uncoupled_gaps()):
            left, right = self.slices[gap : gap + 2]
            if not (left.found.coupled or right.found.coupled):
                omega = (left.found.resonance + right.found.resonance) / 2
                place = (left.value + right.value) / 2, left.base, omega, omega * left.base % _TURN
                curve = FrequencyCurve(0, 0, *np.array(place)[:, None])
                change = right.found.poles - left.found.poles
                found += [_candidate_at(curve, 0, np.sign(change))] * (abs(change) // 2)
        return found

    def interior_zeros(self) -> list[Candidate]:
        samples = [(chain, step) for chain in self.chains for step in range(len(chain.roots))]
        if not samples:
            return []

        def continued(points: Floats, positions: Ints) -> Floats:
            """Rows (ω, θ, h, phase) at points just past the given samples, on the same curves."""
            rows = np.full((len(points), 4), np.nan)
            for row, piece, position in zip(rows, self._sliced(points), positions, strict=True):
                chain, step = samples[position]
                links = _pairs(self.slices[chain.start + step].found, piece.found, self.typical)
                if (root := links.get(chain.roots[step])) is not None:
                    omega, angle = piece.found.omegas[root], piece.found.angles[root]
                    phase = (omega * piece.base - angle) / _TURN
                    row[:] = omega, angle, piece.base, phase + np.round(chain.phases[step] - phase)
            return rows

        phases = np.concatenate([chain.phases for chain in self.chains])
        line = np.repeat(np.arange(len(self.chains)), [len(chain.roots) for chain in self.chains])
        x, y = np.concatenate([chain.curve.values for chain in self.chains]), np.sin(np.pi * phases)
        found = zeros(lambda p, at: np.sin(np.pi * continued(p, at)[:, 3]), x, y, line, _noise(phases))
        rows = continued(found[1], found[0]) if len(found[0]) else np.empty((0, 4))
        curves = [samples[position][0].curve for position in found[0]]
        # The direction is the sign of (|P|² - |Q|²)' times that of S_n' (their Theorem 2.2).
        return [
            _candidate(curve, value, omega, angle, base, curve.sign * slope * np.cos(np.pi * phase))
            for curve, value, slope, (omega, angle, base, phase) in zip(curves, *found[1:], rows, strict=True)
        ]

    def edge_zeros(self) -> list[Candidate]:
        """Those exactly at an end of the range."""
        return [
            _candidate_at(chain.curve, end, chain.curve.sign * np.diff(chain.phases)[end])
            for chain in self.chains
            for end, edge in ((0, self.low), (-1, self.high))
            if len(chain.roots) > 1
            and chain.curve.values[end] == edge
            and abs(np.sin(np.pi * chain.phases[end])) <= _noise(chain.phases)[end]
        ]

    def turning_zeros(self) -> list[Candidate]:
        """Those where two frequencies meet and vanish, which neither curve quite reaches."""
        found = []
        for end in (0, -1):
            meetings: dict[float, list[_Chain]] = {}
            for chain in self.chains:
                if self.low < chain.curve.values[end] < self.high:
                    meetings.setdefault(chain.curve.values[end], []).append(chain)
            for rising, falling in (pair for chains in meetings.values() for pair in permutations(chains, 2)):
                omega, other = rising.curve.omegas[end], falling.curve.omegas[end]
                first, second = (c.phases[end] - np.round(c.phases[end]) for c in (rising, falling))
                # Within `_FINE` of their meeting the two are about its square root apart, well inside these.
                meet = (rising.curve.sign, falling.curve.sign) == (1, -1) and abs(other / omega - 1) < 1e-4
                if meet and first * second <= 0 < abs(second - first) < 1e-3:
                    near = _candidate_at(rising.curve, end, second - first if end else first - second)
                    share = first / (first - second)
                    found.append(near._replace(omega=float(omega + share * (other - omega))))
        return found


def _candidate(
    curve: FrequencyCurve, value: float, omega: float, angle: float, base: float, way: float
) -> Candidate:
    turns, direction = np.nan_to_num([(omega * base - angle) / _TURN, np.sign(way)])
    return Candidate(float(value), float(omega), int(direction), curve, round(turns))


def _candidate_at(curve: FrequencyCurve, step: int, way: float) -> Candidate:
    return _candidate(
        curve, curve.values[step], curve.omegas[step], curve.angles[step], curve.delays[step], way
    )


def _noise(phases: Floats) -> Floats:
    return np.asarray(rounding.IN_SOLUTION * (1 + np.abs(phases)))


def _may_cross(values: Floats, phases: Floats, width: float) -> bool:
    """Whether a curve, given by its end and the sample before, could reach a whole phase within `width`."""
    if len(values) < 2:
        return True
    reach = 8 * abs(phases[1] - phases[0]) * max(1.0, width / abs(values[1] - values[0]))
    return bool(abs(phases[0] - round(phases[0])) < reach)


def _divided(values: Floats, pieces: Ints) -> Floats:
    """The points that cut each gap between `values` into its number of equal pieces."""
    cuts = [np.linspace(values[i], values[i + 1], pieces[i] + 1)[1:-1] for i in np.flatnonzero(pieces > 1)]
    return np.concatenate([np.empty(0), *cuts])


def _pairs(left: Frequencies, right: Frequencies, typical: float) -> dict[int, int]:
    """Which frequency on the right continues each on the left: the pairing of least squared distance.

    Importing scipy's assignment routine would take longer than most searches do.
    """
    apart = (left.omegas[:, None] - right.omegas) / (left.omegas[:, None] + right.omegas + 0.1 * typical)
    turned = np.abs(np.exp(1j * left.angles)[:, None] - np.exp(1j * right.angles))
    costs = (3 * apart) ** 2 + turned**2 + (left.signs[:, None] != right.signs)
    pairs: dict[int, int] = {}
    for _, old, new in sorted((costs[i, j], int(i), int(j)) for i, j in np.argwhere(costs < _LINK**2)):
        if old not in pairs and new not in pairs.values():
            pairs[old] = new
    # Nearest first can cross the links of curves that run side by side; exchanges undo that.
    olds, news = list(pairs), list(pairs.values())
    for _ in range(len(olds) ** 2 - 1):
        chosen = costs[np.ix_(olds, news)]
        gains = chosen.diagonal() + chosen.diagonal()[:, None] - chosen - chosen.T
        if gains.max() <= 1e-16:  # the rounding of costs below 1
            break
        i, j = np.unravel_index(gains.argmax(), gains.shape)
        news[i], news[j] = news[j], news[i]
    return dict(zip(olds, news, strict=True))
