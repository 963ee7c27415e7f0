"""`prove`: check a finished result in ball arithmetic."""

import time
from dataclasses import replace

import flint
import numpy as np

from contin.branches.result import Branch
from contin.equilibria.equilibrium import Equilibrium
from contin.errors import InputError, positive_number
from contin.model.model import Model, internals
from contin.model.notation import Expr
from contin.normal_forms.points import HopfPoint
from contin.proofs.agreement import check_state, checked_crossing, stated
from contin.proofs.axis import Axis, count_unstable
from contin.proofs.balls import PRECISION, Clock, ContradictionError, UnprovedError, bounds
from contin.proofs.branch import BranchProver
from contin.proofs.determinant import BallDeterminant, expanded
from contin.proofs.equations import ExactEquations, check_covered
from contin.proofs.formulas import with_floats
from contin.proofs.result import Proof
from contin.proofs.statements import ProvedEquilibrium
from contin.proofs.tube import Tube, equilibrium_near, uniqueness_box
from contin.results.base import Result
from contin.stability.spectrum import Spectrum

# A lone Hopf point is sought within this share of its value: a thousand times the error that is accepted.
_NEARBY = 1e-6


def prove(result: Result, *, margin: float | None = None, time_limit: float = 60.0) -> Proof:
    """A computer-assisted proof of an equilibrium's stability, a Hopf point or a whole branch.

    The result is only a hint, and every decimal is the exact number that it spells.

    Parameters
    ----------
    result
        An `Equilibrium`, its `Spectrum`, a `HopfPoint` or a `Branch`, of a model with point delays.
    margin
        How near, in the parameter, a branch's proof comes to a fold, a branch point or a singular end. By
        default 1e-4 of the arc between them. It shrinks so as to keep every Hopf point.
    time_limit
        In seconds.

    Returns
    -------
    Proof
        `proved` is false, with the `reason`, if the result is wrong, too degenerate, or of another kind.
    """
    clock = Clock(positive_number(time_limit, "time_limit"), time.monotonic())
    margin = None if margin is None else positive_number(margin, "margin")
    if not isinstance(result, Result):
        raise InputError(f"Expected a result, such as a Branch, not {type(result).__name__}.")
    model = getattr(getattr(result, "equilibrium", result), "model", None)
    model = model if isinstance(model, Model) else None
    try:
        if model is not None:
            check_covered(model)
        with flint.ctx.workprec(PRECISION):
            return _proof(result, margin, clock)
    except (UnprovedError, InputError) as error:  # the latter for values that the model does not take
        return Proof(False, str(error), model, contradicted=isinstance(error, ContradictionError))


def _proof(result: Result, margin: float | None, clock: Clock) -> Proof:
    if isinstance(result, Branch):
        prover = BranchProver(result, margin, clock)
        arcs, crossings = prover.prove()
        return replace(
            _proved(result.model, prover.equations, result.parameter), arcs=arcs, crossings=crossings
        )
    if isinstance(result, HopfPoint):
        return _of_hopf_point(result, clock)
    if isinstance(result, Equilibrium):
        return _of_equilibrium(result, None, clock)
    if isinstance(result, Spectrum):
        return _of_equilibrium(result.equilibrium, result, clock)
    raise UnprovedError(f"Proofs cover equilibria, Hopf points and branches, and no {type(result).__name__}.")


def _of_equilibrium(equilibrium: Equilibrium, spectrum: Spectrum | None, clock: Clock) -> Proof:
    equations, state = ExactEquations(equilibrium, None), equilibrium.state
    equations.check_delays((0.0, 0.0))
    piece = equilibrium_near(equations, state.tolist(), equations.value)
    check_state(state, piece.states, equilibrium.model.states, np.abs(state))
    count = count_unstable(BallDeterminant(equations, piece, expanded(equations, piece, clock)), clock)
    if spectrum is not None and (spectrum.unstable_count, spectrum.marginal_count) != (count, 0):
        raise ContradictionError(
            f"The result counts {spectrum.unstable_count} unstable roots and {spectrum.marginal_count} on "
            f"the axis, but there are {count} and none."
        )
    proved = ProvedEquilibrium([bounds(x) for x in piece.states], uniqueness_box(equations, piece), count)
    return replace(_proved(equilibrium.model, equations), equilibrium=proved)


def _of_hopf_point(point: HopfPoint, clock: Clock) -> Proof:
    equations = ExactEquations(point.equilibrium, point.parameter)
    reach = _NEARBY * max(abs(point.value), _NEARBY * point.omega / (abs(point.speed) or np.inf))
    span = point.value - reach, point.value + reach
    tube = Tube(equations, point.value, point.equilibrium.state.tolist(), span, clock)
    axis = Axis(tube, point.parameter, clock)
    crossing = checked_crossing(axis, point)
    if crossing.l1.is_zero():
        raise UnprovedError("The equations are linear, so l1 is zero and has no sign.")
    proved = stated(crossing)
    equations.check_delays(proved.value)
    axis.exclude(proved.value, [crossing.alone])
    return replace(_proved(point.equilibrium.model, equations, point.parameter), crossings=[proved])


def _proved(model: Model, equations: ExactEquations, parameter: str = "") -> Proof:
    readable = internals(model)[0].readable
    totals: list[tuple[Expr, Expr]] = [
        (readable(with_floats(equations.total(law))), readable(with_floats(level)))
        for law, level in zip(equations.laws, equations.levels, strict=True)
    ]
    return Proof(True, "", model, parameter, _totals=totals)
