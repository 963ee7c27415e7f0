import json
import math
import pickle

import numpy as np
import pytest
from reference import CASES, every_case, model_of

import contin
from contin.equilibria.search.multistart import MultiStart
from contin.equilibria.steady import SteadyEquations
from contin.errors import ContinWarning

SIRS = model_of(CASES["liu_xu case 2"])


def model(equations, **parameters):
    return contin.Model.from_equations(equations, parameters)


def states(found):
    return np.array([each.state for each in found])


def searched(model, low=0.0):
    size = len(model.states)
    with np.errstate(all="ignore"):
        return MultiStart(
            SteadyEquations(model, np.ones(size)), np.tile([low, np.inf], (size, 1)), np.ones(size)
        )


def assert_same_points(first, second):
    assert len(first) == len(second)
    for point in first:
        assert any(np.allclose(point, other, rtol=1e-7, atol=0) for other in second)


@pytest.mark.parametrize("unit", [1, 1e8, 1e-9])
def test_backward_bifurcation_has_three_equilibria_in_any_units(unit):
    scaled = SIRS.with_parameters(A=1.5 * unit, beta=0.01 / unit, c=0.8 * unit, b=unit)
    found = contin.find_equilibria(scaled)
    assert (found.method, found.complete, found.isolated, len(found.positive)) == (
        "elimination",
        True,
        True,
        2,
    )
    assert [each["I"] / unit for each in found] == pytest.approx(
        [0, 0.317418668, 8.926171076], rel=2e-9, abs=0
    )
    assert_same_points(states(found), searched(scaled).isolated)


@every_case
def test_reference_equilibria_are_found(case):
    found = contin.find_equilibria(model_of(case))
    assert found.complete
    assert found[-1].state == pytest.approx(case["equilibrium"], rel=1e-10)


def test_either_side_of_a_fold():
    above = SIRS.with_parameters(beta=0.00562263582350)
    assert len(contin.find_equilibria(above)) == len(searched(above).isolated) == 3
    assert len(contin.find_equilibria(SIRS.with_parameters(beta=0.00562263582348))) == 1


def test_elimination_and_search_agree_on_random_models():
    random = np.random.default_rng(1)
    families = [
        {"x": "x*(a - x)*(x - b/4) - c*x*v/(1 + x)", "v": "v*(d*x/(1 + x) - 0.3 - v/9)"},
        {
            "S": "a - b*S*I/(S + I + R) - S/9 + R/5",
            "I": "b*S*I/(S + I + R) - I/4 - c*I/(d + I)",
            "R": "c*I/(d + I) - R/3",
        },
        {"x": "4*a/(1 + v^3) - b*x", "v": "4*c/(1 + x(t-1)^2) - d*v"},
        {"x": "x*(a - x - b*v - w)", "v": "v*(1 - c*x - v - w/2)", "w": "w*(d - x/2 - 2*v - w)"},
    ]
    for equations in families:
        base = model(equations, a=1, b=1, c=1, d=1)
        for values in random.uniform(0.3, 2, (3, 4)):
            each = base.with_parameters(**dict(zip("abcd", values, strict=True)))
            found = contin.find_equilibria(each)
            assert found.complete
            assert_same_points(states(found), searched(each).isolated)


def test_solutions_that_share_coordinates():
    found = contin.find_equilibria(model({"x": "x^2 - 2", "v": "v^2 - 3", "w": "w^2 - 2"}), (-9, 9))
    assert found.complete
    assert len({tuple(np.sign(state)) for state in states(found)}) == 8
    assert np.abs(states(found)) == pytest.approx(np.tile(np.sqrt([2, 3, 2]), (8, 1)), rel=1e-15)


@pytest.mark.parametrize(
    ("equations", "expected"),
    [
        ({"x": "x*(1 - x) - x*v/(x + v)", "v": "v*(x/(x + v) - 0.5)"}, [[1, 0], [0.5, 0.5]]),
        ({"x": "(x^2 - 1)/(x - 1) - 2"}, []),
        ({"x": "x(t-1)^2*(1 - x)/x"}, [[1]]),
        ({"x": "-(x - 1)^3"}, [[1]]),
        ({"x": "1 - x/(1 + x)"}, []),
    ],
)
def test_zeros_of_denominators_and_repeated_roots(equations, expected):
    found = contin.find_equilibria(model(equations))
    assert (states(found).tolist(), found.complete) == (expected, True)
    assert "complete" in repr(found)


@pytest.mark.parametrize(
    ("equation", "expected"),
    [
        ("8*x(t-1)*exp(-x(t-1)/1e8) - x", [0, 1e8 * math.log(8)]),
        ("2*x(t-1)/(1 + x(t-1)^9.65) - x", [0, 1]),
        ("x*exp(-x)", [0]),
        ("1 - tanh(x)", []),
        ("x^900 - 1", [1]),
    ],
)
def test_other_equations_are_searched_and_say_so(equation, expected):
    found = contin.find_equilibria(model({"x": equation}), guess=[1])
    assert (found.method, found.complete) == ("search", False)
    assert [each["x"] for each in found] == pytest.approx(expected)
    assert "can miss" in repr(found)


def test_elimination_gives_up_on_a_large_system():
    equations = {}
    for i in range(10):
        force = f"{30 + i}/100*S{i}*(I{i} + I{(i + 1) % 10}/10)"
        equations |= {f"S{i}": f"1 - {force} - S{i}/10", f"I{i}": f"{force} - I{i}"}
    found = contin.find_equilibria(model(equations))
    assert (found.method, len(found), len(found.positive)) == ("search", 2, 1)
    assert "too large" in repr(found)


def test_a_sparse_model():
    ring = model({f"x{i}": f"x{i}*(1 - x{i}(t-1)) + x{(i + 1) % 80} - x{i}" for i in range(80)})
    assert states(contin.find_equilibria(ring)) == pytest.approx(np.outer([0, 1], np.ones(80)))


def test_bounds():
    sine = model({"x": "sin(x)"})
    for bounds in ((-7, 4), [(-7, 4)], {"x": (-7, 4)}, np.array([[-7, 4]])):
        assert states(contin.find_equilibria(sine, bounds))[:, 0] == pytest.approx(
            np.pi * np.array([0, -2, -1, 1])
        )
    assert len(contin.find_equilibria(SIRS, {"I": (1, math.inf)})) == 1
    assert len(contin.find_equilibria(SIRS, (-math.inf, math.inf))) == 3
    with pytest.warns(ContinWarning, match="still finding"):
        contin.find_equilibria(sine)


@pytest.mark.parametrize("bounds", [3, "ab", (1, 0), (0, math.nan), [(0, 1)], {"X": (0, 1)}, {"S": 1}, []])
def test_bad_bounds(bounds):
    with pytest.raises(contin.InputError):
        contin.find_equilibria(SIRS, bounds)


def test_a_conserved_total():
    sirs = model({"S": "-b*S*I + R(t-1)", "I": "b*S*I - I", "R": "I - R(t-1)"}, b=2e-8)
    found = contin.find_equilibria(sirs, guess=[1e8, 0, 0])
    assert (states(found).tolist(), found.complete) == ([[1e8, 0, 0], [5e7, 2.5e7, 2.5e7]], True)
    assert found[1].conserved.tolist() == [[1, 1, 1]]
    with pytest.warns(ContinWarning, match="total of 1"):
        assert not contin.find_equilibria(sirs).complete


@pytest.mark.parametrize(
    "equations",
    [
        {"S": "-2*S*I", "I": "2*S*I - I"},
        {"S": "-2*S*tanh(I)", "I": "2*S*tanh(I) - I"},
        {"x": "x*(x^2 + v^2 - 4)", "v": "v*(x^2 + v^2 - 4)"},
    ],
)
def test_a_continuum_is_said_to_be_one(equations):
    with pytest.warns(ContinWarning, match="not isolated"):
        found = contin.find_equilibria(model(equations))
    assert not found.isolated and not found.complete
    assert 1 <= len(found) <= 4


def test_pickle_and_export():
    found = pickle.loads(pickle.dumps(contin.find_equilibria(SIRS)))
    assert json.loads(found.to_json())["complete"] is True
    assert found.to_csv().splitlines()[:2] == ["S,I,R", "75.0,0.0,0.0"]
