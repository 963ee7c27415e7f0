"""What `contin analyze -o` writes: each figure as PDF and PNG, its data as CSV, and all as JSON."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from contin import plot
from contin.cli.analyze import Analysis
from contin.errors import ContinError, collected_warnings
from contin.report.output import write_figure
from contin.stability.spectrum import characteristic_roots


def write_analysis(analysis: Analysis, folder: Path) -> None:
    analysis.to_json(folder / "results.json")
    parts: dict[str, Any] = dict(analysis.parts)
    if "spectrum" not in parts:
        # The branch or chart has already said what there is to doubt.
        with collected_warnings(), suppress(ContinError):
            parts["spectrum"] = characteristic_roots(analysis.equilibrium)
    for name, part in parts.items():
        part.to_csv(folder / f"{name}.csv")
    if (spectrum := parts.get("spectrum")) is not None:
        write_figure(folder, "spectrum", plot.spectrum(spectrum), {})
    if (branch := parts.get("branch")) is not None:
        write_figure(folder, "branch", plot.branch(branch), {})
        write_figure(folder, "root_paths", plot.root_paths(branch), {"": branch.root_paths})
    if cycles := [part for name, part in parts.items() if name.startswith("orbits_")]:
        write_figure(folder, "orbits", plot.orbits(cycles, equilibria=branch), {})
        write_figure(folder, "periods", plot.periods(cycles), {})
    if (chart := parts.get("chart")) is not None:
        write_figure(folder, "chart", plot.chart(chart, over=parts.get("map")), {})
