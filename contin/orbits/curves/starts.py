"""The first nodes of a curve: from a bifurcation of an orbit, or a point of an equilibrium that emits one."""

from dataclasses import replace
from functools import partial

import numpy as np

from contin.arrays import Floats
from contin.continuation.corrector import correct
from contin.continuation.problem import Node, StepControl
from contin.curves.points import CodimensionTwoPoint
from contin.errors import ConvergenceError, InputError
from contin.linear.linearisation import Linearisation
from contin.model.model import internals
from contin.normal_forms.points import hopf_point
from contin.orbits.branch.starts import from_hopf
from contin.orbits.collocation.cycle import Border, Condition, Cycle, Family
from contin.orbits.collocation.equations import EQUATIONS
from contin.orbits.curves.conditions import ANGLE, VALUES, held, released
from contin.orbits.orbit import Orbit, node_of_orbit

Ranges = dict[str, tuple[float, float]]

EMITTED = {"generalized_hopf": "fold", "double_hopf": "torus", "zero_hopf": "torus"}

# Scaled amplitudes at which the first orbit is tried, in turn.
_AMPLITUDES = 0.06 / 3.0 ** np.arange(7)
# It must lie within this scaled distance of its prediction, as a part of its amplitude.
_PREDICTED = 0.3
# This many decide that multipliers are real. On smaller orbits still, the error could make them complex.
_REAL_ORBITS = 3
# The scaled error of a located point, even if it was found with the loosest tolerance.
_SAME_POINT = 1e-2
# A state's unit is at least what an oscillation larger by this part would drive it to.
_DRIVEN = 0.1
_NEWTON = StepControl(tolerance=1e-8, iterations=15)


class NoCurveError(InputError):
    """The point emits no curve into the box."""


def in_box(family: Family, box: Ranges) -> Family:
    """With the box's parameters. Each one's unit is its range, unless that is huge or tiny beside it."""
    values = np.abs([family.model.parameters[name] for name in box])
    widths = np.ptp([*box.values()], axis=1)
    spans = np.maximum(np.minimum(widths, np.maximum(values, widths / 5)), 1e-2 * values)
    return replace(family, parameters=tuple(box), spans=spans)


def from_bifurcation(orbit: Orbit, kind: str, angle: float, box: Ranges) -> Node[Cycle]:
    """The bifurcation again, with the parameter held that it was not found with."""
    single = node_of_orbit(orbit).data
    family = held(in_box(replace(single.family, amplitudes=_excited(single)), box), kind)
    cycle = family.cycle(single.mesh, single.logarithmic, single.profile, orbit.period)
    if family.angles:
        cycle.point[ANGLE] = angle
    for index in sorted((-1, -2), key=lambda index: family.parameters[index] == orbit.parameter):
        base = cycle.node(np.eye(1, len(cycle.point), len(cycle.point) + index)[0])
        node = correct(EQUATIONS, cycle.point, base, _NEWTON, index)
        if node is not None and np.linalg.norm((node.point - base.point) / base.scale) < _SAME_POINT:
            return node.data.measured_by(family).node(node.tangent)
    raise ConvergenceError(
        f"No curve in {' and '.join(box)} could be started from this point. It may be degenerate, as under a "
        "symmetry or at corners of the equations, or depend on neither parameter."
    )


def _excited(cycle: Cycle) -> Floats:
    """Units for perturbations too: a state that is constant on the orbit need not be in its modes."""
    collocation, swing = cycle.collocation, cycle.profile - cycle.mesh.quadrature @ cycle.profile
    damping = np.diag(collocation.derivatives.dense(np.abs(collocation.frozen()[0]).mean(axis=0)).sum(axis=0))
    forcing = np.abs(cycle.collocated(False, cycle.profile + _DRIVEN * swing).field - collocation.field)
    driven = np.nan_to_num(forcing.max(axis=0) / (2 * np.pi + damping), posinf=0)
    return np.asarray(np.maximum(cycle.family.amplitudes, driven * ~cycle.logarithmic))


def from_equilibrium(
    point: CodimensionTwoPoint, omega: float, box: Ranges
) -> tuple[Node[Cycle], Node[Cycle]]:
    """The point itself as an orbit of amplitude zero, and a small orbit on the curve, in the same units."""
    first, (low, high) = next(iter(box)), np.array([*box.values()]).T
    # Only the mode and its units are wanted, which do not depend on the speed.
    rest = from_hopf(hopf_point(point.equilibrium, first, omega, 0j), np.ptp(box[first]))
    family = held(in_box(rest.data.family, box), EMITTED[point.kind])
    limit = _at_rest(rest, family)
    if point.kind == "double_hopf":
        limit.point[ANGLE] = 2 * np.pi * ((sum(point.frequencies) - omega) / omega % 1)
    failure: Exception = ConvergenceError(
        f"The {EMITTED[point.kind]} curve could not be started. The point may be degenerate, or resonant. "
        "Start from a special point of a branch of orbits nearby."
    )
    amplitudes, may_shrink, real = list(_AMPLITUDES), True, 0
    while amplitudes:
        amplitude = amplitudes.pop(0)
        guess = limit.point + amplitude * limit.tangent
        if point.kind == "zero_hopf":
            guess = _beside_zero_hopf(point, limit, amplitude)
            if (real := real + int(guess[ANGLE] == 0)) == _REAL_ORBITS:
                raise NoCurveError(
                    "This zero-Hopf point emits no torus curve: the small orbits beside it have real "
                    "multipliers."
                )
            if not guess[ANGLE] > 0:
                continue
        base = replace(limit, point=guess, data=replace(limit.data, point=guess))
        if (node := correct(EQUATIONS, guess, base, _NEWTON)) is None:
            continue
        miss = float(np.linalg.norm((node.point - guess) / limit.scale))
        if miss > _PREDICTED * amplitude and may_shrink:
            # The curve bends within far less than the amplitudes' unit, so that is made the bend's radius.
            family = replace(family, amplitudes=family.amplitudes * amplitude / np.sqrt(miss))
            limit = limit.data.measured_by(family).node(limit.tangent)
            amplitudes, may_shrink = list(_AMPLITUDES), False
        elif not ((low <= node.point[VALUES]) & (node.point[VALUES] <= high)).all():
            failure = NoCurveError("The curve leaves the box at once. Widen the box.")
        elif miss <= _PREDICTED * amplitude:
            if point.kind == "zero_hopf":
                limit.tangent[ANGLE] = node.point[ANGLE] / amplitude
            return limit.rescaled(limit.scale), node
    raise failure


def _at_rest(rest: Node[Cycle], family: Family) -> Node[Cycle]:
    cycle = family.cycle(rest.data.mesh, rest.data.logarithmic, rest.data.profile, rest.data.period)
    return cycle.node(family.unknowns(rest.data.profile_of(rest.tangent)))


def _beside_zero_hopf(point: CodimensionTwoPoint, limit: Node[Cycle], amplitude: float) -> Floats:
    """A small orbit near the torus curve, with its multipliers' angle: 0 if they are real. NaN if none."""
    plain = released(limit.data.family)
    centred: Condition = partial(_no_shift, _zero_mode(point, limit))
    base = _at_rest(limit, replace(plain, conditions=(*plain.conditions, centred)))
    if (small := correct(EQUATIONS, base.point + amplitude * base.tangent, base, _NEWTON)) is None:
        return limit.point * np.nan
    others = small.data.floquet.others
    return np.insert(small.point, ANGLE + 1, abs(np.angle(others[np.abs(others - 1).argmin()])))


def _zero_mode(point: CodimensionTwoPoint, limit: Node[Cycle]) -> Floats:
    """The eigenvector of the zero root that changes no conserved total, over the squares of the units."""
    (_, derivatives, parameters), sizes = internals(point.equilibrium.model), limit.data.sizes
    delta = Linearisation(derivatives, point.equilibrium.state, parameters, dense=True).delta
    totals = limit.data.family.conserved * sizes
    rows = [
        delta.matrix(0j).real * sizes / sizes[:, None] / point.omega,
        totals / np.abs(totals).sum(axis=1, keepdims=True),
    ]
    return np.asarray(np.linalg.svd(np.vstack(rows))[2][-1] / sizes)


def _no_shift(direction: Floats, cycle: Cycle, base: Node[Cycle]) -> Border:
    """The orbit's mean does not move along the zero mode. The torus curve leaves the point that way."""
    row = cycle.family.unknowns(np.outer(cycle.mesh.quadrature, direction))[None]
    return Border(row @ (cycle.point - base.point), row)
