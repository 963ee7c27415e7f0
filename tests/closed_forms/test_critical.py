import pickle
import re
import subprocess
import sys

import numpy as np
import pytest
from reference import CASES, equilibrium_of, every_case
from scipy.optimize import brentq

import contin
from contin.errors import ContinWarning, InputError


def at(equations, guess, **parameters):
    return contin.find_equilibrium(contin.Model.from_equations(equations, parameters), guess)


def linear(*matrices, delays=("tau",), **parameters):
    """x' = A x + B x(t - delays[0]) + ..., at the origin."""
    size, times = len(matrices[0]), ["", *(f"(t - ({delay}))" for delay in delays)]
    rows = [
        " + ".join(f"({matrices[k][i][j]})*x{j}{times[k]}" for k, j in np.argwhere(np.array(matrices)[:, i]))
        for i in range(size)
    ]
    return at({f"x{i}": row for i, row in enumerate(rows)}, np.zeros(size), tau=0.5, **parameters)


def hayes(a, b, up_to):
    """The crossings of λ = a + b exp(-λτ), for real a and complex b."""
    if abs(b) <= abs(a):
        return []
    omega = np.sqrt(abs(b) ** 2 - a**2)
    first = (np.angle(b / (1j * omega - a)) % (2 * np.pi)) / omega
    return [(value, omega) for value in np.arange(first, up_to, 2 * np.pi / omega)]


def assert_crossings(result, expected, rtol=1e-9):
    assert result.complete
    found = np.array([(crossing.value, crossing.omega) for crossing in result]).reshape(-1, 2)
    np.testing.assert_allclose(found, np.reshape(sorted(expected), (-1, 2)), rtol=rtol)


@every_case
@pytest.mark.parametrize("start", [0.0, 1.2])
def test_reference_cases_from_any_delay(case, start):
    up_to = case["interval"][1]
    result = contin.critical_delays(
        equilibrium_of(case, **{case["vary"]: start * up_to}), case["vary"], up_to
    )
    assert_crossings(result, [(hopf["value"], hopf["omega"]) for hopf in case["hopf"]], rtol=1e-10)
    assert [crossing.direction for crossing in result] == [np.sign(hopf["speed"][0]) for hopf in case["hopf"]]
    assert [crossing.speed for crossing in result] == pytest.approx(
        [complex(*h["speed"]) for h in case["hopf"]]
    )
    assert not any(crossing.degenerate for crossing in result)


def test_the_working_of_an_oscillator():
    result = contin.critical_delays(equilibrium_of(CASES["stability switches"]), "tau", up_to=14)
    assert result.form == "single"
    np.testing.assert_allclose(result.frequency_polynomial.coef, [1 - 0.4**2, 0.1**2 - 2, 1])
    np.testing.assert_allclose(result.frequencies**2, result.frequency_polynomial.roots()[::-1])
    assert [(crossing.family, crossing.index) for crossing in result] == [
        (1, 0),
        (2, 0),
        (1, 1),
        (1, 2),
        (2, 1),
    ]
    assert result.stable_intervals == [(0, result[0].value), (result[1].value, result[2].value)]
    assert r"\omega^{4} - 1.99 \omega^{2} + 0.84" in result.latex()
    assert pickle.loads(pickle.dumps(result)).to_json() == result.to_json()


@pytest.mark.parametrize(
    ("name", "form"),
    [
        ("liu_xu case 4", "commensurate"),
        ("liu_xu case 5", "fixed_delays"),
        ("li_wang_chen e", "delay_dependent"),
    ],
)
def test_forms(name, form):
    result = contin.critical_delays(equilibrium_of(CASES[name]), CASES[name]["vary"], up_to=8)
    assert result.form == form
    for crossing in result:
        curve = result.curves[crossing.family - 1]
        assert np.interp(crossing.value, curve.values, curve.sn(crossing.index)) == pytest.approx(0, abs=5e-3)
    if form == "commensurate":
        assert np.abs(result.frequency_polynomial(result.frequencies**2)).max() < 1e-15


@pytest.mark.parametrize("r0", [1.0001, 1.5, 2.9999, 3, 3.0001, 3.5, 10])
@pytest.mark.parametrize("r", [0.1, 7.0])
def test_sir_logistic_is_stable_for_every_delay_exactly_up_to_three(r0, r):
    model = contin.load_model("sir_logistic").with_parameters(
        alpha1=0, alpha2=0, r=r, mu1=0.07, delta=1 / r0 - 0.07
    )
    infected = r * (1 - 1 / r0)
    equilibrium = contin.find_equilibrium(model, [1 / r0, infected, infected])
    assert contin.critical_delays(equilibrium, "tau", up_to=1).stable_for_every_delay is (r0 <= 3)


def test_the_verdict_looks_beyond_the_range():
    beyond = contin.critical_delays(linear([[0]], [[-1]]), "tau", up_to=1)
    assert (len(beyond), beyond.stable_for_every_delay) == (0, False)
    assert "1.570796327" in beyond.verdict
    assert contin.critical_delays(linear([[1]], [[-0.5]]), "tau", 5).stable_for_every_delay is False
    later = contin.critical_delays(equilibrium_of(CASES["li_wang_chen d"]), "tau1", up_to=0.5)
    assert (len(later), later.stable_for_every_delay) == (0, False)
    assert "0.69625" in later.verdict


@pytest.mark.parametrize(
    ("delay", "to_parameter"),
    [
        ("2*tau", lambda h: h / 2),
        ("tau/2 + c", lambda h: 2 * (h - 0.7)),
        ("tau - c/7", lambda h: h + 0.1),
        ("tau^2", np.sqrt),
        ("12 - tau", lambda h: 12 - h),
    ],
)
def test_a_delay_that_is_a_function_of_the_parameter(delay, to_parameter):
    result = contin.critical_delays(linear([[-1]], [[-3]], delays=[delay], c=0.7), "tau", up_to=6)
    expected = [(to_parameter(h), omega) for h, omega in hayes(-1, -3, 40)]
    assert_crossings(result, [pair for pair in expected if 0 <= pair[0] <= 6])
    assert {crossing.direction for crossing in result} == {-1 if delay.startswith("12") else 1}


@pytest.mark.parametrize("ratio", [2, 1.5, 0.37, 2**0.5])
def test_a_parameter_in_two_delays(ratio):
    mix = np.array([[1, 0.4], [-0.7, 1]])
    a, b, c = (mix @ np.diag(d) @ np.linalg.inv(mix) for d in ([-1, -0.5], [-3, 0], [0, -2]))
    result = contin.critical_delays(linear(a, b, c, delays=["tau", f"{ratio}*tau"]), "tau", up_to=6)
    assert_crossings(result, hayes(-1, -3, 6) + [(h / ratio, w) for h, w in hayes(-0.5, -2, 6 * ratio)])


@pytest.mark.parametrize("size", [3, 20])
def test_a_ring_whose_gains_are_all_equal_in_size(size):
    result = contin.critical_delays(linear(-np.eye(size), -1.5 * np.roll(np.eye(size), 1, 1)), "tau", up_to=3)
    gains = -1.5 * np.exp(2j * np.pi * np.arange(size) / size)
    assert_crossings(result, [pair for gain in gains for pair in hayes(-1, gain, 3)])


@pytest.mark.parametrize("survival", ["1", "exp(-0.1*tau)"])
@pytest.mark.parametrize("coupling", [0, 0.1])
def test_repeated_factors_are_one_degenerate_crossing(coupling, survival):
    def row(x):
        return f"-{x} - 3*{survival}*{x}(t-tau) + {coupling}*(x + y + z - 3*{x})"

    result = contin.critical_delays(at({x: row(x) for x in "xyz"}, [0, 0, 0], tau=0), "tau", up_to=1.5)
    assert [crossing.multiplicity for crossing in result] == ([1, 2] if coupling else [3])
    assert result[-1].degenerate and "multiplicity" in repr(result)
    value, omega = result[-1].value, result[-1].omega
    gain = 3 * np.exp(-0.1 * value * (survival != "1"))
    assert abs(1j * omega + 1 + 3 * coupling + gain * np.exp(-1j * omega * value)) < 1e-11


def test_a_double_root_of_the_frequency_polynomial_only_touches():
    # |P|² - |Q|² = (1 - ω²)² + ω² - 3/4 = (ω² - 1/2)²
    result = contin.critical_delays(linear([[0, 1], [-1, -1]], [[0, 0], [-(0.75**0.5), 0]]), "tau", up_to=5)
    omega = 0.5**0.5
    assert_crossings(result, [((np.pi - np.arctan2(omega, 0.5)) / omega, omega)], rtol=1e-8)
    assert (result[0].direction, result[0].degenerate, result.stable_for_every_delay) == (0, True, False)


def test_an_sn_function_that_only_touches():
    # λ = -g(τ) exp(-λτ) crosses where gτ = π/2, and here gτ has that maximum at τ = 2.
    equilibrium = at({"x": "-pi/4*exp(1 - tau/2)*x(t-tau)"}, [0], tau=1)
    result = contin.critical_delays(equilibrium, "tau", up_to=7)
    assert_crossings(result, [(2, np.pi / 4)], rtol=1e-8)
    assert (result[0].direction, result[0].degenerate) == (0, True)


@pytest.mark.parametrize("up_to", [10, 1000])
@pytest.mark.parametrize("excess", [1e-1, 1e-9])
def test_windows_of_any_width(excess, up_to):
    equilibrium = at({"x": "-pi/4*g*exp(1 - tau/2)*x(t-tau)"}, [0], tau=1, g=1 + excess)
    spans = [(1, 2), (2, 9)]
    ends = [brentq(lambda x: np.log1p(excess) + np.log(x / 2) + 1 - x / 2, *s, xtol=1e-14) for s in spans]
    result = contin.critical_delays(equilibrium, "tau", up_to)
    assert_crossings(result, [(end, np.pi / 2 / end) for end in ends], rtol=1e-8)


def test_frequencies_that_exist_only_on_a_short_stretch():
    def gain(tau):
        return 1.0002 * np.exp(-((tau - 5.03) ** 2))

    equations = {"x": "v", "v": "-c*v - k*x - c*1.0002*exp(-(tau - 5.03)^2)*v(t-tau)"}
    result = contin.critical_delays(at(equations, [0, 0], c=0.1, k=(3 * np.pi / 5.03) ** 2, tau=0), "tau", 50)
    assert [crossing.direction for crossing in result] == [1, -1]
    for crossing in result:
        root = 1j * crossing.omega
        delayed = 0.1 * root * (1 + gain(crossing.value) * np.exp(-root * crossing.value))
        assert abs(root**2 + delayed + (3 * np.pi / 5.03) ** 2) < 1e-11


def test_a_crossing_of_a_factor_that_has_no_delay():
    equations = {"x": "(1 - 2*exp(-tau))*x - 3*y", "y": "3*x", "z": "x(t-tau) - z"}
    result = contin.critical_delays(at(equations, [0, 0, 0], tau=0), "tau", up_to=4)
    assert_crossings(result, [(np.log(2), 3)])
    assert result[0].direction == 1


@pytest.mark.parametrize("coupling", [1e-3, 1e-7, 1e-13])
def test_a_crossing_that_the_delay_hardly_touches(coupling):
    equations = {"x": "(1 - 2*exp(-tau))*x - 3*y + c*x(t-tau)", "y": "3*x"}
    (crossing,) = contin.critical_delays(at(equations, [0, 0], tau=0, c=coupling), "tau", up_to=4)
    root, tau = 1j * crossing.omega, crossing.value
    assert abs(root + 9 / root - 1 + 2 * np.exp(-tau) - coupling * np.exp(-root * tau)) < 1e-9


def test_a_crossing_where_two_frequencies_meet():
    # |P|² - |Q|² = (ω² - 1/2)² + 3/4 - g², and the double root at g² = 3/4 is made to cross.
    omega = 0.5**0.5
    value = (np.pi - np.arctan2(omega, 0.5)) / omega
    equations = {"x": "v", "v": "-v - x - sqrt(3/4)*exp((T - tau)/9)*x(t-tau)"}
    result = contin.critical_delays(at(equations, [0, 0], tau=0, T=value), "tau", up_to=5)
    assert (result[-1].value, result[-1].omega, result[-1].direction) == pytest.approx(
        (value, omega, -1), 1e-8
    )


def test_roots_on_the_axis_at_zero_delay():
    result = contin.critical_delays(linear([[0, 1], [0, 0]], [[0, 0], [-1, 0]]), "tau", up_to=7)
    assert_crossings(result, [(0, 1), (2 * np.pi, 1)])
    assert result.stable_intervals == []


def test_an_equilibrium_that_leaves_the_positive_orthant():
    equilibrium = at({"N": "p*exp(-m*tau)*N(t-tau)*exp(-N(t-tau)) - N"}, [4], p=60, m=0.2, tau=0)
    result = contin.critical_delays(equilibrium, "tau", up_to=22)

    def mismatch(tau):
        return tau - hayes(-1, 1 - np.log(60) + 0.2 * tau, 1e4)[0][0]

    values = [crossing.value for crossing in result if not crossing.negative]
    assert [values[0], values[-1]] == pytest.approx([brentq(mismatch, 0, 3), brentq(mismatch, 9, 10.45)])
    assert result.stable_intervals[-1][1] == pytest.approx(np.log(60) / 0.2, rel=1e-8)
    assert "negative state" in repr(result)


def test_an_equilibrium_that_ends_at_a_fold():
    equilibrium = at({"x": "4 - tau - x(t-tau)^2"}, [2], tau=0)
    result = contin.critical_delays(equilibrium, "tau", up_to=6)
    ends = [
        brentq(lambda tau: 2 * np.sqrt(4 - tau) * tau - np.pi / 2, *span, xtol=1e-14)
        for span in [(0, 2), (2, 4)]
    ]
    assert_crossings(result, [(end, np.pi / 2 / end) for end in ends])
    assert result.interval == pytest.approx((0, 4), abs=1e-8)
    assert "fold" in repr(result)


def test_an_equilibrium_that_is_lost_is_reported():
    with pytest.warns(ContinWarning, match="could not be followed"):
        result = contin.critical_delays(at({"x": "1/(2 - tau) - x - 0.1*x(t-tau)"}, [1], tau=0), "tau", 3)
    assert not result.complete and result.stable_for_every_delay is None


def test_a_conserved_total_changes_nothing():
    rates = {"b": 3e-9, "g": 0.1, "w": 0.2, "tau": 1.0}
    infected, recovered = "b*S*I - g*I", "g*I - w*R(t-tau)"
    closed = at({"S": "w*R(t-tau) - b*S*I", "I": infected, "R": recovered}, [3e7, 1e7, 6e7], **rates)
    reduced = at({"I": infected.replace("S", "(1e8 - I - R)"), "R": recovered}, [1e7, 6e7], **rates)
    full, small = (contin.critical_delays(equilibrium, "tau", up_to=400) for equilibrium in (closed, reduced))
    assert len(small) > 0
    assert_crossings(full, [(crossing.value, crossing.omega) for crossing in small])
    np.testing.assert_allclose(full.stable_intervals, small.stable_intervals)


def test_a_real_root_that_passes_through_a_structural_zero():
    equilibrium = at({"x": "a*(x - x(t-tau))"}, [1], a=0.5, tau=1)
    np.testing.assert_allclose(
        contin.critical_delays(equilibrium, "tau", 5).stable_intervals, [(0, 2)], rtol=1e-8
    )
    assert contin.critical_delays(equilibrium, "tau", up_to=1).stable_for_every_delay is False


@pytest.mark.parametrize("name", ["liu_xu case 5", "li_wang_chen d"])
@pytest.mark.parametrize(("time", "head"), [(1e-7, 1e8), (1e7, 1e-9)])
def test_any_units(name, time, head):
    case = CASES[name]

    def converted(state, text):
        text = re.sub(r"(?<!t-)(tau\d)", rf"(\1/{time})", text)
        text = re.sub(r"\bI\b(\(t-tau\d\))?", rf"(\g<0>/{head})", text)
        return f"{(head if state == 'I' else 1) / time}*({text})"

    parameters = {key: value * (time if "tau" in key else 1) for key, value in case["parameters"].items()}
    guess = [
        x * (head if state == "I" else 1)
        for state, x in zip(case["equations"], case["equilibrium"], strict=True)
    ]
    equilibrium = at(
        {state: converted(state, text) for state, text in case["equations"].items()}, guess, **parameters
    )
    result = contin.critical_delays(equilibrium, case["vary"], time * case["interval"][1])
    assert_crossings(result, [(hopf["value"] * time, hopf["omega"] / time) for hopf in case["hopf"]])


def test_twenty_mixed_states():
    generator = np.random.default_rng(3)
    a, b, mix = -generator.uniform(0.1, 2, 20), -generator.uniform(0, 2, 20), generator.normal(size=(20, 20))
    result = contin.critical_delays(
        linear(*(mix @ np.diag(d) @ np.linalg.inv(mix) for d in (a, b))), "tau", 10
    )
    assert_crossings(result, [pair for rates in zip(a, b, strict=True) for pair in hayes(*rates, 10)])


def test_a_delay_that_drops_out_at_the_equilibrium():
    result = contin.critical_delays(at({"x": "-x + x*x(t-tau)"}, [0], tau=1), "tau", up_to=5)
    assert (len(result), result.stable_for_every_delay, result.stable_intervals) == (0, True, [(0, 5)])


@pytest.mark.parametrize(
    ("name", "up_to", "message"),
    [
        ("tua1", 8, "Did you mean 'tau1'"),
        ("beta", 8, "not a delay"),
        ("tau1", 0, "positive"),
        ("tau1", np.inf, "finite"),
        ("tau1", 1e9, "Lower up_to"),
    ],
)
def test_bad_arguments(name, up_to, message):
    with pytest.raises(InputError, match=message):
        contin.critical_delays(equilibrium_of(CASES["liu_xu case 2"]), name, up_to)


def test_it_stays_light_and_independent():
    code = """
import sys, contin
model = contin.Model.from_equations({"x": "-exp(-tau/9)*x(t-tau) - x(t-2*c)"}, {"tau": 1, "c": 0})
for name in ("tau", "c"):
    contin.critical_delays(contin.find_equilibrium(model, [0]), name, 9).to_json()
heavy = {"sympy", "matplotlib", "scipy", "contin.spectrum", "contin.continuation"}
sys.exit(str(heavy & set(sys.modules)) if heavy & set(sys.modules) else 0)
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
