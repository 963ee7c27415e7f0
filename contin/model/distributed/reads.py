"""Reads of the past through kernels, beside any point delays."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from contin.arrays import Array, Bools, Floats
from contin.errors import ConvergenceError
from contin.model.distributed import rules
from contin.model.distributed.areas import Compiler
from contin.model.distributed.kernels import Kernel, Profile
from contin.model.distributed.transforms import GammaTransform, Transform, transform_of
from contin.model.notation import Expr
from contin.model.reads import ROUNDING, Quadrature, Reads

# Over so many radians a panel's rule is good to 1e-12 for a smooth kernel. For any other it has 1e-7 over
# half as many, and the frequency that an orbit asks for is one at which it has next to nothing left.
_RADIANS_PER_PANEL = 40.0
_MOST_PANELS = 300  # at a few hundred points of an orbit, that is gigabytes


class Group(NamedTuple):
    """The reads that share one profile, and where its values are among those of the reads."""

    transform: Transform
    slots: list[int]
    columns: slice


class Layout(NamedTuple):
    """`values` are the least lag of each of the `size` reads, and then those of each profile."""

    size: int
    groups: list[Group]
    values: list[Expr]


def layout_of(delays: Sequence[Expr], kernels: Sequence[Kernel], compiler: Compiler) -> Layout:
    values, groups = list(delays), dict[Profile, Group]()
    for slot, start, profile, _ in kernels:
        if profile not in groups:
            columns = slice(len(values), len(values) + len(profile.values))
            groups[profile] = Group(transform_of(profile, compiler), [], columns)
            values += profile.values
        groups[profile].slots.append(slot)
        values[slot] = start
    return Layout(len(delays), [*groups.values()], values)


class KernelReads(Reads):
    """Read k is the mean of x(t - start_k - v) over a kernel's lags v. A point delay has only its start."""

    def __init__(self, values: Floats, layout: Layout) -> None:
        super().__init__(values)
        self.layout, self.starts = layout, values[..., : layout.size]

    def with_values(self, values: Floats) -> Self:
        return type(self)(values, self.layout)

    @cached_property
    def lags(self) -> Floats:
        lags = self.starts.copy()
        for transform, slots, columns in self.layout.groups:
            lags[..., slots] += transform.lag(self.values[..., columns])[..., None]
        return lags

    @cached_property
    def ends(self) -> Floats:
        """The longest lag of each read that has any weight."""
        ends = self.starts.copy()
        for transform, slots, columns in self.layout.groups:
            ends[..., slots] += transform.extent(self.values[..., columns])[..., None]
        return ends

    @property
    def window(self) -> Floats:
        return np.asarray(self.ends.max(axis=-1))

    @property
    def mean_lags(self) -> Floats:
        return np.asarray(-self.transfer(np.zeros(()), 1))

    @property
    def edge(self) -> Floats:
        edges = [transform.edge(self.values[..., columns]) for transform, _, columns in self.layout.groups]
        return np.asarray(np.maximum.reduce(edges))

    @property
    def has_exact_edge(self) -> bool:
        """Whether it is a branch point or a pole, and not the limit of a quadrature."""
        exact = (group for group in self.layout.groups if isinstance(group.transform, GammaTransform))
        return any(group.transform.edge(self.values[group.columns]) == self.edge for group in exact)

    @property
    def converges_left(self) -> bool:
        return all(group.transform.converges_left(self.values[group.columns]) for group in self.layout.groups)

    @property
    def is_causal(self) -> Bools:
        least = np.minimum(self.starts, self.ends - self.starts).min(axis=-1)
        return np.asarray(least >= -ROUNDING * self.longest)

    def jets(self, points: Array, count: int) -> Array:
        """`transfer` and its next derivatives, shape (count, ..., K)."""
        jets = np.zeros(
            (count, *np.broadcast_shapes(points.shape, self.values.shape[:-1]), self.layout.size),
            dtype=np.result_type(points, float),
        )
        jets[0] = 1
        for transform, slots, columns in self.layout.groups:
            for jet, part in zip(jets, transform.jets(points, self.values[..., columns], count), strict=True):
                jet[..., slots] = part[..., None]
        for slot in np.flatnonzero(self.starts.reshape(-1, self.layout.size).any(axis=0)):
            own, start = jets[..., slot], self.starts[..., slot]
            for lowest in range(1, count):  # Leibniz's rule, as Pascal's triangle
                own[lowest:] -= start * own[lowest - 1 : -1]
            own *= np.exp(-points * start)
        return jets

    def transfer(self, points: Array, order: int = 0) -> Array:
        return np.asarray(self.jets(points, order + 1)[order])

    def transfer_rates(self, points: Array, rates: Floats) -> Array:
        found = -points[..., None] * rates[..., : self.layout.size] * self.transfer(points)
        for transform, slots, columns in self.layout.groups:
            if (own := rates[..., columns]).any():
                slopes = transform.slopes(points, self.values[..., columns])
                change = sum(slope * own[..., index] for index, slope in enumerate(slopes))
                found[..., slots] += np.asarray(change)[..., None] * np.exp(
                    -points[..., None] * self.starts[..., slots]
                )
        return np.asarray(found)

    def bound(self, lines: Floats) -> Floats:
        return self.bound_above(lines, np.zeros(()))

    def bound_above(self, lines: Floats, heights: Floats) -> Floats:
        """`bound`, for the points above these heights."""
        bounds = np.exp(-lines[..., None] * self.starts) * np.ones((*heights.shape, 1))
        for transform, slots, columns in self.layout.groups:
            bounds[..., slots] *= transform.bound(lines, heights, self.values[..., columns])[..., None]
        return np.asarray(bounds)

    def quadrature(self, frequency: float) -> Quadrature:
        nodes: dict[int, tuple[Floats, Floats]] = {}
        for transform, slots, columns in self.layout.groups:
            extents, panels = self._panels(transform, values := self.values[..., columns], frequency)
            lags = extents[..., None, None] * rules.even_places(panels)
            masses = [transform.masses(values[member], panels) for member in np.ndindex(extents.shape)]
            nodes |= dict.fromkeys(slots, (lags, np.reshape(masses, lags.shape)))
        return self.joined(self.starts, nodes, 1.0)

    def quadrature_rates(self, frequency: float, rates: Floats) -> Quadrature:
        nodes: dict[int, tuple[Floats, Floats]] = {}
        for transform, slots, columns in self.layout.groups:
            panels, own = self._panels(transform, row := self.values[columns], frequency)[1], rates[columns]
            places = rules.even_places(panels)
            masses = sum(
                (own[by] * transform.masses(row, panels, by) for by in own.nonzero()[0].tolist()), 0 * places
            )
            nodes |= dict.fromkeys(slots, (transform.extent_slopes(row) @ own * places, masses))
        return self.joined(rates[: self.layout.size], nodes, 0.0)

    def joined(self, starts: Floats, nodes: dict[int, tuple[Floats, Floats]], weight: float) -> Quadrature:
        """From each kernel's lags and weights (..., panels, nodes). A point delay has one, of this weight."""
        batch = next(iter(nodes.values()))[0].shape[:-2]
        point = np.zeros((*batch, 1, 1)), np.full((*batch, 1, 1), weight)
        each = [
            [part.reshape(*batch, -1) for part in nodes.get(slot, point)] for slot in range(self.layout.size)
        ]
        owners = np.arange(self.layout.size).repeat([lags.shape[-1] for lags, _ in each])
        lags, weights = (np.concatenate(parts, axis=-1) for parts in zip(*each, strict=True))
        return Quadrature(owners, starts[..., owners] + lags, weights)

    def merged(self, matrices: Floats) -> tuple[Floats, Self]:
        """Those that look no time back are added to the present."""
        is_now = self.lags <= 0
        if not is_now[..., 1:].any():
            return matrices, self
        merged = matrices * ~is_now[..., None, None]
        merged[..., 0, :, :] = (matrices * is_now[..., None, None]).sum(axis=-3)
        return merged, self

    @staticmethod
    def _panels(transform: Transform, values: Floats, frequency: float) -> tuple[Floats, int]:
        extents = transform.extent(values)
        needed = frequency * float(np.abs(np.nan_to_num(extents)).max(initial=0.0)) / _RADIANS_PER_PANEL
        if needed > _MOST_PANELS:
            raise ConvergenceError(
                f"A kernel is too long to sample: it spans {needed * _RADIANS_PER_PANEL:.2g} radians."
            )
        # Numbers of panels a fifth apart, so that few sets of weights are ever made.
        return extents, math.ceil(1.2 ** math.ceil(math.log(needed, 1.2))) if needed > 1 else 1
