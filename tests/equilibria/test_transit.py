"""Totals that count those in transit through a delay, against values derived by hand."""

import math

import numpy as np
import pytest

import contin

SIRS = {"I": "beta*I*(1 - I - R) - gamma*I", "R": "gamma*I - gamma*I(t - omega)"}
SIS = {"S": "-b*S*I + g*I(t - tau)", "I": "b*S*I - g*I"}


def test_a_class_that_only_holds_those_in_transit():
    """The Hopf point is a root of z + βI(1 + γ(1 - exp(-zω))/z), with I = (1 - γ/β)/(1 + γω), by mpmath."""
    model = contin.Model.from_equations(SIRS, {"beta": 5, "gamma": 1, "omega": 1})
    equilibrium = contin.find_equilibrium(model)
    assert equilibrium.state == pytest.approx([0.4, 0.4])
    branch = contin.continue_equilibrium(equilibrium, "omega", (0, 10))
    assert branch["I"] == pytest.approx(0.8 / (1 + branch.values))
    for found in (branch.hopf_points, contin.critical_delays(equilibrium, "omega", 10)):
        assert [each.value for each in found] == pytest.approx([4.615719], abs=5e-7)


def test_a_window_integral_as_a_state():
    equations = {"N": "r*N*(1 - W/(tau*K))", "W": "N - N(t - tau)"}
    model = contin.Model.from_equations(equations, {"r": 1, "K": 1e9, "tau": 1})
    branch = contin.continue_equilibrium(contin.find_equilibrium(model, [1e9, 1e9]), "tau", (0, 8))
    assert [point.value for point in branch.special_points] == pytest.approx([math.pi**2 / 2])
    assert branch.complete


@pytest.mark.parametrize(("b", "stable"), [(0.1, True), (0.3, False)])
def test_structural_zero_roots_stay_out_of_the_verdict(b, stable):
    equations, flow = {"S": "-F", "I": "F - F(t-4)", "R": "F(t-4)"}, {"F": "b*S*I/(S + I + R)"}
    model = contin.Model.from_equations(equations, {"b": b}, definitions=flow)
    spectrum = contin.characteristic_roots(contin.find_equilibrium(model, [1000, 0, 0]))
    assert spectrum.stable is stable
    assert spectrum.unstable_count == (not stable)


def test_the_history_fixes_the_total(tmp_path):
    """S + I + g∫I is 0.7 + 0.3 + 0.6 (1 - exp(-1/2)), and a simulation keeps it."""
    path = tmp_path / "model.toml"
    path.write_text(
        'parameters = { b = 4, g = 2, tau = 0.5 }\nhistory = { S = 0.7, I = "0.3*exp(t)" }\n[equations]\n'
        + "".join(f'{name} = "{text}"\n' for name, text in SIS.items())
    )
    model = contin.load_model(path)
    exact = [0.5, (0.5 + 0.6 * (1 - math.exp(-0.5))) / 2]
    assert contin.find_equilibrium(model, [1, 1]).state == pytest.approx(exact, rel=1e-10)
    assert contin.simulate(model, None, 60).states[-1] == pytest.approx(exact, rel=1e-5)


def test_long_runs_keep_the_total():
    model = contin.Model.from_equations(SIS, {"b": 4, "g": 2, "tau": 0.5}, guess=[0.5, 0.25])
    runs = contin.long_run(model, runs=4)
    assert runs.histories @ [1, 2] == pytest.approx(np.ones(4))
    assert runs.multistable is False


@pytest.mark.parametrize("start", ["hopf", "run"])
def test_orbits_keep_those_in_transit(start):
    """On every orbit R is the integral of γI over the immune period, as in a run that starts so."""
    model = contin.Model.from_equations(SIRS, {"beta": 5, "gamma": 1, "omega": 5})
    run = contin.simulate(model, [0.1, 0.5], 1500)
    (point,) = contin.continue_equilibrium(contin.find_equilibrium(model), "omega", (4, 6)).hopf_points
    if start == "hopf":
        branch = contin.continue_orbits(point, (4, 5.5))
    else:
        branch = contin.continue_orbits(run, (4.8, 5.5), parameter="omega")
    (orbit,), (later,) = branch.at(5), branch.at(5.4)
    assert later.mean["R"] == pytest.approx(5.4 * later.mean["I"], rel=1e-5)
    assert orbit.maximum["I"] == pytest.approx(run(np.linspace(1480, 1500, 20001))[:, 0].max(), rel=1e-4)


def test_orbits_keep_a_total_that_moves_with_the_delay(tmp_path):
    path = tmp_path / "model.toml"
    path.write_text(
        "parameters = { b = 5e-6, g = 1, tau = 5.5 }\n"
        'history = { S = 9e5, I = "5e4*exp(t/10)" }\n[equations]\n'
        + "".join(f'{name} = "{text}"\n' for name, text in SIS.items())
    )
    model = contin.load_model(path)
    (point,) = contin.continue_equilibrium(contin.find_equilibrium(model), "tau", (1, 6)).hopf_points
    (orbit,) = contin.continue_orbits(point, (1, 5.6)).at(5.5)
    peak = contin.simulate(model, None, 1500)(np.linspace(1480, 1500, 20001))[:, 1].max()
    assert orbit.maximum["I"] == pytest.approx(peak, rel=1e-4)


@pytest.mark.parametrize("order", ["SIRV", "RVIS"])
@pytest.mark.parametrize(
    "line",
    [
        "history = { S = 49000, I = 1000, R = 0, V = 0 }",
        "guess = { S = 13000, I = 7000, R = 17000, V = 13000 }",
        "parameters.N = 5e4",
    ],
)
def test_r0_counts_those_in_transit(tmp_path, order, line):
    """Of 50,000 people, V = vzS are protected without the disease, so R0 = bN/(g(1 + vz))."""
    rates = {
        "S": "-b*S*I + g*I(t - w) - v*S + v*S(t - z)",
        "I": "b*S*I - g*I",
        "R": "g*I - g*I(t - w)",
        "V": "v*S - v*S(t - z)",
    }
    values = {"b": 2e-3, "g": 26, "w": 0.1, "v": 0.5, "z": 2}
    lines = [line, *(f"parameters.{name} = {value}" for name, value in values.items())]
    (tmp_path / "m.toml").write_text("\n".join(lines + [f'equations.{x} = "{rates[x]}"' for x in order]))
    r0 = contin.reproduction_number(contin.load_model(tmp_path / "m.toml"), "I")
    assert r0.value == pytest.approx(100 / 52)
    assert r0.along("z", [0, 6]) == pytest.approx([100 / 26, 100 / 104])
    assert r0.elasticities["z"] == pytest.approx(-0.5)
    assert ("another threshold" in str(r0)) == line.startswith("history")


def test_r0_takes_the_population_from_the_history(tmp_path):
    (tmp_path / "m.toml").write_text(
        'parameters = { b = 3e-6, g = 1, P = 1e6 }\nhistory = { S = "P - 9", I = 9, R = 0 }\n'
        'equations = { R = "g*I", I = "b*S*I - g*I", S = "-b*S*I" }'
    )
    r0 = contin.reproduction_number(contin.load_model(tmp_path / "m.toml"), "I")
    assert (r0.value, r0.elasticities["P"]) == pytest.approx((3, 1))


def test_r0_counts_those_in_a_memory():
    """S + I + wI = 800,000 people, with wI of them immune."""
    equations = {"S": "-b*S*I + memory(I, w, 3)", "I": "b*S*I - I", "R": "I - memory(I, w, 3)"}
    model = contin.Model.from_equations(equations, {"b": 5e-6, "w": 2}, guess=[2e5, 2e5, 4e5])
    assert contin.reproduction_number(model, "I").value == pytest.approx(4)


def test_a_seasonal_r0_leaves_nobody_immune():
    """With one infected class it is the mean of the contact rate over that of recovery."""
    new = "50*(1 + 0.3*cos(2*pi*t))*S*I/(S + I + R)"
    equations = {"S": f"-{new} + 10*I(t - w)", "I": f"{new} - 10*I", "R": "10*I - 10*I(t - w)"}
    model = contin.Model.from_equations(equations, {"w": 0.3}, period=1, guess=[2e5, 2e5, 6e5])
    assert contin.reproduction_number(model, "I").value == pytest.approx(5)
