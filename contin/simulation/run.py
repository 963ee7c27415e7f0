"""Simulate a model from a history."""

import dataclasses
import logging
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from contin import limits
from contin.arrays import Floats
from contin.errors import InputError, finite_number, positive_number, warn
from contin.model.kinds import checks_kinds
from contin.model.model import Model, internals, require_model
from contin.model.seasons import period_of
from contin.simulation.breaks import propagated, switching_times
from contin.simulation.caputo.run import simulate_caputo
from contin.simulation.distributed import KernelIntegrator, tail_doubts
from contin.simulation.grazing import graze_error
from contin.simulation.history import History, read_history
from contin.simulation.pieces import Pieces
from contin.simulation.reading import echo_lags
from contin.simulation.stepper.integrator import MAX_STEPS, Integrator, StepFailure
from contin.simulation.stepper.varying import NeutralIntegrator, VaryingIntegrator
from contin.simulation.trajectory import SimulationError, Trajectory, longest_delay, outputs_at

_log = logging.getLogger(__name__)

_TIGHTEST_RTOL, _LOOSEST_RTOL = 1e-14, 1e-2  # rounding, and where the error estimate stops holding
# The fewest steps in a run: enough to draw it, and with explicit time to meet a short smooth pulse.
_FEWEST_STEPS, FEWEST_FORCED_STEPS = 200, 2000
_STEPS_PER_PERIOD, _MOST_PERIODS = 40, 100_000  # the fewest, to meet a short season; and minutes of work
_LOOKS_AT_HISTORY = 32  # the same for a pulse in the history, over one delay
# As shares of the depth of a graze: the error that a second run aims at, and the error that is reported.
_GRAZE_AIM, _GRAZE_DOUBT = 5e-3, 5e-2
_TIGHTEST_GRAZE_RTOL = 1e-13  # below this, rounding takes over
_GRAZED = (
    "The solution grazes a switch so closely that the error of the integration decides how long it is on, or "
    "whether. What the switch drives is unreliable. Move the threshold a little to see how much it matters."
)


@checks_kinds
def simulate(
    model: Model,
    history: Any,
    duration: float,
    *,
    initial: Any = None,
    rtol: float = 1e-9,
    atol: Any = None,
    max_step: float | None = None,
) -> Trajectory:
    """Integrate from t = 0: with jitcdde, or implicitly if the model is stiff or has diffusion or integrals.

    Parameters
    ----------
    model
        Its equations may hold explicit time. It is compiled once, whatever its parameter values.
    history
        The states for t ≤ 0: a sequence or a dict by state, of numbers, functions of t or formulas in t;
        one function of t; an equilibrium; a periodic orbit; an earlier run, which is carried on from its
        end with the clock reset to 0; or None for the model's own. It may have jumps. With diffusion,
        formulas may use the position x, and functions may take (t, x).
    duration
        The time at which the run ends.
    initial
        The state at t = 0, if it jumps there. A dict need name only the states that jump. A pulse at
        t = 0 comes after this.
    rtol
        The relative error allowed in each step. A run that only grazes a switch is repeated with less.
        With Caputo derivatives a step is allowed rtol^(2/3), and `run.error` estimates the whole error.
    atol
        The absolute error allowed: one number, or one for each state. By default there is none for a
        state that stays positive, and a tiny share of its size for any other.
    max_step
        The longest step. Set it if the equations hold a smooth pulse shorter than 1/2000 of the run.

    Returns
    -------
    Trajectory
        `run.t`, `run["I"]`, and `run(times)` for the states at any times.

    Raises
    ------
    SimulationError
        On blow-up, NaN or stalling. Its `time` says when, and its `partial` is the run until then.
    """
    duration, longest = checked_lengths(model, duration, rtol, max_step)
    _log.info("Simulating to t = %g", duration)
    if internals(model)[0].declared.orders:
        past = read_history(model, history, longest_delay(model), rtol)
        if isinstance(history, Trajectory):
            warn("Caputo derivatives start at t = 0, so this run does not remember the earlier one in full.")
        first = _initial_state(model, past, {} if initial is None else initial)
        least = None if atol is None else absolute_tolerances(model, atol)
        return simulate_caputo(model, past, first, duration, rtol, least, longest)
    most = min(MAX_STEPS, limits.OUTPUT_VALUES // (2 * len(model.states) + 1))

    def attempt(tightening: float) -> tuple[Trajectory, tuple[str, ...]]:
        past = read_history(model, history, longest_delay(model), rtol * tightening)
        integrator = start(
            model,
            past,
            duration,
            rtol * tightening,
            atol=None if atol is None else tightening * absolute_tolerances(model, atol),
            initial=None if initial is None else _initial_state(model, past, initial),
            max_step=longest,
            max_steps=most,
        )
        run = _deep_enough(_recorded(model, past, integrator, duration), past)
        return run, integrator.doubts() + tail_doubts(model, past.pieces)

    run, doubts = attempt(1.0)
    if (error := graze_error(run, rtol)) > _GRAZE_AIM:
        affordable = (2 * len(run.t) / most) ** 3  # the method is of order three
        if (tightening := max(_GRAZE_AIM / error, affordable, _TIGHTEST_GRAZE_RTOL / rtol)) < 1:
            _log.info("The solution grazes a switch: simulating again with rtol = %.2g", rtol * tightening)
            run, doubts = attempt(tightening)
            error = graze_error(run, rtol * tightening)
    doubts += (_GRAZED,) if error > _GRAZE_DOUBT else ()
    for doubt in doubts:
        warn(doubt)
    return dataclasses.replace(run, notes=run.notes + doubts)


def checked_lengths(
    model: Model, duration: float, rtol: float, max_step: float | None
) -> tuple[float, float]:
    """Those of the run and of its longest step."""
    system = internals(require_model(model))[0]
    duration = positive_number(duration, "The duration")
    if not _TIGHTEST_RTOL <= finite_number(rtol, "rtol") <= _LOOSEST_RTOL:
        raise InputError(f"rtol must lie between {_TIGHTEST_RTOL:g} and {_LOOSEST_RTOL:g}, not {rtol:g}.")
    longest = duration / (_FEWEST_STEPS if system.is_autonomous else FEWEST_FORCED_STEPS)
    if system.declared.period is not None:
        period = period_of(system, internals(model)[2])
        if duration > _MOST_PERIODS * period:
            raise InputError(f"The run is longer than {_MOST_PERIODS:,} periods of {period:g}. Shorten it.")
        longest = min(longest, period / _STEPS_PER_PERIOD)
    return duration, min(longest, math.inf if max_step is None else positive_number(max_step, "max_step"))


def _recorded(model: Model, past: History, integrator: Integrator, duration: float) -> Trajectory:
    parts = [Pieces(np.zeros(1), integrator.state[None])]
    try:
        parts.extend(integrator.chunks(duration))
    except StepFailure as failure:
        partial = Trajectory(
            model,
            getattr(integrator, "history", past.pieces),
            Pieces.joined(parts),
            (*past.notes, f"Stopped: {failure}"),
        )
        raise SimulationError(str(failure), partial) from None
    parts[-1].knots[-1] = duration  # from which the sum of the steps can differ in its last place
    return Trajectory(model, getattr(integrator, "history", past.pieces), Pieces.joined(parts), past.notes)


def _deep_enough(run: Trajectory, past: History) -> Trajectory:
    """With state-dependent delays, only the run shows how much history its outputs read."""
    earliest = run._history.start

    def noted(times: Floats) -> Floats:
        nonlocal earliest
        earliest = min(earliest, float(times.min()))
        return run._at(times)

    while past.deeper and run.model.outputs:
        outputs_at(run.model, noted, run.t, run.t)
        if earliest >= run._history.start:
            break
        run = dataclasses.replace(run, _history=past.deeper(-earliest))
    return run


def start(model: Model, history: History, duration: float, rtol: float, **options: Any) -> Integrator:
    """An integrator at t = 0 that knows where the solution may not be smooth."""
    system, derivatives, parameters = internals(model)
    delays = np.delete(echo_lags(derivatives.reads(parameters)), list(system.varying_slots))
    rough = np.concatenate([[0.0], history.jumps, switching_times(system, parameters, duration)])
    if system.declared.pulses:
        rough = np.append(rough, np.arange(0, duration, period_of(system, parameters)))
    breaks = propagated(rough, delays).tolist()
    if len(history.pieces.knots) > 2:
        breaks += np.linspace(
            0, -history.pieces.start if history.deeper else delays.max(), _LOOKS_AT_HISTORY
        ).tolist()
    method: type[Integrator] = KernelIntegrator if system.integrals else Integrator
    if system.varying_slots:
        method, options = VaryingIntegrator, options | {"deeper": history.deeper}
    elif system.slope_slots:
        method = NeutralIntegrator
    try:
        return method(system, parameters, history.pieces, duration, rtol, breaks=breaks, **options)
    except StepFailure as failure:
        raise InputError(f"At t = 0, {failure}") from None


def absolute_tolerances(model: Model, atol: Any) -> Floats:
    if not isinstance(atol, Mapping) and np.ndim(atol) == 0:
        return np.full(len(model.states), positive_number(atol, "atol"))
    return np.array([positive_number(value, "atol") for value in model.state_vector(atol, "atol")])


def _initial_state(model: Model, history: History, initial: Any) -> Floats:
    """States left out, and with them a memory of the past, do not jump."""
    state = np.array(history.pieces.samples[-1])
    if isinstance(initial, Mapping):
        before = dict(zip(model.states, state, strict=True))
        return model.state_vector({**before, **initial}, "initial state")
    given = model.state_vector(initial, "initial state")[: np.size(initial)]
    state[: len(given)] = given
    return state
