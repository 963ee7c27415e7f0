"""Simulation with diffusion: implicit steps in time, on finer grids until two of them agree."""

import logging
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from contin import limits
from contin.arrays import Floats
from contin.diffusion.grid.domain import Domain, relative
from contin.diffusion.grid.equations import GridEquations
from contin.diffusion.grid.given import Given
from contin.diffusion.grid.grids import CellGrid, LobattoGrid
from contin.diffusion.grid.trajectory import SpatialTrajectory
from contin.errors import warn
from contin.model.model import Model, internals
from contin.simulation.breaks import propagated, switching_times
from contin.simulation.implicit.radau import Radau
from contin.simulation.pieces import SHARE_AT_ZERO, Pieces
from contin.simulation.scales import filled_sizes
from contin.simulation.stepper.steps import DEPTH, OVERFLOW
from contin.simulation.trajectory import SimulationError, longest_delay

_log = logging.getLogger(__name__)

_NODES, _CELLS = (16, 24, 36, 54, 80, 120, 180), (200, 400, 800, 1600)
_MOST_DENSE = 550  # unknowns, whose matrices take some tens of milliseconds to factor
# Differences between grids: the aim, in multiples of rtol; one that cells settle for, as they gain only a
# factor of four each time; and one that would show in a figure, and is warned of.
_AIM, _CELLS_AIM, _VISIBLE = 1000, 3e-4, 1e-2
# A run is given up once its last coefficients exceed the aim by this factor. They overstate the error.
_HOPELESS = 100
# A history that breaks the boundary condition has layers of any thinness, until this share of the run.
_SETTLING = 0.01
# A state is absent where it is below this share of its greatest, and local if that is so on this share.
_ABSENT, _LOCAL = 1e-7, 0.05
_SAMPLES_TO_NODE, _HISTORY_PIECES, _LOOKS_AT_HISTORY = 8, 128, 16
_FIRST_STEP, _TRIES_PER_CHUNK, _MOST_STEPS, _TIMES_COMPARED = 1e-7, 40, 200_000, 400
_BLOWN_UP = 1e4  # as without diffusion
_SAME_TIME = 1e-3  # two grids that fail within this share of the time fail for the equations' sake
_UNIFORM = "The history is constant in space, so the solution stays so. To see patterns, disturb it."


class GridAttempt(NamedTuple):
    run: SpatialTrajectory
    failure: str = ""
    is_coarse: bool = False  # given up, since the grid is plainly too coarse


@dataclass(frozen=True)
class Simulation:
    model: Model
    history: Given
    initial: Given | None
    duration: float
    rtol: float
    atol: Floats | None
    max_step: float

    def run(self) -> SpatialTrajectory:
        boundary, size = str(internals(self.model)[0].declared.boundary), len(self.model.states)
        smooth = [LobattoGrid(n, boundary) for n in _NODES if n * size <= _MOST_DENSE]
        best, doubt = None, ""
        if boundary == "neumann" and not any(each.in_space for each in (self.history, self.initial) if each):
            best = self._attempt(CellGrid(1, boundary), 0.0)  # on a grid, rounding would seed patterns
            best = best._replace(run=replace(best.run, notes=(_UNIFORM,)))
        elif len(smooth) > 1 and self._suits(smooth[-1]):
            best, doubt = self._refined(smooth, _AIM * self.rtol)
        # Chaos, or rounding that grows, parts any two runs. Cells help only where the grid is at fault.
        if best is None or best.is_coarse or (doubt and self._is_local(best.run(best.run.t[::10]))):
            best, doubt = self._on_cells(boundary, best, doubt)
        run = replace(best.run, notes=best.run.notes + (doubt,) * bool(doubt))
        if best.failure:
            reason = f"{best.failure} {doubt}".strip()
            raise SimulationError(reason, replace(run, notes=(f"Stopped: {reason}",)))
        if doubt:
            warn(doubt)
        return run

    def _on_cells(self, boundary: str, best: GridAttempt | None, doubt: str) -> tuple[GridAttempt, str]:
        """Or the `best` so far and its doubt, if that is better."""
        for order in (2, 4):
            cells = [CellGrid(count, boundary, order) for count in _CELLS]
            found = self._refined(cells, max(_CELLS_AIM, _AIM * self.rtol))
            if (
                best is None
                or found[0].run.error < best.run.error
                or (order == 2 and np.isnan(best.run.error))
            ):
                best, doubt = found
            if not best.run.error > _VISIBLE / 5:
                break
        assert best is not None
        return best, doubt

    def _suits(self, grid: LobattoGrid) -> bool:
        """Polynomials overshoot at a step. Where a state is absent they seed it with their error."""
        for given in filter(None, [self.history, self.initial]):
            values = given(np.zeros(1), grid.nodes)[0]
            tails, sizes = grid.tails(values.T, False), np.abs(values).max(axis=0)
            if self._is_local(values[None]) or relative(tails, sizes) > _CELLS_AIM:
                return False
        return True

    @staticmethod
    def _is_local(states: Floats) -> bool:
        """Of states (T, X, n)."""
        is_absent = np.abs(states) < _ABSENT * np.abs(states).max(axis=1, keepdims=True)
        return bool((is_absent.mean(axis=1) > _LOCAL).any())

    def _refined(self, grids: Iterable[LobattoGrid | CellGrid], aim: float) -> tuple[GridAttempt, str]:
        """The last attempt, and a doubt if it is not confirmed."""
        last, gaps = None, np.empty(0)
        times: Floats = np.linspace(_SETTLING, 1, _TIMES_COMPARED) * self.duration
        for grid in grids:
            _log.info("Simulating on %d nodes", grid.count)
            before, last = last, self._attempt(grid, aim)
            gaps = np.empty(0)
            if before is None or last.is_coarse or before.is_coarse:
                continue
            if last.failure or before.failure:
                if math.isclose(last.run.t[-1], before.run.t[-1], rel_tol=_SAME_TIME):
                    return last, ""
                continue
            fine, coarse = last.run(times, before.run.x), before.run(times)
            sizes = np.abs(fine).max(axis=(0, 1))
            gaps = np.array([relative(change, sizes) for change in fine - coarse])
            last = last._replace(run=replace(last.run, error=float(gaps.max())))
            if gaps.max() <= aim or (gaps.max() > before.run.error / 2 and self._is_resolved(last.run)):
                break
        assert last is not None
        if not len(gaps):
            return last._replace(is_coarse=True), "No second grid confirms this."
        if gaps.max() <= max(_VISIBLE, aim):
            return last, ""
        is_resolved = self._is_resolved(last.run)
        cause = (
            "The solution is sensitive, as in chaos or where rounding breaks a symmetry"
            if is_resolved
            else "The solution is too steep for the finest, or is sensitive, as in chaos"
        )
        parting = times[np.argmax(gaps > _VISIBLE)]
        doubt = f"Two grids differ by more than {_VISIBLE:.0%} from t = {parting:.4g} on. {cause}."
        return last._replace(is_coarse=not is_resolved), f"{doubt} Trust no detail after that time."

    def _is_resolved(self, run: SpatialTrajectory) -> bool:
        if not isinstance(run._grid, LobattoGrid):
            return False
        unknowns = run._at(run.t[run.t >= _SETTLING * self.duration])
        return Domain(self.model, run._grid).roughness(unknowns) < _AIM * self.rtol

    def _attempt(self, grid: LobattoGrid | CellGrid, aim: float) -> GridAttempt:
        domain, (system, _, parameters) = Domain(self.model, grid), internals(self.model)
        equations, places, now = GridEquations(domain), grid.sampling(_SAMPLES_TO_NODE), np.zeros(1)
        before, window = domain.project(self.history(now, places))[0], longest_delay(self.model) or 1.0

        def past(times: Floats) -> Floats:
            if not self.history.in_time:
                return np.tile(before, (*times.shape, 1))
            return domain.project(self.history(times.ravel(), places)).reshape(*times.shape, -1)

        times = np.linspace(-window, 0, 1 + 2 * (_HISTORY_PIECES if self.history.in_time else 1))
        stored, state = Pieces(times[::2], past(times)), before.copy()
        if self.initial is not None:
            jumped = domain.by_state(domain.project(self.initial(now, places))[0])
            domain.by_state(state)[self.initial.indices] = jumped[self.initial.indices]
        rough = np.append(0.0, switching_times(system, parameters, self.duration))
        breaks = propagated(rough, equations.delays).tolist()
        if self.history.in_time:
            breaks += np.linspace(0, equations.delays.max(), _LOOKS_AT_HISTORY).tolist()
        given = domain.sizes(np.vstack([stored.samples, state])).max(axis=0)
        sizes = filled_sizes(system, parameters, given, self.duration)
        own = sizes * np.where(domain.sizes(state) > 0, DEPTH, self.rtol * SHARE_AT_ZERO)
        atol = (own if self.atol is None else self.atol).repeat(grid.count)
        options = {"step": _FIRST_STEP * self.duration, "rtol": self.rtol, "max_step": self.max_step}
        method = Radau(equations, past, 0.0, state, atol=atol, breaks=breaks, **options)
        most = min(_MOST_STEPS, limits.OUTPUT_VALUES // (6 * len(state)))
        failure, is_coarse, reached = "", False, sizes
        while method.time < self.duration and not (failure or is_coarse):
            goes_on = method.advance(self.duration, _TRIES_PER_CHUNK)
            reached = np.maximum(reached, domain.sizes(method.state))
            if not goes_on or method.steps > most or (reached > OVERFLOW * sizes).any():
                failure = self._diagnosis(domain.sizes(method.state), sizes, method.steps if goes_on else 0)
            elif isinstance(grid, LobattoGrid) and method.time > _SETTLING * self.duration:
                is_coarse = relative(domain.each(grid.tails, method.state), reached) > _HOPELESS * aim
        solution = method.solution()
        solution = replace(solution, knots=solution.knots.copy(), coefficients=solution.coefficients.copy())
        return GridAttempt(SpatialTrajectory(self.model, grid, stored, solution), failure, is_coarse)

    def _diagnosis(self, reached: Floats, sizes: Floats, steps: int) -> str:
        if (growth := reached / sizes).max() >= _BLOWN_UP:
            name, value = self.model.states[growth.argmax()], reached[growth.argmax()]
            return f"{name} blows up (it has reached {value:.3g}). Check the signs in its equation."
        if steps:
            return (
                f"{steps} steps were taken, which is all that can be stored. Shorten the run, or raise rtol."
            )
        return (
            "no step could be taken. Look for a division by zero, a root or logarithm of a negative number, "
            "or a switch that chatters."
        )
