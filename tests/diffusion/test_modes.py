"""Constant states between no-flux ends, against exact roots and thresholds."""

import numpy as np
import pytest
from scipy.special import lambertw
from spatial_models import PREY_HOPF, brusselator, logistic, prey, turing_b

import contin


def logistic_roots(mode, r, tau, d):
    """λ + d·k² + r·exp(-λτ) = 0."""
    decay = d * mode**2
    return lambertw(-r * tau * np.exp(decay * tau), np.arange(-60, 60)) / tau - decay


def test_every_root_right_of_a_line_is_listed_with_its_mode():
    spectrum = contin.characteristic_roots(contin.find_equilibrium(logistic(tau=2, d=0.05), [1]), -0.6)
    assert spectrum.complete
    for mode in range(30):
        exact = logistic_roots(mode, 1.5, 2, 0.05)
        exact, found = exact[exact.real > -0.6], spectrum.roots[spectrum.modes == mode]
        assert np.sort(found.imag) == pytest.approx(np.sort(exact.imag), abs=1e-10)
    assert spectrum.unstable_modes == [k for k in range(30) if logistic_roots(k, 1.5, 2, 0.05).real.max() > 0]


def test_hopf_points_have_their_mode_and_first_lyapunov_coefficient():
    branch = contin.continue_equilibrium(prey(), "tau", (0, 4))
    found = [(point.value, point.omega, point.l1, point.mode) for point in branch.hopf_points]
    assert branch.complete
    assert np.array(found) == pytest.approx(np.array(PREY_HOPF), abs=1e-9)
    assert branch.stable_intervals == [pytest.approx((0, PREY_HOPF[0][0]))]
    assert branch.unstable_counts[-1] == 6
    assert {path.mode for path in branch.root_paths} == {0, 1, 2}


def test_turing_points_are_branch_points_of_their_modes():
    branch = contin.continue_equilibrium(brusselator(), "b", (1, 4.5))
    exact = sorted((turing_b(k), k) for k in range(1, 30) if turing_b(k) < 4.5)
    assert np.array([(p.value, p.mode) for p in branch.branch_points]) == pytest.approx(
        np.array(exact), abs=1e-9
    )
    assert branch.complete
    assert branch.stable_intervals == [pytest.approx((1, exact[0][0]))]


@pytest.mark.parametrize(("name", "interval"), [("d", (0.02, 3)), ("L", (0.5, 15))])
def test_a_diffusivity_or_the_length_may_be_varied(name, interval):
    branch = contin.continue_equilibrium(brusselator(b=3.2), name, interval)
    key = "length" if name == "L" else name
    values = np.geomspace(*interval, 5000)
    changes = [np.count_nonzero(np.diff(turing_b(k, **{key: values}) > 3.2)) for k in range(1, 80)]
    assert branch.complete
    assert np.bincount([point.mode for point in branch.branch_points], minlength=80)[1:].tolist() == changes
    for point in branch.branch_points:
        assert turing_b(point.mode, **{key: point.value}) == pytest.approx(3.2, abs=1e-8)


def test_the_cubic_coefficient_of_a_turing_point_has_the_known_sign():
    """On a long line the Brusselator's is that of 8 - 38η - 5η² + 8η³, with η = a·√(d/e)."""
    for e, criticality in ((8, "supercritical"), (200, "subcritical")):
        length = np.pi * (e / 4) ** 0.25
        point = contin.continue_equilibrium(brusselator(e=e, L=length), "b", (1, 3)).branch_points[0]
        assert (point.mode, point.criticality) == (1, criticality)


def sitting(**values):
    """w does not diffuse, and by itself is stable only while c·τ < π/2."""
    equations = {"u": "-u + p*w", "w": "-c*w(t - tau) + q*u"}
    model = contin.Model.from_equations(
        equations, {"c": 1, "tau": 1.3, "p": 1, "q": 0.9} | values, diffusion={"u": 0.3}, length=5
    )
    return contin.find_equilibrium(model, [0, 0])


def test_a_state_that_does_not_diffuse_is_bounded_through_its_own_roots():
    spectrum = contin.characteristic_roots(sitting(q=-0.9, tau=1.5), 0)
    counts = []
    for mode in range(60):
        equations = {"u": f"-(1 + {0.3 * (mode * np.pi / 5) ** 2})*u + w", "w": "-w(t - 1.5) - 0.9*u"}
        alone = contin.find_equilibrium(contin.Model.from_equations(equations), [0, 0])
        counts.append(contin.characteristic_roots(alone, 0).unstable_count)
    assert spectrum.complete
    assert np.bincount(spectrum.modes, minlength=60).tolist() == counts
    with pytest.raises(contin.InputError, match="Infinitely many roots"):
        contin.characteristic_roots(sitting(), -0.5)


def test_a_state_that_is_unstable_without_diffusing_leaves_the_count_open():
    with pytest.warns(contin.ContinWarning, match="do not diffuse"):
        spectrum = contin.characteristic_roots(sitting(tau=1.6))
    assert spectrum.unstable_count
    assert not spectrum.complete


def test_a_map_has_the_rightmost_root_of_all_modes():
    bs, ds = np.linspace(1.5, 4.4, 7), np.geomspace(0.05, 2, 6)
    found = contin.stability_map(brusselator(), {"b": bs, "d": ds})
    squares = (np.arange(60) * np.pi / 10) ** 2
    for (i, j), abscissa in np.ndenumerate(found.abscissa):
        matrices = np.array([[bs[i] - 1, 4], [-bs[i], -4]]) - squares[:, None, None] * np.diag([ds[j], 8])
        reals = np.linalg.eigvals(matrices).real
        assert abscissa == pytest.approx(reals.max(), abs=1e-10)
        assert (found.modes[i, j], found.unstable_counts[i, j]) == (
            reals.max(axis=1).argmax(),
            (reals > 0).sum(),
        )
