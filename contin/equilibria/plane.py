"""A `ParameterSpace` of two parameters, with its box checked."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np

from contin.equilibria.equilibrium import Equilibrium, jacobian_entries
from contin.equilibria.space import ParameterSpace
from contin.errors import InputError, finite_interval
from contin.model.model import Model

# The matrices here are dense, and each curve needs hundreds of spectra.
_MOST_STATES = 200


class Plane(ParameterSpace):
    def __init__(self, equilibrium: Equilibrium, box: Any) -> None:
        jacobian_entries(equilibrium)
        super().__init__(equilibrium, _checked_box(equilibrium.model, box))
        with np.errstate(all="ignore"):
            self.require_lasting_totals()
        self.pace = self.slow_rate

    is_moot = ParameterSpace.is_negative_saddle


def _checked_box(model: Model, box: Any) -> dict[str, tuple[float, float]]:
    if not isinstance(box, Mapping) or len(box) != 2:
        raise InputError(
            f"The box must give the ranges of two parameters, such as {{'tau1': (0, 8), 'tau2': (0, 8)}}, "
            f"not {box!r}."
        )
    if len(model.states) > _MOST_STATES:
        raise InputError(
            f"Curves in two parameters are limited to {_MOST_STATES} states, and this model has "
            f"{len(model.states)}. Use continue_equilibrium along a few lines, or stability_map."
        )
    ranges = {str(name): finite_interval(ends, f"The range of {name}") for name, ends in box.items()}
    for name in ranges:
        model.parameter_index(name)
    for corner in product(*ranges.values()):
        values = dict(zip(ranges, corner, strict=True))
        try:
            model.with_parameters(**values)
        except InputError as error:
            raise InputError(f"At the box's corner {values}: {error} Choose a smaller box.") from None
    return ranges
