"""The built-in studies' verdicts, against values from 40-digit arithmetic and from DDE-BIFTOOL."""

import re

import pytest

from contin.report.run import run_study

# Each row is (example, part of the claim, printed, verdict, numbers that the verdict must give).
# Every claim that is not listed must agree.
ROWS = {
    "liu_xu": [
        ("case 1", "R0", "4.0761", "agrees", []),
        ("case 1", "equilibrium", "(3.6645, 11.6531, 1.4169)", "agrees", []),
        ("case 1", "equilibrium I", "formula: 11.86352", "differs", [11.8635, 11.6531]),
        ("case 1", "A10", "0.0227", "differs", [0.03581]),
        ("case 1", "A11", "0.3545", "differs", []),
        ("case 1", "A12", "1.0645", "differs", []),
        ("case 2", "threshold", "3.6108", "differs", [3.678759]),
        ("case 2", "frequency", "0.4301", "differs", [0.415330]),
        ("case 2", "df1", "0.7534", "differs", []),
        ("case 3", "threshold", "3.1676", "differs", [3.222685]),
        ("case 3", "frequency", "1.0336", "differs", [0.502064]),
        ("case 4", "threshold", "3.0107", "differs", [3.075940]),
        ("case 4", "frequency", "0.6026", "differs", [0.505193]),
        ("case 5", "threshold", "3.0724", "differs", [3.155855]),
        ("case 5", "frequency", "0.9220", "differs", [0.511109]),
        ("case 5", "direction", "supercritical", "differs", [1.8438e-4]),
        ("case 5", "speed", "", "differs", [0.065432, -0.113108]),
        *[("case 5", name, "", "differs", []) for name in ("C1", "mu2", "beta2", "T2")],
        ("case 5", "3.146", "unstable", "differs", []),
    ],
    "yan_jia": [
        ("example 1", "R0", "0.1786", "differs", [0.374532]),
        ("example 1", "R0", "0.3745", "agrees", []),
        ("examples 2 and 3", "R0", "3.0303", "agrees", []),
        ("examples 2 and 3", "stability at tau = 1.56", "stable", "agrees", []),
        ("examples 2 and 3", "2.56", "unstable", "differs", [10.009476]),
        ("examples 2 and 3", "2.56", "oscillates", "differs", []),
    ],
    "liu_wang": [
        ("δ = 0.1", "equilibrium", "(0.2057, 0.0817, 0.0817)", "agrees", []),
        ("δ = 0.1", "R0", "4.5455", "agrees", [1 / 0.22]),
        ("δ = 0.1", "threshold", "2.2224", "agrees", [2.222378]),
        ("δ = 0.1", "threshold", "formula: 2.222378", "agrees", []),
        ("δ = 0.1", "criterion", "-0.3940", "agrees", []),
        ("δ = 0.3", "criterion", "0.2353", "agrees", []),
        ("δ = 0.3", "stability", "stable for every tau", "agrees", []),
    ],
    "li_wang_chen": [
        ("(a)", "R0", "0.12", "agrees", [0.12198]),
        ("(b)", "R0", "21.7", "agrees", [21.697]),
        ("(c)", "R0", "9.19", "differs", [9.1464]),
        ("(c)", "long-run", "oscillates", "differs", [-0.00263772, 2.19567]),
        ("(d)", "threshold", "0.33", "differs", [0.696258]),
        ("(d)", "window", "(0.33, 1.18)", "differs", [5, 0.696258]),
        ("(e)", "stability", "stable", "agrees", [-0.1]),
        ("(f) and (g)", "window", "(0.33, 1.18)", "differs", [12, 0.547314]),
        ("(f) and (g)", "tau1 = 1", "oscillates", "agrees", [1.32352]),
        ("(f) and (g)", "Hopf point", "", "differs", []),
    ],
    "zhu": [
        ("example 1", "threshold", "14.7066", "agrees", []),
        ("example 1", "tau1 = 14", "unstable", "differs", []),
        ("example 1", "tau1 = 15", "unstable", "agrees", []),
        ("example 2", "threshold", "35.2603", "agrees", []),
        ("example 2", "(4.21), larger", "formula: 35.26029", "agrees", []),
        ("example 2", "(4.21), smaller", "formula: 2.266069", "differs", [111.955711]),
        ("example 2", "(4.21), in general", "", "differs", []),
        ("example 3", "threshold", "1.7892", "agrees", []),
        ("example 4", "threshold", "7.6841", "agrees", []),
        ("example 4", "threshold", "6.2606", "agrees", []),
        ("example 4", "window", "(6.2606, ∞)", "differs", [37.622196]),
        ("example 4", "tau2 = 6", "unstable", "differs", []),
        ("optimal control", "adjoint", "", "differs", []),
    ],
}


@pytest.mark.parametrize("name", ROWS)
def test_verdicts_of_a_paper(name):
    result = run_study(name)
    unlisted = list(result.verdicts)
    for example, claim, printed, verdict, numbers in ROWS[name]:
        rows = [
            each
            for each in result.verdicts
            if each.example == example
            and claim in f"{each.source} {each.claim}"
            and printed in ("", each.printed)
        ]
        assert {each.verdict for each in rows} == {verdict}, (example, claim, rows)
        given = re.findall(r"-?\d+\.?\d*(?:e-?\d+)?", f"{rows[0].computed} {rows[0].reason}")
        for number in numbers:
            # Some reference values have five digits or fewer, and verdicts give six.
            rounded = [float(f"{float(each):.5g}") for each in given]
            assert pytest.approx(number, rel=3e-6) in [*map(float, given), *rounded], rows[0]
        unlisted = [each for each in unlisted if each not in rows]
    assert [each for each in unlisted if each.verdict != "agrees"] == []
