"""The linearisation in one mode, in the form that the engine takes any linearisation."""

from functools import cached_property

import numpy as np

from contin.arrays import Floats, Ints
from contin.model.derivatives import Derivatives
from contin.model.notation import Expr


class ModeDerivatives(Derivatives):
    """Those of `reactions`, with (kπ/length)²·D taken from the diagonal of A_0.

    `mode` is k: one number, or one for each member of a batch. It need not be whole. The right-hand side and
    its higher derivatives stay those of the reactions, and the compiled code is shared with them.
    """

    def __init__(self, reactions: Derivatives, mode: Ints | Floats | float) -> None:
        own = ("pattern", "symbolic_entries")
        vars(self).update({name: value for name, value in vars(reactions).items() if name not in own})
        self.reactions, self.mode = reactions, mode
        self._squares = np.square(mode)[..., None]

    @cached_property
    def pattern(self) -> tuple[Ints, Ints, Ints]:
        slots, rows, columns = self.reactions.pattern
        added = np.setdiff1d(np.arange(self.size), rows[(slots == 0) & (rows == columns)])
        return np.append(slots, 0 * added), np.append(rows, added), np.append(columns, added)

    @cached_property
    def symbolic_entries(self) -> dict[tuple[int, int, int], Expr]:
        """For one whole mode."""
        entries = dict(self.reactions.symbolic_entries)
        for index, decay in enumerate(self._system.diffusive_decays):
            entries[0, index, index] = entries.get((0, index, index), 0) - int(self._squares.item()) * decay
        return entries

    def are_only_in_reads(self, active: tuple[int, ...]) -> bool:
        symbols = {self._system.parameter_symbols[index] for index in active}
        is_in_space = any(symbols & decay.free_symbols for decay in self._system.diffusive_decays)
        return self.reactions.are_only_in_reads(active) and not is_in_space

    def decays(self, parameters: Floats) -> Floats:
        """How fast diffusion alone damps this mode of each state, shape (..., n)."""
        decays = self._of_parameters("decays", lambda: self._system.diffusive_decays)(parameters)
        return np.asarray(self._squares * decays)

    def entries(self, states: Floats, parameters: Floats) -> Floats:
        return self._damped(self.reactions.entries(states, parameters), self.decays(parameters))

    def entry_rates(
        self, states: Floats, parameters: Floats, state_rates: Floats, active: tuple[int, ...], rates: Floats
    ) -> Floats:
        function = self._of_parameters(
            ("decay rates", active), lambda: self._rates(self._system.diffusive_decays, active)
        )
        slopes = function(parameters).reshape(*parameters.shape[:-1], self.size, len(active))
        changes = self.reactions.entry_rates(states, parameters, state_rates, active, rates)
        return self._damped(changes, self._squares * (slopes * rates[..., None, :]).sum(axis=-1))

    def _damped(self, entries: Floats, decays: Floats) -> Floats:
        slots, rows, columns = self.pattern
        damped = np.zeros((*np.broadcast_shapes(entries.shape[:-1], decays.shape[:-1]), len(slots)))
        damped[..., : entries.shape[-1]] = entries
        diagonal = np.flatnonzero((slots == 0) & (rows == columns))
        damped[..., diagonal] -= decays[..., rows[diagonal]]
        return damped
