"""An SIR model with seasonal transmission and a latent period.

    S' = mu (1 - S) - b(t) S I
    I' = exp(-mu tau) b(t - tau) S(t - tau) I(t - tau) - (gamma + mu) I

where b(t) = beta (1 + a cos 2 pi t). Time is in years, and the rates are about those of measles. It
illustrates, and follows no one paper. As the seasons grow stronger, the yearly epidemic gives way to one
every second year.
"""

from jitcdde import t, y
from symengine import cos, exp, pi, symbols

from contin import Model
from contin.model.notation import Expr

mu, beta, a, gamma, tau = symbols("mu beta a gamma tau")


def incidence(time: Expr) -> Expr:
    return beta * (1 + a * cos(2 * pi * time)) * y(0, time) * y(1, time)


model = Model(
    [mu * (1 - y(0)) - incidence(t), exp(-mu * tau) * incidence(t - tau) - (gamma + mu) * y(1)],
    states=["S", "I"],
    parameters={"mu": 0.02, "beta": 1250, "a": 0.02, "gamma": 73, "tau": 0.02},
    period=1,
    name="sir_seasonal",
    description="An SIR model with seasonal transmission and a latent period.",
    history={"S": 0.06, "I": 0.00025},
)
