"""Follow one history until its solution has settled, and say what it settled on."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from contin.arrays import Floats
from contin.errors import InputError, positive_number, warn
from contin.model.kinds import checks_kinds
from contin.model.model import Model, internals, require_model
from contin.results.base import Columns, Result
from contin.simulation.attractors.watch import Watch
from contin.simulation.history import read_history
from contin.simulation.pieces import Pieces
from contin.simulation.reading import longest_lag
from contin.simulation.run import FEWEST_FORCED_STEPS, start
from contin.simulation.stepper.integrator import StepFailure

_log = logging.getLogger(__name__)

RTOL = 1e-8  # gives limits and periods to the six digits that are printed
SETTLED = ("equilibrium", "periodic", "irregular")
EVIDENCE = "This is numerical evidence from simulation, not proof."
_REGROWN = (
    "On the way a state sank past the range of the arithmetic, and grew back from a trace. The attractor is "
    "real, but if there are others, the exact solution may end on one of them."
)

_STEPS = 1_500_000  # no new stage starts past this many, a few seconds' work
_FIRST_DELAYS, _FIRST_E_FOLDS = 4, 20  # the first stage, in delays and in the fastest time scale
_STAGES, _LENGTHENING = 70, 1.5  # each stage takes the run to this multiple: 1e12 in all


@dataclass(frozen=True, eq=False, repr=False)
class Attractor(Result):
    """Where a run ended.

    `kind` is "equilibrium", "periodic", "irregular" (bounded, with no period found: chaotic or
    quasi-periodic), "unsettled" or "failed" (see `reason` for these two). `minimum` and `maximum` are each
    state's limits, exactly 0 for one that dies out. `negative` names the states that went below zero at any
    time. `runs` counts the runs that ended here.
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


@checks_kinds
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
        With a warning if its kind is "unsettled" or "failed", or if a state was lost to underflow on the way.
    """
    _log.info("Simulating until the run settles")
    attractor, _ = run_to_end(require_model(model), history, halves(duration))
    if attractor.reason:
        warn(attractor.reason)
    return attractor


def halves(duration: float | None) -> tuple[float, float] | None:
    return None if duration is None else (positive_number(duration, "The duration") / 2, duration / 2)


def run_to_end(
    model: Model, history: Any, stages: tuple[float, float] | None, rtol: float = RTOL, steps: int = _STEPS
) -> tuple[Attractor, Pieces | None]:
    """The attractor and the last stretch of the run. `stages` fixes the lengths of transient and record."""
    is_autonomous = internals(model)[0].is_autonomous
    if not (stages or is_autonomous):
        raise InputError(
            "The equations hold explicit time, so no run is known to be long enough. Give duration."
        )
    past = read_history(model, history, longest_lag(model), rtol)
    span = sum(stages) if stages else 1.0
    max_step = np.inf if is_autonomous else span / FEWEST_FORCED_STEPS
    integrator = start(model, past, span, rtol, max_step=max_step)
    first = max(_FIRST_DELAYS * integrator.window, _FIRST_E_FOLDS * integrator.time_scale())
    ends = np.cumsum(stages) if stages else first * _LENGTHENING ** np.arange(_STAGES)
    watch = Watch(model, integrator, rtol)
    try:
        earlier = watch.pass_over(float(ends[0]))
        for end in ends[1:].tolist():
            stretch = watch.record(end)
            kind, limits, period = watch.judge(stretch, earlier)
            if kind in SETTLED and watch.revive(stretch.end - stretch.start):
                kind, period = "unsettled", None
            _log.debug("At t = %.6g, after %d steps, the run is %s", end, integrator.steps, kind)
            if kind in SETTLED[:2] or integrator.steps > steps:  # only the longest run shows no period
                break
            earlier = limits
    except StepFailure as failure:
        reason = f"The run stopped at t = {integrator.time:.8g}: {failure}"
        return _attractor(model, watch, "failed", np.full((2, len(model.states)), np.nan), None, reason), None
    if doubts := integrator.doubts(since=stretch.start):
        kind, period, reason = "unsettled", None, doubts[0]
    elif kind not in SETTLED:
        reason = f"The run was still changing at t = {integrator.time:.6g}. Give a longer duration."
    else:
        reason = _REGROWN if integrator.doubts() else ""
    return _attractor(model, watch, kind, limits, period, reason), stretch


def _attractor(
    model: Model, watch: Watch, kind: str, limits: Floats, period: float | None, reason: str
) -> Attractor:
    low, high = (dict(zip(model.states, row.tolist(), strict=True)) for row in limits)
    negative = tuple(name for name, went in zip(model.states, watch.negative(), strict=True) if went)
    return Attractor(kind, low, high, period, watch.integrator.time, negative, reason)
