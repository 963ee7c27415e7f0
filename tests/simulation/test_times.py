"""The times that a run is cut at, and the reads that it takes."""

import numpy as np
import pytest

import contin
from contin.model.derivatives import Derivatives
from contin.model.model import internals
from contin.simulation.breaks import switching_times
from contin.simulation.pieces import Pieces


@pytest.mark.parametrize("unit", [1.0, 1e-200])
@pytest.mark.parametrize("other_root", [-1e9, -1.0, -1e-18, 1.5])
def test_a_parabola_rises_at_its_root(other_root, unit):
    times = np.array([0.0, 0.5, 1.0])
    heights = -np.sign(other_root) * unit * (times - 0.3) * (times - other_root)
    assert Pieces(times[::2], heights[:, None]).rises(0, 0.0) == pytest.approx([0.3], rel=1e-14)


@pytest.mark.parametrize(
    ("term", "exact"),
    [
        ("heav(t^2 - 2)", [2**0.5]),
        ("heav(sin(t - 0.1))", 0.1 + np.pi * np.arange(3)),
        ("sign(max(0, t - 1.2345))", [1.2345]),  # its switch rests at zero
        ("heav(floor(t/4.321) - 0.5)", [0, 4.321]),  # its switch jumps
    ],
)
def test_switches_in_time_are_located_to_rounding(term, exact):
    system, _, parameters = internals(contin.Model.from_equations({"x": f"{term} - x(t-1)"}))
    gaps = np.abs(switching_times(system, parameters, 7.0)[:, None] - exact)
    assert max(gaps.min(axis=0).max(), gaps.min(axis=1).max()) < 1e-14


def test_reads_of_another_kind_are_not_taken_for_point_delays(monkeypatch):
    class Window:
        lags, longest, window = np.array([0.0, 1.0]), 1.0, 1.0

    model = contin.Model.from_equations({"x": "-x(t-1)"})
    monkeypatch.setattr(Derivatives, "reads", lambda self, parameters: Window())
    with pytest.raises(contin.InputError, match="point delays"):
        contin.simulate(model, 1, 2)
