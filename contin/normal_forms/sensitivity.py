"""How a threshold, or R0, moves with every parameter: exact derivatives by implicit differentiation."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from contin.arrays import Complexes, Floats
from contin.epidemic.reproduction import ReproductionNumber
from contin.equilibria.steady import SteadyEquations
from contin.errors import InputError, warn
from contin.linear.linearisation import Linearisation
from contin.model.kinds import checks_kinds
from contin.normal_forms.coefficients import DOUBLE_ROOT
from contin.normal_forms.points import BranchPoint, FoldPoint, HopfPoint
from contin.normal_forms.reduction import Reduction
from contin.numerics.linalg import solve
from contin.results.base import Columns, Result
from contin.results.tables import Table

# An elasticity below this is what rounding leaves of a parameter that plays no part.
_ABSENT = 1e-14


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Result):
    """The derivatives of `quantity`, which is "R0" or the name of the parameter whose threshold it is.

    Attributes
    ----------
    derivatives
        d(quantity)/dθ for each other parameter θ.
    elasticities
        (θ/quantity)·d(quantity)/dθ: the change in per cent for a change of one per cent in θ.
    """

    quantity: str
    kind: str  # "reproduction_number", or the kind of the special point
    value: float
    parameters: dict[str, float]
    derivatives: dict[str, float]
    doubts: tuple[str, ...]

    @property
    def elasticities(self) -> dict[str, float]:
        scale = self.value or np.nan
        return {name: rate * self.parameters[name] / scale + 0.0 for name, rate in self.derivatives.items()}

    def _title(self) -> str:
        where = {"hopf": "Hopf point at ", "fold": "fold at ", "branch_point": "branch point at "}
        subject = f"the {where[self.kind]}" if self.kind in where else ""
        return f"Sensitivity of {subject}{self.quantity} = {self.value:.10g}"

    def _columns(self) -> Columns:
        return {
            "parameter": list(self.derivatives),
            "value": [self.parameters[name] for name in self.derivatives],
            "derivative": list(self.derivatives.values()),
            "elasticity": list(self.elasticities.values()),
        }

    def _shown(self) -> Table:
        columns = self._columns()
        order = np.argsort(-np.abs(columns["elasticity"]), kind="stable")
        return Table({name: [column[index] for index in order] for name, column in columns.items()})

    def _notes(self) -> tuple[str, ...]:
        return self.doubts

    def _details(self) -> dict[str, Any]:
        return {"quantity": self.quantity, "kind": self.kind, "value": self.value}


@checks_kinds
def sensitivity(subject: HopfPoint | FoldPoint | BranchPoint | ReproductionNumber) -> Sensitivity:
    """Derivatives and elasticities of a threshold, or of R0, with respect to every parameter.

    The motion of the equilibrium and of coefficients such as exp(-d·τ) is included. Conserved totals
    are held fixed.

    Parameters
    ----------
    subject
        A Hopf point, fold or branch point of a branch, or the result of `reproduction_number`.
    """
    if isinstance(subject, ReproductionNumber):
        values, rates = dict(subject.equilibrium.model.parameters), dict(subject.derivatives)
        return Sensitivity("R0", "reproduction_number", subject.value, values, rates, tuple(subject.doubts))
    if not isinstance(subject, HopfPoint | FoldPoint | BranchPoint):
        raise InputError(
            f"Cannot take the sensitivity of {type(subject).__name__}. Give a special point of a branch, "
            "such as branch.hopf_points[0], or the result of reproduction_number."
        )
    model = subject.equilibrium.model
    own = model.parameter_index(subject.parameter)
    with np.errstate(all="ignore"):
        slopes = _threshold_slopes(subject, own)
    if not np.isfinite(slopes[own]):
        raise InputError(
            f"This threshold has no derivatives, since {subject.degeneracy or 'the point is degenerate'}. "
            "Follow it in two parameters with continue_hopf or continue_fold."
        )
    moves = np.abs(slopes * list(model.parameters.values()))
    slopes[(moves > 0) & (moves < _ABSENT * moves[own])] = 0.0
    rates = {name: float(slope) + 0.0 for name, slope in zip(model.parameters, slopes, strict=True)}
    del rates[subject.parameter]
    doubts = []
    if undefined := [name for name, rate in rates.items() if not np.isfinite(rate)]:
        cause = "pulls the two branches apart" if isinstance(subject, BranchPoint) else "is not smooth"
        doubts.append(f"There is no derivative by {', '.join(undefined)}: a change in it {cause}.")
        warn(doubts[0])
    values = dict(model.parameters)
    return Sensitivity(subject.parameter, subject.kind, subject.value, values, rates, tuple(doubts))


def _threshold_slopes(point: HopfPoint | FoldPoint | BranchPoint, own: int) -> Floats:
    """d(threshold)/dθ for every parameter θ; the entry `own` is -1, or NaN if the point is degenerate."""
    if isinstance(point, BranchPoint):
        return Reduction(point).slopes()
    if isinstance(point, FoldPoint):
        rates = Reduction(point).unfolding
    elif point.direction and point.degeneracy != DOUBLE_ROOT:
        rates = _root_rates(point).real
    else:
        rates = np.zeros(own + 1)
    return np.asarray(-rates / rates[own])


def _root_rates(point: HopfPoint) -> Complexes:
    """dλ/dθ = -p·(dΔ/dθ)·q for every parameter θ, with the equilibrium moving along."""
    state, form = point.equilibrium.state, point.normal_form
    equations = SteadyEquations(point.equilibrium.model, state, point.equilibrium.conserved)
    parameters = equations.parameters
    active = tuple(range(len(parameters)))
    motion = -solve(
        equations.jacobian(state, parameters), equations.parameter_rates(state, parameters, active)
    )
    linear = Linearisation(equations.derivatives, state, parameters)
    gradient = linear.gradient(1j * point.omega, form.p, form.q, active)
    return np.asarray(-gradient @ np.vstack([motion, np.eye(len(active))]))
