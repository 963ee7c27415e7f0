"""The equations of an equilibrium, f(x, ..., x, p) = 0, made regular where a total is conserved."""

import numpy as np

from contin import limits
from contin.arrays import Floats, Ints
from contin.equilibria.conserved import find_laws
from contin.errors import InputError
from contin.model.model import Model, internals
from contin.numerics.linalg import Matrix, Scaled

# An `imbalance` that counts as zero: the rounding of a long formula, at a state that is itself rounded.
BACKWARD_ERROR = 1e-12


class SteadyEquations:
    """Residual and derivatives of the equilibrium equations, batched over leading axes.

    For each conserved total, one redundant equation is replaced by "the total equals that of `state`".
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
        self.conserved = laws.reshape(-1, self.size)
        self.totals = self.conserved @ state
        self.replaced: Ints = (self.conserved != 0).argmax(axis=1)  # the rows are in echelon form

    def residual(self, state: Floats, parameters: Floats) -> Floats:
        values = self.derivatives.rhs(self.derivatives.at_rest(state), parameters)
        if len(self.replaced):
            values[..., self.replaced] = state @ self.conserved.T - self.totals
        return values

    def term_sizes(self, state: Floats, parameters: Floats) -> Floats:
        sizes = self.derivatives.term_sizes(self.derivatives.at_rest(state), parameters)
        sizes[..., self.replaced] = np.abs(state) @ np.abs(self.conserved.T) + np.abs(self.totals)
        return sizes

    def imbalance(self, state: Floats, parameters: Floats) -> Floats:
        """Each residual over its terms: between -1 and 1 in any units, and NaN outside the domain."""
        residual, sizes = self.residual(state, parameters), self.term_sizes(state, parameters)
        return np.where(sizes < np.inf, residual / np.where(sizes > 0, sizes, 1.0), np.nan)

    def jacobian(self, state: Floats, parameters: Floats) -> Matrix:
        """Shape (..., n, n). If the model `is_large`, a scipy sparse array or a list of them."""
        entries = self.derivatives.entries(self.derivatives.at_rest(state), parameters)
        if self.is_large:
            return (
                self._sparse_jacobian(entries)
                if entries.ndim == 1
                else [*map(self._sparse_jacobian, entries)]
            )
        matrix = self.derivatives.dense(entries).sum(axis=-3)
        if len(self.replaced):
            matrix[..., self.replaced, :] = self.conserved
        return matrix

    def parameter_rates(self, state: Floats, parameters: Floats, active: tuple[int, ...]) -> Floats:
        """Shape (..., n, len(active))."""
        rates = self.derivatives.parameter_rates(self.derivatives.at_rest(state), parameters, active)
        rates[..., self.replaced, :] = 0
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

    def _sparse_jacobian(self, entries: Floats) -> Matrix:
        from scipy.sparse import csc_array

        _, rows, columns = self.derivatives.pattern
        kept = ~np.isin(rows, self.replaced)
        laws, members = np.nonzero(self.conserved)
        values = np.concatenate([entries[kept], self.conserved[laws, members]])
        places = np.concatenate([rows[kept], self.replaced[laws]]), np.concatenate([columns[kept], members])
        return csc_array((values, places), shape=(self.size, self.size))
