"""The equations on a grid, for the implicit method: the reactions at all nodes at once, plus diffusion."""

import numpy as np

from contin.arrays import Floats
from contin.diffusion.grid.domain import Domain
from contin.diffusion.grid.grids import Grid
from contin.model.model import internals
from contin.numerics.linalg import Matrix, is_sparse
from contin.simulation.implicit.equations import TimedEquations


class GridEquations(TimedEquations):
    def __init__(self, domain: Domain[Grid]) -> None:
        from scipy import sparse

        system, _, parameters = internals(domain.model)
        super().__init__(system, parameters)
        self._domain, laplacian = domain, domain.grid.laplacian
        self._spread = sparse.kron(np.diag(domain.rates), laplacian, format="csc")
        self._spread = self._spread if is_sparse(laplacian) else self._spread.toarray()

    def rhs(self, reads: Floats, times: Floats) -> Floats:
        """For reads (B, K, n·count)."""
        reactions = super().rhs(self._at_nodes(reads), times[:, None]).swapaxes(1, 2)
        return np.asarray(reactions.reshape(len(reads), -1) + (self._spread @ reads[:, 0].T).T)

    def jacobians(self, reads: Floats, time: float) -> list[Matrix]:
        from scipy.sparse import csc_array

        (slots, *places), count = self._derivatives.pattern, self._domain.grid.count
        rows, columns = (count * index + np.arange(count)[:, None] for index in places)
        entries, matrices = self._entries(self._at_nodes(reads), time), []
        for own in (slots == slot for slot in range(len(self.delays))):
            at = rows[:, own].ravel(), columns[:, own].ravel()
            matrix = csc_array((entries[:, own].ravel(), at), shape=self._spread.shape)
            matrices.append(matrix if is_sparse(self._spread) else matrix.toarray())
        return [matrices[0] + self._spread, *matrices[1:]]

    def magnitudes(self, state: Floats) -> Floats:
        """Each state's greatest anywhere, since diffusion spreads errors."""
        return self._domain.sizes(state).repeat(self._domain.grid.count)

    def _at_nodes(self, reads: Floats) -> Floats:
        """Shape (..., count, K, n)."""
        return np.moveaxis(self._domain.by_state(reads), -1, -3)
