import json
import math
import pickle

import numpy as np
import pytest
from jitcdde import t, y
from reference import CASES, equilibrium_of, every_case, model_of
from scipy.optimize import brentq
from symengine import Symbol

import contin
from contin.equilibria.equilibrium import linearise
from contin.model.model import internals
from contin.normal_forms import coefficients as normal_form
from contin.normal_forms.codim2 import cusp, generalized_hopf
from contin.normal_forms.coefficients import hopf_coefficients
from contin.normal_forms.level_set import LevelSet
from contin.normal_forms.points import ZERO_SPEED, branch_point, fold_point, hopf_point


def at(equations, state, **parameters):
    return contin.find_equilibrium(contin.Model.from_equations(equations, parameters), state)


def raw(eq):
    _, derivatives, parameters = internals(eq.model)
    return derivatives, eq.state, parameters


def second_lyapunov(eq, omega):
    return generalized_hopf(LevelSet(*raw(eq), eq.conserved), [omega])["l2"]


def determinant(eq, root):
    matrices, delays = linearise(eq)
    return np.linalg.det(root * np.eye(len(eq.state)) - np.tensordot(np.exp(-root * delays), matrices, 1))


def reference_point(name, index=0):
    case = CASES[name]
    hopf = case["hopf"][index]
    eq = equilibrium_of(case, **{case["vary"]: hopf["value"]})
    return hopf_point(eq, case["vary"], hopf["omega"], complex(*hopf["speed"]))


def wright():
    eq = at({"x": "-a*x(t-1)*(1 + x)"}, [0], a=math.pi / 2)
    return hopf_point(eq, "a", math.pi / 2, 1j / (1 + 1j * math.pi / 2))


def planar(cubic, growth="m"):
    """z' = (growth + i) z + cubic·z|z|², in which z = x + iv."""
    rate = f"({growth} + ({cubic})*(x^2 + v^2))"
    return {"x": f"{rate}*x - v", "v": f"{rate}*v + x"}


@every_case
def test_l1_of_every_reference_case(case):
    for index, hopf in enumerate(case["hopf"]):
        point = reference_point(case["name"], index)
        assert point.l1 == pytest.approx(hopf["l1"], rel=1e-6, abs=0)
        assert point.direction == np.sign(hopf["speed"][0])
        assert (
            point.criticality == {-1: "supercritical", 0: "degenerate", 1: "subcritical"}[np.sign(hopf["l1"])]
        )


def test_mackey_glass():
    omega = math.sqrt(15)
    eq = at({"x": "2*x(t-tau)/(1 + x(t-tau)^10) - x"}, [1], tau=math.acos(-1 / 4) / omega)
    assert hopf_point(eq, "tau", omega, 1).l1 == pytest.approx(-13.34251655, rel=1e-9)


def test_wright_amplitude_and_period():
    point, mu = wright(), 1e-3
    assert point.amplitude(point.value + mu)["x"] == pytest.approx(math.sqrt(40 * mu / (3 * math.pi - 2)))
    # Chow and Mallet-Paret, J. Differential Equations 26 (1977).
    assert point.period(point.value + mu) == pytest.approx(
        4 + 16 * mu / (math.pi * (3 * math.pi - 2)), rel=1e-12
    )
    assert (point.side, point.period()) == (1, 4)
    with pytest.raises(contin.InputError, match=r"a > 1\.57"):
        point.amplitude(1.5)


def test_simulation_approaches_the_predicted_amplitude():
    point, errors = wright(), []
    for mu in (0.08, 0.02):
        predicted = point.amplitude(point.value + mu)["x"]
        run = contin.simulate(point.equilibrium.model.with_parameters(a=point.value + mu), [predicted], 400)
        errors.append(abs(np.ptp(run(np.linspace(390, 400, 4001))) / 2 / predicted - 1))
    assert errors[1] < errors[0] / 3 < 0.04


def test_hassard_quantities_of_hutchinson_follow_the_papers_recipe():
    r, tau = 0.8, math.pi / 1.6
    speed = r**2 / (1 + 1j * math.pi / 2)
    found = hopf_point(at({"N": "r*N*(1 - N(t-tau))"}, [1], r=r, tau=tau), "tau", r, speed).hassard()
    # u' = -k u(t-1) - k u u(t-1) in time t/τ, with q(θ) = exp(ikθ) and k = π/2.
    k = math.pi / 2
    d = 1 / (1 + 1j * k)
    g20, g11, g02 = 2j * k * d, 0, -2j * k * d
    e20 = 2j * k / (2j * k - k)
    w20 = [
        1j * g20 / k * np.exp(1j * k * s)
        + 1j * np.conj(g02) / (3 * k) * np.exp(-1j * k * s)
        + e20 * np.exp(2j * k * s)
        for s in (0, -1)
    ]
    g21 = -k * d * (w20[1] + 1j * w20[0])
    c1 = 1j / (2 * k) * (g20 * g11 - abs(g02) ** 2 / 3) + g21 / 2
    mu2 = -c1.real / speed.real
    expected = [g20, g11, g02, g21, c1, mu2, 2 * c1.real, -(c1.imag + mu2 * speed.imag) / k]
    assert [column[0] for column in found.to_arrays().values()] == pytest.approx(expected, abs=1e-12)


def test_hassard_scales_with_the_chosen_component():
    point = reference_point("liu_xu case 5")
    first, second = point.hassard(), point.hassard(state="I", time_scale=1)
    ratio = point.normal_form.q[0] / point.normal_form.q[1]
    assert first.time_scale == point.value
    assert second.g20 == pytest.approx(first.g20 * ratio / point.value)
    assert second.g21 == pytest.approx(first.g21 * abs(ratio) ** 2 / point.value)
    assert first.mu2 < 0 < first.beta2


def test_hassard_refuses_a_state_at_rest():
    point = hopf_point(at({"w": "-w", **planar(-1)}, [0, 0, 0], m=0), "m", 1, 1)
    with pytest.raises(contin.InputError, match="does not oscillate"):
        point.hassard()


@pytest.mark.parametrize("units", [(1e8, 1e8, 1e8), (1e8, 1, 1e-9), (1e-9, 1e9, 1)])
def test_criticality_does_not_depend_on_units(units):
    equations = {
        "S": "a*(1.5 - 0.02*S/a - 0.05*S(t-2.05)/a*I(t-2.05)/b + 0.5*R(t-tau)/c)",
        "I": "b*(0.05*S(t-2.05)/a*I(t-2.05)/b - 0.12*I/b - 0.8*I/(b+I))",
        "R": "c*(0.8*I/(b+I) - 0.02*R/c - 0.5*R(t-tau)/c)",
    }
    plain = reference_point("liu_xu case 5")
    eq = at(
        equations, plain.equilibrium.state * units, tau=plain.value, **dict(zip("abc", units, strict=True))
    )
    point = hopf_point(eq, "tau", plain.omega, plain.speed)
    assert point.criticality == "subcritical"
    expected = np.array([*plain.amplitude(3.1).values()]) * units
    assert [*point.amplitude(3.1).values()] == pytest.approx(expected, rel=1e-7, abs=0)


def test_criticality_does_not_depend_on_the_direction():
    point = hopf_point(at(planar(-1, "-m"), [0, 0], m=0), "m", 1, -1)
    assert (point.criticality, point.direction, point.side) == ("supercritical", -1, -1)
    assert point.amplitude(-0.04)["x"] == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("equations", "reason"),
    [
        ({**planar(-1), "a": "-b", "b": "a"}, normal_form.DOUBLE_ROOT),
        ({**planar(-1), "a": "-b + x", "b": "a"}, normal_form.DOUBLE_ROOT),
        ({**planar(-1), "a": "-2*b + x^2", "b": "2*a"}, normal_form.RESONANCE),
        ({**planar(-1), "a": "a^2 + x^2"}, normal_form.ZERO_ROOT),
        (planar("x^2"), normal_form.VANISHES),
        ({"x": "-v + 0.3*x*v", "v": "x + 0.7*x^2 + 2*m*v"}, normal_form.VANISHES),  # reversible: a centre
        ({"x": "-v", "v": "x + x^2.5 + m*v"}, normal_form.NOT_SMOOTH),
        (planar(-1, "m^2"), ZERO_SPEED),
    ],
)
def test_degenerate_points_get_no_sign(equations, reason):
    eq = contin.Equilibrium(contin.Model.from_equations(equations, {"m": 0}), np.zeros(len(equations)))
    point = hopf_point(eq, "m", 1, 0 if reason == ZERO_SPEED else 1)
    assert (point.criticality, point.degeneracy, point.side) == ("degenerate", reason, 0)
    assert reason in repr(point)
    with pytest.raises(contin.InputError, match="predicts no orbit"):
        point.amplitude(0.1)


def test_a_speed_that_is_only_rounding_is_zero_and_a_slow_one_is_not():
    flat = hopf_point(at(planar(-1, "(m - 1)^3"), [0, 0], m=1 + 1e-5), "m", 1, 3e-10)
    slow = hopf_point(at(planar(-1, "1e-12*m"), [0, 0], m=0), "m", 1, 1e-12)
    assert (flat.direction, flat.degeneracy) == (0, ZERO_SPEED)
    assert (slow.direction, slow.criticality) == (1, "supercritical")


def test_cancellation_inside_a_derivative_is_degenerate():
    fifth = "x^5 - 5*c*x^4 + 10*c^2*x^3 - 10*c^3*x^2 + 5*c^4*x - c^5"
    model = contin.Model.from_equations({"x": f"-a*(x(t-1) - c) + {fifth}"}, {"a": math.pi / 2, "c": 0.7})
    point = hopf_point(contin.Equilibrium(model, np.array([0.7])), "a", math.pi / 2, wright().speed)
    assert point.criticality == "degenerate"


def test_a_conserved_total_with_an_integral_matches_the_reduced_equation():
    """S + I + ∫g(I) is conserved. With Gauss's rule for the integral, one equation says the same."""

    tau, k = 1.5 * math.pi, Symbol("k")

    def g(i):
        return i + 0.2 * (i - 1) ** 2 + k * (i - 1) ** 3

    nodes, weights = np.polynomial.legendre.leggauss(20)
    held = sum(w * tau / 2 * g(y(0, t - tau * (1 + s) / 2)) for s, w in zip(nodes, weights, strict=True))
    reduced = contin.Model([(2 + tau - y(0) - held) * y(0) - g(y(0))], parameters={"k": 0})
    full = contin.Model([-y(0) * y(1) + g(y(1, t - tau)), y(0) * y(1) - g(y(1))], parameters={"k": 0})

    def at_k(model, value):
        return contin.find_equilibrium(model.with_parameters(k=value))

    eq = at_k(full, 0)
    found = hopf_coefficients(*raw(eq), 1, eq.conserved)
    share = abs(found.q[1])
    assert (len(eq.conserved), found.degeneracy) == (1, "")
    assert found.c1 / share**2 == pytest.approx(hopf_coefficients(*raw(at_k(reduced, 0)), 1).c1, rel=1e-9)
    bautin = brentq(lambda value: hopf_coefficients(*raw(at_k(reduced, value)), 1).l1, -1, 0, xtol=1e-12)
    l2 = second_lyapunov(at_k(full, bautin), 1) / share**4
    assert l2 == pytest.approx(second_lyapunov(at_k(reduced, bautin), 1), rel=1e-7)


def test_a_total_conserved_only_at_rest_is_degenerate():
    equations = {"x": "-a*x(t-1) - x^3", "w": "x^2 - x*x(t-1)"}
    point = hopf_point(at(equations, [0, 1], a=math.pi / 2), "a", math.pi / 2, wright().speed)
    assert point.degeneracy == normal_form.DRIFT


def test_a_large_sparse_model():
    cells, tau = 100, math.pi / 2
    flux = [y(max(i - 1, 0)) - 2 * y(i) + y(min(i + 1, cells - 1)) for i in range(cells)]
    model = contin.Model([500 * flux[i] + y(i) * (1 - y(i, t - tau)) for i in range(cells)])
    derivatives, state, parameters = raw(contin.find_equilibrium(model))
    found = hopf_coefficients(derivatives, state[None], parameters[None], np.ones(1))
    assert found.l1 * cells == pytest.approx([wright().l1], rel=1e-8)
    assert found.criticality == ["supercritical"]


def test_a_large_model_with_a_conserved_total():
    """Wright's equation beside a ring that conserves its total and feeds back nothing at this order."""
    ring = [y(1 + (i + 1) % 70) - y(1 + i) for i in range(70)]
    eq = contin.find_equilibrium(
        contin.Model([-math.pi / 2 * y(0, t - 1) * (1 + y(0)), *ring]), [0] + [1] * 70
    )
    assert hopf_coefficients(*raw(eq), math.pi / 2, eq.conserved).l1 == pytest.approx(wright().l1)


def test_a_batch_is_not_harmed_by_a_singular_member():
    eq = at({**planar(-1), "w": "k*w + x^2"}, [0, 0, 0], m=0, k=-1)
    found = hopf_coefficients(raw(eq)[0], np.zeros((2, 3)), np.array([[0, -1.0], [0, 0]]), np.ones(2))
    assert list(found.criticality) == ["supercritical", "degenerate"]
    assert found.l1[0] == pytest.approx(-2)


def test_second_lyapunov_coefficient_matches_dde_biftool():
    eq = equilibrium_of(CASES["liu_xu case 2"], tau1=2.679686959313, tau2=3.062663846343)
    omega = brentq(lambda omega: determinant(eq, 1j * omega).real, 0.51, 0.52, xtol=1e-14)
    assert hopf_coefficients(*raw(eq), omega).criticality == "degenerate"
    assert second_lyapunov(eq, omega) == pytest.approx(-1.92765e-5, rel=1e-5)


def test_fold_coefficient():
    # Δ′(0) = 1 + 2τ, and x' = 3x² at rest.
    point = fold_point(at({"x": "m + 2*x(t-1.5) - 2*x + 3*x*x(t-1.5)"}, [0], m=0), "m")
    assert (point.kind, point.degeneracy, point.values) == ("fold", "", {"m": 0})
    assert point.coefficient == pytest.approx(3 / 4)


def test_branch_point_on_the_level_set_of_a_total():
    point = branch_point(at({"S": "-b*S*I + I(t-2)", "I": "b*S*I - I"}, [1, 0], b=1), "b")
    # I' = I(S - 1), where S = 1 - I - 2I since 2I is in transit.
    assert point.coefficient / point.q[1] == pytest.approx(-3)


def test_cusp_and_bogdanov_takens_are_degenerate_folds():
    flat = at({"x": "m + x(t-1) - x + x*v - x^3", "v": "-v + 4*x^2"}, [0, 0], m=0)
    assert fold_point(flat, "m").degeneracy == normal_form.VANISHES
    assert cusp(LevelSet(*raw(flat)))["cubic"] == pytest.approx(3 / 2)
    takens = fold_point(at({"x": "m + x - x(t-1) + x^2"}, [0], m=0), "m")
    assert takens.degeneracy == normal_form.DOUBLE_ROOT
    assert math.isnan(takens.coefficient)


def test_points_pickle_and_export():
    point = pickle.loads(pickle.dumps(reference_point("liu_xu case 5")))
    content = json.loads(point.to_json())
    assert (content["kind"], content["criticality"]) == ("hopf", "subcritical")
    assert content["state"].keys() == set(model_of(CASES["liu_xu case 5"]).states)
    assert json.loads(point.hassard().to_json())["beta2"] == point.hassard().beta2
