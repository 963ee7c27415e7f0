import pickle

import numpy as np
import pytest
import sympy
from reference import CASES, model_of

import contin
from contin.errors import ContinWarning, InputError


def build(equations, **parameters):
    return contin.Model.from_equations(equations, parameters)


SEIR = build(
    {"S": "L - mu*S - b*S*I", "E": "b*S*I - (mu+k)*E", "I": "k*E - (mu+g)*I", "R": "g*I - mu*R"},
    L=2e6, mu=0.02, b=1e-9, k=0.3, g=0.1,
)  # fmt: skip
CLOSED = {"S": "-b*S*I + w*R", "I": "b*S*I - g*I", "R": "g*I - w*R"}

# name: (model, infected, R0 derived by hand)
MODELS = {
    "liu_xu": (model_of(CASES["liu_xu case 5"]), "I", "beta*A*b/(d*(b*(d+v) + c))"),
    "yan_jia": (model_of(CASES["yan_jia example 2"]), "I", "1/(mu1 + gamma + epsilon + b/omega)"),
    "liu_wang": (model_of(CASES["liu_wang delta 0.1"]), "I", "1/((mu1 + delta)*(1 + alpha1))"),
    "li_wang_chen": (
        model_of(CASES["li_wang_chen c, tau1"]), "I", "beta*mu*exp(-d2*tau2)/(d1*(d3 + d + gamma + c/b))",
    ),
    "zhu": (model_of(CASES["zhu example 1"]), "I", "beta1*k/(mu + epsilon + beta2)"),
    "seir in head counts": (SEIR, "E I", "b*L*k/(mu*(mu+k)*(mu+g))"),
    "logistic in head counts": (
        build({"S": "r*S*(1-S/K) - b*S*I", "I": "b*S*I - g*I"}, r=1e-3, K=3e10, b=1e-9, g=2), "I", "b*K/g",
    ),
    "allee effect": (
        build({"S": "S*(S/a-1)*(1-S/K) - b*S*I", "I": "b*S*I - g*I"}, a=20, K=300, b=0.1, g=2), "I", "b*K/g",
    ),
    "ricker births": (
        build({"S": "p*S(t-T)*exp(-a*S(t-T) - m*T) - d*S - b*S*I", "I": "b*S*I - g*I"},
              p=8, a=0.01, m=0.1, T=2, d=0.5, b=0.1, g=2),
        "I", "b*log(p*exp(-m*T)/d)/(a*g)",
    ),
    "closed, with N": (
        build({"S": "-b*S*I/N", "I": "b*S*I/N - g*I", "R": "g*I"}, b=0.3, g=0.1, N=1e6), "I", "b/g",
    ),
    "standard incidence": (
        build({"S": "w*R - b*S*I/(S+I+R)", "I": "b*S*I/(S+I+R) - g*I", "R": "g*I - w*R"}, b=3, g=1, w=0.1),
        "I", "b/g",
    ),
    "sis without S": (build({"I": "b*I*(N-I) - g*I"}, b=0.01, N=500, g=2), "I", "b*N/g"),
    "ross-macdonald": (
        build({"x": "a*m*y*(1-x) - r*x", "y": "c*exp(-mu*T)*x(t-T)*(1-y(t-T)) - mu*y"},
              a=0.2, m=5, r=0.05, c=0.1, mu=0.12, T=10),
        "x y", "sqrt(a*m*c*exp(-mu*T)/(r*mu))",
    ),
    "vector-host": (
        build({"Sh": "A - a*Sh*Iv/(Sh+Ih) - d*Sh + g*Ih", "Ih": "a*Sh*Iv/(Sh+Ih) - (d+g)*Ih",
               "Sv": "B - c*Sv*Ih/(Sh+Ih) - m*Sv", "Ev": "c*Sv*Ih/(Sh+Ih) - (m+k)*Ev", "Iv": "k*Ev - m*Iv"},
              A=10, a=0.3, d=1e-4, g=0.1, B=5e4, c=0.2, m=0.1, k=0.2),
        "Ih Ev Iv", "sqrt(a*k*c*B*d/(m**2*(m+k)*A*(d+g)))",
    ),
    "stages and relapse": (
        build({"S": "L - d*S - S*(b*I + c*J)", "I": "S*(b*I + c*J) - (d+k)*I + r*J", "J": "k*I - (d+r+g)*J"},
              L=1, d=0.1, b=0.2, c=0.05, k=0.5, r=0.3, g=0.2),
        "I J", "L/d*(b*(d+r+g) + c*k)/((d+k)*(d+r+g) - k*r)",
    ),
    "leaky vaccine": (
        build({"S": "L - (d+v)*S + w*V - b*S*I/(S+V+I)", "V": "v*S - (d+w)*V - s*b*V*I/(S+V+I)",
               "I": "b*(S + s*V)*I/(S+V+I) - (d+g)*I"}, L=100, d=0.02, v=0.3, w=0.1, b=2, s=0.2, g=0.5),
        "I", "b*(d + w + s*v)/((d+w+v)*(d+g))",
    ),
    "infectious while latent": (
        build({"S": "L - d*S - S*(b*I + c*E)",
               "E": "S*(b*I + c*E) - exp(-d*T)*S(t-T)*(b*I(t-T) + c*E(t-T)) - d*E",
               "I": "exp(-d*T)*S(t-T)*(b*I(t-T) + c*E(t-T)) - (d+g)*I"}, L=1, d=0.1, b=0.2, c=0.05, T=3, g=1),
        "E I", "L/d*(c*(1 - exp(-d*T))/d + b*exp(-d*T)/(d+g))",
    ),
    "quarantine for a fixed time": (
        build({"S": "L - d*S - b*S*J", "I": "b*S*J - (d+k)*I", "J": "k*exp(-d*T)*I(t-T) - g*J"},
              L=1, d=0.1, b=0.2, k=0.4, T=3, g=1),
        "I J", "b*L*k*exp(-d*T)/(d*(d+k)*g)",
    ),
    "virus with absorption and immunity": (
        build({"x": "L - d*x - b*x*v", "y": "b*x*v - a*y - p*y*z", "v": "k*y - u*v - b*x*v",
               "z": "c*y*z - h*z"},
              L=10, d=0.01, b=2e-4, a=0.5, p=1, k=50, u=3, c=0.1, h=0.2),
        "y v", "b*L/d*k/(a*(u + b*L/d))",
    ),
    "multiplied out": (
        build({"x": "a*y - a*x*y - r*x", "y": "c*x - c*x*y/N - m*y"}, a=1, r=0.1, c=0.2, m=0.3, N=5),
        "x y", "sqrt(a*c/(r*m))",
    ),
    "with a predator": (
        build({"S": "r*S*(1 - (S+I)/K) - b*S*I - a*S*P", "I": "b*S*I - c*I*P - d*I",
               "P": "(a*S + c*I - m)*P"}, r=1, K=10, b=0.5, a=0.2, c=0.1, d=0.1, m=0.6),
        "I", "b*m/a/(d + c*r/a*(1 - m/(a*K)))",
    ),
    "latent with no deaths": (
        build({"S": "-b*S*I/N", "E": "b*(S*I - S(t-T)*I(t-T))/N", "I": "b*S(t-T)*I(t-T)/N - g*I"},
              b=0.5, g=0.1, N=100, T=3),
        "E I", "b/g",
    ),
    "two strains": (
        build({"S": "1 - S - S*(b*I + c*J)", "I": "b*S*I - g*I", "J": "c*S*J - h*J"}, b=2, c=3, g=1, h=2),
        "I J", "Max(b/g, c/h)",
    ),
    "two groups": (
        build({"x": "(1-x)*(a*x + b*y) - x", "y": "(1-y)*(c*x + d*y) - y"}, a=1, b=2, c=0.5, d=0.7),
        "x y", "(a + d + sqrt((a-d)**2 + 4*b*c))/2",
    ),
    "memory": (
        build({"S": "1 - d*S - b*S*memory(I, T, 2)", "I": "b*S*memory(I, T, 2) - g*I"}, d=0.2, b=1, T=3, g=2),
        "I", "b/(d*g)",
    ),
}  # fmt: skip
every_model = pytest.mark.parametrize(("model", "infected", "formula"), MODELS.values(), ids=list(MODELS))


def by_hand(model, formula):
    return sympy.sympify(formula, locals={name: sympy.Symbol(name) for name in model.parameters})


@every_model
def test_value_formula_and_derivatives(model, infected, formula):
    result, expected = contin.reproduction_number(model, infected.split()), by_hand(model, formula)
    values = {sympy.Symbol(name): value for name, value in model.parameters.items()}
    assert result.value == pytest.approx(float(expected.subs(values)), rel=1e-11)
    generator = np.random.default_rng(1)
    other = {symbol: value * generator.uniform(0.8, 1.2) for symbol, value in values.items()}
    assert float(result.expression.subs(other)) == pytest.approx(float(expected.subs(other)), rel=1e-11)
    for name, elasticity in result.elasticities.items():
        slope = float(expected.diff(sympy.Symbol(name)).subs(values))
        assert elasticity == pytest.approx(slope * model.parameters[name] / result.value, abs=1e-9)


@pytest.mark.parametrize("paper", list(MODELS)[:5])
def test_the_papers_formulas_come_out_symbolically(paper):
    model, infected, formula = MODELS[paper]
    assert (
        sympy.simplify(contin.reproduction_number(model, infected).expression - by_hand(model, formula)) == 0
    )


def test_the_split_is_shown_and_can_be_overridden():
    result = contin.reproduction_number(SEIR, ["E", "I"])
    assert sorted(result.new_infections["E"].split("*")) == ["I", "S", "b"]
    assert result.new_infections["I"] == "0"
    np.testing.assert_allclose(result.V, [[0.32, 0], [-0.3, 0.12]])
    other = contin.reproduction_number(SEIR, ["E", "I"], new_infections={"E": "b*S*I", "I": "k*E"})
    assert other.value == pytest.approx(result.value**0.5)


@every_model
def test_the_split_shown_is_accepted_back(model, infected, formula):
    result = contin.reproduction_number(model, infected.split())
    again = contin.reproduction_number(model, result.infected, new_infections=result.new_infections)
    assert again.value == pytest.approx(result.value)


def test_a_conserved_total():
    model = build(CLOSED, b=0.002, g=0.5, w=0.1)
    with pytest.warns(ContinWarning, match="size of the population"):
        assert contin.reproduction_number(model, "I").value == pytest.approx(0.004)
    assert contin.reproduction_number(model, "I", disease_free={"S": 1000}).value == pytest.approx(4)
    endemic = contin.find_equilibrium(model, [250, 125, 625])
    assert contin.reproduction_number(endemic, "I").value == pytest.approx(4)
    sized = contin.reproduction_number(
        build(CLOSED, b=0.002, g=0.5, w=0.1, M=500), "I", disease_free={"S": "M"}
    )
    assert sized.expression == sympy.sympify("b*M/g")
    assert sized.elasticities["M"] == pytest.approx(1)


def test_curves_and_surfaces_carry_the_equilibrium():
    result = contin.reproduction_number(MODELS["zhu"][0], "I")
    capacities, rates = np.geomspace(1e-3, 1e6, 7), np.linspace(0, 2, 5)
    grid = result.over({"k": capacities, "beta1": rates})
    np.testing.assert_allclose(grid.values, np.outer(capacities, rates) / 1.2, rtol=1e-10)
    assert np.isnan(result.along("k", [-1.0, 2.0])).tolist() == [True, False]
    with pytest.warns(ContinWarning, match="not defined at 1 of 2"):
        result.over({"k": [-1.0, 2.0]})


def groups(count):
    contacts = np.random.default_rng(0).uniform(0.1, 1, (count, count)).round(3)
    forces = [" + ".join(f"{c}*x{j}" for j, c in enumerate(row)) for row in contacts]
    return build(
        {f"x{i}": f"(1-x{i})*b*({force}) - g*x{i}" for i, force in enumerate(forces)}, b=1, g=2
    ), contacts


@pytest.mark.parametrize("count", [4, 25])
def test_without_a_formula_it_gives_the_number_and_says_so(count):
    model, contacts = groups(count)
    result = contin.reproduction_number(model, model.states)
    assert result.value == pytest.approx(np.abs(np.linalg.eigvals(contacts)).max() / 2)
    assert result.expression is None
    assert "number only" in repr(result)


def test_an_equilibrium_with_no_closed_form_is_named():
    result = contin.reproduction_number(build({"S": "exp(-S) - S - b*S*I", "I": "b*S*I - I"}, b=2), "I")
    assert result.value == pytest.approx(2 * float(sympy.LambertW(1)))
    assert result.expression == sympy.sympify("b*S_0")
    assert "S_0 = 0.567143" in repr(result)


def test_a_power_of_the_infected():
    model = build({"S": "1 - S - b*S*I^n", "I": "b*S*I^n - g*I - min(k*I, 3)"}, b=5, g=1, n=1, k=0.2)
    assert contin.reproduction_number(model, "I").expression == sympy.sympify("b/(g + k)")
    assert contin.reproduction_number(model.with_parameters(n=2), "I").value == 0


@pytest.mark.parametrize(
    ("infected", "exact"),
    [
        ({"I": "b*(S*I - S(t-T)*I(t-T))/N"}, "b*T"),
        ({"I": "b*(S*I - k*S(t-a)*I(t-a) - (1-k)*S(t-T)*I(t-T))/N"}, "b*(k*a + (1-k)*T)"),
        ({"E": "b*S*I/N - k*E", "I": "k*E - k*E(t-T)"}, "b*T"),
        (
            {
                "S": "-b*S*(I+E)/N",
                "E": "b*(S*(I+E) - S(t-a)*(I(t-a)+E(t-a)))/N",
                "I": "b*S(t-a)*(I(t-a)+E(t-a))/N - k*I",
            },
            "b*a + b/k",
        ),
    ],
)
def test_a_fixed_stay_counts_for_its_whole_length(infected, exact):
    values = {"b": 0.5, "N": 100, "T": 3, "a": 2, "k": 0.3}
    result = contin.reproduction_number(
        build({"S": "-b*S*I/N", **infected}, **values), sorted({*infected} - {"S"})
    )
    formula = sympy.sympify(exact)
    assert sympy.simplify(result.expression - formula) == 0
    assert result.value == pytest.approx(float(formula.subs(values)), rel=1e-12)
    assert result.derivatives["T"] == pytest.approx(float(formula.diff("T").subs(values)))


def test_infected_who_never_leave_are_refused():
    with pytest.raises(InputError, match="a way out"):
        contin.reproduction_number(build({"S": "-b*S*I/N", "I": "b*S*I/N"}, b=0.5, N=100), "I")


def test_susceptible_classes_share_one_population():
    equations = {"S": "-b*S*I/N - f*S + w*V", "V": "f*S - s*b*V*I/N - w*V", "I": "b*(S + s*V)*I/N - g*I"}
    model = build(equations, N=1e6, b=0.5, f=0.01, w=0.003, s=0.2, g=0.1)
    assert contin.reproduction_number(model, "I").value == pytest.approx(5 * 0.005 / 0.013)


def test_a_count_of_cases_puts_nobody_among_the_recovered():
    equations = {"S": "-b*S*I/(S+E+I+R)", "E": "b*S*I/(S+E+I+R) - k*E", "I": "k*E - (g+d)*I", "R": "g*I"}
    model = build(equations | {"C": "k*E"}, b=0.6, k=0.2, g=0.14, d=0.01)
    assert contin.reproduction_number(model, ["E", "I"]).value == pytest.approx(4)


def test_a_doubtful_split_is_reported():
    with pytest.warns(ContinWarning, match="doubtful"):
        result = contin.reproduction_number(SEIR, ["E", "I"], new_infections={"E": "b*S*I", "I": "-k*E"})
    assert result.doubts


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"infected": ["E", "J"]}, "Unknown state 'J'"),
        ({"infected": []}, "List each"),
        ({"infected": 3}, "Unknown state"),
        ({"infected": ["S"]}, "grows even when"),
        ({"infected": ["I"]}, "fed by E"),
        ({"infected": ["E", "I"], "new_infections": {"S": "L"}}, "not among the infected"),
        ({"infected": ["E", "I"], "new_infections": {"E": "b*S*I(t-1)"}}, "own equations"),
        ({"infected": ["E", "I"], "disease_free": {"I": 1}}, "must be 0"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        contin.reproduction_number(SEIR, **arguments)


def test_it_prints_and_pickles():
    result = contin.reproduction_number(MODELS["zhu"][0], "I")
    assert result.latex() == r"\mathcal{R}_0 = \frac{\beta_{1} k}{\beta_{2} + \epsilon + \mu} \approx 5.25"
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()
