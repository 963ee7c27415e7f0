"""Following a curve of orbit bifurcations. It ends as a branch does, and at limits of its own."""

from dataclasses import replace

import numpy as np

from contin import progress
from contin.arrays import Floats
from contin.continuation.problem import Node, Step, StepControl, Stop
from contin.orbits.branch.problem import OrbitProblem
from contin.orbits.branch.units import widened
from contin.orbits.collocation.adaptation import adapted
from contin.orbits.collocation.cycle import Cycle
from contin.orbits.curves.conditions import VALUES, errors_with_mode
from contin.orbits.curves.limits import limit_within

# As for a branch. Uneven lengths keep nodes off round values, where symmetric models bifurcate.
CONTROL = StepControl(first=0.057, largest=0.197, smallest=1e-6, turn=0.3, tolerance=1e-6, max_steps=400)
# A parameter may cover this part of its range in a step, so that a narrow box is searched too.
WIDTH_STEP = 0.12


class OrbitCurveProblem(OrbitProblem):
    def rebase(self, node: Node[Cycle]) -> Node[Cycle]:
        progress.advance(", ".join(map("{} = {:.6g}".format, node.data.family.parameters, node.data.values)))
        cycle = node.data.measured_by(widened(node, self._width))
        return adapted(cycle.node(node.tangent), self._tolerance, errors_of=errors_with_mode)

    def error_ratio(self, step: Step[Cycle]) -> float:
        moved = np.abs(step.end.point - step.start.point)[VALUES] / self._width
        return max(super().error_ratio(step), float(moved.max()) / WIDTH_STEP)

    def _vanishing(self, step: Step[Cycle]) -> Stop[Cycle] | None:
        return limit_within(step)


def with_point(node: Node[Cycle], point: Floats) -> Node[Cycle]:
    return replace(node.data, point=point).node(node.tangent)
