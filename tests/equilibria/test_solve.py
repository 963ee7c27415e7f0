import numpy as np
import pytest
from reference import CASES, every_case, model_of

import contin
from contin import Model, find_equilibrium


@every_case
def test_rough_guesses_reach_the_positive_equilibrium(case):
    model, exact = model_of(case), np.array(case["equilibrium"])
    rough = exact * np.random.default_rng(1).uniform(0.3, 3, (5, len(exact)))
    for guess in [np.ones(len(exact)), *rough]:
        assert find_equilibrium(model, guess).state == pytest.approx(exact, rel=1e-10, abs=1e-14)


def test_a_guess_near_the_disease_free_state_gives_exact_zeros():
    equilibrium = find_equilibrium(model_of(CASES["liu_xu case 2"]), {"S": 70, "I": 1e-3, "R": 1e-3})
    assert equilibrium["S"] == pytest.approx(75)
    assert equilibrium["I"] == equilibrium["R"] == 0


@pytest.mark.parametrize("people", [1e-8, 1.0, 1e8])
@pytest.mark.parametrize("rate", [1e-9, 1.0, 1e6])
def test_any_units(people, rate):
    model = Model.from_equations(
        {"S": "A - d*S - beta*S*I(t-1)", "I": "beta*S*I(t-1) - g*I"},
        {"A": 0.02 * people * rate, "d": 0.02 * rate, "beta": 4 * rate / people, "g": rate},
    )
    exact = np.array([0.25, 0.015]) * people
    for guess in ([0.5 * people, 0.1 * people], [1, 1]):
        if people != 1e-8 or guess != [1, 1]:
            assert find_equilibrium(model, guess).state == pytest.approx(exact, rel=1e-11, abs=0)


def test_a_tiny_equilibrium_is_not_rounded_to_zero():
    assert find_equilibrium(Model.from_equations({"x": "1e-20 - x"}), 1)["x"] == pytest.approx(1e-20, abs=0)


def test_a_conserved_total_keeps_the_value_of_the_guess():
    equations = {"S": "-b*S*I(t-1) + e*R", "I": "b*S*I(t-1) - g*I", "R": "g*I - e*R"}
    equilibrium = find_equilibrium(
        Model.from_equations(equations, {"b": 4e-9, "e": 0.05, "g": 0.1}), [5e7, 1e7, 4e7]
    )
    assert equilibrium.state == pytest.approx([2.5e7, 2.5e7, 5e7])
    assert equilibrium.conserved.tolist() == [[1, 1, 1]]


def test_a_slow_leak_is_not_a_conservation_law():
    model = Model.from_equations({"x": "y - x + 1e-9*(3 - x)", "y": "x - y"})
    equilibrium = find_equilibrium(model, [1, 1])
    assert equilibrium.state == pytest.approx([3, 3], rel=1e-6)
    assert len(equilibrium.conserved) == 0


@pytest.mark.parametrize("equation", ["1 + x^2", "exp(-x)", "1/(1 + x^2)", "1e-14 + x^2", "x - x + 1"])
def test_no_equilibrium(equation):
    with pytest.raises(contin.ConvergenceError, match="No equilibrium found"):
        find_equilibrium(Model.from_equations({"x": equation}), 1)


def test_explicit_time_is_refused():
    with pytest.raises(contin.InputError, match="explicitly on time"):
        find_equilibrium(Model.from_equations({"x": "sin(t) - x"}), 0)


@pytest.mark.parametrize(("guess", "message"), [([1, 2], "2 values"), ({"X": 1}, "Did you mean 'x'")])
def test_bad_guesses(guess, message):
    with pytest.raises(contin.InputError, match=message):
        find_equilibrium(Model.from_equations({"x": "-x"}), guess)


def test_a_tiny_entry_in_the_guess_makes_no_conserved_total():
    equations = {"I": "I*(1 - I)", "E": "30*I - 30*I(t-1) - 0.1*E"}
    assert not len(find_equilibrium(Model.from_equations(equations, {}), [1, 1e-17]).conserved)
