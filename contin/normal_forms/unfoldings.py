"""A codimension-two point's coefficients, and in one sentence what they imply nearby.

The cases are those of Kuznetsov, Elements of Applied Bifurcation Theory (2004), chapter 8.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from contin.arrays import Floats
from contin.equilibria.equilibrium import Equilibrium
from contin.equilibria.steady import SteadyEquations
from contin.linear.eigenpairs import eigenpair
from contin.model.kinds import ModelKind
from contin.model.model import internals
from contin.normal_forms.codim2 import NORMAL_FORMS, Coefficients
from contin.normal_forms.coefficients import SAME_ROOT
from contin.normal_forms.level_set import LevelSet
from contin.numerics.linalg import generic_vectors

Signed: TypeAlias = Mapping[str, float]

# Singular points are located to about this share of the states' sizes. A coefficient has a sign only if it
# is this many times what such a move does to it.
_LOCATED, _MARGIN = 1e-8, 30
_WITHOUT_NORMAL_FORMS = {ModelKind.DIFFUSION, ModelKind.FRACTIONAL}


def unfolding(
    kind: str,
    equilibrium: Equilibrium,
    frequencies: Sequence[float],
    sizes: Floats,
    other_unstable: int,
    varied: Sequence[str] = (),
) -> tuple[Coefficients, str]:
    """`sizes` are the usual ones of the states. Without the `varied` parameters, a zero root is a fold's."""
    system, derivatives, parameters = internals(equilibrium.model)
    if kinds := system.kinds & _WITHOUT_NORMAL_FORMS:
        return {}, f"No normal form is given for a model with {min(kind.value for kind in kinds)}."
    move = (
        _LOCATED * np.fmax(sizes, np.abs(equilibrium.state)) * (2 + generic_vectors(len(sizes), 1)[:, 0]) / 2
    )
    with np.errstate(all="ignore"):
        both = [
            LevelSet(derivatives, state, parameters, equilibrium.conserved)
            for state in (equilibrium.state, equilibrium.state + move)
        ]
        found, moved = (NORMAL_FORMS[kind](linear, frequencies) for linear in both)
    signed = {
        name: value.real if _has_sign(value.real, moved[name].real) else math.nan
        for name, value in found.items()
    }
    ratios = _ratios(kind, found, signed)
    if resonance := _resonance(frequencies):
        return found | ratios, f"The frequencies are in {resonance} resonance, so these terms do not decide."
    if not np.isfinite(list(found.values())).all():
        return (
            found | ratios,
            "There is no such normal form here: a root is repeated or resonant, or a term is not smooth.",
        )
    if lost := [name for name, value in signed.items() if math.isnan(value)]:
        zero = f"{' and '.join(lost)} {'are' if lost[1:] else 'is'} zero to within rounding"
        return found | ratios, f"The point is degenerate: {zero}, as by a symmetry, so higher terms decide."
    if kind == "double_hopf" and not _has_sign(*map(_mixed_determinant, (found, moved))):
        return found | ratios, "The point is degenerate: theta·delta is 1, so higher terms decide."
    if kind == "zero_hopf" and varied:
        pushes = (_pushes(equilibrium, linear, varied) for linear in both)
        kind = kind if any(map(_has_sign, *pushes)) else "transcritical_hopf"
    aside = ", though other roots make all of this unstable" * bool(other_unstable)
    return found | ratios, f"{_SENTENCES[kind](signed | ratios)}{aside}."


def _has_sign(value: float, moved: float) -> bool:
    return abs(value) > _MARGIN * abs(abs(moved) - abs(value))


def _mixed_determinant(of: Coefficients) -> float:
    """1 - theta·delta, or 0 within the located point's accuracy."""
    value = 1 - of["g1011"].real / of["g0021"].real * of["g1110"].real / of["g2100"].real
    return value if abs(value) > _MARGIN * _LOCATED else 0.0


def _pushes(equilibrium: Equilibrium, linear: LevelSet, varied: Sequence[str]) -> list[float]:
    """How hard each parameter drives the zero mode. At a branch point, unlike a fold, none does."""
    model = equilibrium.model
    at = linear.at_rest, linear.parameters, tuple(map(model.parameter_index, varied))
    rates = np.array(linear.derivatives.parameter_rates(*at))
    if len(linear.laws):
        held = SteadyEquations(model, equilibrium.state, equilibrium.conserved).held
        rates[linear.replaced] = -held.parameter_rates(*at)
    return list(np.abs(eigenpair(linear.at_zero(), linear.at_zero(1)).p @ rates))


def _ratios(kind: str, found: Coefficients, signed: Signed) -> dict[str, float]:
    """NaN where the divisor has no sign."""
    if kind == "double_hopf":
        return {
            "theta": found["g1011"].real / signed["g0021"],
            "delta": found["g1110"].real / signed["g2100"],
        }
    if kind == "zero_hopf":
        return {"s": (found["g200"] * found["g011"]).real, "theta": found["g110"].real / signed["g200"]}
    return {}


def _resonance(frequencies: Sequence[float]) -> str:
    """Those that add terms of third degree or less."""
    ratio = max(frequencies) / min(frequencies) if len(frequencies) > 1 else math.nan
    return next((f"1:{order}" for order in (1, 2, 3) if abs(ratio / order - 1) < SAME_ROOT), "")


def _generalized_hopf(of: Signed) -> str:
    pair = (
        "a stable orbit surrounds an unstable one"
        if of["l2"] < 0
        else "an unstable orbit surrounds a stable one"
    )
    side = "subcritical" if of["l2"] < 0 else "supercritical"
    return f"A fold of orbits starts here, and between it and the {side} part of the Hopf curve {pair}"


def _cusp(of: Signed) -> str:
    stable = "the outer two are stable" if of["cubic"] < 0 else "only the middle one is stable"
    return f"Between the two fold curves there are three equilibria, of which {stable}"


def _branch_point(of: Signed) -> str:
    beyond = "stable" if of["cubic"] < 0 else "unstable"
    return f"The crossing branch changes its direction and gains a fold, beyond which it is {beyond}"


def _bogdanov_takens(of: Signed) -> str:
    orbits = "stable" if of["a2"] * of["b2"] < 0 else "unstable"
    return (
        f"The Hopf curve gives birth to {orbits} orbits, which grow in period and end on a homoclinic curve"
    )


def _zero_hopf(of: Signed) -> str:
    if of["s"] * of["theta"] > 0:
        return "The small orbits are saddles, and no torus curve starts here"
    fate = (
        "ends near homoclinic orbits that may bring chaos"
        if of["s"] > 0
        else "grows out of the neighbourhood"
    )
    return f"A torus curve starts here, with stable orbits on one side, and the torus {fate}"


def _transcritical_hopf(of: Signed) -> str:
    """With s < 0 the torus curve lies where a fold has left no equilibrium, and here one always stays."""
    if of["s"] < 0 < of["theta"]:
        return "Two equilibria cross here, so no torus curve starts; small orbits are stable on one side"
    return _zero_hopf(of)


def _double_hopf(of: Signed) -> str:
    supercritical, product = (of["g2100"] < 0) + (of["g0021"] < 0), of["theta"] * of["delta"]
    if supercritical == 0:
        between = "no small orbit or torus is stable"
    elif supercritical == 1 and product > 1:
        between = "motion with both frequencies is stable in part, and may gain a third"
    elif supercritical == 2 and product < 1:
        between = "motion with both frequencies is stable"
    elif supercritical == 2 and of["theta"] > 0:
        between = "both orbits are stable, so the history decides the frequency"
    else:
        between = "motion with both frequencies is unstable"
    return f"Two torus curves start here, and between them {between}"


_SENTENCES: dict[str, Callable[[Signed], str]] = {
    "generalized_hopf": _generalized_hopf,
    "cusp": _cusp,
    "branch_point": _branch_point,
    "bogdanov_takens": _bogdanov_takens,
    "zero_hopf": _zero_hopf,
    "transcritical_hopf": _transcritical_hopf,
    "double_hopf": _double_hopf,
}
