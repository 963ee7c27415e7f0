"""Tables that fit the page. A wide one is split by columns, and a long one by rows."""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import groupby

from contin.report.tex.text import PAGE_WIDTH, STAND_IN, pieces

# Points, in \footnotesize. The gap is twice the \tabcolsep that the file sets.
_EM, _GAP = 8.0, 8.0
_LONGEST_WORD = 72.0  # a longer word may be broken; a number of ten digits is not
_NARROWEST_PROSE = 56.0
_LINES = 48  # a page holds 57
# Ragged lines are about this full.
_FILL = 0.75
_COMPLEX = re.compile(r"(-?[\d.]+(?:e[+-]\d+)?)([+-])([\d.]+(?:e[+-]\d+)?i)")


class _Cell:
    def __init__(self, text: str) -> None:
        letters = [(latex, _EM * width) for latex, width in pieces(text)]
        if _COMPLEX.fullmatch(text):  # it may then break between its parts
            letters = [(latex, _EM * width) for latex, width in pieces(_COMPLEX.sub(r"\1 \2 \3", text))]
            letters = [("$-$", _EM) if letter[0] == "-" else letter for letter in letters]
        words = [list(word) for _, word in groupby(letters, lambda letter: letter[0] == " ")]
        self._words = [([latex for latex, _ in word], sum(width for _, width in word)) for word in words]
        self.width = sum(width for _, width in self._words)
        longest = max((width for _, width in self._words), default=0.0)
        self.least = min(self.width, max(min(longest, _LONGEST_WORD), _NARROWEST_PROSE))

    def latex(self, room: float) -> str:
        return "".join((r"\allowbreak{}" * (width > room)).join(word) for word, width in self._words)

    def lines(self, room: float) -> int:
        return 1 if self.width <= room else math.ceil(self.width / (_FILL * room))


def latex_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """One or more tabulars, which need the booktabs package."""
    cells = [[_Cell(text) for text in row] for row in (header, *rows)]
    least = [max(cell.least for cell in column) for column in zip(*cells, strict=True)]
    if len(_column_groups(least)) > 1 and len({row[0] for row in rows}) < len(rows):
        # Each part of the table repeats the first column, so that must tell the rows apart.
        return latex_table(["row", *header], [[str(number), *row] for number, row in enumerate(rows, 1)])
    tabulars = [
        tabular
        for group in _column_groups(least)
        for tabular in _tabulars([[row[place] for place in group] for row in cells])
    ]
    body = "\\par\\medskip\n".join(tabulars)
    opening = f"{STAND_IN}%\n" * (r"\astyped" in body) + r"{\footnotesize\setlength{\tabcolsep}{4pt}%"
    return f"{opening}\n{body}\\par}}\n"


def _column_groups(least: Sequence[float]) -> list[list[int]]:
    """Each group after the first repeats the first column, which names the rows."""
    groups: list[list[int]] = [[0]]
    for place in range(1, len(least)):
        if sum(least[each] + _GAP for each in groups[-1]) + least[place] > PAGE_WIDTH:
            groups.append([0])
        groups[-1].append(place)
    return groups


def _tabulars(cells: Sequence[Sequence[_Cell]]) -> Iterator[str]:
    columns = list(zip(*cells, strict=True))
    full = [max(cell.width for cell in column) for column in columns]
    rooms = [max(cell.least for cell in column) for column in columns]
    spare = PAGE_WIDTH - _GAP * (len(columns) - 1) - sum(rooms)
    # What is spare goes in equal shares, first to the columns that need least more.
    for left, place in enumerate(sorted(range(len(columns)), key=lambda each: full[each] - rooms[each])):
        added = min(full[place] - rooms[place], spare / (len(columns) - left))
        rooms[place], spare = rooms[place] + added, spare - added
    wraps = [room < width - 1e-9 for room, width in zip(rooms, full, strict=True)]
    shares = (math.floor(1000 * room / PAGE_WIDTH) / 1000 for room in rooms)
    layout = "".join(
        rf"p{{{share}\linewidth}}" if wrap else "l" for share, wrap in zip(shares, wraps, strict=True)
    )

    def line(row: Sequence[_Cell]) -> str:
        texts = (
            r"\raggedright " + cell.latex(room) if wrap else cell.latex(math.inf)
            for cell, room, wrap in zip(row, rooms, wraps, strict=True)
        )
        return " & ".join(texts) + (r" \tabularnewline" if wraps[-1] else r" \\")

    pages: list[list[str]] = []
    used = math.inf
    for row in cells[1:]:
        lines = max(cell.lines(room) for cell, room in zip(row, rooms, strict=True))
        if (used := used + lines) > _LINES:
            pages.append([])
            used = lines
        pages[-1].append(line(row))
    for page in pages or [[]]:
        body = [r"\toprule", line(cells[0]), r"\midrule", *page, r"\bottomrule"]
        yield "\n".join([rf"\noindent\begin{{tabular}}{{@{{}}{layout}@{{}}}}", *body, r"\end{tabular}"])
