"""The reference cases: Hopf points from 40-digit Newton iteration on the characteristic determinant."""

import json
from pathlib import Path

import pytest

import contin

CASES = {case["name"]: case for case in json.loads(Path(__file__).with_suffix(".json").read_text())}

every_case = pytest.mark.parametrize("case", CASES.values(), ids=list(CASES))


def model_of(case):
    model = contin.Model.from_equations(case["equations"], parameters=case["parameters"])
    return model.tie(**case["tie"])


def equilibrium_of(case, **parameters):
    return contin.find_equilibrium(model_of(case).with_parameters(**parameters), case["equilibrium"])
