"""Those in transit through a delay, as expressions.

If c·x' = F(t) - F(t - τ), then c·x - ∫F over the last τ is constant. In general c·x' is a sum of *flows*,
each a function of the states one delay ago. What each will still bring over its delay is decided by the past
already, and the constant is c·x plus all that.
"""

import math
from collections.abc import Mapping
from itertools import pairwise, product

import numpy as np
import symengine as se

from contin.errors import InputError
from contin.model.calculus import gradient, switches
from contin.model.notation import Expr, t
from contin.model.system import System, parameter_symbol, state_symbol

# Products of sums are left closed once opening them would give more terms than this.
_MOST_TERMS = 2000
_ZERO = se.Integer(0)


def flows_of(system: System, law: tuple[float, ...]) -> dict[int, Expr]:
    """c·f as a sum of flows, by the slot of their delay. A term with several delays takes the shortest."""
    # Any fixed order of the delays serves, as long as adding one delay to all of them keeps it.
    values = {symbol: math.sqrt(index + 2) for index, symbol in enumerate(system.parameter_symbols)}
    means = {kernel.slot for kernel in system.kernels}
    values |= dict.fromkeys(system.variables, math.e)
    lengths = [
        -1.0 if k in means else complex(delay.subs(values)).real for k, delay in enumerate(system.delays)
    ]
    flows: dict[int, list[Expr]] = {}
    for weight, expr in zip(law, system.rhs, strict=True):
        for term in _terms(system, expr) if weight else ():
            slot = min(slots_of(system, term), key=lengths.__getitem__, default=0)
            flows.setdefault(slot, []).append(number(weight) * term)
    found = {slot: flow for slot, terms in flows.items() if (flow := se.Add(*terms)) != 0}
    if any(slots_of(system, flow) & {*system.varying_slots, *system.slope_slots} for flow in found.values()):
        names = ", ".join(name for name, weight in zip(system.states, law, strict=True) if weight)
        raise InputError(
            f"A total of {names} is conserved at rest, but flows through a state-dependent delay or a "
            "delayed derivative. That is not supported: add births and deaths, or leave out a state that no "
            "other needs."
        )
    if means:
        _require_plain_flows(system, law, found, means)
    return found


def _require_plain_flows(
    system: System, law: tuple[float, ...], flows: dict[int, Expr], means: set[int]
) -> None:
    """A flow through a kernel is a sum of point flows, and so acts as one with the kernel's mean delay.

    That fails if the total's rate is not linear in the integral, or if an integrand mixes times.
    """
    rate = se.Add(*(number(weight) * expr for weight, expr in zip(law, system.averaged_rhs, strict=True)))
    varying = {*system.variables, *(average.symbol for average in system.averages)}
    read = [s for s in varying if s not in system.variables or system.variables[s][0] in means]
    is_linear = all(varying.isdisjoint(se.expand(slope).free_symbols) for slope in gradient(rate, read))
    if not is_linear or (means & flows.keys() and any(len(slots_of(system, f)) > 1 for f in flows.values())):
        names = ", ".join(name for name, weight in zip(system.states, law, strict=True) if weight)
        raise InputError(
            f"A total of {names} is free at rest, and flows through an integral that mixes several times or "
            "is not a term of its own. Such totals are not supported: eliminate one state with the total."
        )


def at_steady_flow(system: System, flows: Mapping[int, Expr]) -> Expr:
    """What is in transit at an equilibrium. Its mean over a periodic orbit is the mean in transit."""
    return se.Add(*(system.delays[slot] * flow for slot, flow in flows.items()))


def history_of(system: System, history: Mapping[str, Expr]) -> tuple[list[Expr], list[Expr]] | None:
    """Each state before t = 0 and at it, in internal symbols; None if the history does not give them all."""
    names = {se.Symbol(name): parameter_symbol(index) for index, name in enumerate(system.parameters)}
    given = [history[name] for name in system.states if name in history]
    is_plain = all(e.free_symbols <= {t, *names} and not e.atoms(se.FunctionSymbol) for e in given)
    if not (is_plain and set(system.written_states) <= set(history)) or all(expr == 0 for expr in given):
        return None
    whole = {system.states.index(name): expr.xreplace(names) for name, expr in history.items()}
    past = {index: expr.subs({t < 0: se.true, t >= 0: se.false}) for index, expr in whole.items()}
    start = {index: expr.subs({t: 0}) for index, expr in whole.items()}
    for chain in system.chains:
        resting = system.at_rest(chain.term).xreplace({state_symbol(i): expr for i, expr in past.items()})
        for index in set(chain.states) - set(whole):
            past[index] = start[index] = se.nan if t in resting.free_symbols else resting
    return [past[index] for index in sorted(past)], [start[index] for index in sorted(start)]


def corners_of(past: list[Expr]) -> set[Expr]:
    """The times at which a history may jump or bend, as far as they can be read off."""
    slopes = {switch: switch.diff(t) for expr in past for switch in switches(expr)}
    straight = {
        switch: slope for switch, slope in slopes.items() if slope != 0 and t not in slope.free_symbols
    }
    return {-switch.subs({t: 0}) / slope for switch, slope in straight.items()}


def after_history(
    system: System, flows: Mapping[int, Expr], past: list[Expr], corners: tuple[Expr, ...], nodes: int
) -> Expr:
    """What is in transit at t = 0, by Gauss quadrature with this many nodes between the ascending corners."""
    points, weights = np.polynomial.legendre.leggauss(nodes)
    parts = []
    for slot, flow in flows.items():
        places = {symbol: system.variables[symbol] for symbol in flow.free_symbols & system.variables.keys()}
        read = {symbol: past[i].subs({t: t - system.delays[k]}) for symbol, (k, i) in places.items()}
        coming, delay = flow.xreplace(read), system.delays[slot]
        if t not in coming.free_symbols or not slot:
            parts.append(delay * coming.subs({t: 0}))
            continue
        if any(kernel.slot == slot for kernel in system.kernels):
            raise InputError(
                "A conserved total flows through an integral, so the model's history must be constant to "
                "give it a value. Make it constant, or give the history to `simulate` alone."
            )
        inner = (corner + system.delays[k] for k in sorted(slots_of(system, flow)) for corner in corners)
        for low, high in pairwise([_ZERO, *(se.Max(0, se.Min(time, delay)) for time in inner), delay]):
            samples = (coming.subs({t: low + (high - low) * (1 + point) / 2}) for point in points.tolist())
            parts.append((high - low) / 2 * se.Add(*map(se.Mul, weights.tolist(), samples)))
    return se.Add(*parts)


def slots_of(system: System, expr: Expr) -> set[int]:
    return {system.variables[symbol][0] for symbol in expr.free_symbols if symbol in system.variables}


def number(value: float) -> Expr:
    """A whole number is exact, so that equal terms cancel."""
    return se.Integer(int(value)) if float(value).is_integer() else se.RealDouble(float(value))


def _terms(system: System, expr: Expr) -> list[Expr]:
    """The summands. Products are opened only where they mix delays, so a flow b·(1 - exp(-x)) stays whole."""
    if expr.is_Add:
        return [term for summand in expr.args for term in _terms(system, summand)]
    if not expr.is_Mul or len(slots_of(system, expr)) < 2:
        return [expr]
    options = [_terms(system, factor) if slots_of(system, factor) else [factor] for factor in expr.args]
    return [expr] if math.prod(map(len, options)) > _MOST_TERMS else [se.Mul(*c) for c in product(*options)]
