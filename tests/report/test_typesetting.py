"""Users' text in LaTeX, on a console and in figures."""

import io
import re
import shutil
import subprocess
import sys

import pytest

import contin
from contin import plot
from contin.report.parts import write_equations
from contin.report.tex.tables import latex_table

PAIRS = [("к", "ж"), ("k1", "k_1"), ("Ρ", "R"), ("Η", "E"), ("é", "e"), ("lam", "lambda"), ("甲", "乙")]
WORDS = [
    "Nguyễn, Теорема 2, R₀ ≠ 1",
    "例 1 😀",
    "ϕ = 2×10⁻³",
    r"[a] * \end{x} ~^&#",
    "https://doi.org/" + "x" * 90,
]


def model_with(first, second):
    return contin.Model.from_equations({"x": f"{first} - {second}*x"}, {first: 1, second: 2})


@pytest.mark.parametrize(("first", "second"), PAIRS)
def test_different_names_look_different(first, second):
    left, right = re.search(r"&= (.+) - (.+) x", model_with(first, second).latex()).groups()
    assert left != right


def test_a_legend_tells_names_apart():
    model = contin.Model.from_equations({"k1": "1 - k1", "k_1": "2 - k_1"})
    ax = plot.time_series(contin.simulate(model, [0, 0], 1))
    assert len({text.get_text() for text in ax.get_legend().get_texts()}) == 2
    plot.style.plt.close(ax.figure)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_tables_and_equations_compile_and_fit_an_article(tmp_path):
    terms = " + ".join(f"{k}*beta*x^{k}*exp(-mu*x(t - {k}))" for k in range(1, 14))
    wide = contin.Model.from_equations({"x": f"({terms})/(1 + {terms}) - x"}, {"beta": 1, "mu": 1})
    tall = contin.Model.from_equations({f"x{k}": f"1/(1 + x{k}^2) - x{k}" for k in range(40)})
    write_equations(tmp_path / "a.tex", [m.latex() for m in (wide, tall, *(model_with(*p) for p in PAIRS))])
    tables = latex_table(WORDS, [WORDS] * 25) + latex_table(
        ["I_maximum"] * 14, [["-1.234567891e-05"] * 14] * 70
    )
    (tmp_path / "b.tex").write_text(tables, encoding="utf-8")
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\usepackage{amsmath,booktabs}\begin{document}\input{a}\input{b}\end{document}"
    )
    done = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "paper"], cwd=tmp_path, capture_output=True
    )
    log = (tmp_path / "paper.log").read_text(errors="replace")
    assert not re.findall(r"^(?:!|Overfull|Missing character).*", log, re.MULTILINE) and done.returncode == 0


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_results_print_on_a_stream_without_greek(monkeypatch, encoding):
    model = contin.Model.from_equations({"Ж": "β*Ж*(1 - Ж(t - τ₁))"}, {"β": 1, "τ₁": 0})
    equilibrium = contin.find_equilibrium(model, [1])
    branch = contin.continue_equilibrium(equilibrium, "τ₁", (0, 2))
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), encoding))
    print(model, model.parameters, equilibrium, branch, branch.hopf_points)
    print(
        contin.critical_delays(equilibrium, "τ₁", 2), contin.characteristic_equation(equilibrium), flush=True
    )
    assert b"tau1" in stream.buffer.getvalue() and b"1.570796" in stream.buffer.getvalue()


@pytest.mark.parametrize(("delay", "state"), [("kind", "x"), ("stable", "stable_"), ("omega", "abscissa")])
def test_a_branchs_columns_give_way_to_a_users_names(delay, state):
    model = contin.Model.from_equations({state: f"1 - {state}(t - {delay})"}, {delay: 0})
    branch = contin.continue_equilibrium(contin.find_equilibrium(model, [1]), delay, (0, 2))
    header, *_, last = (line.split(",") for line in branch.to_csv().splitlines())
    assert header[:2] == [delay, state] and len(set(header)) == 5
    assert [float(cell) for cell in last[:2]] == pytest.approx([2, 1])
    assert re.search(r"\nhopf +1\.570796", str(branch))
