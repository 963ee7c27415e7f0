"""A history in any of the forms that users give it, as a function of time."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias, cast

import numpy as np
import symengine as se

from contin.arrays import Floats
from contin.equilibria.equilibrium import Equilibrium
from contin.errors import ContinError, ConvergenceError, InputError, finite_number, unknown_name, warn
from contin.model.derivatives import Compiled
from contin.model.inputs import require_order
from contin.model.model import Model, internals
from contin.model.notation import calls, t
from contin.results.base import Result
from contin.simulation.pieces import Pieces, fit
from contin.simulation.pulses import just_before
from contin.simulation.reading import read_past
from contin.simulation.trajectory import Trajectory

Function: TypeAlias = Callable[[Floats], Floats]

# A gamma kernel of shape k has under 1e-12 of its weight beyond (1 + 8/√k + 28/k) means.
_TAIL_SPREADS, _TAIL_DECAYS = 8.0, 28.0
# Parabolas lose digits in their slopes, so a history whose slope is read is fitted this much more closely.
_FOR_SLOPES, _TIGHTEST_FIT = 1e-2, 1e-12
_LEAST_WINDOW = 1e-12  # a start, where every delay is zero or not known yet


@dataclass(frozen=True, eq=False)
class History:
    """The past up to t = 0, the times of its jumps, and remarks on it."""

    pieces: Pieces
    jumps: Floats
    notes: tuple[str, ...]
    deeper: Callable[[float], Pieces] | None = None  # over another window, if a delay depends on the state


def read_history(model: Model, history: Any, window: float, rtol: float) -> History:
    """`history` on [-window, 0]. A window of NaN becomes what the equations read at t = 0."""
    system, derivatives, parameters = internals(model)
    if np.isnan(window):
        now = _on_window(model, history, 0.0, rtol).pieces.samples[-1]
        lags = derivatives.delays(parameters, now)
        # Delays that hold delayed states are not known yet. The integrator asks for more as it needs it.
        known = [
            k
            for k, d in enumerate(system.delays)
            if all(system.variables.get(s, (0,))[0] == 0 for s in d.free_symbols)
        ]
        window = float(np.fmax.reduce(lags[known], initial=0.0)) or _LEAST_WINDOW
    if system.varying_slots:
        found = _on_window(model, history, window, rtol)
        return replace(found, deeper=lambda longer: _on_window(model, history, longer, rtol).pieces)
    if not system.slope_slots:
        return _on_window(model, history, window, rtol)
    found = _on_window(model, history, window, max(_FOR_SLOPES * rtol, min(rtol, _TIGHTEST_FIT)))
    read = [index for slot, index in system.variables.values() if slot in system.slope_slots]
    for time in found.jumps:
        before, after = found.pieces(
            time + window * np.array([-1e-9, 1e-9]).clip(-1 - time / window, -time / window)
        )[:, read]
        if (np.abs(after - before) > 1e-5 * np.abs(found.pieces.samples[:, read]).max(axis=0)).any():
            raise InputError(
                f"The history jumps at t = {time:.6g}, where the equations read its derivative. "
                "Make the jump a steep ramp."
            )
    return found


def _on_window(model: Model, history: Any, window: float, rtol: float) -> History:
    given = _by_state(model, history)
    if isinstance(history, Result) and callable(given) and internals(model)[0].declared.period is not None:
        given = _in_season(model, history, given)
    notes = model.notes if history is None else ()
    start = -window or -1.0  # with no delay only the value at zero is read
    if isinstance(given, Mapping) and not any(map(_varies, given.values())):
        return History(Pieces.constant(model.state_vector(given, "history"), start, 0.0), np.empty(0), notes)
    function = _with_memory(model, _function(model, given), window, rtol)
    if not window:
        return History(Pieces.constant(function(np.zeros(1))[0], start, 0.0), np.empty(0), notes)
    pieces, jumps, resolved = fit(function, start, rtol)
    if resolved:
        return History(pieces, jumps, notes)
    note = "The history is too rough to follow to the tolerance, so the run is less accurate than asked."
    warn(note)
    return History(pieces, jumps, (*notes, note))


def _in_season(model: Model, history: Result, function: Function) -> Function:
    """A run or an orbit up to just before its last pulse, which the new run begins with."""
    system, derivatives, parameters = internals(model)
    period, end = derivatives.period(parameters), 0.0
    if isinstance(history, Trajectory):
        end = history._solution.end
        if (own := internals(history.model))[0].declared.period is not None:
            periods = end / own[1].period(own[2])
            if abs(periods - round(periods)) > 1e-9 * periods:
                warn(
                    f"The earlier run ends after {periods:.10g} periods, but the new one starts the season "
                    "afresh. To carry a run on, let it last a whole number of periods."
                )
    if not system.declared.pulses:
        return function
    return lambda times: function(times - just_before(end, 100 * period))


def _by_state(model: Model, history: Any) -> Mapping[str, Any] | Function:
    """Each state's number, expression or function; or else one function for them all."""
    written = internals(model)[0].written_states
    if history is None:
        if not model.history:
            raise InputError(f"This model has no history of its own. Give one for {', '.join(written)}.")
        history = model.history
    if isinstance(history, Result) and (other := getattr(history, "model", model)).states != model.states:
        raise InputError(f"The history has the states {other.states}, but the model has {model.states}.")
    if isinstance(history, Equilibrium):
        history = history.state
    if isinstance(history, Trajectory):
        return history._continued
    if callable(history) and not isinstance(history, se.Basic):
        return cast(Function, history) if isinstance(history, Result) else _pointwise(history, model)
    if not isinstance(history, Mapping):
        require_order(history, "history")
        several = isinstance(history, Iterable) and not isinstance(history, str)
        values = list(history) if several and getattr(history, "shape", None) != () else [history]
        model.state_vector([1.0] * len(values), "history")
        return dict(zip(model.states, values, strict=False))
    model.state_vector(dict.fromkeys(history, 1.0), "history")
    return history


def _varies(value: Any) -> bool:
    return isinstance(value, str) or bool(getattr(value, "free_symbols", callable(value)))


def _function(model: Model, given: Mapping[str, Any] | Function) -> Function:
    """Times (N,) to states (N, n), with NaN for each state of a memory chain that was not given."""
    written = len(internals(model)[0].written_states)
    columns = {}
    if isinstance(given, Mapping):
        columns = {model.state_index(name): _column(model, name, value) for name, value in given.items()}

    def function(times: Floats) -> Floats:
        values = np.full((len(times), len(model.states)), np.nan)
        if not isinstance(given, Mapping):
            found = given(times)
            values[:, : found.shape[1]] = found
        for index, column in columns.items():
            values[:, index] = column(times)
        for row, index in np.argwhere(~np.isfinite(values[:, :written]))[-1:]:
            raise InputError(f"The history of {model.states[index]} is not finite at t = {times[row]:g}.")
        return values

    return function


def _column(model: Model, name: str, value: Any) -> Function:
    what = f"history of {name}"
    if not _varies(value):
        number = finite_number(value, f"The {what}")
        return lambda times: np.full(len(times), number)
    if isinstance(value, str):
        from contin.formats.text.equations import parse_expression

        value = parse_expression(value, parameters=[*model.parameters, *model.ties], what=f"the {what}")
    if not hasattr(value, "free_symbols"):
        return lambda times: _sampled(value, times, what, {1})[:, 0]
    known = {se.Symbol(key): tie for key, tie in model.ties.items()}
    values = {se.Symbol(key): number for key, number in model.parameters.items()}
    expr = se.sympify(value).xreplace(known).xreplace(values)
    for symbol in expr.free_symbols - {t}:
        raise unknown_name("parameter", symbol.name, model.parameters)
    if calls(expr):
        raise InputError(f"The {what} may use only t and parameters, not states.")
    compiled = Compiled([t], [expr], optimise=False)
    return lambda times: compiled(times[:, None])[:, 0]


def _pointwise(function: Callable[[float], Any], model: Model) -> Function:
    widths = {len(internals(model)[0].written_states), len(model.states)}

    def listed(time: float) -> Any:
        if isinstance(value := function(time), Mapping):
            return [value[name] for name in model.states[: max(len(value), min(widths))]]
        return value

    return lambda times: _sampled(listed, times, "history", widths)


def _sampled(function: Callable[[float], Any], times: Floats, what: str, widths: set[int]) -> Floats:
    try:
        with np.errstate(all="ignore"):
            values = np.array([function(time) for time in times.tolist()])
        values = values.astype(float, casting="unsafe" if values.dtype == object else "same_kind")
    except ContinError:
        raise
    except (ArithmeticError, LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"The {what} must be a function of one time that gives real numbers from t = {times.min():g} "
            f"to 0, but: {error!r}"
        ) from error
    if (width := values.size // len(times)) not in widths:
        raise InputError(f"The function for the {what} gives {width} values. It must give {min(widths)}.")
    return values.reshape(len(times), width)


def _with_memory(model: Model, function: Function, window: float, rtol: float) -> Function:
    """Fill in the memory chains: each stage is its kernel's integral over the history.

    The stages solve their own linear equations, driven by the history from so far back that the start is
    forgotten.
    """
    missing = np.isnan(function(np.zeros(1))[0])
    if not missing.any():
        return function
    from scipy.integrate import solve_ivp

    system, derivatives, parameters = internals(model)
    reads, written = derivatives.reads(parameters), len(system.written_states)
    means = Compiled(system.parameter_symbols, [c.mean for c in system.chains], optimise=False)(parameters)
    shapes = np.array([len(chain.states) for chain in system.chains])
    start = -window - means @ (1 + _TAIL_SPREADS / np.sqrt(shapes) + _TAIL_DECAYS / shapes)

    def slope(time: float, stages: Floats) -> Floats:
        states = read_past(reads, function, time)
        states[:, missing] = stages
        return derivatives.rhs(states, parameters, np.array(time)).compress(missing)

    def at_rest(time: float) -> Floats:
        return model.state_vector(function(np.array([time]))[0, :written]).compress(missing)

    sizes = np.abs([at_rest(time) for time in np.linspace(-means.max(), 0, 3)]).max(axis=0)
    # A hundred times tighter than `fit`, which would take the error for roughness; scipy stops near 1e-14.
    tolerances = {"rtol": max(rtol / 100, 1e-13), "atol": rtol / 100 * np.where(sizes > 0, sizes, rtol)}
    options = {"method": "DOP853", "dense_output": True, "max_step": means.min() / 4, **tolerances}
    solution = solve_ivp(slope, (start, 0.0), at_rest(start), **options)
    if not solution.success:
        raise ConvergenceError("A memory term is not finite on this history. Give its state a history too.")

    def completed(times: Floats) -> Floats:
        values = function(times)
        values[:, missing] = solution.sol(times).T
        return values

    return completed
