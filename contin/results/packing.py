"""A result as JSON's types, exactly, so that `saving.unpacking` can build it again.

None, booleans, integers, finite floats, strings and lists stand for themselves. Anything else is a dict with
one key, its tag. Records, models and expressions are listed once each in a table, after those that they
hold, and are referred to by position.

A *record* is a dataclass or a named tuple. Its class name and field names are part of the file format, and it
must appear in the annotation of a field that holds it. Whatever is not data, such as compiled code, belongs
in a cached property, which is not stored.
"""

import base64
import dataclasses
import json
import math
import sys
from collections.abc import Mapping
from enum import Enum
from pathlib import PurePath
from typing import Any

import numpy as np

from contin.arrays import Array
from contin.errors import ContinError
from contin.results.deferred import Deferred


class _Unstorable(ContinError):
    pass


def packed(result: Any) -> dict[str, Any]:
    """If the result holds something that cannot be stored, the reason: its readable part is still of use."""
    packer = _Packer()
    try:
        root = packer.pack(result)
    except (ContinError, RecursionError) as error:
        return {"missing": str(error)}
    return {"expressions": packer.expressions, "objects": packer.objects, "root": root}


def stored_fields(cls: type) -> tuple[str, ...]:
    if dataclasses.is_dataclass(cls):
        return tuple(field.name for field in dataclasses.fields(cls) if field.init)
    return tuple(getattr(cls, "_fields", ()))


def _is_instance(value: Any, module: str, name: str) -> bool:
    """Without importing the module: if it is not loaded, it has made no values."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


class _Packer:
    def __init__(self) -> None:
        self.expressions: list[list[Any]] = []
        self.objects: list[dict[str, Any]] = []
        self._expression_places: dict[Any, int] = {}
        self._object_places: dict[int, tuple[int, Any]] = {}  # by id, with the object to keep that id taken
        self._model_places: dict[str, int] = {}
        self._first_models: dict[str, tuple[int, Mapping[str, float]]] = {}

    def pack(self, value: Any) -> Any:
        is_ours = type(value).__module__.startswith("contin.")
        if is_ours and isinstance(value, Enum):
            return {"member": [type(value).__name__, value.name]}
        if (is_ours and stored_fields(type(value))) or hasattr(value, "_definition"):  # a record or a Model
            return {"object": self._object(value)}
        if isinstance(value, str):
            return str(value)
        if isinstance(value, np.ndarray | np.generic):
            return {"array" if isinstance(value, np.ndarray) else "scalar": self._array(np.asarray(value))}
        if value is None or isinstance(value, int):
            return value
        if isinstance(value, float):
            return float(value) if math.isfinite(value) else {"float": str(float(value))}
        if isinstance(value, complex):
            return {"complex": self.pack([value.real, value.imag])}
        if isinstance(value, list):
            return [self.pack(item) for item in value]
        if isinstance(value, tuple | Deferred):
            return {"tuple": self.pack(list(value))}
        if isinstance(value, Mapping):
            return {"dict": [[self.pack(key), self.pack(item)] for key, item in value.items()]}
        if isinstance(value, PurePath):
            return {"path": value.as_posix()}
        if _is_instance(value, "symengine", "Basic"):
            return {"expression": self._expression(value)}
        if _is_instance(value, "numpy.polynomial", "Polynomial"):
            return {"polynomial": self.pack([value.coef, value.domain, value.window, value.symbol])}
        if _is_instance(value, "shapely", "Geometry"):
            return {"geometry": base64.b64encode(value.wkb).decode()}
        raise _Unstorable(f"it held a {type(value).__name__}, which contin cannot store")

    def _array(self, array: Array) -> list[Any]:
        """Numbers go as their bytes, which keeps every bit in half the room of their digits."""
        if array.dtype.kind in "OU":
            return [array.dtype.kind, list(array.shape), self.pack(array.ravel().tolist())]
        if array.dtype.kind not in "biufc":
            raise _Unstorable(f"it held an array of {array.dtype}, which contin cannot store")
        little = array.astype(array.dtype.newbyteorder("<"), copy=False)
        return [little.dtype.str, list(array.shape), base64.b64encode(little.tobytes()).decode()]

    def _object(self, value: Any) -> int:
        if id(value) not in self._object_places:
            names = stored_fields(type(value))
            fields = {name: getattr(value, name) for name in names}
            place = self._add(type(value).__name__, fields) if names else self._model(value._definition())
            self._object_places[id(value)] = place, value
        return self._object_places[id(value)][0]

    def _add(self, name: str, fields: Mapping[str, Any]) -> int:
        entry = {"class": name, "fields": {key: self.pack(value) for key, value in fields.items()}}
        self.objects.append(entry)
        return len(self.objects) - 1

    def _model(self, definition: dict[str, Any]) -> int:
        """A model that differs from an earlier one only in its values is stored as those values."""
        values = definition["parameters"]
        structure = json.dumps(self.pack({**definition, "parameters": list(values)}))
        key = structure + repr(values)
        if structure not in self._first_models:
            self._model_places[key] = self._add("Model", definition)
            self._first_models[structure] = self._model_places[key], values
        elif key not in self._model_places:
            first, others = self._first_models[structure]
            changed = {name: value for name, value in values.items() if value != others[name]}
            self._model_places[key] = self._add("Variant", {"model": first, "parameters": changed})
        return self._model_places[key]

    def _expression(self, expr: Any) -> int:
        if (place := self._expression_places.get(expr)) is None:
            node = self._node(expr)
            place = self._expression_places[expr] = len(self.expressions)
            self.expressions.append(node)
        return place

    def _node(self, expr: Any) -> list[Any]:
        """The operation, its name or number if it has one, and the positions of its arguments."""
        if expr.is_Symbol:
            return ["Symbol", expr.name]
        if expr.is_Rational:
            return ["Rational", "/".join(map(str, expr.get_num_den()))]
        if expr.is_Number:
            if not (expr.is_real and math.isfinite(expr)):
                raise _Unstorable(f"its formulas held the number {expr}, which contin cannot store")
            return ["Float", float(expr)]
        # The order of a sum's terms depends on how it was put together.
        args = sorted(expr.args, key=hash) if expr.is_Add else expr.args
        is_call = _is_instance(expr, "symengine", "FunctionSymbol")
        head = ["FunctionSymbol", expr.get_name()] if is_call else [type(expr).__name__]
        return [*head, *map(self._expression, args)]
