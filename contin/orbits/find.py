"""One periodic solution, from a history."""

from contextlib import suppress
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from contin.continuation.problem import Node
from contin.errors import ConvergenceError, InputError, warn
from contin.model.kinds import checks_kinds
from contin.model.model import Model, internals, require_model
from contin.model.variants import with_spare_parameter
from contin.orbits.branch.follow import checked_limits
from contin.orbits.branch.starts import from_run, from_shape
from contin.orbits.collocation.adaptation import refined
from contin.orbits.collocation.cycle import Cycle
from contin.orbits.forced.search import forced_orbit
from contin.orbits.orbit import Orbit, orbit_of_model
from contin.simulation.history import read_history
from contin.simulation.period import LONGEST_PATTERN
from contin.simulation.run import simulate, start
from contin.simulation.trajectory import SimulationError, Trajectory, longest_delay

# The lengths of the runs from which an autonomous orbit is sought, in delays or the model's shortest times.
_LENGTHS = 20.0 * 4.0 ** np.arange(6)
_RTOL = 1e-7  # of those runs: what the search for their period takes for noise


@checks_kinds
def find_orbit(
    model: Model, history: Any = None, *, periods: int | None = None, tolerance: float = 1e-8
) -> Orbit:
    """A periodic solution, stable or not, with its Floquet multipliers.

    The model is simulated from the history only for as long as Newton's method needs to take over. In a model
    with a `period` a constant solution counts too, and a class that the history lacks stays absent.

    Parameters
    ----------
    history
        In any form that `simulate` takes. A run or an orbit is itself the first guess.
    periods
        With seasons or pulses: after how many of the model's periods the solution first repeats, such as 2
        for a biennial cycle. By default as many as a run or an orbit given as the history takes, and else 1.
    tolerance
        As in `continue_orbits`.
    """
    is_forced = internals(require_model(model))[0].declared.period is not None
    tolerance, _ = checked_limits(tolerance, None)
    if periods is not None and not is_forced:
        raise InputError("`periods` counts the periods of seasons or pulses, and this model has no `period`.")
    if periods is not None and not (isinstance(periods, Integral) and 1 <= periods <= LONGEST_PATTERN):
        raise InputError(f"periods must be a whole number from 1 to {LONGEST_PATTERN}, not {periods!r}.")
    if not (is_forced or internals(model)[0].is_autonomous):
        raise InputError("The equations hold t. To find a periodic solution, give the model its `period`.")
    with np.errstate(all="ignore"):
        if is_forced:
            orbit = forced_orbit(model, history, periods and int(periods), tolerance)
        else:
            orbit = orbit_of_model(model, *refined(_autonomous(model, history, tolerance), tolerance))
    for doubt in orbit._doubts():
        warn(doubt)
    return orbit


def _autonomous(model: Model, history: Any, tolerance: float) -> Node[Cycle]:
    varied = with_spare_parameter(model)  # the corrector is made for curves, and holds it
    spare = tuple(varied.parameters)[-1]
    past = read_history(model, history, longest_delay(model), _RTOL)
    with suppress(ConvergenceError, InputError):
        if isinstance(history, Orbit):
            return from_shape(varied, history, history.t, history.period, spare, 1.0, tolerance)
        if isinstance(history, Trajectory):
            return from_run(replace(history, model=varied), spare, 1.0, tolerance)
    unit = max(
        float(np.nan_to_num(longest_delay(model), nan=-past.pieces.start)),
        start(model, past, 1.0, _RTOL).time_scale(),
    )
    for length in _LENGTHS:
        try:
            run = simulate(model, history, length * unit, rtol=_RTOL)
            return from_run(replace(run, model=varied), spare, 1.0, tolerance)
        except SimulationError:
            raise
        except (ConvergenceError, InputError) as error:
            reason = str(error).partition(". ")[0]
    raise ConvergenceError(
        f"No periodic orbit was found from this history by t = {length * unit:.3g}. {reason}. An orbit that "
        "repels strongly is found by continue_orbits, from a Hopf point."
    )
