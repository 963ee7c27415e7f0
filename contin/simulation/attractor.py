"""Follow one history until its solution has settled, and say what it settled on."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from contin.arrays import Bools, Floats
from contin.errors import InputError, warn
from contin.model.model import Model, internals, require_model
from contin.results import Columns, Result
from contin.simulation.history import read_history
from contin.simulation.integrator import Integrator, StepFailure
from contin.simulation.pieces import Pieces
from contin.simulation.run import positive, start

RTOL = 1e-8
SETTLED = ("equilibrium", "periodic", "irregular")
EVIDENCE = "This is numerical evidence from simulation, not proof."

_STEPS = 400_000  # no new stage starts past this many: a second or two a run
_FIRST_DELAYS, _FIRST_E_FOLDS = 4, 20  # the first stage, in delays and in the fastest time scale
_STAGES, _LENGTHENING = 70, 1.5  # each stage takes the run to this many times its length
_STEADY, _NOISE = 100, 10  # variation, in units of rtol, that counts as constant and as integration error
_VANISHED = 1e-8  # of the largest value that a state has had; it must also still be falling
_FORCED_STEPS = 2000  # as in `simulate`
_CYCLES, _LONGEST_PATTERN = 6, 32  # how often a pattern of oscillations must repeat, and its greatest length
_ALIKE = 1e-3  # cycles that differ by this share of the amplitude are taken as one pattern
_DRIFT = 1000  # which over a stage may drift by this many times rtol
_IRREGULAR_CYCLES, _SAME_RANGE = 100, 0.03  # so many cycles with no pattern, between steady bounds


@dataclass(frozen=True, eq=False, repr=False)
class Attractor(Result):
    """Where a run ended.

    `kind` is "equilibrium", "periodic", "irregular" (bounded, with no period found: chaotic or
    quasi-periodic), "unsettled" (still changing at `time`) or "failed" (see `reason`). `minimum` and `maximum`
    are each state's limits, exactly 0 for one that dies out. `negative` names the states that went below zero
    at any time. `runs` counts the runs that ended here.
    """

    kind: str
    minimum: Mapping[str, float]
    maximum: Mapping[str, float]
    period: float | None
    time: float
    negative: tuple[str, ...] = ()
    reason: str = ""
    runs: int = 1

    @property
    def limits(self) -> Floats:
        """The minima and the maxima, shape (2, states)."""
        return np.array([list(self.minimum.values()), list(self.maximum.values())])

    def _title(self) -> str:
        period = f", period {self.period:.7g}" if self.period else ""
        return f"End of the run at t = {self.time:.6g}: {self.kind}{period}"

    def _columns(self) -> Columns:
        return {"state": list(self.minimum), "minimum": self.limits[0], "maximum": self.limits[1]}

    def _notes(self) -> list[str]:
        negative = f"Turned negative on the way: {', '.join(self.negative)}." if self.negative else ""
        return list(filter(None, [self.reason, negative, EVIDENCE]))

    def _details(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("kind", "period", "time", "negative", "runs")}


def settle(model: Model, history: Any = None, *, duration: float | None = None) -> Attractor:
    """Simulate until the solution is constant, periodic or steadily irregular.

    Parameters
    ----------
    model, history
        As for `simulate`.
    duration
        Run for just this long, and judge the second half. A model with explicit time needs it.

    Returns
    -------
    Attractor
        With a warning if its kind is "unsettled" or "failed".
    """
    attractor, _ = follow(require_model(model), history, halves(duration))
    if attractor.kind not in SETTLED:
        warn(attractor.reason)
    return attractor


def halves(duration: float | None) -> tuple[float, float] | None:
    return None if duration is None else (positive(duration, "The duration") / 2, duration / 2)


def follow(
    model: Model, history: Any, stages: tuple[float, float] | None, rtol: float = RTOL, steps: int = _STEPS
) -> tuple[Attractor, Pieces | None]:
    """The attractor and the last stretch of the run. `stages` fixes the lengths of transient and record."""
    is_autonomous = internals(model)[0].is_autonomous
    if not (stages or is_autonomous):
        raise InputError(
            "The equations hold explicit time, so no run is known to be long enough. Give duration."
        )
    past = read_history(model, history, max(model.delays.values(), default=0.0), rtol)
    span = sum(stages) if stages else 1.0
    integrator = start(model, past, span, rtol, max_step=np.inf if is_autonomous else span / _FORCED_STEPS)
    first = max(_FIRST_DELAYS * integrator.window, _FIRST_E_FOLDS * integrator.time_scale())
    ends = np.cumsum(stages) if stages else first * _LENGTHENING ** np.arange(_STAGES)
    watch = _Watch(integrator, rtol)
    try:
        earlier = watch.pass_over(float(ends[0]))
        for end in ends[1:].tolist():
            stretch = watch.record(end)
            kind, limits, period = watch.judge(stretch, earlier)
            if kind in SETTLED or integrator.steps > steps:
                break
            earlier = limits
    except StepFailure as failure:
        reason = f"The run stopped at t = {integrator.time:.8g}: {failure}"
        return _attractor(model, watch, "failed", np.full((2, len(model.states)), np.nan), None, reason), None
    reason = f"The run was still changing at t = {integrator.time:.6g}. Give a longer duration."
    return _attractor(model, watch, kind, limits, period, "" if kind in SETTLED else reason), stretch


def _attractor(
    model: Model, watch: "_Watch", kind: str, limits: Floats, period: float | None, reason: str
) -> Attractor:
    low, high = (dict(zip(model.states, row.tolist(), strict=True)) for row in limits)
    negative = tuple(name for name, went in zip(model.states, watch.negative(), strict=True) if went)
    return Attractor(kind, low, high, period, watch.integrator.time, negative, reason)


class _Watch:
    """Runs the stages, keeps the extremes of the whole run, and judges each stage."""

    def __init__(self, integrator: Integrator, rtol: float) -> None:
        self.integrator, self._rtol = integrator, rtol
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
        return self._lowest < -_STEADY * self.integrator.atol

    def judge(self, stretch: Pieces, earlier: Floats) -> tuple[str, Floats, float | None]:
        """The kind, limits and period that `stretch` shows; `earlier` are the limits of the stage before."""
        limits = np.array(stretch.extremes())
        size, swing = np.abs(limits).max(axis=0), limits[1] - limits[0]
        noise = self._rtol * size + self.integrator.atol
        falling = size < np.abs(earlier).max(axis=0) / 2
        late = np.abs(stretch.since((stretch.start + stretch.end) / 2).samples).max(axis=0)
        gone = (size < _STEADY * self.integrator.atol) | (
            (size < _VANISHED * self._largest) & falling & (late < size / 2)
        )
        calming = (swing < _STEADY * noise) & (swing < earlier[1] - earlier[0])
        moving = ~(gone | calming | (swing < _NOISE * noise))
        if not moving.any():
            return "equilibrium", np.where(gone, 0.0, stretch.samples[[-1, -1]]), None
        lead = int(np.argmax(np.where(moving, swing / np.where(moving, size, 1.0), 0.0)))
        times = stretch.rises(lead, limits[:, lead].mean())
        if len(times) <= _CYCLES or swing[lead] * _ALIKE < _NOISE * noise[lead]:
            return "unsettled", limits, None
        # Each cycle is known by the states at a few times from its start.
        looks = times[:-1, None] + np.diff(times).mean() * np.arange(4) / 4
        cycles = stretch(np.minimum(looks, stretch.end))[..., moving] / swing[moving]
        pattern = _shortest_pattern(cycles)
        if pattern is None:
            steady = (np.abs(limits - earlier) < _SAME_RANGE * swing)[:, moving].all()
            return "irregular" if steady and len(times) > _IRREGULAR_CYCLES else "unsettled", limits, None
        repeats = cycles[::pattern]
        if (np.ptp(repeats, axis=0) > _DRIFT * self._rtol + _NOISE * noise[moving] / swing[moving]).any():
            return "unsettled", limits, None
        period = float(times[-1] - times[-1 - pattern])
        return "periodic", np.where(gone, 0.0, stretch.since(stretch.end - period).extremes()), period


def _shortest_pattern(cycles: Floats) -> int | None:
    """The fewest cycles after which the last ones recur."""
    for length in range(1, min(_LONGEST_PATTERN, len(cycles) // _CYCLES) + 1):
        last = cycles[-_CYCLES * length :]
        if np.abs(last[length:] - last[:-length]).max() < _ALIKE:
            return length
    return None
