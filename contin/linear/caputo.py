"""What the layers above ask of a Δ with Caputo derivatives."""

import numpy as np

from contin.linear.characteristic import Characteristic
from contin.model.caputo import CaputoReads
from contin.model.reads import PointDelays


def is_fractional(delta: Characteristic) -> bool:
    return isinstance(delta.reads, CaputoReads)


def without_memory(delta: Characteristic) -> Characteristic:
    """With ordinary derivatives and no delays. It has the same Δ(0), and is smooth there."""
    return Characteristic(delta.matrices, PointDelays(np.zeros_like(delta.reads.lags)))
