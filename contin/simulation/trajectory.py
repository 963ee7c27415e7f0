"""The result of a simulation, and the error that keeps the part of one that was computed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from contin.arrays import Floats
from contin.errors import ConvergenceError, InputError, unknown_name
from contin.model.kinds import ModelKind
from contin.model.model import Model, internals
from contin.results.base import Columns, Result
from contin.results.tables import Table
from contin.simulation.convolution import panel_knots, rates_along
from contin.simulation.pieces import Pieces
from contin.simulation.reading import longest_lag, read_past
from contin.simulation.stepper.switches import switches_of

_UNWATCHED = (
    "With integrals, a switch that is on for a small part of one step can be missed. If the states only just "
    "reach one, run again with a short max_step."
)
_TIME_ROUNDING = 1e-12  # relative; a time computed as the end of the run may lie just past it


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory(Result):
    """A solution from t = 0.

    `run.t` holds the integrator's own times, and `run["I"]` a state or one of the model's outputs at them.
    `run(times)` gives all the states at any times, as accurately, with shape (len(times), states).
    With Caputo derivatives, `error` estimates the largest error as a share of each state's greatest size.
    """

    model: Model
    _history: Pieces
    _solution: Pieces
    notes: tuple[str, ...] = ()
    error: float | None = None

    @property
    def t(self) -> Floats:
        return self._solution.knots.copy()

    @property
    def states(self) -> Floats:
        """Shape (len(t), states)."""
        return self._solution.samples[::2].copy()

    def __getitem__(self, name: str) -> Floats:
        if name in self.model.states:
            return self._solution.samples[::2, self.model.state_index(name)].copy()
        if name not in list(self.model.outputs):
            raise unknown_name("state or output", name, [*self.model.states, *self.model.outputs])
        return self._outputs()[name]

    def __call__(self, times: ArrayLike) -> Floats:
        return self._at(checked_times(self.model, times, self._solution.end, self._history.start))

    def _at(self, times: Floats) -> Floats:
        if len(self._solution.knots) == 1:  # stopped before its first step
            return np.where(times[..., None] < 0, self._history(times), self._solution.samples[0])
        values = self._solution(np.maximum(times, 0.0))
        if (earlier := times < 0).any():
            values[earlier] = self._history(np.maximum(times[earlier], self._history.start))
        return values

    def _continued(self, times: Floats) -> Floats:
        """This run as the history of another. Before its own history it is constant."""
        return self._at(self._solution.end + times)

    def _outputs(self) -> dict[str, Floats]:
        parts = self._history, self._solution
        return outputs_at(self.model, self._at, self.t, self.t, parts) if self.model.outputs else {}

    def _title(self) -> str:
        of = f" of {self.model.name}" if self.model.name else ""
        return f"Simulation{of} from t = 0 to {self._solution.end:.10g}, in {len(self.t) - 1} steps"

    def _columns(self) -> Columns:
        return {"t": self.t, **dict(zip(self.model.states, self.states.T, strict=True)), **self._outputs()}

    def _shown(self) -> Table:
        states = self.states
        summary = {"start": states[0], "end": states[-1], "least": states.min(0), "greatest": states.max(0)}
        return Table({"state": self.model.states, **summary})

    def _notes(self) -> tuple[str, ...]:
        system = internals(self.model)[0]
        if system.integrals and any(s.free_symbols & system.variables.keys() for s in switches_of(system)):
            return (*self.notes, _UNWATCHED)
        return self.notes

    def _details(self) -> dict[str, Any]:
        return {"parameters": self.model.parameters}


class SimulationError(ConvergenceError):
    """A simulation could not go past `time`. `partial` is the run up to then."""

    def __init__(self, reason: str, partial: Any) -> None:
        super().__init__(reason, partial)  # both, so that it pickles
        self.partial: Trajectory = partial  # with diffusion, the kind of run that `simulate` gives for that
        self.time = float(partial.t[-1])

    def __str__(self) -> str:
        return f"The simulation stopped at t = {self.time:.8g}: {self.args[0]}"


def checked_times(model: Model, times: ArrayLike, end: float, kept: float = 0.0) -> Floats:
    """Times within a run that ends at `end`, or within its history, which is `kept` from some time."""
    try:
        at = np.asarray(times, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"Times must be numbers, not {times!r}. For a state write run['I'].") from None
    start = float(np.nan_to_num(-longest_delay(model), nan=kept))
    slack = _TIME_ROUNDING * (end - start)
    for outside in at[~((at >= start - slack) & (at <= end + slack))][:1]:
        raise InputError(f"t = {outside:g} is outside this run, which covers {start + 0.0:g} to {end:g}.")
    return at


def outputs_at(
    model: Model,
    solution: Callable[[Floats], Floats],
    times: Floats,
    clock: Floats,
    parts: Sequence[Pieces] = (),
) -> dict[str, Floats]:
    """`solution` gives the reads (..., K, n) from their times, and `clock` is t in that batch's shape.

    An integral is cut at the knots of the solution's `parts`.
    """
    system, derivatives, parameters = internals(_with_outputs(model))
    written, count = len(system.written_states) - len(model.outputs), len(model.outputs)

    def padded(at: Floats) -> Floats:
        return np.insert(solution(at), [written] * count, 0.0, axis=-1)

    if system.kernels:
        values = rates_along(system, parameters, padded, np.concatenate([*map(panel_knots, parts)]), times)
    else:
        values = derivatives.rhs(read_past(derivatives.reads(parameters), padded, times), parameters, clock)
    return dict(zip(model.outputs, np.moveaxis(values, -1, 0)[written : written + count], strict=True))


def longest_delay(model: Model) -> float:
    """How much history the equations and the outputs read."""
    return longest_lag(_with_outputs(model) if model.outputs else model)


def _with_outputs(model: Model) -> Model:
    """The model with each output as one more equation, whose right-hand side is that output."""
    names = [*internals(model)[0].written_states, *(f"the output {name}" for name in model.outputs)]
    equations, declared = [*model._written, *model.outputs.values()], model._declared
    # An output need not have the period, which only such delays and pulses call for.
    period = declared.period if declared.pulses or internals(model)[0].timed_slots else None
    extended = Model(equations, names, model.parameters, period=period, pulses=declared.pulses)
    if (
        len(kinds := internals(extended)[0].kinds | internals(model)[0].kinds) > 1
        and ModelKind.INTEGRAL in kinds
    ):
        raise InputError(
            "An output may hold an integral only in a model with constant or distributed delays."
        )
    if len(extended.states) != len(model.states) + len(model.outputs):
        raise InputError("An output may use only those memory terms that the equations use.")
    if internals(extended)[0].varying_slots and not internals(model)[0].varying_slots:
        raise InputError("An output may have a state-dependent delay only if the equations have one.")
    return extended
