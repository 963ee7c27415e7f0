import math
import pickle

import numpy as np
import pytest

import contin
from contin.study.formula import check_formula

LOGISTIC = contin.load_model("hutchinson")
RANGE = {"tau": (0, 4)}


def test_a_right_formula_as_text_and_as_a_function():
    text = check_formula(LOGISTIC, "threshold", "q/r", definitions={"q": "pi/2"}, vary=RANGE, samples=10)
    function = check_formula(
        LOGISTIC, "threshold", lambda frequency: math.pi / 2 / frequency, vary=RANGE, samples=10
    )
    assert text.verdict == function.verdict == "agrees"
    assert text.computed == pytest.approx(math.pi / 2 / text.parameters["r"], rel=1e-10)
    assert len(set(text.parameters["r"])) == 11
    assert (function.parameters["r"] == text.parameters["r"]).all()
    assert repr(pickle.loads(pickle.dumps(text))) == repr(text)


def test_a_formula_that_is_right_only_by_luck():
    check = check_formula(LOGISTIC, "frequency", lambda **p: p["r"] ** 2, vary=RANGE, samples=10)
    assert check.verdict == "differs"
    assert check.fails.tolist() == [False] + [True] * 10


def test_arccos_fails_just_where_the_sine_is_negative():
    # At λ = iω, sin ωτ = cω/k: the arccos formula needs c > 0, that is a > b.
    equations = {"x": "v", "v": "-(a - b)*v - k*x(t - tau)"}
    model = contin.Model.from_equations(equations, {"a": 1.1, "b": 1, "k": 1, "tau": 0}, guess=[0, 0])
    check = check_formula(
        model, "threshold", "acos(frequency^2/k)/frequency", vary={"tau": (0, 9)}, samples=25
    )
    assert check.verdict == "differs"
    assert 0 < check.fails.sum() < 25
    assert (check.fails == (check.parameters["a"] < check.parameters["b"])).all()


def test_sets_with_no_such_equilibrium_are_left_out():
    model = contin.Model.from_equations({"I": "b*I*(1 - I) - g*I"}, {"b": 1.1e-9, "g": 1e-9})
    check = check_formula(model, "I", "1 - g/b")
    assert check.verdict == "agrees"
    assert (np.isnan(check.computed) == (check.parameters["b"] < check.parameters["g"])).all()
    assert "had no such" in check.reason


def test_reproduction_number_with_a_survival_factor():
    model = contin.load_model("seir_two_delays")
    formula = "beta*S*exp(-d2*tau2)/(d3 + d + gamma + c/b)"
    assert check_formula(model, "R0", formula, infected=["I"], samples=10).verdict == "agrees"
    assert (
        check_formula(model, "R0", formula.replace("d2", "d1"), infected=["I"], samples=0).verdict
        == "differs"
    )


@pytest.mark.parametrize(
    "formula", ["sqrt(-r)", lambda r: math.sqrt(-r), lambda r: (-r) ** 0.5, lambda r: 1 / (r - r)]
)
def test_a_formula_with_no_real_value_differs(formula):
    check = check_formula(LOGISTIC, "N", formula, samples=2)
    assert check.verdict == "differs"
    assert "no real value" in check.reason


def test_a_threshold_in_a_rate():
    model = LOGISTIC.with_parameters(tau=1)
    assert (
        check_formula(model, "threshold", "pi/(2*tau)", vary={"r": (0.5, 3)}, samples=3).verdict == "agrees"
    )


def test_no_threshold_in_the_range():
    with pytest.warns(contin.ContinWarning, match="no Hopf point"):
        assert (
            check_formula(LOGISTIC, "threshold", "1/r", vary={"tau": (0, 1)}, samples=2).verdict
            == "undecided"
        )


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("treshold", "r"), {}, "Did you mean 'threshold'"),
        (("threshold", "r"), {}, "vary="),
        (("R0", "r"), {}, "infected"),
        (("N", lambda rr: rr), {}, "Did you mean 'r'"),
        (("N", lambda r: [r, r]), {}, "one number"),
        (("N", 1.0), {}, "text or as a function"),
        (("N", "r"), {"spread": -1}, "spread"),
    ],
)
def test_bad_arguments(arguments, options, message):
    with pytest.raises(contin.InputError, match=message):
        check_formula(LOGISTIC, *arguments, **options)


def test_r0_by_another_count_of_generations_is_not_called_wrong():
    equations = {"H": "a*V*(1 - H) - g*H", "V": "b*H(t - 1)*(1 - V) - m*V"}
    model = contin.Model.from_equations(equations, {"a": 2, "b": 3, "g": 1, "m": 0.5})
    options = {"infected": ["H", "V"], "samples": 5}
    assert check_formula(model, "R0", "sqrt(a*b/(g*m))", **options).verdict == "agrees"
    assert check_formula(model, "R0", "a*b/g", **options).verdict == "differs"
    with pytest.warns(contin.ContinWarning, match=r"equals R0\^2"):
        assert check_formula(model, "R0", "a*b/(g*m)", **options).verdict == "undecided"
