"""Linear feedback through two state-dependent delays.

The delays are its only nonlinearity. With them frozen l1 would be zero, and no orbit would be isolated.
"""

from contin import Model

model = Model.from_equations(
    {"u": "-gamma*u - k1*u(t - a1 - c*u) - k2*u(t - a2 - c*u)"},
    {"gamma": 4.75, "k1": 4, "k2": 2.3, "a1": 1.3, "a2": 6, "c": 1},
    name="state_dependent",
    description="Linear feedback through two state-dependent delays.",
    guess=[0],
    history={"u": 0.1},
)
