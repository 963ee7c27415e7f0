import math

import numpy as np
import pytest

from contin.errors import ConvergenceError
from contin.numerics.zeros import regular_zero, singular_zero

SHAPES = [math.sin, lambda x: math.expm1(6 * x), lambda x: -math.tanh(9 * x)]


@pytest.mark.parametrize("shape", [*SHAPES, lambda x: x**3, np.sign])
@pytest.mark.parametrize("zero", [1e-7, 0.37, 0.999])
def test_a_regular_zero_is_found_to_the_tolerance(shape, zero):
    found = regular_zero(lambda x: shape(x - zero), (0, 1), (shape(-zero), shape(1 - zero)), 1e-12)
    assert found == pytest.approx(zero, abs=2e-12)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("zero", [0.02, 0.37, 0.999])
def test_a_singular_zero_needs_no_value_close_to_it(shape, zero):
    def function(x):
        if abs(x - zero) < 1e-3:
            raise ConvergenceError("singular")
        return shape(x - zero)

    found = singular_zero(function, (0, 1), (shape(-zero), shape(1 - zero)), limits=(-1, 2))
    assert found.position == pytest.approx(zero, abs=1e-7)
    assert np.dot(found.weights, np.exp(found.samples)) == pytest.approx(math.exp(zero), abs=1e-7)
