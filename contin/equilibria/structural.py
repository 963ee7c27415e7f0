"""How many characteristic roots are zero at every value of the parameters, and so say nothing of stability.

Each conserved total gives one. So does each direction in which the equilibria form a line at fixed totals, as
the disease-free states of an SIR model without births do: any share of the population may be immune.
"""

from contextlib import suppress
from functools import lru_cache

import numpy as np

from contin.arrays import Floats
from contin.equilibria.equilibrium import Equilibrium
from contin.equilibria.scales import state_sizes
from contin.equilibria.solve import damped_newton
from contin.equilibria.steady import SteadyEquations
from contin.errors import InputError

# A singular value of the scaled Jacobian below this is rounding, at an equilibrium that is itself rounded.
_SINGULAR = 1e-10
# A line must reach this share of the states' sizes, where even a fifth-order term is above rounding, and
# Newton's method may take back only this share of the way.
_ALONG, _TAKEN_BACK = 0.05, 0.2
# It must outlast changes of the parameters by about this share, which part two strains that tie.
_CHANGE = 1e-3


def structural_zeros(equilibrium: Equilibrium) -> int:
    return len(equilibrium.conserved) + free_directions(equilibrium) if equilibrium._keeps_totals else 0


@lru_cache(maxsize=32)  # every analysis of one equilibrium asks
@np.errstate(all="ignore")
def free_directions(equilibrium: Equilibrium) -> int:
    """The dimension of the continuum that it lies on, at fixed totals. Large models are not examined."""
    model, state = equilibrium.model, equilibrium.state
    equations = SteadyEquations(model, state, equilibrium.conserved)
    if equations.is_large:
        return 0
    sizes = state_sizes(equations.derivatives, state, equations.parameters)
    if not len(directions := _null_vectors(equations, state, sizes)):
        return 0
    factors = 1 + _CHANGE * np.random.default_rng(0).uniform(0.5, 1.5, len(equations.parameters))
    changed = dict(zip(model.parameters, (factors * equations.parameters).tolist(), strict=True))
    # A tie that makes a total, as births equal to deaths do, is not to be parted.
    with suppress(InputError):
        moved = equations.at(model.with_parameters(**changed))
        if len(SteadyEquations(model.with_parameters(**changed), state).conserved) >= len(moved.conserved):
            equations = moved
    for direction in directions:
        inward = direction if direction[state == 0].sum() >= 0 else -direction
        found = damped_newton(equations, state + _ALONG * sizes * inward)
        if found is None or abs((found - state) / sizes @ inward / _ALONG - 1) > _TAKEN_BACK:
            return 0
        if len(_null_vectors(equations, found, sizes)) != len(directions):  # two lines cross at the start
            return 0
    return len(directions)


def _null_vectors(equations: SteadyEquations, state: Floats, sizes: Floats) -> Floats:
    """Of the Jacobian, as rows, in states divided by their sizes."""
    matrix = equations.jacobian(state, equations.parameters) * sizes
    terms = equations.term_sizes(sizes, equations.parameters)
    heights = np.fmax(np.abs(matrix).max(axis=1), np.where(np.isfinite(terms), terms, 0.0))
    matrix /= np.where(heights > 0, heights, 1.0)[:, None]
    if not np.isfinite(matrix).all():
        return np.empty((0, len(state)))
    _, values, vectors = np.linalg.svd(matrix)
    return np.asarray(vectors[values < _SINGULAR])
