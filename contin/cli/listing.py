"""What `contin analyze` says of a model's equilibria, and of the one that it takes."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np

from contin import limits
from contin.equilibria.counters import counters, without_states
from contin.equilibria.equilibrium import Equilibrium
from contin.equilibria.search.listing import Equilibria, equilibria_and_doubts, find_equilibria
from contin.equilibria.signs import has_signed_states
from contin.equilibria.solve import find_equilibrium
from contin.errors import ContinError, InputError, collected_warnings
from contin.model.model import Model, internals
from contin.results.tables import Table
from contin.stability.choice import Choice, positive_near_default, stability_word, unstable_roots
from contin.study.verdict import point_text

_STATES_SHOWN, _NEGATIVE_SHOWN = 8, 4
_SAME_STATE = 1e-6  # relative: far above the error of Newton's method
# A longer list is shown without the stability of each, which costs a spectrum.
_MOST_JUDGED = 30
# With more states than this a list takes many seconds, and is made only if the choice needs it.
_ALWAYS_LISTED = 12


def list_equilibria(model: Model, guess: Any) -> Equilibria | None:
    """None for a model too large to search, or whose steady states vary in space."""
    size = len(model.states)
    if internals(model)[0].declared.boundary == "dirichlet":
        return None
    if guess is not None:  # the choice is then free of the list's doubts
        return equilibria_and_doubts(model, guess=guess)[0] if size <= _ALWAYS_LISTED else None
    if size <= _ALWAYS_LISTED or (size <= limits.DENSE_STATES and positive_near_default(model) is None):
        return find_equilibria(model)
    return None


def list_text(listed: Equilibria | None, chosen: Equilibrium) -> str:
    if not chosen._is_constant:
        return f"Other steady states were not looked for.\n{chosen}"
    if listed is None:
        return "\n".join(
            ["Other equilibria were not looked for, since the model is large.", *chosen._notes()]
        )
    if not listed:
        return "\n".join(["No equilibrium was found with all states zero or above.", *chosen._notes()])
    columns = dict(listed._shown().columns)
    if len(listed) <= _MOST_JUDGED:
        columns["at these parameters"] = [stability_word(unstable_roots(each)) for each in listed]
    return "\n".join([listed._title(), Table(columns).to_text(), *listed._notes()])


def choice_text(choice: Choice) -> str:
    chosen, other = choice.equilibrium, " (--guess picks another)" * choice.rivals
    values = [f"{name} = {value:.10g}" for name, value in zip(chosen.model.states, chosen.state, strict=True)]
    more = ", ..." if len(values) > _STATES_SHOWN else ""
    other += "" if chosen._is_constant else ", whose greatest values are"
    return f"Taking {choice.reason}{other}: {', '.join(values[:_STATES_SHOWN])}{more}."


def set_aside(model: Model, guess: Any, kept: Sequence[str]) -> tuple[Model, Any, list[str]]:
    """The model and the guess without the states that only accumulate, and a sentence about those."""
    if not (names := counters(model, kept)):
        return model, guess, []
    rest = without_states(model, names)
    if guess is not None:
        with suppress(InputError):  # it may be given for the other states alone
            values = dict(zip(model.states, model.state_vector(guess, "guess"), strict=True))
            guess = [values[name] for name in internals(rest)[0].written_states]
    one = len(names) == 1
    text = (
        f"No equation depends on {', '.join(names)}, which only accumulate{'s' * one}. "
        f"{'It is' if one else 'They are'} set aside: this analysis is of the other states."
    )
    return rest, guess, [text]


def negative_equilibria(taken: Equilibrium) -> Iterator[str]:
    """For a model that is not one of populations, the equilibria that the list leaves out."""
    model = taken.model
    if len(model.states) > _ALWAYS_LISTED or not has_signed_states(model):
        return
    with suppress(ContinError):
        every = equilibria_and_doubts(model, (-np.inf, np.inf))[0]
        same = _SAME_STATE * np.abs(taken.state).max()
        others = [
            each for each in every if each.state.min() < 0 and np.abs(each.state - taken.state).max() > same
        ]
        others.sort(key=lambda each: float(np.abs(each.state).max()))
        shown = [
            f"{point_text(each)}, {stability_word(unstable_roots(each))}" for each in others[:_NEGATIVE_SHOWN]
        ]
        if shown:
            more = f"; and {len(others) - len(shown)} more" * (len(others) > len(shown))
            yield (
                f"Equilibria with a negative state, which are not listed: {'; '.join(shown)}{more}. "
                "To analyse one, give it as --guess."
            )


def hints(taken: Equilibrium, vary: Mapping[str, tuple[float, float]]) -> Iterator[str]:
    """For a model with no positive equilibrium at its own parameter values: how to get one."""
    model, system = taken.model, internals(taken.model)[0]
    used = set().union(*(expr.free_symbols for expr in system.rhs))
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
