"""Curves of orbit bifurcations, and where orbits coexist with the equilibrium, drawn onto a chart's axes."""

from collections.abc import Collection, Sequence
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from contin.charts.chart import StabilityChart
from contin.charts.coexistence import Coexistence, positive_states
from contin.orbits.curves.result import PIECES, OrbitCurve
from contin.orbits.homoclinic.result import HomoclinicCurve
from contin.plot import style

CAPTION = (
    "A curve of orbit bifurcations is thick where it borders stable orbits, and faint where a state goes "
    "negative on the orbit. Orbits that are not connected to these curves may be missing."
)
_LINES: dict[str, dict[str, Any]] = {
    "fold": {"label": "fold of orbits", "color": style.BLACK, "linestyle": "-"},
    "period_doubling": {"label": "period doubling", "color": style.GREEN, "linestyle": (0, (2, 1))},
    "torus": {"label": "torus", "color": style.PURPLE, "linestyle": (0, (4, 1, 1, 1))},
    "homoclinic": {"label": "homoclinic", "color": style.BLACK, "linestyle": (0, (1, 1))},
}
_BOUNDING, _INNER, _FAINT = 1.3, 0.6, 0.5
_FILL, _PALE_FILL = "#F2C14E", "#FAEBC3"
# By the first word of a point's kind.
_POINTS = {"cusp": ("cusp of orbits", "<"), "resonance": ("strong resonance", "o")}
_MEETING = ("orbit curves meet", "d")


def draw_on_chart(ax: Axes, chart: StabilityChart) -> list[Any]:
    """Returns more keys for the legend."""
    for part in chart.coexistence:
        _shade(ax, part)
    for curve in chart.homoclinic_curves:
        draw_homoclinic(ax, curve)
    caveat = "Other orbits may exist" + "; curves incomplete: see the notes" * bool(chart.orbit_doubts)
    ax.set_title(caveat, loc="left", color=style.GREY, size=8)
    return draw_curves(ax, chart.orbit_curves, positive_states(chart.equilibrium))


def draw_homoclinic(ax: Axes, curve: HomoclinicCurve) -> None:
    ax.plot(*curve._outline.T, zorder=2.5, linewidth=_BOUNDING, **_LINES["homoclinic"])


def _shade(ax: Axes, part: Coexistence) -> None:
    colour = _PALE_FILL if part.negative_states else _FILL
    label = "stable orbit too" + " (some negative)" * bool(part.negative_states)
    if part.area:
        path = Path.make_compound_path(*(Path(ring, closed=True) for ring in part.outline))
        ax.add_patch(PathPatch(path, linewidth=0, zorder=1.5, facecolor=colour, label=label))
    else:
        for line in part.outline:
            ax.plot(*line.T, color=colour, linewidth=2, zorder=1.5, solid_capstyle="butt", label=label)


def draw_curves(ax: Axes, curves: Sequence[OrbitCurve], positive: Collection[str]) -> list[Any]:
    """Faint where one of the `positive` states goes below zero. Returns the key to that, if it is needed."""
    keys = []
    for curve in curves:
        negative = np.array(
            [any(name in positive for name in orbit.negative_states) for orbit in curve.orbits]
        )
        bounding = np.maximum(curve.other_unstable[:-1], curve.other_unstable[1:]) == 0
        start = 0
        for (bounds, is_faint), run in groupby(zip(bounding, negative[:-1] | negative[1:], strict=True)):
            stop = start + len(list(run))
            look: dict[str, Any] = {
                "linewidth": _BOUNDING if bounds else _INNER,
                "alpha": _FAINT if is_faint else 1.0,
            }
            ax.plot(
                *curve._outline[start * PIECES : stop * PIECES + 1].T,
                zorder=2.5,
                **_LINES[curve.kind],
                **look,
            )
            start = stop
        if negative.any():
            keys = [Line2D([], [], color="#BBBBBB", label="faint: negative orbit")]
    for point in (point for curve in curves for point in curve.special_points):
        label, marker = _POINTS.get(point.kind.split("_")[0], _MEETING)
        size = 2.6 if point.other_unstable else 4.0
        look = {"mfc": "white", "mec": style.BLACK, "mew": 0.5, "markersize": size, "label": label}
        ax.plot(*point.values.values(), marker=marker, linestyle="none", zorder=4.5, **look)
    return keys
