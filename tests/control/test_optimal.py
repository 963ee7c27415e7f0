import contextlib
import math
import pickle
import signal
import sys

import numpy as np
import pytest
import symengine as se

import contin
from contin.model.notation import y

equations = contin.Model.from_equations
DELAYED = equations({"x": "x(t-a)*u(t-b)"}, {"u": 0, "a": 1, "b": 2})
DRIFT = equations({"x": "u"}, {"u": 0})


@pytest.mark.parametrize("delays", [(1, 2), (math.sqrt(2), 1.7320508)])
def test_delayed_state_and_control_against_the_exact_optimum(delays):
    # The control acts on [b, 3], where x(t - a) is still 1: a linear-quadratic problem of length 3 - b.
    a, b = delays
    best = contin.optimal_control(DELAYED.with_parameters(a=a, b=b), {"u": (-9, 9)}, "x^2 + u^2", [1], 3)
    assert best.converged
    assert (best.cost, best.replayed_cost) == pytest.approx([b + math.tanh(3 - b)] * 2, abs=1e-7)
    assert best.uncontrolled_cost == pytest.approx(3)
    assert best["u"] == pytest.approx(np.minimum(np.sinh(best.t - 3 + b), 0) / math.cosh(3 - b), abs=1e-4)
    assert best.adjoints["x"][best.t > b] == pytest.approx(
        2 * np.sinh(3 - best.t[best.t > b]) / math.cosh(3 - b), abs=1e-6
    )
    assert r"\lambda_{x}(t + b)" in best.adjoint_latex
    assert "x(t - a + b)" in best.adjoint_latex or "x(t + b - a)" in best.adjoint_latex


def test_treatment_model_against_the_reference():
    best = contin.optimal_control(
        contin.load_model("sirs_logistic_control"), {"u": (0, 1)}, "I + c/2*u^2", None, 20
    )
    assert (best.cost, best.uncontrolled_cost) == pytest.approx((8.3773962, 8.7768413), rel=1e-7)
    assert best["u"].max() == pytest.approx(0.3067, abs=1e-4)
    assert best.cost_error < 1e-6
    assert pickle.loads(pickle.dumps(best)).to_dict()["converged"]


def test_an_active_upper_bound_meets_the_conditions_derived_by_hand():
    model = contin.load_model("sirs_logistic_control")
    best = contin.optimal_control(model, {"u": (0, 0.2)}, "I + c/2*u^2", None, 20, tolerance=1e-6)
    price = best.adjoints
    assert best["u"] == pytest.approx(
        (best["I"] * (price["I"] - (price["S"] + price["R"]) / 2)).clip(0, 0.2), abs=5e-4
    )
    assert (best["u"] > 0.2 - 1e-6).mean() > 0.1
    assert best.residual < 1e-3


def test_bang_bang_and_singular_controls():
    growth = equations({"x": "u*x"}, {"u": 0})
    best = contin.optimal_control(growth, {"u": (0, 1)}, "(u - 1)*x", [1], math.pi)
    assert best.cost == pytest.approx(-math.exp(math.pi - 1), rel=1e-7)
    assert contin.optimal_control(DRIFT, {"u": (-1, 1)}, "x^2", [1], math.pi).cost == pytest.approx(
        1 / 3, rel=1e-7
    )


@pytest.mark.parametrize("unit", [1, 1e8, 1e-9])
def test_two_controls_a_terminal_cost_and_any_units(unit):
    model = equations({"x": "K*(u + v)"}, {"u": 0, "v": 0, "K": unit})
    u, v, weight = se.symbols("u v w")
    bounds = {"u": (None, None), "v": (-0.1, math.inf)}
    options = {"terminal_cost": (y(0) / se.Symbol("K")) ** 2, "parameters": {"w": 1}}
    best = contin.optimal_control(model, bounds, weight * (u**2 + v**2), [unit], 1, **options)
    assert best.cost == pytest.approx(2 * 0.45**2 + 0.1**2, rel=1e-7)
    assert (best["u"], best["v"]) == (pytest.approx(-0.45, abs=1e-6), pytest.approx(-0.1, abs=1e-6))
    assert best.adjoints["x"] * unit == pytest.approx(0.9)


def test_the_better_of_two_local_minima_is_found():
    best = contin.optimal_control(DRIFT, {"u": (-1, 1)}, "u/10 - u^2", [1], 1)
    assert best.cost == pytest.approx(-1.1)
    assert "other local minima" in repr(best)


def test_a_least_cost_of_zero():
    assert contin.optimal_control(DRIFT, {"u": (-1, 1)}, "x^2 + u^2", [0], 1).cost == pytest.approx(
        0, abs=1e-12
    )


def test_a_control_that_cannot_be_replayed_is_not_called_optimal():
    with pytest.warns(contin.ContinWarning, match="Replayed"):
        best = contin.optimal_control(
            equations({"x": "x + u"}, {"u": 0}), {"u": (-9, 9)}, "x^2 + u^2", [1], 40
        )
    assert not best.converged
    assert "NOT confirmed" in repr(best)


def test_a_cost_with_no_least_value_is_an_error():
    with pytest.raises(contin.ConvergenceError, match="optimiser failed"):
        contin.optimal_control(DRIFT, {"u": (None, None)}, "x", [1], 1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"controls": {"u": (1, 0)}}, "reversed"),
        ({"controls": {"uu": (0, 1)}}, "Did you mean 'u'"),
        ({"controls": {"a": (0, 1)}}, "sets a delay"),
        ({"controls": {}}, "dict"),
        ({"running_cost": "c*u^2"}, "'c'"),
        ({"running_cost": "x(t+1)"}, "negative delay"),
        ({"terminal_cost": "u"}, "terminal cost"),
        ({"horizon": -1}, "positive"),
    ],
)
def test_bad_arguments(changes, message):
    arguments = {"controls": {"u": (0, 1)}, "running_cost": "x", "history": [1], "horizon": 3}
    with pytest.raises(contin.InputError, match=message):
        contin.optimal_control(DELAYED, **arguments | changes)


def test_without_casadi_the_install_command_is_given(monkeypatch):
    monkeypatch.setitem(sys.modules, "casadi", None)
    with pytest.raises(contin.ContinError, match=r"pip install 'contin\[control\]'"):
        contin.optimal_control(DRIFT, {"u": (0, 1)}, "x", [1], 1)


@pytest.mark.parametrize("size", [1e8, 1e-9])
def test_an_unbounded_control_in_awkward_units(size):
    model = contin.Model.from_equations({"x": "u"}, parameters={"u": 0})
    best = contin.optimal_control(model, {"u": (None, None)}, "x^2 + u^2", [size], 2)
    assert (best.cost / size**2, best["u"][0] / size) == pytest.approx((np.tanh(2), -np.tanh(2)), rel=1e-5)


def test_a_switch_is_placed_although_the_cost_is_concave_in_the_control():
    # Full control until s, and then none.
    s = np.linspace(0, 5, 500_001)
    least = (1 + (4 - s) * np.exp(-s) + s / 2).min()
    best = contin.optimal_control(equations({"x": "-u*x"}, {"u": 0}), {"u": (0, 1)}, "x + u - u^2/2", [1], 5)
    assert best.converged
    assert abs(best.cost - least) <= best.cost_error + 1e-9 < 1e-6


def test_a_saddle_is_no_minimum():
    # Rest is stationary, and is the minimum only up to the conjugate point at π/2.
    assert contin.optimal_control(DRIFT, {"u": (None, None)}, "u^2 - x^2", [0], 1.5).converged
    with pytest.raises(contin.ConvergenceError, match="least value"):
        contin.optimal_control(DRIFT, {"u": (None, None)}, "u^2 - x^2", [0], 3)


def test_an_inflection_is_no_minimum():
    # The constant control -3/16 costs -27/65536, and rest costs nothing.
    best = contin.optimal_control(DRIFT, {"u": (None, None)}, "u^4 + x^3", [0], 1, tolerance=1e-4)
    assert best.cost < -27 / 65536


def test_a_jump_in_the_cost_is_not_confirmed_but_a_corner_is():
    with pytest.warns(contin.ContinWarning, match="jump with a state"):
        best = contin.optimal_control(DRIFT, {"u": (-1, 1)}, "heav(x - 0.5) + 0.1*u^2", [1], 2)
    assert (best.converged, best.cost_error) == (False, math.inf)
    best = contin.optimal_control(DRIFT, {"u": (-1, 1)}, "heav(x)*x^2 + u^2", [1], 2)
    assert best.converged and best.cost == pytest.approx(math.tanh(2))


def test_ctrl_c_is_not_taken_for_a_failed_start(monkeypatch):
    casadi = pytest.importorskip("casadi")
    real = casadi.nlpsol

    def swallowing(*arguments):
        with contextlib.suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        return real(*arguments)

    monkeypatch.setattr(casadi, "nlpsol", swallowing)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            contin.optimal_control(DRIFT, {"u": (-1, 1)}, "x^2 + u^2", [1], 1)
    finally:
        signal.signal(signal.SIGINT, before)


def test_a_fixed_charge_for_any_control_is_not_confirmed():
    with pytest.warns(contin.ContinWarning, match="jump with a state or a control"):
        assert not contin.optimal_control(
            DRIFT, {"u": (-1, 0)}, "x^2 + heav(-u - 0.001)/10", [1], 2
        ).converged
