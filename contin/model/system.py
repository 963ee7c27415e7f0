"""The structure of a model, in internal symbols. Models that differ only in parameter values share one."""

import hashlib
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, count, islice

import symengine as se

from contin.model.declarations import Declarations
from contin.model.distributed.areas import written_out
from contin.model.distributed.kernels import VARIABLE, Average, Gamma, Integral, Kernel
from contin.model.kinds import ModelKind
from contin.model.notation import Expr, negated, t, with_exact_numbers


def state_symbol(index: int, slot: int = 0) -> Expr:
    """State `index` at time t - delays[slot]. No user's name enters an internal symbol."""
    return se.Symbol(f"s{index}_{slot}")


def parameter_symbol(index: int) -> Expr:
    return se.Symbol(f"p{index}")


def free_letter(taken: Collection[str], skipped: int = 0) -> Expr:
    """A name for the variable of an integral."""
    letters = (name for name in chain("suvz", (f"s{number}" for number in count(1))) if name not in taken)
    return se.Symbol(next(islice(letters, skipped, None)))


@dataclass(frozen=True)
class Chain:
    """The states added for one memory term. The last of them is the average of `term`."""

    term: Expr
    mean: Expr
    states: range


@dataclass(frozen=True)
class LaggedParameter:
    """A parameter written u(t - delay). It differs from u only where u is a control."""

    symbol: Expr
    parameter: int
    delay: Expr


@dataclass(frozen=True, eq=False)
class System:
    """x'(t) = rhs(x(t - delays[0]), ..., x(t - delays[K-1]), p, t), where delays[0] is 0.

    A position in `delays` is a *slot*. Slots hold distinct expressions of the parameters, whose values
    may still be equal or zero. A delay may also hold the states of the slots before its own. The slot of
    one of the `kernels` holds a mean over the past, and its delay is that kernel's mean lag.
    """

    states: tuple[str, ...]
    parameters: tuple[str, ...]
    delays: tuple[Expr, ...]
    controlled_rhs: tuple[Expr, ...]  # with the symbols of `lagged_parameters` and `integrals` still in place
    lagged_parameters: tuple[LaggedParameter, ...]
    chains: tuple[Chain, ...]
    declared: Declarations
    slope_slots: tuple[int, ...] = field(default=(), kw_only=True)  # those that hold x'(t - delay)
    integrals: tuple[Integral, ...] = field(default=(), kw_only=True)
    kernels: tuple[Kernel, ...] = field(default=(), kw_only=True)
    averages: tuple[Average, ...] = field(default=(), kw_only=True)

    @property
    def kinds(self) -> frozenset[ModelKind]:
        """What the model has beyond constant point delays."""
        has = {
            ModelKind.INTEGRAL: self.integrals or self.kernels,
            ModelKind.FRACTIONAL: self.declared.orders,
            ModelKind.DIFFUSION: self.declared.diffusion,
            ModelKind.SEASONS: self.declared.period is not None,
            ModelKind.PULSES: self.declared.pulses,
            ModelKind.VARIABLE_DELAY: self.varying_slots,
            ModelKind.NEUTRAL: self.slope_slots,
        }
        return frozenset(kind for kind, present in has.items() if present)

    @cached_property
    def averaged_rhs(self) -> tuple[Expr, ...]:
        """With the symbols of `averages` in place."""
        constant = {lag.symbol: parameter_symbol(lag.parameter) for lag in self.lagged_parameters}
        constant |= {integral.symbol: integral.value.xreplace(constant) for integral in self.integrals}
        return tuple(expr.xreplace(constant) if constant else expr for expr in self.controlled_rhs)

    @cached_property
    def rhs(self) -> tuple[Expr, ...]:
        """A nonlinear integrand is taken at the mean of the states, which is right at and near rest only."""
        terms = {average.symbol: average.term for average in self.averages}
        return tuple(expr.xreplace(terms) if terms else expr for expr in self.averaged_rhs)

    @cached_property
    def key(self) -> str:
        """A digest of the mathematics, the same in every process and whatever the user's names."""
        # Printing rounds floats to 15 digits, so their exact values are listed too.
        exact = [sorted(float(number).hex() for number in expr.atoms(se.RealDouble)) for expr in self.rhs]
        text = repr((len(self.parameters), [str(expr) for expr in self.rhs + self.delays], exact))
        if self.kinds:  # the orders and the like belong to states by position
            exactly = self.declared.mapped(lambda expr, _: with_exact_numbers(expr))
            text += repr((self.states, exactly.arguments(), self.slope_slots))
        if self.kernels:
            parts = [
                *self.averaged_rhs,
                *(part for k in self.kernels for part in (k.start, k.profile.formula)),
            ]
            profiles = [(kernel.slot, kernel.profile, kernel.serves) for kernel in self.kernels]
            text += repr(([*map(with_exact_numbers, parts)], profiles, self.averages))
        return hashlib.sha256(text.encode()).hexdigest()

    @property
    def written_states(self) -> tuple[str, ...]:
        """The states that the user wrote. Those added for memory terms follow them."""
        return self.states[: self.chains[0].states.start] if self.chains else self.states

    @cached_property
    def parameter_symbols(self) -> tuple[Expr, ...]:
        return tuple(parameter_symbol(index) for index in range(len(self.parameters)))

    @cached_property
    def variables(self) -> dict[Expr, tuple[int, int]]:
        """(slot, state index) of each state symbol that occurs in the equations, sorted."""
        expressions = [*self.rhs, *self.delays, *self.declared.pulses.values()]
        names = {symbol.name for expr in expressions for symbol in expr.free_symbols}
        places = sorted(tuple(map(int, name[1:].split("_")))[::-1] for name in names if name[0] == "s")
        return {state_symbol(index, slot): (slot, index) for slot, index in places}

    @cached_property
    def diffusive_decays(self) -> tuple[Expr, ...]:
        """How fast diffusion damps cos(πx/length) in each state."""
        diffusion, length = self.declared.diffusion, self.declared.length or 1
        return tuple(diffusion.get(state, 0) * (se.pi / length) ** 2 for state in self.states)

    @cached_property
    def is_autonomous(self) -> bool:
        return not (self.declared.pulses or any(t in expr.free_symbols for expr in self.rhs + self.delays))

    @cached_property
    def timed_slots(self) -> tuple[int, ...]:
        """Those whose delay varies with the season."""
        return tuple(slot for slot, delay in enumerate(self.delays) if t in delay.free_symbols)

    @cached_property
    def varying_slots(self) -> tuple[int, ...]:
        """Those whose delay depends on the state."""
        return tuple(k for k, delay in enumerate(self.delays) if delay.free_symbols & self.variables.keys())

    def is_delay(self, parameter: int) -> bool:
        """Whether the parameter with this index is a delay, or part of one."""
        times = dict(enumerate(self.delays))
        for slot, start, profile, _ in self.kernels:  # not a rate of decay, though it moves the mean
            times[slot] = start + (profile.width if profile.width != se.oo else profile.mean)
        return any(parameter_symbol(parameter) in time.free_symbols for time in times.values())

    def at_rest(self, expr: Expr) -> Expr:
        """`expr` with every delayed state replaced by the current one, as at an equilibrium."""
        places = {symbol: self.variables.get(symbol) for symbol in expr.free_symbols}
        swaps = {symbol: state_symbol(at[1]) for symbol, at in places.items() if at}
        still = {symbol: se.Integer(0) for symbol, at in places.items() if at and at[0] in self.slope_slots}
        return expr.xreplace(swaps | still)

    def readable(self, expr: Expr) -> Expr:
        """`expr` in the user's names: the symbols S and beta, and the function call S(t - tau)."""
        names, shown = self._readable_names, dict[Expr, Expr]()
        for average in self.averages:  # which `rhs` takes at the mean of the states
            own = {symbol for symbol, (slot, _) in self.variables.items() if slot in average.slots}
            for part in (average.term, *(opened.args if (opened := se.expand(average.term)).is_Add else ())):
                terms = list(expr.args) if expr.is_Add else [expr]
                for place, term in enumerate(terms):
                    if own & term.free_symbols and own.isdisjoint((term / part).free_symbols):
                        shown[mean := se.Dummy()] = self._readable_mean(part, average.slots[0], names)
                        terms[place] = term / part * mean
                expr = se.Add(*terms)
        named = expr.xreplace(
            shown | {symbol: names[symbol] for symbol in expr.free_symbols if symbol in names}
        )
        return written_out(named, lambda depth: free_letter({*self.states, *self.parameters}, depth))

    def _readable_mean(self, term: Expr, slot: int, names: dict[Expr, Expr]) -> Expr:
        """The mean of `term` by the kernel of this slot, as a user would write it."""
        kernels, letter = {kernel.slot: kernel for kernel in self.kernels}, names[VARIABLE]
        profile, swaps = kernels[slot].profile, dict(names)
        read = {self.variables[symbol][0] for symbol in term.free_symbols & self.variables.keys()}
        is_memory = isinstance(profile, Gamma) and read <= kernels.keys()
        for symbol, (own, index) in self.variables.items():
            if own in kernels:
                lag, state = (
                    kernels[own].start.xreplace(names) + (0 if is_memory else letter),
                    self.states[index],
                )
                swaps[symbol] = se.Function(state)(t + negated(lag)) if lag != 0 else se.Symbol(state)
        if is_memory:
            mean, shape = (part.xreplace(names) for part in (profile.mean, profile.values[0]))
            return se.Function("memory")(term.xreplace(swaps), mean, shape)
        density, width, mass = (
            part.xreplace(names) for part in (profile.formula, profile.width, profile.mass)
        )
        return se.Function("integral")(density * term.xreplace(swaps), letter, 0, width) / mass

    @cached_property
    def _readable_names(self) -> dict[Expr, Expr]:
        names = dict(zip(self.parameter_symbols, map(se.Symbol, self.parameters), strict=True))

        def earlier(name: str, delay: Expr) -> Expr:
            return se.Function(name)(
                t + negated(delay.xreplace({p: names[p] for p in delay.free_symbols if p in names}))
            )

        names |= {state_symbol(index): se.Symbol(name) for index, name in enumerate(self.states)}
        for symbol, (slot, index) in self.variables.items():
            if slot:
                names[symbol] = earlier(
                    self.states[index] + "'" * (slot in self.slope_slots), self.delays[slot]
                )
        for lag in self.lagged_parameters:
            names[lag.symbol] = earlier(self.parameters[lag.parameter], lag.delay)
        names[VARIABLE] = free_letter({*self.states, *self.parameters})
        for kernel in self.kernels:
            for symbol in (symbol for symbol, (slot, _) in self.variables.items() if slot == kernel.slot):
                names[symbol] = self._readable_mean(symbol, kernel.slot, names)
        names |= {integral.symbol: integral.written for integral in self.integrals}
        return names
