import matplotlib.pyplot as plt
import numpy as np
import pytest
from reference import CASES, equilibrium_of

import contin
from contin.plot import charts


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def chart():
    return contin.stability_chart(equilibrium_of(CASES["liu_xu case 2"]), {"tau1": (0, 8), "tau2": (0, 8)})


def labels(ax):
    return {text.get_text() for text in ax.get_legend().get_texts()}


def test_chart_shades_the_stable_region_and_thickens_its_border(chart):
    ax = charts.chart(chart)
    assert labels(ax) == {
        "stable",
        "supercritical Hopf",
        "subcritical Hopf",
        "double Hopf",
        "generalized Hopf",
        "unstable roots",
    }
    (patch,) = ax.patches
    assert patch.get_path().contains_points([(1, 1), (1, 4), (5, 1)]).tolist() == [True, False, False]
    assert sorted(text.get_text() for text in ax.texts) == ["2", "2", "4"]
    lines = [line for line in ax.lines if line.get_linestyle() != "None"]
    thickest = max(line.get_linewidth() for line in lines)
    for line in lines:
        is_on_border = (line.get_xydata().max(axis=0) < [3.72, 3.27]).all()
        assert (line.get_linewidth() == thickest) == is_on_border


def test_curve_changes_style_at_generalized_hopf_points(chart):
    ax = charts.curve(chart.curves[0])
    starts = [line.get_xdata()[0] for line in ax.lines if line.get_label() == "supercritical Hopf"]
    assert starts == pytest.approx([1.156621772648, 2.679686959313, 4.967869050486])


def test_chart_over_a_map(chart):
    axis = np.linspace(0, 8, 5)
    ax = charts.chart(chart, over=contin.stability_map(chart.equilibrium, {"tau1": axis, "tau2": axis}))
    assert len(ax.collections) == 1 and "stable" not in labels(ax)
    with pytest.raises(contin.InputError, match="in that order"):
        charts.chart(chart, over=contin.stability_map(chart.equilibrium, {"tau2": axis, "tau1": axis}))


def test_wrong_result(chart):
    with pytest.raises(contin.InputError, match="continue_hopf"):
        charts.curve(chart)
    with pytest.raises(contin.InputError, match="stability_chart"):
        charts.chart(chart.curves[0])
