"""Figures of simulations: time series, phase portraits, orbit diagrams and long-run limits."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from contin.errors import InputError
from contin.model.model import internals
from contin.plot import style
from contin.simulation.attractors.long_run import LongRun
from contin.simulation.attractors.sweep import OrbitDiagram
from contin.simulation.trajectory import Trajectory

_DENSE_TURNS = 60  # a curve with more turns than this is drawn thin and unbroken, or it becomes a blot
_MARKS = 7
_THIN = {"linestyle": "-", "linewidth": 0.5}


@style.styled
def time_series(run: Trajectory, states: str | Sequence[str] | None = None, ax: Axes | None = None) -> Axes:
    """States or outputs against time; by default the model's first few states."""
    names = style.chosen(states, style.require(run, Trajectory).model.states)
    ax = style.axes(ax, aspect=0.65)
    for name in names:
        values = run[name]
        look = _line(len(ax.lines), values)
        if len(names) > 1 and _THIN.items() <= look.items():  # markers take the place of dashes
            marked = np.searchsorted(run.t, run.t[-1] * np.linspace(0.05, 0.95, _MARKS)).tolist()
            marker = style.MARKERS[len(ax.lines) % len(style.MARKERS)]
            look |= {"marker": marker, "markevery": marked, "markerfacecolor": "white"}
        ax.plot(run.t, values, **look, label=style.label(name))
    ax.set(xlabel="$t$", ylabel=style.label(names[0]) if len(names) == 1 else None)
    ax.margins(x=0)
    if len(ax.lines) > 1:
        style.legend(ax)
    return ax


@style.styled
def phase_portrait(
    run: Trajectory | Sequence[Trajectory], states: Sequence[str] | None = None, ax: Axes | None = None
) -> Axes:
    """One or several runs in the plane of two states or the space of three.

    By default these are the first three. A single state is drawn against its value one delay earlier.
    """
    runs = [style.require(each, Trajectory) for each in (run if isinstance(run, Sequence) and run else [run])]
    model = runs[0].model
    flat = isinstance(ax, Axes) and ax.name != "3d"
    names = style.chosen(states, model.states[: 2 if flat else 3])
    labels = [style.label(name) for name in names]
    _, derivatives, parameters = internals(model)
    lag = float(derivatives.delays(parameters, runs[0].states[0]).max())
    if len(names) == 1 and lag:
        labels = [f"{labels[0][:-1]}(t)$", f"{labels[0][:-1]}(t - {lag:.4g})$"]
    if len(labels) not in (2, 3):
        raise InputError("A phase portrait needs two or three states, or one state and a delay.")
    ax = style.axes(ax, aspect=0.9, three_d=len(labels) == 3)
    for number, each in enumerate(runs):
        path = np.array([each[name] for name in names])
        if len(names) == 1:
            path = np.vstack([path, each(each.t - lag)[:, model.state_index(names[0])]])
        look: dict[str, Any] = {"linewidth": 0.8, **_line(number, path[0]), "linestyle": "-"}
        ax.plot(*path, **look)
        marks: dict[str, Any] = {"color": style.BLACK, "linestyle": "none", "zorder": 3}
        ax.plot(*path[:, :1], marker="o", markerfacecolor="white", label="start", **marks)
        ax.plot(*path[:, -1:], marker="s", label="end", **marks)
    ax.set(**dict(zip(("xlabel", "ylabel", "zlabel"), labels, strict=False)))
    if len(labels) == 3:
        style.tidy_3d(ax)
    style.legend(ax)
    return ax


@style.styled
def orbit_diagram(diagram: OrbitDiagram, ax: Axes | None = None) -> Axes:
    """Local maxima against the parameter. Those of runs that had not settled are grey crosses."""
    style.require(diagram, OrbitDiagram)
    ax = style.axes(ax)
    values, heights = diagram.maxima.T
    unsettled = np.isin(values, diagram.values[np.array(diagram.kinds) == "unsettled"])
    crowded = np.isin(values, diagram.values[np.array(diagram.kinds) == "irregular"])
    dots: dict[str, Any] = {"linestyle": "none", "marker": "o", "markeredgewidth": 0, "color": style.BLACK}
    ax.plot(values[crowded], heights[crowded], markersize=0.7, rasterized=True, **dots)
    few = ~crowded & ~unsettled
    ax.plot(values[few], heights[few], markersize=1.6, label="simulated maxima", **dots)
    ax.set(xlabel=style.label(diagram.parameter), ylabel=f"maxima of {style.label(diagram.state)}")
    if unsettled.any():
        crosses: dict[str, Any] = {"color": style.GREY, "markersize": 2, "markeredgewidth": 0.3}
        ax.plot(values[unsettled], heights[unsettled], "x", label="not settled", rasterized=True, **crosses)
        style.legend(ax)
    return ax


@style.styled
def long_run(result: LongRun, state: str | None = None, ax: Axes | None = None) -> Axes:
    """For each run, one state's lower and upper limits against its history, marked by attractor."""
    model = style.require(result, LongRun).model
    name = model.states[0] if state is None else state
    index = model.state_index(name)
    ax = style.axes(ax)
    starts = np.array([model.state_vector(history)[index] for history in result.histories])
    limits = np.array([end.limits[:, index] for end in result.ends])
    for number, attractor in enumerate(result.attractors):
        here, colour = np.array(result.ended_on) == number, style.series(number)["color"]
        ax.vlines(starts[here], limits[here, 0], limits[here, 1], colors=colour, linewidth=0.6)
        label = f"{attractor.kind} ({attractor.runs} run{'s' * (attractor.runs > 1)})"
        marker = style.MARKERS[number % len(style.MARKERS)]
        ax.plot(np.repeat(starts[here], 2), limits[here].ravel(), marker, color=colour, label=label)
    ax.axhline(0, **style.GUIDE)
    ax.set(xscale="log", xlabel=f"history of {style.label(name)}", ylabel=f"limits of {style.label(name)}")
    style.legend(ax)
    return ax


def _line(number: int, values: Any) -> dict[str, Any]:
    slopes = np.diff(values)
    visible = np.abs(slopes) > style.INVISIBLE * np.ptp(values)
    return style.series(number) | (
        _THIN if np.count_nonzero(np.diff(slopes[visible] > 0)) > _DENSE_TURNS else {}
    )
