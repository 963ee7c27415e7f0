"""Run a given control through jitcdde, which shares no numerics with the optimiser."""

import dataclasses
from collections.abc import Callable

import numpy as np

from contin.arrays import Floats
from contin.control.problem import RTOL, ControlProblem
from contin.model.system import System, parameter_symbol, state_symbol
from contin.simulation.breaks import propagated, switching_times
from contin.simulation.pieces import Pieces, fit
from contin.simulation.run import FEWEST_FORCED_STEPS
from contin.simulation.stepper.integrator import Integrator, StepFailure


def replay(problem: ControlProblem, control: Callable[[Floats], Floats]) -> tuple[Pieces | None, float]:
    """The states, idle controls and running total under `control`, and the whole cost; None if the run fails.

    jitcdde can interpolate only a past, so the control is laid down as history, and read a horizon late.
    """
    horizon, delays, size = problem.horizon, problem.delays, problem.size

    def history(times: Floats) -> Floats:
        values = problem.past(times)
        started = times >= -horizon
        values[started, size:-1] = control(times[started] + horizon)
        return values

    past, jumps, _ = fit(history, -horizon - float(delays.max()), RTOL)
    switches = switching_times(problem.system, problem.parameters, horizon)
    breaks = propagated(np.concatenate([[0.0], problem.history.jumps, jumps + horizon, switches]), delays)
    system, parameters = _reading_late(problem), np.append(problem.parameters, horizon)
    longest = horizon / FEWEST_FORCED_STEPS
    integrator = Integrator(system, parameters, past, horizon, RTOL, breaks=breaks.tolist(), max_step=longest)
    try:
        run = integrator.advance(horizon)
    except StepFailure:
        return None, np.inf
    return run, float(run.samples[-1, -1]) + problem.terminal_cost(run.samples[-1])[0]


def _reading_late(problem: ControlProblem) -> System:
    system = problem.system
    late = tuple(delay + parameter_symbol(len(system.parameters)) for delay in system.delays)
    swaps = {
        symbol: state_symbol(index, slot + len(late))
        for symbol, (slot, index) in system.variables.items()
        if index >= problem.size
    }
    rhs = tuple(expr.xreplace(swaps) for expr in system.rhs)
    parameters = (*system.parameters, "horizon")
    return dataclasses.replace(system, parameters=parameters, delays=system.delays + late, controlled_rhs=rhs)
