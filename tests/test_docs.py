"""Every code block in the README and docs runs, in order, in an empty folder."""

import json
import os
import re
import subprocess
import sys
import tomllib
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))

# A block whose first line is such a comment is saved under that name, for the blocks after it.
FILE_NAME = re.compile(r"# ([\w.]+\.(?:toml|ode|py))\b")
# These build the environment that the tests already run in, or run the tests.
SET_UP = ("pip ", "python3 -m venv", ". .venv", "make ", "python -m benchmarks")


def run_shell(code):
    lines = [line for line in code.splitlines() if not line.startswith(SET_UP)]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["sh", "-ec", "\n".join(lines)], env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "warning" not in done.stderr


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings():
        yield
    plt.close("all")


@every_page
def test_code_blocks_run(page, empty_folder):
    namespace = {}
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S):
        assert language in {"python", "sh", "toml", "text"}
        if named := FILE_NAME.match(code):
            Path(named[1]).write_text(code, "utf-8")
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        elif language == "sh":
            run_shell(code)
        elif language == "toml":
            tomllib.loads(code)


@every_page
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text("utf-8"), flags=re.S)
    for target in re.findall(r"\]\(([^)#:]+)[)#]", prose):
        assert (page.parent / target).exists(), target


def test_the_notebook_runs(empty_folder):
    namespace = {}
    for cell in json.loads((ROOT / "docs" / "example.ipynb").read_text("utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), namespace)
    assert namespace["branch"].hopf_points[0].value == pytest.approx(2.222378387518)
