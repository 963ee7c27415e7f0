"""Claims on models with diffusion, and `contin analyze` on them."""

import pytest
from spatial_models import turing_b

import contin
from contin.cli.analyze import analyze

STUDY = f"""
title = "Brusselator"
vary = {{ b = [2, 4] }}
[model]
equations = {{ u = "a - (b + 1)*u + u^2*v", v = "b*u - u^2*v" }}
parameters = {{ a = 2, b = 2, L = 10 }}
diffusion = {{ u = 1, v = 8 }}
space = {{ length = "L" }}

[[claim]]
turing = {turing_b(3):.5f}
turing_mode = 3
[[claim]]
turing = {turing_b(2):.5f}
turing_mode = 2
[[claim]]
at = {{ b = 3.5, L = 3.7 }}
pattern = 1
oscillates = true
duration = 50
[[claim]]
at = {{ b = 3.5, L = 3.7 }}
history = [2.1, 1.7]
pattern = false
duration = 10
"""


def test_turing_thresholds_and_patterns_are_judged(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    verdicts = contin.run_study(tmp_path / "study.toml").verdicts
    words = ["agrees", "agrees", "differs", "differs", "agrees", "differs", "undecided"]
    assert [each.verdict for each in verdicts] == words
    assert "that of mode 2, where the state is unstable already" in verdicts[2].reason
    assert "constant in space" in verdicts[-1].reason


def test_the_mode_of_a_threshold_is_judged(tmp_path):
    claims = "[[claim]]\nmode = 1\n[[claim]]\ncrossing = 2\nmode = 1\n"
    (tmp_path / "study.toml").write_text(
        f'title = "SI"\nmodel = "si_diffusion"\nvary = {{ tau = [0, 2] }}\n{claims}'
    )
    first, second = contin.run_study(tmp_path / "study.toml").verdicts
    assert (first.verdict, first.computed, second.verdict) == ("differs", "0", "agrees")
    assert "simulations on both sides agree" in first.reason


def test_analyze_compares_the_routes_mode_by_mode():
    thresholds = analyze(contin.load_model("si_diffusion"), {"tau": (0, 2)}).parts["thresholds"]
    columns = thresholds.to_arrays()
    assert (columns["mode"].tolist(), thresholds.conflict) == ([0, 1], "")
    assert columns["closed form"] == pytest.approx(columns["continuation"], abs=1e-10)
