"""Analyses of a model with diffusion."""

from functools import partial
from typing import Any

from contin.diffusion.api import constant, continue_equilibrium, simulate
from contin.diffusion.grid.profile import Profile
from contin.diffusion.modes.dispersion import dispersion_of
from contin.errors import warn
from contin.model.model import internals
from contin.plot import branches, cycles, space
from contin.results.tables import Table
from contin.simulation.trajectory import SimulationError
from contin.study.analyses.equilibria import shown_state
from contin.study.figures import panels
from contin.study.sections import Drawing, Section
from contin.study.setting import Entry
from contin.study.verdict import Undecided
from contin.study.workspace import Workspace

DISPERSION = "The real part of the rightmost root in each mode cos(kπx/length)."
_STATES_DRAWN = 4


def _require_diffusion(entry: Entry) -> None:
    if not internals(entry.setting.model)[0].declared.diffusion:
        raise Undecided("This analysis needs a model with diffusion.")


def dispersion_section(workspace: Workspace, entry: Entry) -> Section:
    _require_diffusion(entry)
    equilibrium = constant(workspace.equilibrium(entry.setting), "The dispersion relation")
    relation = dispersion_of(equilibrium)
    data = Table({"mode": relation.modes, "root": relation.roots})
    return Section(drawings=[Drawing(partial(space.dispersion, equilibrium), DISPERSION, {"": data})])


def patterns_section(workspace: Workspace, entry: Entry) -> Section:
    """From the first Turing point at which stability changes; or with Dirichlet ends, the steady state."""
    _require_diffusion(entry)
    routes, state = workspace.routes(entry.setting), shown_state(entry)
    start, branch = workspace.start(entry.setting), routes.branch
    if not isinstance(start, Profile):
        ends = [end for span in routes.stable_intervals for end in span]
        points = [point for point in branch.branch_points if point.mode]
        if not points:
            raise Undecided("No Turing point lies in the range. Widen the range in vary.")
        first = min(points, key=lambda point: (point.value not in ends, point.value))
        branch = continue_equilibrium(first, *entry.setting.varied)
    value = entry.setting.model.parameters[branch.parameter]
    here = [each for each in branch.equilibria_at(value) if isinstance(each, Profile)][:1]
    views: list[Any] = [
        partial(branches.branch, branch, state),
        *(partial(cycles.profile, each) for each in here),
    ]
    caption = f"The greatest {state} on the steady states that vary in space"
    caption += f", and one of them at {branch.parameter} = {value:g}." if here else "."
    data = {"": branch} | dict(zip(["_profile"], here, strict=False))
    return Section([branch], [Drawing(partial(panels, *views, aspect=0.45), caption, data)])


def simulation_section(workspace: Workspace, entry: Entry) -> Section:
    model = entry.setting.model
    history, words = workspace.history(entry.setting)
    run: Any
    try:
        run = simulate(model, history, entry.options["duration"])
    except SimulationError as error:
        warn(str(error))
        run = error.partial
    drawings: list[Drawing] = []
    for state in entry.options.get("states", internals(model)[0].written_states[:_STATES_DRAWN]):
        view = partial(space.space_time, run, state)
        draw = partial(panels, partial(view, surface=True), view, three_d=[0], aspect=0.42)
        drawings.append(
            Drawing(draw, f"{state} in time and space. History: {words}.", {} if drawings else {"": run})
        )
    return Section(drawings=drawings, text=run._notes())
