import pytest

import contin
from contin.stability.choice import NoChoice, choose

ALLEE = {"x": "x*(x - 1)*(3 - x(t-0.05))"}
# E = 2·S·I·(1 - exp(-tau)) is empty when tau is zero.
LATENT = {
    "S": "1 - S - 2*S*I",
    "E": "2*S*I - 2*exp(-tau)*S(t-tau)*I(t-tau) - E",
    "I": "2*exp(-tau)*S(t-tau)*I(t-tau) - I",
}
POLICIES = ["refuse", "take the stable one", "take the likeliest"]


def test_of_several_the_policy_decides():
    model = contin.Model.from_equations(ALLEE)
    with pytest.raises(NoChoice, match="several") as refusal:
        choose(model, own_guess="decides", if_several="refuse")
    assert [each["x"] for each in refusal.value.candidates] == pytest.approx([1, 3])
    for policy in POLICIES[1:]:
        choice = choose(model, own_guess="decides", if_several=policy)
        assert (choice.equilibrium["x"], choice.rivals) == (pytest.approx(3), True)


@pytest.mark.parametrize(("role", "expected"), [("decides", 1), ("breaks ties", 1), ("is ignored", 3)])
def test_the_part_that_the_models_own_guess_plays(role, expected):
    model = contin.Model.from_equations(ALLEE, guess=[1.01])
    choice = choose(model, own_guess=role, if_several="take the stable one")
    assert choice.equilibrium["x"] == pytest.approx(expected)


@pytest.mark.parametrize("policy", POLICIES)
def test_a_class_that_is_empty_at_zero_delay_counts_as_positive(policy):
    model = contin.Model.from_equations(LATENT, {"tau": 0})
    choice = choose(model, own_guess="is ignored", if_several=policy, must_be_positive=True)
    assert choice.equilibrium.state == pytest.approx([0.5, 0, 0.5])
    assert choice.reason == "the only positive equilibrium found"


def test_the_only_equilibrium_is_taken_unless_it_must_be_positive():
    model = contin.Model.from_equations({"x": "-x(t-tau)"}, {"tau": 0})
    assert choose(model, own_guess="decides", if_several="refuse").equilibrium["x"] == 0
    with pytest.raises(contin.InputError, match="no positive equilibrium"):
        contin.FirstHopf("tau", (0, 2))(model)
