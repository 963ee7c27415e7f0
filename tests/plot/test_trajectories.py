import matplotlib.pyplot as plt
import pytest

import contin
from contin.plot import controls, trajectories
from contin.simulation.attractors.long_run import long_run
from contin.simulation.attractors.sweep import orbit_diagram

MODEL = contin.load_model("sir_logistic")


@pytest.fixture(autouse=True)
def drawn_and_closed():
    yield
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")


def test_time_series_and_portraits():
    run = contin.simulate(MODEL.with_parameters(tau=2), None, 50)
    assert (trajectories.time_series(run).lines[1].get_ydata() == run["I"]).all()
    assert trajectories.phase_portrait(run).get_zlabel() == "$R$"
    assert (trajectories.phase_portrait([run, run], ["S", "R"]).lines[3].get_ydata() == run["R"]).all()
    assert (trajectories.phase_portrait(run, ["I"]).lines[0].get_ydata() == run(run.t - 2)[:, 1]).all()
    with pytest.raises(contin.InputError, match="Trajectory"):
        trajectories.time_series(MODEL)


def test_orbit_diagram_and_long_run():
    diagram = orbit_diagram(MODEL, "tau", [0, 0.5], state="I")
    assert (trajectories.orbit_diagram(diagram).lines[1].get_xydata() == diagram.maxima).all()
    result = long_run(MODEL, runs=2)
    assert trajectories.long_run(result, "I").lines[0].get_ydata() == pytest.approx(
        [result.upper["I"]] * 4, rel=1e-4
    )


def test_control_and_states():
    best = contin.optimal_control(
        contin.Model.from_equations({"x": "u"}, {"u": 0}), {"u": (-1, 1)}, "x^2", 1, 2
    )
    assert (controls.control(best).lines[0].get_ydata() == best["u"]).all()
    with_control, without = controls.controlled_states(best).lines
    assert (with_control.get_ydata()[-1], without.get_ydata()[-1]) == pytest.approx((0, 1), abs=1e-4)
