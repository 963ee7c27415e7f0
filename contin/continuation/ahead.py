"""Several steps along a curve at once, for problems in which a batch costs little more than one point.

Each step needs the end of the last. So the ends are first sketched, all from one node, and then every step is
taken in earnest from the sketch of its start. Steps count only for as long as they arrive at the sketches:
they are then the ones that would have been taken singly, and no likelier to jump to another curve.
"""

from itertools import pairwise, takewhile
from typing import Generic

import numpy as np

from contin.arrays import Floats
from contin.continuation.corrector import correct_batch
from contin.continuation.problem import Bounds, Data, Node, Problem, Step, StepControl

# A sketch is good to about the square of this. One that is slow to get there is of no use.
_SKETCH = StepControl(tolerance=1e-3, iterations=4)
# Sketches are this part of a step apart along one tangent, which leaves the curve room to turn.
_SPACING = 0.9
# How far a step may end from its sketch: as a part of its predictor's error, and for rounding.
_AS_SKETCHED, _SAME = 0.1, 1e-9
# Fewer steps than this are taken faster singly; so are steps that change by more than this factor.
_FEWEST, _STEADY = 4, 1.6


def heading(base: Node[Data], previous: Step[Data], length: float) -> Floats:
    """From the end of one step to the guess for the next. The curvature saves a Newton iteration."""
    turned = base.tangent - previous.start.tangent / (base.normal @ previous.start.tangent)
    return base.tangent + turned * min(length / (2 * previous.length), 1.0)


class LookAhead(Generic[Data]):
    """Offers the ends of steps, which are then judged like any other."""

    def __init__(self, problem: Problem[Data], bounds: Bounds, control: StepControl) -> None:
        self._problem, self._bounds, self._control = problem, bounds, control
        self._ends: list[Node[Data]] = []
        self._pause, self._next_pause = 0, 1  # in steps, after a batch that did not pay

    def next(self, base: Node[Data], previous: Step[Data], length: float) -> Node[Data] | None:
        """The end of a step of about this length, or None if it is to be taken singly."""
        if not previous.length / _STEADY < length < previous.length * _STEADY:
            self.discard()
        elif self._pause:
            self._pause -= not self._ends
        elif not self._ends and self._control.ahead and self._problem.is_batched:
            self._ends = self._taken(self._sketched(base, previous, length), previous)
            if len(self._ends) < _FEWEST:
                self._pause, self._next_pause = self._next_pause, 3 * self._next_pause
            else:
                self._next_pause = 1
        return self._ends.pop(0).rescaled(base.scale) if self._ends else None

    def discard(self) -> None:
        """Give up the ends that are left, as after a step was rejected."""
        if self._ends:
            self._ends, self._pause = [], _FEWEST

    def _is_inside(self, point: Floats) -> bool:
        return all(low < point[index] < high for index, (low, high) in self._bounds.items())

    def _sketched(self, base: Node[Data], previous: Step[Data], length: float) -> list[Step[Data]]:
        distances = _SPACING * length * np.arange(1, self._control.ahead + 1)[:, None]
        line = [*takewhile(self._is_inside, base.point + distances * heading(base, previous, length))]
        steps: list[Step[Data]] = []
        if len(line) >= _FEWEST:
            for end in correct_batch(self._problem, np.array(line), [base] * len(line), _SKETCH):
                if (
                    end is None
                    or not 0 < (step := Step(base, end.rescaled(base.scale))).length <= self._control.largest
                ):
                    break
                steps.append(step)
                base = self._problem.rebase(step.end)
        return steps

    def _taken(self, sketches: list[Step[Data]], previous: Step[Data]) -> list[Node[Data]]:
        predicted = (
            step.start.point + step.length * heading(step.start, before, step.length)
            for before, step in pairwise([previous, *sketches])
        )
        guesses = np.array([*takewhile(self._is_inside, predicted)])
        bases, found = [step.start for step in sketches[: len(guesses)]], []
        for end, guess, sketch in zip(
            correct_batch(self._problem, guesses, bases, self._control), guesses, sketches, strict=False
        ):
            if end is None:
                break
            found.append(end)
            miss, error = np.abs((end.point - [sketch.end.point, guess]) / end.scale).max(axis=1)
            if not miss <= _AS_SKETCHED * error + _SAME:
                break
        return found
