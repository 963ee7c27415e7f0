import matplotlib.pyplot as plt
import numpy as np
import pytest
from pytest import approx

import contin
from contin.plot import cycles
from contin.simulation.attractors.sweep import orbit_diagram

# The orbits are circles with m = r⁴ - r²: unstable below r² = 1/2, and stable above.
GROWTH = "(m + (x^2 + y^2) - (x^2 + y^2)^2)"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def equilibria():
    model = contin.Model.from_equations(
        {"x": f"{GROWTH}*x - y", "y": f"{GROWTH}*y + x"}, parameters={"m": -1}
    )
    return contin.continue_equilibrium(contin.find_equilibrium(model, [0, 0]), "m", (-1, 1))


@pytest.fixture(scope="module")
def orbits(equilibria):
    return contin.continue_orbits(equilibria.hopf_points[0], (-1, 1))


def drawn(ax, label):
    return np.vstack([line.get_xydata() for line in ax.lines if line.get_label() == label]).T


def test_the_diagram_is_solid_only_where_stable(equilibria, orbits):
    simulated = orbit_diagram(orbits.model, "m", [0.5], [1, 0])
    ax = cycles.orbits(orbits, equilibria=equilibria, simulated=simulated)
    for label, side in (("stable orbits", 1), ("unstable orbits", -1)):
        m, r = drawn(ax, label)
        assert m == approx(r**4 - r**2, abs=1e-3) and r.min() < 0 < r.max()
        assert (side * (r**2 - 0.5) > -1e-6).all()
    assert {line.get_label() for line in ax.lines if line.get_linestyle() == "-"} >= {
        "stable",
        "stable orbits",
    }
    assert "unstable orbits" not in {line.get_label() for line in ax.lines if line.get_linestyle() == "-"}
    assert drawn(ax, "fold")[0] == approx(-0.25)


def test_periods_profile_and_multipliers(orbits):
    assert drawn(cycles.periods([orbits]), "stable orbits")[1] == approx(2 * np.pi)
    inner, _ = orbits.at(-0.09)
    assert cycles.profile(inner, "y").lines[0].get_ydata().max() == approx(0.1**0.5, rel=1e-3)
    _, given = plt.subplots()
    assert cycles.multipliers(inner, given) is given
    assert drawn(given, "outside")[0] == approx([np.exp(2 * np.pi * 0.2 * 0.8)])


def test_wrong_results_are_refused(equilibria, orbits):
    for call in (
        lambda: cycles.orbits(equilibria),
        lambda: cycles.orbits(orbits, "z"),
        lambda: cycles.orbits(orbits, equilibria=orbits),
        lambda: cycles.profile(orbits.at(0.5)),
    ):
        with pytest.raises(contin.InputError):
            call()


def test_the_diagram_marks_where_a_hidden_state_turns_negative():
    growth = "(m - (x - 0.5)^2 - y^2)"  # circles of radius √m about x = 0.5
    rates = {"x": f"{growth}*(x - 0.5) - y", "y": f"{growth}*y + x - 0.5"}
    rest = contin.find_equilibrium(contin.Model.from_equations(rates, parameters={"m": -1}), [0.5, 0])
    branch = contin.continue_orbits(contin.continue_equilibrium(rest, "m", (-1, 1)).hopf_points[0], (-1, 1))
    m, y = drawn(cycles.orbits(branch, "y"), "a state turns negative")
    assert (m, y) == (approx(0.25, abs=1e-2), approx([-0.5, 0.5], abs=1e-2))
