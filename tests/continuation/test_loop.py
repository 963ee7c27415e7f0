import numpy as np
import pytest

from contin.continuation.corrector import locate
from contin.continuation.loop import trace, trace_both_ways
from contin.continuation.problem import Ending, Node, Problem, StepControl


class Circle(Problem):
    def __init__(self, undefined_above=np.inf):
        self.undefined_above = undefined_above

    def linearise(self, point, base):
        value = point @ point - 1 if point[1] < self.undefined_above else np.nan
        return np.array([value]), 2 * point[None]

    def describe(self, point, tangent, base):
        return None


START = Node(np.array([1.0, 0.0]), np.array([0.0, 1.0]), np.ones(2), None)


def test_a_closed_curve_is_traced_once():
    backward, forward = trace_both_ways(Circle(), START, {}, StepControl())
    assert forward.ending is Ending.CLOSED
    assert not backward.steps
    assert sum(np.arcsin(step.length) for step in forward.steps) == pytest.approx(2 * np.pi)


@pytest.mark.parametrize("top", [0.5, 0.9999])
def test_it_lands_exactly_on_a_bound_even_one_that_is_barely_passed(top):
    path = trace(Circle(), START, {1: (-2, top)}, StepControl(largest=0.2))
    assert path.ending is Ending.BOUND
    assert path.nodes[-1].point[1] == top
    assert path.nodes[-1].point[0] == pytest.approx(np.sqrt(1 - top**2))


def test_a_turning_point_is_located():
    path = trace(Circle(), START, {0: (-0.5, 2)}, StepControl())
    (step,) = [step for step in path.steps if step.start.tangent[1] * step.end.tangent[1] < 0]
    _, node = locate(Circle(), step, lambda node: node.tangent[1])
    assert node.point == pytest.approx([0, 1], abs=1e-10)


def test_a_curve_that_cannot_go_on_keeps_what_it_has():
    path = trace(Circle(undefined_above=0.6), START, {}, StepControl())
    assert path.ending is Ending.STALLED
    assert path.nodes[-1].point[1] == pytest.approx(0.6, abs=1e-6)


def test_the_number_of_steps_is_limited():
    assert trace(Circle(), START, {}, StepControl(max_steps=3)).ending is Ending.TOO_LONG
