"""A scan's output file: a line of JSON that identifies the scan, then one for each finished sample."""

import dataclasses
import functools
import hashlib
import json
import os
import types
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import contin
from contin.arrays import Floats
from contin.errors import InputError
from contin.model.model import Model, internals
from contin.results.files import refuse_newer
from contin.results.writing import PathLike, write_text
from contin.scans.task import Analysis, Row

FORMAT_VERSION = 1
# How far to follow what an analysis refers to: to the constants in a helper's helper. It also ends cycles.
_DEPTH = 6


class ScanFile:
    """Opens or starts the file. `rows` are those that it holds already."""

    def __init__(
        self, path: PathLike, model: Model, analyses: Sequence[Analysis], names: list[str], values: Floats
    ) -> None:
        if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() == ".csv":
            raise InputError(
                f"output must be a path such as 'scan.jsonl', not {path!r}: the file holds JSON lines, from "
                "which the scan can resume. For a table, use the result's to_csv."
            )
        self._path, self._names, self._values = Path(path), names, values
        fixed = {name: value for name, value in model.parameters.items() if name not in names}
        guess = None if model.guess is None else model.guess.tolist()
        self._identity = {
            "model": _digest([internals(model)[0].key, model.states, list(model.parameters), fixed, guess]),
            "set of samples": _digest([names, values.tolist()]),
            "analysis": _digest([list(_traits(analysis, _DEPTH)) for analysis in analyses]),
        }
        try:
            self.rows = self._read() if self._path.is_file() and self._path.stat().st_size else self._start()
        except OSError as error:
            raise InputError(f"Cannot use {path}: {error.strerror}. Choose another place.") from error

    def append(self, rows: Sequence[Row]) -> None:
        lines = [
            json.dumps(
                {**vars(row), "parameters": dict(zip(self._names, self._values[row.sample], strict=True))}
            )
            for row in rows
        ]
        with self._path.open("a", encoding="utf-8") as file:
            file.write("\n".join(lines) + "\n")

    def _start(self) -> list[Row]:
        versions = {"format_version": FORMAT_VERSION, "contin_version": contin.__version__}
        write_text(self._path, json.dumps({**versions, "scan": self._identity}) + "\n")
        return []

    def _read(self) -> list[Row]:
        content = self._path.read_bytes()
        *lines, torn = content.split(b"\n")
        self._check_header(lines[0] if lines else b"")
        rows = [self._row(line, number) for number, line in enumerate(lines[1:], 2) if line.strip()]
        if torn:  # the scan was stopped while it wrote this line
            os.truncate(self._path, len(content) - len(torn))
        return rows

    def _check_header(self, line: bytes) -> None:
        remedy = "Choose another output file, or delete this one to start again."
        try:
            header = json.loads(line)
            version, identity = int(header["format_version"]), dict(header["scan"])
        except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
            raise InputError(f"{self._path} is not the output of a scan. {remedy}") from None
        refuse_newer(self._path, version, FORMAT_VERSION)
        if changed := [part for part, digest in self._identity.items() if identity.get(part) != digest]:
            raise InputError(f"{self._path} is from a scan with another {' and '.join(changed)}. {remedy}")

    def _row(self, line: bytes, number: int) -> Row:
        try:
            cells = json.loads(line)
            sample = range(len(self._values))[cells["sample"]]
            return Row(int(sample), dict(cells["outputs"]), str(cells["error"]), str(cells["warning"]))
        except (ValueError, LookupError, TypeError, RecursionError):
            raise InputError(
                f"Line {number} of {self._path} is damaged. Delete that line, and its sample is run again."
            ) from None


def _digest(content: Any) -> str:
    return hashlib.sha256(repr(content).encode()).hexdigest()[:16]


def _traits(thing: Any, depth: int) -> Iterator[Any]:
    """What tells one analysis from another, the same in every process: its code and its constants.

    Lists and the like that a function only refers to are left out, since they often record its progress.
    """
    parts: list[Any] = []
    if thing is None or isinstance(thing, int | float | complex | str | bytes | np.generic):
        yield thing
    elif isinstance(thing, np.ndarray):
        yield thing.tolist()
    elif isinstance(thing, frozenset):
        yield sorted(map(repr, thing))
    elif isinstance(thing, tuple | list | dict):
        parts = list(thing.items() if isinstance(thing, dict) else thing)
    elif isinstance(thing, functools.partial):
        parts = [thing.func, thing.args, thing.keywords]
    elif isinstance(thing, types.MethodType):
        parts = [thing.__func__, thing.__self__]
    elif isinstance(thing, types.CodeType):
        parts = [thing.co_code, thing.co_names, *thing.co_consts]
    elif isinstance(thing, types.FunctionType) and not str(thing.__module__).startswith("contin."):
        parts = [thing.__code__, thing.__defaults__, thing.__kwdefaults__, *_referred_to(thing)]
    else:
        yield getattr(thing, "__qualname__", type(thing).__qualname__)
        if (callable(thing) or dataclasses.is_dataclass(thing)) and not isinstance(thing, type):
            parts = [getattr(thing, "__dict__", None), vars(type(thing)).get("__call__")]
    for part in parts if depth else []:
        yield from _traits(part, depth - 1)


def _referred_to(function: types.FunctionType) -> list[Any]:
    codes = [function.__code__]
    for code in codes:  # grows as it is read
        codes += [constant for constant in code.co_consts if isinstance(constant, types.CodeType)]
    found = [function.__globals__.get(name) for code in codes for name in code.co_names]
    found += [cell.cell_contents for cell in function.__closure__ or () if cell != types.CellType()]
    plain = (int, float, complex, str, tuple, np.generic)
    return [
        thing
        for thing in found
        if isinstance(thing, plain)
        or (callable(thing) and getattr(thing, "__module__", None) == function.__module__)
        or dataclasses.is_dataclass(thing)
    ]
