import matplotlib.pyplot as plt
import numpy as np
import pytest

import contin


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def equilibrium(equations, guess, **parameters):
    return contin.find_equilibrium(contin.Model.from_equations(equations, parameters), guess)


def legend_of(ax):
    ax.figure.canvas.draw()
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_spectrum_shows_every_root_by_its_side_and_multiplicity():
    twins = equilibrium({"x": "-x(t-2)", "z": "-z(t-2)"}, [0, 0])
    spectrum = contin.characteristic_roots(twins, min_real=-0.8)
    ax = contin.plot.spectrum(spectrum)
    stable, unstable = (line.get_xydata() @ [1, 1j] for line in ax.lines if line.get_linestyle() == "None")
    assert [*unstable, *stable] == list(spectrum)
    assert len(unstable) == 4
    assert [text.get_text() for text in ax.texts] == ["2"] * 4


def test_the_map_has_the_first_parameter_across_and_marks_what_is_missing():
    start = equilibrium({"x": "p - (x + 1)*(x(t-tau) + 1)^2"}, [0], p=1, tau=1)
    grid = contin.stability_map(start, {"p": [3, 2, 0.5, -1], "tau": [0, 1, 4]})
    ax = contin.plot.stability_map(grid)
    assert ax.get_xlim() == (-1, 3)
    assert np.array_equal(ax.collections[0].get_array().filled(np.nan), grid.abscissa[::-1].T, equal_nan=True)
    assert set(legend_of(ax)) == {"edge of stability", "no equilibrium", "a state is negative"}


def test_a_single_cell_on_the_users_axes():
    grid = contin.stability_map(equilibrium({"x": "-r*x(t-tau)"}, [0], r=1, tau=1), {"r": [1], "tau": [1]})
    ax = plt.subplots()[1]
    assert contin.plot.stability_map(grid, ax, quantity="frequency") is ax
    assert ax.collections[0].get_array().item() == grid.frequency.item()
    with pytest.raises(contin.InputError, match="frequency"):
        contin.plot.stability_map(grid, quantity="frequncy")
    with pytest.raises(contin.InputError, match="characteristic_roots"):
        contin.plot.spectrum(grid)
