"""Whole processes."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.timing import Rows, cost, unit

_MODEL = """
[equations]
S = "A - d*S - beta*S(t-tau1)*I(t-tau1) + eta*R(t-tau2)"
I = "beta*S(t-tau1)*I(t-tau1) - (d+v)*I - c*I/(b+I)"
R = "c*I/(b+I) - d*R - eta*R(t-tau2)"
[parameters]
A = 1.5
d = 0.02
beta = 0.05
eta = 0.5
v = 0.1
c = 0.8
b = 1
tau1 = 2.05
tau2 = 0
"""


def rows() -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        model = Path(folder, "sirs.toml")
        model.write_text(_MODEL)
        commands = {
            "`import contin`": ["-c", "import contin"],
            "`contin --help`": ["-m", "contin", "--help"],
            "`contin analyze sirs.toml --vary tau2=0:8`": [
                "-m",
                "contin",
                "analyze",
                str(model),
                "--vary=tau2=0:8",
            ],
        }
        for work, arguments in commands.items():
            run = partial(subprocess.run, [sys.executable, *arguments], check=True, capture_output=True)
            yield work, cost(run)[0], ""
        for work, variables in (("in one process", {"LOKY_MAX_CPU_COUNT": "1"}), ("on every core", {})):
            study = [sys.executable, "-m", "contin", "run", "liu_xu", "-o", folder]
            before = os.times()
            subprocess.run(study, check=True, capture_output=True, env=os.environ | variables)
            after = os.times()
            used = after.children_user + after.children_system - before.children_user - before.children_system
            if used:  # Windows does not count a child's time
                yield f"`contin run liu_xu` {work}, in CPU time", used / unit(), ""
