"""The equations of an equilibrium, f(x, ..., x, p) = 0, made regular where a total is conserved."""

from typing import Any

import numpy as np

from contin import limits
from contin.arrays import Array, Floats, Ints
from contin.errors import InputError
from contin.model.model import Model, internals

_SAMPLES = 6
# A singular value below this marks a candidate law. It must then cancel the equations to rounding.
_CANDIDATE, _CANCELLED = 1e-10, 2e-14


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
        self._hold(np.empty((0, self.size)), state)
        self._hold(self._laws(state) if conserved is None else conserved.reshape(-1, self.size), state)

    def _hold(self, conserved: Floats, state: Floats) -> None:
        self.conserved, self.totals = conserved, conserved @ state
        self.replaced: Ints = (conserved != 0).argmax(axis=1)  # the rows are in echelon form

    def residual(self, state: Floats, parameters: Floats) -> Floats:
        values = self.derivatives.rhs(self.derivatives.at_rest(state), parameters)
        if len(self.replaced):
            values[..., self.replaced] = state @ self.conserved.T - self.totals
        return values

    def term_sizes(self, state: Floats, parameters: Floats) -> Floats:
        sizes = self.derivatives.term_sizes(self.derivatives.at_rest(state), parameters)
        sizes[..., self.replaced] = np.abs(state) @ np.abs(self.conserved.T) + np.abs(self.totals)
        return sizes

    def jacobian(self, state: Floats, parameters: Floats) -> Any:
        """Shape (..., n, n); a scipy sparse array, for one point only, if the model `is_large`."""
        entries = self.derivatives.entries(self.derivatives.at_rest(state), parameters)
        if self.is_large:
            return self._sparse_jacobian(entries)
        matrix = self.derivatives.dense(entries).sum(axis=-3)
        if len(self.replaced):
            matrix[..., self.replaced, :] = self.conserved
        return matrix

    def parameter_rates(self, state: Floats, parameters: Floats, active: tuple[int, ...]) -> Floats:
        """Shape (..., n, len(active))."""
        rates = self.derivatives.parameter_rates(self.derivatives.at_rest(state), parameters, active)
        rates[..., self.replaced, :] = 0
        return rates

    def _sparse_jacobian(self, entries: Floats) -> Any:
        from scipy.sparse import csc_array

        _, rows, columns = self.derivatives.pattern
        kept = ~np.isin(rows, self.replaced)
        laws, members = np.nonzero(self.conserved)
        values = np.concatenate([entries[kept], self.conserved[laws, members]])
        places = np.concatenate([rows[kept], self.replaced[laws]]), np.concatenate([columns[kept], members])
        return csc_array((values, places), shape=(self.size, self.size))

    def _laws(self, state: Floats) -> Floats:
        """Rows c, in echelon form, with c·f(x, ..., x) = 0 for every x."""
        none = np.empty((0, self.size))
        typical = np.where(state != 0, state, np.abs(state).max() or 1.0)
        points = typical * np.random.default_rng(0).uniform(0.3, 1.7, (4 * _SAMPLES, self.size))
        rates, sizes = self.residual(points, self.parameters), self.term_sizes(points, self.parameters)
        usable = np.flatnonzero(np.isfinite(rates + sizes).all(axis=1))[:_SAMPLES]
        if len(usable) < 2:
            return none
        points, rates, sizes = points[usable], rates[usable], sizes[usable]
        weights = 1 / np.where(sizes.any(axis=0), sizes.max(axis=0), 1.0)
        jacobians = [self.jacobian(point, self.parameters) for point in points[:2]]
        if self.is_large:
            probe = solve(jacobians[0], 1 / weights * points[1] / typical) / typical
            if np.abs(probe).max() < 1 / _CANDIDATE:
                return none
            jacobians = [jacobian.toarray() for jacobian in jacobians]
        # Each column counts by its own size, so that a tiny state's terms are not lost beside the others.
        _, rows, columns = self.derivatives.pattern
        entries = self.derivatives.entries(self.derivatives.at_rest(points[:2]), self.parameters)
        slopes = np.bincount(columns, weights[rows] * np.abs(entries).max(axis=0), self.size)
        slopes = np.where(slopes > 0, slopes, 1.0)
        samples = weights[:, None] * np.hstack([rates.T, *(jacobian / slopes for jacobian in jacobians)])
        if not np.isfinite(samples).all():
            return none
        vectors, values, _ = np.linalg.svd(samples, full_matrices=False)
        laws = _echelon(vectors[:, values < _CANDIDATE].T) * weights
        laws /= laws[np.arange(len(laws)), (laws != 0).argmax(axis=1)][:, None]
        laws = np.where(np.abs(laws - laws.round()) < 1e-9 * np.abs(laws), laws.round(), laws)
        holds = (np.abs(rates @ laws.T) <= _CANCELLED * self.size * (sizes @ np.abs(laws.T))).all(axis=0)
        return np.asarray(laws[holds])


def _echelon(rows: Floats) -> Floats:
    """Reduced row echelon form of orthonormal rows, with rounding noise set to zero."""
    rows, done = rows.copy(), 0
    for column in range(rows.shape[1]):
        if done == len(rows):
            break
        best = done + int(np.abs(rows[done:, column]).argmax())
        if abs(rows[best, column]) < 1e-13:
            rows[done:, column] = 0
            continue
        rows[[done, best]] = rows[[best, done]]
        pivot = rows[done] / rows[done, column]
        rows -= np.outer(rows[:, column], pivot)
        rows[done] = pivot
        done += 1
    return np.where(np.abs(rows) < 1e-14 * np.abs(rows).max(axis=1, keepdims=True), 0.0, rows)


def solve(matrix: Any, right: Array) -> Array:
    """Solve a dense or sparse system. A singular one gives NaN, which callers treat as a failed step."""
    try:
        if isinstance(matrix, np.ndarray):
            return np.linalg.solve(matrix, right)
        from scipy.sparse.linalg import splu

        return np.asarray(splu(matrix.tocsc()).solve(right))
    except (np.linalg.LinAlgError, RuntimeError):
        return np.full_like(right, np.nan)
