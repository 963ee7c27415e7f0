import json
import pickle

import numpy as np
import pytest
from lambert import lambert_roots
from reference import CASES, equilibrium_of

import contin

SIR = {"S": "0.1 - 0.1*S - beta*S*I(t-tau)", "I": "beta*S*I(t-tau) - 0.5*I"}


def equilibrium(equations, guess, **parameters):
    return contin.find_equilibrium(contin.Model.from_equations(equations, parameters), guess)


def assert_lambert(grid, coefficients):
    """Each cell against x' = a·x + b·x(t - τ), with (a, b, τ) a function of the two parameters."""
    for i, j in np.argwhere(grid.exists):
        a, b, tau = coefficients(grid.axes[0][i], grid.axes[1][j])
        exact = lambert_roots(a, b, tau, min(grid.abscissa[i, j], 0) - 0.1)
        rightmost = exact[exact.real.argmax()]
        assert grid.abscissa[i, j] == pytest.approx(rightmost.real, abs=1e-9)
        assert grid.frequency[i, j] == pytest.approx(abs(rightmost.imag), abs=1e-9)
        assert grid.unstable_counts[i, j] == (exact.real > 0).sum()


def test_the_two_delay_sirs_map():
    delays = np.linspace(0, 8, 40)
    grid = contin.stability_map(equilibrium_of(CASES["liu_xu case 2"]), {"tau1": delays, "tau2": delays})
    assert grid.complete.all()
    assert grid.stable.sum() == (grid.abscissa < 0).sum() == 285
    assert (grid.stable[:, 0] == (delays < 3.678758658257)).all()
    assert (grid.stable[0] == (delays < 3.22268525328)).all()


def test_axes_in_any_order_and_away_from_the_start():
    start = equilibrium({"N": "r*N*(1 - N(t-tau))"}, [1], r=100, tau=1)
    grid = contin.stability_map(start, {"tau": [3, 0, 30, 0.5], "r": range(1, 4)})
    assert grid.abscissa.shape == (4, 3)
    assert_lambert(grid, lambda tau, r: (0, -r, tau))


@pytest.mark.parametrize("unit", [1, 1e8])
def test_the_equilibrium_ends_at_a_fold(unit):
    start = equilibrium({"x": "p*u - x*x(t-tau)/u"}, [unit], p=1, tau=1, u=unit)
    values = np.r_[-1, -1e-3, 1e-4, np.linspace(0.1, 9, 8)]
    grid = contin.stability_map(start, {"p": values, "tau": [0, 1, 5]})
    assert (grid.exists == (values > 0)[:, None]).all()
    assert np.isnan(grid.abscissa[:2]).all()
    assert not grid.stable[:2].any()
    assert "No equilibrium in 6 cells" in repr(grid)
    assert_lambert(grid, lambda p, tau: (-(p**0.5), -(p**0.5), tau))


def test_it_does_not_jump_to_another_equilibrium_past_a_fold():
    start = equilibrium({"x": "p + x(t-tau) - x^3"}, [1], p=0, tau=1)
    values = np.linspace(-1, 1, 41)
    grid = contin.stability_map(start, {"p": values, "tau": [1]})
    assert (grid.exists[:, 0] == (values > -2 / 27**0.5)).all()


def test_it_is_followed_around_a_hole():
    start = equilibrium({"x": "p^2 + q^2 - 1 - x*x(t-0.1)"}, [2], p=-2, q=0)
    values = np.linspace(-2, 2, 8)
    grid = contin.stability_map(start, {"p": values, "q": values})
    assert (grid.exists == (np.hypot(values[:, None], values) > 1)).all()
    assert (grid.positive == grid.exists).all()


def test_the_endemic_state_is_followed_through_r0_equal_to_one():
    betas = np.linspace(0, 2, 21)
    grid = contin.stability_map(equilibrium(SIR, [0.5, 0.1], beta=1, tau=1), {"beta": betas, "tau": [0, 2]})
    assert not grid.exists[0].any()  # S = 0.5/β
    assert grid.states[1:, 1, 0] == pytest.approx(0.5 / betas[1:])
    assert (grid.negative[:, 0] == ((betas > 0) & (betas < 0.5))).all()
    assert (grid.stable[:, 0] == (betas > 0.5)).all()
    assert "on the imaginary axis in 2 cells" in repr(grid)


def test_a_little_immigration_keeps_it_positive_below_r0_equal_to_one():
    start = equilibrium(SIR | {"I": SIR["I"] + " + 1e-8"}, [0.5, 0.1], beta=1, tau=1)
    grid = contin.stability_map(start, {"beta": np.linspace(0.1, 2, 12), "tau": [1]})
    assert grid.positive.all()
    assert grid.stable.all()


def test_a_conserved_total_is_kept_and_its_root_left_out():
    start = equilibrium({"S": "-b*S*I(t-tau) + I", "I": "b*S*I(t-tau) - I"}, [1, 2], b=1, tau=1)
    grid = contin.stability_map(start, {"b": [0.5, 1, 4], "tau": [0, 1, 3]})
    assert grid.states.sum(axis=-1) == pytest.approx(3)
    assert_lambert(grid, lambda b, tau: (-3 * b, 1, tau))


def test_a_total_that_is_conserved_only_at_the_start_is_refused():
    start = equilibrium({"S": "-S + I(t-tau) + m*(2 - 2*S)", "I": "S - I(t-tau)"}, [1, 1], m=0, tau=1)
    with pytest.raises(contin.InputError, match="conserved"):
        contin.stability_map(start, {"m": [0, 1], "tau": [1]})


def test_a_difference_of_delays_may_be_negative_in_a_corner():
    start = equilibrium({"x": "-x(t-(q-p))"}, [0], p=0, q=1)
    grid = contin.stability_map(start, {"p": [0, 1, 2], "q": [0, 1, 2]})
    assert (grid.exists == np.triu(np.ones((3, 3), dtype=bool))).all()


def test_a_corner_of_the_equations_is_not_confirmed():
    start = equilibrium({"x": "p - x(t-tau) - 0.5*abs(x)"}, [1], p=1, tau=1)
    with pytest.warns(contin.ContinWarning, match="1 cell"):
        grid = contin.stability_map(start, {"p": [0, 1], "tau": [1]})
    assert grid.complete.tolist() == grid.stable.tolist() == [[False], [True]]


def test_a_large_model():
    ring = {
        f"x{i}": f"x{i}*(k - x{i}(t-tau)) + 50*(x{(i + 1) % 64} + x{(i - 1) % 64} - 2*x{i})"
        for i in range(64)
    }
    grid = contin.stability_map(equilibrium(ring, np.ones(64), k=1, tau=1), {"k": [0.5, 1.7], "tau": [0, 1]})
    assert grid.complete.all()
    assert_lambert(grid, lambda k, tau: (0, -k, tau))


def test_the_result_pickles_and_exports():
    grid = contin.stability_map(
        equilibrium(SIR, [0.5, 0.1], beta=1, tau=1), {"beta": [0, 1], "tau": [1, 2, 3]}
    )
    grid = pickle.loads(pickle.dumps(grid))
    assert grid.to_arrays()["tau"].tolist() == [1, 2, 3, 1, 2, 3]
    assert json.loads(grid.to_json())["columns"]["abscissa"] == [None] * 3 + grid.abscissa[1].tolist()


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ({"tau": [1]}, "two parameters"),
        ([[1], [2]], "two parameters"),
        ({"tau": [1], "beat": [1]}, "Did you mean 'beta'"),
        ({"tau": [-1, 1], "beta": [1]}, "negative"),
        ({"tau": 1, "beta": [1]}, "sequence"),
        ({"tau": [], "beta": [1]}, "one or more"),
        ({"tau": [1, np.nan], "beta": [1]}, "finite"),
        ({"tau": [[1], [2, 3]], "beta": [1]}, "flat"),
        ({"tau": "12", "beta": [1]}, "real numbers"),
        ({"tau": range(10**12), "beta": range(10**12)}, "limit"),
    ],
)
def test_bad_grids_are_refused(axes, message):
    with pytest.raises(contin.InputError, match=message):
        contin.stability_map(equilibrium(SIR, [0.5, 0.1], beta=1, tau=1), axes)
