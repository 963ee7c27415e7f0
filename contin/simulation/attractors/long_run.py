"""Long-run behaviour from many histories: numerical evidence on permanence and global stability."""

import contextlib
import dataclasses
import logging
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from contin import limits
from contin.arrays import Floats
from contin.equilibria.solve import find_equilibrium
from contin.equilibria.steady import SteadyEquations
from contin.equilibria.totals import Totals
from contin.errors import ConvergenceError, InputError, finite_interval, unknown_name, warn, whole_number
from contin.model.kinds import checks_kinds
from contin.model.model import Model, internals, require_model
from contin.results.base import Columns, Result
from contin.results.tables import Table
from contin.simulation.attractors.attractor import EVIDENCE, SETTLED, Attractor, halves, run_to_end
from contin.simulation.history import read_history

_log = logging.getLogger(__name__)

_RTOL, _STEPS = 1e-7, 600_000  # limits good to about 1e-5, and a second or two a run
_MOST_RUNS, _RANGES_SHOWN = 100_000, 6
# Histories range from a rare introduction to well above a state's usual size.
_SMALLEST_SHARE, _LARGEST_SHARE = 1e-3, 3.0
_GUESS_FACTORS = (1e-6, 1.0, 1e3, 1e6, 1e12)  # times the usual sizes, to find equilibria in any units
# Limits this close, as a share of the state's size, are one attractor: a slow approach can stop that short.
# An irregular one's are only sampled. A run that has not settled must be ten times closer.
_SAME, _SAME_IRREGULAR, _ARRIVED = 3e-3, 0.1, 3e-4


@dataclass(frozen=True, eq=False, repr=False)
class LongRun(Result):
    """Where runs from many constant histories ended. Evidence, not proof: other histories may do otherwise.

    Run k started from `histories[k]`, ended as `ends[k]`, and belongs to `attractors[ended_on[k]]`.
    `conserved` says that the model keeps a total, so that limits may differ from run to run for that reason.
    """

    model: Model
    histories: Floats
    ends: tuple[Attractor, ...]
    attractors: tuple[Attractor, ...]
    ended_on: tuple[int, ...]
    conserved: bool

    @property
    def lower(self) -> dict[str, float]:
        """Each state's least lower limit over all the runs."""
        return self._overall(np.fmin, 0)

    @property
    def upper(self) -> dict[str, float]:
        """Each state's greatest upper limit over all the runs."""
        return self._overall(np.fmax, 1)

    @property
    def negative(self) -> tuple[str, ...]:
        """The states that went below zero in any run."""
        return tuple(name for name in self.model.states if any(name in end.negative for end in self.ends))

    @property
    def multistable(self) -> bool | None:
        """Whether runs settled on different attractors; None if that cannot be told."""
        if sum(attractor.kind in SETTLED for attractor in self.attractors) > 1:
            return None if self.conserved else True
        return None if self._doubts() else False

    def persists(self, state: str) -> bool | None:
        """Whether `state` stayed above zero in the end in every run; None if some runs did not settle."""
        self.model.state_index(state)
        return self._always([end.minimum[state] > 0 for end in self.ends if end.kind in SETTLED])

    def dies_out(self, state: str) -> bool | None:
        """Whether `state` tended to zero in every run; None if some runs did not settle."""
        index = self.model.state_index(state)
        return self._always([not end.limits[:, index].any() for end in self.ends if end.kind in SETTLED])

    def _always(self, verdicts: list[bool]) -> bool | None:
        return None if all(verdicts) and len(verdicts) < len(self.ends) else all(verdicts)

    def _overall(self, pick: np.ufunc, side: int) -> dict[str, float]:
        values = pick.reduce([end.limits[side] for end in self.ends])
        return dict(zip(self.model.states, values.tolist(), strict=True))

    def _doubts(self) -> list[str]:
        lost = (attractor for attractor in self.attractors if attractor.kind not in SETTLED)
        return [f"{each.runs} of {len(self.ends)} runs did not settle. {each.reason}" for each in lost]

    def _title(self) -> str:
        found = sum(attractor.kind in SETTLED for attractor in self.attractors)
        return f"Long-run behaviour: {len(self.ends)} runs ended on {found} attractor{'s' * (found != 1)}"

    def _columns(self) -> Columns:
        columns: dict[str, Any] = {"attractor": self.ended_on, "kind": [end.kind for end in self.ends]}
        starts = zip(self.model.states, self.histories.T, strict=False)
        return columns | {f"{name}_history": values for name, values in starts} | self._limits(self.ends)

    def _shown(self) -> Table:
        about = {key: [getattr(each, key) for each in self.attractors] for key in ("kind", "runs", "period")}
        return Table(about | self._limits(self.attractors))

    def _limits(self, ends: tuple[Attractor, ...]) -> dict[str, Any]:
        return {
            f"{name}_{side}": [end.limits[row, index] for end in ends]
            for index, name in enumerate(self.model.states)
            for row, side in enumerate(("lower", "upper"))
        }

    def _notes(self) -> list[str]:
        negative = f"Turned negative in some run: {', '.join(self.negative)}."
        conserved = ["The model conserves a total, on which the limits depend."] * self.conserved
        ranges = zip(self.model.states, self.histories.min(axis=0), self.histories.max(axis=0), strict=False)
        tried = [f"{name} from {low:.3g} to {high:.3g}" for name, low, high in ranges]
        more = ", and others" * (len(tried) > _RANGES_SHOWN)
        return [
            f"Constant histories: {', '.join(tried[:_RANGES_SHOWN])}{more}.",
            *self._doubts(),
            *{end.reason for end in self.ends if end.kind in SETTLED and end.reason},
            negative if self.negative else "No state turned negative.",
            *conserved,
            EVIDENCE,
        ]

    def _details(self) -> dict[str, Any]:
        names = ("lower", "upper", "negative", "multistable", "attractors")
        return {"parameters": self.model.parameters, **{name: getattr(self, name) for name in names}}


@checks_kinds
def long_run(
    model: Model,
    *,
    runs: int = 20,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    duration: float | None = None,
    seed: int = 0,
) -> LongRun:
    """Run many positive histories to their ends, and group them by attractor.

    Parameters
    ----------
    model
        Its guess or history, and its equilibria, say how large each state usually is.
    runs
        The number of histories. They are constant: half are spread evenly, half on a logarithmic scale.
    bounds
        The range (low, high) of a state's histories; by default 0.001 to 3 times its usual size. With no
        bounds, a conserved total is kept at its usual value.
    duration
        The length of every run. By default each goes on until it settles, or for about a second.
    seed
        The same seed gives the same histories.

    Returns
    -------
    LongRun
        With a warning if any run did not settle.
    """
    system = internals(require_model(model))[0]
    count, stages = whole_number(runs, "runs", 1, _MOST_RUNS), halves(duration)
    random = np.random.default_rng(whole_number(seed, "seed", 0))
    usual, sizes = _usual_state(model, stages)
    totals = totals_of(model, usual)
    laws = np.empty((0, len(usual))) if totals is None else totals.laws
    sizes = np.where(sizes > 0, sizes, sizes.max() or 1.0)
    largest = _largest_at_rest(model, sizes) if system.is_autonomous and not len(laws) else sizes
    low, high = _box(system.written_states, np.sort([sizes, largest], axis=0), bounds)
    # Even spacing alone would miss the basin of extinction, and logarithmic that of a large outbreak.
    histories = np.empty((count, len(low)))
    histories[::2] = low * (high / low) ** _latin_hypercube(histories[::2].shape, random)
    histories[1::2] = low + (high - low) * _latin_hypercube(histories[1::2].shape, random)
    for law in laws[:, : len(low)] if not bounds else ():
        if (law >= 0).all() and (total := law @ usual[: len(low)]) > 0:
            histories[:, law > 0] *= (total / (histories @ law))[:, None]
    if totals is not None and not bounds and len(low) == len(usual):  # they may overlap, or be in transit
        with np.errstate(all="ignore"):
            histories = np.array([*map(totals.held_at(totals.starting(usual)).restored, histories)])
    followed = []
    for number, history in enumerate(histories, 1):
        end = run_to_end(model, history, stages, _RTOL, _STEPS)[0]
        followed.append(
            end if totals is None or len(history) < len(usual) else _emptied(end, totals, history)
        )
        _log.info("Run %d of %d: %s", number, count, followed[-1].kind)
    ends = tuple(_arrived(end, followed) for end in followed)
    result = LongRun(model, histories, ends, *_grouped(ends), conserved=len(laws) > 0)
    for doubt in result._doubts():
        warn(doubt)
    return result


@np.errstate(all="ignore")
def totals_of(model: Model, state: Floats) -> Totals | None:
    """Those that the model conserves, if any."""
    if not internals(model)[0].is_autonomous:
        return None
    totals = SteadyEquations(model, state).totals
    return totals if len(totals.laws) else None


@np.errstate(all="ignore")
def _emptied(end: Attractor, totals: Totals, history: Floats) -> Attractor:
    """A class that holds just those in transit keeps the errors of the whole run after its flow has died."""
    if end.kind != "equilibrium" or not totals.holds_only_transit.any():
        return end
    is_kept = totals.holds_only_transit & (totals.at_rest(history) == 0)
    names = list(end.minimum)
    zeros: dict[str, float] = {}
    for law, inside in zip(np.flatnonzero(is_kept), totals.laws[is_kept] != 0, strict=True):
        if totals.at_rest(np.where(inside, 0.0, end.limits[1]))[law] == 0:
            zeros |= {names[index]: 0.0 for index in np.flatnonzero(inside)}
    return dataclasses.replace(end, minimum={**end.minimum, **zeros}, maximum={**end.maximum, **zeros})


def _usual_state(model: Model, stages: tuple[float, float] | None) -> tuple[Floats, Floats]:
    """The model's guess, else its history, else ones; and each state's size there or where that leads."""
    usual = model.guess
    if usual is None and set(model.history) >= set(internals(model)[0].written_states):
        usual = read_history(model, None, 0.0, _RTOL).pieces.samples[-1]
    known = np.zeros(len(model.states)) if usual is None else np.abs(usual)
    usual = np.ones(len(model.states)) if usual is None else known
    trial, _ = run_to_end(model, usual, stages, _RTOL, _STEPS)
    return usual, np.abs([known, *trial.limits]).max(axis=0) if trial.kind in SETTLED else usual


def _largest_at_rest(model: Model, sizes: Floats) -> Floats:
    """Each state's largest value at an equilibrium with no negative state, or else its entry in `sizes`.

    Histories must reach these: below an Allee threshold, for one, every run dies out.
    """
    largest = np.zeros(len(sizes))
    for factor in _GUESS_FACTORS if len(sizes) <= limits.DENSE_STATES else ():
        with contextlib.suppress(ConvergenceError):
            if ((state := find_equilibrium(model, factor * sizes).state) >= 0).all():
                largest = np.maximum(largest, state)
    return np.where(largest > 0, largest, sizes)


def _latin_hypercube(shape: tuple[int, ...], random: np.random.Generator) -> Floats:
    return (random.random(shape).argsort(axis=0) + random.random(shape)) / max(shape[0], 1)


def _box(names: tuple[str, ...], sizes: Floats, bounds: Mapping[str, tuple[float, float]] | None) -> Floats:
    """The least and greatest history of each state, from its least and greatest usual size."""
    box = sizes[:, : len(names)] * [[_SMALLEST_SHARE], [_LARGEST_SHARE]]
    if not isinstance(bounds, Mapping | None):
        raise InputError("Give the bounds as a dict by state, such as {'I': (0.01, 10)}.")
    for name, interval in (bounds or {}).items():
        if name not in names:
            raise unknown_name("state", name, names)
        low, high = finite_interval(interval, f"The range of {name}")
        if low < 0:
            raise InputError(f"Histories are positive, so the range of {name} cannot start at {low:g}.")
        box[:, names.index(name)] = low or _SMALLEST_SHARE * high, high
    return box


def _arrived(end: Attractor, others: list[Attractor]) -> Attractor:
    """A run that is still creeping, but has all but reached where another settled, has ended there too."""
    for other in others if end.kind == "unsettled" else ():
        if other.kind in SETTLED[:2] and _within(_ARRIVED, end, other):
            return dataclasses.replace(other, time=end.time, negative=end.negative)
    return end


def _grouped(ends: tuple[Attractor, ...]) -> tuple[tuple[Attractor, ...], tuple[int, ...]]:
    """The distinct attractors, and the one that each run belongs to."""
    groups: list[Attractor] = []
    members = []
    for end in ends:
        index = next((k for k, group in enumerate(groups) if _same(group, end)), len(groups))
        groups[index : index + 1] = [_merged(groups[index], end) if index < len(groups) else end]
        members.append(index)
    return tuple(groups), tuple(members)


def _same(first: Attractor, second: Attractor) -> bool:
    if first.kind != second.kind or first.kind not in SETTLED:
        return first.kind == second.kind
    return _within(_SAME_IRREGULAR if first.kind == "irregular" else _SAME, first, second)


def _within(share: float, first: Attractor, second: Attractor) -> bool:
    sizes = np.abs([first.limits, second.limits]).max(axis=(0, 1))
    return bool((np.abs(first.limits - second.limits) <= share * sizes).all())


def _merged(group: Attractor, end: Attractor) -> Attractor:
    return dataclasses.replace(
        group,
        minimum={name: min(value, end.minimum[name]) for name, value in group.minimum.items()},
        maximum={name: max(value, end.maximum[name]) for name, value in group.maximum.items()},
        negative=tuple(dict.fromkeys(group.negative + end.negative)),
        runs=group.runs + 1,
    )
