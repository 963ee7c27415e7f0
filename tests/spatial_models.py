"""Models with diffusion for the tests, and the same models written out on a grid by finite differences."""

import numpy as np

import contin

PREY = {"x": "x*(1 - x(t-tau)) - a*x*y/(1 + x)", "y": "b*x*y/(1 + x) - d*y"}
PREY_VALUES = {"a": 1, "b": 1, "d": 0.4, "d1": 0.1, "d2": 0.5, "tau": 0}
# (τ, ω, l1, mode), from 30-digit Newton iteration on each mode's determinant.
PREY_HOPF = [
    (1.8051037949945985, 0.7586480122649477, -0.17254433596373478, 0),
    (2.1922584918009136, 0.7359625804461367, -0.25991618753349116, 1),
    (3.611297792455945, 0.5828678334830849, -0.38764581007801735, 2),
]


def prey(**values):
    model = contin.Model.from_equations(
        PREY, PREY_VALUES | values, diffusion={"x": "d1", "y": "d2"}, length=3
    )
    return contin.find_equilibrium(model, [2 / 3, 5 / 9])


def brusselator(**values):
    """At (a, b/a). Without its delayed feedback, mode k has the Turing threshold `turing_b`."""
    model = contin.Model.from_equations(
        {"u": "a - (b + 1)*u + u^2*v + g*(u(t - tau) - u)", "v": "b*u - u^2*v"},
        {"a": 2, "b": 2, "d": 1, "e": 8, "L": 10, "g": 0, "tau": 1} | values,
        diffusion={"u": "d", "v": "e"},
        length="L",
    )
    return contin.find_equilibrium(model, [2, 1])


def turing_b(mode, a=2, d=1, e=8, length=10):
    square = (mode * np.pi / length) ** 2
    return (1 + d * square) * (1 + a * a / (e * square))


def logistic(boundary="neumann", **values):
    return contin.Model.from_equations(
        {"u": "r*u*(1 - u(t - tau))"},
        {"r": 1.5, "tau": 1, "d": 1} | values,
        diffusion="d",
        length="pi",
        boundary=boundary,
    )
