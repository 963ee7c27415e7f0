"""Following a branch of orbits: when a step is too long, and where the branch ends."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from contin.arrays import Floats
from contin.continuation.corrector import correct
from contin.continuation.path import Path
from contin.continuation.problem import Node, Step, Stop
from contin.errors import ConvergenceError
from contin.orbits.branch.poles import nears_pole
from contin.orbits.branch.units import widened
from contin.orbits.collocation.adaptation import adapted
from contin.orbits.collocation.cycle import Cycle
from contin.orbits.collocation.equations import OrbitEquations
from contin.orbits.collocation.pinned import PinnedMesh

# With one parameter, these are the places of the last two unknowns.
LOG_PERIOD, VALUE = -2, -1

# An orbit with a larger relative error, or a total's drift, is left out: ten times the loosest tolerance.
WORST_ERROR = 1e-4
# A mesh that moves with the corners of a forced solution may stretch until its error is so many tolerances.
_STRETCHED = 10.0
# A positive class that has fallen to this part of its size is as near to where it invades.
_EXTINCT = 1e-6
# A parameter that moves less per unit of length moves by the default error of discretisation alone.
STILL = 1e-8
# A multiplier's `excess` may take no fewer than five steps over its range, -1 to 1, or it cannot be followed.
# A fortieth of the longest step is accepted in any case: in a canard explosion multipliers all but jump.
_MULTIPLIER_STEP, _SHORT_STEP = 0.4, 5e-3
# An oscillation below a short step's length is vanishing if it heads for zero within 2.5°: this cosine.
_HEAD_ON = 0.999
# A step seldom lands this near zero by chance: it jumped to the equilibrium, or to half the period.
_COLLAPSED = 1e-3
# The end is extrapolated, with an error of fourth order, once parameter and period have smaller slopes.
# Each approach leaves 0.3 of the slope, so six get there from any.
_FLAT, _APPROACHES = 3e-3, 6
# The period diverges when its logarithm grows while the parameter has settled to six digits, and the extrema
# to two. The parameter alone also stands still in a canard explosion.
_SETTLED_VALUE, _SETTLED_EXTREMA = 1e-6, 1e-2
# By then the amplitude has grown some twentyfold, and any nonlinear term would have moved the parameter.
_VERTICAL_STEPS = 20
# Numbers underflow at a logarithm of -708. Past this growth, the start is lost in the orbit's rounding.
_LEAST_LOGARITHM, _BLOWN_UP = -600.0, 1e12
# Two solutions of one orbit on different meshes differ by no more than the loosest tolerance.
_SAME_ORBIT = 1e-5
# Long delays crowd the unit circle. With this many more multipliers than at the start, a step takes seconds.
_MOST_MULTIPLIERS = 120
# While a delay grows as fast as time, one instant is read for long, and magnifies any error. Once the trivial
# multiplier is this far from 1, the others are noise within a few steps.
_LOST_MULTIPLIERS = 1e-3


class OrbitProblem(OrbitEquations):
    """One path from `origin`. A stop's reason is the `kind` of an OrbitEnd."""

    changes_coordinates = True

    def __init__(
        self, origin: Node[Cycle], width: float | Floats, tolerance: float, max_period: float
    ) -> None:
        self._origin, self._width, self._tolerance, self._max_period = origin, width, tolerance, max_period
        self._steps = self._still_steps = 0
        positive = origin.data.mesh.quadrature @ origin.data.states > 0
        self._watched = positive & (not nears_pole(origin.data, positive))  # a start there means to go on

    def rebase(self, node: Node[Cycle]) -> Node[Cycle]:
        cycle = node.data.measured_by(widened(node, self._width))
        return adapted(cycle.node(node.tangent), self._tolerance)

    def returns_to(self, start: Node[Cycle], node: Node[Cycle]) -> None:
        """An orbit comes back on another mesh and in another phase, so `stop` looks for that."""

    def error_ratio(self, step: Step[Cycle]) -> float:
        # A step that leaves its mesh far behind may have jumped a pole, or landed on a false solution.
        moves = isinstance(mesh := step.end.data.mesh, PinnedMesh) and mesh.moves
        worst = _STRETCHED * self._tolerance if moves else WORST_ERROR
        blur = step.end.data.errors.max() / max(worst, 10 * float(step.start.data.errors.max()))
        if blur > 1:
            return float(blur**0.25)
        first, last = (odd_part(step.start.data, end.point) / end.scale for end in (step.start, step.end))
        if np.linalg.norm(last) < _COLLAPSED * np.linalg.norm(first):
            return np.inf
        try:
            before, after = step.start.data.floquet, step.end.data.floquet
        except ConvergenceError:
            return np.inf
        moved = max(abs(after.excess(j) - before.excess(j)) for j in range(before.outside + 1))
        doubt = before.margin + after.margin
        return min((moved - doubt) / _MULTIPLIER_STEP, step.length / _SHORT_STEP)

    def stop(self, step: Step[Cycle]) -> Stop[Cycle] | None:
        end, cycle = step.end, step.end.data
        count = len(cycle.values)
        rate = float(np.linalg.norm((end.tangent / end.scale)[-count:]))
        self._steps += 1
        self._still_steps = self._still_steps + 1 if rate < STILL else 0
        if step.start.data.errors.max() > WORST_ERROR:
            return Stop("unresolved", None)
        if (np.abs(cycle.drifts) > WORST_ERROR).any():
            return Stop("drift", None)
        if found := self._barred(step) or self._vanishing(step) or self._closing(step):
            return found
        if self._still_steps == self._steps >= _VERTICAL_STEPS:
            return Stop("vertical", end)
        if cycle.period > self._max_period:
            return Stop("max_period", end)
        if rate < _SETTLED_VALUE * end.tangent[-1 - count] and _only_lingers(step.start.data, cycle):
            return Stop("period_diverges", end)
        is_faint = cycle.logarithmic & (cycle.states.max(axis=0) < _EXTINCT * cycle.family.amplitudes)
        if cycle.family.is_forced and count == 1 and is_faint.any() and rate < 10 * _EXTINCT:
            return Stop("dies_out", end)
        if (cycle.profile[:, cycle.logarithmic] < _LEAST_LOGARITHM).any():
            return Stop("underflow", end)
        if (_ranges(cycle) > _BLOWN_UP * cycle.family.amplitudes).any():
            return Stop("unbounded", end)
        if len(cycle.floquet.others) > _MOST_MULTIPLIERS + 2 * len(self._origin.data.floquet.others):
            return Stop("crowded", end)
        return Stop("pole", end) if nears_pole(cycle, self._watched) else None

    def _barred(self, step: Step[Cycle]) -> Stop[Cycle] | None:
        """The end at which a delay turns negative, or neutral terms grow too strong."""
        is_varying = step.end.data.collocation.derivatives.system.varying_slots
        if is_varying and min(end.data.floquet.error for end in (step.start, step.end)) > _LOST_MULTIPLIERS:
            return Stop("sawtooth", None)
        if not (kind := step.end.data.collocation.barrier) or step.end.data.collocation.clearance >= 0:
            return None
        if step.start.data.collocation.clearance > 0:
            with suppress(ConvergenceError):
                arc = Path(self, [step.start, step.end])
                return Stop(kind, arc.locate(lambda node: node.data.collocation.clearance, 0)[1])
        return Stop(kind, None)

    def _vanishing(self, step: Step[Cycle]) -> Stop[Cycle] | None:
        """The end at a Hopf point or a period doubling, past which the branch would repeat itself.

        At both, the part of the profile that changes sign over half a period passes through zero, and all
        else is even in that part's amplitude.
        """
        cycle, scale = step.start.data, step.start.scale
        odd = odd_part(cycle, step.start.point) / scale
        before = float(np.linalg.norm(odd))
        if not cycle.may_halve or (self._steps == 1 and before < _COLLAPSED * step.length):
            return None

        def amplitude(vector: Floats) -> float:
            return float(odd @ (odd_part(cycle, vector) / scale)) / before

        def remaining(node: Node[Cycle]) -> float:
            return amplitude(node.point) / -amplitude(node.tangent)

        node, after = step.end, amplitude(step.end.point)
        if after > min(before, _SHORT_STEP):
            return None
        if after < before / 8:  # Newton's method is singular at the end itself
            arc = Path(self, [step.start, step.end])
            try:
                node = arc.node_at(7 / 8 * before / (before - after) * arc.length)
            except ConvergenceError:
                return Stop("stalled", None)
        if after > 0 and -amplitude(node.tangent) < _HEAD_ON:
            return None
        for _ in range(_APPROACHES):
            if np.abs(node.tangent / scale)[LOG_PERIOD:].max() > _FLAT:
                node = correct(self, node.point + 0.7 * remaining(node) * node.tangent, node) or node
        left = remaining(node)
        point = node.point + left / 2 * node.tangent
        point -= odd_part(cycle, point)
        profile = cycle.profile_of(point)
        if is_constant := not cycle.family.is_forced and (np.ptp(profile, axis=0) < left * cycle.sizes).all():
            profile[:] = cycle.mesh.quadrature @ profile
        tangent = odd_part(cycle, node.tangent)
        last = Node(point, tangent / np.linalg.norm(tangent / scale), scale, replace(cycle, point=point))
        return Stop("hopf" if is_constant else "period_doubling", last)

    def _closing(self, step: Step[Cycle]) -> Stop[Cycle] | None:
        origin = self._origin
        rates = (origin.tangent / origin.scale)[-len(origin.data.values) :]
        fastest = int(np.abs(rates).argmax()) - len(rates)
        if self._steps < 3 or not rates.any():
            return None
        with suppress(ConvergenceError):
            for node in Path(self, [step.start, step.end]).where(fastest, origin.point[fastest]):
                if np.abs(_likeness(node.data, origin.data)).max() < _SAME_ORBIT:
                    return Stop("closed", node)
        return None


def value_rate(node: Node[Cycle]) -> float:
    return float(node.tangent[VALUE] / node.scale[VALUE])


def odd_part(cycle: Cycle, vector: Floats) -> Floats:
    """The odd part of the profile in a vector of the cycle's unknowns, with zero for all the others."""
    return cycle.family.unknowns(cycle.may_halve * cycle.mesh.odd_part(cycle.profile_of(vector)))


def _ranges(cycle: Cycle) -> Floats:
    return np.asarray(np.maximum(np.ptp(cycle.states, axis=0), cycle.family.amplitudes))


def _only_lingers(before: Cycle, after: Cycle) -> bool:
    """Whether the orbit takes longer without changing its shape, as it does near a homoclinic loop."""
    moved = np.abs(after.extrema - before.extrema) / _ranges(after)
    return bool(moved.max() < _SETTLED_EXTREMA * np.log(after.period / before.period))


def _likeness(first: Cycle, second: Cycle) -> Floats:
    """Relative differences in what depends on neither phase nor mesh: parameters, period and moments."""

    def moments(cycle: Cycle) -> Floats:
        mean = cycle.mesh.quadrature @ cycle.states
        return np.array([mean, np.sqrt(cycle.mesh.quadrature @ (cycle.states - mean) ** 2)])

    others = [first.period / second.period - 1, *(first.values - second.values) / first.family.spans]
    return np.append((moments(first) - moments(second)) / _ranges(first), others)
