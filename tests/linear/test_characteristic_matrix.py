import numpy as np
import pytest
from lambert import assert_same_roots, delay_system, lambert_roots
from scipy.sparse import csc_array

import contin
from contin.linear.characteristic import Characteristic, Motion
from contin.linear.eigenpairs import eigenpair, root_speeds
from contin.linear.linearisation import Linearisation
from contin.model.model import internals
from contin.model.reads import Quadrature, Reads
from contin.roots.find import find_roots


class UniformAverage(Reads):
    """The present, and the mean over the last `values[..., 1]`: a read that the package does not know."""

    NODES, WEIGHTS = np.polynomial.legendre.leggauss(60)

    @property
    def lags(self):
        return self.values

    def _mean(self, points, power):
        shares = (self.NODES + 1) / 2
        return (
            (np.exp(-(points[..., None] * self.values)[..., None] * shares) * shares**power)
            @ self.WEIGHTS
            / 2
        )

    def transfer(self, points, order=0):
        return (-self.values) ** order * self._mean(points, order)

    def transfer_rates(self, points, rates):
        return -points[..., None] * rates * self._mean(points, 1)

    def bound(self, lines):
        return self.transfer(lines)

    def quadrature(self, frequency):
        lags = np.append(0, self.values[1] * (self.NODES + 1) / 2)
        return Quadrature(np.sign(lags).astype(int), lags, np.append(1, self.WEIGHTS / 2))

    def quadrature_rates(self, frequency, rates):
        raise NotImplementedError


def test_another_kind_of_read_has_its_roots_counted_and_moved():
    # x' = -k·(mean of x over the last T) has λ²T = -k(1 - exp(-λT)), so ±iπ/T are roots at kT = π²/2.
    width = 3.0
    gain = np.pi**2 / 2 / width
    delta = Characteristic(np.array([[[0.0]], [[-gain]]]), UniformAverage(np.array([0, width])))
    found = find_roots(delta, -1.5)
    assert found.complete
    assert len(found.values) > 2
    assert found.values**2 * width == pytest.approx(-gain * (1 - np.exp(-found.values * width)))
    root = 1j * np.pi / width
    assert found.values[0] == pytest.approx(root, abs=1e-13)
    speed = root_speeds(delta, Motion(np.zeros((2, 1, 1)), np.array([0, 1.0])), np.array([root]))
    assert speed == pytest.approx([(gain * root - root**2) / (2 * root * width - gain * width)])


def test_points_broadcast_against_a_batch():
    random = np.random.default_rng(0)
    matrices, delays = random.normal(size=(4, 3, 2, 2)), random.uniform(size=(4, 3)) * [0, 1, 1]
    points = random.normal(size=(4, 5)) + 1j
    found = delay_system(matrices, delays)[:, None].matrix(points)
    for member, column in np.ndindex(points.shape):
        point = points[member, column]
        terms = np.exp(-point * delays[member])[:, None, None] * matrices[member]
        assert found[member, column] == pytest.approx(point * np.eye(2) - terms.sum(axis=0))


@pytest.mark.parametrize("order", [0, 1, 2])
def test_sparse_and_dense_agree(order):
    matrices = np.random.default_rng(1).normal(size=(3, 4, 4)) * (
        np.random.default_rng(2).random((3, 4, 4)) < 0.4
    )
    dense, sparse = (delay_system(each, [0, 1, 2.5]) for each in (matrices, [*map(csc_array, matrices)]))
    assert sparse.matrix(0.3 - 2j, order).toarray() == pytest.approx(dense.matrix(0.3 - 2j, order))


def test_both_routes_give_the_speed_of_a_lambert_root():
    # At N = K the roots solve λ = -rK·exp(-λτ). Along (K, τ) the equilibrium and the delay both move.
    model = contin.Model.from_equations({"N": "r*N*(K - N(t - tau))"}, {"r": 0.5, "K": 3, "tau": 1.2})
    _, derivatives, parameters = internals(model)
    linear, roots = Linearisation(derivatives, np.array([3.0]), parameters), lambert_roots(0, -1.5, 1.2, -1)
    assert_same_roots(find_roots(linear.delta, -1).values, roots)
    exact = (roots / 3 * 2 - roots**2 * 0.7) / (1 + 1.2 * roots)
    motion = linear.motion(np.array([2.0]), (1, 2), np.array([2, 0.7]))
    assert root_speeds(linear.delta, motion, roots) == pytest.approx(exact, rel=1e-12)
    p, q = eigenpair(linear.delta.matrix(roots[0]), linear.delta.matrix(roots[0], 1))
    assert -linear.gradient(roots[0], p, q, (1, 2)) @ [2, 2, 0.7] == pytest.approx(exact[0], rel=1e-12)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_the_eigenpair_of_an_exactly_singular_matrix_in_any_units(unit):
    p, q = eigenpair(np.array([[2, -4 * unit], [-1 / unit, 2]]), np.eye(2))
    assert (q[0] / q[1], p[1] / p[0], p @ q) == pytest.approx((2 * unit, 2 * unit, 1), rel=1e-13)
