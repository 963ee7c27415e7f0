import pickle

import numpy as np
import pytest
import sympy
from reference import CASES, equilibrium_of

import contin
from contin.closed_forms.equation.characteristic import characteristic_equation
from contin.equilibria.equilibrium import linearise
from contin.errors import ContinWarning, InputError


def at(equations, guess, **parameters):
    return contin.find_equilibrium(contin.Model.from_equations(equations, parameters), guess)


def sirs(d):
    equations = {"S": "A - d*S - b*S*I + w*R(t-tau)", "I": "b*S*I - (d+g)*I", "R": "g*I - d*R - w*R(t-tau)"}
    return at(equations, [1, 2, 5], A=10 * d, d=d, b=1, w=0.3, g=1, tau=2)


def dense(size):
    rows = {
        f"x{i}": " + ".join(f"{np.sin(i * size + j * j)}*k*x{j}" for j in range(size)) for i in range(size)
    }
    return at(rows | {"x0": rows["x0"] + " - x1(t-1)"}, np.zeros(size), k=1)


PAPERS = [
    "liu_xu case 5",
    "yan_jia example 2",
    "liu_wang delta 0.1",
    "li_wang_chen c, tau2",
    "zhu example 4, tau2",
]


@pytest.mark.parametrize(
    "equilibrium", [*(equilibrium_of(CASES[name]) for name in PAPERS), sirs(0.1), sirs(0)]
)
def test_numbers_and_symbols_equal_the_determinant(equilibrium):
    equation, root = characteristic_equation(equilibrium), 0.3 + 0.7j
    matrices, delays = linearise(equilibrium)
    expected = np.linalg.det(
        root * np.eye(len(matrices[0])) - np.tensordot(np.exp(-root * delays), matrices, 1)
    )
    model = equilibrium.model
    values = {**model.parameters, **dict(zip(model.states, equilibrium.state, strict=True))}
    values = {sympy.Symbol(name): value for name, value in values.items()}
    assert equation(root) == pytest.approx(expected, rel=1e-12)
    assert complex(equation.expression.subs(values | {equation.variable: root})) == pytest.approx(
        expected, rel=1e-12
    )
    assert all(condition.subs(values) > 0 for condition in equation.stability_conditions)
    assert equation.routh_hurwitz.stable
    assert pickle.loads(pickle.dumps(equation)).latex() == equation.latex()


def test_delay_free_factors_are_split_off():
    first, second = characteristic_equation(equilibrium_of(CASES["liu_wang delta 0.1"])).factors
    assert first[0].polynomial.coef.tolist() == [0.1, 1]
    assert [term.name for term in second] == ["0", "tau"]
    # The total N' = A - dN hides such a factor inside one irreducible block.
    assert (
        r"0 &= \left(\lambda + d\right) \left(\lambda^{2} + A_{1}"
        in characteristic_equation(sirs(0.1)).latex()
    )


def test_terms_that_cancel_are_left_out():
    (factor,) = characteristic_equation(equilibrium_of(CASES["liu_xu case 5"])).factors
    assert [term.name for term in factor] == ["0", "tau1", "tau2", "tau1 + tau2"]


@pytest.mark.parametrize(("gain", "stable"), [(0.5, True), (0.1 * 6, False), (0.7, False)])
def test_routh_hurwitz(gain, stable):
    # λ³ + 2λ² + 0.3λ + gain is stable for gain < 0.6.
    equations = {"x": "y", "y": "z", "z": "-2*z - 0.3*y - g*x(t-1)"}
    test = characteristic_equation(at(equations, [0, 0, 0], g=gain)).routh_hurwitz
    np.testing.assert_allclose(test.determinants, [2, 0.6 - gain, gain * (0.6 - gain)], atol=1e-15)
    assert test.stable is stable


def test_the_linearisation():
    latex = characteristic_equation(sirs(0.1)).linearisation_latex()
    assert r"\frac{\mathrm{d}R}{\mathrm{d}t} &= g I(t) - d R(t) - w R(t - \tau)" in latex
    assert "a_{12} &= -b S^{*}" in latex


def test_the_models_names_are_not_reused():
    equation = characteristic_equation(at({"x": "lam - a11*x^2 - x(t-1)"}, [1], lam=2, a11=1))
    assert r"\xi - b_{11}" in equation.latex()


def test_large_models_fall_back_to_numbers():
    equation = characteristic_equation(dense(9))
    with pytest.warns(ContinWarning, match="numbers only"):
        assert equation.expression is None
        assert equation.latex() == equation.latex(numeric=True)
    with pytest.raises(InputError, match="too large"):
        characteristic_equation(dense(25))


def test_formulas_show_only_the_piece_that_holds():
    eq = at({"x": "b*x(t-tau)/(1 + x(t-tau)^n) - max(x, 0.5)"}, 1, b=2, n=10, tau=1)
    equation = characteristic_equation(eq)
    assert not equation.expression.has(sympy.Piecewise, sympy.Max)
    values = {"x": 1, "b": 2, "n": 10, "tau": 1, equation.variable: 0.3}
    assert float(equation.expression.subs(values)) == pytest.approx(1.3 + 4 * np.exp(-0.3))
