"""The equations of an equilibrium, f(x, ..., x, p) = 0, made regular where a total is conserved."""

import copy
from typing import Self

import numpy as np

from contin import limits
from contin.arrays import Floats
from contin.equilibria.conserved import find_laws
from contin.equilibria.totals import Totals
from contin.errors import InputError
from contin.model.model import Model, internals
from contin.numerics.linalg import Matrix, Scaled

# An `imbalance` that counts as zero: the rounding of a long formula, at a state that is itself rounded.
BACKWARD_ERROR = 1e-12


class SteadyEquations:
    """Residual and derivatives of the equilibrium equations, batched over leading axes.

    For each conserved total, one redundant equation is replaced by "the total equals that of `state`",
    which counts those in transit.
    """

    def __init__(self, model: Model, state: Floats, conserved: Floats | None = None) -> None:
        system, self.derivatives, self.parameters = internals(model)
        if not system.is_autonomous:
            raise InputError(
                "The equations depend explicitly on time t, so they have no equilibrium whose stability "
                "could be analysed. Replace the time-dependent term by a parameter, or use simulate."
            )
        self.size = len(state)
        self.is_large = self.size > limits.DENSE_STATES
        laws = find_laws(self.derivatives, state, self.parameters) if conserved is None else conserved
        self.totals = Totals(model, laws, state)
        self.conserved, self.replaced = self.totals.laws, self.totals.replaced
        self.held = self.totals.held_at(self.totals.at_rest(state))

    def holding(self, values: Floats) -> Self:
        """The equations for other values of the totals."""
        other = copy.copy(self)
        other.held = self.totals.held_at(values)
        return other

    def at(self, model: Model) -> Self:
        """The equations at the parameters of another copy of the model."""
        other = copy.copy(self)
        other.parameters = internals(model)[2]
        return other

    def ignore(self, active: tuple[int, ...], state: Floats) -> bool:
        """Whether these parameters are delays that move neither this equilibrium nor its matrices A_k."""
        is_delays = self.derivatives.are_only_in_reads(active)
        if not is_delays or self.held.extra is None:
            return is_delays
        parameters = np.tile(self.parameters, (3, 1))
        parameters[:, active] += np.outer([0, 0.37, 1.91], np.abs(self.parameters[list(active)]) + 1)
        residuals = self.held.residual(self.derivatives.at_rest(state), parameters)
        return bool((residuals == residuals[0]).all())

    def residual(self, state: Floats, parameters: Floats) -> Floats:
        states = self.derivatives.at_rest(state)
        values = self.derivatives.rhs(states, parameters)
        if len(self.replaced):
            values[..., self.replaced] = self.held.residual(states, parameters)
        return values

    def term_sizes(self, state: Floats, parameters: Floats) -> Floats:
        states = self.derivatives.at_rest(state)
        sizes = self.derivatives.term_sizes(states, parameters)
        if len(self.replaced):
            sizes[..., self.replaced] = self.held.term_sizes(states, parameters)
        return sizes

    def imbalance(self, state: Floats, parameters: Floats) -> Floats:
        """Each residual over its terms: between -1 and 1 in any units, and NaN outside the domain."""
        residual, sizes = self.residual(state, parameters), self.term_sizes(state, parameters)
        return np.where(sizes < np.inf, residual / np.where(sizes > 0, sizes, 1.0), np.nan)

    def jacobian(self, state: Floats, parameters: Floats) -> Matrix:
        """Shape (..., n, n). If the model `is_large`, a scipy sparse array or a list of them."""
        states = self.derivatives.at_rest(state)
        entries = self.derivatives.without_slopes(self.derivatives.entries(states, parameters))
        slopes = self.held.slopes(states, parameters)
        if self.is_large and entries.ndim == 1:
            return self._sparse_jacobian(entries, slopes)
        if self.is_large:
            each = np.broadcast_to(slopes, (len(entries), *self.conserved.shape))
            return [*map(self._sparse_jacobian, entries, each)]
        matrix = self.derivatives.dense(entries).sum(axis=-3)
        if len(self.replaced):
            matrix[..., self.replaced, :] = slopes
        return matrix

    def parameter_rates(self, state: Floats, parameters: Floats, active: tuple[int, ...]) -> Floats:
        """Shape (..., n, len(active))."""
        states = self.derivatives.at_rest(state)
        rates = self.derivatives.parameter_rates(states, parameters, active)
        rates[..., self.replaced, :] = self.held.parameter_rates(states, parameters, active)
        return rates

    @staticmethod
    def steps(jacobian: Matrix, right: Floats, sizes: Floats) -> Floats:
        """J⁻¹·right, which is zero where `right` is, even if J is singular."""
        moves = right.any(axis=-1, keepdims=True)
        return np.where(moves, Scaled(jacobian, sizes).solve(right), 0.0) if moves.any() else right

    def identity(self, batch: tuple[int, ...], columns: int) -> Matrix:
        """Ones on the diagonal, stored as the Jacobian is. `batch` is () for a large model."""
        if not self.is_large:
            return np.zeros((*batch, 1, 1)) + np.eye(self.size, columns)
        from scipy.sparse import eye_array

        return eye_array(self.size, columns, format="csr")

    def _sparse_jacobian(self, entries: Floats, slopes: Floats) -> Matrix:
        from scipy.sparse import csc_array

        _, rows, columns = self.derivatives.pattern
        kept = ~np.isin(rows, self.replaced)
        laws, members = np.nonzero(slopes)
        values = np.concatenate([entries[kept], slopes[laws, members]])
        places = np.concatenate([rows[kept], self.replaced[laws]]), np.concatenate([columns[kept], members])
        return csc_array((values, places), shape=(self.size, self.size))
