"""Below, the equilibrium is 2r, and its first Hopf point is supercritical and at tau = π/(2r)."""

import math

import pytest

import contin

MODEL = """vary = { tau = [0, 8] }
[equations]
N = "N*(r - N(t - tau)/2)"
[parameters]
r = 0.33
tau = 0
"""
EXACT = math.pi / 0.66


def judged(folder, *claims):
    text = MODEL + "".join(f"[[example]]\n[[example.claim]]\n{claim}\n" for claim in claims)
    (folder / "paper.toml").write_text(text)
    return contin.run_study(folder / "paper.toml", folder)


def test_what_changes_a_conclusion_comes_first(tmp_path):
    claims = {
        "threshold = 4.7124": "within rounding of the inputs",  # that of r = 1/3
        "threshold = 5.2": "another number",
        'threshold = "1/r"': "another formula",
        'direction = "subcritical"': "changes a conclusion",
    }
    result = judged(tmp_path, *(claim + "\nsamples = 3" * ("/" in claim) for claim in claims))
    assert [each.importance for each in result.verdicts] == [*claims.values()]
    assert {each.verdict for each in result.verdicts} == {"differs"}
    sizes = [abs(printed / EXACT - 1) for printed in (4.7124, 5.2, 1 / 0.33)]
    assert [each.difference for each in result.verdicts[:3]] == pytest.approx(sizes)
    page = result.report.read_text(encoding="utf-8")
    places = [page.index(printed) for printed in ("subcritical", "formula: 3.03", ">5.2<", ">4.7124<")]
    assert places == sorted(places)
    assert "subcritical" in str(result).splitlines()[3]


@pytest.mark.parametrize(
    ("equilibrium", "importance"), [("0.6600", "another number"), ("0.7", "within rounding of the inputs")]
)
def test_a_number_that_agrees_can_show_that_an_input_is_exact(tmp_path, equilibrium, importance):
    agreeing, differing = judged(tmp_path, f"equilibrium = [{equilibrium}]", "threshold = 4.7124").verdicts
    assert (agreeing.verdict, differing.importance) == ("agrees", importance)
