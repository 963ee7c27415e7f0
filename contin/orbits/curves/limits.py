"""The ends at which a curve meets its own mirror image, and would only repeat itself.

There an orbit shrinks to an equilibrium or to half its period, or a pair of multipliers becomes real. The
equations are singular, so the end is extrapolated: all else is even in the quantity that vanishes.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from contin.arrays import Floats
from contin.continuation.corrector import correct
from contin.continuation.problem import Node, Step, StepControl, Stop
from contin.numerics.hermite import hermite_cubic
from contin.orbits.branch.problem import odd_part
from contin.orbits.collocation.adaptation import transferred
from contin.orbits.collocation.cycle import Cycle
from contin.orbits.collocation.equations import EQUATIONS
from contin.orbits.curves.conditions import ANGLE, LOG_PERIOD, VALUES
from contin.orbits.curves.nodes import halved

# A node's signed distance from the mirror, and its rate along the tangent.
Distance: TypeAlias = Callable[[Node[Cycle]], tuple[float, float]]

# Each approach leaves this part of the distance, and so a sixtieth of the extrapolation's error.
_APPROACH, _APPROACHES = 0.6, 8
# In scaled parameters: an end that has settled to the first is done, and one that misses the second is none.
_SETTLED, _NO_LIMIT = 1e-9, 1e-5
# A mirror within this length is sought before the equations grow singular.
_NEAR = 0.02
# Newton's method goes on until rounding stops it, since the tangent here magnifies any error that is left.
_NEWTON = StepControl(tolerance=1e-14, iterations=12)


def limit_within(step: Step[Cycle]) -> Stop[Cycle] | None:
    """Such an end, if the step passes or nears one."""
    start = step.start
    for measure in [_amplitude] * start.data.may_halve + [_angle] * start.data.family.angles:
        (before, rate), after = map(measure(start), (start, step.end))
        if rate < 0 < before and (after[0] < before / 3 or before < -rate * _NEAR):
            finer = halved(start)[0]  # the end feels the mesh's error more than the curve does
            if found := _extrapolated(finer, measure(finer)):
                last = transferred(found[1], start.data.mesh, start.data.logarithmic)
                return Stop(found[0], last.rescaled(start.scale))
            first, last_rates = ((end.tangent / start.scale)[VALUES] for end in (start, step.end))
            if after[0] < 0 and first @ last_rates < 0:  # it is on its way back
                return Stop("stalled", None)
    return None


def _amplitude(start: Node[Cycle]) -> Distance:
    """Of the part of the profile that changes sign over half a period."""
    cycle = start.data
    weights = np.sqrt(cycle.mesh.quadrature[:, None] / len(cycle.sizes)) / cycle.sizes

    def odd(vector: Floats) -> Floats:
        return np.ravel(weights * cycle.mesh.odd_part(cycle.profile_of(vector)))

    def amplitude(node: Node[Cycle]) -> tuple[float, float]:
        """A mean square, which no drift of the phase affects."""
        part = odd(node.point)
        size = np.copysign(np.linalg.norm(part), part @ odd(start.point))
        return float(size), float(part @ odd(node.tangent) / size)

    return amplitude


def _angle(start: Node[Cycle]) -> Distance:
    """That left until the multipliers are real."""
    side = np.sign(start.tangent[ANGLE])
    real = side * np.pi * np.ceil(side * start.point[ANGLE] / np.pi)
    return lambda node: (side * (real - node.point[ANGLE]), -side * node.tangent[ANGLE])


def _extrapolated(node: Node[Cycle], distance: Distance) -> tuple[str, Node[Cycle]] | None:
    """Approaches go on until the end settles, or the growing singularity unsettles it again."""
    before, least, best = None, _NO_LIMIT, None
    for attempt in range(_APPROACHES):
        size, rate = distance(node)
        nearer = correct(EQUATIONS, node.point - (1 - _APPROACH) * size / rate * node.tangent, node, _NEWTON)
        if nearer is None or not 0 < distance(nearer)[0] < size or not distance(nearer)[1] < 0:
            break
        point = _at_zero(node, nearer, distance)
        change = np.inf if before is None else np.abs((point - before) / node.scale)[VALUES].max()
        if change < least:
            least, best = change, (point, nearer)
        elif best:
            break
        if change < _SETTLED or (attempt > 1 and not _limit(point.copy(), nearer, distance)):
            break
        node, before = nearer, point
    return best and _limit(*best, distance)


def _at_zero(far: Node[Cycle], near: Node[Cycle], distance: Distance) -> Floats:
    """By the Hermite cubic in the square of the distance."""
    (first, first_rate), (last, last_rate) = distance(far), distance(near)
    span = last**2 - first**2
    slopes = span * far.tangent / (2 * first * first_rate), span * near.tangent / (2 * last * last_rate)
    return np.asarray((-(first**2) / span) ** np.arange(4) @ hermite_cubic(far.point, near.point, *slopes))


def _limit(point: Floats, near: Node[Cycle], distance: Distance) -> tuple[str, Node[Cycle]] | None:
    """The end from its even parts, with whatever heads straight for zero set to that."""
    cycle, scale, (size, rate) = near.data, near.scale, distance(near)
    ahead, tangent, kind = near.point - size / rate * near.tangent, np.zeros_like(point), ""
    if cycle.family.angles:
        turns = round(ahead[ANGLE] / np.pi)
        if abs(ahead[ANGLE] - turns * np.pi) < 0.2 * abs(near.point[ANGLE] - turns * np.pi):
            point[ANGLE], tangent[ANGLE] = turns * np.pi, near.tangent[ANGLE]
            kind = "resonance_1_2" if turns % 2 else "resonance_1_1"
    here, there = (np.linalg.norm(odd_part(cycle, each) / scale) for each in (near.point, ahead))
    if there < 0.2 * here:
        point -= odd_part(cycle, point)
        tangent += odd_part(cycle, near.tangent)
        profile = cycle.profile_of(point)
        if not cycle.family.is_forced and (np.ptp(profile, axis=0) < here * cycle.sizes).all():
            profile[:] = cycle.mesh.quadrature @ profile
            kind = "zero_hopf" if kind == "resonance_1_1" else "equilibrium"
        else:
            kind = "half_period"
    # What is even slows down on the way, as the distance does. If it keeps its speed, the curve goes on.
    moved, straight = ((each - near.point)[LOG_PERIOD:] / scale[LOG_PERIOD:] for each in (point, ahead))
    if not kind or np.linalg.norm(2 * moved - straight) > 0.2 * np.linalg.norm(straight) + _SETTLED:
        return None
    return kind, Node(point, tangent / np.linalg.norm(tangent / scale), scale, replace(cycle, point=point))
