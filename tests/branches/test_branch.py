import json
import pickle

import numpy as np
import pytest
from reference import CASES, equilibrium_of, every_case
from scipy.optimize import brentq, newton
from scipy.special import lambertw

import contin


def branch_of(equations, parameters, guess, name, interval):
    model = contin.Model.from_equations(equations, parameters)
    return contin.continue_equilibrium(contin.find_equilibrium(model, guess), name, interval)


def values(points):
    return [point.value for point in points]


def assert_spans(branch, expected):
    assert np.ravel(branch.stable_intervals) == pytest.approx(np.ravel(expected), rel=1e-9, abs=1e-11)


@every_case
def test_reference_hopf_points_and_no_others(case):
    branch = contin.continue_equilibrium(equilibrium_of(case), case["vary"], case["interval"])
    assert len(branch.hopf_points) == len(case["hopf"])
    for point, expected in zip(branch.hopf_points, case["hopf"], strict=True):
        assert point.value == pytest.approx(expected["value"], rel=1e-8)
        assert point.omega == pytest.approx(expected["omega"], rel=1e-8)
        assert point.speed.real == pytest.approx(expected["speed"][0], rel=1e-5)
        assert point.speed.imag == pytest.approx(expected["speed"][1], rel=1e-5)


@pytest.mark.parametrize("start", [0, 2.286, 10, 14])
def test_from_anywhere_in_the_range_or_outside_it(start):
    case = CASES["narrow window"]
    branch = contin.continue_equilibrium(equilibrium_of(case, tau1=start), "tau1", (0.5, 10))
    first, second = (point["value"] for point in case["hopf"])
    assert_spans(branch, [(0.5, first), (second, 10)])
    assert (branch.values[0], branch.values[-1]) == (0.5, 10)


def test_root_paths_follow_lambert_w():
    branch = branch_of({"x": "-x(t-tau)"}, {"tau": 0}, 0, "tau", (0, 9))
    assert values(branch.hopf_points) == pytest.approx([np.pi / 2, 5 * np.pi / 2], rel=1e-12)
    for path in branch.root_paths:
        assert path.roots + np.exp(-path.roots * path.values) == pytest.approx(0, abs=1e-9)
    rows = (branch.values > 0) & ~np.isin(branch.values, values(branch.hopf_points))
    delays = branch.values[rows]
    assert branch.abscissa[rows] == pytest.approx(lambertw(-delays).real / delays, abs=1e-9)


def test_a_backward_bifurcation_turns_at_its_fold_and_leaves_the_orthant():
    branch = contin.continue_equilibrium(equilibrium_of(CASES["liu_xu case 2"]), "beta", (0.001, 0.06))
    assert values(branch.folds) == pytest.approx([0.00562263582349], rel=1e-10)
    assert values(branch.branch_points) == pytest.approx([0.92 / 75], rel=1e-10)
    infected = sorted(equilibrium["I"] for equilibrium in branch.equilibria_at(0.01))
    assert infected == pytest.approx([0.317418668, 8.926171076], rel=1e-8)
    assert "negative" in str(branch)


@pytest.mark.parametrize("people", [1.0, 1e8])
def test_the_disease_free_branch_loses_stability_at_r0_one(people):
    equations = {"S": "d*N - d*S - beta*S*I(t-2)", "I": "beta*S*I(t-2) - g*I"}
    parameters = {"d": 0.02, "N": people, "g": 0.1, "beta": 0}
    branch = branch_of(equations, parameters, [people, 0], "beta", (0, 1 / people))
    assert np.ravel(branch.stable_intervals) * people == pytest.approx([0, 0.1], rel=1e-10)
    assert [point.kind for point in branch.special_points] == ["branch_point"]
    assert not branch["I"].any()


@pytest.mark.parametrize(("people", "rate"), [(1e8, 1), (1e8, 1e-9), (1e-6, 1e5)])
def test_units_change_nothing(people, rate):
    case = CASES["li_wang_chen c, tau1"]
    scaled = {
        "S": "k*N*(mu - beta*I/(N+I)*S/N + gamma*exp(-d4*k*tau)*I(t-tau)/N - d1*S/N)",
        "I": "k*(beta*exp(-d2*tau2)*I(t-tau2/k)/(N+I(t-tau2/k))*S(t-tau2/k) - (d3+d+gamma)*I - c*I/(b+I/N))",
    }
    parameters = case["parameters"] | {"k": rate, "N": people, "tau": 0}
    branch = branch_of(scaled, parameters, [people, 0.2 * people], "tau", (0, 10 / rate))
    expected = [point["value"] for point in case["hopf"]]
    assert np.array(values(branch.hopf_points)) * rate == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("name", ["tau", "r"])
def test_a_conserved_total_is_kept_and_its_zero_root_set_aside(name):
    equations = {"x": "r*x*(z(t-tau) - 2)", "z": "-r*x*(z(t-tau) - 2)"}  # Hutchinson's, with x + z = 3
    branch = branch_of(equations, {"r": 1, "tau": 1}, [0.8, 2.2], name, (0.1, 3))
    assert_spans(branch, [(0.1, np.pi / 2)])
    assert branch.states.sum(axis=1) == pytest.approx(3)


def test_a_root_passes_through_the_structural_zero():
    equations = {"S": "-b*S*I(t-1) + g*I", "I": "b*S*I(t-1) - g*I"}
    branch = branch_of(equations, {"b": 1, "g": 0.5}, [1, 1], "b", (0.2, 2))
    assert values(branch.special_points) == pytest.approx([0.25], rel=1e-9)
    assert_spans(branch, [(0.25, 2)])


@pytest.mark.parametrize("asymmetry", [0, 1e-6])
def test_repeated_roots_of_a_ring_cross_together(asymmetry):
    names = ["x", "y", "z"]
    equations = {a: f"-{a}(t-tau) - 0.1*(3*{a} - x - y - z)" for a in names}
    equations["x"] += f" - {asymmetry}*x"
    branch = branch_of(equations, {"tau": 0}, [0, 0, 0], "tau", (0, 3))
    double = np.arccos(-0.3) / np.sqrt(1 - 0.09)
    assert values(branch.hopf_points) == pytest.approx([np.pi / 2] + [double] * (2 if asymmetry else 1), 1e-5)
    assert branch.unstable_counts[-1] == 6


def test_a_delay_of_1e_minus_8_beside_one_of_10():
    branch = branch_of({"x": "-0.1*x(t-1e-8) - 0.2*x(t-tau)"}, {"tau": 10}, 0, "tau", (0, 20))
    assert values(branch.hopf_points) == pytest.approx([np.arccos(-0.5) / np.sqrt(0.03)], rel=1e-8)


def test_fast_rates_with_a_long_delay():
    branch = branch_of({"x": "-40*x - b*x(t-26)"}, {"b": 30}, 0, "b", (30, 40.01))
    omegas = np.array([point.omega for point in branch.hopf_points])
    assert np.tan(26 * omegas) == pytest.approx(-omegas / 40, abs=1e-9)
    assert values(branch.hopf_points) == pytest.approx(np.hypot(40, omegas), rel=1e-12)
    assert len(omegas) == 4  # the odd multiples of about π/26 below sqrt(40.01² - 40²)


def test_a_finite_spectrum():
    branch = branch_of({"x": "a*x + y(t-5)", "y": "-y"}, {"a": -3}, [0, 0], "a", (-3, 1))
    assert_spans(branch, [(-3, 0)])


def test_a_hopf_point_without_any_delay():
    equations = {"x": "1 - (b+1)*x + x^2*y", "y": "b*x - x^2*y"}
    (point,) = branch_of(equations, {"b": 1}, [1, 1], "b", (0.5, 5)).special_points
    assert (point.value, point.omega) == pytest.approx((2, 1))


def test_a_weakly_damped_root_that_visits_the_right_half_plane_is_seen_behind_slower_roots():
    equations = {"x": "v", "v": "-0.02*v - 100*x - 0.2001*x(t-tau)"}
    equations |= {f"s{k}": f"-{k}e-5*s{k}" for k in range(1, 9)}
    branch = branch_of(equations, {"tau": 0}, [0] * 10, "tau", (0, 2))
    omegas = np.sqrt(np.roots([1, 0.02**2 - 200, 100**2 - 0.2001**2]))
    angles = np.arctan2(0.02 * omegas, omegas**2 - 100)
    exact = ((angles + 2 * np.pi * np.arange(4)[:, None]) / omegas).ravel()
    assert values(branch.hopf_points) == pytest.approx(sorted(exact[exact < 2]), rel=1e-8)


@pytest.mark.parametrize(
    ("damping", "coupling", "tau", "top"), [(0.1, 0.11, 3, 6), (0.02, 0.03, 3, 6), (0.002, 0.006, 3, 4)]
)
def test_two_weakly_damped_modes_are_unstable_where_they_resonate(damping, coupling, tau, top):
    def abscissa(w):
        def determinant(z):
            return (z * z + damping * z + 1) * (z * z + damping * z + w * w) - coupling**2 * np.exp(-z * tau)

        starts = coupling + 1j * np.array([1 - coupling, 1, w, 1 + coupling])
        return max(newton(determinant, start, tol=1e-13, maxiter=200).real for start in starts)

    equations = {"x": "y", "y": "-c*y - x + k*u(t-tau)", "u": "v", "v": "-c*v - w^2*u + k*x"}
    branch = branch_of(equations, {"c": damping, "k": coupling, "tau": tau, "w": 2}, [0] * 4, "w", (0.2, top))
    low, high = (brentq(abscissa, 1, 1 + side * coupling) for side in (-1, 1))
    assert_spans(branch, [(0.2, low), (high, top)])


@pytest.mark.parametrize("start", [(1.0, 0.0), (0.0, 1.0)])
def test_a_closed_branch_is_followed_once_even_from_a_fold(start):
    branch = branch_of({"x": "1 - x(t-0.1)^2 - p^2"}, {"p": start[1]}, start[0], "p", (-2, 2))
    assert sorted(values(branch.folds)) == pytest.approx([-1, 1], abs=1e-11)
    assert_spans(branch, [(-1, 1)])


def test_two_folds_close_together():
    branch = branch_of({"x": "p + 1e-4*x - x^3"}, {"p": -1}, -1, "p", (-1, 1))
    fold = 2 * (1e-4 / 3) ** 1.5
    assert values(branch.folds) == pytest.approx([fold, -fold], rel=1e-6)


@pytest.mark.parametrize("guess", [0, 0.7])
def test_a_pitchfork_is_a_branch_point_from_either_branch(guess):
    branch = branch_of({"x": "p*x - x(t-0.1)^3"}, {"p": 0.5}, guess, "p", (-1, 1))
    (point,) = branch.special_points
    assert (point.kind, point.value) == ("branch_point", pytest.approx(0, abs=1e-9))


def test_starting_on_a_branch_point():
    branch = branch_of({"x": "p*x - x^2"}, {"p": 0}, 0, "p", (-1, 1))
    assert_spans(branch, [(-1, 0)])


def test_a_branch_that_runs_off_is_kept_and_says_why():
    with pytest.warns(contin.ContinWarning, match="equations are singular"):
        branch = branch_of({"x": "1 - d*x"}, {"d": 1}, 1, "d", (0, 2))
    assert not branch.complete
    assert branch["x"] * branch.values == pytest.approx(1)


def test_roots_that_stay_on_the_axis_are_not_called_stable():
    with pytest.warns(contin.ContinWarning, match="stays on the imaginary axis"):
        branch = branch_of({"x": "x*(a - y)", "y": "y*(x - 1)"}, {"a": 1}, [1, 1], "a", (0.5, 2))
    assert not branch.stable_intervals
    assert not branch.special_points


def test_a_pair_that_only_touches_the_axis_is_reported():
    equations = {"x": "-(p-1)^2*x - y", "y": "x - (p-1)^2*y"}
    with pytest.warns(contin.ContinWarning, match="touches"):
        assert not branch_of(equations, {"p": 0}, [0, 0], "p", (0, 3)).hopf_points


def test_a_jump_in_stability_at_a_corner_is_reported():
    with pytest.warns(contin.ContinWarning, match="without a simple crossing"):
        branch = branch_of({"x": "sign(p - 1)*x - y", "y": "3*x"}, {"p": 0}, [0, 0], "p", (0, 3))
    assert not branch.hopf_points
    assert np.ravel(branch.stable_intervals) == pytest.approx([0, 1], abs=1e-8)


def test_the_mean_of_a_memory_has_the_threshold_of_its_chain():
    branch = branch_of({"N": "N*(1 - memory(N, T, 2))"}, {"T": 1}, 1, "T", (0.5, 6))
    assert values(branch.hopf_points) == pytest.approx([4], rel=1e-10)  # Routh-Hurwitz on λ(1 + λT/2)² + 1


def test_a_gamma_kernel_tends_to_the_discrete_delay():
    for shape in (4, 12, 24):
        branch = branch_of({"N": f"N*(1 - memory(N, T, {shape}))"}, {"T": 1}, 1, "T", (1, 3))
        angle = np.pi / (2 * shape)  # each stage lags by this; the threshold tends to π/2
        assert values(branch.hopf_points) == pytest.approx([shape * np.tan(angle) / np.cos(angle) ** shape])


def test_yan_jia_with_a_memory_term_has_the_threshold_of_the_state_z():
    case = CASES["yan_jia example 2"]
    equations = {name: case["equations"][name].replace("Z", "memory(S, T)") for name in "SI"}
    branch = branch_of(equations, case["parameters"], [0.2, 5], "tau", (0, 30))
    assert values(branch.hopf_points) == pytest.approx([10.009475725], rel=1e-9)


def test_a_large_sparse_model():
    cells = 64
    equations = {
        f"u{i}": f"30*(u{max(i - 1, 0)} - 2*u{i} + u{min(i + 1, cells - 1)}) + u{i}*(K - u{i}(t-tau))"
        for i in range(cells)
    }
    for name, other in (("tau", "K"), ("K", "tau")):
        branch = branch_of(equations, {name: 1.4, other: 1}, [1.2] * cells, name, (1.4, 1.6))
        assert values(branch.hopf_points) == pytest.approx([np.pi / 2], rel=1e-9)


def test_it_prints_pickles_and_exports():
    branch = pickle.loads(pickle.dumps(branch_of({"N": "N*(1 - N(t-τ))"}, {"τ": 0}, 1, "tau", (0, 2))))
    assert "1.570796327" in str(branch)
    assert branch.to_csv().startswith("τ,N,unstable_count")
    assert json.loads(branch.to_json())["special_points"][0]["value"] == pytest.approx(np.pi / 2)


@pytest.mark.parametrize(
    ("name", "interval", "message"),
    [("tua", (0, 1), "Did you mean 'tau'"), ("tau", (-1, 1), "negative"), ("tau", (2, 1), "reversed")],
)
def test_bad_arguments(name, interval, message):
    with pytest.raises(contin.InputError, match=message):
        branch_of({"x": "-x(t-tau)"}, {"tau": 0}, 0, name, interval)


def test_a_total_with_a_delayed_part_keeps_its_branch_point():
    equations = {"S": "-b*S*I + g*I(t-1)", "I": "b*S*I - g*I"}
    # S + I + g∫I is 2.5, and all of it is S at the branch point, where b·S = g.
    branch = branch_of(equations, {"b": 1, "g": 0.5}, [1, 1], "b", (0.1, 1))
    assert values(branch.branch_points) == pytest.approx([0.2], rel=1e-9)
