import json
import pickle

import numpy as np
import pytest
from reference import CASES, model_of

import contin
from contin.branches.diagram.grow import bifurcation_diagram
from contin.errors import ContinWarning
from contin.plot import diagrams

SIRS = model_of(CASES["liu_xu case 2"])


def model(equations, **parameters):
    return contin.Model.from_equations(equations, parameters)


def kinds_and_values(diagram):
    return [point.kind for point in diagram.special_points], [point.value for point in diagram.special_points]


@pytest.mark.parametrize("unit", [1, 1e8])
def test_backward_bifurcation(unit):
    scaled = SIRS.with_parameters(A=1.5 * unit, c=0.8 * unit, b=unit)
    diagram = bifurcation_diagram(scaled, "beta", (0, 0.02 / unit), infected=["I"])
    assert (diagram.direction, len(diagram.branches), diagram.complete) == ("backward", 2, True)
    assert [point.value * unit for point in diagram.folds] == pytest.approx([0.00562263582349], rel=1e-9)
    assert [point.value * unit for point in diagram.branch_points] == pytest.approx([0.92 / 75], rel=1e-9)
    assert diagram.r0_at(diagram.branch_points[0].value) == pytest.approx(1)
    assert diagram.to_arrays()["I"].min() > -1e-6 * unit


def test_forward_bifurcation_whichever_way_r0_runs():
    mild = SIRS.with_parameters(b=100, beta=0.01)
    for name, interval, threshold in [("beta", (0, 0.01), 0.128 / 75), ("v", (0.1, 2), 0.722)]:
        diagram = bifurcation_diagram(mild, name, interval)
        assert diagram.direction == "forward"
        assert kinds_and_values(diagram) == (["branch_point"], pytest.approx([threshold]))


def test_a_branch_between_the_sections_is_reached_by_switching():
    diagram = bifurcation_diagram(model({"x": "x*(0.0004 - (p - 0.45)^2 - x)"}, p=0), "p", (0, 1))
    assert kinds_and_values(diagram) == (["branch_point"] * 2, pytest.approx([0.43, 0.47]))
    assert [each["x"] for each in diagram.branches[1].equilibria_at(0.45)] == pytest.approx([0.0004])


def test_a_pitchfork_and_an_island():
    equations = {"x": "x*(p - x^2)*((x - 3)^2 + p^2 - 0.25)"}
    diagram = bifurcation_diagram(model(equations, p=0), "p", (-1, 1), bounds=(-5, 5))
    assert len(diagram.branches) == 3
    assert kinds_and_values(diagram) == (
        ["fold", "branch_point", "fold"],
        pytest.approx([-0.5, 0, 0.5], abs=1e-7),
    )


def test_hopf_points_and_a_searched_model():
    diagram = bifurcation_diagram(
        model({"N": "p*N(t-tau)*exp(-N(t-tau)) - N"}, p=1, tau=3 * np.pi / 4), "p", (0.5, 15)
    )
    # The slope at N = log p is 1 - log p, and λ = i is a root when that is -√2.
    positive = [point.value for point in diagram.hopf_points if point.equilibrium.positive]
    assert positive == pytest.approx([np.exp(1 + 2**0.5)])
    assert [point.value for point in diagram.branch_points] == pytest.approx([1])
    assert diagram.direction == "forward"
    assert "search" in repr(diagram)


def test_r0_is_that_of_the_inhabited_disease_free_state():
    logistic = model({"S": "S*(1 - S/4) - b*S*I", "I": "b*S*I - I"}, b=0)
    diagram = bifurcation_diagram(logistic, "b", (0, 1), infected=["I"])
    assert (len(diagram.branches), diagram.r0_at(0.5)) == (3, pytest.approx(2))


def test_a_conserved_total():
    sis = model({"S": "I - b*S*I", "I": "b*S*I - I"}, b=1)
    diagram = bifurcation_diagram(sis, "b", (0, 0.01), infected=["I"], guess=[500, 0])
    assert (diagram.direction, diagram.r0_at(0.01)) == ("forward", pytest.approx(5))
    assert diagram.branch_points[0].value == pytest.approx(1 / 500)


def test_no_equilibrium_and_a_continuum():
    assert bifurcation_diagram(model({"x": "p + x^2"}, p=1), "p", (1, 2)).branches == []
    with pytest.warns(ContinWarning, match="not isolated"):
        assert not bifurcation_diagram(model({"S": "-b*S*I", "I": "b*S*I - I"}, b=1), "b", (1, 3)).complete


def test_figure_and_export():
    diagram = pickle.loads(pickle.dumps(bifurcation_diagram(SIRS, "beta", (0.002, 0.02), infected=["I"])))
    assert json.loads(diagram.to_json())["direction"] == "backward"
    ax = diagrams.diagram(diagram, against="R0")
    marks = {line.get_label(): line.get_xydata()[0] for line in ax.lines}
    assert marks["branch point"] == pytest.approx([1, 0])
    assert marks["fold"] == pytest.approx([0.00562263582349 * 75 / 0.92, 3.84327], rel=1e-5)
    with pytest.raises(contin.InputError):
        diagrams.diagram(diagram, against="d")


@pytest.mark.parametrize(
    "changes",
    [
        {"parameter": "bta"},
        {"interval": (1, 0)},
        {"infected": ["X"]},
        {"parameter": "tau1", "interval": (-1, 1)},
    ],
)
def test_bad_arguments(changes):
    with pytest.raises(contin.InputError):
        bifurcation_diagram(**{"model": SIRS, "parameter": "beta", "interval": (0, 1), **changes})
