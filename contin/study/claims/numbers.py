"""Claims that state a number or a formula: equilibria, R0, thresholds and the normal form."""

import math
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np

from contin.epidemic.other_splits import values_by_other_splits
from contin.equilibria.equilibrium import linearise
from contin.equilibria.search.listing import find_equilibria
from contin.equilibria.solve import damped_newton, find_equilibrium
from contin.equilibria.steady import SteadyEquations
from contin.errors import collected_warnings
from contin.model.caputo import NO_ORBITS
from contin.model.model import internals
from contin.normal_forms.points import HopfPoint
from contin.study.digits import rounds_to
from contin.study.expressions import formula_function, used_by
from contin.study.formula import SAY_WHICH, FormulaCheck, check_formula
from contin.study.sections import Drawing, Section
from contin.study.setting import Entry
from contin.study.thresholds import Routes
from contin.study.verdict import (
    ACCURACY,
    AGREES,
    CONFLICT,
    UNDECIDED,
    Conflict,
    Finding,
    Undecided,
    compared,
    complex_text,
    other_convention,
    point_text,
)
from contin.study.workspace import Workspace

# The normal form takes third derivatives and two linear solves, and keeps fewer digits than a threshold.
_NORMAL_FORM_ACCURACY = 1e-7


def _formula(workspace: Workspace, entry: Entry, quantity: str, formula: str) -> Finding:
    setting, is_hopf = entry.setting, entry.kind in ("threshold", "frequency")
    about: dict[str, Any] = {"vary": setting.vary} if is_hopf else {}
    if entry.kind == "R0":
        about = {"infected": setting.infected, "new_infections": setting.new_infections}
        start = workspace.reproduction(setting).equilibrium
    else:
        start = workspace.start(setting) if is_hopf else workspace.equilibrium(setting)
    with collected_warnings():  # the verdict carries them
        check = check_formula(
            start, quantity, formula, definitions=setting.definitions, **about, **entry.options
        )
    if check.reason.startswith(CONFLICT):
        raise Conflict(check.reason.removeprefix(CONFLICT).strip())
    workspace.sections.append(_formula_section(entry, formula, check))
    computed = "" if math.isnan(check.computed[0]) else f"{check.computed[0]:.7g}"
    if check.fails.any() and not check.fails[0]:
        computed = "equal here, but not nearby"
    printed = "formula" if math.isnan(check.claimed[0]) else f"formula: {check.claimed[0]:.7g}"
    holds = None if check.verdict == UNDECIDED else check.verdict == AGREES
    error = float(check._errors[0]) if check.fails[0] and math.isfinite(check._errors[0]) else None
    return Finding(holds, computed, check.reason, printed, error=error)


def _formula_section(entry: Entry, formula: str, check: FormulaCheck) -> Section:
    """The formula as it was read; and if it fails, where."""
    title = ", ".join(filter(None, [f"Formula for {check.quantity}{entry.at}", entry.source]))
    lines = [
        f"{name} = {text}"
        for name, text in [(check.quantity, formula), *used_by(formula, entry.setting.definitions).items()]
    ]
    if check.verdict == AGREES:
        return Section(text=[check.reason], typed=lines, title=title)

    def draw() -> Any:
        from contin.study.figures import formula_figure  # loads matplotlib, which verdicts do not need

        return formula_figure(check)

    where = ", and the two parameters that best set its failures apart" * bool(check._holds.any())
    caption = f"The formula against the equations at each parameter set{where}."
    drawings = [Drawing(draw, caption, {"": check})] if check.fails[1:].any() else []
    return Section([check], drawings, typed=lines, title=title)


def equilibrium(workspace: Workspace, entry: Entry) -> Finding:
    stated, setting = entry.stated, entry.setting
    name, first = next(iter(stated.items()))
    if isinstance(first, str):
        return _formula(workspace, entry, name, first)
    is_whole = set(stated) >= set(internals(setting.model)[0].written_states)
    if not is_whole:
        found = workspace.equilibrium(setting)
    else:  # it says itself which equilibrium is meant
        near = setting.model.state_vector({name: float(value) for name, value in stated.items()})
        found = find_equilibrium(setting.model, near)
        if len(found.conserved):  # rounding has changed the totals, which the setting has exactly
            meant = workspace.equilibrium(setting)
            held = SteadyEquations(setting.model, meant.state, meant.conserved).held
            found = find_equilibrium(setting.model, held.restored(near))
            finding = compared([found[name] for name in stated], stated.values())
            if finding.holds is False and held.totals.have_transit and held.totals.are_open:
                own = damped_newton(SteadyEquations(setting.model, near, meant.conserved), near)
                values = [own[setting.model.state_index(name)] for name in stated] if own is not None else []
                if values and compared(values, stated.values()).holds:
                    raise Undecided(
                        "It is an equilibrium, but has another total than the guess once those in transit "
                        "are counted. Give the model a history, which fixes the total."
                    )
    return replace(
        compared([found[name] for name in stated], stated.values()), basis=found, is_sought=is_whole
    )


def positive_equilibria(workspace: Workspace, entry: Entry) -> Finding:
    found = find_equilibria(entry.setting.model, guess=entry.setting.guess)
    count = len(found.positive)
    which = "; ".join(map(point_text, found.positive)) or "none"
    if found.isolated and (found.complete or count > entry.stated):
        proof = "Elimination shows that there is no other." if found.complete else "There may be more."
        return Finding(count == entry.stated, str(count), f"With every state positive: {which}. {proof}")
    return Finding(None, f"at least {count}", f"Found: {which}. The list is not known to be complete.")


def reproduction_value(workspace: Workspace, entry: Entry) -> Finding:
    if isinstance(entry.stated, str):
        return _formula(workspace, entry, "R0", entry.stated)
    found = workspace.reproduction(entry.setting)
    finding = compared([found.value], [entry.stated])
    if finding.holds is not False:
        return finding
    split = "; ".join(f"{name}: {terms}" for name, terms in found.new_infections.items())
    reason = finding.reason + f" Counted as new infections: {split}." * (len(found.infected) > 1)
    other = other_convention(len(found.infected), lambda k: rounds_to(found.value**k, entry.stated, 0))
    if not other and entry.setting.new_infections is None:
        matches = any(rounds_to(value, entry.stated, 0) for value in values_by_other_splits(found).tolist())
        other = f"What is stated is R0 if other terms count as new infections. {SAY_WHICH}" * matches
    return Finding(None if other else False, finding.computed, f"{reason} {other}".strip())


def value(workspace: Workspace, entry: Entry) -> Finding:
    ((formula, printed),) = entry.stated.items()
    model = entry.setting.model
    function = formula_function(formula, model, entry.setting.definitions, at_crossing=True)
    if function.uses_frequency(model):
        point = workspace.hopf_point(entry)
        found = function.at(point.equilibrium, frequency=point.omega)
    else:
        found = function.at(workspace.equilibrium(entry.setting))
    if math.isnan(found):
        return Finding(False, "not real", "Its definition has no real value at this equilibrium.")
    return compared([found], [printed], "It is computed from its definition, at the true equilibrium.")


def polynomial(workspace: Workspace, entry: Entry) -> Finding:
    found = workspace.equilibrium(entry.setting)
    if any(found.model.delays.values()):
        raise Undecided(
            "The characteristic equation is a polynomial only when every delay is 0. Set them with at."
        )
    coefficients = np.poly(linearise(found)[0].sum(axis=0)).real.tolist()
    if len(coefficients) != len(entry.stated):
        raise Undecided(
            f"Give all {len(coefficients)} coefficients, from the leading 1 to the constant term."
        )
    return compared(coefficients, entry.stated)


def threshold(workspace: Workspace, entry: Entry) -> Finding:
    """A claim on the value of a threshold, or on its frequency."""
    if isinstance(entry.stated, str):
        return _formula(workspace, entry, entry.kind, entry.stated)
    routes, printed, is_value = workspace.routes(entry.setting), entry.stated, entry.kind == "threshold"
    number = entry.options.get("crossing", 1)
    if is_value and number <= len(routes.points):
        workspace.comparisons.append(_comparison(routes, routes.points[number - 1], printed))
    elif is_value and routes.reach[0] < printed < routes.reach[1] and not routes.conflict:
        return Finding(False, "none", routes.summary(), basis=routes.branch, stretch=routes.reach)
    point = routes.numbered(number)
    how, error = routes.confirmed(point), float(np.fmax(routes.gap(point), ACCURACY))
    every = [each.value if is_value else each.omega for each in routes.points]
    finding = _resting_on(routes, point, compared([every[number - 1]], [printed], how, error))
    for place, other in enumerate(every, 1):
        if finding.holds is False and rounds_to(other, printed, error * abs(other)):
            return replace(finding, reason=f"{finding.reason} The printed value is that of crossing {place}.")
    return finding


def _resting_on(routes: Routes, point: HopfPoint, finding: Finding) -> Finding:
    """A Hopf point has its number only if there is none before it but those listed."""
    return replace(finding, basis=routes.branch, stretch=(routes.reach[0], point.value))


def _comparison(routes: Routes, point: HopfPoint, printed: Decimal) -> dict[str, object]:
    return {
        "parameter": routes.branch.parameter,
        "printed": str(printed),
        "closed form": routes.closed_value(point),
        "continuation": point.value,
        "printed - continuation": float(f"{float(printed) - point.value:.2g}"),
        "closed form - continuation": float(f"{routes.closed_value(point) - point.value:.2g}"),
    }


def _require_generic(point: HopfPoint) -> None:
    if point.degeneracy == NO_ORBITS:
        raise Undecided(f"A pair of roots crosses at {point.value:.7g}, but {NO_ORBITS}.")
    if point.degeneracy:
        raise Undecided(f"The Hopf point at {point.value:.7g} is degenerate: {point.degeneracy}.")


def direction(workspace: Workspace, entry: Entry) -> Finding:
    point = workspace.hopf_point(entry)
    _require_generic(point)
    kind, side = "attract" if point.l1 < 0 else "are unstable", "above" if point.side > 0 else "below"
    reason = f"At {point.parameter} = {point.value:.7g}, l1 = {point.l1:+.5g}: the small orbits {kind}"
    reason += f", and exist {side} it."
    if point.l1 < 0 and point not in workspace.routes(entry.setting).switches:
        reason += " Other roots are unstable there, so they attract only within the centre manifold."
    finding = Finding(point.criticality == entry.stated, point.criticality, reason)
    return _resting_on(workspace.routes(entry.setting), point, finding)


def hopf_coefficient(workspace: Workspace, entry: Entry) -> Finding:
    ((name, printed),) = entry.stated.items()
    point = workspace.hopf_point(entry)
    if name != "speed":
        _require_generic(point)
    if name == "speed":
        found, how = point.speed, "It is dλ/dp in the model's own time."
    elif name in ("l1", "c1"):
        found, how = point.l1 if name == "l1" else point.normal_form.c1, "The eigenvector has length 1."
    else:
        hassard = point.hassard()
        found = getattr(hassard, name)
        how = f"The eigenvector is 1 in {hassard.state}, and time is in units of {hassard.time_scale:.7g}."
    parts = [found.real, found.imag][: len(printed)]
    finding = compared(parts, printed, how, _NORMAL_FORM_ACCURACY, complex_text)
    is_enclosed = name in ("l1", "speed") and len(printed) == 1
    return _resting_on(workspace.routes(entry.setting), point, finding) if is_enclosed else finding


def zero_root(workspace: Workspace, entry: Entry) -> Finding:
    """A fold or a branch point: the one on the equilibrium's branch that is nearest to the printed value."""
    branch, name = workspace.routes(entry.setting).branch, entry.kind.replace("_", " ")
    values = [point.value for point in branch.special_points if point.kind == entry.kind]
    if values:
        nearest = min(values, key=lambda found: abs(found - float(entry.stated)))
        if branch.interval[0] <= entry.stated <= branch.interval[1] or rounds_to(nearest, entry.stated, 0.0):
            return compared([nearest], [entry.stated], "It is located by continuation.")
    raise Undecided(
        f"This equilibrium's branch has no {name} near that value. Check the range in vary, and guess."
    )
