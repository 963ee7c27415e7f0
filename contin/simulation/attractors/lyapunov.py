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
from contin.simulation.breaks import switching_times
from contin.simulation.history import read_history
from contin.simulation.pieces import Pieces
from contin.simulation.reading import longest_lag
from contin.simulation.run import start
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
        The time left out first; by default a fifth of the duration.
    seed
        For the first tangent vectors.

    Returns
    -------
    LyapunovExponents
    """
    system, _, parameters = internals(require_model(model))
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
    ends = lead + length / _BATCHES * np.arange(1, _BATCHES + _SETTLING_BATCHES + 1)
    integrator = start(model, past, lead, _RTOL)
    try:
        for _ in integrator.chunks(lead):
            pass
        joint = _with_tangents(integrator.past, integrator.sizes, count, window, random)
        sizes, breaks = integrator.sizes, switching_times(system, parameters, ends[-1]).tolist()
        atol = np.concatenate([integrator.atol, np.tile(_RTOL / 100 * sizes, count)])
        integrator = Integrator(
            _variational(system, count), parameters, joint, lead, _RTOL, atol=atol, breaks=breaks
        )
        growth, ranges, collapsed = _growth(integrator, ends, sizes, scale)
    except StepFailure as failure:
        raise ConvergenceError(f"The run stopped at t = {integrator.time:.8g}: {failure}") from None
    rates = growth[_SETTLING_BATCHES:] * _BATCHES / length
    errors = _COVERAGE * rates.std(axis=0, ddof=1) / np.sqrt(_BATCHES) + 10 * _RTOL / scale
    order = np.argsort(-rates.mean(axis=0))
    exponents, errors = rates.mean(axis=0)[order], errors[order]
    if duration is None and errors[0] > max(_ROUGH * abs(exponents[0]), _FLUCTUATION / length):
        return lyapunov_exponents(
            model, history, duration=_LONGER * length, count=count, transient=transient, seed=seed
        )
    is_transient = (ranges == 0).all() or (np.diff(ranges) > 0).all()
    notes = _doubts(system, collapsed, bool(is_transient and exponents[0] > errors[0]))
    for note in notes:
        warn(note)
    return LyapunovExponents(model, exponents, errors, length, notes)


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
    """By batch, each vector's logarithmic growth and the solution's range; and whether a vector was lost."""
    ranges = np.zeros(len(ends))
    growth = np.zeros((len(ends), len(_orthonormalise(integrator, sizes))))
    shortest, collapsed = interval / 10, False
    for batch, end in enumerate(ends.tolist()):
        _log.info("Lyapunov exponents: batch %d of %d, to t = %.6g", batch + 1, len(ends), end)
        low = high = integrator.state[: len(sizes)]
        while integrator.time < end:
            cut_short = integrator.time + interval > end
            states = integrator.advance(min(end, integrator.time + interval)).samples[:, : len(sizes)]
            low, high = np.minimum(low, states.min(axis=0)), np.maximum(high, states.max(axis=0))
            logarithms = _orthonormalise(integrator, sizes)
            growth[batch] += logarithms
            stretch = np.ptp([0.0, *logarithms])
            collapsed |= stretch > _COLLAPSE and batch >= _SETTLING_BATCHES
            if not cut_short:
                interval = max(shortest, interval * _STRETCH / np.clip(stretch, _STRETCH / 1.2, 4 * _STRETCH))
        ranges[batch] = ((high - low) / sizes).max()
    return growth, ranges, bool(collapsed)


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


def _doubts(system: System, collapsed: bool, is_transient: bool) -> tuple[str, ...]:
    jumps = (node for expr in system.rhs for node in expr.atoms(*_JUMPS))
    notes = []
    if any(switch.free_symbols & system.variables.keys() for node in jumps for switch in switches(node)):
        notes.append(
            "The equations switch with the state. If they jump there, the exponents miss its effect."
        )
    if is_transient:
        notes.append(
            "The solution rests on an unstable equilibrium or is still growing, so a positive exponent is no "
            "sign of chaos. Start from another history, or give a longer transient."
        )
    if collapsed:
        notes.append("A perturbation shrank faster than can be followed: the last exponents are unreliable.")
    return tuple(notes)
