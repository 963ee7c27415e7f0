import numpy as np
import pytest
from reference import CASES, equilibrium_of
from scipy.special import lambertw

import contin
from contin.simulation.growth import growth_rate

equations = contin.Model.from_equations


def assert_measures(equilibrium, root):
    growth = growth_rate(equilibrium)
    assert growth.reliable
    assert abs(growth.rate - root.real) < growth.rate_error < 2e-5
    assert abs(growth.omega - abs(root.imag)) < growth.omega_error
    assert growth.stable == (root.real < 0)


@pytest.mark.parametrize(("delay", "size"), [(1.5705, 1e8), (1.5711, 1e-9), (0.2, 1), (0, 1)])
def test_hutchinson_against_lambert_w(delay, size):
    model = equations({"N": "N*(1 - N(t-tau)/K)"}, {"tau": delay, "K": size})
    assert_measures(contin.find_equilibrium(model, [size]), lambertw(-delay) / delay if delay else -1)


@pytest.mark.parametrize("rate", [-1e-4, 1e-4])
def test_either_side_of_a_reference_threshold(rate):
    case = CASES["liu_xu case 5"]
    hopf = case["hopf"][0]
    growth = growth_rate(equilibrium_of(case, tau2=hopf["value"] + rate / hopf["speed"][0]))
    assert growth.rate == pytest.approx(rate, rel=1e-2)
    assert growth.omega == pytest.approx(hopf["omega"], rel=1e-3)


def test_two_close_modes_of_opposite_sign():
    rates = {"x": "1e-4*x - v", "v": "x + 1e-4*v", "z": "-2e-4*z - 1.001*w + x/100", "w": "1.001*z - 2e-4*w"}
    assert_measures(contin.find_equilibrium(equations(rates), np.zeros(4)), 1e-4 + 1j)


def test_a_conserved_total_is_no_neutral_mode():
    model = equations({"S": "I - 3*S*I", "I": "3*S*I - I"})
    assert_measures(contin.find_equilibrium(model, [0.3, 0.7]), -2)


def test_a_zero_root_gives_no_verdict():
    with pytest.warns(contin.ContinWarning, match="unreliable"):
        growth = growth_rate(contin.Equilibrium(equations({"x": "-x^3"}), np.zeros(1)))
    assert growth.stable is None
