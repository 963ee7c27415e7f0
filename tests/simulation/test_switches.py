import numpy as np
import pytest

import contin
from contin.model.model import internals
from contin.simulation.breaks import switching_times

GRAZING = contin.Model.from_equations(
    {"u": "v", "v": "-u", "x": "heav(u - a)", "z": "max(0, u - a)"}, {"a": 0.999999}
)


def test_brief_switches_at_the_crest_of_a_wave():
    half = np.arccos(0.999999)
    end = contin.simulate(GRAZING, [0, 1, 0, 0], 20 * np.pi).states[-1]
    assert end[2:] == pytest.approx([20 * half, 20 * (np.sin(half) - 0.999999 * half)], rel=0.01)


def test_a_touch_that_cannot_be_decided_is_reported():
    with pytest.warns(contin.ContinWarning, match="grazes a switch"):
        run = contin.simulate(GRAZING.with_parameters(a=1), [0, 1, 0, 0], 5)
    assert run.notes


def test_narrow_windows_in_a_state_or_a_delayed_one():
    rates = {"u": "1", "x": "heav(1e-6 - abs(u - 3))", "z": "heav(u(t-1) - 5)*heav(5.00001 - u(t-1))"}
    end = contin.simulate(contin.Model.from_equations(rates), [0, 0, 0], 100).states[-1]
    assert end[1:] == pytest.approx([2e-6, 1e-5], rel=1e-5)


def test_corners_in_explicit_time_are_break_points():
    system, _, parameters = internals(contin.Model.from_equations({"x": "max(2, t) + min(t, 7) - x"}))
    assert np.sort(switching_times(system, parameters, 10)) == pytest.approx([2, 7])


def test_a_switch_beside_a_history_with_many_jumps():
    # Each jump ends a batch of steps, after which the past that is no longer needed is freed.
    model = contin.Model.from_equations({"u": "0", "x": "u(t-2) + heav(u)"})
    run = contin.simulate(model, {"u": "1 + floor(-8*t)", "x": 0}, 2)
    assert run["x"][-1] == pytest.approx(sum(range(1, 17)) / 8 + 2)
