"""The equations at points of the plane, and the bordered determinant of their characteristic matrix."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from contin.arrays import Array, Floats
from contin.equilibria.plane import Plane
from contin.linear.characteristic import Characteristic
from contin.numerics.linalg import dot

# Equations often degenerate on an edge: a curve that stalls this near, as a part of the box, has arrived.
NEAR_EDGE = 1e-5
# How far along the null vector, as a part of the states' sizes, another equilibrium is looked for.
_FROZEN_STEP, _FROZEN_ITERATIONS = 0.05, 7
_ALMOST_ZERO = 1e-100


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
        self._pinning = plane.pinning
        self._balance = plane.sizes / plane.sizes[:, None]

    @cached_property
    def delays(self) -> Floats:
        return self.plane.derivatives.delays(self._at[1])

    def residual(self) -> Floats:
        if self.plane.is_still:  # regular even at a branch point, or on a line of equilibria
            return self.points[..., : self.plane.size] - self.plane.origin.state
        residual = self.plane.derivatives.rhs(*self._at)
        if len(self.plane.laws):
            residual -= (self.points[..., : self.plane.size] - self.plane.origin.state) @ self._pinning.T
        return residual

    def system(self) -> tuple[Characteristic, int]:
        """The linearisations, and how many structural zero roots each is left with."""
        matrices, in_transit = self.matrices.copy(), self.plane.in_transit
        matrices[..., 0, :, :] -= 0 if in_transit else self._pinning
        return Characteristic(matrices, self.plane.derivatives.reads(self._at[1])), len(
            self.plane.laws
        ) * in_transit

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
        changes = derivatives.entry_rates(*self._at, moves, plane.active, rates)
        if np.isnan(changes).any():  # x·x^1.5 gives 0·∞ at x = 0
            states = np.where(self._at[0] == 0, _ALMOST_ZERO * plane.sizes, self._at[0])
            changes = derivatives.entry_rates(states, self._at[1], moves, plane.active, rates)
        changes = derivatives.dense(changes)
        by_state = np.einsum("...i,...kij->...j", left, changes[0] + 1j * changes[1])
        by_parameter = np.einsum("...i,p...kij,...kj->...p", left, changes[2:], history)
        by_delay = np.einsum("...k,...kp->...p", by_slot, derivatives.delay_rates(self._at[1], plane.active))
        return np.concatenate([-by_state, root[..., None] * by_delay - by_parameter], axis=-1)


def is_frozen(plane: Plane, point: Floats) -> bool:
    """Whether a point is at an edge of the box where the equilibrium is one of a whole line of them.

    A rate of zero does that. It gives a zero root all along the edge, which is no bifurcation.
    """
    place, sizes = plane.place(point), plane.sizes
    is_at_edge = np.abs(place - 0.5) > 0.5 - NEAR_EDGE
    if not is_at_edge.any():
        return False
    point = np.append(point[: plane.size], plane.values(np.where(is_at_edge, place.round(), place)))
    across = None
    for _ in range(_FROZEN_ITERATIONS):
        linear = Linear(plane, point)
        matrix = linear.by_state() * sizes / sizes[:, None] / plane.rate
        residual = plane.derivatives.rhs(*linear._at) / sizes / plane.rate
        if not np.isfinite(matrix).all():
            return False
        if across is None:
            across = np.linalg.svd(matrix)[2][-1]
            point[:-2] += _FROZEN_STEP * across * sizes
        else:
            point[:-2] -= sizes * np.linalg.lstsq(np.vstack([matrix, across]), np.append(residual, 0))[0]
    return bool(np.abs(residual).max() < 1e-13)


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
