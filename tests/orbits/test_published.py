"""The papers' models and Mackey-Glass, against values from DDE-BIFTOOL and from long jitcdde runs."""

import json
import pickle

import numpy as np
import pytest
from pytest import approx
from reference import CASES, equilibrium_of

import contin
from contin.normal_forms.points import hopf_point


def reference_hopf(name, index=0):
    case = CASES[name]
    known = case["hopf"][index]
    equilibrium = equilibrium_of(case, **{case["vary"]: known["value"]})
    return hopf_point(equilibrium, case["vary"], known["omega"], complex(*known["speed"]))


@pytest.fixture(scope="module")
def subcritical():
    return contin.continue_orbits(reference_hopf("liu_xu case 5"), (3.0, 3.3))


@pytest.fixture(scope="module")
def mackey_glass():
    return contin.Model.from_equations({"x": "2*x(t-tau)/(1 + x(t-tau)^10) - x"}, parameters={"tau": 0.1})


def test_unstable_orbit_around_the_stable_equilibrium(subcritical):
    (orbit,) = subcritical.at(3.146)
    assert (orbit.value, orbit.model.parameters["tau2"]) == (3.146, 3.146)
    assert orbit.period == approx(12.259811439, rel=1e-8)
    assert (orbit.minimum["I"], orbit.maximum["I"]) == approx((8.547309734, 14.831679666), rel=1e-8)
    assert orbit.multipliers[:4] == approx([1.019834227, 1, 0.191247454, 0.179580552], abs=1e-7)
    assert (orbit.stable, orbit.stability, orbit.unstable_count, orbit.trivial) == (
        False,
        "unstable",
        1,
        (1,),
    )


def test_period_doubling_and_fold_of_the_subcritical_branch(subcritical):
    doubling, fold = subcritical.special_points[:2]
    assert (doubling.kind, fold.kind) == ("period_doubling", "fold")
    assert (doubling.value, fold.value) == approx((3.0746385526, 3.069559279), abs=1e-7)
    assert (doubling.multiplier, fold.multiplier) == approx((-1, 1), abs=1e-5)
    assert [end.kind for end in subcritical.ends] == ["hopf", "range"]
    assert subcritical.complete and subcritical.stable_intervals == []


def test_orbits_between_two_folds_come_in_order_along_the_branch(subcritical):
    heights = [orbit.maximum["I"] for orbit in subcritical.at(3.071)]
    assert len(heights) == 3 and heights == sorted(heights)


def test_each_orbit_of_the_branch_is_found_once_at_its_own_value(subcritical):
    for orbit in (subcritical[0], subcritical[5], subcritical[-1]):
        assert [found.period for found in subcritical.at(orbit.value)] == approx([orbit.period], rel=1e-7)
    assert subcritical[-1].value == 3.0
    assert subcritical.at(2.9) == subcritical.at(3.2) == subcritical.at(subcritical.ends[0].value) == []


def test_negative_states_are_flagged(subcritical):
    assert subcritical.at(3.146)[0].negative_states == ()
    assert subcritical.at(3.1)[0].negative_states == ("S", "R")
    assert "S goes below zero" in repr(subcritical)


def test_an_unstable_orbit_is_a_history_that_simulation_follows(subcritical):
    (orbit,) = subcritical.at(3.146)
    times = np.linspace(0, 3 * orbit.period, 50)
    assert contin.simulate(orbit.model, orbit, times[-1])(times) == approx(orbit(times), abs=1e-5)


def test_results_pickle_and_export(subcritical):
    copy = pickle.loads(pickle.dumps(subcritical))
    assert copy.at(3.146)[0].period == subcritical.at(3.146)[0].period
    assert copy.to_arrays()["max_I"].tolist() == [orbit.maximum["I"] for orbit in subcritical]
    assert json.loads(copy.to_json())["special_points"][0]["kind"] == "period_doubling"
    assert json.loads(copy[0].to_json())["period"] == copy.periods[0]
    assert copy[0].to_csv().startswith("t,S,I,R\n0.0,")
    assert "period_doubling" in copy._repr_html_()


@pytest.mark.parametrize(
    ("name", "interval", "value", "period", "low", "high"),
    [
        ("liu_xu case 2", (3.6, 3.8), 3.715, 15.6088531, 9.0915148, 13.9840876),
        ("liu_wang delta 0.1", (2, 3), 2.5, 65.822218, 0.02793413, 0.17260081),
        ("li_wang_chen f", (0, 1.1), 1.0, 1.3235212, 0.000323055, 0.25964556),
    ],
)
def test_stable_orbits(name, interval, value, period, low, high):
    orbit = contin.continue_orbits(reference_hopf(name), interval).at(value)[0]
    assert orbit.stable
    assert (orbit.period, orbit.minimum["I"], orbit.maximum["I"]) == approx((period, low, high), rel=1e-6)


@pytest.mark.parametrize("name", ["li_wang_chen f", "li_wang_chen c, tau2", "narrow window"])
def test_a_branch_ends_at_the_next_hopf_point(name):
    branch = contin.continue_orbits(reference_hopf(name), CASES[name]["interval"])
    end, known = branch.ends[1], CASES[name]["hopf"][1]
    assert end.kind == "hopf" and "Hopf" in branch.reason
    assert (end.value, end.period) == approx((known["value"], 2 * np.pi / known["omega"]), rel=1e-6)
    # The second point of example (f) is subcritical, so the stable orbits must turn before they reach it.
    assert [point.kind for point in branch.special_points] == ["fold"] * (known["l1"] > 0)


@pytest.mark.parametrize(
    "name", ["liu_xu case 5", "yan_jia example 2", "zhu example 2", "li_wang_chen c, tau2"]
)
def test_small_orbits_tend_to_the_normal_form(name):
    hopf = reference_hopf(name)
    branch = contin.continue_orbits(hopf, (0.999 * hopf.value, 1.001 * hopf.value))
    value = hopf.value * (1 + 1e-5 * hopf.side)
    (orbit,) = branch.at(value)
    assert (orbit.maximum["I"] - orbit.minimum["I"]) / 2 == approx(hopf.amplitude(value)["I"], rel=3e-3)
    assert orbit.period - hopf.period() == approx(hopf.period(value) - hopf.period(), rel=1e-2)
    assert orbit.stable == (hopf.criticality == "supercritical")
    assert branch.special_points == ()


def test_a_branch_ends_quietly_short_of_a_pole():
    branch = contin.continue_orbits(reference_hopf("liu_xu case 5"), (0, 8))
    assert [end.kind for end in branch.ends] == ["hopf", "pole"] and "singularity" in branch.reason
    assert -1 < branch[-1].minimum["I"] < -0.85  # the recovery c*I/(1 + I) is infinite at -1
    with pytest.warns(contin.ContinWarning, match="start from the orbit at that end"):
        assert branch.at(2.5) == []
    further = contin.continue_orbits(branch[-1], (branch[-1].value - 0.01, branch[-1].value))
    assert [end.kind for end in further.ends] == ["range", "range"]


def test_a_state_that_only_decays_to_rounding_noise_does_no_harm():
    model = contin.load_model("seir_two_delays").with_parameters(**CASES["li_wang_chen f"]["parameters"])
    hopf = contin.continue_equilibrium(contin.find_equilibrium(model), "tau1", (0, 1)).hopf_points[0]
    run = contin.simulate(model.with_parameters(tau1=1), None, 450, rtol=1e-7)
    for start in (hopf, run):
        (orbit,) = contin.continue_orbits(start, (0.99, 1), parameter="tau1").at(1)
        assert (orbit.period, orbit.maximum["I"]) == approx((1.3235212, 0.25964556))
        assert orbit.stable and orbit.error < 1e-7 and orbit.negative_states == ()


def test_a_start_on_the_edge_of_the_range():
    hopf = reference_hopf("liu_xu case 5")
    assert contin.continue_orbits(hopf, (3.15, 3.1558548))[-1].value == 3.15
    with pytest.warns(contin.ContinWarning, match="No orbit of this branch"):
        empty = contin.continue_orbits(hopf, (hopf.value, 4))
    assert len(empty) == 0 and empty.special_points == () and empty.at(3.5) == []


def test_a_linear_model_has_a_vertical_branch():
    with pytest.warns(contin.ContinWarning) as caught:
        branch = contin.continue_orbits(reference_hopf("stability switches"), (0, 1))
    assert "vertical" in str(caught[0].message)
    assert branch.ends[1].kind == "vertical" and not branch.complete and branch.special_points == ()
    assert {orbit.stability for orbit in branch} == {"undecided"}


def test_mackey_glass_doubles_twice(mackey_glass):
    equilibria = contin.continue_equilibrium(contin.find_equilibrium(mackey_glass, [1]), "tau", (0, 1.7))
    (first,) = contin.continue_orbits(equilibria.hopf_points[0], (0, 1.7)).special_points
    doubled = contin.continue_orbits(first, (0, 1.7))
    (second,) = doubled.special_points
    assert first.kind == second.kind == "period_doubling"
    assert (first.value, second.value) == approx((1.3249215258, 1.57929619), abs=1e-7)
    assert doubled.stable_intervals == [(first.value, second.value)]


@pytest.mark.parametrize(("tau", "lower_end"), [(1.32, "hopf"), (1.5, "period_doubling")])
def test_a_run_gives_the_orbit_of_its_own_least_period(mackey_glass, tau, lower_end):
    run = contin.simulate(mackey_glass.with_parameters(tau=tau), [0.5], 300)
    branch = contin.continue_orbits(run, (0, 1.55), parameter="tau")
    expected = np.arccos(-1 / 4) / np.sqrt(15) if lower_end == "hopf" else 1.3249215258
    assert (branch.ends[0].kind, branch.ends[0].value) == (lower_end, approx(expected, abs=1e-6))
    assert np.all(np.diff(branch.values) > 0)


@pytest.mark.parametrize("low", [1.5, 1.57])
def test_a_doubled_branch_ends_exactly_where_it_is_born(mackey_glass, low):
    run = contin.simulate(mackey_glass.with_parameters(tau=1.6), [0.5], 600, rtol=1e-7)
    end = contin.continue_orbits(run, (low, 1.61), parameter="tau").ends[0]
    assert (end.kind, end.value) == ("period_doubling", approx(1.57929619, abs=1e-7))


@pytest.mark.parametrize("tau", [0.2, 0.46])
def test_a_run_that_dies_away_is_refused(mackey_glass, tau):
    run = contin.simulate(mackey_glass.with_parameters(tau=tau), [0.5], 300)
    with pytest.raises(contin.ContinError, match="imulate for longer"):
        contin.continue_orbits(run, (0, 2), parameter="tau")
