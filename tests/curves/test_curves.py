import json
import pickle

import numpy as np
import pytest
from reference import CASES, equilibrium_of

import contin
from contin.curves.follow import continue_branch_point

DELAYS = {"tau1": (0, 8), "tau2": (0, 8)}
# From DDE-BIFTOOL.
GENERALIZED_HOPF = [
    (1.156621772648, 3.202819006999),
    (1.573872530307, 3.187948160091),
    (2.679686959313, 3.062663846343),
    (3.441297442529, 3.202260251445),
    (4.967869050486, 3.269402868323),
]


def branch_of(equations, parameters, guess, name, interval):
    equilibrium = contin.find_equilibrium(contin.Model.from_equations(equations, parameters), guess)
    return contin.continue_equilibrium(equilibrium, name, interval)


def of_kind(curve, kind):
    return [point for point in curve.special_points if point.kind == kind]


def places(points):
    return np.array([list(point.values.values()) for point in points])


@pytest.fixture(scope="module")
def sirs_point():
    return contin.continue_equilibrium(equilibrium_of(CASES["liu_xu case 5"]), "tau2", (0, 8)).hopf_points[0]


@pytest.fixture(scope="module")
def sirs_curve(sirs_point):
    return contin.continue_hopf(sirs_point, DELAYS)


def test_hopf_curve_ends_exactly_on_the_edges(sirs_curve):
    assert sirs_curve["tau1"][[0, -1]].tolist() == [0, 8]
    assert sirs_curve["tau2"][[0, -1]] == pytest.approx([3.22268525328, 3.248689206744], abs=1e-9)
    assert sirs_curve.complete and not sirs_curve.closed


def test_special_points_match_dde_biftool(sirs_curve):
    (double,) = of_kind(sirs_curve, "double_hopf")
    assert list(double.values.values()) == pytest.approx([3.6933035178, 3.2645149605], abs=1e-9)
    assert double.frequencies == pytest.approx((0.4252226170, 0.4848556428), abs=1e-9)
    generalized = of_kind(sirs_curve, "generalized_hopf")
    assert places(generalized) == pytest.approx(np.array(GENERALIZED_HOPF), abs=1e-8)
    assert generalized[2].l2 == pytest.approx(-1.92765e-5, rel=1e-4)
    assert len(sirs_curve.special_points) == 6


def test_each_point_carries_frequency_l1_and_other_roots(sirs_curve):
    start = CASES["liu_xu case 3"]["hopf"][0]
    assert (sirs_curve.omega[0], sirs_curve.l1[0]) == pytest.approx((start["omega"], start["l1"]), rel=1e-6)
    assert sirs_curve.criticality[0] == "subcritical"
    assert (sirs_curve.other_unstable == 2 * (sirs_curve["tau1"] > 3.69330352)).all()


def test_at_solves_for_the_point(sirs_curve):
    expected = CASES["liu_xu case 5"]["hopf"][0]
    (point,) = sirs_curve.at(tau1=2.05)
    assert (point.value, point.omega) == pytest.approx((expected["value"], expected["omega"]), rel=1e-10)
    assert point.speed == pytest.approx(complex(*expected["speed"]), rel=1e-6)
    assert len(sirs_curve.at(tau1=0)) == 1
    assert sirs_curve.at(tau2=7) == []


def test_curve_prints_pickles_and_exports(sirs_curve):
    assert "double_hopf" in repr(sirs_curve) and "3.693303518" in repr(sirs_curve.special_points[4])
    assert sirs_curve.to_csv().startswith("tau1,tau2,S,I,R,omega,l1,criticality,other_unstable\n")
    assert len(json.loads(sirs_curve.to_json())["special_points"]) == 6
    assert pickle.loads(pickle.dumps(sirs_curve)).at(tau1=1)[0].value == sirs_curve.at(tau1=1)[0].value


def test_curve_out_of_steps_is_kept_with_the_reason(sirs_point):
    with pytest.warns(contin.ContinWarning, match="max_steps"):
        curve = contin.continue_hopf(sirs_point, DELAYS, max_steps=2)
    assert not curve.complete and len(curve) >= 5 and "max_steps" in repr(curve)


def test_curve_stops_with_a_reason_where_the_model_jumps():
    equations = {"x": "-(1 + heav(a - 1))*x(t - tau)"}
    (point,) = branch_of(equations, {"a": 0.5, "tau": 1}, [0], "tau", (0, 3)).hopf_points
    with pytest.warns(contin.ContinWarning, match="could not be continued"):
        curve = contin.continue_hopf(point, {"a": (0, 2), "tau": (0, 3)})
    assert curve["a"][[0, -1]] == pytest.approx([0, 1], abs=1e-6)


def test_bogdanov_takens_point_from_both_curves():
    equations = {
        "x": "(x+m)*(1-x-m) - x*y/(a*y+x) - h",
        "y": "delta*y*(beta - y(t-tau)/x(t-tau))",
    }
    parameters = {"a": 0.5, "m": 0.02, "h": 0.098, "tau": 0.78125, "delta": 0.5409, "beta": 0.49}
    branch = branch_of(equations, parameters, [0.33, 0.16], "beta", (0.45, 0.55))
    box = {"beta": (0.4, 0.6), "delta": (0.3, 0.9)}
    fold, hopf = contin.continue_fold(branch.folds[0], box), contin.continue_hopf(branch.hopf_points[0], box)
    assert fold["beta"] == pytest.approx(0.5, abs=1e-10)
    assert fold.at(delta=0.5409)[0].equilibrium.state == pytest.approx([0.28, 0.14], abs=1e-10)
    assert hopf.at(delta=0.5409)[0].value == pytest.approx(0.4939507149, abs=1e-9)
    for curve in (fold, hopf):
        assert [point.kind for point in curve.special_points] == ["bogdanov_takens"]
        assert curve.special_points[0].values == pytest.approx({"beta": 0.5, "delta": 0.64}, abs=1e-9)
    assert hopf.omega[-1] == 0 and "Bogdanov-Takens" in hopf.endings[1] and hopf.complete
    assert (fold.other_unstable == (fold["delta"] < 0.64 - 1e-8)).all()
    for name, other in (("beta", "delta"), ("delta", "beta")):
        (end,) = hopf.at(**{name: hopf[name][-1]})
        assert end.value == pytest.approx(hopf[other][-1], abs=1e-7) and end.criticality == "degenerate"


def test_other_roots_that_cannot_be_followed_are_a_doubt():
    # The pair of (y, z) jumps over the axis at r = 1, in the middle of the curve r·tau = π/2.
    damping = "(0.5 - 0.6*sign(r - 1))"
    equations = {"x": "-r*x(t-tau) - x^3", "y": f"z - {damping}*y", "z": f"-y - {damping}*z"}
    hopf = branch_of(equations, {"r": 0.8, "tau": 1}, [0, 0, 0], "tau", (0, 3)).hopf_points[0]
    with pytest.warns(contin.ContinWarning, match="could not be followed"):
        assert not contin.continue_hopf(hopf, {"r": (0.6, 1.5), "tau": (0, 3)}).complete


def test_cusp():
    # The delayed term vanishes at rest, so the folds are those of a + b·x - x³: 4b³ = 27a².
    equations = {"x": "a + b*x - x^3 + 0.3*(x(t-1) - x)"}
    fold = branch_of(equations, {"a": 0, "b": 0.5}, [1], "a", (-1, 1)).folds[0]
    curve = contin.continue_fold(fold, {"a": (-1, 1), "b": (-1, 1)})
    assert 4 * curve["b"] ** 3 == pytest.approx(27 * curve["a"] ** 2, abs=1e-9)
    (cusp,) = curve.special_points
    assert cusp.kind == "cusp" and cusp.values == pytest.approx({"a": 0, "b": 0}, abs=1e-10)
    assert cusp.coefficients["cubic"] == pytest.approx(-1 / 1.3)


def test_zero_hopf_is_no_generalized_hopf():
    # At u = 0 the roots are -2x and those of u' = -(b + x)·u(t-1): Hopf points on b + x = π/2, x = ±√a.
    equations = {"x": "a - x^2 + u^2", "u": "-(b + x)*u(t-1)"}
    branch = branch_of(equations, {"a": 1, "b": 1}, [1, 0], "a", (-1, 1))
    box = {"a": (-1, 1), "b": (0.8, 2.3)}
    hopf, fold = contin.continue_hopf(branch.hopf_points[0], box), contin.continue_fold(branch.folds[0], box)
    assert hopf["a"] == pytest.approx((np.pi / 2 - hopf["b"]) ** 2, abs=1e-9)
    for curve in (hopf, fold):
        (point,) = of_kind(curve, "zero_hopf")
        assert (*point.values.values(), point.omega) == pytest.approx((0, np.pi / 2, np.pi / 2), abs=1e-8)
    # l1 goes as 1/x there. Its only zero balances that term against the second harmonic's.
    assert all(abs(point.equilibrium["x"]) > 0.05 for point in of_kind(hopf, "generalized_hopf"))


def test_pole_of_l1_at_a_resonance_is_no_generalized_hopf():
    # x has ω = π/2 when a = π/2, and y has ω = π when b = π.
    equations = {"x": "-a*x(t-1) + x*y", "y": "-b*y(t-0.5) + x^2"}
    (point,) = branch_of(equations, {"a": 1, "b": 2.9}, [0, 0], "a", (1, 2)).hopf_points
    curve = contin.continue_hopf(point, {"a": (1, 2), "b": (2.8, 3.5)})
    assert curve.l1[0] * curve.l1[-1] < 0
    (double,) = curve.special_points
    assert double.kind == "double_hopf" and double.frequencies == pytest.approx((np.pi / 2, np.pi))


def test_curve_that_crosses_itself():
    # z' = (l + iπ)·z + k·(z(t-τ) - z). At τ = 3 the roots i(π ± ν) both have cos 3ν = (l - k)/k.
    equations = {"x": "0.5*x - pi*y + k*(x(t-tau) - x)", "y": "0.5*y + pi*x + k*(y(t-tau) - y)"}
    point = branch_of(equations, {"k": 0.4, "tau": 3}, [0, 0], "tau", (2.5, 3.5)).hopf_points[0]
    curve = contin.continue_hopf(point, {"k": (0, 1), "tau": (2.5, 3.5)})
    (double,) = curve.special_points
    k, offset = double.values["k"], np.pi - double.omega
    assert curve.complete and (double.values["tau"], np.cos(3 * offset)) == pytest.approx((3, 0.5 / k - 1))


def test_hopf_curve_through_a_pitchfork():
    equations = {"x": "a*x - x^3", "u": "-(b + x^2)*u(t-1) - u^3"}
    (point,) = branch_of(equations, {"a": 0.5, "b": 1}, [0.7, 0], "b", (0.5, 2)).hopf_points
    (special,) = contin.continue_hopf(point, {"a": (-1, 1), "b": (0.5, 2)}).special_points
    assert special.kind == "zero_hopf" and special.values == pytest.approx({"a": 0, "b": np.pi / 2}, abs=1e-8)


@pytest.mark.parametrize(("side", "growth", "pitchforks"), [(1, "a", 1), (-1, "a", 1), (1, "(0.5 - a^2)", 2)])
def test_a_hopf_curve_is_not_repeated_on_the_mirror_image(side, growth, pitchforks):
    equations, box = {"x": f"{growth}*x - x^3", "u": "-(b + x^2)*u(t-1) - u^3"}, {"a": (-1, 1), "b": (0.5, 2)}
    (point,) = branch_of(equations, {"a": 0.4, "b": 1}, [0.6 * side, 0], "b", (0.5, 2)).hopf_points
    curve = contin.continue_hopf(point, box)
    assert curve.complete and len(curve.special_points) == pitchforks and len(curve.at(a=0.3)) == 1
    assert (side * curve["x"] > -1e-6).all() and (np.diff(curve["a"]) * np.diff(curve["a"])[0] > 0).all()
    assert curve["b"] + curve["x"] ** 2 == pytest.approx(np.pi / 2)
    chart = contin.stability_chart(point.equilibrium, box)
    assert sum(len(each.at(a=0.3)) for each in chart.curves if each.kind == "hopf") == 1


def test_unlike_sides_of_a_pitchfork_are_both_kept():
    equations = {"x": "a*x - x^3", "u": "-(b + x^2 + x^3/100)*u(t-1) - u^3"}
    (point,) = branch_of(equations, {"a": 0.5, "b": 1}, [0.7, 0], "b", (0.5, 2)).hopf_points
    found = contin.continue_hopf(point, {"a": (-1, 1), "b": (0.5, 2)}).at(a=0.25)
    assert [each.value for each in found] == pytest.approx(np.pi / 2 - 0.25 + np.array([-1, 1]) / 800)


def test_closed_curve():
    equations = {"x": "-(pi/2 + 0.25 - a^2 - b^2)*x(t-1)*(1 + x)"}
    point = branch_of(equations, {"a": 0, "b": 0.1}, [0], "a", (-0.9, 0.9)).hopf_points[0]
    curve = contin.continue_hopf(point, {"a": (-1, 1), "b": (-1, 1)})
    assert curve.closed and np.hypot(curve["a"], curve["b"]) == pytest.approx(0.5, abs=1e-10)
    turned = np.unwrap(np.arctan2(curve["b"], curve["a"]))
    assert abs(turned[-1] - turned[0]) == pytest.approx(2 * np.pi)
    assert [point.value for point in curve.at(a=0.3)] == pytest.approx([-0.4, 0.4])


@pytest.mark.parametrize(
    "box", [{"r": (1, 3), "tau": (0, np.pi / 2)}, {"k": (0.5, 2), "tau": (np.pi / 2, 3)}]
)
def test_start_in_a_corner_or_along_an_edge(box):
    equations = {"N": "r*N*(1 - N(t-tau)/k)"}
    (point,) = branch_of(equations, {"r": 1, "k": 1, "tau": 1}, [1], "tau", (0, 3)).hopf_points
    curve = contin.continue_hopf(point, box)
    name, ends = next(iter(box.items()))
    assert tuple(curve[name][[0, -1]]) == ends
    assert curve.omega * curve["tau"] == pytest.approx(np.pi / 2)


def test_transcritical_curve_in_head_counts():
    equations = {
        "S": "mu*N - beta*S*I - mu*S",
        "I": "beta*exp(-mu*tau)*S(t-tau)*I(t-tau) - (mu + g)*I",
    }
    parameters = {"mu": 0.02, "N": 1e8, "beta": 5e-9, "g": 0.2, "tau": 3}
    (point,) = branch_of(equations, parameters, [1e8, 0], "beta", (1e-9, 1e-8)).branch_points
    curve = continue_branch_point(point, {"beta": (1e-9, 1e-8), "tau": (0, 40)})
    assert curve["beta"] * 1e8 * np.exp(-0.02 * curve["tau"]) / 0.22 == pytest.approx(1, abs=1e-9)
    assert curve["tau"][[0, -1]].tolist() == [0, 40] and not curve["I"].any() and not curve.special_points


def test_transcritical_curve_from_the_endemic_branch():
    # There E and I are zero only to rounding.
    equations = {
        "S": "mu - b*S*I - mu*S + w*R(t-tau)",
        "E": "b*S*I - (0.2 + mu)*E",
        "I": "0.2*E - (0.15 + mu)*I",
        "R": "0.15*I - mu*R - w*R(t-tau)",
    }
    parameters = {"mu": 0.001, "b": 0.6, "w": 0.02, "tau": 20}
    (point,) = branch_of(equations, parameters, [0.25, 0.06, 0.08, 0.6], "b", (0.1, 1)).branch_points
    curve = continue_branch_point(point, {"b": (0, 1), "mu": (0.0005, 0.2)})
    assert curve["b"] == pytest.approx((0.2 + curve["mu"]) * (0.15 + curve["mu"]) / 0.2, rel=1e-9)
    assert curve["mu"][[0, -1]].tolist() == [0.0005, 0.2]


def test_hopf_curve_from_a_state_that_is_passing_through_zero():
    equations = {"x": "y", "y": "a + b*x + x^2 - x*y"}
    (point,) = branch_of(equations, {"a": -0.5, "b": -0.1}, [-0.66, 0], "a", (-1, 0.001)).hopf_points
    curve = contin.continue_hopf(point, {"a": (-1, 1), "b": (-1, 1)})
    assert curve["a"] == pytest.approx(0, abs=1e-10) and curve.omega**2 == pytest.approx(
        -curve["b"], abs=1e-9
    )


def test_transcritical_curve_of_an_equilibrium_that_moves():
    # The branches x = a² and x = b cross on b = a².
    branch = branch_of({"x": "(x - a^2)*(b - x(t-0.1))"}, {"a": 0.5, "b": 1}, [1], "b", (-1, 1))
    curve = continue_branch_point(branch.branch_points[0], {"a": (-2, 2), "b": (-1, 1)})
    assert curve["b"] == pytest.approx(curve["a"] ** 2, abs=1e-9)
    assert curve["a"][[0, -1]] == pytest.approx([-1, 1], abs=1e-9)


def test_branches_that_cross_at_one_point_only_give_no_curve():
    branch = branch_of({"x": "b + a*x - x(t-0.1)^2"}, {"a": 0.5, "b": 0}, [0.5], "a", (-1, 1))
    with pytest.raises(contin.ConvergenceError, match="isolated"):
        continue_branch_point(branch.branch_points[0], {"a": (-1, 1), "b": (-1, 1)})


def test_where_a_bifurcation_turns_backward_is_no_cusp():
    # I·(a + b·I - I²): transcritical on a = 0, and folds on a = -b²/4.
    equations = {"I": "a*I + b*I*I(t-0.1) - I^3"}
    branch = branch_of(equations, {"a": 0.5, "b": 0.6}, [1], "a", (-1, 1))
    box = {"a": (-1, 1), "b": (-1, 1)}
    for curve in (
        contin.continue_fold(branch.folds[0], box),
        continue_branch_point(branch.branch_points[0], box),
    ):
        (point,) = curve.special_points
        assert point.kind == "branch_point" and point.values == pytest.approx({"a": 0, "b": 0}, abs=1e-9)


@pytest.mark.parametrize(
    ("box", "message"),
    [
        ({"tau1": (0, 8)}, "two parameters"),
        ({"tau1": (0, 8), "tua2": (0, 8)}, "Did you mean 'tau2'"),
        ({"tau1": (8, 0), "tau2": (0, 8)}, "reversed"),
        ({"tau1": (-1, 8), "tau2": (0, 8)}, "negative"),
        ({"tau1": (3, 8), "tau2": (0, 8)}, "outside the range"),
    ],
)
def test_bad_boxes(sirs_point, box, message):
    with pytest.raises(contin.InputError, match=message):
        contin.continue_hopf(sirs_point, box)


def test_wrong_kind_of_point(sirs_point):
    with pytest.raises(contin.InputError, match="continue_hopf"):
        contin.continue_fold(sirs_point, DELAYS)
    with pytest.raises(contin.InputError, match="hopf_points"):
        contin.continue_hopf(sirs_point.equilibrium, DELAYS)
