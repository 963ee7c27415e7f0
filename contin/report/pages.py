"""The files that sum up a study: the page, results.json, and the index of several studies."""

import base64
import os
import platform
import struct
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from typing import Any

import jinja2

import contin
from contin.errors import warn
from contin.formats.latex.symbols import name_latex, telling_apart
from contin.model.model import Model
from contin.report.chapter import Chapter, equations_of
from contin.report.folders import folder_name, origin
from contin.report.markup import breaking_at_signs, lettering, mathml
from contin.report.output import REPORT, RESULTS, files_in, last_results, own_page, publish
from contin.report.parts import write_equations, write_table
from contin.results.base import plain, write_text
from contin.simulation.attractors.attractor import RTOL
from contin.study import formula, thresholds, verdict
from contin.study.comparison import ROUTE_TOLERANCE
from contin.study.result import StudyResult, size_text
from contin.study.sections import Listing
from contin.study.setting import Study

_PACKAGES = ("numpy", "scipy", "symengine", "sympy", "jitcdde", "matplotlib", "casadi")
_TOLERANCES = {
    "printed numbers": "half a unit of the last digit",
    "relative accuracy assumed of a computed value": verdict.ACCURACY,
    "closed form against continuation, relative": ROUTE_TOLERANCE,
    "simulated growth rate against the root, as a share of |λ|": thresholds.RUN_TOLERANCE,
    "formulas, relative, unless a claim gives its own": formula.TOLERANCE,
    "long simulations, relative, per step": RTOL,
    "seed of every random choice": 0,
}
# Figures are saved at 300 dots an inch. This many pixels to the inch suits a page read on a screen.
_DOTS, _SCREEN_DOTS = 300, 135


def summarise(study: Study, chapters: Sequence[Chapter]) -> StudyResult:
    sections = [
        (f"{chapter.name}, {part['title']}.", part) for chapter in chapters for part in chapter.sections
    ]
    rows = [row for chapter in chapters for row in chapter.comparisons]
    record = {
        "source": study.source,
        "equations": study.model.equations,
        "examples": [
            {key: getattr(each, key) for key in ("name", "note", "equations", "parameters", "sections")}
            for each in chapters
        ],
        "skipped": [f"{place} {part['skipped']}" for place, part in sections if part["skipped"]],
        "versions": versions(),
        "tolerances": _TOLERANCES,
    }
    return StudyResult(
        folder_name(study),
        study.title,
        tuple(each for chapter in chapters for each in chapter.verdicts),
        tuple(f"{place} {part['failure']}" for place, part in sections if part["failure"]),
        None,
        Listing("Thresholds as printed, in closed form and by continuation", rows),
        [f"{place} {doubt}" for place, part in sections for doubt in part["doubts"]],
        plain(record),
    )


def versions() -> dict[str, str]:
    found = {"contin": contin.__version__, "Python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found


def write_report(study: Study, result: StudyResult, draft: Path, folder: Path) -> StudyResult:
    """Add the page and results.json to the examples' files, and put them all in place."""
    write_table(result, draft, "tables/verdicts", result._for_print())
    thresholds = result._thresholds
    comparison = write_table(thresholds, draft, "tables/thresholds") if thresholds.rows else None
    equations = equations_of(study.model)
    write_equations(draft / "tables" / "model.tex", [equations])
    record = {**result._record, "origin": origin(study, folder), "files": files_in(draft)}
    result = replace(result, name=folder.name, _record=record)
    result.to_json(draft / RESULTS)
    entries = [entry for example in study.examples for entry in (*example.claims, *example.analyses)]
    write_page(
        REPORT,
        draft,
        study.model,
        typed=[*(example.name for example in study.examples), *(entry.source for entry in entries)],
        study=study,
        result=result,
        record=record,
        counts=result._counts,
        conflicts=[each for each in result.verdicts if each.conflict],
        alarms=[doubt for doubt in result._doubts if verdict.CONFLICT in doubt],
        comparison=comparison,
        equations=equations,
    )
    return replace(result, report=publish(draft, folder, StudyResult.__name__))


def write_page(template: str, draft: Path, model: Model, typed: Sequence[str] = (), **content: Any) -> None:
    """`typed` are the user's words that may turn up within our sentences."""
    with telling_apart([*model.states, *model.parameters, *model.ties]):
        page = _template(template, typed, draft).render(model=model, **content)
    write_text(draft / REPORT, page)


def write_index(output: Path) -> None:
    """A page that links to every report in the folder, those of earlier runs included."""
    found = {
        path.parent: last_results(path.parent, StudyResult.__name__) for path in output.glob(f"*/{RESULTS}")
    }
    studies = [results for folder, results in sorted(found.items()) if results.get("name") == folder.name]
    page = _template("index.html", (), output).render(studies=studies, page=REPORT)
    usual, other = output / "index.html", output / "contin-index.html"
    free = [path for path in (usual, other) if not os.path.lexists(path) or own_page(path)]
    if free:
        write_text(free[0], page)
    if usual not in free:
        instead = f" The list of reports is {other}." * bool(free)
        warn(f"{usual} was not written by contin, and is left as it is.{instead}")


def _picture(path: Path) -> dict[str, Any]:
    content = path.read_bytes()
    (width,) = struct.unpack(">I", content[16:20])  # from the PNG header
    return {"data": base64.b64encode(content).decode(), "width": width * _SCREEN_DOTS // _DOTS}


def _template(name: str, typed: Sequence[str], folder: Path) -> jinja2.Template:
    loader = jinja2.PackageLoader("contin.report")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {
        "breakable": breaking_at_signs,
        "greek": lettering(typed),
        "mathml": mathml,
        "picture": lambda name: _picture(folder / f"{name}.png"),
        "size": size_text,
        "symbol": lambda name: mathml(name_latex(name), "inline"),
    }
    return environment.get_template(name, globals={"importances": verdict.IMPORTANCE})
