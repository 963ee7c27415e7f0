"""One part of a report, as an analysis or a claim hands it over."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from contin.results.base import Columns, Result
from contin.results.tables import Table


class Drawing(NamedTuple):
    """A figure not yet drawn. Each item of `data` goes beside it as CSV, with its key added to the name."""

    draw: Callable[[], Any]
    caption: str
    data: Mapping[str, Result | Table]


@dataclass(frozen=True, eq=False)
class Section:
    """`results` are shown as tables, and `equations` are LaTeX made by contin, never a user's text."""

    results: Sequence[Result] = ()
    drawings: Sequence[Drawing] = ()
    equations: Sequence[str] = ()
    text: Sequence[str] = ()
    typed: Sequence[str] = ()  # the user's formulas, as they were written
    title: str = ""

    @classmethod
    def drawn(cls, result: Result, plot: Callable[[Any], Any], caption: str, table: bool = True) -> "Section":
        """One result's figure, and its table too unless that would only repeat the figure."""
        return cls([result] * table, [Drawing(lambda: plot(result), caption, {"": result})])


@dataclass(frozen=True, eq=False, repr=False)
class Listing(Result):
    """A table put together for the report."""

    title: str
    rows: Sequence[Mapping[str, Any]]
    notes: Sequence[str] = ()

    def _title(self) -> str:
        return self.title

    def _columns(self) -> Columns:
        return {name: [row[name] for row in self.rows] for name in (self.rows[0] if self.rows else ())}

    def _notes(self) -> Sequence[str]:
        return self.notes
