"""The inverse of `results.packing`, which describes the layout."""

import base64
import math
import re
from enum import Enum
from pathlib import Path
from typing import Any

import numpy as np

from contin import limits
from contin.arrays import Array
from contin.errors import InputError
from contin.model.model import model_from_definition, require_model
from contin.results.base import Result
from contin.saving.classes import record, stored_class
from contin.saving.expressions import ExpressionBuilder

# Lists within tuples within dicts, in one field. Records do not count, and a study's report takes 10.
_DEPTH = 50


def unpacked(stored: Any) -> Result:
    unpacker = _Unpacker()
    for node in stored["expressions"]:
        unpacker.add_expression(*node)
    for entry in stored["objects"]:
        unpacker.add_object(entry["class"], entry["fields"])
    result = unpacker.unpack(stored["root"])
    if not isinstance(result, Result):
        raise InputError("It holds no result.")
    return result


def array_of_bytes(dtype: str, shape: Any, data: bytes) -> Array:
    """Numbers only: the bytes of any other array could be taken for addresses."""
    if not re.fullmatch(r"[<>|](b1|[iu][1248]|f[248]|c8|c16)", dtype):
        raise InputError(f"It holds an array of the type {dtype[:40]!r}, which no result does.")
    array = np.frombuffer(data, dtype)
    return _shaped(array.astype(array.dtype.newbyteorder("=")), shape)


def array_of_items(kind: str, shape: Any, items: list[Any]) -> Array:
    """An array of strings (kind U) or of objects (kind O)."""
    if kind == "O":
        return _shaped(np.fromiter(items, object, len(items)), shape)
    if len(items) * max(map(str.__len__, items), default=0) > limits.OUTPUT_VALUES:
        raise InputError("It holds an array of text that is too large.")
    return _shaped(np.array(items, dtype=str), shape)


def _shaped(array: Array, shape: Any) -> Array:
    # An empty array takes no room, however many rows it claims.
    if not array.size and math.prod(max(int(length), 1) for length in shape) > limits.OUTPUT_VALUES:
        raise InputError("It holds an array that is too large.")
    return array.reshape(shape)


def geometry(data: bytes) -> Any:
    import shapely

    try:
        return shapely.from_wkb(data)
    except shapely.errors.ShapelyError as error:
        raise InputError("The outline of a region is damaged.") from error


class _Unpacker:
    def __init__(self) -> None:
        self._builder = ExpressionBuilder()
        # By position. Only what is built already can be referred to, so there are no cycles.
        self._expressions: dict[int, Any] = {}
        self._objects: dict[int, Any] = {}

    def add_expression(self, kind: str, *rest: Any) -> None:
        has_label = kind in {"Symbol", "FunctionSymbol", "Rational", "Float"}
        args = [self._expressions[place] for place in rest[has_label:]]
        built = self._builder.build(kind, args, rest[0] if has_label else None)
        self._expressions[len(self._expressions)] = built

    def add_object(self, name: str, packed: dict[str, Any]) -> None:
        fields = {key: self.unpack(value) for key, value in packed.items()}
        if name == "Model":
            built = model_from_definition(**fields)
        elif name == "Variant":
            built = require_model(self._objects[fields["model"]]).with_parameters(**fields["parameters"])
        else:
            built = record(name, fields)
        self._objects[len(self._objects)] = built

    def unpack(self, value: Any, depth: int = 0) -> Any:
        if depth > _DEPTH:
            raise InputError(f"It is nested past the limit of {_DEPTH} levels.")
        if isinstance(value, list):
            return [self.unpack(item, depth + 1) for item in value]
        if not isinstance(value, dict):
            return value
        ((tag, content),) = value.items()
        match tag, self.unpack(content, depth):
            case "object", int(place):
                return self._objects[place]
            case "expression", int(place):
                return self._expressions[place]
            case "tuple", list(items):
                return tuple(items)
            case "dict", list(pairs):
                return dict(pairs)
            case "member", [str(name), str(member)]:
                return stored_class(name, Enum)[member]
            case "float", str(text):
                return float(text)
            case "complex", [float(real), float(imaginary)]:
                return complex(real, imaginary)
            case "array", [("O" | "U") as kind, list(shape), list(items)]:
                return array_of_items(kind, shape, items)
            case (("array" | "scalar"), [str(dtype), list(shape), str(text)]):
                array = array_of_bytes(dtype, shape, base64.b64decode(text, validate=True))
                return array if tag == "array" else array[()]
            case "polynomial", list(parts):
                return np.polynomial.Polynomial(*parts)
            case "geometry", str(text):
                return geometry(base64.b64decode(text, validate=True))
            case "path", str(text):
                return Path(text)
        raise InputError(f"It holds a value tagged {tag[:40]!r} that this release cannot read.")
