"""Which equilibrium a claim is about. Where that is in doubt, the claim is undecided."""

from contextlib import suppress
from typing import Any

import numpy as np

from contin.equilibria.equilibrium import Equilibrium, transit_notes
from contin.equilibria.search.listing import find_equilibria
from contin.equilibria.solve import find_equilibrium
from contin.errors import ContinError, ConvergenceError, warn
from contin.model.model import Model, is_delay
from contin.study.verdict import Undecided, point_text

# Long enough for a latent class to rise above rounding, and short beside the rates in any usual unit of time.
_SHORT_DELAY = 1e-6


def meant_equilibrium(model: Model, guess: Any = None) -> Equilibrium:
    """The one near `guess`, or near the model's own; else the only positive one, or the only one."""
    found = _unguided(model) if guess is None else find_equilibrium(model, guess)
    for note in transit_notes(model, found.state, found.conserved):
        warn(note)
    return found


def _unguided(model: Model) -> Equilibrium:
    if model.guess is not None:
        with suppress(ConvergenceError):
            found = find_equilibrium(model)
            if (found.state[model.guess > 0] > 0).all() or _is_positive_with_delays(found):
                return found
    every = find_equilibria(model)
    positive = every.positive or list(filter(_is_positive_with_delays, every))
    candidates = positive or list(every)
    if model.guess is None and any(len(each.conserved) for each in candidates):
        raise Undecided("The model conserves a total, which only a guess can fix. Give one that has it.")
    if len(candidates) == 1:
        return candidates[0]
    if not candidates:
        raise Undecided("No equilibrium without negative states was found. Give a guess.")
    lack = "There are several positive equilibria" if positive else "There is no positive equilibrium"
    choices = "; ".join(map(point_text, candidates[:5]))
    raise Undecided(f"{lack}. Say which is meant with guess = [...], from: {choices}.")


def _is_positive_with_delays(equilibrium: Equilibrium) -> bool:
    """Whether its only empty states are empty because a delay is zero, as a latent class is."""
    model, state = equilibrium.model, equilibrium.state
    zero = [name for name, value in model.parameters.items() if value == 0 and is_delay(model, name)]
    if zero and (state >= 0).all():
        with suppress(ContinError):
            moved = find_equilibrium(model.with_parameters(**dict.fromkeys(zero, _SHORT_DELAY)), state)
            return moved.positive and np.allclose(moved.state, state, rtol=0, atol=1e-2 * state.max())
    return False
