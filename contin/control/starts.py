"""Constant controls: they give the problem its units, and the optimiser its starts."""

import dataclasses
import logging
import math
from collections.abc import Callable

import numpy as np

from contin.arrays import Floats
from contin.control.galerkin import ITERATIONS, Optimum, control_sizes, cost_size, optimum_on
from contin.control.mesh import first_mesh
from contin.control.problem import ControlProblem
from contin.control.replay import replay
from contin.errors import ConvergenceError
from contin.simulation.pieces import Pieces

_log = logging.getLogger(__name__)

_NUDGE = 1e-2  # the search starts this far off a given control, which symmetry may make a stationary point
# A control's unit must change the cost (or if that is zero, a state) by a share between these. Below, the
# optimiser takes the start for stationary; above, the unit's own effect swamps the cost.
_SLIGHT, _OVERWHELMING = 3e-2, 1e5
_RESCALING, _RESCALINGS = 100.0, 12  # too short a step to leap that window, out to units of 1e±24
_FURTHER_ITERATIONS = 100  # once a minimum is known, a start that wanders is soon given up
# A saddle is left by a change of these shares of the controls' sizes, if its replay saves the last share of
# the cost, which is well above the replay's error. Then it is solved again, up to so many times.
_KICKS, _SAVING, _ESCAPES = (0.1, -0.1, 0.01, -0.01), 1e-8, 4


def constant(level: Floats) -> Callable[[Floats], Floats]:
    return lambda times: np.tile(level, (len(times), 1))


def scaled(problem: ControlProblem, free: Pieces | None, free_cost: float) -> ControlProblem:
    """The problem with units that suit it, judged against the run without control."""
    if free is not None:
        units = [_unit(problem, index, free, free_cost) for index in range(len(problem.controls))]
        problem = dataclasses.replace(problem, units=np.array(units))
    if free_cost == 0:  # then the least cost may be zero too, and a nudged control gives the scale
        nudged = abs(replay(problem, constant(_levels(problem)[0]))[1])
        return dataclasses.replace(problem, least_cost_size=_NUDGE**2 * nudged if nudged < math.inf else 0.0)
    return problem


def _unit(problem: ControlProblem, index: int, free: Pieces, free_cost: float) -> float:
    """A change of one control that matters. Beside head counts, a dose of 1 would seem to do nothing."""
    states = free.samples[:, : problem.size]
    sizes = np.abs(states).max(axis=0)

    def effect(change: float) -> float:
        level = problem.resting.copy()
        level[index] += change if level[index] < problem.bounds[1, index] else -change
        run, cost = replay(problem, constant(level))
        if run is None:
            return math.nan
        if free_cost:
            return abs(cost / free_cost - 1)
        moved = np.abs(run(free.sample_times)[:, : problem.size] - states).max(axis=0)
        return float((moved[sizes > 0] / sizes[sizes > 0]).max(initial=0.0))

    first, widest = float(problem.units[index]), float(np.ptp(problem.bounds[:, index]))
    unit, grows = first, None
    for _ in range(_RESCALINGS):
        share = effect(unit)
        if share < _SLIGHT and unit < widest and grows is not False:
            unit, grows = min(unit * _RESCALING, widest), True
        elif share > _OVERWHELMING and not grows:
            unit, grows = unit / _RESCALING, False
        else:
            return unit
    return first


def local_minima(problem: ControlProblem) -> list[Optimum]:
    """What the optimiser finds from each start, cheapest first. An epidemic can have several minima."""
    found: list[Optimum] = []
    failures = []
    for level in np.unique(_levels(problem), axis=0):
        _log.info("Optimising from the constant control %s", level)
        try:
            found.append(_solved_from(problem, level, _FURTHER_ITERATIONS if found else ITERATIONS))
        except ConvergenceError as failure:
            failures.append(failure)
    if not found:
        raise failures[0]
    return sorted(found, key=lambda solution: solution.cost)


def _levels(problem: ControlProblem) -> Floats:
    """Constant controls to start from: just off the model's own, then mid-range, lowest and highest."""
    nearest = problem.resting.clip(*problem.bounds)
    low, high = np.where(np.isfinite(problem.bounds), problem.bounds, nearest)
    nudge = _NUDGE * problem.units * np.where(nearest < problem.bounds[1], 1, -1)
    return np.array([nearest + nudge, (low + high) / 2 + nudge, low, high]).clip(*problem.bounds)


def _solved_from(problem: ControlProblem, level: Floats, iterations: int) -> Optimum:
    run, _ = replay(problem, constant(level))
    states = run or Pieces.constant(problem.past(np.zeros(1))[0], 0.0, problem.horizon)
    mesh, guess = first_mesh(problem, states.knots), _beside(problem, states, constant(level))
    solution = optimum_on(problem, mesh, guess, warm=False, iterations=iterations)
    for _ in range(_ESCAPES):
        if (lower := _off_saddle(problem, solution)) is None:
            return solution
        solution = optimum_on(problem, mesh, lower, warm=False, iterations=iterations)
    raise ConvergenceError(
        "The optimiser stops only at saddles of the cost, so no optimal control is known. Check that the "
        "cost has a least value, or narrow the bounds or shorten the horizon."
    )


def _off_saddle(problem: ControlProblem, solution: Optimum) -> Callable[[Floats], Floats] | None:
    """A cheaper solution close by, if `solution` is a saddle. Simulation confirms what the curvature says."""
    times = solution.mesh.quadrature(problem.delays)[0]
    values = solution.controls(times)
    sizes, downward = np.maximum(control_sizes(problem, values), problem.units), solution.downward
    if downward is None:  # a control that never moves may sit at an inflection, where no curvature shows
        is_free = (np.abs(values[0] - problem.bounds) > _NUDGE * sizes).all(axis=0)
        if not (is_still := is_free & (np.ptp(values, axis=0) < _NUDGE * sizes)).any():
            return None
        downward = constant(sizes * is_still)
    largest = np.abs(downward(times) / sizes).max()
    wanted = replay(problem, solution.controls)[1] - _SAVING * cost_size(problem, solution.mesh, solution)
    for kick in _KICKS:

        def control(times: Floats, share: float = kick / largest) -> Floats:
            moved = solution.controls(times) + share * downward(times)
            return np.asarray(moved.clip(*problem.bounds))

        run, cost = replay(problem, control)
        if run is not None and cost < wanted:
            return _beside(problem, run, control)
    return None


def _beside(
    problem: ControlProblem, states: Pieces, control: Callable[[Floats], Floats]
) -> Callable[[Floats], Floats]:
    def guess(times: Floats) -> Floats:
        values = states(times)
        values[..., problem.size : -1] = control(times.ravel()).reshape(*times.shape, -1)
        return values

    return guess
