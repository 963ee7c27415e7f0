"""The first Hopf point in τ2 at 400 Latin hypercube samples, the workers' start-up included."""

from functools import partial

import contin
from benchmarks.timing import Rows, cost, sirs


def rows() -> Rows:
    ranges = {"beta": (0.04, 0.06), "eta": (0.4, 0.6), "c": (0.6, 1.0)}
    scan = partial(
        contin.scan, sirs(tau1=2.05).model, contin.FirstHopf("tau2", (0, 8)), ranges=ranges, samples=400
    )
    one, two = (cost(partial(scan, workers=workers), 1, warm=False)[0] for workers in (1, 2))
    yield "One core", one, ""
    yield "Two cores", two, f"{one / two:.2f} times as fast"
