"""Caputo derivatives: runs against exact solutions, and as the check on the roots."""

from math import gamma

import numpy as np
import pytest
from scipy.special import erfcx

import contin

M = contin.Model.from_equations


def by_steps(times, order, gain, delay, jump=False):
    """D^α x = gain·x(t - delay) from the history 1; or with a `jump` from the history 0 to 1."""
    starts = delay * (np.arange(1, 12) - (not jump))
    terms = [
        gain**k * np.maximum(times - start, 0) ** (k * order) / gamma(k * order + 1)
        for k, start in enumerate(starts, 1)
    ]
    return 1 + sum(terms)


@pytest.mark.parametrize(("order", "jump"), [(0.35, False), (0.6, True), (0.9, False), (1, False)])
def test_the_method_of_steps(order, jump):
    model = M({"x": "-1.2*x(t - 0.73)"}, {"q": order}, orders="q")
    run = contin.simulate(model, [0 if jump else 1], 4, initial=[1])
    times = np.linspace(0, 4, 1000)
    exact = by_steps(times, order, -1.2, 0.73, jump)
    assert np.abs(run(times)[:, 0] - exact).max() / np.abs(exact).max() < run.error < 1e-4


def test_each_state_has_its_own_order():
    run = contin.simulate(M({"x": "1", "y": "x", "z": "y(t-1)"}, orders={"x": 0.4, "y": 0.7}), [0, 0, 0], 3)
    assert run(3.0) == pytest.approx(
        [3**0.4 / gamma(1.4), 3**1.1 / gamma(2.1), 2**2.1 / gamma(3.1)], rel=1e-5
    )


def test_a_stiff_tail_takes_few_steps():
    run = contin.simulate(M({"x": "-1e4*x"}, orders=0.5), [1], 1000)
    times = np.geomspace(1e-12, 1000, 100)
    assert run(times)[:, 0] == pytest.approx(erfcx(1e4 * times**0.5), abs=1e-5)
    assert len(run.t) < 2000


def test_blow_up_keeps_the_run_so_far():
    with pytest.raises(contin.SimulationError, match="blows up") as caught:
        contin.simulate(M({"x": "x^2"}, orders=0.6), [1], 5)
    assert caught.value.partial["x"][-1] > 1e3


@pytest.mark.parametrize(("delay", "state"), [(2.15, 1), (2.3, 1), (1, 0)])
def test_a_kick_grows_as_the_rightmost_root_says(delay, state):
    model = M({"N": "0.8*N*(1 - N(t-tau))"}, {"tau": delay}, orders=0.9)
    equilibrium = contin.find_equilibrium(model, [state])
    growth = contin.growth_rate(equilibrium)
    assert growth.reliable
    assert complex(growth.rate, growth.omega) == pytest.approx(
        contin.characteristic_roots(equilibrium).rightmost, abs=1e-4
    )


def test_with_no_root_the_decay_is_algebraic():
    growth = contin.growth_rate(contin.find_equilibrium(M({"N": "N*(1 - N)"}, orders=0.5), [1]))
    assert growth.algebraic
    assert growth.stable


def test_a_study_confirms_the_threshold_and_leaves_the_direction_undecided(tmp_path):
    path = tmp_path / "study.toml"
    path.write_text(
        'title = "A"\nmodel = "sir_fractional"\nvary = { tau = [0, 30] }\n[[example]]\nname = "a"\n'
        '[[example.claim]]\nthreshold = 13.183\n[[example.claim]]\ndirection = "supercritical"\n'
        "[[example.claim]]\nR0 = 5\ninfected = ['I']\n"
    )
    threshold, direction, number = contin.run_study(path).verdicts
    assert [each.verdict for each in (threshold, direction, number)] == ["agrees", "undecided", "agrees"]
    assert "simulations on both sides agree" in threshold.reason
    assert "no periodic solution" in direction.reason


def test_a_disturbance_below_the_tolerance_does_not_pass_for_stability():
    """The threshold is at τ = 2.21, but steps of 100 span ten turns of the growing mode."""
    model = contin.Model.from_equations({"N": "0.8*N*(1 - N(t - 3))"}, orders=0.9)
    with pytest.warns(UserWarning, match="grow at the rate 0.071"):
        run = contin.simulate(model, [1 + 1e-6], 20000)
    assert np.isnan(run.error)


def test_at_order_one_an_epidemic_returns_from_a_deep_trough():
    equations, values = {"S": "m - b*S*I - m*S", "I": "b*S*I - (g + m)*I"}, {"m": 2e-4, "b": 0.3, "g": 0.1}
    ordinary = contin.simulate(M(equations, values), [1, 1e-4], 3500)
    run = contin.simulate(M(equations, values | {"q": 1}, orders="q"), [1, 1e-4], 3500)
    assert ordinary["I"].min() < 1e-29
    assert run(run.t) == pytest.approx(ordinary(run.t), rel=1e-3, abs=0)


def test_a_state_that_sinks_to_the_rounding_of_its_terms_is_not_chased():
    run = contin.simulate(M({"x": "1 - x", "y": "1 - x - y"}, {"q": 1}, orders="q"), [0.5, 1], 200)
    assert len(run.t) < 5000
    assert run(3.0)[1] == pytest.approx(2.5 * np.exp(-3), rel=1e-5)
