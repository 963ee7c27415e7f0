"""Files of every released format still open whole. A new format adds a folder under saved/."""

import json
import lzma
import math
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import samples

import contin
from contin import plot

SAVED = Path(__file__).with_name("saved")
FIRST = SAVED / "format-1"
KEPT = [*sorted(FIRST.glob("results/*.pickle.xz")), *sorted(SAVED.glob("format-[2-9]/results/*.json.xz"))]
WORDING = {"format_version", "contin_version", "title", "notes", "stored", "checksum"}


def kept_dict(file):
    return json.loads(lzma.decompress(file.with_name(f"{file.name.split('.')[0]}.json.xz").read_bytes()))


def differences(old, new, where=""):
    """What `new` has lost or changed. Some numbers are worked out from others, so rounding may differ."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old.keys() - WORDING:
            yield from differences(old[key], new.get(key, "lost"), f"{where}/{key}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, f"{where}/{index}")
    elif old != new and not (isinstance(old, float) and new == pytest.approx(old, rel=1e-10, abs=1e-13)):
        yield f"{where}: {str(old)[:60]} became {str(new)[:60]}"


def threshold(**values):
    """The first Hopf point of the samples' epidemic model, from the closed form."""
    equilibrium = contin.find_equilibrium(samples.model().with_parameters(**values), samples.HISTORY)
    return contin.critical_delays(equilibrium, "tau", 4)[0].value


def squared_radii(orbits):
    return sorted(float(np.sum(orbit(0.3) ** 2)) for orbit in orbits)


def radii_at(p):
    return [(1 + sign * math.sqrt(1 + 4 * p)) / 2 for sign in (-1, 1)]


def continued_run(run):
    """A run that goes on from this one ends where one of twice the length does."""
    later = contin.simulate(run.model, run, 10).states[-1]
    return later / contin.simulate(samples.model(), samples.HISTORY, 20).states[-1]


# Questions that need more than the printed numbers, with answers from the mathematics.
QUESTIONS = {
    "equilibrium": lambda kept: (
        contin.continue_equilibrium(kept, "tau", (0, 4)).hopf_points[0].value,
        threshold(),
    ),
    "conserved-equilibrium": lambda kept: (
        contin.continue_equilibrium(kept, "beta", (1, 2)).states[-1],
        [0.25, 1.75],
    ),
    "rich-equilibrium": lambda kept: (
        contin.find_equilibrium(kept.model.with_parameters(b=2)).state[0],
        2 / (3 + math.exp(-0.21) / 2),
    ),
    "branch": lambda kept: (kept.equilibria_at(1.234)[0].state, [0.2, 0.08]),
    "diagram": lambda kept: (kept.r0_at([0.3, 0.7]), [1.5, 3.5]),
    "reproduction": lambda kept: (kept.along("mu", [0.1, 0.5]), [10, 2]),
    "characteristic-equation": lambda kept: (kept(1.0), 1.02 * (1.2 - 0.2 / math.e) + 0.016 / math.e),
    "hopf-point": lambda kept: (
        contin.continue_hopf(kept, samples.BOX).at(beta=0.95)[0].value,
        threshold(beta=0.95),
    ),
    "fold-point": lambda kept: (
        contin.continue_fold(kept, samples.FOLD_BOX).special_points[0].values["tau"],
        1,
    ),
    "hopf-curve": lambda kept: (kept.at(beta=1.05)[0].value, threshold(beta=1.05)),
    "fold-curve": lambda kept: (kept.at(tau=1.2)[0].value, 0.25),
    "branch-point-curve": lambda kept: (kept.at(mu=0.27)[0].value, 0.27),
    "chart": lambda kept: (
        [kept.unstable_count(beta=1, tau=threshold() + gap) for gap in (-0.5, -1e-6, 1e-6, 0.5)],
        [0, 0, 2, 2],
    ),
    "folded-chart": lambda kept: (
        [*kept.equilibrium_at(a=0.16, tau=0.6).state, kept.status(a=0.28, tau=1) == "stable"],
        [0.2, False],
    ),
    "folding-orbits": lambda kept: (squared_radii(kept.at(-0.2)), radii_at(-0.2)),
    "orbit-point": lambda kept: (kept.orbit(np.linspace(0, 9, 7)) ** 2 @ [1, 1], [0.5] * 7),
    "orbit": lambda kept: (
        contin.continue_orbits(kept, (2.14, 2.18)).at(2.17)[0].period,
        samples.orbits().at(2.17)[0].period,
    ),
    "run": lambda kept: (continued_run(kept), [1, 1]),
    "rich-run": lambda kept: ([*kept["twice"], kept(-1.0)[0]], [*2 * kept["x"], 1 - math.sin(1) / 10]),
}
# The runs and the folding orbits were computed to 1e-6 and 1e-5, to keep their files small.
ACCURACY = {"run": 1e-4, "rich-run": 1e-4, "folding-orbits": 1e-4, "orbit-point": 1e-4}
FIGURES = {
    "branch": [plot.branch, plot.root_paths],
    "control": [plot.control, plot.controlled_states],
    "correlations": [plot.correlations],
    "diagram": [plot.diagram],
    "fold-curve": [plot.curve],
    "folded-chart": [plot.chart],
    "folding-orbits": [plot.orbits, plot.periods],
    "long-run": [plot.long_run],
    "map": [plot.stability_map],
    "orbit": [plot.profile, plot.multipliers],
    "orbit-diagram": [plot.orbit_diagram],
    "reproduction-grid": [plot.reproduction],
    "run": [plot.time_series, plot.phase_portrait],
    "sensitivity": [plot.sensitivity],
    "spectrum": [plot.spectrum],
    "stability-switches": [plot.sn_functions],
}


@pytest.mark.parametrize("file", KEPT, ids=lambda file: f"{file.parents[1].name}-{file.name.split('.')[0]}")
def test_a_kept_result_comes_alive(file, tmp_path):
    name = file.name.split(".")[0]
    (tmp_path / "kept").write_bytes(lzma.decompress(file.read_bytes()))
    opened = contin.load_result(tmp_path / "kept", live=True)
    assert list(differences(kept_dict(file), opened.to_dict())) == []
    opened.to_json(tmp_path / "again.json")
    kept = contin.load_result(tmp_path / "again.json", live=True)
    assert (type(kept), repr(kept), kept.to_json()) == (type(opened), repr(opened), opened.to_json())
    if name in QUESTIONS:
        answer, expected = QUESTIONS[name](kept)
        assert answer == pytest.approx(expected, rel=ACCURACY.get(name, 1e-7))
    for draw in FIGURES.get(name, ()):
        assert draw(kept).has_data()
        plt.close("all")


def test_every_question_and_figure_has_its_sample():
    assert {*QUESTIONS, *FIGURES} <= samples.RESULTS.keys()


@pytest.mark.parametrize("protocol", [0, 2, 5])
def test_pickles_of_other_protocols_and_of_collections(protocol):
    kept = contin.load_result(FIRST / f"protocol-{protocol}.pickle", live=True)
    assert kept["point"].value == pytest.approx(threshold())
    assert kept["point"].equilibrium.model.equations == samples.model().equations
    assert (kept["kept"][0].stable, kept["kept"][1]) == (True, 1.5)


def test_a_pickled_model():
    kept, model = contin.load_result(FIRST / "model.pickle", live=True), samples.rich_model()
    for part in ("equations", "parameters", "ties", "history", "outputs", "delays", "name", "description"):
        assert getattr(kept, part) == getattr(model, part)
    assert kept.guess.tolist() == [1.2] * 3


def test_format_1_opens_as_a_dict_and_says_what_it_lacks():
    branch = contin.load_result(FIRST / "branch.json")
    assert branch == json.loads((FIRST / "branch.json").read_text("utf-8"))
    assert branch["stable_intervals"] == [pytest.approx([1.5, math.pi / 2])]
    assert branch["special_points"][0]["omega"] == pytest.approx(1)
    assert set(branch["columns"]["N"]) == {200}
    with pytest.raises(contin.InputError, match=r"format 1.*lacks the model's equations.*opens as a dict"):
        contin.load_result(FIRST / "branch.json", live=True)


def test_a_scan_resumes(tmp_path):
    file = Path(shutil.copy(FIRST / "scan.jsonl", tmp_path))
    before = file.read_text("utf-8")
    assert samples.scan(file)["R0"] == pytest.approx([2.5, 5, 10])
    assert [
        json.loads(line)["sample"] for line in file.read_text("utf-8").removeprefix(before).splitlines()
    ] == [2]


@pytest.mark.parametrize("name", ["model.toml", "model.ode"])
def test_models(name):
    equilibrium = contin.find_equilibrium(contin.load_model(FIRST / name), [190])
    assert equilibrium.state == pytest.approx([200])
    assert contin.critical_delays(equilibrium, "tau", 2)[0].value == pytest.approx(math.pi / 2)


def test_studies():
    verdicts = [each.verdict for each in samples.RESULTS["study"]().verdicts]
    assert verdicts == ["agrees"] * 4 + ["differs"]
    assert [each["verdict"] for each in contin.load_result(FIRST / "results.json")["verdicts"]] == verdicts


def test_an_old_orbit_goes_on_with_its_total_of_those_in_transit():
    """Of S' = -bSI + I(t - w), I' = bSI - I, which conserves S + I + ∫I."""
    orbit = contin.load_result(Path(__file__).parent / "saved/format-1/transit-orbit.pickle", live=True)
    branch = contin.continue_orbits(orbit, (orbit.value - 0.1, orbit.value + 0.1))
    totals = [each.mean["S"] + (1 + each.value) * each.mean["I"] for each in (orbit, *branch)]
    assert len(totals) > 2
    assert totals == pytest.approx([0.2 + 0.14 * (1 + orbit.value)] * len(totals))
