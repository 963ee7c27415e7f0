"""LaTeX as journals print it, against the same models typed as plain text."""

import math

import pytest
import symengine as se
from reading import assert_hutchinson

import contin
from contin import InputError, Model
from contin.cli import main
from contin.formats.latex.system import latex_arguments
from contin.formats.load import builtin_models
from contin.formats.text.equations import model_arguments, parse_expression

HUTCHINSON = {"r": 1, "K": 1, "tau": 0.5}
LOGISTIC = r"rN\left(1 - \frac{N(t-\tau)}{K}\right)"
VALUES = {"a": 0.3, "b": 0.4, "c": 0.5, "d": 0.6, "w": 0.7, "tau": 0.8, "beta_h": 0.9, "tau1": 1}


def assert_same(model, expected):
    assert model.states == expected.states
    assert dict(model.parameters) == pytest.approx(dict(expected.parameters))
    for state, rhs in expected.equations.items():
        assert se.expand(model.equations[state] - rhs) == 0
    assert model._definition().keys() == expected._definition().keys()
    for key in ("orders", "diffusion", "length", "boundary", "period", "pulses", "ties"):
        assert model._definition().get(key) == expected._definition().get(key)


@pytest.mark.parametrize(
    "left",
    [
        r"\dot N",
        r"\dot{N}(t)",
        r"\dot{N(t)}",
        r"N'",
        r"N^{\prime}(t)",
        r"\frac{dN}{dt}",
        r"\dfrac{\mathrm{d}N(t)}{\mathrm{d}t}",
        r"\frac{{\rm d}N}{{\rm dt}}",
        r"\frac{\text{d}}{\text{d}t}N(t)",
        r"{dN \over dt}",
        r"dN(t)/dt",
        r"\dv{N}{t}",
        r"\partial_t N",
        r"D_t N",
        r"\mathop N\limits^ \cdot (t)",
        r"\overset{.}{N}",
    ],
)
def test_derivatives(left):
    assert_hutchinson(Model.from_latex(f"{left} = {LOGISTIC}", HUTCHINSON))


@pytest.mark.parametrize(
    "text",
    [
        r"$\dot N = LOGISTIC$",
        r"\[\dot N = LOGISTIC, \quad t > 0. \qquad (2.1)\]",
        "\\begin{equation}\\label{e:1} % 1 + N\n \\dot N = LOGISTIC \\tag{3}\\end{equation}",
        r"\begin{eqnarray} \dot N &=& rN\Bigl[1 \nonumber \\[2mm] && - N(t-\tau)/K\Bigr]. \end{eqnarray}",
        r"\begin{split} \dot N ={}& rN\left(2 - \right. \\ &\quad \left. 1 - N(t-\tau)\right) \end{split}",
        r"\left\{ {\begin{array}{*{20}{l}} {\dot N = LOGISTIC} \\ {N(s) = g(s)} \end{array}} \right.",
        r"\begin{cases} \dot N = N\,g(N(t-\tau)), & t \geq 0, \\ g(u) = r(1 - u/K) \end{cases}",
        r"\newcommand{\D}[2][t]{\frac{d#2}{d#1}} \def\lag{t-\tau} \D{N} = r \cdot N(1 - N(\lag))",
        r"\frac{\dot N}{N} = 1 - N(t - \tau) \mbox{,\quad} t > 0",
        r"\dot N = LOGISTIC =: f(N), \quad (t > 0), \\ N(s) = g_i(s) > 0, s \in [-\tau, 0], \ i = 1, 2",
        r"\frac1r \dot N - N = -N \times N(t - \tau)",
        r"\dot N = N - \sqrt[3]{N^3} e^{-r\tau} \exp\{r\tau\} \sqrt{N^2(t-\tau)}",
        r"\dot{N} = N M, \text{ where } M(t) = 1 - N(t - \tau), \quad r, K > 0",
    ],
)
def test_layouts(text):
    assert_hutchinson(Model.from_latex(text.replace("LOGISTIC", LOGISTIC), HUTCHINSON))


@pytest.mark.parametrize(
    ("latex", "plain"),
    [
        (r"\beta_h x y(t-\tau_1) - y(a + b)", "beta_h*x*y(t - tau1) - y*(a + b)"),
        (r"\frac12 x^2y + \frac ab + ax/b", "x^2*y/2 + a/b + a*x/b"),
        (
            r"\sin^2 x + \cos 2\pi t + \tanh y(t-1) + \ln\frac{a}{x}",
            "sin(x)^2 + cos(2*pi*t) + tanh(y(t-1)) + log(a/x)",
        ),
        (
            r"|x - |y|| + \max\{x, 0\} + \log_{10} x + exp(-x)",
            "abs(x - abs(y)) + max(x, 0) + log10(x) + exp(-x)",
        ),
        (r"2.5\times 10^{-3} x + \cos(w(t - a))", "2.5*10^(-3)*x + cos(w*(t - a))"),
        (r"\int_0^\infty a e^{-as} x(t-s)\,ds", "integral(a*exp(-a*s)*x(t-s), s, 0, inf)"),
        (r"d\int_{t-w}^{t} d e^{-d(t-u)} x(u) du - x", "d*integral(d*exp(-d*(t-u))*x(u), u, t-w, t) - x"),
        (r"c\dot{x}(t-\tau) + \frac{dy(t-1)}{dt}", "c*x'(t - tau) + y'(t - 1)"),
        (r"a(1 + b\cos 2\pi t) + x(1 - \sin t)", "a*(1 + b*cos(2*pi*t)) + x*(1 - sin(t))"),
        (r"x\bigl(t - a - cx(t)\bigr)", "x(t - a - c*x)"),
        (r"\begin{cases} 1 & \text{if } x \ge a \\ 0 & \text{otherwise} \end{cases}", "heav(x - a)"),
    ],
)
def test_formulas(latex, plain):
    read, expected = (parse_expression(text, parameters=VALUES, states="xy") for text in (latex, plain))
    if "heav" in plain:
        point = {contin.model.notation.y(0): 0.5}
        assert [read.subs(point | {"a": a}) for a in (0.4, 0.5, 0.6)] == [1, 1, 0]
    else:
        assert read == expected


@pytest.mark.parametrize(
    "plain",
    [
        "a*integral(exp(-d*s)*x(t-s), s, 0, w) - x",
        "x*integral(x(s) + 1, s, t - w, t)^2 - integral(exp(-a*s)*x(t-s), s, 0, inf)",
        "c*x'(t - tau)^2 - x",
        "-x(t - a - c*x(t - 1))",
        "memory(x, w, 2.5)",
    ],
)
def test_integrals_and_other_delays_are_printed_as_they_are_read(plain):
    model = Model.from_equations({"x": plain}, VALUES)
    assert_same(Model.from_latex(model.latex(), VALUES), model)


def test_a_derivative_of_a_difference_is_neutral():
    read = latex_arguments(r"\frac{d}{dt}[x(t) - c x(t-\tau)] = -x(t)", VALUES, None, None, None, {})
    expected = model_arguments({"x": "c*x'(t - tau) - x"}, VALUES, {}, None, None, {})
    assert read["equations"] == expected["equations"]


KINDS = [
    (
        r"{}^{C}_{0}D_t^{a} x(t) = -x(t-\tau) \\ D^{0.8} y = x - y",
        {"x": "-x(t-tau)", "y": "x - y"},
        {"orders": {"x": "a", "y": 0.8}},
    ),
    (
        r"""\begin{cases} \frac{\partial u(x,t)}{\partial t} = d\Delta u(x,t) - u(x,t-\tau),
        & x\in(0,a\pi),\ t>0, \\
        u_x(0,t) = u_x(a\pi,t) = 0, & t \ge 0, \\ u(x,t) = \phi(x,t), & t\in[-\tau,0] \end{cases}""",
        {"u": "-u(t-tau)"},
        {"diffusion": {"u": "d"}, "length": "a*pi"},
    ),
    (
        r"u_t - (a+b) u_{xx} = u - v, \quad v_t = u - v, \quad 0<x<w, \quad u(0,t) = u(w,t) = 0",
        {"u": "u - v", "v": "u - v"},
        {"diffusion": {"u": "a + b"}, "length": "w", "boundary": "dirichlet"},
    ),
    (
        r"\dot S = a - S(t-1), \ t \ne nw \\ S(nw^+) = (1-c)S(nw^-), \quad n = 1, 2, \dots",
        {"S": "a - S(t-1)"},
        {"period": "w", "pulses": {"S": "(1-c)*S"}},
    ),
    (
        r"\dot S = a - S, t \neq 2k \\ \Delta S = -cS, t = 2k",
        {"S": "a - S"},
        {"period": 2, "pulses": {"S": "S - c*S"}},
    ),
    (r"\dot x = \cos(\pi t) - x, \quad \mathrm{period} = 2", {"x": "cos(pi*t) - x"}, {"period": 2}),
    (r"a\ddot x + b\dot x + x(t-\tau) = 0", {"x''": "-(b*x' + x(t-tau))/a"}, {}),
    (
        r"\dot T = a - bT, \quad \dot T^* = bT - k' {T^*}^2(t-1), \quad k' = 2a",
        {"T": "a - b*T", "T*": "b*T - 2*a*T*(t-1)^2"},
        None,
    ),
]


@pytest.mark.parametrize(("latex", "equations", "declared"), KINDS)
def test_kinds_are_read_and_printed(latex, equations, declared):
    model = Model.from_latex(latex, VALUES)
    tied = {"k'": "2*a"} if declared is None else {}
    assert_same(model, Model.from_equations(equations, VALUES | tied, **declared or {}))
    assert_same(Model.from_latex(model.latex(), model.parameters), model)


@pytest.mark.parametrize("name", builtin_models())
def test_built_in_models_survive(name):
    model = contin.load_model(name)
    assert_same(Model.from_latex(model.latex(), model.parameters), model)


def test_awkward_names_and_formulas_survive():
    values = {"e": 2, "lam": 3, "k1": 4, "k_1": 5, "βv": 6, "mu_max": 7, "u": 8, "Delta": 1}
    equations = {
        "prey": "e*exp(-lam)*(t + 1)*prey - k1*2^prey + k_1*abs(x_1)^3 + pi + Delta*x_1",
        "x_1": "βv*memory(prey, mu_max, 2) - u*u(t - 1)*asinh(prey)*sign(prey) + exp(1)*sech(prey)^2",
    }
    model = Model.from_equations(equations, values)
    read = Model.from_latex(model.latex(), values)
    assert read.latex() == model.latex()
    assert se.expand(read.equations["prey"].subs({"x1": se.Symbol("x_1")}) - model.equations["prey"]) == 0


@pytest.mark.parametrize(
    ("right", "cause"),
    [
        ("a/bx", r"ambiguous.*\(a/b\)c or a/\(bc\)"),
        ("x^23", "ambiguous"),
        (r"2\frac12 x", "mixed number"),
        (r"e x e^{-a}", r"ambiguous.*\\exp"),
        ("a(x)", "ambiguous.*function"),
        ("x(0)", "ambiguous"),
        ("a(b x(t-1))", "ambiguous.*function"),
        ("x^0 - x", "label"),
        (r"x(\exp(1 - 1/t))", "earlier value"),
        ("x(x(t) - 2)", "earlier value"),
        (r"a^{\mathrm{b}} x", "label"),
        (r"x(\frac{t}{2} - 1)", "not t minus a delay"),
        (r"x_\tau - x", "earlier value"),
        ("a(t-1)x", "ambiguous"),
        (r"\sin a x", "ambiguous"),
        (r"\sin^{-1} x", "ambiguous"),
        (r"\exp{a + x}", "ambiguous"),
        ("{a + x}^2", "ambiguous"),
        ("-x(t) (2.1)", "equation's number"),
        (r"a \\ x", "ambiguous"),
        (r"a - \\ - x", "ambiguous"),
        ("0,5 x", "decimal comma"),
        ("ab x", "ambiguous"),
        (r"x \text{ if } x > 0", "condition"),
        (r"x, \quad t \ne nb", "pulses"),
        (r"x + a \frac{dW}{dt}", "noise"),
        (r"\sum_j x_j", "index"),
        (r"\mathbf{A} x", "Vectors"),
        (r"\input{secret}", "files are not read"),
        (r"\foo x", "foo is not read"),
        (r"\int_0^1 x(t-s)", "variable"),
        (r"(x", "not closed"),
        ("{" * 200 + "x" + "}" * 200, "limit"),
        ("(" * 200 + "x" + ")" * 200, "limit"),
        (r"\frac1{" * 200 + "x" + "}" * 200, "limit"),
    ],
)
def test_refusals_give_the_place_and_the_cause(right, cause):
    with pytest.raises(InputError, match=f"line 2, column .*{cause}"):
        Model.from_latex(f"\\dot x =\n{right}", {"a": 1, "b": 1, "ab": 1, "e": 1})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (r"dx = -x\,dt + x\,dW", "noise"),
        (r"x_{n+1} = 2x_n", "map"),
        (r"\dot x_i = -x_i, \quad i = 1, 2", "index"),
        (r"x(t+1) = 2x(t)", "map"),
        (r"\partial_t i + \partial_a i = -i", "age structure"),
        (r"{}^{ABC}D^{0.5} x = -x", "ABC is not supported"),
        (r"u_t = \Delta v - u, v_t = -v, 0<x<1", "Cross-diffusion"),
        (r"u_t = u_{xx} - xu, 0<x<1", "position"),
        (r"u_t = u_{xx} - u, u(0,t) = 0, u_x(1,t) = 0", "ends"),
        (r"u_t = u_{xx} - u, u(0,t) = 0, 0<x<1", "ends"),
        (r"u_t = u_{xx} + u_{yy}, 0<x<1", "one axis"),
        (r"u_t = \Delta u, x \in \mathbb{R}", "interval"),
        (r"\dot x = -x, \dot x = x", "second equation"),
        (r"\def\a{\a\a} \dot x = \a", "macros passes the limit"),
        ("\\dot x = -\beta x", "backslash was lost"),
        (r"\dot x = \pi - \beta_1 x(t - \tau) + f(1 - x)", "no value: pi, beta1, tau, f.*If f is a function"),
    ],
)
def test_refusals_of_whole_systems(text, cause, monkeypatch):
    monkeypatch.setattr("contin.model.formula_limits.MACRO_TOKENS", 1000)
    with pytest.raises(InputError, match=cause):
        Model.from_latex(text)


PAPER = r"""\documentclass{article}
\newcommand{\be}{\begin{equation}} \newcommand{\ee}{\end{equation}}
\begin{document}
At 5\% growth \code{a$b}, we study \be \label{eq:model} \dot N = rNM, \ee
where $M(t) = 1 - N(t-\tau)$. When $r = 9$,
% \[ \dot N = 0 \]
its linear part is \[ \dot u = -r u(t - \tau). \]
\end{document}"""


def test_a_whole_paper(tmp_path):
    path = tmp_path / "paper.tex"
    path.write_text(PAPER)
    with pytest.raises(InputError, match=r"2 systems.*eq:model, 7"):
        contin.load_model(path)
    with pytest.raises(InputError, match=r"no value: r, tau\."):
        contin.load_model(f"{path}#eq:model")
    assert_hutchinson(contin.load_model(f"{path}#eq:model", parameters={"r": 1, "τ": 1}))
    assert contin.load_model(path, label="7", parameters={"r": 1, "tau": 1}).states == ("u",)


def test_values_in_the_text_give_way_to_those_given():
    text = r"\dot N = \varepsilon N(1 - N(t - \tau_1)), \varepsilon = \frac{1}{4}, \tau_1 = 2, N(0) = 0.5"
    assert dict(Model.from_latex(text).parameters) == {"varepsilon": 0.25, "tau1": 2}
    model = Model.from_latex(text, {"ε": 1, r"\tau_1": 3})
    assert dict(model.parameters) == {"ε": 1, "tau1": 3}
    assert model.history["N"] == 0.5


def test_from_a_file_to_a_verdict(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "paper.tex").write_text(rf"\[ \dot N = {LOGISTIC} \]")
    analyze = ["analyze", "paper.tex", "--vary", "tau=0:2"]
    assert main(analyze) == 2
    assert "no value: r, K. Add --set r=...,K=..." in capsys.readouterr().err
    assert main([*analyze, "--set", "r=1,K=3,q=1"]) == 2
    assert "not in the equations: q" in capsys.readouterr().err
    assert main([*analyze, "--set", "r=1,K=3"]) == 0
    assert f"{math.pi / 2:.9f}" in capsys.readouterr().out

    assert main(["new", "--from", "paper.tex"]) == 0
    study = tmp_path / "study.toml"
    with pytest.raises(InputError, match="no value: r, K"):
        contin.load_model(study)
    claim = "[[claim]]\nthreshold = '\\frac{\\pi K}{2rN^*}'\nequilibrium = { N = '$K$' }\n"
    study.write_text(study.read_text().replace('"?"', "2").split("[[analysis]]")[0] + claim)
    assert contin.run_study(study).all_agree

    study.write_text('model = "paper.tex"\n[parameters]\nr = 1\nK = 1\ntau = 1\n')
    assert_hutchinson(contin.load_model(study))


def test_nested_functions_are_typeset_and_read_back():
    model = Model.from_equations({"x": "-" + "tanh(" * 40 + "x(t - 1)" + ")" * 40})
    assert_same(Model.from_latex(model.latex()), model)
