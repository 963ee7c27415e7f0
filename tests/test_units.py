"""No answer depends on the units of a state, a parameter or time, nor on a fast variable.

Each analysis runs on a model as written, and again in other units; its answers are converted back.
"""

import re
from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest

import contin
from contin.stability.choice import is_positive


@dataclass(frozen=True, eq=False)
class Case:
    """Its delay is tau. `box` has the ranges of tau and of one other parameter."""

    equations: dict
    parameters: dict
    guess: tuple
    box: dict
    infected: tuple = ()


CASES = {
    "epidemic": Case(
        {
            "S": "r*S*(1 - S) - b*S*I/(1 + a*I)",
            "I": "exp(-m*tau)*b*S(t-tau)*I(t-tau)/(1 + a*I(t-tau)) - g*I",
        },
        {"r": 1, "b": 3, "a": 0.5, "m": 0.05, "g": 0.6, "tau": 0.3},
        (0.23, 0.3),
        {"tau": (0.05, 3), "b": (2, 4)},
        ("I",),
    ),
    "gene": Case(
        {"x": "b*K^n/(K^n + y(t-tau)^n) - x", "y": "x - 0.7*y"},
        {"b": 2, "K": 1, "n": 6, "tau": 0.3},
        (0.76, 1.08),
        {"tau": (0.1, 2), "b": (1.5, 3)},
    ),
    "switch": Case(
        {"x": "0.05 + b*x^2/(1 + x^2) - x - 0.8*x*y(t-tau)", "y": "x - y"},
        {"b": 3.3, "tau": 0.3},
        (0.9, 0.9),
        {"tau": (0.1, 5), "b": (2.2, 3.6)},
    ),
}
ANSWERS = {}


@dataclass(frozen=True, eq=False)
class Units:
    """A number in these units is the case's own times its factor. A state that relaxes at the rate `fast`
    stands in for the last state in the first equation, which changes the answers by about 1/fast."""

    case: Case
    factors: dict
    fast: float = 0.0

    @property
    def time(self):
        return self.factors["tau"]

    @property
    def states(self):
        return [*self.case.equations]

    @property
    def sizes(self):
        return np.array([self.factors[name] for name in self.states])

    @property
    def box(self):
        return {name: tuple(self.factors[name] * np.array(ends)) for name, ends in self.case.box.items()}

    @property
    def other(self):
        return [*self.case.box][1]

    def model(self):
        equations, (first, *_, last) = dict(self.case.equations), self.states
        if self.fast:
            equations[first] = re.sub(rf"\b{last}\b", "w", equations[first])
            equations["w"] = f"{self.fast}*({last} - w)"

        def converted(found):
            return f"({found[0]}/{self.factors[found[1]]!r})"

        names = rf"\b({'|'.join(self.factors)})\b(\(t-tau\))?"
        equations = {
            name: f"{self.factors[name] / self.time!r}*({re.sub(names, converted, text)})"
            for name, text in equations.items()
        }
        values = {name: value * self.factors[name] for name, value in self.case.parameters.items()}
        return contin.Model.from_equations(equations, values)

    def vector(self, state):
        return [*state * self.sizes, *[state[-1] * self.factors["w"]] * bool(self.fast)]

    def own(self, state):
        return state[..., : len(self.states)] / self.sizes

    def start(self):
        return contin.find_equilibrium(self.model(), self.vector(np.array(self.case.guess)))

    def hopf(self):
        return contin.continue_equilibrium(self.start(), "tau", self.box["tau"]).hopf_points[0]


def drawn(case, seed):
    """Seed 0 keeps the units, and odd seeds add the fast state."""
    random, names = np.random.default_rng(seed), [*case.equations, "w", *case.parameters]
    factors = {name: float(10 ** random.choice([-12, -5.5, 7.3, 20])) if seed else 1.0 for name in names}
    factors["tau"] = float(10 ** random.choice([-9, -5.6, 4.9, 10.5])) if seed else 1.0
    return Units(case, factors, seed % 2 * float(10.0 ** random.choice([9, 12])))


def analysis(function):
    ANSWERS[function.__name__] = function
    return function


@analysis
def equilibria(units):
    listed = [units.own(each.state) for each in contin.find_equilibria(units.model())]
    return [units.own(units.start().state), *listed]


@analysis
def roots(units):
    spectrum = contin.characteristic_roots(units.start())
    return spectrum.rightmost * units.time, spectrum.stable


@analysis
def closed_forms(units):
    found = contin.critical_delays(units.start(), "tau", units.box["tau"][1])
    crossings = [(each.value / units.time, each.omega * units.time, each.direction) for each in found]
    return *crossings, found.complete, np.divide(found.stable_intervals, units.time)


@analysis
def branches(units):
    answers = []
    for name, interval in units.box.items():
        branch, factor = contin.continue_equilibrium(units.start(), name, interval), units.factors[name]
        answers += [branch.complete, np.divide(branch.stable_intervals, factor)]
        answers += [fold.value / factor for fold in branch.folds]
        for hopf in branch.hopf_points:
            swing = hopf.amplitude(hopf.value * (1 + 0.01 * hopf.side))
            answers += [hopf.value / factor, hopf.omega * units.time, hopf.side]
            answers += [swing[state] / units.factors[state] for state in units.states]
    return answers


@analysis
def diagram(units):
    found = contin.bifurcation_diagram(units.model(), units.other, units.box[units.other])
    return len(found.branches), sorted(fold.value / units.factors[units.other] for fold in found.folds)


@analysis
def sensitivities(units):
    found = contin.sensitivity(units.hopf()).elasticities
    return [found[name] for name in units.case.parameters if name != "tau"]


@analysis
def curves(units):
    curve = contin.continue_hopf(units.hopf(), units.box)
    points = curve.at(**{units.other: 0.97 * units.box[units.other][1]})
    kinds = sorted(point.kind for point in curve.special_points)
    return [point.values["tau"] / units.time for point in points], len(kinds), curve.complete


def grid(units):
    return {name: np.linspace(*ends, 6)[1:-1] for name, ends in units.box.items()}


@analysis
def chart(units):
    found, (delays, others) = contin.stability_chart(units.start(), units.box), grid(units).values()
    places = [{"tau": tau, units.other: value} for tau in delays for value in others]
    counts = [-1 if found.status(**place) == "absent" else found.unstable_count(**place) for place in places]
    return found.verified, len(found.curves), counts


@analysis
def stability_map(units):
    found = contin.stability_map(units.start(), grid(units))
    return found.abscissa * units.time, found.stable


@analysis
def orbits(units):
    hopf = units.hopf()
    found = contin.continue_orbits(hopf, (0.96 * hopf.value, 1.04 * hopf.value))
    last, name = found[-1], units.states[0]
    return found.complete, last.period / units.time, last.maximum[name] / units.factors[name], last.stable


@analysis
def reproduction(units):
    return [contin.reproduction_number(units.model(), units.case.infected).value]


@analysis
def simulation(units):
    run = contin.simulate(units.model(), units.vector(1.2 * np.array(units.case.guess)), 5 * units.time)
    return [units.own(run(np.array([2.0, 5.0]) * units.time))]


def answers(name, units):
    return np.concatenate([np.ravel(part) for part in ANSWERS[name](units)]) + 0.0


@cache
def as_written(name, case):
    return answers(name, drawn(CASES[case], 0))


def applies(name, case, seed):
    if name == "simulation":  # an explicit method, which refuses so stiff a model
        return case == "gene" and seed % 2 == 0
    return name != "reproduction" or CASES[case].infected


@pytest.mark.parametrize(
    ("name", "case", "seed"),
    [
        (name, case, seed)
        for number, case in enumerate(CASES)
        for seed in (2 * number + 1, 2 * number + 2)
        for name in ANSWERS
        if applies(name, case, seed)
    ],
)
def test_answers_do_not_depend_on_units_or_a_fast_variable(name, case, seed):
    found = answers(name, drawn(CASES[case], seed))
    np.testing.assert_allclose(found, as_written(name, case), rtol=1e-5)


@pytest.mark.parametrize("fast", [1e9, 1e12])
@pytest.mark.parametrize("seen", ["x", "w"])
def test_a_fast_variable_does_not_move_a_hopf_point(fast, seen):
    """The roots cross at p + q = 0, or within 1/fast of it if z sees x through w."""
    equations = {"x": "p*x - z - x^3", "z": f"{seen} + q*z", "w": "f*(x - w)"}
    model = contin.Model.from_equations(equations, {"p": -5e-4, "q": 0, "f": fast})
    start, box = contin.find_equilibrium(model, [0, 0, 0]), {"p": (-2e-3, 1e-3), "q": (-4e-4, 4e-4)}
    branch, lag = contin.continue_equilibrium(start, "p", box["p"]), (seen == "w") / fast
    (hopf,) = branch.hopf_points
    assert hopf.value == pytest.approx(-lag, abs=1e-14)
    assert hopf.criticality == "supercritical" and branch.complete
    assert contin.characteristic_roots(start).rightmost.real == pytest.approx((lag - 5e-4) / 2, abs=1e-14)
    (curve,) = contin.stability_chart(start, box).curves
    assert curve["p"] + curve["q"] == pytest.approx(-lag, abs=1e-11)


@pytest.mark.parametrize("seed", [31, 33])
def test_the_sensitivity_of_a_branch_point(seed):
    """It lies at b = (0.3 + tau)/10."""
    equations = {"S": "1 - 0.1*S - b*S*I", "I": "b*S*I - 0.3*I - tau*I/(1 + 2*I)"}
    units = drawn(Case(equations, {"b": 0.1, "tau": 0.5}, (3.9, 1.5), {"b": (0.05, 0.15)}), seed)
    (point,) = contin.continue_equilibrium(units.start(), "b", units.box["b"]).branch_points
    assert contin.sensitivity(point).elasticities["tau"] == pytest.approx(0.5 / 0.8, rel=1e-5)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e12])
def test_a_class_that_is_empty_only_without_delay_counts_as_positive(unit):
    equations = {
        "S": "u*(1 - S - 3*S*I)",
        "E": "3*u*(S*I - exp(-u*tau)*S(t-tau)*I(t-tau)) - u*E",
        "I": "3*u*exp(-u*tau)*S(t-tau)*I(t-tau) - 2*u*I",
    }
    model = contin.Model.from_equations(equations, {"u": unit, "tau": 0})
    assert is_positive(contin.find_equilibrium(model, [2 / 3, 0, 1 / 6]))
    assert not is_positive(contin.find_equilibrium(model, [1, 0, 0]))


def test_a_laser_in_si_units_with_its_phase_guessed_as_zero():
    gain, clear, photon, carrier, pump, feedback = 8.4e-13, 1.4e24, 1.927e-12, 2.04e-9, 1.098e33, 6e9
    model = contin.Model.from_equations(
        {
            "E": "(G*(N - N0) - 1/tp)*E/2 + k*E(t-tau)*cos(phi - phi(t-tau))",
            "phi": "-k*E(t-tau)/E*sin(phi - phi(t-tau))",
            "N": "J - N/ts - G*(N - N0)*E^2",
        },
        {"G": gain, "N0": clear, "tp": photon, "ts": carrier, "J": pump, "k": feedback, "tau": 1.5e-9},
    )
    loss = 1 / photon - 2 * feedback
    carriers = clear + loss / gain
    found = contin.find_equilibrium(model, [1.3e10, 0, 2e24])
    assert [found["E"], found["N"]] == pytest.approx([((pump - carriers / carrier) / loss) ** 0.5, carriers])


def exchanging(rate):
    """As the rate grows, 2x' = -2x(t - τ) - x/2, with its Hopf point at arccos(-1/4)/√(15/16)."""
    equations = {"x": "-a*x(t - tau)*(1 + x) + k*(y - x)", "y": "k*(x - y) - y/2"}
    model = contin.Model.from_equations(equations, {"a": 2, "k": rate, "tau": 1})
    return contin.find_equilibrium(model, [0, 0]), np.arccos(-1 / 4) / np.sqrt(15 / 16)


def test_a_fast_exchange_leaves_a_hopf_point_six_digits_or_a_doubt():
    equilibrium, exact = exchanging(1e9)
    branch = contin.continue_equilibrium(equilibrium, "tau", (0, 5))
    assert [point.value for point in branch.hopf_points] == pytest.approx([exact], rel=1e-6)
    assert branch.complete
    with pytest.warns(contin.ContinWarning, match="make their sum a state"):
        assert not contin.continue_equilibrium(exchanging(1e11)[0], "tau", (0, 5)).complete


def test_a_chart_within_the_rounding_of_its_roots_is_not_verified():
    equilibrium, exact = exchanging(1e9)
    with pytest.warns(contin.ContinWarning, match="Rounding blurs the roots"):
        chart = contin.stability_chart(
            equilibrium, {"tau": (exact - 2e-3, exact + 2e-3), "a": (1.998, 2.002)}
        )
    assert not chart.verified
