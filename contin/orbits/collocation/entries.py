"""The matrices of collocation, dense or sparse by their size."""

from typing import NamedTuple

import numpy as np

from contin.arrays import Floats, Ints
from contin.numerics.linalg import Matrix

# Up to this many unknowns a dense factorisation is the faster one: delays fill in much of a sparse one.
_DENSE_UNKNOWNS = 450
# Pivots on the diagonal are kept unless ten times too small, since exchanges fill a sparse factor.
SPARSE_PIVOTING = 0.1


class Entries(NamedTuple):
    """A matrix as values with their places. Values in the same place add up."""

    rows: Ints
    columns: Ints
    values: Floats

    def times(self, columns: Floats, height: int) -> Floats:
        """The product with a few columns, without assembling the matrix."""
        terms = (self.values * column.take(self.columns) for column in columns.T)
        return np.array([np.bincount(self.rows, each, height) for each in terms], dtype=float).T

    def bordered(self, columns: Floats, rows: Floats) -> Matrix:
        """The square matrix with full columns to its right, and full rows below both."""
        top, total = len(columns), rows.shape[1]
        if isinstance(matrix := self.matrix(total, total), np.ndarray):
            matrix[:top, top:], matrix[top:] = columns, rows
            return matrix
        beside, below = np.indices(columns.shape).reshape(2, -1), np.indices(rows.shape).reshape(2, -1)
        places = np.append(beside[0], top + below[0]), np.append(top + beside[1], below[1])
        return matrix + Entries(*places, np.append(columns, rows)).matrix(total, total)

    def matrix(self, height: int, width: int) -> Matrix:
        """A numpy array in column order, or a scipy CSC array if it is tall."""
        if height <= _DENSE_UNKNOWNS:
            flat = np.bincount(self.columns * height + self.rows, self.values, height * width)
            return flat.reshape(width, height).T
        from scipy.sparse import csc_array

        return csc_array((self.values, (self.rows, self.columns)), shape=(height, width))
