"""Proofs succeed on true results, and fail on false ones."""

import math
from dataclasses import replace
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
from reference import CASES, equilibrium_of, every_case
from scipy.optimize import brentq, newton

import contin
from contin import prove

pytestmark = pytest.mark.filterwarnings("ignore::contin.ContinWarning")
M = contin.Model.from_equations
# π/2 lies between these.
HALF_PI = Fraction("1.57079632679489661923"), Fraction("1.57079632679489661924")


def branch_of(equations, parameters, guess, name, interval, **others):
    equilibrium = contin.find_equilibrium(M(equations, parameters, **others), guess)
    return contin.continue_equilibrium(equilibrium, name, interval)


@cache
def reference_branch(name):
    case = CASES[name]
    return contin.continue_equilibrium(equilibrium_of(case), case["vary"], case["interval"])


@cache
def hutchinson():
    return branch_of({"N": "r*N*(1 - N(t-tau)/K)"}, {"r": 0.1, "K": 3e7, "tau": 1}, [3e7], "tau", (0, 100))


def without(branch, points, **changes):
    return replace(branch, special_points=[p for p in branch.special_points if p not in points], **changes)


def called_stable(branch):
    """What a solver that stepped over every crossing would return."""
    rows = np.ones(len(branch.values), dtype=bool)
    changes = {"unstable_counts": 0 * rows, "stable": rows, "stable_intervals": [branch.interval]}
    return without(branch, branch.hopf_points, **changes)


def moved(point, value):
    model = point.equilibrium.model.with_parameters(**{point.parameter: value})
    return replace(point, equilibrium=replace(point.equilibrium, model=model))


def fails(result, reason, **options):
    proof = prove(result, **options)
    assert (proof.proved, bool(proof), proof.enclosures, proof.theorem) == (False, False, [], "")
    assert reason in proof.reason


@every_case
def test_the_reference_cases_are_proved(case):
    proof = prove(reference_branch(case["name"]))
    assert proof.proved, proof.reason
    for crossing, hopf in zip(proof.crossings, case["hopf"], strict=True):
        assert crossing.value == pytest.approx([hopf["value"]] * 2, rel=1e-12)
        assert crossing.omega == pytest.approx([hopf["omega"]] * 2, rel=1e-12)
        assert crossing.speed == pytest.approx([hopf["speed"][0]] * 2, rel=1e-7)
        assert crossing.l1 == pytest.approx([hopf["l1"] or 0] * 2, rel=1e-7, abs=1e-20)


def test_enclosures_hold_the_exact_thresholds():
    proof = prove(hutchinson())
    assert proof.arcs[0].unstable_counts == [0, 2, 4]
    for (low, high), multiple in zip(proof.enclosures, (10, 50), strict=True):
        assert Fraction(low) < multiple * HALF_PI[0] < multiple * HALF_PI[1] < Fraction(high)
        assert high - low < 1e-14 * high
    assert proof.stable_intervals == [(0, proof.enclosures[0][0])]
    assert "[15.7079632679, 15.707963268]" in proof.theorem
    assert r"$h_{1} \in [15.7079632679, 15.707963268]$" in proof.latex()


def test_a_lone_hopf_point_is_proved():
    (crossing,) = prove(hutchinson().hopf_points[0]).crossings
    assert crossing.omega[0] < Fraction(1, 10) < crossing.omega[1]
    # Wright's equation has l1 = -(3π - 2)/(5(4 + π²))·2, per K².
    assert crossing.l1 == pytest.approx(
        [-2 * (3 * math.pi - 2) / (5 * (4 + math.pi**2)) / 9e14] * 2, abs=0, rel=1e-12
    )


@pytest.mark.parametrize("tau", [0, 1, 2, 9, 40])
def test_an_equilibrium_has_its_box_and_its_count(tau):
    equilibrium = contin.find_equilibrium(M({"x": "2 - x(t-tau)^2"}, {"tau": tau}), [1.4])
    ((low, high),), (box,), count = prove(equilibrium).equilibrium
    assert Fraction(low) ** 2 < 2 < Fraction(high) ** 2 and 0 < box[0] < 1.3 < 1.5 < box[1]
    assert count == 2 * math.ceil((2 * math.sqrt(2) * tau - math.pi / 2) / (2 * math.pi))


def test_decimals_are_exact():
    """As floats, 0.1 + 0.2 exceeds 0.3 by 3e-17, which would be a root right of the axis."""
    model = M({"x": "(a + b - c)*x - x^3"}, {"a": 0.1, "b": 0.2, "c": 0.3})
    fails(contin.Equilibrium(model, np.zeros(1)), "singular")
    fails(contin.Equilibrium(M({"x": "(0.1 + 0.2)*x - c*x - x^3"}, {"c": 0.3}), np.zeros(1)), "singular")


@pytest.mark.parametrize("rate", ["(1 - 0.999999)*x", "(x - 0.999999*x)", "(0.3 - (0.299999 - x) - x)*x"])
def test_decimals_that_cancel_are_exact(rate):
    proof = prove(branch_of({"x": f"{rate}*(1 - x(t-tau))"}, {"tau": 1e6}, [1], "tau", (1e6, 2e6)))
    ((low, high),) = proof.enclosures
    assert low < 10**6 * HALF_PI[0] < high and "rounded" not in proof.theorem


def test_the_theorem_lists_rounded_numbers():
    equations = {"I": "5*I*(1 - I - R) - I/7.1", "R": "I/7.1 - I(t-w)/7.1"}
    proof = prove(branch_of(equations, {"w": 1}, [0.4, 0.4], "w", (1, 2)))
    for text in (proof.theorem, proof.latex()):
        assert repr(1 / 7.1) in text and text.count("0.140845") == 2 and "inexact" not in text


@pytest.mark.parametrize(
    "rhs", ["-x*x(t-1)/x(t-2)", "(x - x(t-1))^1.5 - x", "(x - x(t-1))*sin(1/(x - x(t-2))) - x"]
)
def test_a_singularity_does_not_cancel_at_rest(rhs):
    fails(contin.Equilibrium(M({"x": rhs}), np.zeros(1)), "not smooth")


def test_a_malformed_result_fails_with_a_reason():
    branch = hutchinson()
    point = branch.hopf_points[0]
    fails(replace(branch, values=-branch.values), "negative")
    fails(replace(branch, stable=branch.stable[:-1]), "differ in length")
    fails(replace(point, parameter="other"), "Unknown parameter")
    fails(replace(point, speed=complex(math.inf)), "for the speed")
    fails(replace(point, normal_form=replace(point.normal_form, c1=complex(-math.inf))), "for l1")
    fails(replace(point.equilibrium, state=np.zeros(0)), "each state")


def test_a_term_that_is_zero_leaves_no_float():
    assert prove(contin.find_equilibrium(M({"x": "a - x + 0.0*tanh(x(t-1))"}, {"a": 0.1}), [0]))


def test_a_fold_has_a_margin():
    branch = branch_of({"x": "a + x^2 - x(t-2)"}, {"a": 0.1}, [0.1], "a", (-1, 0.3))
    for margin, options in ((1.25e-4, {}), (1e-7, {"margin": 1e-7})):
        proof = prove(branch, **options)
        assert sorted(arc.unstable_counts for arc in proof.arcs) == [[0, 2], [1]]
        assert all(arc.span[0] == -1 and 0.25 - margin < arc.span[1] < 0.25 for arc in proof.arcs)
        assert "margins" in proof.theorem


def test_the_end_of_a_moving_equilibrium_has_a_margin():
    equations = {"N": "8*exp(-tau/10)*N(t-tau)*exp(-N(t-tau)/1e6) - 0.3*N"}
    proof = prove(branch_of(equations, {"tau": 1}, [3e6], "tau", (0, 33)))
    assert proof.arcs[0].unstable_counts == [0, 2, 0]
    assert 0 < 10 * math.log(8 / 0.3) - proof.arcs[0].span[1] < 33e-4


def test_those_in_transit_count_in_a_total():
    equations = {"I": "5*I*(1 - I - R) - I", "R": "I - I(t-w)"}
    proof = prove(branch_of(equations, {"w": 1}, [0.4, 0.4], "w", (0, 10)))

    def delay(omega):
        """iω + k(1 + (1 - exp(-iωw))/iω) = 0 with k = 4/(1 + w): its real part gives sin ωw = -ω."""
        return (math.pi + math.asin(omega)) / omega

    omega = brentq(lambda o: o**2 - 4 / (1 + delay(o)) * (1 + math.sqrt(1 - o**2)), 0.5, 1, xtol=1e-15)
    assert proof.enclosures[0] == pytest.approx([delay(omega)] * 2, rel=1e-12)
    assert "R - I*w = 0" in proof.theorem


def test_corners_are_taken_on_the_equilibriums_side():
    proof = prove(branch_of({"x": "-max(x(t-tau), -1)*(1 + abs(x + 2) - 2)"}, {"tau": 1}, [0], "tau", (0, 2)))
    assert proof.enclosures[0][0] < HALF_PI[0] < proof.enclosures[0][1]
    fails(contin.Equilibrium(M({"x": "-abs(x(t-1)) - 2*x"}), np.zeros(1)), "corner")


def test_a_fast_variable_costs_nothing():
    equations = {"x": "x*(1 - z(t-tau))", "z": "1e9*(x - z)"}
    proof = prove(branch_of(equations, {"tau": 1}, [1, 1], "tau", (0, 2)))
    assert proof.enclosures[0] == pytest.approx([math.pi / 2 - 1e-9] * 2, rel=1e-14)


@pytest.mark.parametrize("name", ["liu_xu case 5", "narrow window", "li_wang_chen f"])
def test_a_removed_crossing_is_found(name):
    branch = reference_branch(name)
    fails(without(branch, branch.hopf_points[-1:]), "does not list")
    fails(called_stable(branch), "does not list")


@pytest.mark.parametrize(("c", "k"), [(0.1, 0.11), (0.002, 0.006)])
def test_a_window_of_resonance_is_found(c, k):
    equations = {"x": "y", "y": "-c*y - x + k*tanh(u(t-3))", "u": "v", "v": "-c*v - w^2*u + k*x"}
    branch = branch_of(equations, {"c": c, "k": k, "w": 2}, [0] * 4, "w", (0.2, 6))

    def abscissa(w):
        def characteristic(z):
            return (z * z + c * z + 1) * (z * z + c * z + w * w) - k * k * np.exp(-3 * z)

        return max(
            newton(characteristic, k + 1j * s, tol=1e-13, maxiter=200).real for s in (1 - k, 1, w, 1 + k)
        )

    right = [brentq(abscissa, 1, 1 + side * k) for side in (-1, 1)]
    assert sorted(low for low, _ in prove(branch).enclosures) == pytest.approx(right, rel=1e-9)
    fails(called_stable(branch), "does not list")


@pytest.mark.parametrize("shift", [1e-8, 1e-4, 0.05])
def test_a_shifted_value_fails(shift):
    branch = hutchinson()
    first, second = branch.hopf_points
    wrong = moved(first, first.value * (1 + shift))
    assert not prove(wrong)
    fails(replace(branch, special_points=[wrong, second]), "but it is at 15.7079632679")


def test_every_other_false_statement_fails():
    branch = hutchinson()
    point, form = branch.hopf_points[0], branch.hopf_points[0].normal_form
    fails(replace(branch, unstable_counts=branch.unstable_counts + 2), "but there are")
    fails(replace(branch, stable_intervals=[(0.0, 16.0)]), "stable intervals")
    fails(replace(branch, states=branch.states * 1.001), "The result has N")
    fails(replace(branch, special_points=[point, *branch.special_points]), "Two crossings")
    fails(replace(point, omega=0.10000001), "for ω")
    fails(replace(point, direction=-1), "direction")
    fails(replace(point, normal_form=replace(form, c1=-form.c1)), "for l1")
    equilibrium = branch.equilibria_at(20)[0]
    fails(replace(equilibrium, state=equilibrium.state * 1.001), "The result has N")
    spectrum = contin.characteristic_roots(equilibrium)
    assert prove(spectrum).equilibrium.unstable_count == 2
    fails(replace(spectrum, unstable_count=0), "but there are 2")
    fails(replace(equilibrium, conserved=np.ones((1, 1))), "conserved")


def test_an_l1_of_zero_has_no_sign():
    gompertz = branch_of({"x": "-x*log(x(t-tau))"}, {"tau": 1}, [1], "tau", (0, 2))
    fails(gompertz, "l1 is zero")
    fails(gompertz.hopf_points[0], "l1 is zero")
    linear = reference_branch("stability switches")
    fails(linear.hopf_points[0], "l1 is zero")
    assert "l1 = 0, as the equations are linear" in prove(linear).theorem


def test_a_double_root_is_too_degenerate():
    twins = {"x": "x*(1 - x(t-tau))", "y": "y*(1 - y(t-tau))"}
    branch = branch_of(twins, {"tau": 1}, [1, 1], "tau", (0, 2))
    fails(branch, "No simple crossing")
    fails(contin.Equilibrium(M({"x": "y", "y": "-x"}), np.zeros(2)), "on the imaginary axis")


def test_what_is_not_covered_says_so():
    fails(hutchinson(), "time limit", time_limit=1e-9)
    fails(hutchinson().root_paths, "no RootPaths")
    chain = M({"N": "1 - memory(N, 1, 20)"})
    fails(contin.find_equilibrium(chain, [1]), "up to 16 states")
    fails(contin.Equilibrium(M({"x": "-x"}, orders=0.5), np.zeros(1)), "Caputo")
    with pytest.raises(contin.InputError, match="Expected a result"):
        prove(chain)
