"""Which periodic solution of a model with seasons or pulses a study or an analysis is about."""

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from contin.epidemic.reproduction import reproduction_number
from contin.equilibria.natural import natural_sizes
from contin.equilibria.solve import relax
from contin.equilibria.steady import SteadyEquations
from contin.errors import InputError, collected_warnings, warn
from contin.model.model import Model, internals
from contin.model.variants import at_time
from contin.orbits.forced.search import SOME_PHASE
from contin.orbits.orbit import Orbit

_TRACE = 1e-3  # of its natural size, for a state that one season alone would let die out


def seasonal_history(model: Model, guess: Any, history: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """A guess says which solution is meant, and so comes first. With no history either, all are present."""
    system, derivatives, parameters = internals(model)
    if guess is None and (given := history or model.history):
        return dict(given)
    state = model.guess if guess is None else model.state_vector(guess, "guess")
    if state is None:
        stopped = at_time(model, SOME_PHASE * derivatives.period(parameters))
        state = sizes = natural_sizes(*internals(stopped)[1:])
        with np.errstate(all="ignore"):
            if len((equations := SteadyEquations(stopped, sizes)).conserved):
                raise InputError("The model conserves a total. Give a guess or a history, which sets it.")
            if (settled := relax(equations, sizes)) is not None:
                state = np.where(settled > 0, settled, _TRACE * sizes)
    return dict(zip(system.written_states, state.tolist(), strict=False))


def history_text(history: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{name} = {f'{past:.6g}' if isinstance(past, float) else past}" for name, past in history.items()
    )


def periodic_reproduction(
    model: Model, solution: Callable[[], Orbit], infected: Sequence[str], new_infections: Any = None
) -> Any:
    """R0. Where the equations leave the population's size free, it is that of the solution."""
    with collected_warnings() as doubts:
        found: Any = reproduction_number(model, list(infected), new_infections=new_infections)
    if not len(found._healthy._profile.totals):
        for doubt in doubts:
            warn(doubt)
        return found
    model = copy.copy(model)
    model._guess = np.array([*solution().mean.values()])
    return reproduction_number(model, list(infected), new_infections=new_infections)
