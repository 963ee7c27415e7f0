"""Other root finders, on one spectrum, a map and branches; and the plain way to follow a branch."""

import importlib.util
from collections.abc import Callable, Mapping
from functools import partial
from typing import TypeAlias

import numpy as np
from scipy.interpolate import BarycentricInterpolator
from scipy.optimize import brentq

import contin
from benchmarks.crossings import Sweep, hutchinson, network
from benchmarks.timing import Rows, cost, sirs
from contin.arrays import Complexes, Floats, Ints
from contin.equilibria.equilibrium import linearise

_DEGREE, _STEPS = 20, 200  # with three states, the generator is 63×63
_SAMPLES = 4

Solver: TypeAlias = Callable[[Floats, Floats, float], Complexes]
Solvers: TypeAlias = Mapping[str, Solver]


def _tdcpy(matrices: Floats, delays: Floats, line: float) -> Complexes:
    import tdcpy

    return np.asarray(tdcpy.roots(tdcpy.RDDE(A=np.stack(list(matrices), axis=2), hA=delays), r=line)[0])


def _tdscontrol(matrices: Floats, delays: Floats, line: float) -> Complexes:
    import tdscontrol

    system = tdscontrol.tds([np.asfortranarray(matrix) for matrix in matrices], delays.tolist())
    return np.asarray(tdscontrol.roots(system, line))


def _dense_branch(equilibrium: contin.Equilibrium) -> float:
    """The Hopf point from one Chebyshev eigenvalue problem a step, with no count."""
    nodes = (np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE) - 1) / 2
    basis = BarycentricInterpolator(nodes, np.eye(_DEGREE + 1))
    slopes, matrices = np.kron(basis.derivative(nodes), np.eye(3)), linearise(equilibrium)[0]

    def abscissa(tau2: float) -> float:
        delays = np.array([0, *equilibrium.model.with_parameters(tau2=tau2).delays.values()])
        generator = slopes / delays.max()
        generator[:3] = np.einsum("kj,kab->ajb", basis(-delays / delays.max()), matrices).reshape(3, -1)
        return float(np.linalg.eigvals(generator).real.max())

    values = np.linspace(0, 8, _STEPS + 1)
    first = int(np.argmax([abscissa(value) > 0 for value in values]))
    return float(brentq(abscissa, values[first - 1], values[first]))


def _spectrum(solvers: Solvers) -> Rows:
    equilibrium = sirs(tau1=2.05, tau2=3)
    time, ours = cost(lambda: contin.characteristic_roots(equilibrium, min_real=-1).roots, 101)
    yield "Roots right of −1 at τ = (2.05, 3): contin", time, f"{len(ours)} roots"
    for name, solve in solvers.items():
        time, theirs = cost(partial(solve, *linearise(equilibrium), -1.0), 21)
        theirs = theirs[theirs.real > -1]
        gaps = np.abs(ours[:, None] - theirs).min(axis=1)
        same = gaps < 1e-5
        yield (
            f"The same: {name}",
            time,
            f"{len(theirs)} roots; {same.sum()} of contin's, to {gaps[same].max():.0e}",
        )


def _counts(solve: Solver, matrices: Floats, delays: Floats) -> list[int]:
    """The unstable roots for each row of delays. That is the least that they can be asked for."""
    return [int(np.count_nonzero(solve(matrices, row, 0.0).real > 0)) for row in delays]


def _sampled(work: str, solvers: Solvers, matrices: Floats, delays: Floats, counts: Ints, total: int) -> Rows:
    """The time for `total` counts, from these few."""
    for name, solve in solvers.items():
        time, theirs = cost(partial(_counts, solve, matrices, delays), 1, warm=False)
        if right := np.count_nonzero(theirs == counts):
            yield (
                f"{work}: {name}",
                time * total / len(counts),
                f"from {len(counts)} counts, {right} of them right",
            )
        else:
            yield f"{work}: {name}", None, f"finds {max(theirs)} of up to {max(counts)} unstable roots"


def _map(solvers: Solvers) -> Rows:
    equilibrium, axis = sirs(), np.linspace(0, 8, 40)[2::5]
    cells = [sirs(tau1=first, tau2=second) for first in axis for second in axis]
    counts = contin.stability_map(equilibrium, {"tau1": axis, "tau2": axis}).unstable_counts.ravel()
    delays = np.array([linearise(cell)[1] for cell in cells])
    yield from _sampled("Counts on the 40×40 map", solvers, linearise(equilibrium)[0], delays, counts, 1600)


def _branch(work: str, solvers: Solvers, sweep: Sweep, steps: int) -> Rows:
    """They do not follow roots, so they only count at even steps, and locate nothing."""
    matrices, delays = linearise(sweep.equilibrium)[0], sweep.end * (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    counts = np.count_nonzero(
        np.linalg.eigvals(matrices.sum(axis=0)).real > 0
    ) + 2 * sweep.exact.searchsorted(delays)
    delays = np.column_stack([0 * delays, delays])
    yield from _sampled(f"Counts at {steps} delays of {work}", solvers, matrices, delays, counts, steps)


def rows() -> Rows:
    solvers = {"tdcpy": _tdcpy, "tdscontrol": _tdscontrol}
    for name in [name for name in solvers if importlib.util.find_spec(name) is None]:
        del solvers[name]
        yield name, None, 'not installed: pip install ".[peers]"'
    yield from _spectrum(solvers)
    yield from _map(solvers)
    yield from _branch("Hutchinson's equation", solvers, hutchinson(), 320)  # two to each crossing
    yield from _branch("the network of 50", solvers, network(50), 100)
    time, value = cost(lambda: _dense_branch(sirs(tau1=2.05, tau2=3)))
    yield f"Branch by one dense eigenvalue problem at each of {_STEPS} steps", time, f"Hopf at {value:.9f}"
