"""The analyses that a study can ask for, each as a section of the report."""

from collections.abc import Callable

from contin.study.analyses import equilibria as at_rest
from contin.study.analyses import runs as moving
from contin.study.sections import Section
from contin.study.setting import Entry
from contin.study.workspace import Workspace

# For each kind: how it is run, and its heading.
ANALYSES: dict[str, tuple[Callable[[Workspace, Entry], Section], str]] = {
    "equilibria": (at_rest.equilibria, "Equilibria"),
    "R0": (at_rest.reproduction, "Basic reproduction number"),
    "characteristic_equation": (at_rest.characteristic, "Characteristic equation"),
    "spectrum": (at_rest.spectrum, "Characteristic roots"),
    "thresholds": (at_rest.thresholds, "Thresholds in {varied}"),
    "delay_cases": (at_rest.cases, "The six cases of {varied}"),
    "normal_form": (at_rest.normal_form, "Hopf normal form in {varied}"),
    "sensitivity": (at_rest.sensitivities, "Sensitivity of {of}"),
    "diagram": (at_rest.diagram, "Equilibria against {varied}"),
    "chart": (at_rest.chart, "Stability chart in {varied}"),
    "map": (at_rest.rightmost_map, "Rightmost root over {varied}"),
    "orbits": (moving.orbits, "Periodic orbits in {varied}"),
    "simulation": (moving.simulation, "Simulation"),
    "orbit_diagram": (moving.sweep, "Simulated extrema against {varied}"),
    "lyapunov": (moving.lyapunov, "Lyapunov exponents"),
    "long_run": (moving.long_run, "Long-run behaviour"),
    "control": (moving.control, "Optimal control"),
}


def heading(entry: Entry) -> str:
    title = ANALYSES[entry.kind][1].format(
        varied=" and ".join(entry.setting.vary), of=entry.options.get("of")
    )
    return title + entry.at + (f" ({entry.source})" if entry.source else "")
