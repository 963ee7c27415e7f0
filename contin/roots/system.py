"""A linear delay system x' = Σ A_k x(t - τ_k), and its characteristic matrix Δ(λ) = λI - Σ A_k exp(-λτ_k)."""

from collections.abc import Callable, Iterator
from functools import lru_cache, wraps
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from contin import limits
from contin.arrays import Array, Bools, Complexes, Floats, Ints

_T = TypeVar("_T")

EPSILON = float(np.finfo(float).eps)

_BALANCING_SWEEPS = 60
_PATTERNS_REMEMBERED = 256


class LinearDelaySystem:
    """One system, or a batch of dense ones. Delays may be zero or equal, and in any order.

    Parameters
    ----------
    matrices
        Shape (K, n, n), or (B, K, n, n) for a batch, or a list of K scipy sparse arrays.
    delays
        Shape (K,), or (B, K) for a batch.

    Notes
    -----
    Methods take points λ of any shape for one system, and of shape (B, ...) for a batch.
    """

    def __init__(self, matrices: Any, delays: Any) -> None:
        self.is_sparse = not isinstance(matrices, np.ndarray) and hasattr(matrices[0], "tocsc")
        self.matrices: Any = list(matrices) if self.is_sparse else np.asarray(matrices, dtype=float)
        self.delays: Floats = np.asarray(delays, dtype=float)
        self.size: int = matrices[0].shape[-1] if self.is_sparse else np.shape(self.matrices)[-1]
        self._is_reduced = False
        self._prepared: dict[object, Any] = {}

    def __getitem__(self, members: Any) -> "LinearDelaySystem":
        """One member of a batch, or a smaller batch."""
        return LinearDelaySystem(self.matrices[members], self.delays[members])

    @property
    def largest_entry(self) -> float:
        return float(max(abs(part).max() for part in (self.matrices if self.is_sparse else [self.matrices])))

    def matrix(self, points: Any, order: int = 0) -> Any:
        """Δ(λ), or its derivative of some order; shape (..., n, n). A sparse system takes one point."""
        points = np.asarray(points, dtype=complex)
        delays = self.delays if self.delays.ndim == 1 else self.delays[:, None, :]
        flat = points.reshape(*self.delays.shape[:-1], -1, 1)
        weights = -((-delays) ** order) * np.exp(-flat * delays)
        diagonal = flat if order == 0 else np.full_like(flat, order == 1)
        if self.is_sparse:
            from scipy.sparse import eye_array

            terms = (weight * matrix for weight, matrix in zip(weights[0], self.matrices, strict=True))
            return sum(terms, diagonal.item() * eye_array(self.size, format="csc")).tocsc()
        entries = weights @ self.matrices.reshape(*self.delays.shape, -1)
        entries[..., :: self.size + 1] += diagonal
        return entries.reshape(*points.shape, self.size, self.size)

    def slope(self, points: Any) -> Any:
        """Δ'(λ)."""
        return self.matrix(points, 1)

    def solve(self, points: Any, right: Array) -> Complexes:
        """Δ(λ)⁻¹ times vectors of shape (..., n). Exactly at a root the result is huge, but finite."""
        if self.is_sparse:
            return np.asarray(factorised(self.matrix(points)).solve(right.astype(complex)))
        return np.asarray((inverted(self.matrix(points)) @ right[..., None])[..., 0])

    @property
    def reduced(self) -> "LinearDelaySystem":
        """A system with the same roots: the first delay is zero, no other delay in use is zero or repeated,
        and the entries that couple one irreducible block to another are gone."""
        return self if self._is_reduced else _reduced(self)

    def blocks(self) -> list["LinearDelaySystem"]:
        """The irreducible diagonal blocks, reduced. Their roots together are this system's roots."""
        if self.is_sparse:
            return list(_sparse_blocks(self.reduced))
        matrices, delays = _merged(self.matrices, self.delays)
        return [
            _known_reduced(matrices.take(slots, -3).take(states, -2).take(states, -1), delays.take(slots, -1))
            for slots, states in _structure(pattern_of(matrices).tobytes(), self.size).blocks
        ]

    def balanced(self) -> "LinearDelaySystem":
        """A dense, reduced system in units that make rows and columns alike in size (Osborne, 1960)."""
        weights = np.abs(self.matrices).sum(axis=-3) * (1 - np.eye(self.size))
        scale = np.ones(weights.shape[:-1])
        for _ in range(_BALANCING_SWEEPS):
            scaled = weights * scale[..., None, :] / scale[..., :, None]
            rows, columns = scaled.sum(axis=-1), scaled.sum(axis=-2)
            ratio = np.divide(rows, columns, out=np.ones_like(rows), where=(rows > 0) & (columns > 0))
            if ratio.max() < 2 and ratio.min() > 0.5:
                break
            scale *= ratio ** (1 / 3)  # less than the square root, since all states move at once
        scale = np.exp2(np.log2(scale).round())[..., None, :]  # powers of two round nothing
        return LinearDelaySystem(self.matrices * scale[..., None, :] / scale[..., :, None], self.delays)


def once_per_system(prepare: Callable[[LinearDelaySystem], _T]) -> Callable[[LinearDelaySystem], _T]:
    """Keep what `prepare` makes with its system, so that counting and polishing share the set-up."""

    @wraps(prepare)
    def prepared(system: LinearDelaySystem) -> _T:
        if prepare not in system._prepared:
            system._prepared[prepare] = prepare(system)
        return cast(_T, system._prepared[prepare])

    return prepared


def inverted(matrices: Complexes) -> Complexes:
    """Inverses of a stack of matrices. An exactly singular one is first moved by a rounding error."""
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        singular = (np.linalg.slogdet(matrices).sign == 0)[..., None, None]
        rows = np.abs(matrices).max(axis=-1, keepdims=True)
        nudge = (0.8 + 1.3j) * EPSILON * np.where(rows > 0, rows, 1e-100) * np.eye(matrices.shape[-1])
        return inverted(matrices + singular * nudge)


def factorised(matrix: Any) -> Any:
    """The LU factors of a sparse matrix. An exactly singular one is first moved by a rounding error."""
    from scipy.sparse import eye_array
    from scipy.sparse.linalg import splu

    try:
        return splu(matrix)
    except RuntimeError:
        nudge = (0.8 + 1.3j) * EPSILON * (abs(matrix).max() or 1e-100)
        return splu(matrix + nudge * eye_array(matrix.shape[0], format="csc"))


def generic_vectors(size: int, number: int) -> Complexes:
    """Fixed columns that share no symmetry with any system, to start iterations from."""
    return np.cos(np.arange(1.0, size * number + 1) ** 2).reshape(size, number) + 0j


def pattern_of(matrices: Floats) -> Bools:
    """Where any member of a batch has an entry; shape (K, n, n)."""
    return np.asarray(matrices != 0 if matrices.ndim == 3 else matrices.any(axis=0))


def _merged(matrices: Floats, delays: Floats) -> tuple[Floats, Floats]:
    """Start with a zero delay, and add each matrix to the first one that has its delay."""
    if delays[..., 0].any():
        matrices = np.concatenate([np.zeros_like(matrices[..., :1, :, :]), matrices], axis=-3)
        delays = np.concatenate([np.zeros_like(delays[..., :1]), delays], axis=-1)
    equal = delays[..., :, None] == delays[..., None, :]
    if np.count_nonzero(equal) == delays.size:
        return matrices, delays
    targets = equal & (equal.cumsum(axis=-2) == 1)
    merged = (targets @ matrices.reshape(*delays.shape, -1)).reshape(matrices.shape)
    return merged, delays * targets.any(axis=-1)


@once_per_system
def _reduced(system: LinearDelaySystem) -> LinearDelaySystem:
    if system.is_sparse:
        return _reduced_sparse(system)
    matrices, delays = _merged(system.matrices, system.delays)
    return _known_reduced(matrices * _structure(pattern_of(matrices).tobytes(), system.size).inside, delays)


def _known_reduced(matrices: Any, delays: Floats) -> LinearDelaySystem:
    system = LinearDelaySystem(matrices, delays)
    system._is_reduced = True
    return system


class _Structure(NamedTuple):
    inside: Bools  # (n, n): whether two states lie in one block
    blocks: list[tuple[Ints, Ints]]  # the delays that each block uses, the first always, and its states


@lru_cache(maxsize=_PATTERNS_REMEMBERED)
def _structure(pattern: bytes, size: int) -> _Structure:
    present = np.frombuffer(pattern, dtype=bool).reshape(-1, size, size)
    reaches = present.any(axis=0) + np.eye(size)
    for _ in range(size.bit_length()):
        reaches = np.sign(reaches @ reaches)
    inside = reaches * reaches.T > 0
    groups = [np.flatnonzero(row) for state, row in enumerate(inside) if row.argmax() == state]
    used = [present[1:, states[:, None], states].any(axis=(1, 2)) for states in groups]
    return _Structure(
        inside, [(np.flatnonzero(np.append(True, u)), g) for u, g in zip(used, groups, strict=True)]
    )


def _reduced_sparse(system: LinearDelaySystem) -> LinearDelaySystem:
    from scipy.sparse import csc_array

    labels, merged = _sparse_labels(system), {0.0: csc_array((system.size, system.size))}
    for delay, matrix in zip(system.delays, system.matrices, strict=True):
        entries = matrix.tocoo(copy=True)
        entries.data[labels[entries.row] != labels[entries.col]] = 0
        if entries.data.any():
            merged[delay] = merged.get(delay, 0) + entries.tocsc()
            merged[delay].eliminate_zeros()
    return _known_reduced(list(merged.values()), np.array(list(merged)))


def _sparse_labels(system: LinearDelaySystem) -> Ints:
    from scipy.sparse.csgraph import connected_components

    return np.asarray(connected_components(sum(map(abs, system.matrices)) != 0, connection="strong")[1])


def _sparse_blocks(system: LinearDelaySystem) -> Iterator[LinearDelaySystem]:
    """Of a reduced system. Small blocks become dense."""
    labels = _sparse_labels(system)
    order, sizes = labels.argsort(kind="stable"), np.bincount(labels)
    ordered = [matrix[order][:, order] for matrix in system.matrices]
    for end, size in zip(sizes.cumsum(), sizes, strict=True):
        matrices = [matrix[end - size : end, end - size : end] for matrix in ordered]
        if size > limits.DENSE_STATES:
            yield LinearDelaySystem(matrices, system.delays).reduced
        else:
            yield from LinearDelaySystem([matrix.toarray() for matrix in matrices], system.delays).blocks()
