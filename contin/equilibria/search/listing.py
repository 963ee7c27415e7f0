"""All equilibria of a model, with no guess."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from contin import limits
from contin.arrays import Floats
from contin.equilibria.equilibrium import Equilibrium, totals_notes
from contin.equilibria.search.elimination import Elimination
from contin.equilibria.search.multistart import MultiStart
from contin.equilibria.search.polynomials import NoElimination
from contin.equilibria.steady import SteadyEquations
from contin.errors import InputError, warn
from contin.model.kinds import checks_kinds
from contin.model.model import Model, require_model
from contin.results.base import Columns, Result, Sequential
from contin.results.tables import Table

_STATES_SHOWN = 10


@dataclass(frozen=True, eq=False, repr=False)
class Equilibria(Result, Sequential[Equilibrium]):
    """A sequence of equilibria: those with most zero states first, then ascending in the last state.

    Attributes
    ----------
    method
        "elimination" (exact) or "search" (Newton's method from many starts).
    complete
        Whether it is proved that the box holds no other, at one value of each conserved total.
    isolated
        False if some equilibria form a continuum, of which the list holds one point.
    """

    model: Model
    method: str
    complete: bool
    isolated: bool
    _items: tuple[Equilibrium, ...]
    _remarks: tuple[str, ...]
    _is_bounded: bool

    def _members(self) -> tuple[Equilibrium, ...]:
        return self._items

    @property
    def positive(self) -> list[Equilibrium]:
        """Those with every state above zero."""
        return [equilibrium for equilibrium in self if equilibrium.positive]

    def _title(self) -> str:
        count = f"{len(self)} {'equilibrium' if len(self) == 1 else 'equilibria'}"
        verdict = f"the list is {'' if self.complete else 'not known to be '}complete"
        where = "within the bounds" if self._is_bounded else "with no negative state"
        return f"{count} {where}, by {self.method}: {verdict}"

    def _columns(self) -> Columns:
        states = np.reshape([equilibrium.state for equilibrium in self], (-1, len(self.model.states)))
        return dict(zip(self.model.states, states.T, strict=True))

    def _shown(self) -> Table:
        return Table(dict(list(self._columns().items())[:_STATES_SHOWN]))

    def _notes(self) -> list[str]:
        hidden = len(self.model.states) - _STATES_SHOWN
        return [*([f"{hidden} more states are not shown."] if hidden > 0 else []), *self._remarks]

    def _details(self) -> dict[str, Any]:
        verdict = {"method": self.method, "complete": self.complete, "isolated": self.isolated}
        return {**verdict, "parameters": self.model.parameters}


@checks_kinds
def find_equilibria(model: Model, bounds: Any = None, *, guess: Any = None) -> Equilibria:
    """Every equilibrium with no negative state, or every one within `bounds`.

    Equations that are rational in the states, and small enough, are solved by exact elimination, which
    proves the list complete. Others are searched from many starts. The result says which was done.

    Parameters
    ----------
    bounds
        A pair (low, high) for every state, a list of pairs, or a dict of pairs by state, in which
        states left out keep (0, inf). The ends are included, and may be infinite.
    guess
        A state that fixes the value of each conserved total, such as S + I + R, as in `find_equilibrium`.
    """
    found, doubts = equilibria_and_doubts(model, bounds, guess)
    if doubts:
        warn(" ".join(doubts))
    return found


def equilibria_and_doubts(
    model: Model, bounds: Any = None, guess: Any = None
) -> tuple[Equilibria, list[str]]:
    """`find_equilibria` for contin's own layers, which decide for themselves what to warn of."""
    box = state_box(require_model(model), bounds)
    is_given = guess is not None
    guess = guess.state if isinstance(guess, Equilibrium) else model.guess if guess is None else guess
    start = np.ones(len(box)) if guess is None else model.state_vector(guess, "guess")
    with np.errstate(all="ignore"):
        equations = SteadyEquations(model, start)
        has_arbitrary_totals = guess is None and equations.totals.are_open
        totals = equations.totals.starting(None if guess is None else start, is_given)
        if guess is None and totals.any():  # as large as the population
            start = np.abs(totals).max() * np.isin(np.arange(len(box)), equations.replaced[totals != 0])
        equations = equations.holding(totals)
        solved, remarks = _solve(model, equations, box, start)
    states = sorted(solved.isolated + solved.families, key=lambda x: (np.count_nonzero(x), *x[::-1]))
    items = tuple(Equilibrium(model, state, equations.conserved) for state in states)
    if len(equations.conserved):
        remarks += totals_notes(model, equations.held)
    doubts = _doubts(solved, states, has_arbitrary_totals)
    is_exact, isolated = isinstance(solved, Elimination), not (solved.families or has_arbitrary_totals)
    method = "elimination" if is_exact else "search"
    return Equilibria(
        model, method, is_exact and not doubts, isolated, items, (*remarks, *doubts), bounds is not None
    ), doubts


def _solve(
    model: Model, equations: SteadyEquations, box: Floats, start: Floats
) -> tuple[Elimination | MultiStart, list[str]]:
    reason = f"the model has more than {limits.DENSE_STATES} states"
    if not equations.is_large:
        try:
            return Elimination(model, equations, box, np.where(start != 0, np.abs(start), 1.0)), []
        except NoElimination as error:
            reason = str(error)
    return MultiStart(equations, box, start), [f"A search can miss equilibria. It was used because {reason}."]


def _doubts(solved: Elimination | MultiStart, states: list[Floats], has_arbitrary_totals: bool) -> list[str]:
    doubts = []
    if has_arbitrary_totals:
        doubts.append(
            "The equations conserve a total, and each value of it has its own equilibria. Those listed are "
            "for a total of 1; give a guess or a history to choose another."
        )
    if solved.families:
        places = [row for row, x in enumerate(states, 1) if any(x is point for point in solved.families)]
        doubts.append(
            "The equilibria are not isolated: the list holds one point of each continuum found, "
            f"in row {', '.join(map(str, places))} of {len(states)}."
        )
    if solved.undecided:
        doubts.append(
            "The equations have a continuum of solutions. None was found in the box, but one may lie there."
            if isinstance(solved, Elimination)
            else "The search was still finding new equilibria when it stopped. Narrow the bounds."
        )
    return doubts


def state_box(model: Model, bounds: Any) -> Floats:
    """The rows (low, high) of each state."""
    size = len(model.states)
    box = np.tile([0.0, np.inf], (size, 1))
    if bounds is None:
        return box
    if isinstance(bounds, Mapping):
        pairs = {model.state_index(name): pair for name, pair in bounds.items()}
    else:
        listed = list(bounds) if np.iterable(bounds) else [bounds]
        pairs = dict(enumerate(listed if all(map(np.iterable, listed)) else [bounds] * size))
        if len(pairs) not in (size, len(model._written_states)):
            raise InputError(f"There are {len(pairs)} bounds for {size} states. Give (low, high) for each.")
    for index, pair in pairs.items():
        ends = list(pair) if np.iterable(pair) else []
        if len(ends) != 2 or not all(isinstance(end, numbers.Real) for end in ends) or not ends[0] < ends[1]:
            raise InputError(
                f"The bounds of {model.states[index]} must be (low, high) with low < high, not {pair!r}."
            )
        box[index] = ends
    return box
