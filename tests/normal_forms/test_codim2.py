"""Normal forms of codimension-two points."""

import math

import numpy as np
import pytest

import contin
from contin.model.model import internals
from contin.model.notation import t, y
from contin.normal_forms import codim2
from contin.normal_forms.level_set import LevelSet
from contin.normal_forms.unfoldings import unfolding


def at(equations, guess, **parameters):
    return contin.find_equilibrium(contin.Model.from_equations(equations, parameters), guess)


def only(curve, kind):
    (point,) = [point for point in curve.special_points if point.kind == kind]
    return point


def at_origin(kind, equations, frequencies=()):
    size = len(equations)
    origin = contin.Equilibrium(contin.Model.from_equations(equations), np.zeros(size))
    return unfolding(kind, origin, frequencies, np.ones(size), 0)


def test_bogdanov_takens_matches_dde_biftool():
    equations = {"x": "(x + 0.02)*(0.98 - x) - x*y/(0.5*y + x) - 0.098", "y": "d*y*(b - y(t-s)/x(t-s))"}
    eq = at(equations, [0.32, 0.158], d=0.5409, b=0.4939, s=0.78125)
    hopf = contin.continue_equilibrium(eq, "b", (0.49, 0.495)).hopf_points[0]
    point = only(contin.continue_hopf(hopf, {"b": (0.49, 0.51), "d": (0.5, 0.7)}), "bogdanov_takens")
    assert point.coefficients == pytest.approx({"a2": -0.38162226816, "b2": -1.689473583}, rel=1e-8)
    assert "birth to unstable orbits" in point.meaning and point.meaning in repr(point)


def test_double_hopf_matches_dde_biftool():
    equations = {"u": "-u/2 - tanh(u(t-s)) + tanh(v(t-0.2))", "v": "-v/2 - tanh(v(t-s)) + a*tanh(u(t-0.2))"}
    hopf = contin.continue_equilibrium(at(equations, [0, 0], a=0.2, s=8.6), "s", (8.5, 8.8)).hopf_points[0]
    point = only(contin.continue_hopf(hopf, {"a": (0.19, 0.22), "s": (8.4, 8.9)}), "double_hopf")
    found = sorted(point.coefficients[name] for name in ("theta", "delta"))
    assert found == pytest.approx([1.06046270145, 3.7719384138], rel=1e-8)


def test_zero_hopf_matches_dde_biftool():
    equations = {"x": "y", "y": "-y/2 - x + x(t-tau) + mu + x(t-tau)^2 - y^2 - x^3"}
    fold = contin.continue_equilibrium(at(equations, [0.1, 0], mu=-0.01, tau=2.9), "mu", (-0.02, 0.01)).folds[
        0
    ]
    point = only(contin.continue_fold(fold, {"mu": (-0.02, 0.01), "tau": (2.8, 3)}), "zero_hopf")
    found = point.coefficients["s"], point.coefficients["theta"]
    assert found == pytest.approx([-0.046602870398025, 1.2342640854556], rel=1e-8)
    assert "A torus curve starts here" in point.meaning


def test_a_fold_in_the_origin_keeps_its_bogdanov_takens_point():
    """x″ + x‴ = x² gives x″ = x² - 2xx′ on the centre manifold."""
    eq = at({"x": "y", "y": "z", "z": "a + x^2 - b*y - z"}, [-0.3, 0, 0], a=-0.09, b=0.9)
    fold = contin.continue_equilibrium(eq, "a", (-1, 0.1)).folds[0]
    point = only(contin.continue_fold(fold, {"a": (-1, 0.1), "b": (-0.3, 1.2)}), "bogdanov_takens")
    assert point.coefficients == pytest.approx({"a2": 1, "b2": -2})


def test_models_in_normal_form_give_their_own_coefficients():
    found, meaning = at_origin("bogdanov_takens", {"x": "y", "y": "2*x^2 - 3*x*y + 5*y^2"})
    assert found == pytest.approx({"a2": 2, "b2": -3}) and "birth to stable" in meaning
    found, meaning = at_origin("cusp", {"x": "x*y + 3*x^3", "y": "x^2 - y"})
    assert found == pytest.approx({"cubic": 4}) and "only the middle" in meaning

    # With ‖q‖ = 1, x² + y² = 2|z|².
    def turning(x, y, omega, growth):
        return {x: f"({growth})*{x} - {omega}*{y}", y: f"({growth})*{y} + {omega}*{x}"}

    first, second = "(x^2 + y^2)", "(u^2 + v^2)"
    found, meaning = at_origin("zero_hopf", {"u": f"2*u^2 + 3*{first}", **turning("x", "y", 1, "5*u")}, [1])
    assert found == pytest.approx({"g200": 2, "g011": 6, "g110": 5, "s": 12, "theta": 2.5})
    assert "no torus" in meaning
    rivals = turning("x", "y", 1, f"-{first} - 4*{second}") | turning(
        "u", "v", 1.7, f"-3*{first} - 2*{second}"
    )
    found, meaning = at_origin("double_hopf", rivals, [1, 1.7])
    assert found == pytest.approx(
        {"g2100": -2, "g1011": -8, "g1110": -6, "g0021": -4, "theta": 2, "delta": 3}
    )
    assert "both orbits are stable" in meaning
    resonant = turning("x", "y", 1, f"-{first}") | turning("u", "v", 2, f"-{second}")
    assert "1:2 resonance" in at_origin("double_hopf", resonant, [1, 2])[1]
    even = turning("x", "y", 1, f"-{first} - 3*{second}") | turning("u", "v", 1.7, f"-{first}/3 - {second}")
    assert "theta·delta is 1" in at_origin("double_hopf", even, [1, 1.7])[1]


@pytest.mark.parametrize(("unfolded", "start", "words"), [("m", -0.3, "A torus"), ("m*u", 0, "no torus")])
def test_a_branch_point_has_no_torus_where_a_fold_has_one(unfolded, start, words):
    """The orbits have u = -b, and a torus needs u = -m/2 and so x² + y² = -m²/4 if the origin stays."""
    equations = {"u": f"{unfolded} + u^2 - x^2 - y^2", "x": "(b + u)*x - y", "y": "(b + u)*y + x"}
    branch = contin.continue_equilibrium(at(equations, [start, 0, 0], m=-0.09, b=-0.1), "b", (-0.5, 0.5))
    curve = contin.continue_hopf(branch.hopf_points[0], {"m": (-0.2, 0.2), "b": (-0.5, 0.5)})
    assert words in only(curve, "zero_hopf").meaning


def test_a_symmetry_makes_the_point_degenerate():
    found, meaning = at_origin("bogdanov_takens", {"x": "x - tanh(x(t-1))"})
    assert found == {"a2": 0, "b2": 0} and "a2 and b2 are zero" in meaning


def test_bogdanov_takens_on_the_level_set_of_a_total():
    """Against the same model with the total solved for, and its integral as Gauss's sum."""

    def flow(state):
        return state + state**2 / 2

    def equation(x, delayed, held, k):
        return k * (x - delayed) + held - 2 * x + x * held + x**2

    nodes, weights = np.polynomial.legendre.leggauss(4)
    window = sum(w * flow(y(0, t - 1 - s)) for s, w in zip(nodes, weights, strict=True))
    k = 3  # Δ′(0) = 1 - k + ∫s ds over (0, 2)
    reduced = contin.Model([equation(y(0), y(0, t - 1), window, k)])
    full = contin.Model([equation(y(0), y(0, t - 1), y(1), k), flow(y(0)) - flow(y(0, t - 2))])
    expected = codim2.bogdanov_takens(LevelSet(internals(reduced)[1], np.zeros(1), np.zeros(0)))
    found = codim2.bogdanov_takens(
        LevelSet(internals(full)[1], np.zeros(2), np.zeros(0), np.array([[0, 1.0]]))
    )
    share = 1 / math.sqrt(5)  # of x in q0 = (1, 2)
    assert found == pytest.approx({name: value * share for name, value in expected.items()}, rel=1e-9)
