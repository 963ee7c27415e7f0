"""An SIR model with a delayed incidence and pulse vaccination.

    S' = mu (1 - S) - beta S I(t - tau)
    I' = beta S I(t - tau) - (gamma + mu) I

and S becomes (1 - p) S at t = 0, T, 2T, ... It illustrates, and follows no one paper. Above a critical p, or
below a critical T, the disease cannot invade.
"""

from jitcdde import t, y
from symengine import symbols

from contin import Model

mu, beta, gamma, tau, p, T = symbols("mu beta gamma tau p T")
S, I = y(0), y(1)
incidence = beta * S * y(1, t - tau)

model = Model(
    [mu * (1 - S) - incidence, incidence - (gamma + mu) * I],
    states=["S", "I"],
    parameters={"mu": 0.2, "beta": 6, "gamma": 2, "tau": 0.3, "p": 0.3, "T": 2},
    period=T,
    pulses={"S": (1 - p) * S},
    name="sir_pulses",
    description="An SIR model with a delayed incidence and pulse vaccination.",
    history={"S": 0.4, "I": 0.02},
)
