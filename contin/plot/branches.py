"""A branch of equilibria: its bifurcation diagram, and the paths of its characteristic roots."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from contin.arrays import Complexes, Floats
from contin.branches.result import Branch, ModalRootPath, RootPath, path_depth
from contin.normal_forms.points import SpecialPoint
from contin.numerics.hermite import hermite_cubic
from contin.plot import style


def default_state(states: Sequence[str]) -> str:
    """The infected, if the model has them."""
    return "I" if "I" in states else states[0]


@style.styled
def branch(branch: Branch, state: str | None = None, ax: Axes | None = None) -> Axes:
    """One state against the parameter: solid where stable, dashed where not, with the special points."""
    style.require(branch, Branch)
    state = state or default_state(branch.model.states)
    index = branch.model.state_index(state)
    ax = style.axes(ax)
    draw_branch(ax, branch, branch.values, branch[state])
    for point in branch.special_points:
        ax.plot(point.value, point.equilibrium.state[index], **_marker(point))
    name = "greatest " * hasattr(branch, "minima") + style.label(state)
    ax.set(xlabel=style.label(branch.parameter), ylabel=name, xlim=branch.interval)
    style.legend(ax)
    return ax


def _marker(point: SpecialPoint) -> dict[str, Any]:
    return style.special_point("turing" if point.kind == "branch_point" and point.mode else point.kind)


def draw_branch(ax: Axes, branch: Branch, across: Floats, up: Floats) -> None:
    """The branch's lines in any coordinates, one value of each for each of its points."""
    # A stretch between two special points has no stable point of its own.
    neither_unstable = (branch.unstable_counts[1:] == 0) & (branch.unstable_counts[:-1] == 0)
    middles = (branch.values[1:] + branch.values[:-1]) / 2
    inside = np.zeros(len(middles), dtype=bool)
    for low, high in branch.stable_intervals:
        inside |= (low <= middles) & (middles <= high)
    is_stable = neither_unstable & inside
    for stable, segments in groupby(range(len(is_stable)), is_stable.__getitem__):
        run = list(segments)
        rows = slice(run[0], run[-1] + 2)
        ax.plot(across[rows], up[rows], **style.stability(bool(stable)))


@style.styled
def root_paths(branch: Branch, ax: Axes | None = None, *, complex_plane: bool = False) -> Axes:
    """The real parts of the rightmost roots against the parameter, with the stable intervals shaded.

    With `complex_plane`, the paths of the roots in the upper half of the complex plane instead.
    """
    style.require(branch, Branch)
    ax = style.axes(ax)
    left = _real_limits(branch)[0]
    for path in (path for path in branch.root_paths if path.roots.real.max() > left):
        is_pair = bool(path.roots.imag.any())
        look: dict[str, Any] = style.series(0 if is_pair else 2) | {
            "label": "complex pair" if is_pair else "real root"
        }
        values, roots = _smoothed(path)
        ax.plot(*((roots.real, roots.imag) if complex_plane else (values, roots.real)), **look)
    for point in branch.special_points:
        place = (0, getattr(point, "omega", 0)) if complex_plane else (point.value, 0)
        ax.plot(*place, **_marker(point))
    real_part = r"$\mathrm{Re}\,\lambda$"
    if complex_plane:
        ax.axvline(0, **style.GUIDE)
        ax.set(xlabel=real_part, ylabel=r"$\mathrm{Im}\,\lambda$", xlim=_real_limits(branch))
        if highest := _highest_in_view(branch):
            ax.set_ylim(-0.05 * highest, 1.1 * highest)
    else:
        ax.axhline(0, **style.GUIDE)
        for low, high in branch.stable_intervals:
            ax.axvspan(low, high, color=style.STABLE_FILL, linewidth=0, zorder=0, label="stable")
        ax.set(xlabel=style.label(branch.parameter), ylabel=real_part)
        ax.set(xlim=branch.interval, ylim=_real_limits(branch))
    style.legend(ax)
    return ax


def _smoothed(path: RootPath | ModalRootPath) -> tuple[Floats, Complexes]:
    """Cubic arcs through the roots and their speeds; chords where a speed blows up, as at a fold."""
    steps, chords = np.diff(path.values), np.diff(path.roots)
    with np.errstate(invalid="ignore"):
        slopes = np.array([steps * path.speeds[:-1], steps * path.speeds[1:]])
        slopes = np.where(np.abs(slopes.mean(axis=0) - chords) < 0.3 * np.abs(chords), slopes, chords)
    fractions = np.linspace(0, 1, 8)
    arcs = np.vander(fractions, 4, increasing=True) @ hermite_cubic(path.roots[:-1], path.roots[1:], *slopes)
    return (path.values[:-1, None] + steps[:, None] * fractions).ravel(), np.ravel(arcs.T).astype(complex)


def _real_limits(branch: Branch) -> tuple[float, float]:
    top, depth = float(branch.abscissa.max(initial=0.0)), path_depth(branch.abscissa)
    return -depth, top + 0.1 * (top + depth)


def _highest_in_view(branch: Branch) -> float:
    left = _real_limits(branch)[0]
    return max(
        (float(path.roots.imag[path.roots.real > left].max(initial=0.0)) for path in branch.root_paths),
        default=0.0,
    )
