"""The basic reproduction number by the next-generation matrix."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import symengine as se

from contin import limits
from contin.arrays import Floats
from contin.closed_forms import rounding
from contin.closed_forms.algebra import as_sympy
from contin.epidemic.disease_free import find_disease_free
from contin.epidemic.formula import Formula, reproduction_formula
from contin.epidemic.infection_terms import automatic_split, given_split, with_fixed_stays
from contin.epidemic.next_generation import NextGeneration
from contin.equilibria.equilibrium import Equilibrium, linearise
from contin.equilibria.steady import BACKWARD_ERROR, SteadyEquations
from contin.errors import InputError, warn
from contin.formats.latex.symbols import number_latex
from contin.formats.latex.typeset import expression_latex
from contin.model.kinds import checks_kinds
from contin.model.model import Model, internals, require_model
from contin.model.notation import Expr
from contin.model.system import state_symbol
from contin.results.base import Columns, Result

# F and V are dense, and so is their eigenvalue problem.
_MOST_INFECTED = 500


@dataclass(frozen=True, eq=False, repr=False)
class ReproductionGrid(Result):
    """R0 on a grid: `values[i, j]` is at `axes[0][i]`, `axes[1][j]`. NaN where it is not defined."""

    parameters: tuple[str, ...]
    axes: tuple[Floats, ...]
    values: Floats

    def _title(self) -> str:
        return f"R0 over {' and '.join(self.parameters)}"

    def _columns(self) -> Columns:
        points = (axis.ravel() for axis in np.meshgrid(*self.axes, indexing="ij"))
        name = "reproduction number" if "R0" in self.parameters else "R0"
        return {**dict(zip(self.parameters, points, strict=True)), name: self.values.ravel()}

    def _notes(self) -> list[str]:
        missing = int(np.isnan(self.values).sum())
        reason = "the disease-free equilibrium is lost there, or the infected never leave"
        return [f"R0 is not defined at {missing} of {self.values.size} points: {reason}."] if missing else []


@dataclass(frozen=True, eq=False, repr=False)
class ReproductionNumber(Result):
    """R0, the spectral radius of F V⁻¹, with its working.

    Attributes
    ----------
    value
        R0 at the model's parameters.
    infected
        The states that number the rows and columns of `F` and `V`.
    equilibrium
        The disease-free equilibrium.
    F, V
        The Jacobians there of `new_infections` and `transitions`.
    doubts
        Reasons to check the split or the equilibrium. Empty if there are none.
    """

    value: float
    infected: tuple[str, ...]
    equilibrium: Equilibrium
    F: Floats
    V: Floats
    doubts: tuple[str, ...]
    _generation: NextGeneration = field(kw_only=True)

    def __float__(self) -> float:
        return self.value

    @property
    def expression(self) -> Any:
        """R0 as a sympy expression in the parameters, or None if it has no formula of a usable size."""
        return as_sympy(self._formula.expression)

    @property
    def new_infections(self) -> dict[str, str]:
        """The terms counted as new infections, by infected state, as `reproduction_number` takes them."""
        return self._as_text(self._generation.split.new_infections)

    @property
    def transitions(self) -> dict[str, str]:
        """Outflow less inflow by all other routes: x' = new_infections - transitions."""
        return self._as_text(self._generation.split.transitions)

    @property
    def derivatives(self) -> dict[str, float]:
        """The exact dR0/dp for each parameter, with the motion of the disease-free equilibrium."""
        with np.errstate(all="ignore"):
            slopes = self._generation.derivatives()
        return dict(zip(self.equilibrium.model.parameters, slopes.tolist(), strict=True))

    @property
    def elasticities(self) -> dict[str, float]:
        """(p / R0) dR0/dp for each parameter; NaN if R0 is zero."""
        values, scale = self.equilibrium.model.parameters, self.value or np.nan
        return {name: slope * values[name] / scale + 0.0 for name, slope in self.derivatives.items()}

    def along(self, name: str, values: Sequence[float] | Floats) -> Floats:
        """R0 at each value of one parameter; NaN where it is not defined."""
        return self._grid({name: values}).values

    def over(self, axes: Mapping[str, Sequence[float] | Floats]) -> ReproductionGrid:
        """R0 on a grid of parameter values, such as {"beta": betas, "tau": taus}."""
        grid = self._grid(axes)
        for note in grid._notes():
            warn(note)
        return grid

    def latex(self) -> str:
        """The formula and its value, without dollar signs."""
        formula = self._formula.expression
        shown = "" if formula is None else f" = {expression_latex(formula)}"
        return rf"\mathcal{{R}}_0{shown} \approx {number_latex(self.value)}"

    @cached_property
    def _formula(self) -> Formula:
        with np.errstate(all="ignore"):
            return reproduction_formula(self._generation, self.value)

    def _grid(self, axes: Mapping[str, Any]) -> ReproductionGrid:
        if not isinstance(axes, Mapping) or not axes:
            raise InputError("Give the values by parameter, such as {'beta': numpy.linspace(0, 1, 50)}.")
        model = self.equilibrium.model
        places = [model.parameter_index(name) for name in axes]
        arrays = tuple(checked_axis(name, values) for name, values in axes.items())
        if np.prod([float(len(axis)) for axis in arrays]) > limits.GRID_POINTS:
            raise InputError(f"The grid has more than {limits.GRID_POINTS} points. Use fewer values.")
        points = np.stack(np.meshgrid(*arrays, indexing="ij"), axis=-1)
        parameters = np.tile(internals(model)[2], (points[..., 0].size, 1))
        parameters[:, places] = points.reshape(-1, len(places))
        with np.errstate(all="ignore"):
            values = self._generation.at(parameters).reshape(points.shape[:-1])
        return ReproductionGrid(tuple(map(str, axes)), arrays, values)

    def _as_text(self, terms: Sequence[Expr]) -> dict[str, str]:
        system, _, _ = internals(self.equilibrium.model)
        return {name: str(system.readable(term)) for name, term in zip(self.infected, terms, strict=True)}

    def _title(self) -> str:
        return f"R0 = {self.value:.10g}"

    def _columns(self) -> Columns:
        new, rest = list(self.new_infections.values()), list(self.transitions.values())
        return {"infected": self.infected, "new infections": new, "transitions (out less in)": rest}

    def _notes(self) -> list[str]:
        pairs = zip(self.equilibrium.model.states, self.equilibrium.state, strict=True)
        state = ", ".join(f"{name} = {value:.10g}" for name, value in pairs if value) or "0"
        formula = "" if self._formula.expression is None else f"R0 = {self.expression}"
        fixed = ", ".join(self.equilibrium.model.states[row] for row in self._generation.split.fixed_stay)
        stays = fixed and f"The stay in {fixed} is fixed, so F and V count the inflow over its whole length."
        lines = [formula, self._formula.remark, f"At the disease-free equilibrium {state}.", stays]
        if cleared := ", ".join(self._generation.disease_free.cleared):
            lines.append(
                f"R0 is for a population in which {cleared} holds just those in transit. The model's history "
                "leaves another number there for good, so its runs may have another threshold."
            )
        return list(filter(None, [*lines, *self.doubts]))

    def _details(self) -> dict[str, Any]:
        working = {"F": self.F, "V": self.V, "disease_free": self.equilibrium, "doubts": self.doubts}
        return {"value": self.value, "expression": self.expression, **working}

    def _repr_html_(self) -> str:
        return f"{super()._repr_html_()}<p>$${self.latex()}$$</p>"


@checks_kinds
def reproduction_number(
    model: Model | Equilibrium,
    infected: Sequence[str] | str,
    *,
    disease_free: Any = None,
    new_infections: Mapping[str, Any] | None = None,
) -> ReproductionNumber:
    """R0 by the next-generation matrix (van den Driessche and Watmough, Math. Biosci. 180, 2002).

    With seasons or pulses it is the periodic R0, with `averaged` beside it, and there is no formula.

    Parameters
    ----------
    model
        A model, or any equilibrium of it. A conserved total is that of the equilibrium, history or guess.
    infected
        The names of the infected states.
    disease_free
        A state at or near the disease-free equilibrium to use. A dict may leave out the zeros and hold
        formulas, such as {"S": "N"}. By default, the one that the population settles at without the disease.
    new_infections
        By infected state, the terms that count as new infections, such as {"E": "beta*S*I"}. By default they
        are picked out automatically. The choice can change R0, but not where it equals 1.
    """
    known = model.state if isinstance(model, Equilibrium) else require_model(model).guess
    is_at_rest = isinstance(model, Equilibrium)
    model = model.model if isinstance(model, Equilibrium) else model
    rows = infected_rows(model, infected)
    with np.errstate(all="ignore"):
        SteadyEquations(model, np.ones(len(model.states)), np.empty(0))  # refuses explicit time
        healthy = find_disease_free(model, rows, disease_free, known, is_at_rest)
        equilibrium = Equilibrium(model, healthy.state, SteadyEquations(model, healthy.state).conserved)
        _require_closed(equilibrium, rows)
        if new_infections is None:
            split = automatic_split(model, rows, healthy.state)
        else:
            split = given_split(model, rows, new_infections)
        _, derivatives, parameters = internals(model)
        _, equations, variables = derivatives.pattern
        idle = ~np.isin(rows, variables[np.isin(equations, rows)])
        generation = NextGeneration(model, rows, healthy, with_fixed_stays(model, rows, idle, split), idle)
        value = float(generation.radius(healthy.state[None], parameters[None])[0])
        if np.isnan(value):
            raise InputError(
                "R0 is not defined by this split: with no new infections the infected would not die out. "
                "Give each infected state a way out, or choose the split with new_infections={...}. If "
                "the way out is a fixed delay, drop the terms whose rate is zero from its equation."
            )
        new, transitions = generation.matrices(healthy.state, parameters)
        doubts = (*healthy.doubts, *split.doubts, *sign_doubts(new, transitions))
        doubts += _total_doubts(generation, value)
    for doubt in doubts:
        warn(doubt)
    names = tuple(model.states[row] for row in rows)
    return ReproductionNumber(value, names, equilibrium, new, transitions, doubts, _generation=generation)


def infected_rows(model: Model, infected: Any) -> list[int]:
    """Their positions, then those of the memory terms through which they infect."""
    names = [infected] if isinstance(infected, str) or not isinstance(infected, Iterable) else list(infected)
    rows = [model.state_index(name) for name in names]
    if not rows or len(set(rows)) < len(rows) or len(rows) > _MOST_INFECTED:
        raise InputError(f"List each infected state once (1 to {_MOST_INFECTED}), as in infected=['E', 'I'].")
    system, _, _ = internals(model)
    for chain in system.chains:
        absent = {state_symbol(row): se.Integer(0) for row in rows}
        feeding = (system.at_rest(system.rhs[row]).subs(absent).free_symbols for row in rows)
        is_source = any(state_symbol(chain.states[-1]) in symbols for symbols in feeding)
        if is_source and system.at_rest(chain.term).subs(absent) == 0:
            rows += [index for index in chain.states if index not in rows]
    return rows


def _require_closed(equilibrium: Equilibrium, rows: list[int]) -> None:
    """Nothing but the infected may feed the infected."""
    model = equilibrium.model
    written = SteadyEquations(model, equilibrium.state, np.empty(0))
    inflow = np.abs(written.imbalance(equilibrium.state, written.parameters))
    if fed := [model.states[row] for row in rows if inflow[row] > BACKWARD_ERROR]:
        raise InputError(
            f"{fed[0]} grows even when nobody is infected, so there is no disease-free equilibrium. "
            "Check the list of infected states, and set any import of infection to zero."
        )
    slopes = np.abs(linearise(equilibrium)[0][:, rows]).sum(axis=0)
    feeds = slopes.max(axis=0) > rounding.IN_MATRIX * slopes.max()
    if missing := [name for index, name in enumerate(model.states) if feeds[index] and index not in rows]:
        raise InputError(
            f"The infected states are fed by {', '.join(missing)}, which must then be infected too. "
            "Add it to the list of infected states."
        )


def sign_doubts(new: Floats, transitions: Floats) -> tuple[str, ...]:
    between = transitions - np.diag(transitions.diagonal())
    noise = rounding.IN_SOLUTION
    if new.min() >= -noise * new.max() and between.max() <= noise * np.abs(transitions).max():
        return ()
    return (
        "The split is doubtful: F has a negative entry or V a positive one off its diagonal, so R0 = 1 may "
        "not be the threshold of invasion. Choose the split with new_infections={...}.",
    )


def _total_doubts(generation: NextGeneration, value: float) -> tuple[str, ...]:
    """Whether R0 rests on a population size that had to be assumed."""
    healthy = generation.disease_free
    if not healthy.assumed:
        return ()
    growth = 1 + np.arange(1, len(healthy.totals) + 1) @ (healthy.totals != 0)
    other = generation.radius((growth * healthy.state)[None], internals(generation.model)[2][None])[0]
    if np.isclose(other, value, rounding.IN_PATH, 0):
        return ()
    return (
        "R0 depends on the size of the population, which the equations leave free; it was taken as 1. "
        "Give it, as in disease_free={'S': 1000}.",
    )


def checked_axis(name: str, values: Any) -> Floats:
    try:
        axis = np.array(values, dtype=float)
    except (TypeError, ValueError):
        axis = np.empty(0)
    if axis.ndim != 1 or not axis.size or not np.isfinite(axis).all():
        raise InputError(f"The values of {name} must be a list of finite numbers.")
    return axis
