"""The first Hopf point in τ2 at 400 Latin hypercube samples, the workers' start-up included."""

import statistics
from functools import partial

import contin
from benchmarks.timing import Rows, seconds, sirs, unit

_ROUNDS = 3


def rows() -> Rows:
    ranges = {"beta": (0.04, 0.06), "eta": (0.4, 0.6), "c": (0.6, 1.0)}
    scan = partial(
        contin.scan, sirs(tau1=2.05).model, contin.FirstHopf("tau2", (0, 8)), ranges=ranges, samples=400
    )

    def timed(workers: int) -> float:
        return seconds(partial(scan, workers=workers), 1)[0]

    # Taken in turn and divided by one E, so that a drift in the machine's speed stays out of the ratio.
    rounds = [(timed(1), timed(2), unit()) for _ in range(_ROUNDS)]
    one, two, scale = map(statistics.median, zip(*rounds, strict=True))
    yield "One core", one / scale, ""
    yield "Two cores", two / scale, f"{one / two:.2f} times as fast"
