"""A model with a period: the check that it has it, and its equations as functions of a clock."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
import symengine as se

from contin.arrays import Floats
from contin.errors import InputError
from contin.model.calculus import term_size
from contin.model.declarations import Declarations
from contin.model.derivatives import Compiled, derivatives_of
from contin.model.notation import Expr, t
from contin.model.system import System, parameter_symbol, state_symbol

# Phases that meet no round time, at which a term may jump; and the later periods that are compared.
_PHASES = (np.arange(61) + 0.381966) / 61
_LATER = np.array([*range(1, 61), 100, 1000])
# Of a term's range, for each period that has passed: 2π typed to ten digits passes.
_MISMATCH = 1e-9
_ROUNDING = 1e-13


def clocked(system: System) -> System:
    """The system with t as one more parameter, the last. Every derivative is then at hand for any time."""
    return _clocked(system, system.rhs)


def pulse_map(system: System) -> System:
    """A clocked system whose right-hand sides are the states just after a pulse."""
    pulses = {name: expr.subs({t: 0}) for name, expr in system.declared.pulses.items()}
    return _clocked(system, tuple(pulses.get(name, state_symbol(i)) for i, name in enumerate(system.states)))


@lru_cache(maxsize=64)
def _clocked(system: System, rhs: tuple[Expr, ...]) -> System:
    clock = {t: parameter_symbol(len(system.parameters))}
    return replace(
        system,
        parameters=(*system.parameters, t.name),
        delays=tuple(delay.xreplace(clock) for delay in system.delays),
        controlled_rhs=tuple(expr.xreplace(clock) for expr in rhs),
        lagged_parameters=(),
        declared=Declarations(),
    )


def with_clock(parameters: Floats, times: Floats | float) -> Floats:
    """The parameters of a clocked system at each of the times."""
    joined = np.empty((*np.shape(times), len(parameters) + 1))
    joined[..., :-1], joined[..., -1] = parameters, times
    return joined


def period_of(system: System, parameters: Floats) -> float:
    return derivatives_of(system).period(parameters)


def check_period(system: System, parameters: Floats) -> None:
    """Refuse a term that does not repeat with the period, or a delay that is ever negative."""
    terms, _, used = _timed_terms(system)
    if terms:
        own = np.zeros_like(parameters)
        own[used] = parameters[used]
        with np.errstate(all="ignore"):
            _check(system, tuple(own.tolist()), period_of(system, parameters))


@lru_cache(maxsize=256)
def _check(system: System, values: tuple[float, ...], period: float) -> None:
    (terms, function, _), parameters = _timed_terms(system), np.array(values)
    times = period * (np.append(0, _LATER)[:, None] + _PHASES)
    found, sizes = np.split(function(times[..., None], parameters), 2, axis=-1)
    for term, own, size in zip(terms, np.moveaxis(found, -1, 0), np.moveaxis(sizes, -1, 0), strict=True):
        allowed = _MISMATCH * _LATER[:, None] * np.ptp(own[0]) + _ROUNDING * size[1:]
        # A term may have no value in a branch that is not taken.
        differs = (np.abs(own[1:] - own[0]) > np.nan_to_num(allowed)) | (
            np.isnan(own[1:]) != np.isnan(own[0])
        )
        for later, phase in np.argwhere(differs)[:1]:
            first, second = times[[0, later + 1], phase]
            raise InputError(
                f"The model does not have the period {period:.10g}: {system.readable(term)} is "
                f"{own[0, phase]:.10g} at t = {first:.6g}, and {own[later + 1, phase]:.10g} at t = "
                f"{second:.6g}. Give a period that all terms share, as a formula such as '2*pi/omega' if it "
                "depends on a parameter."
            )
    for slot in system.timed_slots:
        least, longest = (bound[slot] for bound in derivatives_of(system).delay_range(parameters))
        if not (least >= -_ROUNDING * longest and np.isfinite(longest)):
            raise InputError(
                f"The delay {system.readable(system.delays[slot])} is negative or not finite for part of the "
                f"period ({least:g}). It must be zero or positive, as in x(t - tau)."
            )


@lru_cache(maxsize=64)
def _timed_terms(system: System) -> tuple[list[Expr], Compiled, list[int]]:
    """The largest terms that hold t and no state; their values and sizes; and their parameters."""
    found: set[Expr] = set()
    for expr in (*system.rhs, *system.delays, *system.declared.pulses.values()):
        _collect(expr, set(system.variables), found)
    terms = sorted(found, key=str)
    symbols = {symbol for term in terms for symbol in term.free_symbols}
    function = Compiled([t, *system.parameter_symbols], [*terms, *map(term_size, terms)], optimise=False)
    return terms, function, [i for i, symbol in enumerate(system.parameter_symbols) if symbol in symbols]


def _collect(expr: Expr, states: set[Expr], found: set[Expr]) -> None:
    if t not in expr.free_symbols:
        return
    is_test = expr.is_Boolean or expr.is_Relational
    if states.isdisjoint(expr.free_symbols):
        found.add(se.Piecewise((1, expr), (0, True)) if is_test else expr)
        return
    parts = list(expr.args)
    if expr.is_Add or expr.is_Mul:  # t - floor(t) repeats, though neither of its terms does
        plain = [part for part in parts if states.isdisjoint(part.free_symbols)]
        parts = [part for part in parts if part not in plain] + [expr.func(*plain)] * bool(plain)
    for part in parts:
        _collect(part, states, found)
