"""The six cases into which papers divide a model with two delays."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from contin.closed_forms.delays.critical import critical_delays
from contin.closed_forms.delays.crossings import CriticalDelays, Crossing
from contin.closed_forms.delays.family import DelayFamily
from contin.closed_forms.following import followed
from contin.equilibria.equilibrium import Equilibrium, require_equilibrium
from contin.equilibria.steady import SteadyEquations
from contin.errors import ContinError, ConvergenceError, InputError, positive_number, unknown_name, warn
from contin.formats.latex.symbols import name_latex, number_latex
from contin.model.kinds import checks_kinds
from contin.model.model import internals
from contin.results.base import Columns, Result, Sequential


@dataclass(frozen=True, eq=False)
class DelayCase:
    """One row. `result` is None for the case without delays, and where the equilibrium does not exist.

    `fixed` holds the delays that do not vary; it is empty when the two are equal.
    """

    label: str
    fixed: Mapping[str, float]
    result: CriticalDelays | None
    verdict: str


@dataclass(frozen=True, eq=False, repr=False)
class DelayCases(Result, Sequential[DelayCase]):
    """A sequence of six cases: no delay; each delay alone; both equal; each with the other fixed."""

    parameters: tuple[str, str]
    up_to: float
    cases: tuple[DelayCase, ...]

    def _members(self) -> tuple[DelayCase, ...]:
        return self.cases

    def latex(self) -> str:
        """The first threshold of each case, as an `array` for use in mathematics mode."""
        lines = []
        for number, case in enumerate(self, start=1):
            first = next(iter(_counted(case)), None)
            cells = [number_latex(case.fixed[n]) if n in case.fixed else r"\tau" for n in self.parameters]
            cells += [number_latex(first.value, 7), number_latex(first.omega, 7)] if first else ["-", "-"]
            lines.append(" & ".join([str(number), *cells, rf"\text{{{case.verdict.partition(':')[0]}}}"]))
        head = " & ".join([r"\text{case}", *map(name_latex, self.parameters), r"\tau^{*}", r"\omega", ""])
        body = " \\\\\n".join(lines)
        return f"\\begin{{array}}{{cccccl}}\n{head} \\\\ \\hline\n{body}\n\\end{{array}}"

    def _title(self) -> str:
        return f"The six cases of {' and '.join(self.parameters)}, up to {self.up_to:g}"

    def _columns(self) -> Columns:
        firsts = [next(iter(_counted(case)), None) for case in self]
        return {
            "case": range(1, len(self) + 1),
            "delays": [case.label for case in self],
            "first crossing": [first.value if first else np.nan for first in firsts],
            "omega": [first.omega if first else np.nan for first in firsts],
            "crossings": [len(_counted(case)) for case in self],
            "verdict": [case.verdict for case in self],
        }

    def _details(self) -> dict[str, Any]:
        return {"results": [case.result for case in self]}


@checks_kinds
def delay_cases(
    equilibrium: Equilibrium,
    first: str,
    second: str,
    up_to: float,
    *,
    fixed: Mapping[str, float] | None = None,
) -> DelayCases:
    """`critical_delays` for each way in which papers vary two delays.

    Parameters
    ----------
    equilibrium
        At any values of the two delays.
    first, second
        Their names.
    up_to
        The end of each range.
    fixed
        The value at which each is held while the other varies. By default its value in the model or, if that
        is zero, half its own first crossing.
    """
    model = require_equilibrium(equilibrium).model
    if first == second:
        raise InputError("Give the names of two different delays.")
    if not isinstance(fixed, Mapping | None):
        raise InputError(f"Give fixed as a dict, such as {{'{first}': 2.0}}.")
    for name in fixed or ():
        if name not in (first, second):
            raise unknown_name("delay", name, (first, second))
    up_to = positive_number(up_to, "up_to")
    with np.errstate(all="ignore"):
        for name in (first, second):
            DelayFamily(equilibrium, name, up_to)  # refuses a name that is not a delay
    given = dict(model.with_parameters(**(fixed or {})).parameters)

    def case(varied: str | None, held: dict[str, float]) -> DelayCase:
        label = ", ".join(f"{n} = {held[n]:.6g}" if n in held else f"{n} varies" for n in (first, second))
        label = label if held else f"{first} = {second} varies"
        try:
            with np.errstate(all="ignore"):
                moved = _moved(equilibrium, held or {second: given[first], first: given[first]})
                if varied is None:
                    return DelayCase(label, held, None, _stability(moved, first, up_to))
            tied = moved if held else replace(moved, model=moved.model.tie(**{second: first}))
            result = critical_delays(tied, varied, up_to)
        except ContinError as error:
            warn(f"The case {label} failed: {error}")
            return DelayCase(label, held, None, f"failed: {error}")
        return DelayCase(label, held, result, _summary(result))

    def resting_value(name: str, alone: DelayCase) -> float:
        usual = given[name] or name in (fixed or ())
        return given[name] if usual else next((each.value for each in _counted(alone)), up_to) / 2

    alone = case(first, {second: 0.0}), case(second, {first: 0.0})
    beside_second = case(first, {second: resting_value(second, alone[1])})
    beside_first = case(second, {first: resting_value(first, alone[0])})
    neither, equal = case(None, {first: 0.0, second: 0.0}), case(first, {})
    return DelayCases((first, second), up_to, (neither, *alone, equal, beside_second, beside_first))


def _counted(case: DelayCase) -> list[Crossing]:
    """Without those past the end of a positive equilibrium, which `result` still holds."""
    if case.result is None:
        return []
    low, high = case.result._lasts or case.result.interval
    return [crossing for crossing in case.result if low <= crossing.value <= high]


def _moved(equilibrium: Equilibrium, values: Mapping[str, float]) -> Equilibrium:
    model = equilibrium.model.with_parameters(**values)
    equations = SteadyEquations(equilibrium.model, equilibrium.state, equilibrium.conserved)
    targets = internals(model)[2][None]  # in eight steps or more, so that none leaps to another equilibrium
    states, arrived = followed(equations, equilibrium.state, equations.parameters, targets, 1 / 8)
    if not arrived[0]:
        raise ConvergenceError("the equilibrium ends before it reaches these delays.")
    return replace(equilibrium, model=model, state=states[0])


def _stability(equilibrium: Equilibrium, name: str, up_to: float) -> str:
    count = DelayFamily(equilibrium, name, up_to).count(0.0)
    if count.unstable:
        return "unstable"
    return "a root on the axis" if count.on_axis else "undecided" if count.unstable is None else "stable"


def _summary(result: CriticalDelays) -> str:
    spans = ", ".join(f"({low:.6g}, {high:.6g})" for low, high in result.stable_intervals)
    verdict = f"stable on {spans}" if spans else "nowhere stable"
    verdict = "stable for every delay" if result.stable_for_every_delay else verdict
    return verdict if result.complete else f"{verdict} (may be incomplete)"
