"""Figures of characteristic roots: one equilibrium's spectrum, and the rightmost root over two parameters."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, TwoSlopeNorm
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator

from contin.arrays import Bools, Complexes, Floats
from contin.charts.map import StabilityMap
from contin.errors import unknown_name
from contin.plot import style
from contin.stability.spectrum import Spectrum

_QUANTITIES = {
    "abscissa": r"Re $\lambda$ of the rightmost root",
    "frequency": r"Im $\lambda$ of the rightmost root",
}
_ABSENT, _UNCONFIRMED = "#D9D9D9", "xxxx"
# Past this many roots, markers shrink so as not to merge.
_CROWD = 150


@style.styled
def spectrum(spectrum: Spectrum, ax: Axes | None = None) -> Axes:
    """The roots in the complex plane. A number beside a root is its multiplicity."""
    style.require(spectrum, Spectrum, "characteristic_roots")
    ax = style.axes(ax)
    roots, errors = spectrum.roots, spectrum.errors
    on_axis = (np.abs(roots.real) <= errors) & ~spectrum.structural
    kinds: list[tuple[Bools, str, dict[str, Any]]] = [
        (roots.real < -errors, r"Re $\lambda < 0$", {"marker": "o", "color": style.BLUE}),
        (roots.real > errors, r"Re $\lambda > 0$", {"marker": "^", "color": style.VERMILION}),
        (on_axis, "on the axis", {"marker": "D", "color": style.ORANGE, "markeredgecolor": style.BLACK}),
        (spectrum.structural, "conserved total", {"marker": "s", "color": style.BLACK, "fillstyle": "none"}),
    ]
    ax.axhline(0, **style.GUIDE)
    ax.axvline(0, **style.GUIDE)
    size = 4 if len(roots) < _CROWD else 1.5
    for chosen, label, look in kinds:
        if chosen.any():
            ax.plot(
                roots.real[chosen], roots.imag[chosen], linestyle="none", markersize=size, label=label, **look
            )
    if len(roots) < _CROWD:
        _mark_multiplicities(ax, roots, errors)
    if np.isfinite(spectrum.essential_abscissa):
        ax.axvline(spectrum.essential_abscissa, color=style.BLACK, linestyle="--", label="essential abscissa")
    if not spectrum.complete and spectrum.essential_abscissa < 0:
        ax.set_title("Roots may be missing", loc="right", color=style.VERMILION)
    ax.margins(0.08)
    ax.set(xlabel=r"Re $\lambda$", ylabel=r"Im $\lambda$")
    style.legend(ax)
    return ax


def _mark_multiplicities(ax: Axes, roots: Complexes, errors: Floats) -> None:
    same = np.abs(roots[:, None] - roots) <= errors[:, None] + errors
    for index, copies in enumerate(same):
        if copies.sum() > 1 and copies.argmax() == index:
            place = roots[index].real, roots[index].imag
            ax.annotate(str(copies.sum()), place, (3, 2), textcoords="offset points", fontsize="x-small")


@style.styled
def stability_map(grid: StabilityMap, ax: Axes | None = None, *, quantity: str = "abscissa") -> Axes:
    """The rightmost root over the two parameters, with the edge of the stable region.

    Parameters
    ----------
    quantity
        What the colours show: "abscissa", the real part, or "frequency", the imaginary part.
    """
    style.require(grid, StabilityMap, "stability_map")
    if quantity not in _QUANTITIES:
        raise unknown_name("quantity", quantity, _QUANTITIES)
    ax = style.axes(ax, width="wide", aspect=0.85)
    handles = colour_cells(ax, grid, quantity)
    xs, ys, abscissa = _in_order(grid, _bounded(grid.abscissa))
    if min(abscissa.shape) > 1 and (abscissa < 0).any() and (abscissa > 0).any():
        ax.contour(xs, ys, np.ma.masked_invalid(abscissa), [0], colors=style.BLACK, linewidths=1.1)
        handles.insert(0, Line2D([], [], color=style.BLACK, linewidth=1.1, label="edge of stability"))
    ax.set(xlabel=style.label(grid.parameters[0]), ylabel=style.label(grid.parameters[1]))
    style.legend(ax, handles)
    return ax


def colour_cells(ax: Axes, grid: StabilityMap, quantity: str = "abscissa") -> list[Any]:
    """Draw the cells and their colour bar. Returns legend entries for the cells that are marked."""
    xs, ys, values = _in_order(grid, _bounded(getattr(grid, quantity)))
    edges = _edges(xs), _edges(ys)
    finite = values[np.isfinite(values)]
    low, high = finite.min(initial=0), finite.max(initial=0)
    colours: dict[str, Any] = {"norm": Normalize(0, high or 1)}
    ticks = None
    if quantity == "abscissa":
        # Each sign has its own scale, since decay is often far faster than growth.
        reach = max(-low, high) or 1
        least = style.INVISIBLE * reach
        low, high = (low if low < -least else -reach), (high if high > least else reach)
        colours = {"norm": TwoSlopeNorm(0, low, high), "cmap": "RdBu_r"}
        sides = np.concatenate([MaxNLocator(4).tick_values(low, 0), MaxNLocator(4).tick_values(0, high)])
        ticks = np.unique(sides[(sides >= low) & (sides <= high)])
    mesh = ax.pcolormesh(*edges, np.ma.masked_invalid(values), rasterized=True, zorder=0, **colours)
    ax.figure.colorbar(mesh, ax=ax, label=_QUANTITIES[quantity], ticks=ticks)
    marks: list[tuple[Bools, dict[str, Any]]] = [
        (~grid.exists, {"facecolor": _ABSENT, "label": "no equilibrium"}),
        (grid.negative, {"facecolor": "none", "hatch": "////", "label": "a state is negative"}),
        (
            grid.exists & ~grid.complete & ~grid._is_endless,
            {"facecolor": "none", "hatch": _UNCONFIRMED, "label": "not confirmed"},
        ),
    ]
    return [_mark_cells(ax, edges, _in_order(grid, where)[2], look) for where, look in marks if where.any()]


def _bounded(values: Floats) -> Floats:
    """A cell with no root is drawn as the most stable."""
    finite = values[np.isfinite(values)]
    return np.where(values == -np.inf, finite.min(initial=0) or -(finite.max(initial=0) or 1), values)


def _mark_cells(ax: Axes, edges: tuple[Floats, Floats], where: Bools, look: dict[str, Any]) -> Patch:
    corners = [
        (edges[0][[start, stop, stop, start, start]], edges[1][[row, row, row + 1, row + 1, row]])
        for row, cells in enumerate(where)
        for start, stop in np.flatnonzero(np.diff(cells, prepend=False, append=False)).reshape(-1, 2)
    ]
    outline = Path.make_compound_path_from_polys(np.array(corners).swapaxes(1, 2))
    patch = PathPatch(outline, edgecolor=style.GREY, linewidth=0, zorder=0.5, **look)
    return ax.add_patch(patch)


def _in_order(grid: StabilityMap, values: Any) -> tuple[Floats, Floats, Any]:
    """Both axes rising and without repeats, and the values in rows of the second parameter."""
    (xs, across), (ys, up) = (np.unique(axis, return_index=True) for axis in grid.axes)
    return xs, ys, values[np.ix_(across, up)].T


def _edges(centres: Floats) -> Floats:
    """Cells meet halfway, and the outer ones end at the grid's own edge."""
    if len(centres) == 1:
        return np.asarray(centres + np.array([-0.05, 0.05]) * (abs(centres[0]) or 1))
    return np.concatenate([centres[:1], (centres[1:] + centres[:-1]) / 2, centres[-1:]])
