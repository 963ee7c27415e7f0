"""Figures of scans."""

from collections.abc import Mapping
from typing import Protocol, runtime_checkable

import numpy as np
from matplotlib.axes import Axes

from contin.errors import InputError
from contin.plot import style
from contin.plot.diagrams import ranked_bars

_SIGNIFICANT = 0.05


@runtime_checkable
class Correlations(Protocol):
    """What is drawn of the result of `Scan.prcc`, which lies in a layer above this one."""

    @property
    def output(self) -> str: ...
    @property
    def samples(self) -> int: ...
    @property
    def coefficients(self) -> Mapping[str, float]: ...
    @property
    def p_values(self) -> Mapping[str, float]: ...


@style.styled
def correlations(result: Correlations, ax: Axes | None = None) -> Axes:
    """Bars of the partial rank correlations from `Scan.prcc`; hollow where p ≥ 0.05."""
    if not isinstance(result, Correlations):
        raise InputError(f"Expected the result of a scan's prcc, not {type(result).__name__}.")
    hollow = [name for name, chance in result.p_values.items() if not chance < _SIGNIFICANT]
    ax = ranked_bars(result.coefficients, ax, hollow, f"not significant ($p \\geq {_SIGNIFICANT}$)")
    ax.set_xlim(-1.3, 1.3)  # room for the numbers beside full bars
    ax.set_xticks(np.linspace(-1, 1, 5))
    ax.set_xlabel(f"partial rank correlation with {style.label(result.output)} ({result.samples} samples)")
    style.legend(ax)
    return ax
