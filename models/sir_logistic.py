"""SIR with logistic growth, an incubation time and incidence that saturates in S and I.

System (1.5) of L. Liu and Y. Wang, "Stability analysis for a delayed SIR model with a nonlinear incidence
rate", J. Nonlinear Sci. Appl. 10 (2017), doi:10.22436/jnsa.010.11.21, with the parameters of its section 5.
The variables are scaled.
"""

from jitcdde import t, y
from symengine import symbols

from contin import Model

r, mu1, mu2, alpha1, alpha2, delta, tau = symbols("r mu1 mu2 alpha1 alpha2 delta tau")
S, I, R = y(0), y(1), y(2)

infection = S * y(1, t - tau) / (1 + alpha1 * S + alpha2 * y(1, t - tau))

model = Model(
    [
        r * S * (1 - S) - infection,
        infection - (mu1 + delta) * I,
        delta * I - mu2 * R,
    ],
    states=["S", "I", "R"],
    parameters={
        "r": 0.1,  # intrinsic growth rate
        "mu1": 0.1,  # death rate of the infected
        "mu2": 0.1,  # death rate of the recovered
        "alpha1": 0.1,  # saturation in S
        "alpha2": 0.1,  # saturation in I
        "delta": 0.1,  # recovery rate
        "tau": 0,  # incubation time
    },
    name="sir_logistic",
    description="SIR with logistic growth, an incubation time and incidence that saturates in S and I.",
    guess=[0.2, 0.08, 0.08],
    history={"S": 0.3, "I": 0.2, "R": 0.1},
)
