"""A constant state as the closed forms see it in one mode."""

from dataclasses import dataclass

from contin.diffusion.modes.derivatives import ModeDerivatives
from contin.equilibria.equilibrium import Equilibrium
from contin.model.derivatives import Derivatives
from contin.model.model import internals


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ModalEquilibrium(Equilibrium):
    """A constant state, linearised for disturbances of the shape cos(kπx/length) with k = `mode`."""

    mode: int

    def _linearised(self) -> Derivatives:
        reactions = internals(self.model)[1]
        return ModeDerivatives(reactions, self.mode) if self.mode else reactions

    @property
    def _keeps_totals(self) -> bool:
        return not self.mode


def in_mode(equilibrium: Equilibrium, mode: int) -> ModalEquilibrium:
    return ModalEquilibrium(equilibrium.model, equilibrium.state, equilibrium.conserved, mode=mode)


def in_all_modes(equilibrium: Equilibrium) -> Equilibrium:
    if not isinstance(equilibrium, ModalEquilibrium):
        return equilibrium
    return Equilibrium(equilibrium.model, equilibrium.state, equilibrium.conserved)
