"""Optimal control: solve on a mesh, refine it where the cost is least sure, and check by simulation."""

import contextlib
import logging
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from contin.arrays import Floats
from contin.control.adjoint_latex import conditions_latex
from contin.control.galerkin import Optimum, cost_size, optimum_on
from contin.control.jumps import has_jump
from contin.control.mesh import SplineMesh, corners, spaced
from contin.control.needles import needle_guesses
from contin.control.pontryagin import Residuals, check
from contin.control.problem import ControlProblem, pose
from contin.control.replay import replay
from contin.control.result import OptimalControl
from contin.control.starts import constant, local_minima, scaled
from contin.control.symbolic import load_casadi
from contin.errors import ConvergenceError, InputError, finite_number, positive_number, warn
from contin.model.kinds import checks_kinds
from contin.model.model import Model, require_model
from contin.simulation.trajectory import Trajectory

_log = logging.getLogger(__name__)

# The optimiser's own tolerance sets the first. A first mesh usually does better than the second.
_TIGHTEST, _LOOSEST = 1e-9, 1e-2
_REFINEMENTS, _MOST_CELLS = 14, 1200  # past these, a solve takes minutes
_NARROWEST = 2e-4  # of the horizon; in narrower cells a residual is the optimiser's own, and is left
# The answer is checked and given on a grid twice as fine as its coefficients, and smooth in a figure.
_POINTS_PER_CELL, _EVEN_POINTS = 8, 1001
_BEFORE_A_JUMP = 1e-9  # of the horizon: a grid point here shows a jump in the control as one
_REPLAY_SLACK = 10.0  # tolerances; the replay has an error of its own
_LARGEST_RESIDUAL = 1e-2  # an error in the control that would show in its figure
# The cost is stationary, so its error is about the square of the control's. The residual sought is this
# share of the tolerance's root.
_RESIDUAL_SHARE = 0.3
_FAR_OFF = 4.0  # a cell whose residual is this many times too large is cut in four, not two
_DISTINCT = 1e-3  # costs that differ by more than a first mesh's usual error are different local minima
# So many guesses with needles are solved on a mesh. Refinement ends when none helps so many times running.
_NEEDLE_GUESSES, _FRUITLESS = 2, 4
_JUMPS = (
    "The equations or the cost jump with a state or a control. The optimiser cannot see what crossing the "
    "jump would save, so a far better control may exist. Smooth the jump, with tanh for one."
)


@checks_kinds
def optimal_control(
    model: Model,
    controls: Mapping[str, tuple[float | None, float | None]],
    running_cost: Any,
    history: Any,
    horizon: float,
    *,
    terminal_cost: Any = None,
    parameters: Mapping[str, float] | None = None,
    tolerance: float = 1e-7,
) -> OptimalControl:
    """Make parameters functions of time that minimise ∫ running_cost dt + terminal_cost.

    Parameters
    ----------
    model
        A delayed control is written u(t - 2). Before t = 0 a control has its value in the model.
    controls
        The bounds (low, high) of each parameter to control. None or infinity means no bound.
    running_cost
        Text or a symengine expression in states, controls, their delayed values, parameters, outputs and t.
    history
        As for `simulate`.
    horizon
        The final time.
    terminal_cost
        The same, in the states at the horizon.
    parameters
        Values for names that only the costs use, such as {"c": 1}.
    tolerance
        The relative error allowed in the cost.

    Returns
    -------
    OptimalControl
        With `converged` False and a warning unless it is confirmed as a local minimum, to the tolerance.

    Raises
    ------
    ConvergenceError
        If the optimiser fails.
    """
    load_casadi()
    if not _TIGHTEST <= finite_number(tolerance, "The tolerance") <= _LOOSEST:
        raise InputError(f"The tolerance must lie between {_TIGHTEST:g} and {_LOOSEST:g}, not {tolerance:g}.")
    if not isinstance(parameters, Mapping | None):
        raise InputError("Give the cost's parameters as a dict, such as {'c': 1}.")
    weights = {str(name): value for name, value in (parameters or {}).items()}
    model = require_model(model).with_parameters(
        **{k: v for k, v in weights.items() if k in model.parameters}
    )
    problem = pose(
        model,
        controls,
        (running_cost, terminal_cost),
        weights,
        history,
        positive_number(horizon, "The horizon"),
    )
    free, free_cost = replay(problem, constant(problem.resting))
    problem = scaled(problem, free, free_cost)
    minima = local_minima(problem)
    jumps = has_jump(problem, minima[0])  # then no mesh confirms anything, and a fine one takes minutes
    solution, checked, grid, error = _refined(problem, minima[0], tolerance, 1 if jumps else _REFINEMENTS)
    replayed, residual = replay(problem, solution.controls)[1], float(checked.residuals.max())
    size = cost_size(problem, solution.mesh, solution)
    doubts = _doubts(problem, solution.cost, (error, tolerance * size), residual, replayed, free_cost)
    if jumps:
        doubts, error = [_JUMPS], math.inf
    for doubt in doubts:
        warn(doubt)
    others = sorted(
        {float(f"{other.cost:.4g}") for other in minima if other.cost > minima[0].cost + _DISTINCT * size}
    )
    rivals = (
        [f"Other starts led to other local minima, with costs near {str(others)[1:-1]}."] if others else []
    )
    uncontrolled = None
    if free is not None:
        uncontrolled = Trajectory(
            model, problem.history.pieces, free.with_samples(free.samples[:, : problem.size])
        )
    return OptimalControl(
        model=model,
        bounds=dict(zip(problem.controls, map(tuple, problem.bounds.T.tolist()), strict=True)),
        t=grid,
        controls=dict(zip(problem.controls, solution.controls(grid).clip(*problem.bounds).T, strict=True)),
        states=dict(zip(model.states, solution.states(grid).T, strict=True)),
        adjoints=dict(zip(model.states, checked.adjoints.T, strict=True)),
        adjoint_latex=conditions_latex(problem),
        cost=solution.cost,
        cost_error=max(error, abs(replayed - solution.cost)),
        replayed_cost=replayed,
        uncontrolled=uncontrolled,
        uncontrolled_cost=free_cost,
        residual=residual,
        converged=not doubts,
        notes=(*problem.history.notes, *doubts, *rivals),
    )


def _doubts(
    problem: ControlProblem,
    cost: float,
    errors: tuple[float, float],
    residual: float,
    replayed: float,
    free: float,
) -> list[str]:
    """`errors` are the estimated and the allowed error in the cost."""
    doubts, slack = [], _REPLAY_SLACK * max(errors)
    if not errors[0] <= errors[1]:
        doubts.append(
            f"Refinement stopped with the cost's estimated error at {errors[0]:.2g}, above the tolerance."
        )
    if not abs(replayed - cost) <= slack:
        doubts.append(
            f"Replayed, the control costs {replayed:.9g}. The system may be too unstable to follow it."
        )
    if not residual <= _LARGEST_RESIDUAL:
        doubts.append(f"Pontryagin's conditions hold only to {residual:.2g}. Is a term not smooth?")
    if free < cost - slack and (problem.resting == problem.resting.clip(*problem.bounds)).all():
        doubts.append("No control at all costs less, so this is only a local minimum.")
    return doubts


def _refined(
    problem: ControlProblem, solution: Optimum, tolerance: float, refinements: int
) -> tuple[Optimum, Residuals, Floats, float]:
    """Refine until the error estimate, the last change in the cost and the residual are all small."""
    change, wanted = math.inf, _RESIDUAL_SHARE * math.sqrt(tolerance)
    fruitless = 0
    for refinement in range(refinements + 1):
        grid = _grid(problem, solution.mesh)
        checked = check(problem, solution, grid)
        error = max(change, float(checked.errors.sum()))
        allowed = tolerance * cost_size(problem, solution.mesh, solution)
        _log.info("The error in the cost is about %.2g, and %.2g is allowed", error, allowed)
        # Cut each cell that has more than its share of what is allowed, and always the worst.
        costly = checked.errors >= min(allowed / len(solution.mesh), float(checked.errors.max()))
        rough = np.where(
            np.diff(solution.mesh.knots) > _NARROWEST * problem.horizon, checked.residuals / wanted, 0
        )
        needed = checked.needles > allowed / len(solution.mesh)
        parts = np.where((rough > _FAR_OFF) | needed, 4, 1 + (costly | (rough > 1)))
        mesh = SplineMesh(solution.mesh.divided(parts))
        is_spent = refinement == refinements or len(mesh) > _MOST_CELLS or fruitless == _FRUITLESS
        if (error <= allowed and rough.max() <= 1) or is_spent:
            break
        finer = optimum_on(problem, mesh, solution, warm=True)
        if needed.any():
            switched = _switched(problem, finer)
            finer, fruitless = (finer, fruitless + 1) if switched is None else (switched, 0)
        change, solution = abs(finer.cost - solution.cost), finer
    return solution, checked, grid, error


def _switched(problem: ControlProblem, solution: Optimum) -> Optimum | None:
    """A cheaper optimum, from giving cells the control that minimises H. IPOPT cannot get there by itself."""
    for guess in needle_guesses(problem, solution)[:_NEEDLE_GUESSES]:
        with contextlib.suppress(ConvergenceError):
            found = optimum_on(problem, solution.mesh, guess, warm=True)
            if found.cost < solution.cost - _TIGHTEST / 10 * cost_size(problem, solution.mesh, solution):
                return found
    return None


def _grid(problem: ControlProblem, mesh: SplineMesh) -> Floats:
    even = np.linspace(0, problem.horizon, _EVEN_POINTS)
    before = corners(problem)[1:-1] - _BEFORE_A_JUMP * problem.horizon
    return spaced(np.concatenate([even, before]), mesh.divided(_POINTS_PER_CELL), _BEFORE_A_JUMP / 2)
