"""Which terms of the infected equations are new infections, and which are transitions."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import symengine as se

from contin.arrays import Bools, Floats
from contin.closed_forms.algebra import TooLargeError, factored, value_of
from contin.errors import InputError
from contin.model.calculus import gradient
from contin.model.model import Model, internals
from contin.model.notation import Expr, t, with_exact_numbers
from contin.model.system import System, state_symbol

# Products of sums are left closed once opening them would give more terms than this.
_MOST_TERMS = 2000
# Signs are read a little way into the positive orthant, where no term vanishes: far above
# rounding, and far below where a saturating term would turn.
_TRACE = 1e-9


@dataclass(frozen=True)
class Split:
    """For each infected state, x' = new_infections - transitions, in internal symbols with their delays.

    `fixed_stay` lists the states that are left only after a fixed delay, by their place in the model.
    """

    new_infections: tuple[Expr, ...]
    transitions: tuple[Expr, ...]
    doubts: tuple[str, ...] = ()
    fixed_stay: tuple[int, ...] = ()


@dataclass(frozen=True)
class _Term:
    expr: Expr
    at_rest: Expr
    shape: Expr  # at rest and without its coefficient
    states: frozenset[int]
    sign: float


def automatic_split(model: Model, infected: Sequence[int], disease_free: Floats) -> Split:
    """Sort the terms by the rule of van den Driessche and Watmough (Math. Biosci. 180, 2002, section 2).

    A gain is a new infection if it draws on susceptibles, and a transition if it only moves the infected.
    """
    system, _, parameters = internals(model)
    trace = _TRACE * float(disease_free[disease_free > 0].min() if (disease_free > 0).any() else 1.0)
    point = {state_symbol(index): value or trace for index, value in enumerate(disease_free.tolist())}
    point |= {p: value or _TRACE for p, value in zip(system.parameter_symbols, parameters, strict=True)}
    rows = [[_describe(system, term, point) for term in _terms(expr, system)] for expr in system.rhs]
    ill = frozenset(infected)
    losses = [[term for term in row if term.sign < 0 and term.states & ill] for row in rows]
    drained = [term for index, row in enumerate(losses) if index not in ill for term in row]

    def infects(term: _Term, row: int) -> bool:
        if not (term.states - ill or _has_pool(term.at_rest)):
            # With the susceptibles eliminated and the product multiplied out, a·y comes with -a·x·y/N.
            crowding = {-term.at_rest * state_symbol(row) / size for size in (1, *system.parameter_symbols)}
            saturates = any(loss.at_rest in crowding for loss in losses[row])
            return saturates or any(term.at_rest == -loss.at_rest for loss in drained)
        moved = any(
            term.shape == loss.shape for source in term.states & ill - {row} for loss in losses[source]
        )
        return not moved or any(term.shape == loss.shape for loss in drained)

    gains = {row: [term for term in rows[row] if term.sign > 0 and term.states & ill] for row in infected}
    new = {row: [term for term in gains[row] if infects(term, row)] for row in infected}
    doubts, others_exist = [], any(new.values())
    for row in infected:
        # Those who leave a latent class after a delay are the infections of that time, with a minus sign.
        shapes = {term.shape for term in new[row] if term.states - ill or _has_pool(term.at_rest)}
        # A present loss of the state itself, as of phage that adsorb, is no part of a gain that comes later.
        present = {term.shape for term in new[row] if term.expr == term.at_rest}
        new[row] += [
            term
            for term in losses[row]
            if term.shape
            in (present if term.expr == term.at_rest and row in term.states else shapes) & shapes
        ]
        for term in (term for term in gains[row] if term.states == {row} and term not in new[row]):
            returning = others_exist and term.expr != term.at_rest
            new[row] += [] if returning else [term]
            if others_exist:
                doubts.append(
                    f"The term {system.readable(term.expr)} of {model.states[row]}' could be a birth or a "
                    f"return, and was taken as a {'transition' if returning else 'new infection'}."
                )
    if not any(new.values()):
        raise InputError(
            "No term of the infected equations looks like a new infection. List every infected state, the "
            "latent ones too, or name the terms, as in new_infections={'E': 'beta*S*I'}."
        )
    return Split(
        tuple(se.Add(*(term.expr for term in new[row])) for row in infected),
        tuple(se.Add(*(-term.expr for term in rows[row] if term not in new[row])) for row in infected),
        tuple(doubts),
    )


def linear_terms(model: Model, infected: Sequence[int], disease_free: Floats) -> Floats:
    """The Jacobians (T, m, m) by the infected, at rest, of each term that has one. They add up to F - V."""
    system, _, parameters = internals(model)
    point = dict(zip(map(state_symbol, range(len(disease_free))), disease_free.tolist(), strict=True))
    point |= dict(zip(system.parameter_symbols, parameters.tolist(), strict=True))
    matrices = []
    for place, row in enumerate(infected):
        for term in _terms(system.rhs[row], system):
            slopes = gradient(system.at_rest(term), list(map(state_symbol, infected)))
            matrices.append(np.outer(np.eye(len(infected))[place], [value_of(s, point) for s in slopes]))
    return np.array([matrix for matrix in matrices if matrix.any()])


def given_split(model: Model, infected: Sequence[int], terms: Any) -> Split:
    """The user's new infections, by state; all else is a transition."""
    from contin.formats.text.equations import parse_expression

    if not isinstance(terms, Mapping) or not terms:
        raise InputError("Give new_infections as a dict by infected state, such as {'E': 'beta*S*I'}.")
    system, _, _ = internals(model)
    written: list[Any] = [0] * len(model.states)
    for name, term in terms.items():
        if model.state_index(name) not in infected:
            raise InputError(f"new_infections has a term for {name}, which is not among the infected states.")
        names, what = [*model.parameters, *model.ties], f"the new infections of {name}"
        if isinstance(term, str):
            term = parse_expression(term, parameters=names, states=model.states, what=what)
        written[model.state_index(name)] = term
    period = model._declared.period
    own, _, _ = internals(Model(written, model.states, {**model.parameters, **model.ties}, period=period))
    if (
        own.chains
        or (period is None and not own.is_autonomous)
        or not set(_reads(own)) <= set(_reads(system))
    ):
        raise InputError("new_infections may use only the states and delays of the model's own equations.")
    slots = [*map(_reads(system).index, _reads(own))]
    symbols = {symbol: state_symbol(index, slots[slot]) for symbol, (slot, index) in own.variables.items()}
    new = [own.rhs[row].xreplace(symbols) for row in infected]
    known = {*system.variables, *system.parameter_symbols, t}
    if not all(term.free_symbols <= known for term in new):
        raise InputError("new_infections may use only the states and delays of the model's own equations.")
    rests = [
        se.Add(*_terms(term, system), *(-part for part in _terms(system.rhs[row], system)))
        for row, term in zip(infected, new, strict=True)
    ]
    return Split(tuple(new), tuple(rests))


def _reads(system: System) -> list[Any]:
    """What tells each slot from the others: its delay, or its kernel."""
    kernels = {kernel.slot: kernel[1:] for kernel in system.kernels}
    return [kernels.get(slot, (delay,)) for slot, delay in enumerate(system.delays)]


def with_fixed_stays(model: Model, infected: Sequence[int], idle: Bools, split: Split) -> Split:
    """Mark the states whose outflow is their own earlier inflow, so that the two cancel at rest."""
    system, _, _ = internals(model)

    def cancels(expr: Expr) -> bool:
        if system.at_rest(expr) == expr:
            return bool(expr == 0)
        try:
            return bool(factored(with_exact_numbers(system.at_rest(expr))) == 0)
        except TooLargeError:
            return False

    new, transitions, fixed = list(split.new_infections), list(split.transitions), []
    for place, row in enumerate(infected):
        if not idle[place] and cancels(system.rhs[row]):
            fixed.append(row)
            if not cancels(new[place]):  # the exits belong with the entries that they repeat
                new[place], transitions[place] = system.rhs[row], se.Integer(0)
    return Split(tuple(new), tuple(transitions), split.doubts, tuple(fixed))


def _terms(expr: Expr, system: System) -> list[Expr]:
    """The summands of `expr`, with products opened over the sums that hold states."""
    if expr.is_Add:
        return [term for summand in expr.args for term in _terms(summand, system)]
    if not expr.is_Mul:
        return [expr]
    options = [
        _terms(factor, system) if _has_states(factor) and not _is_pool(factor) else [factor]
        for factor in expr.args
    ]
    if math.prod(map(len, options)) > _MOST_TERMS:
        return [expr]
    return [se.Mul(*choice) for choice in product(*options)]


def _has_states(expr: Expr) -> bool:
    return any(symbol.name.startswith("s") for symbol in expr.free_symbols)


def _is_pool(factor: Expr) -> bool:
    """Whether it is like N - I - R: the susceptibles of a model that has no equation for them."""
    constants = [summand for summand in factor.args if not _has_states(summand)]
    rest = [summand for summand in factor.args if _has_states(summand)]
    if not (factor.is_Add and len(constants) == 1 and rest):
        return False
    return all(_is_negative(summand) != _is_negative(constants[0]) for summand in rest) and not (
        _is_negative(constants[0]) and not constants[0].is_Number
    )


def _is_negative(term: Expr) -> bool:
    lead = term.args[0] if term.is_Mul else term
    return bool(lead.is_Number and lead.is_negative)


def _has_pool(term: Expr) -> bool:
    return bool(term.is_Mul) and any(map(_is_pool, term.args))


def _describe(system: System, expr: Expr, point: Mapping[Expr, float]) -> _Term:
    at_rest = system.at_rest(expr)
    shape = se.Mul(*filter(_has_states, at_rest.args if at_rest.is_Mul else [at_rest]))
    states = frozenset(system.variables[s][1] for s in expr.free_symbols if s in system.variables)
    return _Term(expr, at_rest, shape, states, float(np.sign(value_of(at_rest, point))))
