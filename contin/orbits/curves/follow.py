"""Following a fold, a period doubling or a torus point of orbits in two parameters."""

from dataclasses import replace
from itertools import pairwise, starmap
from typing import NamedTuple

import numpy as np

from contin import progress
from contin.arrays import Floats
from contin.continuation.arclength import trace
from contin.continuation.path import Path
from contin.continuation.problem import Ending, Node, StepControl
from contin.curves.follow import Box, checked_box
from contin.curves.points import CodimensionTwoPoint
from contin.errors import ConvergenceError, InputError, finite_number, warn
from contin.model.kinds import checks_kinds
from contin.orbits.branch.arcs import arc_between
from contin.orbits.branch.follow import checked_limits
from contin.orbits.branch.points import OrbitPoint
from contin.orbits.collocation.cycle import Cycle
from contin.orbits.curves.conditions import ANGLE, CONDITIONS, VALUES, kind_of, multiplier_of
from contin.orbits.curves.events import CurveMark, marks_on, other_multipliers
from contin.orbits.curves.nodes import halved
from contin.orbits.curves.points import TITLES, OrbitCurvePoint
from contin.orbits.curves.problem import CONTROL, OrbitCurveProblem, with_point
from contin.orbits.curves.result import CLOSED, PIECES, OrbitCurve
from contin.orbits.curves.starts import EMITTED, Ranges, from_bifurcation, from_equilibrium
from contin.orbits.orbit import DOUBTFUL_ERROR, orbit_of

# What is said of the curve at each kind of end. At the limits its equations are singular.
_LIMITS = {
    "generalized_hopf": "meets a generalized Hopf point",
    "double_hopf": "meets a double Hopf point",
    "zero_hopf": "meets a zero-Hopf point",
    "half_period": "meets orbits of half the period, on their period-doubling curve",
    "resonance_1_1": "meets a fold curve, at a 1:1 resonance",
    "resonance_1_2": "meets a period-doubling curve, at a 1:2 resonance",
}
_TRUE_ENDS = _LIMITS | {
    "edge": "reaches the edge of the box",
    "closed": CLOSED,
    "period_diverges": "ends where the period diverges, near a homoclinic or heteroclinic loop",
    "max_period": "passes max_period",
    "negative_delay": "ends where a delay turns negative on the orbit",
    "pole": "has left the positive states, and nears a singularity of the equations",
}
_ENDS = _TRUE_ENDS | {
    "sawtooth": "stops since the multipliers are lost in rounding, as when a delay grows as fast as time",
    "essential": "stops since the essential spectrum of the neutral terms nears the unit circle",
    "unbounded": "stops since the orbit grows without bound",
    "underflow": "stops since a state's minimum is below 1e-260",
    "vertical": "stops since orbits of every size bifurcate at one point",
    "crowded": "stops since the multipliers are now too many to follow quickly",
    "drift": "stops since a total that is conserved at rest drifts on an oscillation",
    "unresolved": "stops since the finest mesh no longer resolves the orbit",
    "stalled": "stops since Newton's method fails even with the smallest step",
    "max_steps": "stops after max_steps steps",
}
# As a part of the box. A start this far outside is on the edge, typed to seven digits. A curve that stalls
# this near the edge has reached it, as where a delay or a forcing vanishes and the equations degenerate.
_ON_EDGE, _NEAR_EDGE = 1e-6, 1e-4
# A multiplier this far outside the circle counts even if rough, lest the curve seem to border stable orbits.
_ROUGH = 1e-3
_REGULAR = ""


class _Half(NamedTuple):
    """The curve from its start to one end."""

    marks: list[CurveMark]
    end: str
    failures: list[Node[Cycle]]


@checks_kinds
@progress.working("Following a bifurcation of orbits")
def continue_orbit_bifurcation(
    point: OrbitPoint | CodimensionTwoPoint,
    box: Box,
    *,
    omega: float | None = None,
    tolerance: float = 1e-8,
    max_period: float | None = None,
    max_steps: int = CONTROL.max_steps,
) -> OrbitCurve:
    """The curve of folds, period doublings or torus points of orbits through `point`, in two parameters.

    A curve that stops early is returned with the reason, and warns.

    Parameters
    ----------
    point
        One of the `special_points` of a branch of orbits, from which the curve runs both ways. Or one of a
        Hopf curve or chart: a generalized Hopf point emits a fold curve, a double Hopf point two torus
        curves, and a zero-Hopf point one or none.
    box
        The ranges of any two parameters, such as {"n": (7, 13), "tau": (1, 2)}.
    omega
        At a double Hopf point, the orbits are those of the frequency nearest to this: by default the lower.
    tolerance, max_period, max_steps
        As in `continue_orbits`.
    """
    _check_kind(point)
    model = point.orbit.model if isinstance(point, OrbitPoint) else point.equilibrium.model
    ranges, (tolerance, longest) = checked_box(model, box), checked_limits(tolerance, max_period)
    for name, (low, high) in ranges.items():
        value, slack = model.parameters[name], _ON_EDGE * (high - low)
        if not low - slack <= value <= high + slack:
            raise InputError(
                f"The point has {name} = {value:.10g}, outside the range ({low:g}, {high:g}). Widen it."
            )
    if omega is not None and point.kind != "double_hopf":
        raise InputError("omega chooses between the two curves of a double Hopf point, and this is none.")
    omega = 0.0 if omega is None else finite_number(omega, "omega")
    curve = orbit_curve(point, ranges, omega, replace(CONTROL, max_steps=max_steps), tolerance, longest)
    if curve.doubts:
        warn(" ".join(curve.doubts))
    return curve


def _check_kind(point: object) -> None:
    if not isinstance(point, OrbitPoint | CodimensionTwoPoint):
        raise InputError(
            f"A curve of orbit bifurcations cannot start from {type(point).__name__}. Give one of the "
            "special_points of a branch of orbits, of a Hopf curve or of a chart."
        )
    if point.kind not in (CONDITIONS if isinstance(point, OrbitPoint) else EMITTED):
        raise InputError(
            f"This is a {point.kind} point. Curves start from a fold, period doubling or torus point of "
            "orbits, or from a generalized Hopf, double Hopf or zero-Hopf point."
        )


def orbit_curve(
    point: OrbitPoint | CodimensionTwoPoint,
    box: Ranges,
    omega: float = 0.0,
    control: StepControl = CONTROL,
    tolerance: float = 1e-8,
    max_period: float = np.inf,
) -> OrbitCurve:
    """The same for checked arguments, without a warning."""
    low, high = np.array([*box.values()]).T

    def follow(start: Node[Cycle]) -> _Half:
        problem = OrbitCurveProblem(start, high - low, tolerance, max_period)
        bounds = {
            index - 2: (min(low[index], value), max(high[index], value))
            for index, value in enumerate(start.data.values)
        }
        return _half(trace(problem, start, bounds, control), low, high)

    with np.errstate(all="ignore"):
        if isinstance(point, OrbitPoint):
            start = from_bifurcation(point.orbit, point.kind, float(np.angle(point.multiplier)), box)
            start = OrbitCurveProblem(start, high - low, tolerance, max_period).rebase(start)
            start = start if start.tangent[-2] >= 0 else start.reversed()
            ahead = follow(start)
            behind = _Half([], "closed", []) if ahead.end == "closed" else follow(start.reversed())
        else:
            limit, start = from_equilibrium(
                point, min(point.frequencies, key=lambda each: abs(each - omega)), box
            )
            start = OrbitCurveProblem(start, high - low, tolerance, max_period).rebase(start)
            ahead = follow(start)
            behind = _Half(
                [CurveMark(0, _REGULAR, start), CurveMark(1, point.kind, limit.reversed())], point.kind, []
            )
        marks = [mark._replace(node=mark.node.reversed()) for mark in behind.marks[:0:-1]] + ahead.marks
        if len(marks) < 2:
            raise ConvergenceError(
                f"No curve in {' and '.join(box)} enters the box from this point: it {_ENDS[ahead.end]}. Try "
                "other parameters, or a wider box."
            )
        return _curve(marks, (behind.end, ahead.end), behind.failures + ahead.failures, box)


def _half(path: Path[Cycle], low: Floats, high: Floats) -> _Half:
    ending, last = path.ends[1].ending, path.nodes[-1].data
    ends = {Ending.PROBLEM: path.ends[1].reason, Ending.STALLED: "stalled", Ending.TOO_LONG: "max_steps"}
    end = ends.get(ending, "edge")
    if end == "equilibrium":
        end = "generalized_hopf" if kind_of(last.family) == "fold" else "double_hopf"
    if (
        end == "stalled"
        and path.steps
        and (np.minimum(last.values - low, high - last.values) < _NEAR_EDGE * (high - low)).any()
    ):
        end = "edge"
    if end == "unresolved" and path.steps:  # the orbit at fault ends the last step
        path = Path(path.problem, path.nodes[:-1], arrivals=[step.end for step in path.steps[:-1]])
    events, failures = marks_on(path, end in _LIMITS)
    marks = [CurveMark(at, _REGULAR, node) for at, node in zip(path.positions, path.nodes, strict=True)]
    final = marks.pop()._replace(kind=end if end in _LIMITS else _REGULAR)
    return _Half([*sorted(marks + events, key=lambda mark: mark.position), final], end, failures)


def _curve(
    marks: list[CurveMark], ends: tuple[str, str], failures: list[Node[Cycle]], box: Ranges
) -> OrbitCurve:
    low, high = np.array([*box.values()]).T
    # Rounding must not make a delay negative.
    nodes = [_inside(mark.node, low, high) for mark in marks]
    orbits, values = tuple(map(orbit_of, nodes)), np.array([node.data.values for node in nodes])
    family = nodes[0].data.family

    # At a special point another multiplier may lie on the circle, so it takes its neighbours' lesser count.
    plain = np.flatnonzero([mark.kind == _REGULAR for mark in marks])
    floquets = [other_multipliers(nodes[index].data) for index in plain]
    counts = np.array([(np.abs(each.others) > 1 + min(each.margin, _ROUGH)).sum() for each in floquets])
    every = np.arange(len(nodes))
    sides = np.searchsorted(plain, every, "right") - 1, np.searchsorted(plain, every)
    others = counts[np.clip(sides, 0, len(plain) - 1)].min(axis=0)

    def place(node: Node[Cycle]) -> str:
        return ", ".join(map("{} = {:.8g}".format, box, node.data.values))

    stops = zip((nodes[0], nodes[-1]), ends, strict=True)
    doubts = [f"At {place(node)} the curve {_ENDS[end]}." for node, end in stops if end not in _TRUE_ENDS]
    doubts += [f"Special points may be missing near {place(node)}." for node in failures[:1]]
    rough = [nodes[index] for index, each in zip(plain, floquets, strict=True) if each.margin > 100 * _ROUGH]
    doubts += [
        f"The multipliers are too rough to show special points near {place(node)}." for node in rough[:1]
    ]
    samples = np.unique(plain[[len(plain) // 8, len(plain) // 2, -1 - len(plain) // 8]])
    error = float(np.fmax.reduce([halved(nodes[index])[1] for index in samples]))
    if error > DOUBTFUL_ERROR:
        doubts.append(f"The curve is accurate only to about {error:.1g} of the parameters.")
    if family.angles:
        angles = np.array([(node.point[ANGLE], node.tangent[ANGLE]) for node in nodes])
    else:
        angles = np.tile([np.angle(multiplier_of(nodes[0].data)), 0.0], (len(nodes), 1))
    arcs = starmap(arc_between, pairwise(nodes))
    pieces = [arc.interpolated(arc.divided(PIECES)[:-1])[0][:, VALUES] for arc in arcs]
    return OrbitCurve(
        kind=kind_of(family),
        model=family.model,
        box=box,
        values=dict(zip(box, values.T, strict=True)),
        orbits=orbits,
        other_unstable=others,
        special_points=tuple(
            OrbitCurvePoint(mark.kind, dict(zip(box, row.tolist(), strict=True)), orbit, int(count))
            for mark, row, orbit, count in zip(marks, values, orbits, others, strict=True)
            if mark.kind in TITLES
        ),
        endings=(_ENDS[ends[0]], _ENDS[ends[1]]),
        error=error,
        doubts=tuple(doubts),
        _angles=angles,
        _limits=(ends[0] in _LIMITS, ends[1] in _LIMITS),
        _outline=np.vstack([*pieces, values[-1]]).clip(low, high),
    )


def _inside(node: Node[Cycle], low: Floats, high: Floats) -> Node[Cycle]:
    values = node.data.values.clip(low, high)
    return (
        node if (values == node.data.values).all() else with_point(node, np.append(node.point[:-2], values))
    )
