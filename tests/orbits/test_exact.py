"""Models whose orbits, multipliers and bifurcations are known in closed form."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

import contin
from contin.normal_forms.points import hopf_point

R2 = "(x^2 + y^2)"


def circle(growth=f"m - {R2}", turning="1", **more):
    """z' = (growth + i·turning)z, with further equations."""
    return {"x": f"({growth})*x - ({turning})*y", "y": f"({growth})*y + ({turning})*x", **more}


def from_origin(equations, interval=(-1, 1), **options):
    model = contin.Model.from_equations(equations, parameters={"m": 0.0})
    hopf = hopf_point(contin.find_equilibrium(model, [0] * len(equations)), "m", 1.0, 1.0)
    return contin.continue_orbits(hopf, interval, **options)


def events(branch):
    return [(point.kind, approx(point.value, abs=1e-6)) for point in branch.special_points]


@pytest.fixture(scope="module")
def plain():
    return from_origin(circle())


@pytest.mark.parametrize("m", [1e-6, 1e-3, 0.3, 1.0])
def test_orbit_and_multipliers_without_delays(plain, m):
    (orbit,) = plain.at(m)
    assert (orbit.period, orbit.maximum["x"], orbit.minimum["y"]) == approx((2 * np.pi, m**0.5, -(m**0.5)))
    assert orbit.multipliers == approx([1, np.exp(-4 * np.pi * m)], abs=1e-9)
    assert orbit.stable and orbit.error < 1e-6


def test_an_orbit_takes_any_times(plain):
    (orbit,) = plain.at(0.25)
    times = np.array([[-100.3, 0.0], [2 * np.pi, 77.0]])
    assert orbit(times) @ [1, 1j] == approx((orbit(0) @ [1, 1j]) * np.exp(1j * times), abs=1e-8)
    assert orbit(1.5).shape == (2,) and orbit([]).shape == (0, 2)
    assert orbit.t[[0, -1]] == approx([0, 2 * np.pi]) and orbit["x"] ** 2 + orbit["y"] ** 2 == approx(0.25)


def test_stability_is_undecided_within_the_accuracy(plain):
    with pytest.warns(contin.ContinWarning, match="do not decide"):
        (orbit,) = plain.at(1e-10)
    assert orbit.stability == "undecided" and not orbit.stable


def test_a_delay_of_many_periods():
    k, tau = 0.02, 40.0
    omega = brentq(lambda w: w - 1 + k * np.sin(w * tau), 0.9, 1.1)
    c, s = k * np.cos(omega * tau), k * np.sin(omega * tau)
    equations = {name: f"{rate} + {k}*{name}(t-{tau})" for name, rate in circle().items()}
    model = contin.Model.from_equations(equations, parameters={"m": -c})
    hopf = hopf_point(contin.find_equilibrium(model, [0, 0]), "m", omega, 1 / (1 + tau * (c - 1j * s)))
    orbit = contin.continue_orbits(hopf, (-1, 0.1))[-1]
    assert (orbit.period, orbit.maximum["x"] ** 2) == approx((2 * np.pi / omega, 0.1 + c), rel=1e-7)
    # In the rotating frame the orbit is an equilibrium, whose roots are the exponents up to multiples of iω.
    roots = np.log(orbit.multipliers[:8, None]) / orbit.period + 1j * omega * np.arange(-2, 3)
    echo = 1 - np.exp(-roots * tau)
    determinant = (roots + 2 * (0.1 + c) + c * echo) * (roots + c * echo) + (s * echo) ** 2
    assert np.abs(determinant).min(axis=1).max() < 1e-6


def test_torus_point_of_a_delayed_mode():
    # On the orbit, u' = -m·u(t - 2), which has the roots ±im at m = π/4.
    branch = from_origin(circle(u=f"-{R2}*u(t-2) - exp(-60*{R2})*u"))
    assert events(branch) == [("torus", np.pi / 4)]
    expected = np.exp(1j * np.pi**2 / 2)
    assert branch.special_points[0].multiplier == approx(complex(expected.real, abs(expected.imag)), abs=1e-6)
    assert branch.stable_intervals == [approx((0, np.pi / 4))]


def mode(growth, turning, names="uv"):
    u, v = names
    return {u: f"({growth})*{u} - {turning}*{v}", v: f"({growth})*{v} + {turning}*{u}"}


@pytest.mark.parametrize(
    ("more", "expected"),
    [
        (mode(f"{R2} - 0.5", 20.3), [("torus", 0.5)]),
        (mode("1e-5 - (m - 0.5)^2", 0.3), [("torus", 0.5 - 1e-5**0.5), ("torus", 0.5 + 1e-5**0.5)]),
        (mode("m - 0.5", 0.3) | mode("0.501 - m", 0.1, "ab"), [("torus", 0.5), ("torus", 0.501)]),
        (mode("m - 0.5", 0.3) | mode("m - 0.5", 0.3, "ab"), [("torus", 0.5)]),
        (
            mode("1e-5 - (m - 0.5)^2", 0.3) | {"w": "-1e-5*w"},
            [("torus", 0.5 - 1e-5**0.5), ("torus", 0.5 + 1e-5**0.5)],
        ),
        (mode(f"{R2} - 2e-6", 0.3), [("torus", 2e-6)]),
        ({"u": f"({R2} - 0.5)*u - u^3"}, [("branch_point", 0.5)]),
        ({"u": "1e7*(x - u)"}, []),
    ],
    ids=[
        "fast",
        "narrow",
        "out and in",
        "double pair",
        "behind a slow mode",
        "at birth",
        "pitchfork",
        "stiff",
    ],
)
def test_crossings_that_are_easy_to_miss_or_invent(more, expected):
    assert events(from_origin(circle(**more))) == expected


@pytest.mark.parametrize("cubic", [0.5, 1e-2, 0.0])
def test_fold_near_a_degenerate_hopf_point(cubic):
    branch = from_origin(circle(f"m + {cubic}*{R2} - {R2}^2"))
    assert events(branch) == [("fold", -(cubic**2) / 4)] * (cubic > 0)
    assert branch.stable_intervals == [approx((-(cubic**2) / 4, 1), abs=1e-9)]


@pytest.mark.filterwarnings("ignore:The multipliers do not decide")
def test_fold_within_the_first_orbits():
    (fold,) = from_origin(circle(f"m + 1e-4*{R2} - {R2}^2")).special_points
    assert (fold.kind, fold.orbit.maximum["x"] ** 2) == ("fold", approx(5e-5, rel=1e-3))


def test_orbits_that_contradict_the_normal_form_are_not_complete():
    model = contin.Model.from_equations(circle(), parameters={"m": 0.0})
    backwards = replace(hopf_point(contin.find_equilibrium(model, [0, 0]), "m", 1.0, 1.0), direction=-1)
    with pytest.warns(contin.ContinWarning, match="may be missing near m = 0"):
        assert not contin.continue_orbits(backwards, (-1, 1)).complete


def pumped(turning, pump, names="uv", partner="uv"):
    """w' = (-0.002 + i·turning)w + 0.004·pump·conj(partner)."""
    (u, v), (a, b), (real, imaginary) = names, partner, pump
    own = mode(-0.002, turning, names)
    return {
        u: f"{own[u]} + 0.004*(({real})*{a} + ({imaginary})*{b})",
        v: f"{own[v]} + 0.004*(({imaginary})*{a} - ({real})*{b})",
    }


# In a frame that turns with the pump, the exponents are -0.002 ± √(|0.004·pump|² - detuning²).
@pytest.mark.parametrize(
    ("kind", "more", "power", "slope"),
    [
        ("period_doubling", pumped("(0.5 + 0.9*(m - 0.6))", "xy"), 1, 0.9),
        ("period_doubling", pumped("(0.5 + 6*(m - 0.6))", "xy"), 1, 6),
        ("branch_point", pumped("(1 + 0.9*(m - 0.6))", ("x^2 - y^2", "2*x*y")), 2, 0.9),
        ("torus", pumped("(m - 0.3)", "xy", "uv", "ab") | pumped(0.7, "xy", "ab", "uv"), 1, 0.5),
    ],
    ids=["at -1", "turning fast", "at +1", "of two modes"],
)
def test_tongues_of_resonance(kind, more, power, slope):
    def growth(m):
        return 0.004**2 * m**power - (slope * (m - 0.6)) ** 2 - 0.002**2

    edges = [brentq(growth, *ends) for ends in ((0.5, 0.6), (0.6, 0.7))]
    branch = from_origin(circle(**more), (-1, 0.8))
    assert events(branch) == [(kind, edge) for edge in edges] and branch.complete
    assert branch.stable_intervals == [approx((0, edges[0])), approx((edges[1], 0.8))]


@pytest.mark.parametrize("as_orbit", [False, True])
def test_a_branch_keeps_the_special_point_that_it_starts_from(as_orbit):
    expected = [("fold", -0.25), ("torus", 0.75)]
    branch = from_origin(circle(f"m + {R2} - {R2}^2", **mode(f"{R2} - 1.5", 0.3)))
    assert events(branch) == expected
    for point in branch.special_points:
        again = contin.continue_orbits(point.orbit if as_orbit else point, (-1, 1))
        assert sorted(events(again), key=lambda event: event[0]) == expected and again.complete


def test_two_orbits_just_beside_a_fold():
    branch = from_origin(circle(f"m + {R2} - {R2}^2"))
    inner, outer = branch.at(-0.25 + 1e-6)
    assert (inner.maximum["x"] ** 2, outer.maximum["x"] ** 2) == approx((0.499, 0.501), rel=1e-6)
    assert (inner.stability, outer.stability) == ("unstable", "stable")
    assert branch.at(-0.25 - 1e-7) == []


def test_a_doubled_branch_returns_to_the_single_one():
    # w' = (i/2 - a - |w|²)w + z·conj(w) has the solutions |w|² = |z| - a, of twice the period.
    damping = "(0.2 + m + u^2 + v^2)"
    single = from_origin(circle(u=f"-{damping}*u - v/2 + x*u + y*v", v=f"-{damping}*v + u/2 + y*u - x*v"))
    first, second = ((1 + sign * 0.2**0.5) ** 2 / 4 for sign in (-1, 1))
    assert events(single) == [("period_doubling", first), ("period_doubling", second)]
    doubled = contin.continue_orbits(single.special_points[0], (-1, 1))
    assert (doubled.ends[1].kind, doubled.ends[1].value) == ("period_doubling", approx(second, abs=1e-6))
    (orbit,) = doubled.at(0.25)
    assert (orbit.period, orbit.maximum["u"]) == approx((4 * np.pi, 0.05**0.5))
    assert orbit.stable and doubled.special_points == ()


def test_the_period_diverges_where_equilibria_appear_on_the_orbit():
    equations = circle(turning="1 - y")
    branch = from_origin(equations, (-1, 2))
    assert (branch.ends[1].kind, branch.ends[1].value) == ("period_diverges", approx(1, abs=1e-5))
    assert branch.at(0.99)[0].period == approx(2 * np.pi / 0.1)
    assert branch.complete and branch.special_points == ()
    assert from_origin(equations, (-1, 2), max_period=20).ends[1].kind == "max_period"


def test_the_period_diverges_at_a_homoclinic_loop():
    # The level H = m of H = y²/2 + x²/2 - x³/3 attracts, and meets the saddle at H = 1/6.
    equations = {"x": "-y", "y": "x - x^2 + 2*y*(m - y^2/2 - x^2/2 + x^3/3)"}
    branch = from_origin(equations)
    assert (branch.ends[1].kind, branch.ends[1].value) == ("period_diverges", approx(1 / 6, abs=1e-6))
    assert (branch[-1].minimum["x"], branch[-1].maximum["x"]) == approx((-0.5, 1), abs=1e-2)


def test_an_isolated_loop_of_orbits_closes():
    model = contin.Model.from_equations(circle(f"1 - m^2 - ({R2} - 2)^2"), parameters={"m": 0.1})
    branch = contin.continue_orbits(contin.simulate(model, [1.6, 0], 100), (-2, 2), parameter="m")
    assert [end.kind for end in branch.ends] == ["closed", "closed"]
    assert events(branch) == [("fold", 1), ("fold", -1)]
    assert [orbit.maximum["x"] ** 2 for orbit in branch.at(0.1)] == approx([2 + 0.99**0.5, 2 - 0.99**0.5])
    assert branch.stable_intervals == [approx((-1, 1))]


def test_a_state_that_moves_without_oscillating_does_not_slow_the_branch():
    model = contin.Model.from_equations(circle(u=f"({R2} - 0.5)*u - u^3"), parameters={"m": 0.8})
    branch = contin.continue_orbits(contin.simulate(model, [1, 0, 1], 100), (0, 1), parameter="m")
    assert events(branch) == [("branch_point", 0.5)] and len(branch) < 60
    assert sorted(orbit.mean["u"] for orbit in branch.at(0.75)) == approx([-0.5, 0.5])


def test_a_spiky_state_dies_out_at_a_branch_point():
    # The mean of u'/u is zero, so that of u is m - 1/2.
    model = contin.Model.from_equations(circle(u="u*(m - 0.5 + 3*x - u)"), parameters={"m": 0.8})
    branch = contin.continue_orbits(contin.simulate(model, [1, 0, 1], 100), (0.49, 0.8), parameter="m")
    assert events(branch) == [("branch_point", 0.5)]
    assert [orbit.mean["u"] for orbit in branch] == approx(branch.values - 0.5, abs=1e-7)


def test_an_orbit_is_followed_in_another_parameter():
    model = contin.Model.from_equations(circle(turning="w"), parameters={"m": 0.0, "w": 1.0})
    hopf = hopf_point(contin.find_equilibrium(model, [0, 0]), "m", 1.0, 1.0)
    branch = contin.continue_orbits(contin.continue_orbits(hopf, (0, 0.5))[-1], (0.5, 3), parameter="w")
    assert branch.values[[0, -1]].tolist() == [0.5, 3]
    assert branch.periods == approx(2 * np.pi / branch.values)
    assert branch[0].model.parameters == {"m": 0.5, "w": 0.5}


def test_running_out_of_steps_returns_what_there_is():
    with pytest.warns(contin.ContinWarning, match="max_steps"):
        branch = from_origin(circle(), max_steps=3)
    assert len(branch) == 3 and not branch.complete


@pytest.mark.parametrize(
    ("interval", "options", "message"),
    [
        ((1, -1), {}, "reversed"),
        ((-1, -0.5), {}, "outside the range"),
        ((-1, 1), {"parameter": "k"}, "found by varying m"),
        ((-1, 1), {"tolerance": 0.1}, "tolerance"),
        ((-1, 1), {"max_period": -1}, "max_period"),
        ((-1, 1), {"max_steps": 0}, "max_steps"),
    ],
)
def test_bad_arguments(interval, options, message):
    with pytest.raises(contin.InputError, match=message):
        from_origin(circle(), interval, **options)


def test_a_branch_born_outside_the_range_begins_where_it_enters():
    branch = from_origin(circle(), (0.5, 1))
    assert [end.value for end in branch.ends] == approx([0.5, 1])
    assert [orbit.maximum["x"] for orbit in branch] == approx([orbit.value**0.5 for orbit in branch])


def test_bad_starts_and_questions(plain):
    for call, message in [
        (lambda: contin.continue_orbits(plain, (0, 1)), "cannot start from OrbitBranch"),
        (lambda: plain.at(np.nan), "finite"),
        (lambda: plain[0]("x"), "finite times"),
        (lambda: plain[0].minimum["X"], "Did you mean 'x'"),
    ]:
        with pytest.raises(contin.InputError, match=message):
            call()
