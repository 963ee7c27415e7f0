"""Integrals over the unit interval, for many kernels at once."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial import legendre

from contin.arrays import Array, Floats, Ints

# Of the places (panels, nodes) and the member that each panel belongs to.
Density: TypeAlias = Callable[[Floats, Ints], Floats]

NODES = 24
# A panel is resolved when its last Legendre coefficients, over its width, are this share of the whole
# integral. Gauss's rule is then exact for its product with any polynomial through the panel's nodes.
_RESOLVED = 1e-14
# A corner or a jump may hide beyond the outer nodes, so the polynomial is also tried next to both ends.
_ENDS = np.array([1e-14, 1 - 1e-14])
_AT_ENDS = legendre.legvander(2 * _ENDS - 1, NODES - 1).T
_FIRST_PANELS, _MOST_PANELS, _MOST_ROUNDS = 16, 20_000, 60
# A panel at zero is cut at these shares of its width, until what is left is a pure power.
_GRADING, _PURE_POWER = np.append(0.0, 0.25 ** np.arange(8.0, -1, -1)), 1e-100
# An infinite kernel is looked at every 4% over 36 decades, and cut where this share of its weight is left.
_SCAN, _TAIL = np.exp2(np.arange(-60, 60, 1 / 16)), 1e-17
# A tail is slower than exponential if its rate of decay falls by this factor in its last doubling.
_SLOWING = 0.98


@cache
def gauss(nodes: int = NODES) -> tuple[Floats, Floats]:
    """Places and weights on [0, 1]."""
    places, weights = legendre.leggauss(nodes)
    return (1 + places) / 2, weights / 2


@cache
def _to_legendre() -> Floats:
    """From values at the nodes to coefficients, as a factor on the right."""
    places, weights = gauss()
    return legendre.legvander(2 * places - 1, NODES - 1) * weights[:, None] * (2 * np.arange(NODES) + 1)


def moments(exponents: Array, first: int, count: int) -> list[Array]:
    """∫ xⁿ·exp(-z·x) over [0, 1] for `count` powers n from `first`, at real or complex z."""
    last = first + count - 1
    # The recurrence loses digits where |z| is below n. There the integrand is mild.
    is_small = np.abs(exponents) < max(last, 1)
    large = np.where(is_small, 1.0, exponents)
    decayed = np.exp(-large)
    found = [(1 - decayed) / large]
    for power in range(1, last + 1):
        found.append((power * found[-1] - decayed) / large)
    found = [*map(np.asarray, found[first:])]
    if is_small.any():
        places, weights = gauss(8 + last + last // 2)
        factors = weights[:, None] * places[:, None] ** np.arange(first, last + 1)
        near = np.exp(-np.asarray(exponents)[is_small][:, None] * places) @ factors
        for values, column in zip(found, near.T, strict=True):
            values[is_small] = column
    return found


class Rule(NamedTuple):
    """∫ density·f is the sum of masses·f(places) over a member's panels. NaN where it does not converge."""

    owners: Ints  # (panels,)
    places: Floats  # (panels, NODES)
    masses: Floats

    def totals(self, members: int) -> Floats:
        return np.asarray(np.bincount(self.owners, self.masses.sum(axis=1), members), dtype=float)


@np.errstate(all="ignore")
def adaptive_rule(density: Density, members: int = 1, panels: int = _FIRST_PANELS) -> Rule:
    """By splitting `panels` equal ones until each is resolved. The density may be singular at zero."""
    (nodes, weights), first = gauss(), panels * -(-_FIRST_PANELS // panels)
    owners, lows = np.arange(members).repeat(first), np.tile(np.arange(first) / first, members)
    widths, settled, parts = np.full(len(lows), 1 / first), np.zeros(members), []
    for round_ in range(_MOST_ROUNDS + 1):
        places = lows[:, None] + widths[:, None] * np.append(nodes, _ENDS)
        values = density(places, owners) * widths[:, None]
        places, values, at_ends = places[:, :NODES], values[:, :NODES], values[:, NODES:]
        series = values @ _to_legendre()
        missed = np.abs(at_ends - series @ _AT_ENDS) * nodes[0]
        missed[lows == 0, 0] = 0  # where the density may be singular
        masses = values * weights
        sizes = np.abs(masses).sum(axis=1)
        whole = settled + np.bincount(owners, sizes, members)
        is_rough = (np.abs(series[:, -2:]) + missed).sum(axis=1) > _RESOLVED * whole[owners]
        if (is_power := is_rough & (lows == 0) & (widths < _PURE_POWER)).any():
            ends = values[is_power][:, [0, -1]]
            power = 1 + np.log(ends[:, 1] / ends[:, 0]) / np.log(nodes[-1] / nodes[0])
            exact = np.where(power > 1e-9, ends[:, 1] * nodes[-1] ** (1 - power) / power, np.nan)
            masses[is_power], is_rough[is_power] = exact[:, None] * weights, False
        is_hopeless = (np.bincount(owners[is_rough], minlength=members) > _MOST_PANELS)[owners]
        is_hopeless |= round_ == _MOST_ROUNDS
        masses[is_rough & is_hopeless] = np.nan
        is_rough &= ~is_hopeless
        parts.append((owners[~is_rough], places[~is_rough], masses[~is_rough]))
        if not is_rough.any():
            break
        settled += np.bincount(owners[~is_rough], sizes[~is_rough], members)
        halved, graded = is_rough & (lows > 0), is_rough & (lows == 0)
        owners = np.append(owners[halved].repeat(2), owners[graded].repeat(len(_GRADING) - 1))
        lows = np.append(
            lows[halved, None] + widths[halved, None] * [0, 0.5], widths[graded, None] * _GRADING[:-1]
        )
        widths = np.append(widths[halved].repeat(2) / 2, widths[graded, None] * np.diff(_GRADING))
    return Rule(*map(np.concatenate, zip(*parts, strict=True)))


def even_places(panels: int) -> Floats:
    """The Gauss nodes of equal panels, shape (panels, NODES)."""
    return np.asarray((np.arange(panels)[:, None] + gauss()[0]) / panels)


def even_masses(density: Density, panels: int) -> Floats:
    """Weights at `even_places` that integrate the density times any polynomial through each panel's nodes.

    So the nodes need to resolve only the other factor, however rough the density is.
    """
    rule = adaptive_rule(density, 1, panels)
    scaled = rule.places * panels
    homes = np.minimum(scaled[:, NODES // 2].astype(int), panels - 1)
    series = legendre.legvander(2 * (scaled - homes[:, None]) - 1, NODES - 1)
    sums = np.zeros((panels, NODES))
    np.add.at(sums, homes, (rule.masses[:, None] @ series)[:, 0])
    return np.asarray(sums @ _to_legendre().T)


@np.errstate(all="ignore")
def tail_cuts(density: Density, members: int) -> Floats:
    """Where each density on [0, ∞) has no weight left to speak of; NaN if it never comes to that."""
    weights = _scanned(density, members) * _SCAN
    matters = weights > _TAIL * np.fmax.reduce(weights, axis=1)[:, None]
    after = np.where(matters.any(axis=1), len(_SCAN) - matters[:, ::-1].argmax(axis=1), len(_SCAN) // 2)
    inside = np.minimum(after, len(_SCAN) - 1)
    is_seen = (after == inside) & np.isfinite(weights[np.arange(members), inside])
    return np.where(is_seen, _SCAN[inside], np.nan)


@np.errstate(all="ignore")
def is_subexponential(density: Density) -> bool:
    """Whether one density falls more slowly than any exponential, judged just before it underflows."""
    values = _scanned(density, 1)[0]
    last = int(np.flatnonzero(values > 1e-280).max(initial=0))
    if last < 32 or (last + 1 < len(values) and values[last] > 1e-200 and values[last + 1] == 0):
        return False  # it ends
    places = [last - 32, last - 16, last]
    earlier, later = -np.diff(np.log(values[places])) / np.diff(_SCAN[places])
    return bool(later < _SLOWING * earlier)


def _scanned(density: Density, members: int) -> Floats:
    """|density| at `_SCAN`. Far out, where a formula may give ∞·0, it is NaN."""
    values = np.abs(density(np.tile(_SCAN, (members, 1)), np.arange(members)))
    return np.where(np.isfinite(values), values, np.nan)
