"""R0 with seasons or pulses, and what the command line and studies make of such models."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import contin
from contin.cli import main

M = contin.Model.from_equations
DELAYED = M({"I": "b*(1 + 0.8*cos(2*pi*(t - 0.3)))*I(t - 0.3) - 1.5*I"}, {"b": 2}, period=1)


def test_averaging_the_rate_is_wrong():
    """The value is from Fourier collocation."""
    found = contin.reproduction_number(DELAYED, ["I"])
    assert (found.value, found.averaged) == pytest.approx((1.248882994441, 4 / 3), abs=1e-9)
    assert found.elasticities == pytest.approx({"b": 1}, abs=1e-6)
    (lower,) = found.along("b", [1.55])
    assert lower == pytest.approx(1.248882994441 * 1.55 / 2, abs=1e-9)
    assert "wrong side of 1" in str(contin.reproduction_number(DELAYED.with_parameters(b=1.55), "I"))


def test_a_latent_class_against_the_monodromy_matrix():
    equations = {"S": "mu*(N - S) - f*S*I/N", "E": "f*S*I/N - (s + mu)*E", "I": "s*E - (g + mu)*I"}
    values = {"mu": 0.02, "s": 10, "g": 20, "N": 5e6}
    model = M(equations, values, definitions={"f": "40*(1 + 0.9*cos(2*pi*t))"}, period=1)

    def growth(factor):
        def rates(time, flat):
            matrix = [[-10.02, 40 * (1 + 0.9 * np.cos(2 * np.pi * time)) / factor], [10, -20.02]]
            return (matrix @ flat.reshape(2, 2)).ravel()

        monodromy = solve_ivp(rates, (0, 1), np.eye(2).ravel(), "DOP853", rtol=1e-11, atol=1e-14).y[:, -1]
        return np.abs(np.linalg.eigvals(monodromy.reshape(2, 2))).max() - 1

    found = contin.reproduction_number(model, ["E", "I"])
    assert found.value == pytest.approx(brentq(growth, 1.5, 2, xtol=1e-11), rel=1e-8)
    assert found.averaged == pytest.approx(400 / 10.02 / 20.02)
    assert found.disease_free.stability == "unstable"
    with pytest.raises(contin.InputError, match="fed by E"):
        contin.reproduction_number(model, ["I"], new_infections={"I": "s*E"})


def test_pulses_that_breed_and_cull():
    """S follows a Ricker map, and one infected class gains what its mean rate gives."""
    model = M(
        {"S": "-0.4*S - S*I/100", "I": "S*I/100 - 1.4*I"},
        period=1,
        pulses={"S": "S + 3*S*exp(-S/500)", "I": "I/2"},
    )
    before = 500 * np.log(3 / (np.exp(0.4) - 1))
    mean = before * (np.exp(0.4) - 1) / 0.4
    assert contin.reproduction_number(model, "I").value == pytest.approx(
        mean / 100 / (1.4 + np.log(2)), rel=1e-8
    )


def test_a_fixed_infectious_period_and_a_season_that_stops():
    rate = "b*(1 + a*cos(2*pi*t))*I*(1 - I)"
    stay = M(
        {"I": f"{rate} - {rate.replace('*t', '*(t - 1)').replace('I', 'I(t - 1)')}"},
        {"b": 3, "a": 0.5},
        period=1,
    )
    found = contin.reproduction_number(stay, "I")
    assert (found.value, found.averaged) == pytest.approx(
        (3, 3), rel=1e-7
    )  # each lives through one whole year
    terms = M({"I": "900*heav(sin(2*pi*t))*I*(1 - I) - 365*I"}, period=1)
    assert contin.reproduction_number(terms, "I").value == pytest.approx(450 / 365, rel=1e-8)


def test_analyze_finds_the_critical_share_to_vaccinate(capsys):
    assert main(["analyze", "sir_pulses", "--set", "tau=0", "--vary", "p=0:1", "--infected", "I"]) == 0
    # The mean susceptible share is 2.2/6 there.
    gap = (1 - 2.2 / 6) * 0.4 / (1 - np.exp(-0.4))
    exact = 1 - (1 - gap) / (1 - gap * np.exp(-0.4))
    out = capsys.readouterr().out
    assert float(out.split("Invasion by I at p = ")[1].split(".\n")[0]) == pytest.approx(exact, abs=1e-7)
    assert "Averaging would give" in out
    assert "below zero" not in out


STUDY = """
title = "Seasons"
infected = ["I"]
vary = { b = [1, 3] }
[model]
period = 1
equations = { I = "b*(1 + 0.8*cos(2*pi*(t - 0.3)))*I(t - 0.3)*(1 - I) - 1.5*I" }
parameters = { b = 2 }
[[example]]
name = "endemic"
claim = [
  { R0 = 1.2489 }, { R0 = 1.333 }, { R0 = "b/1.5" }, { R0 = "0.6244414972*b" },
  { stable = true }, { stable = true, guess = [0] }, { threshold = 1.6014, guess = [0] },
  { branch_point = 1.5 },
  { dies_out = ["I"], at = { b = 1 }, runs = 2 }, { direction = "supercritical" },
]
"""


def test_a_study_judges_claims_by_the_periodic_solutions(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    verdicts = contin.run_study(tmp_path / "study.toml").verdicts
    expected = "agrees differs differs agrees agrees differs agrees differs agrees undecided"
    assert [each.verdict for each in verdicts] == expected.split()
    assert all("averaged rates" in each.reason for each in verdicts[1:3])
