"""Charts and closed forms of constant states, against exact curves and against continuation."""

from functools import cache

import numpy as np
import pytest
from spatial_models import PREY_HOPF, brusselator, logistic, prey, turing_b

import contin


@cache
def turing_chart():
    return contin.stability_chart(brusselator(), {"d": (1, 4), "b": (2, 5.5)})


def test_a_chart_has_the_turing_curve_of_each_mode():
    chart = turing_chart()
    curves = [curve for curve in chart.curves if curve.kind == "branch_point"]
    assert chart.verified
    assert [curve.mode for curve in curves] == [k for k in range(1, 40) if turing_b(k) < 5.5]
    for curve in curves:
        assert curve["b"] == pytest.approx(turing_b(curve.mode, d=curve["d"]), abs=1e-9)
    assert curves[1].at(d=1.2)[0].value == pytest.approx(turing_b(curves[1].mode, d=1.2), abs=1e-9)
    for d, b in np.random.default_rng(0).uniform([1, 2], [4, 5.5], (20, 2)):
        exact = sum(b > turing_b(k, d=d) for k in range(1, 40)) + 2 * (b > 5)
        assert chart.unstable_count(d=d, b=b) == exact


def test_curves_of_two_modes_meet_at_turing_hopf_and_double_turing_points():
    """Mode 0 has its Hopf curve at b = 1 + a², with ω = a."""
    points = turing_chart().special_points
    meetings = [point for point in points if point.kind == "turing_hopf" and point.modes[0] == 0]
    exact = [k for k in range(1, 40) if turing_b(k, d=1) < 5 < turing_b(k, d=4)]
    assert sorted(point.modes[1] for point in meetings) == exact
    for point in meetings:
        assert (point.values["b"], point.omega) == pytest.approx((5, 2), abs=1e-9)
        assert turing_b(point.modes[1], d=point.values["d"]) == pytest.approx(5, abs=1e-8)
    (double,) = [point for point in points if point.kind == "double_turing"]
    assert [turing_b(k, d=double.values["d"]) for k in double.modes] == pytest.approx(
        [double.values["b"]] * 2
    )
    assert (double.modes, double.other_unstable) == ((2, 3), 0)


def test_hopf_curves_of_two_modes_meet_at_a_double_hopf_point():
    """λ + d·k² + r·exp(-λτ) = 0 has its jth crossing at τ = (arccos(-d·k²/r) + 2πj)/ω."""
    start = contin.find_equilibrium(logistic(), [1])
    chart = contin.stability_chart(start, {"d": (1.2, 1.49), "tau": (0.5, 6.5)})
    (point,) = chart.special_points
    d, tau = point.values.values()
    omega = np.sqrt(1.5**2 - d**2)
    assert (point.kind, point.modes, chart.verified) == ("double_hopf", (1, 0), True)
    assert point.frequencies == pytest.approx((omega, 1.5), abs=1e-8)
    assert [np.arccos(-d / 1.5) / omega, 2.5 * np.pi / 1.5] == pytest.approx([tau, tau], abs=1e-8)


def test_a_chart_that_reaches_a_diffusivity_of_zero_is_refused():
    with pytest.raises(contin.InputError, match="keeps away"):
        contin.stability_chart(brusselator(), {"d": (0, 1), "b": (2, 4)})


def test_the_closed_form_gives_each_modes_delays():
    found = contin.critical_delays(prey(), "tau", 4)
    rows = [(each.value, each.omega, each.mode) for each in found]
    assert np.array(rows) == pytest.approx(np.array(PREY_HOPF)[:, [0, 1, 3]], abs=1e-10)
    assert found.stable_intervals == [pytest.approx((0, PREY_HOPF[0][0]))]
    assert found.complete
    assert found.stable_for_every_delay is False
    assert r"{\tau}_{2, 0}" in found.latex()
    value, omega, _, mode = PREY_HOPF[2]
    equation = contin.characteristic_equation(prey(tau=value), mode=mode)
    assert abs(equation(1j * omega)) < 1e-12


def test_the_closed_form_follows_an_equilibrium_that_moves_with_the_delay():
    model = contin.Model.from_equations(
        {"u": "9*exp(-0.1*tau)*u(t - tau)*exp(-u(t - tau)) - 0.3*u"}, {"tau": 1}, diffusion=0.02, length=2
    )
    start = contin.find_equilibrium(model, [3])
    closed, branch = (
        contin.critical_delays(start, "tau", 20),
        contin.continue_equilibrium(start, "tau", (0, 20)),
    )
    assert len({each.mode for each in closed}) > 1
    assert np.array([(each.value, each.mode) for each in closed]) == pytest.approx(
        np.array([(each.value, each.mode) for each in branch.hopf_points]), abs=1e-8
    )


def test_stability_for_every_delay_needs_every_mode():
    assert contin.critical_delays(brusselator(g=0.2), "tau", 3).stable_for_every_delay
    turing = contin.critical_delays(brusselator(g=0.2, b=3.1), "tau", 3)
    assert turing.by_mode[0].stable_for_every_delay
    assert (turing.stable_for_every_delay, turing.stable_intervals) == (False, [])
