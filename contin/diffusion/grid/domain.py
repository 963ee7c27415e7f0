"""A model's states on a grid. Their unknowns have shape (..., n·count): all of the first state come first."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np
import symengine as se

from contin.arrays import Floats
from contin.diffusion.grid.grids import Grid, SpectralGrid
from contin.errors import InputError
from contin.model.derivatives import Compiled
from contin.model.model import Model, internals
from contin.model.notation import t, y
from contin.model.system import System

AnyGrid = TypeVar("AnyGrid", bound=Grid, covariant=True)

_FEWEST_POSITIONS = 129  # smooth in a figure; odd, so that the middle is one
_MODELS_KEPT = 16
_written: dict[tuple[System, Grid], Model] = {}


class Domain(Generic[AnyGrid]):
    def __init__(self, model: Model, grid: AnyGrid) -> None:
        self.model, self.grid = model, grid
        system, _, parameters = internals(model)
        self.length = domain_length(model)
        decays = Compiled(system.parameter_symbols, system.diffusive_decays, optimise=False)(parameters)
        self.rates: Floats = decays / np.pi**2  # the diffusivities, with the length as its unit
        self._is_pinned = [bool(rate) and grid.boundary == "dirichlet" for rate in self.rates]

    @cached_property
    def places(self) -> Floats:
        """Where results are given, as shares of the length: evenly, and closely enough to show all."""
        count = self.grid.count
        return np.linspace(
            0, 1, max(_FEWEST_POSITIONS, 1 + count * (1 + isinstance(self.grid, SpectralGrid)))
        )

    def places_of(self, positions: object) -> Floats:
        if positions is None:
            return self.places
        try:
            places = np.asarray(positions, dtype=float) / self.length
        except (TypeError, ValueError):
            raise InputError(f"Positions must be numbers, not {positions!r}.") from None
        for outside in places[~(np.abs(places - 0.5) <= 0.5 + 1e-12)][:1] * self.length:
            raise InputError(f"x = {outside:g} is outside the domain, which is 0 to {self.length:g}.")
        return np.asarray(places.clip(0, 1))

    def by_state(self, unknowns: Floats) -> Floats:
        """Shape (..., n, count)."""
        return unknowns.reshape(*unknowns.shape[:-1], len(self.rates), self.grid.count)

    def each(self, function: Callable[[Floats, bool], Floats], unknowns: Floats) -> Floats:
        """A function of a state's values and of whether it is pinned. The states are the last axis."""
        values = np.moveaxis(self.by_state(unknowns), -2, 0)
        return np.stack([*map(function, values, self._is_pinned)], axis=-1)

    def evaluate(self, unknowns: Floats, places: Floats) -> Floats:
        """Shape (..., *places.shape, n)."""
        found = self.each(lambda values, pinned: self.grid.evaluate(values, places.ravel(), pinned), unknowns)
        return found.reshape(*unknowns.shape[:-1], *places.shape, -1)

    def project(self, samples: Floats) -> Floats:
        """The unknowns, from the states (..., X, n) at the grid's `sampling`."""
        return np.concatenate(
            [*map(self.grid.project, np.moveaxis(samples, -1, 0), self._is_pinned)], axis=-1
        )

    def sizes(self, unknowns: Floats) -> Floats:
        """The greatest modulus of each state, shape (..., n)."""
        return np.asarray(np.abs(self.by_state(unknowns)).max(axis=-1))

    def roughness(self: "Domain[SpectralGrid]", unknowns: Floats) -> float:
        """About the error that the grid leaves in any of these, as a share of each state's greatest size."""
        unknowns = np.atleast_2d(unknowns)
        return relative(self.each(self.grid.tails, unknowns), self.sizes(unknowns).max(axis=0))

    def extremes(self: "Domain[SpectralGrid]", unknowns: Floats) -> tuple[Floats, Floats]:
        return 0.0 - self.each(self.grid.greatest, -unknowns), self.each(self.grid.greatest, unknowns)

    @cached_property
    def written_out(self) -> Model:
        """An ordinary model with one equation for each unknown, which the engine takes as it is."""
        key, values = (internals(self.model)[0], self.grid), self.model.parameters
        if key not in _written:
            if len(_written) >= _MODELS_KEPT:
                del _written[next(iter(_written))]
            _written[key] = _written_out(*key, values)
        return _written[key].with_parameters(**values)


def domain_length(model: Model) -> float:
    system, _, parameters = internals(model)
    return float(Compiled(system.parameter_symbols, [system.declared.length], optimise=False)(parameters)[0])


def relative(changes: Floats, sizes: Floats) -> float:
    """The greatest of changes (..., n), each as a share of its state's size."""
    return float((np.abs(changes) / np.where(sizes > 0, sizes, np.inf)).max(initial=0.0))


def _written_out(system: System, grid: Grid, values: Mapping[str, float]) -> Model:
    count, equations = grid.count, []
    names = dict(zip(system.parameter_symbols, map(se.Symbol, system.parameters), strict=True))
    times = [t - delay.xreplace(names) for delay in system.delays]
    places = [
        {
            symbol: y(index * count + node, times[slot]) if slot else y(index * count + node)
            for symbol, (slot, index) in system.variables.items()
        }
        for node in range(count)
    ]
    for index, (state, rate) in enumerate(zip(system.states, system.rhs, strict=True)):
        diffusivity = system.declared.diffusion.get(state, 0) / se.sympify(system.declared.length) ** 2
        own = [y(index * count + node) for node in range(count)]
        for row, place in zip(grid.laplacian.tolist(), places, strict=True):
            bend = se.Add(*(weight * value for weight, value in zip(row, own, strict=True)))
            equations.append(rate.xreplace(names | place) + diffusivity.xreplace(names) * bend)
    states = [f"{state} at node {node}" for state in system.states for node in range(count)]
    return Model(equations, states, dict(values))
