"""Simpler characteristic matrices with the same roots: irreducible blocks, in balanced units."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from contin import limits
from contin.arrays import Bools, Floats, Ints
from contin.linear.characteristic import Characteristic, once_each
from contin.model.caputo import CaputoReads

# Each sweep takes a third of the imbalance in logarithms, so this many undo any units.
_BALANCING_SWEEPS = 60
# With this share of a matrix filled, sparse factors are full, and only slower. But the dense search for roots
# takes ten times the states as its size, which limits them.
_FILLED, _MOST_FILLED_STATES = 0.25, 300


class _Reduced(Characteristic):
    """Marks one that is reduced already."""


def reduced(delta: Characteristic) -> Characteristic:
    """With no read there twice, and without the entries that couple one irreducible block to another."""
    return delta if isinstance(delta, _Reduced) else _reduce(delta)


def blocks(delta: Characteristic) -> list[Characteristic]:
    """The irreducible diagonal blocks, reduced. Their roots together are those of Δ."""
    if delta.is_sparse:
        return list(_sparse_blocks(reduced(delta)))
    matrices, reads = delta.reads.merged(delta.matrices)
    found: list[Characteristic] = []
    for used, states in _structure(pattern_of(matrices).tobytes(), delta.size).blocks:
        slots, kept = reads.kept(used)
        kept = kept.of_states(states) if isinstance(kept, CaputoReads) else kept
        found.append(_Reduced(matrices.take(slots, -3).take(states, -2).take(states, -1), kept))
    return found


def balanced(delta: Characteristic) -> Characteristic:
    """A dense, reduced Δ in units that make rows and columns alike in size (Osborne, 1960)."""
    return balanced_with_units(delta)[0]


def balanced_with_units(delta: Characteristic) -> tuple[Characteristic, Floats]:
    """With the new unit of each state, shape (..., n)."""
    weights = np.abs(delta.matrices).sum(axis=-3) * (1 - np.eye(delta.size))
    scale = np.ones(weights.shape[:-1])
    for _ in range(_BALANCING_SWEEPS):
        scaled = weights * scale[..., None, :] / scale[..., :, None]
        rows, columns = scaled.sum(axis=-1), scaled.sum(axis=-2)
        ratio = np.divide(rows, columns, out=np.ones_like(rows), where=(rows > 0) & (columns > 0))
        if ratio.max() < 2 and ratio.min() > 0.5:
            break
        scale *= ratio ** (1 / 3)  # less than the square root, since all states move at once
    scale = np.exp2(np.log2(scale).round())  # powers of two round nothing
    return Characteristic(in_units(delta.matrices, scale), delta.reads), scale


def in_units(matrices: Floats, units: Floats) -> Floats:
    return np.asarray(matrices * (units[..., None, None, :] / units[..., None, :, None]))


def is_best_sparse(size: int, entries: int) -> bool:
    """For a system of this many states, with this many entries in all its matrices."""
    return size > limits.DENSE_STATES and (entries < _FILLED * size**2 or size > _MOST_FILLED_STATES)


def pattern_of(matrices: Floats) -> Bools:
    """Where any member of a batch has an entry; shape (K, n, n)."""
    return np.asarray(matrices != 0 if matrices.ndim == 3 else matrices.any(axis=0))


@once_each
def _reduce(delta: Characteristic) -> Characteristic:
    if delta.is_sparse:
        return _reduce_sparse(delta)
    matrices, reads = delta.reads.merged(delta.matrices)
    return _Reduced(matrices * _structure(pattern_of(matrices).tobytes(), delta.size).inside, reads)


class _Structure(NamedTuple):
    inside: Bools  # (n, n): whether two states lie in one block
    blocks: list[tuple[Ints, Ints]]  # the reads that each block uses, the present always, and its states


@lru_cache(maxsize=256)
def _structure(pattern: bytes, size: int) -> _Structure:
    """By squaring the adjacency matrix, which spares small models the import of scipy."""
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


def _reduce_sparse(delta: Characteristic) -> Characteristic:
    labels = _sparse_labels(delta)
    shares, reads = delta.reads.merged(np.eye(len(delta.matrices))[:, None])
    matrices = []
    for (row,) in shares:
        entries = sum((delta.matrices[slot] for slot in row.nonzero()[0]), 0 * delta.matrices[0]).tocoo()
        entries.data[labels[entries.row] != labels[entries.col]] = 0
        entries.eliminate_zeros()
        matrices.append(entries.tocsc())
    slots, reads = reads.kept(np.flatnonzero([True, *(matrix.nnz for matrix in matrices[1:])]))
    return _Reduced([matrices[slot] for slot in slots], reads)


def _sparse_labels(delta: Characteristic) -> Ints:
    from scipy.sparse.csgraph import connected_components

    return np.asarray(connected_components(sum(map(abs, delta.matrices)) != 0, connection="strong")[1])


def _sparse_blocks(delta: Characteristic) -> Iterator[Characteristic]:
    """Of a reduced Δ. Small blocks become dense."""
    labels = _sparse_labels(delta)
    order, sizes = labels.argsort(kind="stable"), np.bincount(labels)
    ordered = [matrix[order][:, order] for matrix in delta.matrices]
    for end, size in zip(sizes.cumsum(), sizes, strict=True):
        matrices = [matrix[end - size : end, end - size : end] for matrix in ordered]
        if is_best_sparse(size, sum(part.nnz for part in matrices)):
            yield reduced(Characteristic(matrices, delta.reads))
        else:
            yield from blocks(Characteristic(np.array([part.toarray() for part in matrices]), delta.reads))
