"""The one step control, for a path or a batch of them.

A step is judged by its *error ratio*: its length over the longest that would have been accepted. It is
accepted if that is at most 1. Where nothing could be measured, as when Newton's method fails, it is infinite.
"""

from typing import Any, TypeVar, cast

import numpy as np

from contin.arrays import Bools, Floats

Lengths = TypeVar("Lengths", float, Floats)

# The ratio is itself an extrapolation, good over a factor of about two up and five down.
_MOST_GROWTH, _MOST_SHRINKAGE = 2.0, 0.2
# Aiming at a ratio below 1 keeps most steps from being rejected.
_AIM = 0.77
# No power of the growth, so that a step which lands on a singular point is never taken again.
_AFTER_FAILURE = 0.39


def next_length(tried: Lengths, error_ratio: Lengths, may_grow: Bools | bool = True) -> Lengths:
    """The length to try after a step. Just after a rejection pass `may_grow` false: it would fail again."""
    growth = np.where(may_grow, _MOST_GROWTH, 1.0)
    factor = np.maximum(_AIM / np.maximum(error_ratio, _AIM / growth), _MOST_SHRINKAGE)
    lengths: Any = tried * np.where(np.less(error_ratio, np.inf), factor, _AFTER_FAILURE)
    return cast(Lengths, lengths if lengths.ndim else float(lengths))
