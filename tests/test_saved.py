"""Files of every released format still open whole. A new format adds a folder under saved/."""

import json
import math
from pathlib import Path

import pytest

import contin
from contin.results.base import FORMAT_VERSION

SAVED = Path(__file__).with_name("saved")
every_format = pytest.mark.parametrize("folder", sorted(SAVED.iterdir()), ids=lambda folder: folder.name)


def test_the_current_format_has_its_samples():
    assert (SAVED / f"format-{FORMAT_VERSION}").is_dir()


@every_format
@pytest.mark.parametrize("name", ["model.toml", "model.ode"])
def test_models(folder, name):
    equilibrium = contin.find_equilibrium(contin.load_model(folder / name), [190])
    assert equilibrium.state == pytest.approx([200])
    assert contin.critical_delays(equilibrium, "tau", 2)[0].value == pytest.approx(math.pi / 2)


@every_format
def test_studies(folder):
    verdicts = [each.verdict for each in contin.run_study(folder / "study.toml").verdicts]
    assert verdicts == ["agrees"] * 4 + ["differs"]
    assert [each["verdict"] for each in contin.load_result(folder / "results.json")["verdicts"]] == verdicts


@every_format
def test_results(folder):
    branch = contin.load_result(folder / "branch.json")
    assert branch.keys() >= json.loads((folder / "branch.json").read_text("utf-8")).keys()
    assert branch["stable_intervals"] == [pytest.approx([1.5, math.pi / 2])]
    assert branch["special_points"][0]["omega"] == pytest.approx(1)
    assert set(branch["columns"]["N"]) == {200}
