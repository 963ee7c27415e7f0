"""load_result(live=True): what it keeps exactly, and what it refuses."""

import json
import lzma
import os
import pickle
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import samples
import symengine as se

import contin
from contin.model.notation import t, y
from contin.results.files import sealed
from contin.saving.expressions import ExpressionBuilder
from contin.saving.pickles.formulas import pickled_expression

FIRST = Path(__file__).with_name("saved") / "format-1"
MODELS = sorted(path.stem for path in (Path(__file__).parents[1] / "models").glob("[a-z]*.py"))


@pytest.fixture
def opened(tmp_path):
    def open_live(content):
        data = content if isinstance(content, bytes) else json.dumps(content).encode()
        (tmp_path / "saved").write_bytes(data)
        return contin.load_result(tmp_path / "saved", live=True)

    return open_live


def holding(model):
    return contin.Equilibrium(model, np.ones(len(model.states)))


def formulas():
    a, x = se.Symbol("a"), y(0, t - 0.1)
    wrapper = sys.modules[se.Basic.__module__]
    names = "sin cos tan cot sec csc asin acos atan acot asec acsc sinh cosh tanh coth sech csch asinh acosh"
    names += " atanh acoth asech acsch erf erfc gamma loggamma log exp sqrt Abs sign floor ceiling"
    conditions = [se.And(x < 1, a >= 0), se.Or(se.Eq(x, 2), se.Ne(a, 1)), se.Not(se.Xor(x < 3, a < 3))]
    return [
        *(getattr(wrapper, name)(a * x) for name in names.split()),
        se.Piecewise(*((x + n, condition) for n, condition in enumerate(conditions)), (a, True)),
        se.atan2(x, a) * se.Max(x, a, 2) - se.Min(x, 0.5) * se.pi * se.E * se.EulerGamma,
        (0.1 + 0.2) * x**2.0 + 1.0 * a - 5e-324 * x + se.Rational(1, 3) * (a + x) + 10**30 / (1 + x),
        se.sqrt(2) * 2**x * (2 * x) ** a * se.exp(-5000 * x) * x**2000,
    ]


def test_every_formula_is_kept_exactly(opened):
    written = formulas()
    model = contin.Model(
        [-y(0)], ["x"], {"a": 0.1 + 0.2}, outputs=dict(zip(map(str, written), written, strict=True))
    )
    kept = opened(holding(model).to_dict()).model
    assert list(kept.outputs.values()) == written
    assert kept.parameters == {"a": 0.30000000000000004}


@pytest.mark.skipif(not se.__version__.startswith("0.16."), reason="other versions pickle differently")
def test_every_pickled_formula_is_read_exactly():
    for formula in formulas():
        assert pickled_expression(formula.__reduce__()[1][0], ExpressionBuilder()) == formula


@pytest.mark.parametrize("name", [*MODELS, "rich"])
def test_a_model_is_kept_whole(name, opened):
    model = samples.rich_model().tie(T="3") if name == "rich" else contin.load_model(name)
    kept = opened(holding(model).to_dict()).model
    for part in ("states", "equations", "parameters", "ties", "history", "outputs", "description"):
        assert getattr(kept, part) == getattr(model, part)
    np.testing.assert_equal(dict(kept.delays), dict(model.delays))  # NaN where one depends on the state
    assert repr(kept) == repr(model)
    assert np.array_equal(kept.guess, model.guess)


def test_the_equations_are_stored_once():
    objects = samples.branch().to_dict()["stored"]["objects"]
    assert [entry["class"] for entry in objects].count("Model") == 1


def test_numbers_that_json_lacks_survive(opened):
    roots = np.array([complex(np.nan, -np.inf), -0.0, 5e-324j])
    kept = opened(replace(samples.RESULTS["spectrum"](), min_real=-np.inf).to_dict())
    assert kept.min_real == -np.inf
    kept = opened(replace(samples.RESULTS["hassard"](), g20=roots[0].item(), T2=np.float64("nan")).to_dict())
    assert repr((kept.g20, kept.T2)) == "((nan-infj), np.float64(nan))"
    kept = opened(replace(samples.equilibrium(), conserved=roots.imag[:2].reshape(1, 2)).to_dict())
    assert kept.conserved.tolist() == [[-np.inf, 0]]


def test_a_file_may_be_laid_out_afresh(opened):
    text = json.dumps(samples.branch().to_dict(), indent=2, sort_keys=True, ensure_ascii=False)
    assert opened(text.encode()).to_json() == samples.branch().to_json()


def test_an_edited_file_opens_only_as_a_dict(opened):
    content = samples.equilibrium().to_dict()
    content["state"]["S"] = 0.3
    with pytest.raises(contin.InputError, match=r"edited or damaged.*opens as a dict"):
        opened(content)


def test_the_command_line_writes_a_file_that_comes_alive(opened):
    command = [
        sys.executable,
        "-m",
        "contin",
        "analyze",
        str(FIRST / "model.toml"),
        "--vary",
        "tau=0:2",
        "--json",
    ]
    parts = opened(subprocess.check_output(command)).parts
    assert "Thresholds" in {type(part).__name__ for part in parts.values()}
    assert parts["branch"].hopf_points[0].value == pytest.approx(np.pi / 2)


def test_opening_a_dict_imports_no_numerics():
    code = f"import contin, sys; contin.load_result({str(FIRST / 'branch.json')!r}); print(*sys.modules)"
    assert not {"numpy", "symengine"} & {
        *subprocess.check_output([sys.executable, "-c", code], text=True).split()
    }


def with_stored(fields=None, expressions=(), name="Equilibrium"):
    """A file whose stored part has been changed, and its checksum made to fit."""
    content = samples.equilibrium().to_dict()
    stored = content["stored"]
    stored["objects"][-1]["fields"] |= fields or {}
    stored["objects"][-1]["class"] = name
    start = len(stored["expressions"])
    stored["expressions"] += [[start + x if isinstance(x, int) else x for x in node] for node in expressions]
    return sealed(content)


def test_a_field_with_a_default_may_be_missing(opened):
    content = samples.equilibrium().to_dict()
    del content["stored"]["objects"][-1]["fields"]["conserved"]
    assert opened(sealed(content))["S"] == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"name": "subprocess.Popen"}, "does not know"),
        ({"fields": {"mode": 2}}, "field 'mode'"),
        ({"fields": {"model": {"object": 1}}}, "damaged"),
        ({"fields": {"state": {"code": "1"}}}, "tagged 'code'"),
        ({"fields": {"state": {"array": ["|O8", [1], "AAAAAAAAAAA="]}}}, "array of the type"),
        ({"fields": {"state": {"array": ["<f8", [3], "AAAAAAAAAAA="]}}}, "damaged"),
        ({"fields": {"state": {"array": ["<f8", [10**12, 0], ""]}}}, "too large"),
        ({"fields": {"state": json.loads("[" * 60 + "]" * 60)}}, "nested"),
        ({"expressions": [["sympify", 0]]}, "damaged"),
        ({"expressions": [["Symbol", "x"], ["sympify", 0]]}, "operation 'sympify'"),
        ({"expressions": [["Symbol", "x"], ["And", 0, 0]]}, "condition"),
        ({"expressions": [["Rational", "9/1"], ["Pow", 0, 0], ["Pow", 0, 1]]}, "too large"),
        ({"expressions": [["Rational", "1000000000/1"], ["gamma", 0]]}, "too large"),
        ({"expressions": [["Symbol", "x"], *(["sin", n] for n in range(5000))]}, "nested"),
        ({"expressions": [["Symbol", "x"], *(["FunctionSymbol", "f", n, n] for n in range(60))]}, "terms"),
    ],
)
def test_a_forged_file_is_refused(change, message, opened):
    with pytest.raises(contin.InputError, match=message):
        opened(with_stored(**change))


@pytest.mark.parametrize("suffix", ["json", "pickle"])
def test_a_file_that_is_cut_short_is_refused(suffix, opened):
    whole = lzma.decompress((FIRST / "results" / "equilibrium.pickle.xz").read_bytes())
    whole = whole if suffix == "pickle" else samples.equilibrium().to_json().encode()
    for length in range(0, len(whole), 97):
        with pytest.raises(contin.InputError):
            opened(whole[:length])


class MakesAFolder:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (str(self.path),)


class CarryingSymbol(se.Symbol):
    def __reduce__(self):
        return MakesAFolder(self.name).__reduce__()


def test_a_pickle_runs_nothing(opened, tmp_path):
    with pytest.raises(contin.InputError, match=r"mkdir.*Nothing was run"):
        opened(pickle.dumps([MakesAFolder(tmp_path / "made")]))
    # symengine would unpickle what such a symbol carries.
    with pytest.raises(contin.InputError):
        opened(pickle.dumps(CarryingSymbol(str(tmp_path / "made")) + 1))
    assert not (tmp_path / "made").exists()


def test_a_pickle_of_something_else_is_refused(opened):
    with pytest.raises(contin.InputError, match="holds no result"):
        opened(pickle.dumps({"x": np.arange(3)}))


def test_a_pickle_opened_as_a_dict_says_what_to_do():
    with pytest.raises(contin.InputError, match="add live=True"):
        contin.load_result(FIRST / "model.pickle")


def test_a_file_of_several_pickles_gives_them_all(opened):
    kept = opened((FIRST / "model.pickle").read_bytes() + (FIRST / "protocol-5.pickle").read_bytes())
    assert (kept[0].name, kept[1]["kept"][1]) == ("remembering", 1.5)


def test_a_pickle_in_todays_layout_is_not_converted(opened):
    orbit = opened(lzma.decompress((FIRST / "results" / "orbit.pickle.xz").read_bytes()))
    assert opened(pickle.dumps(orbit)).to_json() == orbit.to_json()


def test_the_output_file_of_a_scan_says_how_to_open_it():
    with pytest.raises(contin.InputError, match="repeat the call of scan"):
        contin.load_result(FIRST / "scan.jsonl", live=True)
