"""States that only accumulate, as deaths do in D' = d·I. While they grow, the model has no equilibrium."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from contin.equilibria.conserved import find_laws
from contin.model.model import Model, internals, model_from_definition
from contin.model.notation import CURRENT, PAST, PAST_SLOPE, Expr, calls, dy, y


def counters(model: Model, kept: Collection[str] = ()) -> list[str]:
    """The states on which no other equation depends, nor their own, leaving out those `kept`.

    There are none if conservation laws tie them to the other states, as R in S + I + R: they then come to
    rest with the others.
    """
    definition = model._definition()
    states, reads = definition["states"], [_states_read(expr) for expr in definition["equations"]]
    if internals(model)[0].declared.arguments():  # orders, pulses and the like are given state by state
        return []
    found: set[int] = set()
    while True:
        read = set().union(*(each for index, each in enumerate(reads) if index not in found))
        unread = {index for index, name in enumerate(states) if index not in read and name not in kept}
        if unread == found:
            break
        found = unread
    if not 0 < len(found) < len(states):
        return []
    _, derivatives, parameters = internals(model)
    with np.errstate(all="ignore"):
        laws = find_laws(
            derivatives, np.ones(len(model.states)) if model.guess is None else model.guess, parameters
        )
    if len(laws) and np.linalg.matrix_rank(laws[:, sorted(found)]) == len(found):
        return []
    return [states[index] for index in sorted(found)]


def without_states(model: Model, names: Sequence[str]) -> Model:
    """The model without states that its other equations do not read, and without the outputs that do."""
    definition = model._definition()
    kept = [index for index, name in enumerate(definition["states"]) if name not in names]
    places = {index: place for place, index in enumerate(kept)}

    def renumbered(expr: Expr) -> Expr:
        """Inner reads come first, since one may lie within the time of another."""
        swaps: dict[Expr, Expr] = {}
        for call in sorted(calls(expr), key=lambda call: len(str(call))):
            if call.get_name() == CURRENT:
                swaps[call] = y(places[int(call.args[0])])
            elif call.get_name() in (PAST, PAST_SLOPE):
                read = y if call.get_name() == PAST else dy
                swaps[call] = read(places[int(call.args[1])], call.args[0].xreplace(swaps))
        return expr.xreplace(swaps)

    outputs = {name: expr for name, expr in definition["outputs"].items() if _states_read(expr) <= {*kept}}
    changed: dict[str, Any] = {
        "equations": [renumbered(definition["equations"][index]) for index in kept],
        "states": [definition["states"][index] for index in kept],
        "guess": None if model.guess is None else model.guess[kept],
        "history": {name: past for name, past in definition["history"].items() if name not in names},
        "outputs": {name: renumbered(expr) for name, expr in outputs.items()},
    }
    return model_from_definition(**definition | changed)


def _states_read(expr: Expr) -> set[int]:
    places = {CURRENT: 0, PAST: 1, PAST_SLOPE: 1}
    return {int(call.args[places[call.get_name()]]) for call in calls(expr) if call.get_name() in places}
