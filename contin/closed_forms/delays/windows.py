"""Where the equilibrium is stable, from the directions of the crossings, checked by counting roots."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from contin.arrays import Floats, Ints
from contin.closed_forms.delays.crossings import Crossing
from contin.closed_forms.delays.family import DelayFamily
from contin.closed_forms.delays.frequencies import RootCount
from contin.closed_forms.delays.zeros import zeros

# Besides the first and last, this many intervals that the directions call stable are counted afresh.
_RECOUNTED = 12
_NARROWEST = 1e-10  # relative: the error of a point of tangency, so a narrower interval may not be there


def stable_windows(
    family: DelayFamily, crossings: Sequence[Crossing], zero_roots: Sequence[float]
) -> tuple[list[tuple[float, float]], RootCount, list[str]]:
    """The stable intervals, the count of roots at the start of the range, and any doubts."""
    changes = dict.fromkeys([*family.interval, *zero_roots], 0)
    for crossing in crossings:
        gained = 2 * crossing.direction * crossing.multiplicity
        changes[crossing.value] = changes.get(crossing.value, 0) + gained
    spans = [(low, high) for low, high in pairwise(sorted(changes)) if high - low > _NARROWEST * high]
    quickest = 1 / family.whole(family.nodes[:1]).highest[0]

    first = count = family.count(spans[0][0] + min(quickest, (spans[0][1] - spans[0][0]) / 2))
    stable: list[tuple[float, float]] = []
    doubts, reached = [], spans[0][0]
    for low, high in spans:
        passed = [value for value in changes if reached < value <= low]
        known = count.unstable is not None and not set(passed) & set(zero_roots)
        expected = (count.unstable or 0) + sum(changes[value] for value in passed) if known else None
        count, reached = RootCount(expected, count.on_axis), low
        if expected is None or high == spans[-1][1] or (expected <= 0 and len(stable) < _RECOUNTED):
            direct = family.count(value := low + 0.7 * (high - low))  # off the middle, a round number
            if direct.unstable is not None or expected is None:
                count = direct
            if expected is not None and count.unstable != expected:
                doubts.append(
                    f"At {family.name} = {value:.6g} there are {count.unstable} unstable roots, but the "
                    f"crossings account for {expected}: one may be missing."
                )
            elif count == RootCount(None):
                doubts.append(f"Stability at {family.name} = {value:.6g} could not be decided.")
        if count == RootCount(0):
            stable.append((low, high))
    return stable, first, doubts[:1]


def zero_roots(family: DelayFamily, values: Floats) -> list[float]:
    """Where, among and between `values`, a real root passes through zero."""
    structural = family.structural_zeros
    if family.is_constant and not structural:
        return []

    def determinants(points: Floats) -> tuple[Floats, Floats]:
        """The sign and logarithm of det M(λ)/λ^structural at 0, by a small imaginary step."""
        pencil = family.whole(points)
        if pencil.orders is not None:  # near 0, λ^α takes the place of λ, and outweighs the delays
            pencil = replace(pencil, orders=None, offsets=0 * pencil.offsets)
        steps = pencil.lowest if structural else 0 * points
        sign, size = np.linalg.slogdet(pencil.frozen(np.arange(len(points)), steps))
        return (sign / 1j**structural).real, size - (structural * np.log(steps) if structural else 0)

    signs, sizes = determinants(values)

    def relative(points: Floats, samples: Ints) -> Floats:
        sign, size = determinants(points)
        return np.asarray(sign * np.exp(size - sizes[samples]))

    # The signs alone give the brackets, and each is then solved relative to its own left end.
    # Their noise is far below 1, but too much for `zeros` to look for tangencies among them.
    _, places, _ = zeros(relative, values, signs, np.zeros(len(values), int), np.full(len(values), 1e-3))
    return list(places.tolist())
