"""The former interface of `arclength`, until its users have moved."""

from contin.continuation import arclength
from contin.continuation.arclength import Bounds
from contin.continuation.problem import Data, Ending, Node, Path, Problem, Step, StepControl


def trace(problem: Problem[Data], start: Node[Data], bounds: Bounds, control: StepControl) -> Path[Data]:
    steps: list[Step[Data]] = []
    end = arclength._extend(steps, problem, start, bounds, control)
    return Path(start, tuple(steps), end.ending, end.reason)


def trace_both_ways(
    problem: Problem[Data], start: Node[Data], bounds: Bounds, control: StepControl
) -> tuple[Path[Data], Path[Data]]:
    forward = trace(problem, start, bounds, control)
    if forward.ending is Ending.CLOSED:
        return Path(start.reversed(), (), forward.ending, forward.reason), forward
    return trace(problem, start.reversed(), bounds, control), forward
