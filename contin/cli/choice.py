"""Which equilibrium `contin analyze` takes, and how it says so."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from contin import limits
from contin.equilibria.equilibrium import Equilibrium
from contin.equilibria.search.listing import Equilibria, equilibria_and_doubts, find_equilibria
from contin.equilibria.solve import find_equilibrium
from contin.errors import ContinError, collected_warnings
from contin.model.model import Model, internals
from contin.results.tables import Table
from contin.stability.spectrum import Spectrum, characteristic_roots

_STATES_SHOWN = 8
# A longer list is shown without the stability of each, which costs a spectrum.
_MOST_JUDGED = 30
# With more states than this a list takes many seconds, and is made only if the choice needs it.
_ALWAYS_LISTED = 12


@dataclass(frozen=True)
class Choice:
    """`listed` is None for a model too large to search. `text` shows the list, and `sentence` the choice."""

    equilibrium: Equilibrium
    listed: Equilibria | None
    text: str
    sentence: str


def choose_equilibrium(model: Model, guess: Any) -> Choice:
    listed = _listed(model, guess)
    found, spectrum = list(listed or ()), cache(_spectrum)
    positive = [equilibrium for equilibrium in found if equilibrium.positive]

    def rank(equilibrium: Equilibrium) -> tuple[int, ...]:
        """An odd number of unstable roots marks a saddle, which no delay can make stable."""
        roots = spectrum(equilibrium)
        count = 1 if roots is None else roots.unstable_count
        return count % 2, -int(np.count_nonzero(equilibrium.state)), count

    if guess is not None:
        chosen, which = find_equilibrium(model, guess), "the equilibrium found from the guess"
    elif len(positive) == 1:
        chosen, which = positive[0], "the only positive equilibrium found"
    elif positive and model.guess is not None and (near := _positive_from_default(model)) is not None:
        chosen, which = near, "the positive equilibrium near the model's own guess"
    elif positive:
        chosen = min(positive, key=rank)
        which = f"one of {len(positive)} positive equilibria (--guess picks another)"
    elif len(found) == 1:
        chosen, which = found[0], "the only equilibrium listed, though it is not positive"
    elif found:
        chosen, which = min(found, key=rank), "one of these, as none is positive (--guess picks another)"
    else:
        start = "a default guess" if model.guess is None else "the model's own guess"
        chosen, which = find_equilibrium(model), f"the equilibrium found from {start} (--guess picks another)"
    values = [f"{name} = {value:.10g}" for name, value in zip(model.states, chosen.state, strict=True)]
    more = ", ..." if len(values) > _STATES_SHOWN else ""
    sentence = f"Taking {which}: {', '.join(values[:_STATES_SHOWN])}{more}."
    if listed is None or not found:
        line = (
            "Other equilibria were not looked for, since the model is large."
            if listed is None
            else "No equilibrium was found with all states zero or above."
        )
        return Choice(chosen, listed, "\n".join([line, *chosen._notes()]), sentence)
    columns = dict(listed._shown().columns)
    if len(found) <= _MOST_JUDGED:
        columns["at these parameters"] = [_verdict(spectrum(equilibrium)) for equilibrium in found]
    return Choice(
        chosen, listed, "\n".join([listed._title(), Table(columns).to_text(), *listed._notes()]), sentence
    )


def _listed(model: Model, guess: Any) -> Equilibria | None:
    size = len(model.states)
    if guess is not None:  # the choice is then free of the list's doubts
        return equilibria_and_doubts(model, guess=guess)[0] if size <= _ALWAYS_LISTED else None
    if size <= _ALWAYS_LISTED or (size <= limits.DENSE_STATES and _positive_from_default(model) is None):
        return find_equilibria(model)
    return None


def _positive_from_default(model: Model) -> Equilibrium | None:
    with collected_warnings(), suppress(ContinError):
        if (near := find_equilibrium(model)).positive:
            return near
    return None


def _spectrum(equilibrium: Equilibrium) -> Spectrum | None:
    with collected_warnings(), suppress(ContinError):  # any doubt shows as "undecided"
        return characteristic_roots(equilibrium, 0.0)
    return None


def _verdict(spectrum: Spectrum | None) -> str:
    if spectrum is None or not (spectrum.stable or spectrum.unstable_count):
        return "undecided"
    return "stable" if spectrum.stable else "unstable"


def hints(taken: Equilibrium, vary: Mapping[str, tuple[float, float]]) -> Iterator[str]:
    """For a model with no positive equilibrium at its own parameter values: how to get one."""
    model, system = taken.model, internals(taken.model)[0]
    used = set().union(*(expr.free_symbols for expr in system.rhs))
    felt = {index for symbol, (_, index) in system.variables.items() if symbol in used}
    if counters := [name for index, name in enumerate(model.states) if index not in felt]:
        yield (
            f"No equation depends on {', '.join(counters)}, yet an equilibrium needs every rate to be zero. "
            "If a state only counts, as cumulative cases do, move it out of the equations."
        )
    # A parameter that is only a delay moves no equilibrium.
    moving = [name for name in vary if system.parameter_symbols[model.parameter_index(name)] in used]
    trials = product(*((sum(vary[name]) / 2, *vary[name]) for name in moving)) if moving else ()
    guess = np.where(taken.state > 0, taken.state, np.abs(taken.state).max() or 1.0)
    for values in (dict(zip(moving, trial, strict=True)) for trial in trials):
        with collected_warnings(), suppress(ContinError):
            if find_equilibrium(model.with_parameters(**values), guess).positive:
                settings = " ".join(f"--set {name}={value:.10g}" for name, value in values.items())
                yield f"A positive equilibrium exists elsewhere in the range. To follow it, add {settings}."
                return
