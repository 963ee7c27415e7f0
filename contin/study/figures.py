"""The report's figures that are made of several panels, or of a study's own results."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from contin.plot import style, trajectories
from contin.simulation.trajectory import Trajectory
from contin.study.formula import FormulaCheck

_LEAST_HEIGHT, _ROW_HEIGHT = 2.6, 0.85  # inches


def panels(*draws: Callable[..., Any], three_d: Sequence[int] = (), aspect: float = 0.4) -> Figure:
    """A row of panels. Each function draws on its own `ax`, which is 3D at the places named."""
    with style.scope():
        figure = style.figure("double", aspect) if len(draws) > 1 else style.figure("single", 2 * aspect)
        for place, draw in enumerate(draws):
            projection = "3d" if place in three_d else None
            draw(ax=figure.add_subplot(1, len(draws), place + 1, projection=projection))
    return figure


def run_figure(run: Trajectory, states: Sequence[str], phase: Sequence[str]) -> Figure:
    """Each state against time on its own scale, as papers show them, beside a phase portrait."""
    with style.scope():
        height = max(_LEAST_HEIGHT, _ROW_HEIGHT * len(states))
        width = "double" if phase else "single"
        figure = style.figure(width, height / style.WIDTHS[width])
        left, *right = figure.subfigures(1, 2, squeeze=False)[0] if phase else [figure]
        rows = left.subplots(len(states), sharex=True, squeeze=False)[:, 0]
        for ax, state in zip(rows, states, strict=True):
            trajectories.time_series(run, state, ax).label_outer()
        left.align_ylabels(rows)
        for side in right:
            trajectories.phase_portrait(
                run, phase, side.add_subplot(projection="3d" if len(phase) == 3 else None)
            )
    return figure


def formula_figure(check: FormulaCheck) -> Figure:
    views = [partial(_values, check), partial(_places, check)]
    return panels(*views[: 1 + check._holds.any()])


def _values(check: FormulaCheck, ax: Axes) -> None:
    ends = [np.nanmin(check.computed), np.nanmax(check.computed)]
    ax.plot(ends, ends, **style.GUIDE)
    _scatter(check, ax, check.computed, check.claimed)
    name = style.label(check.quantity) if check.quantity not in ("threshold", "frequency") else check.quantity
    ax.set(xlabel=f"{name} from the equations", ylabel=f"{name} by the formula")


def _places(check: FormulaCheck, ax: Axes) -> None:
    holds = check._holds

    def separation(values: Any) -> float:
        return float(abs(values[check.fails].mean() - values[holds].mean()) / values.std())

    ranked = sorted(check.parameters.items(), key=lambda item: -separation(item[1]))
    (first, across), (second, up) = [*ranked, ("sample", np.arange(len(holds)))][:2]
    _scatter(check, ax, across, up)
    ax.set(xlabel=style.label(first), ylabel=style.label(second))


def _scatter(check: FormulaCheck, ax: Axes, across: Any, up: Any) -> None:
    holds = check._holds
    for rows, label, marker, colour in (
        (holds, "holds", ".", style.BLUE),
        (check.fails, "fails", "x", style.VERMILION),
    ):
        if rows.any():
            ax.plot(across[rows], up[rows], marker, color=colour, label=label)
    ax.plot(across[0], up[0], "o", color=style.BLACK, markerfacecolor="none", markersize=8, label="as given")
    style.legend(ax)
