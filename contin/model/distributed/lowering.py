"""From `integral` terms, and `memory` terms that are no chain, to sums of weights times reads of the past."""

from collections.abc import Callable, Sequence
from typing import Any

import symengine as se

from contin.errors import InputError
from contin.model.distributed.kernels import VARIABLE, AnyFormula, Average, Gamma, Integral, Kernel, Profile
from contin.model.distributed.separation import pieces, products, profiles, summands, without_time
from contin.model.notation import (
    CURRENT,
    INTEGRAL,
    MEMORY,
    PAST,
    PAST_SLOPE,
    Expr,
    as_text,
    calls,
    negated,
    t,
    with_exact_numbers,
    y,
)
from contin.model.saturation import factors_of
from contin.model.system import free_letter, state_symbol

NESTED = "An integral or a memory of the states may not stand inside another, unless both are whole memories."
_MEMORY_LAG = se.Symbol("contin_lag")


class DistributedTerms:
    """Collects a model's integrals. `internal` lowers any other expression, and `slots` numbers the reads."""

    def __init__(
        self,
        states: Sequence[str],
        parameters: Sequence[str],
        slots: dict[Expr, int],
        internal: Callable[[Expr, str], Expr],
    ) -> None:
        self._states, self._parameters, self._slots, self._internal = states, parameters, slots, internal
        self.integrals: dict[Expr, Integral] = {}
        self.kernels: dict[tuple[Expr, Profile, Expr | None], Kernel] = {}
        self.averages: dict[Expr, Average] = {}
        self.symbols: set[Expr] = set()  # those that `internal` is to leave as they are
        self._used: list[tuple[Expr | None, Profile]] = []

    def replaced(self, expr: Expr, what: str) -> Expr:
        """`expr` with a symbol for each integral."""
        found = _outermost(expr)
        for call in (call for call in found if call not in self.integrals):
            written, self._used = self._written(call), []
            try:
                value, span = self._value(call, what)
            except InputError as error:
                raise InputError(f"Cannot take {as_text(written)} in the {what}. {error}") from None
            symbol = self._kept(f"integral{len(self.integrals)}")
            self.integrals[call] = Integral(symbol, written, value, span, tuple(self._used))
        return expr.xreplace({call: self.integrals[call].symbol for call in found}) if found else expr

    def found(self) -> dict[str, Any]:
        """Their fields of a `System`."""
        return {name: tuple(getattr(self, name).values()) for name in ("integrals", "kernels", "averages")}

    def delays(self) -> tuple[Expr, ...]:
        """Of every slot; for a kernel, its mean lag."""
        means = {kernel.slot: kernel.start + kernel.profile.mean for kernel in self.kernels.values()}
        return tuple(means.get(slot, delay) for delay, slot in self._slots.items())

    def _kept(self, name: str) -> Expr:
        self.symbols.add(symbol := se.Symbol(f"contin_{name}"))
        return symbol

    def _value(self, call: Expr, what: str) -> tuple[Expr, Expr]:
        """With the upper limit less the lower."""
        if call.get_name() == MEMORY:
            return self._memory(call, what), se.oo
        term, variable, lower, upper = call.args
        self.symbols.add(variable)
        if any(_reads_states(part) for part in (lower, upper)):
            raise InputError("Its limits may hold only t and parameters, not states.")
        if lower == se.oo or upper == -se.oo:
            raise InputError("Its limits are in the wrong order. Give the smaller one first.")
        term, lags = self._integrand(term, variable, what)
        ends = [self._number(end, what) for end in (lower, upper)]
        first = next(iter(lags.values()))[1] if lags else -variable if lower == -se.oo else variable
        slope = first.diff(variable)
        is_falling = factors_of(slope)[0].is_Number and factors_of(slope)[0] < 0
        end, speed = ends[bool(is_falling)], -slope if is_falling else slope
        if end in (se.oo, -se.oo):
            raise InputError(
                "It reads the whole future." if lags else "Only one of its limits may be infinite."
            )
        span = se.oo if se.oo in (upper, -lower) else se.expand(ends[1] - ends[0])
        starts = {q: (index, se.expand(lag.xreplace({variable: end}))) for q, (index, lag) in lags.items()}
        if variable in slope.free_symbols or any(lag.diff(variable) != slope for _, lag in lags.values()):
            raise InputError("Every time in it must be t - s, or s, plus one constant or another.")
        if any(t in expr.free_symbols for expr in (span, slope, *(start for _, start in starts.values()))):
            raise InputError(
                "Its window must keep its length and move with t, as in integral(x(t - s), s, 0, w) and "
                "integral(x(s), s, t - w, t). For an integral from time 0, add a state: W' = x."
            )
        integrand = without_time(term.xreplace({variable: end + VARIABLE / slope})) / speed
        parts = []
        for piece in pieces(integrand, span if span == se.oo else span * speed):
            moved = {q: (index, se.expand(start + piece.offset)) for q, (index, start) in starts.items()}
            for kernel, rest in products(piece.integrand, lambda s: s in lags or s == t or s.name[0] == "s"):
                for coefficient, profile in profiles(kernel, piece.width):
                    parts.append(_weight(coefficient, profile) * self._mean(rest, profile, moved))
        return se.Add(*parts), span

    def _memory(self, memory: Expr, what: str) -> Expr:
        term, mean, shape = memory.args
        if any(calls(part) or t in part.free_symbols for part in (mean, shape)):
            raise InputError("The mean and the shape of its kernel must be numbers or hold only parameters.")
        now = {call: y(call.args[0], t - _MEMORY_LAG) for call in calls(term) if call.get_name() == CURRENT}
        self.symbols.add(_MEMORY_LAG)
        term, lags = self._integrand(term.xreplace(now | {t: t - _MEMORY_LAG}), _MEMORY_LAG, what)
        starts = {q: (index, se.expand(lag - _MEMORY_LAG)) for q, (index, lag) in lags.items()}
        if _MEMORY_LAG in term.free_symbols or any(t in start.free_symbols for _, start in starts.values()):
            raise InputError("Unless its shape is a whole number, a memory may not hold t.")
        mean, shape = (self._number(part, what) for part in (mean, shape))
        if shape == 0:
            raise InputError("Its shape must be positive.")
        return self._mean(term, Gamma(shape, mean / shape), starts)

    def _number(self, expr: Expr, what: str) -> Expr:
        return expr if expr in (se.oo, -se.oo) else self._internal(with_exact_numbers(expr), what)

    def _integrand(self, term: Expr, variable: Expr, what: str) -> tuple[Expr, dict[Expr, tuple[int, Expr]]]:
        """In internal symbols, with one for each state whose time holds the variable; and their lags."""
        swaps, values, lags, used = {}, {}, dict[Expr, tuple[int, Expr]](), list(self._used)
        for call in _outermost(term):
            if _reads_states(call):
                raise InputError(NESTED)
            swaps[call] = self._kept(f"inner{len(self.symbols)}")
            values[swaps[call]] = self._value(call, what)[0]
        term, self._used = term.xreplace(swaps), used
        for call in (call for call in calls(term) if call.args and variable in call.args[0].free_symbols):
            name, time = call.get_name(), call.args[0]
            if name == PAST_SLOPE or (name == PAST and calls(time)):
                raise InputError("It may hold neither a derivative nor a delay that depends on the states.")
            if name == PAST:
                self._internal(y(call.args[1]), what)  # refuses a state that does not exist
                swaps[call] = self._kept(f"past{len(lags)}")
                lags[swaps[call]] = int(call.args[1]), self._number(negated(time) + t, what)
        constant = {c: se.Symbol(c.get_name()) for c in calls(term) if c.get_name() in self._parameters}
        return self._internal(term.xreplace(swaps | constant), what).xreplace(values), lags

    def _mean(self, term: Expr, profile: Profile, starts: dict[Expr, tuple[int, Expr]]) -> Expr:
        """The mean of `term` with this profile. `starts` has the state and the least lag of each symbol."""
        parts = []
        for factor, part in summands(term, starts.keys()):
            read = {q: starts[q] for q in sorted(part.free_symbols & starts.keys(), key=str)}
            self._used += [(start, profile) for _, start in read.values()] or [(None, profile)]
            is_plain = part in read or not read
            named = part.xreplace({q: se.Function("past")(*place) for q, place in read.items()})
            slots = {
                q: self._slot(start, profile, None if is_plain else named) for q, (_, start) in read.items()
            }
            part = part.xreplace({q: state_symbol(index, slots[q]) for q, (index, _) in read.items()})
            if not is_plain:
                fresh = Average(
                    se.Symbol(f"mean{len(self.averages)}"), part, tuple(sorted({*slots.values()}))
                )
                part = self.averages.setdefault(part, fresh).symbol
            parts.append(factor * part)
        return se.Add(*parts)

    def _slot(self, start: Expr, profile: Profile, serves: Expr | None) -> int:
        if (key := (start, profile, serves)) not in self.kernels:
            slot = self._slots.setdefault(se.Symbol(f"kernel{len(self.kernels)}"), len(self._slots))
            self.kernels[key] = Kernel(slot, *key)
        return self.kernels[key].slot

    def _written(self, call: Expr) -> Expr:
        """In the user's names."""
        taken, known = [*self._states, *self._parameters], dict[Expr, Expr]()

        def named(expr: Expr) -> Expr:
            return expr.xreplace({inner: one(inner) for inner in calls(expr)})

        def one(inner: Expr) -> Expr:
            name, args = inner.get_name(), inner.args
            index = args[name != CURRENT] if name in (CURRENT, PAST, PAST_SLOPE) else None
            if index is not None and index.is_Integer and 0 <= int(index) < len(self._states):
                state = self._states[int(index)] + "'" * (name == PAST_SLOPE)
                return se.Symbol(state) if name == CURRENT else se.Function(state)(named(args[0]))
            return se.Function(name.removeprefix("contin_"))(*map(named, args))

        for inner in (each for each in calls(call) if each.get_name() == INTEGRAL):
            known.setdefault(inner.args[1], free_letter(taken, len(known)))
        return one(call).xreplace(known)


def _weight(coefficient: Expr, profile: Profile) -> Expr:
    """The slope of the gamma function cannot be compiled, so where one is left the mass is integrated."""
    weight = coefficient * profile.mass
    if isinstance(profile, Gamma) and any(
        call.free_symbols for call in weight.atoms(type(se.gamma(VARIABLE)))
    ):
        return coefficient * AnyFormula(se.oo, profile.formula).mass
    return weight


def _outermost(expr: Expr) -> list[Expr]:
    found = [call for call in expr.atoms(se.FunctionSymbol) if call.get_name() in (INTEGRAL, MEMORY)]
    if len(found) < 2:
        return found
    marks = {call: se.Dummy() for call in sorted(found, key=str)}
    left = expr.xreplace(marks).free_symbols
    return [call for call, mark in marks.items() if mark in left]


def _reads_states(expr: Expr) -> bool:
    return any(call.get_name() in (CURRENT, PAST, PAST_SLOPE) for call in calls(expr))
