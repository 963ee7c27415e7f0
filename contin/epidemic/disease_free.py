"""The disease-free equilibrium at which R0 is taken."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import symengine as se

from contin.arrays import Bools, Floats
from contin.closed_forms import rounding
from contin.equilibria.equilibrium import Equilibrium
from contin.equilibria.solve import find_equilibrium, relax
from contin.equilibria.steady import SteadyEquations
from contin.equilibria.transit import number
from contin.errors import ConvergenceError, InputError, finite_number
from contin.formats.text.equations import parse_expression
from contin.model.model import Model, internals
from contin.model.notation import Expr, t, y
from contin.model.system import parameter_symbol, state_symbol

# Populations are given as fractions, densities and head counts. An Allee effect also needs a high start.
_SCALES = (1.0, 1e4, 1e9, 1e-4)
_SAME = 1e-6  # at a fold, two solves for one equilibrium agree to little better
POPULATION_NAME = re.compile(r"N_?(\w{0,2})")


@dataclass(frozen=True, eq=False)
class DiseaseFree:
    """The state, and a model without delays whose isolated equilibrium it is as the parameters move."""

    state: Floats
    defining: Model
    totals: Floats  # rows c: totals c·x that the equations leave free, and that `defining` fixes
    assumed: bool  # whether a total was set to 1 for want of anything better
    doubts: tuple[str, ...]
    cleared: tuple[str, ...] = ()  # classes that the history leaves with more or fewer than those in transit

    def equations(self) -> SteadyEquations:
        return SteadyEquations(self.defining, self.state, np.empty((0, len(self.state))))


class _Kept(NamedTuple):
    rates: dict[int, Expr]  # by row, equations that restore the model's totals
    assumed: bool
    cleared: tuple[str, ...] = ()


def find_disease_free(
    model: Model, infected: Sequence[int], given: Any, known: Floats | None, is_at_rest: bool = False
) -> DiseaseFree:
    """The state that the population settles at without the disease, or the one near `given`.

    `known` is any state of the whole population, from which conserved totals are taken. The model's history
    outranks it, unless it `is_at_rest`.
    """
    rhs = _without_disease(model, infected)
    healthy = _model_of(model, rhs)
    start, guess, assumed = _start(model, healthy, infected, given, known)
    totals = SteadyEquations(healthy, guess).conserved
    for law in totals:
        rhs[np.flatnonzero(law)[0]] = _weighted(law, (x - state_symbol(i) for i, x in enumerate(start)))
    kept = _Kept({}, assumed)
    if given is None and len(totals):
        kept = _kept_totals(model, infected, totals, start, known, is_at_rest) or kept
    rhs = [kept.rates.get(row, expr) for row, expr in enumerate(rhs)]
    defining = _model_of(model, rhs) if len(totals) else healthy
    if given is None:
        state, doubts = _attracting(defining, SteadyEquations(healthy, guess), guess, bool(kept.rates))
    else:
        state, doubts = find_equilibrium(defining, guess).state, []
    state[list(infected)] = 0.0
    return DiseaseFree(state, defining, totals, kept.assumed, tuple(doubts), kept.cleared)


def _kept_totals(
    model: Model,
    infected: Sequence[int],
    free: Floats,
    start: list[Expr],
    known: Floats | None,
    is_at_rest: bool,
) -> _Kept | None:
    """None if `start` has the model's totals already: nobody is in transit, and no history gives them."""
    system, whole = internals(model)[0], np.ones(len(start)) if known is None else known
    totals = SteadyEquations(model, whole).totals
    by_history = totals.from_history is not None
    if by_history and is_at_rest:
        here, given = (totals.clearing @ each for each in (totals.at_rest(whole), totals.starting(None)))
        by_history = np.allclose(here, given, rounding.IN_SOLUTION, 0)
    if by_history:
        values, formulas, is_unknown = totals.starting(None), totals.history_formulas, False
    elif totals.have_transit:
        values = np.where(totals.holds_only_transit, 0.0, 1.0) if known is None else totals.at_rest(known)
        formulas, is_unknown = tuple(map(number, values)), known is None
    else:
        return None
    absent = {state_symbol(index): se.Integer(0) for index in infected}
    emptied, firsts = _recovered(model, infected), (free != 0).argmax(axis=1)
    # Without the infected, each total is a sum of free laws. It fixes one that no earlier total has fixed.
    shares, rates, assumed, used = totals.laws[:, firsts], {}, False, set()
    for index, (law, clearing) in enumerate(zip(totals.laws, totals.clearing, strict=True)):
        options = np.flatnonzero(np.abs(shares[index]) > rounding.IN_SOLUTION * np.abs(law).max())
        if not len(options):
            continue
        column = min(options, key=lambda option: firsts[option] in emptied)
        row, weight, value = int(firsts[column]), float(shares[index, column]), clearing @ values
        shares[index + 1 :] -= np.outer(shares[index + 1 :, column] / weight, shares[index])
        if row in emptied:  # nobody has recovered yet
            continue
        size = _population_parameter(model, model.states[row]) if value else None
        # A history is often N and 1, for a population that the equations call N.
        is_named = known is None or bool(start[row].free_symbols)
        if (
            size
            and size not in used
            and (is_named or np.isclose(value / weight, model.parameters[size], _SAME, 0))
        ):
            used.add(size)
            total = number(weight) * parameter_symbol(model.parameter_index(size))
        else:
            total = se.expand(_weighted(clearing, formulas))
            assumed |= is_unknown and bool(value)
        counted = _weighted(law, map(state_symbol, range(len(law)))) + totals.in_transit[index]
        rates[row] = number(np.sign(weight)) * (total - system.at_rest(counted).xreplace(absent))
    assumed |= known is None and any(start[row] == 1 for row in firsts if row not in rates)
    is_odd = totals.holds_only_transit & (np.abs(values) > _SAME * np.abs(values).max())
    has_come = is_at_rest or totals.from_history is not None
    return _Kept(rates, assumed, tuple(model.states[row] for row in totals.replaced[is_odd & has_come]))


def _weighted(weights: Floats, terms: Iterable[Expr]) -> Expr:
    return se.Add(*(number(weight) * term for weight, term in zip(weights, terms, strict=True) if weight))


def starting_state(
    model: Model, infected: Sequence[int], given: Any, known: Floats | None
) -> tuple[Floats, bool]:
    """Where `find_disease_free` sets out, and whether the size of a population had to be assumed."""
    return _start(model, _model_of(model, _without_disease(model, infected)), infected, given, known)[1:]


def _without_disease(model: Model, infected: Sequence[int]) -> list[Expr]:
    system, _, _ = internals(model)
    absent = {state_symbol(index): se.Integer(0) for index in infected}
    rhs = [system.at_rest(expr).xreplace(absent) for expr in system.rhs]
    return [-state_symbol(index) if index in infected else expr for index, expr in enumerate(rhs)]


def _start(
    model: Model, healthy: Model, infected: Sequence[int], given: Any, known: Floats | None
) -> tuple[list[Expr], Floats, bool]:
    if given is None:
        start, assumed = _default_start(model, healthy, infected, known)
    else:
        start, assumed = _given_start(model, infected, given), False
    values = dict(zip(internals(model)[0].parameter_symbols, model.parameters.values(), strict=True))
    return start, np.array([float(expr.subs(values)) for expr in start]), assumed


def attracts(equations: SteadyEquations, states: Floats, parameters: Floats) -> Bools:
    """Whether no disturbance grows, with the delays at zero. A conserved total gives a harmless zero."""
    derivatives = equations.derivatives
    matrices = derivatives.jacobians(derivatives.at_rest(states), parameters).sum(axis=-3)
    roots = np.linalg.eigvals(np.nan_to_num(matrices, posinf=0.0, neginf=0.0))
    return np.asarray(roots.real.max(axis=-1) <= rounding.IN_MATRIX * np.abs(roots).max(axis=-1))


def _model_of(model: Model, rhs: Sequence[Expr]) -> Model:
    names = {state_symbol(index): y(index) for index in range(len(rhs))}
    # A season that was stopped has t among its parameters.
    values = {"the_season" if name == t.name else name: value for name, value in model.parameters.items()}
    names |= {parameter_symbol(index): se.Symbol(name) for index, name in enumerate(values)}
    return Model([expr.xreplace(names) for expr in rhs], model.states, values)


def _given_start(model: Model, infected: Sequence[int], given: Any) -> list[Expr]:
    given = given.state if isinstance(given, Equilibrium) else given
    if not isinstance(given, Mapping):
        given = dict(zip(model.states, model.state_vector(given, "disease-free state"), strict=True))
    internal = {se.Symbol(name): parameter_symbol(index) for index, name in enumerate(model.parameters)}
    start = [se.Integer(0)] * len(model.states)
    for name, value in given.items():
        index, what = model.state_index(name), f"The disease-free value of {name}"
        if isinstance(value, str):
            formula = parse_expression(value, parameters=[*set(model.parameters) - {t.name}], what=what)
            start[index] = formula.xreplace(internal)
        else:
            start[index] = number(finite_number(value, what))
        if index in infected and start[index] != 0:
            raise InputError(f"{what} must be 0, since it is infected.")
    return start


def _default_start(
    model: Model, healthy: Model, infected: Sequence[int], known: Floats | None
) -> tuple[list[Expr], bool]:
    """Everybody susceptible, and whether the size of a population had to be assumed."""
    emptied = _recovered(model, infected) | set(infected)
    for chain in internals(model)[0].chains:  # a memory of the infected fades with them
        emptied |= set(chain.states) if chain.states[0] in emptied else set()
    whole = np.ones(len(model.states)) if known is None else known
    state = np.where(np.isin(np.arange(len(whole)), list(emptied)), 0.0, whole)

    def members(law: Floats) -> list[int]:
        return [index for index in np.flatnonzero(law > 0).tolist() if index not in emptied]

    free = [group for law in SteadyEquations(healthy, whole).conserved if (group := members(law))]
    if known is None:  # one total for each population, however many classes share it
        state[[index for group in free for index in group[1:]]] = 0.0
    else:  # the infected and the recovered go back to their population's first state
        for law in SteadyEquations(model, known).conserved:
            for first in members(law)[:1]:
                state[first] += law @ (known - state) / law[first]
    start, assumed, used = list(map(number, state)), False, set()
    for first, *_ in free:
        size = _population_parameter(model, model.states[first])
        gap = abs(model.parameters[size] - state[first]) if size else np.inf
        if size and size not in used and (known is None or gap <= rounding.IN_SOLUTION * abs(state[first])):
            start[first] = parameter_symbol(model.parameter_index(size))
            used.add(size)
        else:
            assumed = known is None
    return start, assumed


def _recovered(model: Model, infected: Sequence[int]) -> set[int]:
    """Uninfected states that the infected flow into, and that infection does not also drain."""
    _, derivatives, parameters = internals(model)

    def flows(state: Floats) -> Floats:
        state[list(infected)] = 0.0
        jacobian = derivatives.jacobians(derivatives.at_rest(state), parameters).sum(axis=0)
        return np.asarray(jacobian[:, list(infected)])

    usual, crowded = flows(np.ones(len(model.states))), flows(np.full(len(model.states), 2.0))
    fed = (usual > 0).any(axis=1) & ((usual >= 0) & (crowded >= usual)).all(axis=1)
    # A predator also gains from the infected, but not when there is none of it.
    return set(np.flatnonzero(fed & (flows(np.where(fed, 0.0, 1.0)) != 0).any(axis=1)).tolist())


def _population_parameter(model: Model, state: str) -> str | None:
    """N for the state S, and N_h or Nh for S_h."""
    suffixes = {m[1]: name for name in model.parameters if (m := POPULATION_NAME.fullmatch(name))}
    own = state[1:].lstrip("_")
    return suffixes.get(own) or (None if own else suffixes.get("0"))


def _attracting(
    defining: Model, healthy: SteadyEquations, guess: Floats, has_other_totals: bool
) -> tuple[Floats, list[str]]:
    """Of the equilibria with no negative state, the fullest among those that attract."""
    _, derivatives, parameters = internals(defining)
    held = (healthy.conserved != 0).any(axis=0)
    starts = [np.where(held, guess, scale * guess) for scale in _SCALES]
    flow = SteadyEquations(defining, guess, healthy.conserved[:0]) if has_other_totals else healthy
    found: list[Floats] = []

    def keep(state: Floats | None) -> None:
        if state is None or (state < 0).any() or any(np.allclose(state, old, _SAME, 0) for old in found):
            return
        if np.isfinite(derivatives.entries(derivatives.at_rest(state), parameters)).all():
            found.append(state)

    def stable() -> list[Floats]:
        return [state for state in found if attracts(healthy, state, healthy.parameters)]

    for start in starts:
        keep(relax(flow, start))
    for start in [*starts, np.where(held, guess, 1.0)]:
        if not stable():
            with suppress(ConvergenceError):
                keep(find_equilibrium(defining, start).state)
    if not found:
        raise ConvergenceError(
            "No disease-free equilibrium was found: without the disease the other states may never settle. "
            "If there is one, give it as disease_free={'S': ...}."
        )
    ranked = sorted(stable() or found, key=lambda state: (np.count_nonzero(state), state.sum()))
    remedy = "Choose with disease_free={...}."
    if not stable():
        return ranked[-1], [f"The disease-free equilibrium is unstable even without the disease. {remedy}"]
    if sum(state.any() for state in ranked) > 1:
        return ranked[-1], [f"Several disease-free equilibria are stable; the largest was taken. {remedy}"]
    return ranked[-1], []
