"""The characteristic matrix Δ(λ) = λI - Σ A_k·transfer_k(λ) of the linear system x' = Σ A_k·read_k(x)."""

from collections.abc import Callable
from functools import cached_property, wraps
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from contin.arrays import Array, Bools, Floats
from contin.errors import InputError
from contin.linear.neutral import MOST_FOLLOWED_GAIN, NeutralPart
from contin.model.caputo import CaputoReads
from contin.model.reads import NeutralDelays, PointDelays, Reads
from contin.numerics.linalg import Matrix, dot, inverted, is_sparse

_T = TypeVar("_T")

# Matrix entries to hold at once when a batch is cut into parts: tens of megabytes, with their temporaries.
ENTRIES_AT_ONCE = 1_000_000
_SHORT_OF_EDGE = 0.9


class Motion(NamedTuple):
    """How fast a `Characteristic`'s matrices and the values of its reads change along a family."""

    matrices: Any
    reads: Floats

    def of(self, members: Any) -> "Motion":
        """Index the batch's axes."""
        return Motion(self.matrices[members], self.reads[members])


class Characteristic:
    """Δ of one system, or of a batch of dense ones.

    `matrices` has shape (..., K, n, n), with the batch's axes of `reads`; or is a list of K sparse arrays.
    Points λ broadcast against the batch: `delta[:, None]` takes a row of points for each member, and
    `delta[owners]` a list of points of any members. A sparse system takes one point at a time.
    """

    def __init__(self, matrices: Any, reads: Reads) -> None:
        self.matrices, self.reads = matrices, reads
        self.is_sparse = is_sparse(matrices)
        self.size: int = (matrices[0] if self.is_sparse else matrices).shape[-1]
        self.prepared: dict[object, Any] = {}
        if self.is_sparse and isinstance(reads, NeutralDelays):
            raise InputError(f"A model with neutral terms and {self.size} states is too large for its roots.")

    def __getitem__(self, members: Any) -> "Characteristic":
        """Index the batch's axes."""
        return Characteristic(self.matrices[members], self.reads[members])

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the batch; () for one system."""
        return self.reads.values.shape[:-1]

    @property
    def is_plain(self) -> bool:
        """Whether it is λI - Σ A_k·exp(-λτ_k). Every short cut that needs that form asks here."""
        return isinstance(self.reads, PointDelays)

    @cached_property
    def neutral(self) -> NeutralPart | None:
        """The terms in delayed derivatives, if it has any. One system is a batch of one there."""
        if not isinstance(self.reads, NeutralDelays):
            return None
        slopes, count = self.reads.slopes, int(self.reads.slopes.sum())
        matrices = self.matrices[..., slopes, :, :].reshape(-1, count, self.size, self.size)
        return NeutralPart(matrices, self.reads.lags[..., slopes].reshape(-1, count))

    @cached_property
    def edges(self) -> Floats:
        """Roots can be counted only right of these lines, one for each member."""
        return np.atleast_1d(self.reads.edge) if self.neutral is None else self.neutral.edges

    @property
    def floors(self) -> Floats:
        """The leftmost lines that a search chooses by itself. Nearer to an edge a count is ever dearer."""
        return _SHORT_OF_EDGE * self.edges

    @property
    def can_be_followed(self) -> Bools:
        """Whether the roots near the axis are few enough, and move smoothly, as parameters change."""
        return np.asarray(
            self.neutral is None or self.neutral.gains.reshape(self.shape) <= MOST_FOLLOWED_GAIN
        )

    @property
    def largest_entry(self) -> float:
        return float(max(abs(part).max() for part in (self.matrices if self.is_sparse else [self.matrices])))

    def matrix(self, points: Any, order: int = 0) -> Matrix:
        """Δ(λ), or a derivative of it by λ; shape (..., n, n). It is real where the points are."""
        points = np.asarray(points)
        if isinstance(self.reads, CaputoReads):
            return _on_diagonal(
                self._terms.summed(-self.reads.transfer(points, order)), self.reads.powers(points, order)
            )
        leading = points if order == 0 else np.asarray(float(order == 1))
        return self._terms.summed(-self.reads.transfer(points, order), leading)

    def term_sizes(self, points: Any) -> Matrix:
        """What rounding in each entry of Δ is relative to: its absolute terms, and their phases λτ."""
        points = np.asarray(points)
        moduli = np.abs(points)
        weights = self.reads.bound(points.real) * (1 + moduli[..., None] * self.reads.lags)
        if isinstance(self.reads, NeutralDelays):
            weights = np.where(self.reads.slopes, weights * moduli[..., None], weights)
        if isinstance(self.reads, CaputoReads):
            return _on_diagonal(self._absolute_terms.summed(weights), self.reads.powers(moduli))
        return self._absolute_terms.summed(weights, moduli)

    def rate(self, points: Any, motion: Motion) -> Matrix:
        """The derivative of Δ(λ) along a family, at fixed λ."""
        points = np.asarray(points)
        by_reads = self._terms.summed(-self.reads.transfer_rates(points, motion.reads))
        if isinstance(self.reads, CaputoReads):
            by_reads = _on_diagonal(by_reads, self.reads.power_rates(points, motion.reads))
        return by_reads - _terms_of(motion.matrices).summed(self.reads.transfer(points))

    def log_slopes(self, motion: Motion, points: Array) -> tuple[Array, Array]:
        """f'/f and f_s/f for dense f = det Δ, by Jacobi's formula: the traces of Δ⁻¹Δ' and Δ⁻¹Δ_s."""
        reads, inverse = self.reads, inverted(self.matrix(points))
        diagonal, traces = inverse.diagonal(0, -2, -1), cast(_DenseTerms, self._terms).traces(inverse)
        by_root = -dot(traces, reads.transfer(points, 1))
        by_position = -dot(traces, reads.transfer_rates(points, motion.reads))
        if motion.matrices.any():
            by_position -= dot(_DenseTerms(motion.matrices).traces(inverse), reads.transfer(points))
        if isinstance(reads, CaputoReads):
            by_position += dot(diagonal, reads.power_rates(points, motion.reads))
            diagonal = diagonal * reads.powers(points, 1)
        return by_root + diagonal.sum(axis=-1), by_position

    def moved(self, motion: Motion, step: float) -> "Characteristic":
        """A neighbour in the family, to first order."""
        matrices = [matrix + step * rate for matrix, rate in zip(self.matrices, motion.matrices, strict=True)]
        reads = self.reads.with_values(self.reads.values + step * motion.reads)
        return Characteristic(matrices if self.is_sparse else np.array(matrices), reads)

    @cached_property
    def _terms(self) -> "_DenseTerms | _SparseTerms":
        return _terms_of(self.matrices)

    @cached_property
    def _absolute_terms(self) -> "_DenseTerms | _SparseTerms":
        return _terms_of([*map(abs, self.matrices)] if self.is_sparse else np.abs(self.matrices))


def once_each(prepare: Callable[[Characteristic], _T]) -> Callable[[Characteristic], _T]:
    """Keep what `prepare` makes with its Δ, so that counting and polishing share the set-up."""

    @wraps(prepare)
    def prepared(delta: Characteristic) -> _T:
        if prepare not in delta.prepared:
            delta.prepared[prepare] = prepare(delta)
        return cast(_T, delta.prepared[prepare])

    return prepared


def _on_diagonal(matrices: Array, added: Array) -> Array:
    """Changes the matrices."""
    np.einsum("...ii->...i", matrices)[...] += added
    return matrices


def _terms_of(matrices: Any) -> "_DenseTerms | _SparseTerms":
    return _SparseTerms(matrices) if is_sparse(matrices) else _DenseTerms(matrices)


class _DenseTerms:
    def __init__(self, matrices: Floats) -> None:
        self._size = matrices.shape[-1]
        self._flat = matrices.reshape(*matrices.shape[:-2], self._size**2)

    def summed(self, weights: Array, diagonal: Array | None = None) -> Array:
        """diagonal·I + Σ weights_k·A_k."""
        if self._flat.ndim == 2:  # one matrix product for all points
            entries = weights @ self._flat
        elif weights.dtype == complex and self._flat.dtype == float:  # twice as fast in real arithmetic
            parts = np.ascontiguousarray(weights)[..., None].view(float)
            entries = (self._flat.mT @ parts).view(complex)[..., 0]
        else:
            entries = (weights[..., None, :] @ self._flat)[..., 0, :]
        if diagonal is not None:
            entries[..., :: self._size + 1] += diagonal[..., None]
        return np.asarray(entries.reshape(*entries.shape[:-1], self._size, self._size))

    def traces(self, others: Array) -> Array:
        """Of others·A_k, for complex matrices (..., n, n); shape (..., K)."""
        parts = (
            np.ascontiguousarray(others.mT, complex).reshape(*others.shape[:-2], self._size**2, 1).view(float)
        )
        return np.asarray((self._flat @ parts).view(complex)[..., 0])


class _SparseTerms:
    """The matrices and the identity as columns of values on one pattern, so that a sum is one product."""

    def __init__(self, matrices: list[Any]) -> None:
        from scipy.sparse import csr_array, eye_array

        size = self._size = matrices[0].shape[0]
        terms = [term.tocoo() for term in (*matrices, eye_array(size))]
        places = np.concatenate([term.col.astype(np.int64) * size + term.row for term in terms])
        pattern, entries = np.unique(places, return_inverse=True)
        owners = np.arange(len(terms)).repeat([term.nnz for term in terms])
        values = np.concatenate([term.data for term in terms])
        self._values = csr_array((values, (entries, owners)), shape=(len(pattern), len(terms)))
        self._rows = (pattern % size).astype(np.intc)
        self._starts = np.searchsorted(pattern, size * np.arange(size + 1)).astype(np.intc)

    def summed(self, weights: Array, diagonal: Array | None = None) -> Matrix:
        from scipy.sparse import csc_array

        values = self._values @ np.append(weights, 0.0 if diagonal is None else diagonal)
        return csc_array((values, self._rows, self._starts), shape=(self._size, self._size))
