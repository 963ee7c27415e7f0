"""The minimum principle itself: at each time the control must minimise H, not only make it stationary.

Where it does not, a brief change to the better value, a needle, lowers the cost. No gradient shows that.
"""

from collections.abc import Callable

import numpy as np

from contin.arrays import Bools, Floats
from contin.control.galerkin import Optimum, control_sizes
from contin.control.problem import ControlProblem
from contin.control.replay import replay

_LEVELS = 9  # values tried across a control's range
_REACH = 2.0  # in sizes of the control: how far the range goes where there is no bound
_NUDGE = 1e-4  # of the way to a value tried, to find what the slope alone promises
_ROUNDING = 1e-10  # of the terms of H: the rounding of that slope
_FEWER = 0.6  # of the time changed in one trial, what the next changes


def needle_gains(problem: ControlProblem, solution: Optimum, times: Floats) -> tuple[Floats, Floats]:
    """How far H can be lowered at each time beyond what its slope promises, and the controls that do so."""
    controls = solution.controls(times)
    gains, better = np.zeros(len(times)), controls.copy()
    reach = _REACH * np.maximum(control_sizes(problem, controls), problem.units)
    around = [controls.min(axis=0) - reach, controls.max(axis=0) + reach]
    low, high = np.where(np.isfinite(problem.bounds), problem.bounds, around)
    for index, present in enumerate(controls.T):
        hamiltonian = _hamiltonian(problem, solution, times, index)
        now, terms = hamiltonian(present)
        for level in np.linspace(low[index], high[index], _LEVELS):
            promised = (hamiltonian(present + _NUDGE * (level - present))[0] - now) / _NUDGE
            there, more_terms = hamiltonian(np.full(len(times), level))
            gain = np.minimum(promised, 0.0) - (there - now) - _ROUNDING * (terms + more_terms)
            best = gain > gains
            gains[best], better[best] = gain[best], controls[best]
            better[best, index] = level
    return gains, better


def _hamiltonian(
    problem: ControlProblem, solution: Optimum, times: Floats, index: int
) -> Callable[[Floats], tuple[Floats, Floats]]:
    """As a function of one control at `times`: H summed over when that is felt, and the size of its terms."""
    column, delays = problem.size + index, problem.delays
    rates = problem.compiled([*problem.system.rhs[: problem.size], problem.system.rhs[-1]])
    places = np.array([*problem.system.variables.values()])
    parts = []
    for delay in np.unique(delays[places[places[:, 1] == column, 0]]):
        felt = times + delay <= problem.horizon
        later = times[felt] + delay
        prices = np.column_stack([solution.adjoints(later), np.ones(len(later))])
        changed = (places[:, 1] == column) & (delays[places[:, 0]] == delay)
        parts.append((felt, later[:, None], prices, problem.variables(solution, later), changed))

    def at(values: Floats) -> tuple[Floats, Floats]:
        total, size = np.zeros((2, len(times)))
        for felt, later, prices, variables, changed in parts:
            terms = prices * rates(
                np.where(changed, values[felt, None], variables), problem.parameters, later
            )
            terms = np.where(np.isfinite(terms), terms, np.nan)  # such a value is never the better one
            total[felt] += terms.sum(axis=1)
            size[felt] += np.abs(terms).sum(axis=1)
        return total, size

    return at


def needle_guesses(problem: ControlProblem, solution: Optimum) -> list[Callable[[Floats], Floats]]:
    """`solution` with the better control in the cells that gain most; the cheapest in simulation first.

    Changing every cell that would gain by itself overshoots, so ever fewer are tried while that helps.
    """
    mesh = solution.mesh
    gains, better = needle_gains(problem, solution, (mesh.knots[:-1] + mesh.knots[1:]) / 2)
    order = np.argsort(-gains)[: np.count_nonzero(gains)]
    spans = np.cumsum(np.diff(mesh.knots)[order])
    tried: list[tuple[float, Callable[[Floats], Floats]]] = []
    count = len(order)
    while count and (len(tried) < 2 or tried[-1][0] <= tried[-2][0]):
        changed = np.isin(np.arange(len(mesh)), order[:count])

        def guess(times: Floats, changed: Bools = changed) -> Floats:
            values, cells = solution(times), mesh.cells(times)
            values[changed[cells], problem.size : -1] = better[cells[changed[cells]]]
            return values

        tried.append((replay(problem, lambda times: guess(times)[:, problem.size : -1])[1], guess))
        count = min(count - 1, max(1, int(np.searchsorted(spans, _FEWER * spans[count - 1], side="right"))))
    return [guess for _, guess in sorted(tried, key=lambda pair: pair[0])]
