"""A table of named columns, as text, HTML and CSV."""

import csv
import html
import io
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from contin.arrays import Array
from contin.results.console import printable

Column = TypeVar("Column")

_ROWS_SHOWN = 30  # about a screen
_SPREADSHEET_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def unused(name: str, taken: Container[str]) -> str:
    """The name of a column of ours. It gives way to a user's name, by taking underscores."""
    while name in taken:
        name += "_"
    return name


def around(
    before: Mapping[str, Column], named: Mapping[str, Column], after: Mapping[str, Column]
) -> dict[str, Column]:
    """Columns that the user `named`, between columns of ours."""

    def renamed(ours: Mapping[str, Column]) -> dict[str, Column]:
        return {unused(name, named): column for name, column in ours.items()}

    return {**renamed(before), **named, **renamed(after)}


def format_cell(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, complex | np.complexfloating):
        return f"{value.real:.8g}{value.imag:+.8g}i" if value.imag else f"{value.real:.8g}"
    if isinstance(value, float | np.floating):
        return "-" if np.isnan(value) else f"{value + 0.0:.10g}"
    return "-" if value is None else str(value)


@dataclass(frozen=True, eq=False)
class Table:
    columns: Mapping[str, Sequence[Any] | Array]

    def shown_rows(self) -> list[list[str]]:
        """Formatted cells, with the middle of a long table left out."""
        length = min((len(column) for column in self.columns.values()), default=0)

        def row(index: int) -> list[str]:
            return [format_cell(column[index]) for column in self.columns.values()]

        if length <= _ROWS_SHOWN:
            return [row(index) for index in range(length)]
        gap = ["..."] * len(self.columns)
        return [*map(row, range(10)), gap, *map(row, range(length - 5, length))]

    def to_text(self) -> str:
        rows = self.shown_rows()
        if not rows:
            return ""
        header, *rows = ([printable(cell) for cell in row] for row in (self.columns, *rows))
        widths = [max(map(len, cells)) for cells in zip(header, *rows, strict=True)]
        lines = [header, ["-" * width for width in widths], *rows]
        return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)

    def to_html(self) -> str:
        def line(tag: str, cells: Sequence[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        body = "".join(line("td", cells) for cells in self.shown_rows())
        head = line("th", list(self.columns))
        return f"<table><thead>{head}</thead><tbody>{body}</tbody></table>" if body else ""

    def to_csv(self) -> str:
        """Every row at full precision. A complex column becomes two, NAME_real and NAME_imag."""
        flat: dict[str, Sequence[Any] | Array] = {}
        for name, column in self.columns.items():
            if np.iscomplexobj(column):
                flat[f"{name}_real"], flat[f"{name}_imag"] = np.real(column), np.imag(column)
            else:
                flat[name] = column
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(map(_inert, flat))
        writer.writerows(zip(*map(_inert_cells, flat.values()), strict=True))
        return text.getvalue()


def _inert_cells(column: Sequence[Any] | Array) -> list[Any]:
    if isinstance(column, np.ndarray) and column.dtype == float and column.ndim == 1:
        return list(column.tolist())  # Python's own floats are written much faster
    return [_inert(cell) for cell in column]


def _inert(cell: Any) -> Any:
    """Keep a spreadsheet from running a text cell as a formula."""
    if not (isinstance(cell, str) and cell.startswith(_SPREADSHEET_FORMULA_STARTS)):
        return cell
    try:
        float(cell)
    except ValueError:
        return "'" + cell
    return cell
