"""Pontryagin's conditions with delays: derived from the model, and measured on a solution.

With H = L + λ·f, and for any state or control z, let G_z(t) = Σ_k χ(t + τ_k ≤ T)·∂H/∂z(t - τ_k), taken at
time t + τ_k. Then λ' = -G_x, λ(T) is the terminal cost's gradient, and G_u is zero where u is off its bounds
(Göllmann, Kern and Maurer, Optimal Control Applications and Methods 30, 2009).
"""

from dataclasses import dataclass

import numpy as np

from contin.arrays import Floats
from contin.control.galerkin import Optimum, control_sizes, cost_size
from contin.control.mesh import DEGREE, gauss
from contin.control.needles import needle_gains
from contin.control.problem import ControlProblem
from contin.model.derivatives import derivatives_of

# The gain left in a control is judged by a gradient step this much longer than the natural one, since a cost
# that is linear in the control has no natural one.
_LONG_STEP = 30.0
_FLAT = 1e-4  # a control that moves the cost by less than this share has no slope worth following
# Needles are valued with the adjoints held still. Moving a switch changes them, and may save far more.
_NEEDLE_MARGIN = 10.0


@dataclass(frozen=True, eq=False)
class Residuals:
    """`adjoints` at the grid's times; and by cell, the relative `residuals` and the `errors` in the cost.

    `needles` is the part of the errors that is due to a control that does not minimise H.
    """

    adjoints: Floats
    residuals: Floats
    errors: Floats
    needles: Floats


def check(problem: ControlProblem, solution: Optimum, grid: Floats) -> Residuals:
    """Measure the conditions between the `grid`'s times, which include the knots."""
    size, mesh = problem.size, solution.mesh
    times, weights = gauss(grid)
    slopes, magnitudes = _hamiltonian_slopes(problem, solution, times)

    gains = (weights[:, None] * slopes[:, :size]).reshape(len(grid) - 1, DEGREE + 1, size).sum(axis=1)
    final = problem.terminal_cost(solution.states(problem.horizon))[1]
    adjoints = np.cumsum(np.vstack([gains, final])[::-1], axis=0)[::-1]
    at_grid = np.abs(adjoints - solution.adjoints(grid))
    mismatch = np.repeat(np.maximum(at_grid[:-1], at_grid[1:]), DEGREE + 1, axis=0)
    # An adjoint is a price: it matters in proportion to its state.
    cost, amounts = cost_size(problem, mesh, solution), np.abs(solution.states(times))
    worth = max(cost, np.abs(solution.adjoints(times) * amounts).max())

    controls = solution.controls(times)
    sizes = control_sizes(problem, controls)
    largest = np.maximum(magnitudes[:, size:-1].max(axis=0), _FLAT * cost / problem.horizon / sizes)
    descent = -slopes[:, size:-1] * sizes / largest
    step, long_step = ((controls + k * descent).clip(*problem.bounds) - controls for k in (1, _LONG_STEP))
    residuals = np.zeros(len(mesh))
    np.maximum.at(
        residuals, mesh.cells(times), np.hstack([mismatch * amounts / worth, np.abs(step / sizes)]).max(1)
    )

    # The dual-weighted residual (Becker and Rannacher, Acta Numerica 10, 2001), and the quadrature's error.
    defects = problem.evaluate(problem.system.rhs[:size], solution, times) - solution.states(times, nu=1)
    density = np.abs(np.hstack([defects * mismatch, slopes[:, size:-1] * long_step])).sum(axis=1)
    fine, coarse = (
        np.bincount(mesh.cells(at), rule * problem.evaluate(problem.system.rhs[-1:], solution, at)[:, 0])
        for at, rule in [(times, weights), mesh.quadrature(problem.delays)]
    )
    errors = np.bincount(mesh.cells(times), weights * density) + np.abs(fine - coarse)
    needles = np.bincount(
        mesh.cells(times), _NEEDLE_MARGIN * weights * needle_gains(problem, solution, times)[0]
    )
    return Residuals(adjoints, residuals, errors + needles, needles.astype(float))


def _hamiltonian_slopes(problem: ControlProblem, solution: Optimum, times: Floats) -> tuple[Floats, Floats]:
    """G_z for every state and control, and the sum of its terms' sizes."""
    derivatives = derivatives_of(problem.system)
    slots, rows, columns = derivatives.pattern
    slopes, magnitudes = np.zeros((2, len(times), derivatives.size))
    for slot, delay in enumerate(problem.delays):
        felt, here = times + delay <= problem.horizon, slots == slot
        later = times[felt] + delay
        prices = np.ones((len(later), derivatives.size))  # the last row is the running cost
        prices[:, : problem.size] = solution.adjoints(later)
        entries = [entry for place, entry in derivatives.symbolic_entries.items() if place[0] == slot]
        terms = problem.evaluate(entries, solution, later) * prices[:, rows[here]]
        gather = columns[here, None] == np.arange(derivatives.size)
        slopes[felt] += terms @ gather
        magnitudes[felt] += np.abs(terms) @ gather
    return slopes, magnitudes
