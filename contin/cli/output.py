"""What `contin analyze -o` writes: a page, each figure as PDF and PNG, each table as CSV, and all as JSON."""

import json
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from contin import plot
from contin.cli.analyze import Analysis
from contin.equilibria.equilibrium import Equilibrium
from contin.errors import ContinError, WriteError, collected_warnings, warn
from contin.model.model import internals
from contin.report.chapter import equations_of
from contin.report.output import RESULTS, files_in, publish
from contin.report.pages import versions, write_page
from contin.report.parts import write_equations, write_figure, write_table
from contin.results.base import plain
from contin.results.files import sealed
from contin.results.writing import write_text
from contin.stability.spectrum import characteristic_roots
from contin.study.claims.judge import failure_text
from contin.study.figures import panels
from contin.study.sections import Drawing

_STATES_DRAWN = 3
# The sections of the page, with the answer first. Any other part follows under its own name.
_HEADINGS = {
    "branch": "Along the parameter",
    "proof": "Computer-assisted proof",
    "thresholds": "Thresholds in closed form and by continuation",
    "closed_form": "Critical delays in closed form",
    "chart": "Stability chart",
    "map": "Map of the rightmost root",
    "curve": "Curves of bifurcations",
    "orbits": "Periodic orbits",
    "solution": "The periodic solution at the given parameters",
    "spectrum": "Characteristic roots at the given parameters",
    "reproduction_number": "Reproduction number",
    "equilibria": "Equilibria",
}


def write_analysis(analysis: Analysis, draft: Path, folder: Path) -> Path:
    """Build the report in `draft`, and put it in place."""
    parts: dict[str, Any] = dict(analysis.parts)
    if "spectrum" not in parts and isinstance(analysis.equilibrium, Equilibrium):
        # The branch or chart has already said what there is to doubt.
        with collected_warnings(), suppress(ContinError):
            parts["spectrum"] = characteristic_roots(analysis.equilibrium)
    sections: dict[str, dict[str, Any]] = {
        topic: {"title": heading, "tables": [], "figures": []} for topic, heading in _HEADINGS.items()
    }
    for name, part in parts.items():
        topic = name.rstrip("_0123456789")
        sections.setdefault(
            topic, {"title": topic.replace("_", " ").capitalize(), "tables": [], "figures": []}
        )
        sections[topic]["tables"].append(write_table(part, draft, name))
    for topic, name, drawing in _drawings(parts):
        try:
            sections[topic]["figures"].append(write_figure(drawing, draft, name))
        except WriteError:
            raise
        except Exception as error:  # one figure must not lose the results
            sections[topic]["failure"] = failure_text(error)
            warn(f"The figure {name} could not be drawn. {failure_text(error)}")
    model = analysis.equilibrium.model
    equations = equations_of(model)
    write_equations(draft / "model.tex", [equations])
    content = sealed({**analysis.to_dict(), "files": files_in(draft)})
    write_text(draft / RESULTS, json.dumps(content, allow_nan=False))
    write_page(
        "analysis.html",
        draft,
        model,
        title=analysis._title(),
        doubts=[*analysis.doubts, *analysis.failures],
        opening=[analysis.choice, *analysis.hints],
        sections=[section for section in sections.values() if section["tables"]],
        equations=equations,
        parameters={**model.parameters, **plain(model.ties)},
        versions=versions(),
    )
    return publish(draft, folder, Analysis.__name__)


def _profiles(orbit: Any) -> Any:
    """Each state has its own panel, since the infected are often a thousandth of the rest."""
    return panels(*(partial(plot.profile, orbit, name) for name in orbit.model.states[:_STATES_DRAWN]))


def _drawings(parts: dict[str, Any]) -> Iterator[tuple[str, str, Drawing]]:
    """Each figure's section and name."""
    if (spectrum := parts.get("spectrum")) is not None:
        yield "spectrum", "spectrum", Drawing(partial(plot.spectrum, spectrum), "The rightmost roots.", {})
        if not (steady := spectrum.equilibrium)._is_constant:
            yield "spectrum", "profile", Drawing(partial(plot.profile, steady), "The steady state.", {})
        elif internals(steady.model)[0].declared.diffusion:
            caption = "The real part of the rightmost root in each mode."
            yield "spectrum", "dispersion", Drawing(partial(plot.dispersion, steady), caption, {})
    if (branch := parts.get("branch")) is not None:
        yield (
            "branch",
            "branch",
            Drawing(partial(plot.branch, branch), "The equilibrium and its stability.", {}),
        )
        caption, data = "The paths of the rightmost roots.", {"": branch.root_paths}
        yield "branch", "root_paths", Drawing(partial(plot.root_paths, branch), caption, data)
    if cycles := [part for name, part in parts.items() if name.startswith("orbits_")]:
        draw = partial(plot.orbits, cycles, equilibria=branch)
        yield "orbits", "orbits", Drawing(draw, "The least and greatest values on each orbit.", {})
        if "solution" not in parts:
            yield (
                "orbits",
                "periods",
                Drawing(partial(plot.periods, cycles), "The periods of the orbits.", {}),
            )
    if (solution := parts.get("solution")) is not None:
        yield "solution", "solution", Drawing(partial(_profiles, solution), "The states over one period.", {})
        yield "solution", "multipliers", Drawing(partial(plot.multipliers, solution), "Its multipliers.", {})
    for name in (name for name in parts if name.startswith("curve_")):
        yield "curve", name, Drawing(partial(plot.curve, parts[name]), "A curve of bifurcations.", {})
    if (chart := parts.get("chart")) is not None:
        draw = partial(plot.chart, chart, over=parts.get("map"))
        yield (
            "chart",
            "chart",
            Drawing(draw, "Where the equilibrium is stable, and the curves that bound it.", {}),
        )
    elif (grid := parts.get("map")) is not None:
        yield (
            "map",
            "map",
            Drawing(partial(plot.stability_map, grid), "The real part of the rightmost root.", {}),
        )
