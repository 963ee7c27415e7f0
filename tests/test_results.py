import csv
import io
import json

import numpy as np
import pytest

import contin
from contin.results.tables import Table


@pytest.fixture
def equilibrium():
    return contin.find_equilibrium(contin.Model.from_equations({"x": "1/3 - x"}, name="<b>"), 0)


def test_json_opens_again_with_every_digit(equilibrium, tmp_path):
    equilibrium.to_json(tmp_path / "saved.json")
    saved = contin.load_result(tmp_path / "saved.json")
    assert saved == equilibrium.to_dict()
    assert saved["state"] == {"x": 1 / 3}
    assert saved["format_version"] == 2


@pytest.mark.parametrize(("content", "message"), [({"format_version": 99}, "Upgrade"), ([], "not a result")])
def test_foreign_files_are_refused(content, message, tmp_path):
    (tmp_path / "saved.json").write_text(json.dumps(content))
    with pytest.raises(contin.InputError, match=message):
        contin.load_result(tmp_path / "saved.json")


def test_a_place_that_cannot_be_written_is_named(equilibrium, tmp_path):
    with pytest.raises(contin.InputError, match="Cannot write"):
        equilibrium.to_csv(tmp_path / "missing" / "saved.csv")


def test_names_stay_text_in_a_notebook(equilibrium):
    assert "&lt;b&gt;" in equilibrium._repr_html_()


def test_csv_splits_complex_columns_and_disarms_formulas():
    text = Table({"root": np.array([-1 + 2j]), "label": ["=1+1"]}).to_csv()
    assert list(csv.reader(io.StringIO(text))) == [
        ["root_real", "root_imag", "label"],
        ["-1.0", "2.0", "'=1+1"],
    ]


def test_a_long_table_prints_short():
    assert len(Table({"n": range(1000)}).to_text().splitlines()) < 20
