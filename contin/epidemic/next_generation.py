"""The next-generation matrix F V⁻¹ in numbers: R0, its derivatives, and its values at other parameters."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import symengine as se

from contin.arrays import Bools, Floats, Ints
from contin.closed_forms import rounding
from contin.closed_forms.following import state_rates
from contin.epidemic.disease_free import DiseaseFree, attracts
from contin.epidemic.infection_terms import Split
from contin.equilibria.carry import carry
from contin.equilibria.equilibrium import Equilibrium
from contin.equilibria.scales import state_sizes
from contin.equilibria.space import ParameterSpace
from contin.equilibria.steady import SteadyEquations
from contin.equilibria.zeros import without_noise
from contin.model.calculus import derivative, gradient
from contin.model.derivatives import Compiled
from contin.model.model import Model, internals
from contin.model.notation import Expr
from contin.model.system import state_symbol
from contin.numerics.newton import NewtonControl, newton

# The slopes of a repeated eigenvalue agree to this share if they are one: its eigenvectors lose digits.
_SAME_SLOPE = 1e-6
# Most populations are linear, and solved in one step however far they move. What takes long is carried.
_NEWTON = NewtonControl(tolerance=1e-10, iterations=7, contraction=np.inf)
_NUMBERS_AT_ONCE = 2_000_000  # 16 MB for each stack of Jacobians


@dataclass(frozen=True, eq=False)
class NextGeneration:
    """F and V, with each delayed state at its resting value. Survival factors stay in the coefficients."""

    model: Model
    infected: Sequence[int]
    disease_free: DiseaseFree
    split: Split
    idle: Bools  # the infected states that act on none, such as a latent class that only counts

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_compiled"}

    @cached_property
    def entries(self) -> list[Expr]:
        """Those of F, then those of V, row by row.

        A state with a fixed stay, x' = g(t) - g(t - τ), obeys x = ∫g over the last τ. Its rows follow:
        each term counts -τ times, where τ is its delay, and V gains a 1 for x itself.
        """
        system, _, _ = internals(self.model)

        def slopes(term: Expr, row: int) -> list[Expr]:
            if row not in self.split.fixed_stay:
                return gradient(system.at_rest(term), list(map(state_symbol, self.infected)))
            weights = (
                {state_symbol(i, k): -delay for k, delay in enumerate(system.delays)} for i in self.infected
            )
            return [system.at_rest(derivative(term, weight)) for weight in weights]

        rows = zip(self.infected, self.split.new_infections, self.split.transitions, strict=True)
        new, transitions = [], []
        for row, gains, losses in rows:
            new += slopes(gains, row)
            own = (int(i == row and row in self.split.fixed_stay) for i in self.infected)
            transitions += [entry + one for entry, one in zip(slopes(losses, row), own, strict=True)]
        return new + transitions

    @cached_property
    def _arguments(self) -> list[Expr]:
        system, _, _ = internals(self.model)
        return [*map(state_symbol, range(len(system.states))), *system.parameter_symbols]

    @cached_property
    def _compiled(self) -> Compiled:
        return Compiled(self._arguments, self.entries, optimise=False)

    def matrices(self, states: Floats, parameters: Floats) -> tuple[Floats, Floats]:
        return self._as_pair(self._compiled(states, parameters))

    def _as_pair(self, entries: Floats) -> tuple[Floats, Floats]:
        pair = entries.reshape(*entries.shape[:-1], 2, len(self.infected), len(self.infected)) + 0.0
        return pair[..., 0, :, :], pair[..., 1, :, :]

    def radius(self, states: Floats, parameters: Floats) -> Floats:
        """R0 for a batch; NaN where the infected would not die out even with no new infections."""
        new, transitions = self.matrices(states, parameters)
        usable = np.isfinite((new + transitions).sum(axis=(1, 2)))
        transitions = transitions + np.diag(self.idle)  # any exit serves an idle state
        usable[usable] = np.linalg.eigvals(transitions[usable]).real.min(axis=1) > 0
        usable &= np.isfinite(np.linalg.slogdet(transitions).logabsdet)
        radii = np.full(len(states), np.nan)
        generations = np.linalg.solve(transitions[usable], new[usable])
        radii[usable] = np.abs(np.linalg.eigvals(generations)).max(axis=1)
        return radii

    def at(self, parameters: Floats) -> Floats:
        """R0 at each row of parameters, with the disease-free equilibrium carried there."""
        pieces = 1 + len(parameters) * len(self.model.states) ** 2 // _NUMBERS_AT_ONCE
        return np.concatenate([self._at(piece) for piece in np.array_split(parameters, pieces)])

    def _at(self, parameters: Floats) -> Floats:
        equations, home = self.disease_free.equations(), self.disease_free.state
        typical = state_sizes(equations.derivatives, home, equations.parameters)

        def correction(states: Floats, members: Ints) -> tuple[Floats, Floats]:
            at, sizes = (states, parameters[members]), np.where(home == 0, typical, np.abs(states))
            steps = equations.steps(equations.jacobian(*at), equations.residual(*at), sizes)
            return steps, np.abs(steps / sizes).max(axis=1)

        solved = newton(correction, np.tile(home, (len(parameters), 1)), _NEWTON)
        states = without_noise(equations, solved.points, parameters, typical * (home == 0))
        is_same = solved.converged & (np.abs(states) >= rounding.IN_PATH * home).all(axis=1)
        valid = is_same & self._is_valid(states, parameters)
        if len(rest := np.flatnonzero(~valid & (parameters != equations.parameters).any(axis=1))):
            states[rest], arrived = self._carried(parameters[rest])
            valid[rest] = arrived & self._is_valid(states[rest], parameters[rest])
        return np.where(valid, self.radius(states, parameters), np.nan)

    def _carried(self, parameters: Floats) -> tuple[Floats, Bools]:
        home, model = self.disease_free.state, self.disease_free.defining
        columns = zip(model.parameters, np.vstack([parameters, internals(model)[2]]).T, strict=True)
        box = {name: (values.min(), values.max()) for name, values in columns if np.ptp(values)}
        space = ParameterSpace(Equilibrium(model, home, np.empty((0, len(home)))), box)
        targets = parameters[:, space.active]
        points, arrived = carry(space, np.tile(space.start, (len(targets), 1)), targets)
        return space.states(points), arrived

    def _is_valid(self, states: Floats, parameters: Floats) -> Bools:
        """Whether each is an equilibrium of the model, not negative, and stable if the given one is."""
        equations, home = self.disease_free.equations(), self.disease_free.state
        imbalance = SteadyEquations(self.model, home, np.empty(0)).imbalance(states, parameters)
        valid = ((np.abs(imbalance) <= rounding.IN_PATH) & (states >= -rounding.IN_PATH * home)).all(axis=1)
        if not len(self.disease_free.totals) and attracts(equations, home, equations.parameters):
            valid &= attracts(equations, states, parameters)
        return np.asarray(valid)

    def derivatives(self) -> Floats:
        """dR0/dp = u·(F' - R0 V')v / u·Vv, where u and v are the null vectors of F - R0 V.

        NaN for a parameter that moves two equal eigenvalues differently, or that breaks a conserved total.
        """
        equations, state = self.disease_free.equations(), self.disease_free.state
        parameters, active = equations.parameters, tuple(range(len(equations.parameters)))
        motions = state_rates(equations, state[None], parameters[None], active)[0].T
        direction = {symbol: se.Symbol(f"d{symbol.name}") for symbol in self._arguments}
        changes = [derivative(entry, direction) for entry in self.entries]
        rates = Compiled([*self._arguments, *direction.values()], changes, optimise=False)
        new_rates, transition_rates = self._as_pair(rates(state, parameters, motions, np.eye(len(active))))

        new, transitions = self.matrices(state, parameters)
        inverse = np.linalg.inv(transitions + np.diag(self.idle))
        roots, right = np.linalg.eig(inverse @ new)
        radius = np.abs(roots).max()
        right = right[:, np.abs(roots - radius) <= rounding.IN_PATH * radius]
        left_roots, left = np.linalg.eig((inverse @ new).T)
        left = left[:, np.argsort(np.abs(left_roots - radius))[: right.shape[1]]].T
        if not right.size or not np.linalg.det(left @ right):
            return np.full(len(active), np.nan)
        pushes = left @ inverse @ (new_rates - radius * transition_rates) @ right
        moves = np.linalg.solve(left @ right, pushes)
        slopes = np.trace(moves, axis1=1, axis2=2).real / right.shape[1]
        spread = np.abs(moves - slopes[:, None, None] * np.eye(right.shape[1])).max(axis=(1, 2))
        single = spread <= _SAME_SLOPE * np.abs(slopes)
        if not radius:  # the other zero eigenvalues do not compete: the slope is that of the one that leaves
            single, slopes = np.linalg.matrix_rank(np.nan_to_num(moves)) <= 1, slopes * right.shape[1]
        return np.where(single & self._keeps_totals(motions), slopes + 0.0, np.nan)

    def _keeps_totals(self, motions: Floats) -> Bools:
        _, derivatives, parameters = internals(self.model)
        resting, totals = derivatives.at_rest(self.disease_free.state), self.disease_free.totals
        pushes = derivatives.parameter_rates(resting, parameters, tuple(range(len(parameters))))
        jacobian = derivatives.jacobians(resting, parameters).sum(axis=0)
        sizes = np.abs(totals) @ (np.abs(pushes) + np.abs(jacobian) @ np.abs(motions.T))
        leaks = np.abs(totals @ (pushes + jacobian @ motions.T))
        return np.asarray((leaks <= rounding.IN_PATH * sizes).all(axis=0))
