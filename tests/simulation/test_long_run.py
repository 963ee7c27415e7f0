import math
import pickle

import numpy as np
import pytest

import contin
from contin.simulation.attractors.attractor import run_to_end, settle
from contin.simulation.attractors.long_run import long_run

equations = contin.Model.from_equations


@pytest.mark.parametrize(("recovery", "persists"), [(0.1, True), (0.75, True), (0.9, False)])
def test_extinction_or_persistence_follows_r0(recovery, persists):
    # R0 = 1/(1.1·(0.1 + recovery))
    result = long_run(contin.load_model("sir_logistic").with_parameters(tau=1, delta=recovery), runs=6)
    assert (result.persists("I"), result.dies_out("I")) == (persists, not persists)
    assert (result.multistable, result.negative) == (False, ())
    assert "not proof" in repr(pickle.loads(pickle.dumps(result)))


def test_backward_bifurcation_is_bistable():
    model = contin.load_model("sirs_saturated_recovery").with_parameters(beta=0.01)
    result = long_run(model, runs=10)
    free, endemic = sorted(result.attractors, key=lambda attractor: attractor.maximum["I"])
    assert result.multistable
    assert free.limits[0] == pytest.approx([1.5 / 0.02, 0, 0], rel=1e-5)
    assert endemic.limits[0] == pytest.approx(contin.find_equilibrium(model, [20, 9, 1.4]).state, rel=1e-5)
    assert result.persists("I") is result.dies_out("I") is False


def test_a_conserved_total_is_not_multistability():
    model = equations({"S": "I - 3*S*I", "I": "3*S*I - I"}, guess=[0.9, 0.1])
    assert long_run(model, runs=4).upper == pytest.approx({"S": 1 / 3, "I": 2 / 3}, rel=1e-5)
    assert long_run(model, runs=4, bounds={"S": (1, 2)}).multistable is None


def test_period_and_range_of_a_reference_cycle():
    end = settle(contin.load_model("sir_logistic").with_parameters(tau=2.5))
    assert (end.kind, end.period) == ("periodic", pytest.approx(65.822218, rel=1e-6))
    assert (end.minimum["I"], end.maximum["I"]) == pytest.approx((0.02793413, 0.17260081), rel=1e-5)


def test_a_slow_spiral_is_not_a_cycle():
    model = equations({"N": "N*(1 - N(t-tau)/K)"}, {"tau": 1.5705, "K": 1})
    with pytest.warns(contin.ContinWarning, match="still changing"):
        assert settle(model, 1.01, duration=500).kind == "unsettled"
    with pytest.warns(contin.ContinWarning, match="did not settle"):
        assert long_run(model, runs=2, duration=50).persists("N") is None


def test_a_forced_cycle_that_turns_negative():
    model = equations({"x": "cos(t) - x"})
    end = settle(model, 1, duration=150)
    assert (end.period, end.maximum["x"]) == pytest.approx((2 * math.pi, math.sqrt(0.5)), rel=1e-6)
    assert end.negative == ("x",)
    with pytest.raises(contin.InputError, match="duration"):
        settle(model, 1)


@pytest.mark.parametrize("rate", [1e-2, 1e-3])
def test_underflow_is_not_extinction(rate):
    # I sinks below exp(-4000), and then the state I = 0 is unstable.
    model = equations({"S": "r*(1 - S)", "I": "(50*S - 49)*I*(1 - I)"}, {"r": rate})
    with pytest.warns(contin.ContinWarning, match="range of the arithmetic"):
        end = settle(model, [0.01, 0.5])
    assert (end.kind, end.minimum) == ("equilibrium", pytest.approx({"S": 1, "I": 1}, rel=1e-5))


def test_histories_reach_past_a_threshold_in_any_units():
    result = long_run(equations({"N": "N*(1 - N/K)*(5*N/K - 1)"}, {"K": 1e6}), runs=6)
    assert sorted(each.maximum["N"] for each in result.attractors) == pytest.approx([0, 1e6], rel=1e-5)
    assert result.multistable and result.dies_out("N") is False


def test_blow_up_is_reported_and_bad_arguments_refused():
    model = equations({"x": "x^2"})
    with pytest.warns(contin.ContinWarning, match="blows up"):
        assert np.isnan(long_run(model, runs=2).upper["x"])
    for arguments in {"runs": 0}, {"bounds": {"z": (1, 2)}}, {"bounds": {"x": (-1, 2)}}, {"seed": 0.5}:
        with pytest.raises(contin.InputError):
            long_run(model, **arguments)


def test_integration_error_is_not_taken_for_a_small_cycle():
    model = contin.load_model("sir_logistic").with_parameters(tau=2.2)  # the threshold is 2.2224
    assert long_run(model, runs=1).attractors[0].kind == "equilibrium"


@pytest.mark.parametrize(("damping", "kind"), [(1e-4, "unsettled"), (1e-6, "unsettled"), (0, "irregular")])
def test_two_slowly_decaying_modes_are_not_irregular(damping, kind):
    model = equations({"x": "y", "y": "-x - c*y", "u": "v", "v": "-2*u - c*v + 0.1*x(t-1)"}, {"c": damping})
    assert run_to_end(model, [1, 0, 1, 0], None)[0].kind == kind


def test_a_slow_drift_is_not_an_equilibrium():
    # (S + C)' = -C, so the only equilibrium is 0.
    model = equations({"S": "C - S*(1e-7 - C)", "C": "S*(1e-7 - C) - 2*C"})
    with pytest.warns(contin.ContinWarning, match="still changing"):
        assert settle(model, [1, 0], duration=100).kind == "unsettled"
    end = settle(model, [1, 0])
    assert end.kind == "equilibrium"
    assert not end.limits.any()


def test_a_cycle_has_not_settled_while_another_state_creeps():
    model = equations({"N": "N*(1 - N(t-2)/K)", "K": "r*(5 - K)"}, {"r": 1e-10})
    assert run_to_end(model, [0.5, 1], None, steps=200_000)[0].kind == "unsettled"
    assert settle(model.with_parameters(r=0.1), [0.5, 1]).kind == "periodic"


def test_rare_extremes_leave_chaos_irregular():
    lorenz = equations({"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8/3*z"})
    assert settle(lorenz, [1, 1, 1]).kind == "irregular"
