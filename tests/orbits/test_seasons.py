"""Periodic solutions of models with seasons or pulses, against exact solutions and independent routes."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import lambertw

import contin

M = contin.Model.from_equations
LOGISTIC = M({"x": "1.4*x*(1 - x(t - 1)/(1 + a*cos(pi*t)))"}, {"a": 0.2}, period=2)
SIR = M(
    {"S": "mu*(N - S) - b*S*I/N", "I": "b*S*I/N - (g + mu)*I"},
    {"mu": 0.2, "b": 6, "g": 2, "p": 0.7, "T": 2, "N": 3e6},
    period="T",
    pulses={"S": "(1 - p)*S"},
)


def assert_a_simulation_follows(orbit):
    times = np.linspace(0, orbit.period, 41)
    states = orbit(times)
    gaps = np.abs(contin.simulate(orbit.model, orbit, orbit.period, rtol=1e-10)(times) - states)
    assert (gaps <= 1e-7 * np.abs(states).max(axis=0)).all()


def kinds(branch):
    return [point.kind for point in branch.special_points]


def test_the_seasonal_logistic_equation_doubles_its_period():
    """The values are from Fourier collocation."""
    orbit = contin.find_orbit(LOGISTIC, [1])
    assert orbit(0)[0] == pytest.approx(0.949958390560, abs=1e-9)
    assert (orbit.period, orbit.trivial, orbit.stability) == (2, (), "stable")
    (point,) = contin.continue_orbits(orbit, (0, 0.4), parameter="a").special_points
    assert (point.kind, point.value) == ("period_doubling", pytest.approx(0.271384657086, abs=1e-8))
    (doubled,) = contin.continue_orbits(point, (0, 0.4)).at(0.35)
    assert_a_simulation_follows(doubled)

    model = doubled.model
    assert contin.find_orbit(model, [1]).stability == "unstable"
    for found in (
        contin.find_orbit(model, [1], periods=2),
        contin.find_orbit(model, contin.simulate(model, [1], 200)),
    ):
        assert found.period == 4
        assert found.multipliers[:2] == pytest.approx(doubled.multipliers[:2], abs=1e-7)
    with pytest.raises(contin.ConvergenceError, match="first after 2 periods"):
        contin.find_orbit(LOGISTIC, orbit, periods=2)


@pytest.mark.parametrize("season", ["cos(2*pi*t)", "sign(cos(2*pi*t))"])
def test_multipliers_of_a_linear_equation_depend_on_the_means_alone(season):
    model = M({"x": f"(-0.3 + 2*{season})*x + (b + 3*sin(4*pi*t))*x(t - 1)"}, {"b": -1.7}, period=1)
    orbit = contin.find_orbit(model, [0])
    exact = -1.7 / lambertw(-1.7 * np.exp(0.3), np.arange(-8, 8))
    assert np.abs(orbit.multipliers[:, None] - exact).min(axis=1).max() < 1e-8
    torus, crossing = contin.continue_orbits(orbit, (-3, 1), parameter="b").special_points
    omega = brentq(lambda w: w / np.tan(w) + 0.3, 1.6, 3, xtol=1e-14)
    assert (torus.kind, torus.value) == ("torus", pytest.approx(-omega / np.sin(omega), abs=1e-7))
    assert crossing.value == pytest.approx(0.3, abs=1e-7)


def susceptible_share(p, period, mu=0.2):
    """Just after a pulse, and on average, with no disease."""
    after = (1 - p) * (1 - np.exp(-mu * period)) / (1 - (1 - p) * np.exp(-mu * period))
    return after, 1 - (1 - after) * (1 - np.exp(-mu * period)) / (mu * period)


@pytest.mark.parametrize(("name", "interval"), [("p", (0, 1)), ("T", (0.5, 8))])
def test_the_disease_invades_where_the_mean_susceptible_share_says(name, interval):
    healthy = contin.find_orbit(SIR, [1e6, 0])
    after, mean = susceptible_share(0.7, 2)
    assert healthy([0, 2, 6])[:, 0] == pytest.approx(3e6 * after, rel=1e-9)
    assert sorted(healthy.multipliers.real) == pytest.approx(
        [0.3 * np.exp(-0.4), np.exp(2 * (6 * mean - 2.2))]
    )
    (point,) = contin.continue_orbits(healthy, interval, parameter=name).special_points

    def growth(value):
        return 6 * susceptible_share(*{"p": 0.7, "T": 2, name: value}.values())[1] - 2.2

    assert point.value == pytest.approx(
        brentq(growth, max(interval[0], 1e-9), interval[1], xtol=1e-13), abs=1e-7
    )
    assert point.invaders == ("I",)
    endemic = contin.continue_orbits(point, interval)
    assert endemic.ends[0].kind == "invasion"
    assert all(orbit.minimum["I"] > 0 for orbit in endemic)
    assert_a_simulation_follows(endemic[-1])


def test_multipliers_include_the_pulse():
    model = SIR.with_parameters(p=0.2, N=1)
    orbit = contin.find_orbit(model, [0.4, 0.02])

    def period_map(state):
        def rates(_, x):
            return [0.2 * (1 - x[0]) - 6 * x[0] * x[1], 6 * x[0] * x[1] - 2.2 * x[1]]

        return solve_ivp(rates, (0, 2), state, "DOP853", rtol=1e-13, atol=1e-15).y[:, -1] * [0.8, 1]

    start = orbit(0)
    assert period_map(start) == pytest.approx(start, rel=1e-9)
    jacobian = [(period_map(start + step) - period_map(start - step)) / 2e-6 for step in 1e-6 * np.eye(2)]
    assert np.sort_complex(orbit.multipliers) == pytest.approx(
        np.sort_complex(np.linalg.eigvals(jacobian)), abs=1e-7
    )


def test_a_delay_is_followed_past_the_period_of_the_pulses():
    """There the echo of the jump passes the jump itself. With a whole number of periods the map is exact."""
    model = M({"x": "1 - x(t - tau)"}, {"tau": 0.8}, period=1, pulses={"x": "x/2"})
    branch = contin.continue_orbits(contin.find_orbit(model, [1]), (0.8, 1.2), parameter="tau")
    assert branch.complete
    (orbit,) = branch.at(1)
    assert orbit(0)[0] == pytest.approx((1 - np.exp(-1)) / (2 - np.exp(-1)), abs=1e-9)
    leading = orbit.multipliers[0]
    assert np.exp(-1 / leading) / 2 == pytest.approx(leading, abs=1e-8)
    assert_a_simulation_follows(branch[-1])


@pytest.mark.parametrize(("start", "interval"), [(900, (850, 1800)), (1800, (1700, 3000))])
def test_a_branch_starts_and_ends_where_echoes_coincide(start, interval):
    """An obtuse turn there would stall the branch, or show a false branch point."""
    parameters = {"r": 1e-3, "K": 1e-6, "tau": start}
    model = M({"N": "r*N*(1 - N(t - tau)/K)"}, parameters, period=1800, pulses={"N": "0.7*N + 1e-8"})
    branch = contin.continue_orbits(contin.find_orbit(model, [8e-7]), interval, parameter="tau")
    assert branch.complete
    assert {point.kind for point in branch.special_points} <= {"torus"}
    for tau in interval:
        assert_a_simulation_follows(*branch.at(tau))


def test_a_delay_that_varies_with_the_season():
    """x = sin t solves it, whatever the delay."""
    delay = "(1 + a*cos(t))"
    model = M({"x": f"cos(t) - k*(x(t - {delay}) - sin(t - {delay}))"}, {"a": 0.5, "k": 0.5}, period="2*pi")
    orbit = contin.find_orbit(model, [0])
    assert orbit["x"] == pytest.approx(np.sin(orbit.t), abs=1e-8)
    # The leading multiplier is what a perturbation gains in a period.
    run = contin.simulate(model.with_parameters(k=0.1), ["sin(t) + 1"], 8 * np.pi, rtol=1e-11)
    before, after = run([6 * np.pi, 8 * np.pi])[:, 0]
    assert contin.find_orbit(run.model, [0]).multipliers[0] == pytest.approx(after / before, abs=1e-7)


@pytest.mark.parametrize("guess", [0.99, 1.01])
def test_a_solution_that_repels_strongly(guess):
    """Runs from beside it blow up, or settle at another. This is x = 1 + sin(t)/10."""
    model = M({"x": "5*(x^2 - (1 + sin(t)/10)^2) + cos(t)/10"}, period="2*pi")
    orbit = contin.find_orbit(model, [guess])
    assert orbit["x"] == pytest.approx(1 + np.sin(orbit.t) / 10, abs=1e-8)
    assert orbit.multipliers == pytest.approx([np.exp(20 * np.pi)], rel=1e-6)


def test_folds_and_a_broken_symmetry():
    model = M({"x": "v", "v": "-0.2*v - x^3 + f*cos(t)"}, {"f": 2}, period="2*pi")
    (point,) = contin.continue_orbits(contin.find_orbit(model, [1, 0]), (2, 3), parameter="f").special_points
    assert (point.kind, point.invaders) == ("branch_point", ())
    broken = contin.continue_orbits(point, (2, 3.5))
    assert kinds(broken) == ["fold", "fold", "branch_point", "fold", "fold"]
    left, right = broken.at(2.8)
    assert left.minimum["x"] == pytest.approx(-right.maximum["x"], rel=1e-8)
    assert abs(left.mean["x"]) > 0.01
    assert broken.special_points[0].multiplier == pytest.approx(1, abs=1e-6)
    assert_a_simulation_follows(left)


def test_totals_count_those_in_transit():
    equations = {"S": "-f*S*I + g*I(t - w)", "I": "f*S*I - g*I", "R": "g*I - g*I(t - w)"}
    definitions = {"f": "0.02*(1 + 0.1*cos(2*pi*t))"}
    model = M(equations, {"g": 10, "w": 0.3}, definitions=definitions, period=1)
    orbit = contin.find_orbit(model, {"S": 880, "I": 30, "R": 90})
    assert len(orbit.trivial) == 2
    last = contin.continue_orbits(orbit, (0.3, 0.4), parameter="w")[-1]
    assert last(0.3).sum() == pytest.approx(1000, rel=1e-8)
    assert last.mean["R"] == pytest.approx(10 * 0.4 * last.mean["I"], rel=1e-7)
    assert "which no flow takes out" in str(contin.find_orbit(model, {"S": 870, "I": 30, "R": 100}))


def test_a_reopened_orbit_is_still_forced(tmp_path):
    orbit = contin.find_orbit(contin.load_model("sir_pulses"))
    orbit.to_json(tmp_path / "orbit.json")
    again = contin.load_result(tmp_path / "orbit.json", live=True)
    last = contin.continue_orbits(again, (0.25, 0.3), parameter="p")[0]
    assert (last.period, last.trivial) == (2, ())
    assert_a_simulation_follows(last)


def test_an_autonomous_orbit_is_found_from_a_history():
    model = contin.load_model("hutchinson").with_parameters(tau=2)
    orbit = contin.find_orbit(model)
    hopf = contin.continue_equilibrium(contin.find_equilibrium(model), "tau", (1, 2)).hopf_points[0]
    assert orbit.period == pytest.approx(contin.continue_orbits(hopf, (1, 2)).at(2)[0].period, rel=1e-9)
    assert contin.find_orbit(model.with_parameters(tau=2.05), orbit).period > orbit.period
    with pytest.raises(contin.ConvergenceError, match="No periodic orbit"):
        contin.find_orbit(model.with_parameters(tau=0.5))


def test_pulses_are_exact_in_a_simulation():
    model = SIR.with_parameters(T=0.1, p=0.4, N=1)
    run = contin.simulate(model, [1, 0], 0.5)
    expected = [0.6]
    for _ in range(10):
        expected.append(0.6 * (1 - (1 - expected[-1]) * np.exp(-0.02)))
    assert run([0, 0.1, 0.2, 0.3, 3 * 0.1, 0.5])[:, 0] == pytest.approx(np.take(expected, [0, 1, 2, 3, 3, 5]))
    assert contin.simulate(model, run, 0.5)(0.5)[0] == pytest.approx(expected[10], rel=1e-8)
    with pytest.warns(contin.ContinWarning, match="whole number of periods"):
        contin.simulate(model, contin.simulate(model, [1, 0], 0.25), 0.1)
    # A pulse reads the state before the last one: 1 + 1, then 1 + 1, then 0.5 + 1.
    echo = M({"x": "-x(t - 1)"}, period=1, pulses={"x": "x + x(t - 1)"})
    assert contin.simulate(echo, [1], 2)([0, 1, 2])[:, 0] == pytest.approx([2, 2, 1.5])
    end = contin.settle(SIR.with_parameters(N=1), [0.5, 0.1], duration=200)
    assert (end.kind, end.maximum["I"]) == ("periodic", 0)
    assert (end.period, end.minimum["S"]) == pytest.approx((2, susceptible_share(0.7, 2)[0]), rel=1e-6)


@pytest.mark.parametrize(
    ("equation", "period", "message"),
    [
        ("x*cos(t)", 6.283, "does not have the period 6.283: cos"),
        ("1 - x + 1e-12*x*cos(2*t)", 1, "does not have the period"),
        ("x*(1 + heav(t - 50))", 1, "does not have the period"),
        ("x(t - 1 - sin(t)/2)", 1, "does not have the period"),
        ("x(t - cos(2*pi*t))", 1, "negative or not finite for part"),
        ("x(t - 2 - cos(t))", None, "give the model its `period`"),
    ],
)
def test_the_period_is_checked(equation, period, message):
    with pytest.raises(contin.InputError, match=message):
        M({"x": equation}, period=period)


def test_bad_requests_are_refused():
    model = M({"x": "(t - floor(t)) - x + sin(w*t)"}, {"w": 2 * np.pi}, period=1)
    orbit = contin.find_orbit(model, [0])
    for call, message in [
        (lambda: contin.continue_orbits(orbit, (6, 7), parameter="w"), "does not have the period"),
        (lambda: contin.continue_orbits(orbit, (6, 7)), "which parameter"),
        (lambda: contin.find_orbit(model, [0], periods=1.5), "whole number"),
        (lambda: contin.find_orbit(M({"x": "cos(t) - x"}), [0]), "give the model its `period`"),
        (lambda: contin.find_orbit(M({"x": "-x"}), [0], periods=2), "has no `period`"),
        (lambda: contin.find_equilibrium(model, [0]), "use find_orbit"),
    ]:
        with pytest.raises(contin.InputError, match=message):
            call()
