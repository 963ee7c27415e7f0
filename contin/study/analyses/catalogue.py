"""The analyses that a study can ask for, each as a section of the report."""

from collections.abc import Callable

from contin.study.analyses import equilibria as at_rest
from contin.study.analyses import runs as moving
from contin.study.analyses import spatial
from contin.study.sections import Section
from contin.study.setting import Entry
from contin.study.workspace import Workspace

# For each kind: how it is run, and its heading.
ANALYSES: dict[str, tuple[Callable[[Workspace, Entry], Section], str]] = {
    "equilibria": (at_rest.equilibria_section, "Equilibria"),
    "R0": (at_rest.r0_section, "Basic reproduction number"),
    "characteristic_equation": (at_rest.equation_section, "Characteristic equation"),
    "spectrum": (at_rest.spectrum_section, "Characteristic roots"),
    "dispersion": (spatial.dispersion_section, "Dispersion relation"),
    "patterns": (spatial.patterns_section, "Steady states that vary in space, in {varied}"),
    "thresholds": (at_rest.thresholds_section, "Thresholds in {varied}"),
    "delay_cases": (at_rest.delay_cases_section, "The six cases of {varied}"),
    "normal_form": (at_rest.normal_form_section, "Hopf normal form in {varied}"),
    "sensitivity": (at_rest.sensitivity_section, "Sensitivity of {of}"),
    "diagram": (at_rest.diagram_section, "Equilibria against {varied}"),
    "chart": (at_rest.chart_section, "Stability chart in {varied}"),
    "map": (at_rest.map_section, "Rightmost root over {varied}"),
    "orbits": (moving.orbits_section, "Periodic orbits in {varied}"),
    "simulation": (moving.simulation_section, "Simulation"),
    "orbit_diagram": (moving.orbit_diagram_section, "Simulated extrema against {varied}"),
    "lyapunov": (moving.lyapunov_section, "Lyapunov exponents"),
    "long_run": (moving.long_run_section, "Long-run behaviour"),
    "control": (moving.control_section, "Optimal control"),
}


def heading(entry: Entry) -> str:
    title = ANALYSES[entry.kind][1].format(
        varied=" and ".join(entry.setting.vary), of=entry.options.get("of")
    )
    return title + entry.at + (f" ({entry.source})" if entry.source else "")
