"""SIR with an information variable, limited medical resources and general incidence G(I).

System (8) of C. Yan and J. Jia, "Hopf bifurcation of a delayed epidemic model with information variable
and limited medical resources", Abstr. Appl. Anal. 2014, 109372, with the parameters of its example 2.
The variables are scaled, and R is left out since nothing depends on it.
"""

from collections.abc import Callable

from jitcdde import t, y
from symengine import symbols

from contin import Model
from contin.model.notation import Expr

from ._general import parameter_values

r, alpha, mu1, gamma, epsilon, b, omega, T, tau = symbols("r alpha mu1 gamma epsilon b omega T tau")
S, I, Z = y(0), y(1), y(2)

DEFAULTS = {
    "r": 3,  # intrinsic growth rate
    "alpha": 0.2,  # saturation of the default incidence
    "mu1": 0.01,  # natural death rate of the infected
    "gamma": 0.05,  # natural recovery rate
    "epsilon": 0.02,  # death rate from the disease
    "b": 0.1,  # most that can be treated in unit time
    "omega": 0.4,  # number infected at which treatment is half saturated
    "T": 10,  # mean age of the information Z
    "tau": 0,  # incubation time
}


def saturated(infected: Expr) -> Expr:
    return infected / (1 + alpha * infected)


def build(incidence: Callable[[Expr], Expr] = saturated, **parameters: float) -> Model:
    """The model with G = `incidence`. Keywords change the defaults, or give values to G's own symbols."""
    G = incidence(y(1, t - tau))
    equations = [
        r * S * (1 - S) - S * G,
        Z * G - (mu1 + gamma + epsilon) * I - b * I / (omega + I),
        (S - Z) / T,
    ]
    return Model(
        equations,
        states=["S", "I", "Z"],
        parameters=parameter_values(equations, DEFAULTS, parameters),
        name="sir_information",
        description="SIR with an information variable, limited medical resources and general incidence G(I).",
        guess=[0.19, 4.7, 0.19],
        history={"S": 2, "I": 2, "Z": 4.5},
    )


model = build()
