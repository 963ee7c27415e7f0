"""Running one example of a study. What comes back is plain data, so that it can cross between processes."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from contin.errors import collected_warnings
from contin.formats.latex.typeset import model_latex
from contin.model.model import Model
from contin.report.markup import latex_table
from contin.report.output import file_name, write_equations, write_figure
from contin.results.base import Result, plain, write_text
from contin.study.claims.judge import claim_parts, failure_text, judge_claim
from contin.study.sections import Drawing, Section
from contin.study.setting import Example
from contin.study.verdict import Verdict
from contin.study.workspace import Workspace

_log = logging.getLogger(__name__)

_EQUATIONS_SHOWN = 40
_PROSE = ("text", "typed", "equations")  # the fields of a Section that go on the page as they are


@dataclass(eq=False)
class Chapter:
    """An example's verdicts, its rows in the table of thresholds, and its sections of the report."""

    name: str
    note: str
    parameters: dict[str, Any]
    equations: str  # LaTeX, if the example has a model of its own
    verdicts: list[Verdict]
    comparisons: list[dict[str, Any]]
    sections: list[dict[str, Any]] = field(default_factory=list)


def equations_of(model: Model) -> str:
    return model_latex(model) if len(model.states) <= _EQUATIONS_SHOWN else ""


def run_example(example: Example, number: int, draft: Path | None) -> Chapter:
    """Judge the claims; and with a place to write in, run the analyses too."""
    workspace, name, model = Workspace(), example.name, example.setting.model
    verdicts = [judge_claim(workspace, name, part) for claim in example.claims for part in claim_parts(claim)]
    comparisons = [{"example": name, **row} for row in workspace.comparisons]
    equations = equations_of(model) if example.has_own_model else ""
    parameters = {**model.parameters, **plain(model.ties)}
    chapter = Chapter(name, example.note, parameters, equations, verdicts, comparisons)
    if draft is None:
        return chapter
    # This loads matplotlib, which claims do not need.
    from contin.study.analyses.catalogue import ANALYSES, heading

    jobs = [
        (heading(e), e.kind, e.note, partial(ANALYSES[e.kind][0], workspace, e)) for e in example.analyses
    ]
    jobs += [(section.title, "formula", "", partial(replace, section)) for section in workspace.sections]
    for place, (title, kind, note, make) in enumerate(jobs, 1):
        _log.info("%s: %s", name, title)
        stem = f"{number}-{file_name(name, 'example')}_{place}-{kind}"
        chapter.sections.append({"title": title, "note": note, **_written(make, draft, stem)})
    return chapter


def _written(make: Callable[[], Section], draft: Path, stem: str) -> dict[str, Any]:
    """Run one analysis and write its files. If it fails, what was done is kept, with the reason."""
    part: dict[str, Any] = {key: [] for key in (*_PROSE, "tables", "figures")}
    part["failure"] = ""
    with collected_warnings() as doubts:
        try:
            section = make()
            part |= {key: list(getattr(section, key)) for key in _PROSE}
            write_equations(draft / "tables" / f"{stem}_equations.tex", section.equations)
            for place, result in enumerate(section.results):
                part["tables"].append(write_table(result, draft, _numbered(stem, place)))
            for place, drawing in enumerate(section.drawings):
                part["figures"].append(_figure(drawing, draft, _numbered(stem, place)))
        except Exception as error:  # one analysis must not lose the others
            _log.debug("%s failed", stem, exc_info=True)
            part["failure"] = failure_text(error)
    return part | {"doubts": list(dict.fromkeys(doubts))}


def _numbered(stem: str, place: int) -> str:
    return f"{stem}-{place + 1}" if place else stem


def write_table(result: Result, draft: Path, name: str) -> dict[str, Any]:
    """Write what a result prints as LaTeX and all its numbers as CSV, and describe it for the page."""
    shown = result._shown()
    header, rows = list(shown.columns), shown.shown_rows()
    write_text(draft / "tables" / f"{name}.csv", result.to_csv())
    if rows:
        write_text(draft / "tables" / f"{name}.tex", latex_table(header, rows))
    return {**plain(result), "file": f"tables/{name}", "header": header, "rows": rows}


def _figure(drawing: Drawing, draft: Path, name: str) -> dict[str, Any]:
    write_figure(draft / "figures", name, drawing.draw(), drawing.data)
    data = [f"figures/{name}{ending}.csv" for ending in drawing.data]
    return {"file": f"figures/{name}", "caption": drawing.caption, "data": data}
