"""Systems whose matrices are all diagonal in one basis, so that Δ falls into scalar modes.

That is so for a network of like units with one delay, x' = -x + W·x(t - τ), whatever W is, and for a ring.
"""

from typing import NamedTuple

import numpy as np

from contin.arrays import Array, Complexes, Floats, Ints
from contin.linear.characteristic import Characteristic
from contin.numerics.linalg import EPSILON, generic_vectors, inverted

# What the basis may leave off the diagonals, as a share of each matrix. More would cost the roots digits that
# elimination keeps.
_MOST_LEFT = 1e-12


class Modes(NamedTuple):
    """Mode j of member b has the characteristic function λ - Σ_k gains[b, k, j]·transfer_k(λ)."""

    gains: Complexes  # (B, K, n)
    errors: Floats  # of the gains
    bases: Complexes  # (D, 2, n, n): the eigenvectors and their inverse, once for neighbours that are equal
    shared: Ints  # (B,): each member's row of `bases`

    def diagonals(self, matrices: Floats) -> Complexes:
        """Those of other matrices (B, K, n, n) in the basis: to first order, how they change the gains."""
        if not matrices.any():
            return np.zeros_like(self.gains)
        right, left = self.bases[self.shared, :, None].swapaxes(0, 1)
        return np.asarray((left * (matrices @ right).mT).sum(axis=-1))


def modes_of(batch: Characteristic) -> Modes | None:
    """Of a balanced, dense batch; None unless every member has them."""
    matrices = batch.matrices
    is_new = np.append(True, (matrices[1:] != matrices[:-1]).any(axis=(1, 2, 3)))
    matrices, shared = matrices[is_new], is_new.cumsum() - 1
    sizes = np.abs(matrices).sum(axis=-1).max(axis=-1)
    shares = 0.7391 ** np.arange(sizes.shape[1]) / np.where(sizes > 0, sizes, 1.0)
    mixture = (shares[..., None, None] * matrices).sum(axis=1)
    if not _commute(matrices, mixture[:, None], sizes):
        return None
    right = np.linalg.eig(mixture).eigenvectors.astype(complex)
    left = inverted(right)
    turned = left[:, None] @ (matrices @ right[:, None])
    gains = np.diagonal(turned, axis1=-2, axis2=-1)
    errors = np.abs(turned - gains[..., None] * np.eye(batch.size)).max(axis=-1)
    errors += EPSILON * (np.abs(left)[:, None] * (np.abs(matrices) @ np.abs(right)[:, None]).mT).sum(axis=-1)
    if not (errors <= _MOST_LEFT * sizes[..., None]).all():
        return None
    return Modes(gains[shared], errors[shared], np.stack([right, left], axis=1), shared)


def _commute(matrices: Floats, mixture: Floats, sizes: Floats) -> bool:
    """Tried on one vector, which spares most systems the eigenvalue problem."""
    vector: Array = generic_vectors(matrices.shape[-1], 1)
    defects = np.abs(matrices @ (mixture @ vector) - mixture @ (matrices @ vector)).max(axis=(-2, -1))
    return bool((defects <= _MOST_LEFT * sizes).all())
