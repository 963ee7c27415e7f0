"""sirs_saturated_recovery at τ = (2.05, 3.1), sampled at 2,000 times, both sides already compiled."""

import contextlib
import tempfile
import warnings
from functools import partial

import numpy as np
from jitcdde import jitcdde, t, y

import contin
from benchmarks.timing import Rows, cost
from contin.arrays import Floats

_HISTORY, _TOLERANCES = [4.0, 11.0, 1.5], (1e-7, 1e-8, 1e-9, 1e-10, 1e-11, 1e-12)


def _bare_integrator() -> jitcdde:
    infection, loss, treatment = (
        0.05 * y(0, t - 2.05) * y(1, t - 2.05),
        0.5 * y(2, t - 3.1),
        0.8 * y(1) / (1 + y(1)),
    )
    rates = [
        1.5 - 0.02 * y(0) - infection + loss,
        infection - 0.12 * y(1) - treatment,
        treatment - 0.02 * y(2) - loss,
    ]
    integrator = jitcdde(rates, max_delay=3.1, verbose=False)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):  # away from any pyproject.toml
        integrator.compile_C(simplify=False)
    return integrator


def _bare(integrator: jitcdde, times: Floats, tolerance: float) -> Floats:
    integrator.purge_past()
    integrator.constant_past(_HISTORY)
    integrator.set_integration_parameters(rtol=tolerance, atol=tolerance, first_step=1e-4, min_step=1e-14)
    integrator.adjust_diff(1e-8)
    with warnings.catch_warnings(action="ignore"):  # jitcdde remarks on each sample inside its last step
        return np.array([integrator.integrate(time) for time in times])


def rows() -> Rows:
    model = contin.load_model("sirs_saturated_recovery").with_parameters(tau1=2.05, tau2=3.1)
    integrator = _bare_integrator()
    for duration in (200, 2000):
        times = np.linspace(0, duration, 2001)[1:]
        exact = _bare(integrator, times, 1e-14)
        time, ours = cost(partial(lambda end, at: contin.simulate(model, _HISTORY, end)(at), duration, times))
        error = np.abs(ours - exact).max()
        yield f"`simulate` to t = {duration}", time, f"error {error:.1e}"
        # The two tolerances whose errors bracket ours give the time at equal error.
        runs = [cost(partial(_bare, integrator, times, tolerance), 3) for tolerance in _TOLERANCES]
        errors, costs = np.log(sorted((np.abs(states - exact).max(), spent) for spent, states in runs)).T
        bare = float(np.exp(np.interp(np.log(error), errors, costs)))
        yield "jitcdde alone, at the same error", bare, f"`simulate` takes {time / bare:.2f} times this"
