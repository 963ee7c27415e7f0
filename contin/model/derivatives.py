"""A System's right-hand side and derivatives as compiled, batched functions. Each is built on first use.

Throughout, `states` has shape (..., K, n): row k holds read k of the states, such as x(t - τ_k).
`parameters` has shape (..., P). Leading axes are batch axes and broadcast. `active` holds positions
of parameters.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from itertools import product
from typing import Any

import numpy as np
import symengine as se

from contin.arrays import Array, Bools, Complexes, Floats, Ints
from contin.errors import InputError
from contin.model.calculus import derivative, gradient, switches, term_size
from contin.model.caputo import CaputoReads
from contin.model.distributed.areas import AreaValues, outermost_areas
from contin.model.distributed.reads import KernelReads, Layout, layout_of
from contin.model.notation import Expr, t
from contin.model.reads import NeutralDelays, PointDelays, Reads, StateDelays, TimedDelays
from contin.model.saturation import regrouped
from contin.model.sharing import SharedTerms, shared_terms
from contin.model.system import System, state_symbol

# Past this many expressions LLVM takes longer to build than its faster calls repay.
_LLVM_EXPRESSIONS = 300
_LLVM_SYMBOLS = 1500  # the same for few but dense ones, as on a spectral grid; counted in each
_SYSTEMS_REMEMBERED = 64
_NO_TIME = np.zeros(1)
# A seasonal delay is sampled at these phases. Between them it moves no further than from one to the next.
_SEASON = np.linspace(0, 1, 1025)


class Compiled:
    """Expressions as one function of arrays, whose last axes are joined to give the arguments."""

    def __init__(self, arguments: Sequence[Expr], expressions: Sequence[Expr], optimise: bool = True) -> None:
        self._size = len(expressions)
        use_llvm = optimise and se.have_llvm and self._size <= _LLVM_EXPRESSIONS
        use_llvm = use_llvm and sum(len(se.sympify(e).free_symbols) for e in expressions) <= _LLVM_SYMBOLS
        # A spare argument and value, since Lambdify takes no empty lists.
        inputs, outputs = [*arguments] or [se.Symbol("spare")], [*expressions] or [se.Integer(0)]
        areas = outermost_areas(outputs)
        self._areas = AreaValues(areas, inputs, partial(Compiled, optimise=False)) if areas else None
        if areas:  # they become further arguments
            names = {area: se.Symbol(f"area{index}") for index, area in enumerate(areas)}
            inputs, outputs = [*inputs, *names.values()], [se.sympify(e).xreplace(names) for e in outputs]
        self._width, self._given = len(inputs), len(inputs) - len(areas)
        options: dict[str, Any] = {"backend": "llvm" if use_llvm else "lambda", "cse": True}
        if use_llvm and any(se.sympify(expr).atoms(se.UnevaluatedExpr) for expr in outputs):
            options["opt_level"] = 0  # LLVM's optimiser reorders products, which would undo `regrouped`
        try:
            self._function = se.Lambdify(inputs, outputs, **options)
        except (RuntimeError, TypeError) as error:
            raise InputError(f"The model uses a function that cannot be evaluated: {error}") from error

    def __call__(self, *parts: Array) -> Floats:
        batch: tuple[int, ...] = ()
        for part in parts:
            if part.ndim > 1 and (own := part.shape[:-1]) != batch:
                batch = np.broadcast_shapes(batch, own) if batch else own
        joined, values, start = np.empty((*batch, self._width)), np.empty((*batch, self._size)), 0
        for part in parts:
            joined[..., start : (start := start + part.shape[-1])] = part
        if self._areas:
            joined[..., self._given :] = self._areas(joined)
        if values.size == self._size > 0:
            self._function.unsafe_real(joined.ravel(), values.ravel())
        elif values.size:
            self._function(joined.reshape(-1, self._width), out=values.reshape(-1, self._size))
        return values


class Derivatives:
    def __init__(self, system: System) -> None:
        self._system = system
        self.slots, self.size = len(system.delays), len(system.states)
        self._state_symbols = [state_symbol(i, k) for k in range(self.slots) for i in range(self.size)]
        self._arguments = [*self._state_symbols, *system.parameter_symbols]
        self._compiled: dict[Hashable, Compiled] = {}

    @property
    def system(self) -> System:
        return self._system

    @cached_property
    def equations(self) -> list[Expr]:
        """The right-hand sides in the form in which to differentiate and evaluate them."""
        return [regrouped(expr, self._system.variables.keys()) for expr in self._system.rhs]

    def at_rest(self, state: Array) -> Array:
        """The same state (..., n) in every slot (..., K, n), as at an equilibrium. Slopes are zero."""
        states = state[..., None, :].repeat(self.slots, axis=-2)
        if self._system.slope_slots:
            states[..., self.slopes, :] = 0
        return states

    @cached_property
    def slopes(self) -> Bools:
        """Marks the slots that hold a delayed derivative."""
        return np.isin(np.arange(self.slots), self._system.slope_slots)

    def without_slopes(self, entries: Array) -> Array:
        """Values at `pattern`, less those of delayed derivatives, which no move of an equilibrium changes."""
        return np.where(self.slopes[self.pattern[0]], 0, entries) if self._system.slope_slots else entries

    @cached_property
    def of_delays(self) -> "Derivatives":
        """The delays as K equations, for their dependence on the states."""
        return Derivatives(replace(self._system, controlled_rhs=self._system.delays, lagged_parameters=()))

    def delay_moves(self, parameters: Floats, state: Floats) -> Floats:
        """∂delay/∂state at rest, shape (..., K, n)."""
        entries = self.of_delays.entries(self.at_rest(state), parameters)
        moves = np.zeros((*entries.shape[:-1], self.slots, self.size))
        _, rows, columns = self.of_delays.pattern
        np.add.at(moves.T, (columns, rows), entries.T)
        return moves

    def reads(self, parameters: Floats, state: Floats | None = None) -> Reads:
        """Delays that depend on the state are frozen at `state` (..., n), and are NaN without one."""
        if self._system.slope_slots:
            return NeutralDelays(self.delays(parameters, state), self.slopes)
        if self._system.varying_slots and state is None:
            return StateDelays(self.delays(parameters), lambda states: self.of_delays.rhs(states, parameters))
        if self._system.varying_slots:
            return PointDelays(self.delays(parameters, state))
        if self._system.kernels:
            values = self._of_parameters("read values", lambda: self._layout.values)(parameters)
            return KernelReads(values, self._layout)
        if self._system.timed_slots:
            least, longest = self.delay_range(parameters)
            return TimedDelays(least, longest, lambda times: self._delays_at(parameters, times))
        if self._system.declared.orders:
            return CaputoReads(
                self._of_parameters("caputo", lambda: self._with_orders)(parameters), self.slots
            )
        return PointDelays(self.delays(parameters))

    @cached_property
    def _with_orders(self) -> list[Expr]:
        orders = self._system.declared.orders
        return [*self._system.delays, *(se.sympify(orders.get(state, 1)) for state in self._system.states)]

    def period(self, parameters: Floats) -> float:
        return float(self._of_parameters("period", lambda: [self._system.declared.period])(parameters)[0])

    def period_rates(self, parameters: Floats, active: tuple[int, ...]) -> Floats:
        period = [self._system.declared.period]
        return self._of_parameters(("period rates", active), lambda: self._rates(period, active))(parameters)

    def delay_range(self, parameters: Floats) -> tuple[Floats, Floats]:
        """About the least value of each delay over the period, and a bound on it."""
        delays = self._delays_at(parameters, self.period(parameters) * _SEASON)
        return delays.min(axis=0), delays.max(axis=0) + np.abs(np.diff(delays, axis=0)).max(axis=0)

    def _delays_at(self, parameters: Floats, times: Floats) -> Floats:
        if "timed delays" not in self._compiled:
            arguments = [*self._system.parameter_symbols, t]
            self._compiled["timed delays"] = Compiled(arguments, self._system.delays, optimise=False)
        return self._compiled["timed delays"](parameters, times[..., None])

    def read_rates(self, parameters: Floats, active: tuple[int, ...], state: Floats | None = None) -> Floats:
        """The derivatives of `Reads.values` by the active parameters, shape (..., V, len(active))."""
        if self._system.kernels or self._system.declared.orders:
            values = self._layout.values if self._system.kernels else self._with_orders
            function = self._of_parameters(("read rates", active), lambda: self._rates(values, active))
            return function(parameters).reshape(*parameters.shape[:-1], len(values), len(active))
        return self.delay_rates(parameters, active, state)

    @cached_property
    def _layout(self) -> Layout:
        return layout_of(self._system.delays, self._system.kernels, Compiled)

    def are_only_in_reads(self, active: tuple[int, ...]) -> bool:
        """Whether these parameters only set delays, so that equilibria and the matrices A_k ignore them."""
        return self._in_equations.isdisjoint(self._system.parameter_symbols[index] for index in active)

    @cached_property
    def _in_equations(self) -> set[Expr]:
        return {symbol for expr in self._system.rhs for symbol in expr.free_symbols}

    def delays(self, parameters: Floats, state: Floats | None = None) -> Floats:
        """For the layers that take point delays only. Shape (..., K); the first is 0."""
        if self._system.varying_slots:
            delays = self.of_delays.rhs(
                self.at_rest(np.ones(self.size) if state is None else state), parameters
            )
            if state is None:
                delays[..., self._system.varying_slots] = np.nan
            return delays
        if self._system.timed_slots:  # their longest
            return np.asarray(self._delays_at(parameters, self.period(parameters) * _SEASON).max(axis=0))
        return self._of_parameters("delays", lambda: self._system.delays)(parameters)

    def delay_rates(self, parameters: Floats, active: tuple[int, ...], state: Floats | None = None) -> Floats:
        """∂delay/∂p at a fixed state, shape (..., K, len(active))."""
        if self._system.varying_slots:
            states = self.at_rest(np.full(self.size, np.nan) if state is None else state)
            return self.of_delays.parameter_rates(states, parameters, active)
        function = self._of_parameters(
            ("delay rates", active), lambda: self._rates(self._system.delays, active)
        )
        return function(parameters).reshape(*parameters.shape[:-1], self.slots, len(active))

    def rhs(self, states: Floats, parameters: Floats, time: Floats | None = None) -> Floats:
        """Shape (..., n). `time` has the batch's shape."""
        function = self._function("rhs", lambda: self.equations, [t])
        return function(_flat(states), parameters, _NO_TIME if time is None else np.asarray(time)[..., None])

    def term_sizes(self, states: Floats, parameters: Floats, time: Floats = _NO_TIME) -> Floats:
        """The sum of the absolute terms of each equation, shape (..., n): what makes a residual small."""
        function = self._function("sizes", lambda: [term_size(f) for f in self.equations], [t], False)
        return function(_flat(states), parameters, time)

    def switch_distances(self, states: Floats, parameters: Floats) -> Floats:
        """Relative distance to each corner or jump of the equations, shape (..., switches)."""

        def distances() -> list[Expr]:
            found = [switch for expr in self._system.rhs for switch in switches(expr)]
            moving = [switch for switch in found if switch.free_symbols & self._system.variables.keys()]
            return [se.Abs(switch) / (term_size(switch) + 1e-300) for switch in moving]

        return self._function("switches", distances, optimise=False)(_flat(states), parameters)

    def parameter_rates(self, states: Floats, parameters: Floats, active: tuple[int, ...]) -> Floats:
        """∂f/∂p with the delayed states held fixed, shape (..., n, len(active))."""
        function = self._function(("rhs rates", active), lambda: self._rates(self.equations, active))
        values = function(_flat(states), parameters)
        return values.reshape(*values.shape[:-1], len(self.equations), len(active))

    @cached_property
    def symbolic_entries(self) -> dict[tuple[int, int, int], Expr]:
        """The Jacobians' entries that are not identically zero, by (slot, row, column)."""
        variables, entries = self._system.variables, {}
        for row, expr in enumerate(self._system.rhs):
            symbols = sorted(expr.free_symbols & variables.keys(), key=variables.__getitem__)
            for symbol, entry in zip(symbols, gradient(expr, symbols), strict=True):
                if entry != 0:
                    entries[variables[symbol][0], row, variables[symbol][1]] = entry
        return entries

    @cached_property
    def _entries(self) -> list[Expr]:
        """The same from `equations`."""
        entries = dict(self.symbolic_entries)
        for row, (expr, written) in enumerate(zip(self.equations, self._system.rhs, strict=True)):
            if expr != written:
                symbols = [*expr.free_symbols & self._system.variables.keys()]
                for symbol, entry in zip(symbols, gradient(expr, symbols), strict=True):
                    slot, column = self._system.variables[symbol]
                    entries[slot, row, column] = entry
        return [entries[place] for place in self.symbolic_entries]

    @cached_property
    def pattern(self) -> tuple[Ints, Ints, Ints]:
        """The slots, rows and columns of the values that `entries` and `entry_rates` give."""
        slots, rows, columns = np.array(list(self.symbolic_entries), dtype=int).reshape(-1, 3).T
        return slots, rows, columns

    def entries(self, states: Floats, parameters: Floats) -> Floats:
        """The Jacobians' entries at `pattern`, shape (..., entries)."""
        function = self._function("entries", lambda: self._entries)
        return function(_flat(states), parameters)

    def entry_rates(
        self, states: Floats, parameters: Floats, state_rates: Floats, active: tuple[int, ...], rates: Floats
    ) -> Floats:
        """How `entries` change as the states (..., K, n) and active parameters move at the given rates."""
        key = ("entry rates", active)
        if key not in self._compiled:
            moving = [*self._state_symbols, *(self._system.parameter_symbols[index] for index in active)]
            direction = _direction(moving, 0)
            changes = [derivative(entry, direction) for entry in self._entries]
            self._compiled[key] = Compiled([*self._arguments, *direction.values()], changes)
        return self._compiled[key](_flat(states), parameters, _flat(state_rates), rates)

    def sum_by_column(self, entries: Array) -> Array:
        """Values at `pattern`, added over the rows and the reads but slopes; shape (..., n)."""
        sums = np.zeros((*entries.shape[:-1], self.size), dtype=entries.dtype)
        np.add.at(sums.T, self.pattern[2], self.without_slopes(entries).T)
        return sums

    def dense(self, entries: Floats) -> Floats:
        """Values at `pattern` as matrices, shape (..., K, n, n)."""
        matrices = np.zeros((*entries.shape[:-1], self.slots, self.size, self.size))
        slots, rows, columns = self.pattern
        matrices[..., slots, rows, columns] = entries
        return matrices

    def sparse(self, entries: Floats) -> list[Any]:
        """Values at `pattern`, of one point, as K scipy CSC arrays."""
        from scipy.sparse import csc_array

        slots, rows, columns = self.pattern
        masks = (slots == slot for slot in range(self.slots))
        return [csc_array((entries[m], (rows[m], columns[m])), shape=(self.size, self.size)) for m in masks]

    def jacobians(self, states: Floats, parameters: Floats) -> Floats:
        """A_k = ∂f/∂x(t - delays[k]), shape (..., K, n, n)."""
        return self.dense(self.entries(states, parameters))

    def form(self, states: Floats, parameters: Floats, *directions: Array) -> Complexes:
        """The multilinear form D^m f(v1, ..., vm) in m complex directions (..., K, n); shape (..., n)."""
        order, shared = len(directions), self._shared
        if ("form", order) not in self._compiled:
            expressions, arguments = shared.terms if shared else self.equations, list(self._arguments)
            for number in range(order):
                direction = _direction(self._state_symbols, number)
                expressions = [derivative(expr, direction) for expr in expressions]
                arguments += direction.values()
            self._compiled["form", order] = Compiled(arguments, expressions, optimise=order <= 3)
        # The compiled form is real: sum it over every choice of real or imaginary part of each direction.
        choices, factors = _choices(order)
        parts = [
            np.where(choice, vector.imag, vector.real)
            for vector, choice in zip(
                (_flat(each)[..., None, :] for each in directions), choices, strict=True
            )
        ]
        values = self._compiled["form", order](_flat(states)[..., None, :], parameters[..., None, :], *parts)
        total: Complexes = factors @ values
        if shared is None:
            return total
        weights = self._of_parameters("weights", lambda: shared.weights)(parameters)
        return np.add.reduceat(weights * total[..., shared.columns], shared.starts, axis=-1)

    @cached_property
    def _shared(self) -> SharedTerms | None:
        return shared_terms(self.equations, self._system.variables.keys())

    def _rates(self, expressions: Sequence[Expr], active: tuple[int, ...]) -> list[Expr]:
        symbols = [self._system.parameter_symbols[index] for index in active]
        return [rate for expr in expressions for rate in gradient(expr, symbols)]

    def _function(
        self,
        key: Hashable,
        build: Callable[[], Sequence[Expr]],
        extra: Sequence[Expr] = (),
        optimise: bool = True,
    ) -> Compiled:
        if key not in self._compiled:
            self._compiled[key] = Compiled([*self._arguments, *extra], build(), optimise)
        return self._compiled[key]

    def _of_parameters(self, key: Hashable, build: Callable[[], Sequence[Expr]]) -> Compiled:
        if key not in self._compiled:
            self._compiled[key] = Compiled(self._system.parameter_symbols, build(), optimise=False)
        return self._compiled[key]


@cache
def _choices(order: int) -> tuple[Bools, Complexes]:
    """For each direction, in which terms its imaginary part is taken; and each term's power of i."""
    choices = np.array(list(product((False, True), repeat=order))).T
    return choices[..., None], np.array([1, 1j, -1, -1j])[choices.sum(axis=0) % 4]


def _flat(states: Array) -> Array:
    return states.reshape(*states.shape[:-2], states.shape[-2] * states.shape[-1])


def _direction(symbols: Sequence[Expr], number: int) -> dict[Expr, Expr]:
    return {symbol: se.Symbol(f"d{number}{symbol.name}") for symbol in symbols}


_remembered: dict[str, Derivatives] = {}


def derivatives_of(system: System) -> Derivatives:
    """Shared between equal systems, so that a model unpickled for each task of a scan compiles once."""
    derivatives = _remembered.pop(system.key, None) or Derivatives(system)
    _remembered[system.key] = derivatives
    if len(_remembered) > _SYSTEMS_REMEMBERED:
        _remembered.pop(next(iter(_remembered)), None)
    return derivatives
