"""Figures of an optimal control, and of the states with and without it."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from contin.control.result import OptimalControl
from contin.plot import style

_MARKS = 9  # along each curve, so that states differ in more than colour


@style.styled
def control(best: OptimalControl, ax: Axes | None = None) -> Axes:
    """The controls against time, with each bound that a control reaches."""
    style.require(best, OptimalControl)
    ax = style.axes(ax, aspect=0.65)
    for number, (name, values) in enumerate(best.controls.items()):
        ax.plot(best.t, values, **style.series(number), label=style.label(name))
        for bound in best.bounds[name]:
            if np.abs(values - bound).min() <= np.ptp(values) / 100:
                ax.axhline(bound, **style.GUIDE)
    ax.set(xlabel="$t$", ylabel=", ".join(map(style.label, best.controls)))
    if len(best.controls) > 1:
        style.legend(ax)
    return _finished(best, ax)


@style.styled
def controlled_states(
    best: OptimalControl, states: str | Sequence[str] | None = None, ax: Axes | None = None
) -> Axes:
    """States against time: solid with the control, dashed without."""
    names = style.chosen(states, style.require(best, OptimalControl).model.states)
    ax = style.axes(ax, aspect=0.65)
    marked = np.searchsorted(best.t, best.t[-1] * (np.arange(_MARKS) + 0.5) / _MARKS).tolist()
    for number, name in enumerate(names):
        index = best.model.state_index(name)
        look = {"color": style.series(number)["color"], "markevery": marked, "markersize": 3}
        marker = style.MARKERS[number % len(style.MARKERS)] if len(names) > 1 else ""
        ax.plot(best.t, best[name], f"-{marker}", label=style.label(name) if marker else None, **look)
        if best.uncontrolled is not None:
            ax.plot(best.t, best.uncontrolled(best.t)[:, index], f"--{marker}", lw=0.9, mfc="white", **look)
    colour = style.BLACK if len(names) > 1 else style.COLOURS[0]
    keys = [Line2D([], [], color=colour, label="with control")]
    if best.uncontrolled is not None:
        keys.append(Line2D([], [], color=colour, linestyle="--", linewidth=0.9, label="without control"))
    ax.set(xlabel="$t$", ylabel=style.label(names[0]) if len(names) == 1 else None)
    style.legend(ax, keys)
    return _finished(best, ax)


def _finished(best: OptimalControl, ax: Axes) -> Axes:
    ax.set_xlim(0, best.t[-1])
    if not best.converged:
        ax.set_title("not confirmed as optimal")
    return ax
