"""One small result of every kind, made through the public interface alone.

Run as a script with a folder's name, it writes there whichever of them are missing, as compressed JSON and,
with --pickles, as pickles. Those that exist are never written again: they stand for files that users keep.
"""

import lzma
import pickle
import sys
import warnings
from functools import cache
from pathlib import Path

from spatial_models import brusselator, logistic, prey

import contin

STUDY = Path(__file__).with_name("saved") / "format-1" / "study.toml"
BOX = {"beta": (0.9, 1.1), "tau": (1, 4)}
FOLD_BOX = {"a": (0, 0.3), "tau": (0.5, 1.5)}
HISTORY = [0.3, 0.1]


@cache
def model():
    equations = {"S": "r*S*(1 - S) - beta*S*I(t - tau)", "I": "beta*S*I(t - tau) - mu*I"}
    return contin.Model.from_equations(equations, {"r": 0.1, "beta": 1, "mu": 0.2, "tau": 1})


@cache
def rich_model():
    """With memory, ties, a history, outputs, a guess, a switch and a float that needs all its digits."""
    return contin.Model.from_equations(
        {"x": "a - x - b*memory(x, T, 2) - c*max(x(t - lag), 1/3)*exp(-0.30000000000000004*tau)"},
        {"a": 2, "b": 0.5, "c": "b/4", "T": 1.5, "tau": 0.7, "lag": "2*tau"},
        name="remembering",
        description="For tests",
        guess=[1.2],
        history={"x": "1 + sin(t)/10"},
        outputs={"twice": "2*x"},
    )


@cache
def closed_population():
    equations = {"S": "g*I(t - tau) - beta*S*I", "I": "beta*S*I - g*I(t - tau)"}
    return contin.find_equilibrium(
        contin.Model.from_equations(equations, {"beta": 1, "g": 0.5, "tau": 0.2}), [0.5, 1.5]
    )


@cache
def equilibrium():
    return contin.find_equilibrium(model(), HISTORY)


@cache
def branch():
    return contin.continue_equilibrium(equilibrium(), "tau", (0, 4))


def hopf():
    return branch().hopf_points[0]


@cache
def quadratic():
    """It folds at a = 1/4, and its Hopf curve meets the fold at tau = 1."""
    model = contin.Model.from_equations({"x": "a + x^2 - x(t - tau)"}, {"a": 0.1, "tau": 0.7})
    return contin.find_equilibrium(model, [0.1])


@cache
def fold():
    return contin.continue_equilibrium(quadratic(), "a", (0, 0.3)).folds[0]


@cache
def fold_curve():
    return contin.continue_fold(fold(), FOLD_BOX)


@cache
def branch_point():
    free = contin.find_equilibrium(model(), [1, 0])
    return contin.continue_equilibrium(free, "beta", (0.1, 1)).branch_points[0]


@cache
def chart():
    return contin.stability_chart(equilibrium(), BOX)


@cache
def orbits():
    return contin.continue_orbits(hopf(), (2, 2.2))


@cache
def orbit_curve():
    """Folds of circles, from a generalized Hopf point to just past their cusp at b = -1/30."""
    growth = "(p + b*(x^2 + y^2) + (x^2 + y^2)^2 - 10*(x^2 + y^2)^3)"
    model = contin.Model.from_equations({"x": f"{growth}*x - y", "y": f"{growth}*y + x"}, {"p": 0, "b": 0.1})
    start = contin.continue_equilibrium(contin.find_equilibrium(model, [0, 0]), "p", (-0.1, 0.1))
    box = {"p": (-1e-4, 0.1), "b": (-1, 1)}
    (point,) = contin.continue_hopf(start.hopf_points[0], box).special_points
    return contin.continue_orbit_bifurcation(point, box, tolerance=1e-5)


@cache
def folding_orbits():
    """Circles of radius r, where p + r² = r⁴: they fold at p = -1/4."""
    growth = "(p + x^2 + y^2 - (x^2 + y^2)^2)"
    model = contin.Model.from_equations({"x": f"{growth}*x - y", "y": f"{growth}*y + x"}, {"p": -0.1})
    start = contin.continue_equilibrium(contin.find_equilibrium(model, [0, 0]), "p", (-0.1, 0.1))
    return contin.continue_orbits(start.hopf_points[0], (-0.3, 0.01), tolerance=1e-5)


@cache
def reproduction():
    return contin.reproduction_number(model(), infected=["I"])


def two_delays():
    model = contin.Model.from_equations({"x": "-x(t - a) - x(t - b)/2"}, {"a": 0.2, "b": 0.3})
    return contin.find_equilibrium(model, [0])


def rough_chart():
    """Stability is lost by a jump at a = 1, which no curve follows."""
    model = contin.Model.from_equations(
        {"x": "(2*heav(a - 1) - 1)*x - x(t - tau)/10"}, {"a": 0.5, "tau": 0.5}
    )
    with warnings.catch_warnings(action="ignore", category=contin.ContinWarning):
        return contin.stability_chart(contin.find_equilibrium(model, [0]), {"a": (0, 2.1), "tau": (0.1, 1)})


def survival():
    equations = {"N": "3*exp(-tau/5)*N(t - tau)*exp(-N(t - tau)) - N/10"}
    return contin.find_equilibrium(contin.Model.from_equations(equations, {"tau": 1}), [3])


def control():
    model = contin.Model.from_equations({"x": "u - x(t - 1)"}, {"u": 0})
    return contin.optimal_control(model, {"u": (-1, 1)}, "x^2 + u^2", [1], 2, tolerance=1e-4)


def scan(output=None):
    return contin.scan(model(), contin.R0(["I"]), {"beta": [0.5, 1, 2]}, workers=1, output=output)


def correlations():
    ranges = {"beta": (0.5, 1), "mu": (0.1, 0.3)}
    return contin.scan(model(), contin.R0(["I"]), ranges=ranges, samples=12, workers=1).prcc("R0")


@cache
def constant_state():
    return brusselator(L=3.7)


@cache
def profile():
    return contin.find_equilibrium(logistic("dirichlet"))


RESULTS = {
    "equilibrium": equilibrium,
    "rich-equilibrium": lambda: contin.find_equilibrium(rich_model()),
    "conserved-equilibrium": closed_population,
    "conserved-branch": lambda: contin.continue_equilibrium(closed_population(), "beta", (0.8, 1.2)),
    "equilibria": lambda: contin.find_equilibria(model()),
    "diagram": lambda: contin.bifurcation_diagram(model(), "beta", (0.1, 1), infected=["I"]),
    "reproduction": reproduction,
    "reproduction-grid": lambda: reproduction().over({"beta": [0.5, 1], "mu": [0.1, 0.2]}),
    "spectrum": lambda: contin.characteristic_roots(equilibrium()),
    "characteristic-equation": lambda: contin.characteristic_equation(equilibrium()),
    "routh-hurwitz": lambda: contin.characteristic_equation(equilibrium()).routh_hurwitz,
    "critical-delays": lambda: contin.critical_delays(equilibrium(), "tau", up_to=4),
    "no-critical-delay": lambda: contin.critical_delays(equilibrium(), "tau", up_to=1),
    "stability-switches": lambda: contin.critical_delays(survival(), "tau", up_to=12),
    "crossing": lambda: contin.critical_delays(equilibrium(), "tau", up_to=4)[0],
    "delay-cases": lambda: contin.delay_cases(two_delays(), "a", "b", 2),
    "branch": branch,
    "root-paths": lambda: branch().root_paths,
    "hopf-point": hopf,
    "fold-point": fold,
    "branch-point": branch_point,
    "proof": lambda: contin.prove(branch()),
    "conserved-proof": lambda: contin.prove(closed_population()),
    "no-proof": lambda: contin.prove(fold()),
    "homoclinic-curve": lambda: contin.continue_homoclinic(
        fold_curve().special_points[0], {"a": (0.24, 0.3), "tau": (0.5, 1.5)}, tolerance=1e-5
    ),
    "hassard": lambda: hopf().hassard(),
    "sensitivity": lambda: contin.sensitivity(hopf()),
    "hopf-curve": lambda: contin.continue_hopf(hopf(), BOX),
    "fold-curve": fold_curve,
    "branch-point-curve": lambda: contin.continue_branch_point(
        branch_point(), {"beta": (0.1, 1), "mu": (0.15, 0.3)}
    ),
    "codimension-two-point": lambda: fold_curve().special_points[0],
    "chart": chart,
    "folded-chart": lambda: contin.stability_chart(quadratic(), FOLD_BOX),
    "empty-chart": lambda: contin.stability_chart(equilibrium(), {**BOX, "tau": (0, 1)}),
    "rough-chart": rough_chart,
    "region": lambda: chart().regions[0],
    "map": lambda: contin.stability_map(quadratic(), {"a": [0.1, 0.3], "tau": [0.5, 1, 2]}),
    "orbits": orbits,
    "pulsed-orbit": lambda: contin.find_orbit(contin.load_model("sir_pulses"), tolerance=1e-5),
    "periodic-reproduction": lambda: contin.reproduction_number(contin.load_model("sir_pulses"), "I"),
    "folding-orbits": folding_orbits,
    "orbit": lambda: orbits().at(2.15)[0],
    "orbit-point": lambda: folding_orbits().special_points[0],
    "orbit-end": lambda: orbits().ends[1],
    "orbit-curve": orbit_curve,
    "orbit-chart": lambda: contin.stability_chart(
        contin.find_equilibrium(orbit_curve().model, [0, 0]),
        {"p": (-0.03, 0.001), "b": (0.2, 0.21)},
        orbits=True,
    ),
    "coexistence": lambda: RESULTS["orbit-chart"]().coexistence[0],
    "orbit-curve-point": lambda: orbit_curve().special_points[0],
    "run": lambda: contin.simulate(model(), HISTORY, 10, rtol=1e-6),
    "rich-run": lambda: contin.simulate(rich_model(), None, 2, rtol=1e-6),
    "growth": lambda: contin.growth_rate(equilibrium()),
    "attractor": lambda: contin.settle(model(), HISTORY),
    "long-run": lambda: contin.long_run(model(), runs=2),
    "orbit-diagram": lambda: contin.orbit_diagram(model(), "tau", [1, 3], history=HISTORY),
    "lyapunov": lambda: contin.lyapunov_exponents(model(), HISTORY),
    "control": control,
    "scan": scan,
    "correlations": correlations,
    "formula": lambda: contin.check_formula(equilibrium(), "S", "mu/beta", samples=2),
    "study": lambda: contin.run_study(STUDY),
    "modal-spectrum": lambda: contin.characteristic_roots(constant_state()),
    "modal-map": lambda: contin.stability_map(constant_state(), {"b": [2, 3], "d": [1, 2]}),
    "modal-chart": lambda: contin.stability_chart(constant_state(), {"b": (2, 3.2), "d": (0.9, 1.1)}),
    "modal-equation": lambda: contin.characteristic_equation(constant_state(), mode=1),
    "modal-delays": lambda: contin.critical_delays(prey(), "tau", 2.5),
    "turing-branch": lambda: contin.continue_equilibrium(constant_state(), "b", (2, 3.2)),
    "profile-spectrum": lambda: contin.characteristic_roots(profile()),
    "profile-branch": lambda: contin.continue_equilibrium(profile(), "tau", (3, 3.3)),
    "spatial-run": lambda: contin.simulate(logistic(), [0.9], 1, rtol=1e-5),
}


RESULTS = {name: cache(make) for name, make in RESULTS.items()}


def write_missing(folder, with_pickles):
    folder.mkdir(parents=True, exist_ok=True)
    for name, make in RESULTS.items():
        if not (folder / f"{name}.json.xz").exists():
            result = make()
            (folder / f"{name}.json.xz").write_bytes(lzma.compress(result.to_json().encode()))
            if with_pickles:
                (folder / f"{name}.pickle.xz").write_bytes(lzma.compress(pickle.dumps(result)))


if __name__ == "__main__":
    write_missing(Path(sys.argv[1]), "--pickles" in sys.argv)
