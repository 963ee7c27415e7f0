import pytest
from reading import assert_hutchinson, loaded

import contin
from contin import InputError
from contin.formats.load import builtin_models, model_of_study

PYTHON = """
import contin

def build(rate="1"):
    return contin.Model.from_equations({"N": f"{rate}*N*(1 - N(t-tau))"}, {"tau": 1})

only = build()
"""
EQUATIONS = 'N = "N*(1 - N(t-tau))"\n'


def test_built_in_models():
    assert {"hutchinson", "mackey_glass"} <= set(builtin_models())
    assert all(isinstance(contin.load_model(name), contin.Model) for name in builtin_models())


def test_python_file(tmp_path):
    assert_hutchinson(loaded(tmp_path, "mine.py", PYTHON))
    assert_hutchinson(loaded(tmp_path, "mine.py", PYTHON + "model = build()\nother = build(2)"))
    assert "7" in str(contin.load_model(str(tmp_path / "mine.py"), rate=7).equations["N"])
    with pytest.raises(InputError, match="Did you mean 'rate'"):
        contin.load_model(tmp_path / "mine.py", rat=7)


@pytest.mark.parametrize(
    "code, message",
    [("x = 1", "no model"), (PYTHON + "other = build(2)", "several"), ("\n1/0", "line 2: ZeroDivisionError")],
)
def test_bad_python_files(tmp_path, code, message):
    with pytest.raises(InputError, match=message):
        loaded(tmp_path, "mine.py", code)


@pytest.mark.parametrize(
    "source, message",
    [("hutchison", "Did you mean 'hutchinson'"), ("absent.toml", "does not exist"), (3, "not int")],
)
def test_bad_sources(source, message):
    with pytest.raises(InputError, match=message):
        contin.load_model(source)


@pytest.mark.parametrize(
    "study",
    [
        f'title = "A"\n[equations]\n{EQUATIONS}[parameters]\ntau = 2\n[[example]]',
        f"[model.equations]\n{EQUATIONS}[model.parameters]\ntau = 2",
        'model = "inner.toml"\n[parameters]\nτ = "4/2"\n[definitions]\nfor_a_claim = "1/omega"',
    ],
)
def test_the_model_of_a_study(tmp_path, study):
    (tmp_path / "inner.toml").write_text(f"[equations]\n{EQUATIONS}[parameters]\ntau = 1")
    model = loaded(tmp_path, "study.toml", study)
    assert model.parameters["tau"] == 2
    assert_hutchinson(model)


def test_a_study_runs_python_only_when_allowed(tmp_path):
    (tmp_path / "mine.py").write_text(PYTHON + "open(__file__ + '.ran', 'w').close()")
    with pytest.raises(InputError, match="allow-python"):
        loaded(tmp_path, "study.toml", 'model = "mine.py"')
    assert not (tmp_path / "mine.py.ran").exists()
    assert_hutchinson(model_of_study({"model": "mine.py"}, tmp_path, allow_python=True))


def test_a_study_cannot_name_itself(tmp_path):
    with pytest.raises(InputError, match="Unknown key 'model'"):
        loaded(tmp_path, "study.toml", 'model = "study.toml"')
