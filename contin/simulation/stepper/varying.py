"""Integrators for delays that depend on the state, and for delayed derivatives. Both take explicit steps."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, cast

import numpy as np

from contin.arrays import Floats
from contin.errors import InputError
from contin.model.notation import as_text
from contin.model.reads import StateDelays
from contin.model.system import System
from contin.numerics.zeros import regular_zero
from contin.simulation.pieces import Pieces
from contin.simulation.reading import moving_reads
from contin.simulation.stepper.integrator import Integrator, StepFailure

# When the past runs out, this many times what is needed is fetched; less if the history does not go so far.
_RESERVES = (2.0, 1.05, 1 + 1e-9)
# Of the window. Any step may outlast a delay and read its own result, so all but these few are iterated.
_NO_DELAY = 1e-9
# A delay that vanishes with its state may fall this share of the window below zero, by the run's own error.
_BELOW_ZERO = 1e-10

Solution = Callable[[Floats], Floats]


def _across(chunks: list[Pieces], times: Floats) -> Floats:
    """As `Pieces.joined(chunks)(times)`. Joining them at every chunk would take quadratic time."""
    owners = np.searchsorted([chunk.start for chunk in chunks[1:]], times, side="right")
    states = np.empty((*times.shape, chunks[0].samples.shape[1]))
    for owner in np.unique(owners):
        states[owners == owner] = chunks[owner](times[owners == owner])
    return states


class _Explicit(Integrator):
    def _implicit_chunks(self, end: float, explicit_step: float) -> Iterator[Pieces]:
        self._next_trial = self._max_steps + 1
        return iter(())


class NeutralIntegrator(_Explicit):
    """A corner comes back after every delay, no smoother than before. Error control finds each."""

    def __init__(self, system: System, parameters: Floats, past: Pieces, *args: Any, **options: Any) -> None:
        super().__init__(system, parameters, past, *args, **options)
        shortest = float(self._delays[list(system.slope_slots)].min())
        if not shortest:
            raise InputError(
                "A derivative with a delay of zero cannot be simulated. Make the delay positive."
            )
        self.max_step = min(self.max_step, shortest)
        read = sorted({index for slot, index in system.variables.values() if slot in system.slope_slots})
        for index in np.array(read)[(self.state != past.samples[-1])[read]]:
            raise InputError(
                f"{system.states[index]} cannot jump at t = 0, since the equations read its derivative. "
                "Put the change into its history, as a steep ramp."
            )


class VaryingIntegrator(_Explicit):
    """Nobody knows beforehand how far back the equations will read.

    So each chunk is checked afterwards, and is cut where a delay outgrows the window or turns negative.
    `deeper` gives the history over a longer window.
    """

    # A read can slide along a jump of the history for ever, and no implicit step will come to the rescue.
    _hopeless = 30.0

    def __init__(
        self,
        system: System,
        parameters: Floats,
        past: Pieces,
        *args: Any,
        deeper: Callable[[float], Pieces],
        **options: Any,
    ) -> None:
        super().__init__(system, parameters, past, *args, **options)
        self.history, self._deeper, self.window = past, deeper, past.end - past.start
        self._chunks: tuple[Pieces, ...] = ()
        self._failure = ""
        lags = self._lags(past, np.array([self.time]))[0]
        for _ in system.varying_slots:  # each round may settle one more level of nesting
            if np.isfinite(lags).all():
                self._widen(self.time, float(lags.max()))
                lags = self._lags(self.history, np.array([self.time]))[0]
        if not lags.min() >= -_BELOW_ZERO * self.window:
            slot = int(np.nan_to_num(lags, nan=-np.inf).argmin())
            raise StepFailure(f"the delay {self._name(slot)} is {lags[slot]:g}. It must be zero or positive.")
        self._shortest_delay = min(self._shortest_delay, _NO_DELAY * self.window)

    def _read(self, time: float, state: Floats) -> Floats:
        return self._reads_at(partial(_across, self._recent), np.array(time), state)[0]

    def _reads_at(self, solution: Solution, times: Floats, states: Floats) -> tuple[Floats, Floats]:
        reads = cast(StateDelays, self._reads)
        return moving_reads(reads, lambda at: self._origin + solution(at), times, self._origin + states)

    def _lags(self, solution: Solution, times: Floats) -> Floats:
        states = np.where((times == self.time)[:, None], self.state, solution(times))
        with np.errstate(all="ignore"):
            return self._reads_at(solution, times, states)[1]

    def _next_chunk(self, end: float) -> tuple[Pieces, bool]:
        if self._failure:
            raise StepFailure(self._failure)
        chunk, stuck = super()._next_chunk(end)
        if len(chunk.knots) == 1:
            return chunk, stuck
        solution, times = partial(_across, [*self._recent, chunk]), chunk.knots
        lags = self._lags(solution, times)
        is_short = lags.max(axis=1) > np.minimum(
            self.window, (times - self.history.start) * (1 + _BELOW_ZERO)
        )
        is_negative = lags.min(axis=1) < -_BELOW_ZERO * self.window
        if not (is_short | is_negative)[1:].any():
            return chunk, stuck
        first = 1 + int((is_short | is_negative)[1:].argmax())
        sound = Pieces(times[:first], chunk.samples[: 2 * first - 1])
        if is_short[first]:
            self._widen(float(times[first]), float(lags[first].max()))
            return sound, False
        slot = int(lags[first].argmin())
        self._failure = (
            f"the delay {self._name(slot)} turns negative, so the equations would read their own future. "
            "The model has no solution from there on."
        )
        before, after = float(times[first - 1]), float(times[first])
        if lags[first - 1, slot] <= 0:
            return sound, False
        time = regular_zero(
            lambda at: float(self._lags(solution, np.array([at]))[0, slot]),
            (before, after),
            (float(lags[first - 1, slot]), float(lags[first, slot])),
            0.0,
        )
        last = np.linspace(before, max(time, math.nextafter(before, after)), 3)
        return Pieces.joined([sound, Pieces(last[::2], chunk(last))]), False

    def _remember(self, chunk: Pieces) -> None:
        self._chunks += (chunk,)
        super()._remember(chunk)

    def _widen(self, time: float, lag: float) -> None:
        """Rebuild the recent past from the history and all chunks, for a delay that is `lag` at `time`."""
        self.window = max(self.window, _RESERVES[0] * lag)
        for reserve in _RESERVES if time - lag < self.history.start else ():
            try:
                self.history = self._deeper(reserve * (lag - time))
                break
            except InputError as error:
                if reserve == _RESERVES[-1]:
                    raise StepFailure(f"a delay reaches back to t = {time - lag:.6g}. {error}") from None
        steps, state = self.steps, self.state
        self.restart(self.history)
        for chunk in self._chunks:
            super()._remember(chunk)
        self.steps, self.state = steps, state

    def _name(self, slot: int) -> str:
        return as_text(self._system.readable(self._system.delays[slot]))
