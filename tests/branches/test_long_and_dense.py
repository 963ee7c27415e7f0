"""Branches with many crossings or many states, against λ + decay = gain·exp(-λτ)."""

import numpy as np
import pytest

import contin


def branch_of(equations, guess, end, **parameters):
    model = contin.Model.from_equations(equations, {"tau": 1, **parameters})
    return contin.continue_equilibrium(contin.find_equilibrium(model, guess), "tau", (0, end))


def crossings(decay, gains, end):
    delays = []
    for gain in (gain for gain in gains if abs(gain) > decay):
        omega = np.sqrt(abs(gain) ** 2 - decay**2)
        first = np.angle(gain / (decay + 1j * omega)) % (2 * np.pi)
        delays += [*np.arange(first, end * omega, 2 * np.pi) / omega]
    return sorted(delays)


def values(branch):
    assert branch.complete
    return [point.value for point in branch.hopf_points]


def test_hutchinson_needs_few_points_for_its_159_crossings():
    branch = branch_of({"N": "N*(1 - N(t-tau))"}, [1], 1000)
    assert values(branch) == pytest.approx(crossings(0, [-1], 1000), rel=1e-11)
    assert len(branch.values) < 3 * 159


def test_a_chain_that_barely_crosses():
    branch = branch_of({"x": "-x - a*tanh(x(t-tau))"}, [0], 44426, a=1 + 1e-8)
    assert values(branch) == pytest.approx(crossings(1, [-1 - 1e-8], 44426), rel=1e-7)


def test_a_weakly_damped_pair_crosses_to_and_fro_among_a_long_chain():
    """Its frequency stays, so it moves fast in units of the delay. |1 - ω² + icω| = k on the axis."""
    c, k = 0.02, 0.03
    branch = branch_of({"x": "y", "y": f"-{c}*y - x - {k}*x(t-tau) - x^3"}, [0, 0], 300)
    omegas = np.sqrt(np.roots([1, c**2 - 2, 1 - k**2]))
    firsts = -np.angle((omegas**2 - 1 - 1j * c * omegas) / k) % (2 * np.pi) / omegas
    exact = np.concatenate([*map(np.arange, firsts, [300, 300], 2 * np.pi / omegas)])
    assert values(branch) == pytest.approx(np.sort(exact), rel=1e-10)


@pytest.mark.parametrize("size", [14, 62])
def test_a_dense_network(size):
    weights = np.random.default_rng(1).normal(0, 1.3 / size**0.5, (size, size)).round(6)
    sums = ("".join(f"{w:+.6f}*tanh(x{j}(t-tau))" for j, w in enumerate(row)) for row in weights)
    branch = branch_of({f"x{i}": f"g*({each}) - x{i}" for i, each in enumerate(sums)}, [0] * size, 4, g=1.1)
    gains, vectors = np.linalg.eig(1.1 * weights)
    assert values(branch) == pytest.approx(crossings(1, gains, 4), rel=1e-10) and branch.hopf_points
    for point in branch.hopf_points:
        # tanh u = u - u³/3, so z²z̄ is forced by -gain·exp(-iωτ)·q|q|², and gain·exp(-iωτ) = 1 + iω.
        delayed = 1 + 1j * point.omega
        mode = np.abs(gains * np.exp(-1j * point.omega * point.value) - delayed).argmin()
        p, q = np.linalg.inv(vectors)[mode], vectors[:, mode]
        c1 = -delayed * (p @ (q * np.abs(q) ** 2)) / (1 + point.value * delayed)
        assert point.l1 == pytest.approx(c1.real / point.omega, rel=1e-8)
