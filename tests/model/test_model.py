import pickle

import numpy as np
import pytest
import symengine as se
from jitcdde import t, y

import contin
from contin.equilibria.equilibrium import linearise
from contin.model import derivatives
from contin.model.notation import dy

r, tau, sigma, growth = se.symbols("r tau sigma growth")
VALUES = {"r": 1.5, "tau": 0.5}
HUTCHINSON = r * y(0) * (1 - y(0, t - tau))


def generated():
    yield HUTCHINSON


@pytest.mark.parametrize(
    ("equations", "helpers"),
    [
        ([HUTCHINSON], None),
        (generated, None),
        ({y(0): HUTCHINSON}, None),
        ([growth * y(0)], [(growth, r * (1 - sigma)), (sigma, y(0, t - tau))]),
    ],
)
def test_every_form_that_jitcdde_takes(equations, helpers):
    model = contin.Model(equations, states=["N"], parameters=VALUES, helpers=helpers)
    matrices, delays = linearise(contin.find_equilibrium(model, [0.9]))
    assert matrices.ravel() == pytest.approx([0, -1.5])
    assert delays.tolist() == [0, 0.5]


def test_sympy_expressions_are_taken():
    import sympy
    from jitcdde import sympy_symbols

    lagged = sympy_symbols.y(0, sympy_symbols.t - sympy.Symbol("tau"))
    model = contin.Model([2 - sympy.exp(lagged)], parameters={"tau": 1})
    assert contin.find_equilibrium(model, 0)["y0"] == pytest.approx(np.log(2))


def test_equal_delays_share_a_slot_however_written():
    terms = y(0, t - 1) + y(0, t - 1.0) + y(0, t - (tau + r)) + y(0, t - tau - r) + y(0, t - 0.0)
    assert sorted(contin.Model([terms], parameters=VALUES).delays.values()) == [1, 2]


def test_changing_parameters_compiles_nothing_and_leaves_the_original(monkeypatch):
    model = contin.Model([HUTCHINSON], parameters=VALUES)
    linearise(contin.find_equilibrium(model, 0.9))
    monkeypatch.setattr(derivatives.se, "Lambdify", None)
    changed = pickle.loads(pickle.dumps(model)).with_parameters(r=4)
    assert linearise(contin.find_equilibrium(changed, 0.9))[0][1] == pytest.approx(-4)
    assert model.parameters == VALUES
    with pytest.raises(TypeError):
        model.parameters["r"] = 2


def test_models_that_differ_in_the_last_digit_do_not_share_code():
    nearly = float(np.nextafter(0.3, 1))
    states = [contin.find_equilibrium(contin.Model([a - y(0)]), a).state[0] for a in (0.3, nearly)]
    assert states == [0.3, nearly]


def test_ties_follow_their_parameters():
    model = contin.Model([-y(0, t - tau) - y(0, t - sigma) * r], parameters={**VALUES, "sigma": 9})
    tied = model.tie(sigma="2*tau").tie(tau=r / 3).with_parameters(r=6)
    assert sorted(tied.delays.values()) == pytest.approx([2, 4])
    with pytest.raises(contin.InputError, match="tied"):
        tied.with_parameters(sigma=1)
    with pytest.raises(contin.InputError, match="circle"):
        model.tie(sigma="tau", tau="sigma")


@pytest.mark.parametrize(
    ("equation", "message"),
    [
        (-dy(0, t), "no delay"),
        (-y(0, t / 2), "Time-dependent"),
        (-y(0, t + 1), "negative"),
        (-y(0, t - tau + r), "negative"),
        (-y(0, t - se.Symbol("taux")), "Did you mean 'tau'"),
        (growth * y(0), "'growth' .* has no value"),
        (y(1), r"y\(0\) to y\(0\)"),
        (se.Function("sinn")(y(0)), "'sinn' .* not defined"),
        (se.I * y(0), "complex"),
        (y(0) / se.Integer(0), "division by zero"),
        ("-x", "from_equations"),
        (contin.memory(y(0), tau, -1.5), "shape must be positive"),
        (contin.memory(y(0), -tau), "must be positive"),
    ],
)
def test_bad_equations_are_refused_by_name(equation, message):
    with pytest.raises(contin.ContinError, match=message) as caught:
        contin.Model([equation], parameters=VALUES)
    assert isinstance(caught.value, ValueError)


@pytest.mark.parametrize(
    ("values", "message"),
    [({"tua": 1}, "Did you mean 'tau'"), ({"tau": -1}, "negative"), ({"r": np.nan}, "finite")],
)
def test_bad_parameter_values(values, message):
    with pytest.raises(contin.InputError, match=message):
        contin.Model([HUTCHINSON], parameters=VALUES).with_parameters(**values)


def test_memory_states_take_their_guess_from_the_users_states():
    model = contin.Model([r * y(0) * (1 - contin.memory(y(0) ** 2, tau, 3))], ["N"], VALUES)
    assert model.state_vector({"N": 3}).tolist() == [3, 9, 9, 9]


def test_models_too_large_to_differentiate_are_refused(monkeypatch):
    with pytest.raises(contin.InputError, match="distinct delays"):
        contin.Model([-y(i, t - i) for i in range(1000)])
    monkeypatch.setattr("contin.limits.COUPLINGS", 99)
    with pytest.raises(contin.InputError, match="limit"):
        contin.Model([sum(y(i) for i in range(10))] * 10)
