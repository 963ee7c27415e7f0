"""`--prove` marks the verdicts that follow from a theorem, and no others."""

from dataclasses import replace

import pytest

import contin
from contin.cli import main
from contin.study import thresholds

STUDY = """
title = "Logistic"
vary = { tau = [0, 3] }
[equations]
N = "r*N*(1 - N(t-tau))"
[parameters]
r = 1
tau = 1
[[example]]
name = "one"
claim = [
  { threshold = 1.5708 },
  { threshold = 1.58 },
  { direction = "subcritical" },
  { stable = true },
  { equilibrium = { N = 1.0 } },
  { unstable_window = [1.5708, 3] },
  { stable_for_every_delay = true },
  { threshold = "pi/(2*r)" },
  { oscillates = false },
]
"""


@pytest.fixture
def study(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


def test_verdicts_are_marked_and_the_report_states_the_theorem(study, tmp_path):
    plain, proved = contin.run_study(study), contin.run_study(study, tmp_path / "out", prove=True)
    assert [each.verdict for each in proved.verdicts] == [each.verdict for each in plain.verdicts]
    assert [each.proved for each in proved.verdicts] == [True] * 7 + [False] * 2
    assert not any(each.proved for each in plain.verdicts)
    assert "[1.57079632679, 1.5707963268]" in proved.report.read_text(encoding="utf-8")
    theorems = [path.read_text() for path in (proved.report.parent / "tables").glob("*theorem.tex")]
    assert sum(r"$h_{1} \in [1.57079632679, 1.5707963268]$" in text for text in theorems) == 1


def test_a_proof_that_contradicts_the_solver_leaves_the_claim_undecided(study, monkeypatch):
    follow = thresholds.continue_equilibrium

    def faulty(*arguments):
        branch = follow(*arguments)
        point = branch.hopf_points[0]
        form = replace(point.normal_form, c1=-point.normal_form.c1)
        return replace(branch, special_points=[replace(point, normal_form=form)])

    monkeypatch.setattr(thresholds, "continue_equilibrium", faulty)
    assert contin.run_study(study).verdicts[2].verdict == "agrees"
    with pytest.warns(contin.ContinWarning):
        verdict = contin.run_study(study, prove=True).verdicts[2]
    assert (verdict.verdict, verdict.conflict, verdict.proved) == ("undecided", True, False)


def test_a_verdict_is_marked_only_if_it_follows(tmp_path):
    claims = "".join(f"{{ equilibrium = {{ N = {value} }} }}," for value in ("1.01", "1.40"))
    (tmp_path / "far.toml").write_text(STUDY[: STUDY.index("claim")] + f"claim = [{claims}]")
    near, far = contin.run_study(tmp_path / "far.toml", prove=True).verdicts
    assert (near.verdict, near.proved, far.proved) == (far.verdict, True, False)
    # Within the solver's error this is a tie, and so agrees. Exactly, it rounds to 1.2.
    tie = STUDY[: STUDY.index("claim")].replace("r = 1", "r = 1.24999999999").replace("r*N*(1", "N*(r")
    (tmp_path / "tie.toml").write_text(tie + "claim = [{ equilibrium = { N = 1.3 } }]")
    (verdict,) = contin.run_study(tmp_path / "tie.toml", prove=True).verdicts
    assert (verdict.verdict, verdict.proved) == ("agrees", False)


def test_another_arc_does_not_cover_a_margin(tmp_path):
    """The upper arc of this S starts at a fold, at a = -2, and the lower arc spans that value."""
    (tmp_path / "s.toml").write_text("""
title = "S"
vary = { a = [-5, 5] }
guess = { x = 1.9 }
equations = { x = "a + 3*x - x(t-0.2)^3" }
parameters = { a = 1 }
[[example]]
name = "one"
claim = [{ direction = "supercritical" }]
""")
    (verdict,) = contin.run_study(tmp_path / "s.toml", prove=True).verdicts
    assert not verdict.proved and "but for a margin" in verdict.reason


def test_analyze_states_the_theorem(capsys):
    assert main(["analyze", "hutchinson", "--vary", "tau=0:3", "--prove"]) == 0
    assert "h1 ∈ [1.57079632679, 1.5707963268]" in capsys.readouterr().out
    assert main(["analyze", "hutchinson", "--vary", "tau=0:3", "--vary", "r=1:2", "--prove"]) == 2
