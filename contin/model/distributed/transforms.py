"""Kernels in numbers: their Laplace transforms, bounds on those, and their densities.

Throughout, `values` (..., A) are those of the kernel's profile, and points λ broadcast against their batch.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache

import numpy as np

from contin.arrays import Array, Bools, Floats, Ints
from contin.model.calculus import gradient
from contin.model.distributed import rules
from contin.model.distributed.areas import Compiler
from contin.model.distributed.kernels import VARIABLE, AnyFormula, Gamma, Profile, Window

# A gamma kernel of shape k has under 1e-15 of its weight beyond k + 8√k + 34 scales.
_TAIL_SPREADS, _TAIL_DECAYS = 8.0, 34.0
# Left of the axis the tail that was cut off counts for more. At this many e-foldings it is 4e-12.
_TAIL_GROWTH = 13.0
# The root tracker looks 1.1/lag deep, which must stay within that.
_LEAST_LAG = 0.1
# Polynomials through a panel's nodes follow so many radians to rounding.
_RADIANS_PER_PANEL, _FEWEST_PANELS, _MOST_PANELS = 8.0, 4, 2**13
_MEMBERS_REMEMBERED = 4096


class Transform(ABC):
    """The lag is `extent`·x, for x in [0, 1]."""

    @abstractmethod
    def jets(self, points: Array, values: Floats, count: int) -> list[Array]:
        """The transform and its next derivatives by λ."""

    @abstractmethod
    def slopes(self, points: Array, values: Floats) -> list[Array]:
        """Its derivatives by each of the values."""

    @abstractmethod
    def bound(self, lines: Floats, heights: Floats | float, values: Floats) -> Floats:
        """The most that its modulus can be right of a line and above a height."""

    @abstractmethod
    def extent(self, values: Floats) -> Floats:
        """The longest lag that has any weight; NaN or negative where there is no such kernel."""

    @abstractmethod
    def density(self, row: Floats, by: int | None = None) -> Callable[[Floats], Floats]:
        """Of x, up to a factor; or its derivative `by` one of the values."""

    @abstractmethod
    def extent_slopes(self, row: Floats) -> Floats:
        """What goes with the derivatives of `density`."""

    def lag(self, values: Floats) -> Floats:
        """The transform changes over distances of 1/lag."""
        return self.extent(values)

    def edge(self, values: Floats) -> Floats:
        """Right of it the transform converges, and is known to rounding."""
        return np.full(values.shape[:-1], -np.inf)

    def converges_left(self, row: Floats) -> bool:
        """Whether it converges anywhere left of the axis. If not, `edge` is that of the cut kernel."""
        return True

    def masses(self, row: Floats, panels: int, by: int | None = None) -> Floats:
        """Weights at `rules.even_places` that add up to 1, or their derivatives."""
        return _masses(self, tuple(row.tolist()), panels, by)

    def rule(self, row: Floats) -> rules.Rule:
        """Of `density`."""
        density = self.density(row)
        return rules.adaptive_rule(lambda at, _: density(at))

    def panel_edges(self, row: Floats) -> Floats:
        """Between these x the density is smooth enough for a rule of `rules.NODES`."""
        places, first = self.rule(row).places, rules.gauss()[0][0]
        lows = places[:, 0] - first * (places[:, -1] - places[:, 0]) / (1 - 2 * first)
        return np.concatenate([[0.0], np.sort(lows)[1:], [1.0]])


@lru_cache(maxsize=_MEMBERS_REMEMBERED)
def _masses(transform: Transform, row: tuple[float, ...], panels: int, by: int | None) -> Floats:
    def raw(which: int | None) -> Floats:
        density = transform.density(np.array(row), which)
        return rules.even_masses(lambda at, _: density(at), panels)

    total = (plain := raw(None)).sum()
    if by is None:
        return np.asarray(plain / total)
    return np.asarray(((rates := raw(by)) - plain * rates.sum() / total) / total)


class GammaTransform(Transform):
    """(1 + λ·scale)^(-shape)."""

    def jets(self, points: Array, values: Floats, count: int) -> list[Array]:
        shape, scale, base = values[..., 0], values[..., 1], self._base(points, values)
        found = [base**-shape]
        for order in range(count - 1):
            found.append(found[-1] * (-(shape + order) * scale) / base)
        return found

    def slopes(self, points: Array, values: Floats) -> list[Array]:
        shape, base = values[..., 0], self._base(points, values)
        return [-np.log(base) * base**-shape, -shape * points * base ** (-shape - 1)]

    def bound(self, lines: Floats, heights: Floats | float, values: Floats) -> Floats:
        moduli = np.hypot(self._base(lines, values), heights * values[..., 1])
        return np.where(np.isnan(moduli), np.inf, moduli ** -values[..., 0])

    def extent(self, values: Floats) -> Floats:
        return np.where((values > 0).all(axis=-1), values[..., 1] * self._scales(values[..., 0]), np.nan)

    def lag(self, values: Floats) -> Floats:
        return np.where(
            (values > 0).all(axis=-1), (values[..., 0] + 2) * values[..., 1], -np.abs(values).sum(-1)
        )

    def edge(self, values: Floats) -> Floats:
        return np.asarray(-1 / values[..., 1])

    def density(self, row: Floats, by: int | None = None) -> Callable[[Floats], Floats]:
        shape, scales = row[0], self._scales(row[0])

        def function(places: Floats) -> Floats:
            logarithms = np.log(places * (scales / shape))  # from the mean, so that no shape overflows
            found = np.exp((shape - 1) * logarithms + shape - places * scales)
            return np.asarray(found if by is None else found * logarithms * (by == 0))

        return function

    def extent_slopes(self, row: Floats) -> Floats:
        return np.array([0.0, self._scales(row[0])])

    def masses(self, row: Floats, panels: int, by: int | None = None) -> Floats:
        return super().masses(np.array([row[0], 1.0]), panels, by)

    @staticmethod
    def _scales(shapes: Floats) -> Floats:
        return np.asarray(shapes + _TAIL_SPREADS * np.sqrt(np.abs(shapes)) + _TAIL_DECAYS)

    @staticmethod
    def _base(points: Array, values: Floats) -> Array:
        base = 1 + points * values[..., 1]
        return np.where(base.real > 0, base, np.nan)


class WindowTransform(Transform):
    def __init__(self, power: int) -> None:
        self._power = power

    def jets(self, points: Array, values: Floats, count: int) -> list[Array]:
        width, decay = values[..., 0], values[..., 1]
        factor, found = 1 / self._masses(width * decay, 1)[0], []
        for moment in rules.moments((points + decay) * width, self._power, count):
            found.append(moment * factor)
            factor = -width * factor
        return found

    def slopes(self, points: Array, values: Floats) -> list[Array]:
        width, decay = values[..., 0], values[..., 1]
        mass, first = self._masses(width * decay, 2)
        plain, later = (each / mass for each in rules.moments((points + decay) * width, self._power, 2))
        by_exponent = plain * (first / mass) - later
        return [decay * by_exponent - points * later, width * by_exponent]

    def bound(self, lines: Floats, heights: Floats | float, values: Floats) -> Floats:
        return np.asarray(np.nan_to_num(self.jets(lines, values, 1)[0], nan=np.inf, posinf=np.inf))

    def extent(self, values: Floats) -> Floats:
        return values[..., 0]

    def density(self, row: Floats, by: int | None = None) -> Callable[[Floats], Floats]:
        power, factor = self._power + (by is not None), 1.0 if by is None else -row[1 - by]
        return lambda places: factor * places**power * np.exp(-row[0] * row[1] * places)

    def extent_slopes(self, row: Floats) -> Floats:
        return np.array([1.0, 0.0])

    def masses(self, row: Floats, panels: int, by: int | None = None) -> Floats:
        factor = 1.0 if by is None else row[1 - by]  # only the product of the two values counts
        return factor * super().masses(np.array([1.0, row[0] * row[1]]), panels, None if by is None else 1)

    def panel_edges(self, row: Floats) -> Floats:
        exponent = abs(row[0] * row[1])
        return (
            np.array([0.0, 1.0]) if exponent + self._power < _RADIANS_PER_PANEL else super().panel_edges(row)
        )

    def _masses(self, exponents: Floats, count: int) -> list[Array]:
        if not exponents.any():
            return [np.asarray(1 / (self._power + 1 + more)) for more in range(count)]
        return rules.moments(exponents, self._power, count)


class QuadratureTransform(Transform):
    """Of any formula, one member at a time. An infinite one is cut where its tail is lost in rounding."""

    def __init__(self, profile: AnyFormula, compiler: Compiler) -> None:
        self._profile, self._compiler = profile, compiler
        self._scaled = profile.formula.xreplace({VARIABLE: profile.unit * VARIABLE})
        self._formula = compiler([*profile.values, VARIABLE], [self._scaled])
        self._unit = compiler(profile.values, [profile.unit, *gradient(profile.unit, [*profile.values])])
        self._member = lru_cache(maxsize=_MEMBERS_REMEMBERED)(lambda row: _Member(self, np.array(row)))

    @cached_property
    def _slopes(self) -> list[Callable[..., Floats]]:
        slopes = gradient(self._scaled, [*self._profile.values])
        return [self._compiler([*self._profile.values, VARIABLE], [slope]) for slope in slopes]

    def member(self, row: Floats) -> "_Member":
        member: _Member = self._member(tuple(row.tolist()))
        return member

    def jets(self, points: Array, values: Floats, count: int) -> list[Array]:
        def tables(row: Floats, panels: int) -> Floats:
            lags = self.member(row).extent * rules.even_places(panels)
            return np.asarray(self.masses(row, panels) * (-lags) ** np.arange(count)[:, None, None])

        return [*self._summed(tables, count, points, values)]

    def slopes(self, points: Array, values: Floats) -> list[Array]:
        def tables(row: Floats, panels: int) -> Floats:
            stretched = (
                self.masses(row, panels) * rules.even_places(panels) * self.extent_slopes(row)[:, None, None]
            )
            return np.array([*(self.masses(row, panels, by) for by in range(len(row))), *stretched])

        if not (count := values.shape[-1]):
            return []
        sums = self._summed(tables, 2 * count, points, values)
        return [*(sums[:count] - points * sums[count:])]

    def bound(self, lines: Floats, heights: Floats | float, values: Floats) -> Floats:
        shape, flat, runs = _by_member(lines, values)
        found = np.empty(len(flat))
        for row, part in runs:
            found[part] = self.member(row).bound(flat[part])
        return found.reshape(shape)

    def extent(self, values: Floats) -> Floats:
        return self._each(values, lambda member: member.extent)

    def lag(self, values: Floats) -> Floats:
        return self._each(values, lambda member: member.lag)

    def edge(self, values: Floats) -> Floats:
        return self._each(values, lambda member: member.edge)

    def converges_left(self, row: Floats) -> bool:
        return not (self._profile.is_infinite and rules.is_subexponential(self._unscaled(row)))

    def density(self, row: Floats, by: int | None = None) -> Callable[[Floats], Floats]:
        function, (cut, extent) = self._formula if by is None else self._slopes[by], self.ends(row)
        if extent == 0:  # a point delay, whatever the formula gives there
            return lambda places: np.full(places.shape, float(by is None))
        return lambda places: function(row, cut * places[..., None])[..., 0]

    def extent_slopes(self, row: Floats) -> Floats:
        return self._unit(row)[1:]

    def ends(self, row: Floats) -> tuple[float, float]:
        """Where the formula is cut, in its unit and in time."""
        cut = float(rules.tail_cuts(self._unscaled(row), 1)[0]) if self.is_infinite else 1.0
        return cut, cut * float(self._unit(row)[0])

    @property
    def is_infinite(self) -> bool:
        return self._profile.is_infinite

    def _unscaled(self, row: Floats) -> rules.Density:
        return lambda places, _: self._formula(row, places[..., None])[..., 0]

    def _each(self, values: Floats, read: Callable[["_Member"], float]) -> Floats:
        shape, flat, runs = _by_member(np.zeros(()), values)
        found = np.empty(len(flat))
        for row, part in runs:
            found[part] = read(self.member(row))
        return found.reshape(shape)

    def _summed(
        self, tables: Callable[[Floats, int], Floats], count: int, points: Array, values: Floats
    ) -> Array:
        """Σ table·exp(-λ·lag) for each of `count` tables, on as many panels as each point needs."""
        shape, flat, runs = _by_member(points, values)
        found = np.full((count, len(flat)), np.nan, dtype=np.result_type(flat, float))
        for row, part in runs:
            member = self.member(row)
            needs = np.abs(flat[part]) * (member.extent / _RADIANS_PER_PANEL)
            is_known: Bools = (needs <= _MOST_PANELS) & (flat[part].real > member.edge)
            levels = np.where(is_known, np.exp2(np.ceil(np.log2(np.fmax(needs, _FEWEST_PANELS)))), 0)
            for panels in set(levels.astype(int).tolist()) - {0}:
                places: Ints = part.start + np.flatnonzero(levels == panels)
                steps = -flat[places, None] * (member.extent / panels)
                inside = tables(row, panels) @ np.exp(steps * rules.gauss()[0]).T
                found[:, places] = (inside * np.exp(steps * np.arange(panels)).T).sum(axis=1)
        return found.reshape(count, *shape)


class _Member:
    """One kernel of a `QuadratureTransform`."""

    @np.errstate(all="ignore")
    def __init__(self, transform: QuadratureTransform, row: Floats) -> None:
        extent, rule = transform.ends(row)[1], transform.rule(row)
        masses, lags = (rule.masses / rule.masses.sum()).ravel(), extent * rule.places.ravel()
        self._sizes, self._lags = np.abs(masses), lags
        self.variation = float(self._sizes.sum())  # 1 unless it changes sign
        self.mean = float(self._sizes @ lags) / self.variation
        self.extent = self.lag = extent if math.isfinite(self.variation) else math.nan
        self.edge = -math.inf
        if transform.is_infinite:
            spread = float(np.sqrt(self._sizes @ (lags - self.mean) ** 2 / self.variation))
            self.lag, self.edge = max(self.mean + 2 * spread, _LEAST_LAG * extent), -_TAIL_GROWTH / extent

    def bound(self, lines: Floats) -> Floats:
        """Lines are rounded down to a sixteenth of an e-folding, since they are many and mostly alike."""
        if not self.extent > 0:
            return np.ones(len(lines))
        marks, owners = np.unique(np.floor(16 * self.extent * lines), return_inverse=True)
        sums = np.exp(np.outer(marks / (-16 * self.extent), self._lags)) @ self._sizes
        return np.where(lines > self.edge, sums[owners] * (1 + 1e-9), np.inf)


def _by_member(
    points: Array, values: Floats
) -> tuple[tuple[int, ...], Array, Iterator[tuple[Floats, slice]]]:
    """The common shape, the points in a row, and the runs of them that have the same values."""
    shape = np.broadcast_shapes(points.shape, values.shape[:-1])
    flat = np.broadcast_to(points, shape).ravel()
    rows = np.broadcast_to(values, (*shape, values.shape[-1])).reshape(len(flat), values.shape[-1])
    starts = np.flatnonzero(np.append(True, (rows[1:] != rows[:-1]).any(axis=1))[: len(flat)]).tolist()
    ends = [*starts[1:], len(flat)]
    return shape, flat, ((rows[start], slice(start, end)) for start, end in zip(starts, ends, strict=False))


_GAMMA = GammaTransform()
_window = lru_cache(WindowTransform)


def transform_of(profile: Profile, compiler: Compiler) -> Transform:
    if isinstance(profile, Gamma):
        return _GAMMA
    return _window(profile.power) if isinstance(profile, Window) else _quadrature(profile, compiler)


_quadrature = lru_cache(maxsize=64)(QuadratureTransform)
