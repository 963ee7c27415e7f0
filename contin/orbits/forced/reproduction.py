"""R0 of a model with seasons or pulses, as a result. `reproduction_number` hands such models over to here."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from contin import limits
from contin.arrays import Floats
from contin.epidemic.reproduction import ReproductionGrid, checked_axis, infected_rows
from contin.errors import ContinError, InputError, warn
from contin.formats.latex.symbols import number_latex
from contin.model.model import Model, internals
from contin.orbits.forced.disease_free import disease_free_orbit, disease_free_start
from contin.orbits.forced.search import forced_orbit
from contin.orbits.forced.threshold import SeasonalInfection, seasonal_split
from contin.orbits.orbit import Orbit
from contin.progress import advance
from contin.results.base import Columns, Result

# A relative step for central differences: their error and R0's over the step are both near 1e-7.
_STEP = 3e-4


@dataclass(frozen=True, eq=False, repr=False)
class PeriodicReproductionNumber(Result):
    """R0 with seasons or pulses: dividing new infections by it puts the dominant multiplier at 1.

    Attributes
    ----------
    value
        R0. The disease-free solution can be invaded if it is above 1, and not if it is below.
    averaged
        What the next-generation matrix gives if every rate and the disease-free solution are replaced by
        their means. It is not a threshold. NaN if it is not defined.
    infected, new_infections, transitions, doubts
        As for a model without seasons.
    """

    value: float
    averaged: float
    model: Model
    infected: tuple[str, ...]
    new_infections: dict[str, str]
    transitions: dict[str, str]
    doubts: tuple[str, ...]
    _healthy: Orbit = field(kw_only=True)  # its multipliers leave the disease out
    _given: tuple[Any, Any] = field(kw_only=True)  # `disease_free` and `new_infections`

    def __float__(self) -> float:
        return self.value

    @property
    def expression(self) -> None:
        """There is no formula."""

    @property
    def disease_free(self) -> Orbit:
        """The periodic solution without the disease."""
        return self._disease_free

    @cached_property
    def _disease_free(self) -> Orbit:
        with np.errstate(all="ignore"):
            return forced_orbit(self.model, self._healthy, None, 1e-8)

    @property
    def derivatives(self) -> dict[str, float]:
        """dR0/dp by central differences, to about six digits. NaN for a parameter at zero, or one that cannot
        change alone."""
        return dict(self._derivatives)

    @cached_property
    def _derivatives(self) -> dict[str, float]:
        slopes = {}
        for name, value in self.model.parameters.items():
            below, above = self.along(name, value * (1 + _STEP * np.array([-1, 1]))) if value else (0, np.nan)
            slopes[name] = float((above - below) / (2 * _STEP * value or 1.0))
        return slopes

    @property
    def elasticities(self) -> dict[str, float]:
        """(p / R0) dR0/dp for each parameter."""
        values, scale = self.model.parameters, self.value or np.nan
        return {
            name: s * values[name] / scale if values[name] else 0.0 for name, s in self.derivatives.items()
        }

    def along(self, name: str, values: Sequence[float] | Floats) -> Floats:
        """R0 at each value of one parameter; NaN where it is not defined."""
        return self._grid({name: values}).values

    def over(self, axes: Mapping[str, Sequence[float] | Floats]) -> ReproductionGrid:
        """R0 on a grid of parameter values, such as {"beta": betas, "tau": taus}."""
        grid = self._grid(axes)
        for note in grid._notes():
            warn(note)
        return grid

    def latex(self) -> str:
        return rf"\mathcal{{R}}_0 \approx {number_latex(self.value)}"

    def _grid(self, axes: Mapping[str, Any]) -> ReproductionGrid:
        if not isinstance(axes, Mapping) or not axes:
            raise InputError("Give the values by parameter, such as {'beta': numpy.linspace(0, 1, 50)}.")
        names = [self.model.parameter_name(name) for name in axes]
        arrays = tuple(checked_axis(name, values) for name, values in axes.items())
        if np.prod([float(len(axis)) for axis in arrays]) > limits.GRID_POINTS:
            raise InputError(f"The grid has more than {limits.GRID_POINTS} points. Use fewer values.")
        values = [self._at(dict(zip(names, point, strict=True))) for point in product(*arrays)]
        return ReproductionGrid(tuple(map(str, axes)), arrays, np.reshape(values, [*map(len, arrays)]))

    def _at(self, values: dict[str, float]) -> float:
        advance(", ".join(f"{name} = {value:.6g}" for name, value in values.items()))
        try:
            found = self._elsewhere(values)
        except ContinError:
            return np.nan
        return found.value if len(found.doubts) <= len(self.doubts) else np.nan

    def _elsewhere(self, values: dict[str, float]) -> "PeriodicReproductionNumber":
        return _computed(self.model.with_parameters(**values), self.infected, *self._given)

    def _title(self) -> str:
        return f"R0 = {self.value:.10g}"

    def _columns(self) -> Columns:
        new, rest = list(self.new_infections.values()), list(self.transitions.values())
        return {"infected": self.infected, "new infections": new, "transitions (out less in)": rest}

    def _notes(self) -> list[str]:
        healthy = self._healthy
        ranges = (
            f"{name} from {low:.6g} to {high:.6g}" if f"{low:.6g}" != f"{high:.6g}" else f"{name} = {low:.6g}"
            for name, low, high in zip(
                healthy.mean, healthy.minimum.values(), healthy.maximum.values(), strict=True
            )
            if low or high
        )
        notes = [f"At the disease-free solution of period {healthy.period:.10g}: {', '.join(ranges) or '0'}."]
        if np.isfinite(self.averaged):
            misleads = (self.averaged - 1) * (self.value - 1) < 0 and abs(self.value - 1) > 1e-6
            notes.append(f"Averaging would give {self.averaged:.10g}{', on the wrong side of 1' * misleads}.")
        return [*notes, *self.doubts]

    def _details(self) -> dict[str, Any]:
        return {"value": self.value, "averaged": self.averaged, "doubts": self.doubts}


def reproduction_number(
    model: Model, infected: Sequence[str] | str, *, disease_free: Any = None, new_infections: Any = None
) -> PeriodicReproductionNumber:
    if isinstance(model, Orbit):  # the totals are then this solution's
        model, disease_free = model.model, model if disease_free is None else disease_free
    found = _computed(model, infected, disease_free, new_infections)
    for doubt in found.doubts:
        warn(doubt)
    return found


@np.errstate(all="ignore")
def _computed(model: Model, infected: Any, given: Any, new_infections: Any) -> PeriodicReproductionNumber:
    rows, system = infected_rows(model, infected), internals(model)[0]
    start, assumed = disease_free_start(model, rows, given)
    healthy, doubts = disease_free_orbit(model, rows, start)
    split = seasonal_split(model, rows, healthy, new_infections)
    infection = SeasonalInfection(model, rows, split, healthy)
    value, averaged, own = infection.solved()
    if assumed and isinstance(start, np.ndarray) and len(healthy._profile.totals):
        larger, _ = disease_free_orbit(model, rows, 2 * start)
        if not np.isclose(SeasonalInfection(model, rows, split, larger).solved()[0], value, 1e-6, 0):
            own += (
                "R0 depends on the size of the population, which the equations leave free; it was taken as "
                "1. Give it, as in disease_free={'S': 1000}.",
            )
    names = tuple(model.states[row] for row in rows)
    new, rest = (
        {name: str(system.readable(term)) for name, term in zip(names, terms, strict=True)}
        for terms in (infection.split.new_infections, infection.split.transitions)
    )
    kept: dict[str, Any] = {"_healthy": healthy, "_given": (given, new_infections)}
    return PeriodicReproductionNumber(
        value, averaged, model, names, new, rest, (*doubts, *split.doubts, *own), **kept
    )
