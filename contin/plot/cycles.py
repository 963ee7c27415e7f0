"""Figures of periodic orbits: the bifurcation diagram, periods, profiles and multipliers."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib.axes import Axes

from contin.arrays import Array
from contin.branches.result import Branch
from contin.diffusion.grid.profile import Profile
from contin.diffusion.grid.trajectory import SpatialTrajectory
from contin.errors import InputError
from contin.orbits.branch.arcs import arc
from contin.orbits.branch.result import OrbitBranch
from contin.orbits.orbit import Orbit, node_of_orbit
from contin.plot import style
from contin.plot.branches import branch, default_state
from contin.plot.space import draw_profile
from contin.plot.trajectories import orbit_diagram
from contin.simulation.attractors.sweep import OrbitDiagram

# Heavier than the lines of equilibria, and in other colours, with the same rule: solid only where stable.
_LINES: dict[str, dict[str, Any]] = {
    "stable": {"color": style.GREEN, "linestyle": "-", "linewidth": 1.9, "label": "stable orbits"},
    "unstable": {
        "color": style.PURPLE,
        "linestyle": (0, (2, 1)),
        "linewidth": 1.7,
        "label": "unstable orbits",
    },
    "undecided": {"color": style.GREY, "linestyle": (0, (1, 1.2)), "linewidth": 1.7, "label": "undecided"},
}
# An axis is logarithmic if its numbers span more than this ratio.
_WIDE_RATIO = 30.0
# Multipliers further out than this are drawn at the edge, so that the unit circle stays readable.
_FARTHEST = 3.0
# Steps turn by at most 0.3 radians, so with this many pieces no corner shows.
_DRAWN_FRACTIONS = (0.25, 0.5, 0.75)
# A branch is often drawn for several states and for its period.
_outlines: WeakKeyDictionary[OrbitBranch, list[tuple[str, Array, Array, Array]]] = WeakKeyDictionary()


@style.styled
def orbits(
    branches: OrbitBranch | Sequence[OrbitBranch],
    state: str | None = None,
    ax: Axes | None = None,
    *,
    equilibria: Branch | None = None,
    simulated: OrbitDiagram | None = None,
) -> Axes:
    """The bifurcation diagram: each orbit's minimum and maximum of one state, solid where stable.

    Parameters
    ----------
    branches
        One branch of orbits, or several in the same parameter.
    state
        By default the simulated one, or else I, or else the first.
    equilibria
        A branch of equilibria to draw underneath.
    simulated
        An orbit diagram, whose maxima are drawn on top as points.
    """
    listed = _listed(branches)
    model, parameter = listed[0].model, listed[0].parameter
    if equilibria is not None:
        _require_one_parameter([parameter, style.require(equilibria, Branch).parameter])
    if simulated is not None:
        _require_one_parameter([parameter, style.require(simulated, OrbitDiagram).parameter])
    state = state or (default_state(model.states) if simulated is None else simulated.state)
    model.state_index(state)
    if simulated is not None and simulated.state != state:
        raise InputError(f"The simulated diagram holds {simulated.state}, not {state}. Draw that state.")
    ax = style.axes(ax, width="wide", aspect=0.7)
    if equilibria is not None:
        branch(equilibria, state, ax)
    for drawn in listed:
        _draw(ax, drawn, state)
    if simulated is not None:
        orbit_diagram(simulated, ax)
    ax.set(xlabel=style.label(parameter), ylabel=f"{style.label(state)}, least and greatest")
    style.legend(ax)
    return ax


@style.styled
def periods(branches: OrbitBranch | Sequence[OrbitBranch], ax: Axes | None = None) -> Axes:
    """The period against the parameter, for one branch of orbits or several, solid where stable."""
    listed = _listed(branches)
    ax = style.axes(ax)
    for drawn in listed:
        _draw(ax, drawn, None)
    every = [orbit.period for drawn in listed for orbit in drawn]
    if every and max(every) > _WIDE_RATIO * min(every):
        ax.set_yscale("log")
    ax.set(xlabel=style.label(listed[0].parameter), ylabel="period")
    style.legend(ax)
    return ax


@style.styled
def profile(
    orbit: Orbit | Profile | SpatialTrajectory,
    states: str | Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """States over one period; by default the first few.

    With diffusion, they are drawn over the domain: those of a steady state, or those at the end of a run.
    """
    if isinstance(orbit, Profile | SpatialTrajectory):
        return draw_profile(orbit, states, ax)
    style.require(orbit, Orbit)
    names = style.chosen(states, orbit.model.states)
    curves = {name: orbit[name] for name in names}
    ax = style.axes(ax)
    for index, (name, curve) in enumerate(curves.items()):
        ax.plot(orbit.t, curve, **style.series(index), label=style.label(name))
    if set(curves) & set(orbit.negative_states):
        ax.axhline(0, **style.GUIDE)
    ax.set(xlabel="$t$", xlim=(0, orbit.period), title=_title(orbit))
    if len(curves) == 1:
        ax.set_ylabel(style.label(names[0]))
    else:
        style.legend(ax)
    return ax


@style.styled
def multipliers(orbit: Orbit, ax: Axes | None = None) -> Axes:
    """The Floquet multipliers and the unit circle. Those far outside it are drawn at the edge."""
    style.require(orbit, Orbit)
    ax = style.axes(ax, aspect=1.1)
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 241))
    ax.plot(circle.real, circle.imag, **style.GUIDE)

    def mark(values: Array, label: str, **look: Any) -> None:
        if len(values):
            ax.plot(values.real, values.imag, linestyle="none", label=label, **look)

    others = np.delete(orbit.multipliers, orbit.trivial)
    outside, inside = others[: orbit.unstable_count], others[orbit.unstable_count :]
    mark(orbit.multipliers[list(orbit.trivial)], "trivial", marker="o", color=style.BLACK, mfc="none", ms=7)
    mark(inside, "not outside" if orbit.stability == "undecided" else "inside", marker="o", color=style.BLUE)
    mark(outside[np.abs(outside) <= _FARTHEST], "outside", marker="X", color=style.VERMILION, ms=5, mew=0)
    far, largest = outside[np.abs(outside) > _FARTHEST], abs(orbit.multipliers[0])
    mark(_FARTHEST * np.sign(far), f"off scale, up to {largest:.3g}", marker="D", color=style.VERMILION)
    reach = 1.15 * np.clip(largest, 1, _FARTHEST)
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", title=_title(orbit))
    ax.set(xlabel=r"$\mathrm{Re}\,\mu$", ylabel=r"$\mathrm{Im}\,\mu$")
    style.legend(ax)
    return ax


def _draw(ax: Axes, drawn: OrbitBranch, state: str | None) -> None:
    """The lines and points of a branch: one state's extrema, or the period if there is no state."""
    positive = np.max([list(point.orbit.minimum.values()) for point in drawn._points], axis=0) > 0
    # One that a pulse empties is at zero, give or take a rounding.
    positive &= [any(name in p.orbit.negative_states for p in drawn._points) for name in drawn.model.states]
    if drawn not in _outlines:
        _outlines[drawn] = [(stability, *_outline(stretch)) for stability, stretch in drawn._stretches()]
    for stability, values, periods, extrema in _outlines[drawn]:
        for heights in [periods] if state is None else extrema[..., drawn.model.state_index(state)].T:
            ax.plot(values, heights, **_LINES[stability])
            _mark_negative(ax, values, heights, extrema[:, 0, positive].min(axis=1, initial=np.inf))
    marked = [(point.kind, point.orbit) for point in drawn.special_points]
    for end, point in zip(drawn.ends, (drawn._points[0], drawn._points[-1]), strict=True):
        if end.kind in ("hopf", "period_doubling"):
            marked.append((end.kind, point.orbit))
        elif end.kind == "invasion":
            marked.append(("branch_point", point.orbit))
    for kind, orbit in marked:
        levels = [orbit.period] if state is None else [orbit.minimum[state], orbit.maximum[state]]
        ax.plot([orbit.value] * len(levels), levels, **style.special_point(kind))


def _outline(orbits: Sequence[Orbit]) -> tuple[Array, Array, Array]:
    """Values (M,), periods (M,) and extrema (M, 2, states) along these orbits, dense enough to draw."""
    cycles = [node_of_orbit(orbits[0]).data]
    for first, second in pairwise(orbits):
        (step,) = arc(first, second).steps
        cycles += [replace(step.start.data, point=step.interpolated(part)) for part in _DRAWN_FRACTIONS]
        cycles.append(node_of_orbit(second).data)
    values, periods = np.array([(cycle.values[-1], cycle.period) for cycle in cycles]).T
    return values, periods, np.array([cycle.extrema for cycle in cycles])


def _mark_negative(ax: Axes, values: Array, heights: Array, lowest: Array) -> None:
    """Where some state starts to go below zero, which the state that is drawn may not show."""
    for index in np.flatnonzero(np.diff(lowest < 0)):
        part = lowest[index] / (lowest[index] - lowest[index + 1])
        place = [(1 - part) * curve[index] + part * curve[index + 1] for curve in (values, heights)]
        ax.plot(*place, "x", color=style.BLACK, markeredgewidth=0.9, zorder=4, label="a state turns negative")


def _listed(branches: object) -> list[OrbitBranch]:
    given = branches if isinstance(branches, list | tuple) and branches else [branches]
    listed = [style.require(one, OrbitBranch) for one in given]
    _require_one_parameter([one.parameter for one in listed])
    return listed


def _require_one_parameter(names: Sequence[str]) -> None:
    if len(set(names)) > 1:
        raise InputError(f"These results vary {' and '.join(sorted(set(names)))}. Draw them separately.")


def _title(orbit: Orbit) -> str:
    if not orbit.parameter:
        return f"period {orbit.period:.6g}: {orbit.stability}"
    return f"{style.label(orbit.parameter)} = {orbit.value:.6g}: {orbit.stability}"
