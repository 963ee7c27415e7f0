"""A run of a model with Caputo derivatives, with an estimate of its error from a second run."""

from typing import cast

import numpy as np

from contin.arrays import Floats
from contin.errors import InputError, warn
from contin.model.caputo import CaputoReads
from contin.model.model import Model, internals
from contin.simulation.caputo.stepper import CaputoStepper
from contin.simulation.history import History
from contin.simulation.implicit.damping import damping_doubt
from contin.simulation.scales import filled_sizes
from contin.simulation.stepper.integrator import StepFailure
from contin.simulation.trajectory import SimulationError, Trajectory

# Each step inverts a dense matrix with three rows for each state, and takes about 0.2 ms.
_MOST_STATES, MOST_STEPS = 300, 500_000
# The tolerance of a step is this power of rtol: 1e-6 for its default, since the steps are taken in Python.
_POWER = 2 / 3
# The run for comparison has this many times the tolerance, and so several times the error.
_COARSER = 10.0
# An error above this many times the tolerance is worth one more run, and after that a warning.
_ACCEPTED, _TIGHTEST = 100.0, 1e-11


def caputo_reads(model: Model) -> CaputoReads:
    _, derivatives, parameters = internals(model)
    if derivatives.size > _MOST_STATES:
        raise InputError(f"With Caputo derivatives, up to {_MOST_STATES} states can be simulated.")
    return cast(CaputoReads, derivatives.reads(parameters))


def simulate_caputo(
    model: Model,
    past: History,
    initial: Floats,
    duration: float,
    rtol: float,
    atol: Floats | None,
    longest: float,
) -> Trajectory:
    (system, derivatives, parameters), reads = internals(model), caputo_reads(model)
    sizes = filled_sizes(
        system, parameters, np.maximum(np.abs(past.pieces.samples).max(axis=0), np.abs(initial)), duration
    )
    asked = rtol**_POWER

    def attempt(factor: float) -> CaputoStepper:
        stepper = CaputoStepper(
            lambda states, times: derivatives.rhs(states, parameters, times),
            reads.orders,
            np.maximum(reads.lags, 0.0),
            past.pieces,
            initial,
            sizes,
            factor * asked,
            duration,
            None if atol is None else factor * atol,
        )
        try:
            stepper.run(duration, longest * min(factor, 1.0) ** (1 / 3), MOST_STEPS)
        except StepFailure as failure:
            partial = Trajectory(model, past.pieces, stepper.pieces(), (*past.notes, f"Stopped: {failure}"))
            raise SimulationError(str(failure), partial) from None
        return stepper

    run = attempt(1.0)
    error = _gap(run, attempt(_COARSER))
    if error > _ACCEPTED * asked and asked > _TIGHTEST and _COARSER * run.steps < MOST_STEPS:
        coarse, run = run, attempt(1 / _COARSER**2)
        error = _gap(run, coarse)
    error = max(error, asked)  # runs that both take the longest steps show nothing
    notes = [f"The error is estimated at under {error:.1g} of each state's greatest size."]
    if error > _ACCEPTED * asked:
        warn(note := f"Two runs differ by {error:.1g} of a state's size. Lower rtol, or shorten the run.")
        notes = [note]
    # Both runs miss a disturbance that starts below their tolerance. The last step may have been cut short.
    pieces = run.pieces()
    step, last = 2 * float(np.diff(pieces.knots)[-4:].max()), run(duration - np.maximum(reads.lags, 0.0))
    if doubt := damping_doubt(system, parameters, last, duration, step):
        warn(doubt)
        notes, error = [doubt], np.nan
    return Trajectory(model, past.pieces, pieces, (*past.notes, *notes), error)


def _gap(fine: CaputoStepper, coarse: CaputoStepper) -> float:
    """The greatest, over the states, as a share of their sizes. Rounding blurs the instant of a jump."""
    kept = fine.pieces()
    is_resolved = np.diff(kept.knots) > 1e-9 * kept.knots[1:]
    times = (kept.knots[:-1] + 0.25 * np.diff(kept.knots))[is_resolved]
    sizes = np.abs(kept.samples).max(axis=0)
    return float((np.abs(kept(times) - coarse(times)) / np.where(sizes > 0, sizes, 1.0)).max())
