"""Analyses of equilibria and their roots."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from contin.branches.diagram.grow import bifurcation_diagram
from contin.branches.result import Branch
from contin.charts.chart import stability_chart
from contin.charts.map import stability_map
from contin.closed_forms.delays.cases import delay_cases
from contin.closed_forms.delays.crossings import CriticalDelays
from contin.closed_forms.equation.characteristic import characteristic_equation
from contin.equilibria.equilibrium import Equilibrium
from contin.equilibria.search.listing import find_equilibria
from contin.errors import ContinError, warn
from contin.model.caputo import NO_ORBITS
from contin.model.model import is_forced
from contin.normal_forms.points import HopfPoint, SpecialPoint
from contin.normal_forms.sensitivity import sensitivity
from contin.plot import branches, charts, closed_forms, diagrams, orbit_curves, spectra
from contin.results.tables import Table
from contin.stability.choice import stability_word
from contin.stability.spectrum import characteristic_roots
from contin.study.figures import panels
from contin.study.sections import Drawing, Listing, Section
from contin.study.setting import Entry, axes_of
from contin.study.thresholds import Routes, RunCheck
from contin.study.verdict import ACCURACY, CONFLICT, point_text, root_text
from contin.study.workspace import Workspace

_MAP_POINTS, _CURVE_POINTS, _SURFACE_POINTS = 40, 201, 61  # smooth at a column's width; a map costs most
_STATES_SHOWN = 10
_PERIODIC_POINTS = (41, 13)  # on a curve and a surface: each periodic R0 takes some tenths of a second


def shown_state(entry: Entry) -> str:
    """The state that a diagram shows: the one asked for, else an infected one."""
    setting = entry.setting
    return str(entry.options.get("state") or branches.default_state(setting.infected or setting.model.states))


def equilibria_section(_: Workspace, entry: Entry) -> Section:
    def row(equilibrium: Equilibrium) -> dict[str, Any]:
        states = dict(zip(equilibrium.model.states[:_STATES_SHOWN], equilibrium.state.tolist(), strict=False))
        try:
            roots = characteristic_roots(equilibrium)
        except ContinError as error:  # as at 0/0, where the others still have an answer
            warn(f"At {point_text(equilibrium)}: {error}")
            return states | {"local stability": "undecided", "rightmost root": None}
        return states | {
            "local stability": stability_word(roots),
            "rightmost root": root_text(roots.rightmost),
        }

    found = find_equilibria(entry.setting.model, entry.options.get("bounds"), guess=entry.setting.guess)
    return Section([Listing(found._title(), [row(each) for each in found], found._notes())])


def r0_section(workspace: Workspace, entry: Entry) -> Section:
    found, ranges = workspace.reproduction(entry.setting), entry.options.get("over")
    if not ranges:
        return Section([found], equations=[found.latex()])
    points = _PERIODIC_POINTS if is_forced(entry.setting.model) else (_CURVE_POINTS, _SURFACE_POINTS)
    grid = found.over(axes_of(ranges, points[len(ranges) - 1]))
    draw: Callable[..., Any] = partial(closed_forms.reproduction, grid)
    if len(ranges) == 2:
        draw = partial(panels, partial(draw, surface=True), draw, three_d=[0], aspect=0.45)
    return Section(drawings=[Drawing(draw, f"R0 over {' and '.join(ranges)}.", {"": grid})])


def equation_section(workspace: Workspace, entry: Entry) -> Section:
    equilibrium = workspace.equilibrium(entry.setting)
    found = [characteristic_equation(equilibrium, mode=mode) for mode in entry.options.get("modes", [0])]
    equations = [text for each in found for text in (each.latex(), each.routh_hurwitz.latex())]
    return Section(found, equations=equations)


def spectrum_section(workspace: Workspace, entry: Entry) -> Section:
    equilibrium = workspace.equilibrium(entry.setting)
    found = characteristic_roots(equilibrium, entry.options.get("min_real"))
    return Section.drawn(found, spectra.spectrum, f"The roots at {point_text(equilibrium)}.")


def thresholds_section(workspace: Workspace, entry: Entry) -> Section:
    routes = workspace.routes(entry.setting)
    branch, closed, name = routes.branch, routes.closed, routes.branch.parameter
    if routes.conflict:
        warn(f"{CONFLICT} {routes.conflict}")
    stable = ", ".join(f"({low:.7g}, {high:.7g})" for low, high in routes.stable_intervals)
    text = [f"{routes.summary()} {f'The equilibrium is stable on {stable}.' * bool(stable)}".strip()]
    text.append(routes.why_not_closed if closed is None else f"In closed form: {closed.verdict}")
    crossings = [_crossing_row(routes, each) for each in routes.points]
    others = [
        {"kind": point.kind, name: point.value, **_mode_of(point)}
        for point in branch.special_points
        if point.kind != "hopf"
    ]
    runs = [_run_row(name, run) for each in routes.switches for run in routes.runs(each)]
    tables = [
        Listing("Hopf points, in closed form and by continuation", crossings),
        Listing("Folds and branch points", others),
        Listing("Simulations on both sides of each change of stability, beside the rightmost root", runs),
    ]

    views: list[Any] = [partial(branches.root_paths, branch)]
    caption = f"The real parts of the rightmost roots against {name}."
    if not np.allclose(branch.states, branch.states[0], rtol=10 * ACCURACY, atol=0):  # it does move
        views.insert(0, partial(branches.branch, branch, shown_state(entry)))
        caption = f"The equilibrium, and the real parts of its rightmost roots, against {name}."
    drawings = [
        Drawing(lambda: panels(*views, aspect=0.45), caption, {"": branch, "_roots": _root_table(branch)})
    ]
    if closed is not None and closed.form == "delay_dependent" and closed.curves:
        caption = "Beretta and Kuang's functions Sn. Each zero is a Hopf point."
        drawings.append(Drawing(lambda: closed_forms.sn_functions(closed), caption, {"": _sn_table(closed)}))
    equations = [closed.latex()] if closed and closed.form != "delay_dependent" else []
    return Section([table for table in tables if table.rows], drawings, equations, text)


def _mode_of(point: SpecialPoint) -> dict[str, Any]:
    return {"mode": point.mode} if point._has_mode else {}


def _crossing_row(routes: Routes, point: HopfPoint) -> dict[str, Any]:
    effects = ["to the right", "to the left"]
    if point in routes.switches:
        effects = ["stability lost", "stability regained"]
    return {
        **_mode_of(point),
        "closed form": routes.closed_value(point),
        "continuation": point.value,
        "relative gap": float(f"{routes.gap(point):.1g}"),
        "frequency": float(f"{point.omega:.8g}"),
        "crossing": ["touches", *effects][point.direction],
        "l1": float(f"{point.l1:.6g}"),
        "direction": point.criticality,
    }


def _run_row(name: str, run: RunCheck) -> dict[str, Any]:
    try:
        run.require_no_conflict()
    except ContinError as conflict:
        warn(f"{CONFLICT} {conflict}")
    rate, omega = (run.growth.rate, run.growth.omega) if run.growth else (math.nan, math.nan)
    numbers = {
        name: run.equilibrium.model.parameters[name],
        "root: real part": run.root.real,
        "run: growth rate": rate,
        "root: frequency": run.root.imag,
        "run: frequency": omega,
    }
    outcome = {True: "agree", False: "DISAGREE", None: "inconclusive"}[run.confirms]
    return {key: float(f"{value:.6g}") for key, value in numbers.items()} | {"outcome": outcome}


def _root_table(branch: Branch) -> Table:
    paths = enumerate(branch.root_paths)
    rows = [(number, *pair) for number, path in paths for pair in zip(path.values, path.roots, strict=True)]
    return Table(dict(zip(["path", branch.parameter, "root"], zip(*rows, strict=True), strict=False)))


def _sn_table(closed: CriticalDelays) -> Table:
    curves, count = closed.curves, closed_forms.sn_count(closed)
    columns = {
        "family": np.concatenate([np.full(len(curve.values), curve.family) for curve in curves]),
        closed.parameter: np.concatenate([curve.values for curve in curves]),
        "frequency": np.concatenate([curve.omegas for curve in curves]),
    }
    return Table(columns | {f"S{n}": np.concatenate([curve.sn(n) for curve in curves]) for n in range(count)})


def delay_cases_section(workspace: Workspace, entry: Entry) -> Section:
    """A delay that is not zero in the example is the one held fixed in the last two cases."""
    vary, values = entry.setting.vary, entry.setting.model.parameters
    fixed = {name: values[name] for name in vary if values[name] > 0}
    up_to = max(high for _, high in vary.values())
    first, second = vary
    return Section([delay_cases(workspace.equilibrium(entry.setting), first, second, up_to, fixed=fixed)])


def normal_form_section(workspace: Workspace, entry: Entry) -> Section:
    point = workspace.hopf_point(entry)
    return Section([point, point.hassard()] if point.mode == 0 and point.degeneracy != NO_ORBITS else [point])


def sensitivity_section(workspace: Workspace, entry: Entry) -> Section:
    of_r0 = entry.options["of"] == "R0"
    found = sensitivity(workspace.reproduction(entry.setting) if of_r0 else workspace.hopf_point(entry))
    caption = "Elasticities: the change in per cent when a parameter grows by one per cent."
    return Section.drawn(found, diagrams.sensitivity, caption)


def diagram_section(_: Workspace, entry: Entry) -> Section:
    setting, against = entry.setting, entry.options.get("against")
    found = bifurcation_diagram(setting.model, *setting.varied, infected=list(setting.infected) or None)
    caption = f"Every branch of equilibria as {setting.varied[0]} varies."
    return Section.drawn(found, partial(diagrams.diagram, state=shown_state(entry), against=against), caption)


def chart_section(workspace: Workspace, entry: Entry) -> Section:
    setting, points = entry.setting, entry.options.get("points")
    found = stability_chart(workspace.start(setting), setting.vary, orbits=entry.options.get("orbits", False))
    grid = stability_map(workspace.start(setting), axes_of(setting.vary, points)) if points else None
    data = {"": found} | ({"_map": grid} if grid else {})
    caption = (
        "Where the equilibrium is stable, the curves on which roots cross, and the number of unstable roots."
    )
    caption += f" {orbit_curves.CAPTION}" * found.has_orbits
    return Section([found], [Drawing(lambda: charts.chart(found, over=grid), caption, data)])


def map_section(workspace: Workspace, entry: Entry) -> Section:
    axes = axes_of(entry.setting.vary, entry.options.get("points", _MAP_POINTS))
    found = stability_map(workspace.start(entry.setting), axes)
    caption = "The real part of the rightmost root."
    return replace(Section.drawn(found, spectra.stability_map, caption, table=False), text=[found._title()])
