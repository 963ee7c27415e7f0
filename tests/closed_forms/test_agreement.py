"""The closed form and continuation share no numerics, so each is a check on the other."""

import numpy as np
import pytest

import contin
from contin.closed_forms.delays.family import DelayFamily

DELAYS = {
    "single": ("tau", "0"),
    "commensurate": ("tau", "2*tau"),
    "sum": ("tau", "tau + lag"),
    "fixed": ("tau", "lag"),
    "irrational": ("tau", "tau/sqrt(2)"),
}


def linear_model(generator, delays, survival):
    size = int(generator.integers(1, 5))
    terms = ["x{}", *(f"x{{}}(t - ({delay}))" for delay in delays)]
    terms[1] += "*exp(-d*tau)" * survival
    matrices = generator.normal(size=(3, size, size)) * (generator.random((3, size, size)) < 0.7)
    matrices[0] -= generator.uniform(0, 2) * np.eye(size)
    matrices[1:, 0, 0] -= 0.5
    equations = {
        f"x{i}": " + ".join(
            f"({matrices[k, i, j]:.3f})*{terms[k].format(j)}" for k in range(3) for j in range(size)
        )
        for i in range(size)
    }
    parameters = {
        "tau": generator.uniform(0, 4),
        "lag": generator.uniform(0.2, 3),
        "d": generator.uniform(0.02, 0.4),
    }
    return contin.find_equilibrium(contin.Model.from_equations(equations, parameters), np.zeros(size)), 5.0


def epidemic_model(generator, delays, survival):
    first, second = (f"(t - ({delay}))" for delay in generator.permutation(delays))
    alive = "*exp(-d*tau)" * survival
    equations = {
        "S": f"r*S*(1 - S/K) - b*S*I/(1 + a*I) + w*R{second}",
        "I": f"b{alive}*S{first}*I{first}/(1 + a*I{first}) - (d + g)*I - c*I/(1 + I)",
        "R": f"g*I + c*I/(1 + I) - d*R - w*R{second}",
    }
    centres = {"r": 1, "K": 12, "b": 0.8, "a": 0.1, "w": 0.2, "d": 0.15, "g": 0.4, "c": 0.1, "lag": 2}
    parameters = {name: value * generator.uniform(0.5, 1.5) for name, value in centres.items()}
    model = contin.Model.from_equations(equations, parameters | {"tau": 0})
    return contin.find_equilibrium(model, [1, 2, 2]), 12.0


def assert_routes_agree(equilibrium, up_to):
    closed = contin.critical_delays(equilibrium, "tau", up_to)
    branch = contin.continue_equilibrium(equilibrium, "tau", (0, up_to))
    assert closed.complete
    found = [(crossing.value, crossing.omega, crossing.direction) for crossing in closed]
    # Continuation goes on round a fold, on to another equilibrium.
    low, high = closed.interval
    with np.errstate(all="ignore"):
        family = DelayFamily(equilibrium, "tau", up_to)
        points = [
            hopf
            for hopf in branch.hopf_points
            if low <= hopf.value <= high
            and np.allclose(family.states(np.array([hopf.value])), hopf.equilibrium.state)
        ]
    other = sorted((hopf.value, hopf.omega, np.sign(hopf.speed.real)) for hopf in points)
    np.testing.assert_allclose(found, other, rtol=1e-8)
    if not branch.folds:
        np.testing.assert_allclose(closed.stable_intervals, branch.stable_intervals, rtol=1e-7)


@pytest.mark.parametrize("survival", [False, True])
@pytest.mark.parametrize("kind", DELAYS)
@pytest.mark.parametrize("make", [linear_model, epidemic_model])
def test_the_routes_agree_on_random_models(make, kind, survival):
    generator = np.random.default_rng([list(DELAYS).index(kind), survival])
    assert_routes_agree(*make(generator, DELAYS[kind], survival))
