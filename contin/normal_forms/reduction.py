"""The equilibrium equations near a fold or branch point, reduced to one equation g(z, θ) = 0.

This is the Lyapunov-Schmidt reduction (Golubitsky and Schaeffer, Singularities and Groups in Bifurcation
Theory I, 1985), to second order. z runs along the Jacobian's null vector and θ are all the parameters.
"""

from functools import cached_property

import numpy as np
import symengine as se

from contin.arrays import Floats
from contin.equilibria.natural import natural_sizes
from contin.equilibria.steady import SteadyEquations
from contin.linear.eigenpairs import eigenpair
from contin.model.calculus import derivative
from contin.model.derivatives import Compiled
from contin.model.model import internals
from contin.model.system import state_symbol
from contin.normal_forms.points import ZeroRootPoint
from contin.numerics.linalg import diagonal_like, solve

# A branch point is located to well within this part of its state and parameter.
_LOCATED = 1e-6
# What rounding leaves in a component of the left null vector that should be zero.
_NOISE = 1e-14


class Reduction:
    def __init__(self, point: ZeroRootPoint) -> None:
        self._model, self._state = point.equilibrium.model, point.equilibrium.state
        self._own = self._model.parameter_index(point.parameter)
        self._equations = equations = SteadyEquations(self._model, self._state, point.equilibrium.conserved)
        parameters = equations.parameters
        self._jacobian = equations.jacobian(self._state, parameters)
        self._rates = equations.parameter_rates(self._state, parameters, tuple(range(len(parameters))))
        left, self._right = eigenpair(self._jacobian, diagonal_like(self._jacobian, np.ones(equations.size)))
        self._left = left / np.abs(left).max()
        self.unfolding: Floats = self._left @ self._rates  # ∂g/∂θ

    def slopes(self) -> Floats:
        """How a branch point, where g = g_z = g_p = 0, moves in p with each θ. NaN if it does not persist."""
        by_z, by_p = self._hessian
        moves = solve(self._hessian[:, [0, 1 + self._own]], self._hessian[:, 1:])
        equations = self._equations
        # A state that vanishes here is only nearly zero, so its own value is no measure of it.
        sizes = np.maximum(np.abs(self._state), natural_sizes(equations.derivatives, equations.parameters))
        value, size = equations.parameters[self._own], 1 / np.abs(self._right / sizes).max()
        rows = equations.term_sizes(sizes, equations.parameters) + abs(self._jacobian) @ sizes
        noise = _NOISE * np.abs(self._left * rows).max() * np.abs(self._rates / rows[:, None]).max(axis=0)
        terms = np.abs(by_z[1:]) * size + np.abs(by_p[1:] * value) + np.abs(self._left) @ np.abs(self._rates)
        persists = np.abs(self.unfolding) <= _LOCATED * terms + noise
        persists[self._own] = True
        return np.where(persists, -moves[1], np.nan)

    def tangents(self) -> list[Floats]:
        """(dx, dp) of the two branches through a branch point, from g_zz z² + 2 g_zp zp + g_pp p² = 0."""
        (zz, zp), (_, pp) = self._hessian[:, [0, 1 + self._own]]
        if not zp**2 - zz * pp > 0:
            return []
        larger = -(zp + np.copysign(np.sqrt(zp**2 - zz * pp), zp))  # this form has no cancellation
        return [
            np.append(z * self._right + p * self._directions[1 + self._own, : len(self._state)], p)
            for z, p in ((larger, zz), (pp, larger))
        ]

    @cached_property
    def _directions(self) -> Floats:
        """Rows (dx, dθ) in which the other n - 1 equations stay solved: that of z, then that of each θ."""
        size, count = self._rates.shape
        # The equation and state that weigh most in the null vectors give way to "that state stays".
        kept = (np.arange(size) != np.abs(self._left * self._right).argmax()).astype(float)
        pinned = diagonal_like(self._jacobian, kept) @ self._jacobian + diagonal_like(
            self._jacobian, 1 - kept
        )
        motion = -solve(pinned, kept[:, None] * self._rates)
        return np.block([[self._right, np.zeros(count)], [motion.T, np.eye(count)]])

    @cached_property
    def _hessian(self) -> Floats:
        """The second derivatives of g: rows z and p, columns z and each θ."""
        system = internals(self._model)[0]
        symbols = [*map(state_symbol, range(len(self._state))), *system.parameter_symbols]
        first, second = ({symbol: se.Symbol(f"{tag}{symbol}") for symbol in symbols} for tag in "uv")
        at_rest = map(system.at_rest, self._equations.derivatives.equations)
        forms = [derivative(derivative(expr, first), second) for expr in at_rest]
        form = Compiled([*symbols, *first.values(), *second.values()], forms, optimise=False)
        rows = self._directions[[0, 1 + self._own], None]
        values = form(self._state, self._equations.parameters, rows, self._directions[None])
        values[..., self._equations.replaced] = 0
        return np.asarray(values @ self._left)
