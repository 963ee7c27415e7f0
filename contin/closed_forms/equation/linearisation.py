"""The linearisation in symbols, split into the factors of its characteristic equation."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import symengine as se

from contin.arrays import Array, Floats
from contin.closed_forms import rounding
from contin.closed_forms.algebra import irreducible_parts, on_its_piece, point_of, unrelated
from contin.equilibria.equilibrium import Equilibrium, jacobian_entries
from contin.model.calculus import term_size
from contin.model.derivatives import Compiled
from contin.model.model import internals

# Every subset of a block up to this size is tried as a total: a thousand sums.
_SUBSETS_TRIED = 10


@dataclass(frozen=True, eq=False)
class LinearSystem:
    """x' = Σ A_k x(t - τ_k). Each array has shape (K, n, n).

    `generic` holds the values at unrelated states and parameters: what cancels there cancels identically.
    """

    entries: Array  # expressions in the parameters and the equilibrium's states
    matrices: Floats
    generic: Floats


def symbolic_system(equilibrium: Equilibrium) -> LinearSystem:
    """With the states that are zero at this equilibrium set to zero, and the pieces that hold there."""
    jacobian_entries(equilibrium)  # refuses a corner
    (system, _, parameters), derivatives = internals(equilibrium.model), equilibrium._linearised()
    point, size = point_of(equilibrium.state, parameters), derivatives.size
    empty = {symbol: se.Integer(0) for symbol in list(point)[:size] if point[symbol] == 0}
    resting = map(system.at_rest, derivatives.symbolic_entries.values())
    listed = [on_its_piece(entry, point).subs(empty) for entry in resting]
    entries = np.full((derivatives.slots, size, size), se.Integer(0), dtype=object)
    entries[derivatives.pattern] = listed
    evaluate = Compiled(list(point), [*listed, *map(term_size, listed)], False)
    values, sizes = np.split(evaluate(np.array([[*point.values()], [*unrelated(point).values()]])), 2, axis=1)
    here, there = derivatives.dense(np.where(np.abs(values) <= rounding.IN_FORMULA * sizes, 0.0, values))
    # The unrelated point may lie outside the domain, or make an exponential underflow.
    return LinearSystem(entries, here, np.where(np.isfinite(there) & (there != 0), there, here))


def linear_factors(whole: LinearSystem) -> list[LinearSystem]:
    """Systems whose characteristic functions multiply to give that of the whole."""
    found = []
    for block in irreducible_parts((np.abs(whole.generic) + np.abs(whole.matrices)).sum(axis=0) > 0):
        part = LinearSystem(*(array[:, block][..., block] for array in vars(whole).values()))
        members = _closed_total(np.concatenate([part.generic, part.matrices]))
        if members is None:
            found.append(part)
        else:
            # With the total in place of its last member, the matrix is block triangular.
            found += linear_factors(LinearSystem(*(_with_total(a, members) for a in vars(part).values())))
    return found


def _closed_total(matrices: Floats) -> list[int] | None:
    """States whose sum N has an equation of its own, such as N' = A - dN, which gives a factor λ + d."""
    size = matrices.shape[-1]
    if size == 1:
        return None
    subsets = np.array(list(product((0, 1), repeat=size)) if size <= _SUBSETS_TRIED else [[1] * size])
    subsets = subsets[subsets.sum(axis=1) > 1]
    sums, sizes = subsets @ matrices, (subsets @ np.abs(matrices)).max(axis=2, keepdims=True)
    rates = sums[:, np.arange(len(subsets)), subsets.argmax(axis=1)][..., None]
    closed = (np.abs(sums - rates * subsets) <= rounding.IN_MATRIX * sizes).all(axis=(0, 2))
    return np.flatnonzero(subsets[closed.argmax()]).tolist() if closed.any() else None


def _with_total(array: Array, members: list[int]) -> Array:
    *others, last = members
    changed = array.copy()
    rate = array[:, members, last].sum(axis=1)
    changed[:, :, others] -= array[:, :, [last]]
    changed[:, last] = 0 * array[:, last]
    changed[:, last, last] = rate
    if array.dtype != object:
        changed[np.abs(changed) <= rounding.IN_FORMULA * np.abs(array).max(axis=1, keepdims=True)] = 0.0
    return changed
