"""The orbit diagram: a state's local maxima, once transients have gone, against a parameter."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from contin import limits
from contin.arrays import Floats
from contin.errors import InputError, finite_number, positive_number, warn
from contin.model.kinds import checks_kinds
from contin.model.model import Model, require_model
from contin.results.base import Columns, Result
from contin.results.tables import Table, unused
from contin.simulation.attractors.attractor import Attractor, run_to_end
from contin.simulation.pieces import Pieces

_log = logging.getLogger(__name__)

# A diagram is read by eye and has hundreds of runs, so each gets less than `settle` gives it.
_RTOL, _STEPS = 1e-7, 150_000
_MOST_PEAKS = 200  # for one value: more would only blacken the figure


@dataclass(frozen=True, eq=False, repr=False)
class OrbitDiagram(Result):
    """Each row of `maxima` and `minima` is (parameter value, local extremum of `state`).

    An equilibrium gives one row of each, and a periodic orbit the extrema of one period. `kinds[k]` says how
    the run at `values[k]` ended, as `Attractor.kind` does.
    """

    model: Model
    parameter: str
    state: str
    values: Floats
    kinds: tuple[str, ...]
    maxima: Floats
    minima: Floats
    notes: tuple[str, ...]

    def _title(self) -> str:
        return f"Orbit diagram of {self.state} at {len(self.values)} values of {self.parameter}"

    def _columns(self) -> Columns:
        points = np.concatenate([self.maxima, self.minima])
        kind = dict(zip(self.values.tolist(), self.kinds, strict=True))
        return {
            self.parameter: points[:, 0],
            self.state: points[:, 1],
            unused("extremum", (self.parameter, self.state)): ["maximum"] * len(self.maxima)
            + ["minimum"] * len(self.minima),
            "run ended": [kind[value] for value in points[:, 0].tolist()],
        }

    def _shown(self) -> Table:
        counts = [int((self.maxima[:, 0] == value).sum()) for value in self.values]
        return Table(
            {self.parameter: self.values, "run ended": self.kinds, unused("maxima", [self.parameter]): counts}
        )

    def _notes(self) -> tuple[str, ...]:
        return self.notes

    def _details(self) -> dict[str, Any]:
        return {"parameters": self.model.parameters, "values": self.values, "kinds": self.kinds}


@checks_kinds
def orbit_diagram(
    model: Model,
    parameter: str,
    values: ArrayLike,
    history: Any = None,
    *,
    state: str | None = None,
    transient: float | None = None,
    duration: float | None = None,
) -> OrbitDiagram:
    """Simulate at each value of a parameter, and collect one state's local extrema.

    Parameters
    ----------
    model
        It is compiled once for the whole sweep.
    parameter, values
        The name to vary, delay or not, and every value that it takes.
    history
        As for `simulate`. Every run starts from it.
    state
        By default the first.
    transient, duration
        The time left out and the time recorded; one alone sets both. By default each run goes on until it
        settles.

    Returns
    -------
    OrbitDiagram
        With a warning if any run failed.
    """
    require_model(model).parameter_index(parameter)
    index = 0 if state is None else model.state_index(state)
    if np.ndim(values) != 1 or not 0 < np.size(values) <= limits.GRID_POINTS:
        raise InputError(f"Give the values of {parameter} as a list, such as numpy.linspace(1, 2, 100).")
    grid = [finite_number(value, f"A value of {parameter}") for value in np.asarray(values).tolist()]
    times = {"The transient": transient, "The duration": duration}
    given = [positive_number(time, what) for what, time in times.items() if time is not None]
    stages = (given[0], given[-1]) if given else None
    kinds, notes = [], []
    points: dict[int, list[tuple[float, float]]] = {1: [], -1: []}
    for value in grid:
        there = model.with_parameters(**{str(parameter): value})
        end, stretch = run_to_end(there, history, stages, _RTOL, _STEPS)
        kinds.append(end.kind)
        _log.info("Run %d of %d, at %s = %g: %s", len(kinds), len(grid), parameter, value, end.kind)
        if stretch is None:
            notes.append(f"At {parameter} = {value:g}: {end.reason}")
            continue
        for sign, found in points.items():
            found += [(value, height) for height in _extrema(end, stretch, index, sign).tolist()]
    if notes:
        warn(f"{len(notes)} of {len(grid)} runs failed, and have no points. {notes[0]}")
    if unsettled := kinds.count("unsettled"):
        notes.append(
            f"{unsettled} of {len(grid)} runs had not settled, as is usual near a bifurcation. "
            "Give a longer transient."
        )
    maxima, minima = (np.array(found).reshape(-1, 2) for found in points.values())
    return OrbitDiagram(
        model, parameter, model.states[index], np.array(grid), tuple(kinds), maxima, minima, tuple(notes)
    )


def _extrema(end: Attractor, stretch: Pieces, index: int, sign: int) -> Floats:
    low, high = end.limits[:, index]
    if high - low <= np.sqrt(_RTOL) / 10 * abs(high):  # what ripples there are come from the integration
        return np.array([high if sign > 0 else low])
    times, heights = stretch.peaks(index, sign)
    if not len(times):
        return stretch.samples[-1:, index]
    if end.period:  # from the middle of a gap between peaks, so that none is counted twice
        cut = (times[-1] + times[-2]) / 2
        return heights.compress((times < cut) & (times > cut - end.period))
    return heights[-_MOST_PEAKS:]
