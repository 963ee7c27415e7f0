"""How much it matters that a claim differs."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from contin.arrays import Floats
from contin.errors import ContinError, collected_warnings
from contin.formats.text.values import Number, read_number
from contin.model.model import Model
from contin.model.names import declared_name
from contin.study.digits import last_place, rounds_to
from contin.study.setting import Entry
from contin.study.verdict import CONCLUSION, FORMULA, LAST_DIGIT, NUMBER, ROUNDED_INPUTS, Finding

# The numbers of a claim, found again for a copy of it with slightly other parameters.
Compute: TypeAlias = Callable[[Entry, Entry], list[float]]

# A paper also rounds what it works out on the way, so this close its numbers need not fit one another.
_ROUNDED_WORKING = 1e-3
# Rounding is judged to first order, which says nothing of a larger relative difference than this.
_LARGEST_ROUNDING = 0.1
# A value with more digits than this is a computed one, such as 1/70, and not a printed one.
_MOST_PRINTED_DIGITS = 9
_INPUTS_NAMED = 3
# The claims in which a number's sign decides something: the direction, stability or period of the orbits,
# the side to which roots cross, a condition of a theorem, or whether a population exists.
_SIGNED = ("normal_form", "values", "polynomial", "equilibrium")


class Weight(NamedTuple):
    importance: str = ""
    difference: float | None = None
    reason: str = ""


def typed_digits(model: Model, values: Any) -> dict[str, Decimal | None]:
    """The parameters in a table of a study, with their trailing zeros. None for a fraction or formula."""
    typed: dict[str, Decimal | None] = {}
    for written, value in values.items() if isinstance(values, Mapping) else ():
        with suppress(ContinError):
            value = read_number(value, written)
        name = declared_name(written, model.parameters)
        typed[name] = Decimal(value.text) if isinstance(value, Number) else None
    return typed


def weigh(
    entry: Entry, finding: Finding, compute: Compute, agreeing: Iterable[tuple[Entry, Finding]]
) -> Weight:
    """For a claim that differs. The study's `agreeing` numbers may show that its inputs were not rounded."""
    if not finding.numbers:
        is_formula = entry.kind == "adjoint" or finding.printed.startswith("formula")
        return Weight(FORMULA if is_formula else CONCLUSION, finding.error)
    wrong = [pair for pair in finding.numbers if rounds_to(*pair, 0.0) is False] or finding.numbers
    size = max(
        abs(value - float(printed)) / (abs(value) or abs(float(printed)) or 1) for value, printed in wrong
    )
    for value, printed in wrong:
        if change := _changed_conclusion(entry, value, float(printed), finding.numbers[0][1] is printed):
            return Weight(CONCLUSION, size, change)
    cause = _rounded_inputs([(entry, finding)], compute) if size <= _LARGEST_ROUNDING else ""
    if cause and size > _ROUNDED_WORKING and (others := list(agreeing)):
        cause = _rounded_inputs([(entry, finding), *others], compute)
    if cause:
        return Weight(ROUNDED_INPUTS, size, cause)
    is_close = all(abs(value - float(printed)) < last_place(printed) for value, printed in wrong)
    return Weight(LAST_DIGIT if is_close else NUMBER, size)


def _changed_conclusion(entry: Entry, value: float, printed: float, is_first: bool) -> str:
    if entry.kind == "R0" and (value - 1) * (printed - 1) < 0:
        return "The two values lie on opposite sides of 1."
    # The imaginary part of a coefficient of the normal form decides nothing.
    if entry.kind in _SIGNED and value * printed < 0 and (is_first or entry.kind != "normal_form"):
        return "The sign is the opposite one."
    if entry.kind in ("threshold", "fold", "branch_point", "turing", "unstable_window"):
        name = entry.setting.varied[0]
        own = entry.setting.model.parameters[name]
        if (value - own) * (printed - own) < 0:
            return f"The example's own {name} = {own:g} lies between the two."
    return ""


def _rounded_inputs(claims: Sequence[tuple[Entry, Finding]], compute: Compute) -> str:
    """A sentence about the first claim, if one choice of the inputs gives every printed number at once.

    Each printed input may move within half its last digit.
    """
    from scipy.optimize import linprog

    shifts = [_shifts(entry, finding, compute) for entry, finding in claims]
    if not shifts[0]:
        return ""
    inputs = list(dict.fromkeys(name for each in shifts for name in each))
    rows = [
        [each[name][place] if name in each else 0.0 for name in inputs]
        for each, (_, finding) in zip(shifts, claims, strict=True)
        for place in range(len(finding.numbers))
    ]
    numbers = [pair for _, finding in claims for pair in finding.numbers]
    halves = np.array([last_place(digits) / 2 for _, digits in numbers])
    scales = np.where(halves > 0, halves, 1.0)
    effects = np.array(rows) / scales[:, None]
    gaps = np.array([float(digits) - value for value, digits in numbers]) / scales
    limits = np.concatenate([halves / scales + gaps, halves / scales - gaps])
    if not linprog(np.zeros(len(inputs)), np.vstack([effects, -effects]), limits, bounds=(-1, 1)).success:
        return ""
    own = np.abs(effects[: len(claims[0][1].numbers)]).max(axis=0)
    ranked = sorted(zip(own.tolist(), inputs, strict=True), reverse=True)
    names = ", ".join(name for effect, name in ranked[:_INPUTS_NAMED] if effect > ranked[0][0] / 10)
    return f"The printed value could follow if the inputs were rounded for print, chiefly {names}."


def _shifts(entry: Entry, finding: Finding, compute: Compute) -> dict[str, Floats]:
    """How far a claim's numbers move as each printed input grows by half its last digit."""
    shifts, values = {}, np.array([value for value, _ in finding.numbers])
    for name, digits in _rounded_parameters(entry).items():
        with collected_warnings() as doubts, suppress(ContinError):
            moved = entry.setting.model.with_parameters(**{name: float(digits) + last_place(digits) / 2})
            found = compute(entry, replace(entry, setting=replace(entry.setting, model=moved)))
            if len(found) == len(values) and np.isfinite(found).all() and not doubts:
                shifts[f"{name} = {digits}"] = np.array(found) - values
    return shifts


def _rounded_parameters(entry: Entry) -> dict[str, Decimal]:
    """Whole numbers, fractions and values of one digit, such as 0.1, are taken as chosen, and so as exact."""
    rounded = {}
    for name, value in entry.setting.model.parameters.items():
        digits = entry.setting.typed.get(name, None if value == math.floor(value) else Decimal(repr(value)))
        if digits is None or (
            name in entry.setting.vary and entry.kind not in ("equilibrium", "R0", "values")
        ):
            continue
        if 1 < len(digits.as_tuple().digits) <= _MOST_PRINTED_DIGITS and digits != digits.to_integral_value():
            rounded[name] = digits
    return rounded
