"""Saturating terms and their derivatives keep their digits in any units."""

import mpmath
import numpy as np
import pytest

import contin
from contin.model.model import internals

TERMS = [
    "x^n/(K^n + x^n)",
    "K^n/(K^n + x^n)",
    "x/K*x^n/(K^n + x^n)",
    "x^30/(K^30 + x^30)",
    "(x/K)^30/(1 + (x/K)^30)",
    "1/(1 + (x/K)^n)",
    "(K^n/3 + x^n)/(K^n + x^n) + x/K",
    "x/(K^9 + x^9)^(1/9)",
    "log(K^9 + x^9)",
    "x/(K/1e13 + x)",
    "1/(1 + exp(500 - 500*x/K)) + x^3/K^3",
    "x^2/(K^2 + x^2)*K^n/(K^n + (2*x)^n)",
]


@pytest.mark.parametrize("term", TERMS)
def test_a_term_and_three_derivatives_agree_with_many_digit_differences(term):
    model = contin.Model.from_equations({"x": term, "y": "-n*y"}, {"K": 1, "n": 30})
    _, derivatives, _ = internals(model)
    along = np.array([[1.0, 0.0]])
    for K in (1e-12, 1.62e8, 1e20):
        for x in (0.3 * K, 1.13 * K, 7 * K):
            at = np.array([[x, 0.0]]), np.array([K, 30.0])
            found = [derivatives.rhs(*at)[0], derivatives.jacobians(*at)[0, 0, 0]]
            found += [derivatives.form(*at, *[along] * order)[0].real for order in (2, 3)]
            with mpmath.workdps(120):
                names = {"K": mpmath.mpf(K), "n": 30, "ninth": 1 / mpmath.mpf(9)}
                names |= {"exp": mpmath.exp, "log": mpmath.log}
                code = term.replace("^", "**").replace("1/9", "ninth")
                exact = mpmath.diffs(lambda u: eval(code, names | {"x": u * x}), 1, 3)  # noqa: B023
                expected = [float(value / mpmath.mpf(x) ** order) for order, value in enumerate(exact)]
            # Where a derivative is a small remainder of other terms, those set its rounding.
            slack = 1e-11 * abs(expected[0]) / x ** np.arange(4) * (" + x/K" in term or "9" in term)
            assert (np.abs(np.subtract(found, expected)) <= 1e-9 * np.abs(expected) + slack).all(), (K, x)


def test_a_steep_sigmoid_has_derivatives_far_from_its_step():
    _, derivatives, parameters = internals(contin.Model.from_equations({"x": "1/(1 + exp(-1000*x)) - x"}, {}))
    assert derivatives.entries(np.array([[[-2.0]], [[2.0]]]), parameters).tolist() == [[-1], [-1]]


def test_a_coefficient_that_underflows_is_refused():
    with pytest.raises(contin.InputError, match="too small"):
        contin.Model.from_equations({"x": "1/(1 + (x/1e20)^20) - x"}, {})


@pytest.mark.parametrize("theta", [1.62e8, 1e-12, 1e30])
def test_l1_of_a_stem_cell_model_in_any_count(theta):
    """The value is from a separate normal form, with 150-digit differences."""
    rate = "beta0*theta^n/(theta^n + {}^n)"
    born = f"exp(-delta*tau)*{rate.format('S(t-tau)')}*N(t-tau)"
    model = contin.Model.from_equations(
        {"S": f"-delta*S + {born}", "N": f"-delta*N - {rate.format('S')}*N + 2*{born}"},
        {"delta": 0.05, "beta0": 1.77, "theta": theta, "n": 12, "tau": 4},
    )
    start = contin.find_equilibrium(model, [1.3 * theta, theta])
    hopf = contin.continue_equilibrium(start, "tau", (0, 6)).hopf_points[0]
    assert hopf.l1 * (theta / 1.62e8) ** 2 == pytest.approx(-4.823538e-17, rel=1e-6, abs=0)
