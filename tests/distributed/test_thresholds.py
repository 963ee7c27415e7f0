import math

import numpy as np
import pytest
from numpy.polynomial.legendre import leggauss

import contin
from contin import InputError
from contin.cli.analyze import analyze

M = contin.Model.from_equations
# Hopf points (value, omega, l1) from 30-digit Newton iteration on the characteristic determinant.
REFERENCE = [
    (
        ("3*x*(1 - x - integral(x(t - s), s, 0, p)) - x", 1, 1 / 3, (1, 12)),
        [(5.460816093027039, 0.7233881530519791, -8.641249534143727)],
    ),
    (
        ("x*(1 - integral(x(s), s, t - p - 2, t - p)/2)", 0, 1, (0, 9)),
        [
            (0.7916611813496173, 0.8767262153950625, -0.16513928899369723),
            (7.958305906748087, 0.8767262153950625, -0.06488449537886937),
        ],
    ),
    (
        ("x*(1 - memory(x, p, 2.5))", 0.5, 1, (0.5, 8)),
        [(3.0853677656013025, 0.5887001025498221, -0.0686990833214563)],
    ),
]


def with_gauss_rule(equations, integrand, low, high, parameters, nodes=12, **options):
    """The model with the integral for #, and with a sum of point delays. The variable is @."""
    width, terms = f"(({high}) - ({low}))", []
    for place, weight in np.transpose(leggauss(nodes)).tolist():
        terms.append(
            f"{weight / 2!r}*{width}*" + integrand.replace("@", f"({low} + {width}*{(1 + place) / 2!r})")
        )
    forms = f"integral({integrand.replace('@', 's')}, s, {low}, {high})", f"({' + '.join(terms)})"
    return [
        M({k: e.replace("#", form) for k, e in equations.items()}, parameters, **options) for form in forms
    ]


@pytest.mark.parametrize(("case", "expected"), REFERENCE)
def test_hopf_points_of_the_reference(case, expected):
    equation, value, state, interval = case
    branch = contin.continue_equilibrium(
        contin.find_equilibrium(M({"x": equation}, {"p": value}), [state]), "p", interval
    )
    found = [(point.value, point.omega, point.l1) for point in branch.hopf_points]
    assert np.array(found) == pytest.approx(np.array(expected), rel=1e-9)


def test_the_shape_as_a_parameter_on_a_chart_and_a_map():
    """λ + (1 + λT/k)^-k = 0 has imaginary roots at T = k·tan(φ)/cos(φ)^k, with φ = π/2k."""

    def threshold(k):
        return k * np.tan(np.pi / 2 / k) / np.cos(np.pi / 2 / k) ** k

    rest = contin.find_equilibrium(M({"N": "N*(1 - memory(N, T, k))"}, {"T": 1, "k": 2}), [1])
    (curve,) = contin.stability_chart(rest, {"T": (0.5, 6), "k": (1.2, 9)}).curves
    assert curve["T"] == pytest.approx(threshold(curve["k"]), rel=1e-8)
    means, shapes = np.linspace(0.5, 6, 12), np.linspace(1.2, 9, 11)
    grid = contin.stability_map(rest, {"T": means, "k": shapes})
    assert (grid.stable == (means[:, None] < threshold(shapes))).all()


def test_nonlinear_integrands_of_several_times_match_point_delays():
    integrand = "(1 + cos(c*@))*x(t - @)*y(t - @ - 0.3)/(1 + b*x + b*y(t - 1))"
    values, found = {"a": 9, "b": 0.2, "c": 0.5, "tau": 0.1}, []
    for model in with_gauss_rule({"x": "1 - x - a*#", "y": "x - y"}, integrand, "tau", "tau + 1", values):
        branch = contin.continue_equilibrium(contin.find_equilibrium(model, [0.3, 0.3]), "tau", (0.1, 0.3))
        (point,) = branch.hopf_points
        orbit = contin.continue_orbits(point, (0.135, 0.145))[-1]
        slopes = contin.sensitivity(point).derivatives.values()
        found.append([point.value, point.l1, *slopes, orbit.value, orbit.period, *abs(orbit.multipliers[:3])])
    # Both meshes err by a share of the unit circle, not of a multiplier as small as the third, 9e-4.
    assert found[0] == pytest.approx(found[1], rel=1e-7, abs=1e-8)


def test_an_infinite_integral_matches_its_chain_in_awkward_units():
    time, size = 1e-5, 1e9
    values, found = {"r": 1 / time, "T": time, "K": size}, []
    for term in ("memory((x/K)^2, T, 3)", "integral(27/2*s^2/T^3*exp(-3*s/T)*(x(t - s)/K)^2, s, 0, inf)"):
        rest = contin.find_equilibrium(M({"x": f"r*x*(1 - {term})"}, values), [size])
        (point,) = contin.continue_equilibrium(rest, "T", (0.2 * time, 4 * time)).hopf_points
        orbit = contin.continue_orbits(point, (time, 1.36 * time))[-1]
        found.append(
            [point.value / time, orbit.period / time, orbit.maximum["x"] / size, abs(orbit.multipliers[1])]
        )
    assert found[1] == pytest.approx(found[0], rel=1e-7)
    assert found[1][0] == pytest.approx(4 / 3, rel=1e-10)


def test_roots_are_listed_only_where_the_transform_converges():
    model = M({"x": "-10*x - a*memory(x, 5, 1.5)"}, {"a": 0.5})
    spectrum = contin.characteristic_roots(rest := contin.find_equilibrium(model, [0]), min_real=-20)
    assert spectrum.stable and not len(spectrum) and -0.3 < spectrum.min_real < -0.25
    assert "converges only for Re λ > -0.3" in str(spectrum)
    branch = contin.continue_equilibrium(rest, "a", (0.1, 5))
    assert branch.stable.all() and (branch.abscissa > -0.3).all() and (branch.abscissa < 0).all()
    lognormal = M({"x": "-x - integral(exp(-2*log(s)^2)/s*x(t - s), s, 0, inf)"})
    spectrum = contin.characteristic_roots(contin.find_equilibrium(lognormal, [0]))
    assert spectrum.stable and spectrum.min_real == 0 and "only for Re λ ≥ 0" in str(spectrum)


def test_the_characteristic_equation_is_a_formula():
    model = M(
        {"x": "-a*integral(x(t - s), s, tau, tau + w) - memory(x, T, 2.5)"},
        {"a": 2, "tau": 1, "w": 3, "T": 5},
    )
    equation = contin.characteristic_equation(contin.find_equilibrium(model, [0]))
    expected = 0.5 + 2 * (math.exp(-0.5) - math.exp(-2)) / 0.5 + 2**-2.5
    assert "integral" not in str(equation.expression)
    values = {
        symbol: {**model.parameters}.get(symbol.name, 0.5) for symbol in equation.expression.free_symbols
    }
    assert [float(equation.expression.subs(values)), equation(0.5)] == pytest.approx([expected] * 2)


def test_r0_holds_the_weight_of_the_kernel():
    force = "b*S*integral(exp(-m*s)*I(t - s)/(1 + I(t - s)), s, 0, h)"
    model = M({"S": f"1 - S - {force}", "I": f"{force} - g*I"}, {"b": 3, "m": 0.5, "h": 2, "g": 1.5})
    for given in (None, {"I": force}):
        found = contin.reproduction_number(model, ["I"], new_infections=given)
        assert found.value == pytest.approx(4 * (1 - math.exp(-1)))
    assert "integral" not in str(found.expression)
    assert contin.sensitivity(found).derivatives["h"] == pytest.approx(2 * math.exp(-1))


def test_a_total_counts_those_in_transit_through_a_kernel():
    equations, found = {"S": "# - b*S*I", "I": "b*S*I - I"}, []
    options = {"history": {"S": 0.5, "I": 0.1}}
    for model in with_gauss_rule(equations, "I(t - @)", "w", "w + 1", {"b": 3, "w": 3}, 8, **options):
        rest = contin.find_equilibrium(model)
        assert rest.state == pytest.approx([1 / 3, (0.95 - 1 / 3) / 4.5])
        (point,) = contin.continue_equilibrium(rest, "w", (3, 7)).hopf_points
        orbit = contin.continue_orbits(point, (3, point.value + 0.1))[-1]
        found.append([point.value, point.l1, orbit.period, orbit.maximum["I"], *abs(orbit.multipliers[:3])])
    assert found[0] == pytest.approx(found[1], rel=1e-6)


@pytest.mark.parametrize(
    ("returning", "history", "message"),
    [
        ("memory(I, 2, 1.5)^2", {"S": 1, "I": 1}, "Such totals are not supported"),
        ("memory(I^2, 2, 1.5)", {"S": 1, "I": "2 + sin(t)"}, "history must be constant"),
    ],
)
def test_totals_that_cannot_be_counted_are_refused(returning, history, message):
    with pytest.raises(InputError, match=message):
        contin.find_equilibrium(M({"S": f"{returning} - S*I", "I": "S*I - I^2"}, history=history))


def test_the_built_in_model_by_analysis_and_simulation():
    model = contin.load_model("sirs_waning")
    analysis = analyze(model, {"w": (0, 12)}, infected=["I"])
    (point,) = analysis.parts["branch"].hopf_points
    root, (_, infected), w = 1j * point.omega, point.equilibrium.state, point.value
    returning = (np.exp(-(root + 0.01) * w) - np.exp(-(root + 0.01) * (w + 1))) / (root + 0.01)
    assert root * (root + 0.01 + 3 * infected) == pytest.approx(3 * infected * (returning - 1.01))
    assert not analysis.failures and analysis.parts["reproduction_number"].value == pytest.approx(3 / 1.01)
    rest = contin.find_equilibrium(model.with_parameters(w=7))
    growth = contin.growth_rate(rest, tolerance=1e-4)
    assert complex(growth.rate, growth.omega) == pytest.approx(
        contin.characteristic_roots(rest).rightmost, rel=1e-4
    )
