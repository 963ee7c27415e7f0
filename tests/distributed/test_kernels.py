import math
import pickle

import numpy as np
import pytest
from scipy.integrate import quad

import contin
from contin import InputError
from contin.linear.linearisation import Linearisation
from contin.model.model import internals

M = contin.Model.from_equations
VALUES = {"a": 0.7, "w": 2.0, "k": 1.6}
# As text, with its limits, and as a function.
KERNELS = {
    "window": ("s^2*exp(-a*s)", "a", "a + w", lambda s, a, w, k: s**2 * math.exp(-a * s)),
    "gamma": ("s^(k - 1)*exp(-a*s)", "0", "inf", lambda s, a, w, k: s ** (k - 1) * math.exp(-a * s)),
    "weibull": ("exp(-(s/w)^k)", "0", "inf", lambda s, a, w, k: math.exp(-((s / w) ** k))),
    "singular": ("s^(-a)", "0", "w", lambda s, a, w, k: s**-a),
    "corner": ("abs(s - a)", "0", "w", lambda s, a, w, k: abs(s - a)),
    "jump": ("(1 + heav(s - a))/(1 + s)", "0", "w", lambda s, a, w, k: (1 + (s > a)) / (1 + s)),
}


def transform(name, root, **values):
    _, low, high, kernel = KERNELS[name]
    ends = {"0": 0, "inf": 80, "a": values["a"], "w": values["w"], "a + w": values["a"] + values["w"]}
    corners = [values["a"]] if low == "0" else None
    options = {"points": corners, "epsabs": 1e-12, "epsrel": 1e-12, "limit": 300, "complex_func": True}
    return quad(lambda s: kernel(s, **values) * np.exp(-root * s), ends[low], ends[high], **options)[0]


@pytest.mark.parametrize("name", KERNELS)
def test_the_characteristic_function_and_its_rates_against_quadrature(name):
    formula, low, high, _ = KERNELS[name]
    model = M({"x": f"-integral({formula}*x(t - s), s, {low}, {high})"}, VALUES)
    equation = contin.characteristic_equation(contin.Equilibrium(model, np.zeros(1)))
    for root in (0.0, 1e-9j, -0.1 + 0.8j, 0.3 + 9j):
        assert equation(root) - root == pytest.approx(transform(name, root, **VALUES), abs=1e-9)
    linear = Linearisation(internals(model)[1], np.zeros(1), internals(model)[2])
    for index, (parameter, value) in enumerate(VALUES.items()):
        ahead, behind = (transform(name, 0.8j, **VALUES | {parameter: value + h}) for h in (1e-4, -1e-4))
        rate = linear.delta.rate(0.8j, linear.motion(np.zeros(1), (index,), np.ones(1)))[0, 0]
        assert rate == pytest.approx((ahead - behind) / 2e-4, rel=1e-6, abs=1e-7)


@pytest.mark.parametrize(
    ("term", "weight"),
    [
        ("integral(x(s), s, t - w, t)", 2),
        ("integral(x(t + s), s, -w, 0)", 2),
        ("integral(x(t - w*s), s, 0, 1)", 1),
        ("exp(-a*t)*integral(exp(a*s)*x(s), s, -inf, t)", 1 / 0.7),
        ("integral(exp(-1e-12*s)*x(t - s), s, 0, w)", 2 - 2e-12),
        ("integral(s*x(t - s) + x + s, s, 0, w)", 6),
        ("integral(2^(-s)*x(t - s), s, 1, inf)", 0.5 / math.log(2)),
        ("integral(exp(-50*(s - 100)^2)*x(t - s), s, 0, inf)", math.sqrt(math.pi / 50)),
        ("integral(abs(s - 0.12501)*x(t - s), s, 0, w)", (0.12501**2 + 1.87499**2) / 2),
        ("integral(s^(-0.97)*x(t - s), s, 0, 1)", 1 / 0.03),
        ("integral(exp(-integral(u, u, 0, s))*x(t - s), s, 0, inf)", math.sqrt(math.pi / 2)),
        ("memory(1 + x(t - w), a, k)", 2),
    ],
)
def test_the_weight_of_a_kernel(term, weight):
    model = pickle.loads(pickle.dumps(M({"x": term}, VALUES)))
    _, derivatives, parameters = internals(model)
    assert derivatives.rhs(derivatives.at_rest(np.ones(1)), parameters) == pytest.approx([weight], rel=1e-12)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("integral(x(t - s), s, w, a)", "wrong order"),
        ("integral(x(s), s, t, t - 1)", "wrong order"),
        ("integral(x(t - s), s, inf, 0)", "wrong order"),
        ("integral(x(t - s), s, 0, inf)", "diverges"),
        ("integral(exp(a*s)*x(t - s), s, 0, inf)", "diverges.*rate -0.7"),
        ("integral(x(t - s)/(1 + s), s, 0, inf)", "diverges"),
        ("integral(x(t - s)/s, s, 0, 1)", "diverges"),
        ("integral(x(t - s)/(s - 0.3), s, 0, 1)", "diverges"),
        ("integral(x(t - s)/(1 + s)^3, s, 0, inf)", "tail of its kernel is too long"),
        ("integral(x(t + s), s, 0, 1)", "reads the future"),
        ("integral(x(s), s, 0, t)", "add a state"),
        ("integral(x(t - s), s, 0, x)", "not states"),
        ("integral(exp(-s*x(t - s)), s, 0, 1)", "kernel times a function"),
        ("integral(cos(2*pi*s)*x(t - s), s, 0, 1)", "integral zero"),
        ("integral(x(t - s^2), s, 0, 1)", "Every time"),
        ("integral(integral(x(t - u), u, 0, s), s, 0, 1)", "inside another"),
        ("memory(x, -1, 1.5)", "mean must be positive"),
    ],
)
def test_bad_integrals_are_refused_by_cause(term, message):
    with pytest.raises(InputError, match=message):
        M({"x": term}, VALUES)


def test_a_range_may_not_reach_a_divergent_kernel():
    model = M({"x": "-x - integral(exp(-a*s)*x(t - s), s, 0, inf)"}, VALUES)
    with pytest.raises(InputError, match=r"cannot reach -1.*diverges"):
        contin.continue_equilibrium(contin.find_equilibrium(model, [0]), "a", (-1, 1))


@pytest.mark.parametrize("death", ["", "exp(-d*s)*"])
def test_a_narrow_peak_beside_a_broad_kernel_is_not_missed(death):
    kernel = f"{death}(exp(-s) + exp(-((s - m)/w)^2)/(w*sqrt(pi)))"
    equation = f"1 - integral({kernel}*N(t - s), s, 0, 365) - d*N"
    model = contin.Model.from_equations({"N": equation}, {"m": 80, "w": 0.05, "d": 0})
    assert contin.find_equilibrium(model, [1]).state == pytest.approx([0.5], rel=1e-10)
