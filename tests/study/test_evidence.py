"""A claim "differs" only on evidence that it is false."""

import pytest

import contin

BLOOD = """vary = { tau = [0, 20] }
parameters = { d = 0.05, tau = 4 }
definitions = { "B(x)" = "1.77/(1 + x^12)" }
[equations]
S = "-d*S + exp(-d*tau)*B(S(t - tau))*N(t - tau)"
N = "-d*N - B(S)*N + 2*exp(-d*tau)*B(S(t - tau))*N(t - tau)"
"""
FLIES = """vary = { tau = [0, 0.5] }
parameters = { p = 7, tau = 0.1 }
equations = { N = "p*exp(-tau/10)*N(t - tau)*exp(-N(t - tau)) - N" }
"""
# Homogeneous, so every multiple of the equilibrium is one too. Its Hopf point is at τ = 5.183925 (mpmath).
SEIRS = """guess = [0.2, 0.16, 0.32, 0.32]
parameters = { d = 0.01, tau = 7 }
definitions = { N = "S + E + I + R", new = "5*S*I/N" }
[equations]
S = "d*N - d*S - new + I(t - tau)*exp(-d*tau)"
E = "new - new(t - 0.5)*exp(-d*0.5) - d*E"
I = "new(t - 0.5)*exp(-d*0.5) - (1 + d)*I"
R = "I - I(t - tau)*exp(-d*tau) - d*R"
"""
LOGISTIC = 'equations = { N = "N*(1 - N(t - 2))" }\n'
PHAGE = """infected = ["I", "P"]
parameters = { C = 2e6, K = 6.7e-8, m = 2, b = 75, T = 0.3 }
[equations]
S = "1.34*S*(1 - (S + I)/C) - K*S*P"
I = "K*S*P - 0.1*I - exp(-0.1*T)*K*S(t - T)*P(t - T)"
P = "-m*P - K*S*P + b*exp(-0.1*T)*K*S(t - T)*P(t - T)"
"""
RELAPSE = """infected = ["I", "R"]
parameters = { b = 3, g = 1, r = 1, m = 0.5 }
equations = { S = "m - m*S - b*S*I", I = "b*S*I - (g + m)*I + r*R", R = "g*I - (r + m)*R" }
"""
CLOSED = """parameters = { b = 4e12, tau = 0.2 }
equations = { S = "-b*S*I + I(t - tau)", I = "b*S*I - I" }
guess = [2.5e-13, 5e-13]
"""
# The small state is bistable, whatever the size of the other.
TWO_UNITS = """equations = { x = "x*(1e12*x - 0.25)*(1 - 1e12*x(t - 0.1))", y = "1e3 - y" }
guess = [1e-12, 1e3]
"""
# R0 is 5 in a million people, and 0.5 with the smaller b.
IMMUNE = """parameters = { b = 5e-6, w = 1 }
equations = { S = "-b*S*I + I(t - w)", I = "b*S*I - I", R = "I - I(t - w)" }
"""
FADES = 'dies_out = ["I", "R"]\nruns = 2\nat = { b = 5e-7 }'
FORMULA = "samples = 5\nR0 = "
CASES = {
    "mirror": (
        BLOOD,
        {
            "crossing = 2\nthreshold = 8.365": "agrees",  # by a separate Chebyshev count
            "crossing = 3\nthreshold = 8.365": "differs",
            "unstable_window = [4.517, 8.365]": "agrees",
        },
    ),
    "survival": (
        FLIES,
        {
            "stable_for_every_delay = true": "agrees",
            "stable_for_every_delay = true\nvary = { tau = [0, 25] }": "agrees",
            "stable_for_every_delay = true\nat = { p = 30 }": "differs",
        },
    ),
    "homogeneous": (SEIRS, {"oscillates = true": "agrees"}),
    "at rest": (
        LOGISTIC,
        {
            "oscillates = true\nhistory = [1]": "undecided",
            "oscillates = true\nhistory = [0]": "undecided",
            "oscillates = false": "differs",
        },
    ),
    "adsorption": (
        PHAGE,
        {
            FORMULA + '"b*exp(-0.1*T)*K*C/(m + K*C)"': "agrees",
            FORMULA + '"(b*exp(-0.1*T) - 1)*K*C/m"': "undecided",
            FORMULA + '"b*exp(-0.1*T)*K*C/m"': "differs",
            "R0 = 4.809": "undecided",
            "R0 = 4.877": "differs",
        },
    ),
    "relapse": (
        RELAPSE,
        {
            "R0 = 3.600": "agrees",
            "R0 = 2.444": "undecided",  # with relapses as new infections
            "R0 = 2.444\nnew_infections = { I = 'b*S*I' }": "differs",
            FORMULA + '"b/(g + m) + g*r/((g + m)*(r + m))"': "undecided",
            FORMULA + '"(b*(r + m) + g*r + m^2)/((g + m)*(r + m) + m^2)"': "undecided",
            FORMULA + '"b/(g + m)"': "differs",
        },
    ),
    "total": (CLOSED, {"globally_stable = true\nruns = 4\nbounds = { S = [1e-12, 3e-12] }": "undecided"}),
    "named population": (
        """parameters = { b = 3, w = 0.1, N = 1e6 }
equations = { S = "-b*S*I/N + w*R", I = "b*S*I/N - I", R = "I - w*R" }
guess = [3e5, 1e5, 6e5]
infected = ["I"]
""",
        {
            FORMULA + '"b"': "agrees",
            FORMULA + '"b + w"': "differs",
            'samples = 5\nequilibrium = { I = "N*w*(1 - 1/b)/(1 + w)" }': "agrees",
        },
    ),
    "population of the history": (
        IMMUNE + 'history = { S = 8e5, I = 1e5, R = 1e5 }\ninfected = ["I"]\n',
        {FORMULA + '"1e6*b"': "agrees", "R0 = 5.000": "agrees"},
    ),
    "no population": (IMMUNE, {"permanent = true\nruns = 2": "undecided"}),
    "population of the claim": (
        IMMUNE,
        {
            "permanent = true\nruns = 2\nguess = [2e5, 4e5, 4e5]": "agrees",
            'dies_out = ["I"]\nruns = 2\nguess = [2e5, 4e5, 4e5]': "differs",
            FADES + "\nguess = [2e5, 4e5, 4e5]": "agrees",
        },
    ),
    "left by the history": (IMMUNE + "history = { S = 9e5, I = 1e5, R = 0 }\n", {FADES: "undecided"}),
    "units": (TWO_UNITS, {"globally_stable = true\nruns = 6\nbounds = { x = [1e-13, 1e-12] }": "differs"}),
}


@pytest.mark.parametrize("name", CASES)
def test_verdicts(name, tmp_path):
    head, expected = CASES[name]
    path = tmp_path / "study.toml"
    path.write_text(head + "".join(f"[[claim]]\n{claim}\n" for claim in expected), encoding="utf-8")
    found = contin.run_study(path).verdicts
    reasons = [each.reason for each in found]
    assert [each.verdict for each in found] == list(expected.values()), reasons
    assert not any("A fault" in reason for reason in reasons)
