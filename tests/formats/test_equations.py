import math
import pickle

import pytest
import symengine as se
from reading import assert_hutchinson, slopes, thresholds

import contin
from contin import InputError, Model
from contin.formats.text.equations import parse_expression
from contin.model.notation import t, y

HUTCHINSON = {"r": 1, "K": 1, "tau": 0.5}


@pytest.mark.parametrize(
    "formula",
    [
        "r*N*(1 - N(t-tau))",
        "r*N(t)*(1 - N(t - tau)/K)",
        "r·N(t)×[1 − N(t − τ)⋅K⁻¹]",
        "r N (1 - N(t-tau))",
        "r N(1 - N (t - tau))",
        "rN(t){1 – N(t – τ)/K}",
        "𝑟\u00a0𝑁(𝑡)(1 − 𝑁(𝑡 − 𝜏))",
        "2N*(1 - N(t-tau))/2",
        "½r(2N - 2N N(-tau + t))",
        "N**2/N - N^3*N(t-tau)/N²",
        "e^(ln(r*N))*(1 - N(t - tau/2 - tau/2))",
        "e^{-r τ} exp[r τ] N (1 - N(t-τ))",
        "N(t) − N(t)N²(t − τ)/N(t − τ),",
        "N^r(t)(1 − N^{2r}(t−τ)/N^K(t−τ)).",
        "re^{−rτ}Nexp(rτ)(1 − N(t−τ))",
        "r*N\n  - r*N*N(t - tau)",
    ],
)
def test_hutchinson_as_typed_or_pasted(formula):
    assert_hutchinson(Model.from_equations({"N": formula}, HUTCHINSON))


@pytest.mark.parametrize("key", ["N'", "N′(t)", "N(t)", "dN/dt", "dN(t) / dt", "Ṅ", "N˙(t)"])
def test_left_sides(key):
    model = Model.from_equations({key: "N*(1 - N(t-tau))"}, HUTCHINSON)
    assert model.states == ("N",)
    assert_hutchinson(model)


@pytest.mark.parametrize("name", ["I", "E", "S", "e", "beta", "gamma", "lambda", "pi", "d", "exp", "x0"])
def test_names_are_the_users(name):
    assert_hutchinson(Model.from_equations({name: f"{name}*(1 - {name}(t-tau))"}, {"tau": 1}))
    assert slopes(Model.from_equations({"x": f"{name}^2*x"}, {name: 3}), [2]) == [18]


@pytest.mark.parametrize(
    "formula, definitions",
    [
        ("N*room", {"room": "1 - past", "past": "N(t-tau)"}),
        ("N*room(t - tau)", {"room": "1 - N"}),
        ("N*room(t - tau/2)", {"room(t)": "1 - N(t - tau/2)"}),
        ("N*G(N(t-tau))", {"G(N)": "1 - N/K"}),
        ("G(N, N(t-tau))", {"G(K, r)": "K*H(r)", "H(x)": "K - x"}),
        ("N*G(N)", {"G(x)": "1 - x(t - tau)"}),
    ],
)
def test_definitions_and_functions(formula, definitions):
    assert_hutchinson(Model.from_equations({"N": formula}, HUTCHINSON, definitions=definitions))


def test_derived_parameters_follow_and_constant_ones_stay_free():
    parameters = {"r": "2half", "half": "one/2", "tau₁": "1/365", "τ2": "0,25"}
    model = Model.from_equations({"N": "r*N*(1 - N(t-τ₁-tau2))"}, parameters, definitions={"one": "1"})
    assert dict(model.parameters) == {"half": 0.5, "tau₁": 1 / 365, "τ2": 0.25}
    assert thresholds(model, [1], "tau₁", 2) == pytest.approx([math.pi / 2 - 0.25])
    assert thresholds(model.with_parameters(half=1), [1], "tau₁", 2) == pytest.approx([math.pi / 4 - 0.25])


def test_a_parameter_answers_to_every_spelling():
    model = Model.from_equations({"N": "βₕ*N*(1 - N(t - tau1))"}, {"beta_h": 1, "τ₁": 1})
    assert list(model.parameters) == ["beta_h", "τ₁"]
    for changed in model.with_parameters(τ1=2), model.with_parameters(tau1=2):
        assert dict(changed.parameters) == {"beta_h": 1, "τ₁": 2}
    assert_hutchinson(model, "τ₁")
    assert_hutchinson(model, "tau1")


@pytest.mark.parametrize("first, second", [("β", "beta"), ("τ₁", "τ1"), ("ε", "ϵ"), ("µ", "μ")])
def test_two_spellings_cannot_be_two_parameters(first, second):
    with pytest.raises(InputError, match="spellings of one name"):
        Model.from_equations({"x": "-x"}, {first: 1, second: 2})


@pytest.mark.parametrize(
    "formula, value",
    [
        ("2^3^2", 512),
        ("-x^2", -9),
        ("2^-1*x", 1.5),
        ("1/2*x", 1.5),
        ("a/x/2", 1 / 3),
        ("x^2 a", 18),
        ("x^a x^a", 81),
        ("x²a", 18),
        ("floor(ln(9)) + heav(ln(2) - 1)", 2),
        ("sign((-x)^a) + 2sign(-x) + sign(x - 3)", -1),
        ("2×10⁻³", 0.002),
        ("2e-3x", 0.006),
        ("2·10⁻¹·x^2·5 + 0.5·2", 10),
        ("10-2x + 2×100 + 2*10-0.5", 223.5),
        ("a²(t)x^2(1 - x) + x^x(t)", -45),
        ("(x + 1)(x - 1)", 8),
        ("(-1)^55 + (-2)^2.0", 3),
        ("√(x + 1) + log10(100) + log(e^x)", 7),
        ("max(x, a, 1) + heav(x - 3) + abs(-a)", 6),
    ],
)
def test_arithmetic(formula, value):
    assert slopes(Model.from_equations({"x": formula}, {"a": 2}), [3]) == pytest.approx([value])


@pytest.mark.parametrize(
    "formula",
    [
        "1/2x",
        "1/2 x",
        "x/a(1 + x)",
        "x^2a",
        "e^-a x",
        "e^a x",
        "x(0)",
        "x(a - 1)",
        "a(x)",
        "a (t - 1)",
        "2E1",
        "2.5×10−3 x",
        "2.5 × 106 - x",
        "2*10-3*x",
        "10-3",
        "0·5 x",
    ],
)
def test_two_readings_are_refused(formula):
    with pytest.raises(InputError, match="ambiguous"):
        Model.from_equations({"x": formula}, {"a": 2, "E1": 1})


@pytest.mark.parametrize(
    "formula, message",
    [
        ("bta*x", "Unknown name 'bta'.*Did you mean 'beta'"),
        ("sinn(x)", "Did you mean 'sin'"),
        ("dx*x", r"Unknown name 'dx'.*write d\*x"),
        ("e*x", "Unknown name 'e'"),
        ("sin x", "brackets"),
        ("exp(x, 1)", "takes 1 argument"),
        ("0,5*x", "decimal comma"),
        ("1 000*x", "operator is missing"),
        ("(x]", "not closed"),
        ("x)", "out of place"),
        ("x +", "ends too soon"),
        ("", "empty"),
        ("~x", "no meaning"),
        ("__import__(x).y", "no meaning"),
        (r"\beta x", "LaTeX"),
        ("x' = -x", "right-hand side alone"),
        ("x/(d - d)", "division by zero"),
        ("sqrt(-1)*x", "not a finite real"),
        ("sqrt(ln(1/2))*x", "not a finite real"),
        ("1e-999*x", "too small"),
        ("x(t/2)", "not t minus a delay"),
        ("x'(t)", "at an earlier time"),
        ("dx/dt", "at an earlier time"),
        ("x(t + 1)", "negative"),
        ("memory(x, 1, 1.5)", "whole number"),
    ],
)
def test_faults_are_named(formula, message):
    with pytest.raises(InputError, match=message):
        Model.from_equations({"x": formula}, {"beta": 2, "d": 1})


def test_errors_point_at_line_and_column():
    with pytest.raises(InputError) as caught:
        Model.from_equations({"x": "-x\n + 2*q"})
    first, shown, mark = str(caught.value).splitlines()
    assert first.startswith("In the equation for x, line 2, column 6:")
    assert shown[mark.index("^")] == "q"


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"equations": ["-x"]}, "table of names"),
        ({"equations": {"x y": "1"}}, "cannot name a state"),
        ({"equations": {"x": "1", "x'": "1"}}, "declared twice"),
        ({"equations": {"x": None}}, "the equation for x"),
        ({"equations": {"t": "1"}}, "time"),
        ({"equations": {"x": "a"}, "parameters": {"a": "2*x"}}, "other parameters only"),
        ({"equations": {"x": "a"}, "parameters": {"a": "b", "b": "a"}}, "recursive"),
        ({"equations": {"x": "G"}, "definitions": {"G(u)": "u"}}, "is a function"),
        ({"equations": {"x": "1"}, "history": {"x": "x + t"}}, "history may use"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        Model.from_equations(**arguments)


def test_guessed_readings_are_noted():
    model = Model.from_equations({"S": "π − βS", "I": "u(t-2)*I"}, {"beta": 2, "u": 3})
    assert slopes(model, [1, 1]) == pytest.approx([math.pi - 2, 3])
    assert [note.split(" is read")[0] for note in model.notes] == ["pi", "βS", "u(t - ...)"]
    assert not Model.from_equations({"N": "r N (1 - N(t-tau))"}, HUTCHINSON).notes


def test_memory_is_the_chain_written_out():
    model = Model.from_equations({"x": "-memory(x^2, T, 2)"}, {"T": 4})
    assert slopes(model, [3, 5, 7]) == [-7, (9 - 5) / 2, (5 - 7) / 2]
    assert len(Model.from_equations({"x": "-memory(x, 2)"}).states) == 2


def test_one_formula():
    c, u = se.symbols("c u")
    read = parse_expression("I(t - c) + c/2*u^2 + u(t-2)", parameters=["c", "u"], states=["S", "I"])
    assert read == y(1, t - c) + c / 2 * u**2 + se.Function("u")(t - 2)
    with pytest.raises(InputError, match=r"In the cost.*write c\*u"):
        parse_expression("cu", parameters=["c", "u"], what="the cost")


def test_a_delayed_definition_delays_the_controls_written_with_a_time():
    c, u = se.symbols("c u")
    read = parse_expression(
        "f(t - 2) + f + u^2(t)", parameters=["c", "u"], states=["S"], definitions={"f": "c u(t) S"}
    )
    assert read == c * se.Function("u")(t - 2) * y(0, t - 2) + c * u * y(0) + u**2


def test_history_and_outputs_pickle_with_the_model():
    model = Model.from_equations({"S": "-S"}, {"a": 2}, history={"S": "a*cos(t)"}, outputs={"twice": "2S"})
    model = pickle.loads(pickle.dumps(model))
    assert model.history["S"] == se.Symbol("a") * se.cos(t)
    assert model.outputs["twice"] == 2 * y(0)


def test_a_thousand_equations():
    model = contin.Model.from_equations({f"x{i}": f"x{(i + 1) % 1000}(t-1) - x{i}" for i in range(1000)})
    assert slopes(model, range(1000)) == [1] * 999 + [-999]
