"""Charts with orbits, on models whose orbits are circles."""

import json
from functools import cache

import numpy as np
import pytest

import contin
from contin.cli import main

R = "(x^2 + y^2)"


def at_rest(growth, parameters, **others):
    equations = {"x": f"x*{growth} - y", "y": f"y*{growth} + x", **others}
    return contin.find_equilibrium(contin.Model.from_equations(equations, parameters), [0] * len(equations))


@cache
def bautin():
    """Stable circles exist for p > -b²/4, and rest is stable for p < 0."""
    rest = at_rest(f"(p + b*{R} - {R}^2)", {"p": -1, "b": 0})
    return contin.stability_chart(rest, {"p": (-0.5, 0.1), "b": (-0.2, 1)}, orbits=True)


def test_coexistence_lies_between_the_fold_curve_and_the_hopf_curve():
    chart = bautin()
    (curve,), (part,) = chart.orbit_curves, chart.coexistence
    assert curve["p"] == pytest.approx(-(curve["b"] ** 2) / 4, abs=1e-7) and not chart.orbit_doubts
    assert part.area == pytest.approx(1 / 12 / (0.6 * 1.2), rel=1e-3) and part.orbit.stable
    assert [chart.coexists(p=p, b=0.8) for p in (-0.17, -0.15, 0.05)] == [False, True, False]
    assert "may be missing" in str(chart) and "orbit_fold" in chart.to_csv()


def test_the_figure_and_the_file_keep_the_orbits(tmp_path):
    bautin().to_json(tmp_path / "chart.json")
    chart = contin.load_result(tmp_path / "chart.json", live=True)
    assert chart.orbit_curves[0].at(b=0.5)[0].value == pytest.approx(-1 / 16, abs=1e-9)
    ax = contin.plot.chart(chart)
    assert {"fold of orbits", "stable orbit too"} <= {text.get_text() for text in ax.get_legend().get_texts()}
    assert "may exist" in ax.get_title("left")
    contin.plot.save(ax, tmp_path / "chart.png")
    contin.plot.save(contin.plot.curve(chart.orbit_curves[0]), tmp_path / "curve.png")


def test_curves_that_no_point_in_the_box_emits_bound_the_shading():
    """The circles lose their stability to u and v where r² = b + 0.3, and so p = -0.3·(b + 0.3)."""
    other = f"({R} - b - 0.3)"
    turning = {"u": f"u*{other} - 0.4*v", "v": f"v*{other} + 0.4*u"}
    rest = at_rest(f"(p + (b + 0.6)*{R} - {R}^2)", {"p": -1, "b": 0.5}, **turning)
    chart = contin.stability_chart(rest, {"p": (-0.5, 0.05), "b": (0.4, 0.5)}, orbits=True)
    curves = {curve.kind: curve for curve in chart.orbit_curves}
    assert curves["torus"]["p"] == pytest.approx(-0.3 * (curves["torus"]["b"] + 0.3), abs=1e-7)
    assert curves["fold"]["p"] == pytest.approx(-((curves["fold"]["b"] + 0.6) ** 2) / 4, abs=1e-7)
    assert [chart.coexists(p=p, b=0.45) for p in (-0.3, -0.25, -0.2)] == [False, True, False]


def test_nothing_is_shaded_up_to_a_border_that_was_not_traced():
    """The circles get an equilibrium on them once r = 1/b, where their period diverges."""
    growth, speed = f"(p + {R} - {R}^2)", "(1 - b*x)"
    equations = {"x": f"x*{growth} - y*{speed}", "y": f"y*{growth} + x*{speed}"}
    rest = contin.find_equilibrium(contin.Model.from_equations(equations, {"p": -1, "b": 1.1}), [0, 0])
    with pytest.warns(contin.ContinWarning, match="homoclinic"):
        chart = contin.stability_chart(rest, {"p": (-0.3, 0.02), "b": (1.1, 1.15)}, orbits=True)
    assert chart.coexistence and not chart.coexists(p=-0.05, b=1.12)
    for part in chart.coexistence:
        p, b = np.vstack(part.outline).T
        assert ((0.5 + np.sqrt(np.maximum(0.25 + p, 0))) * b**2 < 1 + 1e-4).all()


def test_a_bogdanov_takens_point_adds_its_homoclinic_curve():
    """The value is from shooting."""
    model = contin.Model.from_equations({"x": "y", "y": "b1 + b2*x + x^2 - x*y"}, {"b1": -0.01, "b2": -0.1})
    chart = contin.stability_chart(
        contin.find_equilibrium(model, [-0.1, 0]), {"b2": (-0.12, 0.02), "b1": (-0.005, 0.005)}, orbits=True
    )
    (curve,) = chart.homoclinic_curves
    assert np.interp(-0.1, *curve._outline.T) == pytest.approx(-0.0023714546121, abs=1e-6)
    assert not chart.coexistence and "homoclinic" in chart.to_csv()
    for ax in (contin.plot.chart(chart), contin.plot.curve(curve)):
        assert "homoclinic" in ax.get_legend_handles_labels()[1]


def test_a_chart_without_orbits_says_so():
    chart = contin.stability_chart(bautin().equilibrium, bautin().box)
    assert not chart.orbit_curves and "may be missing" not in str(chart)
    with pytest.raises(contin.InputError, match="orbits=True"):
        chart.coexists(p=-0.1, b=0.8)


def test_the_command_line_adds_them(tmp_path, capsys):
    growth = f"(p + b*{R} - {R}^2)"
    path = tmp_path / "model.toml"
    path.write_text(
        f'parameters = {{ p = -1, b = 0 }}\n[equations]\nx = "x*{growth} - y"\ny = "y*{growth} + x"\n'
    )
    main(
        [
            "analyze",
            str(path),
            "--guess",
            "0,0",
            "--vary",
            "p=-0.1:0.02",
            "--vary",
            "b=0.4:0.5",
            "--orbits",
            "--json",
        ]
    )
    assert [curve["kind"] for curve in json.loads(capsys.readouterr().out)["chart"]["orbit_curves"]] == [
        "fold"
    ]
