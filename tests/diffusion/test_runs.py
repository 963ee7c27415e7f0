"""Simulation with diffusion, against exact solutions."""

import numpy as np
import pytest
from scipy.special import lambertw
from spatial_models import brusselator, logistic, prey

import contin


@pytest.mark.parametrize(("boundary", "shape"), [("neumann", "cos"), ("dirichlet", "sin")])
def test_a_mode_of_a_linear_equation_grows_at_its_root(boundary, shape):
    """λ = -4d + a·exp(-λτ) in mode 2, with a delay that steps overlap."""
    model = contin.Model.from_equations(
        {"u": "a*u(t - 0.003)"},
        {"a": 0.1, "root": lambertw(0.0003 * np.exp(0.003 * 0.4)).real / 0.003 - 0.4},
        diffusion=0.1,
        length="pi",
        boundary=boundary,
        history={"u": f"exp(root*t)*{shape}(2*x)"},
        outputs={"twice": "2*u"},
    )
    run = contin.simulate(model, None, 5)
    exact = np.exp(model.parameters["root"] * run.t)[:, None] * getattr(np, shape)(2 * run.x)
    assert np.abs(run["u"] - exact).max() < 1e-8
    assert np.abs(run["twice"] - 2 * exact).max() < 2e-8
    assert run(2.0, 1.0) == pytest.approx(
        np.exp(2 * model.parameters["root"]) * getattr(np, shape)(2), abs=1e-8
    )


def test_a_history_that_breaks_the_boundary_condition_reaches_the_steady_state():
    run = contin.simulate(logistic("dirichlet"), {"u": 0.3}, 40, rtol=1e-8)
    assert run["u"][-1].max() == pytest.approx(0.3900382085, abs=1e-7)


def test_a_step_spreads_as_the_heat_equation_says_and_stays_positive():
    model = contin.Model.from_equations({"u": "0"}, diffusion=1, length=2)
    run = contin.simulate(model, [lambda x: float(x < 1)], 0.1, rtol=1e-6)
    k = np.arange(1, 40)[:, None] * np.pi / 2
    exact = 0.5 + (np.sin(k) / k * np.cos(k * run.x) * np.exp(-0.1 * k**2)).sum(axis=0)
    assert run["u"][-1] == pytest.approx(exact, abs=1e-4)
    assert run["u"].min() > -1e-6


def test_a_constant_history_seeds_no_pattern():
    run = contin.simulate(brusselator(b=3.5).model, [2.1, 1.7], 200)
    assert run["u"][-1] == pytest.approx(2, abs=1e-7)
    assert "constant in space" in run.notes[0]


@pytest.mark.parametrize(
    ("history", "message"),
    [
        ({"x": "0.6 + 0.1*cos(x)", "y": 0.5}, "x is a state here"),
        ({"x": lambda t, x: np.log(x - 1), "y": 0.5}, "not finite at x"),
        ({"x": 0.6}, "no value for y"),
        (lambda t, x: (1, 2, 3), "gives 3 values"),
    ],
)
def test_a_bad_history_is_named(history, message):
    with pytest.raises(contin.InputError, match=message):
        contin.simulate(prey().model, history, 1)
