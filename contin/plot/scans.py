"""Figures of scans."""

import numpy as np
from matplotlib.axes import Axes

from contin.plot import style
from contin.plot.diagrams import ranked_bars
from contin.scans.result import Correlations

_SIGNIFICANT = 0.05


@style.styled
def correlations(result: Correlations, ax: Axes | None = None) -> Axes:
    """Bars of the partial rank correlations from `Scan.prcc`; hollow where p ≥ 0.05."""
    style.require(result, Correlations, "a scan's prcc")
    hollow = [name for name, chance in result.p_values.items() if not chance < _SIGNIFICANT]
    ax = ranked_bars(result.coefficients, ax, hollow, f"not significant ($p \\geq {_SIGNIFICANT}$)")
    ax.set_xlim(-1.3, 1.3)  # room for the numbers beside full bars
    ax.set_xticks(np.linspace(-1, 1, 5))
    ax.set_xlabel(f"partial rank correlation with {style.label(result.output)} ({result.samples} samples)")
    style.legend(ax)
    return ax
