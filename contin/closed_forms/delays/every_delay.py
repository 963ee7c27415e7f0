"""Whether an equilibrium is stable for every delay: the verdict on the range, and on all that lies beyond.

With constant coefficients the frequencies decide it. Otherwise the search goes on over ever longer delays,
until roots cross, the equilibrium ends, or all that decides a crossing has stopped changing.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from contin.arrays import Floats
from contin.closed_forms.delays.crossings import Crossing, FrequencyCurve
from contin.closed_forms.delays.family import DelayFamily
from contin.closed_forms.delays.frequencies import RootCount
from contin.closed_forms.delays.positive import positive_part
from contin.closed_forms.delays.windows import zero_roots
from contin.equilibria.equilibrium import Equilibrium
from contin.errors import ContinError

# Each stage reaches this many times further. Sixteen of them span more than the time scales of any model.
_GROWTH, _STAGES = 6.0, 16
# The share of the fastest rate by which a coefficient that has settled may still move. Its root is that of a
# turn for a phase.
_SETTLED = 1e-6
# What a phase has yet to move is taken as at most this many times its move over the last stage.
_REMAINING = 10.0
# Far delays are sampled 0.1% apart, since a coefficient may stir only near one, as with a season's length.
# A large model has as many samples as give so many entries.
_FAR_SAMPLES, _FAR_ENTRIES = 14_000, 2_000_000
_REFUTED, _OUTSIDE = "Not stable for every delay:", ", beyond the range"
_UNTIL_IT_ENDS = "no root crosses before the positive equilibrium ends"


class DelaySearch(NamedTuple):
    """Of the search over one family's interval."""

    curves: list[FrequencyCurve]
    crossings: list[Crossing]
    real_roots: list[float]
    stable_intervals: list[tuple[float, float]]
    start: RootCount
    doubts: list[str]


class Judgement(NamedTuple):
    holds: bool | None
    sentence: str
    refuted_at: float | None = None


Search: TypeAlias = Callable[[DelayFamily], DelaySearch]


def verdict(family: DelayFamily, found: DelaySearch, search: Search) -> Judgement:
    """Whether the equilibrium is stable for every delay at which it exists, and a sentence that says why."""
    name, (low, high) = family.name, family.interval
    if found.start.unstable or found.start.on_axis:
        fault = "is unstable" if found.start.unstable else "has a root on the imaginary axis"
        first = low if family.ends[0] is None else family.ends[0]
        return Judgement(False, f"{_REFUTED} at {name} = {first:.10g} it {fault}.", first)
    if refutation := _refutation(family, found):
        return refutation
    if found.doubts or found.start.unstable is None:
        return Judgement(None, "Stability for every delay is undecided.")
    if any(map(family.is_lost, (0, -1))):
        return Judgement(False, f"{_REFUTED} the equilibrium does not exist for all of them.")
    if family.is_constant:
        beyond = _beyond_constant(family, found.curves)
    elif family.ends[1] is None and high == family.asked[1]:
        beyond = _beyond(family, search)
    else:
        beyond = _until(family)
    if not beyond.holds:
        return beyond
    if low == family.asked[0] > 0 and not _is_stable_before(family, search):
        return Judgement(None, f"Stable from {name} = {low:g} on: {beyond.sentence}.")
    where = " at which it exists" * (family.ends[0] is not None or beyond.sentence == _UNTIL_IT_ENDS)
    return Judgement(
        True, f"Stable for every delay{where}: it is stable at the start, and {beyond.sentence}."
    )


def _refutation(family: DelayFamily, found: DelaySearch, where: str = "") -> Judgement | None:
    events = [(crossing.value, "roots reach the imaginary axis") for crossing in found.crossings]
    events += [(value, "a real root passes through zero") for value in found.real_roots]
    return _refuted(family, *min(events), where) if events else None


def _refuted(family: DelayFamily, value: float, event: str, where: str = _OUTSIDE) -> Judgement:
    return Judgement(False, f"{_REFUTED} {event} at {family.name} = {value:.10g}{where}.", float(value))


def _until(family: DelayFamily) -> Judgement:
    last = f"no root crosses up to {family.name} = {family.interval[1]:.10g}, past which a delay is negative"
    return Judgement(True, last if family.ends[1] is None else _UNTIL_IT_ENDS)


def _is_stable_before(family: DelayFamily, search: Search) -> bool:
    try:
        before = positive_part(DelayFamily(_at_end(family, 0), family.name, family.interval[0]))
        found = search(before)
    except ContinError:
        return False
    is_whole = before.is_linear and not (found.doubts or before.is_lost(0))
    return is_whole and found.stable_intervals == [before.interval]


def _at_end(family: DelayFamily, side: int) -> Equilibrium:
    model = family.equilibrium.model.with_parameters(**{family.name: family.interval[side]})
    return replace(family.equilibrium, model=model, state=family.node_states[side])


def _beyond_constant(family: DelayFamily, curves: list[FrequencyCurve]) -> Judgement:
    high = family.interval[1]
    if curves:
        scale = np.ptp(family.nodes) / np.ptp(curves[0].delays)
        waits = [((c.angles[0] - c.omegas[0] * c.delays[-1]) % (2 * np.pi)) / c.omegas[0] for c in curves]
        return _refuted(family, high + scale * min(waits), "roots reach the imaginary axis")
    if later := zero_roots(family, high * np.geomspace(1, 1e6, 25)):
        return _refuted(family, later[0], "a real root passes through zero")
    return Judgement(True, "no frequency can cross")


def _beyond(family: DelayFamily, search: Search) -> Judgement:
    name = family.name
    for _ in range(_STAGES):
        reached = family.interval[1]
        try:
            family = positive_part(DelayFamily(_at_end(family, -1), name, _GROWTH * reached, reached))
            found = search(family)
        except ContinError:
            break
        if found.doubts:
            break
        if refutation := _refutation(family, found, _OUTSIDE):
            return refutation
        # Where a population fades as exp(-dτ), so do its roots, and a count takes them for zero. With no
        # frequency to cross at, they have stayed on the left.
        has_faded = found.start == RootCount(0, True) and not found.curves
        if found.stable_intervals != [family.interval] and not has_faded:
            break
        last = family.interval[1]
        if family.is_lost(-1) and family.ends_at_fold(-1):
            return Judgement(False, f"{_REFUTED} the equilibrium ends at a fold at {name} = {last:.9g}.")
        if family.is_lost(-1) or (last < family.asked[1] and family.ends[1] is None and not family.is_linear):
            break
        if last < family.asked[1]:
            return _until(family)
        if _have_settled(family) and all(_stays_off(family, curve) for curve in found.curves):
            return Judgement(
                True, f"no root crosses up to {name} = {last:.3g}, where the coefficients have settled"
            )
    return Judgement(None, f"No crossing up to {name} = {reached:g}. Beyond that it is undecided.")


def _have_settled(family: DelayFamily) -> bool:
    """Whether the coefficients stay over the stage's second half, and far beyond it at its last state."""
    values, states = family.nodes[len(family.nodes) // 2 :], family.node_states[len(family.nodes) // 2 :]
    last = family.jacobians(values[-1:], states[-1:])
    far = values[-1] * np.geomspace(1, 1 / _SETTLED, max(30, min(_FAR_SAMPLES, _FAR_ENTRIES // last.size)))
    stretches = (values[::-1], states[::-1]), (far, np.tile(states[-1], (len(far), 1)))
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
