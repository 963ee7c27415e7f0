"""Each kind of claim, true and false, on models whose answers are known exactly."""

import dataclasses

import pytest

import contin
from contin.report.run import run_study
from contin.study import thresholds

LOGISTIC = 'model = "hutchinson"\nvary = { tau = [0, 4] }\n'
OSCILLATOR = """vary = { tau = [0, 7] }
equations = { x = "v", v = "-0.1*v - x - 0.4*x(t - tau) - x^3" }
parameters = { tau = 0 }
guess = [0, 0]
"""
SIS = """infected = ["I"]
vary = { tau = [0, 5] }
equations = { S = "1 - S - b*S*I(t - tau)", I = "b*S*I(t - tau) - 2*I" }
parameters = { b = 4, tau = 1 }
"""
BISTABLE = """equations = { x = "x*(x - a)*(1 - x(t - tau))" }
parameters = { a = 0.25, tau = 0.1 }
"""
CLOSED = """infected = ["I"]
equations = { S = "-b*S*I(t - tau) + g*I", I = "b*S*I(t - tau) - g*I" }
parameters = { b = 3e-9, g = 0.1, tau = 1 }
vary = { tau = [0, 5] }
"""
LATENT = """parameters = { b = 4, tau = 0 }
[equations]
S = "1 - S - b*S*I"
E = "b*S*I - b*exp(-tau)*S(t - tau)*I(t - tau) - E"
I = "b*exp(-tau)*S(t - tau)*I(t - tau) - 2*I"
"""
IMMUNE = """equations = { S = "-b*S*I + I(t - tau)", I = "b*S*I - I" }
parameters = { b = 4, tau = 1 }
guess = [0.5, 0.5]
"""
VECTOR = """infected = ["H", "V"]
equations = { H = "2*V(t - 1)*(1 - H) - H", V = "4.5*H*(1 - V) - V" }
"""
CONTROLLED = """equations = { x = "x(t - 1)*u(t - 2) - x^2" }
parameters = { u = 0 }
"""
COST = 'controls = { u = [0, 1] }\nrunning_cost = "x^2 + u^2"\n'


@pytest.fixture
def verdicts(tmp_path):
    def judged(head, *claims):
        path = tmp_path / "paper.toml"
        path.write_text(head + "".join(f"[[claim]]\n{claim}\n" for claim in claims), encoding="utf-8")
        return run_study(path).verdicts

    return judged


@pytest.mark.parametrize(
    ("head", "expected"),
    [
        (
            LOGISTIC,
            {
                "threshold = 1.5708": "agrees",
                "threshold = 1.57": "agrees",
                "threshold = 1.5700": "differs",
                "threshold = 1.570796326794897": "undecided",
                "threshold = 'pi/2'": "agrees",
                "threshold = 7.854\ncrossing = 2": "undecided",
                "threshold = 7.854\ncrossing = 2\nvary = { tau = [0, 9] }": "agrees",
                "threshold = 0.9\nvary = { tau = [0, 1] }": "differs",
                "threshold = 3.1416\nvary = { r = [1, 4] }": "agrees",
                "frequency = 1.000": "agrees",
                "direction = 'supercritical'": "agrees",
                "direction = 'subcritical'": "differs",
                "normal_form = { speed = [0.2884, -0.4530] }": "agrees",  # 1/(1 + iπ/2)
                "normal_form = { mu2 = 1.1663 }": "agrees",  # (3π - 2)/10 from Wright's amplitude, times τ
                "stable = true\nat = { tau = 1.5 }": "agrees",
                "stable = true\nat = { tau = 1.6 }": "differs",
                "stable = true\nat = { tau = 'pi/2' }": "undecided",
                "stable = false\nguess = [0]": "agrees",
                "oscillates = true\nat = { tau = 1.8 }": "agrees",
                "oscillates = true\nat = { tau = 1 }": "differs",
                "stable_for_every_delay = true": "differs",
                "stable_for_every_delay = true\nvary = { tau = [0, 1] }": "differs",
                "unstable_window = [1.5708, inf]": "agrees",
                "unstable_window = [1.5708, 4]": "agrees",
                "unstable_window = [1.5708, 3]": "differs",
                "unstable_window = [1.5708, 5]": "undecided",
                "polynomial = [1, 1.00]\nat = { tau = 0 }": "agrees",
                "polynomial = [1, 1.00]": "undecided",
            },
        ),
        (
            OSCILLATOR,  # the reference case "stability switches"
            {
                "unstable_window = [[0.2537, 3.7785], [5.5978, 7]]": "agrees",
                "unstable_window = [[0.2537, 3.7785], [5.5978, inf]]": "undecided",
                "unstable_window = [0.2537, inf]": "differs",
                "frequency = 0.7795\ncrossing = 2": "agrees",
            },
        ),
        (
            SIS,
            {
                "R0 = 2.000": "agrees",
                "equilibrium = [0.500, 0.250]": "agrees",
                "equilibrium = [1, 0]": "agrees",
                "equilibrium = { I = 0.26 }": "differs",
                "equilibrium = { I = 1/4 }": "agrees",
                "values = { 'b*S*I' = 0.50 }": "agrees",
                "positive_equilibria = 1": "agrees",
                "positive_equilibria = 1\nat = { b = 1 }": "differs",
                "branch_point = 2.000\nvary = { b = [1, 5] }": "agrees",
                "fold = 2.000\nvary = { b = [1, 5] }": "undecided",
                "stable_for_every_delay = true": "agrees",
                "stable = true\nat = { b = 1 }": "agrees",
                "stable_for_every_delay = true\nat = { b = 2 }": "undecided",
                "permanent = true\nruns = 4": "agrees",
                "permanent = true\nruns = 4\nat = { b = 1 }": "differs",
                "dies_out = 'I'\nruns = 4": "differs",
                "dies_out = 'I'\nruns = 4\nat = { b = 1 }": "agrees",
                "globally_stable = true\nruns = 4": "agrees",
            },
        ),
        (
            BISTABLE,
            {
                "stable = true": "undecided",
                "stable = true\nguess = [1]": "agrees",
                "globally_stable = true\nguess = [1]\nruns = 6\nbounds = { x = [0.1, 1] }": "differs",
            },
        ),
        (
            CLOSED,
            {
                "stable = true": "undecided",
                "stable = true\nguess = [5e7, 5e7]": "agrees",
                "equilibrium = [3.3e7, 6.66667e7]\nguess = [5e7, 5e7]": "agrees",
                "R0 = 3.000\nguess = [5e7, 5e7]": "agrees",
                "R0 = 3.000": "undecided",
                "stable_for_every_delay = true\nguess = [5e7, 5e7]": "agrees",
            },
        ),
        # With no latent period E is empty, yet the endemic equilibrium is the one meant.
        (LATENT, {"stable = true": "agrees", "stable = true\nat = { b = 1 }": "agrees"}),
        # With S + I + τI = 1, I is 0.375. The guess has 1.5, which gives 0.625, but is only a guess.
        (
            IMMUNE,
            {
                "equilibrium = [0.25, 0.375]": "undecided",
                "equilibrium = [0.25, 0.625]": "agrees",
                "equilibrium = [0.30, 0.60]": "differs",
            },
        ),
        (VECTOR, {"R0 = 3.00": "agrees", "R0 = 9.00": "undecided", "R0 = 4.00": "differs"}),
        (
            CONTROLLED,
            {
                COST + "adjoint = { p = '-2*x + 2*x*p - p(t + 1)*u(t - 1)' }": "agrees",
                COST + "adjoint = { p = '-2*x + 2*x*p - p(t + 1)*u(t - 2)' }": "differs",
            },
        ),
    ],
    ids=[
        "logistic",
        "oscillator",
        "sis",
        "bistable",
        "conserved",
        "latent",
        "immune",
        "vector",
        "controlled",
    ],
)
def test_verdicts(verdicts, head, expected):
    found = verdicts(head, *expected)
    assert dict(zip(expected, (each.verdict for each in found), strict=True)) == expected
    assert all(each.reason and "fault in contin" not in each.reason for each in found)


def test_a_difference_comes_with_the_right_value(verdicts):
    wrong, later = verdicts(LOGISTIC, "threshold = 1.6000", "threshold = 7.854\nvary = { tau = [0, 9] }")
    assert "The printed equations give 1.5708." in wrong.reason
    assert "crossing 2" in later.reason


def test_simulation_is_called_evidence(verdicts):
    assert "evidence" in verdicts(SIS, "permanent = true\nruns = 2")[0].reason


def test_a_closed_form_that_disagrees_leaves_the_claim_undecided(verdicts, monkeypatch):
    right = thresholds.critical_delays_within

    def faulty(equilibrium, *rest):
        return right(contin.find_equilibrium(equilibrium.model.with_parameters(r=1.001)), *rest)

    monkeypatch.setattr(thresholds, "critical_delays_within", faulty)
    with pytest.warns(contin.ContinWarning, match="ROUTES DISAGREE"):
        found = verdicts(LOGISTIC, "threshold = 1.5708", "threshold = 'pi/2/r'\nsamples = 1", "stable = true")
    assert [(each.verdict, each.conflict) for each in found] == [("undecided", True)] * 2 + [
        ("agrees", False)
    ]


def test_a_simulation_that_disagrees_leaves_the_claim_undecided(verdicts, monkeypatch):
    right = thresholds.growth_rate

    def faulty(*arguments, **options):
        found = right(*arguments, **options)
        return dataclasses.replace(found, rate=-found.rate)

    monkeypatch.setattr(thresholds, "growth_rate", faulty)
    with pytest.warns(contin.ContinWarning, match="ROUTES DISAGREE"):
        found = verdicts(LOGISTIC, "threshold = 1.5708", "stable = true")
    assert [(each.verdict, each.conflict) for each in found] == [("undecided", True)] * 2
