"""Watch a run stage by stage, and judge whether a stage is constant, periodic or irregular."""

import copy
from typing import TypeAlias

import numpy as np

from contin.arrays import Bools, Floats
from contin.simulation.integrator import Integrator
from contin.simulation.pieces import Pieces

Verdict: TypeAlias = tuple[str, Floats, float | None]  # kind, limits (2, states), period

_STEADY, _NOISE = 100, 10  # variation, in units of rtol, that counts as constant and as integration error
# A falling state has died out below this share of its largest value: beside an equilibrium, and beside an
# oscillation, where waiting costs far more.
_VANISHED, _VANISHED_IN_MOTION = 1e-14, 1e-8
# Long steps can keep a weakly damped ripple alive. Below this many rtol, they are cut to a share of the
# time scale.
_RIPPLE, _RIPPLE_STEP = 1e4, 0.2
_STEPS_PER_CYCLE = 60  # at least, or their error would feed a small oscillation that should die away
_SEED = 1e8  # times the absolute tolerance: a trace that the integrator can follow
_CYCLES, _LONGEST_PATTERN = 6, 32  # how often a pattern of oscillations must repeat, and its greatest length
_ALIKE = 1e-3  # cycles that differ by this share of the amplitude are taken as one pattern
_DRIFT = 1000  # which over a stage may drift by this many times rtol
_IRREGULAR_CYCLES, _SAME_RANGE = 30, 0.05  # so many cycles with no pattern, between steady bounds


class Watch:
    """Runs the stages, keeps the extremes of the whole run, and judges each stage."""

    def __init__(self, integrator: Integrator, rtol: float, names: tuple[str, ...]) -> None:
        self.integrator, self._rtol, self._names = integrator, rtol, names
        self._lowest, self._largest = integrator.state, np.abs(integrator.state)

    def pass_over(self, end: float) -> Floats:
        """Run to `end` keeping no solution; the limits of the last half of the way."""
        limits = np.array([[np.inf], [-np.inf]])
        for chunk in self.integrator.chunks(end):
            self._note(chunk)
            if chunk.end > end / 2:
                low, high = chunk.since(end / 2).extremes()
                limits = np.array([np.minimum(limits[0], low), np.maximum(limits[1], high)])
        return limits

    def record(self, end: float) -> Pieces:
        return Pieces.joined([self._note(chunk) for chunk in self.integrator.chunks(end)])

    def _note(self, chunk: Pieces) -> Pieces:
        self._lowest = np.minimum(self._lowest, chunk.samples[::2].min(axis=0))
        self._largest = np.maximum(self._largest, np.abs(chunk.samples).max(axis=0))
        return chunk

    def negative(self) -> Bools:
        return (self._lowest < -_STEADY * self.integrator.atol) & (self.integrator.regrown < 0)

    def revive(self, duration: float) -> bool:
        """Put back a trace of the states that were lost to underflow, if it grows. Says whether it does."""
        trial = copy.copy(self.integrator)
        seeds = _SEED * trial.atol
        lost = trial.sunk & (np.abs(trial.state) < seeds)
        if not lost.any():
            return False
        seeded = np.where(lost, seeds, trial.state)
        trial.restart(trial.past, seeded)
        for _ in trial.chunks(trial.time + duration):
            growth = np.abs(trial.state[lost] / seeds[lost]).max()
            if not 1 / _SEED < growth < _SEED:
                break
        if growth > 1:
            self.integrator.restart(self.integrator.past, seeded)
        return bool(growth > 1)

    def judge(self, stretch: Pieces, earlier: Floats) -> Verdict:
        """The kind, limits and period that `stretch` shows; `earlier` are the limits of the stage before."""
        limits = np.array(stretch.extremes())
        size, swing = np.abs(limits).max(axis=0), limits[1] - limits[0]
        noise = self._noise(limits)
        falling = size < np.abs(earlier).max(axis=0) / 2
        late = np.abs(stretch.since((stretch.start + stretch.end) / 2).samples).max(axis=0)
        gone = (size < _STEADY * self.integrator.atol) | (
            (size < _VANISHED_IN_MOTION * self._largest) & falling & (late < size / 2)
        )
        calming = (swing < _STEADY * noise) & (swing < earlier[1] - earlier[0])
        moving = ~(gone | calming | (swing < _NOISE * noise))
        if not moving.any():
            if (gone & (size > _VANISHED * self._largest + _STEADY * self.integrator.atol)).any():
                return "unsettled", limits, None
            return "equilibrium", np.where(gone, 0.0, stretch.samples[[-1, -1]]), None
        lead = int(np.argmax(np.where(moving, swing / np.where(moving, size, 1.0), 0.0)))
        return self._judge_motion(stretch, earlier, lead, moving, gone)

    def _judge_motion(
        self, stretch: Pieces, earlier: Floats, lead: int, moving: Bools, gone: Bools
    ) -> Verdict:
        """Compare the cycles. Each starts where state `lead` rises through the middle of its range."""
        limits = np.array(stretch.extremes())
        swing, noise = limits[1] - limits[0], self._noise(limits)
        unsettled = "unsettled", limits, None
        times = stretch.rises(lead, limits[:, lead].mean())
        if len(times) <= _CYCLES:
            return unsettled
        integrator, longest = self.integrator, float(np.diff(times).mean()) / _STEPS_PER_CYCLE
        if swing[lead] < _RIPPLE * noise[lead]:
            integrator.max_step = min(integrator.max_step, _RIPPLE_STEP * integrator.time_scale())
            return unsettled
        integrator.max_step = min(integrator.max_step, longest)
        looks = times[:-1, None] + np.diff(times).mean() * np.arange(4) / 4
        cycles = stretch(np.minimum(looks, stretch.end))[..., moving] / swing[moving]
        pattern = _shortest_pattern(cycles)
        if pattern is None:
            steady = (np.abs(limits - earlier) < _SAME_RANGE * swing)[:, moving].all()
            return ("irregular", limits, None) if steady and len(times) > _IRREGULAR_CYCLES else unsettled
        if (
            np.ptp(cycles[::pattern], axis=0) > _DRIFT * self._rtol + _NOISE * noise[moving] / swing[moving]
        ).any():
            return unsettled
        period = float(times[-1] - times[-1 - pattern])
        return "periodic", np.where(gone, 0.0, stretch.since(stretch.end - period).extremes()), period

    def _noise(self, limits: Floats) -> Floats:
        return np.asarray(self._rtol * np.abs(limits).max(axis=0) + self.integrator.atol)


def _shortest_pattern(cycles: Floats) -> int | None:
    """The fewest cycles after which the last ones recur."""
    for length in range(1, min(_LONGEST_PATTERN, len(cycles) // _CYCLES) + 1):
        last = cycles[-_CYCLES * length :]
        if np.abs(last[length:] - last[:-length]).max() < _ALIKE:
            return length
    return None
