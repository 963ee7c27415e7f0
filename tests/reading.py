"""What the tests of the readers share."""

import math

import numpy as np
import pytest

import contin
from contin.model.model import internals


def slopes(model, state, delayed=None):
    """The right-hand sides, with every delayed state at `delayed` (by default, at `state`)."""
    _, derivatives, parameters = internals(model)
    states = derivatives.at_rest(np.array(state, dtype=float))
    states[1:] = state if delayed is None else delayed
    return derivatives.rhs(states, parameters).tolist()


def thresholds(model, guess, delay, up_to):
    found = contin.critical_delays(contin.find_equilibrium(model, guess), delay, up_to=up_to)
    return [crossing.value for crossing in found]


def assert_hutchinson(model, delay="tau"):
    """N' = N(1 - N(t - τ)), whose equilibrium N = 1 loses stability at τ = π/2."""
    assert slopes(model, [0.7], [0.2]) == pytest.approx([0.7 * 0.8], rel=1e-14)
    assert thresholds(model, [0.9], delay, 3) == pytest.approx([math.pi / 2], rel=1e-10)


def loaded(folder, name, content):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return contin.load_model(folder / name)
