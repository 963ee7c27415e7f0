"""Branches with many crossings or many states."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

import contin
from benchmarks.timing import Rows, cost
from contin.arrays import Floats


class Sweep(NamedTuple):
    """A branch in tau from 0 to `end`, and its Hopf points from the closed form."""

    equilibrium: contin.Equilibrium
    end: float
    exact: Floats


def _crossings(decay: float, gains: list[complex], end: float) -> Floats:
    """The delays at which λ + decay = gain·exp(−λτ) has a root iω, ω > 0, for some gain."""
    delays = [np.empty(0)]
    for gain in (gain for gain in gains if abs(gain) > decay):
        omega = np.sqrt(abs(gain) ** 2 - decay**2)
        delays.append(
            np.arange(np.angle(gain / (decay + 1j * omega)) % (2 * np.pi), end * omega, 2 * np.pi) / omega
        )
    return np.sort(np.concatenate(delays))


def hutchinson() -> Sweep:
    model = contin.Model.from_equations({"N": "N*(1 - N(t-tau))"}, {"tau": 1})
    return Sweep(contin.find_equilibrium(model, [1]), 1000, _crossings(0, [-1], 1000))


def _barely_unstable() -> Sweep:
    model = contin.Model.from_equations({"x": "-x - a*tanh(x(t-tau))"}, {"a": 1 + 1e-8, "tau": 1})
    return Sweep(contin.find_equilibrium(model, [0]), 44426, _crossings(1, [-1 - 1e-8], 44426))


def network(size: int) -> Sweep:
    """x′ = −x + W·tanh x(t − τ), with W normal, of deviation 1.3/√size."""
    weights = np.random.default_rng(0).normal(0, 1.3 / size**0.5, (size, size)).round(8)
    equations = {
        f"x{i}": f"-x{i}" + "".join(f" {weight:+.8f}*tanh(x{j}(t-tau))" for j, weight in enumerate(row))
        for i, row in enumerate(weights)
    }
    equilibrium = contin.find_equilibrium(contin.Model.from_equations(equations, {"tau": 1}), np.zeros(size))
    return Sweep(equilibrium, 4, _crossings(1, np.linalg.eigvals(weights).tolist(), 4))


def rows() -> Rows:
    sweeps: dict[str, Callable[[], Sweep]] = {
        "Hutchinson's equation over τ in [0, 1000]": hutchinson,
        "x′ = −x − (1 + 1e-8)·tanh x(t − τ) over τ in [0, 44426]": _barely_unstable,
        "Dense network of 50 states over τ in [0, 4]": partial(network, 50),
        "Dense network of 100 states over τ in [0, 4]": partial(network, 100),
    }
    for work, build in sweeps.items():
        equilibrium, end, exact = build()
        follow = partial(contin.continue_equilibrium, equilibrium, "tau", (0, end))
        first = cost(follow, 1, warm=False)[0]
        time, branch = cost(follow, 3, warm=False)
        found = np.array([point.value for point in branch.hopf_points])
        error = np.abs(found / exact - 1).max() if len(found) == len(exact) else np.inf
        yield (
            work,
            time,
            f"Hopf points: {len(found)} of {len(exact)}, to {error:.0e}; first call {first:,.0f} E",
        )
