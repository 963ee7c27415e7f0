"""An equilibrium's linearisation as a function of a parameter that sets one or more delays."""

import copy
import math
from fractions import Fraction
from typing import Self

import numpy as np

from contin.arrays import Array, Bools, Complexes, Floats, Ints
from contin.closed_forms import rounding
from contin.closed_forms.algebra import irreducible_parts
from contin.closed_forms.delays.frequencies import RootCount, count_unstable
from contin.closed_forms.delays.pencil import Pencil, balancing
from contin.closed_forms.following import at_rest_nearby, followed, state_rates, steps_towards
from contin.equilibria.equilibrium import Equilibrium, linearise
from contin.equilibria.steady import SteadyEquations
from contin.equilibria.structural import structural_zeros
from contin.errors import InputError
from contin.model.model import internals

# Delays in a more awkward ratio are treated as coefficients that depend on the parameter.
_LARGEST_MULTIPLE = 12
_NODES = 48  # first samples of the range; the search adds more wherever a zero could hide
_STEEP = 1e3  # midway, in decades, between an ordinary slope and that at 1e-12 from a fold

# Where the equations are not defined at zero, the range starts at this share of its length.
_ABOVE_ZERO = 1e-6
# A state that its slope takes to zero within this share of the range has run out. At a fold it takes 1e-6.
_NO_WAY = 1e-8


class DelayFamily:
    """The matrices and delays for each value p in `interval`: the part of [low, up_to] where they exist.

    Each delay is c_k + m_k h(p), with whole `multiples` m_k. The family `is_constant` if only h moves, in
    step with p. `ends` are the values just outside the interval at which a positive state vanishes, if any.
    """

    def __init__(self, equilibrium: Equilibrium, name: str, up_to: float, low: float = 0.0) -> None:
        self.asked = low, up_to
        self.ends: tuple[float | None, float | None] = None, None
        self.equilibrium, self.name, self.index = equilibrium, name, equilibrium.model.parameter_index(name)
        (system, _, self._home), self._derivatives = internals(equilibrium.model), equilibrium._linearised()
        self._equations = SteadyEquations(equilibrium.model, equilibrium.state, equilibrium.conserved)
        self._matrices, _ = linearise(equilibrium)
        symbol = system.parameter_symbols[self.index]
        varied = np.array([symbol in delay.free_symbols for delay in system.delays])
        if not varied.any():
            used = set().union(*(delay.free_symbols for delay in system.delays))
            names = [n for n, s in zip(system.parameters, system.parameter_symbols, strict=True) if s in used]
            choice = f"Choose from: {', '.join(names)}" if names else "No delay here depends on a parameter"
            raise InputError(
                f"'{name}' is not a delay. {choice}. For other parameters use continue_equilibrium."
            )
        self.orders = None
        if orders := system.declared.orders:
            if any(symbol in order.free_symbols for order in orders.values()):
                raise InputError(f"'{name}' is an order as well as a delay. Use continue_equilibrium.")
            values = dict(zip(system.parameter_symbols, self._home.tolist(), strict=True))
            self.orders = np.array(
                [float(orders[s].subs(values)) if s in orders else 1.0 for s in system.states]
            )
        self.is_linear = all(symbol not in delay.diff(symbol).free_symbols for delay in system.delays)
        self._moves = not self._equations.ignore((self.index,), equilibrium.state)
        self._moves |= not self._derivatives.are_only_in_reads((self.index,))
        self._delays_follow_state = self._moves and bool(system.varying_slots)
        self.is_linear &= not self._delays_follow_state
        self._slopes = self._derivatives.delay_rates(self._home, (self.index,), equilibrium.state)[:, 0]
        multiples = _common_multiples(self._slopes) if self.is_linear else None
        self.multiples = np.eye(len(varied), dtype=int)[varied.argmax()] if multiples is None else multiples
        self.structural_zeros = structural_zeros(equilibrium)
        self.is_constant = multiples is not None and not self._moves
        self.home = float(self._home[self.index])
        at_zero = self.jacobians(np.zeros(1), equilibrium.state[None])
        self.least = low or _ABOVE_ZERO * up_to * (not np.isfinite(at_zero).all())
        self.allowed = self._linear_range(up_to) if self.is_linear else self._sampled_range(up_to)
        if not self.allowed[0] < self.allowed[1]:
            raise InputError(f"Some delay is negative for every {name} up to {up_to:g}. Raise up_to.")
        self._set_path(*self._path())

    def _set_path(self, nodes: Floats, states: Floats) -> None:
        self.nodes, self.node_states, self.interval = nodes, states, (float(nodes[0]), float(nodes[-1]))
        self._sizes = np.abs(self.jacobians(nodes, states))
        self._scaling = balancing(np.median(self._sizes.sum(axis=1), axis=0))

    def narrowed(self, low: float, high: float, ends: tuple[float | None, float | None]) -> Self:
        """The family on a part of its interval, with as many samples as a whole one has."""
        inside = self.nodes[(low < self.nodes) & (self.nodes < high)]
        values = np.linspace(low, high, 2 if len(inside) > _NODES / 2 else _NODES + 1)
        values = np.unique(np.concatenate([values, inside if len(values) == 2 else []]))
        part = copy.copy(self)
        part.ends = ends
        part._set_path(values, self.states(values))
        return part

    def is_lost(self, side: int) -> bool:
        """Whether the equilibrium stops short of the first (0) or last (-1) end, with no state vanishing."""
        return self.ends[side] is None and self.interval[side] != self.allowed[side]

    def moving_blocks(self) -> list[Ints]:
        """The irreducible groups of states whose factor of the characteristic equation can cross at iω."""

        def may_cross(block: Ints) -> bool:
            present = self._present(block)
            oscillates = len(block) > 1 or present[1:].any()
            return bool(present[self.multiples > 0].any() or (oscillates and not self.is_constant))

        return [block for block in irreducible_parts(self._sizes.sum(axis=(0, 1)) != 0) if may_cross(block)]

    def parameters(self, values: Floats) -> Floats:
        parameters = np.tile(self._home, (len(values), 1))
        parameters[:, self.index] = values
        return parameters

    def states(self, values: Floats) -> Floats:
        """The equilibrium at each value, carried from the nearest node on the side where it was given."""
        if not self._moves:
            return np.tile(self.equilibrium.state, (len(values), 1))
        above = np.searchsorted(self.nodes, values)
        nearest = np.clip(above - (values > self.home), 0, len(self.nodes) - 1)
        start, end = self.parameters(self.nodes[nearest]), self.parameters(values)
        return followed(self._equations, self.node_states[nearest], start, end)[0]

    def delays(self, values: Floats) -> Floats:
        states = self.states(values) if self._delays_follow_state else self.equilibrium.state
        return np.maximum(self._derivatives.delays(self.parameters(values), states), 0.0)

    def base_delays(self, values: Floats) -> Floats:
        """h, taken as large as leaves every c_k non-negative."""
        varied = self.multiples > 0
        return np.asarray((self.delays(values)[:, varied] / self.multiples[varied]).min(axis=1))

    def pencil(self, values: Floats, block: Ints) -> Pencil:
        delays, bases, present = self.delays(values), self.base_delays(values), self._present(block)
        offsets = delays - self.multiples * bases[:, None]
        offsets = np.where(present & (offsets > rounding.IN_FORMULA * delays), offsets, 0.0)
        matrices = self._balanced(values)[:, :, block][..., block]
        orders = None if self.orders is None else self.orders[block]
        if present[self.multiples > 0].any():
            return Pencil(matrices, offsets, self.multiples, bases, self._derivatives.slopes, orders)
        # A factor that is free of h still moves with its coefficients. Adding s(z - 1) to one entry, with
        # h = 0 and so z = 1, leaves it as it is and gives it the same form as the others.
        extra = np.zeros_like(matrices[:, :1])
        extra[:, 0, 0, 0] = np.abs(matrices).max(axis=(1, 2, 3))
        matrices = np.concatenate([matrices[:, :1] - extra, matrices[:, 1:], extra], axis=1)
        multiples = np.append(0 * self.multiples, 1)
        slopes = np.append(self._derivatives.slopes, False)
        return Pencil(matrices, np.pad(offsets, ((0, 0), (0, 1))), multiples, 0 * bases, slopes, orders)

    def whole(self, values: Floats) -> Pencil:
        """The characteristic matrix of all the states, with every delay at its value."""
        return Pencil(
            self._balanced(values),
            self.delays(values),
            0 * self.multiples,
            0 * values,
            self._derivatives.slopes,
            self.orders,
        )

    def count(self, value: float) -> RootCount:
        return count_unstable(self.whole(np.array([value])), self.structural_zeros)

    def speeds(self, values: Floats, omegas: Floats, block: Ints) -> tuple[Complexes, Floats]:
        """dλ/dp = -u·∂M/∂p v / u·∂M/∂λ v at simple roots iω, and how far M is from singular there."""
        states, parameters, active = self.states(values), self.parameters(values), (self.index,)
        derivatives, delays = self._derivatives, self.delays(values)
        matrices = self.jacobians(values, states)
        changes, stretches = (
            np.zeros_like(matrices),
            derivatives.delay_rates(parameters, active, states)[..., 0],
        )
        if self._moves:
            motion = derivatives.at_rest(state_rates(self._equations, states, parameters, active)[..., 0])
            at = derivatives.at_rest(states), parameters
            changes = derivatives.dense(derivatives.entry_rates(*at, motion, active, np.ones(1)))
            if self._delays_follow_state:
                stretches = stretches + (derivatives.delay_moves(parameters, states) * motion).sum(axis=-1)
        roots = 1j * omegas[:, None]
        lagged = np.exp(-roots * delays)
        turns = np.where(derivatives.slopes, roots * lagged, lagged)

        def total(weights: Array, terms: Floats) -> Complexes:
            return np.asarray(np.einsum("sk,skij->sij", weights, terms * self._scaling)[:, block][..., block])

        identity, orders = np.eye(len(block)), 1 if self.orders is None else self.orders[block]
        leading, slopes = (roots**orders)[..., None], (orders * roots ** (orders - 1))[..., None]
        left, singular, right = np.linalg.svd(leading * identity - total(turns, matrices))
        u, v = left[:, None, :, -1].conj(), right[:, -1, :, None].conj()
        by_root = u @ (slopes * identity + total(delays * turns - derivatives.slopes * lagged, matrices)) @ v
        by_parameter = u @ (total(roots * stretches * turns, matrices) - total(turns, changes)) @ v
        sizes = (np.abs(leading) + np.abs(total(np.abs(turns), np.abs(matrices)))).max(axis=(1, 2))
        return -(by_parameter / by_root)[:, 0, 0], singular[:, -1] / sizes

    def ends_at_fold(self, side: int) -> bool:
        """Whether the state is bounded and its slope is not, at the first (0) or last (-1) node."""
        state, value = self.node_states[[side]], self.nodes[[side]]
        slope = state_rates(self._equations, state, self.parameters(value), (self.index,))[0, :, 0]
        typical = np.abs(self.equilibrium.state) + np.abs(np.median(self.node_states, axis=0))
        steep = np.abs(slope) * (self.allowed[1] - self.allowed[0]) > _STEEP * typical
        return bool(steep.any() and (np.abs(state[0]) <= _STEEP * typical).all())

    def runs_out(self, side: int) -> bool:
        """Whether a population plunges to zero at the first or last node, as x does where τ = τ₀ - xⁿ."""
        state, parameters = self.node_states[[side]], self.parameters(self.nodes[[side]])
        slope = state_rates(self._equations, state, parameters, (self.index,))[..., 0] * (1 if side else -1)
        ways = np.where((state > 0) & (slope < 0), -state / slope, np.inf)
        way, width = ways.min(), np.ptp(self.allowed)
        if not way < width / _STEEP:
            return False
        # Nothing feeds a population that is gone, whatever the delay. Otherwise this is a fold.
        vanishing, inside = ways < width / _STEEP, self.parameters(np.array([np.mean(self.interval)]))
        feeds = self._derivatives.rhs(self._derivatives.at_rest(np.where(vanishing, 0.0, state)), inside)
        if not (feeds[vanishing] == 0).any():
            return False
        imbalance = self._equations.imbalance(state + slope * way / 2, parameters)
        return bool(way < _NO_WAY * width or (np.abs(imbalance) < 100 * _NO_WAY).all())

    def _present(self, block: Ints) -> Bools:
        """Which delays enter this block."""
        return np.asarray(self._sizes[:, :, block][..., block].any(axis=(0, 2, 3)))

    def jacobians(self, values: Floats, states: Floats) -> Floats:
        if not self._moves:
            return np.tile(self._matrices, (len(values), 1, 1, 1))
        return self._derivatives.jacobians(self._derivatives.at_rest(states), self.parameters(values))

    def _balanced(self, values: Floats) -> Floats:
        return self.jacobians(values, self.states(values)) * self._scaling

    def _linear_range(self, up_to: float) -> tuple[float, float]:
        vanishing = (
            -self._derivatives.delays(self.parameters(np.zeros(1)), self.equilibrium.state)[0] / self._slopes
        )
        low = vanishing[self._slopes > 0].max(initial=self.least)
        return float(low) + 0.0, float(vanishing[self._slopes < 0].min(initial=up_to))

    def _sampled_range(self, up_to: float) -> tuple[float, float]:
        values = np.linspace(self.least, up_to, 4 * _NODES + 1)
        delays = self._derivatives.delays(self.parameters(values), self.equilibrium.state)
        if self._delays_follow_state:  # those are judged along the path
            delays[:, self._derivatives.system.varying_slots] = 0
        barred = values[~(np.isfinite(delays) & (delays >= 0)).all(axis=1)]
        home = np.clip(self.home, self.least, up_to)
        low, high = barred[barred < home].max(initial=-1.0), barred[barred >= home].min(initial=np.inf)
        inside = values[(low < values) & (values < high)]
        return float(inside.min(initial=up_to)), float(inside.max(initial=0.0))

    def _path(self) -> tuple[Floats, Floats]:
        """Values across the allowed range and the equilibrium at each, as far as it exists."""
        if not self._moves:
            values = np.linspace(*self.allowed, _NODES + 1)
            return values, self.states(values)
        home = self.home
        entry = float(np.clip(home, *self.allowed))
        state = self.equilibrium.state[None]
        polished, converged = at_rest_nearby(self._equations, state, self._home[None])
        reached, first = self._states_between(home, (polished if converged[0] else state)[0], entry).popitem()
        found = {p: x for end in self.allowed for p, x in self._states_between(entry, first, end).items()}
        if reached != entry or len(found) < 2:
            raise InputError(
                f"This equilibrium cannot be followed from {self.name} = {home:g} into the range asked for: "
                f"it ends at {reached:.10g}. Start from one inside the range, or use continue_equilibrium."
            )
        values = np.array(sorted(found))
        return values, np.array([found[value] for value in values])

    def _states_between(self, start: float, state: Floats, end: float) -> dict[float, Floats]:
        ends, found = self.parameters(np.array([start, end])), {}
        longest = np.clip(np.ptp(self.allowed) / _NODES / (abs(end - start) or 1.0), 1 / _NODES, 1.0)
        written = SteadyEquations(self.equilibrium.model, state, np.empty(0))
        for done, states in steps_towards(self._equations, state[None], ends[:1], ends[1:], longest):
            value = start if done[0] == 0 else float(end - (1 - done[0]) * (end - start))
            if len(self._equations.conserved):  # a total that is kept at one delay need not be at the next
                imbalance = written.imbalance(states, self.parameters(np.array([value])))
                if (np.abs(imbalance) > rounding.IN_PATH).any():
                    break
            if (
                self._delays_follow_state
                and not self._derivatives.reads(self.parameters(np.array([value])), states).is_causal.all()
            ):
                break
            found[value] = states[0]
        return found


def _common_multiples(slopes: Floats) -> Ints | None:
    """The smallest whole numbers in the ratio of the slopes, if all are small and none is negative."""
    if slopes.min() < 0 or slopes.max() <= 0:
        return None
    ratios = [Fraction(slope / slopes.max()).limit_denominator(_LARGEST_MULTIPLE) for slope in slopes]
    largest = math.lcm(*(ratio.denominator for ratio in ratios))
    multiples = np.array([int(ratio * largest) for ratio in ratios])
    exact = np.allclose(multiples * slopes.max(), slopes * largest, rtol=rounding.IN_FORMULA, atol=0)
    return multiples if exact and largest <= _LARGEST_MULTIPLE else None
