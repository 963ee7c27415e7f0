import numpy as np
import pytest
from scipy.special import lambertw

import contin
from contin.simulation.attractors.lyapunov import lyapunov_exponents
from contin.simulation.attractors.sweep import orbit_diagram

MACKEY_GLASS = contin.Model.from_equations({"x": "2*x(t-tau)/(1 + x(t-tau)^10) - x"}, {"tau": 2})


def test_orbit_diagram_crosses_the_known_bifurcations():
    # The Hopf point is at 0.4708 and the first period doubling at 1.3249.
    diagram = orbit_diagram(MACKEY_GLASS, "tau", [0, 0.4, 1, 1.4, 2], 0.5)
    assert diagram.kinds == ("equilibrium", "equilibrium", "periodic", "periodic", "irregular")
    counts = [(diagram.maxima[:, 0] == value).sum() for value in diagram.values]
    assert counts[:4] == [1, 1, 1, 2]
    assert counts[4] > 50
    assert diagram.maxima[:2, 1] == pytest.approx(1, rel=1e-5)
    assert len(diagram.to_arrays()["x"]) == len(diagram.maxima) + len(diagram.minima)


def test_orbit_diagram_has_true_extrema_and_outlives_a_failed_run():
    model = contin.Model.from_equations({"x": "a*x*(1 - x^2 - z^2) - z", "z": "x"}, {"a": 1})
    with pytest.warns(contin.ContinWarning, match="1 of 2 runs failed"):
        diagram = orbit_diagram(model, "a", [-1, 1], [2, 0], transient=30, duration=60)
    assert np.vstack([diagram.maxima, diagram.minima]) == pytest.approx(np.array([[1, 1], [1, -1]]), abs=1e-5)


def test_mackey_glass_is_chaotic_at_two_and_not_at_one():
    chaos = lyapunov_exponents(MACKEY_GLASS, 0.5, count=2)
    assert chaos.chaotic
    assert abs(chaos.exponents[1]) < chaos.errors[1] < 0.01
    assert (
        lyapunov_exponents(MACKEY_GLASS.with_parameters(tau=1), 0.5, count=2, duration=200).chaotic is False
    )


def test_exponents_at_an_equilibrium_are_the_real_parts_of_its_roots_and_repeat():
    def exponents():
        return lyapunov_exponents(MACKEY_GLASS.with_parameters(tau=0.3), 0.9, count=2, duration=100, seed=3)

    result = exponents()
    rate = lambertw(-4 * 0.3 * np.exp(0.3)).real / 0.3 - 1
    assert result.exponents == pytest.approx([rate, rate], abs=0.02)
    assert (result.exponents == exponents().exponents).all()


@pytest.mark.parametrize(
    ("rate", "history"), [("x*(1 - x(t-2))", 1), ("-x(t-1.6)", 1)], ids=["rest", "growth"]
)
def test_instability_alone_is_not_chaos(rate, history):
    with pytest.warns(contin.ContinWarning, match="no sign of chaos|had not settled"):
        result = contin.lyapunov_exponents(contin.Model.from_equations({"x": rate}), history, duration=500)
    assert result.exponents[0] > 0 and result.chaotic is None
    assert "no sign of chaos" in result.notes[0]


def test_periodic_solutions_are_not_chaotic():
    pendulum = lyapunov_exponents(contin.Model.from_equations({"x": "y", "y": "-sin(x)"}), [3, 0])
    assert abs(pendulum.exponents[0]) < pendulum.errors[0] and not pendulum.chaotic
    prey = contin.Model.from_equations({"N": "N*(1 - N(t-2.2)) - N*P", "P": "P*(0.5*N^2 - 1)"})
    with pytest.warns(contin.ContinWarning, match="no sign of chaos"):
        assert lyapunov_exponents(prey, [0.5, 0]).chaotic is None


def test_a_cycle_with_deep_troughs_has_the_exponent_zero():
    result = lyapunov_exponents(contin.Model.from_equations({"N": "N*(1 - N(t-3.5))"}), [0.5])
    assert abs(result.exponents[0]) < result.errors[0] < 0.01
    assert result.chaotic is False


def test_the_exponent_of_an_epidemic_is_not_that_of_its_first_trough():
    rates = {"S": "mu*(1 - S) - S*I", "I": "S*I - (0.2 + mu)*I"}
    model, mu = contin.Model.from_equations(rates, {"mu": 4e-5}), 4e-5
    result = lyapunov_exponents(model, [0.99, 0.01])
    rate = -mu / (0.2 + mu) / 2  # half the trace at the endemic focus
    assert abs(result.exponents[0] - rate) < result.errors[0] < abs(rate + mu)  # in the trough it is -mu
    with pytest.warns(contin.ContinWarning, match="had not settled"):
        assert lyapunov_exponents(model, [0.99, 0.01], transient=500, duration=2000).chaotic is None
