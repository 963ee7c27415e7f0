"""An equilibrium over a box of any number of parameters.

A *point* is an array (..., n + A): the states, then the A parameters of the box. Leading axes are batch axes.
Further unknowns may follow, such as a frequency, and are ignored.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from itertools import product
from typing import Any

import numpy as np

from contin.arrays import Bools, Floats
from contin.equilibria.conserved import are_broken, are_in_transit
from contin.equilibria.equilibrium import Equilibrium, jacobian_entries
from contin.equilibria.scales import STIFF, fastest_rate, group_sums, slowest_rate, state_sizes
from contin.equilibria.steady import SteadyEquations
from contin.equilibria.structural import free_directions
from contin.equilibria.zeros import without_unneeded
from contin.errors import InputError
from contin.linear.characteristic import Characteristic
from contin.linear.linearisation import Linearisation
from contin.numerics.linalg import EPSILON, Matrix, determinant_sign, with_columns

# What Newton's method leaves in a state that stays at zero, as a share of its size: rounding, amplified.
_NOISE = 1e-11
# A state this far above its size has escaped: beside it, the others keep only half their digits.
_UNBOUNDED = 1e7
# States are sized by how far they move over this share of the box, which is about one step.
_STRIDE = 0.1
# A root this small beside the fastest is what rounding leaves of zero.
_ZERO_ROOT = 1e-12


class ParameterSpace:
    """`box` has a range (low, high) for each parameter's name. The caller checks that the model allows it.

    States are sized by their motion over `spans` of the parameters, by default the box's widths. A space that
    `may_branch` keeps its equations where the start is an equilibrium throughout, so a curve can leave it.
    """

    def __init__(
        self,
        equilibrium: Equilibrium,
        box: Mapping[str, tuple[float, float]],
        spans: Floats | None = None,
        may_branch: bool = False,
    ) -> None:
        jacobian_entries(equilibrium)  # refuses anything that has no linearisation
        self.box, self.names = dict(box), tuple(box)
        self.low, self.high = np.array(list(box.values()), dtype=float).T
        self.width = self.high - self.low
        self.active = tuple(map(equilibrium.model.parameter_index, self.names))
        self.equations = SteadyEquations(equilibrium.model, equilibrium.state, equilibrium.conserved)
        self.derivatives, self.laws = self.equations.derivatives, self.equations.conserved
        self.size = self.equations.size
        self._values = slice(self.size, self.size + len(box))
        with np.errstate(all="ignore"):
            self.origin = replace(equilibrium, state=without_unneeded(self.equations, equilibrium.state))
            self.only_delays = self.equations.ignore(self.active, self.origin.state)
            self._free = free_directions(equilibrium)
            self.structural_zeros = len(self.laws) + self._free
            self.start = np.append(self.origin.state, self.equations.parameters[list(self.active)])
            self._inward = np.copysign(self.width, 0.5 - self.place(self.start))
            self.sizes = self._sizes(np.copysign(self.width if spans is None else spans, self._inward))
            self.is_still = self.only_delays or ((self._free > 0 or not may_branch) and self._stays_put())
        self._arguments = self.origin, self.box, spans, may_branch

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments  # without the compiled code

    @property
    def steady(self) -> "ParameterSpace":
        """The space whose linearisation is the Jacobian of the equilibria. That of a mode is not."""
        return self

    def parameters(self, points: Floats) -> Floats:
        """The model's whole parameter vector at each point."""
        parameters = np.empty((*points.shape[:-1], len(self.equations.parameters)))
        parameters[...] = self.equations.parameters
        parameters[..., self.active] = points[..., self._values]
        return parameters

    def place(self, points: Floats) -> Floats:
        """Where the points lie, with the box as the unit cube."""
        return np.asarray((points[..., self._values] - self.low) / self.width)

    def values(self, places: Floats) -> Floats:
        return np.asarray(self.low + places * self.width)

    def scale(self, points: Floats) -> Floats:
        """Units of length. States count by their root mean square, so that more of them cost no steps."""
        scale = np.empty((*points.shape[:-1], len(self.start)))
        scale[..., : self.size] = np.maximum(np.abs(points[..., : self.size]), self.sizes) * self.size**0.5
        scale[..., self._values] = self.width
        return scale

    def gaps(self, points: Floats, others: Floats) -> Floats:
        """The scaled distances between points."""
        offsets = points[..., : len(self.start)] - others[..., : len(self.start)]
        return np.asarray(np.linalg.norm(offsets / self.scale(points), axis=-1))

    def states(self, points: Floats) -> Floats:
        """Without noise in those that start at zero, which would make them look positive or negative."""
        states = points[..., : self.size]
        return np.where(np.abs(states) < (self.origin.state == 0) * _NOISE * self.sizes, 0.0, states)

    def named(self, point: Floats) -> dict[str, float]:
        return dict(zip(self.names, point[self._values].clip(self.low, self.high).tolist(), strict=True))

    def text(self, point: Floats) -> str:
        return ", ".join(f"{name} = {value:.8g}" for name, value in self.named(point).items())

    def equilibrium(self, point: Floats) -> Equilibrium:
        model = self.origin.model.with_parameters(**self.named(point))
        return replace(self.origin, model=model, state=self.states(point))

    def linearisation(self, points: Floats, dense: bool = False) -> Linearisation:
        return Linearisation(self.derivatives, points[..., : self.size], self.parameters(points), dense)

    def system(self, points: Floats) -> tuple[Floats, Matrix]:
        """The residual (..., n) and its derivative by the point (..., n, n + A), sparse for a large model."""
        states, equations = points[..., : self.size], self.equations
        if self.is_still:  # regular even at a branch point, or on a line of equilibria
            return states - self.origin.state, equations.identity(points.shape[:-1], len(self.start))
        at = states, self.parameters(points)
        rates = equations.parameter_rates(*at, self.active)
        return equations.residual(*at), with_columns(equations.jacobian(*at), rates)

    def velocities(self, points: Floats, headings: Floats) -> tuple[Floats, Floats]:
        """How the points (M, n + A) move as their parameters do at `headings` (M, A); and `orientations`."""
        at = points[:, : self.size], self.parameters(points)
        pushes = (self.equations.parameter_rates(*at, self.active) * headings[:, None]).sum(axis=-1)
        jacobian = self.equations.jacobian(*at)
        motion = -self.equations.steps(jacobian, pushes * (not self.is_still), self.sizes)
        return np.hstack([motion, headings]), self._orientations(jacobian)

    def has_escaped(self, points: Floats) -> Bools:
        return np.asarray((np.abs(points[..., : self.size]) > _UNBOUNDED * self.sizes).any(axis=-1))

    def is_negative(self, points: Floats) -> Bools:
        """Whether an equilibrium that started with no negative state has one here, beyond rounding."""
        is_below = self.states(points) < -EPSILON * self.sizes
        return np.asarray(is_below.any(axis=-1) & (self.origin.state >= 0).all())

    def is_negative_saddle(self, points: Floats) -> Bools:
        """Whether it `is_negative` and has an odd number of positive real roots.

        That is an endemic equilibrium below R0 = 1: of no meaning and never stable, but often with ever more
        Hopf curves as it runs off to minus infinity.
        """
        negative = self.is_negative(points)
        if not negative.any() or self.drifts:
            return np.zeros_like(negative)
        jacobian = self.equations.jacobian(points[..., : self.size], self.parameters(points))
        return np.asarray(negative & (self._orientations(jacobian) < 0))

    @cached_property
    @np.errstate(all="ignore")
    def rate(self) -> float:
        """A typical size of the faster roots, short of those that are stiff.

        At a fold every slope may vanish, so a point nearby counts.
        """
        nearby = np.append(
            1.1 * self.origin.state, self.start[self._values] + self._inward * self._uneven / 10
        )
        both = [self.linearisation(point) for point in (self.start, nearby)]
        here, near = (fastest_rate(self.derivatives, each.entries) for each in both)
        longest = float(both[0].reads.longest)
        slowest, second = (
            max(slowest_rate(self.derivatives, each.entries, self.structural_zeros + skip) for each in both)
            for skip in (0, 1)
        )
        # At a fold in the origin the nearby point has the zero root too, and that sets no time scale.
        slowest = second if slowest < _ZERO_ROOT * here and not longest else slowest
        stiff = STIFF * max(slowest, 1 / longest if longest else 0.0)
        return min(max(here, near / 10), stiff or np.inf) or 1 / (longest or 1)

    @cached_property
    def own_rates(self) -> Floats:
        """Of each equation: `rate`, or that at which its state relaxes if it is stiff."""
        (_, rows, columns), entries = self.derivatives.pattern, self.linearisation(self.start).entries
        entries = self.derivatives.without_slopes(entries)
        return np.fmax(group_sums(np.abs(entries) * (rows == columns), rows, self.size), self.rate)

    @cached_property
    def slow_rate(self) -> float:
        """A typical size of the slower roots."""
        longest = self.derivatives.reads(
            self.parameters(np.append(self.sizes, self.high)), self.start[: self.size]
        ).longest
        return float(self.rate / (1 + self.rate * longest))

    @cached_property
    def in_transit(self) -> bool:
        """Whether part of a conserved total is on its way through a delay."""
        return bool(len(self.laws)) and are_in_transit(self.derivatives, self.laws, self._general_entries)

    @property
    def drifts(self) -> bool:
        """Whether a total is conserved only at rest, so that the Jacobian does not tell of zero roots."""
        return bool(self.equations.totals.only_at_rest.any())

    @cached_property
    def pinning(self) -> Floats:
        """Subtracted from A_0, it moves the zero root of each total that is not `in_transit` to -rate."""
        return np.asarray(self.rate * np.eye(self.size)[:, self.equations.replaced] @ self.laws)

    def pinned(self, linear: Linearisation) -> tuple[Characteristic, int]:
        """Dense Δ with `pinning` where that serves, and how many structural zero roots are left."""
        if self.in_transit or not len(self.laws):
            return linear.delta, self.structural_zeros
        matrices = linear.delta.matrices.copy()
        matrices[..., 0, :, :] -= self.pinning
        return Characteristic(matrices, linear.reads), self._free

    def require_lasting_totals(self, region: str = "box") -> None:
        if len(self.laws) and are_broken(self.derivatives, self.laws, self._general_entries):
            raise InputError(
                f"This equilibrium has a conserved total that changes or is lost across the {region}. Start "
                f"from an equilibrium inside the {region}, or eliminate one state with the total."
            )

    def _sizes(self, spans: Floats) -> Floats:
        """Each state's size, or how far it moves in a stride along these spans if that is more."""
        equations, state, strides = self.equations, self.origin.state, _STRIDE * spans
        sizes = np.abs(state)
        if not self.only_delays:
            pushes = equations.parameter_rates(state, equations.parameters, self.active) * strides
            sizes = np.fmax(sizes, np.nan_to_num(np.abs(pushes).sum(axis=1) / self.own_rates, posinf=0.0))
            jacobian = equations.jacobian(state, equations.parameters)
            for push, stride in zip(pushes.T, np.diag(strides), strict=True):
                sizes = np.maximum(sizes, self._motion(jacobian, push, stride))
        # At a branch point a zero state has no linear range, but a stride away it has.
        here, beside = self.parameters(np.array([self.start, self.start + np.append(0 * state, strides)]))
        sized = partial(state_sizes, self.derivatives, np.copysign(sizes, state))
        return sized(here) if self.only_delays else np.maximum(sized(here), sized(beside))

    def _motion(self, jacobian: Matrix, push: Floats, stride: Floats) -> Floats:
        """How far the tangent takes each state before it leaves the equilibria, as it soon does at a fold."""
        equations, state = self.equations, self.origin.state
        sizes = state_sizes(self.derivatives, state, equations.parameters)
        tangent = np.append(-equations.steps(jacobian, push, sizes), stride)
        tangent[: self.size] *= np.abs(tangent[: self.size]) > _NOISE * sizes
        moves = 0.25 ** np.arange(27)[:, None] * tangent  # down to rounding
        states = state + moves[:, : self.size]
        terms = equations.term_sizes(states, self.parameters(self.start + tangent))
        holds = (np.abs(equations.residual(states, self.parameters(self.start + moves))) <= terms / 4).all(1)
        return np.abs(moves[holds.argmax(), : self.size]) if holds.any() else 0 * state

    def _orientations(self, jacobian: Matrix) -> Floats:
        """The sign of det(-f_x) at fixed totals, which is positive at a stable equilibrium."""
        return np.asarray(determinant_sign(jacobian) * (-1) ** (self.size - len(self.laws)))

    @property
    def _uneven(self) -> Floats:
        """A place off the middle and the diagonals, where models degenerate."""
        return np.asarray(0.382 * np.arange(1, len(self.names) + 1) ** 0.7 % 1)

    @cached_property
    def _general_entries(self) -> Floats:
        return self.linearisation(np.append(self.sizes, self.values(self._uneven))).entries

    def _stays_put(self) -> bool:
        """Whether the same state is an equilibrium all over the box, as a disease-free one often is."""
        near_corners = list(product((1e-6, 1 - 1e-6), repeat=len(self.names)))  # on them it may be 0/0
        places = np.vstack([np.random.default_rng(0).uniform(size=(12, len(self.names))), near_corners])
        points = np.hstack([np.tile(self.origin.state, (len(places), 1)), self.values(places)])
        imbalance = self.equations.imbalance(points[:, : self.size], self.parameters(points))
        return bool((np.abs(imbalance) <= 4 * EPSILON).all())
