"""Stiff equations, which the implicit method takes over."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import contin


def test_robertsons_kinetics_with_a_delay_far_shorter_than_the_steps():
    """To first order the delay takes τ·z' from z, which an ordinary equation can say."""
    equations = {"x": "-a*x + b*y*z(t - tau)", "y": "a*x - b*y*z(t - tau) - c*y^2", "z": "c*y^2"}
    model = contin.Model.from_equations(equations, {"a": 0.04, "b": 1e4, "c": 3e7, "tau": 0.01})

    def ordinary(_, state):
        x, y, z = state
        back = 1e4 * y * (z - 0.01 * 3e7 * y**2)
        return [back - 0.04 * x, 0.04 * x - back - 3e7 * y**2, 3e7 * y**2]

    exact = solve_ivp(ordinary, (0, 1e5), [1, 0, 0], "LSODA", rtol=1e-11, atol=1e-18).y[:, -1]
    assert contin.simulate(model, [1, 0, 0], 1e5).states[-1] == pytest.approx(exact, rel=1e-7)


def test_a_stiff_solution_is_accurate_between_its_steps():
    equation = "-1e7*(x - cos(t) - 0.5*(x(t - 1) - cos(t - 1))) - sin(t)"
    run = contin.simulate(contin.Model.from_equations({"x": equation}), ["cos(t)"], 10)
    times = np.linspace(0, 10, 997)
    assert run(times)[:, 0] == pytest.approx(np.cos(times), abs=2e-8)


def test_an_instability_that_implicit_steps_pass_over_is_reported():
    """With y delayed, b·z overtakes 2c·y near t = 7. In 450 digits the solution blows up at t = 17."""
    equations = {"x": "-a*x + b*y(t - tau)*z", "y": "a*x - b*y(t - tau)*z - c*y^2", "z": "c*y^2"}
    model = contin.Model.from_equations(equations, {"a": 0.04, "b": 1e4, "c": 3e7, "tau": 0.01})
    with pytest.warns(UserWarning, match="implicit steps of .* damp it"):
        contin.simulate(model, [1, 0, 0], 1e5, rtol=1e-12)


def test_a_fast_invader_that_is_absent_is_no_instability():
    model = contin.Model.from_equations({"x": "-1e7*(x - cos(t))", "y": "1e6*y*(1 - y)"})
    assert contin.simulate(model, [1, 0], 10).notes == ()
