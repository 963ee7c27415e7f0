"""What `contin analyze` does with seasons or pulses: a periodic solution takes the equilibrium's place."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import contin
from contin.model.model import Model
from contin.orbits.curves.conditions import CONDITIONS
from contin.orbits.forced.survey import survey
from contin.orbits.orbit import Orbit
from contin.results.base import Result
from contin.study.seasonal import history_text, periodic_reproduction, seasonal_history

_DOUBLINGS = 2  # with --orbits: enough to show that a cascade begins


def analyze_seasons(
    model: Model,
    vary: Mapping[str, tuple[float, float]],
    guess: Any,
    infected: Sequence[str],
    orbits: bool,
    parts: dict[str, Result],
    attempt: Callable[[str, Callable[[], Any]], Any],
) -> tuple[Orbit, str]:
    """Fill `parts`, and give the solution with the words on how it was chosen."""
    history = seasonal_history(model, guess)
    orbit = parts["solution"] = contin.find_orbit(model, history)
    choice = f"The solution with the model's period is sought from {history_text(history)}."
    if infected:
        attempt("reproduction_number", lambda: periodic_reproduction(model, lambda: orbit, infected))
    if not vary:
        return orbit, choice
    name, interval = next(iter(vary.items()))
    branches = survey(orbit, name, interval, _DOUBLINGS * orbits)
    parts |= {f"orbits_{number}": branch for number, branch in enumerate(branches, 1)}
    if len(vary) == 2:
        points = [p for branch in branches for p in branch.special_points if p.kind in CONDITIONS]
        curves: list[Any] = []
        for point in points:
            if not any(_passes(curve, point) for curve in filter(None, curves)):
                follow = partial(contin.continue_orbit_bifurcation, point, vary)
                curves.append(attempt(f"curve_{len(curves) + 1}", follow))
        choice += (
            f" Curves are followed from the folds, period doublings and torus points along {name} alone, so "
            "others may exist. Invasions have no curve: R0 over both parameters shows them."
        )
    return orbit, choice


def _passes(curve: Any, point: Any) -> bool:
    other = next(name for name in curve.box if name != point.parameter)
    if curve.kind != point.kind:
        return False
    found = curve.at(**{other: point.orbit.model.parameters[other]})
    return any(abs(each.values[point.parameter] - point.value) <= 1e-5 * abs(point.value) for each in found)
