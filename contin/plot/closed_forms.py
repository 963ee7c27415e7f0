"""Figures of the closed forms: the functions Sn, and R0 over parameters."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from contin.closed_forms.delays.crossings import CriticalDelays
from contin.epidemic.reproduction import ReproductionGrid
from contin.errors import InputError
from contin.plot import style

_R0 = r"$\mathcal{R}_0$"
_MOST_FUNCTIONS = 40
_DIRECTIONS: dict[int, dict[str, Any]] = {
    1: {"label": "roots cross right", "marker": "^", "markerfacecolor": style.BLACK},
    -1: {"label": "roots cross left", "marker": "v", "markerfacecolor": "white"},
    0: {"label": "roots touch"},
}


def sn_count(critical: CriticalDelays) -> int:
    """The functions S_n that have a zero, and the first that has none."""
    return 2 + max((crossing.index for crossing in critical), default=-1)


@style.styled
def sn_functions(critical: CriticalDelays, ax: Axes | None = None) -> Axes:
    """Beretta and Kuang's functions S_n against the delay. Their zeros, marked, are the crossings."""
    style.require(critical, CriticalDelays)
    ax = style.axes(ax, width="wide", aspect=0.62)
    for low, high in critical.stable_intervals:
        ax.axvspan(low, high, color=style.STABLE_FILL, linewidth=0, label="stable")
    ax.axhline(0, **style.GUIDE)
    count = min(sn_count(critical), _MOST_FUNCTIONS)
    for curve in critical.curves:
        # Where the angle wraps round, S_n hands over to S_(n ± 1).
        breaks = 1 + np.flatnonzero(np.abs(np.diff(curve.angles)) > np.pi)
        for n in range(count):
            points = (np.insert(array, breaks, np.nan) for array in (curve.values, curve.sn(n)))
            look = style.series(n) if count <= len(style.COLOURS) else style.series(0)
            name = f"$S_{{{n}}}$" if count <= len(style.COLOURS) else f"$S_0$ to $S_{{{count - 1}}}$"
            ax.plot(*points, label=name, **look)
    for direction, marks in _DIRECTIONS.items():
        if values := [crossing.value for crossing in critical if crossing.direction == direction]:
            ax.plot(values, np.zeros(len(values)), **style.special_point("hopf") | marks)
    if critical.curves:
        # S_n falls without bound as ω tends to zero, so the limits come from the tops of the functions.
        top = max(float(curve.sn(0).max()) for curve in critical.curves)
        bottom = max(float(curve.sn(count - 1).max()) for curve in critical.curves)
        reach = max(top, -bottom)
        ax.set_ylim(min(bottom, 0) - reach, max(top, 0) + 0.1 * reach)
    else:
        ax.text(0.5, 0.7, "no crossing frequency", transform=ax.transAxes, ha="center")
    ax.set(xlim=critical.interval, xlabel=style.label(critical.parameter), ylabel="$S_n$")
    style.legend(ax)
    return ax


@style.styled
def reproduction(grid: ReproductionGrid, ax: Axes | None = None, *, surface: bool = False) -> Axes:
    """R0 against one parameter, or over two as a map or a 3D `surface`. The threshold R0 = 1 is marked."""
    style.require(grid, ReproductionGrid, "reproduction_number(...).over({...})")
    if grid.values.ndim > 2 or min(grid.values.shape) < 2 or (surface and grid.values.ndim == 1):
        raise InputError("A curve needs one parameter, and a map or surface two, each with several values.")
    if np.isnan(grid.values).all():
        raise InputError("R0 is not defined anywhere on this grid. Choose other values.")
    ax = style.axes(ax, three_d=surface, aspect=0.9 if surface else 0.8)
    ax.set_xlabel(style.label(grid.parameters[0]))
    if grid.values.ndim == 1:
        ax.plot(grid.axes[0], grid.values)
        ax.axhline(1, label=f"{_R0} = 1", **style.GUIDE)
        ax.set_ylabel(_R0)
        ax.margins(x=0)
        style.legend(ax)
        return ax
    ax.set_ylabel(style.label(grid.parameters[1]))
    points = (*np.meshgrid(*grid.axes, indexing="ij"), np.ma.masked_invalid(grid.values))
    if surface:
        _surface(ax, points)
    else:
        levels = MaxNLocator(14, steps=[1, 2, 5, 10]).tick_values(points[2].min(), points[2].max())
        ax.figure.colorbar(ax.contourf(*points, levels=levels), ax=ax, label=_R0)
    if (grid.values < 1).any() and (grid.values > 1).any():
        ax.contour(*points, levels=[1], colors=style.VERMILION, linewidths=1.6)
        style.legend(ax, [Line2D([], [], color=style.VERMILION, linewidth=1.6, label=f"{_R0} = 1")])
    return ax


def _surface(ax: Any, points: tuple[Any, ...]) -> None:
    # Seen from the corner opposite the highest, no part of the surface hides another.
    x, y, heights = points
    peak = np.unravel_index(heights.argmax(), heights.shape)
    beyond_x, beyond_y = x[peak] > x.mean(), y[peak] > y.mean()
    ax.view_init(elev=25, azim=(-1 if beyond_y else 1) * (125 if beyond_x else 55))
    ax.computed_zorder = False  # or the surface would hide the threshold drawn on it
    ax.plot_surface(*points, cmap="cividis", linewidth=0, antialiased=False)
    ax.set_zlabel(_R0)
    style.tidy_3d(ax)
    for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
        axis.set_rotate_label(False)
