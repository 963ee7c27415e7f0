"""The weights of product integration with the kernel t^(α-1)/Γ(α), for a parabola on each step.

Within a step they are exact. For the steps before, the kernel is a sum of exponentials, so the whole past is
held in one number for each: the trapezoidal rule in log γ on sin(πα)/π · ∫ exp(-γt)·γ^(-α) dγ. Their number
grows as the logarithm of the run's length over its shortest step.
"""

import math
from typing import NamedTuple

import numpy as np

from contin.arrays import Floats

# Radau's nodes, with which stiff states are damped. The last is the step's end.
NODES = np.array([0.4 - 0.06**0.5, 0.4 + 0.06**0.5, 1.0])
# From values at the nodes to the coefficients of their parabola.
TO_POWERS = np.linalg.inv(np.vander(NODES, increasing=True))
# The rule's error is about exp(-π²/spacing), or 2e-11.
_SPACING = 0.4
# Exponentials that change by less than this in the run are one constant. After so many e-foldings they are 0.
_CONSTANT, _DECAYED = 1e-10, 30.0
# Below this exponent the moments' recurrence cancels, and Gauss's rule is exact.
_SMALL_EXPONENT, _GAUSS = 2.0, np.polynomial.legendre.leggauss(10)


class Weights(NamedTuple):
    """For one length of step, M exponentials and n states."""

    own: Floats  # (n, 3, 3): from the right-hand sides at the nodes to the states there
    recall: Floats  # (3, M): from the memory to the states at the nodes
    decay: Floats  # (M, 1): of the memory over the step
    record: Floats  # (M, 3): from the right-hand sides to the memory, before the `PowerKernel.amplitudes`


class PowerKernel:
    def __init__(self, orders: Floats, shortest: float, duration: float) -> None:
        self.orders = orders
        logarithms = np.arange(np.log(_CONSTANT / duration), np.log(_DECAYED / NODES[0] / shortest), _SPACING)
        self._rates = np.append(0.0, np.exp(logarithms))
        rest = 1 - orders
        terms = _SPACING * rest * np.sinc(rest) * np.exp(logarithms[:, None] * rest)
        # The geometric series of all slower terms. At order 1 it is the whole kernel.
        growth = np.maximum(_SPACING * rest, 1e-300)
        slower = np.sinc(rest) * np.exp(logarithms[0] * rest) * growth / np.expm1(growth)
        self.amplitudes = np.vstack([slower, terms])
        factors = np.array([[math.factorial(k) / math.gamma(k + 1 + q) for k in range(3)] for q in orders])
        self._own = (NODES[:, None] ** (np.arange(3) + orders[:, None, None]) * factors[:, None]) @ TO_POWERS

    def weights(self, length: float) -> Weights:
        exponents = self._rates * length
        recall = np.exp(-NODES[:, None] * exponents)
        own = self._own * (length**self.orders)[:, None, None]
        return Weights(own, recall, recall[-1][:, None], length * _moments(exponents) @ TO_POWERS)


def _moments(exponents: Floats) -> Floats:
    """∫ exp(-z(1 - s))·s^k ds over (0, 1), for k = 0, 1, 2."""
    places, weights = (_GAUSS[0] + 1) / 2, _GAUSS[1] / 2
    small = np.exp(-exponents[:, None] * (1 - places)) * weights @ np.vander(places, 3, increasing=True)
    z = np.maximum(exponents, _SMALL_EXPONENT)
    first = -np.expm1(-z) / z
    second = (1 - first) / z
    return np.where(
        exponents[:, None] < _SMALL_EXPONENT, small, np.column_stack([first, second, (1 - 2 * second) / z])
    )
