"""SIRS with saturated recovery, a latent period and temporary immunity.

System (2) of J. Liu and C. Xu, "Dynamics of an epidemic model with saturation recovery and delays",
with the parameters of its section 4.
"""

from jitcdde import t, y
from symengine import symbols

from contin import Model

A, d, beta, eta, v, c, b, tau1, tau2 = symbols("A d beta eta v c b tau1 tau2")
S, I, R = y(0), y(1), y(2)

infection = beta * y(0, t - tau1) * y(1, t - tau1)
recovery = c * I / (b + I)
waning = eta * y(2, t - tau2)

model = Model(
    [
        A - d * S - infection + waning,
        infection - (d + v) * I - recovery,
        recovery - d * R - waning,
    ],
    states=["S", "I", "R"],
    parameters={
        "A": 1.5,  # recruitment
        "d": 0.02,  # natural death rate
        "beta": 0.05,  # transmission coefficient
        "eta": 0.5,  # rate at which immunity is lost
        "v": 0.1,  # death rate from the disease
        "c": 0.8,  # most that can be treated in unit time
        "b": 1,  # number infected at which treatment is half saturated
        "tau1": 0,  # latent period
        "tau2": 0,  # period of immunity
    },
    name="sirs_saturated_recovery",
    description="SIRS with saturated recovery, a latent period and temporary immunity.",
    guess=[3.7, 11.7, 1.4],
    history={"S": 4, "I": 11, "R": 1.5},
)
