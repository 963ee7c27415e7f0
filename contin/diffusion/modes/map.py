"""The rightmost root of all modes, on a grid in two parameters."""

from dataclasses import dataclass

import numpy as np

from contin.arrays import Ints
from contin.charts.map import StabilityMap
from contin.diffusion.modes.spectrum import fields_of, higher_modes
from contin.model.model import internals
from contin.results.base import Columns


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ModalMap(StabilityMap):
    """The `StabilityMap` of a constant state with diffusion.

    `modes` has the mode of the rightmost root; -1 where there is none, or it is a limit of ever higher modes.
    """

    modes: Ints

    def _columns(self) -> Columns:
        return {**super()._columns(), "mode" + "_" * ("mode" in self.parameters): self.modes.ravel()}

    def _doubts(self) -> list[str]:
        cause = (
            "With diffusion, the count also fails where no bound shows that the high modes are stable, as "
            "when the states that do not diffuse are unstable by themselves."
        )
        return [f"{doubt} {cause}" if self.exists.any() else doubt for doubt in super()._doubts()]


def map_with_higher_modes(uniform: StabilityMap) -> ModalMap:
    """From the map of mode 0."""
    model, cells = uniform.equilibrium.model, np.nonzero(uniform.complete)
    _, reactions, parameters = internals(model)
    parameters = np.tile(parameters, (len(cells[0]), 1))
    for name, axis, places in zip(uniform.parameters, uniform.axes, cells, strict=True):
        parameters[:, model.parameter_index(name)] = axis[places]
    names = ("abscissa", "frequency", "unstable_counts", "stable", "complete")
    abscissa, frequency, counts, stable, complete = arrays = [getattr(uniform, name).copy() for name in names]
    modes = np.where(complete, 0, -1)
    if len(parameters):
        higher = higher_modes(reactions, uniform.states[cells], parameters, abscissa[cells])
        wins = (higher.rightmost.real > -np.inf) & ~(higher.rightmost.real <= abscissa[cells])
        won, roots = (cells[0][wins], cells[1][wins]), higher.rightmost[wins]
        abscissa[won], frequency[won], modes[won] = roots.real, np.abs(roots.imag), higher.modes[wins]
        counts[cells] = np.where(higher.complete, counts[cells] + higher.unstable_counts, -1)
        stable[cells] &= higher.stable
        complete[cells] = higher.complete
    return ModalMap(**(fields_of(uniform) | dict(zip(names, arrays, strict=True))), modes=modes)
