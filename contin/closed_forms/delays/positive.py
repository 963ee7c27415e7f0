"""The part of a range on which an equilibrium keeps its positive states.

With a survival factor exp(-dτ) the endemic equilibrium ends where R0 = 1. The equations go on past that
point, to negative states or to a mirror image, and their crossings mean nothing for a population.
"""

import numpy as np

from contin.arrays import Bools, Floats
from contin.closed_forms import rounding
from contin.closed_forms.delays.family import DelayFamily
from contin.closed_forms.delays.windows import zero_roots

# At the end itself a root is zero. This share of the way there is left out: a threshold's last digit or two.
_MARGIN = 1e-7


def positive_part(family: DelayFamily) -> DelayFamily:
    """The family between the `ends` at which a positive state vanishes; itself if there are none."""
    nodes, negative = family.nodes, is_negative(family, family.node_states)
    home = int(np.abs(nodes - family.home).argmin())
    if negative[home] or (family.equilibrium.state < 0).any():
        return family
    ends: list[float | None] = []
    for side, order in ((0, np.arange(home, -1, -1)), (-1, np.arange(home, len(nodes)))):
        if negative[order].any():
            first = int(negative[order].argmax())
            found = zero_roots(family, np.sort(nodes[order[max(first - 2, 0) : first + 1]]))
            ends.append(found[side] if found else None)
        else:
            is_lost = nodes[side] != family.allowed[side]
            ends.append(float(nodes[side]) if is_lost and family.runs_out(side) else None)
    if ends == [None, None]:
        return family
    low, high = (nodes[side] if end is None else end for side, end in zip((0, -1), ends, strict=True))
    margins = [_MARGIN * (high - low) * (end is not None) for end in ends]
    return family.narrowed(float(low + margins[0]), float(high - margins[1]), (ends[0], ends[1]))


def is_negative(family: DelayFamily, states: Floats) -> Bools:
    """For each of the states, whether it has left the positive orthant, if the equilibrium is ever inside."""
    sizes = np.abs(family.node_states)
    # The largest size would be that beside a pole.
    sizes = np.maximum(np.median(sizes, axis=0), np.abs(family.equilibrium.state))
    noise = rounding.IN_SOLUTION * np.where(family.equilibrium.state == 0, sizes.max(), sizes)
    ever_inside = (family.node_states >= -noise).all(axis=1).any()
    return np.asarray((states < -noise).any(axis=1) & ever_inside)
