import json
import pickle

import numpy as np
import pytest
from jitcdde import t, y
from lambert import assert_same_roots, copies_roots, lambert_roots
from reference import CASES, equilibrium_of, every_case

import contin
from contin.roots import search
from contin.stability.spectrum import characteristic_matrix


def spectrum_of(equations, guess, min_real=None, **parameters):
    model = contin.Model.from_equations(equations, parameters)
    return contin.characteristic_roots(contin.find_equilibrium(model, guess), min_real)


def hutchinson(tau, min_real=None):
    return spectrum_of({"N": "N*(1 - N(t-tau))"}, [1], min_real, tau=tau)


@every_case
def test_a_pair_is_on_the_axis_at_each_reference_hopf_point(case):
    for hopf in case["hopf"]:
        sides = [equilibrium_of(case, **{case["vary"]: hopf["value"] + step}) for step in (-1e-6, 1e-6)]
        before, after = map(contin.characteristic_roots, sides)
        assert after.unstable_count - before.unstable_count == 2 * np.sign(hopf["speed"][0])
        assert np.abs(after.roots - 1j * hopf["omega"] - 1e-6 * complex(*hopf["speed"])).min() < 1e-9


def test_thirteen_roots_with_two_delays():
    equilibrium = equilibrium_of(CASES["liu_xu case 5"], tau2=3)
    spectrum = contin.characteristic_roots(equilibrium, min_real=-1)
    assert (len(set(spectrum)), spectrum.stable) == (13, True)
    assert np.linalg.svd(characteristic_matrix(equilibrium).matrix(spectrum.roots)).S[:, -1].max() < 1e-13


def test_rates_of_forty_with_a_delay_of_twenty_six():
    spectrum = contin.characteristic_roots(equilibrium_of(CASES["li_wang_chen e"], tau1=26))
    assert spectrum.stable
    assert spectrum.rightmost == pytest.approx(-0.285523 + 3.299434j, abs=1e-6)


@pytest.mark.parametrize(("first", "second"), [(0, 0), (0, 1), (1, 1)])
def test_zero_and_equal_delays(first, second):
    spectrum = spectrum_of({"x": "-x(t-p) - 2*x(t-q)"}, [0], -3.5, p=first, q=second)
    assert_same_roots(spectrum.roots, lambert_roots(first - 1, -2 - first, second, -3.5))


def test_head_counts_of_1e8_with_rates_of_1e_minus_9():
    equations = {"S": "0.02*(n - S) - b*S*I(t-9)", "I": "b*S*I(t-9) - 0.1*I", "R": "0.08*I - 0.02*R"}
    heads = spectrum_of(equations, [4e7, 1e7, 5e7], -0.4, n=1e8, b=3e-9)
    assert_same_roots(heads.roots, spectrum_of(equations, [0.4, 0.1, 0.5], -0.4, n=1, b=0.3).roots, 1e-13)


@pytest.mark.parametrize("sign", [-1, 1])
def test_a_rate_of_1e_minus_8_beside_10_decides(sign):
    spectrum = spectrum_of({"x": "-10*x + 5*x(t-1) + z", "z": "r*z + 1e-9*x"}, [0, 0], r=sign * 1e-8)
    assert spectrum.rightmost == pytest.approx(sign * 1e-8 + 1e-9 / 5, rel=1e-7)
    assert (spectrum.stable, spectrum.unstable_count) == (sign < 0, sign > 0)


def test_a_conserved_total_is_apart_from_the_verdict():
    equations = {"S": "-S*I + 0.2*R(t-1)", "I": "S*I - 0.4*I", "R": "0.4*I - 0.2*R(t-1)"}
    spectrum = spectrum_of(equations, [0.4, 0.2, 0.4], -3)
    reduced = spectrum_of({"I": "(1 - I - R)*I - 0.4*I", "R": equations["R"]}, [0.2, 0.4], -3)
    assert spectrum.stable
    assert spectrum.roots[spectrum.structural].tolist() == [0]
    assert_same_roots(spectrum.roots[~spectrum.structural], reduced.roots)
    assert spectrum.rightmost == pytest.approx(reduced.roots[0])
    assert "conserved total" in repr(spectrum)


def test_symmetry_repeats_roots():
    patches = {x: f"{x}*(1 - {x}(t-2)) + 0.1*(u + v + w - 3*{x})" for x in "uvw"}
    assert_same_roots(spectrum_of(patches, [1, 1, 1], -1).roots, copies_roots([0, -0.3, -0.3], -1, 2, -1))


def test_a_delayed_model_with_a_finite_spectrum():
    equations = {"S": "0.1 - 0.1*S - S*I + 0.2*I(t-5)", "I": "S*I - 2*I", "R": "I - 0.1*R"}
    for min_real in (None, -1000):
        assert_same_roots(spectrum_of(equations, [1, 0, 0], min_real).roots, np.array([-0.1, -0.1, -1]))


@pytest.mark.parametrize("min_real", [0.0, 0.1, 50])
def test_the_verdict_does_not_depend_on_min_real(min_real):
    unstable, stable = hutchinson(10, min_real), hutchinson(1, min_real)
    assert_same_roots(unstable.roots, lambert_roots(0, -1, 10, min_real))
    assert (unstable.unstable_count, stable.stable, len(stable)) == (4, True, 0)


@pytest.mark.parametrize(
    ("equations", "guess", "parameters", "count"),
    [
        ({"N": "N*(1 - N(t-tau))"}, [1], {"tau": np.pi / 2}, 2),
        ({"I": "b*I*(1 - I) - (g + m)*I"}, [0], {"b": 0.3, "g": 0.1, "m": 0.2}, 1),  # 0.3 - 0.1 - 0.2 ≠ 0
        ({"x": "x^2 - 2*a*x(t-0.1) + a^2"}, [0.8], {"a": 0.7}, 1),  # a fold
    ],
    ids=["hopf", "transcritical", "fold"],
)
def test_a_root_on_the_axis_is_neither_stable_nor_unstable(equations, guess, parameters, count):
    with pytest.warns(contin.ContinWarning, match="imaginary axis"):
        spectrum = spectrum_of(equations, guess, **parameters)
    assert (spectrum.stable, spectrum.unstable_count, spectrum.marginal_count) == (False, 0, count)
    assert "undecided" in repr(spectrum)


def test_roots_that_the_count_does_not_confirm_are_flagged(monkeypatch):
    monkeypatch.setattr(search, "_QUICK_EFFORTS", ())
    monkeypatch.setattr(search, "_CAREFUL_EFFORTS", ())
    with pytest.warns(contin.ContinWarning, match="missing"):
        spectrum = hutchinson(1, -3)
    assert not spectrum.complete
    assert not spectrum.stable


def test_a_thousand_cells_go_the_sparse_way():
    cells = 1000
    rate = 0.05 * (cells / np.pi) ** 2
    flux = [y(max(i - 1, 0)) - 2 * y(i) + y(min(i + 1, cells - 1)) for i in range(cells)]
    model = contin.Model([rate * flux[i] + y(i) * (1 - y(i, t - 1.8)) for i in range(cells)])
    equilibrium = contin.find_equilibrium(model, np.ones(cells))
    spectrum = contin.characteristic_roots(equilibrium, min_real=-0.2)
    exact = copies_roots(-4 * rate * np.sin(np.pi * np.arange(20) / (2 * cells)) ** 2, -1, 1.8, -0.2)
    assert characteristic_matrix(equilibrium).is_sparse
    assert (len(exact), spectrum.complete) == (10, True)
    assert_same_roots(spectrum.roots, exact)


def test_the_result_pickles_and_exports():
    spectrum = pickle.loads(pickle.dumps(hutchinson(2)))
    content = json.loads(spectrum.to_json())
    assert (content["stable"], content["unstable_count"]) == (False, 2)
    assert content["columns"]["imag"] == spectrum.roots.imag.tolist()
    assert spectrum.to_csv().startswith("real,imag\n")


@pytest.mark.parametrize(("min_real", "message"), [(-1000, "too many"), (np.nan, "finite"), ("-1", "finite")])
def test_a_bad_min_real_is_refused(min_real, message):
    with pytest.raises(contin.InputError, match=message):
        hutchinson(1, min_real)


def test_a_model_is_not_an_equilibrium():
    with pytest.raises(contin.InputError, match="find_equilibrium"):
        contin.characteristic_roots(contin.load_model("hutchinson"))
