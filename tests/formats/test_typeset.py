import subprocess
import sys

import pytest
import symengine as se
import sympy
from matplotlib.mathtext import MathTextParser
from reference import CASES, model_of

from contin.formats.latex.symbols import name_latex, number_latex
from contin.formats.latex.typeset import expression_latex


@pytest.mark.parametrize(
    ("name", "latex"),
    [
        ("tau1", r"\tau_{1}"),
        ("τ₁", r"\tau_{1}"),
        ("λ", r"\lambda"),
        ("lambda_", r"\lambda"),
        ("Λ", r"\Lambda"),
        ("beta_h", r"\beta_{h}"),
        ("βv", r"\beta_{v}"),
        ("I", "I"),
        ("S_tau", r"S_{\tau}"),
        ("x1_2", "x_{1,2}"),
        ("mu_max", r"\mu_{\mathrm{max}}"),
        ("prey", r"\mathrm{prey}"),
    ],
)
def test_names(name, latex):
    assert name_latex(name) == latex


@pytest.mark.parametrize(
    "name",
    [
        "",
        "_",
        "__",
        " ",
        "a b ",
        "50%",
        "$x$",
        r"\input{f}",
        "a\\",
        "a^b~&#",
        "été",
        "感染",
        "Δx",
        "ο",
        "x_{",
        "٣",
    ],
)
def test_any_text_is_valid_and_inert(name):
    latex = name_latex(name)
    MathTextParser("path").parse(f"${latex}$")
    assert latex.isascii()
    assert r"\input" not in latex


def test_names_need_no_sympy():
    code = "import sys, contin.formats.latex.typeset as m; m.name_latex('a'); exit('sympy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_numbers():
    expected = ["0.25", "10^{-9}", r"-2.5 \times 10^{8}"]
    assert [number_latex(value) for value in (0.25, 1e-9, -2.5e8)] == expected


@pytest.mark.parametrize("library", [se, sympy])
def test_terms_come_in_a_papers_order(library):
    r, K, S, I, beta, d, v = library.symbols("r K S I beta d v")
    latex = expression_latex(-(d + v) * I - I * S * beta + (1 - S / K) * S * r, variables=["S", "I"])
    assert latex == r"r S \left(1 - \frac{S}{K}\right) - \left(d + v\right) I - \beta S I"


def test_model():
    latex = model_of(CASES["liu_xu case 2"]).latex()
    line = r"\frac{\mathrm{d}S}{\mathrm{d}t} &= A + \eta R(t - \tau_{2}) - d S(t) - \beta S(t - \tau_{1}) I(t"
    assert line in latex
    assert r"\frac{c I(t)}{b + I(t)}" in latex


def test_deep_nesting_is_typeset():
    x = expr = se.Symbol("x")
    for _ in range(30):
        expr = x / (1 + expr)
    assert expression_latex(expr).count(r"\frac") == 30
