"""Caputo derivatives: roots, branches and charts against exact values."""

import numpy as np
import pytest

import contin

M = contin.Model.from_equations
LOGISTIC = M({"N": "r*N*(1 - N(t-tau))"}, {"r": 0.8, "alpha": 0.9, "tau": 2.5}, orders="alpha")
PREY = M(
    {"x": "x*(1 - x(t-tau)) - a*x*y/(1 + x)", "y": "b*x*y/(1 + x) - d*y"},
    {"a": 1, "b": 1, "d": 0.4, "q1": 0.95, "q2": 0.8, "tau": 0},
    orders={"x": "q1", "y": "q2"},
)
SIRS = {"S": "-b*S*I(t-tau) + w*R", "I": "b*S*I(t-tau) - g*I", "R": "g*I - w*R"}


def threshold(r, alpha, turns=0):
    """Of λ^α + r·exp(-λτ)."""
    return np.pi * (1 - alpha / 2 + 2 * turns) / r ** (1 / alpha)


@pytest.mark.parametrize("powers", [(1, 1, 1), (2, 3, 4), (4, 1, 3), (3, 3, 2)])
def test_without_delays_the_roots_are_those_of_a_polynomial_in_a_root_of_lambda(powers):
    generator, found = np.random.default_rng(sum(powers)), 0
    for _ in range(6):
        matrix = generator.normal(size=(3, 3))
        equations = {
            f"x{i}": " + ".join(f"({a})*x{j}" for j, a in enumerate(row)) for i, row in enumerate(matrix)
        }
        model = M(equations, orders={f"x{i}": power / 4 for i, power in enumerate(powers)})
        spectrum = contin.characteristic_roots(contin.find_equilibrium(model, [0, 0, 0]))
        circle = np.exp(2j * np.pi * np.arange(sum(powers) + 1) / (sum(powers) + 1))
        values = np.linalg.det(circle[:, None, None] ** np.array(powers) * np.eye(3) - matrix)
        roots = np.roots(np.fft.fft(values).real[::-1])
        expected = roots[np.abs(np.angle(roots)) < np.pi / 4] ** 4
        assert spectrum.complete
        assert np.sort_complex(spectrum.roots.round(9)) == pytest.approx(np.sort_complex(expected), abs=1e-8)
        found += len(expected)
    assert found


def test_a_stable_equilibrium_may_have_no_root():
    spectrum = contin.characteristic_roots(contin.find_equilibrium(M({"x": "-x"}, orders=0.5), [0]))
    assert spectrum.stable
    assert len(spectrum) == 0


def test_a_root_many_decades_below_the_rates_is_unstable():
    model = M({"I": "b*I(t-1)*(1 - I) - I"}, {"b": 1.001}, orders=0.1)
    spectrum = contin.characteristic_roots(contin.find_equilibrium(model, [0]))
    assert spectrum.unstable_count == 1
    assert spectrum.rightmost.real == pytest.approx(1e-30, rel=1e-9, abs=0)


@pytest.mark.parametrize("rate", [0.3, 0.1 + 0.2, np.nextafter(0.1 + 0.2, 1)])
def test_a_threshold_to_within_rounding_is_undecided(rate):
    model = M({"I": "b*I*(1 - I) - (g + m)*I"}, {"b": rate, "g": 0.1, "m": 0.2}, orders=0.6)
    with pytest.warns(contin.ContinWarning, match="imaginary axis"):
        spectrum = contin.characteristic_roots(contin.find_equilibrium(model, [0]))
    assert not spectrum.stable
    assert spectrum.unstable_count == 0


@pytest.mark.parametrize(("r", "alpha"), [(0.8, 0.9), (3e-3, 0.35), (4e4, 0.6), (1.3, 1.0)])
def test_both_routes_give_the_exact_delays(r, alpha):
    equilibrium = contin.find_equilibrium(LOGISTIC.with_parameters(r=r, alpha=alpha, tau=0), [1])
    expected = [threshold(r, alpha, turns) for turns in range(2)]
    branch = contin.continue_equilibrium(equilibrium, "tau", (0, 1.2 * expected[1]))
    closed = contin.critical_delays(equilibrium, "tau", 1.2 * expected[1])
    for route in (branch.hopf_points, closed):
        assert [each.value for each in route] == pytest.approx(expected, rel=1e-10)
        assert [each.omega for each in route] == pytest.approx([r ** (1 / alpha)] * 2, rel=1e-10)
    assert closed[0].speed == pytest.approx(branch.hopf_points[0].speed, rel=1e-6)
    assert branch.stable_intervals == [(0, branch.hopf_points[0].value)]


def test_two_orders():
    """The values are from 40-digit Newton iteration on the determinant."""
    equilibrium = contin.find_equilibrium(PREY, [0.7, 0.5])
    (point,) = contin.continue_equilibrium(equilibrium, "tau", (0, 6)).hopf_points
    for found in (point, *contin.critical_delays(equilibrium, "tau", 6)):
        assert (found.value, found.omega) == pytest.approx(
            (2.0030499995695226, 0.7524180984899925), rel=1e-10
        )


def test_an_order_is_a_parameter_and_a_crossing_has_no_orbits():
    (point,) = contin.continue_equilibrium(
        contin.find_equilibrium(LOGISTIC, [1]), "alpha", (0.1, 1)
    ).hopf_points
    assert threshold(0.8, point.value) == pytest.approx(2.5, rel=1e-10)
    slope = (threshold(0.8, point.value + 1e-6) - threshold(0.8, point.value - 1e-6)) / 2e-6
    assert contin.sensitivity(point).derivatives["tau"] == pytest.approx(1 / slope, rel=1e-6)
    assert np.isnan(point.l1)
    assert point.criticality == "undefined"
    for refused in (
        point.hassard,
        lambda: point.amplitude(0.9),
        lambda: contin.continue_orbits(point, (0.5, 1)),
    ):
        with pytest.raises(contin.InputError, match="no periodic solution"):
            refused()


def test_real_roots_come_through_the_branch_point_one_after_another():
    model = M({"x": "b*x(t-0.3) - x", "y": "b*y - 1.01*y + x"}, {"b": 0.5}, orders={"x": 0.3, "y": 0.9})
    branch = contin.continue_equilibrium(contin.find_equilibrium(model, [0, 0]), "b", (0.2, 1.3))
    assert [point.value for point in branch.special_points] == pytest.approx([1, 1.01], rel=1e-9)
    assert branch.unstable_counts[[0, -1]].tolist() == [0, 2]


def test_folds_lie_where_they_do_at_order_one():
    model = M({"x": "p + x(t-1) - x^3"}, {"p": 0}, orders=0.6)
    branch = contin.continue_equilibrium(contin.find_equilibrium(model, [1]), "p", (-1, 1))
    assert sorted(point.value for point in branch.folds) == pytest.approx(
        [-2 / 27**0.5, 2 / 27**0.5], rel=1e-9
    )


def test_a_total_is_conserved_only_at_one_order_and_with_nobody_in_transit():
    values = {"b": 1, "w": 0.1, "g": 0.3, "tau": 2}
    equilibrium = contin.find_equilibrium(M(SIRS, values, orders=0.7), [0.3, 0.2, 0.5])
    spectrum = contin.characteristic_roots(equilibrium)
    reduced = M({"S": "-b*S*I(t-tau) + w*(1 - S - I)", "I": SIRS["I"]}, values, orders=0.7)
    assert spectrum.stable
    assert spectrum.structural.sum() == 1
    expected = contin.characteristic_roots(contin.find_equilibrium(reduced, [0.3, 0.2])).rightmost
    assert spectrum.rightmost == pytest.approx(expected, rel=1e-10)
    (point,) = contin.continue_equilibrium(equilibrium, "b", (0.1, 3)).special_points
    assert point.value == pytest.approx(0.3, rel=1e-8)
    with pytest.raises(contin.InputError, match="orders are not one"):
        contin.find_equilibrium(M(SIRS, values, orders={"S": 0.7}), [0.3, 0.2, 0.5])
    with pytest.raises(contin.InputError, match="in transit"):
        contin.find_equilibrium(M({"S": "I(t-1) - S*I", "I": "S*I - I"}, orders=0.7), [1, 1])


def test_map_and_chart_in_the_order_and_the_delay():
    equilibrium = contin.find_equilibrium(LOGISTIC, [1])
    orders, delays = np.linspace(0.3, 1, 8), np.linspace(0, 6, 9)
    grid = contin.stability_map(equilibrium, {"alpha": orders, "tau": delays})
    assert grid.complete.all()
    assert (grid.stable == (delays < threshold(0.8, orders)[:, None])).all()
    assert (grid.stable == (grid.abscissa < 0)).all()
    chart = contin.stability_chart(equilibrium, {"alpha": (0.6, 1), "tau": (1, 4)})
    (curve,) = chart.curves
    assert chart.verified
    assert curve["tau"] == pytest.approx(threshold(0.8, curve["alpha"]), rel=1e-8)


def test_a_chart_with_a_line_of_branch_points():
    equilibrium = contin.find_equilibrium(PREY.with_parameters(tau=1), [0.7, 0.5])
    chart = contin.stability_chart(equilibrium, {"d": (0.3, 0.6), "tau": (0.5, 2.5)})
    (point,) = chart.special_points
    assert chart.verified
    assert point.values == pytest.approx({"d": 0.5, "tau": threshold(1, 0.95)}, rel=1e-6)


def test_a_scan_over_the_order():
    model = M({"N": "r*N*(1 - N(t-tau))"}, {"r": 0.8, "alpha": 0.9, "tau": 0}, orders="alpha", guess=[1])
    found = contin.scan(model, contin.FirstHopf("tau", (0, 6)), {"alpha": [0.6, 0.8]}, workers=1)
    assert found["tau_0"] == pytest.approx(threshold(0.8, np.array([0.6, 0.8])), rel=1e-9)


def test_a_ring_of_patches_has_the_roots_of_its_modes():
    size, rates = 8, 0.2 * (1 - np.cos(2 * np.pi * np.arange(8) / 8))
    ring = {
        f"x{i}": f"-x{i}(t-1.9) + 0.1*(x{(i + 1) % size} + x{(i - 1) % size} - 2*x{i})" for i in range(size)
    }
    spectrum = contin.characteristic_roots(contin.find_equilibrium(M(ring, orders=0.9), [0] * size), -0.3)
    roots = spectrum.roots[spectrum.roots.imag > 0]
    assert spectrum.complete
    assert np.sort((-(roots**0.9) - np.exp(-1.9 * roots)).real) == pytest.approx(np.sort(rates), abs=1e-10)
