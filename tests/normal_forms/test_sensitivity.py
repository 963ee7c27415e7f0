import json
import math
import pickle

import numpy as np
import pytest
from reference import CASES, equilibrium_of, model_of

import contin
from contin.errors import ContinWarning
from contin.normal_forms.points import hopf_point
from contin.normal_forms.sensitivity import sensitivity
from contin.plot import diagrams

SIRS = model_of(CASES["liu_xu case 2"])


def branch_of(equations, parameters, guess, name, interval):
    model = contin.Model.from_equations(equations, parameters)
    return contin.continue_equilibrium(contin.find_equilibrium(model, guess), name, interval)


def assert_matches_differences(point, threshold):
    found, model = sensitivity(point), point.equilibrium.model
    assert set(found.derivatives) == set(model.parameters) - {point.parameter}
    for name, derivative in found.derivatives.items():
        if value := model.parameters[name]:
            above, below = (
                threshold(model.with_parameters(**{name: value * (1 + h)})) for h in (1e-5, -1e-5)
            )
            assert derivative * value == pytest.approx(
                (above - below) / 2e-5, rel=1e-5, abs=1e-7 * point.value
            )


@pytest.mark.parametrize(("name", "up_to"), [("liu_xu case 5", 4), ("li_wang_chen d", 1)])
def test_hopf_point_matches_differences_of_the_closed_form(name, up_to):
    case = CASES[name]
    eq = equilibrium_of(case, **({"tau2": 0.01} if case["vary"] == "tau1" else {}))
    point = contin.continue_equilibrium(eq, case["vary"], (0, up_to)).hopf_points[0]

    def threshold(model):
        return contin.critical_delays(contin.find_equilibrium(model, eq), case["vary"], up_to=up_to)[0].value

    assert_matches_differences(point, threshold)


def test_hopf_point_in_a_rate_and_awkward_units():
    parameters = {"r": 1, "K": 1e8, "tau": 2}
    point = branch_of({"N": "r*N*(1 - N(t-tau)/K)"}, parameters, [1e8], "r", (0.1, 1)).hopf_points[0]
    assert sensitivity(point).elasticities == pytest.approx({"K": 0, "tau": -1}, abs=1e-10)


def test_fold_matches_differences():
    eq = contin.find_equilibria(SIRS)[-1]

    def fold(model):
        start = contin.find_equilibrium(model.with_parameters(beta=0.007), [30, 7, 1.3])
        return contin.continue_equilibrium(start, "beta", (0.005, 0.008)).folds[0]

    assert_matches_differences(fold(eq.model), lambda model: fold(model).value)


def test_branch_point_and_r0():
    # R0 = βA/(d(d + v + c/b)), and the branch point is where it is 1.
    free = contin.find_equilibria(SIRS)[0]
    point = contin.continue_equilibrium(free, "beta", (0.001, 0.05)).branch_points[0]
    expected = {
        "A": 1,
        "d": -1 - 2 / 92,
        "eta": 0,
        "v": -10 / 92,
        "c": -80 / 92,
        "b": 80 / 92,
        "tau1": 0,
        "tau2": 0,
    }
    assert sensitivity(point).elasticities == pytest.approx({k: -v for k, v in expected.items()}, abs=1e-8)
    found = sensitivity(contin.reproduction_number(SIRS, ["I"]))
    assert found.elasticities == pytest.approx({**expected, "beta": 1})
    assert json.loads(pickle.loads(pickle.dumps(found)).to_json())["quantity"] == "R0"
    widths = [bar.get_width() for bar in diagrams.sensitivity(found).patches]
    assert widths[0] == pytest.approx(-1 - 2 / 92)
    assert np.all(np.diff(np.abs(widths)) <= 0)


def test_imported_cases_destroy_a_branch_point():
    equations = {"S": "A - b*S*I - S", "I": "b*S*I - g*I + m"}
    branch = branch_of(equations, {"A": 1e8, "b": 1e-9, "g": 2, "m": 0}, [1e8, 0], "b", (1e-9, 1e-7))
    with pytest.warns(ContinWarning, match="no derivative by m"):
        found = sensitivity(branch.branch_points[0])
    assert found.derivatives == pytest.approx(
        {"A": -2e-16, "g": 1e-8, "m": math.nan}, nan_ok=True, abs=0, rel=1e-7
    )


def test_a_pitchfork_and_a_conserved_total():
    fork = branch_of({"x": "(p - a^2)*x - x^3"}, {"p": 0, "a": 3}, [0], "p", (0, 20)).branch_points[0]
    assert sensitivity(fork).derivatives == pytest.approx({"a": 6})
    sis = branch_of({"S": "g*I - b*S*I", "I": "b*S*I - g*I"}, {"b": 0.1, "g": 2}, [5, 0], "b", (0.1, 1))
    assert sensitivity(sis.branch_points[0]).derivatives == pytest.approx({"g": 1 / 5})


def test_refusals():
    model = contin.Model.from_equations({"x": "m^2*x - v", "v": "x"}, {"m": 0})
    with pytest.raises(contin.InputError, match="zero speed"):
        sensitivity(hopf_point(contin.find_equilibrium(model, [0, 0]), "m", 1, 0))
    with pytest.raises(contin.InputError, match="special point"):
        sensitivity(model)
