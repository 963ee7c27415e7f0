"""The public functions as they are for a model with diffusion. `checks_kinds` sends such a model here.

Each has the arguments of the function of its name. That function itself knows only the reactions, so it
gives mode 0.
"""

from collections.abc import Mapping
from inspect import unwrap
from typing import Any

from contin import limits
from contin.branches import follow
from contin.branches.result import Branch
from contin.charts import map as maps
from contin.diffusion.modes.branch import spectra_in_all_modes
from contin.diffusion.modes.map import map_with_higher_modes
from contin.diffusion.modes.spectrum import with_higher_modes
from contin.equilibria import solve
from contin.equilibria.equilibrium import Equilibrium, require_equilibrium
from contin.errors import InputError, collected_warnings, warn
from contin.model.model import Model
from contin.stability import spectrum


def find_equilibrium(model: Model, guess: Any = None) -> Equilibrium:
    return unwrap(solve.find_equilibrium)(model, guess)  # type: ignore[no-any-return]


def characteristic_roots(equilibrium: Equilibrium, min_real: float | None = None) -> spectrum.Spectrum:
    with collected_warnings():
        uniform = unwrap(spectrum.characteristic_roots)(_constant(equilibrium), min_real)
    found = with_higher_modes(uniform, is_line_given=min_real is not None)
    for doubt in found._doubts():
        warn(doubt)
    return found


def continue_equilibrium(
    equilibrium: Equilibrium,
    parameter: str,
    interval: tuple[float, float],
    *,
    max_steps: int = follow.MAX_STEPS,
) -> Branch:
    branch = follow.trace_branch(
        _constant(equilibrium), parameter, interval, max_steps=max_steps, spectra=spectra_in_all_modes
    )
    for doubt in branch.doubts:
        warn(doubt)
    return branch


def stability_map(equilibrium: Equilibrium, grid: Mapping[str, Any]) -> maps.StabilityMap:
    with collected_warnings():
        uniform = unwrap(maps.stability_map)(_constant(equilibrium), grid)
    found = map_with_higher_modes(uniform)
    for doubt in found._doubts():
        warn(doubt)
    return found


def _constant(equilibrium: Equilibrium) -> Equilibrium:
    model = require_equilibrium(equilibrium).model
    if model._system.declared.boundary != "neumann":
        raise InputError("Only no-flux ends are supported.")
    if len(model.states) > limits.DENSE_STATES:
        raise InputError(f"A model with diffusion may have at most {limits.DENSE_STATES} states.")
    return equilibrium
