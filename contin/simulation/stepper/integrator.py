"""The loop that drives jitcdde's stepper: tolerances, dense output, and knowing when to give up.

jitcdde (Ansmann, Chaos 28, 043116, 2018) takes Bogacki-Shampine steps and reads the past from cubic Hermite
interpolants, after Shampine and Thompson (Applied Numerical Mathematics 37, 2001). Its own loop accepts NaN,
can step for ever and keeps no solution, so this one takes its place. Where the equations are stiff, it hands
over to the implicit method.
"""

import copy
import logging
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from contin.arrays import Bools, Floats
from contin.errors import ConvergenceError
from contin.model.derivatives import derivatives_of
from contin.model.system import System
from contin.simulation.implicit.damping import damping_doubt
from contin.simulation.implicit.equations import TimedEquations
from contin.simulation.implicit.radau import Radau
from contin.simulation.pieces import SHARE_AT_ZERO, Pieces
from contin.simulation.pulses import Pulses
from contin.simulation.reading import lags_at, point_delays, read_past, shortest_lag
from contin.simulation.scales import filled_sizes, probed_rate
from contin.simulation.stepper.cache import core_maker
from contin.simulation.stepper.steps import DEPTH, OVERFLOW, SHORTEST_STEP
from contin.simulation.stepper.switches import switches_of

_log = logging.getLogger(__name__)

_BLOWN_UP = 1e4  # growth by this factor, more than one outbreak usually gives, makes a failure a blow-up
_RECOVERY = 1e20  # a rise by this factor from the absolute tolerance is no rounding error
_LOOK_AHEAD = 1e4  # units of the last place of the time, to find which derivative fails
_TRIES_PER_CHUNK = 2000  # between checks; enough to make their cost small
_FIRST_STEP = 1e-7  # of the run's length: an over-long first step can defeat the error estimate
MAX_STEPS = 10_000_000  # seconds of work for a few states
_STEPS_BETWEEN_REPORTS = MAX_STEPS // 20  # an ordinary run ends before the first
# A run that at its mean step over so many chunks would need this many times MAX_STEPS stops at once.
_HOPELESS, _CHUNKS_TO_JUDGE = 1e4, 100
# Every so many steps, a state is given an absolute tolerance of this share of the terms in its rate, if their
# rounding comes within the last factor of what limits the step. The share is the rounding of some hundreds of
# steps, which is what one time scale takes; an ordinary run ends before the first look.
_STEPS_BETWEEN_LOOKS, _NOISE, _NEAR_LIMIT = 50_000, 1e-13, 100.0
# Steps are held short by stiffness, not by accuracy, if they exceed this share of the fastest time scale. It
# is looked at every so many steps, if more than the last number remain, which take a quarter of a second.
_STIFF, _STEPS_BETWEEN_TRIALS, _LONG_RUN = 0.2, 20_000, 200_000
# An implicit step costs as much as so many explicit ones of a few states. Whether that pays is judged on the
# last number of tries.
_IMPLICIT_COST, _IMPLICIT_TRIES = 300, 100


class StepFailure(ConvergenceError):
    """The integration cannot go on. The message completes "The simulation stopped at t = ...: "."""


class Integrator:
    """Carries the solution forward from `past`. All values are measured from `origin`.

    `span` is about how long the run will be. `atol` is by state; without it, errors are relative.
    """

    _hopeless = _HOPELESS

    def __init__(
        self,
        system: System,
        parameters: Floats,
        past: Pieces,
        span: float,
        rtol: float,
        *,
        atol: Floats | None = None,
        initial: Floats | None = None,
        origin: Floats | None = None,
        breaks: Sequence[float] = (),
        max_step: float = math.inf,
        max_steps: int = MAX_STEPS,
    ) -> None:
        self._system, self._parameters, self._rtol = system, parameters, rtol
        self._derivatives = derivatives_of(system)
        self._reads = self._derivatives.reads(parameters)
        self._delays, self.window = point_delays(self._reads), float(self._reads.window)
        self._shortest_delay = shortest_lag(self._reads)
        self._origin = np.zeros(len(system.states)) if origin is None else origin
        self._breaks = sorted((time for time in breaks if time > past.end), reverse=True)
        self.max_step, self._max_steps, self.steps = max_step, max_steps, 0
        self._first_step = self._step = min(_FIRST_STEP * span, self._shortest_delay, max_step)

        state = past.samples[-1] if initial is None else initial
        self._pulses = Pulses(system, parameters) if system.declared.pulses else None
        if self._pulses and past.end == 0:
            self._recent = [past]
            state = self._pulsed(self._pulses, 0.0, state)
        self.sizes = filled_sizes(system, parameters, np.abs([*past.extremes(), state]).max(axis=0), span)
        self._relative = (state > 0) & (atol is None)
        self.sunk = np.zeros(len(state), dtype=bool)  # positive states that have been below DEPTH
        self.regrown = np.full(len(state), -math.inf)  # when each last rose from there
        self._damped = ""  # the first sign that implicit steps hid an instability
        self._noise, self._next_report = np.zeros(len(state)), _STEPS_BETWEEN_REPORTS
        self._next_look = _STEPS_BETWEEN_LOOKS if atol is None else math.inf
        self._next_trial = self._trial_gap = _STEPS_BETWEEN_TRIALS
        self.atol = self._own_atol() if atol is None else atol
        self.restart(past, state)

    @property
    def past(self) -> Pieces:
        """The solution over the last delay."""
        return Pieces.joined(self._recent).since(self.time - self.window)

    def time_scale(self) -> float:
        """About the shortest time in which a state can change much, at the present state."""
        rate = probed_rate(self._system, self._parameters, self._origin + self.state, self.sizes)
        return 1 / rate if rate else self.window or 1.0

    def restart(self, past: Pieces, state: Floats | None = None) -> None:
        """Go on from another past, and from `state` if the solution jumps at its end."""
        self.time, self._recent = past.end, [past]
        self.state = past.samples[-1] if state is None else state
        self._units = np.minimum(self.atol, 1 / DEPTH) / DEPTH
        self._core: Any = None

    def fork(self) -> "Integrator":
        """One that goes on from here, and leaves this one as it is."""
        other = copy.copy(self)
        other._breaks = list(self._breaks)
        other.restart(self.past, self.state)
        return other

    def rewind(self, fork: "Integrator") -> None:
        """Go back to where `fork` was made."""
        vars(self).update(vars(fork))

    def advance(self, end: float) -> Pieces:
        return Pieces.joined(list(self.chunks(end)))

    def chunks(self, end: float) -> Iterator[Pieces]:
        """The solution from now to `end`, a few thousand steps at a time. Raises StepFailure."""
        progress = [self.time]
        while self.time < end:
            pause, resume = self._pulses.next_after(self.time) if self._pulses else (end, end)
            if self._pulses and self.time >= pause:
                yield self._jump(self._pulses, resume)
                continue
            self._core = self._core if self._core is not None else self._new_core()
            chunk, stuck = self._next_chunk(min(end, pause))
            if len(chunk.knots) > 1:
                self._remember(chunk)
                yield chunk
            if not self._loosen_at_zero(chunk, stuck) and stuck:
                raise StepFailure(self._diagnosis())
            self._revive()
            if self.steps >= self._next_report:
                self._next_report += _STEPS_BETWEEN_REPORTS
                _log.info("At t = %.6g after %d steps, now of length %.2g", self.time, self.steps, self._step)
            if self.steps >= self._next_look:
                self._loosen_in_noise()
            if self.steps >= self._next_trial and len(chunk.knots) > 1:
                step = (chunk.end - chunk.start) / (len(chunk.knots) - 1)
                yield from self._implicit_chunks(min(end, pause), step)
            if not self._breaks or self.time < self._breaks[-1]:  # or the chunk was cut short
                progress = [*progress[-_CHUNKS_TO_JUDGE:], self.time]
            self._check_effort(end, progress)

    def _pulsed(self, pulses: Pulses, time: float, state: Floats) -> Floats:
        after = pulses.applied(time, lambda when: self._read(when, state)) - self._origin
        for index in np.flatnonzero(~np.isfinite(after))[:1]:
            name = self._system.states[index]
            raise StepFailure(f"the pulse of {name} is NaN or infinite. Look for a division by zero.")
        return after

    def _jump(self, pulses: Pulses, end: float) -> Pieces:
        """A pulse, as a piece of next to no width."""
        before, after = self.state, self._pulsed(pulses, self.time, self.state)
        piece = Pieces(np.array([self.time, end]), np.array([before, (before + after) / 2, after]))
        self._core = None
        self._remember(piece)
        self._loosen(self._relative & ~self.sunk & (after <= 0), self._noise)
        return piece

    def _implicit_chunks(self, end: float, explicit_step: float) -> Iterator[Pieces]:
        """For as long as they pay. Only the explicit steps find the switches of states, or say what fails."""
        self._next_trial, states = self.steps + self._trial_gap, self._system.variables.keys()
        if end - self.time < _LONG_RUN * explicit_step or explicit_step < _STIFF * self.time_scale():
            return
        if self._system.timed_slots or any(
            switch.free_symbols & states for switch in switches_of(self._system)
        ):
            return
        _log.info("At t = %.6g the equations are stiff: taking implicit steps", self.time)
        method = Radau(
            TimedEquations(self._system, self._parameters, self._origin),
            self.past,
            self.time,
            self.state,
            step=explicit_step,
            rtol=self._rtol,
            atol=self.atol,
            breaks=self._breaks,
            max_step=self.max_step,
        )
        # Explicit steps of many states have less overhead to gain on.
        worth, pays = _IMPLICIT_TRIES * explicit_step * max(_IMPLICIT_COST / len(self.state) ** 0.5, 20), True
        self._trial_gap, self._core = 2 * self._trial_gap, None
        while pays and self.time < end and self.steps <= self._max_steps:
            first, before = method.steps, self.time
            pays = method.advance(end, _IMPLICIT_TRIES) and method.time - before > worth
            if method.steps > first:
                solution = method.solution(first)
                self._remember(chunk := solution.as_pieces(self.atol, self._rtol))
                now = self._read(self.time, self.state), self.time, self.time - solution.knots[-2]
                self._damped = self._damped or damping_doubt(self._system, self._parameters, *now)
                yield chunk
            if pays:
                self._trial_gap = _STEPS_BETWEEN_TRIALS
        self._next_trial = self.steps + self._trial_gap

    def _own_atol(self) -> Floats:
        share = np.where(self._relative, DEPTH, self._rtol * SHARE_AT_ZERO)
        return np.maximum(share * self.sizes + self._noise, np.finfo(float).tiny)

    def _slope(self, ahead: float = 0.0) -> Floats:
        """The derivative now, or an Euler step of length `ahead` later."""
        time, state = self.time + ahead, self.state + (ahead * self._slope() if ahead else 0.0)
        return self._derivatives.rhs(self._read(time, state), self._parameters, np.array(time))

    def _read(self, time: float, state: Floats) -> Floats:
        """The present and delayed states that the equations read."""
        delayed = read_past(self._reads, Pieces.joined(self._recent), time)
        return self._origin + np.where(lags_at(self._reads, time)[:, None] > 0, delayed, state)

    def _new_core(self) -> Any:
        """Each piece of the past gets its own two anchors, so that corners and jumps stay sharp."""
        past, slope = self.past, self._slope()
        if not np.isfinite(slope).all():
            raise StepFailure(self._diagnosis())
        ends = np.nextafter(past.knots[1:], -np.inf)
        wide = ends > past.knots[:-1]

        def column(at_starts: Floats, at_ends: Floats, now: Floats | float) -> Floats:
            paired = np.stack([at_starts[wide], at_ends[wide]], axis=1).reshape(-1, *at_starts.shape[1:])
            return np.concatenate([paired, np.array([now])])

        times = column(past.knots[:-1], ends, self.time).tolist()
        states = column(past.samples[:-1:2], past.samples[2::2], self.state) / self._units
        slopes = column(*past.slopes(), slope) / self._units
        core = core_maker(self._system)(list(zip(times, states, slopes, strict=True)))
        core.set_parameters(*self._parameters, *self._delays, *self._origin, *self._units)
        self._step = min(self._step, self._shortest_delay)  # nothing can be extrapolated across a corner
        return core

    def _next_chunk(self, end: float) -> tuple[Pieces, bool]:
        """The steps up to `end`, the next break or any overflow, and whether no further step can be taken."""
        while self._breaks and self._breaks[-1] <= self.time + SHORTEST_STEP * math.ulp(self.time):
            self._breaks.pop()
            self._step = min(self._step, self._first_step)
        # Each state's samples lie together, which makes the checks of a few states many times faster.
        scaled = np.empty((2 * _TRIES_PER_CHUNK + 1, len(self.state)), order="F")
        times = np.empty(_TRIES_PER_CHUNK + 1)
        lengths = min([end, *self._breaks[-1:]]), self._step, self.max_step, self._shortest_delay
        with np.errstate(all="ignore"):
            count, self._step, stuck = self._core.take_steps(
                times[1:], scaled[1:], *lengths, DEPTH, self._rtol
            )
            times[0], scaled[0] = self.time, self.state / self._units
            values = scaled[: 2 * count + 1] * self._units
        sound = (np.abs(scaled[: 2 * count + 1]) < OVERFLOW) & np.isfinite(values)
        if not sound.all():
            count, stuck = max(0, (int(np.argmin(sound.all(axis=1))) - 1) // 2), True
        return Pieces(times[: count + 1].copy(), values[: 2 * count + 1]), stuck

    def _remember(self, chunk: Pieces) -> None:
        self.time, self.state, self.steps = chunk.end, chunk.samples[-1], self.steps + len(chunk.knots) - 1
        if (self._recent[-1].samples[-1] != chunk.samples[0]).any():  # a jump, kept as a piece of no width
            before = self._recent.pop()
            width = min(math.ulp(before.end + self.window + self._first_step), np.diff(before.knots)[-1] / 2)
            knots = np.append(before.knots[:-1], [before.end - width, before.end])
            self._recent.append(Pieces(knots, np.concatenate([before.samples, chunk.samples[[0, 0]]])))
        self._recent.append(chunk)
        while self._recent[0].end < self.time - self.window:
            self._recent.pop(0)
        if self._core is not None:
            self._core.forget(self.window)
        # Two small samples in a row: one alone may be a passage through zero.
        small = np.abs(chunk.samples) < self.atol
        self.sunk = self.sunk | (self._relative & (small[1:] & small[:-1]).any(axis=0))

    def _revive(self) -> None:
        """Note the states that rise from below DEPTH. What grows is noise, of which the sign is mended."""
        heights = np.abs(self.state) / self.atol
        if (risen := self.sunk & (heights > _RECOVERY)).any():
            wrong = self.sunk & (self.state < 0) & (heights < _RECOVERY**3)
            self.regrown, self.sunk = np.where(risen, self.time, self.regrown), self.sunk & ~risen
            if wrong.any():
                past = self.past
                self.restart(past.with_samples(np.where(wrong, -past.samples, past.samples)))

    def doubts(self, since: float = 0.0) -> tuple[str, ...]:
        return self._regrowths(since) + (self._damped,) * bool(self._damped)

    def _regrowths(self, since: float = 0.0) -> tuple[str, ...]:
        return tuple(
            f"{self._system.states[index]} fell below {DEPTH * self.sizes[index]:.0e}, past the range of the "
            "arithmetic, and rose again. If it grew from that remnant the run is unreliable from there on: "
            "write the model for its logarithm, or add a small inflow."
            for index in np.flatnonzero(self.regrown >= since)
        )

    def _loosen_at_zero(self, chunk: Pieces, stuck: bool) -> bool:
        """Give an absolute tolerance to positive states that have reached zero. Says whether any had."""
        is_negative = chunk.samples.min(axis=0) < -self.atol / self._rtol
        return self._loosen(self._relative & ~self.sunk & (stuck | is_negative), self._noise)

    def _loosen(self, which: Bools, noise: Floats) -> bool:
        if which.any():
            self._noise, self._relative = np.where(which, noise, self._noise), self._relative & ~which
            self.atol = self._own_atol()
            self.restart(self.past, self.state)
        return bool(which.any())

    def _loosen_in_noise(self) -> None:
        """Where large terms cancel, a small state is rounding noise, which ever shorter steps would chase."""
        self._next_look = self.steps + _STEPS_BETWEEN_LOOKS
        states = self._read(self.time, self.state)
        with np.errstate(all="ignore"):
            terms = self._derivatives.term_sizes(states, self._parameters, np.array([self.time]))
            rounding = _NEAR_LIMIT * np.finfo(float).eps * terms * self._step
        limited = np.isfinite(terms) & (rounding > self.atol + self._rtol * np.abs(self.state))
        if limited.any():
            noise = np.where(limited, _NOISE * terms * self.time_scale(), 0.0)
            self._loosen((noise > self.atol) & (noise > self._rtol * np.abs(self.state)), noise)

    def _check_effort(self, end: float, progress: list[float]) -> None:
        mean_step = (progress[-1] - progress[0]) / (_CHUNKS_TO_JUDGE * _TRIES_PER_CHUNK)
        hopeless = (
            len(progress) > _CHUNKS_TO_JUDGE
            and end - self.time > mean_step * self._hopeless * self._max_steps
        )
        if self.time < end and (hopeless or self.steps > self._max_steps):
            raise StepFailure(
                f"{self.steps} steps were taken, the last of length {self._step:.2g}. The equations are "
                "stiff, singular or chatter on a switch, or the run is too long. Shorten it, raise rtol, or "
                "change the term at fault."
            )

    def _diagnosis(self) -> str:
        if doubts := self._regrowths():
            return doubts[0]
        names, growth = self._system.states, np.abs(self.state) / self.sizes
        with np.errstate(all="ignore"):
            slopes = np.array([self._slope(), self._slope(_LOOK_AHEAD * math.ulp(self.time))])
        if growth.max() >= _BLOWN_UP:
            name, value = names[np.argmax(growth)], self.state[np.argmax(growth)]
            return f"{name} blows up (it has reached {value:.3g}). Check the signs in its equation."
        if np.isfinite(slopes).all():
            return "a derivative is NaN or infinite just after. Look for a division by zero or an overflow."
        return (
            f"the derivative of {names[np.argwhere(~np.isfinite(slopes))[0, 1]]} is NaN or infinite. "
            "Look for a division by zero, or a root or logarithm of a negative number."
        )
