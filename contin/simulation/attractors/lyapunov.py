"""Lyapunov exponents, from the variational equation carried along a run."""

import dataclasses
import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
import symengine as se

from contin.arrays import Floats
from contin.errors import ConvergenceError, InputError, positive_number, warn, whole_number
from contin.model.calculus import switches
from contin.model.derivatives import derivatives_of
from contin.model.kinds import checks_kinds
from contin.model.model import Model, internals, require_model
from contin.model.system import System, state_symbol
from contin.results.base import Columns, Result
from contin.simulation.attractors.attractor import SETTLED, Attractor, run_to_end
from contin.simulation.attractors.trends import has_trend
from contin.simulation.breaks import switching_times
from contin.simulation.history import History, read_history
from contin.simulation.pieces import Pieces
from contin.simulation.reading import longest_lag
from contin.simulation.run import FEWEST_FORCED_STEPS, start
from contin.simulation.stepper.integrator import Integrator, StepFailure

_log = logging.getLogger(__name__)

_RTOL = 1e-6  # far below the statistical error
_MOST_EXPONENTS = 50  # each adds a copy of the equations to compile
_TIME_SCALES, _DELAYS = 5000, 100  # the default duration, in the fastest time scale and in delays
_BATCHES, _SETTLING_BATCHES = 10, 2  # their spread gives the error; those before let the directions settle
_COVERAGE = 2.3  # standard errors: Student's 95% for that many batches
_SAMPLES_PER_EXPONENT = 32  # of the last delay, for the scalar product
# Between orthonormalisations the logarithms of the lengths should change by about the first; past the
# second, a factor of 6e4, a vector is within twenty times the integration error.
_STRETCH, _COLLAPSE = 3.0, 11.0
# By default a run is repeated, so many times longer, if its error is over this share of the exponent. The
# error times the duration must also pass the last number, which on a periodic orbit it does not.
_LONGER, _ROUGH, _FLUCTUATION = 10, 0.1, 10.0
_JUMPS = (se.sign, se.floor, se.ceiling, se.Piecewise)
_SETTLING_RTOL, _SETTLING_STEPS = 1e-7, 600_000  # to learn where the run leads, as in `long_run`
# The default duration at an equilibrium is at least so many times what the run took to reach it. On a
# periodic orbit a batch is at most so many periods.
_SETTLING_TIMES, _PERIODS = 2, 8
# Where the period depends on the amplitude, perturbations grow in proportion to time. That adds up to this
# number over the duration to an exponent, and the spread of the batches does not show it.
_SHEAR = 2.0
_ARRIVED = 0.05  # of a state's size: a run that stays this near its limits has settled
_INVADING = 1e-3  # the share of the fastest perturbation in absent states, past which it is their invasion

_SWITCHED = "The equations switch with the state. If they jump there, the exponents miss its effect."
_NO_CHAOS = (
    "The solution keeps to an unstable equilibrium or cycle, lacks a state that could invade, or is still "
    "growing, so a positive exponent is no sign of chaos. Start from another history."
)
_UNSETTLED = (
    "The solution had not settled, so these are the exponents of a transient. Give a longer transient."
)
_COLLAPSED = "A perturbation shrank faster than can be followed: the last exponents are unreliable."


@dataclass(frozen=True, eq=False, repr=False)
class LyapunovExponents(Result):
    """The largest exponents, in falling order, each with a statistical error of about 95% coverage."""

    model: Model
    exponents: Floats
    errors: Floats
    duration: float
    notes: tuple[str, ...]

    @property
    def chaotic(self) -> bool | None:
        """Whether the largest exponent is positive by twice its error; None if the notes cast doubt."""
        return None if self.notes else bool(self.exponents[0] > 2 * self.errors[0])

    def _title(self) -> str:
        verdict = {True: ": the largest is positive", False: ": none is clearly positive", None: ""}
        return f"Lyapunov exponents over a time of {self.duration:.6g}{verdict[self.chaotic]}"

    def _columns(self) -> Columns:
        return {"exponent": self.exponents, "error": self.errors}

    def _notes(self) -> tuple[str, ...]:
        return self.notes

    def _details(self) -> dict[str, Any]:
        return {"parameters": self.model.parameters, "duration": self.duration, "chaotic": self.chaotic}


@checks_kinds
def lyapunov_exponents(
    model: Model,
    history: Any = None,
    *,
    count: int = 1,
    duration: float | None = None,
    transient: float | None = None,
    seed: int = 0,
) -> LyapunovExponents:
    """The mean rates at which nearby solutions part, by Farmer's method (Physica D 4, 366, 1982).

    Parameters
    ----------
    model, history
        As for `simulate`.
    count
        How many of the largest exponents to find.
    duration
        The time averaged over; by default some hundreds of oscillations, or thousands if that is too rough.
    transient
        The time left out first; by default until the run has settled, and a fifth of the duration more.
    seed
        For the first tangent vectors.

    Returns
    -------
    LyapunovExponents
    """
    system = internals(require_model(model))[0]
    count = whole_number(count, "count", 1, _MOST_EXPONENTS)
    random = np.random.default_rng(whole_number(seed, "seed", 0))
    window = longest_lag(model)
    if not window and count > len(model.states):
        raise InputError(f"With no delay there are only {len(model.states)} exponents. Lower count.")
    past = read_history(model, history, window, _RTOL)
    scale = start(model, past, 1.0, _RTOL).time_scale()
    usual = max(_TIME_SCALES * scale, _DELAYS * window)
    length = usual if duration is None else positive_number(duration, "The duration")
    lead = length / 5 if transient is None else positive_number(transient, "The transient")
    stages = None if system.is_autonomous else (lead, length)
    end, stretch = run_to_end(model, history, stages, _SETTLING_RTOL, _SETTLING_STEPS)
    if duration is None and end.kind == "equilibrium":
        length = max(length, _SETTLING_TIMES * end.time) if system.is_autonomous else length
    elif duration is None and end.period:  # then every batch sees the same part of the orbit
        length = _BATCHES * end.period * float(np.clip(round(length / _BATCHES / end.period), 1, _PERIODS))
    if transient is None and system.is_autonomous and stretch is not None and end.kind in SETTLED:
        past, lead = _on_attractor(end, stretch, window), min(lead, length / 5)
    result = _measured(model, past, count, (lead, length, scale), end, random)
    is_rough = result.errors[0] > max(_ROUGH * abs(result.exponents[0]), _FLUCTUATION / length)
    if duration is None and is_rough and end.kind not in SETTLED[:2]:
        lead = _LONGER * lead if transient is None else lead
        result = _measured(model, past, count, (lead, _LONGER * length, scale), end, random)
    for note in result.notes:
        warn(note)
    return result


def _on_attractor(end: Attractor, stretch: Pieces, window: float) -> History:
    """The end of a settled run as a history, without the remnants of states that have died out."""
    last = stretch.since(stretch.end - window)
    samples = np.where(end.limits.any(axis=0), last.samples, 0.0)
    return History(Pieces(last.knots - last.end, samples), np.empty(0), ())


def _measured(
    model: Model,
    past: History,
    count: int,
    times: tuple[float, float, float],
    end: Attractor,
    random: np.random.Generator,
) -> LyapunovExponents:
    """`times` are the transient, the duration and the fastest time scale; `end` is where the run leads."""
    system, _, parameters = internals(model)
    lead, length, scale = times
    ends = lead + length / _BATCHES * np.arange(1, _BATCHES + _SETTLING_BATCHES + 1)
    max_step = np.inf if system.is_autonomous else length / FEWEST_FORCED_STEPS
    integrator = start(model, past, lead, _RTOL, max_step=max_step)
    sizes = np.fmax(integrator.sizes, np.abs(end.limits).max(axis=0) * (end.kind in SETTLED))
    try:
        for _ in integrator.chunks(lead):
            pass
        joint = _with_tangents(integrator.past, sizes, count, integrator.window, random)
        breaks = switching_times(system, parameters, ends[-1]).tolist()
        atol = np.concatenate([integrator.atol, np.tile(_RTOL / 100 * sizes, count)])
        variational = _variational(system, count)
        integrator = Integrator(
            variational, parameters, joint, lead, _RTOL, atol=atol, breaks=breaks, max_step=max_step
        )
        growth, bounds, collapsed = _growth(integrator, ends, sizes, scale)
    except StepFailure as failure:
        raise ConvergenceError(f"The run stopped at t = {integrator.time:.8g}: {failure}") from None
    rates = growth[_SETTLING_BATCHES:] * _BATCHES / length
    spreads = _COVERAGE * rates.std(axis=0, ddof=1) / np.sqrt(_BATCHES)
    order = np.argsort(-rates.mean(axis=0))
    exponents = rates.mean(axis=0)[order]
    errors = np.maximum(spreads[order], _SHEAR / length) + 10 * _RTOL / scale
    leading = np.abs(integrator.state[len(sizes) : 2 * len(sizes)]) / sizes
    invades = (leading[~bounds.any(axis=(0, 1))] > _INVADING * leading.max()).any()
    is_growing = (np.diff((np.ptp(bounds, axis=1) / sizes).max(axis=1)) > 0).all()
    is_regular = end.kind in SETTLED[:2] or invades or is_growing or not np.ptp(bounds, axis=1).any()
    notes = {
        _SWITCHED: _jumps_with_state(system),
        _NO_CHAOS: is_regular and exponents[0] > errors[0],
        _UNSETTLED: not _has_settled(bounds[_SETTLING_BATCHES:], sizes, end),
        _COLLAPSED: collapsed,
    }
    return LyapunovExponents(model, exponents, errors, length, tuple(note for note in notes if notes[note]))


def _has_settled(bounds: Floats, sizes: Floats, end: Attractor) -> bool:
    """From each batch's least and greatest states, shape (batches, 2, states)."""
    if end.kind not in SETTLED[:2]:
        return not has_trend(bounds, _ARRIVED * sizes).any()
    scales = np.abs(end.limits).max(axis=0)
    seen = np.array([bounds[:, 0].min(axis=0), bounds[:, 1].max(axis=0)])
    return bool((np.abs(seen - end.limits) <= _ARRIVED * np.where(scales > 0, scales, sizes)).all())


def _variational(system: System, count: int) -> System:
    """The system with `count` copies of v' = Σ A_k(t) v(t - τ_k) beside it."""
    size = len(system.states)
    rhs = [*system.rhs, *[se.Integer(0)] * (size * count)]
    for first in range(size, len(rhs), size):
        for (slot, row, column), entry in derivatives_of(system).symbolic_entries.items():
            rhs[first + row] += entry * state_symbol(first + column, slot)
    names = system.states + tuple(f"a perturbation of {name}" for name in system.states) * count
    return dataclasses.replace(system, states=names, controlled_rhs=tuple(rhs), lagged_parameters=())


def _with_tangents(
    past: Pieces, sizes: Floats, count: int, window: float, random: np.random.Generator
) -> Pieces:
    """`past` beside random smooth functions, on knots fine enough to tell them apart."""
    knots = np.union1d(past.knots, np.linspace(past.end - window, past.end, 4 * count + 1)[1:-1])
    times = Pieces(knots, np.empty(2 * len(knots) - 1)).sample_times
    waves = np.cos(np.outer((past.end - times) / (window or np.inf), np.pi * np.arange(count + 1)))
    tangents = waves @ random.standard_normal((count + 1, count * len(sizes))) * np.tile(sizes, count)
    return Pieces(knots, np.hstack([past(times), tangents]))


def _growth(
    integrator: Integrator, ends: Floats, sizes: Floats, interval: float
) -> tuple[Floats, Floats, bool]:
    """By batch, each vector's logarithmic growth and the solution's bounds; and whether a vector was lost."""
    bounds = np.zeros((len(ends), 2, len(sizes)))
    growth = np.zeros((len(ends), len(_orthonormalise(integrator, sizes))))
    shortest, collapsed = interval / 10, False
    for batch, end in enumerate(ends.tolist()):
        _log.info("Lyapunov exponents: batch %d of %d, to t = %.6g", batch + 1, len(ends), end)
        low = high = integrator.state[: len(sizes)]
        while integrator.time < end:
            cut_short = integrator.time + interval > end
            before = integrator.fork()
            states = integrator.advance(min(end, integrator.time + interval)).samples[:, : len(sizes)]
            logarithms = _orthonormalise(integrator, sizes)
            stretch = np.ptp([0.0, *logarithms])
            if stretch > _COLLAPSE and interval > shortest:  # as in a crash after a quiet spell
                interval = max(shortest, (integrator.time - before.time) * _STRETCH / stretch)
                integrator.rewind(before)
                continue
            low, high = np.minimum(low, states.min(axis=0)), np.maximum(high, states.max(axis=0))
            growth[batch] += logarithms
            collapsed |= stretch > _COLLAPSE and batch >= _SETTLING_BATCHES
            if not cut_short:
                interval = max(shortest, interval * _STRETCH / np.clip(stretch, _STRETCH / 1.2, 4 * _STRETCH))
        bounds[batch] = low, high
    return growth, bounds, bool(collapsed)


def _orthonormalise(integrator: Integrator, sizes: Floats) -> Floats:
    """Gram-Schmidt on the vectors over the last delay. Returns the logarithms of their lengths."""
    past, size = integrator.past, len(sizes)
    count = past.samples.shape[1] // size - 1
    times = np.linspace(past.end - integrator.window, past.end, _SAMPLES_PER_EXPONENT * count)
    vectors = (past(times)[:, size:].reshape(len(times), count, size) / sizes).transpose(0, 2, 1)
    triangle = np.linalg.qr(vectors.reshape(-1, count) / np.sqrt(len(times))).R
    lengths = np.maximum(np.abs(triangle.diagonal()), np.finfo(float).eps * np.abs(triangle).max())
    np.fill_diagonal(triangle, lengths * np.where(triangle.diagonal() < 0, -1, 1))
    mixed = np.linalg.inv(triangle).T @ past.samples[:, size:].reshape(-1, count, size)
    integrator.restart(past.with_samples(np.hstack([past.samples[:, :size], mixed.reshape(len(mixed), -1)])))
    return np.asarray(np.log(lengths))


def _jumps_with_state(system: System) -> bool:
    jumps = (node for expr in system.rhs for node in expr.atoms(*_JUMPS))
    return any(switch.free_symbols & system.variables.keys() for node in jumps for switch in switches(node))
