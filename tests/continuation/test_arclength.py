import numpy as np
import pytest

from contin.continuation.arclength import trace, trace_both_ways
from contin.continuation.events import Event, add_events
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
    path = trace_both_ways(Circle(), START, {}, StepControl())
    assert path.is_closed
    assert sum(np.arcsin(step.length) for step in path.steps) == pytest.approx(2 * np.pi)


@pytest.mark.parametrize("top", [0.5, 0.9999])
def test_it_lands_exactly_on_a_bound_even_one_that_is_barely_passed(top):
    path = trace(Circle(), START, {1: (-2, top)}, StepControl(largest=0.2))
    assert path.ends[1].ending is Ending.BOUND
    assert path.nodes[-1].point[1] == top
    assert path.nodes[-1].point[0] == pytest.approx(np.sqrt(1 - top**2))


def test_a_turning_point_is_located():
    path = trace(Circle(), START, {0: (-0.5, 2)}, StepControl())
    (index,) = [i for i, step in enumerate(path.steps) if step.start.tangent[1] * step.end.tangent[1] < 0]
    _, node = path.locate(lambda node: node.tangent[1], index)
    assert node.point == pytest.approx([0, 1], abs=1e-10)


def test_a_curve_that_cannot_go_on_keeps_what_it_has():
    path = trace(Circle(undefined_above=0.6), START, {}, StepControl())
    assert path.ends[1].ending is Ending.STALLED
    assert "no value" in path.ends[1].reason
    assert path.nodes[-1].point[1] == pytest.approx(0.6, abs=1e-6)


def test_the_number_of_steps_is_limited():
    assert trace(Circle(), START, {}, StepControl(max_steps=3)).ends[1].ending is Ending.TOO_LONG


class BatchedCircle(Circle):
    def linearise_batch(self, points):
        return (points**2).sum(axis=1, keepdims=True) - 1, 2 * points[:, None]


class Pitchfork(Circle):
    """x(p - x²) = 0, for the point (x, p)."""

    def linearise(self, point, base):
        x, p = point
        return np.array([x * (p - x**2)]), np.array([[p - 3 * x**2, x]])


@pytest.mark.parametrize("problem", [Circle(), BatchedCircle()])
def test_positions_give_exact_points_and_outlast_new_nodes(problem):
    path = trace_both_ways(problem, START, {0: (-0.5, 2)}, StepControl())
    positions = np.linspace(0, path.length, 23)
    points, velocities = path.at(positions)
    assert np.hypot(*points.T) == pytest.approx(1, abs=1e-14)
    assert velocities == pytest.approx(points[:, ::-1] * [-1, 1], abs=1e-3)
    assert points[[0, -1], 1] == pytest.approx([-(0.75**0.5), 0.75**0.5])
    assert path.halve(range(len(path.steps)))
    assert path.at(positions)[0] == pytest.approx(points, abs=1e-6)
    assert [node.point[1] for node in path.where(0, 0.6)] == pytest.approx([-0.8, 0.8])
    assert path.holds(np.array([[0.6, 0.8], [-0.6, 0.8], [0.6, 0.801]])).tolist() == [True, False, False]


def test_a_zero_where_another_curve_crosses_is_interpolated():
    start = Node(np.array([-1.0, 1.0]), np.array([1, -2]) / 5**0.5, np.ones(2), None)
    path = trace(Pitchfork(), start, {1: (-1, 2)}, StepControl())
    turn = Event(lambda nodes: (np.array([node.tangent[1] for node in nodes]), 0.0), is_singular=True)
    (node,) = add_events(path, turn)
    assert node.point == pytest.approx([0, 0], abs=1e-8)


def test_two_zeros_in_one_step_are_found_and_a_pole_is_not():
    def test(nodes):
        y = np.array([node.point[1] for node in nodes])
        return (y - 0.3) * (y - 0.31) / (y + 0.71), 0.0

    path = trace_both_ways(Circle(), START, {0: (0.1, 2)}, StepControl())
    assert [node.point[1] for node in add_events(path, Event(test))] == pytest.approx([0.3, 0.31], abs=1e-10)
