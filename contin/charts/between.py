"""A closer look between neighbouring probes that do not follow the roots.

Where two weakly damped modes pass each other, an island can be far thinner than probes can be spaced all over
the plane. But it is long, so it cuts the lines between them, and those can be halved as often as need be.
"""

from typing import NamedTuple

import numpy as np

from contin.arrays import Floats, Ints
from contin.charts.probes import Probes
from contin.curves.spectra import KnownRoots
from contin.equilibria.carry import reach

# In the unit square. Lines that are unclear even at this length cross a corner, or a seam between equilibria.
_SHORTEST = 1e-6
# Some tens of seconds for a small model.
_MOST_SAMPLES = 60_000
# A root this much nearer to the axis than at both ends of a line is on a ridge, which may rise to an island.
_RIDGE = 0.5


class Sightings(NamedTuple):
    places: Floats  # in the unit square: inside islands, and on the ridges that may lead to them
    unseen: Floats  # the middles of the lines that the limit on work left unclear


def look_between(probes: Probes, pairs: Ints, roots: KnownRoots) -> Sightings:
    """Halve the lines between these pairs (E, 2) until the roots are followed along each part."""
    space, known, found, allowed = probes.space, probes.existing, [np.empty((0, 2))], _MOST_SAMPLES
    while 0 < len(pairs) <= allowed:
        allowed -= len(pairs)
        middles = probes.places[pairs].mean(axis=1)
        added = Probes.at(space, reach(space, space.values(middles), known)[0], known=roots)
        (low, high), counts = np.sort(probes.counts[pairs]).T, added.counts
        is_ridge = (low == high) & (added.clearances < _RIDGE * probes.clearances[pairs].min(axis=1))
        found.append(middles[(counts >= 0) & ((counts < low) | (counts > high) | is_ridge)])
        halves = np.column_stack([pairs.ravel(), len(probes) + np.arange(len(pairs)).repeat(2)])
        probes += added
        halves = halves[np.linalg.norm(np.diff(probes.places[halves], axis=1)[:, 0], axis=1) > _SHORTEST]
        pairs = halves[probes.are_far_apart(halves, is_searched=False)]
    return Sightings(np.vstack(found), probes.places[pairs].mean(axis=1))
