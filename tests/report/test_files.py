"""Nothing is lost: neither a user's file, nor another study's report, nor the last good one."""

import errno
import json
import os
import sys

import pytest

import contin
from contin.cli import main
from contin.errors import WriteError

STUDY = 'title = "{}"\nmodel = "hutchinson"\n[[claim]]\nequilibrium = [1.0]\n'


def study(path, title="A paper", more=""):
    path.parent.mkdir(exist_ok=True)
    path.write_text(STUDY.format(title) + more, encoding="utf-8")
    return path


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "names",
    [("模型一", "模型二"), ("a" * 60 + "1", "a" * 60 + "2"), ("one/s", "two/s"), ("a b", "a-b"), ("?", "!")],
)
def test_two_studies_never_share_a_folder(tmp_path, names):
    if os.name == "nt" and "?" in names:
        pytest.skip("Windows has no such file")
    paths = [study(tmp_path / f"{name}.toml", f"Paper {number}") for number, name in enumerate(names)]
    first = [contin.run_study(path, tmp_path / "out").report for path in paths]
    again = [result.report for result in contin.run_studies(paths[::-1], tmp_path / "out", workers=1)]
    assert again == first[::-1]
    titles = [json.loads(report.with_name("results.json").read_bytes())["study"] for report in first]
    assert titles == ["Paper 0", "Paper 1"]


@pytest.mark.parametrize("name", ["index.html", "s/report.html", "s/results.json", "s/tables/verdicts.csv"])
def test_a_users_file_is_never_overwritten(tmp_path, capsys, name):
    (mine := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    mine.write_text("mine")
    status = main(["run", str(study(tmp_path / "s.toml")), "-o", str(tmp_path)])
    assert mine.read_text() == "mine"
    if status:
        assert str(mine) in capsys.readouterr().err
    else:
        assert any("A paper" in page.read_text(encoding="utf-8") for page in tmp_path.glob("s*/report.html"))


@pytest.mark.parametrize("call", ["fsync", "replace"])
def test_a_fault_at_any_write_fails_the_run_and_leaves_the_last_report(tmp_path, monkeypatch, call):
    analysis, out = '[[analysis]]\nkind = "equilibria"\n', tmp_path / "out"
    contin.run_study(study(tmp_path / "s.toml", "Old", analysis), out)
    before, real, left = contents(out), getattr(os, call), 0

    def failing(*arguments):
        nonlocal left
        if (left := left - 1) == 0:
            raise OSError(errno.ENOSPC, "No space left on device")
        real(*arguments)

    monkeypatch.setattr(os, call, failing)
    for number in range(1, 8):
        left = number if call == "fsync" else 2 * number
        with pytest.raises(WriteError, match=r"Cannot write .*\.\w+: No space") as caught:
            contin.run_study(study(tmp_path / "s.toml", "New", analysis), out)
        assert contents(out) == before and ".draft" not in str(caught.value)


def test_without_the_control_extra_a_study_says_how_to_add_it_and_passes(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "casadi", None)
    control = '[[analysis]]\nkind = "control"\ncontrols = { r = [0, 1] }\nrunning_cost = "r^2"\nhorizon = 1\n'
    assert main(["run", str(study(tmp_path / "s.toml", more=control)), "-o", str(tmp_path), "--strict"]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "pip install 'contin[control]'" in printed and "Failed" not in printed
