"""The linear algebra of normal forms: the characteristic matrix at given points, dense or sparse."""

from collections.abc import Callable
from typing import Any

import numpy as np

from contin import limits
from contin.arrays import Array, Complexes, Floats
from contin.equilibria.steady import solve
from contin.model.derivatives import Derivatives

# Inverse iteration is shifted off the root by this part of its size, so that the matrix is regular.
# Each pass gains about as many digits, and three passes outweigh any choice of units.
_SHIFT, _PASSES = 1e-12, 3


class Characteristic:
    """Δ(λ) = λI - Σ A_k exp(-λτ_k) at equilibria `state` (..., n) with `parameters` (..., P).

    A model too large for dense matrices takes one point at a time. Each row of `conserved` is a total
    that the equations leave free, as in `Equilibrium.conserved`. `nudge` (...) changes every state, delay
    and entry of the Jacobians by up to that part of itself, as rounding would.
    """

    def __init__(
        self,
        derivatives: Derivatives,
        state: Floats,
        parameters: Floats,
        conserved: Floats | None = None,
        nudge: Floats | None = None,
    ) -> None:
        def nudged(values: Floats) -> Floats:
            if nudge is None:
                return values
            return values * (1 + nudge[..., None] * np.cos(np.arange(values.shape[-1]) ** 2))

        self.derivatives, self.parameters = derivatives, parameters
        self.states = derivatives.at_rest(nudged(state))
        self.size = derivatives.size
        self.is_large = self.size > limits.DENSE_STATES
        self.delays = nudged(derivatives.delays(parameters))
        self.entries = nudged(derivatives.entries(self.states, parameters))
        self.laws = np.empty((0, self.size)) if conserved is None else conserved.reshape(-1, self.size)
        self.replaced = (self.laws != 0).argmax(axis=1)
        self._jacobians = np.empty(0) if self.is_large else derivatives.dense(self.entries)

    def matrix(self, root: Any, order: int = 0) -> Any:
        """Δ, or its derivative of the given order, at λ = `root`."""
        root = np.asarray(root)
        weights = (-self.delays) ** order * np.exp(-root[..., None] * self.delays)
        diagonal = root if order == 0 else np.asarray(float(order == 1))
        if not self.is_large:
            delayed = np.einsum("...k,...kij->...ij", weights, self._jacobians)
            return diagonal[..., None, None] * np.eye(self.size) - delayed
        from scipy.sparse import csc_array, eye_array

        slots, rows, columns = self.derivatives.pattern
        delayed = csc_array((self.entries * weights[slots], (rows, columns)), shape=(self.size, self.size))
        return eye_array(self.size, format="csc") * diagonal[()] - delayed

    def on_level_set(self, order: int = 0) -> Any:
        """`matrix` at λ = 0 with the structural zero roots divided out.

        For each law c one row becomes c·Δ(λ)/λ. At λ = 0 that is c·(I + Σ τ_k A_k): the linear part of
        the total, together with what is in transit through the delays.
        """
        matrix = self.matrix(0.0, order)
        if not len(self.laws):
            return matrix
        matrix = matrix.tolil() if self.is_large else matrix
        rows = self.laws @ self.matrix(0.0, order + 1) / (order + 1)
        matrix[(self.replaced,) if self.is_large else (..., self.replaced, slice(None))] = rows
        return matrix.tocsc() if self.is_large else matrix

    def roots_near(self, centre: Any, radius: Any) -> Floats:
        """About how many roots lie well within `radius` of `centre`, from the growth of |det Δ|."""
        points = [centre + radius, centre + 2 * radius]
        if self.is_large:
            near, far = (_log_determinant(self.matrix(point)) for point in points)
        else:
            near, far = np.linalg.slogdet(self.matrix(points))[1]
        return np.asarray((far - near) / np.log(2))

    def rate(self) -> Floats:
        """A typical rate of the linearisation, whatever the units of the states."""
        _, rows, columns = self.derivatives.pattern
        longest = self.delays.max(axis=-1)
        # At a branch point every diagonal entry may cancel, as βS - γ does. At half the state they do not.
        halfway = np.nan_to_num(
            self.derivatives.entries(self.states / 2, self.parameters), posinf=0, neginf=0
        )
        sizes = np.maximum(np.abs(self.entries), np.abs(halfway))
        diagonal = sizes[..., rows == columns].max(axis=-1, initial=0.0)
        return np.where(diagonal > 0, diagonal, 1 / np.where(longest > 0, longest, 1.0))


def null_vectors(matrix: Any, slope: Any, rate: Any) -> tuple[Complexes, Complexes]:
    """q and p with Δq = 0 = pΔ, ‖q‖ = 1, the largest component of q positive, and pΔ′q = 1."""
    shift = _SHIFT * np.asarray(rate)
    shifted = matrix + (shift[..., None, None] if isinstance(matrix, np.ndarray) else shift[()]) * slope
    vectors = []
    for regular, factor in ((shifted, slope), (_transposed(shifted), _transposed(slope))):
        inverse = solver(regular)
        # Irregular entries, so that no symmetry of the model hides a null vector from the start.
        vector = np.broadcast_to(2 + np.sin(np.arange(matrix.shape[-1]) ** 2), matrix.shape[:-1])
        for index in range(_PASSES):
            vector = inverse(times(factor, vector) if index else vector)
            vector = vector / np.take_along_axis(vector, np.abs(vector).argmax(axis=-1)[..., None], axis=-1)
        vectors.append(vector)
    q, p = vectors
    q = q / np.linalg.norm(q, axis=-1, keepdims=True)
    return q, p / dot(p, times(slope, q))[..., None]


def solver(matrix: Any) -> Callable[[Array], Array]:
    """Solves systems with these matrices. A singular one gives NaN and leaves the others unharmed."""
    if isinstance(matrix, np.ndarray):
        return lambda right: _solve_each(matrix, right)
    factors = _factors(matrix)
    return lambda right: right * np.nan if factors is None else factors.solve(right.astype(matrix.dtype))


def times(matrix: Any, vector: Array) -> Array:
    if isinstance(matrix, np.ndarray):
        return np.asarray((matrix @ vector[..., None])[..., 0])
    return np.asarray(matrix @ vector)


def dot(first: Array, second: Array) -> Array:
    """The product along the last axis, with no conjugate."""
    return np.asarray((first * second).sum(axis=-1))


def _transposed(matrix: Any) -> Any:
    return matrix.swapaxes(-1, -2) if isinstance(matrix, np.ndarray) else matrix.T


def _solve_each(matrix: Array, right: Array) -> Array:
    if matrix.ndim == 2:
        return solve(matrix, right)
    try:
        return np.linalg.solve(matrix, right[..., None])[..., 0]
    except np.linalg.LinAlgError:
        return np.array([_solve_each(*system) for system in zip(matrix, right, strict=True)])


def _factors(matrix: Any) -> Any:
    from scipy.sparse.linalg import splu

    try:
        return splu(matrix.tocsc())
    except RuntimeError:
        return None


def _log_determinant(matrix: Any) -> Floats:
    factors = _factors(matrix)
    return np.asarray(-np.inf if factors is None else np.log(np.abs(factors.U.diagonal())).sum())
