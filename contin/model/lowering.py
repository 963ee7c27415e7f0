"""From equations in `y` and `t` to a System. What counts as a delay is decided here and nowhere else."""

from collections.abc import Sequence

import symengine as se

from contin import limits
from contin.errors import InputError, suggestion
from contin.model.declarations import Declarations
from contin.model.distributed.areas import is_part_of_area
from contin.model.distributed.lowering import NESTED, DistributedTerms
from contin.model.notation import (
    CURRENT,
    INTEGRAL,
    MEMORY,
    PAST,
    PAST_SLOPE,
    Expr,
    calls,
    is_integration_variable,
    negated,
    t,
    with_exact_numbers,
    y,
)
from contin.model.system import Chain, LaggedParameter, System, parameter_symbol, state_symbol

_NOT_FINITE = tuple(map(type, (se.oo, -se.oo, se.zoo, se.nan)))
_NOTHING = Declarations()


def lower(
    equations: Sequence[Expr],
    states: Sequence[str],
    parameters: Sequence[str],
    declared: Declarations = _NOTHING,
) -> System:
    names = list(states)
    expanded, memories = _expand_memory(equations, names, parameters)
    lowering = _Lowering(names, parameters)
    lowering.has_period = declared.period is not None
    rhs = tuple(
        lowering.internal(expr, f"equation for {name}") for name, expr in zip(names, expanded, strict=True)
    )
    chains = tuple(
        Chain(lowering.internal(term, "memory term"), lowering.internal(mean, "memory term"), added)
        for term, mean, added in memories
    )
    declared = declared.mapped(lowering.internal)
    lagged = tuple(lowering.lagged.values())
    distributed = lowering.distributed
    delays = tuple(delay.args[0] if _is_slope(delay) else delay for delay in distributed.delays())
    slopes = tuple(slot for delay, slot in lowering.slots.items() if _is_slope(delay))
    return System(
        tuple(names),
        tuple(parameters),
        delays,
        rhs,
        lagged,
        chains,
        declared,
        slope_slots=slopes,
        **distributed.found(),
    )


def _is_slope(key: Expr) -> bool:
    """A delayed derivative has a slot of its own, whose key is its delay wrapped in a call."""
    return isinstance(key, se.FunctionSymbol) and key.get_name() == PAST_SLOPE


def _is_chain(call: Expr) -> bool:
    shape = call.args[2] if call.get_name() == MEMORY else t
    return bool(shape.is_Number and shape.is_real and float(shape) >= 1 and float(shape).is_integer())


def _expand_memory(
    equations: Sequence[Expr], states: list[str], parameters: Sequence[str]
) -> tuple[list[Expr], list[tuple[Expr, Expr, range]]]:
    """The linear chain trick (MacDonald, Time Lags in Biological Models, 1978). Extends `states`."""
    averages: dict[Expr, Expr] = {}
    stages: list[Expr] = []
    memories: list[tuple[Expr, Expr, range]] = []
    taken = {*states, *parameters}

    def expanded(expr: Expr) -> Expr:
        terms = [call for call in expr.atoms(se.FunctionSymbol) if call.get_name() == MEMORY]
        for call in terms:
            inner = [each for each in calls(call.args[0]) if each.get_name() in (MEMORY, INTEGRAL)]
            if inner and not all(map(_is_chain, [call, *inner])):
                raise InputError(NESTED)
        found = {call: average(call) for call in sorted(filter(_is_chain, terms), key=str)}
        return expr.xreplace(found) if found else expr

    def average(call: Expr) -> Expr:
        if call in averages:
            return averages[call]
        written, mean, shape = call.args
        term = expanded(written)
        if any(map(is_integration_variable, call.free_symbols)):
            raise InputError(NESTED)
        if calls(mean) or t in mean.free_symbols:
            raise InputError("The mean of a memory kernel must be a number or an expression of parameters.")
        if len(states) + int(shape) > limits.STATES:
            raise InputError(f"A kernel of shape {shape} takes the model past {limits.STATES} states.")
        added = range(len(states), len(states) + int(shape))
        memories.append((term, mean, added))
        for stage, index in enumerate(added, start=1):
            name = f"memory{len(memories)}" + ("" if index == added[-1] else f"_{stage}")
            while name in taken:
                name += "_"
            states.append(name)
            stages.append(len(added) * ((term if stage == 1 else y(index - 1)) - y(index)) / mean)
        return averages.setdefault(call, y(added[-1]))

    return [*map(expanded, equations), *stages], memories


class _Lowering:
    """Swaps the user's symbols for internal ones, and collects the delays on the way."""

    def __init__(self, states: Sequence[str], parameters: Sequence[str]) -> None:
        self.states = states
        self.parameters = {name: index for index, name in enumerate(parameters)}
        self.slots: dict[Expr, int] = {se.Integer(0): 0}
        self.calls: dict[Expr, Expr] = {}
        self._slot_at: dict[Expr, int] = {}  # by the time as it is written
        self.couplings = 0
        self.has_period = False
        self.distributed = DistributedTerms(states, parameters, self.slots, self.internal)
        self.lagged: dict[tuple[int, Expr], LaggedParameter] = {}

    def internal(self, expr: Expr, what: str) -> Expr:
        where = f"the {what}"
        if {"external_input", "input_base_n"} <= {symbol.name for symbol in expr.free_symbols}:
            raise InputError(
                f"There is jitcdde's input() in {where}. It is not supported: write the input as a formula "
                "in t, which may be piecewise."
            )
        found = {call for call in expr.atoms(se.FunctionSymbol) if call.get_name() != "anchors"}
        if any(call.get_name() in (INTEGRAL, MEMORY) for call in found):
            return self.internal(self.distributed.replaced(expr, what), what)
        found = {call for call in found if not is_part_of_area(call)}
        swaps = {symbol: self._symbol(symbol, where) for symbol in sorted(expr.free_symbols, key=str)}
        numbers = expr.atoms(se.Number, *_NOT_FINITE)
        if any(isinstance(number, _NOT_FINITE) for number in numbers):
            raise InputError(f"There is a division by zero or an infinite number in {where}.")
        if any(number.is_real is False for number in numbers):
            raise InputError(f"There is a complex number in {where}. Is symengine's I used as a name?")
        for call in sorted(found.difference(self.calls), key=str):  # sorted, so that the slots are repeatable
            self.calls[call] = self._call(call, where)
        self._check_size(len(found))
        return expr.xreplace(swaps | {call: self.calls[call] for call in found})

    def _check_size(self, couplings: int) -> None:
        self.couplings += couplings
        if self.couplings > limits.COUPLINGS:
            raise InputError(
                f"The equations name states more than {limits.COUPLINGS:,} times, which is the limit. "
                "Make a sum that many equations share a state of its own."
            )
        if len(self.slots) * len(self.states) > limits.DELAYED_STATES:
            raise InputError(
                f"States times distinct delays passes the limit of {limits.DELAYED_STATES:,}. "
                "Use fewer delays."
            )

    def _symbol(self, symbol: Expr, where: str) -> Expr:
        name = symbol.name
        if name == t.name or symbol in self.distributed.symbols:
            return symbol
        if name in self.parameters:
            return parameter_symbol(self.parameters[name])
        if name in self.states:
            raise InputError(f"In {where}, write the state {name} as y({self.states.index(name)}).")
        hint = f" {suggestion(name, self.parameters)}" if self.parameters else ""
        raise InputError(f"The parameter '{name}' in {where} has no value. Add it to the parameters.{hint}")

    def _call(self, call: Expr, where: str) -> Expr:
        name = call.get_name()
        if name == CURRENT:
            return state_symbol(self._index(call.args[0], where))
        if name == PAST:
            time, index, _ = call.args
            if time not in self._slot_at:
                self._slot_at[time] = self.slots.setdefault(self._delay(time, where), len(self.slots))
            return state_symbol(self._index(index, where), self._slot_at[time])
        if name == PAST_SLOPE:
            time, index, _ = call.args
            if (delay := self._delay(time, where)) == 0:
                raise InputError(f"There is a derivative with no delay in {where}. Solve for it first.")
            slot = self.slots.setdefault(se.Function(PAST_SLOPE)(delay), len(self.slots))
            return state_symbol(self._index(index, where), slot)
        if name in self.parameters and len(call.args) == 1:
            index, delay = self.parameters[name], self._delay(call.args[0], where)
            if delay == 0 or t in delay.free_symbols or calls(call.args[0]):
                return parameter_symbol(index)
            fresh = LaggedParameter(se.Symbol(f"lagged{len(self.lagged)}"), index, delay)
            return self.lagged.setdefault((index, delay), fresh).symbol
        raise InputError(f"The function '{name}' in {where} is not defined. Write out its formula.")

    def _index(self, index: Expr, where: str) -> int:
        if not (index.is_Integer and 0 <= int(index) < len(self.states)):
            raise InputError(
                f"There is y({index}) in {where}, but the states are y(0) to y({len(self.states) - 1})."
            )
        return int(index)

    def _delay(self, time: Expr, where: str) -> Expr:
        """The states in a delay get their slots first, so a delay reads only slots before its own."""
        inner = [call for call in calls(time) if call.get_name() != "anchors"]
        swaps = {symbol: self._symbol(symbol, where) for symbol in time.free_symbols}
        swaps |= {call: self._call(call, where) for call in inner}
        # Exact numbers make t - 1 and t - 1.0 one delay.
        delay = negated(with_exact_numbers(time.xreplace(swaps))) + t
        if t in delay.free_symbols and not self.has_period:
            raise InputError(
                f"The time {time} in {where} is not t minus a constant. Time-dependent delays must be "
                "periodic: give the model its `period`, or write t - tau with a constant tau."
            )
        return delay
