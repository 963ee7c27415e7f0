import numpy as np
import pytest
from numpy.polynomial import Polynomial
from scipy.special import gammaln, hyp1f1

import contin

M = contin.Model.from_equations


def test_a_window_by_the_method_of_steps():
    """x'' = x(t - 1) - x, from x = 1 and x' = -1."""
    model = M({"x": "-integral(x(s), s, t - 1, t)"}, outputs={"total": "integral(x(t - s), s, 0, 1)"})
    run = contin.simulate(model, [1], 2)
    late = run.t - 1
    second = 1 + (late / 2 - np.sin(1)) * np.cos(late) - (np.cos(1) + 0.5) * np.sin(late)
    assert run["x"] == pytest.approx(np.where(late < 0, 1 - np.sin(run.t), second), abs=1e-8)
    assert run["total"][late < 0] == pytest.approx(np.cos(run.t[late < 0]), abs=1e-8)


def test_a_nonlinear_integrand_after_a_jump_by_the_method_of_steps():
    """x' = -∫ x² over lags from 1 to 2 is a polynomial on each unit of time, in the time since its start."""
    pieces, start = [Polynomial([-1, 1]), Polynomial([0, 1])], 0.5
    for _ in range(4):
        older, newer = ((piece**2).integ() for piece in pieces[-2:])
        pieces.append(start - (older(1) - older + newer).integ())
        start = pieces[-1](1)
    run = contin.simulate(M({"x": "-integral(x(t - s)^2, s, 1, 2)"}), ["t + 1"], 4, initial=[0.5])
    shares = np.linspace(0, 1, 9)
    for begin, piece in enumerate(pieces[2:]):
        assert run(begin + shares)[:, 0] == pytest.approx(piece(shares), abs=1e-8)


@pytest.mark.parametrize("shape", [0.3, 2.5])
def test_a_gamma_kernel_against_the_series_of_its_transform(shape):
    """X = Σ (-1)^k λ^(-k-1) (1 + λθ)^(-k·shape), inverted term by term."""
    times, scale, k = np.linspace(0.1, 4, 20), 2 / shape, np.arange(25)[:, None]
    sizes = k * (1 + shape) * np.log(times) - k * shape * np.log(scale) - gammaln(k * (1 + shape) + 1)
    exact = ((-1) ** k * np.exp(sizes) * hyp1f1(k * shape, k * (1 + shape) + 1, -times / scale)).sum(axis=0)
    run = contin.simulate(M({"x": f"-memory(x, 2, {shape})"}), [0], 4, initial=[1])
    assert run(times)[:, 0] == pytest.approx(exact, abs=1e-8)


def test_a_state_that_dies_out_keeps_its_digits():
    """exp(-t) solves it. An added state for the integral would leave its early errors behind."""
    run = contin.simulate(M({"x": "integral(exp(-s)*x(t - s), s, 0, 1) - 2*x"}), ["exp(-t)"], 60)
    assert run["x"] * np.exp(run.t) == pytest.approx(1, rel=1e-6)


def test_an_output_may_be_an_integral_in_any_ordinary_model():
    model = M({"x": "-x"}, outputs={"recent": "integral(x(s)^2, s, t - 1, t)"})
    run = contin.simulate(model, ["exp(-t)"], 3)
    assert run["recent"] == pytest.approx(np.exp(-2 * run.t) * np.expm1(2) / 2, rel=1e-7)


def test_a_history_that_outgrows_the_cut_of_a_kernel_is_reported():
    model = contin.Model.from_equations({"x": "-integral(exp(-s)*x(t - s), s, 0, inf)"})
    with pytest.warns(UserWarning, match="grows so fast into the past"):
        contin.simulate(model, ["exp(-0.9*t)"], 0.1, rtol=1e-4)
