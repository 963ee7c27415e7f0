import importlib
import pkgutil

import contin.models
import numpy as np
import pytest
from contin.models import seir_two_delays, sir_information
from reference import CASES, model_of
from symengine import Symbol

import contin
from contin.model.model import internals

NAMES = [module.name for module in pkgutil.iter_modules(contin.models.__path__) if module.name[0] != "_"]
FIRST_CASES = {
    "sirs_saturated_recovery": "liu_xu case 2",
    "sir_information": "yan_jia example 2",
    "sir_logistic": "liu_wang delta 0.1",
    "seir_two_delays": "li_wang_chen c, tau1",
    "sirs_logistic_treatment": "zhu example 1",
}


def module(name):
    return importlib.import_module(f"contin.models.{name}")


def slopes(model, path):
    """Each state's right-hand side at t = 0 when the past is `path(state, t)`."""
    _, derivatives, parameters = internals(model)
    past = np.array(
        [[path(state, -delay) for state in model.states] for delay in derivatives.delays(parameters)]
    )
    return dict(zip(model.states, derivatives.rhs(past, parameters), strict=True))


def wave(state, time):
    return 1.2 + np.sin(ord(state) + time)


def shuffled(parameters):
    generator = np.random.default_rng(0)
    return {name: generator.uniform(0.2, 2) for name in parameters}


@pytest.mark.parametrize(("name", "case"), FIRST_CASES.items())
def test_equations_and_defaults_are_the_papers(name, case):
    built, reference = module(name).model, model_of(CASES[case])
    assert dict(built.parameters) == CASES[case]["parameters"]
    values = shuffled(built.parameters)
    ours = slopes(built.with_parameters(**values), wave)
    for state, expected in slopes(reference.with_parameters(**values), wave).items():
        assert ours[state] == pytest.approx(expected, rel=1e-13)
    found = contin.find_equilibrium(built)
    assert [found[state] for state in reference.states] == pytest.approx(
        CASES[case]["equilibrium"], rel=1e-10
    )


def test_seir_population_changes_by_births_and_deaths_only():
    model = seir_two_delays.model.with_parameters(**shuffled(seir_two_delays.model.parameters))
    p, (S, E, I, R) = model.parameters, (wave(state, 0) for state in "SEIR")
    deaths = p["d1"] * (S + E) + (p["d3"] + p["d"]) * I + p["d4"] * R
    assert sum(slopes(model, wave).values()) == pytest.approx(p["mu"] - deaths)


def test_control_system_adds_a_transfer_to_the_model_with_equal_delays():
    plain = module("sirs_logistic_treatment").model.with_parameters(alpha2=1, tau1=2, tau2=2)
    controlled = module("sirs_logistic_control").model.with_parameters(u=0.3, theta=0.2)
    change = np.subtract(*(list(slopes(model, wave).values()) for model in (controlled, plain)))
    assert change == pytest.approx(0.3 * wave("I", 0) * np.array([0.2, -1, 0.8]))


def test_classical_equations():
    now, before = wave("N", 0), wave("N", -0.5)
    assert slopes(module("hutchinson").model, wave)["N"] == pytest.approx(now * (1 - before))
    now, before = wave("x", 0), wave("x", -2)
    assert slopes(module("mackey_glass").model, wave)["x"] == pytest.approx(
        2 * before / (1 + before**10) - now
    )


@pytest.mark.parametrize("name", NAMES)
def test_each_model_describes_itself(name):
    model = module(name).model
    assert model.name == name
    assert model.description == module(name).__doc__.splitlines()[0]
    assert set(model.history) == set(model.states)
    if internals(model)[0].declared.period is None:
        assert contin.find_equilibrium(model).state == pytest.approx(model.guess, rel=0.05)
    else:
        assert contin.find_orbit(model).minimum["I"] > 0


def test_own_incidence():
    bilinear = sir_information.build(incidence=lambda I: I, b=0)
    assert "alpha" not in bilinear.parameters
    assert contin.find_equilibrium(bilinear)["S"] == pytest.approx(0.01 + 0.05 + 0.02)
    a = Symbol("a")
    general = seir_two_delays.build(lambda I: a * I / (1 + a * I), a=1)
    assert slopes(general, wave) == pytest.approx(slopes(seir_two_delays.model, wave))


def test_misspelt_parameter_of_build():
    with pytest.raises(contin.InputError, match="Did you mean 'gamma'"):
        sir_information.build(gama=1)
