"""SIRS with logistic growth, saturated incidence and treatment, and two delays.

System (1.2) of L. Zhu, X. Wang, H. Zhang, S. Shen, Y. Li and Y. Zhou, "Dynamics analysis and optimal control
strategy for a SIRS epidemic model with two discrete time delays", Phys. Scr. 95 (2020), with the parameters
of its example 1.
"""

from jitcdde import t, y
from symengine import symbols

from contin import Model
from contin.model.notation import Expr

r, k, beta1, alpha1, sigma, mu, epsilon = symbols("r k beta1 alpha1 sigma mu epsilon")
beta2, alpha2, tau1, tau2 = symbols("beta2 alpha2 tau1 tau2")
S, I, R = y(0), y(1), y(2)


def infection(time: Expr) -> Expr:
    return beta1 * y(0, time) * y(1, time) / (1 + alpha1 * y(1, time))


def treatment(time: Expr) -> Expr:
    return beta2 * y(1, time) / (1 + alpha2 * y(1, time))


model = Model(
    [
        r * S * (1 - S / k) - infection(t) + sigma * R,
        infection(t - tau1) - (mu + epsilon) * I - treatment(t),
        treatment(t - tau2) - (mu + sigma) * R,
    ],
    states=["S", "I", "R"],
    parameters={
        "r": 0.3,  # intrinsic growth rate
        "k": 9,  # carrying capacity
        "beta1": 0.7,  # transmission coefficient
        "alpha1": 0.2,  # saturation of incidence
        "sigma": 0.3,  # rate at which immunity is lost
        "mu": 0.3,  # natural death rate
        "epsilon": 0.5,  # death rate from the disease
        "beta2": 0.4,  # recovery rate
        "alpha2": 0.1,  # saturation of treatment
        "tau1": 0,  # latent period
        "tau2": 0,  # time that recovery takes
    },
    name="sirs_logistic_treatment",
    description="SIRS with logistic growth, saturated incidence and treatment, and two delays.",
    guess=[1.84, 0.44, 0.28],
    history={"S": 2, "I": 0.6, "R": 0.3},
)
