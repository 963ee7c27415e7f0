"""The dispersion relation: how fast each mode of a constant state grows."""

from dataclasses import dataclass

import numpy as np

from contin.arrays import Complexes, Floats
from contin.diffusion.modes.derivatives import ModeDerivatives
from contin.diffusion.modes.tail import Tail, examined
from contin.equilibria.equilibrium import Equilibrium, jacobian_entries
from contin.linear.linearisation import Linearisation
from contin.model.model import internals
from contin.roots.sweep import rightmost_roots

_FEWEST_MODES, _SAMPLES = 5, 300


@dataclass(frozen=True, eq=False)
class Dispersion:
    """The rightmost root at `modes` k, whole and between; NaN where it could not be established."""

    modes: Floats
    roots: Complexes

    @property
    def whole(self) -> "Dispersion":
        is_whole = self.modes % 1 == 0
        return Dispersion(self.modes[is_whole], self.roots[is_whole])


def dispersion_of(equilibrium: Equilibrium, highest: int | None = None) -> Dispersion:
    """By default a little past the last mode that may be unstable."""
    jacobian_entries(equilibrium)  # refuses a corner
    _, reactions, parameters = internals(equilibrium.model)
    with np.errstate(all="ignore"):
        if highest is None:
            bound = examined(Tail(reactions, equilibrium.state[None], parameters[None]).highest_modes())
            highest = max(int(bound[0]) + 1, _FEWEST_MODES)
        between = max(_SAMPLES // highest, 1)
        modes = np.arange(highest * between + 1) / between
        states, values = (np.tile(each, (len(modes), 1)) for each in (equilibrium.state, parameters))
        found = rightmost_roots(Linearisation(ModeDerivatives(reactions, modes), states, values).delta)
    roots = found.roots[:, 0].real + 1j * np.abs(found.roots[:, 0].imag)
    return Dispersion(modes, np.where(found.complete, roots, np.nan))
