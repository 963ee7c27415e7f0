"""Linear algebra on a dense matrix, a stack of them, or a scipy sparse matrix, with one rule for all.

A singular matrix gives NaN, and leaves the others of its stack unharmed. Where it is meant to be singular, as
Δ is at a root, pass `at_root`: it is then moved by a rounding error, and the answer is huge but finite.
"""

from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np

from contin.arrays import Array, Complexes, Floats, Ints

Matrix: TypeAlias = Any  # an array (..., n, n), or a scipy sparse array

EPSILON = float(np.finfo(float).eps)

# From this size, keeping LAPACK's factors repays the import of scipy.linalg.
_WORTH_KEEPING = 40


def is_sparse(matrix: Matrix) -> bool:
    return not isinstance(matrix, np.ndarray)


class Factors:
    """A square matrix, ready to solve systems. `transposed` solves with its transpose, not its adjoint."""

    def __init__(self, matrix: Matrix) -> None:
        self._matrix = matrix

    def solve(self, vectors: Array, transposed: bool = False) -> Array:
        """For right sides of shape (..., n)."""
        return self.solve_columns(vectors[..., None], transposed)[..., 0]

    def solve_columns(self, columns: Array, transposed: bool = False) -> Array:
        """For right sides of shape (..., n, k)."""
        matrix = self._matrix.mT if transposed else self._matrix
        try:
            return np.asarray(np.linalg.solve(matrix, columns))
        except np.linalg.LinAlgError:
            singular = _are_singular(matrix)
            regular = np.where(singular, np.eye(matrix.shape[-1]), matrix)
            return np.where(singular, np.nan, np.linalg.solve(regular, columns))


class _Inverse(Factors):
    def solve_columns(self, columns: Array, transposed: bool = False) -> Array:
        return np.asarray((self._matrix.mT if transposed else self._matrix) @ columns)


class _DenseLU(Factors):
    def __init__(self, matrix: Array) -> None:
        from scipy.linalg import get_lapack_funcs

        decompose, self._substitute = get_lapack_funcs(("getrf", "getrs"), (matrix,))
        self._matrix, self._pivots, self._is_singular = decompose(matrix)

    def solve_columns(self, columns: Array, transposed: bool = False) -> Array:
        if self._is_singular:
            return np.asarray(columns * np.nan)
        if np.iscomplexobj(columns) and not np.iscomplexobj(self._matrix):
            return _by_parts(self, columns, transposed)
        if columns.ndim > 2:
            return np.array([self.solve_columns(each, transposed) for each in columns])
        return np.asarray(self._substitute(self._matrix, self._pivots, columns, trans=int(transposed))[0])


class SparseLU(Factors):
    """`options` are those of scipy's `splu`."""

    def __init__(self, matrix: Matrix, at_root: bool = False, **options: Any) -> None:
        from scipy.sparse import eye_array
        from scipy.sparse.linalg import splu

        self._matrix, self._lu = matrix.tocsc(), None
        with suppress(RuntimeError):
            self._lu = splu(self._matrix, **options)
        if self._lu is None and at_root:
            nudge = _nudge(matrix) * (abs(matrix).max() or 1e-100) * eye_array(matrix.shape[0])
            with suppress(RuntimeError):
                self._lu = splu((matrix + nudge).tocsc(), **options)

    def solve_columns(self, columns: Array, transposed: bool = False) -> Array:
        if self._lu is None:
            return np.asarray(columns * np.nan)
        if np.iscomplexobj(columns) and not np.iscomplexobj(self._matrix):
            return _by_parts(self, columns, transposed)
        return np.asarray(self._lu.solve(columns.astype(self._matrix.dtype), "T" if transposed else "N"))

    @property
    def pivots(self) -> Array:
        return np.zeros(1) if self._lu is None else np.asarray(self._lu.U.diagonal())

    @property
    def exchanges(self) -> int:
        """The number of exchanges of rows and columns, modulo 2."""
        return 0 if self._lu is None else _parity(self._lu.perm_r[self._lu.perm_c.argsort()])


class Scaled(Factors):
    """For unknowns of these `sizes` (..., n). Each row is divided by its largest term, so that pivots are
    chosen alike in any units. SuperLU scales for itself; a list of its matrices is a stack."""

    def __init__(self, matrix: Matrix, sizes: Floats) -> None:
        if is_sparse(matrix):
            self._each = [*map(SparseLU, matrix if isinstance(matrix, list) else [matrix])]
        else:
            rows = np.abs(matrix * sizes[..., None, :]).max(axis=-1, keepdims=True)
            self._each, self._rows = [], np.where(rows > 0, rows, 1.0)
            self._factors = factor(matrix / self._rows)

    def solve_columns(self, columns: Array, transposed: bool = False) -> Array:
        if self._each:
            pairs = zip(self._each, columns.reshape(-1, *columns.shape[-2:]), strict=True)
            return np.reshape([lu.solve_columns(each, transposed) for lu, each in pairs], columns.shape)
        if transposed:
            return np.asarray(self._factors.solve_columns(columns, True) / self._rows)
        return self._factors.solve_columns(columns / self._rows)


def factor(matrix: Matrix, at_root: bool = False, **sparse_options: Any) -> Factors:
    if is_sparse(matrix):
        return SparseLU(matrix, at_root, **sparse_options)
    if at_root:
        return _Inverse(inverted(matrix))
    return _DenseLU(matrix) if matrix.ndim == 2 and len(matrix) >= _WORTH_KEEPING else Factors(matrix)


def least_squares(matrix: Matrix, sizes: Floats) -> Factors:
    """Solves one system, or if it is dense and singular gives the shortest best fit, in units of `sizes`.

    Entries that are not finite are left out.
    """
    if is_sparse(matrix):
        return SparseLU(matrix)
    scaled = matrix * sizes
    scaled[~np.isfinite(scaled)] = 0.0
    rows = np.abs(scaled).max(axis=1)
    rows[rows == 0] = 1.0
    scaled /= rows[:, None]
    inverse = solve(scaled, np.eye(len(sizes)))
    if not np.abs(inverse).max() < 0.2 / EPSILON:  # a pivot was all rounding
        inverse = np.linalg.pinv(scaled)
    return _Inverse(sizes[:, None] * inverse / rows)


def solve(matrix: Matrix, right: Array) -> Array:
    """One system with a vector (n,), or any with columns (..., n, k)."""
    factors = SparseLU(matrix) if is_sparse(matrix) else Factors(matrix)
    return factors.solve(right) if right.ndim == 1 else factors.solve_columns(right)


def inverted(matrices: Array) -> Array:
    """The inverses of dense matrices that may be `at_root`."""
    with suppress(np.linalg.LinAlgError):
        return np.asarray(np.linalg.inv(matrices))
    identity, sizes = np.eye(matrices.shape[-1]), np.abs(matrices)
    diagonal = sizes * identity  # no units of the states enter it, so it is tried first
    for scale in (diagonal + EPSILON * diagonal.max(axis=(-2, -1), keepdims=True), sizes.max(-1)[..., None]):
        nudge = _nudge(matrices) * np.maximum(scale, 1e-100) * identity
        matrices = np.where(_are_singular(matrices), matrices + nudge, matrices)
    return Factors(matrices).solve_columns(identity)


def log_determinant(matrix: Matrix) -> Complexes:
    """On any branch. Its real part is -inf where the matrix is singular."""
    if is_sparse(matrix):
        factors = SparseLU(matrix)
        return np.asarray(logarithm(factors.pivots + 0j).sum() + 1j * np.pi * factors.exchanges)
    sign, magnitude = np.linalg.slogdet(matrix)
    return np.asarray(magnitude + 1j * np.angle(sign))


def determinant_sign(matrix: Matrix) -> Floats:
    """Of real matrices: +1, -1, or 0 where singular."""
    if not is_sparse(matrix):
        return np.asarray(np.linalg.slogdet(matrix).sign)
    if isinstance(matrix, list):
        return np.array([*map(determinant_sign, matrix)])
    factors = SparseLU(matrix)
    return np.asarray(np.sign(factors.pivots).prod() * (-1) ** factors.exchanges)


def logarithm(values: Complexes) -> Complexes:
    """Several times faster than np.log, which takes pains over moduli near 1."""
    result = np.empty_like(values)
    result.real, result.imag = np.log(np.abs(values)), np.arctan2(values.imag, values.real)
    return result


def times(matrix: Matrix, vectors: Array, transposed: bool = False) -> Array:
    """For vectors of shape (..., n)."""
    if is_sparse(matrix):
        return np.asarray((matrix.T if transposed else matrix) @ vectors)
    return np.asarray(((matrix.mT if transposed else matrix) @ vectors[..., None])[..., 0])


def dot(first: Array, second: Array) -> Array:
    """The product along the last axis, with no conjugate."""
    return np.asarray(np.add.reduce(first * second, -1))


def diagonal_like(matrix: Matrix, values: Array) -> Matrix:
    """A diagonal matrix that is sparse if `matrix` is."""
    if not is_sparse(matrix):
        return np.diag(values)
    from scipy.sparse import diags_array

    return diags_array(values, format="csc")


def with_columns(matrix: Matrix, columns: Array) -> Matrix:
    """The matrix with dense columns (..., n, k) added on its right."""
    if not is_sparse(matrix):
        return np.concatenate([matrix, columns], axis=-1)
    from scipy.sparse import csc_array, hstack

    return hstack([matrix, csc_array(columns)], format="csr")


def generic_vectors(size: int, number: int) -> Floats:
    """Fixed columns that share no symmetry with any model, to start iterations from."""
    return np.cos(np.arange(1.0, size * number + 1) ** 2).reshape(size, number)


def _are_singular(matrices: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.asarray(np.linalg.slogdet(matrices).sign == 0)[..., None, None]


def _nudge(matrix: Matrix) -> complex:
    """Large enough to survive rounding, and no round number, which could make it singular again."""
    return EPSILON * (2.3 + 1.3j if np.iscomplexobj(matrix) else 2.3)


def _by_parts(factors: Factors, columns: Array, transposed: bool) -> Array:
    real, imaginary = (factors.solve_columns(part, transposed) for part in (columns.real, columns.imag))
    return real + 1j * imaginary


def _parity(permutation: Ints) -> int:
    """Size less number of cycles, modulo 2. Each place learns the least index on its cycle by doubling."""
    least = places = np.arange(len(permutation))
    for _ in range(len(permutation).bit_length()):
        least, permutation = np.minimum(least, least[permutation]), permutation[permutation]
    return int(np.count_nonzero(least != places) % 2)
