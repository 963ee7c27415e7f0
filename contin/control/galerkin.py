"""The problem on one mesh, as a nonlinear program solved by IPOPT (Wächter and Biegler, 2006).

The states satisfy ∫ φ·(f - x') dt = 0 for every broken cubic φ: the continuous Galerkin method. Its Lagrange
multipliers are the coefficients of the adjoints. Collocation would lose that wherever a delay does not map
the mesh to itself, and the optimiser would exploit the error.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import symengine as se
from scipy import sparse

from contin.arrays import Floats
from contin.control.curvature import downward_direction
from contin.control.mesh import DEGREE, SplineMesh
from contin.control.problem import ControlProblem
from contin.control.symbolic import interruptible, load_casadi, translated
from contin.errors import ConvergenceError
from contin.model.calculus import term_size
from contin.model.notation import t
from contin.model.system import state_symbol

_log = logging.getLogger(__name__)

# A state is scaled by its size in each cell, and the cost by its size, but by no less than this share of the
# largest value or term: IPOPT's tolerance times this is rounding.
_LEAST_SHARE = 1e-6
# Of its unit, the size given to a control that stays at zero: well above the gap that the barrier leaves.
_IDLE_SHARE = 1e-3
ITERATIONS = 300  # IPOPT takes a few dozen, unless it is wandering
_IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-10,  # a tenth of the tightest tolerance on the cost
    "acceptable_tol": 1e-7,  # if rounding stalls it: the default tolerance on the cost
    "compl_inf_tol": 1e-12,  # the barrier keeps a control about the root of this away from its bound
    "bound_relax_factor": 0.0,  # or the controls would end just outside their bounds
    "nlp_scaling_method": "none",
}
_WARM = {"mu_init": 1e-6, "bound_push": 1e-6, "bound_frac": 1e-6}  # stay near the coarser mesh's optimum


@dataclass(frozen=True, eq=False)
class Optimum:
    """Each of `states`, `controls` and `adjoints` is a function of time.

    So is `downward`, if the cost curves down along a change of the controls. Only a cold start looks for one.
    """

    mesh: SplineMesh
    states: Any
    controls: Any
    adjoints: Any
    cost: float
    downward: Any = None

    def __call__(self, times: Floats) -> Floats:
        """In the layout of the problem's System. Nothing reads the cost's own column."""
        return np.concatenate(
            [self.states(times), self.controls(times), np.zeros((*times.shape, 1))], axis=-1
        )


@interruptible()
def optimum_on(
    problem: ControlProblem,
    mesh: SplineMesh,
    guess: Callable[[Floats], Floats],
    warm: bool,
    iterations: int = ITERATIONS,
) -> Optimum:
    casadi, size = load_casadi(), problem.size
    states = mesh.projection(lambda times: guess(times)[:, :size], DEGREE)
    states[0] = problem.history.pieces.samples[-1]
    controls = mesh.projection(lambda times: guess(times)[:, size:-1], DEGREE - 1).clip(*problem.bounds)
    state_units = _cell_sizes(states)
    units = (
        np.vstack([state_units[:1], state_units]),
        np.broadcast_to(control_sizes(problem, controls), controls.shape),
    )
    unknowns = [casadi.MX.sym(name, *unit.shape) for name, unit in zip("xu", units, strict=True)]
    cost, defects = _transcribed(
        problem, mesh, *(x * casadi.DM(unit) for x, unit in zip(unknowns, units, strict=True))
    )
    cost_unit = cost_size(problem, mesh, guess) / len(mesh)  # so that each cell's share is about one

    def scaled(state_values: Any, control_values: Any) -> Floats:
        pairs = zip((state_values, control_values), units, strict=True)
        return np.concatenate([(values / unit).ravel(order="F") for values, unit in pairs])

    free = np.full(states.shape, np.inf)
    free[0] = 0.0
    program = {"x": casadi.veccat(*unknowns), "f": cost / cost_unit, "g": casadi.vec(defects / state_units)}
    ipopt = _IPOPT | (_WARM if warm else {}) | {"max_iter": iterations}
    options = {"ipopt": ipopt, "print_time": False, "show_eval_warnings": False}
    solver = casadi.nlpsol("control", "ipopt", program, options)
    lower, upper = scaled(states - free, problem.bounds[0]), scaled(states + free, problem.bounds[1])
    found = solver(x0=scaled(states, controls), lbx=lower, ubx=upper, lbg=0, ubg=0)
    _log.info("On %d cells IPOPT reached a cost of %.9g", len(mesh), float(found["f"]) * cost_unit)
    _log.debug("IPOPT: %(return_status)s after %(iter_count)d iterations", solver.stats())
    if not solver.stats()["success"]:
        status = solver.stats()["return_status"].replace("_", " ").lower()
        raise ConvergenceError(
            f"The optimiser failed ({status}), so no optimal control is known. Check that the cost has a "
            "least value, that the equations are smooth, and that some control keeps the states finite; or "
            "narrow the bounds or shorten the horizon."
        )
    parts = np.split(found["x"].full().ravel(), [states.size])
    states, controls = (
        part.reshape(unit.shape, order="F") * unit for part, unit in zip(parts, units, strict=True)
    )
    adjoints = found["lam_g"].full().reshape(state_units.shape, order="F") * cost_unit / state_units
    downward = None if warm else downward_direction(solver, found, states.shape)
    if downward is not None:
        downward = mesh.function(downward.reshape(controls.shape, order="F") * units[1])
    states, controls, adjoints = map(mesh.function, (states, controls.clip(*problem.bounds), adjoints))
    return Optimum(mesh, states, controls, adjoints, float(found["f"]) * cost_unit, downward)


def control_sizes(problem: ControlProblem, values: Floats) -> Floats:
    """Each control's largest value, or for one that is all but zero a share of its unit."""
    return np.asarray(np.maximum(np.abs(values).max(axis=0), _IDLE_SHARE * problem.units))


def cost_size(problem: ControlProblem, mesh: SplineMesh, values: Callable[[Floats], Floats]) -> float:
    """The cost with no cancellation between its parts: what its errors are measured against."""
    times, weights = mesh.quadrature(problem.delays)
    running = problem.system.rhs[-1]
    parts = problem.evaluate([se.Abs(running) + _LEAST_SHARE * term_size(running)], values, times)[:, 0]
    size = (
        weights @ parts + abs(problem.terminal_cost(values(mesh.knots[-1:])[0])[0]) + problem.least_cost_size
    )
    return float(size) if 0 < size < np.inf else 1.0


def _cell_sizes(states: Floats) -> Floats:
    """One row for each test function."""
    sizes = (
        np.maximum(np.abs(states[:-1]), np.abs(states[1:])).reshape(-1, DEGREE, states.shape[1]).max(axis=1)
    )
    largest = sizes.max(axis=0)
    return np.repeat(
        np.where(largest > 0, sizes + _LEAST_SHARE * largest, largest.max() or 1.0), DEGREE, axis=0
    )


def _transcribed(problem: ControlProblem, mesh: SplineMesh, states: Any, controls: Any) -> tuple[Any, Any]:
    """The cost, and ∫ φ·(f - x') dt for each test function and state, from the coefficients."""
    casadi, system, size = load_casadi(), problem.system, problem.size

    def times_matrix(matrix: Any, values: Any) -> Any:
        return casadi.mtimes(casadi.DM(sparse.csc_matrix(matrix).sorted_indices()), values)

    times, weights = mesh.quadrature(problem.delays)
    columns = [casadi.DM(times)]
    for slot, index in system.variables.values():
        earlier = times - problem.delays[slot]
        degree, values = (
            (DEGREE, states[:, index]) if index < size else (DEGREE - 1, controls[:, index - size])
        )
        basis = sparse.diags(1.0 * (earlier >= 0)) @ mesh.basis(earlier, degree)
        columns.append(
            times_matrix(basis, values) + np.where(earlier < 0, problem.past(earlier)[:, index], 0.0)
        )
    equations = _function(problem, [t, *system.variables], [*system.rhs[:size], system.rhs[-1]])
    rates = equations.map(len(times))(casadi.horzcat(*columns).T).T
    tests = mesh.basis(times, DEGREE - 1)
    weighted = tests.T @ sparse.diags(weights)
    slopes = sparse.diags(np.repeat(DEGREE / np.diff(mesh.knots), DEGREE))
    defects = times_matrix(weighted, rates[:, :size]) - times_matrix(
        weighted @ tests @ slopes, casadi.diff(states)
    )
    terminal = _function(problem, [t, *map(state_symbol, range(size))], [problem.terminal])
    cost = casadi.dot(weights, rates[:, size]) + terminal(casadi.vertcat(problem.horizon, states[-1, :].T))
    return cost, defects


def _function(problem: ControlProblem, arguments: list[Any], expressions: list[Any]) -> Any:
    casadi = load_casadi()
    vector = casadi.SX.sym("z", len(arguments))
    symbols = dict(zip(problem.system.parameter_symbols, map(casadi.SX, problem.parameters), strict=True))
    symbols |= dict(zip(arguments, casadi.vertsplit(vector), strict=True))
    values = casadi.vertcat(*(translated(expr, symbols) for expr in expressions))
    return casadi.Function("pointwise", [vector], [casadi.densify(values)])
