"""Kernels in symbols. Each is a density over `VARIABLE`, the lag beyond its start, with a weight of 1."""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import symengine as se

from contin.model.distributed.areas import area, closed_moment, moment
from contin.model.notation import Expr

VARIABLE = se.Symbol("v")


@dataclass(frozen=True)
class Gamma:
    """In proportion to v^(shape - 1)·exp(-v/scale), on [0, ∞)."""

    shape: Expr
    scale: Expr
    width = se.oo

    @property
    def values(self) -> tuple[Expr, ...]:
        return self.shape, self.scale

    @property
    def formula(self) -> Expr:
        return VARIABLE ** (self.shape - 1) * se.exp(-VARIABLE / self.scale)

    @property
    def mass(self) -> Expr:
        """The integral of `formula`."""
        is_rate = self.scale.is_Pow and self.scale.args[1] == -1  # so that it cancels a^k in the kernel
        return se.gamma(self.shape) * ((1 / self.scale) ** -self.shape if is_rate else self.scale**self.shape)

    @property
    def mean(self) -> Expr:
        return self.shape * self.scale

    def transform(self, root: Expr) -> Expr:
        return (1 + root * self.scale) ** -self.shape


@dataclass(frozen=True)
class Window:
    """In proportion to v^power·exp(-decay·v), on [0, width]."""

    width: Expr
    decay: Expr
    power: int

    @property
    def values(self) -> tuple[Expr, ...]:
        return self.width, self.decay

    @property
    def formula(self) -> Expr:
        return VARIABLE**self.power * se.exp(-self.decay * VARIABLE)

    @property
    def mass(self) -> Expr:
        return self.width ** (self.power + 1) * self._moment(0)

    @property
    def mean(self) -> Expr:
        return self.width * self._moment(1) / self._moment(0)

    def transform(self, root: Expr) -> Expr:
        return closed_moment(self.power, (root + self.decay) * self.width) / self._moment(0)

    def _moment(self, more: int) -> Expr:
        return moment(self.power + more, self.decay * self.width)


@dataclass(frozen=True)
class AnyFormula:
    """In proportion to `formula`, on [0, width]. The width may be infinite."""

    width: Expr
    formula: Expr

    @property
    def is_infinite(self) -> bool:
        return bool(self.width == se.oo)

    @property
    def unit(self) -> Expr:
        """The lag is measured in this, so that the ends of its integrals stay put."""
        return se.Integer(1) if self.is_infinite else self.width

    @property
    def values(self) -> tuple[Expr, ...]:
        return tuple(sorted((self.formula.free_symbols | self.unit.free_symbols) - {VARIABLE}, key=str))

    @property
    def mass(self) -> Expr:
        return self._unless_empty(self.unit * self._area(self.formula))

    @property
    def mean(self) -> Expr:
        return self._unless_empty(self._area(VARIABLE * self.formula) / self._area(self.formula))

    def transform(self, root: Expr) -> Expr:
        return self._area(self.formula * se.exp(-root * VARIABLE)) / self._area(self.formula)

    def _area(self, integrand: Expr) -> Expr:
        return area(integrand, VARIABLE, self.width)

    def _unless_empty(self, expr: Expr) -> Expr:
        """A piece of a kernel with jumps may have no width."""
        is_piece = self.width.atoms(se.Max, se.Min)
        return se.Piecewise((0, se.Eq(self.width, 0)), (expr, True)) if is_piece else expr


Profile: TypeAlias = Gamma | Window | AnyFormula


class Kernel(NamedTuple):
    """What read `slot` is: the mean of x(t - start - v) with this profile.

    `serves` is the nonlinear integrand, at rest, that has the slot to itself; None if it is a plain read.
    """

    slot: int
    start: Expr
    profile: Profile
    serves: Expr | None


class Average(NamedTuple):
    """The mean of a nonlinear `term` of the states in these kernels' `slots`, which share one profile."""

    symbol: Expr
    term: Expr
    slots: tuple[int, ...]


class Integral(NamedTuple):
    """An integral or a memory as it was `written`, in the user's names, and its `value` in internal symbols.

    `span` is the upper limit less the lower one, which may not be negative.
    """

    symbol: Expr
    written: Expr
    value: Expr
    span: Expr
    kernels: tuple[tuple[Expr | None, Profile], ...]  # with their starts; None where no state is read
