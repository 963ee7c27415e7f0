"""An SIRS model whose immunity lasts between w and w + h.

    S' = d - beta S I - d S + (gamma/h) * integral of exp(-d s) I(t - s) over s from w to w + h
    I' = beta S I - (gamma + d) I

Every length is as likely. The states are shares of the population, and the immune are the rest. It
illustrates, and follows no one paper. The endemic state gives way to recurrent epidemics once w is long.
"""

from jitcdde import t, y
from symengine import exp, symbols

from contin import Model, integral

beta, gamma, d, w, h, s = symbols("beta gamma d w h s")
S, I = y(0), y(1)
waning = gamma / h * integral(exp(-d * s) * y(1, t - s), s, w, w + h)

model = Model(
    [d - beta * S * I - d * S + waning, beta * S * I - (gamma + d) * I],
    states=["S", "I"],
    parameters={"beta": 3, "gamma": 1, "d": 0.01, "w": 4, "h": 1},
    name="sirs_waning",
    description="An SIRS model whose immunity lasts between w and w + h.",
    guess=[0.34, 0.12],
    history={"S": 0.9, "I": 0.005},
)
