"""Critical delays in closed form: the frequencies first, and then the delays that each of them allows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.polynomial import Polynomial

from contin import limits
from contin.arrays import Ints
from contin.closed_forms import rounding
from contin.closed_forms.delays.crossings import Candidate, CriticalDelays, Crossing, Form, FrequencyCurve
from contin.closed_forms.delays.every_delay import DelaySearch, Judgement, verdict
from contin.closed_forms.delays.family import DelayFamily
from contin.closed_forms.delays.frequencies import crossing_frequencies
from contin.closed_forms.delays.positive import is_negative, positive_part
from contin.closed_forms.delays.switching import sn_zeros
from contin.closed_forms.delays.windows import stable_windows, zero_roots
from contin.closed_forms.equation.quasipolynomial import frequency_polynomial
from contin.equilibria.equilibrium import Equilibrium, require_equilibrium
from contin.errors import ContinError, InputError, positive_number, warn
from contin.model.kinds import ModelKind, checks_kinds
from contin.model.model import internals

_MOST_STATES = 200  # each of thousands of frequencies takes a dense eigenvalue problem
# Rounding splits a defective double root by about 1e-8. So crossings this close are one, and a matrix this
# near to singular is so. A speed, or a gain beside the largest, is zero below the other two shares.
_SAME, _TANGENTIAL, _NO_GAIN = 1e-7, 1e-8, 1e-6
_UNFINISHED = "Beyond that a state is negative, and the search there could not be finished."


@checks_kinds
def critical_delays(equilibrium: Equilibrium, parameter: str, up_to: float) -> CriticalDelays:
    """Every value of a delay, from 0 to `up_to`, at which a pair of roots ±iω lies on the imaginary axis.

    This is the calculation that papers do by hand (Cooke and Grossman, J. Math. Anal. Appl. 86, 1982). It
    shares no numerics with `characteristic_roots` or `continue_equilibrium`, so each checks the other.

    Parameters
    ----------
    equilibrium
        At any value of the delay. If it moves with the delay it is followed, as far as a fold.
    parameter
        A parameter that enters one or more delays. It may enter the coefficients too.
    up_to
        The end of the range.
    """
    require_equilibrium(equilibrium)
    return delays_between(equilibrium, str(parameter), 0.0, positive_number(up_to, "up_to"), goes_on=True)


def critical_delays_within(
    equilibrium: Equilibrium, name: str, interval: tuple[float, float], judges: bool = True
) -> CriticalDelays:
    """`critical_delays` in this range only, and only as far as a positive equilibrium lasts.

    Unless it `judges`, nothing is searched outside the range, and stability for every delay is left open.
    """
    # The public function refuses these by name, or hands them on.
    if internals(equilibrium.model)[0].kinds - {
        ModelKind.VARIABLE_DELAY,
        ModelKind.NEUTRAL,
        ModelKind.FRACTIONAL,
    }:
        return critical_delays(equilibrium, name, interval[1])
    return delays_between(
        equilibrium, name, max(interval[0], 0.0), positive_number(interval[1], "up_to"), judges
    )


@np.errstate(all="ignore")
def delays_between(
    equilibrium: Equilibrium, name: str, low: float, up_to: float, judges: bool = True, goes_on: bool = False
) -> CriticalDelays:
    """It stops where a positive equilibrium ends, unless it `goes_on`."""
    if len(equilibrium.state) > _MOST_STATES:
        raise InputError(f"The closed form takes up to {_MOST_STATES} states. Use continue_equilibrium.")
    whole = DelayFamily(equilibrium, name, up_to, low)
    family, form, polynomial = positive_part(whole), _form(whole), None
    if form in ("single", "commensurate") and family.orders is None:
        polynomial = frequency_polynomial(equilibrium, family.multiples)
    found = _findings(family, polynomial)
    remarks, early_ends = _range_remarks(family, found.real_roots)
    found = found._replace(doubts=found.doubts + early_ends)
    judged = verdict(family, found, _findings) if judges else Judgement(None, "")
    doubts, ends = found.doubts, [end for end in family.ends if end is not None]
    first, last = (own if end is None else end for own, end in zip(family.interval, family.ends, strict=True))
    lasts = first, last
    exact = {family.interval[0]: first, family.interval[1]: last}
    found = found._replace(
        stable_intervals=[(exact.get(a, a), exact.get(b, b)) for a, b in found.stable_intervals]
    )
    remarks += [
        f"The positive equilibrium ends at {family.name} = {end:.10g}, where a state reaches zero."
        for end in ends
    ]
    if goes_on and (whole.interval[0] < first or last < whole.interval[1]):
        found, more = _with_negative_states(whole, found, first, last)
        remarks, (first, last) = remarks + more, whole.interval if _UNFINISHED not in more else (first, last)
    for doubt in doubts:
        warn(doubt)
    return CriticalDelays(
        parameter=family.name,
        up_to=up_to,
        interval=(first, last),
        form=form,
        frequency_polynomial=polynomial,
        frequencies=np.array([curve.omegas[0] for curve in found.curves if family.is_constant]),
        curves=tuple(found.curves),
        stable_intervals=found.stable_intervals,
        stable_for_every_delay=judged.holds,
        verdict=judged.sentence,
        complete=not doubts,
        _crossings=tuple(found.crossings),
        _remarks=(*remarks, *doubts),
        _lasts=lasts,
        _refuted_at=judged.refuted_at,
    )


def _findings(family: DelayFamily, polynomial: Polynomial | None = None) -> DelaySearch:
    curves, crossings, doubts = _search(family, polynomial)
    real_roots = zero_roots(family, family.nodes)
    windows, start, miscounts = stable_windows(family, crossings, real_roots)
    return DelaySearch(curves, crossings, real_roots, windows, start, doubts + miscounts)


def _with_negative_states(
    whole: DelayFamily, positive: DelaySearch, first: float, last: float
) -> tuple[DelaySearch, list[str]]:
    """The findings past the ends too, and remarks. Trouble there, as at a pole, leaves the rest whole."""
    try:
        found = _findings(whole)
    except ContinError:
        return positive, [_UNFINISHED]
    if not found.doubts:
        return found, _range_remarks(whole, [])[0]
    outside = [crossing for crossing in found.crossings if not first < crossing.value < last]
    crossings = sorted([*positive.crossings, *outside], key=lambda crossing: crossing.value)
    return positive._replace(crossings=crossings), [_UNFINISHED]


def _form(family: DelayFamily) -> Form:
    if not family.is_constant:
        return "delay_dependent"
    pencils = [family.pencil(family.nodes[-1:], block) for block in family.moving_blocks()]
    if any(pencil.offsets.any() for pencil in pencils):
        return "fixed_delays"
    # P + Qz has one gain that is not zero; higher powers of z have more.
    gains = [np.abs(pencil.gains(np.zeros(1, int), pencil.highest / 3)[0][0]) for pencil in pencils]
    return "commensurate" if any((gain > _NO_GAIN * gain.max()).sum() > 1 for gain in gains) else "single"


def _search(
    family: DelayFamily, polynomial: Polynomial | None
) -> tuple[list[FrequencyCurve], list[Crossing], list[str]]:
    """The families and the crossings of all the factors, and any doubts."""
    curves: list[FrequencyCurve] = []
    checked: list[tuple[Candidate, complex]] = []
    complete = True
    for block in family.moving_blocks():
        if family.is_constant:
            new_curves = _constant_curves(family, block, polynomial)
            candidates = [candidate for curve in new_curves for candidate in _family_members(curve)]
        else:
            new_curves, candidates, finished = sn_zeros(family, block)
            complete &= finished
        curves += new_curves
        usable = [candidate for candidate in candidates if np.isfinite(candidate.value + candidate.omega)]
        complete &= len(usable) == len(candidates)
        if usable:
            values, omegas = np.array([candidate[:2] for candidate in usable]).T
            speeds, residuals = family.speeds(values, omegas, block)
            complete &= bool((residuals < _SAME).all())
            checked += [(usable[i], complex(speeds[i])) for i in np.flatnonzero(residuals < _SAME)]
    distinct, numbers = _numbered(curves)
    doubt = "The search for crossings could not be finished. Lower up_to, or use continue_equilibrium."
    return distinct, _merged(family, checked, numbers), [] if complete else [doubt]


def _constant_curves(family: DelayFamily, block: Ints, polynomial: Polynomial | None) -> list[FrequencyCurve]:
    seeds = None
    if polynomial is not None:
        # With a sample between each two of its roots, the sweep cannot pass over any.
        roots = np.sort(np.sqrt(np.abs(polynomial.roots())))
        seeds = (roots[1:] + roots[:-1]) / 2
    (found,) = crossing_frequencies(family.pencil(family.nodes[-1:], block), seeds)
    values, delays, ones = family.nodes, family.base_delays(family.nodes), np.ones(len(family.nodes))
    return [
        FrequencyCurve(0, int(sign), values, delays, omega * ones, angle * ones)
        for omega, angle, sign in zip(found.omegas, found.angles, found.signs, strict=True)
    ]


def _family_members(curve: FrequencyCurve) -> list[Candidate]:
    """h = (θ + 2πj)/ω for each j in range. The direction is the same for all: the sign of (|P|² - |Q|²)'."""
    omega, angle, ends = float(curve.omegas[0]), curve.angles[0], [0, -1]
    first, last = (omega * curve.delays[ends] - angle) / (2 * np.pi)
    if last - first > limits.ROOTS:
        raise InputError(f"There are more than {limits.ROOTS} crossings in this range. Lower up_to.")
    turns = np.arange(np.ceil(first - rounding.IN_SOLUTION), np.floor(last + rounding.IN_SOLUTION) + 1)
    values = np.interp((angle + 2 * np.pi * turns) / omega, curve.delays[ends], curve.values[ends])
    pairs = zip(values.tolist(), turns.tolist(), strict=True)
    return [Candidate(value, omega, curve.sign, curve, int(turn)) for value, turn in pairs]


def _numbered(curves: Sequence[FrequencyCurve]) -> tuple[list[FrequencyCurve], dict[FrequencyCurve, int]]:
    """The curves without the copies that repeated factors give, and the number of each one's family."""

    def start(curve: FrequencyCurve) -> list[complex]:
        return [curve.values[0], curve.omegas[0], np.exp(1j * curve.angles[0])]

    distinct: list[FrequencyCurve] = []
    numbers = {}
    for curve in sorted(curves, key=lambda curve: (curve.values[0], -curve.omegas[0], curve.angles[0])):
        twins = (old.family for old in distinct if np.allclose(start(old), start(curve), _SAME, 0))
        numbers[curve] = next(twins, len(distinct) + 1)
        if numbers[curve] > len(distinct):
            distinct.append(replace(curve, family=numbers[curve]))
    return distinct, numbers


def _merged(
    family: DelayFamily, checked: list[tuple[Candidate, complex]], numbers: dict[FrequencyCurve, int]
) -> list[Crossing]:
    """One crossing for each group of candidates that are the same root."""
    groups: list[list[tuple[Candidate, complex]]] = []
    for item in sorted(checked, key=lambda item: item[0].value):
        for group in groups[-len(family.equilibrium.state) :]:
            if np.allclose(group[0][0][:3], item[0][:3], _SAME, 0):
                group.append(item)
                break
        else:
            groups.append([item])
    places = np.array([np.mean([item[0][:2] for item in group], axis=0) for group in groups]).reshape(-1, 2)
    crossings, model = [], family.equilibrium.model
    states = family.states(places[:, 0])
    for group, (value, omega), state in zip(groups, places.tolist(), states, strict=True):
        candidate, speed = group[0][0], group[0][1] if len(group) == 1 else complex(np.nan, np.nan)
        degenerate = not (candidate.direction and abs(speed.real) > _TANGENTIAL * abs(speed))
        there = replace(family.equilibrium, model=model.with_parameters(**{family.name: value}), state=state)
        labels = candidate.direction, numbers[candidate.curve], candidate.turns
        negative = bool(is_negative(family, state[None])[0])
        crossings.append(Crossing(value, omega, *labels, speed, len(group), degenerate, negative, there))
    return crossings


def _range_remarks(family: DelayFamily, real_roots: list[float]) -> tuple[list[str], list[str]]:
    """What happens to the equilibrium along the range: remarks, and doubts where it is lost unexplained."""
    name = family.name
    doubts: list[str] = []
    remarks = [f"A real root passes through zero at {name} = {value:.10g}." for value in real_roots[:5]]
    negative = is_negative(family, family.node_states)
    if negative.any():
        where = f"between about {family.nodes[negative].min():.4g} and {family.nodes[negative].max():.4g}"
        remarks.append(f"The equilibrium has a negative state for {name} {where}.")
    if family.least != family.asked[0]:
        remarks.append(f"The model is not defined at {name} = 0, so the range starts at {family.least:g}.")
    if family.allowed != (family.least, family.asked[1]):
        # The edge of the range is exact only for a delay that is linear in the parameter.
        left_out = f"Part of the range is left out: a delay is negative or infinite for some {name}."
        (remarks if family.is_linear else doubts).append(left_out)
    for side in (0, -1):
        end = family.interval[side]
        if family.is_lost(side) and family.ends_at_fold(side):
            remarks.append(
                f"The equilibrium ends at a fold at {name} = {end:.9g}; the other one there is not covered."
            )
        elif family.is_lost(side):
            lost = f"The equilibrium could not be followed past {name} = {end:.9g}."
            (remarks if negative[side] else doubts).append(lost)
    return remarks, doubts
