"""What a run with diffusion ends in: a constant state, a stationary pattern, or an oscillation."""

from contextlib import suppress
from typing import Literal, NamedTuple

import numpy as np

from contin.arrays import Floats
from contin.diffusion.grid.profile import Profile, strongest_mode
from contin.diffusion.grid.trajectory import SpatialTrajectory
from contin.equilibria.solve import find_equilibrium
from contin.errors import ContinError, collected_warnings
from contin.stability.spectrum import characteristic_roots

Kind = Literal["none", "stationary", "uniform oscillation", "oscillating"]

# As shares of each state's greatest size in the run: how near to a stable steady state it has arrived, and
# below what it is taken as flat, which is ten times the error of a simulation.
_ARRIVED, _FLAT = 1e-3, 1e-5
# A swing is sustained if it changes by less than this share from the third quarter of the run to the last,
# in which it must turn so many times.
_SUSTAINED, _TURNS = 0.005, 6


class Outcome(NamedTuple):
    """`kind` names the pattern; None if the run has not settled. `sentence` completes "The run ..."."""

    kind: Kind | None
    mode: int | None
    sentence: str


def outcome_of(run: SpatialTrajectory) -> Outcome:
    end, count = run.t[-1], 4 * int((run.t > 0.75 * run.t[-1]).sum())
    earlier, last = (run(end * np.linspace(start, start + 0.25, count)) for start in (0.5, 0.75))
    sizes = np.abs(run.states).max(axis=(0, 1))
    earlier, last = (each / np.where(sizes > 0, sizes, np.inf) for each in (earlier, last))
    swings = [float(np.ptp(each, axis=0).max()) for each in (earlier, last)]
    if np.ptp(last[-count // 4 :], axis=0).max() < 10 * _ARRIVED and (found := _at_rest(run, sizes)):
        return found
    series = last.reshape(count, -1)[:, np.ptp(last, axis=0).argmax()]
    turns = np.count_nonzero(np.diff(series > series.mean()))
    if swings[1] > _ARRIVED and abs(swings[0] / swings[1] - 1) < _SUSTAINED and turns >= _TURNS:
        before, spread = (float(np.ptp(each, axis=1).max()) for each in (earlier, last))
        if spread < _FLAT and spread < max(before, _FLAT / 100):
            return Outcome("uniform oscillation", 0, "ends in an oscillation that is the same everywhere")
        if spread > _ARRIVED and abs(before / spread - 1) < _SUSTAINED:
            widest = last[np.ptp(last, axis=1).max(axis=1).argmax()]
            mode = strongest_mode(widest) if run._grid.boundary == "neumann" else None
            shape = f", mainly in mode {mode}" * bool(mode)
            return Outcome("oscillating", mode, f"ends in an oscillation that varies in space{shape}")
    return Outcome(None, None, f"has not settled by t = {end:g}. Raise the duration")


def _at_rest(run: SpatialTrajectory, sizes: Floats) -> Outcome | None:
    """Slow drift looks like rest, so a stable steady state must be found where the run is."""
    with collected_warnings() as doubts, suppress(ContinError):
        steady = find_equilibrium(run.model, run)
        values = steady(run.x) if isinstance(steady, Profile) else steady.state
        if not (np.abs(values - run(run.t[-1])) <= _ARRIVED * sizes).all():
            return None
        if not characteristic_roots(steady, 0.0).stable or doubts:
            return Outcome(None, None, "is near a steady state that is not shown to be stable")
        if not isinstance(steady, Profile) or not steady._unknowns.any():
            return Outcome("none", 0, "settles at a stable state that is constant in space")
        shape = f", mainly of mode {steady.mode}" * bool(steady.mode)
        return Outcome("stationary", steady.mode, f"settles at a stable stationary pattern{shape}")
    return None
