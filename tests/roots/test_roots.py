import numpy as np
import pytest
from lambert import assert_same_roots, copies_roots, delay_system, lambert_roots, mixed_copies

from contin.errors import InputError
from contin.roots import search
from contin.roots.find import find_roots


def check(system, a, b, tau, line, rate=1.0, tolerance=1e-9):
    """Right of the line, and right of the line that find_roots chooses for itself."""
    for min_real in (line * rate, None):
        found = find_roots(system, min_real)
        exact = copies_roots(a, b, tau, found.min_real / rate)
        assert found.complete
        assert_same_roots(found.values / rate, exact, tolerance)
        assert found.unstable_count == (exact.real > 0).sum()
        assert (np.diff(found.values.real) <= 0).all()
    assert len(exact) > found.unstable_count


@pytest.mark.parametrize("seed", range(60))
def test_mixed_copies_have_the_lambert_roots(seed):
    random = np.random.default_rng(seed)
    size = 1 + seed % 5
    a, b = random.uniform(-3, 2, size), random.uniform(-3, 3, size)
    tau = random.choice([0.3, 1.0, 10 ** random.uniform(-1.5, 0.7)], size)
    check(mixed_copies(a, b, tau, random), a, b, tau, -random.uniform(0, 3) / tau.max())


@pytest.mark.parametrize("seed", range(10))
def test_collocation_alone_finds_them_too(seed, monkeypatch):
    monkeypatch.setattr(search, "_QUICK_EFFORTS", ())
    random = np.random.default_rng(seed)
    a, b, tau = random.uniform(-3, 1, 2), random.uniform(-3, 3, 2), 10 ** random.uniform(-1, 1.5, 2)
    check(mixed_copies(a, b, tau, random), a, b, tau, -1.5 / tau.max())


@pytest.mark.parametrize("rate", [1e-9, 1.0, 1e6])
def test_units_of_time_and_states_do_not_matter(rate):
    a, b, tau = [-1, -1, 0.3], [-2, -2, -1], [1.0, 1.0, 2.0]
    system = mixed_copies(a, b, tau, np.random.default_rng(1))
    units = np.array([1e8, 1, 1e-9])
    scaled = delay_system(rate * system.matrices * units[:, None] / units, system.reads.lags / rate)
    check(scaled, a, b, tau, -1, rate)


@pytest.mark.parametrize("gap", [0, 1e-12, 1e-9, 1e-7, 1e-4, 3e-3, 0.042])
def test_repeated_and_clustered_roots(gap):
    a = -gap * np.array([0, 2, 2, 4])
    check(mixed_copies(a, -1, 2.21, np.random.default_rng(2)), a, -1, 2.21, -1, tolerance=1e-11)


def test_a_dozen_states_with_a_sixfold_root():
    random = np.random.default_rng(3)
    a, b = (
        np.r_[np.full(6, -0.5), random.uniform(-2, 0, 6)],
        np.r_[np.full(6, -2.0), random.uniform(-2, 2, 6)],
    )
    check(mixed_copies(a, b, 1.0, random), a, b, 1.0, -1.2)


@pytest.mark.parametrize("size", [2, 3])
def test_jordan_blocks(size):
    turn = np.linalg.qr(np.random.default_rng(4).normal(size=(size, size)))[0]
    undelayed = turn @ (np.eye(size, k=1) - np.eye(size)) @ turn.T
    check(delay_system([undelayed, -2 * np.eye(size)], [0, 1]), [-1] * size, -2, 1, -2)


def test_the_double_root_of_one_equation():
    found = find_roots(delay_system([[[-1 / np.e]]], [1]), -2)
    assert found.complete
    assert_same_roots(found.values, np.array([-1, -1]))


def test_a_double_root_at_zero_is_marginal():
    found = find_roots(delay_system([[[1.0]], [[-1.0]]], [0, 1]))
    assert (found.complete, found.unstable_count, found.marginal.sum()) == (True, 0, 2)


@pytest.mark.parametrize(
    ("a", "b", "tau", "line"),
    [
        (-1, -2, 2000, 0),  # over a thousand unstable roots
        (-40, -39, 26, -0.002),
        (40, -3, 26, -0.12),
        (-1000, 1, 1, -6.9078),  # an almost vertical chain
        (-100, 1e-20, 1, -51),
        (-1, -2, 1e-12, -10),
    ],
)
def test_extreme_equations(a, b, tau, line):
    check(delay_system([[[a]], [[b]]], [0, tau]), a, b, tau, line)


def test_a_stiff_part_mixed_into_every_state():
    a, b = [-1e6, -1, -0.2], [0, -2, 0.1]
    check(mixed_copies(a, b, 1.0, np.random.default_rng(5)), a, b, 1.0, -1.5, tolerance=1e-8)


def test_a_root_on_the_line_is_included():
    exact = lambert_roots(0, -1, 1, -2.1)
    found = find_roots(delay_system([[[-1.0]]], [1]), exact.real.min())
    assert found.complete
    assert_same_roots(found.values, exact)


def test_delays_that_cancel_in_the_determinant_leave_a_finite_spectrum():
    found = find_roots(delay_system([-np.eye(2), [[3, -9], [1, -3]]], [0, 5]), -1000)
    assert found.complete
    assert_same_roots(found.values, np.array([-1, -1]))


def test_a_defective_matrix_without_delay():
    found = find_roots(delay_system([[[0, 1, 0], [0, 0, 1], [-1, -3, -3]]], [0]))
    assert (found.complete, found.min_real) == (True, -np.inf)
    assert_same_roots(found.values, np.array([-1, -1, -1]))


@pytest.mark.parametrize("size", [1, 12])
@pytest.mark.parametrize("line", [-11, -30, -1000, -1e300])
def test_too_many_roots_are_refused(size, line):
    with pytest.raises(InputError, match="Raise min_real"):
        find_roots(mixed_copies(np.linspace(-1, 0, size), -1, 1.0, np.random.default_rng(6)), line)


def test_a_root_away_from_zero_is_not_taken_for_a_structural_one():
    found = find_roots(delay_system([[[0.1]]], [0]), structural_zeros=1)
    assert (found.values.tolist(), found.complete) == ([0.1], False)


@pytest.mark.parametrize("seed", range(4))
def test_defective_roots_keep_their_digits(seed):
    basis = np.eye(4) + 0.4 * np.random.default_rng(seed).normal(size=(4, 4))
    undelayed = basis @ (0.5 * np.eye(4) + np.eye(4, k=1)) @ np.linalg.inv(basis)
    found = find_roots(delay_system([undelayed, 0.6 * np.eye(4)], [0, 3.2]), -0.5)
    assert_same_roots(found.values, np.tile(lambert_roots(0.5, 0.6, 3.2, -0.5), 4))
