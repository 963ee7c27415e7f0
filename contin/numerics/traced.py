"""Machine code for a loop that is written once, in numpy.

The function is run on symbols, and symengine's LLVM compiles what comes out. That needs no C compiler, and
takes some tens of milliseconds, so it is for large batches only.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import symengine as se

from contin.arrays import Array, Floats, Ints

CAN_COMPILE = bool(se.have_llvm)
# Few enough to stay in the processor's cache.
_NUMBERS_AT_ONCE = 30_000


class _Complex:
    """A symbolic complex number, in the real arithmetic that the compiler takes."""

    def __init__(self, real: Any, imag: Any = 0) -> None:
        self.real, self.imag = real, imag

    def __add__(self, other: "_Complex") -> "_Complex":
        return _Complex(self.real + other.real, self.imag + other.imag)

    def __neg__(self) -> "_Complex":
        return _Complex(-self.real, -self.imag)

    def __mul__(self, other: "_Complex") -> "_Complex":
        (a, b), (c, d) = (self.real, self.imag), (other.real, other.imag)
        return _Complex(a * c - b * d, a * d + b * c)

    def exp(self) -> "_Complex":
        return _Complex(se.exp(self.real)) * _Complex(se.cos(self.imag), se.sin(self.imag))


class TracedLoop:
    """`function(*tables, *variables)`, which gives (rows, P) by sums, products and exponentials alone.

    It takes real tables (..., P), and one complex variable (P,) or two real ones. Here each of B owners
    has one set of tables, with shapes (B, ...) in reverse.
    """

    def __init__(self, function: Callable[..., Array], *tables: Floats) -> None:
        self._function, self._shapes = function, tuple(table.shape[:0:-1] for table in tables)
        columns = [table.T.reshape(-1, len(table)) for table in tables]
        self._arguments = np.vstack([*columns, np.zeros((2, len(tables[0])))]).T.copy()

    def __call__(self, owners: Ints, *variables: Array) -> Array:
        is_complex = np.iscomplexobj(variables[0])
        kernel, width = _kernel(self._function, self._shapes, is_complex)
        reals = (variables[0].real, variables[0].imag) if is_complex else variables
        values, most = np.empty((len(owners), width)), 1 + _NUMBERS_AT_ONCE // self._arguments.shape[1]
        for part in (slice(start, start + most) for start in range(0, len(owners), most)):
            arguments = self._arguments.take(owners[part], axis=0)
            arguments[:, -2], arguments[:, -1] = reals[0][part], reals[1][part]
            kernel(arguments, out=values[part])
        return values.view(complex if is_complex else float).T


@lru_cache(maxsize=64)
def _kernel(
    function: Callable[..., Array], shapes: tuple[tuple[int, ...], ...], is_complex: bool
) -> tuple[Any, int]:
    symbols = [se.Symbol(f"a{number}") for number in range(2 + sum(map(math.prod, shapes)))]
    entries = map(_Complex, symbols)
    tables = [np.fromiter(entries, object, math.prod(shape)).reshape(*shape, 1) for shape in shapes]
    variables = [_Complex(*symbols[-2:])] if is_complex else entries
    values = function(*tables, *(np.array([each]) for each in variables))[:, 0]
    parts = [part for value in values for part in (value.real, value.imag)[: 1 + is_complex]]
    return se.Lambdify(symbols, parts, backend="llvm", cse=True, opt_level=1), len(parts)
