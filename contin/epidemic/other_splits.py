"""The values that R0 takes when other terms count as new infections. All of them pass 1 together."""

from itertools import chain, combinations, islice

import numpy as np

from contin.arrays import Floats
from contin.closed_forms import rounding
from contin.epidemic.infection_terms import linear_terms
from contin.epidemic.reproduction import ReproductionNumber

# Every split of up to twelve terms. With more, those with the fewest terms in F come first, as in papers.
_MOST_SPLITS, _MOST_INFECTED = 4096, 20


@np.errstate(all="ignore")
def values_by_other_splits(found: ReproductionNumber) -> Floats:
    """The spectral radius of F V⁻¹ for each split of the terms with F ≥ 0 and V a regular M-matrix."""
    model, size = found.equilibrium.model, len(found.infected)
    if size > _MOST_INFECTED:
        return np.empty(0)
    terms = linear_terms(model, list(map(model.state_index, found.infected)), found.equilibrium.state)
    if not (len(terms) and np.isfinite(terms).all()):
        return np.empty(0)
    subsets = chain.from_iterable(combinations(terms, count) for count in range(1, len(terms) + 1))
    new = np.array([sum(subset) for subset in islice(subsets, _MOST_SPLITS)])
    transitions, noise = new - terms.sum(axis=0), rounding.IN_SOLUTION * np.abs(terms).sum(axis=0)
    is_valid = ((new >= -noise) & (transitions * (1 - np.eye(size)) <= noise)).all(axis=(1, 2))
    is_valid &= np.linalg.eigvals(transitions).real.min(axis=1) > noise.diagonal().min()
    is_valid &= np.isfinite(np.linalg.slogdet(transitions).logabsdet)
    generations = np.linalg.solve(transitions[is_valid], new[is_valid])
    radii = np.abs(np.linalg.eigvals(generations)).max(axis=1)
    return np.unique(radii[radii > 0])
