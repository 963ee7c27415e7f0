"""What every result can do: print, show in a notebook, and give its numbers as arrays, CSV and JSON."""

import html
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Generic, TypeAlias, TypeVar, overload

import numpy as np

import contin
from contin.arrays import Array
from contin.results.console import printable
from contin.results.files import FORMAT_VERSION, sealed
from contin.results.packing import packed
from contin.results.tables import Table
from contin.results.writing import PathLike as PathLike
from contin.results.writing import write_csv
from contin.results.writing import write_text as write_text

Columns: TypeAlias = Mapping[str, Sequence[Any] | Array]
Item = TypeVar("Item")


class Result:
    """Base of all results. Subclasses are dataclasses with frozen=True, eq=False and repr=False.

    Every field, private or not, is saved under its name: `packing` says what a field may hold. A new field
    needs a default, so that earlier files open, and a new class needs an entry in tests/samples.py.
    """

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
        return printable(self._text())

    def _text(self) -> str:
        """All that is printed."""
        return "\n".join(filter(None, [self._title(), self._shown().to_text(), *self._notes()]))

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self._notes())
        return f"<p><strong>{html.escape(self._title())}</strong></p>{self._shown().to_html()}{notes}"

    def to_arrays(self) -> dict[str, Array]:
        """The numbers by column name; `pandas.DataFrame` takes this as it is."""
        return {name: np.array(column) for name, column in self._columns().items()}

    def to_csv(self, path: PathLike | None = None) -> str:
        """The columns as CSV text, also written to `path` if one is given."""
        text = Table(self._columns()).to_csv()
        if path is not None:
            write_csv(path, text)
        return text

    def to_dict(self) -> dict[str, Any]:
        """The content of `to_json`, as plain lists, dicts, numbers and strings."""
        versions = {"format_version": FORMAT_VERSION, "contin_version": contin.__version__}
        return sealed({**versions, **plain(self), "stored": packed(self)})

    def to_json(self, path: PathLike | None = None) -> str:
        """The whole result as JSON text, also written to `path` if one is given. See `load_result`."""
        text = json.dumps(self.to_dict(), allow_nan=False)
        if path is not None:
            write_text(path, text)
        return text


class Sequential(Generic[Item]):
    """For a result that is also a sequence."""

    def _members(self) -> tuple[Item, ...]:
        raise NotImplementedError

    def __len__(self) -> int:
        return len(self._members())

    def __iter__(self) -> Iterator[Item]:
        return iter(self._members())

    @overload
    def __getitem__(self, index: int) -> Item: ...
    @overload
    def __getitem__(self, index: slice) -> tuple[Item, ...]: ...
    def __getitem__(self, index: int | slice) -> Item | tuple[Item, ...]:
        return self._members()[index]


def plain(value: Any) -> Any:
    """`value` in JSON's types. A complex number becomes [real, imaginary]; NaN and infinity become null."""
    if isinstance(value, float):  # first, since nearly all are
        return float(value) if math.isfinite(value) else None
    if isinstance(value, Result):
        head = {"result": type(value).__name__, "title": value._title(), "notes": value._notes()}
        return plain({**head, **value._details(), "columns": value._columns()})
    if isinstance(value, np.ndarray | np.generic):
        is_plain = value.dtype.kind in "biuf" and np.isfinite(value).all()
        return value.tolist() if is_plain else plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, complex):
        return [plain(value.real), plain(value.imag)]
    return value if value is None or isinstance(value, int) else str(value)
