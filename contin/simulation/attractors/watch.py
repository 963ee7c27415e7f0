"""Watch a run stage by stage, and judge whether a stage is constant, periodic or irregular."""

from typing import TypeAlias

import numpy as np

from contin.arrays import Bools, Floats
from contin.model.model import Model, internals
from contin.simulation.attractors.rest import is_near_rest
from contin.simulation.attractors.trends import block_moments, has_trend, is_creeping
from contin.simulation.period import Cycles
from contin.simulation.pieces import Pieces
from contin.simulation.stepper.integrator import Integrator

Behaviour: TypeAlias = tuple[str, Floats, float | None]  # kind, limits (2, states), period

# In units of one step's tolerance: errors add up to about the first, so a shrinking variation within the
# second is an equilibrium's, and within the third a cycle's.
_NOISE, _STEADY, _DRIFT = 10, 100, 1000
# A falling state has died out below this share of its largest value: beside an equilibrium, and beside an
# oscillation, where waiting costs far more.
_VANISHED, _VANISHED_IN_MOTION = 1e-14, 1e-8
# Long steps can keep a weakly damped ripple alive. Below this many rtol, they are cut to a share of the
# time scale.
_RIPPLE, _RIPPLE_STEP = 1e4, 0.2
_STEPS_PER_CYCLE = 60  # at least, or their error would feed a small oscillation that should die away
_SEED = 1e8  # times the absolute tolerance: a trace that the integrator can follow
# A pattern is one that repeats so often to this share of the range, which chaos does not do by chance. A few
# looks at each cycle tell that, and seldom fall on a steep front, where the least error in time would show.
_REPEATS, _ALIKE, _LOOKS = 6, 1e-3, 4
# With no pattern, so many cycles between bounds this steady are irregular: fewer sample the bounds badly.
_IRREGULAR_CYCLES, _SAME_RANGE = 30, 0.05
# Longer stages sample wider bounds, so bounds that narrow over so many stages are a decay.
_NARROWING_STAGES = 6
_CYCLE_ERROR = 100  # in one step's tolerance: the method itself damps a cycle by some tens of them


class Watch:
    """Runs the stages, keeps the extremes of the whole run, and judges each stage."""

    def __init__(self, model: Model, integrator: Integrator, rtol: float) -> None:
        self.integrator, self._model, self._rtol = integrator, model, rtol
        self._limits: list[Floats] = []  # of the stages judged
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
        trial = self.integrator.fork()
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

    def judge(self, stretch: Pieces, earlier: Floats) -> Behaviour:
        """The kind, limits and period that `stretch` shows; `earlier` are the limits of the stage before."""
        limits = np.array(stretch.extremes())
        size, ranges = np.abs(limits).max(axis=0), limits[1] - limits[0]
        noise, unsettled = self._rtol * size + self.integrator.atol, ("unsettled", limits, None)
        self._limits.append(limits)
        falling = size < np.abs(earlier).max(axis=0) / 2
        late = np.abs(stretch.since((stretch.start + stretch.end) / 2).samples).max(axis=0)
        gone = (size < _STEADY * self.integrator.atol) | (
            (size < _VANISHED_IN_MOTION * self._largest) & falling & (late < size / 2)
        )
        calming = (ranges < _STEADY * noise) & (ranges < earlier[1] - earlier[0])
        moving = ~(gone | calming | (ranges < _NOISE * noise))
        if not moving.any():
            if (gone & (size > _VANISHED * self._largest + _STEADY * self.integrator.atol)).any():
                return unsettled
            rest = np.where(gone, 0.0, stretch.samples[[-1, -1]])
            return ("equilibrium", rest, None) if self._is_at_rest(rest[0], gone, noise) else unsettled
        lead = int(np.argmax(ranges / np.where(moving, size, np.inf)))
        cycles = Cycles(stretch, limits, moving, lead)
        if len(cycles.times) <= _REPEATS:
            return unsettled
        integrator = self.integrator
        if ranges[lead] < _RIPPLE * noise[lead]:
            integrator.max_step = min(integrator.max_step, _RIPPLE_STEP * integrator.time_scale())
            return unsettled
        integrator.max_step = min(integrator.max_step, np.diff(cycles.times).mean() / _STEPS_PER_CYCLE)
        if is_creeping(stretch, _DRIFT * noise)[~(moving | gone)].any():
            return unsettled
        alike = np.flatnonzero(cycles.mismatches(_LOOKS, _REPEATS) < _ALIKE)
        if not len(alike):
            # Rare extremes may miss a stage. In a steady change, the older stages are only further off.
            gaps = np.abs(limits - [earlier, *self._limits[-_NARROWING_STAGES:-1]]).min(axis=0)
            steady = (gaps < _SAME_RANGE * ranges)[:, moving].all()
            is_irregular = steady and len(cycles.times) > _IRREGULAR_CYCLES
            if is_irregular and not self._drifting(stretch, len(cycles.times), noise)[moving].any():
                return "irregular", limits, None
            return unsettled
        pattern = 1 + int(alike[0])
        drift = np.ptp(cycles.shapes(_LOOKS)[::pattern], axis=0)
        if (drift > _DRIFT * self._rtol + _NOISE * noise[moving] / ranges[moving]).any():
            return unsettled
        period = cycles.period(pattern)
        return "periodic", np.where(gone, 0.0, stretch.since(stretch.end - period).extremes()), period

    def _is_at_rest(self, state: Floats, gone: Bools, noise: Floats) -> bool:
        """A stage that is short beside the slowest process is constant too, wherever it is."""
        system, _, parameters = internals(self._model)
        reach = _DRIFT * noise + np.where(gone, _NOISE * _VANISHED * self._largest, 0.0)
        states = state, self.integrator.state  # at exactly zero a ratio may have no value
        return any(is_near_rest(system, parameters, self.integrator.time, at, reach) for at in states)

    def _drifting(self, stretch: Pieces, cycles: int, noise: Floats) -> Bools:
        """The states whose level or amplitude changes steadily, by more than the errors of so many cycles."""
        least, recent = _CYCLE_ERROR * cycles * noise, np.ptp(self._limits[-_NARROWING_STAGES:], axis=1)
        narrowing = has_trend(recent, least) & (recent[-1] < recent[0]) & (len(recent) == _NARROWING_STAGES)
        means, spreads = block_moments(stretch, cycles)
        return np.asarray(narrowing | has_trend(means, least) | has_trend(spreads, least))
