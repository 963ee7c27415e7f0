"""Every root of a linear delay system right of a line, with a count that shows that none is missing."""

from dataclasses import dataclass

import numpy as np

from contin import limits
from contin.arrays import Bools, Complexes, Floats
from contin.errors import InputError
from contin.linear.blocks import blocks
from contin.linear.characteristic import Characteristic
from contin.roots.search import search_block, too_many_roots

# Estimates of errors are of first order, and count one rounding for each term. Times this they are bounds.
ERROR_MARGIN = 30.0
# A root further from zero than this share of the largest entry is never taken for a structural zero.
_NEAR_ZERO = 1e-9


@dataclass(frozen=True, eq=False)
class Roots:
    """All roots right of `min_real`, which is never above zero; rightmost first, with their conjugates."""

    values: Complexes
    errors: Floats  # bounds on what rounding does to each root
    structural: Bools  # marks the exact zeros that conserved totals give
    min_real: float
    complete: bool  # whether the count confirms that none is missing or doubled

    @property
    def unstable_count(self) -> int:
        return int(np.count_nonzero(self.values.real > self.errors))

    @property
    def marginal(self) -> Bools:
        """Marks the roots, structural ones apart, that are on the imaginary axis to within their error."""
        return np.asarray((np.abs(self.values.real) <= self.errors) & ~self.structural)


def find_roots(
    delta: Characteristic, min_real: float | None = None, structural_zeros: int = 0, few: int = 5
) -> Roots:
    """Every root right of `min_real` or of the imaginary axis; without it, about `few` stable ones too.

    Raises InputError if there are more than `limits.ROOTS`.
    """
    line = None if min_real is None else min(min_real, 0.0)
    if (edge := float(delta.edges[0])) >= (line or 0.0):
        raise InputError(f"Roots can be counted only right of {edge:g}, and not from {line or 0:g}.")
    with np.errstate(all="ignore"):
        parts = [search_block(block, line, few + structural_zeros) for block in blocks(delta)]
    values = np.concatenate([part.roots for part in parts])
    errors = ERROR_MARGIN * np.concatenate([part.errors for part in parts])
    structural = np.zeros(len(values), dtype=bool)
    if structural_zeros:
        structural[np.abs(values).argsort()[:structural_zeros]] = True
        structural &= np.abs(values) <= errors + _NEAR_ZERO * delta.largest_entry
        values[structural] = 0
    order = np.lexsort((-values.imag, np.abs(values.imag), -values.real))
    if line is None:
        reached = max(float(delta.floors[0]), *(part.line for part in parts))
        line = after_few(values[order], errors[order], reached, few + structural_zeros)
    order = order[(values.real + errors >= line)[order]]
    if len(order) > limits.ROOTS:
        raise too_many_roots(line)
    complete = all(part.complete for part in parts) and int(np.count_nonzero(structural)) == structural_zeros
    return Roots(values[order], errors[order], structural[order], line, complete)


def after_few(values: Complexes, errors: Floats, reached: float, few: int) -> float:
    """A line left of the axis, in the first gap after the unstable roots and a few more; or `reached`."""
    reals = values.real
    gaps = np.flatnonzero((reals[:-1] - reals[1:] > errors[:-1] + errors[1:]) & (reals[:-1] < -errors[:-1]))
    gaps = gaps[gaps >= np.count_nonzero(reals > errors) + few - 1]
    return max(reached, float(reals[gaps[0]] + reals[gaps[0] + 1]) / 2) if len(gaps) else reached
