"""The equilibrium at which an orbit lingers, and its roots nearest to the imaginary axis."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from contin.arrays import Complexes, Floats, Ints
from contin.equilibria.equilibrium import Equilibrium
from contin.equilibria.solve import damped_newton
from contin.equilibria.steady import SteadyEquations
from contin.errors import ConvergenceError
from contin.orbits.collocation.cycle import Cycle
from contin.orbits.orbit import model_of
from contin.roots.find import find_roots
from contin.stability.spectrum import characteristic_matrix

# In units of the oscillation's amplitude: within this distance an orbit is at an equilibrium.
NEAR = 0.1


class Saddle(NamedTuple):
    equilibrium: Equilibrium
    unstable: Complexes  # every such root, rightmost first
    stable: complex  # the rightmost

    @property
    def rate(self) -> float:
        """An orbit that stays for a time T comes within exp(-rate·T)."""
        return float(1 / (1 / self.unstable[-1].real - 1 / self.stable.real))


_known: WeakKeyDictionary[Cycle, Saddle] = WeakKeyDictionary()


def saddle_of(cycle: Cycle) -> Saddle:
    """Raises ConvergenceError if the orbit is near none."""
    if cycle not in _known:
        equilibrium = lingers_at(cycle, np.arange(cycle.mesh.size))
        roots = np.empty(0, complex) if equilibrium is None else roots_of(equilibrium)
        unstable, stable = roots[roots.real > 0], roots[roots.real < 0]
        if equilibrium is None or not (len(unstable) and len(stable)):
            raise ConvergenceError("The orbit passes near no saddle.")
        _known[cycle] = Saddle(equilibrium, unstable, complex(stable[0]))
    return _known[cycle]


def roots_of(equilibrium: Equilibrium) -> Complexes:
    """The unstable ones and a few more, rightmost first, without those of conserved totals."""
    found = find_roots(characteristic_matrix(equilibrium), None, len(equilibrium.conserved))
    if not found.complete:
        raise ConvergenceError("The saddle's roots could not be counted.")
    return np.asarray(found.values[~found.structural])


def lingers_at(cycle: Cycle, points: Ints, within: float = NEAR) -> Equilibrium | None:
    """The equilibrium beside the stillest of these collocation points."""
    family, model, collocation = cycle.family, model_of(cycle), cycle.collocation
    speeds = np.abs(collocation.field / cycle.sizes).max(axis=1)
    unrest = speeds / speeds.max() + (np.ptp(collocation.states, axis=1) / cycle.sizes).max(axis=1)
    stillest = points[unrest[points].argmin()]
    state = collocation.states[stillest, 0]
    found = damped_newton(SteadyEquations(model, state, family.conserved), state)
    if found is None or not distances(cycle, found)[points].min() < within:
        return None
    return Equilibrium(model, found, family.conserved)


def distances(cycle: Cycle, state: Floats) -> Floats:
    """In amplitudes, at each collocation point. Its past counts too: one state may just pass through."""
    return np.asarray(np.abs((cycle.collocation.states - state) / cycle.sizes).max(axis=(1, 2)))
