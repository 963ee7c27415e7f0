"""A model's equilibria over a box of two parameters.

A *point* is an array (..., n + 2): the states, then the two parameters. Leading axes are batch axes.
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from contin.arrays import Array, Floats
from contin.equilibria.equilibrium import Equilibrium, jacobian_entries
from contin.equilibria.steady import SteadyEquations
from contin.errors import InputError, finite_interval
from contin.model.model import Model, internals

# A state this far below its scale is rounding noise about zero, and this far above has escaped.
_ROUNDING, _UNBOUNDED = 1e-11, 1e7
_NEGLIGIBLE = 1e-8  # half the digits, which is all that a state has at a branch point
# The matrices here are dense, and each curve needs hundreds of spectra.
_MOST_STATES = 200
_NEAR_CORNERS = list(product((1e-6, 1 - 1e-6), repeat=2))


class Plane:
    def __init__(self, equilibrium: Equilibrium, box: Any) -> None:
        jacobian_entries(equilibrium)  # refuses anything that has no linearisation
        self.origin, self.box = equilibrium, _checked_box(equilibrium.model, box)
        self.names = tuple(self.box)
        self.low, self.high = np.array(list(self.box.values())).T
        self.width = self.high - self.low
        self.active = tuple(map(equilibrium.model.parameter_index, self.names))
        system, self.derivatives, self._parameters = internals(equilibrium.model)
        varied = {system.parameter_symbols[index] for index in self.active}
        self.only_delays = not any(varied & expr.free_symbols for expr in system.rhs)
        self.size = len(equilibrium.state)
        self.start = np.append(equilibrium.state, self._parameters[list(self.active)])
        self.laws = equilibrium.conserved.reshape(-1, self.size)
        with np.errstate(all="ignore"):
            self.rate = self._typical_rate()
            self.start[:-2] = self._without_noise(equilibrium.state)
            self.origin = replace(equilibrium, state=self.start[:-2].copy())
            self.sizes = self._natural_sizes()
            longest = self.derivatives.delays(self.parameters(np.append(self.sizes, self.high))).max()
            self.pace = float(self.rate / (1 + self.rate * longest))  # a typical size of the slower roots
            self.is_still = self.only_delays or self._stays_put()
            self.in_transit = bool(len(self.laws)) and self._check_laws()
        # Subtracting pinning·(x - start) from f holds each total, and moves its zero root to -rate.
        self.pinning = self.rate * np.eye(self.size)[:, (self.laws != 0).argmax(axis=1)] @ self.laws

    def __reduce__(self) -> tuple[Any, ...]:
        return Plane, (self.origin, self.box)  # without the compiled code

    def parameters(self, points: Floats) -> Floats:
        """The model's whole parameter vector at each point."""
        parameters = np.empty((*points.shape[:-1], len(self._parameters)))
        parameters[...] = self._parameters
        parameters[..., self.active] = points[..., self.size : self.size + 2]
        return parameters

    def place(self, points: Floats) -> Floats:
        """Where the points lie, with the box as the unit square."""
        return np.asarray((points[..., self.size : self.size + 2] - self.low) / self.width)

    def values(self, places: Floats) -> Floats:
        return np.asarray(self.low + places * self.width)

    def scale(self, points: Floats) -> Floats:
        """Units of length. States count by their root mean square, so that more of them cost no steps."""
        scale = np.empty((*points.shape[:-1], self.size + 2))
        scale[..., :-2] = np.maximum(np.abs(points[..., : self.size]), self.sizes) * np.sqrt(self.size)
        scale[..., -2:] = self.width
        return scale

    def gaps(self, points: Floats, others: Floats) -> Floats:
        """The scaled distances between points."""
        width = self.size + 2
        return np.asarray(
            np.linalg.norm((points[..., :width] - others[..., :width]) / self.scale(points), axis=-1)
        )

    def states(self, points: Floats) -> Floats:
        """Without the rounding noise that would make a disease-free state look positive or negative."""
        states = points[..., : self.size]
        is_noise = np.abs(states) < np.where(self.origin.state == 0, _ROUNDING, 1e-15) * self.sizes
        return np.where(is_noise, 0.0, states)

    def has_escaped(self, points: Floats) -> Array:
        return np.asarray((np.abs(points[..., : self.size]) > _UNBOUNDED * self.sizes).any(axis=-1))

    def is_moot(self, points: Floats) -> Array:
        """Whether an equilibrium that started with no negative state has one here, and is a saddle too.

        That is an endemic equilibrium below R0 = 1: of no meaning and never stable, but often with ever more
        Hopf curves as it runs off to minus infinity.
        """
        moot = (self.states(points) < 0).any(axis=-1) & (self.origin.state >= 0).all()
        if moot.any() and not self.in_transit:
            states = self.derivatives.at_rest(points[..., : self.size])
            jacobian = self.derivatives.jacobians(states, self.parameters(points)).sum(axis=-3)
            return np.asarray(moot & (np.linalg.slogdet(self.pinning - jacobian)[0] < 0))
        return np.zeros_like(moot)

    def named(self, point: Floats) -> dict[str, float]:
        values = point[self.size : self.size + 2].clip(self.low, self.high)
        return dict(zip(self.names, values.tolist(), strict=True))

    def text(self, point: Floats) -> str:
        return ", ".join(f"{name} = {value:.8g}" for name, value in self.named(point).items())

    def equilibrium(self, point: Floats) -> Equilibrium:
        model = self.origin.model.with_parameters(**self.named(point))
        return replace(self.origin, model=model, state=self.states(point))

    def _coupling(self, state: Floats, values: Floats) -> Floats:
        """Σ|A_k| at a state and two parameter values."""
        at = self.derivatives.at_rest(state), self.parameters(np.append(state, values))
        return np.asarray(np.abs(self.derivatives.jacobians(*at)).sum(axis=0))

    def _typical_rate(self) -> float:
        """At a fold of one equation every slope may vanish, so a point nearby gives a floor."""
        state, values = self.origin.state, self.start[-2:]
        inward = values + np.copysign([0.07, 0.03], 0.5 - self.place(self.start)) * self.width
        floor = 0.1 * np.nan_to_num(self._coupling(1.1 * state, inward), posinf=0.0)
        longest = self.derivatives.delays(self._parameters).max()
        return float(
            np.abs(np.linalg.eigvals([self._coupling(state, values), floor])).max() or 1 / (longest or 1)
        )

    def _without_noise(self, state: Floats) -> Floats:
        """States that are zero but for rounding, as at R0 = 1, must set no scale.

        All are tried, and then the small ones. Without them it must be an equilibrium, and the same one.
        """
        derivatives, (_, rows, columns) = self.derivatives, self.derivatives.pattern
        is_small = np.abs(state) < _NEGLIGIBLE * np.abs(state).max()
        for cleaned in [0 * state] * (not len(self.laws)) + [np.where(is_small, 0.0, state)]:
            states = derivatives.at_rest(cleaned + np.outer([0, 0.37, 1], state - cleaned))
            changes = np.ptp(derivatives.entries(states, self._parameters), axis=0)
            changes = changes[(rows == columns) | (not cleaned.any())]  # the diagonal has no states' units
            at = states[0], self._parameters
            is_rest = (np.abs(derivatives.rhs(*at)) <= _NEGLIGIBLE * derivatives.term_sizes(*at)).all()
            if is_rest and (changes < _NEGLIGIBLE * self.rate).all():
                return cleaned
        return state

    def _natural_sizes(self) -> Floats:
        """A size for each state that is in its own units, even where the state is zero."""
        state, coupling = self.origin.state, self._coupling(self.origin.state, self.start[-2:])
        pushes = self.derivatives.parameter_rates(
            self.derivatives.at_rest(state), self._parameters, self.active
        )
        forcing = np.abs(pushes) @ self.width
        own = np.maximum(np.abs(state), np.nan_to_num(0.1 * forcing / self.rate, posinf=0.0))
        # How large a state must be to matter in another's equation.
        felt = (coupling @ own + np.nan_to_num(0.1 * forcing, posinf=0.0))[:, None] / (
            coupling * (1 - np.eye(self.size))
        )
        coupled = np.where(felt > 0, felt, np.inf).min(axis=0)
        return np.asarray(np.maximum(own, 0.01 * np.minimum(coupled, own.max())) if own.any() else own + 1)

    def _stays_put(self) -> bool:
        """Whether the same state is an equilibrium all over the box, as a disease-free one often is."""
        places = np.vstack([np.random.default_rng(0).uniform(size=(12, 2)), _NEAR_CORNERS])
        points = np.hstack([np.tile(self.origin.state, (len(places), 1)), self.values(places)])
        at = self.derivatives.at_rest(points[:, :-2]), self.parameters(points)
        return bool((np.abs(self.derivatives.rhs(*at)) <= 1e-15 * self.derivatives.term_sizes(*at)).all())

    def _check_laws(self) -> bool:
        """Whether part of a conserved total is in transit through a delay. It must hold all over the box."""
        inside = self.origin.model.with_parameters(
            **dict(zip(self.names, self.values(np.array([0.37, 0.61])), strict=True))
        )
        laws = SteadyEquations(inside, self.origin.state).conserved
        if laws.shape != self.laws.shape or not np.allclose(laws, self.laws, rtol=1e-9, atol=0):
            raise InputError(
                "This equilibrium has a conserved total that changes or is lost across the box. Start from "
                "an equilibrium inside the box, or eliminate one state with the total."
            )
        matrices = self.derivatives.jacobians(self.derivatives.at_rest(self.sizes), internals(inside)[2])
        return bool((np.abs(laws @ matrices) > 1e-9 * (np.abs(laws) @ np.abs(matrices))).any())


def _checked_box(model: Model, box: Any) -> dict[str, tuple[float, float]]:
    if not isinstance(box, Mapping) or len(box) != 2:
        raise InputError(
            f"The box must give the ranges of two parameters, such as {{'tau1': (0, 8), 'tau2': (0, 8)}}, "
            f"not {box!r}."
        )
    if len(model.states) > _MOST_STATES:
        raise InputError(
            f"Curves in two parameters are limited to {_MOST_STATES} states, and this model has "
            f"{len(model.states)}. Use continue_equilibrium along a few lines, or stability_map."
        )
    ranges = {str(name): finite_interval(ends, f"The range of {name}") for name, ends in box.items()}
    for name in ranges:
        model.parameter_index(name)
    for corner in product(*ranges.values()):
        values = dict(zip(ranges, corner, strict=True))
        try:
            model.with_parameters(**values)
        except InputError as error:
            raise InputError(f"At the box's corner {values}: {error} Choose a smaller box.") from None
    return ranges
