"""What the manual promises of every result, on one result of each kind."""

import csv
import importlib
import io
import json
import pickle
import pkgutil

import numpy as np
import pytest
from samples import RESULTS

import contin
from contin.results.base import Result
from contin.saving.classes import CLASSES


@pytest.mark.parametrize("name", RESULTS)
def test_it_prints_short_pickles_and_gives_its_numbers(name):
    result = RESULTS[name]()
    assert 0 < len(repr(result).splitlines()) < 30
    assert result._repr_html_().startswith("<")
    copy = pickle.loads(pickle.dumps(result))
    assert (repr(copy), copy.to_json()) == (repr(result), result.to_json())
    assert json.loads(result.to_json())["format_version"] == 2
    (length,) = {len(column) for column in result.to_arrays().values()}
    assert all(isinstance(column, np.ndarray) for column in result.to_arrays().values())
    header, *rows = csv.reader(io.StringIO(result.to_csv()))
    assert [len(row) for row in rows] == [len(header)] * length


@pytest.mark.parametrize("name", RESULTS)
def test_it_reopens_whole(name, tmp_path):
    result = RESULTS[name]()
    text = result.to_json(tmp_path / "saved.json")
    kept = contin.load_result(tmp_path / "saved.json", live=True)
    assert (type(kept), repr(kept), kept.to_json()) == (type(result), repr(result), text)


def test_every_class_of_result_is_known_to_load_result_and_is_in_a_sample():
    for module in pkgutil.walk_packages(contin.__path__, "contin."):
        if not module.name.endswith("__main__"):
            importlib.import_module(module.name)
    classes = [Result]
    for cls in classes:
        classes += [each for each in cls.__subclasses__() if each.__module__.startswith("contin.")]
    assert [cls for cls in classes if CLASSES.get(cls.__name__) is not cls] == []
    sampled = {entry["class"] for make in RESULTS.values() for entry in make().to_dict()["stored"]["objects"]}
    # Only the command line makes these two, which are reopened in test_live_results.py.
    assert {cls.__name__ for cls in classes if not cls.__subclasses__()} - sampled <= {
        "Analysis",
        "Thresholds",
    }
