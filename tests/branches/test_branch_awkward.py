"""Branches with slow roots, flat stretches, poles, singular ends and stretches that must be left out."""

import numpy as np
import pytest
from reference import CASES

import contin

SIR = {"S": "mu*N - beta*S*I(t-5) - mu*S", "I": "beta*S*I(t-5) - (mu+g)*I"}
NATION = {"mu": 1 / 25550, "N": 1e8, "beta": 3e-9, "g": 0.1}
INVASION = (0.1 + 1 / 25550) / 1e8


def branch_of(equations, parameters, guess, name, interval):
    model = contin.Model.from_equations(equations, parameters)
    return contin.continue_equilibrium(contin.find_equilibrium(model, guess), name, interval)


def values(points):
    return [point.value for point in points]


def test_a_stretch_that_is_left_out_is_neither_stable_nor_complete():
    # The delay is negative between 1 and 2, and π/2 at the two crossings.
    with pytest.warns(contin.ContinWarning, match=r"from (1|0\.99+\d*) to 2\.\d+: .* left out"):
        branch = branch_of({"x": "-x(t - (p-1)*(p-2))"}, {"p": 0}, 0, "p", (0, 3))
    crossings = 1.5 + np.array([-1, 1]) * np.sqrt(0.25 + np.pi / 2)
    assert values(branch.hopf_points) == pytest.approx(crossings, rel=1e-9)
    (_, left), (right, _) = branch.stable_intervals
    assert 0.999 < left <= 1
    assert 2 <= right < 2.3
    assert not branch.complete


@pytest.mark.parametrize(("guess", "top"), [([1e8, 0], 1e-8), ([3e7, 1e4], 1e-8), ([3e7, 1e4], 1.0)])
def test_a_branch_point_is_exact_beside_the_slow_root_of_the_death_rate(guess, top):
    branch = branch_of(SIR, NATION, guess, "beta", (0, top))
    assert np.array(values(branch.branch_points)) / INVASION == pytest.approx([1], rel=1e-9)
    assert branch.complete


def test_a_fold_is_exact_beside_the_zero_root_of_a_total():
    equations = {
        "S": "-b*S*I - f*S + w*V + g*I",
        "V": "f*S - s*b*V*I - w*V",
        "I": "b*(S + s*V)*I - g*I",
    }
    f, w, s, g = 0.05, 0.003, 0.2, 0.1
    model = contin.Model.from_equations(equations, {"b": 0.3, "f": f, "w": w, "s": s, "g": g})
    (fold,) = contin.bifurcation_diagram(model, "b", (0, 1), guess=[1, 0, 0]).folds
    # With u = b(1 - I), the endemic states obey u(w + s·f + s(b - u)) = g(f + w + s(b - u)).
    exact = g - (w + s * f) / s + 2 * np.sqrt(g * f * (1 - s) / s)
    assert fold.value == pytest.approx(exact, rel=1e-11)


@pytest.mark.parametrize("imported", [1e-6, 1e-12])
def test_a_few_imported_cases_leave_no_branch_point(imported):
    equations = {"S": "1 - b*S*I - 0.02*S", "I": "e + b*S*I - 0.32*I"}
    branch = branch_of(equations, {"b": 0.01, "e": imported}, [32, 1], "b", (0, 0.02))
    assert not branch.special_points
    assert branch.stable_intervals == [(0, 0.02)]


@pytest.mark.parametrize("n", [10, 9.65])
def test_the_flat_pitchfork_of_mackey_glass(n):
    model = contin.Model.from_equations({"x": "b*x(t-17)/(1 + x(t-17)^n) - 0.1*x"}, {"b": 0.2, "n": n})
    diagram = contin.bifurcation_diagram(model, "b", (0, 0.2))
    assert len(diagram.branches) == 2
    assert values(diagram.branch_points) == pytest.approx([0.1], rel=1e-10)
    (point,) = diagram.hopf_points
    slope = 0.1 * (1 - n + n * 0.1 / point.value)
    assert np.arccos(0.1 / slope) / np.sqrt(slope**2 - 0.01) == pytest.approx(17, rel=1e-9)


def test_two_strains_coexist_on_one_vertical_line():
    equations = {"S": "1 - a*S*I - 0.02*S*J - 0.02*S", "I": "a*S*I - 0.52*I", "J": "0.02*S*J - 0.32*J"}
    diagram = contin.bifurcation_diagram(contin.Model.from_equations(equations, {"a": 0.01}), "a", (0, 0.05))
    (line,) = (branch for branch in diagram.branches if np.ptp(branch.values) < 1e-9)
    assert line.values == pytest.approx(0.52 / 16)
    assert not line.stable_intervals


def test_a_negative_population_is_not_followed_through_a_pole():
    equations = {"Q": "-(0.05 + 1.77/(1 + Q^3))*Q + 3.54*exp(-0.2*tau)*Q(t-tau)/(1 + Q(t-tau)^3)"}
    branch = branch_of(equations, {"tau": 1}, 2, "tau", (0, 5))
    assert values(branch.branch_points) == pytest.approx([5 * np.log(3.54 / 1.82)], rel=1e-9)
    assert branch["Q"].min() > -1
    assert "pole" in str(branch)


@pytest.mark.parametrize("ulps", range(-4, 5))
@pytest.mark.parametrize("power", [3, 4])
def test_a_flat_branch_point_is_found_once_whatever_the_last_bits(power, ulps):
    equations = {"Q": f"-(0.05 + a/(1 + Q^{power}))*Q + b*exp(-0.2*tau)*Q(t-tau)/(1 + Q(t-tau)^{power})"}
    parameters = {"a": 1.77 + ulps * np.spacing(1.77), "b": 3.54 - ulps * np.spacing(3.54), "tau": 3}
    branch = branch_of(equations, parameters, 1.4, "tau", (3, 3.4))
    assert values(branch.branch_points) == pytest.approx([5 * np.log(3.54 / 1.82)], rel=1e-9)
    assert not branch.folds
    assert branch.complete


def test_noise_in_the_roots_leaves_a_stretch_out():
    # Near p = 1 the coefficient wiggles far faster than any arc can resolve.
    equations = {"x": "-x(t-1)*(1 + 1e-3*sin(1e12*p)*exp(-((p - 1)/0.1)^8))"}
    with pytest.warns(contin.ContinWarning, match="Rounding errors hide their motion"):
        branch = branch_of(equations, {"p": 0}, 0, "p", (0, 2))
    assert not any(low < 1 < high for low, high in branch.stable_intervals)
    assert (branch.stable_intervals[0][0], branch.stable_intervals[-1][1]) == (0, 2)


def test_a_rate_from_zero_reaches_its_singular_end_as_a_limit():
    branch = branch_of({"N": "r*N*(1 - N(t-1))"}, {"r": 1}, 1, "r", (0, 2))
    assert branch.stable_intervals == [(0, pytest.approx(np.pi / 2))]


def test_the_mean_of_a_memory_may_start_at_zero():
    branch = branch_of({"N": "N*(1 - memory(N, T, 2))"}, {"T": 1}, 1, "T", (0, 6))
    assert np.ravel(branch.stable_intervals) == pytest.approx([0, 4], abs=1e-5)


def test_a_fractional_power_of_an_absent_state():
    equations = {"S": "1 - b*S*I^p - 0.02*S", "I": "b*S*I^p - 0.32*I"}
    assert branch_of(equations, {"b": 0.02, "p": 1.5}, [50, 0], "b", (0, 1)).stable_intervals == [(0, 1)]
    found = contin.find_equilibria(contin.Model.from_equations(equations, {"b": 0.02, "p": 0.5}))
    assert found[0].state == pytest.approx([50, 0])


def test_a_total_that_the_parameter_breaks():
    equations = {"S": "mu - 0.5*S*I + 0.01*R(t-10) - mu*S", "I": "0.5*S*I - (0.1+mu)*I"}
    equations["R"] = "0.1*I - 0.01*R(t-10) - mu*R"
    branch = branch_of(equations, {"mu": 0}, [0.2, 0.1, 0.7], "mu", (0, 0.1))
    assert branch["S"] == pytest.approx(2 * (0.1 + branch.values))
    with pytest.raises(contin.InputError, match="conserved at mu = 0 but not beside it"):
        branch_of(equations, {"mu": 0}, [2, 1, 7], "mu", (0, 0.1))


def test_the_printout_marks_negative_stretches_and_totals_with_a_part_in_transit():
    model = contin.load_model("sirs_saturated_recovery")
    title = str(contin.continue_equilibrium(contin.find_equilibrium(model), "beta", (0.001, 0.06)))
    assert "0.06] and [0.01226666667, 0.06] (negative state)" in title
    assert "in transit" in str(
        branch_of({"S": "I(t-T) - 2*S*I", "I": "2*S*I - I"}, {"T": 1}, [1, 1], "T", (0, 2))
    )
    whole = {"S": "I(t-T) - 2*S*I", "I": "2*S*I - I(t-T)"}
    assert "in transit" not in str(branch_of(whole, {"T": 1}, [1, 1], "T", (0, 1)))


def test_no_root_path_starts_inside_the_figure():
    branch = branch_of({"x": "-x(t-tau)"}, {"tau": 0.5}, 0, "tau", (0.5, 9))
    ax = contin.plot.root_paths(branch)
    ends = [(path.values[end], path.roots[end].real) for path in branch.root_paths for end in (0, -1)]
    assert len(ends) > 6
    assert all(value in (0.5, 9) or real < ax.get_ylim()[0] for value, real in ends)


def test_a_parameter_that_plays_no_part_in_a_branch_point_has_no_effect():
    equations = {"S": "L - b*S*I/(S+E+I) - mu*S", "E": "b*S*I/(S+E+I) - (mu+k)*E", "I": "k*E - (mu+r)*I"}
    parameters = {"L": 500, "b": 8, "mu": 0.016, "k": 0.005, "r": 2.1}
    (point,) = branch_of(equations, parameters, [31250, 0, 0], "b", (5, 15)).branch_points
    assert contin.sensitivity(point).derivatives["L"] == 0


def test_a_latent_class_that_is_empty_at_zero_delay():
    case = CASES["li_wang_chen e"]
    model = contin.load_model("seir_two_delays").with_parameters(**case["parameters"])
    susceptible, infected = case["equilibrium"]
    equilibrium = contin.find_equilibrium(model, [susceptible, 1, infected, 5])
    assert equilibrium["E"] == 0
    branch = contin.continue_equilibrium(equilibrium, "tau1", case["interval"])
    assert values(branch.hopf_points) == pytest.approx([point["value"] for point in case["hopf"]], rel=1e-8)
    assert not any(crossing.negative for crossing in contin.critical_delays(equilibrium, "tau1", 10))


@pytest.mark.parametrize("longest", [1e4, 1e9])
def test_a_range_with_thousands_of_crossings_is_refused(longest):
    # Hutchinson's equation has about τ/π unstable roots.
    with pytest.raises(contin.InputError, match=r"1500 roots are unstable at tau = .* shorter range"):
        branch_of({"N": "N*(1 - N(t-tau))"}, {"tau": 1}, [1], "tau", (0, longest))


@pytest.mark.parametrize("start", [2 * (1 + 4e-16), 1 - 2e-16, 2 + 1e-10])
def test_a_start_that_is_outside_the_range_by_rounding(start):
    branch = branch_of({"x": "p - x(t-1)"}, {"p": start}, 1, "p", (1, 2))
    assert np.ravel(branch.stable_intervals) == pytest.approx([1, 2], abs=1e-12)
