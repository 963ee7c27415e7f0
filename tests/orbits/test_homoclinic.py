"""Curves of homoclinic orbits."""

from functools import cache

import numpy as np
import pytest

import contin

pytestmark = pytest.mark.filterwarnings("ignore:The multipliers do not decide")


def at(equations, guess, **parameters):
    return contin.find_equilibrium(contin.Model.from_equations(equations, parameters), guess)


def orbits_of(equilibrium, name, interval, **options):
    hopf = contin.continue_equilibrium(equilibrium, name, interval).hopf_points[0]
    return contin.continue_orbits(hopf, interval, tolerance=1e-6, **options)


def takens_of(equilibrium, name, box):
    fold = contin.continue_equilibrium(equilibrium, name, box[name]).folds[0]
    return next(p for p in contin.continue_fold(fold, box).special_points if p.kind == "bogdanov_takens")


@cache
def fish():
    """y² = a·x² - 2x³/3 is invariant, and so a loop, when m = 0."""
    equations = {"x": "y", "y": "a*x - x^2 + y*(m - (y^2 - a*x^2 + 2*x^3/3))"}
    return orbits_of(at(equations, [1, 0], a=1, m=-0.4), "m", (-0.4, 0.1))


def test_an_exact_loop_and_its_saddle():
    curve = contin.continue_homoclinic(fish(), {"a": (0.8, 1.5), "m": (-0.1, 0.1)})
    assert curve.complete and curve["a"][[0, -1]] == pytest.approx([0.8, 1.5])
    assert np.abs(curve["m"]).max() < 1e-8
    (orbit,) = curve.at(a=1.21)
    assert orbit.saddle.state == pytest.approx([0, 0], abs=1e-12)
    assert (orbit.unstable_root, orbit.stable_root) == pytest.approx((1.1, -1.1))
    assert abs(orbit.saddle_quantity) < 1e-8 and abs(orbit.values["m"]) < 1e-9
    x, y = orbit(orbit.t).T
    assert y**2 == pytest.approx(1.21 * x**2 - 2 * x**3 / 3, abs=1e-7) and x.max() == pytest.approx(
        1.815, 1e-3
    )
    assert orbit([-1e9, 1e9]) == pytest.approx(np.zeros((2, 2)), abs=1e-12)


def test_from_a_bogdanov_takens_point_at_the_origin():
    box = {"b1": (-0.1, 0.1), "b2": (-0.55, 0.2)}
    start = takens_of(at({"x": "y", "y": "b1 + b2*x + x^2 - x*y"}, [-0.02, 0], b1=-0.01, b2=-0.5), "b1", box)
    curve = contin.continue_homoclinic(start, box)
    assert curve.endings == ("reaches the edge of the box", "shrinks to a Bogdanov-Takens point")
    assert curve["b1"][-1] / curve["b2"][-1] ** 2 == pytest.approx(-6 / 25, rel=1e-3)
    for b2, by_shooting in ((-0.1, -0.0023714546121), (-0.5, -0.0565551707498)):
        assert curve.at(b2=b2)[0].values["b1"] == pytest.approx(by_shooting, rel=1e-9)


def test_a_state_outside_the_jordan_chain_and_a_saddle_focus():
    box = {"a": (-0.55, 0.1), "b": (-0.3, 1.2)}
    equations = {"x": "1e4*y", "y": "z", "z": "a + (x/1e4)^2 - b*y - z"}
    curve = contin.continue_homoclinic(takens_of(at(equations, [-3e3, 0, 0], a=-0.09, b=0.9), "a", box), box)
    (orbit,) = curve.at(a=-0.5)
    assert orbit.values["b"] == pytest.approx(0.68655985, abs=2e-8)  # by shooting
    assert orbit.stable_root.imag > 0


def test_a_delay_model_matches_dde_biftool():
    equations = {"x": "(x + 0.02)*(0.98 - x) - x*y/(0.5*y + x) - 0.098", "y": "d*y*(b - y(t-s)/x(t-s))"}
    orbits = orbits_of(at(equations, [0.32, 0.158], d=0.5409, b=0.4939, s=0.78125), "b", (0.48, 0.495))
    curve = contin.continue_homoclinic(orbits, {"b": (0.47, 0.5), "d": (0.49, 0.55)})
    found = [curve.at(d=d)[0].values["b"] for d in (0.5409, 0.5)]
    assert found == pytest.approx([0.488870890766, 0.480424828089], abs=1e-10) and curve.error < 1e-8


def test_one_state_in_large_units_against_a_simulation():
    """The orbit passes through the value of the other equilibrium, and does not linger there."""
    box = {"a": (0.1, 0.3), "tau": (500, 1500)}
    equation = {"x": "(a*1e7 + x^2/1e7 - x(t - tau))/1000"}
    curve = contin.continue_homoclinic(takens_of(at(equation, [1e6], a=0.1, tau=700), "a", box), box)
    (orbit,) = curve.at(a=0.15)
    lead = 2 / orbit.unstable_root.real
    run, times = contin.simulate(orbit.model, lambda t: orbit(t - lead), 2 * lead), np.linspace(0, 2 * lead)
    assert run(times) == pytest.approx(orbit(times - lead), abs=1e-5 * np.ptp(orbit["x"]))


def test_what_is_no_homoclinic_loop_is_refused():
    two_saddles = at({"x": "y", "y": "-a*x + x^3 + m*y - x^2*y"}, [0, 0], a=1, m=-0.1)
    with pytest.raises(contin.InputError, match="two equilibria"):
        contin.continue_homoclinic(orbits_of(two_saddles, "m", (-0.1, 0.5)), {"a": (0.5, 2), "m": (0, 1)})
    with pytest.raises(contin.InputError, match="no saddle"):
        contin.continue_homoclinic(orbits_of(two_saddles, "m", (-0.1, 0.02)), {"a": (0.5, 2), "m": (0, 1)})
    with pytest.raises(contin.InputError, match="not from Equilibrium"):
        contin.continue_homoclinic(two_saddles, {"a": (0.5, 2), "m": (0, 1)})


def test_a_curve_that_stops_early_keeps_what_it_has():
    with pytest.warns(contin.ContinWarning, match="max_steps"):
        curve = contin.continue_homoclinic(fish(), {"a": (0.1, 3), "m": (-0.1, 0.1)}, max_steps=1)
    assert len(curve) == 3 and not curve.complete
