"""The conserved totals of a model: what each counts, and the value that it is held at.

The total of a law c is c·x plus those in transit. Its value comes from the model's history, and then moves
with the parameters as the history's does; or else from a state, and then stays.
"""

from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np
import symengine as se

from contin.arrays import Bools, Floats, Ints
from contin.equilibria import transit
from contin.equilibria.scales import group_sums, state_sizes
from contin.errors import InputError, warn
from contin.model.derivatives import Compiled, Derivatives, derivatives_of
from contin.model.model import Model, internals
from contin.model.notation import Expr, with_exact_numbers
from contin.model.system import System, state_symbol

# Between two corners of a history, enough for fifteen of its oscillations. Half as many test the result.
_NODES = 64
# Beside its terms, a total this near to zero or to the history's is that: special points have eight digits.
_SAME = 1e-7
# So far below their usual sizes no crowding term has turned a flow round, as 1 - I - R can.
_TRACE = 1e-6
# Each changes a state by at most a factor e, and a history may be many decades off.
_RESCALINGS = 60
_ZERO = se.Integer(0)


class Totals:
    """The totals of the `laws` (L, n), which are in echelon form. `state` only says how large the states are.

    Each takes the place of equation `replaced`. Throughout, `states` (..., K, n) has a row for each read.
    """

    def __init__(self, model: Model, laws: Floats, state: Floats) -> None:
        self._model, self._state, self.laws = model, state, laws.reshape(-1, len(state))
        self._system, self._derivatives, self._parameters = internals(model)
        self.replaced: Ints = (self.laws != 0).argmax(axis=1)
        self._rows = tuple(map(tuple, self.laws.tolist()))
        self._flows = [_flows(self._system, row) for row in self._rows]
        self.in_transit: tuple[Expr, ...] = tuple(
            transit.at_steady_flow(self._system, f) for f in self._flows
        )
        # A total that motion changes, as x·(y - y(t - τ)) does, is c·x and holds only at rest.
        self.only_at_rest = self._only_at_rest()
        self._flows = [{} if rests else f for f, rests in zip(self._flows, self.only_at_rest, strict=True)]
        self.in_transit = tuple(e if f else _ZERO for e, f in zip(self.in_transit, self._flows, strict=True))
        self._transit = self._compiled(self.in_transit)
        self._require_one_order()

    def _require_one_order(self) -> None:
        """With Caputo derivatives c·x is constant only at one order, and with nobody in transit."""
        orders = self._system.declared.orders
        for law, counted, rests in (
            zip(self.laws, self.in_transit, self.only_at_rest, strict=True) if orders else ()
        ):
            names = [self._system.states[index] for index in np.flatnonzero(law)]
            if rests or counted != 0:
                fault = "part of it is in transit through a delay"
            elif len({with_exact_numbers(se.sympify(orders.get(name, 1))) for name in names}) > 1:
                fault = "their orders are not one number or parameter"
            else:
                continue
            raise InputError(
                f"The equations for {', '.join(names)} add up to zero at rest, but {fault}. With Caputo "
                "derivatives no total is then conserved, and the equilibria are not isolated. Give these "
                "states one order, replace one of them by the total less the others, or use simulate."
            )

    def of(self, states: Floats) -> Floats:
        """Their values (..., L) at the model's parameters, if the flows are steady."""
        values = states[..., 0, :] @ self.laws.T
        if self._transit is None:
            return np.asarray(values)
        return np.asarray(values + self._transit.rhs(states, self._parameters)[..., self.replaced])

    def sizes(self, states: Floats) -> Floats:
        """`of` with every term counted as positive."""
        sizes = np.abs(states[..., 0, :]) @ np.abs(self.laws.T)
        if self._transit is None:
            return np.asarray(sizes)
        return np.asarray(sizes + self._transit.term_sizes(states, self._parameters)[..., self.replaced])

    def at_rest(self, state: Floats) -> Floats:
        """Their values at an equilibrium, or for a constant history."""
        states = self._derivatives.at_rest(state)
        values = self.of(states)
        if self._transit is None:
            return values
        return np.where(np.abs(values) <= _SAME * self.sizes(states), 0.0, values)

    def held_at(self, values: Floats) -> "HeldTotals":
        """The equations that keep them at these values; or at the history's, if those are the same."""
        given, follows = self.from_history, False
        if given is not None:
            sizes = self.sizes(self._derivatives.at_rest(self._state)) + np.abs(given)
            follows = bool((np.abs(values - given) <= _SAME * sizes).all())
            values = given if follows else values
        pairs = zip(self.in_transit, self._history(_NODES) if follows else self.in_transit, strict=True)
        # A value that no parameter moves needs no code.
        moving = [(counted, follows and bool(start.free_symbols), start) for counted, start in pairs]
        extras = tuple(counted - start if moves else counted for counted, moves, start in moving)
        offsets = np.where([moves for _, moves, _ in moving], 0.0, values)
        return HeldTotals(self, values, offsets, extras, self._compiled(extras), follows)

    def starting(self, guess: Floats | None, is_given: bool = False) -> Floats:
        """The values that an equilibrium near `guess` is to have. Without one, those left open are 1.

        A guess that `is_given` in the call outranks the history, unless something is in transit.
        """
        if self.from_history is not None and not (is_given and self._transit is None):
            self._check_history()
            return self.from_history
        if guess is None:
            return np.where(self.holds_only_transit, 0.0, 1.0)
        return np.asarray(self.clearing @ self.at_rest(guess))

    @cached_property
    def clearing(self) -> Floats:
        """The matrix that takes their values to those at which a class has only those in transit.

        What it has too much goes to the others, so that S + I + R keeps its value.
        """
        holds = self.holds_only_transit
        matrix = np.diag(~holds).astype(float)
        if holds.any():
            closed = self._closed_sums()
            matrix[np.ix_(~holds, holds)] = np.linalg.lstsq(closed[:, ~holds], closed[:, holds], _SAME)[0]
        return np.where(np.abs(matrix - matrix.round()) < _SAME * np.abs(matrix), matrix.round(), matrix)

    @property
    def history_formulas(self) -> tuple[Expr, ...]:
        """`from_history`, in the parameters."""
        return self._history(_NODES)

    @property
    def have_transit(self) -> bool:
        return self._transit is not None

    @property
    def are_open(self) -> bool:
        """Whether only a guess can give their values."""
        return self.from_history is None and not self.holds_only_transit.all()

    @cached_property
    def holds_only_transit(self) -> Bools:
        """The laws of a class that gains a flow and loses it after a delay, as R' = γI - γI(t - ω) does."""
        if self._transit is None:
            return np.zeros(len(self.laws), dtype=bool)
        traces = self._derivatives.at_rest(_TRACE * self._samples)
        is_within = (self._transit.rhs(traces, self._with_delays)[:, self.replaced] < 0).all(axis=0)
        # Several classes hold a flow between them only if it comes from outside.
        is_fed = ~(self._transit_slopes(self._samples[0]) * self.laws).any(axis=1)
        is_class = (np.count_nonzero(self.laws, axis=1) == 1) | (is_fed & (self.laws >= 0).all(axis=1))
        return np.asarray(is_within & is_class)

    @cached_property
    def from_history(self) -> Floats | None:
        """Their values for the model's history, if it has one."""
        if not (len(self.laws) and (starts := self._history(_NODES))):
            return None
        return self._evaluated(starts)

    def _closed_sums(self) -> Floats:
        """The combinations (M, L) of the totals that have nobody in transit."""
        derivatives, (slots, rows, columns) = self._derivatives, self._derivatives.pattern
        entries = np.nan_to_num(derivatives.entries(derivatives.at_rest(self._samples[0]), self._with_delays))
        places = np.unique(slots * derivatives.size + columns, return_inverse=True)[1]
        terms = self.laws[:, rows] * entries * (slots > 0)
        delayed, sizes = group_sums(np.array([terms, np.abs(terms)]), places, places.max() + 1)
        units = np.abs(self.laws) @ self._samples[0]
        heights = (sizes / units[:, None]).max(axis=0)
        vectors, values, _ = np.linalg.svd(delayed / units[:, None] / np.where(heights > 0, heights, 1.0))
        sums = vectors[:, np.count_nonzero(values > _SAME * values[0]) :].T
        return np.asarray(sums * (np.abs(sums) > _SAME**2) / units)

    def _check_history(self) -> None:
        fine, rough = (self._evaluated(self._history(nodes)) for nodes in (_NODES, _NODES // 2))
        if not np.isfinite(fine).all():
            raise InputError(
                "The model's history gives no finite value to a conserved total. Mend it, or remove it."
            )
        if (np.abs(fine - rough) > _SAME * (np.abs(fine) + np.abs(self.laws) @ np.abs(self._state))).any():
            warn("The history is too rough to integrate exactly, so the conserved totals have few digits.")

    def _history(self, nodes: int) -> tuple[Expr, ...]:
        history = tuple(self._model.history.items())
        corners = _corners(self._system, history)
        ordered = (
            tuple(corners[i] for i in self._evaluated(corners).argsort()) if len(corners) > 1 else corners
        )
        flows = tuple(tuple(each.items()) for each in self._flows)
        return _after_history(self._system, history, self._rows, flows, ordered, nodes)

    def _evaluated(self, expressions: tuple[Expr, ...]) -> Floats:
        return _of_parameters(self._system, expressions)(self._parameters)

    def _compiled(self, expressions: tuple[Expr, ...]) -> Derivatives | None:
        if all(expr == 0 for expr in expressions):
            return None
        return _in_rows(self._system, tuple(self.replaced.tolist()), expressions)

    def _only_at_rest(self) -> Bools:
        """Flows with one delay each always add up. Others do if their slopes match those of the equations."""
        system, derivatives = self._system, self._derivatives
        mixed = [any(len(transit.slots_of(system, flow)) > 1 for flow in f.values()) for f in self._flows]
        if not any(mixed):
            return np.array(mixed, dtype=bool)
        self._transit = self._compiled(self.in_transit)
        state, (slots, rows, _) = self._samples[0], derivatives.pattern
        entries = derivatives.entries(derivatives.at_rest(state), self._with_delays)
        terms = self.laws[:, rows] * entries * derivatives.reads(self._with_delays, state).lags[slots]
        expected, sizes = derivatives.sum_by_column(np.array([terms, np.abs(terms)]))
        return np.asarray((np.abs(expected - self._transit_slopes(state)) > _SAME * sizes).any(axis=1))

    def _transit_slopes(self, state: Floats) -> Floats:
        slopes = np.zeros((len(state), len(state)))
        if self._transit is not None:
            entries = self._transit.entries(self._derivatives.at_rest(state), self._with_delays)
            np.add.at(slopes, self._transit.pattern[1:], np.nan_to_num(entries))
        return slopes[self.replaced]

    @cached_property
    def _samples(self) -> Floats:
        sizes = state_sizes(self._derivatives, self._state, self._parameters)
        return np.asarray(sizes * np.random.default_rng(0).uniform(0.7, 1.3, (3, len(sizes))))

    @cached_property
    def _with_delays(self) -> Floats:
        """The parameters with no delay at zero, where nobody would be in transit."""
        is_delay = [self._system.is_delay(index) for index in range(len(self._parameters))]
        usual = float(self._derivatives.reads(self._parameters, self._state).longest) or 1.0
        return np.where((self._parameters == 0) & np.array(is_delay, dtype=bool), usual, self._parameters)


class HeldTotals:
    """The equations c·x + extra(x, p) = offset, which keep the totals.

    `extra` has the `extras` in the rows that they replace: those in transit, less the history's value where
    that moves with the parameters. It is None if there are none. `values` hold at the model's parameters.
    """

    def __init__(
        self,
        totals: Totals,
        values: Floats,
        offsets: Floats,
        extras: tuple[Expr, ...],
        extra: Derivatives | None,
        follow_history: bool,
    ) -> None:
        self.totals, self.values, self.offsets = totals, values, offsets
        self.extras, self.extra, self.follow_history = extras, extra, follow_history

    def residual(self, states: Floats, parameters: Floats) -> Floats:
        """Shape (..., L)."""
        residual = states[..., 0, :] @ self.totals.laws.T - self.offsets
        if self.extra is None:
            return np.asarray(residual)
        return np.asarray(residual + self.extra.rhs(states, parameters)[..., self.totals.replaced])

    def term_sizes(self, states: Floats, parameters: Floats) -> Floats:
        sizes = np.abs(states[..., 0, :]) @ np.abs(self.totals.laws.T) + np.abs(self.offsets)
        if self.extra is None:
            return np.asarray(sizes)
        return np.asarray(sizes + self.extra.term_sizes(states, parameters)[..., self.totals.replaced])

    def slopes(self, states: Floats, parameters: Floats) -> Floats:
        """By a constant change of the state; shape (..., L, n), or (L, n) if they are the laws."""
        if self.extra is None:
            return self.totals.laws
        entries, (_, rows, _) = self.extra.entries(states, parameters), self.extra.pattern
        by_law = entries[..., None, :] * (rows == self.totals.replaced[:, None])
        return np.asarray(self.totals.laws + self.extra.sum_by_column(by_law))

    def parameter_rates(self, states: Floats, parameters: Floats, active: tuple[int, ...]) -> Floats | float:
        """Shape (..., L, len(active)), or zero."""
        if self.extra is None:
            return 0.0
        return self.extra.parameter_rates(states, parameters, active)[..., self.totals.replaced, :]

    def restored(self, history: Floats) -> Floats:
        """The constant history, with its states rescaled so that it has these totals if it can."""
        derivatives, parameters = self.totals._derivatives, self.totals._parameters
        for _ in range(_RESCALINGS if len(self.values) else 0):
            at = derivatives.at_rest(history), parameters
            sizes = self.term_sizes(*at) + np.finfo(float).tiny
            slopes, misses = self.slopes(*at) * history / sizes[:, None], self.residual(*at) / sizes
            if not (np.isfinite(slopes).all() and np.abs(misses).max() > _SAME**2):
                break
            # The states of a sum change by one factor, which keeps their ratios.
            ways = np.sign(slopes).T
            shares = ways @ np.linalg.lstsq(slopes @ ways, -misses)[0]
            history = history * np.exp(shares / max(1.0, np.abs(shares).max()))
        return history

    def are_kept_by(self, history: Floats) -> bool:
        """Whether a constant history has these totals."""
        at = self.totals._derivatives.at_rest(history), self.totals._parameters
        return bool((np.abs(self.residual(*at)) <= _SAME * self.term_sizes(*at)).all())

    def expressions(self) -> list[Expr]:
        """`residual` in internal symbols."""
        laws = self.totals.laws
        sums = [
            se.Add(*(transit.number(c) * state_symbol(i) for i, c in enumerate(law) if c)) for law in laws
        ]
        return [*map(se.Add, sums, self.extras, map(transit.number, -self.offsets))]

    def values_at(self, model: Model) -> Floats:
        """At the parameters of another copy of the model."""
        if not self.follow_history:
            return self.values
        system, _, parameters = internals(model)
        return _of_parameters(system, self.totals.history_formulas)(parameters)


_flows = lru_cache(maxsize=1024)(
    lambda system, law: transit.flows_of(system, law) if len(system.delays) > 1 else {}
)


@lru_cache(maxsize=64)
def _in_rows(system: System, rows: tuple[int, ...], expressions: tuple[Expr, ...]) -> Derivatives:
    placed = dict(zip(rows, expressions, strict=True))
    rhs = tuple(placed.get(row, _ZERO) for row in range(len(system.states)))
    # Nothing is in transit through a delay that depends on the state.
    delays = tuple(_ZERO if k in system.varying_slots else delay for k, delay in enumerate(system.delays))
    return derivatives_of(replace(system, controlled_rhs=rhs, lagged_parameters=(), delays=delays))


@lru_cache(maxsize=64)
def _of_parameters(system: System, expressions: tuple[Expr, ...]) -> Compiled:
    return Compiled(system.parameter_symbols, expressions, optimise=False)


@lru_cache(maxsize=64)
def _corners(system: System, history: tuple[tuple[str, Expr], ...]) -> tuple[Expr, ...]:
    known = transit.history_of(system, dict(history))
    return tuple(sorted(transit.corners_of(known[0]), key=str)) if known else ()


@lru_cache(maxsize=64)
def _after_history(
    system: System,
    history: tuple[tuple[str, Expr], ...],
    laws: tuple[tuple[float, ...], ...],
    flows: tuple[tuple[tuple[int, Expr], ...], ...],
    corners: tuple[Expr, ...],
    nodes: int,
) -> tuple[Expr, ...]:
    """Each total at t = 0; none if the history leaves one open, as a varying one does a memory's state."""
    if (known := transit.history_of(system, dict(history))) is None:
        return ()
    past, start = known
    totals = tuple(
        se.Add(*(transit.number(weight) * value for weight, value in zip(law, start, strict=True) if weight))
        + transit.after_history(system, dict(each), past, corners, nodes)
        for law, each in zip(laws, flows, strict=True)
    )
    is_open = any(value == se.nan for value in start) and any(total.atoms(type(se.nan)) for total in totals)
    return () if is_open else totals
