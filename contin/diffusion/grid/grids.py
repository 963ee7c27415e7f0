"""Grids on the interval (0, 1). Values on a grid have shape (..., count)."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial import legendre

from contin.arrays import Floats
from contin.numerics.linalg import Matrix

# The search for an extreme looks so many times between nodes, then closer by this factor, so many times.
_LOOKS, _ZOOM, _ZOOMS = 16, 8, 4


@dataclass(frozen=True)
class Grid(ABC):
    """A state `is_pinned` if it is zero at both ends: the boundary is Dirichlet's and the state diffuses."""

    count: int
    boundary: str

    @property
    @abstractmethod
    def nodes(self) -> Floats: ...

    @property
    @abstractmethod
    def laplacian(self) -> Matrix: ...

    @abstractmethod
    def evaluate(self, values: Floats, places: Floats, is_pinned: bool) -> Floats:
        """At places (X,); shape (..., X)."""

    @abstractmethod
    def sampling(self, density: int) -> Floats:
        """The places, `density` to a node, from which `project` takes a function."""

    @abstractmethod
    def project(self, samples: Floats, is_pinned: bool) -> Floats:
        """The values that fit best. They keep the mass of a function that breaks the boundary condition."""


class SpectralGrid(Grid):
    """A function is a sum of `count` smooth ones, so the error falls faster than any power of `count`."""

    @property
    @abstractmethod
    def weights(self) -> Floats:
        """Of the nodes in a mean over the interval."""

    @abstractmethod
    def basis(self, places: Floats, is_pinned: bool) -> Floats:
        """Shape (*places.shape, count), from the smoothest function on."""

    def coefficients(self, values: Floats, is_pinned: bool) -> Floats:
        return np.asarray(values @ _analysis(self, is_pinned).T)

    def evaluate(self, values: Floats, places: Floats, is_pinned: bool) -> Floats:
        return np.asarray(self.coefficients(values, is_pinned) @ self.basis(places, is_pinned).T)

    def sampling(self, density: int) -> Floats:
        return _gauss(density * self.count)[0]

    def project(self, samples: Floats, is_pinned: bool) -> Floats:
        return np.asarray(samples @ _projection(self, samples.shape[-1], is_pinned).T)

    def tails(self, values: Floats, is_pinned: bool) -> Floats:
        """The largest of the last coefficients. A pattern of mode k has only every kth, so they are many."""
        last = max(3, self.count // 6)
        return np.asarray(np.abs(self.coefficients(values, is_pinned)[..., -last:]).max(axis=-1))

    def greatest(self, values: Floats, is_pinned: bool) -> Floats:
        """Over the whole interval, not only at the nodes."""
        places = np.linspace(0, 1, _LOOKS * self.count + 1)
        best, reach = places[self.evaluate(values, places, is_pinned).argmax(axis=-1), None], places[1]
        coefficients = self.coefficients(values, is_pinned)[..., None]
        for _ in range(_ZOOMS):
            near = (best + reach * np.linspace(-1, 1, 2 * _ZOOM + 1)).clip(0, 1)
            heights = (self.basis(near, is_pinned) @ coefficients)[..., 0]
            best, reach = np.take_along_axis(near, heights.argmax(axis=-1)[..., None], -1), reach / _ZOOM
        return np.asarray(heights.max(axis=-1))


class CosineGrid(SpectralGrid):
    """For steady states between no-flux ends, which are smooth when reflected there."""

    @cached_property
    def nodes(self) -> Floats:
        return (np.arange(self.count) + 0.5) / self.count

    @property
    def weights(self) -> Floats:
        return np.full(self.count, 1 / self.count)

    @cached_property
    def laplacian(self) -> Floats:
        decays = (np.pi * np.arange(self.count)) ** 2
        matrix = -(self.basis(self.nodes, False) * decays) @ _analysis(self, False)
        return _keeping_constants((matrix + matrix.T) / 2)

    def basis(self, places: Floats, is_pinned: bool) -> Floats:
        return np.cos(np.pi * places[..., None] * np.arange(self.count))


class LobattoGrid(SpectralGrid):
    """Polynomials at the Legendre-Gauss-Lobatto points, without the two ends if those are zero.

    The Laplacian is in weak form, so no mass passes a no-flux end.
    """

    @property
    def nodes(self) -> Floats:
        return (1 + self._points[self._kept]) / 2

    @property
    def weights(self) -> Floats:
        return self._weights[self._kept]

    @cached_property
    def laplacian(self) -> Floats:
        points, heights, weights = self._points, self._heights, self._weights
        slopes: Floats = 2 * heights[:, None] / heights / (points[:, None] - points + np.eye(len(points)))
        slopes = _keeping_constants(slopes)
        matrix = _keeping_constants(-(slopes.T * weights) @ slopes) / weights[:, None]
        return np.asarray(matrix[self._kept, self._kept])

    def basis(self, places: Floats, is_pinned: bool) -> Floats:
        polynomials = legendre.legvander(2 * places - 1, self.count + 1)
        if not is_pinned:
            return np.asarray(polynomials[..., :-2])
        is_inside = (places > 0) & (places < 1)
        return np.asarray((polynomials[..., :-2] - polynomials[..., 2:]) * is_inside[..., None])

    @property
    def _kept(self) -> slice:
        return slice(1, -1) if self.boundary == "dirichlet" else slice(None)

    @cached_property
    def _points(self) -> Floats:
        from scipy.special import roots_jacobi

        inner = roots_jacobi(self.count - 2 * (self.boundary != "dirichlet"), 1, 1)[0]
        return np.concatenate([[-1.0], inner, [1.0]])

    @cached_property
    def _heights(self) -> Floats:
        return np.asarray(legendre.legvander(self._points, len(self._points) - 1)[:, -1])

    @property
    def _weights(self) -> Floats:
        return np.asarray(1 / (len(self._points) * (len(self._points) - 1) * self._heights**2))


@dataclass(frozen=True)
class CellGrid(Grid):
    """Finite differences on equal cells. Their error stays local, so it seeds nothing ahead of an invasion.

    At `order` 2 nothing turns negative beside a step. At order 4 a front keeps its speed far better.
    """

    order: int = 2

    @cached_property
    def nodes(self) -> Floats:
        return (np.arange(self.count) + 0.5) / self.count

    @cached_property
    def laplacian(self) -> Matrix:
        from scipy.sparse import diags_array

        diagonal, beside = np.full(self.count, -2.0), np.ones(self.count - 1)
        np.add.at(diagonal, [0, -1], -1 if self.boundary == "dirichlet" else 1)
        second = diags_array([beside, diagonal, beside], offsets=[-1, 0, 1], format="csr")
        return self.count**2 * (second if self.order == 2 else second - second @ second / 12)

    def evaluate(self, values: Floats, places: Floats, is_pinned: bool) -> Floats:
        mirrored = (1 - 2 * is_pinned) * values[..., [0, -1]]
        padded = np.concatenate([mirrored[..., :1], values, mirrored[..., 1:]], axis=-1)
        cells, shares = np.divmod(places * self.count + 0.5, 1)
        return np.asarray(
            (1 - shares) * padded[..., cells.astype(int)] + shares * padded[..., cells.astype(int) + 1]
        )

    def sampling(self, density: int) -> Floats:
        return (np.arange(density * self.count) + 0.5) / (density * self.count)

    def project(self, samples: Floats, is_pinned: bool) -> Floats:
        return np.asarray(samples.reshape(*samples.shape[:-1], self.count, -1).mean(axis=-1))


def _keeping_constants(matrix: Floats) -> Floats:
    """With the diagonal that makes each row sum to zero, which also cancels most of its rounding."""
    beside = matrix - np.diag(matrix.diagonal())
    return np.asarray(beside - np.diag(beside.sum(axis=1)))


@lru_cache(maxsize=32)
def _analysis(grid: SpectralGrid, is_pinned: bool) -> Floats:
    return np.asarray(np.linalg.inv(grid.basis(grid.nodes, is_pinned)))


@lru_cache(maxsize=32)
def _gauss(count: int) -> tuple[Floats, Floats]:
    from scipy.special import roots_legendre

    points, weights = roots_legendre(count)
    return (1 + points) / 2, weights / 2


@lru_cache(maxsize=32)
def _projection(grid: SpectralGrid, count: int, is_pinned: bool) -> Floats:
    places, weights = _gauss(count)
    cardinal = grid.evaluate(np.eye(grid.count), places, is_pinned)
    return np.asarray(np.linalg.solve((cardinal * weights) @ cardinal.T, cardinal * weights))
