"""The kinds of model beyond constant point delays, and which function takes which.

A function refuses every kind that is not listed for it, so none can answer for another model than it was
given. docs/kinds.md shows the same table.
"""

from collections.abc import Callable
from enum import Enum
from functools import wraps
from importlib import import_module
from inspect import signature
from typing import Any, ParamSpec, TypeVar, cast

from contin.errors import InputError
from contin.progress import working

_P = ParamSpec("_P")
_R = TypeVar("_R")


class ModelKind(Enum):
    INTEGRAL = "distributed delays"
    FRACTIONAL = "Caputo derivatives"
    DIFFUSION = "diffusion"
    SEASONS = "seasons"
    PULSES = "pulses"
    VARIABLE_DELAY = "state-dependent delays"
    NEUTRAL = "neutral terms"


_FORCED = {
    "simulate",
    "settle",
    "long_run",
    "orbit_diagram",
    "find_orbit",
    "continue_orbits",
    "continue_orbit_bifurcation",
    "reproduction_number",
}
_MOVING_OR_NEUTRAL = {
    "find_equilibrium", "find_equilibria", "characteristic_roots", "characteristic_equation",
    "critical_delays", "continue_equilibrium", "bifurcation_diagram", "sensitivity", "check_formula",
    "continue_hopf", "continue_fold", "continue_branch_point", "stability_map", "stability_chart",
    "simulate", "settle", "long_run", "orbit_diagram", "find_orbit", "continue_orbits",
    "continue_orbit_bifurcation", "growth_rate",
}  # fmt: skip

# fmt: off
FUNCTIONS: dict[ModelKind, set[str]] = {
    ModelKind.INTEGRAL: {
        "find_equilibrium", "find_equilibria", "characteristic_roots", "characteristic_equation",
        "reproduction_number", "continue_equilibrium", "bifurcation_diagram", "continue_hopf",
        "continue_fold", "continue_branch_point", "stability_map", "stability_chart", "sensitivity",
        "check_formula", "find_orbit", "continue_orbits", "continue_orbit_bifurcation", "simulate",
        "growth_rate", "settle", "long_run", "orbit_diagram",
    },

    ModelKind.FRACTIONAL: {
        "find_equilibrium", "find_equilibria", "characteristic_roots", "continue_equilibrium",
        "stability_map", "stability_chart", "continue_hopf", "continue_fold", "critical_delays",
        "continue_branch_point", "sensitivity", "bifurcation_diagram", "reproduction_number", "simulate",
        "growth_rate",
    },

    ModelKind.DIFFUSION: {
        "find_equilibrium", "find_equilibria", "characteristic_roots", "continue_equilibrium",
        "stability_map", "stability_chart", "characteristic_equation", "critical_delays",
        "reproduction_number", "check_formula", "simulate",
    },

    ModelKind.SEASONS: _FORCED,

    ModelKind.PULSES: _FORCED,

    ModelKind.VARIABLE_DELAY: _MOVING_OR_NEUTRAL | {"reproduction_number"},

    ModelKind.NEUTRAL: _MOVING_OR_NEUTRAL,
}
# fmt: on
# Kinds that one model may have together, where a function takes each of them.
MIXTURES: list[set[ModelKind]] = [{ModelKind.SEASONS, ModelKind.PULSES}]
# Why a function has no meaning for a kind, where that is so.
REASONS: dict[tuple[ModelKind, str], str] = {
    (ModelKind.DIFFUSION, name): "stability_chart finds the curves of every mode."
    for name in ("continue_hopf", "continue_fold", "continue_branch_point")
}
REASONS |= {
    (ModelKind.SEASONS, name): "Its periodic solutions take the place of equilibria: use find_orbit."
    for name in ("find_equilibrium", "find_equilibria")
}
REASONS |= {
    (ModelKind.INTEGRAL, name): "Its formulas are those of point delays: use continue_equilibrium."
    for name in ("critical_delays", "delay_cases")
}
REASONS |= {
    (ModelKind.FRACTIONAL, name): "It has no periodic solution: an oscillation only tends to one."
    for name in ("continue_orbits", "find_orbit")
}


def check_kinds(kinds: frozenset[ModelKind], function: str) -> None:
    ordered = [kind for kind in ModelKind if kind in kinds]
    if len(kinds) > 1 and not any(kinds <= mixture for mixture in MIXTURES):
        raise InputError(f"A model with {' and '.join(kind.value for kind in ordered)} is not supported.")
    for kind in ordered:
        if function not in FUNCTIONS[kind]:
            reason = REASONS.get((kind, function), "")
            raise InputError(f"{function} does not take a model with {kind.value}. {reason}".rstrip())


def checks_kinds(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """For a public function whose first argument is a model, or a result that holds one.

    Any of them can take long on some model, so each shows its progress.
    """
    first = next(iter(signature(function).parameters))

    @wraps(function)
    @working(function.__name__)
    def checked(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        kinds = _kinds_of(args[0] if args else kwargs.get(first))
        check_kinds(kinds, function.__name__)
        if ModelKind.DIFFUSION in kinds:  # which puts several ordinary problems to the layers below it
            return cast(
                _R, getattr(import_module("contin.diffusion.api"), function.__name__)(*args, **kwargs)
            )
        if ModelKind.SEASONS in kinds and function.__name__ == "reproduction_number":  # which needs orbits
            return cast(
                _R, import_module("contin.orbits.forced.reproduction").reproduction_number(*args, **kwargs)
            )
        return function(*args, **kwargs)

    return checked


def _kinds_of(subject: Any) -> frozenset[ModelKind]:
    """Anything else has none: the function itself says what it expected."""
    for holder in ("orbit", "equilibrium", "model", "_system"):
        subject = getattr(subject, holder, subject)
    return frozenset(getattr(subject, "kinds", ()))
