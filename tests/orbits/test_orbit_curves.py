"""Curves of orbit bifurcations, against exact curves and against Fourier collocation and DDE-BIFTOOL."""

from functools import cache

import numpy as np
import pytest

import contin

R = "(x^2 + y^2)"
MACKEY_GLASS_BOX = {"n": (7.5, 13), "tau": (1, 3)}


def rotating(growth, parameters, **others):
    equations = {"x": f"x*{growth} - y", "y": f"y*{growth} + x", **others}
    return contin.Model.from_equations(equations, parameters)


def orbits_of(equations, parameters, guess, name, hopf_range, interval):
    rest = contin.find_equilibrium(contin.Model.from_equations(equations, parameters), guess)
    return contin.continue_orbits(
        contin.continue_equilibrium(rest, name, hopf_range).hopf_points[0], interval
    )


def emitter(model, box):
    (point,) = contin.stability_chart(
        contin.find_equilibrium(model, [0] * len(model.states)), box
    ).special_points
    return point


def places(curve):
    return {point.kind: tuple(point.values.values()) for point in curve.special_points}


@cache
def doubling():
    equations = {"x": "2*x(t-tau)/(1 + x(t-tau)^n) - x"}
    return orbits_of(equations, {"tau": 0.2, "n": 10}, [1], "tau", (0.2, 1), (0.2, 1.4)).special_points[0]


@cache
def duffing():
    equations = {"x": "y", "y": "-0.05*y - 0.5*x - x^3 - b*(x - x(t-tau))"}
    return orbits_of(equations, {"b": 0.6, "tau": 7.2}, [0, 0], "tau", (7.2, 7.4), (0.5, 7.4)).special_points


def test_mackey_glass_doubles_where_independent_collocation_says():
    curve = contin.continue_orbit_bifurcation(doubling(), MACKEY_GLASS_BOX)
    assert curve.complete and (curve["n"][0], curve["n"][-1]) == (7.5, 13) and not curve.other_unstable.any()
    for n, tau in [(8, 1.719562694858), (10, 1.324921525757), (12, 1.262630151123)]:
        (point,) = curve.at(n=n)
        assert point.values["tau"] == pytest.approx(tau, abs=1e-9)
        assert point.multiplier == pytest.approx(-1, abs=1e-7)
    assert contin.continue_orbits(point, (1.2, 1.28))[0].period == pytest.approx(2 * point.period, rel=0.02)


def test_a_torus_curve_ends_at_the_double_hopf_point_of_the_chart():
    box = {"b": (0.3, 0.62), "tau": (7, 9)}
    curve = contin.continue_orbit_bifurcation(duffing()[0], box)
    (point,) = curve.at(b=0.5)
    assert (point.value, np.angle(point.multiplier)) == pytest.approx(
        (7.607857966879, 2.202878311068), abs=1e-9
    )
    assert "double Hopf" in curve.endings[0]
    end = [curve["b"][0], curve["tau"][0]]
    assert end == pytest.approx([*emitter(curve.model, box).values.values()], abs=1e-7)


def test_a_fold_curve_agrees_with_independent_collocation():
    curve = contin.continue_orbit_bifurcation(duffing()[1], {"b": (0.39, 0.6), "tau": (0.5, 3)})
    assert [curve.at(b=b)[0].value for b in (0.5, 0.4)] == pytest.approx(
        [1.121045931726, 1.400989166941], abs=1e-9
    )


def test_a_generalized_hopf_point_emits_a_fold_curve_with_a_cusp():
    """With r the squared radius, the folds are p = r² - 2r³, b = 3r² - 2r."""
    box = {"p": (-0.05, 0.5), "b": (-1, 1)}
    point = emitter(rotating(f"(p + b*{R} + {R}^2 - {R}^3)", {"p": -0.01, "b": 0}), box)
    curve = contin.continue_orbit_bifurcation(point, box)
    r = np.array([orbit.maximum["x"] ** 2 for orbit in curve.orbits])
    assert np.array([curve["p"], curve["b"]]) == pytest.approx(
        np.array([r**2 - 2 * r**3, 3 * r**2 - 2 * r]), abs=1e-7
    )
    assert places(curve) == {"cusp": pytest.approx((1 / 27, -1 / 3), abs=1e-8)}
    for b in (-1e-4, -0.3333):
        exact = [r**2 - 2 * r**3 for r in np.roots([3, -2, -b]) if r < 0.6]
        assert [point.value for point in curve.at(b=b)] == pytest.approx(sorted(exact), abs=1e-11)


def test_a_double_hopf_point_emits_two_torus_curves_that_pass_resonances():
    """On the circles of x and y the other pair grows at q - 3p and turns at 1.2 + p."""
    other, speed = f"(q - 3*{R} - u^2 - v^2)", f"(1.2 + {R})"
    turning = {"u": f"u*{other} - {speed}*v", "v": f"v*{other} + {speed}*u"}
    box = {"p": (-1, 0.35), "q": (-1, 2)}
    point = emitter(rotating(f"(p - {R} - 2*(u^2 + v^2))", {"p": -1, "q": -1}, **turning), box)
    first, second = (contin.continue_orbit_bifurcation(point, box, omega=omega) for omega in (None, 1.2))
    assert first["q"] == pytest.approx(3 * first["p"], abs=1e-7) and first["p"][-1] == 0.35
    assert second["p"] == pytest.approx(2 * second["q"], abs=1e-7)
    exact = {f"resonance_1_{k}": pytest.approx((1 / k - 0.2, 3 / k - 0.6), abs=1e-7) for k in (2, 3, 4)}
    assert places(first) == exact


def test_a_zero_hopf_point_emits_a_torus_curve_or_says_that_it_has_none():
    """The radius and u have a Hopf point where u = 0 and so q = 0, if the sign is +."""
    box = {"p": (-0.02, 0.02), "q": (-0.5, 0.5)}

    def zero_hopf(sign):
        model = rotating("(q + u)", {"p": 0.01, "q": -0.3}, u=f"p - u^2 - {sign}*{R}")
        branch = contin.continue_equilibrium(contin.find_equilibrium(model, [0, 0, 0.1]), "q", (-0.3, 0))
        return contin.continue_hopf(branch.hopf_points[0], box).special_points[0]

    curve = contin.continue_orbit_bifurcation(zero_hopf(1), box)
    assert curve["q"] == pytest.approx(0, abs=1e-7) and curve["p"][-1] == 0.02
    assert curve.angle[1:] == pytest.approx(2 * np.pi * np.sqrt(2 * curve["p"][1:]), abs=1e-6)
    with pytest.raises(contin.InputError, match="emits no torus curve"):
        contin.continue_orbit_bifurcation(zero_hopf(-1), box)


def test_a_torus_curve_ends_on_the_fold_curve_at_their_resonance():
    """The radius and u have a Bogdanov-Takens point at (a, b) = (0.01, 0.2). On the orbits, u is zero."""
    s = f"({R} - 1)"
    model = rotating("u", {"a": -0.005, "b": -0.2}, u=f"a + b*{s} + {s}^2 - ({s} + 0.1)*u")
    run = contin.simulate(model, [1, 0, 0], 1200)
    orbits = contin.continue_orbits(run, (-0.2, 0.06), parameter="b")
    box = {"a": (-0.01, 0.02), "b": (0, 0.3)}
    torus = contin.continue_orbit_bifurcation(orbits.special_points[0], box)
    beside = contin.continue_orbits(torus.at(b=0.1)[0], (-0.001, 0.01)).special_points
    fold = contin.continue_orbit_bifurcation(next(point for point in beside if point.kind == "fold"), box)
    for curve in (fold, torus):
        assert places(curve)["resonance_1_1"] == pytest.approx((0.01, 0.2), abs=1e-7)
    assert "1:1" in torus.endings[1] and set(fold.other_unstable) == {0, 1}


def test_a_closed_curve_in_awkward_units():
    model = rotating(f"(1 - (p/1e6)^2 - (1e4*q)^2 - 4*({R}/1e10 - 1)^2)", {"p": 0, "q": 1e-5})
    orbits = contin.continue_orbits(contin.simulate(model, [1.3e5, 0], 100), (0, 2e6), parameter="p")
    curve = contin.continue_orbit_bifurcation(
        orbits.special_points[0], {"p": (-2e6, 2e6), "q": (-2e-4, 2e-4)}
    )
    assert curve.closed and np.hypot(curve["p"] / 1e6, 1e4 * curve["q"]) == pytest.approx(1, abs=1e-7)
    assert [point.value for point in curve.at(q=6e-5)] == pytest.approx([-8e5, 8e5], rel=1e-9)


def test_a_seasonal_doubling_curve_runs_down_to_the_hopf_point_without_seasons():
    model = contin.Model.from_equations(
        {"x": "r*x*(1 - x(t-1)/(1 + a*cos(pi*t)))"}, {"r": 1.5, "a": 0}, period=2
    )
    orbits = contin.continue_orbits(contin.find_orbit(model, [1]), (0, 0.2), parameter="a")
    curve = contin.continue_orbit_bifurcation(orbits.special_points[0], {"r": (1.39, 1.7), "a": (0, 0.6)})
    assert (curve["r"][-1], curve["a"][-1]) == pytest.approx((np.pi / 2, 0), abs=1e-7) and curve.complete
    (point,) = curve.at(r=1.4)
    assert point.value == pytest.approx(0.271384657086, abs=1e-9)

    # From one step before the point, a branch lands exactly on it.
    branch = contin.continue_orbits(point.orbit, (0.26, 0.28))
    for orbit in sorted(branch, key=lambda orbit: abs(orbit.value - point.value))[:2]:
        assert [
            each.value for each in contin.continue_orbits(orbit, branch.interval).special_points
        ] == pytest.approx([point.value], abs=1e-8)


def test_pulses_that_make_a_ricker_map_double_where_it_does():
    model = contin.Model.from_equations(
        {"x": "-d*x"}, {"d": 0.1, "r": 2}, period=1, pulses={"x": "x*exp(r - x)"}
    )
    orbits = contin.continue_orbits(contin.find_orbit(model, [2]), (2, 2.2), parameter="r")
    curve = contin.continue_orbit_bifurcation(orbits.special_points[0], {"r": (1, 4), "d": (0, 0.4)})
    assert curve["r"] == pytest.approx(2 + curve["d"], abs=1e-9) and curve["d"][-1] == 0.4


def test_a_curve_that_stops_early_keeps_what_it_has():
    with pytest.warns(contin.ContinWarning, match="max_steps"):
        curve = contin.continue_orbit_bifurcation(doubling(), MACKEY_GLASS_BOX, max_steps=1)
    assert len(curve) == 3 and not curve.complete
    assert curve.at(n=10)[0].value == pytest.approx(1.324921525757, abs=1e-9)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"point": 3}, "cannot start from int"),
        ({"box": {"n": (7, 13)}}, "two parameters"),
        ({"box": {"n": (11, 13), "tau": (1, 2)}}, "outside the range"),
        ({"box": {"n": (7, 13), "tau": (-1, 2)}}, "corner"),
        ({"omega": 1}, "double Hopf"),
        ({"tolerance": 1}, "tolerance"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(contin.InputError, match=message):
        contin.continue_orbit_bifurcation(**{"point": doubling(), "box": MACKEY_GLASS_BOX} | change)
