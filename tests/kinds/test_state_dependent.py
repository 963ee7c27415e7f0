"""Values with ten digits come from Fourier collocation, and agree with DDE-BIFTOOL."""

import functools

import numpy as np
import pytest
from jitcdde import t, y
from symengine import exp

import contin
from contin.model.model import internals
from contin.simulation.stepper import build, cache

M = contin.Model.from_equations
# In people and days. The equilibrium moves with T, and the delay with the equilibrium.
SIRS = M(
    {"S": "L - b*S*I - d*S + g*exp(-d*T)*I(t - T/(1 + k*I(t - 5)))", "I": "b*S*I - (d + g)*I"},
    {"L": 400, "b": 3e-8, "d": 4e-5, "g": 0.1, "T": 20, "k": 2e-7},
    guess=[3.3e6, 1e6],
)


def first_hopf(model, parameter, interval, guess=None):
    return contin.continue_equilibrium(
        contin.find_equilibrium(model, guess), parameter, interval
    ).hopf_points[0]


def test_l1_and_multipliers_include_the_moving_delay():
    hopf = first_hopf(contin.load_model("state_dependent"), "k1", (4, 4.5))
    assert (hopf.value, hopf.omega, hopf.l1) == pytest.approx(
        (4.273669662352, 2.391136379784, -0.611506266241), 1e-9
    )
    assert hopf.hassard().time_scale == 6
    (orbit,) = contin.continue_orbits(hopf, (4, 4.6)).at(4.6)
    expected = 2.651271637551, -0.170555955407, 0.177700558948
    assert (orbit.period, orbit.minimum["u"], orbit.maximum["u"]) == pytest.approx(expected, 1e-8)
    pair = -0.1781443469 + 0.9220947917j
    assert orbit.multipliers[:4] == pytest.approx([1, pair, pair.conjugate(), 0.9390940636], abs=1e-7)
    run = contin.simulate(orbit.model, orbit, 3 * orbit.period)
    assert run(run.t) == pytest.approx(orbit(run.t), abs=1e-7)


@pytest.mark.filterwarnings("ignore:The multipliers do not decide")  # beside a degenerate Hopf point
def test_closed_form_and_curve_follow_a_delay_that_moves_with_the_equilibrium():
    hopf, other = (first_hopf(SIRS.with_parameters(k=k), "T", (0, 150)) for k in (2e-7, 1e-6))
    (crossing,) = contin.critical_delays(contin.find_equilibrium(SIRS), "T", 150)
    assert (crossing.value, crossing.omega) == pytest.approx((hopf.value, hopf.omega), 1e-9)
    curve = contin.continue_hopf(hopf, {"T": (1, 150), "k": (0, 2e-6)})
    assert curve.at(k=1e-6)[0].values["T"] == pytest.approx(other.value, 1e-9)

    # Where l1 is zero, the fourth power of the amplitude grows with the parameter, at a rate that gives l2.
    (point,) = curve.special_points
    flat = first_hopf(SIRS.with_parameters(k=point.values["k"]), "T", (0, 150))
    (orbit,) = contin.continue_orbits(flat, (100, 107)).at(flat.value + 1e-4)
    radius = (orbit.maximum["S"] - orbit.minimum["S"]) / 4 / abs(flat.normal_form.q[0])
    measured = -flat.speed.real * 1e-4 / radius**4 / flat.omega
    assert point.coefficients["l2"] / measured == pytest.approx(1, abs=0.01)


def test_bogdanov_takens_has_the_quadratic_terms_of_the_expanded_delay():
    def coefficients(read):
        model = M({"x": f"p + x^2 - b*x + b*({read})"}, {"p": -0.01, "b": -1.3})
        fold = contin.continue_equilibrium(contin.find_equilibrium(model, [-0.1]), "p", (-0.1, 0.1)).folds[0]
        return contin.continue_fold(fold, {"p": (-1, 1), "b": (-1.4, -0.5)}).special_points[0].coefficients

    assert coefficients("x(t - 1 - 0.7*x)") == pytest.approx(coefficients("x(t - 1) - 0.7*x*x'(t - 1)"))


def test_an_orbit_with_nested_delays_is_one_of_the_simulation():
    model = M({"x": "-2*x(t - 1 - 0.3*x(t - 1 - 0.2*x(t - 0.5)))*(1 + x)"}, {})
    orbit = contin.find_orbit(model, ["0.1*cos(t)"])
    run = contin.simulate(model, orbit, 2 * orbit.period)
    assert run(run.t) == pytest.approx(orbit(run.t), abs=1e-7)
    assert orbit.multiplier_error < 1e-8


@pytest.mark.parametrize("is_compiled", [True, False])
def test_history_is_fetched_as_the_delay_grows(is_compiled, monkeypatch):
    """x = exp(t) solves it for all time, and by t = 2 it reads t = -5.4."""
    model = contin.Model([y(0, t - y(0)) * exp(y(0))], ["x"], outputs={"z": y(0, t - 9)})
    if not is_compiled:
        system = internals(model)[0]
        monkeypatch.setitem(cache._loaded, system.key, functools.partial(build.python_core, system))
    run = contin.simulate(model, ["exp(t)"], 2, rtol=1e-7)
    assert run["x"] == pytest.approx(np.exp(run.t), 1e-5)
    assert run["z"] == pytest.approx(np.exp(run.t - 9), 1e-5)


def test_a_run_stops_where_its_delay_turns_negative():
    model = M({"x": "-1", "z": "z(t - x)"}, {})
    with pytest.raises(contin.SimulationError, match="the delay x turns negative") as caught:
        contin.simulate(model, [0.7, 1], 3)
    assert caught.value.time == pytest.approx(0.7, abs=1e-9)
    with pytest.raises(contin.InputError, match="the delay x is -1"):
        contin.simulate(model, [-1, 1], 3)


def test_orbits_end_where_their_delay_turns_negative():
    model = M({"x": "k*(x - x^3) - y(t - 0.1 - 0.2*x)", "y": "x"}, {"k": -0.5})
    branch = contin.continue_orbits(first_hopf(model, "k", (-1, 1), [0, 0]), (-1, 3))
    (end,) = (end for end in branch.ends if end.kind == "negative_delay")
    assert branch.at(end.value)[0].minimum["x"] == pytest.approx(-0.5, abs=1e-6)


def test_no_verdict_where_the_delay_is_negative_at_rest():
    model = M({"x": "p - x - k*x(t - 1 + x)"}, {"p": 0.0, "k": 2})  # x = p/(1 + k)
    with pytest.raises(contin.InputError, match="must be zero or positive"):
        contin.characteristic_roots(contin.find_equilibrium(model.with_parameters(p=6), [2]))
    start = contin.find_equilibrium(model, [0])
    assert contin.stability_map(start, {"p": [2, 4], "k": [2]}).exists.ravel().tolist() == [True, False]
    chart = contin.stability_chart(start, {"p": (1, 4), "k": (1.5, 2)})
    assert (chart.status(p=1.5, k=1.7), chart.status(p=3.5, k=1.7)) == ("stable", "absent")


def test_a_delay_with_a_corner_at_rest_has_a_hopf_point_but_no_l1():
    hopf = first_hopf(M({"x": "-k*x(t - 1 - abs(x))"}, {"k": 1}), "k", (1, 2), [0])
    assert hopf.value == pytest.approx(np.pi / 2) and hopf.criticality == "degenerate"


def test_a_total_that_flows_through_the_delay_is_refused():
    model = M({"S": "-3*S*I + I(t - 1 - I)", "I": "3*S*I - I", "R": "I - I(t - 1 - I)"}, {})
    with pytest.raises(contin.InputError, match="flows through a state-dependent delay"):
        contin.find_equilibrium(model, [0.33, 0.11, 0.55])


def test_a_read_that_slides_along_a_jump_of_the_history_stops_the_run():
    """From t = 1 + 4/121, either side of the jump sends the read back to the other."""
    model = contin.Model.from_equations({"x": "5 - x(t - 2 - x^2)"})
    with pytest.raises(contin.ContinError, match="chatter") as stopped:
        contin.simulate(model, lambda time: [4.5 if time < -1 else -0.5], 2)
    assert stopped.value.time == pytest.approx(1 + 4 / 121, abs=1e-3)
