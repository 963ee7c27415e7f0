import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
from scipy.integrate import quad

import contin
from contin.model.model import internals
from contin.simulation.history import read_history
from contin.simulation.stepper.integrator import Integrator
from contin.simulation.trajectory import SimulationError

equations = contin.Model.from_equations
FEEDBACK = equations({"x": "a*x(t-tau) + b*x(t-sigma)"}, {"a": -1, "b": 0, "tau": 1, "sigma": 1})


def polynomial(time, delay=1):
    """x' = -x(t - delay) from the history 1, by the method of steps."""
    time, delay = Fraction(time), Fraction(delay)
    terms = range(min(int(time / delay) + 2, 60))
    return float(sum((-1) ** k * (time - (k - 1) * delay) ** k / math.factorial(k) for k in terms))


def test_matches_the_exact_piecewise_polynomial():
    times = np.linspace(0, 10, 401)
    run = contin.simulate(FEEDBACK, [1], 10)
    assert run(times).shape == (401, 1)
    assert run(times)[:, 0] == pytest.approx([polynomial(time) for time in times], abs=1e-8)
    assert (run.t[0], run.t[-1]) == (0, 10)
    assert run["x"] == pytest.approx(run(run.t)[:, 0], abs=1e-15)


@pytest.mark.parametrize("delay", [0, 1e-300, 1e-8, 1e-3, 0.3])
def test_zero_tiny_and_equal_delays(delay):
    model = FEEDBACK.with_parameters(a=-0.25, b=-0.75, tau=delay, sigma=delay)
    exact = polynomial(5, delay) if delay > 1e-100 else math.exp(-5)
    assert contin.simulate(model, 1, 5)(5)[0] == pytest.approx(exact, rel=1e-7)


@pytest.mark.parametrize(
    "history", [math.cos, [math.cos], {"x": math.cos}, {"x": "cos(tau*t)"}, lambda s: {"x": math.cos(s)}]
)
def test_forms_of_a_history_that_varies(history):
    run = contin.simulate(FEEDBACK, history, 1)
    assert run([-0.5, 1])[:, 0] == pytest.approx([math.cos(0.5), 1 - math.sin(1)], abs=1e-8)


def test_jumps_at_zero_and_inside_the_history():
    assert contin.simulate(FEEDBACK, 0, 3, initial={"x": 1})(3) == pytest.approx([-0.5], abs=1e-7)
    assert contin.simulate(FEEDBACK, lambda s: s >= 0, 3)(3) == pytest.approx([-0.5], abs=1e-7)
    assert contin.simulate(FEEDBACK, lambda s: -0.6 < s < -0.59, 1)(1) == pytest.approx([-0.01], abs=1e-9)


def test_an_earlier_run_is_carried_on_even_if_shorter_than_the_delay():
    run = contin.simulate(FEEDBACK, contin.simulate(FEEDBACK, 1, 0.4), 4.6)
    assert run(4.6)[0] == pytest.approx(polynomial(5), abs=1e-8)


def test_history_from_the_model_or_an_equilibrium():
    model = equations({"N": "r*N*(1 - N(t-1))"}, {"r": 2}, history={"N": "1 + t/r"})
    assert contin.simulate(model, None, 1)(1)[0] == pytest.approx(math.exp(0.5), rel=1e-8)
    assert (contin.simulate(model, contin.find_equilibrium(model, [1.1]), 5)["N"] == 1).all()


@pytest.mark.parametrize("unit", [1e8, 1e-9])
def test_any_units_with_an_empty_compartment(unit):
    rates = {"S": "-b*S*I", "I": "b*S*I - I", "R": "I"}
    run = contin.simulate(equations(rates, {"b": 3 / unit}), [unit, 1e-8 * unit, 0], 200)
    assert run["S"] == pytest.approx(unit * np.exp(-3 * run["R"] / unit), rel=1e-7)
    assert 0 < run["I"][-1] < 1e-60 * unit


def test_a_deep_trough_keeps_its_digits_and_a_deeper_one_is_reported():
    model = equations({"x": "(t - c)*x"}, {"c": 20})
    assert contin.simulate(model, 1, 40)(40)[0] == pytest.approx(1, rel=1e-5)
    with pytest.warns(contin.ContinWarning, match="fell below"):
        assert contin.simulate(model.with_parameters(c=28), 1, 50, rtol=1e-6).notes


def test_a_short_pulse_in_explicit_time_is_not_stepped_over():
    model = equations({"x": "heav(t - 50)*heav(50.001 - t)"})
    assert contin.simulate(model, 0, 1000)(1000)[0] == pytest.approx(1e-3, rel=1e-7)


def test_memory_states_start_from_the_kernel_integral_and_outputs_can_read_them():
    outputs = {"mean": "memory(x, 2, 3)", "earlier": "x(t - 3)"}
    run = contin.simulate(equations({"x": "0", "z": "memory(x, 2, 3)"}, outputs=outputs), [math.cos, 0], 1)
    exact = quad(lambda s: 1.5**3 * s**2 * math.exp(-1.5 * s) / 2 * math.cos(s), 0, 60, limit=200)[0]
    assert run["mean"][0] == pytest.approx(exact, abs=1e-8)
    assert run["earlier"] == pytest.approx(np.cos(run.t - 3), abs=1e-8)


@pytest.mark.parametrize(
    ("rates", "time", "message"),
    [
        ({"x": "x^2"}, 1, "x blows up"),
        ({"x": "-1", "z": "sqrt(x(t-1))"}, 2, "derivative of z is NaN"),
        ({"x": "-sign(x)"}, 1, "chatter"),
    ],
)
def test_a_failure_gives_its_time_and_the_part_computed(rates, time, message):
    with pytest.raises(SimulationError, match=message) as caught:
        contin.simulate(equations(rates), [1] * len(rates), 5)
    error = pickle.loads(pickle.dumps(caught.value))
    assert error.time == pytest.approx(time, abs=1e-5)
    assert error.partial(0.5)[0] == pytest.approx(2 if "blows" in message else 0.5, rel=1e-7)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"history": None}, "no history"),
        ({"history": [1, 2]}, "2 values"),
        ({"history": {"xx": 1}}, "Did you mean 'x'"),
        ({"history": math.nan}, "finite"),
        ({"history": math.sqrt}, "real numbers from t = -1"),
        ({"history": np.sqrt}, "not finite at t = -0.00"),
        ({"history": lambda s: [1, 2]}, "gives 2 values"),
        ({"duration": 0}, "positive"),
        ({"rtol": 0}, "rtol"),
        ({"atol": -1}, "atol"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(contin.InputError, match=message):
        contin.simulate(FEEDBACK, **{"history": 1, "duration": 1} | arguments)


def test_the_result_prints_pickles_and_refuses_to_extrapolate():
    run = pickle.loads(pickle.dumps(contin.simulate(FEEDBACK, 1, 2)))
    assert "Simulation" in repr(run)
    assert run.to_csv().startswith("t,x\n0.0,1.0\n")
    with pytest.raises(contin.InputError, match="outside"):
        run([1, 2.5])


def test_terms_that_cancel_to_rounding_noise_do_not_stall_a_run():
    model = contin.Model.from_equations({"x": "x*(1 - x(t-2))", "z": "3*x/(1 + x) - 3*(1 - 1/(1 + x)) - z"})
    run = contin.simulate(model, [0.5, 1], 100)
    assert run["z"] == pytest.approx(np.exp(-run.t), rel=1e-6, abs=1e-12)


def test_many_close_jumps_are_not_taken_for_a_stall():
    model = contin.Model.from_equations({"x": "-x(t-1) + heav(t - 0.5)"})
    past = read_history(model, [1], 1.0, 1e-9).pieces
    system, _, parameters = internals(model)
    breaks = (0.5 + 1e-13 * np.arange(300)).tolist()
    assert Integrator(system, parameters, past, 1.0, 1e-9, breaks=breaks).advance(1.0).samples[
        -1
    ] == pytest.approx(0.5)
