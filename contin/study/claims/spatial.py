"""Claims on a model with diffusion: the mode of a threshold, a Turing threshold, and the pattern of a run."""

import numpy as np

from contin.diffusion.api import constant, simulate
from contin.diffusion.grid.outcome import Outcome, outcome_of
from contin.diffusion.modes.equilibrium import in_mode
from contin.equilibria.equilibrium import linearise
from contin.model.model import internals
from contin.normal_forms.points import BranchPoint
from contin.simulation.attractors.attractor import EVIDENCE
from contin.study.digits import rounds_to
from contin.study.setting import Entry
from contin.study.thresholds import Routes
from contin.study.verdict import ACCURACY, Conflict, Finding, Undecided, compared
from contin.study.workspace import Workspace

# The determinant is taken this share to either side of a Turing point: a hundred times its error.
_BESIDE = 100 * ACCURACY


def _require_diffusion(entry: Entry) -> None:
    if not internals(entry.setting.model)[0].declared.diffusion:
        raise Undecided("This claim needs a model with diffusion.")


def mode(workspace: Workspace, entry: Entry) -> Finding:
    """Of a Hopf point."""
    _require_diffusion(entry)
    routes, point = workspace.routes(entry.setting), workspace.hopf_point(entry)
    if point.mode is None:
        raise Undecided("Only a constant state between no-flux ends has modes.")
    reason = f"At {point.parameter} = {point.value:.7g} the roots of mode {point.mode} cross."
    if point.mode != entry.stated and (own := [each for each in routes.points if each.mode == entry.stated]):
        if np.isclose(own[0].value, point.value, rtol=_BESIDE, atol=0):
            raise Undecided(f"{reason} So do those of mode {entry.stated}, at the same value.")
        reason += f" Those of mode {entry.stated} first cross at {own[0].value:.7g}."
    return Finding(point.mode == entry.stated, str(point.mode), f"{reason} {routes.confirmed(point)}")


def _turing_points(workspace: Workspace, entry: Entry) -> tuple[Routes, list[BranchPoint], list[BranchPoint]]:
    """All of them in increasing order, and those at which stability changes."""
    _require_diffusion(entry)
    constant(workspace.start(entry.setting), "A claim on a Turing point")
    routes = workspace.agreed_routes(entry.setting)
    if routes.branch.folds:
        raise Undecided("The equilibrium folds in this range. Narrow the range in vary.")
    every = sorted(
        (point for point in routes.branch.branch_points if point.mode), key=lambda point: point.value
    )
    ends = np.ravel(routes.stable_intervals)
    return routes, every, [point for point in every if point.value in ends]


def _confirmed(routes: Routes, point: BranchPoint) -> str:
    signs = []
    for side in (-1, 1):
        for beside in routes.branch.equilibria_at(point.value + side * _BESIDE * (abs(point.value) or 1.0)):
            signs.append(np.linalg.slogdet(linearise(in_mode(beside, point.mode or 0))[0].sum(axis=0)).sign)
    if len(signs) == 2 and signs[0] * signs[1] > 0:
        raise Conflict(f"The determinant of mode {point.mode} keeps its sign at {point.value:.10g}.")
    return f"It is in mode {point.mode}" + ", whose determinant changes sign there" * (len(signs) == 2) + "."


def turing(workspace: Workspace, entry: Entry) -> Finding:
    """A value at which a mode above 0 makes the stable state unstable: the one nearest to that printed."""
    routes, every, switches = _turing_points(workspace, entry)
    (low, high), name, printed = routes.reach, routes.branch.parameter, entry.stated
    others = [each for each in every if each not in switches and rounds_to(each.value, printed, 0.0)]
    remark = "".join(
        f" The printed value is that of mode {each.mode}, where the state is unstable already."
        for each in others[:1]
    )
    if not low <= printed <= high and not any(rounds_to(each.value, printed, 0.0) for each in switches):
        raise Undecided(f"The value lies outside {low:g} ≤ {name} ≤ {high:g}. Widen the range in vary.")
    if not switches:
        reason = f"No Turing point changes the stability for {low:g} ≤ {name} ≤ {high:g}.{remark}"
        return Finding(None if others else False, "none", reason)
    point = min(switches, key=lambda each: abs(each.value - float(printed)))
    return compared([point.value], [printed], _confirmed(routes, point) + remark)


def turing_mode(workspace: Workspace, entry: Entry) -> Finding:
    """Of a Turing point at which stability changes, counted as the parameter grows."""
    (routes, _, switches), number = _turing_points(workspace, entry), entry.options.get("crossing", 1)
    if number > len(switches) or (len(switches) > 1 and "crossing" not in entry.options):
        raise Undecided(
            f"Stability changes at {len(switches)} Turing points in the range. Check vary, and say which is "
            "meant with crossing."
        )
    point = switches[number - 1]
    reason = f"Stability changes at {point.parameter} = {point.value:.7g}. {_confirmed(routes, point)}"
    return Finding(point.mode == entry.stated, str(point.mode), reason)


def _outcome(workspace: Workspace, entry: Entry) -> tuple[Outcome, str]:
    _require_diffusion(entry)
    if "duration" not in entry.options:
        raise Undecided("With diffusion, a run needs the key 'duration'. Add it.")
    history, words = workspace.history(entry.setting)
    run = simulate(entry.setting.model, history, entry.options["duration"])
    if run._grid.count == 1:
        raise Undecided("The history is constant in space, so no pattern can form. Disturb it, or give none.")
    found = outcome_of(run)
    if found.kind is None:
        raise Undecided(f"The run from {words} {found.sentence}.")
    return found, f"The run from {words} {found.sentence}. {EVIDENCE}"


def pattern(workspace: Workspace, entry: Entry) -> Finding:
    """Stated as true or false, as one of the kinds, or as the mode of a stationary pattern."""
    (found, reason), stated = _outcome(workspace, entry), entry.stated
    computed = f"{found.kind}" + f", mode {found.mode}" * bool(found.mode)
    if isinstance(stated, bool):
        return Finding((found.kind in ("stationary", "oscillating")) == stated, computed, reason)
    if isinstance(stated, str):
        return Finding(found.kind == stated, computed, reason)
    if found.kind == "stationary" and found.mode is None:
        raise Undecided("Only between no-flux ends does a pattern have a mode.")
    return Finding((found.kind, found.mode) == ("stationary", stated), computed, reason)


def oscillates(workspace: Workspace, entry: Entry) -> Finding:
    found, reason = _outcome(workspace, entry)
    is_moving = found.kind in ("uniform oscillation", "oscillating")
    return Finding(is_moving == entry.stated, "oscillates" if is_moving else "settles", reason)
