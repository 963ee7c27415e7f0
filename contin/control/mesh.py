"""Piecewise polynomials on [0, horizon]: continuous quartics for states, broken cubics for the rest.

Both are in the Bernstein basis, where bounds on the coefficients bound the function at every time.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import BSpline

from contin.arrays import Floats
from contin.control.problem import ControlProblem
from contin.numerics.linalg import solve
from contin.simulation.breaks import propagated, switching_times

DEGREE = 4  # high enough for a few dozen cells to give seven digits of a smooth cost
_MOST_CORNERS = 120  # each costs a cell of the first mesh, and refinement finds any that are left out
_CLOSEST = 1e-7  # of the horizon: a narrower cell holds less of the cost than the default tolerance
# A cell is as accurate as some hundreds of the simulation's third-order steps. A first mesh need only lead to
# the right minimum, and is solved from several starts, so it is kept small.
_STEPS_PER_CELL, _FEWEST_CELLS, _MOST_FIRST_CELLS = 400, 16, 150


@dataclass(frozen=True, eq=False)
class SplineMesh:
    knots: Floats

    def __len__(self) -> int:
        return len(self.knots) - 1

    def _sequence(self, degree: int) -> Floats:
        return np.pad(np.repeat(self.knots, DEGREE), degree + 1 - DEGREE, mode="edge")

    def basis(self, times: Floats, degree: int) -> Any:
        """The sparse matrix from coefficients to values. `degree` is DEGREE or DEGREE - 1."""
        return BSpline.design_matrix(times.clip(0, self.knots[-1]), self._sequence(degree), degree)

    def function(self, coefficients: Floats) -> Any:
        degree = DEGREE - 1 + len(coefficients) % DEGREE
        return BSpline(self._sequence(degree), coefficients, degree)

    def projection(self, function: Any, degree: int) -> Floats:
        """The coefficients that fit `function` best."""
        times, _ = gauss(self.knots)
        basis = self.basis(times, degree)
        return solve(basis.T @ basis, basis.T @ function(times))

    def quadrature(self, delays: Floats) -> tuple[Floats, Floats]:
        """Gauss points between all knots and delayed knots, so that every integrand is smooth between."""
        cuts = np.unique(self.knots[:, None] + delays)
        return gauss(spaced(cuts, self.knots, _CLOSEST**2))

    def cells(self, times: Floats) -> Any:
        return np.clip(np.searchsorted(self.knots, times, side="right") - 1, 0, len(self) - 1)

    def divided(self, parts: Any) -> Floats:
        """The knots after cutting each cell into so many equal parts."""
        places = np.append(0, np.cumsum(np.broadcast_to(parts, len(self))))
        return np.interp(np.arange(places[-1] + 1), places, self.knots)


def gauss(cuts: Floats) -> tuple[Floats, Floats]:
    """Points and weights, DEGREE + 1 between each two cuts."""
    points, weights = np.polynomial.legendre.leggauss(DEGREE + 1)
    halves = np.diff(cuts)[:, None] / 2
    return (cuts[:-1, None] + halves * (1 + points)).ravel(), (halves * weights).ravel()


def corners(problem: ControlProblem) -> Floats:
    """Where the optimum may not be smooth: delays carry the start forwards and the horizon backwards."""
    horizon, delays = problem.horizon, problem.delays
    switches = switching_times(problem.system, problem.parameters, horizon)
    sources = np.concatenate([[0.0, horizon], problem.history.jumps, switches])
    found = propagated(sources, np.append(delays, -delays[1:]), _MOST_CORNERS)
    return spaced(found, np.array([0.0, horizon]), _CLOSEST)


def first_mesh(problem: ControlProblem, steps: Floats) -> SplineMesh:
    """The corners, an even grid, and more knots where a simulation took short `steps`."""
    count = min(len(steps) // _STEPS_PER_CELL, _MOST_FIRST_CELLS)
    knots = corners(problem)
    for wanted in (
        np.linspace(0, problem.horizon, _FEWEST_CELLS + 1),
        np.quantile(steps, np.linspace(0, 1, count)),
    ):
        knots = spaced(wanted, knots, 1 / (4 * _FEWEST_CELLS + 4 * count))
    return SplineMesh(knots)


def spaced(candidates: Floats, fixed: Floats, share: float) -> Floats:
    """`fixed`, and each candidate between its ends that is a `share` of the horizon from all others kept."""
    gap = share * fixed[-1]
    inside = np.sort(candidates[(candidates > 0) & (candidates < fixed[-1])])
    after = np.searchsorted(fixed, inside)
    kept = [0.0]
    for time in inside[np.minimum(fixed[after] - inside, inside - fixed[after - 1]) > gap].tolist():
        if time - kept[-1] > gap:
            kept.append(time)
    return np.union1d(fixed, kept)
