"""An optimal control problem as one System: the states, then the controls, then the cost run up so far."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import symengine as se

from contin.arrays import Floats
from contin.errors import InputError, finite_number
from contin.formats.text.equations import parse_expression
from contin.model.calculus import gradient
from contin.model.derivatives import Compiled, derivatives_of
from contin.model.inputs import as_expression, substituted
from contin.model.lowering import lower
from contin.model.model import Model, internals
from contin.model.notation import Expr, t
from contin.model.system import System, parameter_symbol, state_symbol
from contin.simulation.history import History, read_history

RTOL = 1e-10  # of histories and simulations: well inside any tolerance on the cost


@dataclass(frozen=True, eq=False)
class ControlProblem:
    """In `system` a control is a state with no dynamics, so that u(t - 2) is an ordinary delayed term."""

    system: System
    parameters: Floats
    size: int  # the model's own states
    bounds: Floats  # (2, controls)
    resting: Floats  # the controls' values before t = 0, and without control
    units: Floats  # a change of each control that matters
    terminal: Expr
    history: History
    horizon: float
    least_cost_size: float = 0.0  # what errors are measured against if the least cost is zero

    @property
    def controls(self) -> tuple[str, ...]:
        return self.system.states[self.size : -1]

    @property
    def delays(self) -> Floats:
        return np.maximum(derivatives_of(self.system).delays(self.parameters), 0.0)

    def past(self, times: Floats) -> Floats:
        """States, controls and cost at times up to zero."""
        states = self.history.pieces(np.clip(times, self.history.pieces.start, 0.0))
        rest = np.broadcast_to(np.append(self.resting, 0.0), (*times.shape, len(self.resting) + 1))
        return np.concatenate([states, rest], axis=-1)

    def evaluate(
        self, expressions: Sequence[Expr], values: Callable[[Floats], Floats], times: Floats
    ) -> Floats:
        """Expressions in the System's symbols along a solution, shape (times, expressions)."""
        return self.compiled(expressions)(self.variables(values, times), self.parameters, times[:, None])

    def compiled(self, expressions: Sequence[Expr], variables: Sequence[Expr] | None = None) -> Compiled:
        """As a function of the variables, by default the System's, the parameters and the time."""
        symbols = self.system.variables if variables is None else variables
        return Compiled([*symbols, *self.system.parameter_symbols, t], expressions, optimise=False)

    def variables(self, values: Callable[[Floats], Floats], times: Floats) -> Floats:
        """The System's variables along a solution, shape (times, variables)."""
        earlier = times[:, None] - self.delays
        read = np.where(earlier[..., None] < 0, self.past(earlier), values(np.maximum(earlier, 0.0)))
        slots, indices = np.array(list(self.system.variables.values())).T
        return read[:, slots, indices]

    def terminal_cost(self, state: Floats) -> tuple[float, Floats]:
        """Its value and its gradient."""
        states = [state_symbol(index) for index in range(self.size)]
        outputs = [self.terminal, *gradient(self.terminal, states)]
        function = self.compiled(outputs, states)
        values = function(state[: self.size], self.parameters, np.array([self.horizon]))
        return float(values[0]), values[1:]


def pose(
    model: Model,
    controls: Any,
    costs: tuple[Any, Any],
    weights: Mapping[str, Any],
    history: Any,
    horizon: float,
) -> ControlProblem:
    """Check the user's arguments. `costs` are the running and the terminal cost."""
    if not isinstance(controls, Mapping) or not controls:
        raise InputError("Give the controls as a dict of parameters and their bounds, such as {'u': (0, 1)}.")
    base = internals(model)[0]
    indices = [model.parameter_index(name) for name in controls]
    bounds = np.array([_bounds(name, pair) for name, pair in controls.items()]).T
    values = dict(model.parameters)
    for name, value in weights.items():
        if name in model.states or name in model.ties:
            raise InputError(f"'{name}' is a state or a tied parameter, so it cannot be given a value here.")
        values[name] = finite_number(value, f"Parameter '{name}'")
    running = _lowered_cost(model, costs[0], "running cost", list(values))
    terminal = _lowered_cost(model, 0 if costs[1] is None else costs[1], "terminal cost", list(values))
    chosen = {parameter_symbol(index) for index in indices}
    if len(terminal.delays) > 1 or terminal.rhs[0].free_symbols & chosen:
        raise InputError("The terminal cost may use the states at the horizon, but no delay and no control.")
    system = _joined(base, running, indices)
    for number, index in enumerate(indices):
        name = base.parameters[index]
        if system.is_delay(index):
            raise InputError(f"'{name}' sets a delay, and delays are constant. Control another parameter.")
        if len(base.states) + number not in (column for _, column in system.variables.values()):
            raise InputError(f"The control '{name}' appears in neither the equations nor the running cost.")
    parameters = np.array(list(values.values()))
    delays = derivatives_of(system).delays(parameters)
    if not (delays >= 0).all():
        raise InputError("The running cost has a negative delay. It may read only the present and the past.")
    past = read_history(model, history, float(delays.max()), RTOL)
    resting, units = parameters[indices], np.minimum(bounds[1] - bounds[0], 1.0)
    return ControlProblem(
        system, parameters, len(base.states), bounds, resting, units, terminal.rhs[0], past, horizon
    )


def _bounds(name: str, pair: Any) -> tuple[float, float]:
    what = f"The bounds of {name}"
    try:
        first, second = pair
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a pair (low, high), not {pair!r}.") from None
    low = -math.inf if first in (None, -math.inf) else finite_number(first, f"The lower bound of {name}")
    high = math.inf if second in (None, math.inf) else finite_number(second, f"The upper bound of {name}")
    if not low < high:
        raise InputError(f"{what} are ({low:g}, {high:g}), reversed or empty. Give (low, high), low < high.")
    return low, high


def _lowered_cost(model: Model, cost: Any, what: str, parameters: list[str]) -> System:
    """A System whose first equation is the cost."""
    named = {se.Symbol(name): expr for name, expr in (dict(model.ties) | dict(model.outputs)).items()}
    if isinstance(cost, str):
        known = [*parameters, *map(str, named)]
        cost = parse_expression(cost, parameters=known, states=model.states, what=f"the {what}")
    expr = substituted(as_expression(cost, f"The {what}"), named)
    zeros = [se.Integer(0)] * (len(model.states) - 1)
    try:
        lowered = lower([expr, *zeros], model.states, parameters)
    except InputError as error:
        raise InputError(str(error).replace(f"the equation for {model.states[0]}", f"the {what}")) from None
    if lowered.chains:
        raise InputError(f"The {what} cannot hold a memory term. Use the name of the state that it adds.")
    return lowered


def _joined(base: System, cost: System, controls: list[int]) -> System:
    slots = {delay: slot for slot, delay in enumerate(base.delays)}
    column = {index: len(base.states) + number for number, index in enumerate(controls)}

    def symbol(index: int, delay: Expr) -> Expr:
        return state_symbol(index, slots.setdefault(delay, len(slots)))

    def moved(system: System) -> list[Expr]:
        swaps = {old: symbol(index, system.delays[slot]) for old, (slot, index) in system.variables.items()}
        swaps |= {parameter_symbol(index): state_symbol(place) for index, place in column.items()}
        for lag in system.lagged_parameters:
            is_control = lag.parameter in column
            swaps[lag.symbol] = (
                symbol(column[lag.parameter], lag.delay) if is_control else parameter_symbol(lag.parameter)
            )
        return [expr.xreplace(swaps) for expr in system.controlled_rhs]

    rhs = (*moved(base), *[se.Integer(0)] * len(controls), moved(cost)[0])
    names = (*base.states, *(base.parameters[index] for index in controls), "the cost")
    return dataclasses.replace(
        cost, states=names, delays=tuple(slots), controlled_rhs=rhs, lagged_parameters=()
    )
