"""Jumps of the equations or costs with a state or a control. No derivative sees what crossing one gains."""

import numpy as np

from contin.arrays import Floats
from contin.control.galerkin import Optimum
from contin.control.problem import ControlProblem
from contin.model.calculus import gradient, signed_switches
from contin.model.notation import Expr, t
from contin.model.system import state_symbol

_LOOKS, _ITERATIONS = 7, 40  # times along the solution, and steps from each to the switch
# Across a switch, a continuous term changes far less over the first share of a state than over the second.
_NEAR, _FAR = 1e-10, 1e-5


def has_jump(problem: ControlProblem, solution: Optimum) -> bool:
    """Whether a term is discontinuous at one of its switches. One that cannot be reached is taken to be."""
    symbols = list(problem.system.variables)
    times = np.linspace(0, problem.horizon, _LOOKS)
    values = problem.variables(solution, times)
    for index in range(problem.size):  # the terminal cost may hold states that nothing else does
        if state_symbol(index) not in symbols:
            symbols.append(state_symbol(index))
            values = np.column_stack([values, solution.states(times)[:, index]])
    return any(
        _jumps_at(problem, (expr, switch), symbols, values, times[:, None])
        for expr in (*problem.system.rhs, problem.terminal)
        for switch in signed_switches(expr)
        if switch.free_symbols - {t, *problem.system.parameter_symbols}
    )


def _jumps_at(
    problem: ControlProblem, pair: tuple[Expr, Expr], symbols: list[Expr], values: Floats, times: Floats
) -> bool:
    expr, switch = pair
    function = problem.compiled([expr, switch, *gradient(switch, symbols)], symbols)
    sizes = np.abs(values).max(axis=0)
    sizes = np.where(sizes > 0, sizes, 1.0)
    with np.errstate(all="ignore"):
        for _ in range(_ITERATIONS):
            found = function(values, problem.parameters, times)
            slopes = found[:, 2:] * sizes
            steepness = np.linalg.norm(slopes, axis=1, keepdims=True)
            across, distance = sizes * slopes / steepness, found[:, [1]] / steepness
            values = values - distance * across
        near, far = (
            np.ptp([function(values + side * across, problem.parameters, times)[:, 0] for side in (-d, d)], 0)
            for d in (_NEAR, _FAR)
        )
    reached = np.abs(distance[:, 0]) < _NEAR / 10
    rounding = 100 * np.finfo(float).eps * np.abs(found[:, 0])
    return bool(not reached.any() or (near > far / 2 + rounding)[reached].any())
