"""Which equilibrium is meant: the one rule behind `contin analyze`, a study's claims and `FirstHopf`."""

from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np

from contin.equilibria.equilibrium import Equilibrium
from contin.equilibria.scales import STIFF, fastest_rate, slowest_rate
from contin.equilibria.search.listing import find_equilibria
from contin.equilibria.solve import find_equilibrium
from contin.equilibria.totals import Totals
from contin.errors import ContinError, ConvergenceError, InputError, collected_warnings
from contin.model.model import Model, internals, is_delay
from contin.stability.spectrum import Spectrum, characteristic_roots

# In units of the model's shortest time: long enough for a latent class to rise above rounding.
_SHORT_DELAY = 1e-6
# So short a delay moves no state by this share of its size, unless another equilibrium was found.
_UNMOVED = 1e-2


class Choice(NamedTuple):
    """`reason` completes "Taking ...". `rivals` says that a guess could have led to another."""

    equilibrium: Equilibrium
    reason: str
    rivals: bool = False


class NoChoice(InputError):
    """The rule leaves it open which of the `candidates` is meant, if there are any."""

    def __init__(self, why: str, candidates: Sequence[Equilibrium] = ()) -> None:
        super().__init__(why)
        self.candidates = candidates


def choose(
    model: Model,
    guess: Any = None,
    *,
    own_guess: Literal["decides", "breaks ties", "is ignored"],
    if_several: Literal["refuse", "take the stable one", "take the likeliest"],
    must_be_positive: bool = False,
    among: Sequence[Equilibrium] | None = None,
) -> Choice:
    """The equilibrium near `guess`; else the only positive one; else, if none is positive, the only one.

    `own_guess` is the part that the model's guess plays. `among` takes the place of `find_equilibria`.
    """
    if guess is not None:
        return Choice(find_equilibrium(model, guess), "the equilibrium found from the guess")
    if internals(model)[0].declared.boundary == "dirichlet":  # such steady states cannot be listed
        start = "a default guess" if model.guess is None else "the model's own guess"
        if (found := find_equilibrium(model)).positive or not must_be_positive:
            return Choice(found, f"the steady state found from {start}", True)
        raise NoChoice("No positive steady state was found.")
    if own_guess == "decides" and model.guess is not None:
        with suppress(ConvergenceError):
            near = find_equilibrium(model)
            if (near.state[model.guess > 0] > 0).all() or is_positive(near):
                return Choice(near, "the equilibrium near the model's own guess")
    every = list(find_equilibria(model) if among is None else among)
    positive = [each for each in every if each.positive] or list(filter(is_positive, every))
    candidates = positive if must_be_positive else positive or every
    if if_several == "refuse" and model.guess is None and any(map(_has_open_totals, candidates)):
        raise NoChoice(
            "The model conserves a total, which only a guess or a history can fix. Give one that has it."
        )
    if len(candidates) == 1:
        only = "positive equilibrium found" if positive else "equilibrium listed, though it is not positive"
        return Choice(candidates[0], f"the only {only}")
    breaks_tie = positive and own_guess == "breaks ties" and model.guess is not None
    if breaks_tie and (own := positive_near_default(model)):
        return Choice(own, "the positive equilibrium near the model's own guess")
    if if_several == "take the stable one":
        stable = [each for each in candidates if characteristic_roots(each).stable]
        if len(stable) == 1:
            return Choice(stable[0], "the only stable one", True)
    if if_several == "take the likeliest":
        if not candidates:
            start = "a default guess" if model.guess is None else "the model's own guess"
            return Choice(find_equilibrium(model), f"the equilibrium found from {start}", True)
        which = f"{len(positive)} positive equilibria" if positive else "these, as none is positive"
        return Choice(min(candidates, key=_unlikeliness), f"one of {which}", True)
    if not (every or must_be_positive):
        raise NoChoice("No equilibrium without negative states was found. Give a guess.")
    lack = "are several positive equilibria" if positive else "is no positive equilibrium"
    raise NoChoice(f"There {lack}.", candidates)


def _has_open_totals(equilibrium: Equilibrium) -> bool:
    with np.errstate(all="ignore"):
        return Totals(equilibrium.model, equilibrium.conserved, equilibrium.state).are_open


def is_positive(equilibrium: Equilibrium) -> bool:
    """Whether every state is above zero, or is empty only because a delay is zero, as a latent class is."""
    model, state = equilibrium.model, equilibrium.state
    if equilibrium.positive or (state < 0).any() or not equilibrium._is_constant:
        return equilibrium.positive
    if zero := [name for name, value in model.parameters.items() if value == 0 and is_delay(model, name)]:
        with suppress(ContinError), np.errstate(all="ignore"):
            _, derivatives, parameters = internals(model)
            entries = derivatives.entries(derivatives.at_rest(state), parameters)
            slowest = slowest_rate(derivatives, entries, len(equilibrium.conserved))
            delay = _SHORT_DELAY / (min(fastest_rate(derivatives, entries), STIFF * slowest) or 1.0)
            moved = find_equilibrium(model.with_parameters(**dict.fromkeys(zero, delay)), state)
            # An empty state has nothing to be compared with.
            return moved.positive and np.allclose(moved.state[state > 0], state[state > 0], _UNMOVED, 0)
    return False


def positive_near_default(model: Model) -> Equilibrium | None:
    with collected_warnings(), suppress(ContinError):
        if is_positive(near := find_equilibrium(model)):
            return near
    return None


@lru_cache(maxsize=32)  # the list that is shown beside a choice asks again
def unstable_roots(equilibrium: Equilibrium) -> Spectrum | None:
    """The roots right of the imaginary axis, with no warning; None if they cannot be had."""
    with collected_warnings(), suppress(ContinError):
        return characteristic_roots(equilibrium, 0.0)
    return None


def stability_word(spectrum: Spectrum | None) -> str:
    if spectrum is None or not (spectrum.stable or spectrum.unstable_count):
        return "undecided"
    return "stable" if spectrum.stable else "unstable"


def _unlikeliness(equilibrium: Equilibrium) -> tuple[int, ...]:
    """An odd number of unstable roots marks a saddle, which no delay can make stable."""
    roots = unstable_roots(equilibrium)
    count = 1 if roots is None or roots.essential_abscissa > 0 else roots.unstable_count
    return count % 2, -int(np.count_nonzero(equilibrium.state)), count
