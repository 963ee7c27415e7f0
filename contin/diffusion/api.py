"""The public functions as they are for a model with diffusion. `checks_kinds` sends such a model here.

Each has the arguments of the function of its name. That function itself knows only the reactions, so it
gives mode 0.
"""

from collections.abc import Mapping
from dataclasses import replace
from inspect import unwrap
from typing import Any

import numpy as np

import contin
from contin import limits
from contin.branches import follow
from contin.branches.result import Branch
from contin.charts import map as maps
from contin.closed_forms.equation import characteristic
from contin.continuation.problem import StepControl
from contin.curves.follow import Box, checked_space
from contin.curves.problem import MAX_STEPS
from contin.diffusion.chart.result import ModalChart
from contin.diffusion.chart.search import chart_in_all_modes
from contin.diffusion.grid.branch import profile_branch
from contin.diffusion.grid.domain import domain_length
from contin.diffusion.grid.given import Given
from contin.diffusion.grid.profile import Profile
from contin.diffusion.grid.simulation import Simulation
from contin.diffusion.grid.steady import find_profile, profile_roots
from contin.diffusion.grid.trajectory import SpatialTrajectory
from contin.diffusion.modes.branch import spectra_in_all_modes
from contin.diffusion.modes.delays import ModalDelays, delays_in_all_modes
from contin.diffusion.modes.equilibrium import in_all_modes, in_mode
from contin.diffusion.modes.map import map_with_higher_modes
from contin.diffusion.modes.spectrum import with_higher_modes
from contin.epidemic import reproduction
from contin.equilibria import solve
from contin.equilibria.equilibrium import Equilibrium, require_equilibrium
from contin.equilibria.search import listing
from contin.errors import InputError, collected_warnings, finite_number, positive_number, warn, whole_number
from contin.model.model import Model, internals, require_model
from contin.normal_forms.points import BranchPoint
from contin.simulation.run import absolute_tolerances, checked_lengths
from contin.stability import spectrum


def find_equilibrium(model: Model, guess: Any = None) -> Equilibrium:
    given = Given(model, _or_own(model, guess), "guess", domain_length(model))
    if _boundary(model) == "dirichlet" or given.in_space:
        return find_profile(model, given)
    state = None if guess is None else given(np.zeros(1), np.zeros(1))[0, 0]
    return unwrap(solve.find_equilibrium)(model, state)  # type: ignore[no-any-return]


def find_equilibria(model: Model, bounds: Any = None, *, guess: Any = None) -> listing.Equilibria:
    _require_no_flux(model, "find_equilibria", "Use find_equilibrium with a guess.")
    found: listing.Equilibria = unwrap(listing.find_equilibria)(model, bounds, guess=guess)
    return replace(found, _remarks=(*found._remarks, "Only states that are constant in space are listed."))


def characteristic_roots(equilibrium: Equilibrium, min_real: float | None = None) -> spectrum.Spectrum:
    found: spectrum.Spectrum
    if isinstance(equilibrium, Profile):
        found = profile_roots(equilibrium, None if min_real is None else finite_number(min_real, "min_real"))
    else:
        with collected_warnings():
            uniform = unwrap(spectrum.characteristic_roots)(constant(equilibrium), min_real)
        found = with_higher_modes(uniform, is_line_given=min_real is not None)
    for doubt in found._doubts():
        warn(doubt)
    return found


def continue_equilibrium(
    equilibrium: Equilibrium | BranchPoint,
    parameter: str,
    interval: tuple[float, float],
    *,
    max_steps: int = follow.MAX_STEPS,
) -> Branch:
    branch: Branch
    if isinstance(equilibrium, Profile) or (isinstance(equilibrium, BranchPoint) and equilibrium.mode != 0):
        branch = profile_branch(equilibrium, parameter, interval, max_steps)
    else:
        start = constant(equilibrium)
        branch = follow.trace_branch(
            start, parameter, interval, None, max_steps, spectra=spectra_in_all_modes
        )
    for doubt in branch.doubts:
        warn(doubt)
    return branch


def stability_map(equilibrium: Equilibrium, grid: Mapping[str, Any]) -> maps.StabilityMap:
    with collected_warnings():
        uniform = unwrap(maps.stability_map)(constant(equilibrium, "stability_map"), grid)
    found = map_with_higher_modes(uniform)
    for doubt in found._doubts():
        warn(doubt)
    return found


def stability_chart(
    equilibrium: Equilibrium, box: Box, *, max_steps: int = MAX_STEPS, orbits: bool = False
) -> ModalChart:
    if orbits:
        raise InputError("A chart with orbits does not take a model with diffusion.")
    equilibrium = constant(equilibrium, "stability_chart")
    space = checked_space(equilibrium, box)
    StepControl(max_steps=max_steps)  # checks it
    with np.errstate(all="ignore"):
        return chart_in_all_modes(equilibrium, space, max_steps)


def characteristic_equation(
    equilibrium: Equilibrium, *, mode: int = 0
) -> characteristic.CharacteristicEquation:
    seen = in_mode(constant(equilibrium, "characteristic_equation"), whole_number(mode, "The mode", 0))
    return unwrap(characteristic.characteristic_equation)(seen)  # type: ignore[no-any-return]


def critical_delays(equilibrium: Equilibrium, parameter: str, up_to: float) -> ModalDelays:
    equilibrium = constant(equilibrium, "critical_delays")
    found, doubts = delays_in_all_modes(equilibrium, str(parameter), positive_number(up_to, "up_to"))
    for doubt in doubts:
        warn(doubt)
    return found


def reproduction_number(model: Model | Equilibrium, *arguments: Any, **options: Any) -> Any:
    """With constant coefficients and no-flux ends, mode 0 grows fastest among the infected."""
    if isinstance(model, Equilibrium):
        constant(model, "reproduction_number")
    else:
        _require_no_flux(model, "reproduction_number", "Find the threshold with continue_equilibrium.")
    return unwrap(reproduction.reproduction_number)(model, *arguments, **options)


def check_formula(model: Model | Equilibrium, *arguments: Any, **options: Any) -> Any:
    if isinstance(model, Equilibrium):
        constant(model, "check_formula")
    else:
        _require_no_flux(model, "check_formula", "Compare numbers instead.")
    return unwrap(contin.check_formula)(model, *arguments, **options)


def simulate(
    model: Model,
    history: Any,
    duration: float,
    *,
    initial: Any = None,
    rtol: float = 1e-9,
    atol: Any = None,
    max_step: float | None = None,
) -> SpatialTrajectory:
    duration, longest = checked_lengths(model, duration, rtol, max_step)
    if history is None and not model.history:
        raise InputError("This model has no history of its own. Give one for each state.")
    length = domain_length(model)
    past = Given(model, model.history if history is None else history, "history", length)
    start = None if initial is None else Given(model, initial, "initial state", length)
    tolerances = None if atol is None else absolute_tolerances(model, atol)
    return Simulation(model, past, start, duration, rtol, tolerances, longest).run()


def constant(equilibrium: object, function: str = "This") -> Equilibrium:
    """One that can be taken mode by mode."""
    equilibrium = require_equilibrium(equilibrium)
    remedy = "Use continue_equilibrium, or characteristic_roots."
    _require_no_flux(equilibrium.model, function, remedy)
    if isinstance(equilibrium, Profile):
        raise InputError(f"{function} does not take a steady state that varies in space. {remedy}")
    if len(equilibrium.state) > limits.DENSE_STATES:
        raise InputError(f"A model with diffusion may have at most {limits.DENSE_STATES} states.")
    return in_all_modes(equilibrium)


def _require_no_flux(model: Model, function: str, remedy: str) -> None:
    if _boundary(model) == "dirichlet":
        raise InputError(
            f"{function} does not take a model with diffusion and a Dirichlet boundary. {remedy}"
        )


def _boundary(model: Model) -> str | None:
    return internals(require_model(model))[0].declared.boundary


def _or_own(model: Model, guess: Any) -> Any:
    own = np.ones(len(require_model(model).states)) if model.guess is None else model.guess
    return own if guess is None else guess
