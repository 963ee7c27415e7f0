"""The Mackey-Glass equation for the production of blood cells.

M. C. Mackey and L. Glass, "Oscillation and chaos in physiological control systems", Science 197 (1977),
287-289. With these rates x = 1 loses stability at tau = arccos(-1/4)/sqrt(15).
"""

from jitcdde import t, y
from symengine import symbols

from contin import Model

beta, gamma, n, tau = symbols("beta gamma n tau")

model = Model(
    [beta * y(0, t - tau) / (1 + y(0, t - tau) ** n) - gamma * y(0)],
    states=["x"],
    parameters={"beta": 2, "gamma": 1, "n": 10, "tau": 2},
    name="mackey_glass",
    description="The Mackey-Glass equation for the production of blood cells.",
    guess=[1],
    history={"x": 0.5},
)
