"""Text that knows where it came from, so that an error can point at the line and column."""

import re
from bisect import bisect_right
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

from contin.errors import InputError

_SHOWN_EACH_SIDE = 50
_T = TypeVar("_T")


class FileText(str):
    """A string that starts at a known place in a file."""

    file: str
    guessed: bool  # whether the file's encoding had to be guessed
    line: int
    column: int

    @classmethod
    def at(cls, text: str, file: str, guessed: bool, line: int = 1, column: int = 1) -> "FileText":
        placed = cls(text)
        placed.file, placed.guessed, placed.line, placed.column = file, guessed, line, column
        return placed


@dataclass(frozen=True)
class Source:
    text: str
    what: str = ""

    @cached_property
    def _line_starts(self) -> list[int]:
        return [0, *(match.end() for match in re.finditer("\n", self.text))]

    def place(self, offset: int) -> tuple[int, int]:
        """The line and column of a character: in its file, if it came from one."""
        line = bisect_right(self._line_starts, offset)
        column = offset - self._line_starts[line - 1] + 1
        if isinstance(self.text, FileText):
            return self.text.line + line - 1, column + (self.text.column - 1 if line == 1 else 0)
        return line, column

    def placed(self, text: str, offset: int) -> str:
        """`text`, marked as starting at `offset`."""
        if isinstance(self.text, FileText):
            return FileText.at(text, self.text.file, self.text.guessed, *self.place(offset))
        return text

    def part(self, offset: int) -> "Source":
        return Source(self.placed(self.text[offset:], offset), self.what)

    def pointing(self, offset: int, function: Callable[..., _T], *args: Any) -> _T:
        """Call `function`, and point its refusal at `offset`."""
        try:
            return function(*args)
        except InputError as error:
            raise self.error(str(error), offset) from None

    @contextmanager
    def within_stack(self) -> Iterator[None]:
        """A formula within the limits can still be too deep for the stack that the caller has left."""
        try:
            yield
        except RecursionError:
            raise self.error("The formula is nested past the limit of Python's stack. Simplify it.") from None

    def error(self, message: str, offset: int = 0) -> InputError:
        """An error that shows the text with a mark under the character at `offset`."""
        line, column = self.place(offset)
        where = ", ".join(filter(None, [self.what, getattr(self.text, "file", "")]))
        before = self.text[max(0, offset - _SHOWN_EACH_SIDE) : offset].rpartition("\n")[2]
        after = self.text[offset : offset + _SHOWN_EACH_SIDE].partition("\n")[0]
        shown = "".join(letter if letter.isprintable() else " " for letter in before + after)
        if getattr(self.text, "guessed", False) and not shown.isascii():
            message += " The file's encoding is not UTF-8, so its letters may be misread. Save it as UTF-8."
        return InputError(
            f"In {where}, line {line}, column {column}: {message}\n    {shown}\n    {' ' * len(before)}^"
        )


def shortened(text: object) -> str:
    """The start of something too long to quote whole."""
    whole = str(text)
    return whole if len(whole) <= _SHOWN_EACH_SIDE else whole[:_SHOWN_EACH_SIDE] + "..."
