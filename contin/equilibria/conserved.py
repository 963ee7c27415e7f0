"""Conserved totals, such as S + I + R. A *law* is a row c with c·f(x, ..., x) = 0 for every x."""

import numpy as np

from contin import limits
from contin.arrays import Bools, Floats, Ints
from contin.equilibria.natural import natural_sizes
from contin.equilibria.scales import group_sums, state_sizes
from contin.model.derivatives import Derivatives
from contin.numerics.linalg import EPSILON, solve

_SAMPLES = 6  # points at which a law must hold; a false one fails at almost any
# A singular value below this marks a candidate law. Rounding leaves a true one near 1e-16.
_CANDIDATE = 1e-10
# A law must then cancel the equations to this, for each state: the rounding of a long formula.
_CANCELLED = 100 * EPSILON
# The weights of a law come from an SVD, and are good to this at worst.
_WEIGHTS = 1e-9


def find_laws(derivatives: Derivatives, state: Floats, parameters: Floats) -> Floats:
    """The laws (L, n) in reduced echelon form, from the equations at points around `state`.

    A state of the wrong size hides some terms beside others, and the rest may cancel. So a law is tried again
    where all terms count.
    """
    laws = _laws_around(derivatives, state, parameters)
    if not len(laws):
        return laws
    natural = np.where(state < 0, -1, 1) * natural_sizes(derivatives, parameters)
    uneven = natural * np.random.default_rng(0).uniform(0.3, 1.7, (2, len(state)))
    if are_broken(derivatives, laws, derivatives.entries(derivatives.at_rest(uneven), parameters)):
        return _laws_around(derivatives, natural, parameters)
    return laws


def _laws_around(derivatives: Derivatives, state: Floats, parameters: Floats) -> Floats:
    size, none = len(state), np.empty((0, len(state)))
    typical = np.where(state != 0, state, state_sizes(derivatives, state, parameters))
    points = derivatives.at_rest(typical * np.random.default_rng(0).uniform(0.3, 1.7, (4 * _SAMPLES, size)))
    rates, sizes = derivatives.rhs(points, parameters), derivatives.term_sizes(points, parameters)
    usable = np.flatnonzero(np.isfinite(rates + sizes).all(axis=1))[:_SAMPLES]
    if len(usable) < 2:
        return none
    rates, sizes, entries = rates[usable], sizes[usable], derivatives.entries(points[usable[:2]], parameters)
    weights = 1 / np.where(sizes.any(axis=0), sizes.max(axis=0), 1.0)
    entries = derivatives.without_slopes(entries)
    if size > limits.DENSE_STATES:  # a regular Jacobian spares the dense work
        probe = solve(sum(derivatives.sparse(entries[0])), points[usable[1], 0] / typical / weights) / typical
        if np.abs(probe).max() < 1 / _CANDIDATE:
            return none
    # Each column counts by its own size, so that a tiny state's terms are not lost beside the others.
    _, rows, columns = derivatives.pattern
    slopes = group_sums(weights[rows] * np.abs(entries).max(axis=0), columns, size)
    jacobians = derivatives.dense(entries).sum(axis=1) / np.where(slopes > 0, slopes, 1.0)
    samples = weights[:, None] * np.hstack([rates.T, *jacobians])
    if not np.isfinite(samples).all():
        return none
    laws = _annulling(samples, weights)
    holds = (np.abs(rates @ laws.T) <= _CANCELLED * size * (sizes @ np.abs(laws.T))).all(axis=0)
    return np.asarray(laws[holds])


def laws_among(gains: Floats, sizes: Floats) -> Floats:
    """The laws that annul every row of `gains` (M, n), which are quadratures of terms of `sizes`."""
    weights = 1 / np.where(sizes.any(axis=0), sizes.max(axis=0), 1.0)
    heights = (weights * sizes).max(axis=1)
    laws = _annulling((weights * gains / np.where(heights > 0, heights, 1.0)[:, None]).T, weights, _WEIGHTS)
    return np.asarray(laws[(np.abs(gains @ laws.T) <= _CANDIDATE * (sizes @ np.abs(laws.T))).all(axis=0)])


def _annulling(samples: Floats, weights: Floats, noise: float = 0.0) -> Floats:
    """The laws that annul the columns of `samples`, whose rows were multiplied by the weights."""
    vectors, values, _ = np.linalg.svd(samples, full_matrices=False)
    laws = _echelon(vectors[:, values < _CANDIDATE].T, noise) * weights
    laws /= laws[np.arange(len(laws)), (laws != 0).argmax(axis=1)][:, None]
    return np.where(np.abs(laws - laws.round()) < _WEIGHTS * np.abs(laws), laws.round(), laws)


def are_broken(derivatives: Derivatives, laws: Floats, entries: Floats) -> bool:
    """Whether a law fails to annul the Jacobian at any of these `Derivatives.entries` (..., E)."""
    return bool(
        _are_left(derivatives, laws, derivatives.without_slopes(entries), derivatives.pattern[2]).any()
    )


def are_in_transit(derivatives: Derivatives, laws: Floats, entries: Floats) -> bool:
    """Whether a total balances only at rest, as S + I does when S gains γI(t - τ) and I loses γI."""
    slots, _, columns = derivatives.pattern
    left = _are_left(derivatives, laws, entries, slots * derivatives.size + columns)
    return bool(left[..., derivatives.size :].any())


def _are_left(derivatives: Derivatives, laws: Floats, entries: Floats, groups: Ints) -> Bools:
    """For each law and group of entries, whether their weighted sum is more than rounding."""
    flows = laws[:, derivatives.pattern[1]] * entries[..., None, :]
    sums, sizes = group_sums(np.array([flows, np.abs(flows)]), groups, int(groups.max(initial=0)) + 1)
    return np.asarray(np.abs(sums) > _WEIGHTS * sizes)


def _echelon(rows: Floats, noise: float = 0.0) -> Floats:
    """Reduced row echelon form of orthonormal rows. What is a few hundred roundings or less becomes zero."""
    rows, done = rows.copy(), 0
    for column in range(rows.shape[1]):
        if done == len(rows):
            break
        best = done + int(np.abs(rows[done:, column]).argmax())
        if abs(rows[best, column]) < 1e-13 + noise:
            rows[done:, column] = 0
            continue
        rows[[done, best]] = rows[[best, done]]
        pivot = rows[done] / rows[done, column]
        rows -= np.outer(rows[:, column], pivot)
        rows[done] = pivot
        done += 1
    return np.where(np.abs(rows) < (1e-14 + noise) * np.abs(rows).max(axis=1, keepdims=True), 0.0, rows)
