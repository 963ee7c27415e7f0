"""The linear systems of collocation, dense or sparse by their size."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from contin.arrays import Floats, Ints

# Up to this many unknowns a dense factorisation is the faster one: delays fill in much of a sparse one.
_DENSE_UNKNOWNS = 450


@dataclass(frozen=True, eq=False)
class Entries:
    """A matrix as values with their places. Values in the same place add up."""

    rows: Ints
    columns: Ints
    values: Floats

    def matrix(self, height: int, width: int) -> Any:
        """A numpy array in column order, or a scipy CSC array if it is tall."""
        if height <= _DENSE_UNKNOWNS:
            flat = np.bincount(self.columns * height + self.rows, self.values, height * width)
            return flat.reshape(width, height).T
        from scipy.sparse import csc_array

        return csc_array((self.values, (self.rows, self.columns)), shape=(height, width))


def inverse(matrix: Any) -> Callable[[Floats], Floats]:
    """The function that solves systems with a square matrix, which is overwritten."""
    if isinstance(matrix, np.ndarray):
        factors, pivots, failed = dgetrf(matrix, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("The collocation matrix is singular.")
        return lambda right: dgetrs(factors, pivots, right)[0]
    from scipy.sparse.linalg import splu

    try:
        solve: Callable[[Floats], Floats] = splu(matrix, diag_pivot_thresh=0.1).solve
    except RuntimeError as error:
        raise np.linalg.LinAlgError(str(error)) from error
    return solve
