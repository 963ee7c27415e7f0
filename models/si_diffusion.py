"""An SI model with diffusion, a nonlinear incidence and a delay.

    S' = d1 S_xx + A - d S - beta S I^2
    I' = d2 I_xx + beta S(t - tau) I(t - tau)^2 - (d + mu) I

on (0, L), with no flux at the ends. It illustrates, and follows no one paper. The endemic state gives way to
a Turing pattern if the susceptible move much faster than the infected, and to oscillations at a long delay.
"""

from jitcdde import t, y
from symengine import cos, pi, symbols

from contin import Model

A, d, mu, beta, tau, d1, d2, L, x = symbols("A d mu beta tau d1 d2 L x")
S, I = y(0), y(1)

model = Model(
    [A - d * S - beta * S * I**2, beta * y(0, t - tau) * y(1, t - tau) ** 2 - (d + mu) * I],
    states=["S", "I"],
    parameters={"A": 1, "d": 1, "mu": 1.8, "beta": 35, "tau": 0.5, "d1": 1, "d2": 1, "L": 10},
    diffusion={"S": d1, "I": d2},
    length=L,
    name="si_diffusion",
    description="An SI model with diffusion, a nonlinear incidence and a delay.",
    guess=[0.34, 0.24],
    history={"S": 0.34, "I": 0.24 + 0.01 * cos(pi * x / L) + 0.01 * cos(3 * pi * x / L)},
)
