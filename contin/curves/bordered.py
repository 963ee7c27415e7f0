"""The equations at points of a box, and the bordered determinant of their characteristic matrix."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from contin.arrays import Array, Floats, Ints
from contin.equilibria.space import ParameterSpace
from contin.linear.linearisation import Linearisation
from contin.model.caputo import CaputoReads
from contin.numerics.linalg import dot, generic_vectors, inverted, times
from contin.numerics.newton import NewtonControl, newton

# Equations often degenerate on an edge: a curve that stalls this near, as a part of the box, has arrived.
NEAR_EDGE = 1e-5
_NEARLY_ZERO = 1e-100
# So far along the null vector, as a part of the states' sizes, even a fifth-order term is above rounding.
_FROZEN_STEP, _TO_REST = 0.05, NewtonControl(tolerance=1e-13, iterations=6, contraction=np.inf)


class Vectors(NamedTuple):
    """Stand-ins for the left and right null vectors of Δ, in states divided by their sizes."""

    left: Array
    right: Array

    def borders(self) -> "Vectors":
        """Real unit vectors as near to these as any: real borders keep the determinant real on the axis."""
        turned = [(vector * np.exp(-0.5j * np.angle(dot(vector, vector)))[..., None]).real for vector in self]
        return Vectors(*(vector / np.sqrt(dot(vector, vector))[..., None] for vector in turned))


class PinnedEquations:
    """f, with each conserved total's departure added to one equation. It has the null vectors of Δ(0).

    Its Jacobian is that at λ = 0 of Δ with the row c·Δ(λ)·rate/λ added for each law c.
    """

    def __init__(self, space: ParameterSpace, points: Floats) -> None:
        self.space, self.points, self.linear = space, points, space.linearisation(points, dense=True)

    @property
    def _steady(self) -> tuple[ParameterSpace, Linearisation]:
        space = self.space.steady
        return space, self.linear if space is self.space else space.linearisation(self.points, dense=True)

    def residual(self) -> Floats:
        space, linear = self._steady
        if space.is_still:  # regular even at a branch point, or on a line of equilibria
            return linear.state - space.origin.state
        rates = space.derivatives.rhs(linear.at_rest, linear.parameters)
        if len(space.laws):
            departures = space.equations.held.residual(linear.at_rest, linear.parameters)
            rates[..., space.equations.replaced] -= space.rate * departures
        return rates

    def jacobian(self) -> Floats:
        """The residual's derivative by the point, shape (..., n, n + 2)."""
        space, linear = self._steady
        if space.is_still:
            return np.zeros((*self.points.shape[:-1], 1, 1)) + np.eye(space.size, len(space.start))
        by_parameter = space.derivatives.parameter_rates(linear.at_rest, linear.parameters, space.active)
        by_state, held, rows = (
            linear.delta.matrices.sum(axis=-3),
            space.equations.held,
            space.equations.replaced,
        )
        if len(rows):
            at = linear.at_rest, linear.parameters
            by_state[..., rows, :] -= space.rate * held.slopes(*at)
            by_parameter[..., rows, :] -= space.rate * held.parameter_rates(*at, space.active)
        return np.concatenate([by_state, by_parameter], axis=-1)

    def balanced(self, root: Any = 0.0) -> Array:
        """Δ(λ), pinned, free of the units of states and time."""
        space, matrix = self.space, self.linear.delta.matrix(root)
        if len(space.laws) and not (space.in_transit and np.iscomplexobj(root)):
            slopes = space.equations.held.slopes(self.linear.at_rest, self.linear.parameters)
            matrix[..., space.equations.replaced, :] += space.rate * slopes
        return np.asarray(matrix * (space.sizes / (space.sizes * space.own_rates)[:, None]))


class BorderedDeterminant:
    """g = p·Δ(λ)·q, which vanishes with det Δ. Without `borders`, λ must be very near a root.

    All come from one bordered matrix (Govaerts, Numerical Methods for Bifurcations of Dynamical Equilibria,
    2000, chapter 3).
    """

    def __init__(self, equations: PinnedEquations, root: Any, borders: Vectors | None = None) -> None:
        self._equations, self._root, space = equations, root, equations.space
        matrix = equations.balanced(root)
        whole = np.zeros((*matrix.shape[:-2], space.size + 1, space.size + 1), dtype=matrix.dtype)
        whole[..., :-1, :-1] = matrix
        whole[..., :-1, -1], whole[..., -1, :-1] = borders or 2 + generic_vectors(2, space.size)
        inverse = inverted(whole)
        self.value: Array = -space.rate * inverse[..., -1, -1]
        self.vectors = Vectors(inverse[..., -1, :-1], inverse[..., :-1, -1])
        self.p = self.vectors.left / (space.sizes * space.own_rates / space.rate)
        self.q = self.vectors.right * space.sizes

    @cached_property
    def by_root(self) -> Array:
        space, delta = self._equations.space, self._equations.linear.delta
        if isinstance(delta.reads, CaputoReads) and not np.iscomplexobj(self._root):
            # At zero the slope is by λ^α for the lowest order α, beside which all other terms vanish.
            orders = delta.reads.orders
            return dot(self.p, _NEARLY_ZERO ** (orders - orders.min(axis=-1, keepdims=True)) * self.q)
        slope = delta.matrix(self._root, 1)
        if self._pins_transit:
            slope[..., space.equations.replaced, :] += (
                space.rate * space.laws @ delta.matrix(self._root, 2) / 2
            )
        return dot(self.p, times(slope, self.q))

    @cached_property
    def by_point(self) -> Array:
        space, linear = self._equations.space, self._equations.linear
        at = self._root, self.p, self.q, space.active
        if not self._pins_transit or (extra := space.equations.held.extra) is None:
            return linear.gradient(*at, only_reads=space.only_delays and np.iscomplexobj(self._root))
        in_transit = Linearisation(extra, linear.state, linear.parameters, dense=True)
        return linear.gradient(*at) - space.rate * in_transit.gradient(*at)

    @property
    def _pins_transit(self) -> bool:
        space = self._equations.space
        return (
            bool(len(space.laws)) and space.equations.totals.have_transit and not np.iscomplexobj(self._root)
        )


def is_frozen(space: ParameterSpace, point: Floats) -> bool:
    """Whether a point is at an edge of the box where the equilibrium is one of a whole line of them.

    A rate of zero does that. It gives a zero root all along the edge, which is no bifurcation.
    """
    space, place = space.steady, space.place(point)
    is_at_edge = np.abs(place - 0.5) > 0.5 - NEAR_EDGE
    values, state = space.values(np.where(is_at_edge, place.round(), place)), point[: space.size]
    if not is_at_edge.any():
        return False
    if not np.isfinite(matrix := PinnedEquations(space, np.append(state, values)).balanced()).all():
        return False
    along = np.linalg.svd(matrix)[2][-1]

    def correction(states: Floats, members: Ints) -> tuple[Floats, Floats]:
        equations = PinnedEquations(space, np.append(states, values))
        rates = space.derivatives.rhs(equations.linear.at_rest, equations.linear.parameters)
        matrix, residual = np.vstack([-equations.balanced(), along]), rates / space.sizes / space.own_rates
        if not np.isfinite(matrix.sum() + residual.sum()):
            return states, np.array([np.inf])
        step = space.sizes * np.linalg.lstsq(matrix, np.append(residual, 0))[0]
        return step[None], np.abs(residual).max(keepdims=True)

    return bool(newton(correction, (state + _FROZEN_STEP * along * space.sizes)[None], _TO_REST).converged[0])
