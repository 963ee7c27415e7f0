"""The report's figures that are made of several panels, or of a study's own results."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from contin.study.formula import FormulaCheck
from contin.study.sections import Drawing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def panels(*draws: Callable[["Axes"], Any], three_d: Sequence[int] = (), aspect: float = 0.4) -> "Figure":
    """A figure two columns wide. Each function draws on its own axes, which are 3D at the places named."""
    from contin.plot import style

    with style.scope():
        figure = style.figure("double", aspect)
        for place, draw in enumerate(draws):
            draw(figure.add_subplot(1, len(draws), place + 1, projection="3d" if place in three_d else None))
    return figure


def formula_drawing(check: FormulaCheck) -> Drawing:
    caption = "The formula against the equations at each parameter set, and the two parameters that best separate its failures."
    return Drawing(
        lambda: panels(lambda ax: _values(check, ax), lambda ax: _places(check, ax)), caption, {"": check}
    )


def _values(check: FormulaCheck, ax: "Axes") -> None:
    from contin.plot import style

    ends = [np.nanmin(check.computed), np.nanmax(check.computed)]
    ax.plot(ends, ends, **style.GUIDE)
    _scatter(check, ax, check.computed, check.claimed)
    name = style.label(check.quantity) if check.quantity not in ("threshold", "frequency") else check.quantity
    ax.set(xlabel=f"{name} from the equations", ylabel=f"{name} by the formula")


def _places(check: FormulaCheck, ax: "Axes") -> None:
    from contin.plot import style

    holds = ~np.isnan(check.computed) & ~check.fails

    def separation(values: Any) -> float:
        return (
            float(abs(values[check.fails].mean() - values[holds].mean()) / values.std())
            if holds.any()
            else 0.0
        )

    ranked = sorted(check.parameters.items(), key=lambda item: -separation(item[1]))
    (first, across), (second, up) = [*ranked, ("sample", np.arange(len(holds)))][:2]
    _scatter(check, ax, across, up)
    ax.set(xlabel=style.label(first), ylabel=style.label(second))


def _scatter(check: FormulaCheck, ax: "Axes", across: Any, up: Any) -> None:
    from contin.plot import style

    holds = ~np.isnan(check.computed) & ~check.fails
    for rows, label, marker, colour in (
        (holds, "holds", ".", style.BLUE),
        (check.fails, "fails", "x", style.VERMILION),
    ):
        if rows.any():
            ax.plot(across[rows], up[rows], marker, color=colour, label=label)
    ax.plot(across[0], up[0], "o", color=style.BLACK, markerfacecolor="none", markersize=8, label="as given")
    style.legend(ax)
