import numpy as np
import pytest
from lambert import copies_roots, delay_system, lambert_roots, mixed_copies
from scipy.sparse import csc_array

from contin.linear.eigenpairs import eigenpair
from contin.roots.polishing import polish_roots

A, B, TAU = [-1, -1, 0.5], [-2, -2, 1], [1.0, 1.0, 2.0]


@pytest.fixture(params=["dense", "sparse"])
def system(request):
    dense = mixed_copies(A, B, TAU, np.random.default_rng(0))
    return (
        dense
        if request.param == "dense"
        else delay_system([*map(csc_array, dense.matrices)], dense.reads.lags)
    )


def test_simple_and_double_roots_are_polished_to_within_their_errors(system):
    exact = copies_roots(A, B, TAU, -1.5)
    roots, errors = polish_roots(system, exact + 0.01)
    assert (np.abs(roots - exact) < 30 * errors).all()
    assert errors.max() < 1e-11


def test_a_real_root_stays_real_and_a_missing_guess_fails(system):
    roots, errors = polish_roots(system, [0.7, np.nan])
    assert roots[0].imag == 0
    assert roots[0] == pytest.approx(lambert_roots(0.5, 1, 2, 0)[0])
    assert errors[1] == np.inf


def test_null_vectors_are_scaled_as_documented(system):
    roots = copies_roots(A, B, TAU, -0.5)
    for root in roots:
        left, right = eigenpair(system.matrix(root), system.matrix(root, 1))
        assert np.abs([system.matrix(root) @ right, system.matrix(root).T @ left]).max() < 1e-12
        assert np.linalg.norm(right) == pytest.approx(1)
        assert left @ (system.matrix(root, 1) @ right) == pytest.approx(1)


def test_each_system_of_a_batch_has_its_own_roots():
    delays = np.array([[1.0], [2.0], [3.0]])
    exact = np.array([[max(lambert_roots(0, -1, tau, -1), key=lambda z: z.real)] for (tau,) in delays])
    roots, _ = polish_roots(delay_system(-np.ones((3, 1, 1, 1)), delays), exact + 0.05)
    assert roots == pytest.approx(exact, abs=1e-13)
