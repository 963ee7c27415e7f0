"""What `contin analyze` sets aside, mentions and writes."""

import json
import re

import pytest

from contin.cli import main

SIR = 'S = "A - beta*S*I(t - 1) - mu*S"\nI = "beta*S*I(t - 1) - (mu + d)*I"\n'
VALUES = "[parameters]\nA = 200\nbeta = 1e-4\nmu = 0.02\nd = 0.3\n"


@pytest.fixture
def analyze(tmp_path, capsys):
    def analyze(equations, *options):
        (tmp_path / "model.toml").write_text(f"[equations]\n{equations}")
        assert main(["analyze", str(tmp_path / "model.toml"), *options]) == 0
        return capsys.readouterr().out

    return analyze


@pytest.mark.parametrize(
    "equations", [SIR + 'D = "d*I"\n', 'C = "beta*S*I(t - 2)"\n' + SIR + 'D = "d*I"\nL = "D(t - 3)"\n']
)
def test_classes_that_only_accumulate_are_set_aside(analyze, equations):
    found = json.loads(analyze(equations + VALUES, "--json"))
    assert found["columns"]["state"] == ["S", "I"]
    assert found["columns"]["value"] == pytest.approx([0.32 / 1e-4, 200 / 0.32 - 0.02 / 1e-4])
    assert any("set aside" in note and "D" in note for note in found["notes"])


def test_a_class_that_decays_stays(analyze):
    assert "set aside" not in analyze(SIR + 'R = "d*I - mu*R"\n' + VALUES)


def test_negative_equilibria_are_mentioned_unless_the_states_are_populations(analyze):
    assert re.search(r"negative state.*x = -2, stable", analyze('x = "4*x(t - 0.01) - x^3"'))
    assert "with a negative state" not in analyze('N = "N*(2 - N(t - 0.01))*(N + 1)"')


def test_the_report_holds_its_figures_and_replaces_only_its_own_files(analyze, tmp_path, capsys):
    out = tmp_path / "out"
    analyze(SIR + VALUES, "-o", str(out))
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "<math" in page and "S\u00a0=\u00a03200" in page
    assert set(re.findall(r'src="(\w+)', page)) == {"data"}
    assert all((out / link).is_file() for link in re.findall(r'href="([^"]+)"', page))
    (out / "branch.csv").write_text("mine")
    assert main(["analyze", str(tmp_path / "model.toml"), "--vary", "d=0.3:0.4", "-o", str(out)]) != 0
    assert "branch.csv" in capsys.readouterr().err
    assert (out / "branch.csv").read_text() == "mine"
    assert (out / "report.html").read_text(encoding="utf-8") == page
