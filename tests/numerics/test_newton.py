import numpy as np
import pytest

from contin.numerics.newton import NewtonControl, Status, newton


def test_each_member_of_a_batch_says_why_it_stopped():
    # x² = c: a simple root, a zero slope, no root at all, and a double root that is only approached.
    constants, guesses = np.array([2.0, 2.0, -1.0, 0.0]), np.array([1.0, 0.0, 0.9, 1.0])

    def correction(points, members):
        steps = (points**2 - constants[members]) / (2 * points)
        return steps, np.abs(steps)

    with np.errstate(all="ignore"):
        solved = newton(correction, guesses, NewtonControl(1e-9, 8))
    assert solved.status.tolist() == [Status.CONVERGED, Status.NO_STEP, Status.DIVERGED, Status.EXHAUSTED]
    assert solved.points[[0, 1, 3]] == pytest.approx([2**0.5, 0, 2**-8], rel=1e-14)
