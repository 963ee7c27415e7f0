"""The response to a kick with Caputo derivatives: a term exp(λt) for each root, on an algebraic tail."""

from typing import NamedTuple

import numpy as np

from contin.arrays import Floats
from contin.equilibria.equilibrium import Equilibrium
from contin.model.model import internals
from contin.simulation.caputo.run import caputo_reads
from contin.simulation.caputo.stepper import CaputoStepper
from contin.simulation.modes import leading_exponent
from contin.simulation.stepper.integrator import StepFailure

# Two runs, as (relative size of the perturbation, tolerance). Their gap measures the error.
_RUNS = ((1e-7, 2e-6), (3e-7, 1e-5))
# The first record in delays and in the fastest time scale, the factor to the next, and the last.
_FIRST_DELAYS, _FIRST_E_FOLDS, _LONGER, _HORIZON = 4, 8, 1.6, 1e15
# Steps: in all, about a second's worth; before a decaying mode is believed; and in a record that has a mode.
_MOST_STEPS, _PATIENCE, _FEWEST = 6000, 800, 20
# A change by the first factor ends a run. After decay by the second, or at last the third, nothing will grow.
_RANGE, _GONE, _FADED = 1e60, 1e-5, 1e-3
_SAFETY = 3.0  # the gap between two estimates may be smaller than the error of either


class Measured(NamedTuple):
    exponent: complex  # NaN if no mode was singled out
    error: complex  # by parts
    duration: float
    has_faded: bool


def measured_response(
    equilibrium: Equilibrium,
    sizes: Floats,
    kicks: list[Floats],
    rate: float,
    wanted: float,
    random: np.random.Generator,
) -> Measured:
    """`rate` bounds λ^α. `wanted` is the relative error at which to stop."""
    reads = caputo_reads(equilibrium.model)
    scale = float((rate ** (-1 / reads.orders)).min())
    end = max(_FIRST_DELAYS * float(reads.longest), _FIRST_E_FOLDS * scale)
    horizon, has_tail = _HORIZON * end, bool((reads.orders < 1).any())
    first, second = (
        _kicked(equilibrium, sizes, kick, *run, horizon) for kick, run in zip(kicks, _RUNS, strict=True)
    )

    def exponent(run: CaputoStepper) -> complex:
        before = run.steps
        try:
            run.run(end, end / 8, 2 * _MOST_STEPS, lambda: bool(run.peaks.max() < _RANGE))
        except StepFailure:
            return complex(np.nan)
        if run.steps - before < _FEWEST:
            return complex(np.nan)
        return leading_exponent(run, run.time / 2, run.time, scale, random, has_tail)

    best, previous = Measured(complex(np.nan, np.nan), complex(np.inf, np.inf), 0.0, False), complex(np.nan)
    while end < horizon and first.steps < _MOST_STEPS and first.peaks.max() < _RANGE and _left(first) > _GONE:
        root = exponent(first)
        if abs(root - previous) < 0.01 * abs(root):
            gaps = root - np.array([previous, exponent(second)])
            error = _SAFETY * complex(np.abs(gaps.real).max(), np.abs(gaps.imag).max())
            # A slower mode that outlasts the last one takes its place.
            if np.isfinite(error) and not (
                abs(error) > abs(best.error) and abs(root - best.exponent) < 0.01 * abs(root)
            ):
                best = Measured(root, error, first.time, False)
        is_precise = abs(best.error) < wanted * abs(root) and abs(root.real) > _SAFETY * best.error.real
        if is_precise and best.exponent == root and (root.real > 0 or first.steps > _PATIENCE):
            break
        previous, end = root, _LONGER * end
    if best.exponent.real < 0 and first.peaks.max() > _RANGE:  # it was overtaken, by what is not known
        best = best._replace(error=complex(np.inf, np.inf))
    return best._replace(duration=first.time, has_faded=has_tail and _left(first) < _FADED)


def _left(run: CaputoStepper) -> float:
    """What is left of the kick, at uneven times in the second half of the run."""
    return float(np.abs(run(run.time * (1 - 0.5 * (0.618 * np.arange(50) % 1)))).max())


def _kicked(
    equilibrium: Equilibrium, sizes: Floats, kick: Floats, size: float, tolerance: float, horizon: float
) -> CaputoStepper:
    """For the departure from equilibrium. However far that grows, the equations see it scaled to `size`."""
    (_, derivatives, parameters), state = internals(equilibrium.model), equilibrium.state
    reads, at_rest = caputo_reads(equilibrium.model), derivatives.rhs(derivatives.at_rest(state), parameters)
    made: list[CaputoStepper] = []

    def rates(departures: Floats, times: Floats) -> Floats:
        units = sizes * (size / (made[0].peaks.max() if made else 1.0))
        return np.asarray((derivatives.rhs(state + units * departures, parameters) - at_rest) / units)

    def past(times: Floats) -> Floats:
        return np.zeros((len(times), len(state)))

    delays = np.maximum(reads.lags, 0.0)
    made.append(
        CaputoStepper(
            rates, reads.orders, delays, past, kick, np.ones(len(state)), tolerance, horizon, is_coarse=True
        )
    )
    return made[0]
