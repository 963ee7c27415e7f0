"""Continuation of sirs_saturated_recovery."""

import numpy as np

import contin
from benchmarks.timing import Rows, cost, sirs


def rows() -> Rows:
    start, rest = sirs(tau1=2.05, tau2=3), sirs(tau1=2.05)
    time, spectrum = cost(lambda: contin.characteristic_roots(start, min_real=-1), 101)
    yield "All roots right of −1 at τ = (2.05, 3)", time, f"{len(spectrum.roots)} roots, counted"

    time, branch = cost(lambda: contin.continue_equilibrium(rest, "tau2", (0, 8)), 21)
    (hopf,) = branch.hopf_points
    yield "Branch in τ2 over [0, 8] at τ1 = 2.05", time, f"Hopf at {hopf.value:.9f}, l1 = {hopf.l1:.5e}"

    time, chart = cost(lambda: contin.stability_chart(rest, {"tau1": (0, 8), "tau2": (0, 8)}))
    yield "Chart on [0, 8]²", time, f"{len(chart.special_points)} codimension-two points"

    time, orbits = cost(lambda: contin.continue_orbits(hopf, (3.0925, 3.3)))
    yield "Each orbit with its multipliers, down to τ2 = 3.0925", time / len(orbits), f"{len(orbits)} orbits"

    model = contin.Model.from_equations({"x": "2*x(t-tau)/(1 + x(t-tau)^n) - x"}, {"tau": 0.2, "n": 10})
    born = contin.continue_equilibrium(contin.find_equilibrium(model, [1]), "tau", (0.2, 1)).hopf_points[0]
    doubling = contin.continue_orbits(born, (0.2, 1.4)).special_points[0]
    time, curve = cost(lambda: contin.continue_orbit_bifurcation(doubling, {"n": (7.5, 13), "tau": (1, 3)}))
    yield "Each point of Mackey-Glass's period-doubling curve", time / len(curve), f"{len(curve)} points"

    axis = np.linspace(0, 8, 40)
    time, grid = cost(lambda: contin.stability_map(rest, {"tau1": axis, "tau2": axis}))
    yield "Map, 40×40", time, f"{np.count_nonzero(grid.abscissa < 0)} stable points"
