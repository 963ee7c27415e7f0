"""The first homoclinic orbit of a curve: from a branch whose period diverges, or a Bogdanov-Takens point."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from contin.arrays import Floats
from contin.continuation.problem import Node
from contin.curves.bordered import PinnedEquations
from contin.curves.points import CodimensionTwoPoint
from contin.equilibria.space import ParameterSpace
from contin.equilibria.totals import Totals
from contin.errors import ConvergenceError, InputError
from contin.normal_forms.codim2 import jordan_chain
from contin.normal_forms.level_set import LevelSet
from contin.orbits.branch.units import amplitudes_and_levels
from contin.orbits.collocation.adaptation import transferred
from contin.orbits.collocation.cycle import Cycle, Family
from contin.orbits.collocation.mesh import Mesh
from contin.orbits.curves.starts import Ranges, in_box
from contin.orbits.homoclinic.problem import CONDITIONS, STAY, has_second_stay, resolved, solved, stay_of
from contin.orbits.homoclinic.saddle import NEAR, roots_of, saddle_of
from contin.orbits.orbit import Orbit, node_of_orbit

# The first orbit is tried at these scaled distances from a Bogdanov-Takens point, in turn.
_DISTANCES = (3e-3, 5e-4, 1e-4, 1e-2)
# A central difference over this scaled length keeps seven digits or so.
_DIFFERENCE = 1e-5
# The point's states are located to this share of their usual sizes.
_NOISE = 1e-10
# Edges of the first mesh, in times the saddle's rate: close across the pulse, and wide in its tails.
_TIMES = np.sinh(np.linspace(-1, 1, 25) * np.arcsinh(STAY / 2 + 1)) * 2


def from_long_orbit(orbit: Orbit, box: Ranges, tolerance: float) -> Node[Cycle]:
    single = node_of_orbit(orbit)
    single = transferred(single, single.data.mesh, np.zeros_like(single.data.logarithmic))
    family = replace(in_box(single.data.family, box), conditions=CONDITIONS)
    family = replace(
        family, amplitudes=np.maximum(np.ptp(single.data.profile, axis=0) / 2, 1e-3 * family.amplitudes)
    )
    cycle = family.cycle(single.data.mesh, single.data.logarithmic, single.data.profile, orbit.period)
    where = (
        f"The branch's longest orbit, of period {orbit.period:.6g} at {orbit.parameter} = {orbit.value:.8g},"
    )
    try:
        saddle_of(cycle)
    except ConvergenceError:
        raise InputError(
            f"{where} passes near no saddle. Follow the branch until its period diverges. If it does so at a "
            "fold of equilibria, the orbits end on that fold's curve: use continue_fold."
        ) from None
    if has_second_stay(cycle, NEAR / 5):
        raise InputError(f"{where} lingers at two equilibria. Heteroclinic loops are not followed.")
    # The parameter that the branch did not vary is held first.
    for index in sorted((-1, -2), key=lambda index: family.parameters[index] == orbit.parameter):
        base = cycle.node(np.eye(1, len(cycle.point), len(cycle.point) + index)[0])
        if (node := _settled(base, tolerance, index)) is not None:
            return node
    raise ConvergenceError(f"{where} leads to no homoclinic curve in {' and '.join(box)}.")


def from_bogdanov_takens(point: CodimensionTwoPoint, box: Ranges, tolerance: float) -> Node[Cycle]:
    """Its tangent leads away from the point."""
    low, high = np.array([*box.values()]).T
    for guess in _predictions(point, box):
        is_inside = ((low < guess.data.values) & (guess.data.values < high)).all()
        if is_inside and (node := _settled(guess, tolerance, None)) is not None:
            return node
    raise ConvergenceError(
        f"No homoclinic curve in {' and '.join(box)} could be started from this point. It may leave the box "
        f"at once, or the point may lie where two branches cross. {point.meaning}"
    )


def _settled(guess: Node[Cycle], tolerance: float, fixed: int | None) -> Node[Cycle] | None:
    node = solved(guess, fixed)
    node = None if node is None else resolved(node, tolerance, fixed)
    return node if node is not None and stay_of(node.data) > STAY / 2 else None


def _predictions(point: CodimensionTwoPoint, box: Ranges) -> Iterator[Node[Cycle]]:
    """A saddle with roots near ±r has the loop -3r²/(2·a2)·sech²(rt/2) if they sum to 6·b2·r²/(7·a2).

    That is Melnikov's condition to leading order (Kuznetsov, Elements of Applied Bifurcation Theory, 2004).
    """
    equilibrium, a2, b2 = point.equilibrium, point.coefficients["a2"], point.coefficients["b2"]
    if not abs(a2) > 0:
        return
    # A state that is only rounding would pass for its own unit.
    usual = np.abs(equilibrium.state) if point._sizes is None else point._sizes
    equilibrium = replace(equilibrium, state=equilibrium.state * (np.abs(equilibrium.state) > _NOISE * usual))
    space, size = ParameterSpace(equilibrium, box), len(equilibrium.state)
    if point._sizes is not None:  # the curve's: a double zero root leaves the space no tangent to go by
        space.sizes = point._sizes
    scale = np.append(np.maximum(np.abs(equilibrium.state), space.sizes), space.width)
    steady = PinnedEquations(space, space.start).jacobian() * scale
    plane = np.linalg.svd(steady / np.abs(steady).max(axis=1, keepdims=True))[2][-2:] * scale

    def sum_and_product(move: Floats) -> Floats:
        first, second = sorted(roots_of(space.equilibrium(space.start + move)), key=abs)[:2]
        return np.array([first + second, first * second]).real

    # From the point itself one side will do, and the other may be outside the model's range.
    inward = [
        move * np.sign(move[size:] @ ((space.low + space.high) / 2 - space.start[size:]) or 1)
        for move in plane
    ]
    slopes = np.array([sum_and_product(_DIFFERENCE * move) / _DIFFERENCE for move in inward])
    motion = np.linalg.solve(slopes.T, [6 * b2 / (7 * a2), -1.0]) @ inward  # by r²
    parameters = space.parameters(space.start)
    q0, q1 = jordan_chain(LevelSet(space.derivatives, equilibrium.state, parameters, equilibrium.conserved))

    mesh = Mesh((_TIMES - _TIMES[0]) / np.ptp(_TIMES))
    phases = (mesh.nodes - 0.5) * np.ptp(_TIMES) / 2
    pulse = -1.5 / a2 / np.cosh(phases) ** 2
    totals = Totals(equilibrium.model, equilibrium.conserved, equilibrium.state)
    for distance in _DISTANCES:
        square = distance / np.abs(motion / scale).max()
        rate, saddle = np.sqrt(square), space.start + square * motion
        loop = square * (np.outer(pulse, q0) - rate * np.outer(pulse * np.tanh(phases), q1))
        # At the saddle, since at the point itself a state outside q0 and q1 may be driven by nothing.
        near = space.equilibrium(saddle)
        units = amplitudes_and_levels(near.model, near.state, np.ptp(loop, axis=0) / 2, rate)
        held = totals.laws, totals.at_rest(equilibrium.state)
        family = in_box(Family(equilibrium.model, (), np.empty(0), *held, *units, CONDITIONS), box)
        unknowns = family.unknowns(
            saddle[:size] + loop, np.log(np.ptp(_TIMES) / rate), saddle[size:].tolist()
        )
        tangent = family.unknowns(square * motion[:size] + loop, 0.0, (square * motion[size:]).tolist())
        yield Cycle(family, mesh, np.zeros(size, dtype=bool), unknowns).node(tangent)
