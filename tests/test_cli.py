import io
import json
import logging
import math
import subprocess
import sys
from dataclasses import replace

import pytest

import contin
from contin.cli import main
from contin.closed_forms.delays.critical import critical_delays_within
from contin.study.comparison import compare_routes

HUTCHINSON = '[equations]\nN = "r*N*(1 - N(t-tau))"\n[parameters]\nr = 1.0\ntau = 0.5\n'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.toml").write_text(HUTCHINSON)
    return tmp_path


@pytest.fixture
def run(capsys):
    def run(line):
        return main(line.split()), *capsys.readouterr()

    return run


def test_analyze_takes_the_positive_equilibrium_and_shows_both_routes(run):
    status, out, err = run("analyze model.toml --vary tau=0:3")
    assert (status, err) == (0, "")
    assert "only positive equilibrium found: N = 1." in out
    assert "they agree" in out
    assert "1.570796327  1.570796327" in out
    assert "supercritical" in out


def test_json_with_a_setting_and_a_guess(run):
    _, out, _ = run("analyze model.toml --vary τ=0:3 --set r=1,5,tau=1/2 --guess 0.9 --json")
    assert json.loads(out)["branch"]["special_points"][0]["value"] == pytest.approx(math.pi / 3)


def test_a_tie_and_r0(run):
    _, out, _ = run("analyze sirs_saturated_recovery --vary tau1=0:8 --set tau2=tau1 --infected I")
    assert "R0 = 4.07608" in out
    assert "3.075940315  3.075940315" in out


def test_of_two_endemic_equilibria_the_saddle_is_not_taken(run, folder):
    contin.load_model("sirs_saturated_recovery").to_ode(folder / "sirs.ode")
    _, out, _ = run("analyze sirs.ode --set beta=0.01 --json")
    assert json.loads(out)["equilibrium"]["state"]["I"] == pytest.approx(8.926171076)


def test_each_crossing_says_what_it_does_to_stability(run, folder):
    # |1 - ω² + 0.1iω| = 0.3 has two roots: the faster crosses to the right, and the slower back.
    (folder / "spring.toml").write_text("[equations]\nx = v\nv = -v/10 - x - 0.3x(t-τ)\n[parameters]\nτ = 1")
    _, out, _ = run("analyze spring.toml --vary tau=0:18 --json")
    changes = json.loads(out)["thresholds"]["columns"]["stability"]
    assert changes == ["lost", "gained", "lost", "gained", "lost", "stays unstable"]


def test_routes_with_the_same_crossings_and_other_verdicts_disagree():
    equilibrium = contin.find_equilibrium(contin.load_model("model.toml"), [1])
    branch = contin.continue_equilibrium(equilibrium, "tau", (0, 3))
    closed = contin.critical_delays(equilibrium, "tau", 3)
    assert not compare_routes(branch, closed).conflict
    assert "intervals of stability" in compare_routes(branch, replace(closed, stable_intervals=[])).conflict


def test_a_disagreement_of_the_routes_is_warned_of(run, monkeypatch):
    right = critical_delays_within
    monkeypatch.setattr(
        "contin.cli.analyze.critical_delays_within", lambda *given: replace(right(*given), _crossings=())
    )
    _, out, err = run("analyze model.toml --vary tau=0:3")
    assert "THEY DISAGREE" in out
    assert "Trust neither" in err


def test_verbose_shows_the_stages_on_stderr_and_leaves_no_handler(run):
    quiet, verbose = (run(f"analyze model.toml --vary tau=0:3 {flag}") for flag in ("", "-v"))
    assert verbose[:2] == quiet[:2]
    assert "Following the equilibrium for tau from 0 to 3" in verbose[2]
    assert not logging.getLogger("contin").handlers


def test_without_a_positive_equilibrium_the_way_to_one_is_shown(run, folder):
    sir = "[parameters]\nb = 0.5\n[equations]\nS = 1 - S - b*S*I\nI = b*S*I(t-1) - I\n"
    (folder / "sir.toml").write_text(sir)
    _, out, _ = run("analyze sir.toml --vary b=0:4")
    assert "not positive: S = 1, I = 0." in out
    assert "add --set b=2." in out
    (folder / "sir.toml").write_text(sir + "C = b*S*I")
    assert "No equation depends on C" in run("analyze sir.toml --set b=2")[1]


def test_a_model_of_many_patches_skips_its_thousands_of_equilibria(run, folder):
    (folder / "patches.ode").write_text("x[1..13]'=x[j]*([j]-delay(x[j],0.01))")
    status, out, _ = run("analyze patches.ode")
    assert status == 0
    assert "not looked for" in out
    assert "x1 = 1, x2 = 2," in out


def test_a_console_without_greek_gets_it_spelt_out(folder, monkeypatch):
    (folder / "greek.toml").write_text(HUTCHINSON.replace("tau", "τ₁"), encoding="utf-8")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding="ascii"))
    assert main(["analyze", "greek.toml"]) == 0
    assert b"tau1 = 0.5" in sys.stdout.buffer.getvalue()


def test_figures_and_data_are_written(run, folder):
    assert run("analyze model.toml --vary tau=1:1.8 --orbits -o out")[0] == 0
    names = {path.name for path in (folder / "out").iterdir()}
    assert {"branch.pdf", "root_paths.png", "orbits.png", "orbits_1.csv", "thresholds.csv"} <= names
    assert contin.load_result(folder / "out" / "results.json")["thresholds"]["agree"]


def test_two_parameters_give_the_chart(run, folder):
    assert run("analyze model.toml --vary tau=0.5:3 --vary r=0.5:2 --map -o out")[0] == 0
    header, *rows = (line.split(",") for line in (folder / "out" / "chart.csv").read_text().splitlines())
    products = [float(row[header.index("tau")]) * float(row[header.index("r")]) for row in rows]
    assert products == pytest.approx([math.pi / 2] * len(rows))
    assert (folder / "out" / "chart.png").exists()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("analyse model.toml", "Did you mean 'analyze'"),
        ("analyze hutchinsn", "hutchinson"),
        ("analyze missing.toml", "missing.toml"),
        ("analyze model.toml --vary tua=0:1", "Did you mean 'tau'"),
        ("analyze model.toml --vry tau=0:1", "Did you mean '--vary'"),
        ("analyze model.toml --vary tau=2:1", "reversed"),
        ("analyze model.toml --vary tau=-1:1", "negative"),
        ("analyze model.toml --vary tau=0:1 --vary tau=0:2", "twice"),
        ("analyze model.toml --set tau=-1", "negative"),
        ("analyze model.toml --guess -1,2,3", "3 values"),
        ("analyze model.toml --orbits", "once or twice"),
        ("analyze model.toml -o model.toml", "Cannot make the folder"),
        ("analyze", "MODEL"),
        ("analyze model", "Did you mean 'model.toml'"),
        ("--json analyze model.toml", "command first"),
        ("analyze model.toml --vary tau 0:8", "no spaces"),
        ("run liu_wong", "liu_wang"),
        ("new model.toml", "exists already"),
    ],
)
def test_bad_input_gets_one_message(run, folder, line, cause):
    status, _, err = run(line)
    assert status == 2
    assert err.count("contin: error:") == 1
    assert cause in err
    assert (folder / "model.toml").read_text() == HUTCHINSON


@pytest.mark.parametrize(
    ("equation", "cause"),
    [("1 + N^2", "No equilibrium"), ("sin(t) - N", "time"), ("-N(t+1-N)", "The delay"), ("-k*N", "'k'")],
)
def test_models_that_cannot_be_analysed(run, folder, equation, cause):
    (folder / "bad.toml").write_text(f'[equations]\nN = "{equation}"\n')
    status, _, err = run("analyze bad.toml")
    assert status != 0
    assert cause in err


def test_list_names_models_and_studies(run):
    _, out, _ = run("list")
    assert "mackey_glass" in out
    assert "liu_wang" in out


def test_the_starter_study_runs_strictly(run, folder):
    assert run("new mine")[0] == 0
    assert run("run mine.toml --strict")[0] == 0
    assert list(folder.glob("results/*/report.html"))


@pytest.mark.parametrize("arguments", [["--help"], ["analyze", "model.toml", "--vary", "tau=0:3"]])
def test_start_up_loads_no_heavy_library(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "contin", *arguments]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = {line.split("|")[-1].strip().split(".")[0] for line in log.splitlines()}
    assert "contin" in loaded
    assert not loaded & {"matplotlib", "sympy", "jitcdde", "scipy"}
