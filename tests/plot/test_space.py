"""Figures of models with diffusion."""

import numpy as np
import pytest
from spatial_models import brusselator, logistic

import contin


def test_the_dispersion_relation_is_the_rightmost_eigenvalue_of_each_mode():
    ax = contin.plot.dispersion(brusselator(b=3.2), highest_mode=8)
    modes, reals = max(ax.lines, key=lambda line: len(line.get_xdata())).get_data()
    matrices = np.array([[2.2, 4], [-3.2, -4]]) - (modes[:, None, None] * np.pi / 10) ** 2 * np.diag([1, 8])
    assert reals == pytest.approx(np.linalg.eigvals(matrices).real.max(axis=1), abs=1e-7)
    with pytest.raises(contin.InputError, match="needs a model with diffusion"):
        contin.plot.dispersion(contin.find_equilibrium(contin.load_model("hutchinson")))


def test_a_run_is_drawn_with_time_across_and_position_up():
    run = contin.simulate(logistic(), ["1 + cos(x)/9"], 1, rtol=1e-5)
    image = np.asarray(contin.plot.space_time(run).images[0].get_array())
    assert image[:, 0] == pytest.approx(1 + np.cos(run.x) / 9, abs=1e-6)
    assert contin.plot.profile(run).lines[0].get_ydata() == pytest.approx(image[:, -1])
    assert contin.plot.space_time(run, surface=True).name == "3d"
