"""SIRS with logistic growth and one delay, in which a treatment rate u is to be controlled.

System (5.1) of L. Zhu, X. Wang, H. Zhang, S. Shen, Y. Li and Y. Zhou, "Dynamics analysis and optimal control
strategy for a SIRS epidemic model with two discrete time delays", Phys. Scr. 95 (2020), with the parameters
of its example 3. The paper minimises the integral of I + c/2 u^2 with 0 <= u <= 1, and gives no values for
theta and c.
"""

from jitcdde import t, y
from symengine import symbols

from contin import Model
from contin.model.notation import Expr

r, k, beta1, alpha1, sigma, mu, epsilon = symbols("r k beta1 alpha1 sigma mu epsilon")
beta2, alpha2, tau, theta, u = symbols("beta2 alpha2 tau theta u")
S, I, R = y(0), y(1), y(2)


def infection(time: Expr) -> Expr:
    return beta1 * y(0, time) * y(1, time) / (1 + alpha1 * y(1, time))


def treatment(time: Expr) -> Expr:
    return beta2 * y(1, time) / (1 + alpha2 * y(1, time))


model = Model(
    [
        r * S * (1 - S / k) - infection(t) + sigma * R + theta * u * I,
        infection(t - tau) - (mu + epsilon) * I - treatment(t) - u * I,
        treatment(t - tau) - (mu + sigma) * R + (1 - theta) * u * I,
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
        "alpha2": 1,  # saturation of treatment
        "tau": 2,  # latent period, and time that recovery takes
        "theta": 0.5,  # share of those treated by the control who become susceptible again
        "u": 0,  # the control
        "c": 1,  # weight of the control in the cost
    },
    name="sirs_logistic_control",
    description="SIRS with logistic growth and one delay, in which a treatment rate u is to be controlled.",
    guess=[1.68, 0.44, 0.2],
    history={"S": 2, "I": 0.6, "R": 0.3},
)
