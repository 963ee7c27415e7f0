"""Figures of models with diffusion: the dispersion relation, profiles, and runs in space and time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from contin.diffusion.api import constant
from contin.diffusion.grid.profile import Profile, position_name
from contin.diffusion.grid.trajectory import SpatialTrajectory
from contin.diffusion.modes.dispersion import dispersion_of
from contin.equilibria.equilibrium import Equilibrium, require_equilibrium
from contin.errors import InputError, whole_number
from contin.model.model import internals
from contin.plot import style
from contin.plot.branches import default_state

_MAP_TIMES, _SURFACE_TIMES, _SURFACE_POSITIONS = 1500, 250, 45  # about the dots that a column's width holds
# The axis reaches this many times further below zero than the usual root, and no further.
_DEPTH = 4.0


@style.styled
def dispersion(
    equilibrium: Equilibrium | Sequence[Equilibrium],
    ax: Axes | None = None,
    *,
    highest_mode: int | None = None,
) -> Axes:
    """The real part of the rightmost root against the mode k, for one constant state or several.

    Markers are the modes that fit the domain: filled for a real root, open for a complex pair. Several
    states are labelled by the parameters in which they differ.
    """
    several = list(equilibrium) if isinstance(equilibrium, Sequence) and equilibrium else [equilibrium]
    if not all(internals(require_equilibrium(each).model)[0].declared.diffusion for each in several):
        raise InputError("The dispersion relation needs a model with diffusion.")
    states = [constant(each, "plot.dispersion") for each in several]
    if highest_mode is None:
        highest_mode = max(int(dispersion_of(each).modes[-1]) for each in states)
    relations = [dispersion_of(each, whole_number(highest_mode, "highest_mode", 1)) for each in states]
    values = [each.model.parameters for each in states]
    names = [name for name in values[0] if len({each.get(name) for each in values}) > 1]
    ax = style.axes(ax)
    ax.axhline(0, **style.GUIDE)
    keys = []
    for index, (relation, own) in enumerate(zip(relations, values, strict=True)):
        look, whole = style.series(index), relation.whole
        label = ", ".join(f"{style.label(name)} = {own.get(name, np.nan):.6g}" for name in names)
        ax.plot(relation.modes, relation.roots.real, **look, label=label or None)
        for name, rows in (("real root", whole.roots.imag == 0), ("complex pair", whole.roots.imag > 0)):
            face = look["color"] if name == "real root" else "white"
            marks: dict[str, Any] = {
                "marker": "o",
                "linestyle": "none",
                "markersize": 3.5,
                "markerfacecolor": face,
            }
            if rows.any():
                ax.plot(whole.modes[rows], whole.roots.real[rows], color=look["color"], **marks)
                marks["markerfacecolor"] = style.BLACK if name == "real root" else face
                keys += ax.plot([], [], color=style.BLACK, label=name, **marks)
    reals = np.concatenate([relation.roots.real for relation in relations])
    depth = _DEPTH * max(np.nanmedian(np.abs(reals)), np.nanmax(reals))
    for rates in (relation.whole.roots.real for relation in relations):  # the modes up to the peak are shown
        depth = max(depth, -1.1 * np.nanmin(rates[: np.nanargmax(rates) + 1]))
    ax.set_ylim(bottom=max(ax.get_ylim()[0], -depth))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="mode $k$", ylabel=r"Re $\lambda$")
    style.legend(ax)
    return ax


def draw_profile(
    found: Profile | SpatialTrajectory, states: str | Sequence[str] | None, ax: Axes | None
) -> Axes:
    """A steady state, or the end of a run."""
    names = style.chosen(states, found.model.states)
    curves = [
        found[name] if isinstance(found, Profile) else found._named(name, found.t[-1:])[0] for name in names
    ]
    ax = style.axes(ax)
    for index, (name, curve) in enumerate(zip(names, curves, strict=True)):
        ax.plot(found.x, curve, **style.series(index), label=style.label(name))
    ax.set(xlabel=_position_label(found), xlim=found.x[[0, -1]])
    if isinstance(found, SpatialTrajectory):
        ax.set_title(f"$t$ = {found.t[-1]:.6g}")
    if len(names) == 1:
        ax.set_ylabel(style.label(names[0]))
    else:
        style.legend(ax)
    return ax


@style.styled
def space_time(
    run: SpatialTrajectory, state: str | None = None, ax: Axes | None = None, *, surface: bool = False
) -> Axes:
    """A state or output of a run with diffusion over time and position: a map, or a `surface`."""
    style.require(run, SpatialTrajectory, "simulate on a model with diffusion")
    state = state or default_state(run.model.states)
    times = np.linspace(0, run.t[-1], _SURFACE_TIMES if surface else _MAP_TIMES)
    values, ax = run._named(state, times), style.axes(ax, three_d=surface)
    ax.set(xlabel="$t$", ylabel=_position_label(run))
    if not surface:
        extent = 0, times[-1], 0, run.x[-1]
        image = ax.imshow(values.T, cmap="viridis", aspect="auto", origin="lower", extent=extent)
        ax.figure.colorbar(image, ax=ax, label=style.label(state))
        return ax
    space: Any = ax
    counts = {"rcount": _SURFACE_TIMES, "ccount": _SURFACE_POSITIONS}
    look = {"cmap": "viridis", "linewidth": 0, "antialiased": False, "rasterized": True}
    space.plot_surface(*np.meshgrid(times, run.x, indexing="ij"), values, **counts, **look)
    space.set_zlabel(style.label(state))
    style.tidy_3d(ax)
    return ax


def _position_label(found: Profile | SpatialTrajectory) -> str:
    return "$x$" if position_name(found.model) == "x" else "position"
