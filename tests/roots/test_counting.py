import numpy as np
import pytest
from lambert import copies_roots, delay_system, lambert_roots, mixed_copies

from contin.roots.counting import UNKNOWN, count_roots, count_roots_batch, root_height


@pytest.mark.parametrize("copies", [1, 2, 4, 12])
@pytest.mark.parametrize("offset", [1e-2, 1e-5, 1e-9])
def test_a_repeated_root_beside_the_line_is_not_aliased(copies, offset):
    system = mixed_copies(np.full(copies, -0.3), -2, 1.0, np.random.default_rng(copies))
    real = np.sort(lambert_roots(-0.3, -2, 1, -3).real)[-3]
    assert count_roots(system, real + offset) == 2 * copies
    assert count_roots(system, real - offset) == 4 * copies


@pytest.mark.parametrize("seed", range(40))
def test_clusters_strung_along_the_line(seed):
    random = np.random.default_rng(seed)
    frequencies = 3 + 10 ** random.uniform(-3, -0.5) * random.integers(0, 6, 4)
    reals = random.choice([-1e-6, 1e-6], 4)
    undelayed = np.kron(np.diag(reals), np.eye(2)) + np.kron(np.diag(frequencies), [[0, 1], [-1, 0]])
    assert count_roots(delay_system([undelayed], [0]), 0) == 2 * (reals > 0).sum()


def test_a_root_on_the_line_gives_no_count():
    assert count_roots(delay_system([[[-np.pi / 2]]], [1]), 0) is None
    assert count_roots(delay_system([[[0.0]]], [0]), 0) is None


def test_a_batch_with_zero_and_equal_delays_and_one_bad_line():
    random = np.random.default_rng(0)
    a, b, tau = random.uniform(-2, 1, (80, 2)), random.uniform(-3, 3, (80, 2)), random.integers(0, 4, (80, 2))
    systems = [mixed_copies(*one, random) for one in zip(a, b, tau, strict=True)]
    batch = delay_system([each.matrices for each in systems], [each.reads.lags for each in systems])
    lines = random.uniform(-0.8, 0.2, 80)
    exact = [len(copies_roots(*one)) for one in zip(a, b, tau, lines, strict=True)]
    bad = tau.min(axis=1).argmax()
    lines[bad], exact[bad] = -1000, UNKNOWN
    assert count_roots_batch(batch, lines).tolist() == exact


@pytest.mark.parametrize("size", [2, 12])
def test_the_height_is_tight_beside_a_stiff_part(size):
    a, b = np.r_[-1e5, np.linspace(-1, -40, size - 1)], np.r_[0, np.full(size - 1, -5.0)]
    highest = copies_roots(a, b, 26, -0.02).imag.max()
    assert highest < root_height(mixed_copies(a, b, 26.0, np.random.default_rng(1)), -0.02) < 5 * highest + 20


@pytest.mark.parametrize("seed", range(12))
def test_a_ring_whose_determinant_holds_the_sum_of_all_its_delays(seed):
    """det Δ = Π(λ + d_i) - Π g_i·exp(-nλτ), which oscillates as fast as any of n states can."""
    random = np.random.default_rng(seed)
    size, tau, line = random.integers(11, 50), random.uniform(0.2, 3), random.uniform(-0.15, 0.1)
    decays, gains = 1 + seed % 2 * random.uniform(-0.5, 0.5, size), random.uniform(0.8, 2) * np.ones(size)
    points = line + 1j * np.linspace(0, 8, 40_000)
    quotient = 1 - np.prod(gains * np.exp(-tau * points[:, None]) / (points[:, None] + decays), axis=1)
    exact = round(-np.diff(np.unwrap(np.angle(quotient))).sum() / np.pi)
    system = delay_system([-np.diag(decays), np.roll(np.diag(gains), 1, axis=1)], [0, tau])
    assert count_roots(system, line) == exact


@pytest.mark.parametrize("seed", range(4))
def test_the_height_of_a_network_is_clear_and_within_a_few_times_the_least(seed):
    random = np.random.default_rng(seed)
    present, delayed = random.normal(size=(2, 25, 25)) * np.reshape([0.05, 0.3], (2, 1, 1))
    present -= np.diag(random.uniform(0.5, 1.5, 25))
    values = np.linalg.eigvals(present + np.exp(0.2 + 1j * np.arange(0, 6.3, 0.05))[:, None, None] * delayed)
    least = values.imag[values.real > -0.1].max()
    assert least < root_height(delay_system([present, delayed], [0, 2]), -0.1) < 3 * least
