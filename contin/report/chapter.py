"""Running one example of a study. What comes back is plain data, so that it can cross between processes."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from contin.formats.latex.symbols import telling_apart
from contin.formats.latex.typeset import model_latex
from contin.model.model import Model
from contin.report.folders import file_name
from contin.report.parts import write_section
from contin.results.base import plain
from contin.study.claims.judge import claim_parts, judge_claim
from contin.study.setting import Entry, Example
from contin.study.verdict import Verdict
from contin.study.workspace import Workspace

_log = logging.getLogger(__name__)

_EQUATIONS_SHOWN = 40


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


def run_example(
    example: Example, number: int, draft: Path | None, claims: Sequence[Entry] = (), prove: bool = False
) -> Chapter:
    """Judge its claims; and with a place to write in, run its analyses. `claims` are those of the study."""
    workspace, name, model = Workspace(prove), example.name, example.setting.model
    verdicts = [
        judge_claim(workspace, name, part, claims) for claim in example.claims for part in claim_parts(claim)
    ]
    comparisons = [{"example": name, **row} for row in workspace.comparisons]
    equations = equations_of(model) if example.has_own_model else ""
    parameters = {**model.parameters, **plain(model.ties)}
    chapter = Chapter(name, example.note, parameters, equations, verdicts, comparisons)
    if draft is not None:
        with telling_apart([*model.states, *model.parameters, *model.ties]):
            chapter.sections = list(_sections(workspace, example, number, draft))
    return chapter


def _sections(workspace: Workspace, example: Example, number: int, draft: Path) -> Iterator[dict[str, Any]]:
    # This loads matplotlib, which claims do not need.
    from contin.study.analyses.catalogue import ANALYSES, heading

    jobs = [
        (heading(e), e.kind, e.note, partial(ANALYSES[e.kind][0], workspace, e)) for e in example.analyses
    ]
    jobs += [
        (section.title, "formula" if section.typed else "theorem", "", partial(replace, section))
        for section in workspace.sections
    ]
    for place, (title, kind, note, make) in enumerate(jobs, 1):
        _log.info("%s: %s", example.name, title)
        stem = f"{number}-{file_name(example.name, 'example')}_{place}-{kind}"
        yield {"title": title, "note": note, **write_section(make, draft, stem)}
