"""u_t = 0.05·u_xx + u·(1 − u(t − 1.8)) on [0, π] with no-flux ends, each size in a fresh process."""

import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import symengine as se
from scipy.special import lambertw

import contin
from benchmarks.timing import Rows, cost
from contin.model.notation import t, y

_DELAY, _LINE = 1.8, -0.2


def _equilibrium(cells: int) -> contin.Equilibrium:
    coupling, tau = 0.05 * (cells / np.pi) ** 2, se.Symbol("tau")
    rates = [
        coupling * (y(max(i - 1, 0)) - 2 * y(i) + y(min(i + 1, cells - 1))) + y(i) * (1 - y(i, t - tau))
        for i in range(cells)
    ]
    return contin.find_equilibrium(contin.Model(rates, parameters={"tau": _DELAY}), np.ones(cells))


def _spectrum(cells: int) -> tuple[float, str]:
    time, roots = cost(lambda: contin.characteristic_roots(_equilibrium(cells), _LINE).roots, 1, warm=False)
    decay = 0.05 * (2 * cells / np.pi * np.sin(np.arange(20) * np.pi / (2 * cells))) ** 2
    exact = lambertw(-_DELAY * np.exp(decay * _DELAY)) / _DELAY - decay
    error = np.abs(exact[exact.real > _LINE, None] - roots).min(axis=1).max()
    return time, f"{len(roots)} roots, {error:.0e} from Lambert W; peak {_peak_megabytes():.0f} MB"


def _peak_megabytes() -> float:
    if sys.platform == "linux":  # where getrusage would report the parent's peak
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def rows() -> Rows:
    for cells in (100, 1000):
        with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
            yield (
                f"Build {cells:,} cells and get the roots right of {_LINE}",
                *pool.submit(_spectrum, cells).result(),
            )
    start = _equilibrium(1000)
    time, branch = cost(lambda: contin.continue_equilibrium(start, "tau", (1, 1.6)), 1, warm=False)
    error = abs(branch.hopf_points[0].value - np.pi / 2)
    yield "Follow 1,000 cells in τ over [1, 1.6]", time, f"Hopf point {error:.0e} from π/2"
