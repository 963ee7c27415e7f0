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
        (r"\bta x", "bta is not read"),
        ("x' = -x", "right-hand side alone"),
        ("x/(d - d)", "division by zero"),
        ("sqrt(-1)*x", "not a finite real"),
        ("sqrt(ln(1/2))*x", "not a finite real"),
        ("1e-999*x", "too small"),
        ("x(t/2)", "not t minus a delay"),
        ("x'(t)", "at an earlier time"),
        ("dx/dt", "at an earlier time"),
        ("x(t + 1)", "negative"),
        ("memory(x, 1, 0)", "shape must be positive"),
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


EPIDEMIC = {"β": 0.5, "μ": 0.1, "K": 4, "τ": 2, "e": 0.6}


@pytest.mark.parametrize(
    "formula, cause",
    [
        ("βS(t)S(t − τ) − μS(t) (2.1)", "equation's number"),
        ("βS(1 − S)(3)", "equation's number"),
        ("βS − μS (2a)\n − S", "equation's number"),
        ("(12) βS − μS", "equation's number"),
        ("βS − μS [14]", "equation's number"),
        ("e*e^(-μ*τ)*S", r"exp\(...\)"),
        ("βe^{−μτ}S", r"exp\(...\)"),
        ("βe−μτS − μS", "superscript"),
        ("βS(1 − S\nK)", "line break"),
        ("βS(1 − S(t − τ) K)", "bar was lost"),
        ("βS K + S", "bar was lost"),
        ("βS S + K", "bar was lost"),
    ],
)
def test_what_copying_does_is_refused(formula, cause):
    with pytest.raises(InputError, match=f"ambiguous.*{cause}"):
        Model.from_equations({"S": formula}, EPIDEMIC)


@pytest.mark.parametrize(
    "formula, value, note",
    [
        ("βS − μS, (2.1)", 0.8, "2.1"),
        ("β S K", 4, "fraction bar"),
        ("(e)^K*S + e^2", 0.6**4 * 2 + 0.36, ""),
        ("2*βS + sqrt (4)", 4, "product β*S"),
    ],
)
def test_what_is_read_is_noted(formula, value, note):
    model = Model.from_equations({"S": formula}, EPIDEMIC)
    assert slopes(model, [2]) == pytest.approx([value])
    assert note in " ".join(model.notes)


def test_a_set_has_no_order():
    with pytest.raises(InputError, match="no order"):
        Model({y(1), -y(0)})
    with pytest.raises(InputError, match="no order"):
        Model([y(1), -y(0)], states={"u", "v"})
    for use in (contin.find_equilibrium, lambda model, values: contin.simulate(model, values, 1)):
        with pytest.raises(InputError, match="no order"):
            use(Model([y(1), -y(0)]), {1, 2})


def test_subscripted_letters_run_together():
    model = Model.from_equations({"S_h": "−β_hS_hI_v", "I_v": "βS_{h}I_v(t − 1)"}, {"β_h": 5, "β": 7})
    assert slopes(model, [2, 3]) == [-30, 42]
    with pytest.raises(InputError, match=r"ambiguous. Write k_a\*b\*x or k_ab\*x"):
        Model.from_equations({"x": "k_abx"}, {"k_a": 1, "k_ab": 1, "b": 1})


def test_stars_and_primes_in_names():
    equations = {"T": "−k′VT + (T*)*V", "dT*/dt": "k' * T * V − δT*(t − 1)", "V": "δT* − T^*V"}
    model = Model.from_equations(equations, {"k′": 7, "δ": 11})
    assert model.states == ("T", "T*", "V")
    assert slopes(model, [2, 3, 5]) == [-55, 37, 18]
    assert model.with_parameters(**{"k'": 1}).parameters["k′"] == 1
    with pytest.raises(InputError, match=r"ambiguous, since T\* is a name"):
        Model.from_equations(equations | {"V": "T*V"}, model.parameters)


@pytest.mark.parametrize(
    "key, formula",
    [
        ("x''", "-2x' - x(t - T)"),
        ("d²x/dt²", "-2*dx/dt - x(t-T)"),
        ("ẍ", "-2ẋ - x(t-T)"),
        ("3x'' + 6x'", "-3x(t-T)"),
    ],
)
def test_a_second_derivative_adds_its_state(key, formula):
    model = Model.from_equations({key: formula}, {"T": 1})
    assert model.states == ("x", "x'")
    assert slopes(model, [2, 3]) == [3, -8]
    assert "x(t - T)" in str(model)


@pytest.mark.parametrize("laplacian", ["d*∇²u", "dΔu", "d u_xx", "d*∂²u/∂x²"])
def test_orders_and_diffusion_in_the_equations(laplacian):
    model = Model.from_equations(
        {"∂u/∂t": f"{laplacian} - u", "D^q v": "u - v"}, {"d": 2, "q": 0.5}, length=3
    )
    declared = model._definition()
    assert (declared["diffusion"], declared["orders"]) == ({"u": se.Symbol("d")}, {"v": se.Symbol("q")})
    assert model.equations["u"] == -se.Symbol("u")


@pytest.mark.parametrize(
    "key, formula, cause",
    [
        ("N", "N + N*dW/dt", "noise"),
        ("dN", "N dt + N dB_1", "noise"),
        ("N", "N + N*W'(t)", "noise"),
        ("N", "N + ξ(t)", "noise"),
        ("N(t+1)", "N", "map"),
        ("N_{n+1}", "N", "map"),
        ("N[k + 1]", "N", "map"),
        ("∂N/∂t + ∂N/∂a", "-N", "age structure"),
        ("N(t, a)", "-N", "age structure"),
        ("N", "-∂N/∂a", "age structure"),
        ("N", "∑N", "index"),
    ],
)
def test_other_classes_of_model_are_named(key, formula, cause):
    with pytest.raises(InputError, match=cause):
        Model.from_equations({key: formula})


@pytest.mark.parametrize(
    "name, other",
    [("cot", "tan"), ("sec", "cos"), ("csc", "sin"), ("coth", "tanh"), ("sech", "cosh"), ("csch", "sinh")],
)
def test_reciprocal_functions(name, other):
    expected = 1 / getattr(math, other)(0.7)
    model = Model.from_equations({"x": f"{name}(x)", "z": f"arc{name}({name}(z))"})
    assert slopes(model, [0.7, 0.7]) == pytest.approx([expected, 0.7])
    written = Model([getattr(se, name)(y(0)) - expected])
    assert contin.find_equilibrium(written, [0.6]).state == pytest.approx([0.7])
    assert name not in written.to_ode()


def test_formulas_of_one_pattern_are_read_as_each_would_be_alone():
    states = [f"x{i}" for i in range(30)]
    values = {f"{name}{i}": 1 + i for name in ("b", "tau") for i in range(30)} | {"a": 2}
    equations = {
        f"x{i}": f"b{i % 7}*x{i} - a*x{i * i % 30}(t - tau{i % 4})^2/(b{i % 3} + x{(i + 1) % 30}) + {i % 2}*S"
        for i in range(30)
    } | {"S": "-S"}
    model = Model.from_equations(equations, values)
    alone = [parse_expression(text, parameters=values, states=[*states, "S"]) for text in equations.values()]
    assert list(model._definition()["equations"]) == alone
