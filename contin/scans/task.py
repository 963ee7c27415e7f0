"""What a worker does: analyse some samples, and turn every failure into a row."""

import numbers
import pickle
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import cloudpickle
import numpy as np

from contin.errors import ContinError, InputError, collected_warnings
from contin.model.model import Model
from contin.results.tables import unused

Analysis: TypeAlias = Callable[[Model], Any]
Cell: TypeAlias = float | int | bool | str | None
Sample: TypeAlias = tuple[int, list[float]]

RESERVED = ("sample", "error", "warning")


class OwnColumns(dict[str, Any]):
    """Values whose names contin chose. They give way to the user's names."""


@dataclass(frozen=True)
class Row:
    sample: int
    outputs: dict[str, Cell] = field(default_factory=dict)
    error: str = ""
    warning: str = ""


class Task:
    """Analyses samples. It travels by cloudpickle, so that any executor can carry a lambda."""

    def __init__(self, model: Model, analyses: Sequence[Analysis], names: Sequence[str]) -> None:
        self._content: tuple[Model, Sequence[Analysis], Sequence[str]] | None = model, analyses, names
        self._packed = b""

    def pack(self) -> bytes:
        try:
            self._packed = self._packed or _dumped(self._content)
        except Exception as error:
            raise InputError(
                f"The analysis cannot be sent to another process ({error}). Keep open files and the like "
                "out of it, or pass workers=1."
            ) from error
        return self._packed

    def __getstate__(self) -> dict[str, Any]:
        # Unpacked only when called, since an error during unpickling would break the whole pool.
        return {"_content": None, "_packed": self.pack()}

    def __call__(self, samples: Sequence[Sample]) -> tuple[list[Row], float]:
        """The rows, and the seconds that they took."""
        model, analyses, names = self._content or pickle.loads(self._packed)
        start = time.perf_counter()
        rows = [
            _row(model, analyses, index, dict(zip(names, values, strict=True))) for index, values in samples
        ]
        return rows, time.perf_counter() - start


def _dumped(content: Any) -> bytes:
    """The user's own functions go whole where they can, since a worker may be unable to import them."""
    names = {getattr(getattr(analysis, "func", analysis), "__module__", "") for analysis in content[1]}
    names -= cloudpickle.list_registry_pickle_by_value()
    modules = [sys.modules[name] for name in names if name in sys.modules and not name.startswith("contin.")]
    with ExitStack() as stack, suppress(Exception):
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return bytes(cloudpickle.dumps(content))
    return bytes(cloudpickle.dumps(content))


def _row(model: Model, analyses: Sequence[Analysis], index: int, values: dict[str, float]) -> Row:
    found: list[tuple[dict[str, Cell], bool]] = []
    errors = []
    users = {*values}
    with collected_warnings() as doubts:
        for analysis in analyses:
            try:
                returned = analysis(model.with_parameters(**values))
                cells = _cells(returned)
                if is_users := isinstance(returned, Mapping) and not isinstance(returned, OwnColumns):
                    reserved = [unused(name, values) for name in RESERVED]
                    if taken := [name for name in cells if name in users or name in reserved]:
                        raise InputError(
                            f"The column '{taken[0]}' exists already. Return a dict with another name."
                        )
                    users |= {*cells}
                found.append((cells, is_users))
            except (Exception, SystemExit) as error:
                errors.append(reason(error))
    outputs: dict[str, Cell] = {}
    for cells, is_users in found:
        for name, cell in cells.items():
            if not is_users and (name := unused(name, users)) in outputs:
                errors.append(f"The column '{name}' exists already. Return a dict with another name.")
                break
            outputs[name] = cell
    return Row(index, outputs, " ".join(dict.fromkeys(errors)), " ".join(dict.fromkeys(doubts)))


def reason(error: BaseException) -> str:
    text = " ".join(str(error).split())
    return text if isinstance(error, ContinError) else f"{type(error).__name__}: {text}".removesuffix(": ")


def _cells(returned: Any) -> dict[str, Cell]:
    cells: dict[str, Cell] = {}
    for name, value in (returned if isinstance(returned, Mapping) else {"value": returned}).items():
        value = value.item() if isinstance(value, np.ndarray | np.generic) and value.ndim == 0 else value
        if value is None or type(value) in (bool, int, str):
            cells[str(name)] = value
        elif isinstance(value, numbers.Real):
            cells[str(name)] = float(value)
        elif isinstance(value, complex):
            cells |= {f"{name}_real": value.real, f"{name}_imag": value.imag}
        else:
            raise InputError(
                f"The analysis gave a {type(value).__name__} as '{name}'. Return a number, or a dict of "
                "numbers and texts."
            )
    return cells
