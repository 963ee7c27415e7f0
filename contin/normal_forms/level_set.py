"""The linearisation at a bifurcation, restricted to the level set of its conserved totals."""

import numpy as np

from contin.arrays import Floats
from contin.linear.linearisation import Linearisation
from contin.model.caputo import CaputoReads
from contin.model.derivatives import Derivatives
from contin.model.reads import PointDelays
from contin.numerics.linalg import Matrix, generic_vectors


class LevelSet(Linearisation):
    """Each row of `conserved` is a total that the equations leave free, as in `Equilibrium.conserved`.

    `nudge` (...) changes every state, read and entry by up to that part of itself, as rounding would.
    """

    def __init__(
        self,
        derivatives: Derivatives,
        state: Floats,
        parameters: Floats,
        conserved: Floats | None = None,
        nudge: Floats | None = None,
    ) -> None:
        def nudged(values: Floats) -> Floats:
            if nudge is None:
                return values
            return values * (1 + nudge[..., None] * generic_vectors(values.shape[-1], 1)[:, 0])

        super().__init__(derivatives, nudged(state), parameters)
        self.entries, self.reads = nudged(self.entries), self.reads.with_values(nudged(self.reads.values))
        if isinstance(self.reads, CaputoReads):  # at a zero root, λ^α takes the place of λ, and outweighs λτ
            self.reads = PointDelays(np.zeros_like(self.reads.lags))
        size = derivatives.size
        self.laws = np.empty((0, size)) if conserved is None else conserved.reshape(-1, size)
        self.replaced = (self.laws != 0).argmax(axis=1)

    def at_zero(self, order: int = 0) -> Matrix:
        """Δ(0), or a derivative of it, with the structural zero roots divided out.

        For each law c one row becomes c·Δ(λ)/λ. At λ = 0 that is c·(I + Σ τ_k A_k): the linear part of
        the total, together with what is in transit through the delays.
        """
        matrix = self.delta.matrix(0.0, order)
        if not len(self.laws):
            return matrix
        matrix = matrix.tolil() if self.is_sparse else matrix
        rows = self.laws @ self.delta.matrix(0.0, order + 1) / (order + 1)
        matrix[(self.replaced,) if self.is_sparse else (..., self.replaced, slice(None))] = rows
        return matrix.tocsc() if self.is_sparse else matrix

    def typical_rate(self) -> Floats:
        """Whatever the units of the states."""
        _, rows, columns = self.derivatives.pattern
        # At a branch point every diagonal entry may cancel, as βS - γ does. At half the state they do not.
        halfway = self.derivatives.entries(self.at_rest / 2, self.parameters)
        sizes = np.maximum(np.abs(self.entries), np.abs(np.nan_to_num(halfway, posinf=0, neginf=0)))
        diagonal, longest = (
            self.derivatives.without_slopes(sizes)[..., rows == columns].max(axis=-1, initial=0.0),
            self.reads.longest,
        )
        return np.where(diagonal > 0, diagonal, 1 / np.where(longest > 0, longest, 1.0))
