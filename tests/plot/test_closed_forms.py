import matplotlib.pyplot as plt
import numpy as np
import pytest
from reference import CASES, equilibrium_of, model_of

import contin
from contin.errors import InputError
from contin.plot.closed_forms import reproduction, sn_functions


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("name", ["li_wang_chen e", "stability switches", "liu_wang delta 0.3"])
def test_every_crossing_is_marked(name):
    case = CASES[name]
    ax = sn_functions(contin.critical_delays(equilibrium_of(case), case["vary"], case["interval"][1]))
    ax.figure.canvas.draw()
    marked = [x for line in ax.lines if line.get_label().startswith("roots") for x in line.get_xdata()]
    assert sorted(marked) == pytest.approx([hopf["value"] for hopf in case["hopf"]])


def test_curve_map_and_surface():
    number, rates = contin.reproduction_number(model_of(CASES["zhu example 1"]), "I"), np.linspace(0, 1, 9)
    np.testing.assert_allclose(reproduction(number.over({"beta1": rates})).lines[0].get_ydata(), 7.5 * rates)
    grid = number.over({"beta1": rates, "beta2": rates})
    threshold = reproduction(grid).collections[-1].get_paths()[0].vertices
    np.testing.assert_allclose(9 * threshold[:, 0] / (0.8 + threshold[:, 1]), 1, rtol=1e-2)
    assert reproduction(grid, surface=True).name == "3d"
    with pytest.raises(InputError, match="over"):
        reproduction(number)
