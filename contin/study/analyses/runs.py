"""Analyses of solutions that move: simulations, periodic orbits and optimal control."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from contin.control.optimal import optimal_control
from contin.errors import warn
from contin.model.model import internals, is_forced
from contin.orbits.branch.follow import continue_orbits
from contin.orbits.branch.result import OrbitBranch
from contin.orbits.forced.survey import survey
from contin.orbits.orbit import Orbit
from contin.plot import controls, cycles, trajectories
from contin.results.base import Result
from contin.results.tables import Table
from contin.simulation.attractors.lyapunov import lyapunov_exponents
from contin.simulation.attractors.sweep import OrbitDiagram, orbit_diagram
from contin.simulation.run import simulate
from contin.simulation.trajectory import SimulationError
from contin.study.analyses import spatial
from contin.study.analyses.equilibria import shown_state
from contin.study.comparison import orbits_reach
from contin.study.figures import panels, run_figure
from contin.study.sections import Drawing, Listing, Section
from contin.study.setting import Entry, axes_of, moved_into
from contin.study.verdict import Undecided
from contin.study.workspace import Workspace

_SWEEP_POINTS, _STATES_DRAWN = 100, 4  # what a figure of a column's width can show
# A dip below zero of this share of a state's largest value may be error: a thousand steps' worth, at 1e-9.
_DIP = 1e-6
# A run takes far more steps than a figure can show; its CSV keeps this many of them.
_RUN_ROWS = 10_000
_PERIODS_SWEPT = 100  # of the forcing, left out and then recorded


def simulation_section(workspace: Workspace, entry: Entry) -> Section:
    model, options = entry.setting.model, entry.options
    if internals(model)[0].declared.diffusion:
        return spatial.simulation_section(workspace, entry)
    history, words = workspace.history(entry.setting)
    try:
        run = simulate(model, history, options["duration"])
    except SimulationError as error:
        warn(str(error))
        run = error.partial
    phase = options.get("phase", model.states[:3] if len(model.states) > 1 else ())

    states = options.get("states", model.states[:_STATES_DRAWN])
    negative = [
        name
        for name, path in zip(model.states, run.states.T, strict=True)
        if path[0] > 0 > path.min() + _DIP * path.max()
    ]
    caption = f"History: {words}." + f" Negative at times: {', '.join(negative)}." * bool(negative)
    rows = np.unique(np.linspace(0, len(run.t) - 1, _RUN_ROWS).astype(int))
    data = Table({name: column[rows] for name, column in run.to_arrays().items()})
    return Section(drawings=[Drawing(lambda: run_figure(run, states, phase), caption, {"": data})])


def orbits_section(workspace: Workspace, entry: Entry) -> Section:
    """From the Hopf point named, or from each in the range; and onto doubled branches if asked."""
    if is_forced(entry.setting.model):
        return _seasonal_section(workspace, entry)
    routes, interval = workspace.routes(entry.setting), entry.setting.varied[1]
    starts = [workspace.hopf_point(entry)] if "crossing" in entry.options else routes.points
    if not starts:
        raise Undecided(f"{routes.summary()} Widen the range in vary.")
    branches: list[OrbitBranch] = []
    for start in starts:
        if not orbits_reach(start, branches):
            branches.append(continue_orbits(start, interval))
            for _ in range(entry.options.get("doublings", 0)):
                doublings = [each for each in branches[-1].special_points if each.kind == "period_doubling"]
                branches += [continue_orbits(point, interval) for point in doublings[:1]]
    state, simulated = shown_state(entry), _swept(workspace, entry) if "points" in entry.options else None
    extrema = partial(cycles.orbits, branches, state, equilibria=routes.branch, simulated=simulated)
    draw = partial(panels, extrema, partial(cycles.periods, branches), aspect=0.45)
    data: dict[str, Any] = {f"_{number}": branch for number, branch in enumerate(branches, 1)}
    data |= {"": routes.branch} | ({"_simulated": simulated} if simulated else {})
    caption = f"The equilibrium with the least and greatest {state} on each orbit, and the orbits' periods."
    return _with_profiles(entry, branches, Drawing(draw, caption, data))


def _seasonal_section(workspace: Workspace, entry: Entry) -> Section:
    """The solution that is meant, and the branches that it leads to."""
    setting, state = entry.setting, shown_state(entry)
    orbit = workspace.orbit(replace(setting, model=moved_into(setting.model, setting.vary)))
    branches = survey(orbit, *setting.varied, entry.options.get("doublings", 0))
    simulated = _swept(workspace, entry) if "points" in entry.options else None
    data: dict[str, Any] = {f"_{number}": branch for number, branch in enumerate(branches, 1)}
    data |= {"_simulated": simulated} if simulated else {}
    draw = partial(cycles.orbits, branches, state, simulated=simulated)
    caption = f"The least and greatest {state} on each periodic solution."
    return _with_profiles(entry, branches, Drawing(draw, caption, data))


def _with_profiles(entry: Entry, branches: list[OrbitBranch], diagram: Drawing) -> Section:
    name, state = entry.setting.varied[0], shown_state(entry)
    results: list[Result] = [*branches]
    profiles = entry.options.get("profiles", ())
    found = [orbit for value in profiles for branch in branches for orbit in branch.at(value)]
    if values := ", ".join(f"{value:g}" for value in profiles):
        title = f"{'Orbits' if found else 'No orbit'} at {name} = {values}"
        results.append(Listing(title, [_orbit_row(orbit, state) for orbit in found]))
    return Section(results, [diagram, *map(_orbit_drawing, found)])


def _orbit_row(orbit: Orbit, state: str) -> dict[str, Any]:
    others = [abs(each) for place, each in enumerate(orbit.multipliers) if place not in orbit.trivial]
    return {
        orbit.parameter: orbit.value,
        "stability": orbit.stability,
        "period": orbit.period,
        f"least {state}": orbit.minimum[state],
        f"greatest {state}": orbit.maximum[state],
        "largest multiplier": max(others, default=0.0),
    }


def _orbit_drawing(orbit: Orbit) -> Drawing:
    draw = partial(panels, partial(cycles.profile, orbit), partial(cycles.multipliers, orbit))
    multipliers = Listing("", [{"multiplier": complex(each)} for each in orbit.multipliers])
    caption = (
        f"An orbit at {orbit.parameter} = {orbit.value:g} ({orbit.stability}), and its Floquet multipliers."
    )
    return Drawing(draw, caption, {"": orbit, "_multipliers": multipliers})


def _swept(workspace: Workspace, entry: Entry) -> OrbitDiagram:
    setting = entry.setting
    ((name, values),) = axes_of(setting.vary, entry.options.get("points", _SWEEP_POINTS)).items()
    history, duration = workspace.history(setting)[0], entry.options.get("duration")
    if duration is None and is_forced(setting.model):
        duration = _PERIODS_SWEPT * internals(setting.model)[1].period(internals(setting.model)[2])
    return orbit_diagram(setting.model, name, values, history, state=shown_state(entry), duration=duration)


def orbit_diagram_section(workspace: Workspace, entry: Entry) -> Section:
    found = _swept(workspace, entry)
    caption = f"Local extrema of {shown_state(entry)} after the transient, from simulations."
    return Section.drawn(found, trajectories.orbit_diagram, caption, table=False)


def lyapunov_section(workspace: Workspace, entry: Entry) -> Section:
    history, words = workspace.history(entry.setting)
    return Section(
        [lyapunov_exponents(entry.setting.model, history, **entry.options)], text=[f"History: {words}."]
    )


def long_run_section(workspace: Workspace, entry: Entry) -> Section:
    found, state = workspace.long_run(entry), shown_state(entry)
    caption = f"Where {state} ended, against where it began."
    return Section.drawn(found, partial(trajectories.long_run, state=state), caption)


def control_section(workspace: Workspace, entry: Entry) -> Section:
    history, words = workspace.history(entry.setting)
    best = optimal_control(entry.setting.model, history=history, **entry.options)
    draw = partial(panels, partial(controls.control, best), partial(controls.controlled_states, best))
    caption = f"The optimal control, and the states with and without it. History: {words}."
    cost = entry.options["running_cost"]
    text = f"The running cost is {cost}. The adjoint equations follow from the model."
    return Section([best], [Drawing(draw, caption, {"": best})], [best.adjoint_latex], [text])
