"""The statements of an XPPAUT file: comments dropped, continued lines joined, arrays written out."""

import re
from collections.abc import Iterator

from contin import limits as model_limits
from contin.formats.text.source import Source
from contin.formats.text.tokens import PLAIN_SIGNS
from contin.model import formula_limits as limits

_DONE = re.compile(r"\s*(d|do|don|done)(\s*$|\s+[^\s=('])|\s*done[.!]", re.IGNORECASE)
_RANGE = re.compile(r"\[\s*(?:j\s*=\s*)?([0-9]{1,9})\s*\.{2,}\s*([0-9]{1,9})\s*\]", re.IGNORECASE)
_BRACKET = re.compile(r"\[[^][]*\]")
_INDEX = re.compile(r"\[(?:(j)|(?:j([-+*]))?([0-9]{1,9}))\]", re.IGNORECASE)


class ArrayLine(Source):
    """One element's statement from a line such as x[1..3](0)=1, which XPPAUT reads unlike a block's."""


def statements(file: Source) -> list[Source]:
    found, characters = [], 0
    for lines, indices in _groups(_lines(file)):
        characters += len(indices) * sum(len(line.text) for line in lines)
        if len(indices) > model_limits.STATES or characters > limits.FILE_BYTES:
            raise lines[0].error(
                f"With its arrays written out, the file passes the limit of {model_limits.STATES:,} states "
                f"or {limits.FILE_BYTES:,} characters."
            )
        found += [_indexed(line, index) for index in indices for line in lines]
    return found


def _lines(file: Source) -> Iterator[Source]:
    """Each statement up to `done`. A continued one keeps its line breaks, for errors to count."""
    parts: list[str] = []
    start = 0
    for match in re.finditer(".*\n", file.text.translate(PLAIN_SIGNS) + "\n\n"):
        if re.match(r"#include\s+\S+\s*$", match[0]):
            raise file.error("'#include' is not supported. Paste that file's lines in.", match.start())
        code = match[0].partition("#")[0].rstrip()
        if not parts:
            start = match.start()
            if _DONE.match(code):
                return
        parts.append(code.removesuffix("\\"))
        if not code.endswith("\\"):
            text, parts = "\n".join(parts), []
            if text.strip() and not re.match(r'\s*["“”]|\s*%(?!\s*(\[|$))', text):  # XPPAUT's other comments
                yield Source(file.placed(text, start))


def _groups(lines: Iterator[Source]) -> Iterator[tuple[list[Source], range | list[None]]]:
    """Lines with the values of j to repeat them for: x[1..3]'=..., or all between %[1..3] and %."""
    for line in lines:
        found = _RANGE.search(line.text)
        if not found:
            if line.text.strip() != "%":
                yield [line], [None]
            continue
        indices = range(int(found[1]), int(found[2]) + 1)
        if not indices:
            raise line.error("This range is reversed. Write the smaller index first.", found.start())
        if not line.text.lstrip().startswith("%"):
            yield [line], indices
            continue
        block = []
        for inner in lines:
            if inner.text.strip() == "%":
                break
            block.append(inner)
        else:
            raise line.error("This block is not closed. End it with a line that holds only '%'.")
        if block:
            yield block, indices


def _indexed(line: Source, j: int | None) -> Source:
    """As in XPPAUT, each [j], [j+1], [j-1] or [j*2] is replaced by its digits."""
    if re.search(r"\bint\s*[\[{]", line.text, re.IGNORECASE):
        raise line.error(
            "Volterra integrals ('int', 'volt') are not supported. Add a state for the integral."
        )

    def digits(bracket: re.Match[str]) -> str:
        index = _INDEX.fullmatch("[j]" if _RANGE.fullmatch(bracket[0]) else "".join(bracket[0].split()))
        if not index or (j is None and (index[1] or index[2])):
            raise line.error(
                "Square brackets hold an array's range in digits, as in x[1..10], or after it an index: "
                "[j], [j+1], [j-1] or [j*2]. Group with round brackets.",
                bracket.start(),
            )
        here, number = j or 0, int(index[3] or 0)
        return str(
            {"+": here + number, "-": here - number, "*": here * number}.get(
                index[2], here if index[1] else number
            )
        )

    kind = ArrayLine if _RANGE.search(line.text) else Source
    return kind(line.placed(_BRACKET.sub(digits, line.text), 0))
