"""A model's equilibria over a box of two parameters.

A *point* is an array (..., n + 2): the states, then the two parameters. Leading axes are batch axes.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from contin.arrays import Array, Floats
from contin.equilibria.normal_form_matrix import dot
from contin.errors import InputError, finite_interval
from contin.model.equilibrium import Equilibrium, jacobian_entries
from contin.model.model import Model, internals
from contin.model.steady import SteadyEquations
from contin.spectrum.system import LinearDelaySystem

# A state this far below its scale is rounding noise about zero, and this far above has escaped.
_ROUNDING, _UNBOUNDED = 1e-11, 1e7
# The matrices here are dense, and each curve needs hundreds of spectra.
_MOST_STATES = 200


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
        self.is_still = not any(varied & expr.free_symbols for expr in system.rhs)  # only delays vary
        self.size = len(equilibrium.state)
        self.start = np.append(equilibrium.state, self._parameters[list(self.active)])
        self.laws = equilibrium.conserved.reshape(-1, self.size)
        with np.errstate(all="ignore"):
            self.rate, self.sizes = self._natural_scales()
            longest = self.derivatives.delays(self.parameters(np.append(self.sizes, self.high))).max()
            self.pace = float(self.rate / (1 + self.rate * longest))  # a typical size of the slower roots
            self.in_transit = bool(len(self.laws)) and self._check_laws()
        # Subtracting anchor·(laws·x - totals) from f pins each total, and moves its zero root to -rate.
        self.anchor = self.rate * np.eye(self.size)[:, (self.laws != 0).argmax(axis=1)]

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
            return np.asarray(moot & (np.linalg.slogdet(-Linear(self, points).by_state())[0] < 0))
        return np.zeros_like(moot)

    def named(self, point: Floats) -> dict[str, float]:
        values = point[self.size : self.size + 2].clip(self.low, self.high)
        return dict(zip(self.names, values.tolist(), strict=True))

    def text(self, point: Floats) -> str:
        return ", ".join(f"{name} = {value:.8g}" for name, value in self.named(point).items())

    def equilibrium(self, point: Floats) -> Equilibrium:
        model = self.origin.model.with_parameters(**self.named(point))
        return replace(self.origin, model=model, state=self.states(point))

    def _natural_scales(self) -> tuple[float, Floats]:
        """A typical rate, and a size for each state that is in its own units even where it is zero."""
        state, derivatives = self.origin.state, self.derivatives
        states = derivatives.at_rest(state)
        coupling = np.abs(derivatives.jacobians(states, self._parameters)).sum(axis=0)
        longest = derivatives.delays(self._parameters).max()
        rate = float(np.abs(np.linalg.eigvals(coupling)).max() or 1 / (longest or 1.0))
        forcing = np.abs(derivatives.parameter_rates(states, self._parameters, self.active)) @ self.width
        own = np.maximum(np.abs(state), np.nan_to_num(0.1 * forcing / rate, posinf=0.0))
        # How large a state must be to matter in another's equation.
        felt = (coupling @ own)[:, None] / (coupling * (1 - np.eye(self.size)))
        coupled = np.where(felt > 0, felt, np.inf).min(axis=0)
        return rate, np.maximum(own, 0.01 * np.minimum(coupled, own.max())) if own.any() else own + 1

    def _check_laws(self) -> bool:
        """Whether part of a conserved total is in transit through a delay. It must hold all over the box."""
        inside = self.origin.model.with_parameters(
            **dict(zip(self.names, self.values(np.array([0.37, 0.61])), strict=True))
        )
        laws = SteadyEquations(inside, self.origin.state).conserved
        if laws.shape != self.laws.shape or not np.allclose(laws, self.laws, rtol=1e-9, atol=0):
            raise InputError(
                f"This equilibrium has a conserved total that changes or is lost across the box. Start from "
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


class Vectors(NamedTuple):
    """Stand-ins for the left and right null vectors of Δ, in states divided by the plane's sizes."""

    left: Array
    right: Array

    def borders(self) -> "Vectors":
        """Real unit vectors as near to these as any: real borders keep the determinant real on the axis."""
        turned = [(vector * np.exp(-0.5j * np.angle(dot(vector, vector)))[..., None]).real for vector in self]
        return Vectors(*(vector / np.sqrt(dot(vector, vector))[..., None] for vector in turned))


class Linear:
    """The equilibrium equations and Δ(λ) = λI - Σ A_k exp(-λτ_k) at points, with their derivatives."""

    def __init__(self, plane: Plane, points: Floats) -> None:
        self.plane, self.points, derivatives = plane, points, plane.derivatives
        self._at = derivatives.at_rest(points[..., : plane.size]), plane.parameters(points)
        self.matrices = derivatives.jacobians(*self._at)
        self._pinning = plane.anchor @ plane.laws
        self._balance = plane.sizes / plane.sizes[:, None]

    @cached_property
    def delays(self) -> Floats:
        return self.plane.derivatives.delays(self._at[1])

    def residual(self) -> Floats:
        if self.plane.is_still:  # regular even if the equilibrium is not isolated
            return self.points[..., : self.plane.size] - self.plane.origin.state
        residual = self.plane.derivatives.rhs(*self._at)
        if len(self.plane.laws):
            residual -= (self.points[..., : self.plane.size] - self.plane.origin.state) @ self._pinning.T
        return residual

    def system(self) -> tuple[LinearDelaySystem, int]:
        """The linearisations, and how many structural zero roots each is left with."""
        matrices, in_transit = self.matrices.copy(), self.plane.in_transit
        matrices[..., 0, :, :] -= 0 if in_transit else self._pinning
        return LinearDelaySystem(matrices, np.maximum(self.delays, 0.0)), len(self.plane.laws) * in_transit

    def by_state(self) -> Floats:
        return np.asarray(self.matrices.sum(axis=-3) - self._pinning)

    def jacobian(self) -> Floats:
        """The residual's derivative by the point, shape (..., n, n + 2)."""
        if self.plane.is_still:
            return np.zeros((*self.points.shape[:-1], 1, 1)) + np.eye(self.plane.size, self.plane.size + 2)
        by_parameter = self.plane.derivatives.parameter_rates(*self._at, self.plane.active)
        return np.concatenate([self.by_state(), by_parameter], axis=-1)

    def bordered(self, root: Any, borders: Vectors | None = None) -> tuple[Array, Vectors]:
        """g = wΔ(λ)v, which vanishes with det Δ, and its vectors w and v.

        They come from one bordered matrix (Govaerts, Numerical Methods for Bifurcations of Dynamical
        Equilibria, 2000, chapter 3). Without `borders`, λ must be very near a root.
        """
        size, root = self.plane.size, np.asarray(root)
        weights = np.exp(-root[..., None] * self.delays)
        matrix = root[..., None, None] * np.eye(size) - (weights[..., None, None] * self.matrices).sum(
            axis=-3
        )
        if len(self.plane.laws) and not (self.plane.in_transit and np.iscomplexobj(root)):
            matrix += self._pinning
        whole = np.zeros((*matrix.shape[:-2], size + 1, size + 1), dtype=matrix.dtype)
        whole[..., :-1, :-1] = matrix * (self._balance / self.plane.rate)
        irregular = 2 + np.sin(np.arange(2 * size) ** 2).reshape(2, size)  # hidden by no symmetry
        whole[..., :-1, -1], whole[..., -1, :-1] = borders or irregular
        inverse = inverted(whole)
        return -self.plane.rate * inverse[..., -1, -1], Vectors(inverse[..., -1, :-1], inverse[..., :-1, -1])

    def _terms(self, root: Array, vectors: Vectors) -> tuple[Array, Array, Array]:
        """w, the eigenfunction v·exp(-λτ_k) in each slot, and w·A_k times that."""
        left, right = vectors.left / self.plane.sizes, vectors.right * self.plane.sizes
        history = np.exp(-root[..., None] * self.delays)[..., None] * right[..., None, :]
        return left, history, np.einsum("...i,...kij,...kj->...k", left, self.matrices, history)

    def by_root(self, root: Any, vectors: Vectors) -> Array:
        """∂g/∂λ."""
        return np.asarray(dot(*vectors) + dot(self._terms(np.asarray(root), vectors)[2], self.delays))

    def by_point(self, root: Any, vectors: Vectors) -> Array:
        """The derivative of g by the point, shape (..., n + 2)."""
        plane, derivatives, root = self.plane, self.plane.derivatives, np.asarray(root)
        left, history, by_slot = self._terms(root, vectors)
        # Second derivatives are symmetric, so moving the states along the eigenfunction gives every ∂g/∂x.
        moves = np.zeros((4, *history.shape))
        moves[0], moves[1] = history.real, history.imag
        rates = np.zeros((4, *history.shape[:-2], 2))
        rates[2, ..., 0] = rates[3, ..., 1] = 1
        changes = derivatives.dense(derivatives.entry_rates(*self._at, moves, plane.active, rates))
        by_state = np.einsum("...i,...kij->...j", left, changes[0] + 1j * changes[1])
        by_parameter = np.einsum("...i,p...kij,...kj->...p", left, changes[2:], history)
        by_delay = np.einsum("...k,...kp->...p", by_slot, derivatives.delay_rates(self._at[1], plane.active))
        return np.concatenate([-by_state, root[..., None] * by_delay - by_parameter], axis=-1)


def inverted(matrices: Array) -> Array:
    """Inverses. A matrix that is exactly singular, as at a repeated root, is first given a rounding error."""
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        if matrices.ndim > 2:
            half = len(matrices) // 2
            parts = (
                [inverted(matrices[:half]), inverted(matrices[half:])] if half else [[inverted(matrices[0])]]
            )
            return np.concatenate(parts)
        nudge = 1e-14 * (np.abs(matrices).max() or 1.0) * np.eye(len(matrices))
        return np.linalg.pinv(matrices + nudge, rcond=0) if np.isfinite(matrices).all() else matrices * np.nan
