"""A periodic solution of a forced model, by Newton's method from stretches of a simulated run."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from contin.arrays import Bools, Floats
from contin.continuation.problem import Node
from contin.equilibria.natural import natural_sizes
from contin.errors import ConvergenceError, InputError, collected_warnings
from contin.model.model import Model, internals
from contin.model.variants import at_time, with_spare_parameter
from contin.orbits.branch.units import amplitudes_and_levels
from contin.orbits.collocation.adaptation import (
    FEWEST_INTERVALS,
    MOST_INTERVALS,
    adapted,
    are_spiky,
    pieces_for_error,
    refined,
    solved_on,
)
from contin.orbits.collocation.conditions import FORCED
from contin.orbits.collocation.cycle import Cycle, Family
from contin.orbits.collocation.forced_totals import find_laws, totals_of_run
from contin.orbits.collocation.mesh import Mesh
from contin.orbits.collocation.residual import states_of
from contin.orbits.orbit import Orbit, orbit_of_model
from contin.progress import advance
from contin.simulation.history import read_history
from contin.simulation.period import LONGEST_PATTERN
from contin.simulation.run import simulate
from contin.simulation.trajectory import SimulationError, Trajectory, longest_delay

# The states (N, n) at phases (N,) of the solution that is sought, from 0 to 1.
Shape = Callable[[Floats], Floats]

# The lengths of the runs that are tried, in periods of the solution. From the second number on, a solution
# that two runs in a row lead to is taken, however far they are from it.
_LENGTHS, _PATIENT = (2, 8, 32, 128, 512), 32
# Only totals need more digits than a guess does.
_RTOL, _RTOL_OF_TOTALS = 1e-6, 1e-10
# As parts of a state's size: a guess is fitted to the first, a solution within the second of it is its own,
# and shapes within the third are the same.
_FIT, _NEAR, _SAME = 1e-4, 0.05, 1e-3
_FIT_ROUNDS = 5
# A state below this part of its guess is zero. One that is constant is measured by the second part of itself.
_VANISHED, _LEAST_SWING = 1e-7, 0.1
# A season in which terms may be off by chance is unlikely to be at this phase.
SOME_PHASE = 0.1309
_LOOKS = (np.arange(32) + 0.381966) / 32
_INTERVALS_FOR_LAWS = 48


def forced_orbit(model: Model, history: Any, repeats: int | None, tolerance: float) -> Orbit:
    """`repeats` is the least number of periods in which the solution is to repeat."""
    return orbit_of_model(
        model, *refined(_OrbitSearch(model, tolerance).from_history(history, repeats), tolerance)
    )


class _OrbitSearch:
    def __init__(self, model: Model, tolerance: float) -> None:
        varied = with_spare_parameter(model)  # the corrector is made for curves, and holds it
        self._model, self._tolerance = model, tolerance
        _, derivatives, parameters = internals(model)
        self._period, self._stopped = (
            derivatives.period(parameters),
            at_time(model, SOME_PHASE * derivatives.period(parameters)),
        )
        size = len(model.states)
        self._family = Family(
            varied,
            tuple(varied.parameters)[-1:],
            np.ones(1),
            np.empty((0, size)),
            np.empty(0),
            np.ones(size),
            np.ones(size),
            FORCED,
        )

    def from_history(self, history: Any, repeats: int | None) -> Node[Cycle]:
        is_given, lead = repeats is not None, math.ceil(longest_delay(self._model) / self._period)
        self._hold_totals(history, lead + 1)
        if isinstance(history, Orbit | Trajectory):
            period = _period_of(history.model) or self._period
            repeats = repeats or _repeats_of(history, period)
            for shape in _shapes(history, period, repeats):
                if found := self._alike(shape, repeats, is_given):
                    return found
            return self._from_runs(history, repeats, is_given, lead)
        # A solution that repels strongly is found only from the history itself.
        shape = self._past(history, repeats := repeats or 1)
        if (found := self._alike(shape, repeats, is_given)) is not None:
            guess, solution = shape(_LOOKS), _shape_of(found.data, repeats)(_LOOKS)
            if (np.abs((guess - solution).mean(axis=0)) <= _NEAR * np.abs(solution).max(axis=0)).all():
                return found
        try:
            return self._from_runs(history, repeats, is_given, lead)
        except ConvergenceError:
            if found is None:
                raise
            return found

    def _past(self, history: Any, repeats: int) -> Shape:
        """The history over the last periods, or its end if it does not reach so far back."""
        length = repeats * self._period
        with collected_warnings():
            try:
                past = read_history(self._model, history, length, _FIT).pieces
            except InputError:
                past = read_history(self._model, history, 0.0, _FIT).pieces
        return lambda phases: past(length * (phases - 1))

    def _alike(self, shape: Shape, repeats: int, is_given: bool) -> Node[Cycle] | None:
        """The solution that the shape leads to, if it has the same states present."""
        node = self._solved(shape, repeats)
        node = node and self._reduced(node, is_given)
        return None if node is None or _is_astray(node.data, shape) or _lost(node.data, shape).any() else node

    def _from_runs(self, history: Any, repeats: int, is_given: bool, lead: int) -> Node[Cycle]:
        kept: Node[Cycle] | None = None
        for length in _LENGTHS:
            advance(f"simulating {lead + length * repeats} periods")
            run = self._run(history, lead + length * repeats, _RTOL)
            for number, shape in enumerate(_shapes(run, self._period, repeats)):
                node = self._solved(shape, repeats)
                if (
                    node is None
                    or (node := self._reduced(node, is_given)) is None
                    or _is_astray(node.data, shape)
                ):
                    continue
                lost = _lost(node.data, shape)
                is_leaving = (
                    node.data.floquet.unstable_count
                    or not _declining(run, repeats * self._period)[lost].all()
                )
                if lost.any() and is_leaving:
                    continue
                found = _shape_of(node.data, repeats)
                is_near = (
                    number == 0 and _distance(found, shape, ~lost) < _NEAR and (length > 2 or not lost.any())
                )
                is_again = kept is not None and _distance(found, _shape_of(kept.data, repeats)) < _SAME
                if is_near or (is_again and length >= _PATIENT):
                    return node
                kept = node
                break
            if run.t[-1] < (lead + length * repeats - 0.5) * self._period:
                break
        if kept is not None:
            return kept
        seen = _repeats_of(run, self._period, otherwise=0)
        hint = "Give a history nearer to one, or follow one here from other parameters with continue_orbits."
        if seen not in (0, repeats):
            hint = f"The run from it repeats after {seen}: try periods={seen}."
        wanted = "in each period" if repeats == 1 else f"first after {repeats} periods"
        raise ConvergenceError(f"No solution that repeats {wanted} was found from this history. {hint}")

    def _run(self, history: Any, periods: int, rtol: float) -> Trajectory:
        try:
            return simulate(self._model, history, periods * self._period, rtol=rtol)
        except SimulationError as error:
            if error.time < min(periods, 1 + longest_delay(self._model) / self._period) * self._period:
                raise
            return error.partial

    def _hold_totals(self, history: Any, periods: int) -> None:
        system, _, parameters = internals(self._model)
        with collected_warnings():  # any run repeats them
            past = read_history(self._model, history, longest_delay(self._model), _FIT).pieces
        sizes = np.abs(past.samples).max(axis=0)
        natural = natural_sizes(*internals(self._stopped)[1:])
        mesh = self._family.laid(Mesh.uniform(_INTERVALS_FOR_LAWS), 1)
        # At its own size, a state that has died out could pass for conserved.
        laws = find_laws(system, parameters, mesh, np.maximum(sizes, natural))
        totals = (
            totals_of_run(self._run(history, periods, _RTOL_OF_TOTALS), laws) if len(laws) else np.empty(0)
        )
        self._family, self._natural = replace(self._family, conserved=laws, totals=totals), natural

    def _solved(self, shape: Shape, repeats: int) -> Node[Cycle] | None:
        """First roughly, and then in the solution's own units. Logarithms cannot reach a state's absence."""
        for may_take_logarithms in (True, False):
            guess = self._fitted(shape, repeats, may_take_logarithms)
            if rough := solved_on(_held(guess), guess.mesh, guess.logarithmic, hold_value=True):
                return self._polished(rough.data, guess, repeats)
            if not guess.logarithmic.any():
                break
        return None

    def _polished(self, rough: Cycle, guess: Cycle, repeats: int) -> Node[Cycle] | None:
        heights = np.abs(rough.states).max(axis=0)
        is_present = rough.logarithmic | (
            heights > _VANISHED * np.maximum(np.abs(guess.states).max(axis=0), guess.sizes)
        )
        cycle = self._fitted(lambda phases: _shape_of(rough, repeats)(phases) * is_present, repeats, True)
        try:
            node = solved_on(_held(cycle), cycle.mesh, cycle.logarithmic, hold_value=True)
            node = node and adapted(node, self._tolerance, hold_value=True)
        except ConvergenceError:
            return None
        is_sound = node and node.data.errors.max() < _FIT and (np.abs(node.data.drifts) < _FIT).all()
        return node if is_sound else None

    def _fitted(self, shape: Shape, repeats: int, may_take_logarithms: bool) -> Cycle:
        mesh = self._family.laid(Mesh.uniform(2 * FEWEST_INTERVALS * repeats), repeats)
        for _ in range(_FIT_ROUNDS):
            states = mesh.sampled(shape)
            logarithmic = are_spiky(mesh, states) & may_take_logarithms
            profile = np.log(states, out=states.copy(), where=logarithmic)
            # The loop is closed, as seen from just after the pulse.
            ends = shape(np.array([0.0, 1.0]))
            ends = np.log(ends, out=ends, where=logarithmic & (ends > 0).all(axis=0))
            profile -= np.outer(mesh.nodes, ends[1] - ends[0])
            cycle = self._measured(states, mesh).cycle(mesh, logarithmic, profile, repeats * self._period)
            errors = (mesh.errors(profile) / cycle.error_units).max(axis=1)
            pieces = np.maximum(pieces_for_error(errors, _FIT), 1.0)
            if errors.max() < _FIT or pieces.sum() > MOST_INTERVALS:
                break
            mesh = mesh.redistributed(pieces)
        return cycle

    def _measured(self, states: Floats, mesh: Mesh) -> Family:
        level, is_absent = mesh.quadrature @ states, ~states.any(axis=0)
        swings = np.maximum(np.ptp(states, axis=0) / 2, _LEAST_SWING * np.abs(level))
        amplitudes, levels = np.where(is_absent, self._natural, swings), np.zeros_like(swings)
        if not is_absent.all():
            own, levels = amplitudes_and_levels(self._stopped, level, swings, 2 * np.pi / self._period)
            amplitudes = np.where(is_absent, _LEAST_SWING * self._natural, own)
        return replace(self._family, amplitudes=amplitudes, levels=levels)

    def _reduced(self, node: Node[Cycle], is_given: bool) -> Node[Cycle] | None:
        """The solution over its least period. None if that is shorter than the one that was asked for."""
        repeats, shape = node.data.repeats, _shape_of(node.data, node.data.repeats)
        for fewer in (count for count in range(1, repeats) if repeats % count == 0):
            if _distance(_shifted(shape, fewer / repeats), shape) < _FIT / 10:
                return None if is_given else self._solved(_shape_of(node.data, fewer), fewer)
        return node


def _held(cycle: Cycle) -> Node[Cycle]:
    return cycle.node(cycle.family.unknowns(0 * cycle.profile, values=[1.0]))


def _period_of(model: Model) -> float | None:
    system, derivatives, parameters = internals(model)
    return None if system.declared.period is None else derivatives.period(parameters)


def _shape_of(cycle: Cycle, repeats: int) -> Shape:
    """Over so many periods of the forcing."""
    share = repeats / cycle.repeats
    return lambda phases: states_of(cycle.mesh.at(share * phases, cycle.profile), cycle.logarithmic)


def _shifted(shape: Shape, by: float) -> Shape:
    return lambda phases: shape(phases + by)


def _stretches(run: Trajectory, period: float) -> Floats:
    """The run's whole periods, each at a few phases: shape (periods, looks, states)."""
    return run(period * (np.arange(math.floor(run.t[-1] / period + 1e-9))[:, None] + _LOOKS))


def _repeats_of(history: Orbit | Trajectory, period: float, otherwise: int = 1) -> int:
    """The fewest periods after which its end repeats."""
    if isinstance(history, Orbit):
        return max(1, round(history.period / period))
    seen = _stretches(history, period)[-2 * LONGEST_PATTERN :]
    for count in range(1, len(seen) // 2 + 1):
        sizes = np.abs(seen).max(axis=(0, 1))
        if (np.abs(seen[-count:] - seen[-2 * count : -count]) <= 10 * _SAME * sizes).all():
            return count
    return otherwise


def _shapes(history: Orbit | Trajectory, period: float, repeats: int) -> Iterator[Shape]:
    """A run's last stretch; the one that comes nearest to repeating; and the mean of many, which is near a
    solution that the run circles."""
    if isinstance(history, Orbit):
        yield lambda phases: history(repeats * period * phases)
        return
    seen, run = _stretches(history, period), history
    if len(seen) < repeats:
        return

    def from_period(starts: Any) -> Shape:
        def shape(phases: Floats) -> Floats:
            states = run._at(np.minimum(period * np.add.outer(starts, repeats * phases), run.t[-1]))
            positive = np.asarray((states > 0).all(axis=(0, 1)))
            logarithms = np.log(states, out=states, where=positive)
            return states_of(logarithms.mean(axis=0), positive)

        return shape

    last = len(seen) - repeats
    yield from_period([last])
    if last >= 4 * repeats:
        gaps = np.abs(seen[repeats:] - seen[:-repeats]) / (
            np.abs(seen[repeats:]) + np.abs(seen[:-repeats]) + 1e-300
        )
        yield from_period([int(gaps.mean(axis=(1, 2)).argmin())])
        yield from_period(np.arange(last, last // 2, -repeats)[:24])


def _distance(first: Shape, second: Shape, which: Bools | slice = slice(None)) -> float:
    """As a part of each state's size."""
    phases = (np.arange(199) + 0.381966) / 199
    one, other = first(phases)[:, which], second(phases)[:, which]
    return float((np.abs(one - other) / (np.abs([one, other]).max(axis=(0, 1)) + 1e-300)).max(initial=0.0))


def _lost(cycle: Cycle, shape: Shape) -> Bools:
    """The states that the guess has and the solution lacks."""
    return np.asarray(shape(_LOOKS).any(axis=0) & cycle.absent)


def _is_astray(cycle: Cycle, shape: Shape) -> bool:
    """Whether a state that the guess has positive is negative throughout."""
    return bool(((shape(_LOOKS) > 0).all(axis=0) & (cycle.states.max(axis=0) < -1e-13 * cycle.sizes)).any())


def _declining(run: Trajectory, period: float) -> Bools:
    heights = np.abs(_stretches(run, min(period, run.t[-1]))).max(axis=1)
    return np.asarray(
        (heights[-1] < heights[(len(heights) - 1) // 2]) | (heights[-1] < 1e-30 * heights.max(axis=0))
    )
