"""What the manual promises of every result, on one result of each kind."""

import csv
import io
import json
import pickle

import numpy as np
import pytest
from samples import RESULTS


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
