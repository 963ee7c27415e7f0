"""The values in a pickle that are not contin's own: arrays, expressions and so on, from notes of calls."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from contin.arrays import Array
from contin.saving.pickles.inert import Call
from contin.saving.unpacking import array_of_bytes, array_of_items, geometry


def _type_code(dtype: Call) -> str:
    code = f"{dtype.state[1]}{dtype.args[0]}"
    return "|u1" if code == "|S1" else code  # the raw bytes of a KDTree


def _array(dtype: Call, shape: tuple[int, ...], is_fortran: bool, data: Any) -> Array:
    code = _type_code(dtype)
    if code[1] == "O":
        return array_of_items("O", shape, data)  # always in C order
    stored_shape = shape[::-1] if is_fortran else shape
    if code[1] == "U":
        text, width = bytes(memoryview(data)).decode("utf-32-le"), int(code[2:])
        items = [text[start : start + width].rstrip("\0") for start in range(0, len(text), width or 1)]
        array = array_of_items("U", stored_shape, items)
    else:
        array = array_of_bytes(code, stored_shape, data)
    return array.T if is_fortran else array


def _reconstructed(args: Any, state: Any) -> Array:
    _, shape, dtype, is_fortran, data = state
    return _array(dtype, shape, is_fortran, data)


def _from_buffer(args: Any, state: Any) -> Array:
    data, dtype, shape, order, *axes = args
    array = _array(dtype, shape, order == "F", data)
    return array.transpose(axes[0]) if order == "K" else array


# By the name that the pickle gives: how to make the value from the call's arguments and its state.
VALUES: dict[str, Callable[[Any, Any], Any]] = {
    "builtins.complex": lambda args, _: complex(*map(float, args)),
    "builtins.bytes": lambda *_: b"",  # the oldest protocols write other bytes as text
    "_codecs.encode": lambda args, _: str.encode(args[0], "latin-1"),
    "numpy._core.multiarray._reconstruct": _reconstructed,
    "numpy._core.multiarray.scalar": lambda args, _: _array(args[0], (), False, args[1])[()],
    "numpy._core.numeric._frombuffer": _from_buffer,
    "numpy.polynomial.polynomial.Polynomial": lambda _, state: np.polynomial.Polynomial(
        state["coef"], state["domain"], state["window"], state["_symbol"]
    ),
    "pathlib.PosixPath": lambda args, _: Path(*args),
    "pathlib.WindowsPath": lambda args, _: Path(*args),
    "scipy.spatial._kdtree.KDTree": lambda _, state: state[1],  # its points
    "shapely.io.from_wkb": lambda args, _: geometry(args[0]),
    "shapely.strtree.STRtree": lambda args, _: list(args[0]),  # its geometries
}
# Names that only qualify another value, or are in parts that are computed afresh.
_BUILT_IN = ("dict", "float", "object", "range", "set", "str", "tuple", "xrange")
MARKERS = {"numpy.dtype", "numpy.ndarray", *(f"builtins.{name}" for name in _BUILT_IN)}
