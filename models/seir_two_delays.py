"""SEIR with immunity and latent periods, saturated recovery and general incidence f(I).

System (2.1) of M. Li, X. Wang and X. Chen, "Analysis of the stability and Hopf bifurcation of a two-delayed
SEIR model with general nonlinear incidence rate and saturated recovery rate", with the rates of its example
(c). The equations are as printed: E dies at the rate d1, though it survives the latent period at the rate d2.
"""

from collections.abc import Callable

from jitcdde import t, y
from symengine import exp, symbols

from contin import Model
from contin.model.notation import Expr

from ._general import parameter_values

mu, d1, d2, d3, d4, d, gamma, beta, b, c, tau1, tau2 = symbols("mu d1 d2 d3 d4 d gamma beta b c tau1 tau2")
S, E, I, R = y(0), y(1), y(2), y(3)

DEFAULTS = {
    "mu": 0.83,  # recruitment
    "d1": 0.1,  # natural death rates of S, E, I and R
    "d2": 0.2,
    "d3": 0.3,
    "d4": 0.1,
    "d": 0.1,  # death rate from the disease
    "gamma": 7,  # recovery rate
    "beta": 12,  # transmission coefficient
    "b": 1,  # number infected at which treatment is half saturated
    "c": 3,  # most that can be treated in unit time
    "tau1": 0,  # period of immunity
    "tau2": 0.23,  # latent period
}


def saturated(infected: Expr) -> Expr:
    return infected / (1 + infected)


def build(incidence: Callable[[Expr], Expr] = saturated, **parameters: float) -> Model:
    """The model with f = `incidence`. Keywords change the defaults, or give values to f's own symbols."""
    infection = beta * incidence(I) * S
    onset = beta * exp(-d2 * tau2) * incidence(y(2, t - tau2)) * y(0, t - tau2)
    waning = gamma * exp(-d4 * tau1) * y(2, t - tau1)
    treatment = c * I / (b + I)
    equations = [
        mu - infection + waning - d1 * S,
        infection - onset - d1 * E,
        onset - (d3 + d + gamma) * I - treatment,
        gamma * I + treatment - waning - d4 * R,
    ]
    return Model(
        equations,
        states=["S", "E", "I", "R"],
        parameters=parameter_values(equations, DEFAULTS, parameters),
        name="seir_two_delays",
        description="SEIR with immunity and latent periods, saturated recovery and general incidence f(I).",
        guess=[1.05, 1.0, 0.22, 5.4],
        history={"S": 1, "E": 1, "I": 0.25, "R": 5},
    )


model = build()
