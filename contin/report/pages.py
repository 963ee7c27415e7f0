"""The files that sum up a study: the page, results.json, and the index of several studies."""

import base64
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
from contin.errors import InputError
from contin.formats.latex.symbols import name_latex
from contin.report.chapter import Chapter, equations_of, write_table
from contin.report.markup import greek, mathml
from contin.report.output import REPORT, RESULTS, file_name, files_in, publish, write_equations
from contin.results.base import plain, write_text
from contin.results.files import read_json_result
from contin.simulation.attractors.attractor import RTOL
from contin.study import formula, thresholds, verdict
from contin.study.comparison import ROUTE_TOLERANCE
from contin.study.result import StudyResult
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
        "versions": _versions(),
        "tolerances": _TOLERANCES,
    }
    return StudyResult(
        file_name(study.name),
        study.title,
        tuple(each for chapter in chapters for each in chapter.verdicts),
        tuple(f"{place} {part['failure']}" for place, part in sections if part["failure"]),
        None,
        Listing("Thresholds as printed, in closed form and by continuation", rows),
        [f"{place} {doubt}" for place, part in sections for doubt in part["doubts"]],
        plain(record),
    )


def _versions() -> dict[str, str]:
    versions = {"contin": contin.__version__, "Python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions


def write_report(study: Study, result: StudyResult, draft: Path) -> StudyResult:
    """Add the page and results.json to the examples' files, and put them all in place."""
    write_table(result, draft, "verdicts")
    comparison = write_table(result._thresholds, draft, "thresholds") if result._thresholds.rows else None
    equations = equations_of(study.model)
    write_equations(draft / "tables" / "model.tex", [equations])
    result = replace(result, _record={**result._record, "files": files_in(draft)})
    result.to_json(draft / RESULTS)
    page = _template(REPORT).render(
        study=study,
        result=result,
        record=result._record,
        counts=result._counts,
        conflicts=[each for each in result.verdicts if each.conflict],
        alarms=[doubt for doubt in result._doubts if verdict.CONFLICT in doubt],
        comparison=comparison,
        equations=equations,
        picture=lambda name: _picture(draft / f"{name}.png"),
    )
    write_text(draft / REPORT, page)
    return replace(result, report=publish(draft))


def write_index(output: Path) -> None:
    """A page that links to every report in the folder, those of earlier runs included."""
    studies = []
    for path in sorted(output.glob(f"*/{RESULTS}")):
        with suppress(InputError):
            found = read_json_result(path)
            if found.get("result") == StudyResult.__name__ and path.parent.name == found.get("name"):
                studies.append(found)
    write_text(output / "index.html", _template("index.html").render(studies=studies, page=REPORT))


def _picture(path: Path) -> dict[str, Any]:
    content = path.read_bytes()
    (width,) = struct.unpack(">I", content[16:20])  # from the PNG header
    return {"data": base64.b64encode(content).decode(), "width": width * _SCREEN_DOTS // _DOTS}


def _template(name: str) -> jinja2.Template:
    loader = jinja2.PackageLoader("contin.report")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {
        "greek": greek,
        "mathml": mathml,
        "symbol": lambda name: mathml(name_latex(name), "inline"),
    }
    return environment.get_template(name)
