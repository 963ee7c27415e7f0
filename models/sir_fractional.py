"""SIR with Caputo derivatives, logistic growth and an incubation time.

At order 1 it is `sir_logistic` with bilinear incidence. A lower order damps the oscillations, and so puts
off the delay at which the endemic equilibrium is lost. The variables are scaled, and the values are examples.
"""

from jitcdde import t, y
from symengine import symbols

from contin import Model

r, beta, mu, gamma, alpha, tau = symbols("r beta mu gamma alpha tau")
S, I, R = y(0), y(1), y(2)

infection = beta * S * y(1, t - tau)

model = Model(
    [
        r * S * (1 - S) - infection,
        infection - (mu + gamma) * I,
        gamma * I - mu * R,
    ],
    states=["S", "I", "R"],
    parameters={
        "r": 0.1,  # intrinsic growth rate
        "beta": 1,  # transmission rate
        "mu": 0.1,  # death rate
        "gamma": 0.1,  # recovery rate
        "alpha": 0.9,  # order of the derivatives
        "tau": 0,  # incubation time
    },
    orders=alpha,
    name="sir_fractional",
    description="SIR with Caputo derivatives, logistic growth and an incubation time.",
    guess=[0.2, 0.08, 0.08],
    history={"S": 0.3, "I": 0.2, "R": 0.1},
)
