"""Continuous piecewise polynomials of period one, held as their values at the Lobatto nodes of each interval.

A *profile* has shape (nodes, n). The node at s = 1 is the one at s = 0, and is not repeated.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import Legendre, Polynomial
from numpy.polynomial.polynomial import polyder

from contin.arrays import Floats, Ints

# At this degree six intervals hold a sinusoid to nine digits, and the matrices stay small.
DEGREE = 7


def _powers(points: Floats) -> Floats:
    powers = np.empty((DEGREE + 1, *points.shape))
    powers[0], powers[1:] = 1.0, points
    return np.multiply.accumulate(powers, out=powers).transpose(*range(1, powers.ndim), 0)


# On the reference interval [-1, 1].
_NODES = np.array([-1.0, *Legendre.basis(DEGREE).deriv().roots().real, 1.0])
_QUADRATURE = 2 / (DEGREE * (DEGREE + 1) * Legendre.basis(DEGREE)(_NODES) ** 2)
# Radau points damp fast decay, as the equations do. Gauss points would turn it into multipliers near ±1.
_COLLOCATION = np.array([*(Legendre.basis(DEGREE) - Legendre.basis(DEGREE - 1)).roots().real[:-1], 1.0])
_TO_POWERS = np.linalg.inv(_powers(_NODES))
_TO_SLOPE_POWERS = polyder(_TO_POWERS)
_TO_WEIGHTS = np.hstack([_TO_POWERS, np.pad(_TO_SLOPE_POWERS, ((0, 1), (0, 0)))])
_NODE_SLOPES = _powers(_NODES)[:, :-1] @ _TO_SLOPE_POWERS
_SAMPLES = np.linspace(-1, 1, 3 * DEGREE)
# The defect is nearly a multiple of the polynomial that vanishes at the collocation points, and the error is
# its integral. So the error follows from the defect at the left end, where it is the jump in slope.
_DEFECT = Polynomial.fromroots(_COLLOCATION)
ERROR_PER_JUMP = float(np.abs(_DEFECT.integ(lbnd=-1)(_SAMPLES) / _DEFECT(-1)).max()) / 2
_FROM_COLLOCATION = np.linalg.inv(_powers(_COLLOCATION)[:, :-1])
_TO_LEFT_END = (-1.0) ** np.arange(DEGREE) @ _FROM_COLLOCATION
_TO_MEAN = (1 - np.arange(DEGREE) % 2) / np.arange(1, DEGREE + 1) @ _FROM_COLLOCATION


def at_left_ends(values: Floats) -> Floats:
    """Values (points, m) at the collocation points, extrapolated in each interval; shape (intervals, m)."""
    return np.asarray(_TO_LEFT_END @ values.reshape(len(values) // DEGREE, DEGREE, values.shape[1]))


@dataclass(frozen=True, eq=False)
class Stencil:
    """How a profile's values and slopes at some points follow from its nodes (..., DEGREE + 1).

    `nodes` counts on through earlier and later periods, so it may be negative.
    """

    nodes: Ints
    weights: Floats  # (..., 2, DEGREE + 1): in the value, and in the slope

    def values_and_slopes(self, profile: Floats) -> tuple[Floats, Floats]:
        local = profile.take(self.nodes % len(profile), axis=0)
        first = local[..., :1, :]  # taking it off keeps the digits of a small oscillation on a high level
        both = self.weights @ (local - first)
        return both[..., 0, :] + first[..., 0, :], both[..., 1, :]


@dataclass(frozen=True, eq=False)
class Mesh:
    edges: Floats

    @classmethod
    def uniform(cls, intervals: int) -> "Mesh":
        return cls(np.linspace(0, 1, intervals + 1))

    @cached_property
    def widths(self) -> Floats:
        return np.diff(self.edges)

    @cached_property
    def size(self) -> int:
        """The number of nodes, and of collocation points."""
        return DEGREE * len(self.widths)

    @cached_property
    def nodes(self) -> Floats:
        return self._spread(_NODES[:-1])

    @cached_property
    def collocation_points(self) -> Floats:
        points = self._spread(_COLLOCATION)
        points[DEGREE - 1 :: DEGREE] = self.edges[1:]  # exactly, so that each lies in its own interval
        return points

    @cached_property
    def quadrature(self) -> Floats:
        """Weights of the nodes in a mean over the period."""
        weights = np.outer(self.widths / 2, _QUADRATURE)
        weights[:, 0] += np.roll(weights[:, -1], 1)
        return weights[:, :-1].ravel()

    @cached_property
    def collocation_weights(self) -> Floats:
        """Those of the collocation points."""
        return np.outer(self.widths, _TO_MEAN).ravel()

    def sampled(self, function: Callable[[Floats], Floats]) -> Floats:
        """The profile of a function of the phase."""
        return function(self.nodes)

    def stencil(self, points: Floats) -> Stencil:
        """For any real points. An edge belongs to the interval on its left."""
        turns = np.ceil(points) - 1
        inside = points - turns
        interval = np.searchsorted(self.edges[1:-1], inside)
        half = self.widths[interval] / 2
        powers = _powers((inside - self.edges[interval]) / half - 1)
        first = DEGREE * interval + self.size * turns.astype(int)
        weights = (powers.reshape(-1, DEGREE + 1) @ _TO_WEIGHTS).reshape(*points.shape, 2, DEGREE + 1)
        weights[..., 1, :] /= half[..., None]
        return Stencil(first[..., None] + np.arange(DEGREE + 1), weights)

    def at(self, points: Floats, profile: Floats) -> Floats:
        return self.stencil(points).values_and_slopes(profile)[0]

    def by_interval(self, profile: Floats) -> Floats:
        """Shape (intervals, DEGREE + 1, n): each interval's nodes with both its ends."""
        return profile.take(self._interval_nodes, axis=0)

    def slopes(self, profile: Floats) -> Floats:
        """The derivative at the nodes, from the right."""
        return self._interval_slopes(profile)[:, :-1].reshape(profile.shape)

    def bends(self, stencil: Stencil, profile: Floats) -> Floats:
        """The second derivative at a stencil's points."""
        halves = self.widths[stencil.nodes[..., 0] % self.size // DEGREE, None] / 2
        local = profile.take(stencil.nodes % len(profile), axis=0)
        slopes = _NODE_SLOPES @ (local - local[..., :1, :])
        return np.asarray((stencil.weights[..., 1:, :] @ slopes)[..., 0, :] / halves)

    def errors(self, profile: Floats) -> Floats:
        """The local error of a collocation solution, shape (intervals, n)."""
        slopes = self._interval_slopes(profile)
        jumps = slopes[:, 0] - np.roll(slopes[:, -1], 1, axis=0)
        return np.asarray(ERROR_PER_JUMP * self.widths[:, None] * np.abs(jumps))

    def maxima(self, profile: Floats) -> Floats:
        """The polynomials' true maxima (n,), by Newton's method from the best sample of each interval."""
        local = self.by_interval(profile)
        powers = np.moveaxis(_TO_POWERS @ (local - local[:, :1]), 1, -1)
        sampled = powers @ _powers(_SAMPLES).T
        place = _SAMPLES[sampled.argmax(axis=-1)]
        first = powers[..., 1:] * np.arange(1, DEGREE + 1)
        second = first[..., 1:] * np.arange(1, DEGREE)
        for _ in range(3):
            basis = _powers(place)[..., :-1]
            slope, bend = (first * basis).sum(axis=-1), (second * basis[..., :-1]).sum(axis=-1)
            place = np.clip(place - slope / np.where(bend < 0, bend, np.inf), -1, 1)
        polished = (powers * _powers(place)).sum(axis=-1)
        return np.asarray((np.maximum(polished, sampled.max(axis=-1)) + local[:, 0]).max(axis=0))

    def redistributed(self, pieces: Floats) -> "Mesh":
        """A mesh with about pieces[j] intervals where this one has its interval j (de Boor, 1973)."""
        count = np.concatenate([[0.0], np.cumsum(pieces)])
        targets = np.linspace(0, count[-1], int(np.ceil(count[-1] - 1e-9)) + 1)
        return Mesh(np.interp(targets, count, self.edges))

    def paired(self, pieces: Floats) -> "Mesh":
        """The same with two equal halves, each as fine as either needs."""
        edges = np.unique(np.append((2 * self.edges % 1).round(12), 1.0))
        counts = np.append(0.0, np.cumsum(pieces))
        needs = np.diff(np.interp([edges / 2, (edges + 1) / 2], self.edges, counts))
        return Mesh(edges).redistributed(needs.max(axis=0)).twice()

    @cached_property
    def is_paired(self) -> bool:
        half, odd = divmod(len(self.widths), 2)
        return not odd and np.allclose(self.widths[:half], self.widths[half:], rtol=1e-9, atol=1e-15)

    def odd_part(self, profile: Floats) -> Floats:
        """(z(s) - z(s + 1/2))/2."""
        if self.is_paired:
            return (profile - np.roll(profile, self.size // 2, axis=0)) / 2
        return (profile - self._half_a_period_on.values_and_slopes(profile)[0]) / 2

    def twice(self) -> "Mesh":
        """The mesh for two periods."""
        return Mesh(np.concatenate([self.edges, 1 + self.edges[1:]]) / 2)

    @cached_property
    def _interval_nodes(self) -> Ints:
        return (np.arange(0, self.size, DEGREE)[:, None] + np.arange(DEGREE + 1)) % self.size

    @cached_property
    def _half_a_period_on(self) -> Stencil:
        return self.stencil(self.nodes + 0.5)

    def _interval_slopes(self, profile: Floats) -> Floats:
        local = self.by_interval(profile)
        return np.asarray(_NODE_SLOPES @ (local - local[:, :1]) * (2 / self.widths[:, None, None]))

    def _spread(self, reference: Floats) -> Floats:
        return (self.edges[:-1, None] + np.outer(self.widths, (reference + 1) / 2)).ravel()
