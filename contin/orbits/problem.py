"""Following a branch of orbits: when a step is too long, and where the branch ends."""

from dataclasses import replace

import numpy as np

from contin.arrays import Floats
from contin.continuation.corrector import at_value, crossings, within
from contin.continuation.problem import Node, Step, Stop
from contin.errors import ConvergenceError
from contin.orbits.adaptation import adapted
from contin.orbits.cycle import LOG_PERIOD, VALUE, Cycle
from contin.orbits.equations import OrbitEquations

# An orbit with a larger relative error, or a larger drift of a conserved total, is not reported.
WORST_ERROR = 1e-4
# A parameter that moves less than this per unit of length moves by rounding and discretisation alone.
STILL = 1e-8
# The most that a multiplier's `excess` may change in a step, unless the step is already very short.
_MULTIPLIER_STEP, _SHORT_STEP = 0.4, 5e-3
# The end of a shrinking oscillation is extrapolated from this scaled amplitude, with an error near its fourth
# power, once the branch heads for it with at least this cosine.
_SMALL_AMPLITUDE, _HEAD_ON = 5e-3, 0.999
# The period diverges when the parameter has all but stopped and the orbit all but rests somewhere.
_SETTLED, _RESTING = 1e-6, 1e-3
_VERTICAL_STEPS = 20
# States beyond exp(±this) are about to underflow or overflow; a swing this many times its start has blown up.
_LARGEST_LOGARITHM, _BLOWN_UP = 600.0, 1e12
_SAME_ORBIT = 1e-5


class OrbitProblem(OrbitEquations):
    """One path from `origin`. A stop's reason is the `kind` of an OrbitEnd."""

    def __init__(self, origin: Node[Cycle], tolerance: float, max_period: float) -> None:
        self._origin, self._tolerance, self._max_period = origin, tolerance, max_period
        self._steps = self._still_steps = 0

    def rebase(self, node: Node[Cycle]) -> Node[Cycle]:
        return adapted(node, self._tolerance)

    def returns_to(self, start: Node[Cycle], node: Node[Cycle]) -> None:
        """An orbit comes back on another mesh and in another phase, so `stop` looks for that."""

    def strain(self, step: Step[Cycle]) -> float:
        try:
            before, after = step.start.data.floquet, step.end.data.floquet
        except ConvergenceError:
            return np.inf
        moved = max(abs(after.excess(j) - before.excess(j)) for j in range(before.outside + 1))
        doubt = before.margin + after.margin
        return min((moved - doubt) / _MULTIPLIER_STEP, step.length / _SHORT_STEP)

    def stop(self, step: Step[Cycle]) -> Stop[Cycle] | None:
        end, cycle = step.end, step.end.data
        pace = abs(end.tangent[VALUE] / end.scale[VALUE])
        self._steps += 1
        self._still_steps = self._still_steps + 1 if pace < STILL else 0
        if step.start.data.errors.max() > WORST_ERROR:
            return Stop("unresolved", None)
        if (np.abs(cycle.drifts) > WORST_ERROR).any():
            return Stop("drift", None)
        if found := self._vanishing(step) or self._closing(step):
            return found
        growth = end.tangent[LOG_PERIOD]
        if cycle.period > self._max_period:
            return Stop("max_period", end)
        if pace < _SETTLED * growth and _rests(cycle):
            return Stop("period_diverges", end)
        if self._still_steps == self._steps >= _VERTICAL_STEPS:
            return Stop("vertical", end)
        is_extreme = np.abs(cycle.profile[:, cycle.logarithmic]) > _LARGEST_LOGARITHM
        if is_extreme.any() or (np.ptp(cycle.states, axis=0) > _BLOWN_UP * cycle.family.swings).any():
            return Stop("unbounded", end)
        return None

    def _vanishing(self, step: Step[Cycle]) -> Stop[Cycle] | None:
        """The end at a Hopf point or a period doubling, past which the branch would repeat itself.

        At both, the part of the profile that changes sign over half a period passes through zero, and all
        else is even in that part's amplitude.
        """
        cycle, scale = step.start.data, step.start.scale
        odd = odd_part(cycle, step.start.point) / scale
        before = float(np.linalg.norm(odd))
        if self._steps == 1 and before < 1e-3 * step.length:
            return None

        def amplitude(vector: Floats) -> float:
            return float(odd @ (odd_part(cycle, vector) / scale)) / before

        node, after = step.end, amplitude(step.end.point)
        if after > min(before, _SMALL_AMPLITUDE):
            return None
        if after < (small := min(_SMALL_AMPLITUDE, before / 8)):
            try:
                node = within(self, step, (before - small) / (before - after))
            except ConvergenceError:
                return Stop("stalled", None)
        if after > 0 and -amplitude(node.tangent) < _HEAD_ON:
            return None
        left = amplitude(node.point) / -amplitude(node.tangent)
        point = node.point + left / 2 * node.tangent
        point -= odd_part(cycle, point)
        tangent = odd_part(cycle, node.tangent)
        last = Node(point, tangent / np.linalg.norm(tangent / scale), scale, replace(cycle, point=point))
        is_constant = (np.ptp(last.data.profile, axis=0) < left * cycle.sizes).all()
        return Stop("hopf" if is_constant else "period_doubling", last)

    def _closing(self, step: Step[Cycle]) -> Stop[Cycle] | None:
        origin = self._origin
        if self._steps < 3 or origin.tangent[VALUE] == 0:
            return None
        for fraction in crossings(step, VALUE, origin.point[VALUE]):
            if abs(step.interpolated(fraction)[LOG_PERIOD] - origin.point[LOG_PERIOD]) < 0.1 * step.length:
                node = at_value(self, step, fraction, VALUE, origin.point[VALUE])
                if node is not None and np.abs(_likeness(node.data, origin.data)).max() < _SAME_ORBIT:
                    return Stop("closed", node)
        return None


def odd_part(cycle: Cycle, vector: Floats) -> Floats:
    """(z(s) - z(s + 1/2))/2 in a vector of the cycle's unknowns, with zero for all but the profile."""
    profile = cycle.profile_of(vector)
    odd = (profile - cycle.mesh.stencil(cycle.mesh.nodes + 0.5).values(profile)) / 2
    return np.concatenate([odd.ravel(), np.zeros(len(vector) - odd.size)])


def _rests(cycle: Cycle) -> bool:
    """Whether the orbit lingers at an equilibrium, as one near a homoclinic loop does."""
    rates = np.abs(cycle.mesh.slopes(cycle.profile)) * cycle.state_rates(cycle.states)
    speeds = (rates / np.maximum(np.ptp(cycle.states, axis=0), cycle.family.swings)).max(axis=1)
    return bool(speeds.min() < _RESTING * speeds.max())


def _likeness(first: Cycle, second: Cycle) -> Floats:
    """Relative differences in what depends on neither phase nor mesh: period, means and deviations."""

    def moments(cycle: Cycle) -> Floats:
        mean = cycle.mesh.quadrature @ cycle.states
        return np.array([mean, np.sqrt(cycle.mesh.quadrature @ (cycle.states - mean) ** 2)])

    unit = np.maximum(np.ptp(first.states, axis=0), first.family.swings)
    return np.append((moments(first) - moments(second)) / unit, first.period / second.period - 1)
