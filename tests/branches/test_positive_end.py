"""Where a positive equilibrium ends: on a branch, in closed form, and in `contin analyze`."""

import math

import pytest

import contin
from contin.cli.analyze import analyze

PHAGE = {
    "S": "1.34*S*(1 - (S + I)/2e6) - K*S*P",
    "I": "K*S*P - 0.1*I - exp(-0.1*tau)*K*S(t - tau)*P(t - tau)",
    "P": "-2*P - K*S*P + 75*exp(-0.1*tau)*K*S(t - tau)*P(t - tau)",
}
# Hopf points from a Chebyshev count and Newton's method in mpmath. The ends are where R0 = 1.
PHAGE_POINTS, PHAGE_END = [0.3800810528, 1.1342486233], 10 * math.log(75 * 0.134 / 2.134)


def blood(power):
    equation = f"0.4*exp(-0.02*tau)*N(t - tau)/(1 + (N(t - tau)/K)^{power}) - 0.1*N"
    return contin.Model.from_equations({"N": equation}, {"tau": 1, "K": 1e9})


def test_only_the_crossings_before_the_end_are_compared():
    model = contin.Model.from_equations(PHAGE, {"K": 6.7e-8, "tau": 0.3})
    found = analyze(model, {"tau": (0, 30)})
    branch, text = found.parts["branch"], repr(found)
    assert [point.value for point in branch.special_points] == pytest.approx([*PHAGE_POINTS, PHAGE_END])
    assert (branch.states >= 0).all()
    assert text.count("equilibrium ends") == 1
    assert "they agree\n" in text
    assert "negative state)" not in text
    assert not found.doubts

    whole = contin.continue_equilibrium(found.equilibrium, "tau", (0, 30))
    assert len(whole.hopf_points) == 3
    assert "within tau in [0, " not in repr(whole)
    closed = contin.critical_delays(found.equilibrium, "tau", 30)
    assert [crossing.negative for crossing in closed] == [False, False, True, True]


@pytest.mark.parametrize("power", [5, 9.65, 10])
def test_no_mirror_image_is_counted(power):
    """With c = 0.4 exp(-0.02τ) the equation is λ + 0.1 = b exp(-λτ), where b = 0.1 (1 - n (1 - 0.1/c))."""
    found = analyze(blood(power), {"tau": (0, 100)})
    branch = found.parts["branch"]
    values = [point.value for point in branch.hopf_points]
    assert len(values) == len(found.parts["closed_form"]) == len({round(value, 4) for value in values}) > 0
    for point in branch.hopf_points:
        b = 0.1 * (1 - power * (1 - 0.25 * math.exp(0.02 * point.value)))
        assert b * math.cos(point.omega * point.value) == pytest.approx(0.1)
    assert len(branch.stable_intervals) == 2
    assert branch.stable_intervals[-1][1] == pytest.approx(50 * math.log(4))
    assert not found.doubts


def test_the_whole_branch_marks_only_the_mirror_image_as_negative():
    branch = contin.continue_equilibrium(contin.find_equilibrium(blood(10), [1e9]), "tau", (0, 100))
    assert len(branch.stable_intervals) == 4
    assert repr(branch).count("(negative state)") == 2


def test_a_state_that_merely_changes_sign_ends_nothing():
    model = contin.Model.from_equations({"x": "1 - tau - x(t - tau)"}, {"tau": 0.5})
    found = analyze(model, {"tau": (0, 2)})
    assert [point.value for point in found.parts["branch"].hopf_points] == pytest.approx([math.pi / 2])
    assert len(found.parts["closed_form"]) == 1


def test_nothing_is_said_of_values_outside_the_range():
    model = contin.Model.from_equations({"x": "-x(t - 60/speed)"}, {"speed": 50})
    found = analyze(model, {"speed": (40, 80)})
    assert found.parts["closed_form"].stable_intervals == [(40, 80)]
    assert found.parts["closed_form"].stable_for_every_delay is None
    assert not found.doubts


def test_a_pole_beyond_the_end_is_no_obstacle():
    equations = {
        "x": "x*(1 - x/1.5) - x*y/(1 + x)",
        "y": "exp(-tau/4)*x(t-tau)*y(t-tau)/(1 + x(t-tau)) - y/2",
    }
    equilibrium = contin.find_equilibrium(contin.Model.from_equations(equations, {"tau": 0}), [1, 0.7])
    closed = contin.critical_delays(equilibrium, "tau", 6)
    assert closed.stable_intervals[0] == pytest.approx((0, 4 * math.log(1.2)))
    assert closed.stable_for_every_delay


def test_a_singular_end_is_no_branch_point():
    equations = {"x": "10 - 0.1*x - 0.02*x*y", "y": "0.02*x*y - 0.5*y - y*z", "z": "0.1*y(t - 1) - k*z"}
    equilibrium = contin.find_equilibrium(contin.Model.from_equations(equations, {"k": 0.2}), [50, 1, 0.5])
    branch = contin.continue_equilibrium(equilibrium, "k", (0, 1))
    assert branch.complete
    assert not branch.branch_points
    assert branch.stable_intervals[0][0] == 0


@pytest.mark.parametrize("unit", [1e-4, 1e3])
@pytest.mark.parametrize(("births", "always"), [(7, True), (30, False)])
def test_every_delay_with_a_survival_factor(births, always, unit):
    """Nicholson's equation has no crossing frequency while its births stay below e² times its deaths."""
    equation = f"u*({births}*exp(-u*tau/10)*N(t - tau)*exp(-N(t - tau)) - N)"
    model = contin.Model.from_equations({"N": equation}, {"u": unit, "tau": 0})
    closed = contin.critical_delays(contin.find_equilibrium(model, [math.log(births)]), "tau", 0.1 / unit)
    assert (len(closed), closed.stable_for_every_delay) == (0, always)


def test_every_delay_where_the_population_fades():
    """The adults' equation is λ + 2c = c exp(-λτ) with c > 0, which no delay makes unstable."""
    equations = {"J": "2*A - 0.3*J - 2*exp(-0.3*tau)*A(t - tau)", "A": "2*exp(-0.3*tau)*A(t - tau) - A^2"}
    equilibrium = contin.find_equilibrium(contin.Model.from_equations(equations, {"tau": 1}), [2.5, 1.5])
    assert contin.critical_delays(equilibrium, "tau", 10).stable_for_every_delay


def test_the_six_cases_count_only_the_crossings_before_the_end():
    equations = PHAGE | {"S": PHAGE["S"].replace("(S + I)", "(S(t - lag) + I)")}
    model = contin.Model.from_equations(equations, {"K": 6.7e-8, "tau": 0.3, "lag": 0})
    cases = contin.delay_cases(
        contin.find_equilibrium(model, [4e5, 1e5, 1e7]), "tau", "lag", 18, fixed={"lag": 0}
    )
    assert (len(cases[1].result), cases.to_arrays()["crossings"][1]) == (3, 2)


def test_a_gain_that_rises_only_near_one_far_delay_is_not_stable_for_every_delay():
    """At τ = 500 the gain is 2.5, far above the decay."""
    model = contin.Model.from_equations(
        {"x": "1 - x - (0.5 + 2*exp(-((tau - 500)/2)^2))*x(t - tau)"}, {"tau": 0}
    )
    assert not contin.critical_delays(contin.find_equilibrium(model, [1]), "tau", 5).stable_for_every_delay
