import pytest
from reference import CASES, equilibrium_of

from contin.closed_forms.delays.cases import delay_cases
from contin.errors import InputError


def first_of(name):
    return pytest.approx(CASES[name]["hopf"][0]["value"], rel=1e-10)


def test_the_cases_of_a_paper():
    cases = delay_cases(equilibrium_of(CASES["liu_xu case 2"]), "tau1", "tau2", 8, fixed={"tau1": 2.05})
    assert (len(cases), cases[0].verdict) == (6, "stable")
    assert [cases[row].result[0].value for row in (1, 2, 3, 5)] == [
        first_of(f"liu_xu case {k}") for k in "2345"
    ]
    assert cases[4].fixed == {"tau2": cases[2].result[0].value / 2}
    assert r"4 & \tau & \tau & 3.07594 & 0.5051933" in cases.latex()
    assert len(cases.to_dict()["results"]) == 6


def test_an_equilibrium_that_moves_with_both_delays():
    cases = delay_cases(equilibrium_of(CASES["li_wang_chen c, tau1"], tau1=2), "tau1", "tau2", up_to=3)
    assert cases[4].result[0].value == first_of("li_wang_chen c, tau1")
    assert cases[5].result[0].value == first_of("li_wang_chen c, tau2")


@pytest.mark.parametrize(
    ("second", "fixed", "message"),
    [("tau1", None, "different"), ("beta", None, "not a delay"), ("tau2", {"d": 1}, "Unknown delay")],
)
def test_bad_arguments(second, fixed, message):
    with pytest.raises(InputError, match=message):
        delay_cases(equilibrium_of(CASES["liu_xu case 2"]), "tau1", second, 8, fixed=fixed)
