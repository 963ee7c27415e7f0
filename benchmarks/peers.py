"""Other root finders, on the roots right of −1 at τ = (2.05, 3), and the plain way to follow a branch."""

import importlib.util
from functools import partial

import numpy as np
from scipy.interpolate import BarycentricInterpolator
from scipy.optimize import brentq

import contin
from benchmarks.timing import Rows, cost, sirs
from contin.arrays import Complexes, Floats
from contin.equilibria.equilibrium import linearise

_DEGREE, _STEPS = 20, 200  # with three states, the generator is 63×63


def _tdcpy(matrices: Floats, delays: Floats) -> Complexes:
    import tdcpy

    return np.asarray(tdcpy.roots(tdcpy.RDDE(A=np.stack(list(matrices), axis=2), hA=delays), r=-1.0)[0])


def _tdscontrol(matrices: Floats, delays: Floats) -> Complexes:
    import tdscontrol

    system = tdscontrol.tds([np.asfortranarray(matrix) for matrix in matrices], delays.tolist())
    return np.asarray(tdscontrol.roots(system, -1.0))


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


def rows() -> Rows:
    equilibrium = sirs(tau1=2.05, tau2=3)
    time, ours = cost(lambda: contin.characteristic_roots(equilibrium, min_real=-1).roots, 101)
    yield "contin", time, f"{len(ours)} roots"
    for name, solve in (("tdcpy", _tdcpy), ("tdscontrol", _tdscontrol)):
        if importlib.util.find_spec(name) is None:
            yield name, None, 'not installed: pip install ".[peers]"'
            continue
        time, theirs = cost(partial(solve, *linearise(equilibrium)), 21)
        theirs = theirs[theirs.real > -1]
        gaps = np.abs(ours[:, None] - theirs).min(axis=1)
        same = gaps < 1e-5
        yield name, time, f"{len(theirs)} roots; {same.sum()} of contin's, to {gaps[same].max():.0e}"
    time, value = cost(lambda: _dense_branch(equilibrium))
    yield f"Branch by one dense eigenvalue problem at each of {_STEPS} steps", time, f"Hopf at {value:.9f}"
