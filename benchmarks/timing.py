"""The clock, and the model that most sections use."""

import statistics
import time
from collections.abc import Callable, Iterator
from typing import TypeAlias, TypeVar

import numpy as np

import contin

Answer = TypeVar("Answer")
Rows: TypeAlias = Iterator[tuple[str, float | None, str]]


def seconds(work: Callable[[], Answer], repeats: int) -> tuple[float, Answer]:
    """The median wall time of `repeats` calls, and the last answer."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        answer = work()
        times.append(time.perf_counter() - start)
    return statistics.median(times), answer


def unit() -> float:
    """E in seconds: numpy.linalg.eigvals of a random 63×63 matrix."""
    matrix = np.random.default_rng(0).normal(size=(63, 63))
    return seconds(lambda: np.linalg.eigvals(matrix), 101)[0]


def cost(work: Callable[[], Answer], repeats: int = 5, warm: bool = True) -> tuple[float, Answer]:
    """The time in E. One call comes first to compile the model's derivatives; no result is ever kept."""
    if warm:
        work()
    elapsed, answer = seconds(work, repeats)
    return elapsed / unit(), answer


def sirs(**parameters: float) -> contin.Equilibrium:
    return contin.find_equilibrium(contin.load_model("sirs_saturated_recovery").with_parameters(**parameters))
