"""Steady states that vary in space, against independent collocation and the normal form."""

import numpy as np
import pytest
from spatial_models import brusselator, logistic

import contin


def test_the_steady_state_between_zero_ends_and_its_hopf_point():
    """The values are from Chebyshev collocation, refined until ten digits stayed."""
    steady = contin.find_equilibrium(logistic("dirichlet"), {"u": "0.6*sin(x)"})
    assert [steady["u"].max(), steady.maximum["u"], *steady(np.pi / 2)] == pytest.approx(
        [0.3900382085] * 3, abs=1e-10
    )
    branch = contin.continue_equilibrium(steady, "tau", (0, 4))
    (hopf,) = branch.hopf_points
    assert (hopf.value, hopf.omega) == pytest.approx((3.153856052072, 0.498827393889), abs=1e-9)
    assert (hopf.criticality, hopf.mode, branch.complete) == ("supercritical", None, True)
    (beyond,) = branch.equilibria_at(3.5)
    assert contin.characteristic_roots(beyond).unstable_count == 2


def test_the_zero_state_has_the_roots_of_the_sines_and_the_positive_one_leaves_it():
    zero = contin.find_equilibrium(logistic("dirichlet"), [0])
    assert contin.characteristic_roots(zero, -10).roots == pytest.approx(1.5 - np.arange(1, 4) ** 2, abs=1e-8)
    (point,) = contin.continue_equilibrium(zero, "r", (0.5, 2)).branch_points
    (positive,) = contin.continue_equilibrium(point, "r", (0.9, 1.6)).equilibria_at(1.5)
    assert (point.value, positive.maximum["u"]) == pytest.approx((1, 0.3900382085), abs=1e-9)


def test_the_pattern_that_leaves_a_turing_point_has_the_amplitude_of_the_normal_form():
    (point,) = contin.continue_equilibrium(brusselator(L=3.7), "b", (2, 3.5)).branch_points
    branch = contin.continue_equilibrium(point, "b", (2, 3.2))
    assert branch.complete
    assert branch.stable_intervals == [pytest.approx((point.value, 3.2), abs=1e-9)]
    (small,) = branch.equilibria_at(point.value + 1e-3)
    amplitude = np.sqrt(-point.speed * 1e-3 / point.cubic) * point.q
    assert (small(0) - small(3.7)) / 2 == pytest.approx(amplitude, rel=5e-3)
    assert small.mode == point.mode == 1


def test_a_guess_that_leads_to_a_constant_state_gives_one_with_modes():
    found = contin.find_equilibrium(logistic(), {"u": "1 + 0.1*cos(x)"})
    assert found["u"] == pytest.approx(1)
    assert contin.characteristic_roots(found).mode == 0


def test_what_needs_modes_refuses_a_profile():
    steady = contin.find_equilibrium(logistic("dirichlet"), [1])
    with pytest.raises(contin.InputError, match="Dirichlet"):
        contin.critical_delays(steady, "tau", 4)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"diffusion": {"u": {"v": 1}}}, "Cross-diffusion"),
        ({"diffusion": [[1, 2], [0, 1]]}, "Cross-diffusion"),
        ({"diffusion": {"u": "1 + v"}}, "taxis"),
        ({"equations": {"u": "-diff(u*diff(v, x), x)", "v": "u"}}, "Taxis"),
        ({"equations": {"u": "u*(1 - integral(u, x, 0, 1))"}}, "Nonlocal"),
        ({"equations": {"u": "u*(1 - x)"}}, "vary with the position"),
        ({"length": (1, 2)}, "two or more dimensions"),
        ({"length": -1}, "negative"),
    ],
)
def test_other_terms_and_domains_are_refused_by_name(given, message):
    with pytest.raises(contin.InputError, match=message):
        contin.Model.from_equations(
            **{"equations": {"u": "-u", "v": "u"}, "diffusion": 1, "length": 1} | given
        )
