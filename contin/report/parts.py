"""Writing the tables, equations and figures of a report, and describing each for its page."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from contin.errors import MissingExtraError, WriteError, collected_warnings
from contin.proofs.result import Proof
from contin.report.tex.displays import displays
from contin.report.tex.tables import latex_table
from contin.results.base import Result, plain
from contin.results.tables import Table
from contin.results.writing import write_csv, write_text
from contin.study.claims.judge import failure_text
from contin.study.sections import Drawing, Section

_log = logging.getLogger(__name__)

_PROSE = ("text", "typed", "equations")  # the fields of a Section that go on the page as they are


def write_section(make: Callable[[], Section], draft: Path, stem: str) -> dict[str, Any]:
    """Run one analysis and write its files. If it fails, what was done is kept, with the reason."""
    part: dict[str, Any] = {key: [] for key in (*_PROSE, "tables", "figures")}
    part["failure"] = part["skipped"] = ""
    with collected_warnings() as doubts:
        try:
            section = make()
            part |= {key: list(getattr(section, key)) for key in _PROSE}
            write_equations(draft / "tables" / f"{stem}_equations.tex", section.equations)
            for place, result in enumerate(section.results):
                part["tables"].append(write_table(result, draft, f"tables/{_numbered(stem, place)}"))
            for place, drawing in enumerate(section.drawings):
                part["figures"].append(write_figure(drawing, draft, f"figures/{_numbered(stem, place)}"))
        except WriteError:
            raise
        except MissingExtraError as error:
            part["skipped"] = str(error)
        except Exception as error:  # one analysis must not lose the others
            _log.debug("%s failed", stem, exc_info=True)
            part["failure"] = failure_text(error)
    return part | {"doubts": list(dict.fromkeys(doubts))}


def _numbered(stem: str, place: int) -> str:
    return f"{stem}-{place + 1}" if place else stem


def write_equations(path: Path, equations: Sequence[str]) -> None:
    """LaTeX displays, unless there are none."""
    if text := "".join(displays(equation) for equation in equations if equation):
        write_text(path, text)


def write_table(result: Result, draft: Path, name: str, shown: Table | None = None) -> dict[str, Any]:
    """Write what a result prints, or else `shown`, as LaTeX; and all its numbers as CSV."""
    shown = result._shown() if shown is None else shown
    header, rows = list(shown.columns), shown.shown_rows()
    result.to_csv(draft / f"{name}.csv")
    if rows:
        write_text(draft / f"{name}.tex", latex_table(header, rows))
    elif isinstance(result, Proof) and result.proved:
        write_text(draft / f"{name}.tex", f"{{\\sloppy {result.latex()}\\par}}\n")
    return {**plain(result), "file": name, "header": header, "rows": rows}


def write_figure(drawing: Drawing, draft: Path, name: str) -> dict[str, Any]:
    """Save a figure as NAME.pdf and NAME.png, and each item of its data as NAME + key + .csv."""
    from contin.plot import style

    _log.debug("Saving the figure %s", name)
    style.save(drawing.draw(), draft / f"{name}.pdf", draft / f"{name}.png")
    data = {f"{name}{ending}.csv": numbers for ending, numbers in drawing.data.items()}
    for file, numbers in data.items():
        write_csv(draft / file, numbers.to_csv())
    return {"file": name, "caption": drawing.caption, "data": list(data)}
