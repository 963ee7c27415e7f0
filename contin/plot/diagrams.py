"""Whole bifurcation diagrams, and bar charts of sensitivities."""

from collections.abc import Collection, Mapping

import numpy as np
from matplotlib.axes import Axes

from contin.branches.diagram.result import Diagram
from contin.errors import unknown_name
from contin.normal_forms.sensitivity import Sensitivity
from contin.plot import style
from contin.plot.branches import default_state, draw_branch

# Parts of a column's width: the height of each bar, and of what lies around them.
_BAR_HEIGHT, _AROUND_BARS = 0.055, 0.2
_NO_EFFECT = 1e-10  # a bar this share of the longest is within Newton's error, and is labelled 0


@style.styled
def diagram(
    result: Diagram, state: str | None = None, ax: Axes | None = None, *, against: str | None = None
) -> Axes:
    """One state on every branch: solid where stable, dashed where not, with the special points.

    Parameters
    ----------
    state
        By default I, or else the first infected state, or else the first of all.
    against
        "R0", if the diagram was given the infected states. By default its parameter.
    """
    style.require(result, Diagram, "bifurcation_diagram")
    against = result.parameter if against is None else against
    if against not in (result.parameter, "R0"):
        raise unknown_name("axis", against, [result.parameter, "R0"])
    across = np.asarray if against == result.parameter else result.r0_at
    state = state or default_state(result.model.states if result._r0 is None else result._r0.infected)
    column, ends = result.model.state_index(state), across(result.interval)
    ax = style.axes(ax)
    for branch, inside in zip(result.branches, result._inside, strict=True):
        draw_branch(ax, branch, across(branch.values), np.where(inside, branch.states[:, column], np.nan))
    for point in result.special_points:
        ax.plot(across(point.value), point.equilibrium[state], **style.special_point(point.kind))
    if against == result.parameter:
        ax.set_xlim(*ends)
    ax.set(xlabel=style.label(against), ylabel=style.label(state))
    if result.direction in ("forward", "backward"):
        ax.set_title(f"{result.direction.capitalize()} bifurcation")
    style.legend(ax)
    return ax


@style.styled
def sensitivity(result: Sensitivity, ax: Axes | None = None) -> Axes:
    """Bars of the elasticities, largest first; of the derivatives if the quantity itself is zero."""
    style.require(result, Sensitivity, "sensitivity")
    ax = ranked_bars(result.elasticities if result.value else result.derivatives, ax)
    where = (
        "" if result.kind == "reproduction_number" else f" at the {style.special_point(result.kind)['label']}"
    )
    where += " point" * (result.kind == "hopf")
    ax.set_xlabel(
        f"{'elasticity' if result.value else 'derivative'} of {style.label(result.quantity)}{where}"
    )
    return ax


def ranked_bars(
    values: Mapping[str, float], ax: Axes | None, hollow: Collection[str] = (), hollow_label: str = ""
) -> Axes:
    """Horizontal bars by name, the longest on top, each with its number."""
    names = sorted(values, key=lambda name: -np.nan_to_num(abs(values[name]), nan=-1))
    ax = style.axes(ax, aspect=_AROUND_BARS + _BAR_HEIGHT * (len(names) + 2))
    longest = max((abs(value) for value in values.values() if np.isfinite(value)), default=0) or 1.0
    for row, name in enumerate(names):
        value = values[name]
        colour = style.BLUE if value > 0 else style.VERMILION
        fill, label = ("white", hollow_label) if name in hollow else (colour, None)
        bars = ax.barh(
            row, np.nan_to_num(value), 0.7, color=fill, edgecolor=colour, linewidth=0.8, label=label
        )
        text = "none" if np.isnan(value) else f"{value if abs(value) > _NO_EFFECT * longest else 0:.3g}"
        ax.bar_label(bars, [text.replace("-", "−")], padding=2, fontsize="small")
    ax.axvline(0, **style.GUIDE)
    ax.set_yticks(range(len(names)), [style.label(name) for name in names])
    ax.set(xlim=(-1.35 * longest, 1.35 * longest), ylim=(len(names) - 0.4, -0.6))
    ax.tick_params(axis="y", length=0)
    return ax
