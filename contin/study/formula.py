"""Check a hand-derived formula at a model's parameters and at many seeded parameter sets around them."""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from contin.arrays import Bools, Floats
from contin.closed_forms.following import followed
from contin.epidemic.disease_free import POPULATION_NAME
from contin.epidemic.other_splits import values_by_other_splits
from contin.epidemic.reproduction import ReproductionNumber, reproduction_number
from contin.equilibria.equilibrium import Equilibrium
from contin.equilibria.steady import SteadyEquations
from contin.errors import (
    ContinError,
    InputError,
    collected_warnings,
    finite_interval,
    positive_number,
    unknown_name,
    warn,
    whole_number,
)
from contin.model.kinds import checks_kinds
from contin.model.model import Model, require_model
from contin.model.names import declared_name
from contin.numerics.zeros import regular_zero
from contin.results.base import Columns, Result
from contin.results.tables import Table
from contin.study.expressions import UserFormula, formula_function
from contin.study.setting import moved_into
from contin.study.thresholds import closed_form, find_routes
from contin.study.verdict import ACCURACY, CONFLICT, UNDECIDED, Conflict, Undecided, other_convention, word
from contin.study.workspace import meant_equilibrium

_log = logging.getLogger(__name__)

# Samples that find a fault in a few per cent of the sets, near enough for the equilibrium to last, and a
# thousand times the error of what the equations give.
SAMPLES, SPREAD, TOLERANCE = 100, 0.25, 1e-7

_MOST_SAMPLES, _FAILURES_SHOWN = 100_000, 8
_QUANTITIES = ("threshold", "frequency", "R0")
# R0 = 1 is sought at these multiples of each parameter.
_FACTORS = np.geomspace(1e-6, 1e6, 49)
SAY_WHICH = "Say which with new_infections."


@dataclass(frozen=True, eq=False, repr=False)
class FormulaCheck(Result):
    """A formula beside what the equations give. Row 0 is the model's own parameters; the rest are samples.

    Attributes
    ----------
    verdict, reason
        "agrees", "differs" or "undecided", and the evidence in words.
    parameters
        The value of each varied parameter in each row.
    claimed, computed
        The formula's value and the equations'. `computed` is NaN in a row that could not be judged, as where
        the equilibrium or the threshold does not exist.
    fails
        The judged rows in which the two differ by more than `tolerance`, or the formula has no real value.
    """

    quantity: str
    verdict: str
    reason: str
    parameters: Mapping[str, Floats]
    claimed: Floats
    computed: Floats
    tolerance: float

    @property
    def fails(self) -> Bools:
        return ~np.isnan(self.computed) & ~(self._errors <= self.tolerance)

    @property
    def _holds(self) -> Bools:
        return ~np.isnan(self.computed) & ~self.fails

    @property
    def _errors(self) -> Floats:
        with np.errstate(all="ignore"):
            gaps = np.abs(self.claimed - self.computed)
            return np.asarray(gaps / np.where(self.computed != 0, np.abs(self.computed), 1.0))

    def _title(self) -> str:
        return f"Formula for {self.quantity}: {self.verdict}"

    def _columns(self) -> Columns:
        found = {
            "by formula": self.claimed,
            "from the equations": self.computed,
            "relative error": self._errors,
        }
        return {**self.parameters, **found, "formula fails": self.fails}

    def _shown(self) -> Table:
        """The model's own parameters, then the first failures."""
        rows = [0, *(np.flatnonzero(self.fails[1:])[:_FAILURES_SHOWN] + 1)]
        numbers = {**self.parameters, "by formula": self.claimed, "from the equations": self.computed}
        shown = {name: [f"{column[row]:.6g}" for row in rows] for name, column in numbers.items()}
        return Table({"parameter set": [f"sample {row}" if row else "as given" for row in rows], **shown})

    def _notes(self) -> list[str]:
        return [self.reason]

    def _details(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("quantity", "verdict", "reason", "tolerance")}


@checks_kinds
def check_formula(
    model: Model | Equilibrium,
    quantity: str,
    formula: str | Callable[..., Any],
    *,
    vary: Mapping[str, tuple[float, float]] | None = None,
    crossing: int = 1,
    infected: Sequence[str] | str | None = None,
    new_infections: Mapping[str, Any] | None = None,
    definitions: Mapping[str, str] | None = None,
    samples: int = SAMPLES,
    spread: float = SPREAD,
    tolerance: float = TOLERANCE,
    seed: int = 0,
) -> FormulaCheck:
    """Compare a closed form with what the model's equations give, at its parameters and around them.

    Parameters
    ----------
    model
        A model, or the equilibrium of it that is meant. By default that is the positive one.
    quantity
        "threshold", "frequency", "R0", or a state's name for its value at the equilibrium.
    formula
        Text, or a function whose arguments are named after parameters and states. A state stands for its
        value at the equilibrium (for R0, the disease-free one). A formula for a threshold may also use
        `frequency`, the true ω of the crossing.
    vary, crossing
        For a threshold or frequency: the parameter and its range, such as {"tau": (0, 8)}, and which Hopf
        point of that range is meant, counting from 1.
    infected, new_infections
        For R0, as `reproduction_number` takes them.
    definitions
        Intermediate expressions for a formula given as text.
    samples, spread, seed
        Each sample multiplies every parameter by its own factor between 1/(1 + spread) and 1 + spread, so
        one that is zero stays zero. A formula that names nothing is checked without samples.
    tolerance
        The relative error allowed.

    Returns
    -------
    FormulaCheck
        With a warning if its verdict is "undecided".
    """
    given = model if isinstance(model, Equilibrium) else None
    base = given.model if given else require_model(model)
    target = _target(base, quantity, vary, crossing, infected, new_infections)
    function = formula_function(formula, base, definitions, target.quantity == "threshold")
    count = whole_number(samples, "samples", 0, _MOST_SAMPLES) if function.names else 0
    random = np.random.default_rng(whole_number(seed, "seed", 0))
    tolerance, reach = positive_number(tolerance, "The tolerance"), 1 + positive_number(spread, "The spread")
    start, equations = target.start(base, given)
    # A parameter N cannot change alone where it stands for a conserved total.
    fixed = {
        target.parameter,
        *filter(POPULATION_NAME.fullmatch, base.parameters if len(start.conserved) else ()),
    }
    varied = np.array(
        [value != 0 and name not in fixed for name, value in base.parameters.items()], dtype=bool
    )
    factors = reach ** (random.uniform(-1, 1, (count, len(varied))) * varied)
    own = np.array(list(start.model.parameters.values()))
    rows = np.vstack([own, own * factors])
    _log.info("Checking a formula for %s at %d parameter sets", target.quantity, len(rows))
    equilibria = [start, *_carried(start, rows[1:], equations)]
    claimed, computed = np.array([_pair(target, function, each) for each in equilibria]).T
    columns = {name: rows[:, index] for index, name in enumerate(base.parameters) if varied[index]}
    check = FormulaCheck(target.quantity, UNDECIDED, "", columns, claimed, computed, tolerance)
    try:
        check = _judged(check, target, function, equilibria, reach)
    except Undecided as doubt:
        check = replace(check, reason=f"{CONFLICT} {doubt}" if isinstance(doubt, Conflict) else str(doubt))
        warn(check.reason)
    return check


@dataclass(frozen=True)
class _Target:
    """The quantity that a formula is for, and how the equations give it."""

    quantity: str
    parameter: str | None = None
    interval: tuple[float, float] = (0.0, 0.0)
    crossing: int = 1
    reproduction: Mapping[str, Any] | None = None

    def start(self, model: Model, given: Equilibrium | None) -> tuple[Equilibrium, SteadyEquations | None]:
        """With the equations that carry it to other parameters, if they are not its own."""
        if self.reproduction is not None:
            found = reproduction_number(given or model, **self.reproduction)
            has_totals = len(found.equilibrium.conserved) > 0
            return found.equilibrium, found._generation.disease_free.equations() if has_totals else None
        if self.parameter and not self.interval[0] <= model.parameters[self.parameter] <= self.interval[1]:
            return meant_equilibrium(moved_into(model, {self.parameter: self.interval}), given), None
        return given or meant_equilibrium(model), None

    def value(self, equilibrium: Equilibrium) -> tuple[float, Equilibrium, float]:
        """The true value, with the equilibrium and the frequency at which the formula is to be read."""
        if self.reproduction is not None:
            found = reproduction_number(equilibrium, disease_free=equilibrium.state, **self.reproduction)
            return found.value, equilibrium, math.nan
        if self.parameter is None:
            return equilibrium[self.quantity], equilibrium, math.nan
        closed, _ = closed_form(equilibrium, self.parameter, self.interval, judges=False)
        points = find_routes(equilibrium, self.parameter, self.interval).points if closed is None else closed
        inside = [point for point in points if point.value >= self.interval[0]]
        if len(inside) < self.crossing:
            return math.nan, equilibrium, math.nan
        point = inside[self.crossing - 1]
        return point.value if self.quantity == "threshold" else point.omega, point.equilibrium, point.omega

    def confirm(self, equilibrium: Equilibrium) -> None:
        """Raise Undecided unless the other routes bear out the threshold that `value` gives."""
        if self.parameter:
            routes = find_routes(equilibrium, self.parameter, self.interval)
            routes.confirmed(routes.numbered(self.crossing))


def _target(
    model: Model, quantity: str, vary: Any, crossing: int, infected: Any, new_infections: Any
) -> _Target:
    name = declared_name(quantity, [*_QUANTITIES, *model.states])
    if name not in (*_QUANTITIES, *model.states):
        raise unknown_name("quantity", name, [*_QUANTITIES, *model.states])
    if name in model.states and not (name in _QUANTITIES and (vary or infected)):
        return _Target(name)
    if name == "R0":
        if infected is None:
            raise InputError("A formula for R0 needs the infected states, such as infected=['I'].")
        return _Target(name, reproduction={"infected": infected, "new_infections": new_infections})
    if not (isinstance(vary, Mapping) and len(vary) == 1):
        raise InputError(f"A formula for a {name} needs one parameter and its range: vary={{'tau': (0, 8)}}.")
    ((parameter, interval),) = vary.items()
    interval = finite_interval(interval, f"The range of {parameter}")
    return _Target(name, model.parameter_name(parameter), interval, whole_number(crossing, "crossing", 1))


def _carried(
    start: Equilibrium, rows: Floats, equations: SteadyEquations | None = None
) -> list[Equilibrium | None]:
    """The same equilibrium at each row of parameters; None where it is lost at a fold or changes sign."""
    if not len(rows):
        return []
    with np.errstate(all="ignore"):
        equations = equations or SteadyEquations(start.model, start.state, start.conserved)
        states, arrived = followed(equations, start.state, equations.parameters, rows)
    carried: list[Equilibrium | None] = [None] * len(rows)
    for index in np.flatnonzero(arrived & (np.sign(states) == np.sign(start.state)).all(axis=1)).tolist():
        with suppress(InputError):  # a difference of delays has turned negative
            model = start.model.with_parameters(**dict(zip(start.model.parameters, rows[index], strict=True)))
            carried[index] = replace(start, model=model, state=states[index])
    return carried


def _pair(target: _Target, function: UserFormula, equilibrium: Equilibrium | None) -> tuple[float, float]:
    """The formula's value and the true one; NaN for a true value that is missing or in doubt."""
    if equilibrium is None:
        return math.nan, math.nan
    with collected_warnings() as doubts:
        try:
            value, where, frequency = target.value(equilibrium)
        except ContinError:
            return math.nan, math.nan
    return function.at(where, frequency=frequency), math.nan if doubts else value


def _judged(
    check: FormulaCheck,
    target: _Target,
    function: UserFormula,
    equilibria: list[Equilibrium | None],
    reach: float,
) -> FormulaCheck:
    failures = np.flatnonzero(check.fails)
    # The verdict rests on the model's own parameters and on the first failure, so those get every route.
    for row in sorted({0, *failures[:1].tolist()}):
        target.confirm(equilibria[row])  # type: ignore[arg-type]
    if np.isnan(check.computed[0]):
        raise Undecided(f"The equations give no sure value of {check.quantity} at these parameters.")
    claimed = "no real value" if np.isnan(check.claimed[0]) else f"{check.claimed[0]:.7g}"
    if check.fails[0]:
        reason = f"The formula gives {claimed}; the printed equations give {check.computed[0]:.7g}."
        infected = np.size(target.reproduction["infected"]) if target.reproduction else 0
        if other := other_convention(
            infected, lambda power: not replace(check, computed=check.computed**power).fails.any()
        ):
            raise Undecided(f"{reason} {other}")
    else:
        reason = "The formula holds at the given parameters."
    if len(failures) and _may_be_another_r0(check, target, function, equilibria[failures[-1]]):
        raise Undecided(
            f"{reason} It is not this R0, but has the same threshold at 1, so it may be R0 if other terms "
            f"count as new infections. {SAY_WHICH}"
        )
    judged, drawn, failed = (~np.isnan(check.computed[1:])).sum(), len(equilibria) - 1, check.fails[1:].sum()
    if drawn:
        outcome = f"{'fails' if failed else 'holds'} at {f'{failed} of' if 0 < failed < judged else 'all'}"
        sets = f"parameter sets within a factor {reach:g} of them"
        reason += f" It {outcome} {judged} {sets}" if judged else f" It could be judged at no other {sets}"
        reason += f" ({drawn - judged} more had no such {check.quantity})." if 0 < judged < drawn else "."
    if drawn and not judged and not len(failures):
        raise Undecided(f"{reason} Use a smaller spread.")
    return replace(check, verdict=word(not len(failures)), reason=reason)


def _may_be_another_r0(
    check: FormulaCheck, target: _Target, function: UserFormula, failure: Equilibrium | None
) -> bool:
    """Whether nothing refutes a formula for R0 but the choice of split, which cannot move R0 = 1."""
    if failure is None or target.reproduction is None or target.reproduction["new_infections"] is not None:
        return False
    if not ((check.claimed - 1) * (check.computed - 1) > 0)[check.fails].all():
        return False
    with collected_warnings():
        found = reproduction_number(failure, disease_free=failure.state, **target.reproduction)
        if (np.abs(values_by_other_splits(found) / function.at(failure) - 1) <= check.tolerance).any():
            return True
        rows = [_at_threshold(found, name) for name in check.parameters]
        on_edge = _carried(failure, np.array([row for row in rows if row is not None]))
        claimed = [function.at(each) for each in on_edge if each is not None]
    return bool(claimed) and all(abs(value - 1) <= check.tolerance for value in claimed)


def _at_threshold(found: ReproductionNumber, name: str) -> list[float] | None:
    """All the parameters, with this one moved to the nearest value at which R0 = 1, if there is one."""
    parameters = found.equilibrium.model.parameters
    values = parameters[name] * _FACTORS
    excess = found.along(name, values) - 1
    if not len(brackets := np.flatnonzero(excess[:-1] * excess[1:] < 0)):
        return None
    first = brackets[np.abs(brackets - len(values) // 2).argmin()]
    low, high = values[first : first + 2].tolist()

    def excess_at(value: float) -> float:
        return float(found.along(name, [value])[0] - 1)

    with suppress(ContinError):  # R0 is not defined in between
        edge = regular_zero(
            excess_at, (low, high), (excess[first], excess[first + 1]), 1e-3 * ACCURACY * abs(low)
        )
        if abs(excess_at(edge)) < ACCURACY:  # and not a jump
            return list({**parameters, name: edge}.values())
    return None
