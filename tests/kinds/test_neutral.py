"""Values with ten digits come from Fourier collocation, and agree with DDE-BIFTOOL."""

import functools
import math

import numpy as np
import pytest
from jitcdde import dy, t, y
from scipy.optimize import brentq

import contin
from contin.cli.analyze import analyze
from contin.model.model import internals
from contin.simulation.stepper import build, cache

M = contin.Model.from_equations
LOGISTIC = contin.load_model("neutral_logistic")


def spectrum(equation, **options):
    return contin.characteristic_roots(contin.find_equilibrium(M({"x": equation}, {}), [0]), **options)


def test_both_routes_give_the_exact_hopf_points():
    start, omega = contin.find_equilibrium(LOGISTIC), 1 / math.sqrt(1 - 0.3**2)
    exact = (math.acos(-0.3) + 2 * np.pi * np.arange(2)) / omega
    points = contin.continue_equilibrium(start, "tau", (0, 9)).hopf_points
    assert [point.value for point in points] == pytest.approx(exact, 1e-10)
    assert [point.l1 for point in points] == pytest.approx([-0.24076930719665854, -0.07544479209046497], 1e-9)
    assert [each.value for each in contin.critical_delays(start, "tau", 9)] == pytest.approx(exact, 1e-10)
    root = 0.3 + 2j
    assert contin.characteristic_equation(start)(root) == pytest.approx(
        root + (1 + 0.3 * root) * np.exp(-root / 2)
    )


def test_orbits_have_their_multipliers_and_solve_the_equation():
    hopf = contin.continue_equilibrium(contin.find_equilibrium(LOGISTIC), "tau", (0, 3)).hopf_points[0]
    branch = contin.continue_orbits(hopf, (0, 4))
    (orbit,) = branch.at(1.85)
    expected = 6.295325876388, 0.525967319246, 1.582832872789
    assert (orbit.period, orbit.minimum["N"], orbit.maximum["N"]) == pytest.approx(expected, 1e-8)
    assert orbit.multipliers[:2] == pytest.approx([1, 0.7946016734], abs=1e-7)
    for value in (1.85, 2.1, 2.5):  # before, at and after the change to logarithms
        (orbit,) = branch.at(value)
        run = contin.simulate(orbit.model, orbit, 2 * orbit.period)
        assert run(run.t) == pytest.approx(orbit(run.t), 1e-6)


@pytest.mark.parametrize(("gain", "count"), [(1.2, math.inf), (-1, 0)])
def test_an_essential_abscissa_that_is_not_negative_decides_at_once(gain, count):
    found = spectrum(f"-x + {gain}*x'(t - 2)")
    assert found.essential_abscissa == pytest.approx(math.log(abs(gain)) / 2)
    assert (found.stable, found.unstable_count, len(found)) == (False, count, 0)
    assert "infinitely many" in str(found)


def test_roots_are_listed_only_right_of_the_essential_abscissa():
    with pytest.warns(contin.ContinWarning, match="the list stops"):
        found = spectrum("-x + 0.3*x'(t - 1) - 0.5*x(t - 1)", min_real=-5)
    assert found.stable and math.log(0.3) < found.min_real < found.rightmost.real
    assert found.roots + 1 == pytest.approx((0.3 * found.roots - 0.5) * np.exp(-found.roots))


def test_stability_that_a_small_change_of_a_delay_destroys():
    strong = brentq(lambda r: 0.75 * math.exp(-r) + 0.5 * math.exp(-2 * r) - 1, 0, 1)
    with pytest.warns(contin.ContinWarning, match="does not survive"):
        found = spectrum("-x + 0.75*x'(t - 1) - 0.5*x'(t - 2)")
    assert found.stable and not found.strongly_stable
    assert (found.essential_abscissa, found.strong_abscissa) == pytest.approx((math.log(0.5) / 2, strong))
    assert spectrum("-x + 0.75*x'(t - 1) - 0.5*x'(t - 2.001)").unstable_count == math.inf
    assert spectrum("-x + 0.25*x'(t - 1) - 0.5*x'(t - 2)").strongly_stable


@pytest.mark.filterwarnings("ignore:Stability does not survive")
@pytest.mark.parametrize("seed", range(6))
def test_roots_of_systems_are_as_many_as_a_plain_winding_number(seed):
    random = np.random.default_rng(seed)
    matrices, units = random.normal(size=(4, 2, 2)), np.array([1e-3, 1e4])
    matrices[2:] *= 0.7 / np.linalg.norm(matrices[2:], 2, axis=(1, 2)).sum()
    delays = [0, *random.uniform(0.3, 2, 3).tolist()]
    reads = [[(dy if k > 1 else y)(j, t - delays[k]) for j in range(2)] for k in range(4)]
    scaled = matrices * units / units[:, None]
    model = contin.Model([sum(scaled[k, i, j] * reads[k][j] for k, j in np.ndindex(4, 2)) for i in range(2)])
    found = contin.characteristic_roots(contin.find_equilibrium(model, [0, 0]))
    corners = [50, 50 + 400j, found.min_real + 400j, found.min_real + 20j, found.min_real]
    z = np.linspace(corners[:-1], corners[1:], 10_000).T.reshape(-1, 1, 1)
    terms = (z ** (k > 1) * matrices[k] * np.exp(-z * delays[k]) for k in range(4))
    values = np.linalg.det(z * np.eye(2) - sum(terms))
    assert found.complete and len(found) == round(np.angle(values[1:] / values[:-1]).sum() / np.pi)


@pytest.mark.parametrize("second", [1.37, math.sqrt(2)])
def test_delays_that_are_tied_by_a_sum_are_not_called_unstable(second):
    """N(λ) = (1 - 0.6·exp(-λ))(1 - 0.6·exp(-λ·second)) is stable, though its gain is above 1."""
    model = contin.Model(
        [-y(0) + 0.6 * dy(0, t - 1) + 0.6 * dy(0, t - second) - 0.36 * dy(0, t - 1 - second)]
    )
    with pytest.warns(contin.ContinWarning, match="only an upper bound"):
        found = contin.characteristic_roots(contin.find_equilibrium(model, [0]))
    assert not (found.unstable_count or found.stable) and "undecided" in str(found)
    assert spectrum("-x + 0.6*x'(t - 1) + 0.6*x'(t - sqrt(2)) - 0.36*x'(t - sqrt(5))").unstable_count


@pytest.mark.parametrize("vary", [{"tau": (0.1, 3)}, {"tau": (0.1, 3), "r": (1, 2)}])
def test_analyze_gives_the_verdict_where_roots_cannot_be_followed(vary):
    analysis = analyze(LOGISTIC.with_parameters(c=1.2), vary)
    assert analysis.parts["spectrum"].unstable_count == math.inf
    assert "essential" in analysis.failures[0]


def test_sweeps_stop_short_of_the_essential_spectrum():
    start = contin.find_equilibrium(LOGISTIC.with_parameters(tau=1))
    with pytest.warns(contin.ContinWarning, match="essential"):
        branch = contin.continue_equilibrium(start, "c", (0, 1.5))
    edge = brentq(lambda c: math.acos(-c) * math.sqrt(1 - c * c) - 1, 0.5, 1)
    assert branch.stable_intervals == [pytest.approx((0, edge))]
    grid = contin.stability_map(start, {"tau": [1], "c": [0.3, 1.2]})
    assert grid.stable.ravel().tolist() == [True, False]
    assert grid.abscissa[0, 1] == pytest.approx(math.log(1.2))
    with pytest.raises(contin.InputError, match="gather without end"):
        contin.stability_chart(start, {"tau": (0, 3), "c": (0, 1.2)})


def test_a_chart_has_the_exact_border():
    chart = contin.stability_chart(contin.find_equilibrium(LOGISTIC), {"tau": (1, 2.5), "c": (0, 0.4)})
    (curve,) = chart.curves
    assert curve["tau"] == pytest.approx(np.arccos(-curve["c"]) * np.sqrt(1 - curve["c"] ** 2), 1e-8)


@pytest.mark.parametrize("is_compiled", [True, False])
def test_corners_come_back_unsmoothed(is_compiled, monkeypatch):
    """From a history at rest, the slope on (k, k + 1) is the sum of (-0.9)^j up to j = k."""
    model = contin.Model([1 - 0.9 * dy(0, t - 1)])
    if not is_compiled:
        system = internals(model)[0]
        monkeypatch.setitem(cache._loaded, system.key, functools.partial(build.python_core, system))
    run = contin.simulate(model, [1], 6, rtol=1e-7)
    assert run(np.arange(1, 7))[:, 0] == pytest.approx(1 + ((-0.9) ** np.arange(6)).cumsum().cumsum(), 1e-5)


def test_a_state_whose_derivative_is_read_cannot_jump():
    with pytest.raises(contin.InputError, match="cannot jump"):
        contin.simulate(LOGISTIC, [0.5], 1, initial=[0.6])
    with pytest.raises(contin.InputError, match="history jumps"):
        contin.simulate(LOGISTIC, [lambda time: 0.5 + (time > -0.2)], 1)
