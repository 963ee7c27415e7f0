"""Ten times the job."""

from functools import partial

import numpy as np

import contin
from benchmarks.timing import Rows, cost, sirs


def rows() -> Rows:
    start = sirs(tau1=2.05)
    for end in (8, 80):
        time, branch = cost(partial(contin.continue_equilibrium, start, "tau2", (0, end)), 3)
        yield f"Branch in τ2 over [0, {end}]", time, f"Hopf points: {len(branch.hopf_points)}"
    for side in (40, 127):
        axis = np.linspace(0, 8, side)
        time, grid = cost(partial(contin.stability_map, start, {"tau1": axis, "tau2": axis}), 3)
        yield f"Map, {side}×{side}", time, f"{grid.abscissa.size:,} points"
    for end in (2000, 20000):
        time, run = cost(partial(contin.simulate, sirs(tau1=3.715).model, [4, 11, 1.5], end), 3)
        yield f"Oscillation simulated to t = {end:,}", time, f"{len(run.t):,} steps"
    for count in (800, 8000):
        ring = {f"x{i}": f"-x{i} - a*tanh(x{(i + 1) % count}(t - tau))" for i in range(count)}
        time, _ = cost(partial(contin.Model.from_equations, ring, {"a": 1.5, "tau": 1}), 3)
        yield f"Reading a ring of {count:,} text equations", time, ""
