import math

import pytest

import contin
from contin.simulation.period import last_period

# On the unit circle (x, y) turns at the rate w, and z follows its second harmonic with a little of the first.
CIRCLE = {
    "x": "w*(x*(1 - x^2 - y^2) - y)",
    "y": "w*(y*(1 - x^2 - y^2) + x)",
    "z": "w*(unit*(x*y + 0.05*x) - z)",
}


@pytest.mark.parametrize(("rate", "unit"), [(1, 1), (1e-6, 1e9), (1e5, 1e-9)])
def test_both_users_find_the_whole_period_in_any_units(rate, unit):
    model = contin.Model.from_equations(CIRCLE, {"w": rate, "unit": unit})
    period = pytest.approx(2 * math.pi / rate, rel=1e-5)
    assert last_period(contin.simulate(model, [3, 0, 0], 60 / rate)) == period
    assert contin.settle(model, [3, 0, 0]).period == period


def test_a_run_with_no_oscillation_has_no_period():
    with pytest.raises(contin.InputError, match="two periods"):
        last_period(contin.simulate(contin.Model.from_equations({"x": "1 - x"}), [2], 100))
