"""The period of a run, from its returns to a section."""

import numpy as np

from contin.arrays import Bools, Floats
from contin.errors import InputError
from contin.model.model import internals
from contin.simulation.pieces import Pieces
from contin.simulation.trajectory import Trajectory

LONGEST_PATTERN = 32  # cycles in one period: enough for five period doublings


class Cycles:
    """A run cut where state `lead` rises through the middle of its `limits` (least and greatest, by state).

    A period is a *pattern* of one or more cycles. `times` are the ends of the cycles.
    """

    def __init__(self, run: Pieces, limits: Floats, moving: Bools, lead: int) -> None:
        self.times = run.rises(lead, limits[:, lead].mean())
        self._run = run.with_samples(run.samples[:, moving] / (limits[1] - limits[0])[moving])

    def period(self, pattern: int) -> float:
        return float(self.times[-1] - self.times[-1 - pattern])

    def shapes(self, looks: int) -> Floats:
        """The moving states, as shares of their ranges, at `looks` times in each cycle that is whole."""
        length = np.diff(self.times[-LONGEST_PATTERN - 1 :]).mean()
        times = self.times[:, None] - length * np.arange(looks) / looks
        return self._run(times[times[:, -1] >= self._run.start])

    def mismatches(self, looks: int, repeats: int) -> Floats:
        """For patterns of 1, 2, ... cycles, the most that the last `repeats` differ, each from the next."""
        shapes = self.shapes(looks) if len(self.times) >= repeats else np.empty(0)
        patterns = range(1, min(LONGEST_PATTERN, len(shapes) // repeats) + 1)
        lasts = (shapes[-repeats * pattern :].reshape(repeats, -1) for pattern in patterns)
        return np.array([np.abs(np.diff(last, axis=0)).max() for last in lasts])


def last_period(run: Trajectory) -> float:
    """The shortest time after which the end of a run, settled or not, repeats about as well as after any."""
    # Mismatches below the first are an orbit's slow approach, not a doubled period. Above the second,
    # Newton's method would not find an orbit from the run.
    close, far = 2e-3, 0.3
    whole = run._solution
    late, ending = (whole.since(share * whole.end) for share in (1 / 3, 2 / 3))
    limits = np.array(ending.extremes())
    ranges, heights = limits[1] - limits[0], late.samples - limits.mean(axis=0)
    _, derivatives, parameters = internals(run.model)
    terms = derivatives.term_sizes(derivatives.at_rest(ending.samples[-1]), parameters)
    # A hundred times the default rtol of a state, and the rounding of its rate summed over the run.
    noise = 1e-7 * np.abs(late.samples).max(axis=0) + np.finfo(float).eps * np.nan_to_num(terms) * whole.end
    # A state that only decays, or only shows noise, says nothing of the period.
    moving = (ranges > noise) & (((heights[:-1] < 0) & (heights[1:] >= 0)).sum(axis=0) > 1)
    lead = int((ranges / np.where(moving, np.abs(whole.samples).max(axis=0), np.inf)).argmax())
    cycles = Cycles(whole, limits, moving, lead)
    mismatches = cycles.mismatches(looks=64, repeats=2) if moving.any() else np.empty(0)
    if not len(mismatches):
        raise InputError(
            "The run does not end in an oscillation of two periods or more. Simulate for longer, or at "
            "parameters where the equilibrium is unstable."
        )
    if mismatches.min() > far:
        raise InputError(
            "The end of the run does not repeat itself: it may be chaotic, quasi-periodic or still settling. "
            "Simulate for longer, or start from a Hopf point."
        )
    return cycles.period(1 + int(np.argmax(mismatches <= max(close, 2 * mismatches.min()))))
