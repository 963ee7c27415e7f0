"""Hutchinson's delayed logistic equation.

G. E. Hutchinson, "Circular causal systems in ecology", Ann. N. Y. Acad. Sci. 50 (1948), 221-246. The
carrying capacity is scaled to 1. The equilibrium N = 1 loses stability at r tau = pi/2.
"""

from jitcdde import t, y
from symengine import symbols

from contin import Model

r, tau = symbols("r tau")

model = Model(
    [r * y(0) * (1 - y(0, t - tau))],
    states=["N"],
    parameters={"r": 1, "tau": 0.5},
    name="hutchinson",
    description="Hutchinson's delayed logistic equation.",
    guess=[1],
    history={"N": 0.5},
)
