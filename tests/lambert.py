"""Exact roots of x' = a·x + b·x(t - τ): λ = a + W_k(bτ·exp(-aτ))/τ on each branch k of Lambert's W."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import wrightomega

from contin.linear.characteristic import Characteristic
from contin.model.reads import PointDelays


def delay_system(matrices, delays):
    """Δ of x' = Σ A_k x(t - τ_k), or of a batch of such systems."""
    delays = np.asarray(delays, dtype=float)
    if hasattr(matrices[0], "tocsc"):
        return Characteristic(list(matrices), PointDelays(delays))
    matrices = np.asarray(matrices, dtype=float)
    if delays[..., 0].any():  # the first read is the present
        matrices = np.concatenate([np.zeros_like(matrices[..., :1, :, :]), matrices], axis=-3)
        delays = np.concatenate([np.zeros_like(delays[..., :1]), delays], axis=-1)
    return Characteristic(matrices, PointDelays(delays))


def lambert_roots(a, b, tau, right_of):
    """Every root right of a line. `a` and `b` may be complex."""
    if b == 0 or tau == 0:
        roots = np.array([a + b + 0j])
    else:
        reach = int((abs(b) * np.exp(-right_of * tau) + abs(np.imag(a))) * tau / (2 * np.pi)) + 3
        # Wright's ω(z) is W(exp z) on the branch that Im z picks, and does not overflow.
        exponents = np.log(complex(b * tau)) - a * tau + 2j * np.pi * np.arange(-reach, reach + 1)
        exponents.imag += 4e-15 * (np.abs(np.abs(exponents.imag) - np.pi) < 1e-15)  # to one side of its cuts
        roots = a + wrightomega(exponents) / tau
    return roots[roots.real > right_of]


def copies_roots(a, b, tau, right_of):
    """The roots of several such equations together."""
    return np.concatenate([lambert_roots(*one, right_of) for one in np.broadcast(a, b, tau)])


def assert_same_roots(found, exact, tolerance=1e-9):
    assert len(found) == len(exact)
    distances = np.abs(np.asarray(found)[:, None] - exact)
    assert distances[linear_sum_assignment(distances)].max(initial=0) < tolerance


def mixed_copies(a, b, tau, random):
    """Those equations as one system, in a random basis."""
    a, b, tau = np.broadcast_arrays(*map(np.atleast_1d, (a, b, tau)))
    turns = np.linalg.qr(random.normal(size=(2, len(a), len(a))))[0]
    basis = turns[0] * random.uniform(0.5, 2, len(a)) @ turns[1]
    diagonals = [np.diag(row) for row in (a, *np.diag(b))]
    return delay_system(basis @ np.array(diagonals) @ np.linalg.inv(basis), [0, *tau])
