"""Carrying an equilibrium across parameters, against exact equilibria."""

import numpy as np
import pytest

import contin
from contin.equilibria.carry import carry
from contin.equilibria.space import ParameterSpace


def carried(equations, value, guess, targets):
    start = contin.find_equilibrium(contin.Model.from_equations(equations, {"p": value}), guess)
    space = ParameterSpace(start, {"p": (min(targets), max(targets))})
    with np.errstate(all="ignore"):
        return carry(space, np.tile(space.start, (len(targets), 1)), np.array(targets)[:, None])


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_it_stops_at_a_fold_in_any_units(unit):
    points, arrived = carried({"x": f"{unit}*(p - (x/{unit})^2)"}, 1, unit, [4.0, 0.01, -1.0])
    assert arrived.tolist() == [True, True, False]
    assert points[:2, 0] == pytest.approx([2 * unit, 0.1 * unit], rel=1e-12, abs=0)
    assert points[2, 1] == pytest.approx(0, abs=1e-6)


def test_it_passes_straight_through_a_branch_point_and_can_end_on_one():
    points, arrived = carried({"x": "x*(p - x)"}, 1, 1, [2.0, 0.0, -1.0])
    assert arrived.all()
    assert points[:, 0] == pytest.approx([2, 0, -1], abs=1e-9)


def test_a_zero_state_has_a_size_even_at_a_branch_point():
    start = contin.find_equilibrium(contin.Model.from_equations({"x": "x*(p - x/1e6)"}, {"p": 1e-17}), 0)
    assert 1e3 < ParameterSpace(start, {"p": (0, 1)}).sizes[0] < 1e7
