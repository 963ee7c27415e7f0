"""The periodic solution that a population with seasons or pulses settles at without the disease."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import symengine as se

from contin.arrays import Floats
from contin.epidemic.disease_free import find_disease_free, starting_state
from contin.errors import ContinError, ConvergenceError, InputError
from contin.model.model import Model, internals
from contin.model.system import state_symbol
from contin.model.variants import at_time, with_system
from contin.orbits.forced.search import SOME_PHASE, forced_orbit
from contin.orbits.orbit import Orbit

_TOLERANCE = 1e-9  # R0 is as accurate as this solution


def disease_free_start(model: Model, rows: Sequence[int], given: Any) -> tuple[Floats | Orbit, bool]:
    """A history for it, and whether the size of a population had to be assumed."""
    if isinstance(given, Orbit):
        if any(given.maximum[model.states[row]] for row in rows):
            raise InputError("This solution has the disease. Give the model, or a disease-free solution.")
        return given, False
    _, derivatives, parameters = internals(model)
    stopped = at_time(model, SOME_PHASE * derivatives.period(parameters))
    start, assumed = starting_state(stopped, rows, given, model.guess)
    if given is None:  # what one season settles at has the right size, unless pulses keep the class alive
        with suppress(ContinError):
            found = find_disease_free(stopped, rows, None, model.guess)
            settled, assumed = found.state, found.assumed
            start = np.where(found.totals.any(axis=0), settled, start)
            if (settled > 0)[start > 0].all() or not internals(model)[0].declared.pulses:
                start = np.where(settled > 0, settled, start)
    return start, assumed


def disease_free_orbit(
    model: Model, rows: Sequence[int], start: Floats | Orbit
) -> tuple[Orbit, tuple[str, ...]]:
    """With any doubts. Its multipliers are those of a model in which the infected only decay."""
    system = internals(model)[0]
    absent = {symbol: se.Integer(0) for symbol, (_, index) in system.variables.items() if index in rows}
    rhs = tuple(
        -state_symbol(index) / system.declared.period if index in rows else expr.xreplace(absent)
        for index, expr in enumerate(system.rhs)
    )
    pulses = {
        name: state_symbol(index) if (index := system.states.index(name)) in rows else expr.xreplace(absent)
        for name, expr in system.declared.pulses.items()
    }
    declared = replace(system.declared, pulses=pulses)
    healthy = with_system(model, replace(system, controlled_rhs=rhs, lagged_parameters=(), declared=declared))
    try:
        orbit = forced_orbit(healthy, start, None, _TOLERANCE)
    except ConvergenceError:
        raise ConvergenceError(
            "No disease-free solution with the model's period was found: without the disease the other "
            "states may never settle. If there is one, give a state near it as disease_free={'S': ...}."
        ) from None
    remedy, doubts = "Choose with disease_free={...}.", []
    if orbit.stability == "unstable":
        doubts.append(f"The disease-free solution is unstable even without the disease. {remedy}")
    if orbit.negative_states:
        doubts.append(f"{orbit.negative_states[0]} is negative on the disease-free solution. {remedy}")
    return replace(orbit, model=model), tuple(doubts)
