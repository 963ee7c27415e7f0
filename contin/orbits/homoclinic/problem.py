"""Following a homoclinic orbit: the period is fixed within a step, and then keeps up with the saddle."""

from dataclasses import replace

import numpy as np

from contin.arrays import Floats
from contin.continuation.corrector import at_value, correct, crossings
from contin.continuation.problem import Node, Step, StepControl, Stop
from contin.errors import ConvergenceError
from contin.orbits.branch.problem import WORST_ERROR
from contin.orbits.collocation.adaptation import MOST_INTERVALS, pieces_for_error
from contin.orbits.collocation.conditions import AUTONOMOUS, fixed_period
from contin.orbits.collocation.cycle import LEAST_AMPLITUDE, Cycle
from contin.orbits.collocation.equations import EQUATIONS, OrbitEquations
from contin.orbits.collocation.mesh import Mesh
from contin.orbits.curves.problem import WIDTH_STEP
from contin.orbits.homoclinic.saddle import NEAR, distances, lingers_at, saddle_of

CONDITIONS = (*AUTONOMOUS, fixed_period)
NEWTON = StepControl(tolerance=1e-7, iterations=15)

# The stay at the saddle, times its rate. The parameters then err by less than exp(-this). A stay is renewed
# once it is off by a fifth, and a step may shorten it by a third.
STAY, _RENEWED, _SHORTEST = 20.0, 0.2, 13.0
# Collocation makes a mode decay if it would grow by much more than exp(20) in an interval, or turn fast.
_GROWTH, _RADIANS = 20.0, 2.5
# Rounds of refinement take a mesh from the fewest intervals to the most.
_ROUNDS = 8
# The curve ends this part of the box before its orbit has shrunk away. Rounding grows on the way there, and
# may end it as early as the second.
_VANISHED, _BLURRED = 1e-4, 1e-2
# A saddle whose leading rates differ by this factor is about to stop being one.
_LOPSIDED = 1e3
# In amplitudes: an orbit this near to a second equilibrium is becoming a heteroclinic loop.
_SECOND_STAY = 1e-3


class HomoclinicProblem(OrbitEquations):
    """A stop's reason is a key of the curve's endings."""

    changes_coordinates = True

    def __init__(self, width: Floats, tolerance: float, origin: Node[Cycle] | None = None) -> None:
        """Without an `origin` it retraces a known stretch, and never stops."""
        self._width, self._tolerance, self._origin = width, tolerance, origin

    def rebase(self, node: Node[Cycle]) -> Node[Cycle]:
        # Units shrink with the orbit, so that steps near a Bogdanov-Takens point do too.
        cycle, family = node.data, node.data.family
        shrunk = (np.ptp(cycle.profile, axis=0) / 2 / cycle.sizes).max() * cycle.sizes
        amplitudes = np.maximum(
            np.ptp(cycle.profile, axis=0) / 2, 1e-2 * np.minimum(shrunk, family.amplitudes)
        )
        amplitudes = np.where(np.ptp(cycle.profile, axis=0) > LEAST_AMPLITUDE * shrunk, amplitudes, shrunk)
        node = cycle.measured_by(replace(family, amplitudes=amplitudes)).node(node.tangent)
        return resolved(node, self._tolerance)

    def returns_to(self, start: Node[Cycle], node: Node[Cycle]) -> None:
        """The mesh differs by then."""

    def error_ratio(self, step: Step[Cycle]) -> float:
        before, after = step.start.data, step.end.data
        blur = after.errors.max() / max(WORST_ERROR, 10 * float(before.errors.max()))
        if blur > 1:
            return float(blur**0.25)
        try:
            lost = (stay_of(before) - stay_of(after)) / (stay_of(before) * (1 - _SHORTEST / STAY))
        except ConvergenceError:
            return np.inf
        return max(lost, float((np.abs(after.values - before.values) / self._width).max()) / WIDTH_STEP)

    def stop(self, step: Step[Cycle]) -> Stop[Cycle] | None:
        if self._origin is None:
            return None
        before, after = step.start.data, step.end.data
        saddle = saddle_of(after)
        if before.errors.max() > WORST_ERROR or not stay_of(before) > _SHORTEST:
            return Stop("unresolved", None)
        if (np.abs(after.drifts) > WORST_ERROR).any():
            return Stop("drift", None)
        if step.start is not self._origin and (back := self._closing(step, self._origin)):
            return Stop("closed", back)
        is_blurred = before.errors.max() > 3 * self._tolerance or stay_of(before) < (1 - _RENEWED) * STAY
        if end := self.vanishing(step, is_blurred):
            return Stop(end, step.end)
        lopsided = max(saddle.unstable[-1].real, -saddle.stable.real) / saddle.rate
        if lopsided > _LOPSIDED or _pieces_for_saddle(after).sum() > 0.8 * MOST_INTERVALS:
            return Stop("not_hyperbolic", step.end)
        return Stop("heteroclinic", step.end) if has_second_stay(after) else None

    def _closing(self, step: Step[Cycle], origin: Node[Cycle]) -> Node[Cycle] | None:
        fastest = int(np.abs(origin.tangent / origin.scale)[-2:].argmax()) - 2
        for fraction in crossings(step, fastest, origin.point[fastest]):
            if (node := at_value(self, step, fraction, fastest, origin.point[fastest])) is not None:
                moved = (node.data.values - origin.data.values) / self._width
                changed = (node.data.extrema - origin.data.extrema) / origin.data.sizes
                if fraction > WORST_ERROR and np.abs(np.append(moved, changed)).max() < WORST_ERROR:
                    return node
        return None

    def vanishing(self, step: Step[Cycle], is_blurred: bool) -> str:
        """The kind of end, if the amplitude falls with the way that is left, as the saddle's rates do."""
        before, after, saddle = step.start.data, step.end.data, saddle_of(step.end.data)
        kept = float((np.ptp(after.profile, axis=0) / before.sizes).max()) / 2
        moved = float(np.abs((after.values - before.values) / self._width).max())
        is_shrinking = kept < 1 and saddle.rate < kept**0.25 * saddle_of(before).rate
        if not (is_shrinking and moved * kept / (1 - kept) < (_BLURRED if is_blurred else _VANISHED)):
            return ""
        return "shrinks" if saddle.stable.imag or saddle.unstable[-1].imag else "bogdanov_takens"


def stay_of(cycle: Cycle) -> float:
    """The time near the saddle, times its rate."""
    saddle = saddle_of(cycle)
    is_near = distances(cycle, saddle.equilibrium.state) < NEAR
    return float(saddle.rate * cycle.period * (cycle.mesh.quadrature @ is_near))


def has_second_stay(cycle: Cycle, within: float = _SECOND_STAY) -> bool:
    state = saddle_of(cycle).equilibrium.state
    far = np.flatnonzero(distances(cycle, state) > 2 * NEAR)
    other = lingers_at(cycle, far, within) if len(far) else None
    return other is not None and bool(np.abs((other.state - state) / cycle.sizes).max() > NEAR)


def resolved(node: Node[Cycle], tolerance: float, fixed: int | None = None) -> Node[Cycle]:
    """The solution with the right stay and a mesh that meets the tolerance, or the best that was reached."""
    for attempt in range(_ROUNDS):
        cycle = node.data
        for_saddle, missing = _pieces_for_saddle(cycle), STAY - stay_of(cycle)
        pieces = np.maximum(pieces_for_error(cycle.errors, tolerance), for_saddle)
        is_enough = cycle.errors.max() <= 3 * tolerance and for_saddle.max() < 1.5
        if abs(missing) > _RENEWED * STAY:
            guess = with_stay(node, missing)
        elif is_enough and (attempt or 1.3 * pieces.sum() > len(pieces)):
            break
        else:
            guess = with_stay(node, 0.0, pieces)
        if (found := solved(guess, fixed)) is None:
            break
        node = found
    return node


def solved(guess: Node[Cycle], fixed: int | None) -> Node[Cycle] | None:
    """None unless it is still near a saddle."""
    if (found := correct(EQUATIONS, guess.point, guess, NEWTON, fixed)) is None:
        return None
    cycle = found.data.measured_by(found.data.family)
    try:
        saddle_of(cycle)
    except ConvergenceError:
        return None
    return cycle.node(found.tangent)


def with_stay(node: Node[Cycle], added: float, pieces: Floats | float = 1.0) -> Node[Cycle]:
    """A guess whose stay is longer by `added`, with s = 0 at the saddle and each interval cut in `pieces`."""
    cycle, saddle = node.data, saddle_of(node.data)
    mesh, extra = cycle.mesh, added / saddle.rate / cycle.period
    nearest = int(distances(cycle, saddle.equilibrium.state).argmin()) * len(mesh.widths) // mesh.size
    edges = np.append(0.0, np.roll(mesh.widths, -nearest).cumsum())
    counts = np.append(0.0, np.roll(pieces * np.ones(len(mesh.widths)), -nearest).cumsum())
    # The slower of arrival and departure takes the larger share of the time.
    lead = extra * saddle.rate / saddle.unstable[-1].real
    times = np.unique(np.append(edges + lead, [0, 1 + extra]).clip(0, 1 + extra))
    needs = np.diff(times) * (_pieces_for_saddle(cycle).sum() + STAY / 4)
    needs = np.maximum(np.diff(np.interp(times - lead, edges, counts)), needs)
    new = Mesh(times / times[-1]).redistributed(needs * min(1.0, MOST_INTERVALS / needs.sum()))
    places = mesh.edges[nearest] + (new.nodes * (1 + extra) - lead).clip(0, 1)
    profile, change = (mesh.at(places, cycle.profile_of(vector)) for vector in (node.point, node.tangent))
    point = np.append(profile, node.point[cycle.profile.size :])
    point[-3] += np.log1p(extra)
    guess = Cycle(cycle.family, new, cycle.logarithmic, point)
    return guess.node(np.append(change, node.tangent[cycle.profile.size :]))


def _pieces_for_saddle(cycle: Cycle) -> Floats:
    roots = saddle_of(cycle).unstable
    fastest = max(roots.real.max() / _GROWTH, np.abs(roots.imag).max() / _RADIANS)
    return np.asarray(cycle.mesh.widths * cycle.period * fastest)


def refined(node: Node[Cycle], fixed: int | None = None) -> tuple[Node[Cycle], float]:
    """With half as long a stay again and every interval halved, and how far that moves the curve.

    The move is in parts of the parameters' units, and NaN if there is no such solution.
    """
    if (finer := solved(with_stay(node, STAY / 2, 2.0), fixed)) is None:
        return node, np.nan
    moved = (finer.data.values - node.data.values) / node.data.family.spans
    if fixed is None:  # a move along the curve is no error
        along = (node.tangent / node.scale)[-2:]
        moved -= along * (along @ moved) / (along @ along)
    return finer, float(np.abs(moved).max())
