import numpy as np
import pytest
from lambert import assert_same_roots, copies_roots, delay_system
from scipy import sparse

from contin.errors import InputError
from contin.roots import krylov
from contin.roots.counting import count_roots
from contin.roots.find import find_roots


def diffusion(size, ends):
    """The second difference, and its eigenvalues."""
    matrix = sparse.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(size, size)).tolil()
    if ends == "ring":
        matrix[0, -1] = matrix[-1, 0] = 1
    else:  # mirrored, which is not symmetric
        matrix[0, 1] = matrix[-1, -2] = 2
    angles = np.pi * np.arange(size) / (size if ends == "ring" else 2 * size - 2)
    return matrix.tocsc(), -4 * np.sin(angles) ** 2


def delayed(undelayed, tau):
    return delay_system([sparse.csc_array(undelayed), -sparse.eye_array(undelayed.shape[0])], [0, tau])


def check(system, a, b, tau, line):
    found = find_roots(system, line)
    assert found.complete
    assert_same_roots(found.values, copies_roots(a, b, tau, found.min_real))
    assert len(found.values) > found.unstable_count


@pytest.mark.parametrize("ends", ["mirrored", "ring"])
@pytest.mark.parametrize(("tau", "line"), [(1.8, -0.2), (1.8, None), (0, None), (1e-7, -2)])
def test_diffusion(ends, tau, line):
    matrix, values = diffusion(150, ends)
    check(delayed(100 * matrix, tau), 100 * values, -1, tau, line)


def test_a_square_grid_in_wild_units():
    matrix, values = diffusion(10, "mirrored")
    units = sparse.diags_array(10 ** np.random.default_rng(0).uniform(-8, 8, 100))
    undelayed = units @ sparse.kronsum(matrix, matrix) @ units.power(-1)
    check(delayed(undelayed, 1.8), (values[:, None] + values).ravel(), -1, 1.8, -0.2)


def test_a_root_repeated_by_all_to_all_coupling():
    check(delayed(0.01 - 0.7 * np.eye(70), 1.8), np.r_[0, np.full(69, -0.7)], -1, 1.8, -0.5)


def test_a_ring_coupled_only_through_the_delay():
    system = delay_system(
        [-sparse.eye_array(100), 1.1 * sparse.csc_array(np.roll(np.eye(100), 1, 0))], [0, 1]
    )
    gains = 1.1 * np.exp(2j * np.pi * np.arange(100) / 100)
    check(system, -1, gains, 1, -0.05)
    for line in (0.04, 0.047, 0.05):
        assert count_roots(system, line) == len(copies_roots(-1, gains, 1, line))


def test_a_one_way_chain_splits_into_its_stages():
    rates = np.repeat([-0.1, -0.5], 40)
    check(delayed(sparse.diags_array([rates, np.ones(79)], offsets=[0, -1]), 1.0), rates, -1, 1.0, -1)


def test_too_many_roots_are_refused():
    with pytest.raises(InputError, match="Raise min_real"):
        find_roots(delayed(diffusion(100, "ring")[0], 1.0), -1000)


def test_roots_that_are_too_costly_to_count_are_true_but_not_called_complete(monkeypatch):
    monkeypatch.setattr(krylov, "_STARTS", (3,))
    shift = np.roll(np.eye(70), 1, 0)
    found = find_roots(delayed(1e4 * (shift - shift.T), 1.8), -0.2)
    exact = copies_roots(2e4j * np.sin(2 * np.pi * np.arange(70) / 70), -1, 1.8, -0.2)
    assert not found.complete
    assert np.abs(found.values[:, None] - exact).min(axis=1).max() < 1e-8
