"""What the API page promises of every result, on one result of each public analysis."""

import csv
import io
import json
import pickle
from functools import cache

import numpy as np
import pytest

import contin

BOX = {"beta": (0.9, 1.1), "tau": (1, 4)}
HISTORY = [0.3, 0.1]


@cache
def model():
    equations = {"S": "r*S*(1 - S) - beta*S*I(t - tau)", "I": "beta*S*I(t - tau) - mu*I"}
    return contin.Model.from_equations(equations, {"r": 0.1, "beta": 1, "mu": 0.2, "tau": 1})


@cache
def equilibrium():
    return contin.find_equilibrium(model(), HISTORY)


@cache
def branch():
    return contin.continue_equilibrium(equilibrium(), "tau", (0, 4))


def hopf():
    return branch().hopf_points[0]


@cache
def orbits():
    return contin.continue_orbits(hopf(), (2, 2.2))


RESULTS = {
    "equilibrium": equilibrium,
    "equilibria": lambda: contin.find_equilibria(model()),
    "diagram": lambda: contin.bifurcation_diagram(model(), "beta", (0.1, 1), infected=["I"]),
    "R0": lambda: contin.reproduction_number(model(), infected=["I"]),
    "spectrum": lambda: contin.characteristic_roots(equilibrium()),
    "characteristic equation": lambda: contin.characteristic_equation(equilibrium()),
    "critical delays": lambda: contin.critical_delays(equilibrium(), "tau", up_to=4),
    "no critical delay": lambda: contin.critical_delays(equilibrium(), "tau", up_to=1),
    "branch": branch,
    "root paths": lambda: branch().root_paths,
    "Hopf point": hopf,
    "Hassard": lambda: hopf().hassard(),
    "sensitivity": lambda: contin.sensitivity(hopf()),
    "curve": lambda: contin.continue_hopf(hopf(), BOX),
    "chart": lambda: contin.stability_chart(equilibrium(), BOX),
    "empty chart": lambda: contin.stability_chart(equilibrium(), {**BOX, "tau": (0, 1)}),
    "map": lambda: contin.stability_map(equilibrium(), {"beta": [0.9, 1], "tau": [1, 2, 3]}),
    "orbits": orbits,
    "orbit": lambda: orbits().at(2.15)[0],
    "run": lambda: contin.simulate(model(), HISTORY, 50),
    "growth": lambda: contin.growth_rate(equilibrium()),
    "attractor": lambda: contin.settle(model(), HISTORY),
    "long run": lambda: contin.long_run(model(), runs=2),
    "formula": lambda: contin.check_formula(equilibrium(), "S", "mu/beta", samples=2),
}


@pytest.mark.parametrize("name", RESULTS)
def test_it_prints_short_pickles_and_gives_its_numbers(name):
    result = RESULTS[name]()
    assert 0 < len(repr(result).splitlines()) < 30
    assert result._repr_html_().startswith("<")
    copy = pickle.loads(pickle.dumps(result))
    assert (repr(copy), copy.to_json()) == (repr(result), result.to_json())
    assert json.loads(result.to_json())["format_version"] == 1
    (length,) = {len(column) for column in result.to_arrays().values()}
    assert all(isinstance(column, np.ndarray) for column in result.to_arrays().values())
    header, *rows = csv.reader(io.StringIO(result.to_csv()))
    assert [len(row) for row in rows] == [len(header)] * length
