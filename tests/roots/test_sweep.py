import numpy as np
import pytest
from lambert import assert_same_roots, copies_roots, delay_system, lambert_roots, mixed_copies

from contin.roots import quasipolynomial
from contin.roots.sweep import rightmost_roots


@pytest.mark.parametrize("offsets", [[0], [0, -1, 0.4], [0, -0.3, -0.3], np.linspace(-2, 0, 8)], ids=len)
def test_every_system_has_its_lambert_roots(offsets):
    cases = [(a + np.array(offsets), -1.5, tau) for a in (-2, 0.2) for tau in np.linspace(0, 4, 12)]
    systems = [mixed_copies(*case, np.random.default_rng(0)) for case in cases]
    sweep = rightmost_roots(delay_system([s.matrices for s in systems], [s.reads.lags for s in systems]))
    assert sweep.complete.all()
    for case, roots, line in zip(cases, sweep.roots, sweep.min_real, strict=True):
        exact = copies_roots(*case, line)
        assert_same_roots(roots[: len(exact)], exact)
        assert np.isnan(roots[len(exact) :]).all()
        assert exact.real.min() < 0


def test_structural_zeros_are_left_out():
    sweep = rightmost_roots(delay_system([[[[-1.0]], [[1.0]]]], [[0, 2]]), structural_zeros=1)
    exact = lambert_roots(-1, 1, 2, sweep.min_real[0])
    assert_same_roots(sweep.roots[0], exact[np.abs(exact) > 1e-9])


def test_one_bad_system_leaves_the_others_their_answer():
    matrices = np.array([np.nan, -1e9, -np.pi / 2]).reshape(3, 1, 1, 1)
    sweep = rightmost_roots(delay_system(matrices, np.ones((3, 1))))
    assert sweep.complete.tolist() == [False, False, True]
    assert sweep.roots[2, 0] == pytest.approx(0.5j * np.pi)


@pytest.mark.parametrize("can_compile", [True, False])
def test_a_long_row_of_systems(can_compile, monkeypatch):
    monkeypatch.setattr(quasipolynomial, "CAN_COMPILE", can_compile and quasipolynomial.CAN_COMPILE)
    cases = [([0.2, -1], [-1.5, 2], [tau, other]) for tau in (0.5, 6) for other in np.linspace(0, 9, 170)]
    systems = [mixed_copies(*case, np.random.default_rng(0)) for case in cases]
    batch = delay_system([s.matrices for s in systems], [s.reads.lags for s in systems])
    sweep = rightmost_roots(batch, in_row=True)
    assert sweep.complete.all()
    for case, roots, line in zip(cases, sweep.roots, sweep.min_real, strict=True):
        assert_same_roots(roots[np.isfinite(roots)], copies_roots(*case, line))


@pytest.mark.parametrize("shift", [0, 0.3 + 2j, -40, np.nan])
def test_hints_good_or_bad_leave_the_roots_right(shift):
    cases = [([0.2, 0.19], -1.5, tau) for tau in np.linspace(0, 6, 9)]
    systems = [mixed_copies(*case, np.random.default_rng(0)) for case in cases]
    batch = delay_system([s.matrices for s in systems], [s.reads.lags for s in systems])
    sweep = rightmost_roots(batch, stable=5, hints=np.tile(rightmost_roots(batch).roots + shift, 2))
    assert sweep.complete.all()
    for case, roots, line in zip(cases, sweep.roots, sweep.min_real, strict=True):
        assert_same_roots(roots[np.isfinite(roots)], copies_roots(*case, line))
