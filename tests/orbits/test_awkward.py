"""Units, tiny minima, conserved totals, zero delays and corners, against jitcdde and scipy."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

import contin

HUTCHINSON = {"N": "r*N*(1 - N(t-tau)/K)"}


def first_branch(equations, parameters, guess, name, interval):
    model = contin.Model.from_equations(equations, parameters=parameters)
    equilibria = contin.continue_equilibrium(contin.find_equilibrium(model, guess), name, interval)
    return contin.continue_orbits(equilibria.hopf_points[0], interval)


def simulated_range(run, period):
    late = run(np.linspace(run.t[-1] - 1.1 * period, run.t[-1], 50_001))
    return late.min(axis=0), late.max(axis=0)


@pytest.fixture(scope="module")
def hutchinson():
    return first_branch(HUTCHINSON, {"r": 1, "K": 1, "tau": 1}, [1], "tau", (1, 4.5))


def test_a_tiny_minimum_has_all_its_digits(hutchinson):
    (orbit,) = hutchinson.at(4.5)
    logarithm = contin.Model.from_equations({"z": "1 - exp(z(t-4.5))"})
    low, high = simulated_range(contin.simulate(logarithm, [0.1], 500, rtol=1e-11), orbit.period)
    assert orbit.minimum["N"] < 1e-30
    assert np.log([orbit.minimum["N"], orbit.maximum["N"]]) == approx([low[0], high[0]], abs=1e-5)
    assert orbit.mean["N"] == approx(1)  # since the mean of N'/N is zero
    assert hutchinson.special_points == ()


@pytest.mark.parametrize(("rate", "size"), [(1e-9, 1e8), (1e7, 1e-9)])
def test_units_do_not_matter(hutchinson, rate, size):
    branch = first_branch(HUTCHINSON, {"r": rate, "K": size, "tau": 1 / rate}, [size], "r", (rate, 2 * rate))
    orbit, (expected,) = branch[-1], hutchinson.at(2)
    assert orbit.period * rate * 2 == approx(expected.period, rel=1e-7)
    assert orbit.minimum["N"] / size == approx(expected.minimum["N"], rel=1e-7)
    assert len(branch) < 30


@pytest.mark.parametrize(
    ("equations", "guess", "shift", "unit"),
    [
        ({"N": "-(N(t-tau) - 1e6)*(1 + N - 1e6)"}, [1e6], 1e6, 1),
        ({"N": "-N(t-tau)*(1 + 1e9*N)", "z": "1e30*N^2 - z", "w": "-w"}, [0, 0, 0], 0, 1e-9),
    ],
    ids=["high level", "states at zero"],
)
def test_levels_do_not_matter(hutchinson, equations, guess, shift, unit):
    orbit, (expected,) = first_branch(equations, {"tau": 1}, guess, "tau", (1, 2))[-1], hutchinson.at(2)
    assert (orbit.period, (orbit.maximum["N"] - shift) / unit + 1) == approx(
        (expected.period, expected.maximum["N"])
    )


def test_a_conserved_total_adds_a_trivial_multiplier():
    returning = "w*R + exp(-w*tau)*I(t-tau)"
    full = {"S": f"{returning} - b*S*I", "I": "b*S*I - I", "R": f"I - ({returning})"}
    reduced = {"I": "b*(1e8 - I - R)*I - I", "R": full["R"]}
    parameters = {"b": 3e-8, "w": 0.02, "tau": 2.0}
    branch = first_branch(full, parameters, [3.3e7, 2.2e7, 4.5e7], "tau", (2, 9))
    expected = first_branch(reduced, parameters, [2.2e7, 4.5e7], "tau", (2, 9))
    orbit, other = branch[-1], expected[-1]
    assert orbit(orbit.t).sum(axis=1) == approx(1e8, rel=1e-7)
    assert (orbit.value, orbit.period, orbit.minimum["I"]) == approx(
        (other.value, other.period, other.minimum["I"])
    )
    assert np.delete(orbit.multipliers, orbit.trivial[0])[:4] == approx(other.multipliers[:4], abs=1e-6)
    assert len(orbit.trivial) == 2 and branch.stable_intervals == [
        approx(s) for s in expected.stable_intervals
    ]


def test_totals_that_include_the_past():
    equations = {"S": "I(t-tau) - 3*S*I", "I": "3*S*I - I", "R": "I - I(t-tau)"}
    run = contin.simulate(contin.Model.from_equations(equations, parameters={"tau": 6}), [0.3, 0.1, 0.6], 900)
    (orbit,) = contin.continue_orbits(run, (5.9, 6.1), parameter="tau").at(6)
    assert list(orbit.maximum.values()) == approx(simulated_range(run, orbit.period)[1], rel=1e-5)
    assert orbit.stable and len(orbit.trivial) == 3


def test_a_range_that_ends_at_zero_delay():
    model = contin.Model.from_equations({"x": "v", "v": "(1 - x^2)*v - x(t-tau)"}, parameters={"tau": 0.3})
    run = contin.simulate(model, [1, 0], 100)
    orbit = contin.continue_orbits(run, (0, 0.4), parameter="tau")[0]
    ode = solve_ivp(
        lambda _, u: [u[1], (1 - u[0] ** 2) * u[1] - u[0], 1 - u[0] ** 2],
        (0, orbit.period),
        [*orbit(0), 0],
        method="DOP853",
        rtol=1e-11,
        atol=1e-12,
    )
    assert orbit.value == 0 and ode.y[:2, -1] == approx(orbit(0), abs=1e-6)
    assert orbit.multipliers == approx([1, np.exp(ode.y[2, -1])])  # Liouville's formula
    with pytest.raises(contin.InputError, match="negative"):
        contin.continue_orbits(run, (-1, 1), parameter="tau")
    with pytest.raises(contin.InputError, match="which parameter"):
        contin.continue_orbits(run, (0, 1))


@pytest.mark.parametrize(
    ("equations", "guess", "interval"),
    [
        ({"x": "2*max(0, 1 - 2*x(t-tau)) - x"}, [0.3], (0.9, 1.0)),
        ({"N": "20*exp(-0.1*tau)*N(t-tau)*exp(-N(t-tau)) - N", "M": "N(t-tau/2) - M"}, [2, 2], (3.5, 4.0)),
    ],
    ids=["corner", "delay in a coefficient"],
)
def test_against_simulation(equations, guess, interval):
    model = contin.Model.from_equations(equations, parameters={"tau": interval[0]})
    branch = contin.continue_orbits(contin.simulate(model, guess, 300), interval, parameter="tau")
    (orbit,) = branch.at(interval[1])
    low, high = simulated_range(contin.simulate(orbit.model, guess, 600, rtol=1e-10), orbit.period)
    assert [*orbit.minimum.values(), *orbit.maximum.values()] == approx([*low, *high], rel=1e-6)
    assert orbit.stable


def test_a_ring_of_equal_patches():
    rates = {f"x{i}": f"x{i}*(1 - x{i}(t-tau)) + 0.02*(x0 + x1 + x2 - 3*x{i})" for i in range(3)}
    model = contin.Model.from_equations(rates, parameters={"tau": 1})
    equilibria = contin.continue_equilibrium(contin.find_equilibrium(model, [1, 1, 1]), "tau", (1, 2))
    together, double = equilibria.hopf_points
    (point,) = contin.continue_orbits(together, (1, 2)).special_points
    # The double multiplier is that of one patch's perturbation, less the coupling's 0.06.
    single = contin.Model.from_equations(
        {"x": "x*(1 - x(t-tau))", "v": "v*(0.94 - x(t-tau)) - x*v(t-tau)"}, parameters={"tau": point.value}
    )
    run = contin.simulate(single, lambda t: [point.orbit(t)[0], 1], 41 * point.period)
    earlier, later = run([40 * point.period, 41 * point.period])[:, 1]
    assert (point.kind, later / earlier) == ("branch_point", approx(1, abs=1e-5))
    with pytest.warns(contin.ContinWarning) as caught:
        contin.continue_orbits(double, (1, 2))
    assert "degenerate Hopf point" in str(caught[0].message)


def test_a_branch_stops_once_multipliers_crowd(monkeypatch):
    monkeypatch.setattr("contin.orbits.branch.problem._MOST_MULTIPLIERS", 0)
    model = contin.Model.from_equations({"x": "2*x(t-tau)/(1 + x(t-tau)^10) - x"}, parameters={"tau": 0})
    (hopf,) = contin.continue_equilibrium(contin.find_equilibrium(model, [1]), "tau", (0, 1)).hopf_points
    with pytest.warns(contin.ContinWarning, match="too many"):
        branch = contin.continue_orbits(hopf, (0, 1000))
    assert branch.ends[1].kind == "crowded" and not branch.complete
