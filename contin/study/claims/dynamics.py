"""Claims on what solutions do: stability, oscillation, windows of instability, permanence."""

from contextlib import suppress
from dataclasses import replace
from decimal import Decimal

import numpy as np

from contin.equilibria.equilibrium import Equilibrium
from contin.equilibria.solve import damped_newton
from contin.equilibria.steady import SteadyEquations
from contin.equilibria.structural import free_directions
from contin.errors import ContinError, collected_warnings
from contin.normal_forms.coefficients import UNDEFINED
from contin.simulation.attractors.attractor import EVIDENCE, SETTLED, Attractor, settle
from contin.simulation.attractors.long_run import LongRun, totals_of
from contin.stability.spectrum import Spectrum, characteristic_roots
from contin.study.digits import rounds_to
from contin.study.setting import Entry, Setting
from contin.study.thresholds import Routes, run_check
from contin.study.verdict import ACCURACY, Conflict, Finding, Undecided, all_hold, point_text, root_text
from contin.study.workspace import Workspace

# A run has ended on an equilibrium if it is this near, relative to each state. Its limits have six digits,
# and a slow approach may lack two. A state that is zero is measured against a share of its histories.
_ARRIVED, _SMALL_STATE = 1e-4, 1e-3
_WINDOWS_SHOWN = 6


def _stability(spectrum: Spectrum) -> tuple[bool | None, str]:
    equilibrium, root = spectrum.equilibrium, spectrum.rightmost
    roots = f"the rightmost root{'s are' if root.imag else ' is'} {root_text(root)}"
    roots = "no root is near the axis or right of it" if np.isnan(root) else roots
    reason = f"At {point_text(equilibrium)} {roots}."
    if spectrum.essential_abscissa >= 0:
        reason = f"At {point_text(equilibrium)} the essential abscissa is {spectrum.essential_abscissa:.6g}."
        return (False if spectrum.unstable_count else None), reason
    if not (spectrum.stable or spectrum.unstable_count):
        return None, reason
    run = run_check(equilibrium, root)
    run.require_no_conflict()
    seen = "decay" if np.isnan(root) or (run.growth and run.growth.algebraic) else "growth rate"
    return spectrum.stable, reason + (f" A simulation confirms the {seen}." if run.confirms else "")


def stable(workspace: Workspace, entry: Entry) -> Finding:
    is_stable, reason = _stability(workspace.spectrum(entry.setting))
    if is_stable is None:
        return Finding(None, "", reason)
    if is_stable != entry.stated and len(entry.setting.vary) == 1:
        reason += _nearest_change(workspace, entry.setting)
    computed, basis = "stable" if is_stable else "unstable", workspace.spectrum(entry.setting)
    return Finding(is_stable == entry.stated, computed, reason, basis=basis)


def _nearest_change(workspace: Workspace, setting: Setting) -> str:
    """Where stability does change, if that is known beyond doubt."""
    with collected_warnings() as doubts, suppress(ContinError):
        routes, name = workspace.agreed_routes(setting), setting.varied[0]
        if routes.switches and not doubts:
            point = min(routes.switches, key=lambda each: abs(each.value - setting.model.parameters[name]))
            kind = "" if point.criticality == UNDEFINED else f"{point.criticality} "
            return f" Stability changes at {name} = {point.value:.8g}, at a {kind}Hopf point."
    return ""


def oscillates(workspace: Workspace, entry: Entry) -> Finding:
    """Whether the run from the history keeps oscillating. The equilibrium's roots are given beside it."""
    history, words = workspace.history(entry.setting)
    end = settle(entry.setting.model, history, duration=entry.options.get("duration"))
    with collected_warnings():  # the roots only add to the evidence
        try:
            roots = f" {_stability(workspace.spectrum(entry.setting))[1]}"
        except Conflict:
            raise
        except ContinError:
            roots = ""
    if end.kind not in SETTLED:
        return Finding(None, "", f"{end.reason}{roots}")
    reason = f"The run from {words} {_ending(end)}.{roots}{_negative(end.negative)} {EVIDENCE}"
    is_moving = end.kind != "equilibrium"
    is_given = bool(entry.setting.history or entry.setting.model.history)
    if not is_moving and (entry.stated or not is_given) and _rests_where_unstable(entry.setting, end):
        lack = "But it rests at an unstable equilibrium, which shows nothing. Give another history."
        return Finding(None, "", f"{reason} {lack}")
    return Finding(is_moving == entry.stated, "oscillates" if is_moving else "settles", reason)


def _rests_where_unstable(setting: Setting, end: Attractor) -> bool:
    """As a run does that starts at an equilibrium, or with nobody infected."""
    model, state = setting.model, end.limits.mean(axis=0)
    with collected_warnings(), suppress(ContinError), np.errstate(all="ignore"):
        equations = SteadyEquations(model, state)
        if (rest := damped_newton(equations, state)) is not None:
            return characteristic_roots(Equilibrium(model, rest, equations.conserved)).unstable_count > 0
    return False


def _ending(end: Attractor) -> str:
    if end.kind == "equilibrium":
        return f"settles at ({', '.join(f'{value:.4g}' for value in end.minimum.values())})"
    return (
        f"ends on a cycle of period {end.period:.6g}"
        if end.period
        else "keeps oscillating, with no period found"
    )


def _negative(states: tuple[str, ...]) -> str:
    return f" On the way {', '.join(states)} turned negative." if states else ""


def every_delay(workspace: Workspace, entry: Entry) -> Finding:
    routes, (name, (low, high)) = workspace.agreed_routes(entry.setting), entry.setting.varied
    closed = routes.closed
    if closed is not None and not closed.stable_for_every_delay and routes.unstable_from() is None:
        # The claim is about all delays, so a crossing outside the range counts. Look just past it.
        far = max(high, 1.1 * (closed._refuted_at or 0.0))
        if (0.0, far) != (low, high):
            routes = workspace.agreed_routes(replace(entry.setting, vary={name: (0.0, far)}))
            closed = routes.closed
    if (onset := routes.unstable_from()) is not None:
        how = [routes.confirmed(each) for each in routes.points if each.value == onset]
        reason = " ".join([f"The equilibrium is unstable from {name} = {onset:.7g}.", *how[:1]])
        return Finding(
            not entry.stated,
            f"unstable from {onset:.7g}",
            reason,
            basis=routes.branch,
            stretch=(onset, onset),
        )
    if closed is None or not closed.stable_for_every_delay:
        lack = routes.why_not_closed if closed is None else closed.verdict
        raise Undecided(f"It is stable for {routes.reach[0]:g} ≤ {name} ≤ {routes.reach[1]:g}. {lack}")
    low, high = routes.reach
    reason = f"The closed form has no crossing, and continuation finds none from {low:g} to {high:g}."
    if closed.form == "delay_dependent":
        reason = f"{reason} {closed.verdict} {routes.ending()}".strip()
    return Finding(entry.stated, f"stable for every {name}", reason)


def windows(workspace: Workspace, entry: Entry) -> Finding:
    """The claim is that, in the range, the equilibrium is unstable in these windows and nowhere else."""
    routes, (name, (low, high)) = workspace.agreed_routes(entry.setting), entry.setting.varied
    found = routes.unstable_windows()
    if any(not low <= end <= high for window in entry.stated for end in window if end.is_finite()):
        raise Undecided(f"The window reaches outside {low:g} ≤ {name} ≤ {high:g}. Widen the range in vary.")
    how = [routes.confirmed(each) for each in routes.switches]
    shown = [f"({start:.7g}, {f'{stop:.7g}' if stop < high else f'{high:g}+'})" for start, stop in found]
    listing = ", ".join(shown[:_WINDOWS_SHOWN] + ["..."] * (len(found) > _WINDOWS_SHOWN))
    computed = f"{len(found)} windows, from {found[0][0]:.7g}" if len(found) > 2 else listing or "none"
    reason = f"{routes.summary()} The equilibrium is unstable on {listing or 'no interval'}."
    reason = " ".join([reason, *dict.fromkeys(how)])
    if len(found) != len(entry.stated):
        return Finding(False, computed, reason, basis=routes.branch, stretch=routes.reach)
    pairs = zip(np.ravel(found).tolist(), [end for window in entry.stated for end in window], strict=True)
    holds = all_hold(_same_end(routes, end, printed) for end, printed in pairs)
    if holds and entry.stated[-1][1].is_infinite():
        if routes.reach[1] < high:
            return Finding(holds, computed, reason)
        if not _never_returns(routes):
            return Finding(None, computed, f"{reason} It may be stable again beyond {high:g}.")
        reason += " Every crossing, at any delay, is to the right, so stability is never regained."
    ends = [end for window in entry.stated for end in window]
    numbers = tuple(zip(np.ravel(found).tolist(), ends, strict=True))
    # A window that runs to the end of the range, as stated or as found, has no number there to compare.
    inner = tuple((end, digits) for end, digits in numbers if end != routes.reach[1] and digits.is_finite())
    do_others_hold = all(_same_end(routes, *pair) for pair in numbers if pair not in inner)
    finding = Finding(holds, computed, reason, numbers=inner if do_others_hold else ())
    # No proof reaches past the range.
    is_within = do_others_hold and not (holds and ends[-1].is_infinite())
    return replace(finding, basis=routes.branch, stretch=routes.reach) if is_within else finding


def _same_end(routes: Routes, end: float, printed: Decimal) -> bool | None:
    if printed.is_infinite():
        return end == routes.reach[1]
    if end in routes.reach and end not in routes.branch.interval and float(printed) in routes.branch.interval:
        return True  # it is unstable for as long as it exists
    if end == routes.branch.interval[1] and printed != end:
        return False  # the window is cut off by the range, and does not end here
    return rounds_to(end, printed, ACCURACY * abs(end))


def _never_returns(routes: Routes) -> bool:
    """With constant coefficients each frequency always crosses the same way (Cooke and Grossman, 1982)."""
    closed = routes.closed
    if closed is None or closed.form == "delay_dependent":
        return False
    every_family_seen = len({crossing.family for crossing in closed}) >= len(closed.frequencies)
    return every_family_seen and all(crossing.direction > 0 for crossing in closed)


def _runs_of_population(workspace: Workspace, entry: Entry) -> tuple[LongRun, set[str]]:
    """With the classes whose limits only show what a history left in them beyond those in transit."""
    runs = workspace.long_run(entry)
    model, is_written = runs.model, runs.histories.shape[1] == len(runs.model.states)
    if not (runs.conserved and is_written) or (totals := totals_of(model, runs.histories[0])) is None:
        return runs, set()
    if totals.are_open and model.guess is None and "bounds" not in entry.options:
        raise Undecided("The model conserves a total, which only a guess, a history or bounds can fix.")
    is_odd = totals.holds_only_transit & np.any(
        [totals.at_rest(each) != 0 for each in runs.histories], axis=0
    )
    return runs, {model.states[index] for index in np.flatnonzero(totals.laws[is_odd].any(axis=0))}


def _require_own_fault(failing: set[str], odd: set[str]) -> None:
    if failing and failing <= odd:
        raise Undecided(
            f"The histories leave more or fewer in {', '.join(sorted(failing))} than are in transit, and no "
            "flow changes that. Give a guess in place of a history or bounds."
        )


def permanent(workspace: Workspace, entry: Entry) -> Finding:
    runs, odd = _runs_of_population(workspace, entry)
    lasting = {name: runs.persists(name) for name in runs.model.states}
    _require_own_fault({name for name, lasts in lasting.items() if lasts is False}, odd)
    holds = all_hold(lasting.values())
    if holds is False:
        lost = ", ".join(name for name, lasts in lasting.items() if lasts is False)
        return _evidence(not entry.stated, "not permanent", f"{lost} did not stay positive in all", runs)
    limits = ", ".join(f"{runs.lower[name]:.3g} ≤ {name} ≤ {runs.upper[name]:.3g}" for name in lasting)
    return _evidence(holds and entry.stated, "permanent" if holds else "", f"In the end {limits} in", runs)


def dies_out(workspace: Workspace, entry: Entry) -> Finding:
    runs, odd = _runs_of_population(workspace, entry)
    _require_own_fault({name for name in entry.stated if runs.dies_out(name) is False}, odd)
    holds = all_hold(runs.dies_out(name) for name in entry.stated)
    upper = ", ".join(f"{runs.upper[name]:.3g} for {name}" for name in entry.stated)
    computed = {True: "dies out", False: "persists", None: ""}[holds]
    return _evidence(holds, computed, f"The greatest upper limit is {upper} in", runs)


def globally_stable(workspace: Workspace, entry: Entry) -> Finding:
    equilibrium = workspace.equilibrium(entry.setting)
    is_stable, reason = _stability(spectrum := workspace.spectrum(entry.setting))
    if is_stable is None:
        return Finding(None, "", reason)
    if not is_stable:
        return Finding(not entry.stated, "unstable", reason, basis=spectrum)
    runs, state = workspace.long_run(entry), equilibrium.state
    written = runs.histories.shape[1]  # a memory follows the states that it remembers
    near = _ARRIVED * np.where(
        state[:written] != 0, np.abs(state[:written]), _SMALL_STATE * runs.histories.max(axis=0)
    )
    settled = [
        (end, start) for end, start in zip(runs.ends, runs.histories, strict=True) if end.kind in SETTLED
    ]
    away = [(end, start) for end, start in settled if (np.abs(end.limits - state)[:, :written] > near).any()]
    if not away:
        return _evidence(
            entry.stated, "globally stable", f"{reason} It was reached by {len(settled)} of", runs
        )
    held = SteadyEquations(equilibrium.model, state, equilibrium.conserved).held
    elsewhere = [
        end
        for end, start in away
        if not len(held.values) or (written == len(state) and held.are_kept_by(start))
    ]
    if not elsewhere or held.totals.only_at_rest.any():
        raise Undecided(
            "The runs have another conserved total. Put the guess in the model, and give no bounds."
        )
    if free_directions(equilibrium) and all(end.kind == "equilibrium" for end in elsewhere):
        raise Undecided(
            "It lies on a line of equilibria, and runs end at other points. Claim dies_out instead."
        )
    found = f"{reason} But one run {_ending(elsewhere[0])}; {len(elsewhere)} ended elsewhere, of"
    return _evidence(not entry.stated, "only locally stable", found, runs)


def _evidence(holds: bool | None, computed: str, found: str, runs: LongRun) -> Finding:
    reason = (
        f"{found} {len(runs.ends)} runs from seeded positive histories.{_negative(runs.negative)} {EVIDENCE}"
    )
    return Finding(holds, computed, reason)
