"""Whether an equilibrium is stable for every delay: the verdict on the range, and on all that lies beyond.

With constant coefficients the frequencies decide it. Otherwise the search goes on over ever longer delays,
until roots cross, the equilibrium ends, or all that decides a crossing has stopped changing.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from contin.arrays import Floats
from contin.closed_forms.delays.crossings import Crossing, FrequencyCurve
from contin.closed_forms.delays.family import DelayFamily
from contin.closed_forms.delays.frequencies import RootCount
from contin.closed_forms.delays.positive import positive_part
from contin.closed_forms.delays.windows import zero_roots
from contin.errors import ContinError

# Each stage reaches this many times further. Sixteen of them span more than the time scales of any model.
_GROWTH, _STAGES = 6.0, 16
# The share of the fastest rate by which a coefficient that has settled may still move. Its root is that of a
# turn for a phase.
_SETTLED = 1e-6
# What a phase has yet to move is taken as at most this many times its move over the last stage.
_REMAINING = 10.0
_REFUTED = "Not stable for every delay:"


class Searched(NamedTuple):
    """Of the search over one family's interval."""

    curves: list[FrequencyCurve]
    crossings: list[Crossing]
    real_roots: list[float]
    stable_intervals: list[tuple[float, float]]
    start: RootCount
    doubts: list[str]


def verdict(
    family: DelayFamily, found: Searched, search: Callable[[DelayFamily], Searched]
) -> tuple[bool | None, str]:
    """Whether the equilibrium is stable for every delay at which it exists, and a sentence that says why."""
    name, (low, high) = family.name, family.interval
    if found.start.unstable or found.start.on_axis:
        fault = "is unstable" if found.start.unstable else "has a root on the imaginary axis"
        return (
            False,
            f"{_REFUTED} at {name} = {low if family.ends[0] is None else family.ends[0]:.10g} it {fault}.",
        )
    if refutation := _refutation(family, found):
        return False, f"{refutation}."
    if found.doubts or found.start.unstable is None:
        return None, "Stability for every delay is undecided."
    if any(map(family.is_lost, (0, -1))):
        return False, f"{_REFUTED} the equilibrium does not exist for all of them."
    if family.is_constant:
        holds, reason = _beyond_constant(family, found.curves)
    elif family.ends[1] is None and high == family.asked[1]:
        holds, reason = _beyond(family, search)
    else:
        holds, reason = True, _until(family)
    if not holds:
        return holds, reason
    if family.asked[0] > 0 and family.ends[0] is None:
        return None, f"Stable for every {name} from {low:g} on: {reason}."
    where = " at which it exists" * (family.ends[0] is not None or "ends" in reason)
    return True, f"Stable for every delay{where}: it is stable at the start, and {reason}."


def _refutation(family: DelayFamily, found: Searched) -> str:
    crossings, real_roots = found.crossings, found.real_roots
    if real_roots and not (crossings and crossings[0].value < real_roots[0]):
        return f"{_REFUTED} a real root passes through zero at {family.name} = {real_roots[0]:.10g}"
    if crossings:
        return f"{_REFUTED} roots reach the imaginary axis at {family.name} = {crossings[0].value:.10g}"
    return ""


def _until(family: DelayFamily) -> str:
    if family.ends[1] is None:
        return (
            f"no root crosses up to {family.name} = {family.interval[1]:.10g}, past which a delay is negative"
        )
    return f"no root crosses before it ends at {family.name} = {family.ends[1]:.10g}"


def _beyond_constant(family: DelayFamily, curves: list[FrequencyCurve]) -> tuple[bool, str]:
    name, high = family.name, family.interval[1]
    if curves:
        scale = np.ptp(family.nodes) / np.ptp(curves[0].delays)
        waits = [((c.angles[0] - c.omegas[0] * c.delays[-1]) % (2 * np.pi)) / c.omegas[0] for c in curves]
        first = high + scale * min(waits)
        return False, f"{_REFUTED} roots reach the imaginary axis at {name} = {first:.10g}, beyond the range."
    if later := zero_roots(family, high * np.geomspace(1, 1e6, 25)):
        return False, f"{_REFUTED} a real root passes through zero at {name} = {later[0]:.10g}."
    return True, "no frequency can cross"


def _beyond(family: DelayFamily, search: Callable[[DelayFamily], Searched]) -> tuple[bool | None, str]:
    name, model = family.name, family.equilibrium.model
    for _ in range(_STAGES):
        reached = family.interval[1]
        try:
            last = replace(
                family.equilibrium,
                model=model.with_parameters(**{name: reached}),
                state=family.node_states[-1],
            )
            family = positive_part(DelayFamily(last, name, _GROWTH * reached, reached))
            found = search(family)
        except ContinError:
            break
        if found.doubts:
            break
        if refutation := _refutation(family, found):
            return False, f"{refutation}, beyond the range."
        if found.stable_intervals != [family.interval]:
            break
        if family.is_lost(-1) and family.ends_at_fold(-1):
            return False, f"{_REFUTED} the equilibrium ends at a fold at {name} = {family.interval[1]:.9g}."
        if family.is_lost(-1):
            break
        if family.interval[1] < family.asked[1]:
            return True, _until(family)
        if _have_settled(family) and all(_stays_off(family, curve) for curve in found.curves):
            return (
                True,
                f"no root crosses up to {name} = {family.interval[1]:.3g}, past which nothing changes",
            )
    return None, f"No crossing up to {name} = {reached:g}. Beyond that the search failed: undecided."


def _have_settled(family: DelayFamily) -> bool:
    """Whether the coefficients stay over the stage's second half, and far beyond it at its last state."""
    values, states = family.nodes[len(family.nodes) // 2 :], family.node_states[len(family.nodes) // 2 :]
    far = values[-1] * np.geomspace(1, 1 / _SETTLED, 30)
    stretches = (values[::-1], states[::-1]), (far, np.tile(states[-1], (len(far), 1)))
    last = family.jacobians(values[-1:], states[-1:])
    home, fastest = _invariants(last), np.abs(np.linalg.eigvals(np.abs(last).sum(axis=1))).max()
    rate = fastest + 1 / family.delays(values[-1:]).max()
    units = rate ** np.arange(1, home.shape[1] + 1)[:, None]
    return all(
        (np.abs(_invariants(family.jacobians(*at)) - home) <= _SETTLED * units).all() for at in stretches
    )


def _invariants(matrices: Floats) -> Floats:
    """The traces (N, powers, 2) of powers of two generic sums of the matrices. No unit of a state enters."""
    weights = np.random.default_rng(0).uniform(0.3, 1.0, (2, matrices.shape[1]))
    sums = np.einsum("wk,skij->swij", weights, matrices)
    powers = (np.linalg.matrix_power(sums, power) for power in range(1, min(matrices.shape[-1], 12) + 1))
    return np.stack([np.trace(power, axis1=-2, axis2=-1) for power in powers], axis=1)


def _stays_off(family: DelayFamily, curve: FrequencyCurve) -> bool:
    """Whether a frequency has vanished, or its phase (ωh - θ)/2π has settled clear of a whole number."""
    if curve.values[-1] < family.interval[1]:
        return True
    phases = (curve.omegas * curve.delays - np.unwrap(curve.angles)) / (2 * np.pi)
    is_whole = curve.values[0] == family.interval[0]
    return bool(
        is_whole and _REMAINING * np.ptp(phases) < min(abs(phases[-1] - round(phases[-1])), _SETTLED**0.5)
    )
