"""The delayed logistic equation with a neutral term.

Growth uses up food, as size does. The equilibrium N = 1 has the essential abscissa ln(r c)/tau. For r c < 1
it loses stability where omega = r/sqrt(1 - (r c)^2) and cos(omega tau) = -r c.
"""

from contin import Model

model = Model.from_equations(
    {"N": "r*N*(1 - N(t - tau) - c*N'(t - tau))"},
    {"r": 1, "c": 0.3, "tau": 0.5},
    name="neutral_logistic",
    description="The delayed logistic equation with a neutral term.",
    guess=[1],
    history={"N": 0.5},
)
