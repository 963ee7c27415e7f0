import json
import pickle

import numpy as np
import pytest
from reference import CASES, equilibrium_of

import contin
from contin.charts import search as chart_search

DELAYS = {"tau1": (0, 8), "tau2": (0, 8)}


def chart_of(equations, parameters, guess, box):
    equilibrium = contin.find_equilibrium(contin.Model.from_equations(equations, parameters), guess)
    return contin.stability_chart(equilibrium, box)


def random_points(box, count):
    generator = np.random.default_rng(7)
    return [{name: generator.uniform(*ends) for name, ends in box.items()} for _ in range(count)]


def equilibrium_at(chart, point):
    """Found afresh, with nothing from the chart."""
    start = chart.equilibrium
    return contin.find_equilibrium(start.model.with_parameters(**point), start.state)


@pytest.fixture(scope="module")
def sirs():
    return contin.stability_chart(equilibrium_of(CASES["liu_xu case 2"]), DELAYS)


def test_curves_and_points_match_dde_biftool(sirs):
    ends = [[curve[name][index] for index in (0, -1) for name in DELAYS] for curve in sirs.curves]
    expected = [[0, 3.22268525328, 8, 3.248689206744], [3.678758658257, 0, 3.712914016687, 8]]
    assert np.array(ends) == pytest.approx(np.array(expected), abs=1e-9)
    assert [point.kind for point in sirs.special_points] == ["double_hopf"] + 5 * ["generalized_hopf"]
    first = [3.6933035178, 1.156621772648, 1.573872530307, 2.679686959313, 3.441297442529, 4.967869050486]
    assert [point.values["tau1"] for point in sirs.special_points] == pytest.approx(first, abs=1e-8)
    assert sorted(region.unstable_count for region in sirs.regions) == [0, 2, 2, 4]
    assert sirs.verified and sum(region.area for region in sirs.regions) == pytest.approx(1)


def test_stable_points_of_the_grid(sirs):
    grid = np.linspace(0, 8, 40)
    assert sum(sirs.unstable_count(tau1=a, tau2=b) == 0 for a in grid for b in grid) == 285


@pytest.mark.parametrize("distance", [1e-2, 1e-4, 1e-8])
def test_count_beside_a_curve(sirs, distance):
    critical = CASES["liu_xu case 5"]["hopf"][0]["value"]
    assert [sirs.unstable_count(tau1=2.05, tau2=critical + side * distance) for side in (-1, 1)] == [0, 2]


@pytest.mark.parametrize(
    ("case", "box", "line"),
    [
        ("liu_xu case 2", DELAYS, {"tau2": 3.15}),
        ("li_wang_chen d", {"tau1": (0, 10), "tau2": (0, 0.5)}, {"tau2": 0.0}),
        ("zhu example 4, tau1", {"tau2": (0, 40), "tau1": (0, 20)}, {"tau1": 7.0}),
        ("liu_xu case 4", {"tau1": (0, 10), "beta": (0.01, 0.1)}, {"beta": 0.03}),
    ],
)
def test_chart_agrees_with_direct_counts_and_closed_forms(case, box, line):
    chart = contin.stability_chart(equilibrium_of(CASES[case]), box)
    for point in random_points(box, 200):
        direct = contin.characteristic_roots(equilibrium_at(chart, point))
        assert chart.unstable_count(**point) == direct.unstable_count, point
    name, (_, top) = next(iter(box.items()))
    exact = contin.critical_delays(equilibrium_at(chart, line), name, up_to=top)
    found = sorted((point.value, point.omega) for curve in chart.curves for point in curve.at(**line))
    assert len(found) and np.array(found) == pytest.approx(
        np.array([(c.value, c.omega) for c in exact]), rel=1e-8
    )


@pytest.mark.parametrize("radius", [0.1, 1e-4])
def test_island(radius):
    # The slow state z gives the rightmost root nearly everywhere.
    equations = {"x": "-(pi/2 + r^2 - (a-0.3)^2 - (b-0.6)^2)*x(t-1)*(1 + x) + z", "z": "-1e-4*z"}
    chart = chart_of(equations, {"a": 0, "b": 0, "r": radius}, [0, 0], {"a": (-0.3, 1), "b": (0, 1)})
    (curve,) = chart.curves
    assert curve.closed and np.hypot(curve["a"] - 0.3, curve["b"] - 0.6) == pytest.approx(radius, rel=1e-5)
    assert [region.unstable_count for region in chart.regions] == [0, 2]
    assert chart.regions[1].area == pytest.approx(np.pi * radius**2 / 1.3, rel=1e-3)
    assert [chart.unstable_count(a=0.3 + share * radius, b=0.6) for share in (0.99, 1.01)] == [2, 0]


def test_linear_equation_has_the_chart_of_hayes():
    chart = chart_of({"x": "a*x + b*x(t-1)"}, {"a": -1, "b": 0}, [0], {"a": (-5, 3), "b": (-6, 4)})
    hopf, zero = chart.curves
    omega = hopf.omega[:-1]
    assert hopf["a"][:-1] == pytest.approx(omega / np.tan(omega), abs=1e-9)
    assert hopf["b"][:-1] == pytest.approx(-omega / np.sin(omega), abs=1e-9)
    assert set(hopf.criticality) == {"degenerate"} and zero["a"] == pytest.approx(-zero["b"], abs=1e-9)
    (point,) = chart.special_points
    assert point.kind == "bogdanov_takens" and point.values == pytest.approx({"a": 1, "b": -1}, abs=1e-8)
    assert sorted(region.unstable_count for region in chart.regions) == [0, 1, 2]


def test_equilibrium_ends_at_a_fold():
    equations = {"x": "a - x^2 + u^2", "u": "-(b + x)*u(t-1)"}
    chart = chart_of(equations, {"a": 1, "b": 0.2}, [1, 0], {"a": (-1, 1.5), "b": (0.1, 3)})
    hopf, _ = chart.curves
    assert (hopf["x"] > -1e-8).all()  # not the part on the other equilibrium
    assert [point.kind for point in chart.special_points].count("zero_hopf") == 1
    assert {region.status: region.area for region in chart.regions}["absent"] == pytest.approx(0.4)
    assert [chart.status(a=a, b=1) for a in (-0.5, -1e-9, 1e-9, 1)] == [
        "absent",
        "absent",
        "stable",
        "unstable",
    ]
    assert chart.equilibrium_at(a=0.25, b=2)["x"] == pytest.approx(0.5)
    with pytest.raises(contin.InputError, match="does not exist"):
        chart.unstable_count(a=-0.5, b=1)


def test_endemic_equilibrium_turns_negative_in_head_counts_with_a_conserved_total():
    equations = {"S": "-b*S*I + k*R(t-tau)", "I": "b*S*I - g*I", "R": "g*I - k*R(t-tau)"}
    parameters, box = {"b": 2e-8, "g": 0.5, "k": 0.3, "tau": 1}, {"b": (1e-9, 4e-8), "tau": (0, 10)}
    chart = chart_of(equations, parameters, [2.5e7, 3e7, 4.5e7], box)
    hopf, threshold = chart.curves
    assert threshold["b"] * 1e8 / 0.5 == pytest.approx(1, abs=1e-8)
    assert hopf.states.sum(axis=1) == pytest.approx(1e8)
    assert (chart.status(b=4e-9, tau=1), chart.unstable_count(b=4e-9, tau=1)) == ("negative", 1)
    assert "negative state" in repr(chart)
    # With I = 0, R' = -k·R(t - τ).
    (point,) = [point for point in chart.special_points if point.kind == "zero_hopf"]
    assert point.values == pytest.approx({"b": 5e-9, "tau": np.pi / 0.6}, rel=1e-7)
    for point in random_points(box | {"b": (6e-9, 4e-8)}, 20):
        direct = contin.characteristic_roots(equilibrium_at(chart, point))
        assert chart.unstable_count(**point) == direct.unstable_count


def test_state_turns_negative_with_no_bifurcation():
    chart = chart_of({"x": "a + b - x(t-1)"}, {"a": 3, "b": 0}, [3], {"a": (-1, 1), "b": (0, 1)})
    assert not chart.curves and chart.verified
    assert {region.status: region.area for region in chart.regions} == pytest.approx(
        {"stable": 0.75, "negative": 0.25}, abs=3e-3
    )
    assert [chart.status(a=-0.5 + side * 1e-7, b=0.5) for side in (-1, 1)] == ["negative", "stable"]


def test_beside_a_cusp_the_equilibrium_is_the_one_on_the_straight_line():
    # From below the cusp, x has the sign of a. The roots are those of x' = b·x - 3x²·x(t-1).
    box = {"a": (-0.5, 0.5), "b": (-0.5, 0.9)}
    chart = chart_of({"x": "a + b*x - x(t-1)^3"}, {"a": 0, "b": -0.5}, [0], box)
    assert [point.kind for point in chart.special_points] == ["cusp"]
    for point in random_points(box, 100):
        assert (chart.status(**point) == "negative") == (point["a"] < 0)
    assert sum(region.area for region in chart.regions if region.status == "negative") == pytest.approx(
        0.5, abs=2e-3
    )


def test_equilibrium_ends_at_a_pitchfork():
    chart = chart_of({"x": "(a + b)*x - x(t-0.1)^3"}, {"a": 1, "b": 0}, [1], {"a": (-1, 1), "b": (-1, 1)})
    assert [curve.kind for curve in chart.curves] == ["branch_point"] and not chart.special_points
    assert [chart.status(a=0.5 + side * 1e-5, b=-0.5) for side in (-1, 1)] == ["absent", "stable"]


def areas(chart):
    statuses = {region.status for region in chart.regions}
    return {name: sum(part.area for part in chart.regions if part.status == name) for name in statuses}


@pytest.mark.parametrize("power", [1.5, 10])
def test_hill_term_ends_the_equilibrium_on_a_curve(power):
    # x = (10·b - 1)^(1/n).
    equations, box = {"x": "b*x(t-tau)/(1 + x(t-tau)^n) - 0.1*x"}, {"b": (0.05, 0.125), "tau": (0, 30)}
    chart = chart_of(equations, {"b": 0.2, "n": power, "tau": 17}, [1], box)
    (curve,) = chart.curves
    assert curve.kind == "branch_point" and curve["b"] == pytest.approx(0.1, abs=1e-10)
    assert areas(chart) == pytest.approx({"absent": 2 / 3, "stable": 1 / 3})


def test_equilibrium_does_not_drop_onto_the_one_that_it_ends_at():
    # x = √a, with Hopf points on a + b = π/2. Its mirror image has the same curve.
    equations = {"x": "a*x - x^3 - x*u^2", "u": "-(b + x^2)*u(t-1) - u^3"}
    chart = chart_of(equations, {"a": 0.5, "b": 0.5}, [0.7, 0], {"a": (-1, 1), "b": (0.1, 3)})
    hopf, _ = chart.curves
    assert hopf["x"] == pytest.approx(np.sqrt(np.abs(np.pi / 2 - hopf["b"])), abs=1e-6)
    assert areas(chart)["absent"] == pytest.approx(0.5)


def test_curve_that_ends_where_the_equations_do_still_parts_its_sides():
    chart = chart_of({"x": "sqrt(a) + 1 - x(t-tau)"}, {"a": 1, "tau": 1}, [2], {"a": (-1, 4), "tau": (1, 2)})
    assert chart.verified and "no value" in chart.curves[0].endings[0]
    expected = {"absent": 0.2, "stable": 0.8 * (np.pi / 2 - 1), "unstable": 0.8 * (2 - np.pi / 2)}
    assert areas(chart) == pytest.approx(expected, abs=3e-3)


def test_rate_of_zero_at_an_edge_gives_no_special_points():
    equations = {"x": "2*exp(-0.2*tau)*x(t-tau) - 0.3*x^2 - x*y/(1+x)", "y": "x*y/(1+x) - d*y"}
    chart = chart_of(equations, {"d": 0.5, "tau": 1}, [1, 2.6], {"tau": (0, 3), "d": (0, 0.6)})
    assert not chart.special_points and chart.curves[0].endings == 2 * ("reaches the edge of the box",)


def test_threshold_close_to_an_edge():
    chart = chart_of({"x": "-r*x(t-1) - k*x"}, {"r": 1, "k": 0}, [0], {"k": (-1, 1000), "r": (0, 1)})
    assert [chart.unstable_count(k=k, r=0.3) for k in (-1, -0.5, 0)] == [1, 1, 0]


def test_centre_is_marginal_and_not_stable():
    equations, box = {"x": "a*x - x*y", "y": "x*y - b*y"}, {"a": (0.5, 2), "b": (0.5, 2)}
    chart = chart_of(equations, {"a": 1, "b": 1}, [1, 1], box)
    assert not chart.curves and chart.status(a=1, b=1.5) == "marginal"


def test_identical_patches_share_one_threshold():
    equations = {name: f"b*{name}(t-tau)*(1 - {name}) - 0.5*{name}" for name in "IJ"}
    chart = chart_of(equations, {"b": 0.1, "tau": 1}, [0, 0], {"b": (0, 1), "tau": (0, 2)})
    (curve,) = chart.curves
    assert curve["b"] == pytest.approx(0.5) and not chart.special_points
    assert sorted(region.unstable_count for region in chart.regions) == [0, 2]


def test_repeated_roots_cross_together():
    equations = {"x": "r*x*(1 - x(t-tau))", "y": "r*y*(1 - y(t-tau))"}
    chart = chart_of(equations, {"r": 1, "tau": 1}, [1, 1], {"r": (0, 2), "tau": (0, 2)})
    (curve,) = chart.curves
    assert curve["r"] * curve["tau"] == pytest.approx(np.pi / 2)
    assert sorted(region.unstable_count for region in chart.regions) == [0, 4]


def test_disagreement_finds_a_curve_that_was_missed(monkeypatch):
    driven, calls = chart_search.driven_to_axis, []

    def blind_at_first(*arguments):
        calls.append(None)
        return driven(*arguments)[: 0 if len(calls) <= 2 else None]

    monkeypatch.setattr(chart_search, "driven_to_axis", blind_at_first)
    chart = chart_of({"x": "-r*x(t-tau)"}, {"r": 1, "tau": 1}, [0], {"r": (0.5, 2), "tau": (0.5, 2)})
    assert len(chart.curves) == 1 and chart.verified


def test_disagreement_that_remains_is_reported():
    # The slope jumps from 1 to 3 at a = 1, and with it the count, though no root crosses the axis.
    equations = {"x": "a - max(x(t-tau), 3*x(t-tau) - 2)"}
    with pytest.warns(contin.ContinWarning, match="self-check failed"):
        chart = chart_of(equations, {"a": 0.5, "tau": 1}, [0.5], {"a": (0.1, 2), "tau": (0.8, 1.2)})
    assert not chart.verified and "self-check failed" in repr(chart)
    assert [chart.unstable_count(a=a, tau=1) for a in (0.999, 1.001)] == [0, 2]


def test_chart_prints_pickles_and_exports(sirs):
    assert "stable in 18.2%" in repr(sirs) and "double_hopf" in sirs._repr_html_()
    assert sirs.to_csv().startswith(
        "curve,kind,tau1,tau2,S,I,R,omega,l1,criticality,other_unstable\n0,hopf,0.0,"
    )
    assert len(json.loads(sirs.to_json())["regions"]) == 4
    assert pickle.loads(pickle.dumps(sirs)).unstable_count(tau1=1, tau2=4) == 2


@pytest.mark.parametrize(
    ("point", "message"),
    [
        ({"tau1": 9, "tau2": 1}, "outside the chart"),
        ({"tau1": 1}, "both tau1 and tau2"),
        ({"tau1": 1, "tau3": 1}, "Did you mean"),
        ({"tau1": 1, "tau2": np.nan}, "finite"),
    ],
)
def test_bad_points(sirs, point, message):
    with pytest.raises(contin.InputError, match=message):
        sirs.unstable_count(**point)


def test_box_that_the_equilibrium_never_reaches():
    with pytest.raises(contin.ConvergenceError, match="cannot be followed into the box"):
        chart_of({"x": "a - b*x(t-1)^2"}, {"a": 1, "b": 1}, [1], {"a": (-2, -1), "b": (1, 2)})


@pytest.mark.parametrize("k", [0.0125, 0.0056])
def test_islands_of_resonance_far_thinner_than_the_probes_are_apart(k):
    """At w = 1 the modes' sum obeys λ² + cλ + 1 = ±k·exp(-λτ/2), so λ ≈ i - c/2 ± (k/2i)·exp(-iτ/2)."""
    equations = {"x": "y", "y": "-c*y - x + k*u(t-tau)", "u": "v", "v": "-c*v - w^2*u + k*x"}
    parameters = {"c": 0.0055, "k": k, "w": 2, "tau": 1}
    chart = chart_of(equations, parameters, [0, 0, 0, 0], {"tau": (0, 11), "w": (0.12, 19)})
    first = 2 * np.arcsin(0.0055 / k)
    borders = sorted(point.value for curve in chart.curves for point in curve.at(w=1))
    expected = [tau for tau in (first, 2 * np.pi - first, 2 * np.pi + first, 4 * np.pi - first) if tau < 11]
    assert chart.verified and borders == pytest.approx(expected, abs=0.2)  # to first order in k·tau
    assert [chart.unstable_count(tau=tau, w=1) for tau in (0.3, np.pi, 6.3)] == [0, 2, 0]
