"""Bifurcation curves and stability charts in two parameters."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.patheffects import withStroke

from contin.arrays import Bools
from contin.charts.chart import StabilityChart
from contin.charts.map import StabilityMap
from contin.charts.regions import Region
from contin.curves.points import CodimensionTwoPoint
from contin.curves.result import BifurcationCurve
from contin.errors import InputError
from contin.orbits.curves.result import OrbitCurve
from contin.orbits.homoclinic.result import HomoclinicCurve
from contin.plot import orbit_curves, style
from contin.plot.spectra import colour_cells

_LINES: dict[str, dict[str, Any]] = {
    "supercritical": {"label": "supercritical Hopf", "color": style.BLUE, "linestyle": "-"},
    "subcritical": {"label": "subcritical Hopf", "color": style.VERMILION, "linestyle": (0, (3, 1.2))},
    "degenerate": {"label": "Hopf", "color": style.BLACK, "linestyle": "-"},
    "undefined": {"label": "Hopf", "color": style.BLACK, "linestyle": "-"},
    "fold": {"label": "fold", "color": style.GREEN, "linestyle": (0, (5, 1, 1, 1))},
    "branch_point": {"label": "branch point", "color": style.PURPLE, "linestyle": (0, (1, 1))},
    "turing": {"label": "Turing", "color": style.GREEN, "linestyle": "-"},
}
_BOUNDING, _INNER = 1.8, 0.75
_HALO = withStroke(linewidth=2.2, foreground="white")
_COUNTS = "#555555"
# Past this many, special points away from the stable region are drawn small, so that they hide no curves.
_CROWD = 15
# A region's count is shown if a circle of this radius, as a part of the box, fits into it.
_ROOM_FOR_COUNT = 0.012
_ROOM_FOR_MODE = 0.035  # the same for the name of a curve's mode
# A region or a piece of curve this small, as a part of the whole, would show in the legend only.
_UNSEEN = 1e-3


@style.styled
def curve(curve: BifurcationCurve | OrbitCurve | HomoclinicCurve, ax: Axes | None = None) -> Axes:
    """One curve with its special points. It is thick where no other root or multiplier is unstable."""
    if isinstance(curve, HomoclinicCurve):
        orbit_curves.draw_homoclinic(ax := style.axes(ax, aspect=1.05), curve)
        return _finish(ax, curve.box)
    if isinstance(curve, OrbitCurve):
        ax = style.axes(ax, aspect=1.05)
        return _finish(ax, curve.box, orbit_curves.draw_curves(ax, [curve], ()))
    if not isinstance(curve, BifurcationCurve):
        raise InputError(f"Expected a curve, as from continue_hopf, not {type(curve).__name__}.")
    ax = style.axes(ax, aspect=1.05)
    _draw_curve(ax, curve, np.maximum(curve.other_unstable[:-1], curve.other_unstable[1:]) == 0)
    _draw_points(ax, curve.special_points)
    return _finish(ax, curve.box)


@style.styled
def chart(chart: StabilityChart, ax: Axes | None = None, *, over: StabilityMap | None = None) -> Axes:
    """The stable region shaded and its border thick; each unstable region shows its number of unstable roots.

    Parameters
    ----------
    over
        A `stability_map` in the same two parameters, to colour the background instead.
    """
    if not isinstance(chart, StabilityChart):
        raise InputError(f"Expected the result of stability_chart, not {type(chart).__name__}.")
    if over is not None and not (
        isinstance(over, StabilityMap) and tuple(over.parameters) == chart.parameters
    ):
        raise InputError(f"over must be a stability_map in {' and '.join(chart.parameters)}, in that order.")
    ax = style.axes(ax, width="wide", aspect=0.95)
    if over is not None:
        colour_cells(ax, over)
    for region in chart.regions:
        if region.status == "stable" or region._clearance > _UNSEEN:
            _draw_region(ax, region, is_plain=over is None)
    for each, bounding in zip(chart.curves, chart._bounding, strict=True):
        _draw_curve(ax, each, bounding, [] if over is None else [_HALO])
    _draw_points(ax, chart.special_points)
    if not chart.verified:
        ax.set_title("Not verified: see the chart's notes", loc="right", color=style.VERMILION)
    key = Line2D([], [], linestyle="none", marker="$2$", mew=0, color=_COUNTS, label="unstable roots")
    keys = [key] if ax.texts else []
    return _finish(ax, chart.box, keys + (orbit_curves.draw_on_chart(ax, chart) if chart.has_orbits else []))


def _draw_region(ax: Axes, region: Region, is_plain: bool) -> None:
    looks: list[dict[str, Any]] = []
    if region.unstable_count == 0 and region.status != "marginal" and is_plain:
        looks.append({"facecolor": style.STABLE_FILL, "label": "stable"})
    if region.status == "negative":
        looks.append({"fill": False, "hatch": "////", "edgecolor": "#BBBBBB", "label": "a state is negative"})
    elif region.status == "absent":
        looks.append({"facecolor": "#DDDDDD", "label": "no equilibrium"})
    elif region.status in ("marginal", "unknown"):
        looks.append({"fill": False, "hatch": "xxx", "edgecolor": "#BBBBBB", "label": "undecided"})
    path = Path.make_compound_path(*(Path(ring, closed=True) for ring in region.outline))
    for look in looks:
        ax.add_patch(PathPatch(path, linewidth=0, zorder=1, **look))
    if region.unstable_count and is_plain and region._clearance > _ROOM_FOR_COUNT:
        x, y = region.values.values()
        ax.text(x, y, str(region.unstable_count), color=_COUNTS, size=8, ha="center", va="center")


def _draw_curve(ax: Axes, curve: BifurcationCurve, bounding: Bools, effects: Sequence[Any] = ()) -> None:
    pieces = (len(curve._outline) - 1) // (len(curve) - 1)
    ends = zip(curve.criticality[:-1], curve.criticality[1:], strict=True)
    kinds = [second if first == "degenerate" else first for first, second in ends]
    start, mode = 0, getattr(curve, "mode", None)
    name = "turing" if mode and curve.kind == "branch_point" else curve.kind
    if mode is not None:
        _name_mode(ax, curve, mode, np.repeat(bounding, pieces))
    for (kind, bounds), run in groupby(zip(kinds, bounding, strict=True)):
        stop = start + len(list(run))
        look: dict[str, Any] = _LINES[kind or name] | {"linewidth": _BOUNDING if bounds else _INNER}
        line = curve._outline[start * pieces : stop * pieces + 1]
        if kind != "degenerate" or (np.ptp(line, axis=0) > _UNSEEN * np.ptp(curve._outline, axis=0)).any():
            ax.plot(*line.T, zorder=3 + bounds, path_effects=list(effects), **look)
        start = stop


def _name_mode(ax: Axes, curve: BifurcationCurve, mode: int, bounding: Bools) -> None:
    """On the part that borders the stable region if there is one, and as clear of other names as can be."""
    low, high = np.array(list(curve.box.values())).T
    places = (curve._outline[:-1] - low) / (high - low)
    taken = (np.array([text.get_position() for text in ax.texts]).reshape(-1, 2) - low) / (high - low)
    taken = np.vstack(
        [taken, *((list(point.values.values()) - low) / (high - low) for point in curve.special_points)]
    )
    room = np.linalg.norm(places[:, None] - taken, axis=2).min(axis=1, initial=1.0)
    room = np.minimum(room, 1.5 * (0.5 - np.abs(places - 0.5).max(axis=1)))
    if room.max() > _ROOM_FOR_MODE:
        best = (room * (1 + 3 * bounding) * (room > _ROOM_FOR_MODE)).argmax()
        look: dict[str, Any] = {"size": 7, "ha": "center", "va": "center", "zorder": 5}
        x, y = curve._outline[best]
        ax.text(x, y, f"$k={mode}$", bbox={"color": "white", "pad": 0.4}, **look)


def _draw_points(ax: Axes, points: Sequence[CodimensionTwoPoint]) -> None:
    def group(point: CodimensionTwoPoint) -> tuple[bool, str]:
        return len(points) > _CROWD and point.other_unstable > 0, point.kind

    for (is_minor, kind), alike in groupby(sorted(points, key=group), group):
        look: dict[str, Any] = style.special_point(kind) | {"clip_on": False}
        if kind == "branch_point":
            look["label"] = "change of direction"
        if is_minor:
            look |= {"markersize": 0.45 * look["markersize"], "markeredgewidth": 0.3, "zorder": 3.5}
        ax.plot(*np.array([list(point.values.values()) for point in alike]).T, **look)


def _finish(ax: Axes, box: dict[str, tuple[float, float]], handles: Sequence[Any] = ()) -> Axes:
    (x, across), (y, up) = box.items()
    ax.set(xlim=across, ylim=up, xlabel=style.label(x), ylabel=style.label(y))
    legend = style.legend(ax, handles)
    for line in legend.get_lines() if legend else []:  # not as thin, or as small, as the first one drawn
        line.set(linewidth=_BOUNDING, alpha=1, markersize=max(line.get_markersize(), 5))
    return ax
