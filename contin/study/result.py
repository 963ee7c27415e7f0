"""The outcome of a study."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from contin.results.base import Columns, Result
from contin.results.tables import Table
from contin.study.sections import Listing
from contin.study.verdict import AGREES, CONCLUSION, CONFLICT, DIFFERS, IMPORTANCE, NUMBER, UNDECIDED, Verdict

_LINE_WIDTH = 110


def size_text(difference: float) -> str:
    """A relative difference to two digits, as a percentage."""
    return np.format_float_positional(100 * difference, 2, unique=False, fractional=False, trim="-") + "%"


def difference_text(verdict: Verdict) -> str:
    size = "" if verdict.difference is None else size_text(verdict.difference)
    return ", ".join(filter(None, [size, "" if verdict.importance == NUMBER else verdict.importance]))


class _WholeTable(Table):
    def shown_rows(self) -> list[list[str]]:
        return [list(row) for row in zip(*self.columns.values(), strict=True)]


@dataclass(frozen=True, eq=False, repr=False)
class StudyResult(Result):
    """The verdicts of a study. Printing it gives the summary.

    Attributes
    ----------
    verdicts
        One for each claim, in the file's order.
    failures
        One sentence for each analysis that failed.
    report
        The HTML page, if one was written.
    """

    name: str
    title: str
    verdicts: tuple[Verdict, ...]
    failures: tuple[str, ...]
    report: Path | None
    _thresholds: Listing
    _doubts: Sequence[str]
    _record: Mapping[str, Any] = field(default_factory=dict)

    @property
    def all_agree(self) -> bool:
        return all(each.verdict == AGREES for each in self.verdicts)

    @property
    def _counts(self) -> dict[str, int]:
        return {
            word: sum(each.verdict == word for each in self.verdicts) for word in (AGREES, DIFFERS, UNDECIDED)
        }

    @property
    def _differences(self) -> list[Verdict]:
        """The claims that differ, with what matters most first."""
        ranks = {importance: rank for rank, importance in enumerate(IMPORTANCE)}

        def place(each: Verdict) -> tuple[int, bool, float]:
            """A conclusion that is stated in words comes before the numbers behind it."""
            has_size = each.difference is not None
            return (
                ranks.get(each.importance, 0),
                has_size == (each.importance == CONCLUSION),
                -(each.difference or 0),
            )

        differing = (each for each in self.verdicts if each.verdict == DIFFERS)
        return sorted(differing, key=place)

    def _title(self) -> str:
        agree, differ, undecided = self._counts.values()
        tally = (
            f"{agree} agree{'s' * (agree == 1)}, {differ} differ{'s' * (differ == 1)}, {undecided} undecided"
        )
        if proved := sum(each.proved for each in self.verdicts):
            tally += f"; {proved} proved"
        return f"{self.title}: {tally if self.verdicts else 'no claims'}"

    def _columns(self) -> Columns:
        return {
            column.name: [getattr(each, column.name) for each in self.verdicts] for column in fields(Verdict)
        }

    def _shown(self) -> Table:
        columns = self._columns()
        shown = {
            name: columns[name] for name in ("example", "source", "claim", "printed", "computed", "verdict")
        }
        if any(columns["proved"]):
            shown["proof"] = ["proved" * each.proved for each in self.verdicts]
        if any(columns["importance"]):
            shown["difference"] = [difference_text(each) for each in self.verdicts]
        return _WholeTable(shown)

    def _for_print(self) -> Table:
        """Four columns, so that on paper a verdict stays beside its claim."""
        rows = self.verdicts
        places = [", ".join(filter(None, [each.example, each.source])) for each in rows]
        return _WholeTable(
            {
                "claim": [f"{place}: {each.claim}" for place, each in zip(places, rows, strict=True)],
                "printed": [each.printed for each in rows],
                "computed": [each.computed for each in rows],
                "verdict": [
                    ": ".join(filter(None, [each.verdict + " (proved)" * each.proved, difference_text(each)]))
                    for each in rows
                ],
            }
        )

    def _notes(self) -> list[str]:
        open_claims = [each for each in self.verdicts if each.verdict == UNDECIDED]
        return [
            *(f"Undecided: {each.example}, {each.claim}. {each.reason}" for each in open_claims),
            *(f"Failed: {failure}" for failure in self.failures),
            *(f"Not run: {skipped}" for skipped in self._record.get("skipped", ())),
            *(f"{'' if CONFLICT in doubt else 'In doubt: '}{doubt}" for doubt in self._doubts),
            *([f"Report: {self.report}"] if self.report else []),
        ]

    def _by_example(self) -> str:
        """The table of verdicts, with each example's name on a line of its own to keep it narrow."""
        columns = dict(list(self._shown().columns.items())[1:])
        table = _WholeTable(columns).to_text().splitlines()
        lines = [f"  {line}" for line in table[:2]]
        for example, rows in groupby(zip(self.verdicts, table[2:], strict=True), lambda row: row[0].example):
            lines += [example, *(f"  {line}" for _, line in rows)]
        return "\n".join(lines)

    def _text(self) -> str:
        notes = "\n".join(
            textwrap.fill(
                note, _LINE_WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
            )
            for note in self._notes()
        )
        thresholds = repr(self._thresholds) if self._thresholds.rows else ""
        first = [
            f"  {each.example}, {each.claim}: printed {each.printed}, computed {each.computed}"
            for each in self._differences
            if each.importance == CONCLUSION
        ]
        opening = "\n".join(["Differences that change a conclusion:", *first]) if first else ""
        return "\n\n".join(filter(None, [self._title(), opening, self._by_example(), thresholds, notes]))

    def _details(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "study": self.title,
            "counts": self._counts,
            "verdicts": [asdict(each) for each in self.verdicts],
            "thresholds": self._thresholds.rows,
            "failures": self.failures,
            **self._record,
        }
