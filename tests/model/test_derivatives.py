import numpy as np
import pytest
import symengine as se
from jitcdde import t, y

import contin
from contin.equilibria.equilibrium import linearise
from contin.model.model import internals

a, n = se.symbols("a n")


def test_multilinear_forms_of_an_exponential():
    _, derivatives, parameters = internals(contin.Model([se.exp(2 * y(0) - y(0, t - 1))]))
    vectors = np.random.default_rng(0).normal(size=(5, 7, 2, 1, 2)) @ [1, 1j]
    factors = 2 * vectors[:, :, 0] - vectors[:, :, 1]
    for order in range(1, 6):
        form = derivatives.form(np.array([[0.5], [0.2]]), parameters, *vectors[:order])
        assert form == pytest.approx(np.exp(0.8) * factors[:order].prod(axis=0))


@pytest.mark.parametrize(("power", "expected"), [(1, [0.5, -0.5, 0.75]), (2, [0, 0.5, 0]), (10, [0, 0, 0])])
def test_a_hill_function_has_its_derivatives_at_zero(power, expected):
    hill = (y(0) / a) ** n / (1 + (y(0) / a) ** n)
    _, derivatives, parameters = internals(contin.Model([hill], parameters={"a": 2, "n": power}))
    zero, one = np.zeros((1, 1)), np.ones((1, 1))
    assert [derivatives.form(zero, parameters, *[one] * k)[0] for k in (1, 2, 3)] == pytest.approx(expected)
    assert not derivatives.parameter_rates(zero, parameters, (0, 1)).any()


@pytest.mark.parametrize(("state", "slope"), [(-2, -1), (0.5, 1 + 10), (3, 1 + 100)])
def test_corners_are_differentiated_piece_by_piece(state, slope):
    x = y(0)
    model = contin.Model([abs(x) + 10 * se.Max(0, se.Min(x, 1)) + se.Piecewise((100 * x, x > 2), (0, True))])
    _, derivatives, parameters = internals(model)
    assert derivatives.jacobians(np.array([[state]]), parameters).item() == slope


def test_an_equilibrium_on_a_corner_has_no_linearisation():
    equilibrium = contin.find_equilibrium(contin.Model([1 - y(0) - se.Max(y(0, t - 1) - 1, 0)]), 0.5)
    with pytest.raises(contin.InputError, match="not differentiable"):
        linearise(equilibrium)
