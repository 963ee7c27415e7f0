"""What every result can do: print, show in a notebook, and give its numbers as arrays, CSV and JSON."""

import html
import json
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

import contin
from contin.arrays import Array
from contin.errors import InputError
from contin.results.tables import Table

FORMAT_VERSION = 1

Columns: TypeAlias = Mapping[str, Sequence[Any] | Array]
PathLike: TypeAlias = str | os.PathLike[str]


class Result:
    """Base of all results. Subclasses are dataclasses with frozen=True, eq=False and repr=False."""

    def _title(self) -> str:
        """One line that says what this is, with its verdict."""
        raise NotImplementedError

    def _columns(self) -> Columns:
        """All the numbers, as columns of one length."""
        raise NotImplementedError

    def _shown(self) -> Table:
        """The short table that is printed."""
        return Table(self._columns())

    def _notes(self) -> Sequence[str]:
        """Lines printed under the table: doubts, and why a run stopped."""
        return ()

    def _details(self) -> Mapping[str, Any]:
        """What the JSON holds beside the columns. Values may be arrays, complex numbers and results."""
        return {}

    def __repr__(self) -> str:
        return "\n".join(filter(None, [self._title(), self._shown().to_text(), *self._notes()]))

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self._notes())
        return f"<p><strong>{html.escape(self._title())}</strong></p>{self._shown().to_html()}{notes}"

    def to_arrays(self) -> dict[str, Array]:
        """The numbers by column name; `pandas.DataFrame` takes this as it is."""
        return {name: np.array(column) for name, column in self._columns().items()}

    def to_csv(self, path: PathLike | None = None) -> str:
        """The columns as CSV text, also written to `path` if one is given."""
        return _saved(Table(self._columns()).to_csv(), path)

    def to_dict(self) -> dict[str, Any]:
        """The content of `to_json`, as plain lists, dicts, numbers and strings."""
        return {"format_version": FORMAT_VERSION, "contin_version": contin.__version__, **plain(self)}

    def to_json(self, path: PathLike | None = None) -> str:
        """The whole result as JSON text, also written to `path` if one is given."""
        return _saved(json.dumps(self.to_dict(), allow_nan=False), path)


def plain(value: Any) -> Any:
    """`value` in JSON's types. A complex number becomes [real, imaginary]; NaN and infinity become null."""
    if isinstance(value, Result):
        head = {"result": type(value).__name__, "title": value._title(), "notes": value._notes()}
        return plain({**head, **value._details(), "columns": value._columns()})
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, complex):
        return [plain(value.real), plain(value.imag)]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int) else str(value)


def _saved(text: str, path: PathLike | None) -> str:
    if path is not None:
        write_text(path, text)
    return text


def write_text(path: PathLike, text: str) -> None:
    """Write a file whole or not at all, so that an interruption leaves the earlier one intact."""
    target = Path(os.path.realpath(path))
    draft = target.parent / f".{target.name}.{os.getpid()}.part"
    try:
        if Path(path).exists() and not Path(path).is_file():  # a device or pipe must not be replaced
            Path(path).write_text(text, encoding="utf-8")
            return
        try:
            draft.write_text(text, encoding="utf-8", newline="")
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from error


def load_result(path: PathLike) -> dict[str, Any]:
    """Open a JSON result written by this or an earlier release, in the layout of today's `to_dict`."""
    try:
        content = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a JSON file: {error}.") from error
    version = content.get("format_version") if isinstance(content, dict) else None
    if not isinstance(version, int):
        raise InputError(f"{path} has no format_version, so it is not a result written by contin.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade contin."
        )
    return dict(content)
